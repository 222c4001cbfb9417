"""Which column holds the times. A column of plain numbers must earn that place."""

import re
from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from epilib.counts import headings
from epilib.counts.cells import Cell, Grid, each_distinct, label, unpadded
from epilib.counts.dates import kind_of
from epilib.counts.numbers import is_gap
from epilib.counts.options import Options
from epilib.counts.weeks import code_of, week_of
from epilib.errors import Doubt, InputError, shorten
from epilib.numerals import number

_COMPACT_DATE = re.compile(r"(19|20)\d\d[01]\d[0-3]\d")
_ROUNDING = 0.02  # of a step, as when twelfths of a year are printed to three places
_EVEN = 0.6  # share of equal steps in a clock, which may lack some rows
_OUT_OF_ORDER = 0.2  # share of steps that go back; counts go up and down about equally often


class TimeColumns(NamedTuple):
    """One column of times, or those of a year and its parts."""

    keys: list[int]
    rivals: list[int]
    #: The part of the calendar that each column holds, or "".
    units: list[str]
    #: Why the column may not be the time, where nothing but its order says that it is.
    doubts: tuple[Doubt, ...] = ()


def time_columns(names: list[str], body: Grid, options: Options) -> TimeColumns:
    """The columns of times among `names`, and the others that could have been."""
    wide = (body[:5000].cells != "").sum(axis=1) > 1  # unlike the lines of a footer
    sample = (body[:5000][wide] if len(body) <= 5000 and wide.any() else body).sample().cells
    filled = [[cell for cell in column if not is_gap(cell)] for column in sample.T[: len(names)]]
    kinds = [_usual_kind(cells) for cells in filled]
    units = _units(_without_families(names), filled, kinds)
    if options.time:
        keys = [headings.find("time", name, names) for name in options.time]
        if len(keys) == 1 and not kinds[keys[0]]:
            shown = (
                f"{filled[keys[0]][0]!r} is no time or date" if filled[keys[0]] else "it is empty"
            )
            raise InputError(f"time: the column {names[keys[0]]!r} has no times: {shorten(shown)}.")
        if len(keys) == 1 and keys[0] in (parts := _parts(names, filled, units, keys[0], None))[1:]:
            keys = parts
        return TimeColumns(keys, [], units)

    forms = ["date" if _compact_dates(names[j], filled[j]) else k for j, k in enumerate(kinds)]
    dated = [j for kind in ("date", "period") for j in range(len(names)) if forms[j] == kind]
    if options.count and len(dated) > 1:
        raise InputError(
            f"several columns have dates: {shorten(', '.join(names[j] for j in dated), 300)}. "
            f"Choose the one to count by, as in time={names[dated[0]]!r}."
        )
    dated = [j for j in dated if 2 * len(filled[j]) > len(sample) or options.count]
    dated.sort(key=lambda j: not headings.opens_week(names[j]))
    numbered = _numbered(_without_families(names), filled, kinds, units, options.weeks)
    # One date in every row is that of the download.
    varying = [j for j in dated if len(set(filled[j])) > 1] or ([] if numbered else dated)
    if len(sample) == 1 or (numbered and len(set(filled[numbered[0][-1]])) == 1):
        varying = varying or dated
    if varying:
        weekly = [keys for keys in numbered if units[keys[-1]] == "week"]
        weekly += [[j] for j in varying if units[j] == "week" and kinds[j] == "period"]
        if options.weeks and weekly and not options.count:
            times, weeks = sample[:, varying[0]], map(tuple, sample[:, weekly[0]])
            if len(set(times)) == len(set(weeks)):  # both are weekly, and weeks were asked for
                return TimeColumns(weekly[0], [], units)
        return TimeColumns(varying[:1], varying[1:], units)
    if numbered:
        _refuse_short_years(names, filled, units, numbered)
        rivals = [keys[0] for keys in numbered[1:] if keys[0] not in numbered[0]]
        return TimeColumns(numbered[0], rivals, units)
    key, doubts = _unnamed(names, filled, kinds, body)
    return TimeColumns([key], [], units, doubts)


