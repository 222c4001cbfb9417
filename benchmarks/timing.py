"""What the benchmarks share: a stopwatch, and one line of the report."""

import time
from collections.abc import Callable


def best_of(*jobs: Callable[[], object], repeats: int = 5) -> list[float]:
    """The shortest time of each job, in seconds, after a warm-up. The jobs take turns."""
    best = [float("inf")] * len(jobs)
    for repeat in range(repeats + 1):
        for index, job in enumerate(jobs):
            start = time.perf_counter()
            job()
            if repeat:
                best[index] = min(best[index], time.perf_counter() - start)
    return best


def report(
    what: str, value: float, unit: str, low: float | None = None, high: float | None = None
) -> None:
    """Print a measurement as a table row, and whether it lies within its target, if it has one."""
    bounds = [f"{word} {limit:g}" for word, limit in (("≥", low), ("≤", high)) if limit is not None]
    met = (low is None or value >= low) and (high is None or value <= high)
    verdict = ("met" if met else "**missed**") if bounds else ""
    print(f"| {what} | {value:.3g} {unit} | {', '.join(bounds)} | {verdict} |", flush=True)
