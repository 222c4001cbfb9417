"""The bifurcation diagram."""

from collections.abc import Sequence
from itertools import groupby, pairwise
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import to_hex, to_rgb
from matplotlib.lines import Line2D

from epilib.errors import InputError, unknown
from epilib.methods.branches.bifurcations import Diagram
from epilib.report.style import PALETTE, literal

_VERDICTS = ("unstable", "marginal", "stable")  # in drawing order
_MARKERS = {"transcritical": "o", "fold": "s", "hopf": "^"}


def plot_bifurcations(
    axes: Axes,
    result: Diagram,
    compartment: str | Sequence[str],
    *,
    colour: str = PALETTE["blue"],
    width: float = 2.2,
    linestyle: Any = "-",
    label: str | None = None,
    legend: bool = True,
) -> pd.DataFrame:
    """Draw a compartment, or the sum of several, along every branch; return the numbers drawn.

    Stable states have the full `colour` and unstable ones a pale tint of it, which leaves `width`
    and `linestyle` free to tell models apart. Marginal states are grey, and each kind of
    bifurcation has its own marker. The legend, beside the plot, explains these and names each
    diagram that has a `label`.
    """
    names = [compartment] if isinstance(compartment, str) else list(compartment)
    for name in names:
        if name not in result.compartments:
            raise InputError(unknown("compartment", name, result.compartments))
    branch, stability, kind = map(result.column, ("branch", "stability", "kind"))
    title = " + ".join(names)
    drawn = result.branches[[branch, result.parameter, stability]].copy()
    drawn.insert(2, title, result.branches[names].sum(axis=1, skipna=False))

    style = {"linewidth": width, "linestyle": linestyle}
    for _, rows in drawn.groupby(branch):
        for verdict, part in _stretches(rows, stability):
            layer = 2 + _VERDICTS.index(verdict) / 10
            look = {"color": _shade(colour, verdict), "zorder": layer, **style}
            axes.plot(part[result.parameter], part[title], gid=verdict, **look)
    for each, rows in result.points.groupby(kind):
        heights = rows[names].sum(axis=1, skipna=False)
        axes.plot(rows[result.parameter], heights, gid=each, **_marker(each, colour))
    if label:
        axes.plot([], [], color=colour, label=label, **style)
    axes.set(xlabel=literal(result.parameter), ylabel=literal(title))
    axes.margins(x=0)
    if legend:
        _legend(axes, colour)
    return drawn


def _stretches(rows: pd.DataFrame, column: str) -> list[tuple[str, pd.DataFrame]]:
    """The runs of one stability. A marginal row at the end of a run belongs to that run."""
    verdicts = rows[column].tolist()
    steps = [min(pair, key=["unstable", "stable", "marginal"].index) for pair in pairwise(verdicts)]
    stretches, start = [], 0
    for verdict, run in groupby(steps):
        end = start + len(list(run))
        stretches.append((verdict, rows.iloc[start : end + 1]))
        start = end
    return stretches


def _shade(colour: str, verdict: str) -> str:
    pale = 1 - (1 - np.array(to_rgb(colour))) / 3
    return {"stable": colour, "unstable": to_hex(tuple(pale)), "marginal": PALETTE["grey"]}[verdict]


def _marker(kind: str, colour: str) -> dict[str, Any]:
    look = {"markerfacecolor": "white", "markeredgewidth": 1.4, "markersize": 6.5, "zorder": 4}
    return {"marker": _MARKERS[kind], "linestyle": "", "color": colour, **look}


def _legend(axes: Axes, colour: str) -> None:
    """A key to all that the axes hold so far, in black if it serves several labelled diagrams."""
    handles, labels = axes.get_legend_handles_labels()
    colour = PALETTE["black"] if len(handles) > 1 else colour
    shown = {line.get_gid() for line in axes.lines}
    for verdict in reversed(_VERDICTS):
        if verdict in shown:
            handles.append(Line2D([], [], color=_shade(colour, verdict), linewidth=2.2))
            labels.append(verdict)
    for kind in _MARKERS:
        if kind in shown:
            handles.append(Line2D([], [], **_marker(kind, colour)))
            labels.append(kind.replace("hopf", "Hopf"))
    axes.legend(handles, labels, loc="upper left", bbox_to_anchor=(1, 1))
