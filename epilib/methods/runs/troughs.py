"""Noticing when an infection has dipped below what the solver resolves, and can still return."""

import numpy as np

from epilib.errors import InputError
from epilib.models.model import Model
from epilib.models.system import Function

_MARGIN = 1e7  # within this factor of the absolute tolerance, a value has too few digits


class Troughs:
    """Watches one run up to `end`. `slopes` gives the Jacobian, in its first rows.

    A `strict` watch ends the run at its first `doubt`. Any other does so only if what grows back
    is a negative rounding error, which would leave the solver labouring at nonsense.
    """

    def __init__(self, model: Model, slopes: Function, end: float, strict: bool) -> None:
        self._model, self._slopes, self._end, self._strict = model, slopes, end, strict
        self._present = np.array(model.start) != 0
        self._floors = np.zeros(len(model.start))  # what each compartment was lost below
        self._calls, self._every = 0, min(8 + len(model.start) ** 2 // 16, 500)
        self.doubt = ""

    def note(self, t: float, y: np.ndarray, atol: np.ndarray) -> None:
        """Look at some of the solver's states, for a compartment that has become too small."""
        self._calls += 1
        if self._calls % self._every:
            return
        state = y[: len(self._present)]
        if not self.doubt:
            floors = np.maximum(self._floors, _MARGIN * atol[: len(state)])
            small = np.abs(state) < floors
            self._present |= ~small
            if (faded := small & self._present).any():
                self._floors[faded] = floors[faded]
                self._judge(t, state, faded)
        elif self._strict or (state[self._floors > 0] < -1e-9 * max(self._model.start)).any():
            raise InputError(f"{self._model.title}: {self.doubt}")

    def _judge(self, t: float, state: np.ndarray, faded: np.ndarray) -> None:
        jacobian = self._slopes(t, state, self._model.values(t))[: len(state)]
        block = np.nan_to_num(jacobian[np.ix_(faded, faded)], posinf=0, neginf=0)
        if np.linalg.eigvals(block).real.max() * (self._end - t) > 1:
            names = ", ".join(np.array(self._model.compartments)[faded])
            self.doubt = (
                f"By t = {t:.6g}, {names} had fallen too low for floating-point numbers to follow, "
                "yet could grow again. What comes after is not reliable, so end the run earlier."
            )
