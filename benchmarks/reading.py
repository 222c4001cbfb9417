"""Reading a million rows of counts, against a tenth as many."""

import tempfile
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
from timing import best_of, report

import epilib


def write(folder: str, rows: int) -> Path:
    path = Path(folder, f"{rows}.csv")
    dates = pd.date_range("1900-01-01", periods=rows, freq="h", name="date")
    cases = np.random.default_rng(0).poisson(50, rows)
    pd.DataFrame({"cases": cases}, index=dates).to_csv(path)
    return path


def peak_memory(path: Path) -> float:
    tracemalloc.start()
    epilib.read_counts(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        small, large = write(folder, 10**5), write(folder, 10**6)
        short, long = best_of(
            lambda: epilib.read_counts(small), lambda: epilib.read_counts(large), repeats=1
        )
        little, much = peak_memory(small), peak_memory(large)
    report("read a million rows", long, "s")
    report("time for ten times the rows", long / short, "times", high=15)
    report("memory for a million rows", much, "MB")
    report("memory for ten times the rows", much / little, "times", high=15)
