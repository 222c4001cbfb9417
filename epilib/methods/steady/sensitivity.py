"""How an equilibrium moves when each parameter changes."""

from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from epilib.errors import InputError
from epilib.methods.steady.conditions import Balance
from epilib.methods.steady.solving import solve
from epilib.models.model import Model, require_model

_SOLVED = 1e-10
_NEARBY = 0.02  # how far, as a share of each compartment, a rounded state may be from the true one


def sensitivity(model: Model, state: Any) -> pd.DataFrame:
    """The derivative of each compartment (rows) by each parameter (columns) at an equilibrium.

    `state` is a mapping or a row of `equilibria`. It may be rounded: the equilibrium that it
    stands for is used, and given in `attrs["state"]`. Conserved totals are held fixed. A derivative
    that does not exist is NaN, and `attrs["notes"]` says why.
    """
    require_model(model)
    model.require_constant("sensitivity")
    system, (x, balance) = model.system, _equilibrium(model, state)
    with np.errstate(all="ignore"):
        by_parameter = system.derivatives(system.equations, system.p)
        push, later = (np.nan_to_num(by_parameter(t, x, balance.p)) for t in (0.0, 0.737))
    shift = np.zeros_like(push)  # of the pivots, where a law's own weights depend on a parameter
    shift[balance.pivots] = _law_changes(balance, x)
    free = balance.free
    pushed = push[free] + balance.net[free] @ balance.slopes(x[None])[0] @ shift
    slopes = shift.copy()
    slopes[free] = -np.linalg.solve(balance.jacobians(x[None])[0][0], pushed)
    slopes[balance.pivots] -= balance.laws[:, free] @ slopes[free]

    drifting = (np.abs(balance.laws @ push) > 1e-8 * np.abs(balance.laws) @ np.abs(push)).any(
        axis=0
    )
    lost = drifting | (push != later).any(axis=0)
    slopes[:, lost], slopes[balance.counters] = np.nan, np.nan
    table = pd.DataFrame(slopes + 0.0, list(system.compartments), list(system.parameters))
    notes = [f"Any change in {name} alone ends this equilibrium." for name in table.columns[lost]]
    notes += [f"{name} only keeps count." for name in table.index[balance.counters]]
    table.attrs.update(state=dict(zip(model.compartments, x.tolist(), strict=True)), notes=notes)
    return table


def _equilibrium(model: Model, state: Any) -> tuple[np.ndarray, Balance]:
    """The regular equilibrium that `state` stands for, and the balance that has its totals."""
    balance = Balance(model)
    if isinstance(state, pd.DataFrame):
        if len(state) != 1:
            raise InputError("sensitivity takes one state. Pick a row, such as table.iloc[-1].")
        state = state.iloc[0]
    if hasattr(state, "keys"):
        state = dict(state) | dict.fromkeys(compress(model.compartments, balance.counters), 0)
    given = model.vector(state)
    own = Balance(replace(model, start=tuple(given)))
    leeway = _SOLVED if own.error(given[None])[0] <= _SOLVED else _NEARBY
    if (np.abs(own.totals - balance.totals) > leeway * np.abs(balance.laws) @ np.abs(given)).any():
        balance = own  # the state of another population, and not of this one rounded
    with np.errstate(all="ignore"):
        x = _polish(balance, given)
    # Rounding to a few decimals can change a small compartment by half, or make it zero.
    size, largest = np.abs(given), np.abs(given).max()
    decimals = np.minimum(1e-3 * largest, np.where(given == 0, np.inf, size / 2))
    allowed = _NEARBY * size + decimals + 1e-8 * max(largest, balance.size)
    if not (balance.error(x[None])[0] <= _SOLVED and (np.abs(x - given) <= allowed).all()):
        rates = balance.net @ balance.shapes(given[None])[0] * ~balance.counters
        worst = np.abs(rates).argmax()
        raise InputError(
            "the state is not an equilibrium at these parameter values: the rate of change of "
            f"{model.compartments[worst]} is {rates[worst]:.3g}. Pass a row of equilibria(model)."
        )
    if _is_singular(balance, x):
        raise InputError(
            "this equilibrium has no sensitivities, because its Jacobian is singular: it lies at "
            "a threshold, at a fold or on a line of equilibria. Move a parameter off that value, "
            "or compare runs of simulate."
        )
    if not (np.abs(balance.slopes(x[None])) < 1e30).all():
        raise InputError(
            "this equilibrium has no sensitivities: a rate has an infinite slope there."
        )
    return x, balance


def _is_singular(balance: Balance, x: np.ndarray) -> bool:
    """Whether an eigenvalue is zero, or would be if a double root could be computed exactly."""
    matrix, sizes = balance.jacobians(x[None])
    if (np.abs(np.linalg.eigvals(matrix)) > 1e-5 * sizes.max(initial=0)).all():
        return False
    found = solve(balance.model)
    doubles = np.isclose(found.states[found.double], x, rtol=1e-5, atol=1e-13 * balance.size)
    return doubles.all(axis=1).any() or balance.judge(x[None])[0].singular


def _polish(balance: Balance, given: np.ndarray) -> np.ndarray:
    """Newton's method, first with the empty compartments kept empty."""
    for moving in (given != 0, ~balance.counters):
        x = given.copy()
        for _ in range(50):
            residual, sizes = (each[0] for each in balance.residuals(x[None]))
            if balance.error(x[None])[0] < 1e-15 or not np.isfinite(residual).all():
                break
            matrix = np.vstack(
                [balance.net[balance.free] @ balance.slopes(x[None])[0], balance.laws]
            )
            scale = np.where(x != 0, np.abs(x), 1e-6 * np.abs(x).max()) * moving
            sizes = sizes + np.abs(matrix) @ scale + 1e-300
            x -= scale * np.linalg.lstsq(matrix * scale / sizes[:, None], residual / sizes)[0]
        x[np.abs(x) < 1e-30 * balance.size] = 0
        if balance.error(x[None])[0] <= _SOLVED:
            break
    return x


def _law_changes(balance: Balance, x: np.ndarray) -> np.ndarray:
    """(law, parameter): what changing weights add to a law's total, by central differences."""
    changes = np.zeros((len(balance.laws), len(balance.p)))
    for k in np.flatnonzero(balance.p) if len(balance.laws) else ():
        step = 1e-5 * balance.p[k] * (np.arange(len(balance.p)) == k)
        up, down = (Balance(balance.model, balance.p + s, balance).laws for s in (step, -step))
        if up.shape == down.shape == balance.laws.shape:
            changes[:, k] = (up - down) @ (balance.model.start - x) / (2 * step[k])
    return changes
