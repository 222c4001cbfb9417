"""The stable equilibria at many nearby parameter values at once, wherever nothing is unusual.

A point is ordinary if it has the terms and laws of a known solution, and its roots are distinct.
Only the roots are then found point by point, which is much quicker than `solve` at each.
"""

import numpy as np

from epilib.errors import InputError
from epilib.methods.steady.roots import all_roots
from epilib.methods.steady.solving import Solution, real_states
from epilib.methods.steady.terms import terms_at


def stable_states(near: Solution, ps: np.ndarray) -> dict[int, np.ndarray]:
    """By the number of each ordinary row of `ps`, its stable states, in no particular order.

    The roots that `near` holds move along, as the guess for what comes next.
    """
    conditions = near.conditions
    if len(near.roots) != 1 or not near.complete:
        return {}
    try:
        stack = conditions.stacked(np.tile(conditions.start[:, None], len(ps)), ps.T)
    except InputError:
        return {}
    (family,), found = near.roots, {}
    if len(family.present) < len(conditions.free) + len(conditions.pivots):
        return {}
    with np.errstate(all="ignore"):
        values = family.values(stack)
        alike = stack.obeys(conditions) & (np.isfinite(values) & (values != 0)).all(axis=1)
        for k in np.flatnonzero(alike).tolist():
            if terms_at(conditions.model.system, ps[k], conditions.terms) is conditions.terms:
                roots = near.roots[family] = all_roots(family, values[k], near.roots[family])
                if roots.simple and roots.accounted:
                    states = real_states(conditions, family, roots)
                    found[k] = states[states.min(axis=1) >= 0]
        owners = np.repeat(list(found), [len(states) for states in found.values()])
        if not owners.size:
            return {}
        states = np.vstack(list(found.values()))
        verdicts = conditions.stacked(stack.start[:, owners], ps[owners].T).judge(states)
    stable = np.array([each.stability == "stable" for each in verdicts])
    close = {k for k, v in zip(owners, verdicts, strict=True) if v.singular or not v.growth}
    return {k: states[stable & (owners == k)] for k in found if k not in close}
