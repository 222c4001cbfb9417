"""Every non-negative equilibrium of a model, with its stability, from no starting guess."""

import warnings
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from epilib.errors import ResultWarning
from epilib.methods.balance import Balance, Verdict
from epilib.methods.faces import search
from epilib.methods.polynomials import Family, Unsuitable, families
from epilib.methods.roots import Roots, all_roots
from epilib.methods.terms import ROUNDING
from epilib.models.model import Model

_MAX_ON_CONTINUUM = 8  # rows that stand for a line or surface of equilibria
_ALWAYS_SEARCH = 12  # with more compartments, the numerical search checks the exhaustive one


@dataclass
class Solution:
    """The real equilibria of a balance, and how much is known about them."""

    balance: Balance
    states: np.ndarray  # (state, compartment), the infeasible ones too
    double: np.ndarray  # which of them are multiple roots
    verdicts: list[Verdict] = field(default_factory=list)  # of the non-negative states
    roots: dict[Family, Roots] = field(default_factory=dict)
    doubt: str = ""  # why there may be more
    continuum: bool = False

    @property
    def feasible(self) -> np.ndarray:
        return (self.states >= 0).all(axis=1)

    @property
    def complete(self) -> bool:
        return not (self.doubt or self.continuum)


def equilibria(model: Model, infeasible: bool = False) -> pd.DataFrame:
    """A row for each non-negative equilibrium: the compartments, `stability` and `growth`.

    Disease-free states come first. Conserved totals keep their initial values, also when stability
    is judged. `attrs["complete"]` says whether the rows are known to be all that there are,
    `attrs["continuum"]` whether some stand for a whole line of equilibria, and `attrs["notes"]`
    explains. With `infeasible`, the real equilibria that have a negative compartment follow, and
    the column `feasible` tells them apart.
    """
    model.require_constant("equilibria")
    found = solve(model)
    balance, feasible = found.balance, found.feasible
    states, verdicts = found.states[feasible], found.verdicts
    if infeasible:
        verdicts = verdicts + balance.judge(found.states[~feasible], found.double[~feasible])
        states = np.vstack([states, found.states[~feasible]])
    results = {
        "stability": pd.array([each.stability for each in verdicts], dtype=str),
        "growth": np.array([each.growth for each in verdicts], float),
    }
    if infeasible:
        results["feasible"] = (states >= 0).all(axis=1)
    table = with_results(
        dict(zip(model.compartments, _with_counters(balance, states).T, strict=True)), results
    )
    table.attrs.update(complete=found.complete, continuum=found.continuum, notes=_notes(found))
    if found.complete and [each.simple for each in found.roots.values()] == [True]:
        table.attrs["complex"] = sum(len(each.points) for each in found.roots.values())
    if found.doubt and not found.continuum:
        warnings.warn(table.attrs["notes"][0], ResultWarning, stacklevel=2)
    return table


def solve(model: Model, p: np.ndarray | None = None, near: Solution | None = None) -> Solution:
    """The equilibria at the parameter vector `p`, in the order of the table.

    A solution `near`, of the same model at similar values, makes this several times quicker.
    """
    balance = Balance(model, p, near.balance if near else None)
    with np.errstate(all="ignore"):
        found = _exhaustive(balance, near)
        unusual = any(each.singular for each in found.verdicts) or not all(
            each.simple for each in found.roots.values()
        )
        if near and unusual and len(Balance(model, p).laws) != len(balance.laws):
            return solve(model, p)
        check = unusual or len(found.roots) > 1 or len(balance.free) > _ALWAYS_SEARCH
        if found.doubt or (check and not near):
            _add_search(found, near.states[near.feasible] if near else None)
    return found


def with_results(given: dict[str, object], results: dict[str, object]) -> pd.DataFrame:
    """The user's columns, then ours. A result whose name the user has taken gets an underscore."""
    columns = dict(given)
    for name, values in results.items():
        columns[result_column(name, given)] = values
    return pd.DataFrame(columns)


def result_column(name: str, taken: Iterable[str]) -> str:
    """The name of a result's column, beside the user's columns `taken`."""
    return result_column(name + "_", taken) if name in taken else name


