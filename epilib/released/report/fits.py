from typing import Any

import pandas as pd

from epilib.plot.fits import draw_profile, fit


def plot_fit(axes: Any, result: Any, series: str) -> pd.DataFrame:
    fit(result, series, ax=axes).get_legend().remove()
    return result.curve(series)


def plot_residuals(axes: Any, result: Any, series: str) -> None:
    fit(result, series, residuals=True, ax=axes)


def plot_profile(axes: Any, profile: Any, cutoff: float, **style: Any) -> pd.DataFrame:
    draw_profile(axes, profile, cutoff, **style)
    return profile.curve.drop_duplicates("value")
