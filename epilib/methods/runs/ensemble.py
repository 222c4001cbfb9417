"""Trajectories of one model for many draws of its parameters and initial values."""

import threading
import warnings
from collections.abc import Sequence
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
import sympy as sp

from epilib.errors import InputError, ResultWarning, finite, shorten, unknown
from epilib.methods.compiled import dop853, lockstep
from epilib.methods.compiled.kernels import Program
from epilib.methods.runs.integration import STEPS_IF_FORCED, break_times
from epilib.methods.runs.simulate import as_times, simulate
from epilib.methods.runs.splitting import allocate, fill
from epilib.models.expressions import TIME
from epilib.models.model import Model, require_model
from epilib.models.system import System

_ONE_AT_A_TIME = threading.Lock()  # SciPy's solver and the warning filters are not for threads


def ensemble(model: Model, draws: Any, times: Any, executor: Executor | None = None) -> np.ndarray:
    """The array (draw, time, compartment), from the initial state at the first of `times`.

    `draws` has a row for each draw, and a column for each parameter or initial value that varies.
    The work goes to all cores, or to `executor`, with the same result. A draw that cannot be
    solved is NaN, and a `ResultWarning` names it.
    """
    require_model(model)
    times = as_times(times)
    names, numbers = _checked(model, draws)
    paths = allocate((len(numbers), len(times), len(model.compartments)), float, "draws")
    job = _Job(model, *_prepared(model.system), names, times)
    failures = fill(paths, job, numbers, (lockstep.LANES, 4096), executor)
    _warn(model, names, numbers, times, paths, failures)
    return paths


def _checked(model: Model, draws: Any) -> tuple[tuple[str, ...], np.ndarray]:
    """The names and numbers in `draws`, held to the rules for a single model."""
    table = None
    with suppress(TypeError, ValueError):
        table = None if draws is None else pd.DataFrame(draws)
    if table is None or not all(isinstance(name, str) for name in table.columns):
        raise InputError(
            "draws must be a table with a row for each draw and named columns, such as "
            "pandas.DataFrame({'beta': [0.2, 0.3]})."
        )
    names, known = tuple(table.columns), [*model.parameters, *model.compartments]
    for name in names:
        if name not in known:
            raise InputError(f"draws: {unknown('parameter or compartment', name, known)}")
        if names.count(name) > 1:
            raise InputError(f"draws has more than one column named {name}.")
        column = table[name].to_numpy()
        if column.dtype.kind not in "iuf" or not np.isfinite(column).all():
            for row, value in enumerate(table[name].tolist()):
                finite(value, f"draw {row}: {name}")
        for extreme in (column.argmin(), column.argmax()) if len(column) else ():
            try:
                with_draw(model, (name,), [column[extreme]])
            except InputError as error:
                raise InputError(f"draw {extreme}: {error}") from None
    return names, table.to_numpy(dtype=float)


def with_draw(model: Model, names: Sequence[str], numbers: Any) -> Model:
    """`model` with these values for the parameters and compartments named."""
    return model.with_values(dict(zip(names, numbers, strict=True)))


@lru_cache(maxsize=64)
def _prepared(system: System) -> tuple[Program | None, bool, frozenset[sp.Symbol]]:
    """A job's `program`, `forced` and `switches`."""
    program, rates = None, sp.Tuple(*system.equations)
    with suppress(NotImplementedError):
        program = dop853.rates(system)
    switches = rates.atoms(sp.Min, sp.Max, sp.Abs, sp.Rel, sp.floor, sp.ceiling, sp.sign, sp.Mod)
    return program, rates.has(TIME), frozenset(sp.Tuple(*switches).free_symbols)


