"""Profile likelihoods: how much worse the best fit gets as one quantity is moved."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from epilib.methods.fitting.likelihood import FINE, Likelihood, Point
from epilib.methods.fitting.noise import LEVEL, Gaussian

Quantity = Callable[[np.ndarray], float]
_REACH = 1e4  # a profile that is still low this many times further out is taken to stay low
_MOST_STEPS, _MOST_FAILURES = 40, 2


@dataclass(frozen=True)
class Profile:
    """An estimate and its interval. `curve` has the `rise` of -2 log-likelihood by `value`."""

    estimate: float
    interval: tuple[float, float]
    identifiable: bool
    finding: str
    curve: pd.DataFrame


class _Step(NamedTuple):
    target: float
    value: float  # a derived quantity is only drawn towards its target
    rise: float
    unknowns: np.ndarray


class Profiler:
    """Profiles round the best of `optima`. The others may show a second valley."""

    def __init__(self, likelihood: Likelihood, optima: list[Point]) -> None:
        self.likelihood, self.best = likelihood, optima[0]
        values, noise = self.best.values, likelihood.noise
        self.cutoff = noise.cutoff(len(values))
        self.rivals = [p for p in optima[1:] if p.misfit < self.best.misfit + self.cutoff.rise]
        predicted = likelihood.predict(values, FINE)
        self.fitted = predicted[:, 0]
        self.deviations = np.sqrt(noise.variance(self.fitted, self.fitted, len(values)))
        # The directions in which the unknowns change the predictions, and how strongly.
        self._scales = np.maximum(np.abs(values), likelihood.sizes)
        effects = predicted[:, 1:] * self._scales / self.deviations[:, None]
        _, self._strengths, self._directions = np.linalg.svd(effects, full_matrices=False)
        signal = max(self._strengths[0], np.linalg.norm(self.fitted / self.deviations))
        self._felt = self._strengths > 1e-7 * signal

    def standard_error(self, gradient: np.ndarray) -> np.ndarray:
        """The linear approximation, within the directions that the data feel."""
        parts = (gradient * self._scales) @ self._directions[self._felt].T
        return np.linalg.norm(parts / self._strengths[self._felt], axis=-1)

    def is_flat(self, gradient: np.ndarray) -> bool:
        """Whether a quantity can change while no prediction does."""
        parts = self._directions @ (gradient * self._scales)
        return bool(np.linalg.norm(parts[~self._felt]) > 1e-4 * np.linalg.norm(parts))

    def of_unknown(self, j: int, name: str) -> Profile:
        """The profile of the `j`-th unknown: it is held, and the others are fitted again."""
        likelihood, unit = self.likelihood, np.eye(len(self.best.values))[j]

        def refit(target: float, start: np.ndarray) -> Point:
            return likelihood.descend(np.where(unit, target, start), FINE, held=j)

        bounds = likelihood.low[j], likelihood.high[j]
        return self._trace(name, lambda v: v[j], unit, refit, bounds, likelihood.sizes[j])

    def of_quantity(self, quantity: Quantity, name: str) -> Profile:
        """The profile of a function of the unknowns, which a penalty draws to each target.

        Whatever value it reaches, no better fit has that value, so the point is on the profile.
        """
        likelihood, estimate = self.likelihood, quantity(self.best.values)
        gradient = self._gradient(quantity, self.best.values)
        size = abs(estimate) or float(np.abs(gradient) @ likelihood.sizes) or 1.0
        error = min(float(self.standard_error(gradient)) or size, size)
        scatter = self.deviations[0] if isinstance(likelihood.noise, Gaussian) else 1.0

        def refit(target: float, start: np.ndarray) -> Point:
            weight = 10 * scatter / (error * max(abs(target) / size, 1 / _REACH if estimate else 1))

            def penalty(values: np.ndarray) -> tuple[float, np.ndarray]:
                return weight * (quantity(values) - target), weight * self._gradient(
                    quantity, values
                )

            return likelihood.descend(start, FINE, penalty=penalty)

        return self._trace(name, quantity, gradient, refit, (-np.inf, np.inf), size)

    def _gradient(self, quantity: Quantity, values: np.ndarray) -> np.ndarray:
        steps = 1e-7 * self.likelihood.scales(values)
        steps = np.where(values + steps > self.likelihood.high, -steps, steps)
        moved = np.array([quantity(values + step) for step in np.diag(steps)])
        return np.nan_to_num((moved - quantity(values)) / steps, posinf=0, neginf=0)

    def _trace(
        self,
        name: str,
        quantity: Quantity,
        gradient: np.ndarray,
        refit: Callable[[float, np.ndarray], Point],
        bounds: tuple[float, float],
        size: float,
    ) -> Profile:
        estimate, flat = float(quantity(self.best.values)), self.is_flat(gradient)
        size = max(abs(estimate), size)
        stride = size / 2 if flat else min(0.8 * float(self.standard_error(gradient)) or size, size)

        def step_at(point: Point, target: float | None = None) -> _Step:
            value = float(quantity(point.values))
            rise = point.misfit - self.best.misfit
            return _Step(value if target is None else target, value, rise, point.values)

        def visit(target: float) -> _Step:
            return step_at(refit(target, self._warm_start(steps, target)), target)

        steps = [step_at(self.best)]
        # Another optimum that fits well enough belongs in the interval, even across a ridge.
        for rival in self.rivals if not flat else ():
            if min(abs(quantity(rival.values) - step.value) for step in steps) > 3 * stride:
                steps.append(step_at(self.likelihood.descend(rival.values, FINE)))
        first, *_, last = sorted(2 * steps, key=lambda step: step.value)
        low, low_is_sure = self._walk(visit, steps, first, -stride, bounds[0], size)
        high, high_is_sure = self._walk(visit, steps, last, stride, bounds[1], size)
        identifiable = not (flat or np.isinf([low, high]).any() or (low, high) == bounds)
        finding = _finding(name, estimate, (low, high), bounds, identifiable, flat)
        unmoved = np.abs(gradient) @ self._scales <= 1e-5 * size
        if unmoved and high - low <= 1e-8 * size:
            low = high = estimate
            finding = f"{name} = {estimate:z.4g}. No estimate changes it, so it has no interval."
        if not (low_is_sure and high_is_sure):
            finding += " The profile breaks off abruptly, so that range is not certain."
        if min(step.rise for step in steps) < -0.01:
            finding += " The profile met a better fit than this one: fit again with more starts."
        curve = pd.DataFrame([(s.value, s.rise) for s in steps], columns=["value", "rise"])
        curve = curve[np.isfinite(curve.rise)].sort_values("value", ignore_index=True)
        return Profile(estimate, (float(low), float(high)), identifiable, finding, curve)

    def _warm_start(self, steps: list[_Step], target: float) -> np.ndarray:
        """The unknowns of the nearest good step, carried on along the valley if that is better."""
        good = [step for step in steps if step.rise < 4 * self.cutoff.rise]
        near, *others = sorted(good, key=lambda step: abs(step.target - target))
        if not others:
            return near.unknowns
        with np.errstate(all="ignore"):  # valleys are often straight in logarithms
            share = np.log(np.divide(target, near.target)) / np.log(
                np.divide(others[0].target, near.target)
            )
            factors = (others[0].unknowns / near.unknowns) ** share
        factors = np.where(np.abs(np.log10(np.fmax(factors, 1e-9))) < 1.5, factors, 1)
        return np.clip(near.unknowns * factors, self.likelihood.low, self.likelihood.high)

    def _walk(
        self,
        visit: Callable[[float], _Step],
        steps: list[_Step],
        last: _Step,
        stride: float,
        bound: float,
        size: float,
    ) -> tuple[float, bool]:
        """Add `steps` one way as far as the cut-off. Returns that end, and whether it is sure."""
        side, origin, failures = np.sign(stride), last.value, 0
        for _ in range(_MOST_STEPS):
            if last.value == bound or side * last.value > _REACH * size:
                break
            # Approach zero by factors of ten, so that a valley along a*b can be followed.
            nearing_zero = side * last.target < 0
            at_zero = nearing_zero and abs(last.target) <= abs(origin) / _REACH
            target = last.target + stride
            if nearing_zero and not at_zero and target / last.target < 0.1:
                target = last.target / 10
            step = visit(min(target, bound) if side > 0 else max(target, bound))
            stalled = side * (step.value - last.value) < 0.01 * abs(step.target - last.target)
            if at_zero and (stalled or step.rise > self.cutoff.rise or bound == 0):
                return (min(bound, 0.0) if side > 0 else max(bound, 0.0)), True
            if np.isinf(step.rise):  # the model cannot be solved there
                if (failures := failures + 1) > _MOST_FAILURES:
                    return bound, False
                stride = (step.target - last.target) / 4
                continue
            steps.append(step)
            if step.rise > self.cutoff.rise:
                steps.append(self._crossing(visit, last, step))
                return steps[-1].value, abs(steps[-1].rise - self.cutoff.rise) < 0.1
            if stalled:  # the bounds of the unknowns let a derived quantity go no further
                return (step.value if abs(step.value) > abs(origin) / _REACH else 0.0), True
            gained = _height(step) - _height(last)
            stride = (step.target - last.target) * np.clip(0.7 / max(gained, 1e-9), 0.5, 4)
            last = step
        return bound, True

    def _crossing(self, visit: Callable[[float], _Step], inside: _Step, outside: _Step) -> _Step:
        known = {inside.target: inside, outside.target: outside}

        def excess(target: float) -> float:
            if target not in known:
                known[target] = visit(target)
            gap = min(_height(known[target]), 1e3) - np.sqrt(self.cutoff.rise)
            return 0.0 if abs(gap) < 1e-5 else gap

        width = abs(outside.target - inside.target)
        return known[brentq(excess, inside.target, outside.target, xtol=1e-6 * width, disp=False)]


def _height(step: _Step) -> float:
    """The root of the rise, which is nearly linear in the quantity."""
    return float(np.sqrt(max(step.rise, 0)))


def _finding(
    name: str,
    estimate: float,
    interval: tuple[float, float],
    bounds: tuple[float, float],
    identifiable: bool,
    flat: bool,
) -> str:
    """What the profile says, in words."""
    low, high = interval
    span = f"from {low:z.4g} " + ("upwards" if np.isinf(high) else f"to {high:z.4g}")
    if np.isinf(low):
        span = "at all" if np.isinf(high) else f"up to {high:z.4g}"
    if not identifiable:
        cause = (
            "it can change while the fitted curves stay the same"
            if flat
            else "the data are too weak to confine it"
        )
        return f"{name} is not identifiable: {cause}, and any value {span} fits."
    finding = f"{name} = {estimate:z.4g}, with a {LEVEL:.0%} interval {span}."
    for end, bound in zip(interval, bounds, strict=True):
        if end == bound:
            finding += f" The data do not rule out its bound, {bound:g}."
    return finding
