"""What a model predicts for observed series, and its derivatives by the unknowns."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import sympy as sp

from epilib.errors import InputError
from epilib.methods.runs.integration import integrate
from epilib.models.model import Model


class Predictor:
    """The `series` of `model` as a function of `unknowns`: parameters and initial values."""

    def __init__(self, model: Model, unknowns: Sequence[str], series: Sequence[str]) -> None:
        system = model.system
        self.model, self.unknowns = model, list(unknowns)
        incidence = {name: rate for name, rate in system.incidence if name in series}
        formulas = dict([*system.definitions, *system.outputs])
        # The solver carries the compartments, then the running total of each incidence.
        carried = [*model.compartments, *incidence]
        rates = [*system.equations, *incidence.values()]
        levels = [formulas.get(name, sp.Symbol(name)) for name in series if name not in incidence]
        # An initial value enters through the start alone, so its column of derivatives is zero.
        by = [sp.Symbol(" " + name if name in model.compartments else name) for name in unknowns]
        self._rates = system.function(rates)
        self._rate_slopes = system.derivatives(rates, [*system.x, *by])
        self._levels = system.function(levels)
        self._level_slopes = system.derivatives(levels, [*system.x, *by])
        self._seeds = np.array([[row == name for row in model.compartments] for name in unknowns])
        self._counted = np.array([name in incidence for name in series])
        self._totals = [
            len(model.compartments) + [*incidence].index(s) for s in series if s in incidence
        ]
        self._size = len(carried)
        self.calls, self.allowance = 0, np.inf  # evaluations of the rates in one solution

    def model_at(self, values: np.ndarray) -> Model:
        """The model with `values` for the unknowns."""
        chosen = dict(zip(self.unknowns, map(float, values), strict=True))
        return replace(
            self.model,
            settings=tuple(chosen.get(*item) for item in self.model.parameters.items()),
            start=tuple(chosen.get(*item) for item in self.model.initial.items()),
        )

    def natural_sizes(self, duration: float) -> np.ndarray:
        """For each unknown, a size at which it begins to matter within `duration`.

        For a parameter, that is the change that would move a whole compartment in that time.
        """
        n = len(self.model.compartments)
        amount = np.mean(self.model.start) or 1.0
        values = self.model.values()
        with np.errstate(all="ignore"):
            slopes = self._rate_slopes(
                duration / 3, np.full(n, amount), np.where(values, values, 0.5)
            )
            sizes = amount / duration / np.abs(slopes[:, n:]).max(axis=0)
        sizes = np.where(np.isfinite(sizes) & (sizes > 0), sizes, 0.1)
        return np.where(self._seeds.any(axis=1), 1e-4 * amount, sizes)

    def __call__(
        self,
        values: np.ndarray,
        times: np.ndarray,
        since: np.ndarray,
        rtol: float,
        scales: np.ndarray | None = None,
    ) -> np.ndarray:
        """An array (time, series, 1 + unknown): each prediction, then its derivatives.

        Derivatives come only if `scales` gives each unknown's order of magnitude.
        """
        model, n = self.model_at(values), len(self.model.compartments)
        stops = np.unique([0.0, *since, *times])
        path = self._solve(model, stops, rtol, np.empty(0) if scales is None else scales)
        now, before = path[stops.searchsorted(times)], path[stops.searchsorted(since)]
        result = np.empty((len(times), len(self._counted), path.shape[1]))
        result[:, self._counted] = (now - before)[:, :, self._totals].transpose(0, 2, 1)
        for row, t in enumerate(times if not self._counted.all() else ()):
            state, p = now[row, 0, :n], model.values(t)
            result[row, ~self._counted, 0] = self._levels(t, state, p)
            if scales is not None:
                slopes = self._level_slopes(t, state, p)
                result[row, ~self._counted, 1:] = slopes[:, :n] @ now[row, 1:, :n].T + slopes[:, n:]
        return result

    def _solve(
        self, model: Model, stops: np.ndarray, rtol: float, scales: np.ndarray
    ) -> np.ndarray:
        """The sensitivity equations, s' = (df/dx) s + df/dp: an array (time, 1 + unknown, carried).

        The solver carries x + scale*s in place of each s. It controls relative error, which it
        could not do for an s that rests at zero.
        """
        n, shape = len(model.compartments), (1 + len(scales), self._size)
        # How far each carried solution lies from the first: in its state, then in the unknowns.
        shifts = np.zeros((shape[0], n + len(scales)))
        shifts[1:, n:], shifts_of_state = np.diag(scales), shifts[:, :n]
        scales = scales[:, None]
        self.calls = 0

        def rhs(t: float, y: np.ndarray, p: np.ndarray) -> np.ndarray:
            self.calls += 1
            if self.calls % 100 == 0:
                if np.abs(y).max() > 1e60:
                    raise InputError(f"{model.title}: near t = {t:.6g}, it grows without bound.")
                if self.calls > self.allowance:
                    raise InputError(f"{model.title}: near t = {t:.6g}, the solver cannot go on.")
            x = y[:n]
            change = self._rates(t, x, p)
            if not len(scales):
                return change
            slopes = self._rate_slopes(t, x, p)
            if not math.isfinite(np.vdot(slopes, slopes)):  # such as that of I^a by a, at I = 0
                slopes = np.nan_to_num(slopes, posinf=0, neginf=0)
            np.subtract(y.reshape(shape)[:, :n], x, out=shifts_of_state)
            return (shifts.dot(slopes.T) + change).ravel()

        def jacobian(t: float, y: np.ndarray, p: np.ndarray) -> np.ndarray:
            """Its diagonal blocks, which are all that the solver's iteration needs."""
            block = np.zeros((self._size, self._size))
            block[:, :n] = self._rate_slopes(t, y[:n], p)[:, :n]
            return np.kron(np.eye(shape[0]), block)

        start = np.zeros(shape)
        start[:, :n] = model.start
        start[1:, :n] += scales * self._seeds[: len(scales)]
        path = integrate(model, rhs, start.ravel(), stops, jacobian, rtol).reshape(-1, *shape)
        path[:, 1:] = (path[:, 1:] - path[:, :1]) / scales
        return path
