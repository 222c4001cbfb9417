"""The likelihood of a model's unknowns, and the descent to a local optimum."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from epilib.errors import InputError
from epilib.methods.fitting.noise import NOISES
from epilib.methods.fitting.observations import Observations
from epilib.methods.fitting.predictions import Predictor

#: The solver's relative tolerance: to explore, to trace profiles, and for the estimate itself.
ROUGH, FINE, FINEST = 1e-5, 1e-8, 1e-10
#: From the unknowns to one more residual and its gradient.
Penalty = Callable[[np.ndarray], tuple[float, np.ndarray]]


class Point(NamedTuple):
    """Values of the unknowns, and -2 log-likelihood there: infinite if the solver failed."""

    values: np.ndarray
    misfit: float
    converged: bool = True


class _Arrived(Exception):
    """Ends a descent at an optimum that is already known."""


class Likelihood:
    """How well each choice of the unknowns, between `low` and `high`, explains the data."""

    def __init__(
        self, predictor: Predictor, data: Observations, noise: str, bounds: np.ndarray
    ) -> None:
        self.predictor, self.data = predictor, data
        self.low, self.high = bounds.T
        self.seen = data.table.notna().to_numpy()
        self.noise = NOISES[noise](data.table.to_numpy()[self.seen])
        self.sizes = predictor.natural_sizes(data.timeline.times[-1] or 1.0)

    def scales(self, values: np.ndarray) -> np.ndarray:
        """The order of magnitude of each unknown, even if it is zero."""
        return np.maximum(np.abs(values), 1e-3 * self.sizes)

    def predict(self, values: np.ndarray, rtol: float, slopes: bool = True) -> np.ndarray:
        """A row for each observation: its prediction, then that prediction's derivatives."""
        times, since, *_ = self.data.timeline
        scales = self.scales(values) if slopes else None
        return self.predictor(values, times, since, rtol, scales)[self.seen]

    def residuals(
        self, values: np.ndarray, rtol: float, slopes: bool = True
    ) -> tuple[np.ndarray, np.ndarray]:
        """The residuals and their Jacobian. Where the solver fails, the residuals are infinite."""
        with np.errstate(all="ignore"):
            try:
                predicted = self.predict(values, rtol, slopes)
            except InputError:
                predicted = np.full((self.seen.sum(), 1 + len(values)), np.nan)
            usable = (np.abs(predicted) < 1e100).all()
            predicted = predicted if usable else np.zeros_like(predicted)
            residuals, weights = self.noise.residuals(predicted[:, 0])
        jacobian = np.zeros((len(residuals), predicted.shape[1] - 1))
        jacobian[: len(weights)] = weights[:, None] * predicted[:, 1:]
        return residuals if usable else np.full(len(residuals), np.inf), jacobian

    def at(self, values: np.ndarray, rtol: float) -> Point:
        residuals, _ = self.residuals(values, rtol, slopes=False)
        return Point(values, self.noise.misfit(residuals @ residuals))

    def is_poor(self, values: np.ndarray) -> bool:
        """Whether the curves miss the data widely, and by nearly as much as level lines would."""
        table, observed = self.data.table, self.noise.observed
        with np.errstate(all="ignore"):
            squares = np.sum((self.predict(values, ROUGH, slopes=False)[:, 0] - observed) ** 2)
        return squares > max(0.8 * np.nansum((table - table.mean()) ** 2), observed @ observed / 4)

    def descend(
        self,
        start: np.ndarray,
        rtol: float,
        held: int | None = None,
        penalty: Penalty | None = None,
        known: Sequence[Point] = (),
    ) -> Point:
        """The local optimum below `start`, with one unknown `held` or a `penalty` added.

        A descent that comes close to a `known` optimum ends there.
        """
        free = np.arange(len(start)) != held
        if not free.any():
            return self.at(start, rtol)
        residuals, jacobian = self.residuals(start, rtol)
        if not np.isfinite(residuals).all():
            return Point(start, np.inf, False)
        # Search on an asinh scale: logarithmic for values that matter, and linear through zero.
        with np.errstate(all="ignore"):
            telling = np.linalg.norm(residuals) / np.linalg.norm(jacobian, axis=0)
        knee = np.fmax(np.fmin(telling, self.sizes), 1e-6 * self.sizes)[free]
        shift = np.arcsinh(start[free] / knee) - 1  # from u = 1, the first steps are of size 1

        def values_at(u: np.ndarray) -> np.ndarray:
            values = start.copy()
            values[free] = knee * np.sinh(np.clip(u + shift, -100, 100))
            return np.clip(values, self.low, self.high)

        @lru_cache(maxsize=1)
        def evaluate(*u: float) -> tuple[np.ndarray, np.ndarray]:
            values = values_at(np.array(u))
            for point in known:
                gaps = np.abs(values - point.values) / self.scales(point.values)
                if point.converged and gaps.max() < 0.02:
                    raise _Arrived(point)
            unmoved = np.allclose(u, 1, rtol=1e-14, atol=0)
            r, slopes = (residuals, jacobian) if unmoved else self.residuals(values, rtol)
            if penalty:
                extra, gradient = penalty(values)
                r, slopes = np.append(r, extra), np.vstack([slopes, gradient])
            return r / norm, slopes[:, free] * np.hypot(knee, values[free]) / norm

        norm = np.linalg.norm(residuals) or 1.0
        low, high = (np.arcsinh(edge[free] / knee) - shift for edge in (self.low, self.high))
        try:
            with np.errstate(all="ignore"):
                found = least_squares(
                    lambda u: evaluate(*u)[0],
                    np.clip(1.0, low, high),
                    lambda u: evaluate(*u)[1],
                    bounds=(low, high),
                    ftol=10 * rtol if rtol > FINEST else 1e-14,
                    xtol=10 * rtol,
                    gtol=1e-15,
                    max_nfev=40 + 20 * len(knee),
                )
        except _Arrived as arrival:
            return arrival.args[0]
        except ValueError:  # the residuals are not finite, a hair inside the bounds
            return Point(start, np.inf, False)
        kept = norm * found.fun[: len(residuals)]
        return Point(values_at(found.x), self.noise.misfit(kept @ kept), found.status > 0)
