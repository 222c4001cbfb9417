"""Following one curve of equilibria as a parameter changes, by pseudo-arclength continuation.

A curve keeps to one face of the non-negative region: some compartments are present, and the rest
stay at zero. Its coordinates are the logarithms of those present, then the stretched parameter.
So units do not matter, a state with one case in a billion is followed as finely as any other, and
the curve cannot slip on to the disease-free branch, which lies infinitely far away.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import qr

from epilib.methods.branches.parameter_range import ParameterRange

MAX_KNOTS = 3000
_TURN = 0.15  # radians by which the tangent may turn in a step
_STEP, _STRAIGHT_STEP, _SHORTEST = 0.2, 1.5, 1e-10
_FLAT = 1e-8  # a slope of the parameter at which a curve has reached its limit


class Knot(NamedTuple):
    """A point on a curve."""

    y: np.ndarray
    tangent: np.ndarray
    jacobian: np.ndarray  # of the whole model, in its own units
    noise: float  # the likely rounding error of the tangent


class Face:
    """The conditions for equilibrium when just the compartments in `present` are not zero."""

    def __init__(self, span: ParameterRange, present: np.ndarray) -> None:
        self.span, self.present = span, np.flatnonzero(present)
        self.absent = np.flatnonzero(~present & ~span.counters)
        self._laws = span.laws[:, self.present]
        self._rank = np.linalg.matrix_rank(self._laws) if self._laws.size else 0
        self._columns = np.append(self.present, -1)
        self._pins, self._pinned = np.empty((0, len(self._columns))), np.empty(0)

    def coordinates(self, x: np.ndarray, value: float) -> np.ndarray:
        return np.append(np.log(x[self.present]), self.span.stretch(value))

    def state(self, y: np.ndarray) -> tuple[np.ndarray, float]:
        x = np.zeros(len(self.span.counters))
        x[self.present] = np.exp(y[:-1])
        return x, self.span.unstretch(y[-1])

    def pin(self, y: np.ndarray) -> None:
        """Where equilibria form a line at each parameter value, keep to the one through `y`."""
        matrix = self._linearise(y, self.roles(y)[0])[1][:, :-1]
        _, sizes, directions = np.linalg.svd(matrix)
        loose = directions[np.count_nonzero(sizes > 1e-11) :]
        self._pins = np.column_stack([loose, np.zeros(len(loose))])
        self._pinned = self._pins @ y

    def roles(self, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Positions in `present` that keep their equation, and the large ones that totals fix."""
        if not self._rank:
            return np.arange(len(self.present)), np.empty(0, int)
        order = qr(self._laws * np.exp(y[:-1]), mode="r", pivoting=True, check_finite=False)[1]
        return order[self._rank :], order[: self._rank]

    def correct(self, guess: np.ndarray, normal: np.ndarray, tries: int = 8) -> Knot | None:
        """The point of the curve in the plane through `guess` across `normal`, by Newton's method.

        Its tangent points to the same side as `normal`.
        """
        y, kept, previous = guess, self.roles(guess)[0], np.inf
        for _ in range(tries):
            residual, matrix, jacobian = self._linearise(y, kept)
            matrix = np.vstack([matrix, self._pins, normal])
            sides = np.zeros((len(matrix), 2))
            sides[:-1, 0], sides[-1, 1] = np.append(-residual, self._pinned - self._pins @ y), 1
            if not np.isfinite(matrix.sum() + sides.sum()):
                return None
            solution, _, rank, sizes = np.linalg.lstsq(matrix, sides, rcond=1e-15)
            step, tangent = solution.T
            length, noise = np.abs(step).max(), 2e-15 * sizes[0] / max(sizes[-1], 1e-300)
            if length < 1e-11 or previous / 4 < length < 1e-7:
                if rank < len(y) or np.abs(sides[:, 0]).max() > 1e-6:
                    return None
                return Knot(y + step, tangent / np.linalg.norm(tangent), jacobian, noise + length)
            y, previous = y + step / max(length, 1), length
        return None

    def tangent(self, y: np.ndarray) -> np.ndarray:
        """The direction of the curve, up to its sign, at a point that is only near it."""
        matrix = np.vstack([self._linearise(y, self.roles(y)[0])[1], self._pins, 0 * y])
        return np.linalg.svd(np.nan_to_num(matrix))[2][-1]

    def _linearise(self, y: np.ndarray, kept: np.ndarray) -> tuple[np.ndarray, ...]:
        """Rates per head and totals, with their derivatives, each scaled to a size of 1."""
        x, value = self.state(y)
        residual, slopes = self.span.evaluate(x, value)
        rows = np.append(self.present[kept], np.arange(len(x), len(residual)))
        matrix = slopes[rows[:, None], self._columns]
        matrix *= np.append(x[self.present], self.span.slope(y[-1]))
        matrix[np.arange(len(kept)), kept] -= residual[rows[: len(kept)]]
        sizes = np.abs(matrix).max(axis=1)
        sizes[sizes == 0] = 1
        return residual[rows] / sizes, matrix / sizes[:, None], slopes[: len(x), :-1]


