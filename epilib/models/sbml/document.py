"""Opening an SBML document, and refusing what epilib cannot honour."""

import re
import warnings
from typing import Any
from xml.parsers import expat

import libsbml

from epilib.errors import InputError, ResultWarning, shorten
from epilib.models.model import MAX_COMPARTMENTS, MAX_FLOWS

_MAX_NESTING = 250  # XML elements; far deeper than this, libSBML overflows its stack


def open_document(text: str) -> Any:
    """The SBML document in `text`. It owns its model, so keep it for as long as that is used."""
    # The text is already decoded, whatever its declaration says.
    text = '<?xml version="1.0" encoding="UTF-8"?>' + re.sub(r"\A(\s*)<\?xml[^>]*>", r"\1", text)
    _check_xml(text)
    document = libsbml.readSBMLFromString(text)
    if document.getLevel() == 1:
        raise InputError("SBML level 1 is not supported. Convert the file to level 2 or 3.")
    for error in map(document.getError, range(document.getNumErrors())):
        if error.isError() or error.isFatal():
            detail = " ".join(error.getMessage().strip().splitlines()[-1].split())
            raise InputError(
                f"line {error.getLine()}: not valid SBML ({error.getShortMessage()}). "
                + shorten(detail, 300)
            )
    if document.getModel() is None:
        raise InputError("the file holds no SBML model.")
    _refuse_unsupported(document)
    return document


def _check_xml(text: str) -> None:
    depth = 0

    def enter(name: str, _: object) -> None:
        nonlocal depth
        if not depth and name.rpartition(":")[2] != "sbml":
            raise InputError(f"this is XML but not SBML: it begins with <{shorten(name)}>.")
        depth += 1
        if depth > _MAX_NESTING:
            raise InputError(f"the XML nests deeper than the limit of {_MAX_NESTING} levels.")

    def leave(_: str) -> None:
        nonlocal depth
        depth -= 1

    def doctype(*_: object) -> None:
        raise InputError("a DOCTYPE is not allowed in SBML.")

    parser = expat.ParserCreate()
    parser.StartElementHandler, parser.EndElementHandler = enter, leave
    parser.StartDoctypeDeclHandler = doctype
    try:
        parser.Parse(text, True)
    except expat.ExpatError as error:
        cause = expat.ErrorString(error.code)
        raise InputError(f"line {error.lineno}: not well-formed XML ({cause}).") from None


def _refuse_unsupported(document: Any) -> None:
    model = document.getModel()
    packages = [document.getPlugin(i).getPackageName() for i in range(document.getNumPlugins())]
    found = {
        "events": [each.getId() for each in model.getListOfEvents()],
        "algebraic rules": [each.getId() for each in model.getListOfRules() if each.isAlgebraic()],
        "fast reactions": [each.getId() for each in model.getListOfReactions() if each.getFast()],
        "packages": [
            name
            for name in packages
            if name not in ("layout", "render", "groups", "l3v2extendedmath")
        ],
    }
    unsupported = [
        f"{feature} ({shorten(', '.join(ids))})" if all(ids) else feature
        for feature, ids in found.items()
        if ids
    ]
    if unsupported:
        raise InputError(
            f"the model has {' and '.join(unsupported)}, which epilib does not support. "
            "Use a full SBML simulator such as libroadrunner or COPASI."
        )
    if model.getNumSpecies() > MAX_COMPARTMENTS:
        raise InputError(f"more species than the limit of {MAX_COMPARTMENTS} compartments.")
    if model.getNumReactions() > MAX_FLOWS:
        raise InputError(f"more reactions than the limit of {MAX_FLOWS:,} flows.")
    if model.getNumConstraints():
        message = "The model's SBML constraints are not checked. They do not affect its trajectory."
        warnings.warn(message, ResultWarning, stacklevel=5)
