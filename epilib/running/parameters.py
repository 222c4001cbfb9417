"""A notebook's parameters, and checking a user's value against one.

A line of the parameters cell reads `name = literal  # meaning`. The literal gives the type. The
meaning may end with a range such as `in [0, 1]`, or with `one of a, b, c`.
"""

import ast
import math
import re
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from epilib.errors import InputError, shorten, unknown
from epilib.numerals import typed_number
from epilib.running.values import parse

_BOUND = r"\s*([+-]?(?:inf|\d*\.?\d+(?:e[+-]?\d+)?))\s*"
_RANGE = re.compile(rf"\bin (([\[(]){_BOUND},{_BOUND}([\])]))\.?$")
_CHOICES = re.compile(r"\bone of ([\w-]+(?:, [\w-]+)+)\.?$")
_FIRST_PAIR = re.compile(r"[^{:=]+=")
_BETWEEN_PAIRS = re.compile(r"[,;](?=[^,;=]+=)")  # so that a value may be "Korea, South"
_TRUTH = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}


@dataclass(frozen=True)
class Parameter:
    """One line of a parameters cell. The default is None where it is not a literal."""

    name: str
    default: Any
    meaning: str

    def convert(self, typed: Any) -> Any:
        """What a user typed, checked and in the type of the default."""
        try:
            return self._like(self.default, typed)
        except InputError as error:
            meaning = f" ({self.meaning})" if self.meaning else ""
            raise InputError(f"parameter {self.name}{meaning}: {error}") from None

    def _like(self, default: Any, typed: Any) -> Any:
        if isinstance(default, bool):
            return _truth(typed)
        if isinstance(default, int | float):
            return self._number(default, typed)
        if isinstance(default, str):
            return self._text(typed)
        if isinstance(default, list | tuple):
            # One fraction among the defaults shows that the list is not of whole numbers.
            first = next(iter(default), None)
            example = next((each for each in default if isinstance(each, float)), first)
            alike = len({isinstance(each, str) for each in default}) == 1
            items = [self._like(example if alike else None, each) for each in _items(typed)]
            return type(default)(items)
        if isinstance(default, dict):
            return _guess(_table(typed))
        is_nested = isinstance(typed, str) and typed.startswith(("[", "{"))
        return _guess(parse(typed) if is_nested else typed)

    def _number(self, default: float, typed: Any) -> float:
        value = typed_number(typed)
        if found := _RANGE.search(self.meaning):
            interval, opening, low, high, closing = found.groups()
            above = value >= float(low) if opening == "[" else value > float(low)
            below = value <= float(high) if closing == "]" else value < float(high)
            if not (above and below):
                raise InputError(f"{value:.12g} is outside the range {interval}.")
        elif value < 0 <= default:
            raise InputError(f"it cannot be negative, but is {value:g}.")
        if isinstance(default, float):
            return float(value) + 0.0  # the sum turns -0.0 into 0.0
        if value != math.floor(value):
            raise InputError(f"{value:.12g} is not a whole number.")
        return int(value)

    def _text(self, typed: Any) -> str:
        words = typed if isinstance(typed, list) else [typed]
        if not all(isinstance(word, str) and "\0" not in word for word in words):
            raise InputError(f"expected text, not {shorten(repr(typed))}.")
        text = ",".join(words)
        if text == self.default or not (found := _CHOICES.search(self.meaning)):
            return text
        choices = {choice.casefold(): choice for choice in found[1].split(", ")}
        if text.casefold() not in choices:
            raise InputError(unknown("choice", text, choices.values()))
        return choices[text.casefold()]


def read_parameters(source: str) -> dict[str, Parameter]:
    """The parameters that the source of a cell assigns."""
    lines = ["" if line.startswith(("%", "!")) else line for line in source.split("\n")]
    parameters = {}
    for statement in ast.parse("\n".join(lines)).body:
        if not isinstance(statement, ast.Assign | ast.AnnAssign) or statement.value is None:
            continue
        default = None
        with suppress(ValueError, TypeError):
            default = ast.literal_eval(statement.value)
        if isinstance(statement, ast.AnnAssign):
            targets: list[ast.expr] = [statement.target]
            if isinstance(default, int) and ast.unparse(statement.annotation).startswith("float"):
                default = float(default)
        else:
            targets = statement.targets
        # Offsets count bytes. What follows the statement can hold no text but a comment.
        rest = lines[(statement.end_lineno or 1) - 1].encode()[statement.end_col_offset :]
        meaning = rest.decode().partition("#")[2].strip()
        for target in targets:
            if isinstance(target, ast.Name):
                parameters[target.id] = Parameter(target.id, default, meaning)
    return parameters


def _truth(typed: Any) -> bool:
    if str(typed).casefold() not in _TRUTH:
        raise InputError(f"expected true or false, not {shorten(repr(typed))}.")
    return _TRUTH[typed.casefold()]


def _items(typed: Any) -> list[Any]:
    """A list, from `[1, 2]`, `(1, 2)`, `1,2`, or `0,5; 1,5` with decimal commas."""
    if isinstance(typed, str):
        text = typed.strip()
        inner = text[1:-1] if text[:1] + text[-1:] in ("[]", "()") else text
        if ";" in inner:
            return [each.strip() for each in inner.split(";") if each.strip()]
        typed = parse(f"[{inner}]")
    if not isinstance(typed, list):
        raise InputError(f"expected a list such as [1, 2], not {shorten(repr(typed))}.")
    return typed


def _table(typed: Any) -> dict[str, Any]:
    """A table, from `{a: 1, b: [2, 3]}` or `a=1,b=[2, 3]`."""
    if isinstance(typed, str) and _FIRST_PAIR.match(typed):
        pairs = (each.partition("=")[::2] for each in _BETWEEN_PAIRS.split(typed))
        texts = {name.strip(): value.strip() for name, value in pairs}
        typed = {name: _items(text) if text[:1] == "[" else text for name, text in texts.items()}
    table = parse(typed) if isinstance(typed, str) else typed
    if not isinstance(table, dict) or "" in table.values():
        raise InputError(
            "expected a table such as a=1,b=0.5 or '{a: 1, b: 0.5}', with a space after each "
            f"colon, not {shorten(repr(typed))}."
        )
    return table


def _guess(typed: Any) -> Any:
    """A value whose type no default gives: a number, true, false or null if it reads as one."""
    if isinstance(typed, dict):
        return {name: _guess(each) for name, each in typed.items()}
    if isinstance(typed, list):
        return [_guess(each) for each in typed]
    with suppress(InputError):
        return typed_number(typed)
    return {"true": True, "false": False, "null": None, "none": None}.get(typed.casefold(), typed)
