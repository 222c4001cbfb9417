"""Sensible settings for a first look at a model: what to vary, how far, and for how long to run."""

import math
import re
import warnings
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import sympy as sp

from epilib.errors import InputError
from epilib.methods.branches.bifurcations import bifurcations
from epilib.methods.cycles.forcing import term_periods
from epilib.methods.runs.breaks import break_times
from epilib.methods.runs.settling import frozen, is_close, settled
from epilib.methods.runs.simulate import simulate
from epilib.methods.steady.conditions import Conditions
from epilib.methods.steady.solving import solve
from epilib.methods.threshold.infections import infections
from epilib.methods.threshold.r0 import Reproduction
from epilib.methods.uncertainty.outcomes import outcomes
from epilib.models.model import Model, Steps, uses_time
from epilib.models.terms import expand

_SEASONS = 10  # periods of a seasonal model that a figure can show
_MOST_DOUBLINGS = 24  # from the quickest time scale: an hour becomes a thousand years
_SAMPLES = 400  # of a run: enough to count the waves that a figure can show
_LATE_WAVES, _DAMPED_WAVES = 5, 15  # in the second half of a run; a figure cannot show many more
_DAMPED = 0.9  # waves that shrink to this share over a quarter of the run are dying down
_NOISE = 1e-8  # of the population: smaller ripples are the solver's
_LEAST_ELASTICITY = 0.05  # with less, a threshold cannot be extrapolated from R0
_FURTHEST = 14  # e-folds, about a million: a threshold beyond that is not extrapolated to
_SOUGHT = 2.5  # times the threshold: the range in which bifurcations are sought
_ROOM = 1.5  # times the last thing of interest: where an axis ends
_AT_REST, _AT_REST_IF_TIMED = 1.25, 2.0  # the same for the time at which a run has settled
_LOST = 10  # a first wave is hard to see in a run this many times as long
_PAST_PEAK = 4  # times the time of its peak: the end of a first wave that never falls by half
_UNBOUNDED, _STILL_GROWING = 100, 1.5  # growth over the whole run, and over its second half


class TimeSpans(NamedTuple):
    whole: float
    first_wave: float | None  # where it would be lost in a plot of the whole


def choose_parameter(model: Model, reproduction: Reproduction | None) -> str:
    """The parameter most like a transmission coefficient."""
    system = model.system
    names = [name for name, value in model.parameters.items() if value != 0]
    used = [*system.equations, *(f for event in system.events for _, f in event.changes)]
    names = [name for name in names if any(f.has(sp.Symbol(name)) for f in used)]
    if not names:
        raise InputError("the model has no parameter to vary, other than any that are 0.")
    state = frozenset(system.x)
    terms = [sp.Mul(*key) for equation in system.equations for key in expand(equation, state)]
    contacts = [term for term in terms if len(term.free_symbols & state) > 1]
    if reproduction:
        contacts = list(reproduction.new_infections.values())

    def merit(name: str) -> tuple:
        symbol = sp.Symbol(name)
        elasticity = round(reproduction.elasticities[name], 3) if reproduction else 0
        transmits = any(term.has(symbol) for term in contacts)
        customary = bool(re.match("beta|β", name, re.IGNORECASE))
        elsewhere = sum(term.has(symbol) for term in terms)
        ordinary = model.parameters[name] != 1  # a 1 is often a switch, or the size of a volume
        volume = not ordinary and bool(model.followers([name]))
        return (
            not volume,
            elasticity > 0,
            transmits,
            transmits and customary,
            ordinary,
            elasticity,
            -elsewhere,
        )

    return max(names, key=merit)


def choose_range(model: Model, name: str, reproduction: Reproduction | None) -> tuple[float, float]:
    """Within its domain, from zero to past its value, its threshold and any bifurcation nearby."""
    setting = model.parameters[name]
    value = max(setting.values) if isinstance(setting, Steps) else setting
    low, high = model.domain(name)[:2]
    if math.isfinite(high - low) and (model.domain(name).declared or (low, high) == (0, 1)):
        return low, high
    if value < 0:
        return max(_round_up(2 * value), low), min(high, 0.0)
    low = max(low, 0.0)
    reach = value or 1.0
    if (
        reproduction
        and reproduction.value > 0
        and abs(reproduction.elasticities[name]) > _LEAST_ELASTICITY
    ):
        to_threshold = -math.log(reproduction.value) / reproduction.elasticities[name]
        reach *= math.exp(np.clip(to_threshold, 0, _FURTHEST))
    found = [reach]  # if the model changes with time, there are no equilibria to look at
    with suppress(InputError), warnings.catch_warnings(action="ignore"):
        found = bifurcations(model, name, (low, min(_SOUGHT * reach, high))).points[name]
    return low, min(_round_up(_ROOM * max([value or reach, *found])), high)


