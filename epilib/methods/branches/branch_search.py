"""Finding every curve of equilibria over a parameter's range, and how the curves join."""

import warnings
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np
from scipy.optimize import minimize_scalar

from epilib.errors import InputError, ResultWarning
from epilib.methods.branches.centre_manifold import Invasion, invasion
from epilib.methods.branches.continuation import Curve, Face, Knot, trace
from epilib.methods.branches.parameter_range import ParameterRange
from epilib.methods.branches.special_points import Special, special_points
from epilib.methods.steady.solving import Solution, solve
from epilib.methods.threshold.disease_free import disease_free

MAX_BRANCHES = 100
_SAMPLES, _SAMPLES_IF_SLOW = 16, 4  # parameter values at which all equilibria are sought
_MAX_DIPS = 3  # places between them at which a small loop is sought


@dataclass
class Point:
    """A bifurcation, as it lies on its branch."""

    special: Special
    x: np.ndarray
    value: float
    invasion: Invasion | None = None


@dataclass
class Branch:
    curve: Curve
    points: list[Point] = field(default_factory=list)


class Search:
    """Curves start from the equilibria at sampled values, and from the points where curves meet."""

    def __init__(self, span: ParameterRange) -> None:
        self.span = span
        self.branches: list[Branch] = []
        self.doubts: list[str] = []
        first = solve(span.model, span.values(span.generic))
        self.continuum = first.continuum
        free = len(first.balance.free)
        count = 1 if free > 24 else _SAMPLES if first.complete and free <= 12 else _SAMPLES_IF_SLOW
        self.samples = sample_values(span, count)
        if self.continuum:
            for x in _representatives(span, first):
                self._start_at(x, span.generic, pinned=True)
        self._start_from(first, span.generic)
        self._latest = first
        gaps = [self._sample(value) for value in self.samples]
        self._look_for_loops(gaps)

    def _sample(self, value: float) -> float:
        """Start from each equilibrium at `value`, and say how near there is to being one more."""
        self._latest = solve(self.span.model, self.span.values(value), self._latest)
        self._start_from(self._latest, value)
        return _gap(self._latest)

    def _look_for_loops(self, gaps: list[float]) -> None:
        """A loop between two samples shows as a complex pair of roots that comes close to real."""
        dips = [k for k in range(1, len(gaps) - 1) if gaps[k - 1] > 1.001 * gaps[k] < gaps[k + 1]]
        for k in sorted(dips, key=gaps.__getitem__)[:_MAX_DIPS]:
            low, high = self.samples[k - 1], self.samples[k + 1]
            if not any(low < p.value < high for p in self._folds()):
                options = {"xatol": 1e-4 * (high - low), "maxiter": 12}
                minimize_scalar(self._sample, bounds=(low, high), options=options)

    def _folds(self) -> list[Point]:
        return [p for branch in self.branches for p in branch.points if p.special.kind == "fold"]

    def _start_from(self, found: Solution, value: float) -> None:
        span, states = self.span, found.states[found.feasible]
        # At the very ends of a range a model is often all but degenerate, which proves nothing.
        if found.doubt and not found.continuum and value not in self.samples[[0, -1]]:
            self._doubt(f"the search for equilibria was numerical, because {found.doubt}")
        span.size = max(span.size, states.max(initial=0) if value == span.generic else 0)
        for x, verdict in zip(states, found.verdicts, strict=True):
            if not (verdict.singular and (found.continuum or self.continuum)):
                started = self._start_at(x, value)
                if not (
                    started or verdict.singular or self.continuum or value in self.samples[[0, -1]]
                ):
                    self._doubt(
                        f"an equilibrium at {span.name} = {value:.6g} could not be followed"
                    )

    def _start_at(self, x: np.ndarray, value: float, pinned: bool = False) -> bool:
        """Trace the curve through an equilibrium, unless it is known. False if there is none."""
        face = Face(self.span, (x > 0) & ~self.span.counters)
        if self._inflow(face, x * np.linspace(0.7, 0.9, len(x)), self.span.generic).any():
            return False
        y = face.coordinates(x, value)
        if pinned:
            face.pin(y)
        knot = face.correct(y, face.tangent(y), tries=20)
        if knot and np.abs(knot.y - y).max() < 0.01:
            self._add(face, knot)
            return True
        return False

    def _branch_off(self, point: Point, step: np.ndarray) -> None:
        """Trace the curve on which the invaders of a transcritical point are present."""
        x = point.x + step
        face = Face(self.span, x > 0)
        while (inflow := self._inflow(face, x, point.value)).any():  # of second or higher order
            losses = np.abs(self.span.evaluate(x, point.value)[1].diagonal()[face.absent])
            x[face.absent] = np.abs(inflow) / np.where(losses > 0, losses, 1)
            face = Face(self.span, x > 0)
        leader = np.argmax(step * (point.x == 0))
        normal = np.append(face.present == leader, 0.0)
        knot = face.correct(face.coordinates(x, point.value), normal, tries=40)
        if knot and self.span.bounds[0] <= knot.y[-1] <= self.span.bounds[1]:
            self._add(face, knot, both_ways=False)
        elif not knot and self.samples[0] < point.value < self.samples[-1]:
            self._doubt(f"no branch could be started at {self.span.name} = {point.value:.6g}")

    def _inflow(self, face: Face, x: np.ndarray, value: float) -> np.ndarray:
        """What enters the absent compartments. Unless it is nothing, they cannot stay absent."""
        return np.nan_to_num(self.span.evaluate(x, value)[0][face.absent])

    def _add(self, face: Face, knot: Knot, both_ways: bool = True) -> None:
        for known in self.branches:
            same_face = np.array_equal(known.curve.face.present, face.present)
            if same_face and known.curve.contains(knot.y):
                return
        if len(self.branches) >= MAX_BRANCHES:
            self._doubt(f"the limit of {MAX_BRANCHES} branches was reached")
            return
        branch = Branch(curve := trace(face, knot, both_ways))
        self.branches.append(branch)
        for special in special_points(curve):
            point = Point(special, *face.state(special.knot.y))
            if special.invaders is not None:
                point.invasion = invasion(face, special.knot, special.invaders)
            if special.invaders is None or point.invasion:
                branch.points.append(point)
        for point in branch.points:
            if point.invasion and point.invasion.step is not None:
                self._branch_off(point, point.invasion.step)
        for end in (0, -1):
            if curve.ends[end] == "lost":
                value = face.state(curve.knots[end].y)[1]
                self._doubt(f"a branch could not be followed past {self.span.name} = {value:.6g}")
            elif curve.ends[end] == "limit" and (limit := curve.limit(end)):
                self._start_at(*limit)

    def _doubt(self, reason: str) -> None:
        if reason not in self.doubts:
            self.doubts.append(reason)


