"""Exact random runs of a model, in which individuals move one event at a time."""

import warnings
from collections import Counter
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import lru_cache
from numbers import Integral
from typing import Any

import numpy as np
import sympy as sp

from epilib.errors import InputError, ResultWarning, finite, shorten
from epilib.methods.compiled import gillespie
from epilib.methods.compiled.kernels import Program, compile_program, translate
from epilib.methods.runs.breaks import break_times
from epilib.methods.runs.simulate import as_times
from epilib.methods.runs.splitting import allocate, fill
from epilib.models.expressions import TIME
from epilib.models.model import Model, require_model
from epilib.models.system import Flow, System

MAX_EVENTS = 500_000_000  # in one run
_BLOCK = 16  # runs that share a stream of random numbers; changing it changes every seeded result


def stochastic(
    model: Model,
    times: Any,
    runs: int = 1,
    seed: int = 0,
    population: float | None = None,
    executor: Executor | None = None,
) -> np.ndarray:
    """The integer array (run, time, compartment), from the initial state at the first of `times`.

    Each flow is an event, which happens at that flow's rate. A model in fractions needs
    `population`, the number of individuals that 1 stands for. A seed gives the same runs on all
    cores or on `executor`, and more runs leave the earlier ones as they were.
    """
    require_model(model)
    times, runs, seed = as_times(times), _whole(runs, "runs", 1), _whole(seed, "seed", 0)
    program = _program(model.system, tuple(k for k, v in model.parameters.items() if v == 0))
    job = _Job(model, program, _process(model, times, population), seed)
    paths = allocate((runs, len(times), len(model.compartments)), np.int64, "runs")
    if notes := fill(paths, job, range(runs), (_BLOCK, 16 * _BLOCK), executor):
        warnings.warn(notes[0], ResultWarning, stacklevel=2)
    return paths


def _whole(value: Any, what: str, least: int) -> int:
    if finite(value, what) < least or not (isinstance(value, Integral) or value == int(value)):
        raise InputError(f"{what} must be a whole number, at least {least}, not {value}.")
    return int(value)


def _arrow(flow: Flow) -> str:
    return f"{' + '.join(flow.sources)} -> {' + '.join(flow.targets)}".strip()


@lru_cache(maxsize=64)
def _program(system: System, zeros: tuple[str, ...]) -> Program:
    """The rates of the flows, each of which must stay constant between events and break times."""
    if not system.flows:
        raise InputError(
            "stochastic needs a model written as flows, since equations do not say which events "
            'there are. Replace [equations] with a list such as flows = ["S -> I : beta*S*I"].'
        )
    off = dict.fromkeys(map(sp.Symbol, zeros), sp.S.Zero)
    for flow in system.flows:
        if flow.rate.has(TIME) and _drifts(flow.rate.xreplace(off), system):
            raise InputError(
                "stochastic needs rates that hold still between events, but that of "
                f"{_arrow(flow)} uses t. Let a parameter step instead, as in "
                "beta = { from = [0, 60], values = [0.4, 0.1] }."
            )
    try:
        return translate([flow.rate for flow in system.flows], [*system.x, *system.p, TIME])
    except NotImplementedError as error:
        raise InputError(f"stochastic cannot take a rate that uses {error}.") from None


def _drifts(rate: sp.Expr, system: System) -> bool:
    """Whether `rate` uses t other than in conditions whose times `break_times` knows."""
    known = {
        each: sp.Dummy()
        for each in rate.atoms(sp.Rel)
        if not each.has(*system.x) and not (each.lhs - each.rhs).diff(TIME).has(TIME)
    }
    return rate.xreplace(known).has(TIME)


def _process(model: Model, times: np.ndarray, population: float | None) -> gillespie.Process:
    stops = np.union1d(times, break_times(model, times[0], times[-1]))
    middles = (stops + np.concatenate([stops[:1], stops[:-1]])) / 2
    return gillespie.Process(
        _individuals(model, population),
        float(population or 1),
        *_changes(model),
        stops=stops,
        reported=np.isin(stops, times),
        settings=np.array([[*model.values(t), t] for t in middles]),
        most_events=MAX_EVENTS,
    )


