"""Numbers as people type them: with a decimal point or comma, and separators between thousands.

This is the one place where text becomes a number. `number` is for text whose decimal mark is
known, and `typed_number` for text that must show its own.
"""

import math
import re
from collections.abc import Iterable
from typing import Any

from epilib.errors import InputError, shorten

_SPACES = " '’\u00a0\u202f\u2009"  # between thousands
_PLAIN = {
    decimal: str.maketrans(f"−{decimal}", "-.", group + _SPACES) for decimal, group in (".,", ",.")
}
_PATTERNS = {
    decimal: re.compile(
        rf"[+\-−]?(?:(?:[1-9]\d{{0,2}}(?:[{group}{_SPACES}]\d{{3}})+|\d+)"
        rf"(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][+\-−]?\d+)?",
        re.ASCII,
    )
    for decimal, group in (".,", ",.")
}
_WHOLE = re.compile(r"[+\-−]?\d+", re.ASCII)
_LIST = re.compile(r"[^.]*,[^.]*,[^.]*")  # 1,200,300 may as well be three numbers


def number(text: str | float, decimal: str) -> float | None:
    """The finite value of `text` with this decimal mark, or None if it is then no number."""
    if isinstance(text, float):
        return text
    digits = text.replace(".", "", 1) if decimal == "." else text
    if not (digits.isascii() and digits.isdigit()):
        if not _PATTERNS[decimal].fullmatch(text):
            return None
        text = text.translate(_PLAIN[decimal])
    value = float(text)
    return value if math.isfinite(value) else None


def is_number(text: str | float) -> bool:
    """Whether `text` is a number with one decimal mark or the other."""
    return number(text, ".") is not None or number(text, ",") is not None


def marks_shown(texts: Iterable[str | float]) -> dict[str, str]:
    """Each decimal mark that some text proves, by being no number with the other, and that text."""
    proofs: dict[str, str] = {}
    for text in texts:
        if isinstance(text, str) and ("." in text or "," in text):
            marks = [mark for mark in ".," if number(text, mark) is not None]
            if len(marks) == 1:
                proofs.setdefault(marks[0], text)
    return proofs


def typed_number(typed: Any, decimal_comma: bool = False) -> int | float:
    """The number in text such as `12`, `1e-3`, `0,5` or `1/7`.

    A point is a decimal point. `1,000` has two readings and is refused, unless the numbers beside
    it have shown that they are written with a `decimal_comma`.
    """
    text = typed.strip() if isinstance(typed, str) else ""
    top, slash, bottom = text.partition("/")
    value = _one_reading(top.strip(), decimal_comma)
    if slash:
        value /= _one_reading(bottom.strip(), decimal_comma) or math.nan
    if not math.isfinite(value):
        raise InputError(f"{shorten(repr(typed))} is not a number, such as 0.5 or 1e-3.")
    return int(text.translate(_PLAIN["."])) if _WHOLE.fullmatch(text) else value


def _one_reading(text: str, decimal_comma: bool) -> float:
    if len(text) > 400 or _LIST.fullmatch(text):
        return math.nan
    point, comma = number(text, "."), number(text, ",")
    if point is None or (decimal_comma and comma is not None):
        return math.nan if comma is None else comma
    if "," in text and comma is not None:
        whole, decimal = text.replace(",", ""), text.replace(",", ".")
        raise InputError(f"{text} could mean {whole} or {decimal}. Write the one that you mean.")
    return point
