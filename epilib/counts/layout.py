"""Finding the table among titles, totals and footers, and turning it so that time runs down."""

import re
from dataclasses import dataclass, field

from epilib.counts.cells import Cell, Column, Row, fold
from epilib.counts.dates import is_date, month_of
from epilib.counts.numbers import is_gap, is_number
from epilib.errors import InputError, shorten

_TIME = re.compile(
    r"(epi\w*|obs\w*|report\w*)?[ _]?"
    r"(dates?|data|dt|time|tempo|t|days?|dias?|weeks?|semanas?|months?|mes|years?|anos?|periodo?)"
    r"(?![a-z\d:])"
)
_TOTAL = re.compile(r"(sub ?|grand )?(tota(l|ls|is)|soma|sum)\b")
_SUMMARY = re.compile(rf"{_TOTAL.pattern}|(mean|media|average)\b")
_UNDATED = re.compile(r"ign|em branco|branco|nao informad|unknown|<\s*\d{4}")
_TABNET = re.compile(r"^periodo ?:|datasus|tabnet|\bsinan\b")
_PREAMBLE = 200  # rows within which the table must begin


@dataclass
class Table:
    """Cells by column, each with its row in the file. `totals` are those that the file states."""

    times: Column
    series: dict[str, Column]
    time_name: str = ""
    tabnet: bool = False
    totals: dict[str, Cell] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


def is_total(label: Cell) -> bool:
    return bool(_TOTAL.match(fold(label)))


def has_data(rows: list[Row]) -> bool:
    """Whether `rows` could hold a table, unlike a sheet of notes."""
    return any(sum(map(_is_time, row.cells)) > 1 for row in rows[:_PREAMBLE])


def find_table(rows: list[Row]) -> Table:
    """The one table in `rows`."""
    if not rows:
        raise InputError("the file is empty.")
    top = _header(rows)
    header, body = rows[top], rows[top + 1 :]
    around = [fold(" ".join(map(str, row.cells))) for row in rows[:top] + body[-30:]]
    across = _across(header)
    table = _wide(header, body, across, rows[:top]) if across else _long(header, body)
    # TabNet names its dimensions "Ano ..." and "Mês ...", and ends on a total.
    named_so = re.match(r"(ano|mes)[ /]", table.time_name) and any(map(is_total, around))
    table.tabnet = bool(named_so) or any(map(_TABNET.search, around))
    year = next(filter(None, (re.match(r"periodo ?: ?(\d{4})$", line) for line in around)), None)
    if year and all(month_of(cell) for _, cell in table.times):
        table.times = Column(table.times.rows, [f"{cell}/{year[1]}" for cell in table.times.cells])
    return table


def _is_time(cell: Cell) -> bool:
    return is_number(cell) or is_date(cell) or month_of(cell) is not None


def _is_year(cell: Cell) -> bool:
    return bool(re.fullmatch(r"(1[5-9]|20)\d\d", _label(cell)))


def _label(cell: Cell) -> str:
    return " ".join(cell.split()) if isinstance(cell, str) else f"{cell:.15g}"


def _header(rows: list[Row]) -> int:
    """The index of the row that names the columns."""
    for i, row in enumerate(rows[:_PREAMBLE]):
        if sum(map(_is_time, row.cells)) < 2 and not (i and _across(rows[i - 1])):
            continue
        if str(row.cells[0]).endswith(":"):  # a line of a title, as in "Years:;2020;2021"
            continue
        above = [j for j in range(i) if len(rows[j].cells) > 1]
        named = [j for j in above if any(_TIME.match(fold(cell)) for cell in rows[j].cells)]
        named = [j for j in named if not any(map(_is_time, rows[j].cells))]
        if above and _across(rows[above[-1]]):
            return above[-1]
        if _across(row) and not (named and len(rows[named[-1]].cells) >= len(row.cells)):
            return i
        if named or (above and not any(map(_is_time, rows[above[-1]].cells))):
            return (named or above)[-1]
        raise InputError(f"row {row.number} has data, but no row above it names the columns.")
    raise InputError(
        "found no table. It needs a row of names, then rows with a time or date and a count, "
        "separated by commas, semicolons or tabs."
    )


def _across(row: Row) -> list[int]:
    """The columns of `row` that are times, if it is the header of a table with time across."""
    filled = [j for j, cell in enumerate(row.cells) if cell != ""]
    if not filled or _is_time(row.cells[0]) or str(row.cells[0]).endswith(":"):
        return []
    labels = filled[1:] if not _is_time(row.cells[filled[0]]) else filled
    times = [j for j in labels if _is_time(row.cells[j])]
    rest = [fold(row.cells[j]) for j in labels if j not in times]
    if not all(_SUMMARY.match(cell) or _UNDATED.match(cell) for cell in rest):
        return []
    cells = [row.cells[j] for j in times]
    dated = all(_is_year(cell) or not is_number(cell) for cell in cells)
    named = _TIME.match(fold(row.cells[filled[0]]))
    return times if (dated or named) and len(cells) + len(rest) > 1 else []


