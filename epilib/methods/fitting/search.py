"""The search for the best fit, from several seeded starts."""

from copy import copy

import numpy as np
from scipy.stats import qmc

from epilib.errors import InputError
from epilib.methods.fitting.likelihood import FINEST, ROUGH, Likelihood, Point
from epilib.methods.fitting.noise import Poisson

_TRIALS = 6  # random points that are looked at for each start
_ROUNDS = 4  # at most; another follows while the best fit is poor, or was reached only once
_MOST_CALLS = 1_000_000  # evaluations of the rates in one solution


def search(likelihood: Likelihood, guess: np.ndarray, starts: int, seed: int) -> list[Point]:
    """The optima reached from `guess` and from the best of many random points, best first."""
    draws = qmc.Halton(len(guess), rng=seed)
    optima: list[Point] = []
    origins = [guess]
    # Least squares is level wherever the curve misses the peak altogether. Poisson noise still
    # slopes there, so it leads the way when a first round has not been enough.
    guide = copy(likelihood)
    guide.noise = Poisson(likelihood.noise.observed)
    for again in range(_ROUNDS):
        trials = _scatter(likelihood, guess, draws.random(_TRIALS * (starts - 1)))
        origins += _screen(guide if again else likelihood, [guess, *trials])[: starts - 1]
        while origins:
            origin = guide.descend(origins.pop(0), ROUGH).values if again else origins.pop(0)
            optima.append(likelihood.descend(origin, ROUGH, known=optima))
        optima.sort(key=lambda point: point.misfit)
        if starts == 1:
            break
        if optima[1].misfit < optima[0].misfit + 0.1 and not likelihood.is_poor(optima[0].values):
            break
    likelihood.predictor.allowance = _MOST_CALLS
    if not np.isfinite(optima[0].misfit):
        likelihood.predict(guess, FINEST)  # lets the solver say what is wrong
        raise InputError("the model's predictions are not finite numbers at any start tried.")
    likelihood.predict(optima[0].values, FINEST, slopes=False)
    _allow(likelihood, likelihood.predictor.calls)
    best = likelihood.descend(optima[0].values, FINEST)
    if not np.isfinite(best.misfit):
        best = optima[0]._replace(converged=False)
    return [_polish(likelihood, _settle(likelihood, best)), *optima[1:]]


def _scatter(likelihood: Likelihood, guess: np.ndarray, draws: np.ndarray) -> np.ndarray:
    """Points from uniform `draws`: half within a factor 10 of `guess`, half of natural size."""
    low, high = likelihood.low, likelihood.high
    near = (np.arange(len(draws)) < len(draws) // 2)[:, None] & (guess != 0)
    natural = likelihood.sizes * 10 ** (3.5 * draws - 1)
    points = np.where(near, guess * 10 ** (2 * draws - 1), natural)
    # What falls outside the bounds is spread between them, or reflected if there is just one.
    with np.errstate(invalid="ignore"):
        spread = low + draws * (high - low)
    outside = (points < low) | (points > high)
    return np.where(outside & np.isfinite(spread), spread, 2 * np.clip(points, low, high) - points)


def _screen(likelihood: Likelihood, points: list[np.ndarray]) -> list[np.ndarray]:
    """All but the first of `points`, best first, by a quick solution of each."""
    likelihood.predictor.allowance = _MOST_CALLS / 10
    misfits, costs = [], []
    for values in points:
        misfits.append(likelihood.at(values, 1e-3).misfit)
        if np.isfinite(misfits[-1]):
            costs.append(likelihood.predictor.calls)
            _allow(likelihood, float(np.median(costs)))
    return [points[i] for i in np.argsort(misfits, kind="stable") if i > 0]


def _allow(likelihood: Likelihood, usual_calls: float) -> None:
    """Give up on any trial that is far harder to solve than usual."""
    likelihood.predictor.allowance = 5000 + 15 * usual_calls


def _polish(likelihood: Likelihood, point: Point) -> Point:
    """Tiny Gauss-Newton steps. The gradient places an optimum more finely than the misfit can."""
    values = point.values.copy()
    free = (likelihood.low < values) & (values < likelihood.high)
    scales = likelihood.scales(values)[free]
    for _ in range(2 if free.any() else 0):
        residuals, jacobian = likelihood.residuals(values, FINEST)
        if not np.isfinite(residuals).all():
            return point
        step = np.linalg.lstsq(jacobian[:, free] * scales, residuals, rcond=1e-6)[0]
        if np.abs(step).max() > 1e-5:
            break
        values[free] -= step * scales
        values = np.clip(values, likelihood.low, likelihood.high)
    return point._replace(values=values)


def _settle(likelihood: Likelihood, point: Point) -> Point:
    """Put on its bound each unknown that the solver left a hair inside it."""
    hair = 1e-5 * np.maximum(np.abs(point.values), likelihood.sizes)
    for edge in (likelihood.low, likelihood.high):
        for j in np.flatnonzero(np.abs(point.values - edge) < hair):
            values = np.where(np.arange(len(edge)) == j, edge, point.values)
            moved = likelihood.at(values, FINEST)
            if moved.misfit <= point.misfit + 1e-6:
                point = moved._replace(converged=point.converged)
    return point
