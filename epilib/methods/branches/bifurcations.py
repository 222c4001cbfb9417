"""The bifurcation diagram in one parameter: every branch of equilibria, and where they change."""

import warnings
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import sympy as sp

from epilib.errors import InputError, ResultWarning, finite, unknown
from epilib.methods.branches.backward import backward_condition
from epilib.methods.branches.branch_search import Branch, Point, Search
from epilib.methods.branches.continuation import Curve
from epilib.methods.branches.parameter_range import ParameterRange
from epilib.methods.steady.equilibria import result_column, with_results
from epilib.models.model import Model, require_model

State = tuple[np.ndarray, float]  # the compartments, and the parameter's value


def bifurcations(model: Model, name: str, limits: tuple[float, float]) -> "Diagram":
    """Every branch of non-negative equilibria as parameter `name` runs over (low, high)."""
    require_model(model)
    if not isinstance(name, str) or name not in model.parameters:
        raise InputError(unknown("parameter", name, model.parameters))
    low, high = as_limits(f"the range of {name}", limits)
    for end in (low, high):  # refuses a negative rate, or a share above 1
        model.with_parameters({name: end})
    model.with_parameters({name: low + (high - low) / np.exp(1)}).require_constant("bifurcations")
    settings = {**model.parameters, name: model.values()[[*model.parameters].index(name)]}
    model = replace(model, settings=tuple(settings.values()))
    with np.errstate(all="ignore"):
        search = Search(ParameterRange(model, name, low, high))
        diagram = Diagram(search)
    if search.doubts:
        warnings.warn(diagram.notes[0], ResultWarning, stacklevel=2)
    return diagram