def _exhaustive(balance: Balance, near: Solution | None) -> Solution:
    found = Solution(balance, np.empty((0, len(balance.counters))), np.empty(0, bool))
    states = [found.states]
    try:
        for family in families(balance):
            if not family.size:
                states.append(np.zeros((1, len(balance.counters))))
            else:
                guess = near.roots.get(family) if near else None
                roots = found.roots[family] = all_roots(family, family.values(balance), guess)
                states.append(_real_states(balance, family, roots))
                if not roots.accounted:
                    found.doubt = "the equations have degenerate solutions, which can hide others"
            if len(states) > 2 or not family.size:  # no flow may refill an extinct population
                states[-1] = states[-1][balance.error(states[-1]) <= 1e-10]
                found.roots.setdefault(family, Roots(states[-1], states[-1], True, True, 0))
    except Unsuitable as reason:
        found.doubt = str(reason)
    simple = len(found.roots) == 1 and all(each.simple for each in found.roots.values())
    stacked = np.vstack(states)
    _settle(
        found, *((stacked, np.zeros(len(stacked), bool)) if simple else _merge(balance, stacked))
    )
    return found


def _real_states(balance: Balance, family: Family, roots: Roots) -> np.ndarray:
    """The roots that are real, as states, with zero for what only rounding keeps from zero."""
    n = len(family.present)
    points, noise = roots.points[:, :n], roots.noise[:, :n]
    states = np.zeros((len(points), len(balance.counters)))
    states[:, family.present] = points.real
    if roots.simple:
        return states[(np.abs(points.imag) <= 1e-8 * np.abs(points.real)).all(axis=1)]
    snapped = states.copy()
    snapped[:, family.present] *= np.abs(points) > np.minimum(
        noise, 1e-6 * np.abs(points).max(axis=1, keepdims=True)
    )
    fits = balance.error(snapped) <= ROUNDING
    states[fits] = snapped[fits]
    real = (np.abs(points.imag) <= 1e-10 * np.abs(points.real)).all(axis=1)
    return states[fits | real | (balance.error(states) <= ROUNDING)]


