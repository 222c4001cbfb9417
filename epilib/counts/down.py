"""A table whose time runs down its rows."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from epilib.counts import headings
from epilib.counts.cells import Grid, Row, each_distinct, fold, label
from epilib.counts.dates import are_times
from epilib.counts.numbers import is_gap
from epilib.counts.options import Options
from epilib.counts.selection import select_rows
from epilib.counts.table import Table
from epilib.counts.time_columns import is_year, time_cells, time_columns
from epilib.errors import Doubt, InputError, shorten
from epilib.numerals import is_number


def down_table(header: Row, source: Grid, options: Options) -> Table:
    """The rows and the series that `options` keep, from a table with a column of times."""
    names = [label(cell) for cell in header.cells]
    if not len(source):
        raise InputError("the table has no counts.")
    found = time_columns(names, source, options)
    others = [j for j in range(len(names)) if j not in found.keys]
    body = select_rows(source, names, options.where)
    times = time_cells(body, found)
    if options.count:
        kept, totals, notes = _dated_cases(header, body, times, names[found.keys[-1]])
    else:
        kept, totals, notes = data_rows(header, body, times, others)
    if any(str(cell).startswith("..") for cell in times[:200]):  # years above their months
        kept &= ~each_distinct(is_year, times, bool)
    body, times = body[kept], times[kept]
    refuse_long_rows(header, body)

    if options.columns:
        series = [headings.find("columns", name, names) for name in options.columns]
        series = [j for j in dict.fromkeys(series) if j not in found.keys]
    elif options.count:
        series = []
    else:
        fixed = [headings.find("where", name, names) for name in options.where]
        free = [j for j in others if j not in fixed and (names[j] or j > found.keys[0])]
        series = _numeric(names, body, free, notes)
        if options.time and (counts := [j for j in series if not found.units[j]]):
            passed_over = [names[j] for j in series if j not in counts]
            notes += [f"The column {name!r} is a time, and was left out." for name in passed_over]
            series = counts
    notes += found.doubts
    time_name = " and ".join(names[j] for j in found.keys)
    rivals = [names[j] for j in found.rivals]
    if rivals:
        notes.append(f"The times are those of {time_name!r}. Others need time={rivals[0]!r}.")
    return Table(
        times,
        time_name,
        [names[j] for j in series],
        body.cells[:, series],
        body.numbers,
        source,
        {names[j]: j for j in others if names[j]},
        all_times=source.cells[:, found.keys[0]],
        rivals=rivals,
        totals={names[j]: totals.at(j) for j in series} if totals else {},
        notes=notes,
    )


def data_rows(
    header: Row, body: Grid, times: np.ndarray, values: Sequence[int]
) -> tuple[np.ndarray, Row | None, list[str]]:
    """Which rows have one of `times`, the row of totals, and notes on the rest."""
    kept = are_times(times)
    first, last = np.flatnonzero(kept)[[0, -1]] if kept.any() else (len(kept), -1)
    totals, undated, skipped = [], [], []
    for i, row in zip(np.flatnonzero(~kept), body[~kept], strict=True):
        opening = fold(next(cell for cell in row.cells if cell != ""))
        counted = any(is_number(row.at(j)) for j in values)
        remark = i > last and (":" in opening or not counted)
        if headings.is_summary(opening) or headings.is_summary(times[i]):
            totals += [row] if headings.is_total(opening) or headings.is_total(times[i]) else []
        elif headings.is_undated(opening) or headings.is_undated(times[i]):
            undated.append(row)
        elif remark or row.cells == header.cells or not (counted or (i > first and row.cells[1:])):
            skipped.append(row)
        else:
            shown = shorten(label(times[i]))
            cause = f"{shown!r} is neither a time nor a date" if shown else "the time is missing"
            raise InputError(f"row {row.number}: {cause}.")
    notes = [
        f"{what}: {shorten(', '.join(str(row.number) for row in rows))}."
        for what, rows in [
            ("Rows with no known date, left out", undated),
            ("Rows of totals, left out", totals),
            ("Rows of text, left out", skipped),
        ]
        if rows
    ]
    return kept, totals[0] if len(totals) == 1 and not undated else None, notes


def refuse_long_rows(header: Row, body: Grid) -> None:
    if (long := (body.cells[:, len(header.cells) :] != "").any(axis=1)).any():
        raise InputError(
            f"row {body.numbers[long.argmax()]} has more cells than the header. "
            "Does a number or a name contain the separator, with no quotes around it? "
            "If that row is not needed, keep others with where=."
        )


def _dated_cases(
    header: Row, body: Grid, times: np.ndarray, name: str
) -> tuple[np.ndarray, None, list[str]]:
    """Which rows of a list of cases have a time, and a doubt if some have none."""
    kept = are_times(times)
    lost = body.numbers[~kept & (body.cells[:, 0] != header.cells[0] if header.cells[0] else True)]
    doubt = Doubt(
        f"Rows with no date under {name!r} were not counted: {len(lost)} of {len(kept)} "
        f"(rows {shorten(', '.join(map(str, lost[:50])))})."
    )
    return kept, None, [doubt] if len(lost) else []


def _numeric(names: list[str], body: Grid, columns: list[int], notes: list[str]) -> list[int]:
    """Those of `columns` that are series. The others get a note."""
    series, texts = [], []
    for j in columns:
        cells = body.cells[:, j]
        if names[j] and len(cells) and is_number(cells[0]):
            series.append(j)
            continue
        filled = [cell for cell in pd.unique(cells) if not is_gap(cell)]
        row = body.numbers[(cells == filled[0]).argmax()] if filled else None
        if filled and not names[j]:
            raise InputError(
                f"row {row} has a value in column {j + 1}, which has no name. "
                "Name it, or list the series to keep with columns=[...]."
            )
        if filled and not any(map(is_number, filled)):
            if len(columns) == 1 and any(character.isdigit() for character in filled[0]):
                raise InputError(f"row {row}, {names[j]!r}: {filled[0]!r} is not a number.")
            texts.append(j)
        elif names[j]:
            series.append(j)
    notes += [f"The column {names[j]!r} holds no numbers, and was left out." for j in texts]
    return series
