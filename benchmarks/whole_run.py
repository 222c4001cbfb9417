"""`epilib run` on every notebook, warm, two at a time: its duration and the largest process."""

import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil
from timing import report


def run_all() -> tuple[float, float]:
    """The seconds taken, and the most memory that a process was seen to hold, in MB."""
    peak = 0
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        command = [sys.executable, "-m", "epilib", "run", "--jobs", "2"]
        log = Path(folder, "log.txt")
        with log.open("wb") as file:
            runner = psutil.Popen(command, cwd=folder, stdout=file, stderr=subprocess.STDOUT)
        while runner.poll() is None:
            with suppress(psutil.NoSuchProcess):
                family = [runner, *runner.children(recursive=True)]
                peak = max(peak, *(process.memory_info().rss for process in family))
            time.sleep(0.1)
        seconds = time.perf_counter() - start
        if runner.returncode:
            sys.exit(log.read_text(encoding="utf-8", errors="replace"))
    if sys.platform == "linux":  # it keeps the true peak, which sampling can miss
        import resource

        peak = max(peak, 1024 * resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
    return seconds, peak / 1e6


if __name__ == "__main__":
    run_all()  # fills the cache of compiled code
    duration, memory = run_all()
    report("All notebooks, warm, two at a time", duration, "s", high=180)
    report("Memory of the largest notebook", memory, "MB", high=1000)
