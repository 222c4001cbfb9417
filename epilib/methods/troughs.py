"""Noticing when an infection has dipped below what the solver resolves, and can still return."""

import numpy as np

from epilib.models.model import Model
from epilib.models.system import Function

_EVERY = 8  # of the solver's states, one in so many is kept
_MARGIN = 1e7  # within this factor of the absolute tolerance, a value has too few digits
_MOST_CHECKS = 200


class Troughs:
    """A record of one run. `slopes` gives the Jacobian, in its first rows."""

    def __init__(self, model: Model, slopes: Function) -> None:
        self._model, self._slopes, self._calls = model, slopes, 0
        self._present = np.array(model.start) != 0
        self._floors = np.zeros(len(model.start))  # what each was lost below
        self._lows: list[tuple[float, np.ndarray, np.ndarray]] = []

    def note(self, t: float, y: np.ndarray, atol: np.ndarray) -> None:
        """Keep this state if a compartment that once held something is now too small."""
        self._calls += 1
        if self._calls % _EVERY == 0:
            n = len(self._present)
            floors = np.maximum(self._floors, _MARGIN * atol[:n])
            small = np.abs(y[:n]) < floors
            self._present |= ~small
            if (faded := small & self._present).any():
                self._floors[faded] = floors[faded]
                self._lows.append((t, y[:n].copy(), faded))

    def doubt(self, end: float) -> str:
        """A message, if what had faded could grow again before `end`, from its rounding error."""
        for t, state, faded in self._lows[:: 1 + len(self._lows) // _MOST_CHECKS]:
            with np.errstate(all="ignore"):
                jacobian = self._slopes(t, state, self._model.values(t))[: len(state)]
            block = np.nan_to_num(jacobian[np.ix_(faded, faded)], posinf=0, neginf=0)
            if np.linalg.eigvals(block).real.max() * (end - t) > 1:
                names = ", ".join(np.array(self._model.compartments)[faded])
                return (
                    f"By t = {t:.6g}, {names} had fallen too low for floating-point numbers to "
                    "follow, yet could grow again. Any return after that is not reliable."
                )
        return ""