@dataclass
class Curve:
    """Knots in order along a curve, and why it stops at the first and at the last.

    An end is `range`, `limit` (compartments vanish or grow without bound), `loop` or `lost`.
    """

    face: Face
    knots: list[Knot]
    ends: tuple[str, str]

    def between(self, place: float) -> Knot:
        """The point at a fractional position in the list of knots."""
        index, s = int(place), place % 1
        if s == 0:
            return self.knots[index]
        a, b = self.knots[index : index + 2]
        chord = b.y - a.y
        length = np.linalg.norm(chord)
        bend = (1 - s) * (length * a.tangent - chord) - s * (length * b.tangent - chord)
        guess = a.y + s * chord + s * (1 - s) * bend
        found = self.face.correct(guess, chord / length) if length > 100 * _SHORTEST else None
        return found or (a if s < 0.5 else b)._replace(y=guess)

    def contains(self, y: np.ndarray) -> bool:
        """Whether the curve passes through `y`, a point of the same face."""
        places, tangents = (np.array([knot[i] for knot in self.knots]) for i in (0, 1))
        along = ((y - places) * tangents).sum(axis=1)
        guesses = places + along[:, None] * tangents
        steps = np.linalg.norm(np.diff(places, axis=0), axis=1)
        reach = np.maximum(np.append(steps, 0), np.append(0, steps)) + 1e-6
        reach[[0, -1]] = np.where(np.array(self.ends) == "limit", np.inf, reach[[0, -1]])
        gaps = np.where(np.abs(along) <= reach, np.linalg.norm(y - guesses, axis=1), np.inf)
        for k in np.argsort(gaps)[:4]:
            found = self.face.correct(guesses[k], tangents[k]) if gaps[k] < 0.2 else None
            if gaps[k] < 1e-9 or (found and np.abs(found.y - y).max() < 1e-6):
                return True
        return False

    def limit(self, end: int) -> tuple[np.ndarray, float] | None:
        """The state that the curve tends to at `end` (0 or -1), or None if it is infinite."""
        knot = self.knots[end]
        outward = knot.tangent[:-1] * (1 if end else -1)
        if (outward > 1e-3).any():
            return None
        x, value = self.face.state(knot.y)
        x[self.face.present[outward < -1e-3]] = 0
        return x, value


def trace(face: Face, start: Knot, both_ways: bool = True) -> Curve:
    """The whole curve through `start`; or, from a limit, the part that its tangent points to."""
    ahead, last = _follow(face, start)
    if last == "loop" or not both_ways:
        return Curve(face, ahead, ("loop" if last == "loop" else "limit", last))
    behind, first = _follow(face, _reversed(start))
    return Curve(face, [*map(_reversed, behind[:0:-1]), *ahead], (first, last))


