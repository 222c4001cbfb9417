"""Dates as people write them, in English and in Portuguese."""

import datetime as dt
import re
from collections.abc import Sequence
from functools import lru_cache
from itertools import pairwise, takewhile

from epilib.counts.cells import Cell, fold
from epilib.errors import InputError, shorten

ORDERS = ("day-first", "month-first")
_NAMES = (
    "january february march april may june july august september october november december",
    "janeiro fevereiro marco abril maio junho julho agosto setembro outubro novembro dezembro",
)
_MONTHS = {
    spelling: month
    for names in _NAMES
    for month, name in enumerate(names.split(), 1)
    for spelling in (name, name[:3])
} | {"sept": 9}
_WEEKDAY = r"(?:mon|tue|wed|thu|fri|sat|sun|seg|ter|qua|qui|sex|sab|dom)[a-z-]*\.?,? "
_CLOCK = re.compile(
    r"(?:,? |t)(\d\d?):(\d\d)(?::(\d\d(?:\.\d+)?))? ?([ap]m)? ?(?:z|utc|[+-]\d\d:?\d\d)?$", re.I
)
_ISO = re.compile(r"\d{4}-(\d\d-\d\d|W\d\d(-\d)?)([T ][\d:.]+Z?)?")
_SHORT_YEAR = re.compile(r"[^\W\d]+\.?[ /-]\d\d")


def month_of(cell: Cell) -> int | None:
    """The number of the month that `cell` names."""
    return _MONTHS.get(fold(cell).strip("."))


def is_date(cell: Cell) -> bool:
    return any(_parse(cell, order) for order in ORDERS)


def read_dates(
    cells: Sequence[Cell], places: Sequence[int], order: str | None
) -> tuple[list[dt.datetime], bool]:
    """The dates in `cells`, and whether they are whole months. `places` are their rows."""
    orders = [order] if order else list(ORDERS)
    if all(isinstance(cell, str) and _ISO.fullmatch(cell) for cell in cells):
        orders = orders[:1]
    readings = [list(takewhile(bool, (_parse(cell, each) for cell in cells))) for each in orders]
    valid = [reading for reading in readings if len(reading) == len(cells)]
    if not valid:
        i = max(map(len, readings))
        like = f"a {order} date" if order else "a date like the others"
        raise InputError(f"row {places[i]}: {shorten(str(cells[i]))!r} is not {like}.")
    for cell, place, *found in zip(cells, places, *valid, strict=True):
        if found[0] != found[-1]:
            first, second = (f"{date.day} {date:%B %Y}" for date, _ in found)
            raise InputError(
                f"row {place}: {cell!r} is {first} if the day comes first, but {second} if the "
                "month does. Say which with dates='day-first' or dates='month-first'."
            )
    dates, monthly = zip(*filter(None, valid[0]), strict=True)
    if any(monthly) and not all(monthly):
        i = monthly.index(not monthly[0])
        raise InputError(f"row {places[i]}: {cells[i]!r} mixes whole months with days.")
    short = _SHORT_YEAR.fullmatch(str(cells[0]))
    if short and any((b - a).days > 200 for a, b in pairwise(sorted(dates))):
        raise InputError(
            f"row {places[0]}: the number in {cells[0]!r} could be a day or a year. "
            "Write the dates with their year in full."
        )
    return list(dates), monthly[0]


def _parse(cell: Cell, order: str) -> tuple[dt.datetime, bool] | None:
    """A date, and whether it stands for a whole month. A time zone is left out."""
    if not isinstance(cell, str) or len(cell) > 60:
        return None
    try:
        if _ISO.fullmatch(cell):
            return dt.datetime.fromisoformat(cell.removesuffix("Z")), False
        clock = _CLOCK.search(cell)
        date, monthly = _day(cell[: clock.start()] if clock else cell, order)
        return (date + _time_of_day(*clock.groups()) if clock else date), monthly
    except ValueError:
        return None


@lru_cache(maxsize=4096)
def _time_of_day(hour: str, minute: str, second: str | None, half: str | None) -> dt.timedelta:
    hours = int(hour) % 12 + 12 * (half.lower() == "pm") if half else int(hour)
    return dt.timedelta(hours=hours, minutes=int(minute), seconds=float(second or 0))


@lru_cache(maxsize=4096)
def _day(text: str, order: str) -> tuple[dt.datetime, bool]:
    year, month, day = _fields(re.sub(f"^{_WEEKDAY}", "", fold(text)), order)
    if len(year) not in (2, 4) or len(month) > 2 or len(day) > 2:
        raise ValueError
    century = 0 if len(year) == 4 else 2000 if int(year) < 69 else 1900
    return dt.datetime(century + int(year), int(month), int(day or 1)), not day


def _fields(text: str, order: str) -> tuple[str, str, str]:
    """Year, month and day; the day is empty for a whole month."""
    words = re.split(
        r"[ ,./-]+", re.sub(r"(?<=\d)(st|nd|rd|th|o|°)\b| de(?= )", "", text).strip(". ")
    )
    named = [str(_MONTHS[word]) for word in words if word in _MONTHS]
    digits = [word for word in words if word.isdigit()]
    if len(named) + len(digits) != len(words) or len(named) > 1:
        raise ValueError
    year_first = bool(digits) and len(digits[0]) == 4
    if named and len(digits) == 1 and (year_first or words[0] in _MONTHS):
        return digits[0], named[0], ""
    if named:
        year, day = digits if year_first else digits[::-1]
        return year, named[0], day
    if re.fullmatch(r"\d{4}[/-]\d\d?|\d\d?[/-]\d{4}", text):
        year, month = digits if year_first else digits[::-1]
        return year, month, ""
    a, b, c = digits
    if year_first:
        return a, b, c
    return (c, b, a) if order == "day-first" else (c, a, b)
