"""Bifurcation diagrams, and the whole analysis of a model with eight compartments."""

import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from functools import partial
from pathlib import Path

import psutil
from timing import best_of, report

import epilib

MODELS = Path(__file__).resolve().parent.parent / "tests" / "models"


def diagrams() -> None:
    for title, source, name, limits in [
        ("SEIRE", "seire", "beta", (0, 12)),
        ("MATB", "matb", "lam", (0, 10)),
        ("Bykov", MODELS / "bykov.toml", "q2", (0, 100)),
        ("dengue", MODELS / "dengue.toml", "a", (0, 1)),
    ]:
        (seconds,) = best_of(partial(epilib.bifurcations, epilib.load_model(source), name, limits))
        report(f"bifurcation diagram, {title}", seconds, "s", high=2)


def your_model() -> None:
    """The command from start to end, with the memory of all its processes together."""
    with tempfile.TemporaryDirectory() as folder:
        arguments = ["run", "your_model", "-p", "model", MODELS / "dengue.toml", "--out", folder]
        start, peak = time.perf_counter(), 0
        command = psutil.Popen(
            [sys.executable, "-m", "epilib", *arguments],
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )
        while command.poll() is None:
            with suppress(psutil.Error):  # a process ended while it was being measured
                family = [command, *command.children(recursive=True)]
                peak = max(peak, sum(each.memory_info().rss for each in family))
            time.sleep(0.05)
        seconds = time.perf_counter() - start
        if not Path(folder, "figures", "12_bifurcations.png").is_file():
            raise SystemExit("epilib run your_model failed.")
    report("`your_model`, 8 compartments", seconds, "s", high=30)
    report("`your_model`, 8 compartments, memory", peak / 1e6, "MB", high=1000)


if __name__ == "__main__":
    diagrams()
    your_model()
