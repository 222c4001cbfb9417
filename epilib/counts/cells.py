"""From the bytes of a CSV, TSV or xlsx file to a grid of cells."""

import csv
import datetime as dt
import io
import re
import unicodedata
import warnings
import zipfile
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from epilib.errors import InputError
from epilib.files import decode

MAX_MEGABYTES = 100
#: Text, or a number that a spreadsheet stored as one.
Cell = str | float
_INVISIBLE = "\ufeff\u200b\x1a"
_MARKUP = 10  # a workbook's XML is about this much larger than the same table as text
_BLOCK = 600  # rows read at once: too few to set off the garbage collector
_NARROW = 4  # columns, beyond which it pays to let equal cells share their memory
_SPARSEST = 20  # places in the grid for each cell of the file, beyond which it is no table


class Row(NamedTuple):
    """A row that is not blank, without its trailing empty cells."""

    number: int
    cells: tuple[Cell, ...]

    def at(self, column: int) -> Cell:
        return self.cells[column] if column < len(self.cells) else ""


@dataclass(frozen=True)
class Grid:
    """The rows that are not blank: their numbers in the file, and their cells, padded with ""."""

    numbers: np.ndarray
    cells: np.ndarray

    def __len__(self) -> int:
        return len(self.numbers)

    def __getitem__(self, rows: slice | np.ndarray) -> "Grid":
        return Grid(self.numbers[rows], self.cells[rows])

    def __iter__(self) -> Iterator[Row]:
        for number, cells in zip(self.numbers, self.cells, strict=True):
            yield Row(int(number), tuple(cells[: np.flatnonzero(cells != "")[-1] + 1]))

    def sample(self, size: int = 200) -> "Grid":
        """Rows from the whole length of the grid, the first and the last among them."""
        return self[np.linspace(0, len(self) - 1, min(size, len(self))).round().astype(int)]


def label(cell: Any) -> str:
    """A cell as text, without extra spaces."""
    return f"{cell:.15g}" if isinstance(cell, float) else " ".join(str(cell).split())


def unpadded(cell: Any) -> str:
    """A label, with 2024.0 as 2024: programs write a column with gaps so."""
    return re.sub(r"^(\d+)\.0$", r"\1", label(cell))


def fold(cell: Any) -> str:
    """A label without its case and accents."""
    letters = unicodedata.normalize("NFKD", label(cell).casefold())
    return (
        letters
        if letters.isascii()
        else "".join(c for c in letters if not unicodedata.combining(c))
    )


def each_distinct(function: Callable[[Any], Any], cells: np.ndarray, dtype: type) -> np.ndarray:
    """`function` of every cell, worked out once for each distinct one."""
    codes, distinct = pd.factorize(cells.ravel())
    return np.fromiter(map(function, distinct), dtype, len(distinct))[codes].reshape(cells.shape)


def text_rows(content: bytes, encoding: str | None) -> tuple[Grid, str]:
    """The rows of a text file, and the separator between its cells."""
    text = _text(content, encoding)
    stated = re.match(r'"?sep=(.)"?[\r\n]', text)
    separator = stated[1] if stated else max(";\t|,", key=lambda each: _regularity(text, each))
    reader, blocks, first = _reader(text, separator), [], 1
    try:
        while records := list(islice(reader, _BLOCK)):
            if reader.line_num >= first + len(records):  # some cell spans lines
                _refuse_open_quote(records, first, separator)
            blocks.append(_block(records, first, str.strip))
            first += len(records)
    except csv.Error:
        raise InputError(
            f"a cell that ends near line {reader.line_num} is far too long. "
            "Is a quotation mark not closed?"
        ) from None
    return _joined(blocks)[bool(stated) :], separator


def sheet_rows(content: bytes, megabytes: float = MAX_MEGABYTES) -> dict[str, Grid]:
    """The rows of each sheet of an xlsx workbook that has any."""
    import openpyxl

    try:
        unpacked = sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(content)).infolist())
        if unpacked > _MARKUP * megabytes * 10**6:
            raise InputError(
                f"the workbook unpacks to over the limit of {_MARKUP * megabytes:g} MB."
            )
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


def _sheet(values: Any, formulas: Any) -> Grid:
    values.reset_dimensions()  # some programs state them wrongly
    formulas.reset_dimensions()
    rows = []
    for cells, typed in zip(values.rows, formulas.rows, strict=True):
        for cell, source in zip(cells, typed, strict=True):
            if cell.value is None and cell.data_type == "n" and source.data_type == "f":
                raise InputError(
                    f"cell {source.coordinate} has a formula with no saved value. "
                    "Open the file in a spreadsheet and save it again."
                )
        rows.append([cell.value for cell in cells])
    return _joined([_block(rows, 1, _cell)])


