"""From a table's values to new cases: adding rows, differencing totals, and counting cases."""

import numpy as np
import pandas as pd

from epilib.counts.cells import fold, label
from epilib.counts.headings import is_total, names_counts, words
from epilib.counts.numbers import keep_others
from epilib.counts.options import Options
from epilib.counts.selection import distinguishing
from epilib.counts.table import Table
from epilib.counts.times import LENGTHS, Times, written
from epilib.counts.weeks import FIRST_DAY, WHICH_CALENDAR
from epilib.errors import Doubt, InputError, shorten
from epilib.numerals import number

_WHOLES = ("world", "all", "all ages", "todos", "overall")
_WEIGHTS = {"cases", "casos", "count", "anzahl", "fallzahl"}
_UNASSIGNED = 0.02  # share of a stated total that its parts may lack, such as cases of unknown age
_CORRECTIONS = 0.25  # share of its steps in which a running total may fall
_LONGEST_SERIES = 10**6  # periods; more come only from a mistyped time
_LONG_SILENCE = pd.Timedelta(days=365)  # with no case, after which an early date looks mistyped


def added(frame: pd.DataFrame, table: Table, cumulative: bool) -> pd.DataFrame:
    """The sum of the rows at each time."""
    if not frame.index.has_duplicates:
        return frame
    apart = distinguishing(table, frame.index)
    differing = f", which differ in {' and '.join(map(repr, apart))}" if apart else ""
    table.notes.append(f"Rows that share a time were added up{differing}.")
    table.notes += [doubt for heading in apart if (doubt := _counted_twice(frame, table, heading))]
    groups = frame.groupby(level=0)
    sums, sizes = groups.sum(min_count=1), groups.size()
    partial = groups.count().lt(sizes, axis=0) & sums.notna()
    if (short := partial.any(axis=1)).any():
        outcome = "are gaps" if cumulative else "leave those rows out, and may be too low"
        table.notes.append(
            Doubt(
                f"Some of the rows to add are gaps, first at {written(short.idxmax())} "
                f"(such times: {short.sum()}). The sums there {outcome}."
            )
        )
    if cumulative and (fewer := sizes.diff() < 0).any():
        table.notes.append(
            Doubt(
                f"There are fewer rows to add at {written(fewer.idxmax())} than just before (such "
                f"times: {fewer.sum()}). If a running total is absent, the new cases are wrong "
                "there and where it returns."
            )
        )
    return sums.mask(partial) if cumulative else sums


def _counted_twice(frame: pd.DataFrame, table: Table, heading: str) -> Doubt | None:
    """A doubt, if the rows with one label under `heading` are the sum of the others."""
    labels = table.beside(heading, slice(None))
    counts = (frame.fillna(0) % 1 == 0).all()  # unlike rates, they add up
    values = frame.iloc[:, int((frame.nunique() + len(frame) * counts).argmax())]
    sums = values.groupby(labels, sort=False).sum()
    whole = next((each for each in sums.index if is_total(each) or fold(each) in _WHOLES), None)
    if whole is None and len(sums) > 2 and sums.max() > 0:
        signed = values.where(labels == sums.idxmax(), -values)
        if signed.groupby(level=0).sum().abs().sum() <= _UNASSIGNED * sums.max():
            whole = sums.idxmax()
    if whole is None:
        return None
    return Doubt(
        f"{label(whole)!r}, under {heading!r}, looks like the total of other rows, so add=True "
        f"counts cases twice. Keep it alone with where={ {heading: label(whole)} }."
    )


def differenced(frame: pd.DataFrame, period: str, notes: list[str]) -> pd.DataFrame:
    """The rise of each running total since the row before."""
    rises = frame.diff()
    if period:  # after a missing week, the rise is that of two
        rises.loc[frame.index != frame.index.to_series().shift() + LENGTHS[period]] = np.nan
    notes.append("Running totals were turned into new cases: the rise since the row before.")
    for name, rise in rises.items():
        if (falls := (rise < 0).sum()) > max(2, _CORRECTIONS * rise.count()):
            notes.append(Doubt(f"{name!r} falls {falls} times, unlike a running total."))
    return rises