@dataclass(frozen=True)
class _Job:
    """All that a worker needs to solve some draws."""

    model: Model
    program: Program | None  # None if only SciPy can take the rates
    forced: bool  # whether they use t
    switches: frozenset[sp.Symbol]  # what decides where they have a corner or a jump
    names: tuple[str, ...]
    times: np.ndarray

    def __call__(self, numbers: np.ndarray, halt: np.ndarray) -> tuple[np.ndarray, list[str]]:
        """The paths of these draws, and the reason for each that is NaN."""
        paths = np.full((len(numbers), len(self.times), len(self.model.start)), np.nan)
        # At a corner, the estimate of the error can be far too low.
        smooth = self.switches.isdisjoint([TIME, *self.model.system.x])
        for careful in (False, True) if smooth else (True,):
            rows = np.flatnonzero(np.isnan(paths[:, -1, 0]))
            if rows.size and self.program:
                paths[rows] = lockstep.solve(self.program, self.batch(numbers[rows]), careful, halt)
        failures = []
        for row in np.flatnonzero(np.isnan(paths[:, -1, 0])):
            if halt[0]:
                break
            try:
                paths[row] = self.by_scipy(numbers[row])
            except InputError as error:
                paths[row] = np.nan
                failures.append(str(error))
        return paths, failures

    def batch(self, numbers: np.ndarray) -> lockstep.Batch:
        model, names, times = self.model, self.names, self.times
        starts = np.tile(np.array(model.start, dtype=float), (len(numbers), 1))
        varied = {}
        for column, name in enumerate(names):
            if name in model.compartments:
                starts[:, model.compartments.index(name)] = numbers[:, column]
            else:
                varied[column] = model.system.parameters.index(name)
        steps = model.step_times()
        return lockstep.Batch(
            starts=starts,
            drawn=np.ascontiguousarray(numbers[:, list(varied)]),
            varied=np.array(list(varied.values()), dtype=np.int64),
            step_times=np.array([*steps, np.inf]),
            values=np.array([model.values(t) for t in [-np.inf, *steps]]),
            breaks=self.breaks(numbers),
            times=times,
            longest=(times[-1] - times[0]) / (STEPS_IF_FORCED if self.forced else 1),
            forced=self.forced,
        )

    def breaks(self, numbers: np.ndarray) -> np.ndarray:
        """The break times of each draw, which differ if a pulse's timing is drawn."""
        model = self.model
        if TIME not in self.switches:
            return np.tile([*model.step_times(), np.inf], (len(numbers), 1))
        each = [break_times(with_draw(model, self.names, row)) for row in numbers]
        width = max(map(len, each)) + 1
        return np.array([row + [np.inf] * (width - len(row)) for row in each])

    def by_scipy(self, numbers: np.ndarray) -> np.ndarray:
        model = with_draw(self.model, self.names, numbers)
        bare = replace(model, system=replace(model.system, incidence=(), outputs=()))
        with _ONE_AT_A_TIME, warnings.catch_warnings():
            warnings.simplefilter("ignore", ResultWarning)  # `_warn` speaks for all draws
            return simulate(bare, self.times).to_numpy()


def _warn(
    model: Model,
    names: tuple[str, ...],
    numbers: np.ndarray,
    times: np.ndarray,
    paths: np.ndarray,
    failures: list[str],
) -> None:
    """Name the draws that failed, and those in which a compartment went negative."""

    def describe(rows: np.ndarray) -> str:
        values = ", ".join(f"{k} = {v:g}" for k, v in zip(names, numbers[rows[0]], strict=True))
        listed = ", ".join(map(str, rows[:10])) + (", ..." if len(rows) > 10 else "")
        share = f"{len(rows):,} of {len(paths):,} draws ({listed})"
        return f"{share}. In draw {rows[0]} ({shorten(values)})"

    if failures:
        rows = np.flatnonzero(np.isnan(paths[:, -1, 0]))
        message = f"No solution, and so NaN, for {describe(rows)}: {failures[0]}"
        warnings.warn(message, ResultWarning, stacklevel=3)
    if paths.min(initial=0) >= 0:
        return
    sizes = np.abs(paths[:, 0]).max(axis=1, keepdims=True)
    floors = np.where(paths[:, 0] < 0, -np.inf, -1e-9 * np.where(sizes, sizes, 1))
    if (rows := np.flatnonzero((paths.min(axis=1) < floors).any(axis=1))).size:
        time, column = np.argwhere(paths[rows[0]] < floors[rows[0]])[0]
        name = model.compartments[column]
        message = (
            f"A compartment goes negative in {describe(rows)}, {name} is negative at "
            f"t = {times[time]:g}. Does a flow keep leaving {name} when it is empty?"
        )
        warnings.warn(message, ResultWarning, stacklevel=3)
