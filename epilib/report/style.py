"""The one figure style."""

from collections.abc import Iterable
from itertools import cycle
from typing import Any

import matplotlib.style
from cycler import cycler
from matplotlib.figure import Figure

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
_STYLE = {
    "axes.prop_cycle": cycler(color=list(PALETTE.values())),
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 10,
    "font.size": 10,
    "legend.fontsize": 9,
    "legend.frameon": False,
    "lines.linewidth": 1.8,
    "pdf.fonttype": 42,
    "savefig.dpi": 130,
}


def subplots(
    rows: int = 1, columns: int = 1, size: tuple[float, float] | None = None, **options: Any
) -> tuple[Figure, Any]:
    """A figure and its axes, as from `pyplot.subplots`. A user's matplotlibrc has no effect."""
    matplotlib.style.use(["default", _STYLE])
    size = size or (min(3.2 + 3.2 * columns, 10), 1.4 + 2.6 * rows)
    figure = Figure(figsize=size, layout="constrained")
    return figure, figure.subplots(rows, columns, **options)


def colours(compartments: Iterable[str]) -> dict[str, str]:
    """A colour for each of a model's compartments. S, E, I and R always get the same ones."""
    names = list(compartments)
    fixed = {name: PALETTE[_CUSTOMARY[name]] for name in names if name in _CUSTOMARY}
    free = cycle(colour for colour in PALETTE.values() if colour not in fixed.values())
    return {name: fixed.get(name) or next(free) for name in names}


def literal(text: object) -> str:
    """A user's text as a label that Matplotlib will not read as mathematics."""
    return str(text).replace("$", r"\$")
