"""Formulas and figures that lay themselves out for any model, however large."""

import math
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import sympy as sp
from matplotlib.figure import Figure

from epilib.methods.branches.bifurcations import Diagram
from epilib.models.model import Model, Steps
from epilib.report.curves import plot_trajectories
from epilib.report.diagram import plot_bifurcations
from epilib.report.display import latex
from epilib.report.findings import by_size
from epilib.report.style import PALETTE, literal, subplots

MAX_EQUATIONS, MAX_CURVES, MAX_PANELS, MAX_BARS = 30, 10, 6, 15
_LINE = 60  # symbols in a line of mathematics


def typeset(model: Model, formulas: dict[str, sp.Expr], left: str = "{}") -> str:
    """Display mathematics: each name, set into `left`, equals its formula.

    The model's definitions appear by name, and a long sum runs over several lines.
    """
    definitions = [(f, sp.Symbol(name)) for name, f in model.system.definitions if not f.is_Atom]
    last = [*model.compartments, *(name for name, _ in model.system.definitions)]
    lines = []
    for name, formula in list(formulas.items())[:MAX_EQUATIONS]:
        for long, short in reversed(definitions):
            formula = formula if short.name == name else formula.xreplace({long: short})
        terms = [latex(term, last) for term in sp.Add.make_args(formula)]
        terms.sort(key=lambda term: (term.startswith("-"), term))
        right, width = terms[0], _width(terms[0])
        for term in terms[1:]:
            width += _width(term)
            if width > _LINE:
                right, width = right + " \\\\\n&\\quad", _width(term)
            right += f" {term}" if term.startswith("-") else f" + {term}"
        lines.append(f"{left.replace('{}', latex(sp.Symbol(name)))} &= {right}")
    text = "$$\n\\begin{aligned}\n" + " \\\\\n".join(lines) + "\n\\end{aligned}\n$$"
    extra = len(formulas) - MAX_EQUATIONS
    return text + (f"\n\nAnother {extra} are not shown." if extra > 0 else "")


def _width(formula: str) -> int:
    """Roughly how many symbols wide a piece of LaTeX is, with its sign."""
    bare = re.sub(r"\\(,|left|right|math..|frac)|[{}_^ ]", "", formula)
    return 2 + len(re.sub(r"\\[A-Za-z]+", "x", bare))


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
        keyed = model
        if len(model.compartments) > len(PALETTE):  # share the colours among those drawn only
            keyed = replace(model, system=replace(model.system, compartments=tuple(names)))
        for axes, run in zip(row, runs, strict=True):
            plot_trajectories(axes, run[names], keyed, label if axes is row[0] else "")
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


def diagram_figure(model: Model, diagram: Diagram) -> Figure:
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
        plot_bifurcations(axes, diagram, names, legend=axes is grid[0, -1])
        axes.set_xlim(diagram.limits)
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
    ranked = by_size(elasticities).head(MAX_BARS)
    figure, axes = subplots(size=(6.0, 1.0 + 0.26 * len(ranked)))
    colours = np.where(ranked > 0, PALETTE["vermilion"], PALETTE["blue"]).tolist()
    bars = axes.barh(range(len(ranked)), ranked, color=colours)
    axes.bar_label(bars, [f"{value:+.3g}" for value in ranked], padding=3, fontsize=8)
    axes.set_yticks(range(len(ranked)), [literal(name) for name in ranked.index])
    axes.axvline(0, color=PALETTE["black"], linewidth=0.8)
    axes.set_xlabel(f"% change in {literal(what)} for a 1% rise in the parameter")
    axes.use_sticky_edges = False
    axes.margins(x=0.18)
    axes.invert_yaxis()
    return figure