def time_cells(body: Grid, found: TimeColumns) -> np.ndarray:
    """The time of each row, as one cell."""
    if len(found.keys) == 1:
        return body.cells[:, found.keys[0]]
    parts = [each_distinct(unpadded, body.cells[:, j], object) for j in found.keys]
    mark = {"week": " week ", "quarter": "-Q"}.get(found.units[found.keys[1]], "-")
    parts[1] = each_distinct(lambda c: f"{mark if c.isdigit() else '-'}{c}", parts[1], object)
    joined = parts[0] + parts[1] + ("-" + parts[2] if len(parts) > 2 else "")
    return np.where(parts[0] == "", "", joined)


def is_year(cell: object) -> bool:
    text = unpadded(cell)
    return len(text) == 4 and text.isascii() and text.isdigit() and 1500 <= int(text) < 2100


def _compact_dates(name: str, cells: list) -> bool:
    """Whether a column has dates such as 20240311."""
    compact = (_COMPACT_DATE.fullmatch(unpadded(cell)) for cell in cells)
    return headings.names_date(name) and bool(cells) and all(compact)


def _without_families(names: list[str]) -> list[str]:
    """`names` without those like `time 1` and `time 2`: each has the counts of one time."""
    stems = [re.sub(r"\d+", "0", name) for name in names]
    sizes = Counter(stems)
    pairs = zip(names, stems, strict=True)
    return ["" if "0" in stem and sizes[stem] > 1 else name for name, stem in pairs]


def _usual_kind(cells: list) -> str:
    kind, times = Counter(map(kind_of, cells)).most_common(1)[0] if cells else ("", 0)
    if not kind:  # a short table may have more totals and remarks than rows
        plain = [c for c in cells if not (headings.is_summary(c) or headings.is_undated(c))]
        return _usual_kind(plain) if len(plain) < len(cells) else ""
    return kind if 2 * times >= len(cells) or kind != "number" else ""


