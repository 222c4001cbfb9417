"""Telling the user how far a run has come."""

import sys

from tqdm import tqdm

from epilib.running.kernel import Outcome


class Progress(tqdm):
    """A bar on a terminal, and a line for each finished job wherever the output goes."""

    def __init__(self, jobs: int, steps: int, unit: str) -> None:
        super().__init__(total=steps, unit=unit, disable=None, leave=False)
        self._jobs, self._finished = jobs, 0

    @classmethod
    def say(cls, line: str) -> None:
        cls.write(line, file=sys.stderr)

    def finished(self, name: str, outcome: Outcome) -> None:
        self._finished += 1
        if outcome.bad_input and self._jobs == 1:
            return  # its own message says all
        self.say(f"[{self._finished}/{self._jobs}] {name}: {'failed' if outcome.error else 'done'}")
