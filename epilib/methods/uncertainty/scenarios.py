"""What an analysis of uncertainty needs of a model: ranges to draw from, and outcomes to watch."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
import sympy as sp

from epilib.counts.cells import text_rows
from epilib.errors import InputError, unknown
from epilib.files import read_bytes
from epilib.methods.compiled.lockstep import MAX_STEPS
from epilib.methods.runs.ensemble import ensemble, with_draw
from epilib.methods.runs.integration import STEPS_IF_FORCED
from epilib.methods.uncertainty.outcomes import diseases  # noqa: F401
from epilib.models.model import Model, Steps, uses_time
from epilib.numerals import is_number, marks_shown, typed_number

NEGLIGIBLE = 1e-12  # of the largest initial value


def default_ranges(model: Model) -> pd.DataFrame:
    """Half its value either side of each parameter, but for those that are 0, stepped or unused."""
    used, rows = sp.Tuple(*model.system.equations).free_symbols, {}
    for name, value in model.parameters.items():
        if sp.Symbol(name) in used and not isinstance(value, Steps) and value != 0:
            rows[name] = np.clip(sorted([value / 2, 1.5 * value]), *model.domain(name)[:2])
    return _table(rows)


def read_ranges(source: str | Path, model: Model) -> pd.DataFrame:
    """Ranges of parameters or initial values, from a CSV file with lines `name,low,high`."""
    content = read_bytes(Path(source).expanduser(), "ranges file", 1)
    known, rows = [*model.parameters, *model.compartments], {}
    try:
        lines = [(line, cells) for line, cells in text_rows(content, None)[0] if cells]
        commas = list(marks_shown(cell for _, cells in lines for cell in cells)) == [","]
        for line, (name, *cells) in lines:
            if line == lines[0][0] and name not in known and not any(map(is_number, cells)):
                continue  # headings
            if len(cells) != 2:
                raise InputError(f"line {line} needs a name and two numbers, as in beta,0.1,0.5.")
            try:
                ends = [typed_number(cell, commas) for cell in cells]
            except InputError as error:
                raise InputError(f"line {line} needs a name and two numbers: {error}") from None
            if name not in known:
                raise InputError(f"line {line}: {unknown('parameter or compartment', name, known)}")
            if name in rows:
                raise InputError(f"line {line}: {name} already has a range.")
            if not ends[0] < ends[1]:
                raise InputError(f"line {line}: {name} needs its low end, then a higher one.")
            with_draw(model, [str(name)], ends[:1])
            rows[name] = ends
        if not rows:
            raise InputError("it has no ranges. Write a line for each, as in beta,0.1,0.5.")
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    return _table(rows)


def _table(rows: dict) -> pd.DataFrame:
    return pd.DataFrame(list(rows.values()), list(rows), ["low", "high"], float)


def affordable(model: Model, end: float) -> int:
    """About how many solutions up to `end` are a modest wait. No clock is used, so runs repeat."""
    system, times = model.system, np.linspace(0, end, 21)
    slopes = system.derivatives(system.equations, system.x)
    path = ensemble(model, pd.DataFrame(index=[0]), times)[0]
    with np.errstate(all="ignore"):
        rates = [np.diag(slopes(t, x, model.values(t))) for t, x in zip(times, path, strict=True)]
    fastest = np.abs(np.nan_to_num(rates, posinf=0, neginf=0)).max(axis=1).mean()
    steps = max(end * fastest / 2, STEPS_IF_FORCED if uses_time(system) else 200)
    return int(max(5e8 / (steps * len(system.x)), 200)) if steps < MAX_STEPS else 200


def summarise(
    model: Model, draws: pd.DataFrame, times: np.ndarray, summary: Callable
) -> np.ndarray:
    """`summary` of `ensemble`'s array, which is made a slice at a time to spare memory."""
    size = max(2**23 // (len(times) * len(model.compartments)), 1)
    slices = (draws.iloc[first : first + size] for first in range(0, len(draws), size))
    return np.concatenate([summary(ensemble(model, each, times)) for each in slices])


def persistence(model: Model, draws: pd.DataFrame, end: float) -> pd.DataFrame:
    """Whether each compartment is still occupied towards `end`, or is bound to fill again."""

    def persists(paths: np.ndarray) -> np.ndarray:
        if np.isnan(paths).any():
            raise InputError(f"some draws have no solution up to t = {end:g}. Narrow the ranges.")
        earlier, later = (half.max(axis=1) for half in np.array_split(paths[:, 1:], 2, axis=1))
        # Between recurrent epidemics the level falls far too, but not steadily.
        steadily = (np.diff(paths[:, 1:], axis=1) <= 0).all(axis=1)
        draining = later <= earlier * np.where(steadily, 0.5, 1e-6)
        occupied = ~draining & (later > NEGLIGIBLE * paths[:, :1].max(axis=2))
        return np.stack([occupied, paths[:, -1]], axis=1)

    times = np.array([0, *np.linspace(end / 2, end, 62)])  # 61 gaps, out of step with any season
    occupied, last = summarise(model, draws, times, persists).transpose(1, 0, 2)
    ill, occupied = np.isin(model.compartments, model.infected), occupied > 0
    lost = ~occupied[:, ill].any(axis=1)
    if ill.any() and lost.any() and not uses_time(model.system):
        occupied[lost] |= _returning(model, draws[lost], last[lost] * ~ill, end)
    return pd.DataFrame(occupied, columns=list(model.compartments))


def _returning(model: Model, draws: pd.DataFrame, healthy: np.ndarray, end: float) -> np.ndarray:
    """Where an infection only waits in a trough, until the `healthy` are susceptible again."""
    system, ill = model.system, np.flatnonzero(np.isin(model.compartments, model.infected))
    later = draws.assign(**dict(zip(model.compartments, healthy.clip(0).T, strict=True)))
    settled = ensemble(model, later, [end, 100 * end])[:, -1]
    slopes, returns = system.derivatives(system.equations, system.x), np.zeros(healthy.shape, bool)
    for row, (numbers, state) in enumerate(zip(draws.to_numpy(), settled, strict=True)):
        drawn = with_draw(model, list(draws), numbers)
        with np.errstate(all="ignore"):
            block = slopes(end, state, drawn.values(100 * end))[np.ix_(ill, ill)]
        rates, modes = np.linalg.eig(np.nan_to_num(block, posinf=0, neginf=0))
        for mode in np.abs(modes.T[rates.real * end > 0.01]) > 1e-9:
            returns[row, ill[mode]] |= np.array(drawn.start)[ill[mode]].any()
    return returns
