"""A model: a system of equations with its parameter values and initial state."""

from bisect import bisect_right
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import pairwise
from types import MappingProxyType
from typing import Any

import numpy as np
import sympy as sp

from epilib.errors import InputError, finite, shorten, unknown
from epilib.models.expressions import TIME
from epilib.models.system import System

MAX_COMPARTMENTS = 500
MAX_FLOWS = 10_000
MAX_MEGABYTES = 20


@dataclass(frozen=True)
class Steps:
    """A parameter that takes each of `values` from the matching one of `times` on."""

    times: tuple[float, ...]
    values: tuple[float, ...]

    def at(self, t: float) -> float:
        return self.values[max(bisect_right(self.times, t) - 1, 0)]


@dataclass(frozen=True, repr=False)
class Model:
    """A compartmental model. It never changes: the `with_` methods return a new one."""

    system: System
    settings: tuple[float | Steps, ...]  # of the parameters, in the system's order
    start: tuple[float, ...]
    title: str = ""
    time_unit: str = ""

    def __repr__(self) -> str:
        return f"<Model {self.title!r}: {', '.join(self.compartments)}>"

    @property
    def compartments(self) -> tuple[str, ...]:
        return self.system.compartments

    @property
    def infected(self) -> tuple[str, ...]:
        return self.system.infected

    @property
    def parameters(self) -> Mapping[str, Any]:
        """Each parameter's value: a number, or `Steps` with `times` and `values`."""
        return MappingProxyType(dict(zip(self.system.parameters, self.settings, strict=True)))

    @property
    def initial(self) -> Mapping[str, float]:
        return MappingProxyType(dict(zip(self.compartments, self.start, strict=True)))

    @property
    def equations(self) -> Mapping[str, sp.Expr]:
        """Each compartment's rate of change, in plain SymPy symbols."""
        return MappingProxyType(dict(zip(self.compartments, self.system.equations, strict=True)))

    def with_parameters(self, values: Any = None, /, **named: Any) -> "Model":
        """A copy with other parameter values: numbers, or `{"from": [...], "values": [...]}`."""
        settings = dict(self.parameters)
        for name, value in _changes(values, named, "parameter", settings).items():
            setting = as_setting(name, value)
            if _lowest(settings[name]) >= 0:
                check_rate(self.system, name, setting)
            settings[name] = setting
        return replace(self, settings=tuple(settings.values()))

    def with_initial(self, values: Any = None, /, **named: Any) -> "Model":
        """A copy with other initial values for the compartments named."""
        start = dict(self.initial)
        for name, value in _changes(values, named, "compartment", start).items():
            start[name] = as_amount(name, value)
        return replace(self, start=tuple(start.values()))

    def values(self, t: float = 0.0) -> np.ndarray:
        """The parameter values in force at time `t`, in the system's order."""
        return np.array([s.at(t) if isinstance(s, Steps) else s for s in self.settings], float)

    def step_times(self) -> list[float]:
        """The times at which some stepped parameter changes."""
        return sorted({t for s in self.settings if isinstance(s, Steps) for t in s.times[1:]})

    def vector(self, state: Any) -> np.ndarray:
        """A mapping, or a row of a table, as a state in the system's order."""
        if not hasattr(state, "keys"):
            raise InputError("a state must be a mapping from compartments to numbers.")
        if missing := [name for name in self.compartments if name not in state]:
            raise InputError(f"the state has no value for {', '.join(missing)}.")
        return np.array([finite(state[name], f"the state's {name}") for name in self.compartments])

    def require_constant(self, method: str) -> None:
        """Refuse a model that changes with time, on behalf of `method`."""
        stepped = [name for name, value in self.parameters.items() if isinstance(value, Steps)]
        if stepped:
            raise InputError(
                f"{method} needs a model that does not change with time, but this one steps "
                f"{', '.join(stepped)}. Give each one value: with_parameters({stepped[0]}=...)."
            )
        if not uses_time(self.system):
            return
        zeros = {sp.Symbol(name): 0 for name, value in self.parameters.items() if value == 0}
        if any(each.xreplace(zeros).has(TIME) for each in self.system.equations):
            raise InputError(
                f"{method} needs a model that does not change with time, but its rates use t. "
                "Switch that term off by setting its amplitude to 0, through with_parameters."
            )


def require_model(model: object) -> None:
    """Refuse anything else, such as the name of a model file."""
    if not isinstance(model, Model):
        raise InputError(
            f"the first argument must be a model from load_model, not {shorten(repr(model))}."
        )


@lru_cache(maxsize=256)
def uses_time(system: System) -> bool:
    """Whether t appears in a rate."""
    rates = [*system.equations, *(rate for _, rate in system.incidence)]
    return any(rate.has(TIME) for rate in rates)


def as_amount(name: str, value: Any) -> float:
    """A checked initial value."""
    amount = finite(value, f"the initial value of {name}")
    if amount < 0:
        raise InputError(f"the initial value of {name} cannot be negative, but it is {amount:g}.")
    return amount


def as_setting(name: str, value: Any) -> float | Steps:
    """A checked parameter value. Steps that never change are one number."""
    if isinstance(value, Steps):
        value = {"from": value.times, "values": value.values}
    if not isinstance(value, Mapping):
        return finite(value, f"parameter {name}")
    if set(value) != {"from", "values"} or not all(
        isinstance(each, Iterable) and not isinstance(each, str) for each in value.values()
    ):
        raise InputError(f"steps of {name} look like {{ from = [0, 60], values = [0.4, 0.1] }}.")
    times = tuple(finite(each, f"each time of {name}") for each in value["from"])
    values = tuple(finite(each, f"each value of {name}") for each in value["values"])
    if not times or len(times) != len(values):
        raise InputError(
            f"{name} needs one value for each time, but has {len(times)} in 'from' "
            f"and {len(values)} in 'values'."
        )
    if any(later <= earlier for earlier, later in pairwise(times)):
        raise InputError(f"the times in 'from' of {name} must increase.")
    return Steps(times, values) if len(set(values)) > 1 else values[0]


def check_rate(system: System, name: str, setting: float | Steps) -> None:
    """Refuse a value that turns a flow round. A phase or an exponent may be negative."""
    highest = max(setting.values) if isinstance(setting, Steps) else setting
    for flow in system.flows if highest > 1 else ():
        if 1 - sp.Symbol(name) in sp.Mul.make_args(flow.rate):
            raise InputError(
                f"{name} is {highest:g}, but a flow has the factor (1 - {name}), which would be "
                "negative. Write a share as a fraction from 0 to 1, not as a percentage."
            )
    if _lowest(setting) >= 0:
        return
    for flow in system.flows:
        for factor in sp.Mul.make_args(flow.rate):
            base = factor.base if factor.is_Pow and factor.exp == -1 else factor
            terms = sp.Add.make_args(base)
            if sp.Symbol(name) in terms and all(term.is_Symbol for term in terms):
                raise InputError(
                    f"{name} is {_lowest(setting):g}, but a rate cannot be negative: it drives the "
                    f"flow {' + '.join(flow.sources)} -> {' + '.join(flow.targets)}".rstrip()
                    + "."
                )


def _lowest(setting: float | Steps) -> float:
    return min(setting.values) if isinstance(setting, Steps) else setting


def _changes(values: Any, named: dict[str, Any], kind: str, known: Mapping) -> dict[str, Any]:
    if values is not None and not hasattr(values, "keys"):
        raise InputError(f"give each {kind} by name, as keywords or in a mapping.")
    changes = {**({} if values is None else dict(values)), **named}
    for name in changes:
        if name not in known:
            raise InputError(unknown(kind, name, known))
    return changes
