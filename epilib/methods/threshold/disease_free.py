"""The disease-free state at which R0 is taken."""

import warnings
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
import sympy as sp

from epilib.errors import InputError, ResultWarning
from epilib.methods.steady.equilibria import equilibria
from epilib.methods.threshold.infections import transfers
from epilib.models.model import Model
from epilib.models.system import System


@dataclass(frozen=True)
class DiseaseFree:
    """A `state` of the whole model, and the `healthy` model of which it is an equilibrium.

    `healthy` is None where the state is simply the initial population.
    """

    state: np.ndarray
    healthy: Model | None
    notes: tuple[str, ...]


def disease_free(model: Model) -> DiseaseFree:
    """The state that is stable without the disease; in a closed epidemic, everyone susceptible."""
    _refuse_other_sources(model)
    start = _wholly_susceptible(model)
    state = np.array(list(start.values()))
    system = _without_disease(model.system)
    healthy = replace(model, system=system, start=tuple(start[n] for n in system.compartments))
    anywhere = np.random.default_rng(0).uniform(0.5, 1, len(system.compartments))
    if not system.function(system.equations)(0.0, anywhere, model.values()).any():
        note = "Nothing changes without the disease, so R0 is taken with everyone susceptible."
        return DiseaseFree(state, None, (note,))

    found = equilibria(healthy)
    stable = found[found["stability"] == "stable"]
    susceptible = [name for name in system.compartments if name in _susceptible(model.system)]
    if susceptible and not _replenished(system, susceptible):
        stable = stable[stable[susceptible].sum(axis=1) > 0]
    if stable.empty:
        note = (
            "Without the disease, the susceptible population does not settle at a positive level. "
            "R0 is taken in the initial population with everyone susceptible, and may not be a "
            "threshold in the long run."
        )
        warnings.warn(note, ResultWarning, stacklevel=3)
        return DiseaseFree(state, None, (note,))

    candidates = stable[list(system.compartments)].to_numpy(float)
    nearest = candidates[np.linalg.norm(candidates - healthy.start, axis=1).argmin()]
    state[[model.compartments.index(name) for name in system.compartments]] = nearest
    notes = []
    if len(found) > 1:
        which = "the one that is" if len(stable) == 1 else "the nearest to the start that is"
        notes.append(
            f"There are {len(found)} disease-free states. R0 is taken at {which} stable "
            "without the disease."
        )
    if not found.attrs["complete"]:
        notes.append("The search for disease-free states may be incomplete.")
    return DiseaseFree(state, healthy, tuple(notes))


def _refuse_other_sources(model: Model) -> None:
    """There is a disease-free state only if no one becomes infected in it."""
    system = model.system
    healthy = ~np.isin(system.compartments, system.infected)
    somewhere = healthy * np.random.default_rng(0).uniform(0.5, 1, healthy.size)
    inflow = system.function(system.equations)(0.0, somewhere, model.values())
    fed = [system.compartments[i] for i in np.flatnonzero(~healthy & (np.abs(inflow) > 0))]
    if not fed:
        return
    if drained := [name for name in fed if inflow[system.compartments.index(name)] < 0]:
        raise InputError(
            f"there is no R0: people keep leaving {', '.join(drained)} even when it is empty. "
            f"A flow out of it needs the factor {drained[0]}, as in gamma*{drained[0]}."
        )
    nobody = {sp.Symbol(name): 0 for name in system.infected}
    used = set().union(*(model.equations[name].xreplace(nobody).free_symbols for name in fed))
    sources = [symbol.name for symbol in system.x if symbol in used]
    advice = (
        f" They come from {', '.join(sources)}: if any of those carry the infection, list them too."
        if sources
        else " Set those inflows to 0 to get the R0 of the population on its own."
    )
    raise InputError(
        f"there is no R0: infected people keep arriving in {', '.join(fed)} even when no one is "
        f"infected, so there is no disease-free state.{advice}"
    )


def _susceptible(system: System) -> set[str]:
    infected = set(system.infected)
    return {source for source, target in transfers(system) if target in infected} - infected


def _wholly_susceptible(model: Model) -> dict[str, float]:
    """The initial state, with those who have or had the infection back where they caught it."""
    start, moves = dict(model.initial), transfers(model.system)
    back = [(target, source) for source, target in moves]
    susceptible = _susceptible(model.system)
    # Of the classes that infection draws on, those it also feeds are the recovered, open to
    # reinfection. The largest is not: it is the S of an SIS model.
    for name in sorted(susceptible & _reached(model.infected, moves, susceptible)):
        rivals = _reached([name], back, susceptible) & susceptible
        if any(start[rival] > start[name] for rival in rivals):
            susceptible = susceptible - {name}
    touched = _reached(model.infected, moves, susceptible) - susceptible
    for name in sorted(touched, key=model.compartments.index):
        among = [pair for pair in back if pair[1] in touched | susceptible]
        homes = sorted(_reached([name], among, susceptible) & susceptible)
        sizes = np.array([model.initial[home] for home in homes])
        sizes = sizes if sizes.any() else np.ones(len(homes))
        for home, size in zip(homes, sizes, strict=True):
            start[home] += float(start[name] * size / sizes.sum())
        start[name] = 0.0
    return start


def _reached(origins: Iterable[str], moves: Iterable[tuple[str, str]], stop: set[str]) -> set[str]:
    """`origins` and all that `moves` lead to from them, going no further than `stop`."""
    reached, edge = set(origins), set(origins)
    while edge:
        new = {target for source, target in moves if source in edge} - reached
        reached |= new
        edge = new - stop
    return reached


@lru_cache(maxsize=64)
def _without_disease(system: System) -> System:
    """The equations with no one infected, less the tallies that no rate depends on."""
    nobody = {sp.Symbol(name): sp.S.Zero for name in system.infected}
    used = set().union(*(equation.free_symbols for equation in system.equations))
    kept = {
        symbol.name: equation.xreplace(nobody)
        for symbol, equation in zip(system.x, system.equations, strict=True)
        if symbol in used and symbol not in nobody
    }
    return System(tuple(kept), system.parameters, tuple(kept.values()))


def _replenished(system: System, susceptible: list[str]) -> bool:
    """Whether these classes have any inflow, in principle, once they are empty."""
    empty = {sp.Symbol(name): sp.S.Zero for name in susceptible}
    equations = dict(zip(system.compartments, system.equations, strict=True))
    return any(equations[name].xreplace(empty) not in (0, sp.nan) for name in susceptible)
