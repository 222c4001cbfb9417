"""The one figure style. It belongs to our figures, and so leaves the user's `rcParams` alone."""

import inspect
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar
from functools import wraps
from typing import Any

import matplotlib
import numpy as np
from cycler import cycler
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_hex, to_rgb
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator, SymmetricalLogLocator

from epilib.errors import InputError, shorten
from epilib.plot.labels import PALETTE

#: A curve below this share of an axis's height cannot be told from zero, and needs a log scale.
VISIBLE = 0.03
_LEGEND_ROWS = 14
_STYLE = {
    "axes.prop_cycle": cycler(color=list(PALETTE.values())),
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 10,
    "figure.dpi": 130,  # as saved, so that each text is measured once
    "font.size": 10,
    "legend.fontsize": 9,
    "legend.frameon": False,
    "lines.linewidth": 1.8,
    "mathtext.fontset": "cm",  # TeX's: a sans-serif I looks like a slash, and is slow to embed
    "pdf.fonttype": 42,
}
_SETTINGS: dict[Any, Any] = {
    name: matplotlib.rcParamsDefault[name]
    for name in matplotlib.rcParamsDefault
    if not name.startswith(("backend", "interactive"))
} | _STYLE
_in_force = ContextVar("in_force", default=False)


@contextmanager
def house_style() -> Iterator[None]:
    """Put our settings in place of all of the user's, for the length of a block."""
    current = matplotlib.rcParams
    token = _in_force.set(True)
    try:
        with matplotlib.rc_context({k: v for k, v in _SETTINGS.items() if current[k] != v}):
            yield
    finally:
        _in_force.reset(token)


def _styled(cls: Any) -> Any:
    """Make each method that adds to a figure run in the house style.

    Matplotlib reads `rcParams` whenever it makes a line or a label, not when it makes the figure.
    """

    def in_style(method: Callable[..., Any]) -> Callable[..., Any]:
        @wraps(method)
        def call(*arguments: Any, **options: Any) -> Any:
            if _in_force.get():
                return method(*arguments, **options)
            with house_style():
                return method(*arguments, **options)

        return call

    for name in ["__init__", *(each for each in dir(cls) if not each.startswith(("_", "get_")))]:
        if inspect.isfunction(method := inspect.getattr_static(cls, name)):
            setattr(cls, name, in_style(method))
    return cls


@_styled
class StyledAxes(Axes):
    """Axes in the house style."""


@_styled
class StyledFigure(Figure):
    """A figure in the house style."""

    def add_subplot(self, *arguments: Any, **options: Any) -> Any:
        if not options.keys() & {"projection", "polar"}:
            options.setdefault("axes_class", StyledAxes)
        return super().add_subplot(*arguments, **options)


def subplots(
    rows: int = 1, columns: int = 1, size: tuple[float, float] | None = None, **options: Any
) -> tuple[Figure, Any]:
    """A figure and its axes in epilib's style, whatever the user's Matplotlib settings are.

    Parameters
    ----------
    rows, columns : int
        The grid of panels.
    size : (float, float), optional
        Width and height, in inches.
    **options
        As for `matplotlib.pyplot.subplots`, such as `sharex=True`.

    Returns
    -------
    figure, axes
        As from pyplot, except that nothing shows until `save_figure`.

    Examples
    --------
    >>> figure, (left, right) = epilib.report.subplots(1, 2, size=(8, 3))
    """
    figure = StyledFigure(figsize=size or _size(rows, columns), layout="constrained")
    FigureCanvasAgg(figure)  # keeps one renderer, with all that it has measured
    return figure, figure.subplots(rows, columns, **options)


@contextmanager
def panels(ax: Any, count: int, size: tuple[float, float] | None = None) -> Iterator[list[Axes]]:
    """The axes for `count` things: one or `count` of the user's, or else a new figure's."""
    if ax is None:
        from matplotlib import pyplot  # slow to load, and needless where axes are given

        columns = 2 if count == 4 else min(count, 3)
        rows = -(-count // columns)
        size = size or _size(rows, columns)
        figure = pyplot.figure(figsize=size, layout="constrained", FigureClass=StyledFigure)
        ax = [figure.add_subplot(rows, columns, 1 + place) for place in range(count)]
    given = list(np.ravel(ax))
    if len(given) not in (1, count) or not all(isinstance(each, Axes) for each in given):
        several = f", or {count} of them" if count > 1 else ""
        raise InputError(f"ax must be one Matplotlib Axes{several}, not {shorten(repr(ax))}.")
    with house_style() if isinstance(given[0], StyledAxes) else nullcontext():
        yield given


def legend_beside(
    axes: Axes, handles: Sequence[Any], labels: Sequence[str], title: str = ""
) -> None:
    """A legend to the right of the axes, where it hides no data."""
    columns = 1 + (len(labels) - 1) // _LEGEND_ROWS
    place: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1, 1), "ncols": columns}
    axes.legend(handles, labels, frameon=False, title=title, title_fontsize="small", **place)


def log_with_zero(axes: Axes, lowest: float, top: float) -> None:
    """A scale that is logarithmic from `lowest` to `top`, and linear below, so that zero shows."""
    first_tick = 10 ** np.floor(np.log10(min(lowest, top / 100)))
    axes.set_yscale("asinh", linear_width=first_tick / 2)
    axes.yaxis.set_major_locator(SymmetricalLogLocator(linthresh=first_tick, base=10))
    axes.yaxis.set_minor_locator(NullLocator())
    axes.set_ylim(-first_tick / 4, 1.6 * top)


def tint(colour: Any, strength: float) -> str:
    """`colour` mixed with white, so that it has that share of its `strength`."""
    return to_hex(tuple(1 - strength * (1 - np.array(to_rgb(colour)))))


def _size(rows: int, columns: int) -> tuple[float, float]:
    return min(3.2 + 3.2 * columns, 10), 1.4 + 2.6 * rows