def _individuals(model: Model, population: float | None) -> np.ndarray:
    """The initial counts. Fractions are rounded so that their total is kept."""
    start = np.array(model.start, dtype=float)
    if population is not None and finite(population, "population") < 1:
        raise InputError(f"population must be at least 1, not {population}.")
    exact = start * float(population or 1)
    if exact.sum() > 1e15:
        raise InputError(f"{exact.sum():.3g} individuals are too many to count: use simulate.")
    counts = np.floor(exact)
    largest_remainders = np.argsort((counts - exact).round(9), kind="stable")
    counts[largest_remainders[: round((exact - counts).sum())]] += 1
    for name, amount, count in zip(model.compartments, exact, counts, strict=True):
        if population is None and abs(amount - count) > 1e-9 + 1e-14 * amount:
            raise InputError(
                f"stochastic counts individuals, but {name} starts at {amount:.12g}. For a model "
                "in fractions, give population=...; otherwise round it, through with_initial."
            )
        if amount > 0 and count == 0:
            message = f"{name} starts empty, since {amount:.3g} of an individual rounds to none."
            warnings.warn(message, ResultWarning, stacklevel=4)
    if population not in (None, 1) and start.sum() >= 10:
        message = (
            f"population multiplies the initial values, which already add up to {start.sum():g}, "
            f"so each run starts with {counts.sum():,.0f}. Leave it out for a model in persons."
        )
        warnings.warn(message, ResultWarning, stacklevel=4)
    return counts


def _changes(model: Model) -> tuple[np.ndarray, np.ndarray]:
    """For each flow, the compartments that it changes and by how much."""
    flows = model.system.flows
    column = {name: index for index, name in enumerate(model.compartments)}
    shape = len(flows), max(len(flow.change) for flow in flows)
    places, amounts = np.zeros(shape, np.uint64), np.zeros(shape)
    for row, flow in enumerate(flows):
        net: Counter[str] = Counter()
        for name, amount in flow.change:
            net[name] += amount
        for j, (name, amount) in enumerate(net.items()):
            if not sp.S(amount).is_number or float(amount) % 1:
                raise InputError(
                    f"stochastic moves whole individuals, but an event changes {name} by "
                    f"{shorten(str(amount))}."
                )
            places[row, j], amounts[row, j] = column[name], amount
    return places, amounts


@dataclass(frozen=True)
class _Job:
    """All that a worker needs to make some runs."""

    model: Model
    program: Program
    process: gillespie.Process
    seed: int

    def __call__(self, runs: range, halt: np.ndarray) -> tuple[np.ndarray, list[str]]:
        """The paths of these runs, which begin a block, and warnings about them."""
        rates, process = compile_program(self.program, 1).ctypes, self.process
        paths = np.zeros((len(runs), process.reported.sum(), len(process.start)), np.int64)
        notes = []
        for first in range(0, len(runs), _BLOCK):
            stream = np.random.SeedSequence(self.seed, spawn_key=(runs[first] // _BLOCK,))
            generator = np.random.Generator(np.random.SFC64(stream))
            block = paths[first : first + _BLOCK]
            trouble, run, flow, t = gillespie.run(rates, process, generator, halt, block)
            if trouble:
                place = f"{self.model.title}: in run {runs[first + run]}, at t = {t:.6g},"
                note = f"{place} {_explain(trouble, self.model.system.flows[flow], process)}"
                if trouble != gillespie.BLOCKED:
                    raise InputError(note)
                notes.append(note)
        return paths, notes[:1]


def _explain(trouble: int, flow: Flow, process: gillespie.Process) -> str:
    if trouble == gillespie.RUNAWAY:
        return (
            f"the events pass the limit of {process.most_events:,} in one run. Does a compartment "
            "grow without bound? Otherwise take a smaller population or less time, or use simulate."
        )
    if trouble == gillespie.BAD_RATE:
        return (
            f"the rate of {_arrow(flow)} is negative or not a finite number. Write a difference as "
            "two flows, one each way, and look for a division by zero."
        )
    return (
        f"the flow {_arrow(flow)} found too few in {' or '.join(flow.sources)} to move, though its "
        "rate was positive. Such events were left out, so that no count is negative."
    )
