"""A table of counts, checked and matched to the series that a model predicts."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from epilib.errors import InputError, shorten, unknown
from epilib.methods.fitting.timeline import Timeline, fold, label, timeline
from epilib.models.model import Model


@dataclass(frozen=True)
class Observations:
    """The values to fit, under the model's names and the user's own index. NaN is not fitted."""

    table: pd.DataFrame
    timeline: Timeline
    notes: list[str]
    doubts: list[str]


def observe(
    model: Model, data: Any, estimate: Sequence[str], columns: Any, start: Any, time_unit: Any
) -> Observations:
    """Check `data`, and place each of its values in `model`'s time."""
    table = _sorted(data)
    period = data.attrs.get("period")
    clock = timeline(table.index, period, start, str(time_unit or model.time_unit))
    notes, doubts = [clock.note], []
    if time_unit and model.time_unit and fold(clock.unit) not in fold(model.time_unit):
        notes.append(
            f"The model's own unit is the {model.time_unit}, but as time_unit asks, every rate, "
            f"estimated or not, is read as per {clock.unit}."
        )
    names = _match_columns(model, list(table.columns), columns)
    if unused := [repr(column) for column in table if column not in names]:
        notes.append(f"Left out of the fit: column {shorten(', '.join(unused), 300)}.")
    table = pd.DataFrame({name: _numbers(table[column]) for column, name in names.items()})
    incidences = [name for name, _ in model.system.incidence if name in table]
    if clock.times[0] == 0:
        notes += _set_aside_initial_state(model, table, estimate, incidences)
    if incidences and np.array_equal(clock.since[1:], clock.times[:-1]):
        doubts += _long_intervals(table[incidences], clock)
    for name in incidences:
        rises = table[name].dropna().diff().dropna()
        if len(rises) >= 6 and rises.min() >= 0 and rises.iloc[-1] < 0.1 * rises.max():
            doubts.append(
                f"Column {name!r} never falls, and levels off as a running total does. It is "
                "fitted as new cases. If it is cumulative, give the differences instead."
            )
    return Observations(table, clock, notes, doubts)


def match(name: object, known: Iterable[str]) -> str | None:
    """The known name that is spelt as `name`, or else the only one that folds to the same."""
    known = list(known)
    alike = [
        each for each in known if each == name or (name not in known and fold(each) == fold(name))
    ]
    return alike[0] if len(alike) == 1 else None


def _sorted(data: Any) -> pd.DataFrame:
    """`data` in order of time, with an index of distinct numbers, dates or periods."""
    table = data.to_frame() if isinstance(data, pd.Series) else data
    if not isinstance(table, pd.DataFrame):
        raise InputError("data must be a DataFrame indexed by time or date, as from read_counts.")
    if table.empty:
        raise InputError(
            "the data are empty: they need a row for each time, and a column of counts."
        )
    index = table.index
    if index.inferred_type in ("date", "datetime"):
        index = pd.DatetimeIndex(index)
    numeric = index.dtype.kind in "iuf"
    if not (numeric or isinstance(index, pd.DatetimeIndex | pd.PeriodIndex)):
        raise InputError(
            f"the data must be indexed by numbers or dates, but the first row is "
            f"{shorten(repr(index[0]))}. read_counts reads dates from a file."
        )
    if (blank := ~np.isfinite(index.to_numpy(float)) if numeric else index.isna()).any():
        raise InputError(f"row number {blank.argmax() + 1} of the data has no time.")
    if index.has_duplicates:
        raise InputError(
            f"time {label(index[index.duplicated()][0])} is in more than one row of the data. "
            "Add those rows together, or keep one."
        )
    if table.columns.has_duplicates:
        twice = table.columns[table.columns.duplicated()][0]
        raise InputError(f"two columns of the data are named {twice!r}. Rename or remove one.")
    return table.set_axis(index).sort_index()


