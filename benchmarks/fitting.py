"""The time of the Ferreira fit, and how often 95% intervals cover the truth."""

import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
from timing import best_of, report

import epilib
from epilib.files import ROOT

OUTBREAKS = 200
TRUTH = {"beta": 1.7, "gamma": 0.45}
NOISES = {
    "gaussian": lambda rng, mean: np.maximum(rng.normal(mean, 5), 0),
    "poisson": lambda rng, mean: rng.poisson(mean),
    "negative_binomial": lambda rng, mean: rng.negative_binomial(20, 20 / (20 + mean)),
}


def covered(noise: str, seed: int) -> list[bool]:
    """Whether each interval holds the truth, for the boarding school with fresh noise."""
    model = epilib.load_model("boarding_school")
    mean = epilib.simulate(model.with_parameters(TRUTH), range(15)).I[1:]
    data = pd.DataFrame({"I": NOISES[noise](np.random.default_rng(seed), mean)}, mean.index)
    with warnings.catch_warnings(action="ignore", category=epilib.ResultWarning):
        intervals = epilib.fit(model, data, TRUTH, noise).intervals
    return [low <= TRUTH[name] <= high for name, (low, high) in intervals.items()]


def ferreira() -> None:
    model = epilib.load_model("matbr")
    data = pd.read_csv(ROOT / "data" / "tables" / "ferreira_counts.csv", index_col=0)
    alone, profiled = best_of(
        lambda: epilib.fit(model, data, ["beta", "lam"]),
        lambda: epilib.fit(model, data, ["beta", "lam"]).intervals,
        repeats=3,
    )
    report("the Ferreira fit", alone, "s", high=1)
    report("the Ferreira fit with both profiles", profiled, "s", high=10)


if __name__ == "__main__":
    ferreira()
    with ProcessPoolExecutor() as pool:
        for noise in NOISES:
            hits = list(pool.map(covered, [noise] * OUTBREAKS, range(OUTBREAKS)))
            for name, share in zip(TRUTH, np.mean(hits, axis=0), strict=True):
                what = f"intervals that cover {name}, in {OUTBREAKS} outbreaks with {noise} noise"
                report(what, 100 * share, "%", low=90, high=99)
