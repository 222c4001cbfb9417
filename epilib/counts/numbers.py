"""Numbers as people write them: with decimal points or commas, and thousands separators."""

from collections.abc import Iterable

from epilib.counts.cells import Cell, Column
from epilib.errors import InputError
from epilib.numerals import is_number, number

DASHES = {"-", "–", "—", "−"}
MISSING = {"", ".", "..", "...", "…", "?", "na", "n/a", "#n/a", "#n/d", "n/d", "nd", "nan"}
MISSING |= {"null", "none", "missing", "s/d", "s/i", "n.a.", "<na>", "\\n"}


def is_gap(cell: Cell) -> bool:
    return isinstance(cell, str) and (cell.casefold() in MISSING or cell in DASHES)


def decimal_mark(columns: Iterable[Column], separator: str) -> str:
    """The decimal mark that the cells of a table show, if they leave no doubt."""
    proofs: dict[str, tuple[int, str]] = {}
    doubt, suspect = None, False
    for column in columns:
        whole, either = False, {}
        for row, cell in column:
            if isinstance(cell, float) or not ("." in cell or "," in cell):
                whole = whole or (cell not in ("0", 0) and is_number(cell))
                continue
            point, comma = number(cell, "."), number(cell, ",")
            if (point is None) != (comma is None):
                proofs.setdefault("." if comma is None else ",", (row, cell))
            elif point != comma:
                either[cell.endswith("0")] = doubt = (row, cell)
        suspect = suspect or (whole and bool(either))
        # Beside 987, no program writes the decimal 1.53 as 1.530.
        if whole and True in either and not proofs:
            proofs["," if "." in either[True][1] else "."] = either[True]
    if len(proofs) == 2:
        (a, first), (b, second) = sorted(proofs.values())
        raise InputError(
            f"row {a} has {first!r} but row {b} has {second!r}. "
            "Use one decimal mark throughout, the point or the comma."
        )
    if proofs or doubt is None:
        return next(iter(proofs), ".")
    row, cell = doubt
    if separator == "," and "." in cell and not suspect:  # plain CSV, as programs write it
        return "."
    raise InputError(
        f"row {row}: {cell!r} is {number(cell, '.'):g} with a decimal point, but "
        f"{number(cell, ','):g} with a decimal comma. Say which with decimal='.' or decimal=','."
    )
