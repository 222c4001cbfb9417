"""SciPy's stiff-safe solver, started afresh wherever a rate jumps."""

import math
import warnings
from collections.abc import Callable
from functools import lru_cache
from itertools import pairwise

import numpy as np
import sympy as sp
from scipy.integrate import ODEintWarning, odeint

from epilib.errors import InputError
from epilib.models.expressions import TIME
from epilib.models.model import Model, uses_time
from epilib.models.system import Function, System

RTOL = 1e-11
STEPS_IF_FORCED = 2000  # the fewest steps over a run whose rates use t
# Absolute tolerance, as a share of the largest initial value, and steps between two outputs. The
# first is tiny so that an infection which dips very low comes back at the right time. Where
# round-off in the rates makes that impossible, the second serves.
_ATTEMPTS = ((1e-30, 20_000), (1e-13, 1_000_000))
_DEEPEST = (1e-290, 500_000)  # near the end of floating-point numbers

#: Is shown each time, state and absolute tolerance at which the solver takes the rates.
Watcher = Callable[[float, np.ndarray, np.ndarray], None]


def integrate(
    model: Model,
    rhs: Function,
    start: np.ndarray,
    times: np.ndarray,
    jacobian: Function | None = None,
    rtol: float = RTOL,
    deep: bool = False,
    watch: Watcher | None = None,
) -> np.ndarray:
    """Solve y' = rhs(t, y, p), where y begins with the model's compartments: a row for each time.

    The solver starts afresh wherever a rate jumps, so that it cannot step over a short pulse. If
    `deep`, it keeps its relative accuracy however low a compartment falls, which is slower.
    """
    inner = [t for t in break_times(model) if times[0] < t < times[-1]]
    if deep:  # that cannot be asked of an empty compartment, so give those a moment to fill
        inner = sorted({*inner, times[0] + 1e-4 * (times[-1] - times[0])})
    longest = (times[-1] - times[0]) / STEPS_IF_FORCED if uses_time(model.system) else 0.0
    path = np.tile(np.asarray(start, dtype=float), (len(times), 1))
    state = path[0].copy()
    for begin, end in pairwise([times[0], *inner, times[-1]]):
        wanted = (times > begin) & (times <= end)
        stops = np.concatenate([[begin], times[wanted], [end]])
        piece = _solve(model, rhs, jacobian, state, stops, rtol, longest, deep, watch)
        path[wanted], state = piece[1:-1], piece[-1]
    return path


def break_times(model: Model) -> list[float]:
    """The times at which a rate jumps or has a corner, as far as they can be known beforehand."""
    times = set(model.step_times())
    if uses_time(model.system):
        corners = _corners(model.system)
        with np.errstate(all="ignore"):
            for t in [-np.inf, *times]:
                times.update(corners(0.0, model.start, model.values(t)).tolist())
    return sorted(t for t in times if np.isfinite(t))


@lru_cache(maxsize=64)
def _corners(system: System) -> Function:
    """The roots of those switches (in min, max, abs or a condition) that are linear in t."""
    switches = set()
    for rate in [*system.equations, *(rate for _, rate in system.incidence)]:
        switches |= {each.args[0] for each in rate.atoms(sp.Abs)}
        for each in rate.atoms(sp.Min, sp.Max, sp.Rel):
            switches |= {a - b for a, b in pairwise(each.args)}
    slopes = {each: each.diff(TIME) for each in switches if not each.has(*system.x)}
    return system.function(
        -each.subs(TIME, 0) / slope
        for each, slope in slopes.items()
        if slope != 0 and not slope.has(TIME)
    )


def _solve(
    model: Model,
    rhs: Function,
    jacobian: Function | None,
    start: np.ndarray,
    stops: np.ndarray,
    rtol: float,
    longest: float,
    deep: bool,
    watch: Watcher | None,
) -> np.ndarray:
    """LSODA over a stretch in which the parameters are constant."""
    p, n = model.values(stops[0]), len(model.compartments)
    # Times a rounding error from the start, such as 0.1 + 0.2 from 0.3, are too close for LSODA.
    stops = np.where(stops - stops[0] <= 1e-14 * abs(stops[0]), stops[0], stops)
    if stops[-1] == stops[0]:
        return np.tile(start, (len(stops), 1))
    first, last = math.nextafter(stops[0], math.inf), math.nextafter(stops[-1], -math.inf)
    latest = [stops[0], start]

    def slope(t: float, y: np.ndarray) -> np.ndarray:
        inside = np.float64(first if t < first else last if t > last else t)  # short of a switch
        change = rhs(inside, y, p)
        if not math.isfinite(change.dot(change)):  # perhaps a root of a value just below zero
            change = rhs(inside, np.concatenate([np.maximum(y[:n], 0), y[n:]]), p)
        if math.isfinite(y.dot(y)):
            latest[:] = t, change
            if watch:
                watch(inside, y, atol)
        return change

    def matrix(t: float, y: np.ndarray) -> np.ndarray:
        assert jacobian is not None
        return np.nan_to_num(jacobian(np.float64(t), y, p), posinf=0, neginf=0)

    size = np.abs(start[:n]).max(initial=0) or 1.0
    for share, steps in (_DEEPEST, *_ATTEMPTS) if deep else _ATTEMPTS:
        atol = np.fmax(size * np.where(start == 0, max(share, _ATTEMPTS[0][0]), share), 1e-300)
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore", ODEintWarning)
            path, report = odeint(
                slope,
                start,
                stops,
                Dfun=matrix if jacobian else None,
                tfirst=True,
                full_output=True,
                rtol=rtol,
                atol=atol,
                tcrit=stops[-1:],
                hmax=longest,
                mxstep=steps,
            )
        if report["message"] == "Integration successful." and np.isfinite(path).all():
            return path
    t, change = latest
    broken = [
        name for name, x in zip(model.compartments, change, strict=False) if not np.isfinite(x)
    ]
    cause = (
        f"the rate of change of {', '.join(broken)} is not a finite number. Look for a division "
        "by zero, a root or log of a negative number, or growth without bound"
        if broken
        else "the solver cannot go on. The solution may grow without bound, or a rate may "
        "switch back and forth"
    )
    raise InputError(f"{model.title}: near t = {t:.6g}, {cause}.")
