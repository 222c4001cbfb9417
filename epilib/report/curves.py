"""Trajectories against time."""

import pandas as pd
from matplotlib.axes import Axes

from epilib.models.model import Model
from epilib.report.style import colours, literal


def plot_trajectories(axes: Axes, table: pd.DataFrame, model: Model, ylabel: str) -> None:
    """Draw each column of `table` in its compartment's colour, with the legend beside the plot."""
    palette = colours(dict.fromkeys([*model.compartments, *table.columns]))
    lines = [axes.plot(table.index, table[name], color=palette[name])[0] for name in table]
    axes.set(xlabel=time_label(model), ylabel=ylabel)
    axes.margins(x=0)
    names = [literal(name) for name in table]
    columns = 1 + (len(names) - 1) // 14
    axes.legend(lines, names, loc="upper left", bbox_to_anchor=(1, 1), ncols=columns)


def time_label(model: Model) -> str:
    """The label of a time axis, with the model's unit."""
    return f"time ({literal(model.time_unit.removesuffix('s'))}s)" if model.time_unit else "time"
