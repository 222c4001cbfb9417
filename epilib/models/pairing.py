"""The flows in a model's equations: what one compartment loses and another gains."""

import math
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator
from functools import lru_cache
from typing import NamedTuple

import sympy as sp

from epilib.models.expressions import TIME, deep
from epilib.models.system import Flow, System
from epilib.models.terms import canonical

_ROUNDING = 1e-9  # by which gains may exceed the loss that pays for them
OUTSIDE = ""


class _Move(NamedTuple):
    source: str
    target: str
    coefficient: sp.Expr
    function: sp.Expr


@lru_cache(maxsize=64)
@deep()
def paired_flows(system: System, values: tuple[float, ...]) -> tuple[Flow, ...]:
    """Flows that add up to the equations. A term with no partner comes from or goes to outside.

    The parameter `values` tell a gain from a loss. None should be 0, nor on the edge of a share.
    """
    numbers = {symbol: sp.Float(value) for symbol, value in zip(system.p, values, strict=True)}
    state = {TIME, *system.x}
    for name, formula in system.definitions:  # each comes after those that it uses
        if formula.free_symbols & state:
            state.add(sp.Symbol(name))
        else:
            numbers[sp.Symbol(name)] = formula.xreplace(numbers)

    def value(coefficient: sp.Expr) -> float:
        number = sp.sympify(coefficient.xreplace(numbers))
        return float(number) if number.is_real else math.nan

    # state function -> coefficient -> compartment -> number
    table: dict = defaultdict(lambda: defaultdict(dict))
    for name, equation in zip(system.compartments, system.equations, strict=True):
        for (coefficient, function), number in canonical(equation, frozenset(state)).items():
            table[function][coefficient][name] = number
    used = sp.Tuple(*system.equations, *(formula for _, formula in system.definitions)).free_symbols
    tallies = {symbol.name for symbol in system.x if symbol not in used}
    moves = []
    for function, coefficients in table.items():
        # A compartment that is no factor of a term cannot lose it: (a - b)*S*I is one gain of R.
        factors = {symbol.name for symbol in function.free_symbols}
        others = set(system.compartments) - factors if factors <= {*system.compartments} else ()
        differences = [
            {coefficient for coefficient, numbers in coefficients.items() if name in numbers}
            for name in others
            if factors and any(numbers.get(name, 0) < 0 for numbers in coefficients.values())
        ]
        for family in _families(coefficients, differences):
            net: dict[str, sp.Expr] = defaultdict(lambda: sp.S.Zero)
            for coefficient in family:
                for name, number in coefficients[coefficient].items():
                    net[name] += number * coefficient
            shares = _share_out(net, value, tallies, system.infected)
            moves += [_Move(*move, function) for move in shares]
    return _as_flows(moves)


def _families(coefficients: Iterable[sp.Expr], differences: list[set]) -> list[list[sp.Expr]]:
    """Groups in which one divides another: `gamma` goes with its shares `p*gamma` and `q*gamma`.

    The parts of each of the `differences` stay together too.
    """

    def belong(first: sp.Expr, second: sp.Expr) -> bool:
        together = any({first, second} <= parts for parts in differences)
        return together or _divides(first, second) or _divides(second, first)

    families: list[list[sp.Expr]] = []
    for new in coefficients:
        related = [f for f in families if any(belong(new, c) for c in f)]
        families = [family for family in families if family not in related]
        families.append([*(each for family in related for each in family), new])
    return families


def _divides(part: sp.Expr, whole: sp.Expr) -> bool:
    return sp.denom(whole / part).free_symbols <= sp.denom(whole).free_symbols and (
        part.free_symbols <= whole.free_symbols
    )


def _share_out(
    net: dict[str, sp.Expr],
    value: Callable[[sp.Expr], float],
    tallies: Collection[str],
    infected: Collection[str],
) -> Iterator[tuple[str, str, sp.Expr]]:
    """Pay each gain from a loss that covers it, an equal one first. The rest meets the outside.

    `tallies`, such as cumulative cases, are paid last. Where a cell and a virion are both lost, it
    is the cell that moves.
    """
    losses = {name: -amount for name, amount in net.items() if value(amount) < 0}
    gains = {name: amount for name, amount in net.items() if name not in losses}
    for target in sorted(
        gains, key=lambda name: (name in tallies, gains[name] not in losses.values())
    ):
        gain = gains[target]
        able = [s for s in losses if value(gain) <= value(losses[s]) * (1 + _ROUNDING)]
        source = min(
            able, key=lambda name: (losses[name] != gain, name in infected), default=OUTSIDE
        )
        if source:
            losses[source] -= gain
        yield source, target, gain
    yield from ((source, OUTSIDE, rest) for source, rest in losses.items() if rest != 0)


def _as_flows(moves: list[_Move]) -> tuple[Flow, ...]:
    """One flow for each route."""
    routes = defaultdict(list)
    for move in moves:
        routes[move.source, move.target].append(move)
    rates = defaultdict(list)
    for move in moves:
        term = move.coefficient * move.function
        if any(_corrects(move, other) for other in routes.get((move.target, move.source), ())):
            rates[move.target, move.source].append(-term)
        else:
            rates[move.source, move.target].append(term)
    flows = []
    for route, terms in rates.items():
        ends = zip(route, (sp.S.NegativeOne, sp.S.One), strict=True)
        change = tuple((name, amount) for name, amount in ends if name)
        flows.append(Flow(change, sp.factor_terms(sp.Add(*terms))))
    return tuple(flows)


def _corrects(move: _Move, opposite: _Move) -> bool:
    """Whether `move` only lessens the `opposite` one, as the second term of S*I*(1 - I/K) does."""
    if move.function == opposite.function or not _divides(opposite.function, move.function):
        return False
    brought = {each.name for each in move.function.free_symbols - opposite.function.free_symbols}
    if move.source in brought and not move.target:  # the room that is left, in b*V*(N - I)
        rate = sp.numer(move.coefficient)
        return bool(rate.free_symbols and opposite.function != 1) and _divides(
            rate, sp.numer(opposite.coefficient)
        )
    return move.source not in brought if move.source else brought == {TIME.name}
