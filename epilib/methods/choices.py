"""Sensible settings for a first look at a model: what to vary, how far, and for how long to run."""

import math
import re
import warnings
from typing import NamedTuple

import numpy as np
import sympy as sp
from scipy.signal import find_peaks

from epilib.errors import InputError
from epilib.methods.balance import Balance
from epilib.methods.bifurcations import bifurcations
from epilib.methods.r0 import Reproduction
from epilib.methods.simulate import simulate
from epilib.models.model import Model, Steps

_MOST_WAVES, _MOST_DOUBLINGS = 8, 24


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
        return elasticity > 0, transmits, customary, elasticity, -elsewhere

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
    # A parameter that appears as 1 - p is a share.
    sums = {each for equation in model.system.equations for each in equation.atoms(sp.Add)}
    if value <= 1 and sums & {1 - sp.Symbol(name), sp.Symbol(name) - 1}:
        return 0.0, 1.0
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        found = bifurcations(model, name, (0, 2.5 * reach)).points[name]
    return 0.0, _round_up(1.5 * max([value or reach, *found]))


def choose_times(model: Model) -> TimeSpans:
    """Double the time until the run has settled, shown several waves, or grown a hundredfold."""
    balance = Balance(model)
    rates = np.abs(np.linalg.eigvals(balance.jacobians(np.array([model.start]))[0][0]))
    fastest = rates[rates < 1e15].max(initial=0) or 1.0
    end = shortest = max([2 / fastest, *(1.5 * t for t in model.step_times())])
    ill = np.isin(model.compartments, model.infected or model.compartments[:1])
    reached, first_wave = end, None
    for _ in range(_MOST_DOUBLINGS):
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                run = simulate(model, np.linspace(0, end, 401))[list(model.compartments)].to_numpy()
        except InputError:  # the solution blows up: show it as far as it went
            return TimeSpans(reached, None)
        reached, cases, run = end, run[:, ill].sum(axis=1), run[:, ~balance.counters]
        waves = find_peaks(cases, prominence=1e-3 * cases.max())[0]
        if first_wave is None and len(waves):
            first_wave = _round_up(3 * end * waves[0] / 400)
        settled = (np.ptp(run[200:], axis=0) <= 0.005 * np.ptp(run, axis=0) + 1e-9 * run[-1]).all()
        moving = (np.abs(run - run[-1]) > 0.01 * np.ptp(run, axis=0) + 1e-9 * run[-1]).any(axis=1)
        if settled and moving.any():
            reached = max(shortest, 1.25 * end * (np.flatnonzero(moving)[-1] + 1) / 400)
        if settled or len(waves) >= _MOST_WAVES or np.abs(run[-1]).sum() > 100 * balance.size:
            break
        end *= 2
    return TimeSpans(_round_up(reached), first_wave if 10 * (first_wave or end) < reached else None)


def _round_up(value: float) -> float:
    """The next round number away from zero."""
    decade = 10.0 ** math.floor(math.log10(abs(value)))
    step = next(s for s in (1, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10) if s * decade >= 0.999 * abs(value))
    return math.copysign(float(f"{step * decade:.3g}"), value)