def _units(names: list[str], filled: list[list], kinds: list[str]) -> list[str]:
    units: list[str] = []
    for name, cells, kind in zip(names, filled, kinds, strict=True):
        unit = headings.unit_of(name) if kind not in ("", "date") else ""
        if kind == "part" and week_of(cells[len(cells) // 2]):
            unit = "week"
        # SE and SEM are also standard errors, and Sergipe.
        elif unit and {"se", "sem"} & set(headings.words(name)) and not all(units):
            unit = unit if code_of(cells[len(cells) // 2]) else ""
        units.append(unit)
    return units


def _parts(
    names: list[str], filled: list[list], units: list[str], key: int | None, weeks: str | None
) -> list[int]:
    """The columns of a year and its parts, with `key` or the calendar `weeks` if several do."""

    def column(unit: str, calendar: str | None = None) -> list[int]:
        found = [j for j in range(len(names)) if units[j] == unit]
        found = [j for j in found if not any(map(code_of, filled[j][:3])) or unit == "year"]
        found.sort(key=lambda j: (j != key, headings.calendar_of(names[j]) != calendar))
        return found[:1]

    months, week = column("month"), column("week", weeks)
    week = [j for j in week if not (week_of(filled[j][0]) or [None])[0]]
    choices = [months + column("day") if months and column("day") else [], week, months]
    choices = [keys for keys in [*choices, column("quarter")] if keys and key in (None, keys[-1])]
    if not choices:
        return []
    year = column("year", headings.calendar_of(names[choices[0][0]]))
    return year + choices[0] if year and _usually_years(filled[year[0]], choices[0], units) else []


def _usually_years(cells: list, parts: list[int], units: list[str]) -> bool:
    return any(map(is_year, cells)) or units[parts[0]] == "month"


def _numbered(
    names: list[str], filled: list[list], kinds: list[str], units: list[str], weeks: str | None
) -> list[list[int]]:
    """The columns whose heading or labels make them times, the likeliest first."""
    timed = [j for j in range(len(names)) if kinds[j] in ("number", "part")]
    coded = [j for j in timed if units[j] in ("week", "month") and code_of(filled[j][0])]
    coded.sort(key=lambda j: headings.calendar_of(names[j]) != weeks)
    named = [j for j in timed if headings.names_time(names[j]) or units[j]]
    named = [j for j in named if not headings.names_counts(names[j])]
    alone = [j for j in named if headings.names_time(names[j], alone=True) or units[j]]
    # "data" is also English, and "days in bed" only begins as a time does.
    data = [j for j in alone if j and names[j].lower() == "data" and len(label(filled[j][0])) < 5]
    alone = [j for j in alone if j not in data]
    named = [j for j in named if j in alone or _in_order(filled[j])]
    ranked = [*coded, *alone, *(j for j in timed if kinds[j] == "part"), *named]
    # Rows differ in their time, so a column that never changes comes last.
    ranked = sorted(dict.fromkeys(ranked), key=lambda j: len(set(filled[j])) == 1)
    parts = _parts(names, filled, units, None, weeks)
    return [parts] * bool(parts) + [[j] for j in ranked]


def _refuse_short_years(
    names: list[str], filled: list[list], units: list[str], numbered: list[list[int]]
) -> None:
    if len(numbered[0]) == 1 and {"year", "week"} <= set(units):
        year, week = units.index("year"), units.index("week")
        if numbered[0][0] in (year, week) and not code_of(filled[week][0]):
            best = max((keys[0] for keys in numbered[::-1]), key=lambda j: len(set(filled[j])))
            if not (week_of(filled[week][0]) or [None])[0]:
                raise InputError(
                    f"{names[year]!r} does not give its years in full, so with {names[week]!r} "
                    f"it makes no dates. Choose one column of times, as in time={names[best]!r}."
                )


def _unnamed(
    names: list[str], filled: list[list], kinds: list[str], body: Grid
) -> tuple[int, tuple[Doubt, ...]]:
    """The first column, whose heading says nothing, if its numbers advance as a clock does."""
    for name, cells, kind in zip(names, filled, kinds, strict=True):
        if cells and not kind and (headings.unit_of(name) or headings.names_time(name, True)):
            row = next(r for r in body if r.at(names.index(name)) == cells[0])
            raise InputError(
                f"row {row.number}: {shorten(label(cells[0]))!r}, under {name!r}, is neither a "
                "time nor a date. Write numbers, dates such as 2024-03-11, or weeks such as "
                "2024-W11; or name another column with time=."
            )
    changing = [j for j, cells in enumerate(filled) if kinds[j] or len(set(cells)) > 1]
    first = changing[0] if changing else 0
    hinted = headings.hints_time(names[first])
    # An evenly spaced n is the step of a map, not a number of cases.
    counts = headings.names_counts(names[first]) and not hinted and names[first] != "n"
    if kinds[first] == "number" and not counts:
        steps = _steps(body.cells[:1000, first])
        if not len(steps) or _regular(steps):
            return first, ()
        start = number(filled[first][0], ".")
        like_samples = (start is not None and start <= 1) or all(map(is_year, filled[first]))
        if (steps > 0).all() and (hinted or like_samples):
            doubt = Doubt(
                f"{names[first]!r} was taken for the time, only because it comes first and rises. "
                f"If it is the time, say time={names[first]!r}; if it is a count, add the times."
            )
            return first, (doubt,)
    numeric = [name for name, kind in zip(names, kinds, strict=True) if kind]
    raise InputError(
        f"found no column of times among {shorten(', '.join(map(repr, names)), 300)}: none has "
        "dates, a heading such as 'day', or evenly spaced numbers. "
        + (f"If one is the time, name it, as in time={numeric[0]!r}." if numeric else "Add one.")
    )


def _steps(cells: Iterable[Cell]) -> np.ndarray:
    values = [number(cell, "," if "," in str(cell) else ".") for cell in cells]
    return np.diff([value for value in values if value is not None])


def _in_order(cells: list) -> bool:
    """Whether the numbers nearly always move one way, as they do if each place starts again."""
    steps = _steps(cells)
    return bool(min((steps < 0).sum(), (steps > 0).sum()) <= _OUT_OF_ORDER * len(steps))


def _regular(steps: np.ndarray) -> bool:
    """Whether most steps are alike, within the rounding of printed times."""
    moving = steps[steps != 0]
    if not len(moving):
        return False
    return bool(np.isclose(moving, np.median(moving), rtol=_ROUNDING).mean() > _EVEN)
