"""One trajectory of a model, by a solver that copes with stiffness and with steps in time."""

import warnings
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from epilib.errors import InputError, ResultWarning
from epilib.methods.runs.integration import integrate
from epilib.methods.runs.troughs import Troughs
from epilib.models.model import Model, require_model


def simulate(model: Model, times: Any) -> pd.DataFrame:
    """The state at each of `times`, from the initial state at the first of them.

    Each incidence is the integral since the previous time, and so starts with 0.
    """
    require_model(model)
    times = as_times(times)
    system, n = model.system, len(model.compartments)
    path = _through_troughs(model, times)
    path[:, n:] = np.diff(path[:, n:], axis=0, prepend=0)
    _warn_if_negative(model, times, path[:, :n])
    columns = [*model.compartments, *(name for name, _ in system.incidence)]
    if system.outputs:
        outputs = system.function(formula for _, formula in system.outputs)
        extra = [outputs(t, y[:n], model.values(t)) for t, y in zip(times, path, strict=True)]
        path = np.hstack([path, extra])
        columns += [name for name, _ in system.outputs]
    return pd.DataFrame(path, index=pd.Index(times, name="time"), columns=columns)


def as_times(times: Any) -> np.ndarray:
    """Checked output times."""
    try:
        given = np.asarray(times)
        checked = given.astype(float) if given.dtype.kind in "iufO" else np.empty(0)
    except (TypeError, ValueError):
        checked = np.empty(0)
    if checked.ndim != 1 or not checked.size or not np.isfinite(checked).all():
        raise InputError("times must be a list of finite numbers, such as range(101).")
    if (stalls := np.flatnonzero(np.diff(checked) <= 0)).size:
        earlier, later = checked[stalls[0] : stalls[0] + 2]
        raise InputError(f"times must increase, but {later:g} follows {earlier:g}.")
    return checked


def _through_troughs(model: Model, times: np.ndarray) -> np.ndarray:
    """The compartments and running incidences: solved a second time if a trough was too deep."""
    system, n = model.system, len(model.compartments)
    rates = [*system.equations, *(rate for _, rate in system.incidence)]
    rhs, slopes = system.function(rates), system.derivatives(rates, system.x)
    padding = np.zeros((len(rates), len(rates) - n))
    solve = partial(
        integrate,
        model,
        lambda t, y, p: rhs(t, y[:n], p),
        np.concatenate([model.start, np.zeros(len(rates) - n)]),
        times,
        lambda t, y, p: np.hstack([slopes(t, y[:n], p), padding]),
    )
    troughs = Troughs(model, slopes, times[-1], strict=True)
    try:
        path = solve(watch=troughs.note)
    except InputError:
        if not troughs.doubt:
            raise
    if troughs.doubt:
        troughs = Troughs(model, slopes, times[-1], strict=False)
        path = solve(watch=troughs.note, deep=True)
    if troughs.doubt:
        warnings.warn(troughs.doubt, ResultWarning, stacklevel=3)
    return path


def _warn_if_negative(model: Model, times: np.ndarray, states: np.ndarray) -> None:
    floor = -1e-9 * (np.abs(model.start).max(initial=0) or 1.0)
    for name, column in zip(model.compartments, states.T, strict=True):
        if column[0] >= 0 and (below := np.flatnonzero(column < floor)).size:
            warnings.warn(
                f"{name} is negative at t = {times[below[0]]:g} ({column[below[0]]:.3g}). "
                f"Does a flow keep leaving {name} when it is empty?",
                ResultWarning,
                stacklevel=3,
            )
