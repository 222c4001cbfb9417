"""What users are told when their input is bad, or a result is in doubt."""

import difflib
import inspect
import math
import warnings
from collections.abc import Iterable
from contextlib import AbstractContextManager
from typing import Any


class InputError(ValueError):
    """Bad input. The message names the place, the cause and the likely fix."""


class ResultWarning(UserWarning):
    """A result was returned, but it may be wrong or incomplete."""


class Doubt(str):
    """A note which says that a result may be wrong or incomplete. Other notes are plain text."""


def tell(notes: Iterable[str]) -> list[str]:
    """The distinct `notes`, for a result to keep. Each `Doubt` is also issued as a warning."""
    kept = list(dict.fromkeys(notes))
    level, frame = 1, inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").startswith("epilib."):
        level, frame = level + 1, frame.f_back  # the warning points at the caller's own line
    for note in kept:
        if isinstance(note, Doubt):
            warnings.warn(str(note), ResultWarning, stacklevel=level)
    return kept


def quietly() -> AbstractContextManager[None]:
    """A block in which doubts are not issued, as its results are only a means to another."""
    return warnings.catch_warnings(action="ignore", category=ResultWarning)


def unknown(kind: str, name: object, known: Iterable[object]) -> str:
    """A message for a name that is not among `known`, with the nearest one that is."""
    names = [str(each) for each in known]
    folded = {each.casefold(): each for each in names}
    nearest = difflib.get_close_matches(str(name).casefold()[:100], folded, n=1, cutoff=0.5)
    message = f"unknown {kind} {shorten(str(name))!r}."
    if nearest:
        message += f" Did you mean {folded[nearest[0]]!r}?"
    if names:
        message += f" Known: {shorten(', '.join(names), 300)}."
    return message


def shorten(text: str, width: int = 100) -> str:
    """Cut `text` to a length that fits in a message."""
    return text if len(text) <= width else text[: width - 3] + "..."


def finite(value: Any, what: str) -> float:
    """`value` as a float, or an error that says `what` had to be a number."""
    try:
        number = math.nan if isinstance(value, bool | str | bytes) else float(value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not math.isfinite(number):
        raise InputError(f"{what} must be a finite number, not {shorten(repr(value))}.")
    return number
