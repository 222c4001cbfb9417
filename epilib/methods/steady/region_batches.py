"""The stable equilibria at many nearby values at once, wherever nothing is unusual.

A point is ordinary if it has the terms and laws of a known solution, and its roots are distinct.
Only the roots are then found point by point, which is much quicker than `solve` at each.
"""

from collections.abc import Iterator

import numpy as np

from epilib.methods.steady.roots import simple_roots_along
from epilib.methods.steady.solving import Solution, is_real


def stable_states(
    near: Solution, starts: np.ndarray, ps: np.ndarray
) -> Iterator[tuple[int, np.ndarray]]:
    """The number of each ordinary column of values, with its stable states in no particular order.

    The roots that `near` holds move along, as the guess for what comes next.
    """
    conditions = near.conditions
    if len(near.roots) != 1 or not near.complete or not conditions.free.size:
        return
    (family,) = near.roots
    if len(family.present) < len(conditions.free) + len(conditions.pivots):
        return
    for columns, stack in conditions.in_stacks(starts, ps):
        with np.errstate(all="ignore"):
            values = family.values(stack)
            usable = np.flatnonzero((np.isfinite(values) & (values != 0)).all(axis=1))
            found = simple_roots_along(family, values[usable], near.roots[family])
            owners, points, near.roots[family] = found
            points = points[:, : len(family.present)]
            feasible = is_real(points) & (points.real >= 0).all(axis=1)
            solved, owners = usable[np.unique(owners)], usable[owners[feasible]]
            states = np.zeros((len(owners), len(conditions.counters)))
            states[:, family.present] = points.real[feasible]
            verdicts = stack.take(owners).judge(states) if owners.size else []
        stable = np.array([each.stability == "stable" for each in verdicts], bool)
        close_calls = owners[[each.singular or not each.growth for each in verdicts]]
        states, owners = states[stable], owners[stable]
        for k in np.setdiff1d(solved, close_calls).tolist():
            yield int(columns[k]), states[owners == k]