class Diagram:
    """What `bifurcations` returns.

    Attributes:
        parameter: the name of the parameter that was varied, between `limits`.
        branches: a row for each equilibrium, in order along its `branch`: the parameter, the
            compartments, `stability` and `growth`. The bifurcations are among the rows.
        points: a row for each bifurcation, by rising parameter: the parameter, the compartments,
            `kind` (transcritical, fold or hopf), `direction`, the `branch` that it lies on, the
            `invaders` of a transcritical point with the `coefficient a` and `coefficient b` of
            Castillo-Chavez and Song, and the `angular frequency` of a Hopf point. The direction is
            forward if the invaders persist on the side where the state without them is unstable,
            backward if on the other side, and empty where neither applies.
        complete: whether each search for equilibria was exhaustive, and each branch was followed to
            its ends. A closed loop that fits between two sampled values can still be missed.
        continuum: whether a branch stands for a whole line of equilibria, as in a closed epidemic.
        notes: what a reader should know, in sentences.
    """

    def __init__(self, search: Search) -> None:
        self._span = span = search.span
        self.parameter, self.limits = span.name, (span.low, span.high)
        self.compartments = span.model.compartments
        self.continuum = search.continuum
        self.complete = not (search.doubts or search.continuum)
        self._branches = sorted(search.branches, key=self._rank)
        self._points = _distinct(span, self._branches)
        self.notes = _notes(search, self._points)
        self.branches = self._branch_table()
        self.points = self._point_table()

    def __repr__(self) -> str:
        counts = f"{len(self._branches)} branches, {len(self.points)} points"
        return f"<Bifurcations in {self.parameter}: {counts}>"

    def column(self, result: str) -> str:
        """The heading of a result such as `kind`. It gains a `_` if the model has that name."""
        return result_column(result, [self.parameter, *self.compartments])

    @cached_property
    def conditions(self) -> dict[int, sp.Basic]:
        """For rows of `points`, the inequality under which that bifurcation is backward.

        It is `False` for one that is always forward. Rows with no formula of readable size are
        left out. The parameter is eliminated if that is simple, or else stands at its threshold.
        """
        found = {
            row: backward_condition(self._span, point)
            for row, (_, point) in enumerate(self._points)
            if point.invasion and point.invasion.step is not None
        }
        return {row: condition for row, condition in found.items() if condition is not None}

    def _rank(self, branch: Branch) -> tuple:
        """Disease-free branches first, then by which compartments are present."""
        model, face = self._span.model, branch.curve.face
        present = face.present.tolist()
        ill = [i for i in present if model.compartments[i] in model.infected or not model.infected]
        lowest = min(knot.y[-1] for knot in branch.curve.knots)
        return len(ill), ill, -len(present), present, round(lowest, 6)

    def _branch_table(self) -> pd.DataFrame:
        numbers, states, verdicts = [], [], []
        for number, branch in enumerate(self._branches):
            for state, singular in self._rows(branch):
                numbers.append(number)
                states.append(state)
                verdicts.append(self._span.judge(*state, singular))
        results = {
            "branch": np.array(numbers, int),
            "stability": pd.array([each.stability for each in verdicts], dtype=str),
            "growth": np.array([each.growth for each in verdicts], float),
        }
        table = with_results(self._columns(states), results)
        return table[[table.columns[-3], *table.columns[:-3], *table.columns[-2:]]]

    def _rows(self, branch: Branch) -> list[tuple[State, bool]]:
        """The states along a branch, left to right, and whether each has a zero eigenvalue."""
        curve = branch.curve
        rows = {float(k): (curve.face.state(knot.y), False) for k, knot in enumerate(curve.knots)}
        for point in branch.points:
            rows[point.special.place] = (point.x, point.value), point.special.kind != "hopf"
        for end, place in (0, -1.0), (-1, np.inf):
            if curve.ends[end] == "limit" and (limit := curve.limit(end)):
                joint = next((p for _, p in self._points if _same(self._span, limit, p)), None)
                rows[place] = ((joint.x, joint.value), True) if joint else (limit, False)
            elif curve.ends[end] == "range":
                rows.update(self._on_edge(branch, end, place))
        ordered = [rows[place] for place in sorted(rows)]
        return ordered if ordered[0][0][1] <= ordered[-1][0][1] else ordered[::-1]

    def _on_edge(self, branch: Branch, end: int, beyond: float) -> dict[float, tuple[State, bool]]:
        """The row at exactly the end of the range. For an end at 0, it is the limit, if any."""
        span, knots = self._span, branch.curve.knots
        x, value = branch.curve.face.state(knots[end].y)
        edge = min(self.limits, key=lambda limit: abs(limit - value))
        if edge:
            return {float(end % len(knots)): ((x, edge), False)}
        powers = knots[end].tangent[:-1] / knots[end].tangent[-1] * np.sign(value)
        x[branch.curve.face.present] *= np.where(powers > 0.1, 0, 1)
        try:
            exists = (powers > -0.1).all() and span.balance(0.0).error(x[None])[0] < 1e-6
        except InputError:  # the model divides by this parameter
            exists = False
        return {beyond: ((x, 0.0), False)} if exists else {}

    def _point_table(self) -> pd.DataFrame:
        points, names = [point for _, point in self._points], self._span.model.compartments
        groups = [() if p.special.invaders is None else p.special.invaders for p in points]
        results = {
            "kind": pd.array([point.special.kind for point in points], dtype=str),
            "direction": pd.array([self._direction(point) for point in points], dtype=str),
            "branch": np.array([number for number, _ in self._points], int),
            "invaders": pd.array([", ".join(names[i] for i in each) for each in groups], dtype=str),
            "coefficient a": np.array([p.invasion.a if p.invasion else np.nan for p in points]),
            "coefficient b": np.array([p.invasion.b if p.invasion else np.nan for p in points]),
            "angular frequency": np.array([point.special.frequency for point in points]),
        }
        return with_results(self._columns([(p.x, p.value) for p in points]), results)

    def _direction(self, point: Point) -> str:
        if not point.invasion or np.isnan(point.invasion.a):
            return ""
        side = -point.invasion.a or self._side(point) * point.invasion.b
        return "forward" if side > 0 else "backward" if side < 0 else ""

    def _side(self, point: Point) -> float:
        """Where a is zero, the way that the parameter goes as the new branch leaves `point`."""
        for curve in (branch.curve for branch in self._branches):
            for end, step in (0, 1), (-1, -1):
                limit = curve.limit(end) if curve.ends[end] == "limit" else None
                if limit and _same(self._span, limit, point):
                    moves = (knot.y[-1] - point.special.knot.y[-1] for knot in curve.knots[::step])
                    return next((move for move in moves if abs(move) > 1e-8), 0.0)
        return 0.0

    def _columns(self, states: list[State]) -> dict[str, object]:
        names = self._span.model.compartments
        amounts = np.array([x for x, _ in states]).reshape(-1, len(names))
        amounts[:, self._span.counters] = np.nan
        values = np.array([value for _, value in states], float)
        return {self.parameter: values, **dict(zip(names, amounts.T, strict=True))}