def _match_columns(model: Model, headings: list[Any], columns: Any) -> dict[Any, str]:
    """The model's name for each column that is fitted."""
    system = model.system
    formulas = [*system.incidence, *system.definitions, *system.outputs]
    series = list(dict.fromkeys([*model.compartments, *(name for name, _ in formulas)]))
    if columns is not None and not isinstance(columns, Mapping):
        raise InputError("columns maps the data's names to the model's, as in {'in bed': 'I'}.")
    names = {heading: match(heading, series) for heading in headings}
    for given, target in (columns or {}).items():
        if (heading := match(given, headings)) is None:
            raise InputError("columns: " + unknown("column of the data", given, headings))
        names[heading] = match(target, series) if target else None
        if target and names[heading] is None:
            raise InputError("columns: " + unknown("compartment or incidence", target, series))
    for heading in headings if not columns else ():
        if names[heading] is None:
            raise InputError(
                f"column {shorten(str(heading))!r} of the data matches nothing in the model, which "
                f"has {shorten(', '.join(series), 300)}. Rename it, or say what it counts by "
                f"setting columns to {{{shorten(str(heading))!r}: NAME}}; unmatched columns are "
                "then left out. New cases need an entry under [incidence] in the model."
            )
    matched = {heading: name for heading, name in names.items() if name}
    if not matched:
        raise InputError("columns leaves no column of the data to fit.")
    for name in matched.values():
        if len(rivals := [repr(each) for each in matched if matched[each] == name]) > 1:
            raise InputError(f"columns {' and '.join(rivals)} both stand for {name}. Keep one.")
    return matched


def _numbers(column: pd.Series) -> pd.Series:
    values = pd.to_numeric(column, errors="coerce").astype(float)
    faults = {
        "is not a number": column.notna() & ~np.isfinite(values),
        "is negative, and a count cannot be": values < 0,
    }
    for fault, rows in faults.items():
        if rows.any():
            raise InputError(
                f"column {column.name!r}, row {label(rows.idxmax())}: "
                f"{shorten(str(column[rows].iloc[0]))} {fault}. Correct it, or leave it empty."
            )
    if values.isna().all():
        raise InputError(f"column {column.name!r} has no values. Remove it.")
    return values


def _set_aside_initial_state(
    model: Model, table: pd.DataFrame, estimate: Sequence[str], incidences: list[str]
) -> list[str]:
    """Blank what the first row merely repeats of the initial state: it is not evidence."""
    notes, first = [], table.index[0]
    for name, value in table.iloc[0].dropna().items():
        if name in incidences and value > 0:
            raise InputError(
                f"column {name!r}, row {label(first)}: {value:g} new cases cannot arise in no "
                "time, and the initial state holds at that very time. Set start one interval "
                "earlier, or leave that cell empty."
            )
        if name in incidences:
            table.loc[first, name] = np.nan
        elif name in model.compartments and name not in estimate:
            if np.isclose(value, model.initial[name], rtol=1e-9, atol=0):
                table.loc[first, name] = np.nan
            else:
                notes.append(
                    f"The data begin with {name} = {value:g}, but the model with "
                    f"{model.initial[name]:g}. If that is unknown, add {name} to estimate."
                )
    if table.iloc[0].isna().any():
        notes.append(
            f"What row {label(first)} repeats of the initial state is not counted as data."
        )
    return notes


def _long_intervals(incidence: pd.DataFrame, clock: Timeline) -> list[str]:
    """A doubt, if most rows are evenly spaced and some seem to be missing."""
    lengths = clock.times - clock.since
    usual = np.median(lengths)
    long = (lengths > 1.5 * usual) & incidence.notna().any(axis=1).to_numpy()
    if not long.any() or np.mean(np.abs(lengths - usual) <= 0.12 * usual) < 0.6:
        return []
    return [
        f"Row {label(incidence.index[long.argmax()])} is taken to count all new cases since the "
        f"row or initial state before it, over {lengths[long.argmax()] / usual:.3g} usual "
        f"intervals (such rows: {long.sum()}). If reports are missing, add a row with an empty "
        "cell one interval earlier."
    ]
