"""The coordinates in which cycles are solved for, and a model's equations in them.

They are the logarithms of the occupied compartments, so that units do not matter and a trough is
as exact as a peak. Left out are counters, absent compartments, and one for each conserved total.
"""

from collections.abc import Sequence
from copy import copy

import numpy as np
import sympy as sp
from scipy.linalg import null_space, qr

from epilib.errors import InputError
from epilib.methods.cycles.forcing import Forcing
from epilib.methods.steady.conditions import Conditions, keeping_totals
from epilib.models.system import Event, Function

_KEPT_TOTAL = 1e-10  # of the population: an event that changes a total by less keeps it
_RELUCTANCE = 1e-6  # to find an infected compartment by subtraction, as it may fall very low


class Chart:
    """Coordinates that suit the cycles near `states` (time, compartment).

    A compartment that is zero or negative at times has no logarithm, and is only scaled.
    """

    def __init__(self, forcing: Forcing, states: np.ndarray) -> None:
        model = self.model = forcing.model
        self.forcing, self._like = forcing, Conditions(model)
        self.counters = self._like.counters & ~self._read_by_events()
        peaks = np.abs(states).max(axis=0)
        self.present = np.flatnonzero((peaks > 0) & ~self.counters)
        self.absent = np.flatnonzero((peaks == 0) & ~self.counters)
        self.size, lowest = peaks[self.present].max(initial=0) or 1.0, states.min(axis=0)
        changes = np.zeros((1, len(peaks)))
        for event in model.system.events:
            after = jumped(self, event, forcing.since, states, model.values())
            lowest = np.minimum(lowest, np.where(after == 0, 0, np.inf).min(axis=0))
            changes = np.vstack([changes, (after - states) / self.size])
        drift = changes @ self._like.laws.T
        drift[np.abs(drift) < _KEPT_TOTAL] = 0
        self._lasting = null_space(drift, _KEPT_TOTAL).T if drift.any() else np.eye(drift.shape[1])
        laws = (self._lasting @ self._like.laws)[:, self.present]
        weights = peaks * np.where(np.isin(model.compartments, model.infected), _RELUCTANCE, 1)
        rank = np.linalg.matrix_rank(laws) if laws.size else 0
        order = qr(laws * weights[self.present], mode="r", pivoting=True)[1] if rank else []
        self.fixed = self.present[order[:rank]]
        self.kept = np.setdiff1d(self.present, self.fixed)
        self.logs, self.units = lowest[self.kept] > 0, peaks[self.kept]

    def under(self, forcing: Forcing) -> "Chart":
        """The same coordinates, with the forcing as it was read for a whole range of values."""
        chart = copy(self)
        chart.forcing = forcing
        return chart

    def encode(self, x: np.ndarray) -> np.ndarray:
        shares = x[..., self.kept] / self.units
        return np.where(self.logs, np.log(shares), shares)

    def laws(self, start: np.ndarray, p: np.ndarray) -> np.ndarray:
        """The weights of the totals that both flows and events conserve."""
        laws = self._like.at(start, p).laws if self.fixed.size else self._like.laws
        if laws.shape != self._like.laws.shape:
            raise InputError("a conserved total is lost at these values.")
        return self._lasting @ laws

    def _read_by_events(self) -> np.ndarray:
        """Which compartments some event passes on to another."""
        system = self.model.system
        changes = [change for event in system.events for change in event.changes]
        read = {x for name, formula in changes for x in formula.free_symbols - {sp.Symbol(name)}}
        return np.array([x in read for x in system.x])


