"""Where on a curve of equilibria something changes: each such point is the root of a test."""

from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq, minimize_scalar
from scipy.sparse.csgraph import connected_components

from epilib.methods.branches.continuation import Curve, Face, Knot

#: Gives several test values at a knot, each with the size below which it is only rounding.
Tests = Callable[[Knot], tuple[np.ndarray, np.ndarray | float]]


class Special(NamedTuple):
    place: float  # a fractional position in the curve's knots
    knot: Knot
    kind: str
    invaders: np.ndarray | None = None  # the absent compartments that start or cease to grow
    frequency: float = np.nan


def special_points(curve: Curve) -> list[Special]:
    """The folds, Hopf points and transcritical points of `curve`, in order along it."""
    folds = [Special(place, curve.between(place), "fold") for place, _ in _roots(curve, _slope)]
    found = [*folds, *_invasions(curve)]
    for each in _crossings(curve):
        rivals = [other for other in found if other.kind == each.kind or each.kind != "hopf"]
        if not any(np.abs(each.knot.y - other.knot.y).max() < 1e-5 for other in rivals):
            found.append(each)
    return sorted(found, key=lambda each: each.place)


def _slope(knot: Knot) -> tuple[np.ndarray, float]:
    """At a fold, the parameter stops and turns back."""
    return knot.tangent[-1:], knot.noise


def _invasions(curve: Curve) -> Iterator[Special]:
    """Where a group of absent compartments that feed one another has a growth rate of zero."""
    absent = curve.face.absent
    linked = np.any([knot.jacobian[np.ix_(absent, absent)] for knot in curve.knots], axis=0)
    count, labels = connected_components(linked, connection="strong")
    groups = [absent[labels == label] for label in range(count)]

    def growth(knot: Knot) -> tuple[np.ndarray, np.ndarray]:
        blocks = [knot.jacobian[group[:, None], group] for group in groups]
        rates = [b[0, 0] if len(b) == 1 else np.linalg.eigvals(b).real.max() for b in blocks]
        return np.array(rates), 1e-14 * np.array([-b.diagonal().min(initial=0) for b in blocks])

    for place, which in _roots(curve, growth, at_ends=True) if groups else ():
        yield Special(place, curve.between(place), "transcritical", groups[which])


def _crossings(curve: Curve) -> Iterator[Special]:
    """Where an eigenvalue within the face crosses the imaginary axis.

    The real parts themselves are the test functions, so a neutral saddle is never taken for a Hopf
    point. A real eigenvalue crosses at a fold, or else where two branches cross.
    """

    def real_parts(knot: Knot) -> tuple[np.ndarray, float]:
        values, size = _spectrum(curve.face, knot)
        return np.sort(values.real), 1e-12 * size

    for place, _ in _roots(curve, real_parts):
        knot = curve.between(place)
        values = _spectrum(curve.face, knot)[0]
        size = max(_spectrum(curve.face, each)[1] for each in curve.knots[int(place) :][:2])
        nearest = values[np.abs(values.real).argmin()]
        if abs(nearest.real) > 1e-7 * size:  # it jumped across, at a kink of min, max or abs
            continue
        if abs(nearest.imag) > 1e3 * abs(nearest.real) + 1e-9 * size:
            yield Special(place, knot, "hopf", frequency=abs(nearest.imag))
        elif not (np.isclose(knot.tangent[-1], 0, atol=1e-7) and _is_at_limit(curve, place)):
            yield Special(place, knot, "transcritical")


def _is_at_limit(curve: Curve, place: float) -> bool:
    """Whether the parameter hardly moves between `place` and a limit at the curve's end."""
    moves = [abs(knot.tangent[-1]) > 1e-6 for knot in curve.knots]
    parts = moves[: int(place) + 1], moves[int(place) + 1 :]
    return any(
        end == "limit" and not any(part) for end, part in zip(curve.ends, parts, strict=True)
    )


def _spectrum(face: Face, knot: Knot) -> tuple[np.ndarray, float]:
    """The eigenvalues within the face, with totals held fixed, and the size of their matrix."""
    x = np.exp(knot.y[:-1])
    matrix = knot.jacobian[face.present[:, None], face.present] * x / x[:, None]
    kept, fixed = face.roles(knot.y)
    reduced = matrix[kept[:, None], kept]
    if fixed.size:
        laws = face.span.laws_at(face.state(knot.y)[1])[:, face.present] * x
        follow = np.linalg.lstsq(laws[:, fixed], laws[:, kept], rcond=1e-15)[0]
        reduced = reduced - matrix[kept[:, None], fixed] @ follow
    return np.linalg.eigvals(reduced), np.abs(matrix).max(initial=0)


def _roots(curve: Curve, tests: Tests, at_ends: bool = False) -> Iterator[tuple[float, int]]:
    """Each place at which a test changes sign, and which test it is."""
    table = np.array(
        [values * (np.abs(values) > floor) for values, floor in map(tests, curve.knots)]
    )
    for which, column in enumerate(table.T):

        def test(place: float, which: int = which) -> float:
            return float(tests(curve.between(place))[0][which])

        brackets = [
            (i, j) for i, j in pairwise(np.flatnonzero(column)) if column[i] * column[j] < 0
        ]
        for low, high in brackets + _hidden_pairs(column, test):
            yield brentq(test, low, high, xtol=1e-12, disp=False), which
        for end, inner in [(0, 1), (-1, -2)] if at_ends and len(column) > 1 else []:
            if curve.ends[end] == "range" and abs(column[end]) < 1e-10 * abs(column[inner]):
                yield end % len(column), which


def _hidden_pairs(values: np.ndarray, test: Callable[[float], float]) -> list[tuple]:
    """Brackets for two roots so close that no knot fell between them, found from a dip."""
    brackets: list[tuple] = []
    for k in range(1, len(values) - 1):
        sign = np.sign(values[k])
        left, middle, right = sign * values[k - 1 : k + 2]
        if 0 < middle <= min(left, right) and middle < 2 * (left + right - 2 * middle):
            lowest = minimize_scalar(
                lambda place, sign=sign: sign * test(place),
                bounds=(k - 1, k + 1),
                options={"xatol": 1e-4},
            )
            if lowest.fun < -1e-7 * max(left, right):
                brackets += [(k - 1, lowest.x), (lowest.x, k + 1)]
    return brackets
