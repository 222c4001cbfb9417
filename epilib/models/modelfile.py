"""Reading the model file, format 1. docs/model-file.md describes it."""

import re
from graphlib import CycleError, TopologicalSorter
from typing import Any

import sympy as sp

from epilib.errors import InputError, finite, shorten, unknown
from epilib.models.expressions import (
    FUNCTIONS,
    NAME,
    PASTED,
    TIME,
    Parsed,
    constant,
    names_in,
    parse,
)
from epilib.models.model import (
    MAX_COMPARTMENTS,
    MAX_FLOWS,
    Model,
    as_amount,
    as_setting,
    check_rate,
)
from epilib.models.system import Flow, Named, System, net_change
from epilib.models.tomltext import Document

_KEYS = {"format": int, "title": str, "time_unit": str, "infected": list, "flows": list}
_TABLES = ("initial", "parameters", "definitions", "equations", "new_infections", "incidence")
_KINDS = {int: "a whole number", str: "text in quotes", list: "a list of texts in quotes"}
Scope = dict[str, Parsed]


def read_model(text: str, name: str) -> Model:
    """The model that `text` describes. Errors cite `name` as the file."""
    file = Document(text, name)
    _check_layout(file)
    content = file.content
    start = _values(file, "initial", as_amount)
    settings = _values(file, "parameters", as_setting)
    compartments = tuple(start)
    scope = _scope(file)
    flows = _flows(file, scope)
    if flows:
        equations = net_change(compartments, flows)
    else:
        written = dict(_formulas(file, "equations", scope))
        equations = tuple(written[each] for each in compartments)
    system = System(
        compartments=compartments,
        parameters=tuple(settings),
        equations=equations,
        flows=flows,
        infected=tuple(dict.fromkeys(content.get("infected", ()))),
        new_infections=_formulas(file, "new_infections", scope),
        incidence=_formulas(file, "incidence", scope),
        definitions=tuple((key, scope[key].expression) for key in content["definitions"]),
    )
    for key, setting in settings.items():
        with file.at("parameters", key):
            check_rate(system, key, setting)
    title, time_unit = content.get("title", ""), content.get("time_unit", "")
    return Model(system, tuple(settings.values()), tuple(start.values()), title, time_unit)


def _check_layout(file: Document) -> None:
    """Check that each part is known, of the right kind and in the right place."""
    content = file.content
    with file.at("format"):
        if content.get("format", 1) != 1:
            raise InputError("this version of epilib reads format 1 only. Is there a newer one?")
    for key, value in content.items():
        with file.at(key):
            _check_part(key, value)
    for table in _TABLES:
        for key, value in content.setdefault(table, {}).items():
            with file.at(table, key):
                if _strayed(table, key, value):
                    raise InputError(
                        f"{key} comes after the header [{table}], so TOML counts it as part of "
                        "that table. Move it to the top of the file, above every [header]."
                    )
    with file.at("initial"):
        if not content["initial"]:
            raise InputError("no compartments: list each, with its initial value, under [initial].")
        if len(content["initial"]) > MAX_COMPARTMENTS:
            raise InputError(f"more than the limit of {MAX_COMPARTMENTS} compartments.")
    with file.at("flows"):
        if len(content.get("flows", ())) > MAX_FLOWS:
            raise InputError(f"more than the limit of {MAX_FLOWS:,} flows.")
    with file.at("equations"):
        if bool(content.get("flows")) == bool(content["equations"]):
            raise InputError("a model needs either flows = [...] or [equations], and not both.")
    _check_references(file)


def _check_part(key: str, value: Any) -> None:
    if key in _TABLES:
        if not isinstance(value, dict):
            raise InputError(f"{key} must be a table: a line [{key}], then name = value lines.")
    elif key not in _KEYS:
        raise InputError(unknown("entry", key, [*_KEYS, *_TABLES]))
    elif not isinstance(value, _KEYS[key]) or (
        isinstance(value, list) and not all(isinstance(each, str) for each in value)
    ):
        raise InputError(f"{key} must be {_KINDS[_KEYS[key]]}.")


