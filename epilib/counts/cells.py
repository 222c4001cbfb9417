"""From the bytes of a CSV, TSV or xlsx file to rows of cells."""

import csv
import datetime as dt
import io
import re
import unicodedata
import warnings
import zipfile
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any, NamedTuple

from epilib.errors import InputError
from epilib.files import decode

MAX_MEGABYTES = 100
#: Text, or a number that a spreadsheet stored as one.
Cell = str | float
_INVISIBLE = "[\ufeff\u200b\x1a]"


class Row(NamedTuple):
    """A row that is not blank, without its trailing empty cells."""

    number: int
    cells: tuple[Cell, ...]

    def at(self, column: int) -> Cell:
        return self.cells[column] if column < len(self.cells) else ""


@dataclass(frozen=True)
class Column:
    """Cells, each with the number of its row in the file."""

    rows: Sequence[int]
    cells: Sequence[Cell]

    def __iter__(self) -> Iterator[tuple[int, Cell]]:
        return zip(self.rows, self.cells, strict=True)


def fold(cell: Cell) -> str:
    """A label without its case, accents and extra spaces."""
    letters = unicodedata.normalize("NFKD", str(cell).casefold())
    return " ".join("".join(c for c in letters if not unicodedata.combining(c)).split())


def text_rows(content: bytes, encoding: str | None) -> tuple[list[Row], str]:
    """The rows of a text file, and the separator between its cells."""
    try:
        text = content.decode(encoding) if encoding else decode(content)
    except (LookupError, UnicodeError):
        raise InputError(f"the file cannot be read with encoding={encoding!r}.") from None
    if "\0" in text or content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("this is neither text nor .xlsx. Save it as CSV or as .xlsx.")
    text = re.sub(_INVISIBLE, "", text)
    stated = re.match(r'"?sep=(.)"?[\r\n]', text)
    separator = stated[1] if stated else max(";\t|,", key=lambda each: _regularity(text, each))
    rows = []
    try:
        for number, cells in _records(text, separator):
            if "".join(cells).count("\n") > 3 and any(cell.count("\n") > 3 for cell in cells):
                raise InputError(f"row {number} opens a quotation mark that it does not close.")
            if row := _trimmed([cell.strip() for cell in cells]):
                rows.append(Row(number, row))
    except csv.Error:
        place = rows[-1].number + 1 if rows else 1
        raise InputError(f"row {place} is far too long. Is a quotation mark not closed?") from None
    return rows[bool(stated) :], separator


def sheet_rows(content: bytes) -> dict[str, list[Row]]:
    """The rows of each sheet of an xlsx workbook that has any."""
    import openpyxl

    try:
        unpacked = sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(content)).infolist())
        if unpacked > 10 * MAX_MEGABYTES * 10**6:
            raise InputError(f"the workbook unpacks to over the limit of {10 * MAX_MEGABYTES} MB.")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and other things that we do not read
            values, formulas = (
                openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=only)
                for only in (True, False)
            )
            sheets = {s.title: _sheet(s, formulas[s.title]) for s in values.worksheets}
    except InputError:
        raise
    except Exception:  # openpyxl has no one kind of error for a damaged file
        raise InputError("this is not a readable .xlsx file. Save it as CSV or as .xlsx.") from None
    return {name: rows for name, rows in sheets.items() if rows}


def _sheet(values: Any, formulas: Any) -> list[Row]:
    values.reset_dimensions()  # some programs state them wrongly
    formulas.reset_dimensions()
    rows = []
    for number, (cells, typed) in enumerate(zip(values.rows, formulas.rows, strict=True), 1):
        for cell, source in zip(cells, typed, strict=True):
            if cell.value is None and cell.data_type == "n" and source.data_type == "f":
                raise InputError(
                    f"cell {source.coordinate} has a formula with no saved value. "
                    "Open the file in a spreadsheet and save it again."
                )
        if row := _trimmed([_cell(cell.value) for cell in cells]):
            rows.append(Row(number, row))
    return rows


def _cell(value: Any) -> Cell:
    if isinstance(value, dt.date):
        return value.isoformat()
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    return "" if value is None else str(value).strip()


def _trimmed(row: list[Any]) -> tuple[Cell, ...]:
    while row and row[-1] == "":
        row.pop()
    return () if row and str(row[0]).startswith("# ") else tuple(row)


def _records(text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    # Not pandas' reader: titles and footers make the rows ragged, and errors need their lines.
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=separator, skipinitialspace=True)
    number = 1
    for cells in reader:
        yield number, cells
        number = reader.line_num + 1


def _regularity(text: str, separator: str) -> int:
    """How many of the first rows with digits `separator` cuts into the same number of cells."""
    try:
        rows = [cells for _, cells in islice(_records(text[:100_000], separator), 200)]
    except csv.Error:
        return 0
    # Splitting `1;2,5` at its comma leaves a semicolon between digits.
    clean = (c for c in rows if len(c) > 1 and not any(re.search(r"\d[;\t|]", x) for x in c))
    widths = Counter(len(cells) for cells in clean if re.search(r"\d", "".join(cells)))
    return max(widths.values(), default=0)