def _cell(value: Any) -> Cell:
    if isinstance(value, dt.date):
        return value.isoformat()
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    return "" if value is None else str(value).strip()


def _text(content: bytes, encoding: str | None) -> str:
    try:
        text = content.decode(encoding) if encoding else decode(content)
    except (LookupError, UnicodeError):
        raise InputError(f"the file cannot be read with encoding={encoding!r}.") from None
    if content.startswith(b"\x03") and b"\0" in content[:32]:
        raise InputError("this is a dBase file (.dbf or .dbc). Convert it to CSV first.")
    if "\0" in text or content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("this is neither text nor .xlsx. Save it as CSV or as .xlsx.")
    if re.match(r"\s*(<!doctype|<html|<\?xml|\[\s*\{|\{\s*\")", text[:200], re.I):
        raise InputError("this is a web page, XML or JSON. Download the data as CSV.")
    if text.startswith("version https://git-lfs"):
        raise InputError("this is only Git LFS's pointer to the data. Download the file itself.")
    for character in _INVISIBLE:
        text = text.replace(character, "")
    return text


def _reader(text: str, separator: str) -> Any:
    # Not pandas' reader: titles and footers make the rows ragged.
    lines = io.TextIOWrapper(io.BytesIO(text.encode(errors="replace")), "utf-8")
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _refuse_open_quote(records: list[list[str]], first: int, separator: str) -> None:
    """A remark may span lines, but then they do not look like rows."""
    for number, cells in enumerate(records, first):
        if any(cell.count("\n") > 3 and cell.count(separator) >= 3 for cell in cells):
            raise InputError(f"row {number} opens a quotation mark that it does not close.")


def _block(records: Sequence[Sequence[Cell]], first: int, tidy: Callable[[Any], Cell]) -> Grid:
    """The `records`, numbered from `first`, without blank rows and comments."""
    widths = np.fromiter(map(len, records), int, len(records))
    flat = np.fromiter(map(tidy, chain.from_iterable(records)), object, widths.sum())
    numbers, widths = first + np.flatnonzero(widths), widths[widths > 0]
    _refuse_sparse(numbers, widths)
    if widths.max(initial=0) > _NARROW:
        codes, distinct = pd.factorize(flat)
        flat = distinct[codes]
    cells = np.full((len(widths), widths.max(initial=1)), "", object)
    cells[np.arange(cells.shape[1]) < widths[:, None]] = flat
    kept = cells[:, 0] != ""
    kept[~kept] = (cells[~kept] != "").any(axis=1)
    if "# " in "".join(map(str, cells[:, 0].tolist())):
        kept &= [not str(cell).startswith("# ") for cell in cells[:, 0]]
    return Grid(numbers, cells)[slice(None) if kept.all() else kept]


def _joined(blocks: list[Grid]) -> Grid:
    numbers = np.concatenate([np.zeros(0, int), *(block.numbers for block in blocks)])
    widths = np.repeat([block.cells.shape[1] for block in blocks], list(map(len, blocks)) or 0)
    _refuse_sparse(numbers, widths)
    cells, top = np.full((len(numbers), int(widths.max(initial=1))), "", object), 0
    for block in filter(len, blocks):
        cells[top : top + len(block), : block.cells.shape[1]] = block.cells
        top += len(block)
    return Grid(numbers, cells)


def _refuse_sparse(numbers: np.ndarray, widths: np.ndarray) -> None:
    if len(widths) * widths.max(initial=0) > _SPARSEST * widths.sum() + 10**6:
        raise InputError(
            f"row {numbers[widths.argmax()]}, or one soon after it, has {widths.max()} cells, far "
            "more than the others. Keep one table in the file."
        )


def _regularity(text: str, separator: str) -> int:
    """How many of the first rows with digits `separator` cuts into the same number of cells."""
    try:
        rows = list(islice(_reader(text[:100_000], separator), 200))
    except csv.Error:
        return 0
    # Splitting `1;2,5` at its comma leaves a semicolon between digits.
    clean = (c for c in rows if len(c) > 1 and not re.search(r"\d[;\t|]", " ".join(c)))
    widths = Counter(len(cells) for cells in clean if re.search(r"\d", "".join(cells)))
    return max(widths.values(), default=0)
