"""`write_sbml`: a model as SBML level 3, for other simulators."""

import os
import re
import unicodedata
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import libsbml
import sympy as sp

from epilib.errors import InputError
from epilib.files import write_whole
from epilib.models.expressions import TIME
from epilib.models.model import Model, Steps, require_model
from epilib.models.sbml.mathml import tree
from epilib.models.system import Flow


def write_sbml(model: Model, path: str | os.PathLike[str]) -> None:
    """Write `model` to `path`: flows as reactions, equations as rate rules, species as amounts.

    A stepped parameter becomes a piecewise rule in time, and an incidence a rule for its rate.
    """
    require_model(model)
    system = model.system
    rules = [*system.incidence, *system.outputs]
    reactions = [f"flow {i + 1}" for i in range(len(system.flows))]
    labels = [f"{name} rate" for name, _ in system.incidence] + [n for n, _ in system.outputs]
    ids = _ids([*system.compartments, *system.parameters, *labels, *reactions, "the population"])
    document = libsbml.SBMLDocument(3, 2)
    sbml = document.createModel()
    sbml.setName(re.sub(r"[\x00-\x1f]", " ", model.title))
    place = _named(sbml.createCompartment(), "the population", ids, constant=True)
    place.setSize(1)

    for name, amount in model.initial.items():
        species = _named(sbml.createSpecies(), name, ids, constant=False)
        species.setCompartment(place.getId())
        species.setInitialAmount(amount)
        species.setHasOnlySubstanceUnits(True)
        species.setBoundaryCondition(False)
        if not system.flows:
            _rule(sbml.createRateRule(), name, model.equations[name], ids)
    formulas = {label: formula for label, (_, formula) in zip(labels, rules, strict=True)}
    for name, setting in model.parameters.items():
        if isinstance(setting, Steps):
            ends = [*(end > TIME for end in setting.times[1:]), True]
            formulas[name] = sp.Piecewise(*zip(setting.values, ends, strict=True))
        else:
            _named(sbml.createParameter(), name, ids, constant=True).setValue(setting)
    for name, formula in formulas.items():
        _named(sbml.createParameter(), name, ids, constant=False)
        _rule(sbml.createAssignmentRule(), name, formula, ids)
    for name, flow in zip(reactions, system.flows, strict=True):
        _reaction(sbml.createReaction(), ids[name], flow, model, ids)
    try:
        write_whole(Path(path).expanduser(), libsbml.writeSBMLToString(document))
    except OSError as error:
        raise InputError(f"{path}: cannot write the file: {error.strerror}.") from None


def _ids(names: Iterable[str]) -> dict[str, str]:
    """SBML ids are ASCII, so β becomes beta. A name that is a valid id already is kept."""

    def spell(letter: re.Match[str]) -> str:
        words = unicodedata.name(letter[0], "").lower().replace("lamda", "lambda").split()
        return words[-1] if words[:1] == ["greek"] else "_"

    ids: dict[str, str] = {}
    taken = set()
    for name in sorted(names, key=lambda name: not (name.isascii() and name.isidentifier())):
        bare = re.sub(r"[\u0300-\u036f]", "", unicodedata.normalize("NFKD", name))
        plain = re.sub(r"^(?=\d)", "_", re.sub(r"[^A-Za-z0-9_]", spell, bare))
        while plain in taken:
            plain += "_"
        ids[name] = plain
        taken.add(plain)
    return ids


def _named(element: Any, name: str, ids: dict[str, str], constant: bool) -> Any:
    element.setId(ids[name])
    element.setName(name)
    element.setConstant(constant)
    return element


def _rule(rule: Any, name: str, formula: sp.Expr, ids: dict[str, str]) -> None:
    rule.setVariable(ids[name])
    rule.setMath(tree(formula, ids))


def _reaction(reaction: Any, name: str, flow: Flow, model: Model, ids: dict[str, str]) -> None:
    reaction.setId(name)
    reaction.setReversible(False)
    for species, amount in flow.change:
        reference = reaction.createProduct() if amount > 0 else reaction.createReactant()
        reference.setSpecies(ids[species])
        reference.setStoichiometry(float(abs(amount)))
        reference.setConstant(True)
    for symbol in model.system.x:
        if flow.rate.has(symbol) and symbol.name not in dict(flow.change):
            reaction.createModifier().setSpecies(ids[symbol.name])
    reaction.createKineticLaw().setMath(tree(flow.rate, ids))
