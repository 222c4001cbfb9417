"""Choosing rows by their labels, and naming the columns that tell rows apart."""

import re
import unicodedata
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from epilib.counts.cells import Grid, fold, label
from epilib.counts.dates import kind_of
from epilib.counts.headings import find, names_code, names_counts
from epilib.counts.numbers import is_gap
from epilib.counts.table import Table
from epilib.errors import InputError, shorten, unknown
from epilib.numerals import number

_ENOUGH = 5000  # rows that share times, to learn what tells them apart


def select_rows(body: Grid, names: list[str], where: Mapping[Any, list]) -> Grid:
    """The rows that have, in each column of `where`, one of its values."""
    for earlier, (name, values) in enumerate(where.items()):
        j = find("where", name, names)
        scope = f"{names[j]!r} (in the rows kept so far)" if earlier else repr(names[j])
        body = body[matching(body.cells[:, j], values, "where", f"value of {scope}:")]
    return body


def matching(cells: np.ndarray, values: list, option: str, kind: str) -> np.ndarray:
    """Which of `cells` are among `values`. `355030 SAO PAULO` also answers to either part.

    So does a name without the dots by which TabNet indents it.
    """
    codes, distinct = pd.factorize(cells)
    folded, chosen = [fold(cell) for cell in distinct], set()
    for value in values:
        wanted = fold("" if value is None else value)
        amount = number(wanted, ".")
        found = (
            [i for i, cell in enumerate(distinct) if _caseless(cell) == _caseless(value)]
            or [i for i, cell in enumerate(folded) if cell == wanted]
            or [i for i, c in enumerate(folded) if amount is not None and number(c, ".") == amount]
        )
        if not found:
            parts = (re.fullmatch(r"(?:\.* ?(\d+) |\.+ ?)(.+)", cell) for cell in folded)
            found = [i for i, each in enumerate(parts) if each and wanted in each.groups()]
            if len(found) > 1:
                both = shorten(", ".join(map(repr, distinct[found])), 300)
                raise InputError(f"{option}: {value!r} could be any of {both}. Give it in full.")
        if not found:
            known = filter(None, map(label, distinct))
            raise InputError(f"{option}: {unknown(kind, value, known)}")
        chosen.update(found)
    return np.isin(codes, list(chosen))


def _caseless(cell: Any) -> str:
    """A label with its accents, by which alone some places differ."""
    return unicodedata.normalize("NFKC", label(cell)).casefold()


def distinguishing(table: Table, index: pd.Index) -> dict[str, str]:
    """A few columns that tell apart the rows which share a time, each with one of its values."""
    shared = np.flatnonzero(index.duplicated(keep=False))
    shared = shared[np.argsort(index[shared], kind="stable")][-_ENOUGH:]
    columns, most = {}, index[shared].value_counts().max()
    for heading in table.headings:
        cells = table.beside(heading, shared)
        distinct = set(cells)
        # Unlike counts, the codes of places are the same at every time.
        recurring = 2 * len(distinct) <= len(cells) and len(distinct) == most
        coded = names_code(heading) or (recurring and not names_counts(heading))
        if coded or any(not (is_gap(cell) or kind_of(cell)) for cell in distinct):
            columns[heading] = cells
    groups, chosen = pd.factorize(index[shared])[0], {}

    def split(heading: str) -> np.ndarray:
        return pd.factorize(groups * len(shared) + pd.factorize(columns[heading])[0])[0]

    def merit(heading: str) -> tuple:
        """Names before codes, then no blanks, the finest division, and the longest labels."""
        texts = [label(cell) for cell in set(columns[heading])]
        named = not all(kind_of(text) or is_gap(text) for text in texts)
        return named, all(texts), split(heading).max(), np.mean([len(text) for text in texts])

    while useful := [heading for heading in columns if split(heading).max() > groups.max()]:
        best = max(useful, key=merit)
        groups, chosen[best] = split(best), label(columns[best][0])
    return chosen


def refuse_repeats(table: Table, index: pd.Index) -> None:
    """Refuse rows that share a time, and say how to keep some, add them up or count them."""
    if not index.has_duplicates:
        return
    later = int(index.duplicated().argmax())
    first, second = table.rows[(index == index[later]).argmax()], table.rows[later]
    time = label(table.times[later])
    if first == second or table.series_rows is not None:
        raise InputError(f"row {first} has the time {time!r} twice. Remove one, or pass add=True.")
    message = f"rows {first} and {second} have the same time, {time!r}. "
    apart = dict(list(distinguishing(table, index).items())[:3])
    listed = table.all_times is not None and not any(map(names_counts, table.names))
    listed = listed and isinstance(index, pd.DatetimeIndex)
    count = "If the file has a row for each case, count them with count='day'."
    labels = [table.beside(heading, slice(None)) for heading in apart]
    if listed and pd.MultiIndex.from_arrays([index, *labels]).has_duplicates:
        message += f"{count} If the rows hold counts, add them up with add=True."
        message += f" To keep only some, pass where={apart} or the like." * bool(apart)
    elif apart:
        message += (
            f"They differ in {' and '.join(map(repr, apart))}. Keep some with where={apart}, "
            "or add them up with add=True." + f" {count}" * listed
        )
    else:
        message += "No column of labels tells them apart. If both count, add them with add=True."
    if table.rivals:
        message += (
            f" The times are those of {table.time_name!r}; for others, pass "
            f"time={table.rivals[0]!r} or the like."
        )
    raise InputError(message)