def _follow(face: Face, start: Knot) -> tuple[list[Knot], str]:
    span, knots, step = face.span, [start], _STEP / 4
    while len(knots) < MAX_KNOTS:
        here = knots[-1]
        step = min(step, span.stride(here.y[-1]) / (abs(here.tangent[-1]) + 1e-300))
        guess = here.y + step * here.tangent
        there = face.correct(guess, here.tangent)
        turn = _turn(here, there, guess)
        if there is None or turn > _TURN or there.noise > step / 10:
            step, shortest = step / 3, max(_SHORTEST, 30 * here.noise)
            if step > shortest:
                continue
            there, step = _round_corner(face, here, 50 * shortest), 1e3 * shortest
            if there is None:
                return knots, "lost"
        edge = float(np.clip(there.y[-1], *span.bounds))
        if edge != there.y[-1]:
            share = (edge - here.y[-1]) / (there.y[-1] - here.y[-1])
            if share < 1e-9:
                return knots, "range"
            if last := _at_edge(face, here, there, share):
                return [*knots, last], "range"
            step /= 3
            continue
        if len(knots) > 5 and _passes(face, here, there, start):
            return [*knots, start], "loop"
        knots.append(there)
        if _at_limit(face, here, there):
            return knots, "limit"
        longest = (_STRAIGHT_STEP if turn < 3e-3 else _STEP) / np.abs(there.tangent).max()
        step = min(step * min(0.6 * _TURN / (turn + 1e-300), 2.5), longest)
    return knots, "lost"


def _turn(here: Knot, there: Knot | None, guess: np.ndarray) -> float:
    """How far a step bent, by its tangents or by its correction, whichever is more."""
    if there is None:
        return np.inf
    moved = np.linalg.norm(there.y - guess) / np.linalg.norm(guess - here.y)
    return float(max(np.linalg.norm(there.tangent - here.tangent), 2 * moved))


def _round_corner(face: Face, here: Knot, hop: float) -> Knot | None:
    """The first point beyond a kink of min, max or abs, where the curve may turn right back."""
    onward = face.tangent(here.y + hop * here.tangent)
    for direction in sorted([onward, -onward], key=lambda each: -each @ here.tangent):
        there = face.correct(here.y + hop * direction, direction)
        if there and there.noise < hop / 20 and there.tangent @ direction > 1 - 1e-6:
            return there if there.tangent @ here.tangent > 1e-8 - 1 else None
    return None


def _at_edge(face: Face, here: Knot, there: Knot, share: float) -> Knot | None:
    """The point between two knots at which the parameter's range ends."""
    across = np.append(np.zeros(len(face.present)), np.sign(there.y[-1] - here.y[-1]))
    found = face.correct(here.y + share * (there.y - here.y), across, tries=30)
    return found if found and found.tangent @ here.tangent > 0.9 else None


def _passes(face: Face, here: Knot, there: Knot, start: Knot) -> bool:
    """Whether the step from `here` to `there` closes a loop."""
    before, after = ((knot.y - start.y) @ start.tangent for knot in (here, there))
    near = np.linalg.norm(here.y - start.y) < 1.5 * np.linalg.norm(there.y - here.y)
    return before < 0 <= after and near and Curve(face, [here, there], ("", "")).contains(start.y)


def _at_limit(face: Face, here: Knot, there: Knot) -> bool:
    """Whether the parameter has stopped moving while a compartment vanishes or explodes."""
    shares = np.exp(there.y[:-1]) / face.span.size
    heading = there.tangent[:-1]
    if (shares < 1e-250).any() or (shares > 1e100).any():
        return True
    flat = all(abs(knot.tangent[-1]) < _FLAT + knot.noise for knot in (here, there))
    leaving = ((shares < 1e-7) & (heading < -0.01)) | ((shares > 1e7) & (heading > 0.01))
    return flat and bool(leaving.any())


def _reversed(knot: Knot) -> Knot:
    return knot._replace(tangent=-knot.tangent)
