"""The flow diagram of a model."""

from collections import defaultdict
from collections.abc import Mapping
from itertools import permutations, product

import numpy as np
import pandas as pd
import sympy as sp
from matplotlib.axes import Axes
from matplotlib.mathtext import MathTextParser
from matplotlib.patches import FancyArrowPatch
from scipy.sparse.csgraph import connected_components, shortest_path

from epilib.errors import InputError
from epilib.models.model import Model, require_model
from epilib.models.typesetting import latex, variables
from epilib.plot.labels import chosen, colours, literal
from epilib.plot.style import panels, tint

MAX_BOXES = 30
_LONGEST_LABEL = 45  # characters; a longer rate goes below the diagram
_LONGEST_NOTE, _MOST_NOTES = 150, 8  # beyond these, a rate is in `flow_table` only
_STEP = np.array([1.0, 0.7])  # between columns, and between rows
_MARGIN = 0.55  # round the boxes, for the arrows to and from the outside
_INCHES = 1.9  # to one unit, in a figure of our own
_CHARACTER = 0.018  # units: about what each character of a rate takes up, once typeset
_OUTSIDE = ""


def flows(
    model: Model,
    positions: Mapping[str, tuple[float, float]] | None = None,
    *,
    ax: Axes | None = None,
) -> Axes:
    """Draw a box for each compartment, and an arrow with its rate for each flow.

    Infected compartments have a heavy edge. Long rates are numbered, and written below. In a model
    given as equations, a term that one compartment loses and another gains is one arrow.

    Parameters
    ----------
    model : Model
    positions : mapping, optional
        The (x, y) of every box, about 1 apart. By default they are laid out from left to right.
    ax : Axes, optional
        Where to draw. By default, in a new figure.

    Returns
    -------
    Axes

    Examples
    --------
    >>> axes = epilib.plot.flows(epilib.load_model("sir"))
    """
    rates = _rates(model)
    if len(model.compartments) > MAX_BOXES:
        raise InputError(f"a flow diagram of more than {MAX_BOXES} compartments is not legible.")
    if positions:
        placed = chosen("compartment", positions, model.compartments)
        if missing := [name for name in model.compartments if name not in placed]:
            raise InputError(f"positions has no (x, y) for {', '.join(missing)}.")
    places = {
        name: np.array(xy, float) for name, xy in (positions or _layout(model, rates)).items()
    }
    extent = np.ptp(list(places.values()), axis=0) + 2 * _MARGIN
    width, height = extent * min(_INCHES, 12 / extent.max())
    with panels(ax, 1, (width, height + 0.3 * len(_notes(rates)))) as (axes,):
        _draw(axes, model, rates, places)
    return axes


def flow_table(model: Model) -> pd.DataFrame:
    """The arrows of a model's flow diagram, to keep with the figure.

    Parameters
    ----------
    model : Model

    Returns
    -------
    DataFrame
        A row for each arrow: `source`, `target` and `rate`. The outside has no name.

    Examples
    --------
    >>> epilib.report.flow_table(epilib.load_model("sir")).target.tolist()
    ['I', 'R']
    """
    rows = [(source, target, str(rate)) for (source, target), rate in _rates(model).items()]
    return pd.DataFrame(rows, columns=["source", "target", "rate"])


