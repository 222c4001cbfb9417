"""Data beside a fitted curve, residuals, and profile likelihoods."""

import numpy as np
import pandas as pd
from matplotlib import dates
from matplotlib.axes import Axes
from scipy.interpolate import PchipInterpolator

from epilib.methods.fitting.fit import Fit
from epilib.methods.fitting.profiles import Profile
from epilib.report.curves import time_label
from epilib.report.style import PALETTE, colours, literal


def plot_fit(axes: Axes, result: Fit, series: str) -> pd.DataFrame:
    """Draw one series with its fitted curve and prediction band. Returns the numbers drawn."""
    rows, times = _time_axis(axes, result), result.times
    counted = series in dict(result.model.system.incidence)
    if counted or len(times) > 100:
        bands = result.bands().loc[series]
        bands = bands[bands.index > 0] if counted else bands
    else:
        between = np.linspace(times[:-1], times[1:], 100 // len(times) + 1, endpoint=False)
        bands = result.bands(np.union1d(between, times)).loc[series]
    x, colour = np.interp(bands.index, times, rows), _colour(result, series)
    axes.fill_between(x, bands.low, bands.high, color=colour, alpha=0.2, linewidth=0)
    axes.plot(x, bands.fitted, color=colour)
    axes.plot(rows, result.data[series], "o", color=PALETTE["black"], markersize=3.5)
    axes.set_ylabel(literal(series) + (" in each interval" if counted else " at each time"))
    observed = pd.Series(result.data[series].to_numpy(), times)
    return bands.assign(series=series, observed=observed)


def plot_residuals(axes: Axes, result: Fit, series: str) -> None:
    """Draw how far each observation is from the fit, in standard deviations of the noise."""
    rows, residuals = _time_axis(axes, result), result.scaled_residuals[series]
    axes.axhline(0, color=PALETTE["grey"], linewidth=0.8)
    axes.vlines(rows, 0, residuals, color=_colour(result, series), linewidth=1)
    axes.plot(rows, residuals, "o", color=PALETTE["black"], markersize=3.5)
    axes.set_ylabel("residual (standard deviations)")


def plot_profile(axes: Axes, profile: Profile, cutoff: float, **style: object) -> pd.DataFrame:
    """Draw a profile, and its interval at the height of `cutoff`. Returns the points traced."""
    curve = profile.curve.drop_duplicates("value")
    values, positive = curve.value.to_numpy(), curve.value[curve.value > 0]
    # The signed root of the rise is nearly a straight line, and so interpolates well.
    roots = np.sign(values - profile.estimate) * np.sqrt(curve.rise.clip(lower=0))
    x = np.union1d(np.linspace(values[:-1], values[1:], 20), values)
    y = PchipInterpolator(values, roots)(x) ** 2 if len(values) > 1 else np.zeros(1)
    (line,) = axes.plot(x, y, **{"color": PALETTE["blue"], **style})  # type: ignore[arg-type]
    ends = np.clip(profile.interval, values[0], values[-1])
    axes.plot(ends, [cutoff, cutoff], color=line.get_color(), linewidth=1, linestyle=":")
    if values[0] >= 0 and positive.max() > 1000 * max(profile.estimate, positive.min()):
        axes.set_xscale("log")
    axes.set(ylim=(-0.03 * cutoff, 1.5 * cutoff), ylabel="rise in −2 log-likelihood")
    return curve


def _colour(result: Fit, series: str) -> str:
    return colours(dict.fromkeys([*result.model.compartments, *result.data.columns]))[series]


def _time_axis(axes: Axes, result: Fit) -> np.ndarray:
    """Label the axis in the data's own times or dates, and return each row's place on it."""
    index = result.data.index
    if index.dtype.kind in "iuf":
        named = index.name not in (None, "time", "t")
        axes.set_xlabel(literal(index.name) if named else time_label(result.model))
        axes.locator_params(axis="x", integer=bool((index % 1 == 0).all()))
        return index.to_numpy(float)
    locator = dates.AutoDateLocator(minticks=3, maxticks=8)
    axes.xaxis.set(major_locator=locator, major_formatter=dates.ConciseDateFormatter(locator))
    axes.set_xlabel("date")
    stamps = index.start_time if isinstance(index, pd.PeriodIndex) else index.tz_localize(None)
    return np.asarray(dates.date2num(stamps))
