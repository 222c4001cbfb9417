"""Formulas and figures that lay themselves out for any model, however large."""

import math
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import sympy as sp
from matplotlib.figure import Figure

from epilib import plot
from epilib.models.model import Model, Steps
from epilib.models.typesetting import aligned
from epilib.plot.labels import PALETTE
from epilib.plot.style import subplots

if TYPE_CHECKING:
    from epilib.methods.branches.diagram import Diagram

MAX_CURVES, MAX_PANELS = 10, 6


def typeset(model: Model, formulas: dict[str, sp.Expr], left: str = "{}") -> str:
    """Display mathematics: each name, set into `left`, equals its formula."""
    return aligned(model.system, formulas, left)


def parameter_table(model: Model) -> pd.DataFrame:
    """One row of values, with any steps in time spelt out."""

    def shown(setting: float | Steps) -> float | str:
        if not isinstance(setting, Steps):
            return setting
        steps = zip(setting.times, setting.values, strict=True)
        return ", ".join(f"{value:g} from t = {time:g}" for time, value in steps)

    values = [shown(setting) for setting in model.parameters.values()]
    return pd.DataFrame({"value": values}, index=list(model.parameters), dtype=object)


def trajectory_figure(model: Model, runs: list[pd.DataFrame]) -> Figure:
    """A column for each run. The infected get a row of their own, as they are often far fewer."""
    healthy = [name for name in model.compartments if name not in model.infected]
    groups = [group for group in (healthy, list(model.infected)) if group]
    size = (4.0 + 3.0 * len(runs), 1.0 + 2.3 * len(groups))
    figure, grid = subplots(len(groups), len(runs), size, squeeze=False, sharex="col")
    unit = "fraction" if math.isclose(sum(model.start), 1, rel_tol=0.01) else "amount"
    for row, group in zip(grid, groups, strict=True):
        largest = runs[-1][group].max().nlargest(MAX_CURVES).index
        names = [name for name in group if name in largest]
        label = unit if not model.infected else f"{'not ' * (group is healthy)}infected ({unit})"
        for axes, run in zip(row, runs, strict=True):
            plot.trajectories(run, names, model=model, ax=axes)
            axes.set_ylabel(label if axes is row[0] else "")
            if axes is not row[-1]:
                axes.get_legend().remove()
            elif len(names) < len(group):
                axes.get_legend().set_title(f"largest {len(names)} of {len(group)}")
    for axes in grid[:-1].flat:
        axes.set_xlabel("")
    if len(runs) > 1:
        grid[0, 0].set_title("The first wave")
        grid[0, -1].set_title("The long run")
    return figure


def diagram_figure(model: Model, diagram: "Diagram") -> Figure:
    """A panel for each infected compartment or, if they are many, for their sum."""
    drawn = [name for name in model.compartments if diagram.branches[name].notna().any()]
    ill = [name for name in drawn if name in model.infected]
    panels = [ill] if len(ill) > MAX_PANELS else [[name] for name in (ill or drawn)[:MAX_PANELS]]
    columns = 2 if len(panels) == 4 else min(len(panels), 3)
    rows = math.ceil(len(panels) / columns)
    size = (min(3.8 + 2.8 * columns, 11), 1.0 + 2.6 * rows)
    figure, grid = subplots(rows, columns, size, squeeze=False)
    value = model.parameters[diagram.parameter]
    for axes, names in zip(grid.flat, panels, strict=False):
        if not isinstance(value, Steps) and diagram.limits[0] <= value <= diagram.limits[1]:
            axes.axvline(value, color=PALETTE["grey"], lw=0.9, ls=":", label="the model's value")
        plot.bifurcations(diagram, names, legend=axes is grid[0, -1], ax=axes)
        if axes.get_xscale() == "linear":
            axes.locator_params(axis="x", nbins=5)
        if not diagram.branches[names].to_numpy().any():
            axes.set_ylim(np.array([-0.05, 1]) * (max(model.start) or 1))
        if len(names) > 1:
            axes.set_ylabel("all infected compartments")
    for axes in grid.flat[len(panels) :]:
        axes.remove()
    return figure


def elasticity_figure(elasticities: pd.Series, what: str) -> Figure:
    """A bar for each of the parameters that matter most."""
    figure, axes = subplots()
    plot.elasticities(elasticities, what, ax=axes)
    figure.set_size_inches(6.0, 1.0 + 0.26 * len(axes.patches))
    return figure
