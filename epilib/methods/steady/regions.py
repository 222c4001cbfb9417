"""Which equilibria are stable, over a grid of two parameters."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from epilib.errors import InputError, ResultWarning
from epilib.methods.steady.conditions import Conditions
from epilib.methods.steady.equilibria import with_results
from epilib.methods.steady.grids import as_grid, cells, state_names, trace
from epilib.methods.steady.region_batches import stable_states
from epilib.methods.steady.solving import Solution, solve, table_order
from epilib.models.model import Model, require_model

NONE_STABLE = "no stable equilibrium"
MARGINAL = "marginal"
UNDEFINED = "undefined"
_NUMBERS_AT_ONCE = 100_000  # coefficients, in one batch of points


def regions(model: Model, grid: Any) -> pd.DataFrame:
    """A row for each pair of values in `grid`, which is `{name: values, name: values}`.

    `attractors` counts the stable equilibria, and `label` says who is present in each, as in
    "disease-free or endemic". `attrs["complete"]` and `attrs["notes"]` are as for `equilibria`.
    `attrs["outline"]` places the boundaries between the cells, for `plot_regions`.
    """
    require_model(model)
    axes = as_grid(grid, "parameter", model.parameters)
    for end in (np.min, np.max):  # refuses a negative rate, or a share above 1
        model.with_parameters({name: end(values) for name, values in axes.items()})
    rng = np.random.default_rng(0)
    model = model.with_parameters({n: rng.uniform(v.min(), v.max()) for n, v in axes.items()})
    model.require_constant("regions")
    sweep = _Sweep(model, list(axes))
    outline = trace(axes, sweep.labels)

    columns = cells(axes)
    labels = outline.labels[outline.nodes(*columns.values())].tolist()
    counts = [sweep.attractors[label] for label in labels]
    table = with_results(columns, {"attractors": counts, "label": labels})
    notes = [f"The map may miss stable states where {doubt}." for doubt in sweep.doubts]
    if notes:
        warnings.warn(notes[0], ResultWarning, stacklevel=2)
    if sweep.continuum:
        notes.append("At some values the equilibria form a line, and none on it counts as stable.")
    if UNDEFINED in labels:
        notes.append(f"Cells labelled {UNDEFINED} have a rate that is not a finite number.")
    complete = not sweep.doubts and not sweep.continuum
    table.attrs.update(complete=complete, notes=notes, outline=outline)
    return table


class _Sweep:
    """Solves at one point after another, each time starting from the last solution."""

    def __init__(self, model: Model, names: list[str]) -> None:
        self.model, self.places = model, [model.system.parameters.index(name) for name in names]
        self.attractors = {UNDEFINED: 0, NONE_STABLE: 0, MARGINAL: 0}
        self.doubts: dict[str, None] = {}
        self.continuum = False
        self.last = self._typical()
        self.ordinary = replace(self.last, roots=dict(self.last.roots))  # its roots move along

    def labels(self, points: np.ndarray) -> list[str]:
        ps = np.tile(self.model.values(), (len(points), 1))
        ps[:, self.places] = points
        at_once = int(np.clip(_NUMBERS_AT_ONCE // max(self.last.conditions.net.size, 1), 1, 200))
        labels = []
        for first in range(0, len(ps), at_once):
            batch = ps[first : first + at_once]
            known, conditions = stable_states(self.ordinary, batch), self.ordinary.conditions
            labels += [
                self._name(known[k], conditions) if k in known else self._solve(p)
                for k, p in enumerate(batch)
            ]
        return labels

    def _solve(self, p: np.ndarray) -> str:
        try:
            found = solve(self.model, None, p, self.last)
        except InputError:
            return UNDEFINED
        if found.roots.keys() == self.last.roots.keys():
            self.last = found
        if found.doubt and not found.continuum:
            self.doubts[f"the search was numerical, because {found.doubt}"] = None
        self.continuum |= found.continuum
        verdicts = [each.stability for each in found.verdicts]
        stable = [k for k, each in enumerate(verdicts) if each == "stable"]
        if not stable and "marginal" in verdicts:
            return MARGINAL
        return self._name(found.states[stable], found.conditions)

    def _name(self, stable: np.ndarray, conditions: Conditions) -> str:
        if not len(stable):
            return NONE_STABLE
        stable = stable[table_order(conditions, stable)] if len(stable) > 1 else stable
        label = " or ".join(state_names(conditions, stable))
        self.attractors[label] = len(stable)
        return label

    def _typical(self) -> Solution:
        """The solution at the model's random point of the map. No other point has more roots."""
        found = solve(self.model)
        for family, roots in found.roots.items():
            if roots.simple:
                found.roots[family] = roots._replace(most=len(roots.points))
        return found
