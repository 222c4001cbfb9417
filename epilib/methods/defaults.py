"""Sensible settings for a first look at a model: what to vary, how far, and for how long to run."""

import math
import re
import warnings
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import sympy as sp
from scipy.signal import find_peaks

from epilib.errors import InputError
from epilib.methods.branches.bifurcations import bifurcations
from epilib.methods.runs.integration import break_times
from epilib.methods.runs.simulate import simulate
from epilib.methods.steady.conditions import Conditions
from epilib.methods.threshold.r0 import Reproduction
from epilib.models.expressions import TIME
from epilib.models.model import Model, Steps

_LATE_WAVES, _SEASONS, _MOST_DOUBLINGS = 5, 10, 24
_SAMPLES = 400


class TimeSpans(NamedTuple):
    whole: float
    first_wave: float | None  # where it would be lost in a plot of the whole


def choose_parameter(model: Model, reproduction: Reproduction | None) -> str:
    """The parameter most like a transmission coefficient."""
    system = model.system
    names = [name for name, value in model.parameters.items() if value != 0]
    names = [name for name in names if any(f.has(sp.Symbol(name)) for f in system.equations)]
    if not names:
        raise InputError("the model has no parameter to vary, other than any that are 0.")
    terms = [term for equation in system.equations for term in sp.Add.make_args(equation)]
    contacts = [term for term in terms if len(term.free_symbols.intersection(system.x)) > 1]
    if reproduction:
        contacts = list(reproduction.new_infections.values())

    def merit(name: str) -> tuple:
        symbol = sp.Symbol(name)
        elasticity = round(reproduction.elasticities[name], 3) if reproduction else 0
        transmits = any(term.has(symbol) for term in contacts)
        customary = bool(re.match("beta|β", name, re.IGNORECASE))
        elsewhere = sum(term.has(symbol) for term in terms)
        ordinary = model.parameters[name] != 1  # a 1 is often a switch, or the size of a volume
        return elasticity > 0, transmits, transmits and customary, ordinary, elasticity, -elsewhere

    return max(names, key=merit)


def choose_range(model: Model, name: str, reproduction: Reproduction | None) -> tuple[float, float]:
    """From zero to beyond the parameter's own value, its threshold and any bifurcation nearby."""
    setting = model.parameters[name]
    value = max(setting.values) if isinstance(setting, Steps) else setting
    if value < 0:
        return _round_up(2 * value), 0.0
    reach = value or 1.0
    if reproduction and reproduction.value > 0 and abs(reproduction.elasticities[name]) > 0.05:
        to_threshold = -math.log(reproduction.value) / reproduction.elasticities[name]
        reach *= math.exp(np.clip(to_threshold, 0, 14))
    if model.domain(name)[:2] == (0, 1):
        return 0.0, 1.0
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        found = bifurcations(model, name, (0, 2.5 * reach)).points[name]
    return 0.0, _round_up(1.5 * max([value or reach, *found]))


def choose_times(model: Model) -> TimeSpans:
    """Double the time until the run has settled, shown several waves, or grown a hundredfold."""
    conditions = Conditions(model)
    rates = np.abs(np.linalg.eigvals(conditions.jacobians(np.array([model.start]))[0][0]))
    seasons = [_SEASONS * period for period in _periods(model)]
    shortest = max([0.0, *(1.5 * t for t in break_times(model)), *seasons])
    end = max(shortest, 0.5 / (rates[rates < 1e15].max(initial=0) or 1.0))
    ill = np.isin(model.compartments, model.infected)
    whole, first_wave, earlier = end, None, None
    for _ in range(1 if seasons else _MOST_DOUBLINGS):
        if (run := _run(model, end)) is None:  # it blows up: show it as far as it went
            break
        whole, cases, run = end, run[:, ill].sum(axis=1), run[:, ~conditions.counters]
        halved = (np.arange(len(cases)) > cases.argmax()) & (cases < cases.max() / 2)
        if first_wave is None and cases.argmax() and halved.any():
            first_wave = _round_up(2 * end * halved.argmax() / _SAMPLES)
        late, spread, rounding = run[_SAMPLES // 2 :], np.ptp(run, axis=0), 1e-8 * conditions.size
        drift = np.ptp(late, axis=0)
        # A slow drift, such as births after an outbreak, is small at first but does not shrink.
        if earlier is not None and (drift <= 0.7 * earlier + rounding).all():
            moving = np.flatnonzero((np.abs(run - run[-1]) > 0.01 * spread + rounding).any(axis=1))
            whole = max(shortest, 1.25 * end * (moving[-1] + 1) / _SAMPLES) if moving.size else end
            break
        waves = (find_peaks(x, prominence=np.ptp(x) / 20 + rounding)[0].size for x in late.T)
        if max(waves) >= _LATE_WAVES or np.abs(run[-1]).sum() > 100 * np.abs(run[0]).sum() > 0:
            break
        earlier = drift if (drift <= 0.02 * spread + rounding).all() else None
        end *= 2
    return TimeSpans(_round_up(whole), first_wave if 10 * (first_wave or whole) < whole else None)


def _run(model: Model, end: float) -> np.ndarray | None:
    with suppress(InputError), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        run = simulate(model, np.linspace(0, end, _SAMPLES + 1))
        return run[list(model.compartments)].to_numpy()
    return None


def _periods(model: Model) -> list[float]:
    """The periods of any seasonal terms."""
    values = dict(zip(model.system.p, model.values().tolist(), strict=True))
    equations = [each.xreplace(values) for each in model.system.equations if each.has(TIME)]
    waves = {wave for each in equations for wave in each.atoms(sp.sin, sp.cos)}
    speeds = [wave.args[0].diff(TIME) for wave in waves]
    return [2 * math.pi / abs(float(speed)) for speed in speeds if speed.is_number and speed != 0]


def _round_up(value: float) -> float:
    """The next round number away from zero."""
    decade = 10.0 ** math.floor(math.log10(abs(value)))
    step = next(s for s in (1, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10) if s * decade >= 0.999 * abs(value))
    return math.copysign(float(f"{step * decade:.3g}"), value)