def sample_values(span: ParameterRange, count: int) -> np.ndarray:
    """Values just inside each end, the model's own, and others spread evenly and over the decades.

    They keep off round numbers, where thresholds tend to lie.
    """
    low, high = map(span.unstretch, span.bounds)
    shares = (np.arange(count) + 1 / np.sqrt(5)) / count
    values = [low + shares * (high - low), [span.model.parameters[span.name] * (1 + 1e-6)]]
    if 0 < 20 * low < high:
        bottom = span.low or 1e-3 * span.usual
        values.append(bottom * (high / bottom) ** shares)
    first, last = (
        end + sign * 1e-6 * min(abs(end), high - low) for end, sign in ((low, 1), (high, -1))
    )
    first, last = (first if span.low else 1e3 * first), (last if span.high else 1e3 * last)
    inner = np.unique(np.concatenate(values))
    return np.array([first, *inner[(first < inner) & (inner < last)], last])


def _gap(found: Solution) -> float:
    """The least squared sine of the angle by which a complex root is off the positive axes."""
    gaps = [1.0]
    for family, roots in found.roots.items():
        for root in roots.points[:, : len(family.present)]:
            angle = np.abs(np.angle(root[np.abs(root) > 1e-12 * np.abs(root).max(initial=0)])).max(
                initial=0
            )
            if 1e-7 < angle < np.pi / 2:
                gaps.append(np.sin(angle) ** 2)
    return min(gaps)


def _representatives(span: ParameterRange, found: Solution) -> list[np.ndarray]:
    """Of a line of equilibria, the state at which R0 is taken; failing that, the line's ends."""
    if span.model.infected:
        with suppress(InputError), warnings.catch_warnings():
            warnings.simplefilter("ignore", ResultWarning)
            return [disease_free(span.model.with_parameters({span.name: span.generic})).state]
    states = found.states[found.feasible]
    return [x for x, verdict in zip(states, found.verdicts, strict=True) if verdict.singular]
