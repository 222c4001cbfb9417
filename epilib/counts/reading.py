"""`read_counts`: a user's file of case counts as a tidy table."""

import os
import re
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from epilib.counts.cells import MAX_MEGABYTES, Cell, sheet_rows, text_rows
from epilib.counts.dates import ORDERS, is_date, month_of, read_dates
from epilib.counts.layout import Table, find_table, has_data, is_total
from epilib.counts.numbers import DASHES, decimal_mark, is_gap, number
from epilib.errors import InputError, ResultWarning, shorten, unknown
from epilib.files import read_bytes

_CHOICES = {"dates": ORDERS, "decimal": (".", ","), "dash": ("zero", "missing")}


def read_counts(
    path: str | os.PathLike[str],
    *,
    dates: str | None = None,
    decimal: str | None = None,
    dash: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Read CSV, TSV or xlsx into a table indexed by time or date, with a column for each series.

    What the file leaves in doubt is refused, and an option settles it: `dates` ("day-first" or
    "month-first"), `decimal` ("." or ","), `dash` ("zero" or "missing") and `sheet`. `encoding`
    is for text that is neither Unicode nor Windows-1252. `attrs["notes"]` says what was left out.
    """
    for option, value in {"dates": dates, "decimal": decimal, "dash": dash}.items():
        if value and value not in _CHOICES[option]:
            choices = " or ".join(map(repr, _CHOICES[option]))
            raise InputError(f"{option} must be {choices}, not {value!r}.")
    if not isinstance(path, str | os.PathLike):
        raise InputError("read_counts takes the path of a file.")
    content = read_bytes(Path(path).expanduser(), "data file", MAX_MEGABYTES)
    try:
        if content.startswith(b"PK\x03\x04"):
            table, separator = _from_workbook(content, sheet), ""
        else:
            rows, separator = text_rows(content, encoding)
            table = find_table(rows)
            del rows  # most of the memory of a large file
        if table.tabnet:
            decimal, dash = decimal or _tabnet_mark(table), dash or "zero"
        return _frame(table, dates, decimal or _mark(table, separator), dash)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _from_workbook(content: bytes, sheet: str | None) -> Table:
    sheets = sheet_rows(content)
    if sheet:
        if sheet not in sheets:
            raise InputError(unknown("sheet", sheet, sheets))
        return find_table(sheets[sheet])
    wanted = [name for name, rows in sheets.items() if has_data(rows)]
    if len(wanted) > 1:
        raise InputError(
            f"several sheets hold a table: {', '.join(wanted)}. Choose with sheet={wanted[0]!r}."
        )
    return find_table(sheets[(wanted or [*sheets])[0]] if sheets else [])


def _mark(table: Table, separator: str) -> str:
    return decimal_mark([table.times, *table.series.values()], separator)


def _tabnet_mark(table: Table) -> str:
    """TabNet writes decimal commas, unless the file has been saved again in another form."""
    try:
        return _mark(table, ";")
    except InputError:
        return ","


def _frame(table: Table, order: str | None, decimal: str, dash: str | None) -> pd.DataFrame:
    if not table.times.cells or not table.series:
        raise InputError("the table has no counts.")
    index, monthly = _index(table, order, decimal)
    counts = {
        name: np.fromiter((_count(row, name, cell, decimal, dash) for row, cell in column), float)
        for name, column in table.series.items()
    }
    frame, notes = pd.DataFrame(counts, index=index, dtype=float), table.notes
    if index.has_duplicates:
        later = int(index.duplicated().argmax())
        earlier = int((index == index[later]).argmax())
        first, second = table.times.rows[earlier], table.times.rows[later]
        cell = table.times.cells[later]
        raise InputError(
            f"rows {first} and {second} have the same time, {cell!r}. Remove the duplicate, or "
            "give each series a column of its own."
        )
    for name, cell in table.totals.items():
        stated, found = number(cell, decimal), frame[name].sum()
        if stated is not None and not np.isclose(stated, found, rtol=1e-3):
            notes.append(
                f"{name!r} adds up to {found:g}, but the file gives a total of {stated:g}."
            )
            warnings.warn(notes[-1], ResultWarning, stacklevel=3)
    for name in filter(is_total, counts):
        rest = frame.drop(columns=name)
        if rest.size and np.allclose(frame[name].fillna(0), rest.sum(axis=1), rtol=1e-9):
            frame = rest
            notes.append(f"{name!r} is the sum of the other series, and was left out.")
    if table.tabnet and dash == "zero":
        notes.append(
            "Read as a TabNet export, in which '-' is 0. TabNet may omit a period with no cases, "
            "and such a period stays a gap here."
        )
    frame = frame.sort_index()
    frame.attrs = {"notes": notes, **({"period": "month"} if monthly else {})}
    return frame


def _index(table: Table, order: str | None, decimal: str) -> tuple[pd.Index, bool]:
    """The times, and whether they are whole months."""
    rows, cells = table.times.rows, table.times.cells
    if month_of(cells[0]):
        raise InputError(f"row {rows[0]}: {cells[0]!r} has no year. Write it as {cells[0]}/2024.")
    times = [number(cell, decimal) for cell in cells]
    if None not in times:
        index = pd.Index(times, dtype=float, name=table.time_name or "time")
        whole = (index == index.round()).all()
        if whole and index.min() > 15000000 and index.max() < 21000000:
            cells = tuple(re.sub(r"(....)(..)(..)", r"\1-\2-\3", f"{t:.0f}") for t in index)
        elif whole and index.min() > 190000 and index.max() < 210000 and (index % 100 < 54).all():
            raise InputError(
                f"row {rows[0]}: {index[0]:.0f} could be a month or a week of its year. "
                "Write months as 2024-03 and ISO weeks as 2024-W03, or number the periods."
            )
        elif table.time_name in ("date", "data") and index.min() > 20000 and index.max() < 80000:
            table.notes.append("The dates were read as a spreadsheet's day numbers.")
            start = pd.Timestamp("1899-12-30")
            cells = tuple((start + pd.to_timedelta(index, unit="D")).strftime("%Y-%m-%d %H:%M:%S"))
        else:
            _refuse_restart(index, rows)
            return index, False
    elif not is_date(cells[0]) and not is_date(cells[-1]):
        i = times.index(None)
        raise InputError(f"row {rows[i]}: the time {cells[i]!r} is not a number like the others.")
    found, monthly = read_dates(cells, rows, order)
    return pd.DatetimeIndex(found, name="date"), monthly


def _refuse_restart(index: pd.Index, rows: Sequence[int]) -> None:
    """Sorting would put the weeks or months of a new year before those of the old."""
    restarts = np.flatnonzero(np.isin(index[:-1], (12, 52, 53, 365, 366)) & (index[1:] == 1))
    if restarts.size and (np.diff(index) < 0).sum() == restarts.size:
        raise InputError(
            f"row {rows[restarts[0] + 1]}: the time goes back from {index[restarts[0]]:g} to 1, "
            "as at a new year. Keep counting upwards, or write dates."
        )


def _count(row: int, name: str, cell: Cell, decimal: str, dash: str | None) -> float:
    value = number(cell, decimal)
    if value is not None and value >= 0:
        return value + 0.0
    if cell in DASHES and not dash:
        cause = "could be 0 or missing. Say which with dash='zero' or dash='missing'"
    elif is_gap(cell):
        return 0.0 if cell in DASHES and dash == "zero" else np.nan
    else:
        cause = "is not a number" if value is None else "is negative, which no count can be"
    shown = shorten(cell) if isinstance(cell, str) else f"{cell:g}"
    raise InputError(f"row {row}, column {name!r}: {shown!r} {cause}.")