def _merge(balance: Balance, states: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """One of each state, and which of them came more than once.

    Two states are the same if they are close and the point between them is an equilibrium too.
    That keeps an endemic state apart from a disease-free one until rounding really joins them.
    """
    states = states[np.argsort((states != 0).sum(axis=1), kind="stable")]
    kept, double = [], []
    while len(states):
        first, states = states[0], states[1:]
        gaps = np.abs(states - first)
        same = gaps.max(axis=1) <= 1e-4 * max(np.abs(first).max(), balance.size)
        if same.any():
            tight = (gaps[same] <= 1e-9 * np.abs(first)).all(axis=1)
            same[same] = tight | (balance.error((states[same] + first) / 2) <= ROUNDING)
        kept.append(first + 0.0)
        double.append(same.any())
        states = states[~same]
    return np.array(kept).reshape(-1, len(balance.counters)), np.array(double, bool)


def _add_search(found: Solution, guesses: np.ndarray | None) -> None:
    """Add what the numerical search finds, and note any line of equilibria that it runs into."""
    balance, known = found.balance, found.states
    isolated, samples = [known], []
    for reached in search(balance, guesses):
        distinct = _merge(balance, reached)[0]
        singular = np.array([each.singular for each in balance.judge(distinct)], bool)
        near = ~singular | (distinct.max(axis=1) < 1e6 * balance.size)  # not a limit at infinity
        distinct, singular = distinct[near], singular[near]
        if singular.sum() >= 3:
            samples.append(distinct[singular][0])
            distinct = distinct[~singular]
        isolated.append(distinct)
    found.continuum = bool(samples)
    states = _merge(balance, np.vstack(isolated))[0]
    if len(states) > len(known) and found.complete:
        found.doubt = "a numerical check found a state that the exhaustive search had missed"
    if samples:
        states = _representatives(balance, states, samples)
    double = (states[:, None] == known[found.double]).all(axis=2).any(axis=1)
    _settle(found, states, double)


def _representatives(balance: Balance, states: np.ndarray, samples: list[np.ndarray]) -> np.ndarray:
    """The isolated states and, for each continuum, its ends or else one point inside it."""
    singular = np.array([each.singular for each in balance.judge(states)], bool)
    inside = np.array([((states != 0) == (each != 0)).all(axis=1) for each in samples]).any(axis=0)
    chosen = list(states[singular & ~inside & (states >= 0).all(axis=1)])
    for sample in sorted(samples, key=np.count_nonzero):
        if sum(each.any() and not each[sample == 0].any() for each in chosen) < 2:
            chosen.append(sample)
    ordered = np.array(chosen)[_order(balance, np.array(chosen))]
    if len(ordered) > _MAX_ON_CONTINUUM:  # the first, and the least unstable of the others
        growth = [each.growth for each in balance.judge(ordered[1:])]
        ordered = ordered[[0, 1 + np.argmin(growth)]]
    return np.vstack([states[~singular], ordered])


def _settle(found: Solution, states: np.ndarray, double: np.ndarray) -> None:
    order = _order(found.balance, states)
    found.states, found.double = states[order], double[order]
    feasible = found.feasible
    found.verdicts = found.balance.judge(found.states[feasible], found.double[feasible])


def _order(balance: Balance, states: np.ndarray) -> np.ndarray:
    """Feasible first; then by which compartments are infected, and how much."""
    model = balance.model
    ill = [name in model.infected for name in model.compartments]
    levels = (states / balance.size).astype(np.float32)  # so that rounding breaks no tie
    present = levels[:, ill if any(ill) else slice(None)] != 0
    keys = [(states < 0).any(axis=1), present.sum(axis=1), *~present.T, levels[:, ill].sum(axis=1)]
    return np.lexsort([*keys, *-levels.T][::-1])


def _with_counters(balance: Balance, states: np.ndarray) -> np.ndarray:
    """A counter keeps its initial value where nothing flows into it, and else has none."""
    if not balance.counters.any():
        return states
    shapes = balance.shapes(states)
    moving = np.abs(shapes @ balance.net.T) > 1e-10 * (np.abs(shapes) @ balance.gross.T)
    return np.where(balance.counters, np.where(moving, np.nan, balance.model.start), states)


def _notes(found: Solution) -> list[str]:
    balance, notes = found.balance, []
    names = np.array(balance.model.compartments)
    states = found.states[found.feasible]
    if found.continuum:
        on_it = states[[each.singular for each in found.verdicts]]
        empty = names[~on_it.any(axis=0) & ~balance.counters]
        where = f" with {' = '.join(empty)} = 0" if len(empty) else ""
        notes.append(
            f"The equilibria are not isolated: there is a line (or surface) of them{where}. "
            "The table gives representative states, such as its ends. Which one is reached "
            "depends on the initial state."
        )
    elif found.doubt:
        notes.append(
            f"The list of equilibria may be incomplete. The search was numerical, because "
            f"{found.doubt}."
        )
    laws = balance.laws.copy()
    if len(laws) > 1 and (laws != 0).sum(axis=0).max() > 1 and np.allclose(laws.sum(axis=0), 1):
        laws[0] = 1  # the plain total is the law that a reader expects
    for law, total in zip(laws, laws @ balance.model.start, strict=True):
        parts = [
            f"{'-' if w < 0 else '+'} {'' if abs(w) == 1 else f'{abs(w):.6g} '}{name}"
            for w, name in zip(law, names, strict=True)
            if w
        ]
        total_name = " ".join(parts).removeprefix("+ ")
        notes.append(f"{total_name} is conserved, and held at its initial value of {total:.10g}.")
    for name in names[balance.counters]:
        notes.append(
            f"{name} only keeps count and affects no rate, so it need not be at rest. "
            "It has no value where it keeps changing, and its initial value elsewhere."
        )
    with np.errstate(all="ignore"):
        undefined = np.isnan(balance.terms.values(states, balance.p)).any()
    if undefined:
        notes.append(
            "Where a population is extinct, some rates are 0/0. Its stability is judged by whether "
            "a few healthy individuals would multiply. A disease may still drive the population "
            "to such a state, though it is called unstable."
        )
    if not len(states):
        notes.append("No non-negative equilibrium was found: some compartment never settles.")
    return notes
