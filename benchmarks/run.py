"""Run every benchmark, each in a process of its own, and print one table: `make benchmarks`."""

import subprocess
import sys
from pathlib import Path

if __name__ == "__main__":
    scripts = sorted(Path(__file__).parent.glob("*.py"))
    failed = False
    print("| measurement | result | target | |\n| --- | --- | --- | --- |", flush=True)
    for script in scripts:
        if script.stem not in ("run", "timing"):
            print(f"| **{script.name}** | | | |", flush=True)
            failed |= subprocess.run([sys.executable, script], check=False).returncode != 0
    sys.exit(failed)
