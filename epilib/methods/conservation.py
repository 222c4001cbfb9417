"""The totals that a model conserves, and the compartments that only keep count."""

import numpy as np
from scipy.optimize import nnls

from epilib.methods.terms import ROUNDING, Terms, terms_at
from epilib.models.model import Model


def conserved_totals(model: Model) -> np.ndarray:
    """Weights (law, compartment) whose weighted sums never change, at the model's parameter values.

    Each law has weight 1 on a compartment that is in no other law. Separate groups get a law each.
    """
    steps = [model.values(t) for t in [-np.inf, *model.step_times()]]
    with np.errstate(all="ignore"):
        tables = [terms_at(model.system, p).coefficients(p) for p in steps]
    net, gross = (np.hstack(each) for each in zip(*tables, strict=True))
    return find_laws(net, gross, _order(model))[0]


def laws_and_counters(
    model: Model, terms: Terms, net: np.ndarray, gross: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The laws, the compartment that each can stand in for, and a mask of the counters.

    A counter, such as cumulative deaths, affects no rate and is bounded by no conserved total.
    The laws returned leave counters out.
    """
    order = _order(model)
    laws, pivots = find_laws(net, gross, order)
    counters = ~terms.uses[net.any(axis=0)].any(axis=0)
    for i in np.flatnonzero(counters):
        counters[i] = not _is_bounded(laws, i)
    if counters.all():  # nothing else is left to be at rest
        counters[:] = False
    if laws[:, counters].any():
        alone = np.diag(counters)[:, counters]
        laws, pivots = find_laws(np.hstack([net, alone]), np.hstack([gross, alone]), order)
    return laws, pivots, counters


def find_laws(
    net: np.ndarray, gross: np.ndarray, order: list[int]
) -> tuple[np.ndarray, np.ndarray]:
    """The combinations of the rows of `net` that vanish, and the first row in `order` of each."""
    n, k = net.shape
    rows, sizes = np.hstack([net, np.eye(n)]), np.hstack([gross, np.eye(n)])
    pivots = eliminate(rows, sizes, range(k))
    laws = np.delete(rows[:, k:], list(pivots), axis=0)
    pivots = eliminate(laws, np.abs(laws), order, backwards=True)
    found, leading = np.array(sorted(pivots.items(), key=lambda x: x[1]), int).reshape(-1, 2).T
    laws = laws[found] / laws[found, leading][:, None]
    whole = np.round(laws) + 0.0
    return np.where(np.abs(laws - whole) <= 1e-9 * np.abs(whole), whole, laws), leading


def eliminate(
    rows: np.ndarray, sizes: np.ndarray, columns: range | list[int], backwards: bool = False
) -> dict[int, int]:
    """Gaussian elimination in place, giving the column that each pivot row cleared.

    `sizes` follows how large the numbers were that made each entry, so an entry counts as zero
    only if it cancelled. A rank from singular values would lose a rate that is just slow.
    """
    pivots: dict[int, int] = {}
    unused = np.ones(len(rows), bool)
    for j in columns:
        candidates = np.abs(rows[:, j]) * unused
        if not candidates.any():
            continue
        i = int(candidates.argmax())
        pivots[i], unused[i] = j, False
        others = np.flatnonzero((rows[:, j] != 0) & (unused | backwards))
        others = others[others != i]
        multiples = rows[others, j, None] / rows[i, j]
        changed = rows[others] - multiples * rows[i]
        sizes[others] += np.abs(multiples) * sizes[i]
        rows[others] = np.where(np.abs(changed) <= ROUNDING * sizes[others], 0, changed)
    return pivots


def _order(model: Model) -> list[int]:
    """Uninfected compartments first: the equations of the infected ones are worth keeping."""
    names = model.compartments
    return sorted(range(len(names)), key=lambda i: names[i] in model.infected)


def _is_bounded(laws: np.ndarray, i: int) -> bool:
    """Whether compartment `i` is part of a conserved total that has no negative weight."""
    if not laws[:, i].any():
        return False
    unit = np.eye(laws.shape[1])
    return bool(nnls(np.hstack([laws.T, -laws.T, -unit]), unit[i])[1] < 1e-9)