def as_limits(what: str, limits: Any) -> tuple[float, float]:
    """A checked range, which errors call `what`."""
    try:
        low, high = limits
    except (TypeError, ValueError):
        raise InputError(f"{what} must be two numbers, low and high, such as (0, 10).") from None
    low, high = finite(low, f"the low end of {what}"), finite(high, f"the high end of {what}")
    if not high - low > 1e-12 * abs(high):
        raise InputError(f"{what} must rise, but it runs from {low:g} to {high:g}.")
    return low, high


def _same(span: ParameterRange, state: State, point: Point) -> bool:
    x, value = state
    near = abs(span.stretch(value) - span.stretch(point.value)) < 1e-6
    return near and np.allclose(x, point.x, rtol=1e-4, atol=0)


def _distinct(span: ParameterRange, branches: list[Branch]) -> list[tuple[int, Point]]:
    """Each bifurcation once, with its branch's number, though two branches may pass through it."""
    kept: list[tuple[int, Point]] = []
    for number, branch in enumerate(branches):
        for point in branch.points:
            rivals = [
                other
                for owner, other in kept
                if (owner != number and point.special.kind != "hopf")
                or other.special.kind == point.special.kind == "transcritical"
            ]
            if not any(_same(span, (point.x, point.value), other) for other in rivals):
                kept.append((number, point))
    return sorted(kept, key=lambda each: (float(f"{each[1].value:.11g}"), each[0]))


def _notes(search: Search, points: list[tuple[int, Point]]) -> list[str]:
    span, notes = search.span, []
    if search.doubts:
        notes.append(f"The diagram may be incomplete: {'; '.join(search.doubts[:3])}.")
    if search.continuum:
        notes.append(
            "The equilibria are not isolated: there is a line (or surface) of them at each value "
            f"of {span.name}. One state stands for it, the wholly susceptible one where that is "
            "known. Its threshold says whether an outbreak can start, and has no direction."
        )
    if not search.branches:
        notes.append("No non-negative equilibrium was found in this range.")
    for curve in (branch.curve for branch in search.branches):
        if len(curve.knots) > 5 and all(abs(knot.tangent[-1]) < 1e-8 for knot in curve.knots):
            value = span.unstretch(curve.knots[0].y[-1])
            notes.append(f"At {span.name} = {value:.6g} there is a whole line of equilibria.")
        else:
            notes += _loose_ends(search, curve, [point for _, point in points])
    for _, point in points:
        if point.special.kind == "transcritical" and not point.invasion:
            notes.append(
                f"At {span.name} = {point.value:.6g} two branches cross although no compartment "
                "appears or vanishes, so the point has no direction. In a model with a symmetry "
                "it may be a pitchfork."
            )
    if any(point.special.kind == "hopf" for _, point in points):
        notes.append(
            "Cycles are born at a Hopf point. They are not followed: simulate to see them."
        )
    return list(dict.fromkeys(notes))


def _loose_ends(search: Search, curve: Curve, points: list[Point]) -> list[str]:
    """Why a curve stops inside the range without meeting another at a bifurcation."""
    span, notes = search.span, []
    for end in (0, -1):
        x, value = curve.face.state(curve.knots[end].y)
        if curve.ends[end] != "limit" or not search.samples[0] < value < search.samples[-1]:
            continue
        if (limit := curve.limit(end)) is None:
            notes.append(f"At {span.name} = {value:.6g} a branch runs off to infinity.")
        elif not any(_same(span, limit, point) for point in points):
            gone = ", ".join(np.array(span.model.compartments)[limit[0] != x])
            notes.append(f"At {span.name} = {value:.6g} a branch ends with {gone} at zero.")
    return notes
