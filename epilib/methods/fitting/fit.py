"""Fitting a model's parameters and initial values to counts, by maximum likelihood."""

import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
import sympy as sp
from scipy import stats

from epilib.errors import InputError, ResultWarning, finite, shorten, unknown
from epilib.methods.fitting.likelihood import FINE, FINEST, Likelihood, Point
from epilib.methods.fitting.noise import NOISES, NegativeBinomial, Poisson
from epilib.methods.fitting.observations import observe
from epilib.methods.fitting.predictions import Predictor
from epilib.methods.fitting.profiles import Profile, Profiler
from epilib.methods.fitting.search import search
from epilib.methods.runs.simulate import as_times
from epilib.models.model import Model, Steps, require_model


def fit(
    model: Model,
    data: pd.DataFrame,
    estimate: Iterable[str],
    noise: str = "gaussian",
    *,
    bounds: Mapping[str, tuple[float | None, float | None]] | None = None,
    columns: Mapping[str, str | None] | None = None,
    start: Any = None,
    time_unit: str | None = None,
    starts: int = 5,
    seed: int = 0,
) -> "Fit":
    """The values of `estimate` that best explain `data`. A compartment means its initial value.

    `data` is indexed by time or date, and its columns are named as compartments or incidences, or
    mapped to them by `columns`. The initial state holds at `start`: by default time 0, or one
    interval before the first date. `time_unit` is the unit of the model's rates.
    """
    require_model(model)
    names = _unknowns(model, estimate)
    if not isinstance(noise, str) or noise not in NOISES:
        raise InputError(unknown("noise", noise, NOISES))
    for option, value, least in (("starts", starts, 1), ("seed", seed, 0)):
        if not isinstance(value, Integral) or value < least:
            raise InputError(f"{option} must be a whole number from {least} up, not {value!r}.")
    limits = _bounds(model, names, {} if bounds is None else bounds)
    observed = observe(model, data, names, columns, start, time_unit)
    if (points := int(observed.table.count().sum())) <= len(names):
        raise InputError(
            f"too few points: column {', '.join(observed.table)} has {points} beyond the initial "
            f"state, and estimating {', '.join(names)} needs at least {len(names) + 1}."
        )
    predictor = Predictor(
        replace(model, time_unit=observed.timeline.unit), names, [*observed.table]
    )
    likelihood = Likelihood(predictor, observed, noise, limits)
    guess = np.clip([{**model.parameters, **model.initial}[name] for name in names], *limits.T)
    result = Fit(likelihood, search(likelihood, guess, starts, seed), noise)
    for doubt in result.doubts:
        warnings.warn(doubt, ResultWarning, stacklevel=2)
    return result