def _strayed(table: str, key: str, value: Any) -> bool:
    """Whether this is a top-level entry, and not a user's name that is spelt the same."""
    if key in ("infected", "flows"):
        return isinstance(value, list)
    return key in ("title", "time_unit") and isinstance(value, str)


def _check_references(file: Document) -> None:
    content = file.content
    compartments = content["initial"]
    for index, name in enumerate(content.get("infected", ())):
        with file.at("infected", item=index):
            if name not in compartments:
                raise InputError(unknown("compartment", name, compartments))
    for name in content["equations"]:
        with file.at("equations", name):
            if name not in compartments:
                raise InputError(unknown("compartment", name, compartments))
    for name in compartments if content["equations"] else ():
        with file.at("initial", name):
            if name not in content["equations"]:
                raise InputError(f'{name} has no equation. If it is constant, write {name} = "0".')
    for name in content["new_infections"]:
        with file.at("new_infections", name):
            if name not in content.get("infected", compartments):
                raise InputError(f"{name!r} gets new infections, so it must be listed as infected.")
    for name in content["incidence"]:
        with file.at("incidence", name):
            if name in compartments:
                raise InputError(f"{name} is a compartment. Give the incidence a name of its own.")


def _values(file: Document, table: str, check: Any) -> dict[str, Any]:
    def evaluate(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: evaluate(each) for key, each in value.items()}
        if isinstance(value, list):
            return [evaluate(each) for each in value]
        return constant(value) if isinstance(value, str) else value

    values = {}
    for name, value in file.content[table].items():
        with file.at(table, name):
            values[name] = check(name, evaluate(value))
    return values


def _scope(file: Document) -> Scope:
    """What each name stands for, with the definitions written out."""
    declared: dict[str, str] = {}
    for table in ("initial", "parameters", "definitions"):
        for name in file.content[table]:
            with file.at(table, name):
                if not NAME.fullmatch(name):
                    raise InputError("a name has letters, digits and _, and no digit at its start.")
                if name == TIME.name or name in FUNCTIONS:
                    meaning = "a function" if name in FUNCTIONS else "time"
                    raise InputError(f"the name {name} is taken: it means {meaning}.")
                if name in declared:
                    raise InputError(f"{name} is already declared under [{declared[name]}].")
            declared[name] = table
    definitions = file.content["definitions"]
    scope = {name: Parsed(sp.Symbol(name)) for name in [*declared, TIME.name]}
    uses = {}
    for name, text in definitions.items():
        with file.at("definitions", name):
            uses[name] = [each for each in names_in(_text(text)) if each in definitions]
    try:
        order = list(TopologicalSorter(uses).static_order())
    except CycleError as error:
        circle = error.args[1][::-1]
        with file.at("definitions", circle[0]):
            raise InputError(f"circular definitions: {shorten(' uses '.join(circle))}.") from None
    for name in order:
        with file.at("definitions", name):
            parsed = parse(_text(definitions[name]), scope)
        scope[name] = parsed._replace(depth=parsed.depth + 1)
    return scope


def _text(value: Any) -> str:
    return value if isinstance(value, str) else repr(finite(value, "a formula without quotes"))


def _formulas(file: Document, table: str, scope: Scope) -> Named:
    formulas = []
    for name, text in file.content[table].items():
        with file.at(table, name):
            formulas.append((name, parse(_text(text), scope).expression))
    return tuple(formulas)


def _flows(file: Document, scope: Scope) -> tuple[Flow, ...]:
    compartments = file.content["initial"]
    flows = []
    for index, text in enumerate(file.content.get("flows", ())):
        with file.at("flows", item=index):
            route, colon, rate = text.partition(":")
            ends = [end.strip() for end in re.split("->|→", route.translate(PASTED))]
            if not colon or len(ends) != 2:
                raise InputError('a flow looks like "S -> I : beta*S*I": source, target and rate.')
            if ends[0] == ends[1]:
                raise InputError("a flow needs a source and a target that differ.")
            for end in filter(None, ends):
                if end not in compartments:
                    raise InputError(unknown("compartment", end, compartments))
            change = zip(ends, (sp.S.NegativeOne, sp.S.One), strict=True)
            moved = tuple((end, amount) for end, amount in change if end)
            flows.append(Flow(moved, parse(rate, scope).expression))
    return tuple(flows)
