"""Which inputs an outcome depends on over their whole ranges, with 95% confidence intervals.

`ranges` is a table with a row for each input, and the columns `low` and `high`. Inputs are
independent, and spread evenly over their ranges.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import stats

from epilib.errors import InputError

_RESAMPLES = 200


def random_draws(ranges: pd.DataFrame, count: int, seed: int) -> pd.DataFrame:
    """Independent draws: a row for each, and a column for each input."""
    return _stretch(np.random.default_rng(seed).random((count, len(ranges))), ranges)


def sobol(
    outcomes: Callable[[pd.DataFrame], pd.DataFrame], ranges: pd.DataFrame, budget: int, seed: int
) -> pd.DataFrame:
    """The share of each outcome's variance that is due to each input: `first` and `total`.

    `outcomes` takes draws to a column for each outcome, and gets at most `budget` draws in all. The
    result has a row for each (outcome, input). An outcome that does not vary gives NaN.
    """
    d = len(ranges)
    if budget < 64 * (d + 2):
        raise InputError(f"Sobol indices of {d} inputs need at least {64 * (d + 2):,} samples.")
    power = (budget // (d + 2)).bit_length() - 1
    a, b = np.hsplit(stats.qmc.Sobol(2 * d, rng=seed).random_base2(power), 2)
    designs = [a, b, *(np.where(np.arange(d) == j, b, a) for j in range(d))]
    tables = [outcomes(_stretch(design, ranges)) for design in designs]
    found = {
        name: _indices(np.array([table[name] for table in tables]), seed).set_axis(ranges.index)
        for name in tables[0]
    }
    table = pd.concat(found)
    table.attrs["samples"] = len(designs) * len(a)
    return table


def _indices(values: np.ndarray, seed: int) -> pd.DataFrame:
    """From an outcome on the designs A, B, and A with each column in turn taken from B."""

    def estimate(rows: np.ndarray) -> np.ndarray:
        f = values[:, None, rows].repeat(2, axis=1)  # SciPy fails on one input and one outcome
        found = stats.sobol_indices(func={"f_A": f[0], "f_B": f[1], "f_AB": f[2:]}, n=len(rows))
        return np.reshape([found.first_order[0], found.total_order[0]], (2, -1))

    columns = [f"{kind}{end}" for kind in ("first", "total") for end in ("", " low", " high")]
    if not _varies(values):
        return pd.DataFrame(np.nan, range(len(values) - 2), columns)
    rows = np.arange(values.shape[1])
    # The `bootstrap` method of SciPy's result takes no seed.
    low, high = stats.bootstrap(
        [rows], estimate, n_resamples=_RESAMPLES, vectorized=False, method="percentile", rng=seed
    ).confidence_interval
    return pd.DataFrame(np.stack([estimate(rows), low, high], 1).reshape(6, -1).T, columns=columns)


def partial_rank_correlations(draws: pd.DataFrame, outcome: np.ndarray) -> pd.DataFrame:
    """For each input, the `correlation` of its ranks with the outcome's, net of the other inputs.

    The interval, `low` to `high`, comes from Fisher's transformation and is approximate.
    """
    count, d = draws.shape
    if count < d + 10:
        raise InputError(f"rank correlations of {d} inputs need at least {d + 10} draws.")
    table = pd.DataFrame(np.nan, draws.columns, ["correlation", "low", "high"])
    if _varies(np.asarray(outcome)):
        ranks = stats.rankdata(np.column_stack([draws, outcome]), axis=0)
        # The ridge keeps the matrix regular when the outcome's ranks are exactly an input's.
        precision = np.linalg.inv(np.corrcoef(ranks.T) + 1e-10 * np.eye(d + 1))
        partial = -precision[-1, :-1] / np.sqrt(precision[-1, -1] * np.diag(precision)[:-1])
        margin = stats.norm.ppf(0.975) / np.sqrt(count - d - 2)
        table[:] = np.tanh(np.arctanh(partial)[:, None] + [0, -margin, margin])
    return table


def proportion(hits: int, count: int) -> dict[str, float]:
    """The `share` of hits, with Wilson's interval from `low` to `high`."""
    low, high = stats.binomtest(int(hits), int(count)).proportion_ci(method="wilson")
    return {"share": hits / count, "low": low, "high": high}


def _varies(values: np.ndarray) -> bool:
    if not np.isfinite(values).all():
        raise InputError("the model has no solution for some draws. Narrow the ranges.")
    return bool(np.ptp(values) > 1e-6 * np.abs(values).max())


def _stretch(shares: np.ndarray, ranges: pd.DataFrame) -> pd.DataFrame:
    low, high = ranges[["low", "high"]].to_numpy(float).T
    return pd.DataFrame(low + shares * (high - low), columns=list(ranges.index))
