"""How a name looks in every figure: its colour and its label."""

from collections.abc import Iterable, Sequence
from itertools import cycle

from epilib.errors import InputError, unknown
from epilib.models.typesetting import is_symbol, latex

#: Okabe and Ito's colours, which colour-blind readers can tell apart, and three of Paul Tol's.
PALETTE = {
    "green": "#009E73",
    "vermilion": "#D55E00",
    "blue": "#0072B2",
    "orange": "#E69F00",
    "sky": "#56B4E9",
    "pink": "#CC79A7",
    "black": "#222222",
    "indigo": "#332288",
    "olive": "#999933",
    "wine": "#882255",
    "grey": "#888888",
}
_CUSTOMARY = {"S": "green", "E": "orange", "I": "vermilion", "R": "blue"}


def colours(compartments: Iterable[str]) -> dict[str, str]:
    """The colour that the plots give each compartment.

    Parameters
    ----------
    compartments : iterable of str
        All of a model's compartments, in order. S, E, I and R always get the same colours.

    Returns
    -------
    dict
        Each name's colour, from `PALETTE`.

    Examples
    --------
    >>> epilib.report.colours(["S", "I", "R"])["I"]
    '#D55E00'
    """
    names = list(compartments)
    fixed = {name: PALETTE[_CUSTOMARY[name]] for name in names if name in _CUSTOMARY}
    free = cycle(colour for colour in PALETTE.values() if colour not in fixed.values())
    return {name: fixed.get(name) or next(free) for name in names}


def axis_label(name: object) -> str:
    r"""A name as the label of an axis, a curve or a title.

    Parameters
    ----------
    name : object
        A symbol such as `beta_h` is typeset. Any other text stays as it is.

    Returns
    -------
    str
        Text for Matplotlib.

    Examples
    --------
    >>> print(epilib.report.axis_label("beta_h"), epilib.report.axis_label("new_cases"))
    $\beta_{h}$ new_cases
    """
    return f"${latex(str(name))}$" if is_symbol(name) else literal(name)


def literal(text: object) -> str:
    """A user's text as a label that Matplotlib will not read as mathematics."""
    return str(text).replace("$", r"\$")


def time_label(unit: str) -> str:
    """The label of a time axis."""
    return f"time ({literal(unit.removesuffix('s'))}s)" if unit else "time"


def chosen(kind: str, names: str | Iterable[str] | None, known: Sequence[str]) -> list[str]:
    """One or several of `known`, checked. None means all."""
    if names is None:
        return list(known)
    listed = list(names) if isinstance(names, Iterable) and not isinstance(names, str) else [names]
    if not listed:
        raise InputError(f"name at least one {kind} to draw.")
    for name in listed:
        if name not in known:
            raise InputError(unknown(kind, name, known))
    return listed