class Fit:
    """The best fit. docs/fitting.md lists its attributes; profiles are traced on first use."""

    def __init__(self, likelihood: Likelihood, optima: list[Point], noise: str) -> None:
        self._likelihood, self._best = likelihood, optima[0]
        self._profiler = Profiler(likelihood, optima)
        self._profiles: dict[str, Profile] = {}
        values, observed = self._best.values, likelihood.data
        self.noise = noise
        self.model = likelihood.predictor.model_at(values)
        self.estimates = dict(zip(likelihood.predictor.unknowns, values.tolist(), strict=True))
        self.data = observed.table
        self.times, since, *_ = observed.timeline
        curves = likelihood.predictor(values, self.times, since, FINEST)[:, :, 0]
        self.fitted = pd.DataFrame(curves, self.data.index, self.data.columns)
        self.residuals = self.data - self.fitted
        variances = likelihood.noise.variance(curves, self._profiler.fitted, len(values))
        self.scaled_residuals = self.residuals / np.sqrt(variances)
        self.points = int(likelihood.seen.sum())
        self.rss = float((self.residuals**2).sum().sum())
        self.log_likelihood = -float(self._best.misfit) / 2
        self.aic = 2 * (len(values) + likelihood.noise.unknowns - self.log_likelihood)
        self.dispersion = None
        if isinstance(likelihood.noise, NegativeBinomial):
            self.dispersion = likelihood.noise.dispersion(np.fmax(curves[likelihood.seen], 1e-8))
        self.cutoff = self._profiler.cutoff
        self.notes = observed.notes
        self.doubts = [*observed.doubts, *self._doubts()]

    def __repr__(self) -> str:
        values = ", ".join(f"{name} = {value:z.6g}" for name, value in self.estimates.items())
        return f"<Fit of {self.model.title!r} to {self.points} points: {values}>"

    def __str__(self) -> str:
        findings = [self.profile(name).finding for name in self.estimates]
        rule = f"Intervals end where -2 log-likelihood has risen by {self.cutoff.rise:.3g}"
        return "\n".join(
            [*findings, f"{rule}, from {self.cutoff.rule}.", *self.notes, *self.doubts]
        )

    @cached_property
    def intervals(self) -> dict[str, tuple[float, float]]:
        """Each unknown's 95% profile-likelihood interval. An open end is infinite."""
        return {name: self.profile(name).interval for name in self.estimates}

    def profile(self, quantity: str | Callable[[Model], float], name: str = "it") -> Profile:
        """The profile of an unknown, or of a function of the model, to be called `name`."""
        if callable(quantity):
            finite(quantity(self.model), "the quantity to profile")

            def derived(values: np.ndarray) -> float:
                try:
                    return float(quantity(self._likelihood.predictor.model_at(values)))
                except InputError:
                    return np.nan

            return self._profiler.of_quantity(derived, name)
        if quantity not in self.estimates:
            raise InputError(unknown("estimate", quantity, self.estimates))
        if quantity not in self._profiles:
            position = list(self.estimates).index(quantity)
            self._profiles[quantity] = self._profiler.of_unknown(position, quantity)
        return self._profiles[quantity]

    def bands(self, times: Any = None) -> pd.DataFrame:
        """The `fitted` value of each `series`, and the `low` and `high` of 95% of new counts.

        They are at the data's rows, or at `times` of the model, each incidence since the last.
        """
        likelihood, values = self._likelihood, self._best.values
        if times is None:
            times, since, *_ = likelihood.data.timeline
        elif (times := as_times(times))[0] < 0:
            raise InputError("times cannot come before the initial state, at time 0.")
        else:
            since = np.append(0.0, times[:-1])
        predicted = likelihood.predictor(values, times, since, FINE, likelihood.scales(values))
        mean = predicted[:, :, 0].T.ravel()
        variance = likelihood.noise.variance(mean, self._profiler.fitted, len(values))
        variance += self._profiler.standard_error(predicted[:, :, 1:]).T.ravel() ** 2
        low, high = likelihood.noise.limits(mean, variance, len(values))
        rows = pd.MultiIndex.from_product([self.data.columns, times], names=["series", "time"])
        return pd.DataFrame({"fitted": mean, "low": low, "high": high}, rows)

    def _doubts(self) -> Iterable[str]:
        """Reasons not to take the estimates or their intervals at face value."""
        profiler, noise = self._profiler, self._likelihood.noise
        if not self._best.converged:
            yield "The search stopped before it converged. Try other starting values, or bounds."
        units = np.eye(len(self.estimates))
        if flat := [
            name for name, u in zip(self.estimates, units, strict=True) if profiler.is_flat(u)
        ]:
            yield (
                f"These data leave {', '.join(flat)} not identifiable: other values give the same "
                "curves. Estimate fewer unknowns, or observe another series."
            )
        if self._likelihood.is_poor(self._best.values):
            yield (
                "The fit is hardly closer to the data than a level line. Check that model and data "
                "agree in units, in the time of the initial state and in what is counted."
            )
        if isinstance(noise, Poisson) and (noise.observed % 1 > 0).any():
            yield f"Some values are not whole numbers, yet {self.noise} noise is meant for counts."
        pearson = np.nansum(self.scaled_residuals**2)
        if self.noise == "poisson" and stats.chi2.sf(pearson, self.points - len(units)) < 0.01:
            yield (
                "The counts scatter more than Poisson noise allows, so the intervals are too "
                "narrow. Set noise to negative_binomial."
            )


def _unknowns(model: Model, estimate: Any) -> list[str]:
    """The checked names in `estimate`."""
    if isinstance(estimate, str):
        estimate = estimate.replace(",", " ").split()
    known = [*model.parameters, *model.compartments]
    names = list(dict.fromkeys(map(str, estimate))) if isinstance(estimate, Iterable) else []
    if not names:
        raise InputError(f"estimate must name some of {shorten(', '.join(known), 300)}.")
    conditions = [each for rate in model.system.equations for each in rate.atoms(sp.Rel)]
    for name in names:
        if name not in known:
            raise InputError("estimate: " + unknown("parameter or compartment", name, known))
        if isinstance(model.parameters.get(name), Steps):
            raise InputError(
                f"{name} changes in steps, so it has no one value to estimate. Give it one value, "
                "or write it as a constant times a stepped factor and estimate the constant."
            )
        if name in model.parameters and any(each.has(sp.Symbol(name)) for each in conditions):
            raise InputError(
                f"{name} sets when a rate jumps, and cannot be estimated by gradients."
            )
    return names


def _bounds(model: Model, names: list[str], given: Any) -> np.ndarray:
    """A row (low, high) for each unknown."""
    if not isinstance(given, Mapping):
        raise InputError("bounds maps names to pairs, as in {'beta': (0, 5)}.")
    for name in given:
        if name not in names:
            raise InputError("bounds: " + unknown("estimate", name, names))
    rows = []
    for name in names:
        low, high = model.domain(name)[:2]
        pair = given.get(name, (None, None))
        if np.shape(np.array(pair, dtype=object)) != (2,):
            raise InputError(
                f"the bounds of {name} must be a pair (low, high), not {shorten(repr(pair))}."
            )
        low, high = (
            usual
            if end is None
            else end
            if end in (-np.inf, np.inf)
            else finite(end, f"a bound of {name}")
            for end, usual in zip(pair, (low, high), strict=True)
        )
        if name in model.compartments:
            low = max(low, 0.0)
        if low >= high:
            raise InputError(f"the bounds of {name} leave it no room: from {low:g} to {high:g}.")
        rows.append((low, high))
    return np.array(rows, dtype=float)