class Field:
    """The equations in a chart's coordinates `u` (..., kept), at one set of values.

    `start` sets the conserved totals. A forced cycle lasts `turns` periods of the forcing.
    """

    def __init__(self, chart: Chart, start: np.ndarray, p: np.ndarray, turns: int = 1) -> None:
        self.chart, self.p, self.system = chart, p, chart.model.system
        self.calendar = chart.forcing.calendar(p).repeated(turns)
        laws = chart.laws(start, p)
        self.moves = keeping_totals(laws, chart.kept, chart.fixed)
        self._base = np.zeros(len(start))
        if chart.fixed.size:
            self._base[chart.fixed] = np.linalg.pinv(laws[:, chart.fixed]) @ laws @ start

    def state(self, u: np.ndarray) -> np.ndarray:
        """All the compartments, with 0 for counters."""
        amounts = np.where(self.chart.logs, np.exp(u), u) * self.chart.units
        return self._base + amounts @ self.moves.T

    def rates(self, t: np.ndarray, u: np.ndarray) -> np.ndarray:
        x = self.state(u)
        change = _each(self.system.function(self.system.equations), t, x, self.p, 1)
        return change[..., self.chart.kept] / self.scales(x)

    def slopes(self, t: np.ndarray, u: np.ndarray, rates: np.ndarray) -> list[np.ndarray]:
        """The Jacobian of `rates`, and that of the absent compartments among themselves."""
        x = self.state(u)
        own, invaders = self._blocks(self.jacobian(t, x), x, x)
        diagonal = np.arange(u.shape[-1])
        own[..., diagonal, diagonal] -= rates * self.chart.logs
        return [own, invaders]

    def jacobian(self, t: np.ndarray | float, x: np.ndarray) -> np.ndarray:
        """In the model's own compartments."""
        slopes = self.system.derivatives(self.system.equations, self.system.x)
        return _each(slopes, t, x, self.p, 2)

    def jump(self, events: Sequence[Event], t: float, u: np.ndarray) -> list[np.ndarray]:
        """The coordinates after `events`, and the two blocks of their derivatives."""
        before = x = self.state(u)
        matrix = np.eye(len(x))
        for event in events:
            matrix = event_slopes(self.chart, event, t, x, self.p) @ matrix
            x = jumped(self.chart, event, t, x, self.p)
        return [self.chart.encode(x), *self._blocks(matrix, before, x)]

    def scales(self, x: np.ndarray) -> np.ndarray:
        """The derivative of each kept compartment by its coordinate."""
        return np.where(self.chart.logs, x[..., self.chart.kept], self.chart.units)

    def _blocks(self, matrix: np.ndarray, x: np.ndarray, image: np.ndarray) -> list[np.ndarray]:
        kept, present, absent = self.chart.kept, self.chart.present, self.chart.absent
        own = matrix[..., kept[:, None], present] @ self.moves[present]
        own = own * self.scales(x)[..., None, :] / self.scales(image)[..., None]
        return [own, matrix[..., absent[:, None], absent]]


def jumped(chart: Chart, event: Event, t: float, x: np.ndarray, p: np.ndarray) -> np.ndarray:
    """One or more states, just after `event`."""
    return _each(chart.model.system.function(_new_values(chart, event)), t, x, p, 1)


def event_slopes(chart: Chart, event: Event, t: float, x: np.ndarray, p: np.ndarray) -> np.ndarray:
    """The derivatives of the state after `event` by the state before."""
    system = chart.model.system
    return system.derivatives(_new_values(chart, event), system.x)(t, x, p)


def _new_values(chart: Chart, event: Event) -> list[sp.Expr]:
    return [dict(event.changes).get(x.name, x) for x in chart.model.system.x]


def _each(
    function: Function, t: np.ndarray | float, x: np.ndarray, p: np.ndarray, rank: int
) -> np.ndarray:
    """A vector (`rank` 1) or matrix function of the system, at states (..., compartment)."""
    values = function(np.ravel(t), x.reshape(-1, x.shape[-1]).T, p)
    shape = values.shape[:rank]
    values = np.moveaxis(values.reshape(*shape, -1), -1, 0)
    count = x.size // x.shape[-1]
    return np.broadcast_to(values, (count, *shape)).reshape(*x.shape[:-1], *shape)