def _long(header: Row, body: list[Row]) -> Table:
    """A table with a row for each time."""
    names = [_label(cell) for cell in header.cells]
    keys = _time_columns(names, body[:50])
    others = [j for j in range(len(names)) if j not in keys]
    body, totals, notes = _data_rows(header, body, keys[0], others)
    if any(str(row.at(keys[0])).startswith("..") for row in body):  # years above their months
        body = [row for row in body if not _is_year(row.at(keys[0]))]
    numbers, times = [row.number for row in body], [row.at(keys[0]) for row in body]
    if len(keys) > 1:
        times = ["-".join(_label(row.at(j)) for j in keys) for row in body]
    table = Table(Column(numbers, times), {}, fold(names[keys[0]]), notes=notes)
    for j in others:
        column = Column(numbers, [row.at(j) for row in body])
        filled = next(((number, cell) for number, cell in column if not is_gap(cell)), None)
        if not names[j] and (filled is None or j < keys[0]):  # empty, or row numbers
            continue
        if not names[j] and filled:
            raise InputError(f"row {filled[0]} has a value in column {j + 1}, which has no name.")
        if filled and not any(is_number(cell) for _, cell in column):
            if len(others) == 1:
                raise InputError(f"row {filled[0]}, {names[j]!r}: {filled[1]!r} is not a number.")
            notes.append(f"The column {names[j]!r} holds no numbers, and was left out.")
            continue
        _add(table, names[j], column)
        if totals:
            table.totals[names[j]] = totals.at(j)
    return table


def _time_columns(names: list[str], sample: list[Row]) -> list[int]:
    """The column of times, or the columns of year, month and perhaps day."""
    columns = range(len(names))
    dated = [j for j in columns if 2 * sum(is_date(row.at(j)) for row in sample) > len(sample)]
    if dated:
        return dated[:1]
    folded = [fold(name) for name in names]
    parts = []
    for spellings in (("year", "ano"), ("month", "mes"), ("day", "dia")):
        if not (found := [j for j in columns if folded[j] in spellings]):
            break
        parts += found[:1]
    if len(parts) > 1:
        return parts
    if parts and (
        weeks := [j for j in columns if re.match(r"(epi\w*? ?)?(week|semana)", folded[j])]
    ):
        raise InputError(
            f"the columns {names[parts[0]]!r} and {names[weeks[0]]!r} do not fix the dates, since "
            "weeks are numbered in several ways. Add a column of dates, or write 2024-W03."
        )
    timed = [j for j in columns if any(_is_time(row.at(j)) for row in sample)]
    named = [j for j in timed if _TIME.match(folded[j])]
    exact = [j for j in named if _TIME.fullmatch(folded[j])]
    return (exact or named or timed or [0])[:1]


def _data_rows(
    header: Row, body: list[Row], key: int, values: list[int]
) -> tuple[list[Row], Row | None, list[str]]:
    """The rows that have a time in column `key`, the row of totals, and notes on the rest."""
    last = next((i for i in range(len(body))[::-1] if _is_time(body[i].at(key))), -1)
    kept, totals, undated, skipped = [], [], [], []
    for i, row in enumerate(body):
        if _is_time(row.at(key)):
            if len(row.cells) > len(header.cells):
                raise InputError(
                    f"row {row.number} has more cells than the header. "
                    "Does a number contain the separator, with no quotes around it?"
                )
            kept.append(row)
            continue
        label = fold(next(cell for cell in row.cells if cell != ""))
        counted = any(is_number(row.at(j)) for j in values)
        remark = i > last and (":" in label or not counted)
        if _SUMMARY.match(label):
            totals += [row] if is_total(label) else []
        elif _UNDATED.match(label):
            undated.append(row)
        elif remark or row.cells == header.cells or not (counted or (kept and row.cells[1:])):
            skipped.append(row)
        else:
            shown = shorten(_label(row.at(key)))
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


def _wide(header: Row, body: list[Row], across: list[int], titles: list[Row]) -> Table:
    """A table with a column for each time, or with years one way and months the other."""
    labels = [header.cells[j] for j in across]
    key = next((j for j in range(across[0]) if any(row.at(j) != "" for row in body)), 0)
    starts = [row.at(key) for row in body]
    months, years = all(map(month_of, labels)), all(map(_is_year, labels))
    notes = []
    if any(_UNDATED.match(fold(cell)) for cell in header.cells):
        notes.append("A column with no known date was left out.")
    if (months and any(map(_is_year, starts))) or (years and any(map(month_of, starts))):
        body, _, more = _data_rows(header, body, key, across)
        cells = [(row, j) for row in body for j in across]
        numbers = [row.number for row, _ in cells]
        times = [f"{_label(row.at(key))}/{_label(header.cells[j])}" for row, j in cells]
        measure = (re.match(r"(.+?) (?:por|segundo) ", _label(row.cells[0])) for row in titles)
        name = next((found[1] for found in measure if found), "cases")
        series = {name: Column(numbers, [row.at(j) for row, j in cells])}
        return Table(Column(numbers, times), series, fold(header.cells[key]), notes=notes + more)

    if any(str(label).startswith("..") for label in labels):
        across = [j for j in across if not _is_year(header.cells[j])]
    table = Table(_along(header, across), {}, notes=notes)
    if _TIME.match(corner := fold(header.cells[key])):
        table.time_name = corner
    for row in body:
        if any(is_number(row.at(j)) or row.at(j) == "-" for j in across):
            if len(row.cells) > len(header.cells):
                raise InputError(f"row {row.number} has more cells than the header.")
            name = _label(row.at(key)) or f"row {row.number}"
            _add(table, name, _along(row, across))
    return table


def _along(row: Row, columns: list[int]) -> Column:
    return Column([row.number] * len(columns), [row.at(j) for j in columns])


def _add(table: Table, name: str, column: Column) -> None:
    if name in table.series:
        raise InputError(f"two series are named {name!r}. Give each a name of its own.")
    table.series[name] = column