def choose_unknown(model: Model, outcome: str = "") -> str:
    """The unknown of the endemic polynomial: `outcome` if it can be, or who is infectious.

    If several compartments are, a definition that sums them, such as the force of infection, is.
    """
    system, names = model.system, next(iter(outcomes(model).values()))
    moving = [name for name, formula in system.definitions if formula.has(*system.x)]
    if outcome.strip() in [*model.compartments, *moving]:
        return outcome.strip()
    healthy = {sp.Symbol(name): sp.S.Zero for name in model.infected}
    rates = dict(infections(model).rates).values()
    infectious = [
        x for x in map(sp.Symbol, names) if any(f.xreplace(healthy | {x: x}) != 0 for f in rates)
    ]
    sums = [
        name
        for name, formula in system.definitions
        if len(infectious) > 1 and formula.has(*infectious) and formula.xreplace(healthy) == 0
    ]
    return [*sums, *map(str, infectious), *names][0]


def choose_times(model: Model) -> TimeSpans:
    """Double the time until the run has settled, shown several waves, or grown a hundredfold.

    So it may end in a transient: `settling.settled` tells.
    """
    conditions = Conditions(model)
    seasons = [_SEASONS * period for period in term_periods(model).values()]
    shortest = max([0.0, *(_ROOM * t for t in break_times(model)), *_event_spans(model), *seasons])
    end = max(shortest, 0.5 / conditions.fastest_rate(conditions.start))
    ill, active = np.isin(model.compartments, model.infected), ~conditions.counters
    whole, first_wave, overshoot = end, None, None
    for _ in range(1 if seasons else _MOST_DOUBLINGS):
        times = np.linspace(0, end, _SAMPLES + 1)
        if (run := _run(model, times)) is None:  # it blows up: show it as far as it went
            break
        whole, cases = end, run[:, ill].sum(axis=1)
        halved = (np.arange(len(cases)) > cases.argmax()) & (cases < cases.max() / 2)
        if first_wave is None and cases.argmax() and halved.any():
            first_wave = _round_up(2 * times[halved.argmax()])
        elif cases.argmax() and _DAMPED * cases.max() > cases[-1] and overshoot is None:
            overshoot = _round_up(_PAST_PEAK * times[cases.argmax()])
        state = settled(model, times, run[None])[0]
        if not np.isnan(state).any():
            away = np.flatnonzero(~is_close(run, state, run.max(axis=0))[:, active].all(axis=1))
            # Rates that change with time must be seen to leave the run at rest.
            timed = uses_time(model.system) or model.system.events
            margin = _AT_REST_IF_TIMED if timed else _AT_REST
            whole = max(shortest, margin * times[away[-1] + 1]) if away.size else end
            break
        if _shows_waves(run[:, active]) or _has_grown(run[:, active], conditions):
            break
        end *= 2
    first_wave = first_wave or overshoot
    lost = _LOST * (first_wave or whole) < whole
    return TimeSpans(_round_up(whole), first_wave if lost else None)


def _shows_waves(run: np.ndarray) -> bool:
    """Whether the second half has waves enough. Those that are dying down get longer to do so."""
    late, noise = run[len(run) // 2 :], _NOISE * np.abs(run).max()
    rises = np.diff(late, axis=0)
    crests = ((rises[:-1] > 0) & (rises[1:] <= 0)).sum(axis=0)
    count = crests[np.ptp(late, axis=0) > noise].max(initial=0)
    before, after = (np.ptp(half, axis=0) for half in np.array_split(late, 2))
    return count >= (_DAMPED_WAVES if (after <= _DAMPED * before + noise).all() else _LATE_WAVES)


def _has_grown(run: np.ndarray, conditions: Conditions) -> bool:
    """Whether it has grown a hundredfold, and is not just a small start to a bounded population."""
    first, middle, last = np.abs(run[[0, len(run) // 2, -1]]).sum(axis=1)
    if not last > _UNBOUNDED * first > 0 or last < _STILL_GROWING * middle:
        return False
    found = solve(frozen(conditions.model, 0.0))
    return (
        all(each.stability != "stable" for each in found.verdicts)
        or last > _UNBOUNDED * found.states.max()
    )


def _run(model: Model, times: np.ndarray) -> np.ndarray | None:
    with suppress(InputError), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return simulate(model, times)[list(model.compartments)].to_numpy()
    return None


def _event_spans(model: Model) -> list[float]:
    """The times that take in each event, or several of those that repeat."""
    spans = []
    for event in model.system.events:
        every, _, *times = model.system.function(event.timing)(0.0, model.start, model.values())
        spans += [t + _SEASONS * every if every else _ROOM * t for t in times if np.isfinite(t)]
    return spans


def _round_up(value: float) -> float:
    """The next round number away from zero."""
    decade = 10.0 ** math.floor(math.log10(abs(value)))
    step = next(s for s in (1, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10) if s * decade >= 0.999 * abs(value))
    return math.copysign(float(f"{step * decade:.3g}"), value)
