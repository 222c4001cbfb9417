from typing import Any

from epilib.models.model import Model
from epilib.plot import labels, trajectories


def plot_trajectories(axes: Any, table: Any, model: Model, ylabel: str) -> None:
    trajectories(table, model=model, log=False, ax=axes).set_ylabel(ylabel)


def time_label(model: Model) -> str:
    return labels.time_label(model.time_unit)