def _draw(
    axes: Axes,
    model: Model,
    rates: Mapping[tuple[str, str], sp.Expr],
    places: Mapping[str, np.ndarray],
) -> None:
    corners = np.array(list(places.values()))
    low, high = corners.min(axis=0) - _MARGIN, corners.max(axis=0) + _MARGIN
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
    axes.set_axis_off()
    width, height = axes.bbox.width / axes.figure.dpi, axes.bbox.height / axes.figure.dpi
    inches = min(width / (high - low)[0], height / (high - low)[1])  # to one unit
    font = float(np.clip(7.5 * inches, 5, 11))

    boxes = {}
    for name, colour in colours(model.compartments).items():
        if name not in places:
            continue
        edge = {"edgecolor": colour, "linewidth": 2.6 if name in model.infected else 1.0}
        x, y = places[name]
        box = {"boxstyle": "round,pad=0.55", "facecolor": tint(colour, 0.2), **edge}
        text = axes.text(x, y, f"${latex(name)}$", ha="center", va="center", bbox=box)
        text.set_fontsize(font + 2)
        boxes[name] = text.get_bbox_patch()

    taken = list(places.values())  # points that later arrows and labels should keep clear of
    labels = []
    for (source, target), rate in sorted(rates.items(), key=lambda item: _OUTSIDE in item[0]):
        start, end, bend = _route(source, target, places, taken, (target, source) in rates)
        arrow = FancyArrowPatch(
            tuple(start),
            tuple(end),
            connectionstyle=f"arc3,rad={bend}",
            patchA=boxes.get(source),
            patchB=boxes.get(target),
            arrowstyle="-|>",
            mutation_scale=1.3 * font,
            color="0.55" if _OUTSIDE in (source, target) else "0.25",
            zorder=4,  # after the boxes, whose edges are known only once they are drawn
        )
        axes.add_patch(arrow)
        path = _arc(start, end, bend)
        labels.append((path, source, target, rate))
        taken += list(path)
    last, notes = variables(model.system), _notes(rates)
    for index, (path, source, target, rate) in enumerate(labels):
        if _OUTSIDE in (source, target):
            spot = path[0] if source == _OUTSIDE else path[-1]
            spot = spot + 0.07 * np.sign(spot - path[len(path) // 2]) * [0, 1]
        else:
            others = [
                *places.values(),
                *(p for o in labels if o is not labels[index] for p in o[0]),
            ]
            spots = path[[7, 6, 8, 5, 9, 4, 10]]
            half = [_CHARACTER * min(len(str(rate)), _LONGEST_LABEL) / 2, 0]  # of the label
            ends = [
                _clearance(spots + side * np.array(half), [*places.values()]) for side in (-1, 1)
            ]
            room = np.min([_clearance(spots, others), *ends], axis=0)
            spot = spots[np.minimum(room, 0.12).argmax()]
        label = (
            f"[{notes.index(rate) + 1}]" if rate in notes else _label(rate, last, _LONGEST_LABEL)
        )
        backing = {"facecolor": "white", "edgecolor": "none", "pad": 1}
        axes.text(
            spot[0], spot[1], label, ha="center", va="center", size=font, bbox=backing, zorder=5
        )
    lines = [f"[{k}]  {_label(rate, last, _LONGEST_NOTE)}" for k, rate in enumerate(notes, 1)]
    axes.text(0.05, 0, "\n".join(lines), va="top", size=font + 1, transform=axes.transAxes)


def _notes(rates: Mapping[tuple[str, str], sp.Expr]) -> list[sp.Expr]:
    """The rates that are too long for their arrows."""
    long = [rate for rate in rates.values() if _LONGEST_LABEL < len(str(rate)) <= _LONGEST_NOTE]
    return list(dict.fromkeys(long))[:_MOST_NOTES]


def _label(rate: sp.Expr, last: list[str], longest: int) -> str:
    if len(str(rate)) > longest:
        return "…"
    label = f"${latex(rate, last)}$"
    if rate.atoms(sp.Function):  # Matplotlib knows only part of LaTeX
        try:
            MathTextParser("path").parse(label)
        except ValueError:
            return literal(rate)
    return label


def _rates(model: Model) -> dict[tuple[str, str], sp.Expr]:
    """The total rate along each arrow, with the model's definitions by their names."""
    require_model(model)
    rates: dict[tuple[str, str], sp.Expr] = defaultdict(lambda: sp.S.Zero)
    for flow in model.flows_as_written:
        for pair in product(flow.sources or [_OUTSIDE], flow.targets or [_OUTSIDE]):
            rates[pair] += flow.rate
    rates.pop((_OUTSIDE, _OUTSIDE), None)
    return dict(rates)


def _layout(model: Model, rates: Mapping[tuple[str, str], sp.Expr]) -> dict[str, np.ndarray]:
    """Each population in a band of its own, in columns by distance from its first compartment."""
    names = [name for name in model.compartments if name not in model.system.dials or not rates]
    linked = np.array([[(a, b) in rates for b in names] for a in names])
    _, band = connected_components(linked, directed=False)
    places: dict[str, np.ndarray] = {}
    top = 0.0
    for each in dict.fromkeys(band):
        members = np.flatnonzero(band == each)
        first = [i for i in members if i == members[0] or not linked[:, i].any()]
        depth = shortest_path(linked, unweighted=True, indices=first).min(axis=0)
        depth[np.isinf(depth)] = 0
        columns = [members[depth[members] == d] for d in np.unique(depth[members])]
        tallest = max(map(len, columns))
        for x, column in enumerate(columns):
            heights = top - (tallest - len(column)) / 2 - np.arange(len(column))
            slots = [_STEP * (x, y) for y in heights]
            places |= _arrange([names[i] for i in column], slots, places, rates)
        top -= tallest + 0.7
    return places


def _arrange(
    column: list[str], slots: list[np.ndarray], places: Mapping[str, np.ndarray], arrows: Mapping
) -> dict[str, np.ndarray]:
    """Put a column's boxes in the order that makes their arrows shortest."""

    def length(order: tuple[str, ...]) -> float:
        return sum(
            float(np.sum((slot - place) ** 2))
            for name, slot in zip(order, slots, strict=True)
            for other, place in places.items()
            if (name, other) in arrows or (other, name) in arrows
        )

    order = min(permutations(column), key=length) if len(column) <= 5 else tuple(column)
    return dict(zip(order, slots, strict=True))


def _route(
    source: str, target: str, places: Mapping[str, np.ndarray], taken: list, both_ways: bool
) -> tuple[np.ndarray, np.ndarray, float]:
    """The ends and the bend of the simplest arrow that keeps clear of what is drawn already."""
    if _OUTSIDE in (source, target):
        box = places[source or target]
        angles = np.radians([90, 270, 125, 55, 235, 305, 180, 0]) + np.pi * (target == _OUTSIDE)
        ends = box + 0.36 * np.column_stack([np.cos(angles), np.sin(angles)])
        end = ends[np.minimum(_clearance(ends, taken), 0.25).argmax()]
        return (end, box, 0.0) if source == _OUTSIDE else (box, end, 0.0)
    start, end = places[source], places[target]
    boxes = [place for name, place in places.items() if name not in (source, target)]

    def cost(bend: float) -> float:
        inner = _arc(start, end, bend)[3:-3]
        through_boxes = np.maximum(0.25 - _clearance(inner, boxes), 0).sum()
        along_arrows = np.maximum(0.1 - _clearance(inner, taken), 0).sum()
        return float(10 * through_boxes + along_arrows + 0.3 * abs(bend))

    bends = [0.2, 0.3, 0.45] if both_ways else [0, -0.2, 0.2, -0.3, 0.3, -0.45, 0.45]
    return start, end, min(bends, key=cost)


def _arc(start: np.ndarray, end: np.ndarray, bend: float) -> np.ndarray:
    """Points along Matplotlib's arc3 curve."""
    dx, dy = end - start
    control = (start + end) / 2 + bend * np.array([dy, -dx])
    s = np.linspace(0, 1, 15)[:, None]
    return (1 - s) ** 2 * start + 2 * s * (1 - s) * control + s**2 * end


def _clearance(points: np.ndarray, others: list) -> np.ndarray:
    """The distance from each of `points` to the nearest of `others`, free of round-off ties."""
    gaps = points[:, None] - np.reshape(others, (1, -1, 2))
    return np.linalg.norm(gaps, axis=2).min(axis=1, initial=1.0).round(9)