def without_negatives(
    frame: pd.DataFrame, table: Table, index: pd.Index, options: Options
) -> pd.DataFrame:
    """`frame` with a gap for each negative count, if that was asked. `index` is the table's."""
    negative = frame < 0
    if not negative.any(axis=None):
        return frame
    if options.negative:
        for name in frame.columns[negative.any()]:
            times = shorten(", ".join(map(written, frame.index[negative[name]][:20])))
            table.notes.append(
                f"Downward corrections of {name!r} became gaps: {times}. The cases that they "
                f"took back, {-frame[name][negative[name]].sum():g} in all, stay in earlier rows."
            )
        return frame.mask(negative)
    series, time = np.argwhere(negative.to_numpy().T)[0]
    rows, value = np.flatnonzero(index == frame.index[time]), frame.iloc[time, series]
    name = frame.columns[series]
    place = table.place(rows[0], table.names.index(name))
    if len(rows) > 1:
        place = f"{name!r}, added up at {written(frame.index[time])}"
    fault = f"'{value:g}' is negative, which no count can be"
    if options.cumulative:
        fault = f"the running total falls by {-value:g}"
    message = "If that is a correction, negative='missing' makes it a gap."
    if options.cumulative and negative[name].mean() > _CORRECTIONS:
        message += " It falls often: if these are new cases already, leave out cumulative."
    others = keep_others(list(frame), negative.any().to_numpy())
    advice = f" {message}{others}" if names_counts(name) else f"{others} {message}"
    raise InputError(f"{place}: {fault}.{advice}")


def counted(table: Table, times: Times, options: Options) -> tuple[pd.DataFrame, Times]:
    """The number of rows in each day, week or month, from the first case to the last."""
    index, period = times.labels, str(options.count)
    calendar = options.weeks or times.calendar
    if not isinstance(index, pd.DatetimeIndex):
        if (index != index.round()).any() or index.max() - index.min() > _LONGEST_SERIES:
            raise InputError(f"count needs dates or numbered {period}s under {table.time_name!r}.")
        every, period = pd.Index(np.arange(index.min(), index.max() + 1), name=index.name), ""
    else:
        if times.period not in ("", period):
            raise InputError(
                f"{table.time_name!r} gives only the {times.period} of each case, not its "
                f"{period}. Name a column of dates with time=, or pass count={times.period!r}."
            )
        index = index.normalize()
        if period == "week":
            if not calendar:
                raise InputError(f"count='week' needs a calendar of weeks. {WHICH_CALENDAR}")
            index -= pd.to_timedelta((index.day_of_week - FIRST_DAY[calendar]) % 7, unit="D")
        elif period == "month":
            index -= pd.to_timedelta(index.day - 1, unit="D")
        step = {"day": "D", "week": "7D", "month": "MS"}[period]
        every = pd.date_range(index.min(), index.max(), freq=step, unit="us")
        every = pd.DatetimeIndex(every, freq=None, name="date")
    cases = index.value_counts().reindex(every, fill_value=0).astype(float)
    table.notes.append(f"Each row was counted as one case, by {table.time_name!r}.")
    for heading in table.headings:
        if _WEIGHTS & set(words(heading)):
            sizes = (number(cell, ".") or 0 for cell in set(table.beside(heading, slice(None))))
            if max(sizes) > 1:
                advice = f"pass columns={[heading]} and add=True instead of count"
                table.notes.append(Doubt(f"If {heading!r} is the cases in each row, {advice}."))
    return cases.to_frame("cases"), Times(every, period, calendar)


def stray_dates(cases: pd.Series) -> list[str]:
    """A doubt, if a few cases lie years from the rest, as when a birth date is typed for onset."""
    cases = cases[cases > 0]
    if not isinstance(cases.index, pd.DatetimeIndex) or cases.empty:
        return []
    spells = np.cumsum(cases.index.diff() > _LONG_SILENCE)
    main = cases[spells == np.bincount(spells, cases).argmax()]
    if len(main) == len(cases):
        return []
    return [
        Doubt(
            f"Cases that lie over a year from the rest: {cases.sum() - main.sum():g}. If their "
            f"dates are mistyped, pass between={(written(main.index[0]), written(main.index[-1]))}."
        )
    ]
