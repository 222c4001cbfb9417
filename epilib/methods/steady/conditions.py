"""The conditions for equilibrium at one set of parameter values, and the verdict on stability."""

from copy import copy
from typing import NamedTuple

import numpy as np

from epilib.methods.steady.conservation import laws_and_counters
from epilib.methods.steady.terms import ROUNDING, Terms, terms_at
from epilib.models.model import Model

#: A state is marginal if changing each term by this share can change the sign of its growth rate.
MARGIN = 1e-11
_FEW = 1e-40
_STEEP = 1e40  # stands in for an infinite slope, such as that of sqrt(I) at 0


class Verdict(NamedTuple):
    stability: str  # stable, unstable or marginal
    growth: float  # the largest real part of an eigenvalue
    singular: bool  # whether some eigenvalue is zero


class Balance:
    """Gains equal losses in each `free` compartment, and `laws @ state` equals `totals`.

    Each law stands in for the equation of its compartment in `pivots`. States are rows of an
    array, in the model's order; what they hold for `counters` has no effect. A rate that is 0/0,
    as standard incidence is in an empty population, takes its limit as a few healthy ones return.
    """

    terms: Terms
    laws: np.ndarray
    pivots: np.ndarray
    counters: np.ndarray
    free: np.ndarray

    def __init__(
        self, model: Model, p: np.ndarray | None = None, like: "Balance | None" = None
    ) -> None:
        """The laws of `like` are taken over if they still hold, without looking for more."""
        self.model, self.p = model, model.values() if p is None else p
        self.terms = terms_at(model.system, self.p, like.terms if like else None)
        with np.errstate(all="ignore"):
            self.net, self.gross = self.terms.coefficients(self.p)
        if like and like.terms is self.terms and self.obeys(like):
            self.laws, self.pivots, self.counters = like.laws, like.pivots, like.counters
            self.free = like.free
        else:
            found = laws_and_counters(model, self.terms, self.net, self.gross)
            self.laws, self.pivots, self.counters = found
            self.free = np.setdiff1d(np.flatnonzero(~self.counters), self.pivots)
        self.totals = self.laws @ model.start
        self.size = max(model.start) or 1.0

    def stacked(self, p: np.ndarray) -> "Balance":
        """The same terms and laws at each column of `p`. It can `judge` one state for each."""
        stack = copy(self)
        with np.errstate(all="ignore"):
            stack.p, (stack.net, stack.gross) = p, self.terms.coefficients(p)
        return stack

    def obeys(self, other: "Balance") -> np.ndarray:
        """Whether the laws of `other` hold here too, and the same terms cancel."""
        drift = np.abs(other.laws @ self.net) > ROUNDING * (np.abs(other.laws) @ self.gross)
        same = np.sign(self.net) == np.sign(other.net)
        return ~drift.any(axis=(-2, -1)) & same.all(axis=(-2, -1))

    def shapes(self, states: np.ndarray) -> np.ndarray:
        """The value of each shape: (state, shape)."""
        with np.errstate(all="ignore"):
            values = self.terms.values(states, self.p)
            if (undefined := np.isnan(values)).any():
                limits = self.terms.values(self._regrown(states), self.p)
                values[undefined] = np.where(np.abs(limits) < _FEW**0.5, 0, limits)[undefined]
        return values

    def residuals(self, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """How far each condition is from holding, and the sum of the sizes of its terms."""
        shapes = self.shapes(states)
        with np.errstate(all="ignore"):
            net = [shapes @ self.net[self.free].T, states @ self.laws.T - self.totals]
            gross = [np.abs(shapes) @ self.gross[self.free].T, np.abs(states) @ np.abs(self.laws.T)]
        return np.hstack(net), np.hstack(gross)

    def error(self, states: np.ndarray) -> np.ndarray:
        """The share by which terms would have to change to make each state an equilibrium."""
        net, gross = self.residuals(states)
        with np.errstate(all="ignore"):
            shares = np.where(net == 0, 0, np.abs(net) / gross)
        return np.nan_to_num(shares, nan=np.inf).max(axis=1, initial=0)

    def slopes(self, states: np.ndarray) -> np.ndarray:
        """The derivatives of the shapes, all finite: (state, shape, compartment)."""
        return self._slopes_and_sizes(states)[0]

    def _slopes_and_sizes(self, states: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            slopes = self.terms.slopes(states, self.p)
            if not np.isfinite(slopes).all():
                regrown = self._regrown(states)
                # Infection moves people about within a population that regrows, and is left out.
                limits = self.terms.slopes(regrown, self.p)
                limits[:, np.abs(self.terms.values(regrown, self.p)) < _FEW**1.5] = 0
                undefined = np.isnan(self.terms.values(states, self.p))
                slopes[:, undefined] = np.where(limits[1] < _FEW**-0.5, limits, 0)[:, undefined]
                slopes = np.nan_to_num(slopes, posinf=_STEEP, neginf=-_STEEP)
        return slopes

    def jacobians(self, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The Jacobians of the free compartments with totals held fixed, and their terms' sizes."""
        (slopes, sizes), moves = (
            self._slopes_and_sizes(states),
            np.eye(len(self.counters))[:, self.free],
        )
        moves[self.pivots] = -self.laws[:, self.free]
        return (
            self.net[..., self.free, :] @ slopes @ moves,
            self.gross[..., self.free, :] @ sizes @ np.abs(moves),
        )

    def judge(self, states: np.ndarray, double: np.ndarray | None = None) -> list[Verdict]:
        """The stability of each state. `double` marks those known to be multiple roots."""
        if not self.free.size:
            return [Verdict("marginal", 0.0, False)] * len(states)
        matrices, sizes = self.jacobians(states)
        spectra = np.linalg.eigvals(matrices)
        clear = np.abs(spectra.real).min(axis=1) > 1e-7 * sizes.max(axis=(1, 2))
        verdicts = []
        for k, growth in enumerate(spectra.real.max(axis=1).tolist()):
            if clear[k] and (double is None or not double[k]):
                verdict = Verdict("stable" if growth < 0 else "unstable", growth, False)
            else:
                verdict = _close_call(matrices[k], sizes[k], double is not None and double[k])
            verdicts.append(verdict._replace(growth=np.inf) if growth > _STEEP**0.25 else verdict)
        return verdicts

    def _regrown(self, states: np.ndarray) -> np.ndarray:
        """`states` with a few in the main healthy compartments, and far fewer in the others."""
        healthy = [name not in self.model.infected for name in self.model.compartments]
        start = (states == 0) * np.array(self.model.start) * healthy
        main = start > (0 if self.model.infected else 0.5 * start.max(axis=1, keepdims=True))
        return np.where(states == 0, np.where(main, _FEW, _FEW**2), states)


def _close_call(matrix: np.ndarray, sizes: np.ndarray, double: bool) -> Verdict:
    """Count as zero each real part that a slight change of the terms can move as far as zero."""
    values = np.linalg.eigvals(matrix)
    signs = np.random.default_rng(0).choice([-1, 1], (3, *matrix.shape))
    signs[0] = 1
    shaken = np.linalg.eigvals(matrix + MARGIN * sizes * np.concatenate([signs, -signs]))
    reach = np.abs(shaken[:, :, None] - values).min(axis=1).max(axis=0)
    zero = np.abs(values) <= reach
    zero[np.abs(values).argmin()] |= double
    growth = float(np.where(zero | (np.abs(values.real) <= reach), 0, values.real).max())
    stability = "marginal" if growth == 0 else "stable" if growth < 0 else "unstable"
    return Verdict(stability, growth, bool(zero.any()))
