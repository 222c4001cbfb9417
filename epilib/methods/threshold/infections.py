"""Reading a model's structure: which terms are new infections, and who moves where."""

import math
from collections import defaultdict
from functools import lru_cache
from itertools import product

import numpy as np
import sympy as sp

from epilib.models.model import Model
from epilib.models.system import Flow, System

MAX_TERMS = 2000  # in one product, once it is multiplied out


def new_infections(model: Model, state: np.ndarray) -> dict[str, sp.Expr]:
    """The rate of new infections in each compartment that has any. `state` is disease-free."""
    system = model.system
    if system.new_infections:
        return dict(system.new_infections)
    gains = defaultdict(list)
    if infections := _infecting_flows(system):
        for flow in infections:
            for name, amount in flow.change:
                if amount > 0:
                    gains[name].append(amount * flow.rate)
    elif candidates := _terms_with_uninfected(system):
        # A term such as -beta*I*(R - 1) is a gain too: its value near the state decides.
        seed = 1e-9 * (state.max() or 1.0) * np.isin(system.compartments, system.infected)
        terms = system.function(term for _, term in candidates)
        values = terms(0.0, state + seed, model.values())
        for (name, term), value in zip(candidates, values, strict=True):
            if value > 0 or (value == 0 and not _is_loss(term)):
                gains[name].append(term)
    return {name: sp.Add(*gains[name]) for name in system.infected if name in gains}


@lru_cache(maxsize=64)
def transfers(system: System) -> frozenset[tuple[str, str]]:
    """Each (source, target) between which people move.

    In equations, that is where one compartment loses the very term that another gains.
    """
    if _infecting_flows(system):
        pairs = (product(flow.sources, flow.targets) for flow in system.flows)
    else:
        losers: dict[sp.Expr, list[str]] = defaultdict(list)
        gainers: dict[sp.Expr, list[str]] = defaultdict(list)
        for name, equation in zip(system.compartments, system.equations, strict=True):
            for term, amount in sp.Add(*_multiplied_out(equation)).as_coefficients_dict().items():
                (gainers if amount > 0 else losers)[term].append(name)
        pairs = (product(names, gainers[term]) for term, names in losers.items())
    return frozenset(pair for each in pairs for pair in each)


def _infecting_flows(system: System) -> list[Flow]:
    """The flows from uninfected to infected. With none, the model is read as equations."""
    infected = set(system.infected)
    return [f for f in system.flows if set(f.sources) - infected and set(f.targets) & infected]


@lru_cache(maxsize=64)
def _terms_with_uninfected(system: System) -> list[tuple[str, sp.Expr]]:
    infected = {sp.Symbol(name) for name in system.infected}
    uninfected = set(system.x) - infected

    def hides_a_loss(factor: sp.Expr) -> bool:
        """True of `beta*S - gamma`. False of `N - I - V`, which counts the susceptible."""
        losses = [term for term in sp.Add.make_args(factor) if _is_loss(term)]
        return (
            factor.is_Add
            and any(term.has(*uninfected) for term in factor.args if term not in losses)
            and any(not term.has(*system.x) for term in losses)
        )

    def terms(expression: sp.Expr) -> list[sp.Expr]:
        found = []
        for term in sp.Add.make_args(expression):
            mixed = next(filter(hides_a_loss, sp.Mul.make_args(term)), None)
            if mixed is None:
                found.append(term)
            else:
                found += [term / mixed * part for part in terms(mixed)]
        return found

    equations = dict(zip(system.compartments, system.equations, strict=True))
    return [
        (name, term)
        for name in system.infected
        for term in terms(equations[name])
        if term.free_symbols & uninfected
    ]


def _is_loss(term: sp.Expr) -> bool:
    return bool(term.as_coeff_Mul()[0] < 0)


def _multiplied_out(expression: sp.Expr) -> list[sp.Expr]:
    if expression.is_Add:
        return [term for part in expression.args for term in _multiplied_out(part)]
    if expression.is_Mul:
        factors = [_multiplied_out(factor) for factor in expression.args]
        if math.prod(map(len, factors)) <= MAX_TERMS:
            return [sp.Mul(*choice) for choice in product(*factors)]
    return [expression]
