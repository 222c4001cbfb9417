"""Which equilibrium the model goes to, over a grid of two initial values."""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from epilib.errors import InputError, ResultWarning, unknown
from epilib.methods.runs.ensemble import ensemble
from epilib.methods.steady.conditions import Conditions
from epilib.methods.steady.equilibria import with_results
from epilib.methods.steady.grids import as_grid, cells, state_names, trace
from epilib.methods.steady.solving import Solution, solve
from epilib.models.model import Model, require_model

UNSETTLED = "reaches no equilibrium"
_PATIENCE = 100  # the time allowed, in units of the slowest approach to or from an equilibrium
_ROUNDS = 8  # each runs twice as long as the one before


def basins(model: Model, grid: Any, remainder: str | None = None) -> pd.DataFrame:
    """A row for each initial state in `grid`, `{compartment: values, compartment: values}`.

    `label` names the equilibrium that the model goes to, as in `regions`. Other compartments start
    as in the model, except that `remainder` takes up the difference, so that the population stays
    the same; states that would make it negative are left out. `attrs["notes"]` explains, and
    `attrs["outline"]` places the boundaries between the cells, for `plot_basins`.
    """
    require_model(model)
    model.require_constant("basins")
    axes = as_grid(grid, "compartment", model.compartments)
    model.with_initial({name: values.min() for name, values in axes.items()})  # none negative
    found = solve(model)
    weights = _remainder_weights(found.conditions, list(axes), remainder)
    varied = [model.compartments.index(name) for name in axes]

    def classify(points: np.ndarray) -> list[str]:
        starts = np.tile(np.array(model.start), (len(points), 1))
        starts += (starts[:, varied] - points) @ weights
        starts[:, varied] = points
        possible = (starts >= -1e-12 * found.conditions.size).all(axis=1)
        labels = np.full(len(points), "", object)
        labels[possible] = _fates(found, starts[possible].clip(min=0))
        return labels.tolist()

    outline, columns = trace(axes, classify), cells(axes)
    labels = outline.labels[outline.nodes(*columns.values())]
    if not labels.any():
        raise InputError(f"every state of the grid leaves {remainder} negative. Use lower values.")
    table = with_results(columns, {"label": labels.tolist()})[labels != ""].reset_index(drop=True)
    notes = []
    if UNSETTLED in labels:
        notes.append(
            "Some states reach no equilibrium in the time allowed. They may cycle, grow without "
            "bound, lie on a boundary between basins, or settle very slowly."
        )
    if found.doubt and not found.continuum:
        notes.append(f"The search for equilibria was numerical, because {found.doubt}.")
        warnings.warn(notes[-1], ResultWarning, stacklevel=2)
    table.attrs.update(notes=notes, outline=outline)
    return table


def _remainder_weights(
    conditions: Conditions, names: list[str], remainder: str | None
) -> np.ndarray:
    """(varied, compartment): what each compartment gains for each one fewer in the varied two."""
    compartments = conditions.model.compartments
    weights = np.zeros((2, len(compartments)))
    if remainder is None:
        return weights
    if remainder not in compartments:
        raise InputError("remainder: " + unknown("compartment", remainder, compartments))
    if remainder in names:
        raise InputError(f"remainder must be a third compartment, but the grid varies {remainder}.")
    place = compartments.index(remainder)
    # With several conserved groups, as hosts and vectors, it makes up for its own group only.
    law = next((each for each in conditions.laws if each[place]), np.ones(len(compartments)))
    weights[:, place] = [law[compartments.index(name)] / law[place] for name in names]
    return weights


def _fates(found: Solution, starts: np.ndarray) -> np.ndarray:
    """Run each start until it is at an equilibrium that will hold it, or time is up."""
    model, labels = found.conditions.model, np.full(len(starts), UNSETTLED, object)
    groups = list(_by_totals(found, starts))
    states, span = starts.copy(), _PATIENCE * _time_scale(found) / (2**_ROUNDS - 1)
    for rounds_left in reversed(range(_ROUNDS)):
        going = (labels == UNSETTLED) & np.isfinite(states).all(axis=1)
        if not going.any():
            break
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ResultWarning)  # a failed run stays unsettled
            draws = pd.DataFrame(states[going].clip(min=0), columns=list(model.compartments))
            states[going] = ensemble(model, draws, [0, span])[:, -1]
        for solution, rows in groups:
            if (rows := rows[going[rows]]).size:
                labels[rows] = _arrivals(solution, starts[rows], states[rows], not rounds_left)
        span *= 2
    return labels


def _by_totals(found: Solution, starts: np.ndarray) -> Iterator[tuple[Solution, np.ndarray]]:
    """The equilibria for each value that the conserved totals take, and the rows that have it."""
    conditions = found.conditions
    totals = np.round(starts @ conditions.laws.T / conditions.size, 12)
    group = np.unique(totals, axis=0, return_inverse=True)[1].ravel()
    for k in np.unique(group):
        rows = np.flatnonzero(group == k)
        yield solve(replace(conditions.model, start=tuple(starts[rows[0]])), near=found), rows


def _time_scale(found: Solution) -> float:
    """The time scale of the slowest approach to an equilibrium, or escape from one."""
    rates = [abs(each.growth) for each in found.verdicts if 0 < abs(each.growth) < np.inf]
    if not any(each.stability == "stable" for each in found.verdicts):
        states = np.vstack([found.states[found.feasible], found.conditions.model.start])
        spectra = np.abs(np.linalg.eigvals(found.conditions.jacobians(states)[0]))
        rates += list(spectra[spectra > 1e-7 * spectra.max(initial=0)])
    return 1 / float(min(rates, default=1))


def _arrivals(found: Solution, starts: np.ndarray, states: np.ndarray, last: bool) -> np.ndarray:
    """The name of the equilibrium that each of `states` has come to, if any."""
    conditions, labels = found.conditions, np.full(len(states), UNSETTLED, object)
    states = np.where(conditions.counters, 0, states)
    targets, kinds = found.states[found.feasible], np.array([v.stability for v in found.verdicts])
    size = np.maximum(targets.max(axis=0, initial=0), starts.max(axis=0)) + 1e-300
    for kind in ("unstable", "marginal", "stable"):
        chosen = targets[kinds == kind]
        for target, name in zip(chosen, state_names(conditions, chosen), strict=True):
            others = (np.abs(targets - target) / size).max(axis=1)
            radius = min(1e-2, 0.02 * others[others > 0].min(initial=1))
            arrived = (np.abs(states - target) / size).max(axis=1) <= radius
            if kind == "unstable":  # it holds only those that are confined to a face
                empty = states[:, (target == 0) & ~conditions.counters] == 0
                arrived &= empty.any(axis=1) & (empty.all(axis=1) | last)
            labels[arrived] = name + (" (unstable)" if kind == "unstable" else "")
    if found.continuum:
        rounded = np.where(states > 1e-12 * size, states, 0)
        for row in np.flatnonzero(conditions.error(rounded) <= 1e-7):
            labels[row] = state_names(conditions, rounded[row, None])[0]
    return labels
