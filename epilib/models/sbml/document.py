"""Opening an SBML document, and refusing what epilib cannot honour."""

import re
from typing import Any
from xml.parsers import expat

import libsbml

from epilib.errors import Doubt, InputError, shorten, tell
from epilib.models.model import MAX_COMPARTMENTS, MAX_FLOWS

_MAX_NESTING = 250  # XML elements; far deeper than this, libSBML overflows its stack
# Markup that says nothing about the equations, so that no fault in it need matter.
_DECORATION = {"annotation", "notes", "listOfLayouts", "listOfGlobalRenderInformation"}
_DRAWING = re.compile(r"""xmlns:([\w.-]+)\s*=\s*["'][^"']*(?:/layout/|/render/|/bcb/sbml/)""")


def open_document(text: str) -> Any:
    """The SBML document in `text`. It owns its model, so keep it for as long as that is used."""
    # The text is already decoded, whatever its declaration says.
    text = '<?xml version="1.0" encoding="UTF-8"?>' + re.sub(r"\A(\s*)<\?xml[^>]*>", r"\1", text)
    document = libsbml.readSBMLFromString(_without_decoration(text))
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


def _without_decoration(text: str) -> str:
    """`text` with its notes, annotations and drawings blanked out, so lines keep their numbers."""
    content = bytearray(text.encode())
    for begin, end in _decorations(bytes(content)):
        content[begin:end] = re.sub(rb"[^\n]", b" ", content[begin:end])
    bare = content.decode()
    for prefix in map(re.escape, {"layout", "render", *_DRAWING.findall(bare)}):
        attribute = rf"""(?<=\s)(?:xmlns:{prefix}|{prefix}:\w+)\s*=\s*(?:"[^"]*"|'[^']*')"""
        bare = re.sub(attribute, "", bare)
    return bare


def _decorations(content: bytes) -> list[tuple[int, int]]:
    """Where each decoration begins and ends, in XML that is safe to hand to libSBML."""
    begins: list[int] = []
    spans: list[tuple[int, int]] = []

    def enter(name: str, _: object) -> None:
        if not begins and name.rpartition(":")[2] != "sbml":
            raise InputError(f"this is XML but not SBML: it begins with <{shorten(name)}>.")
        begins.append(parser.CurrentByteIndex)
        if len(begins) > _MAX_NESTING:
            raise InputError(f"the XML nests deeper than the limit of {_MAX_NESTING} levels.")

    def leave(name: str) -> None:
        begin, end = begins.pop(), parser.CurrentByteIndex
        if name.rpartition(":")[2] in _DECORATION:
            closing = content.startswith(f"</{name}".encode(), end)  # or else it was <name/>
            spans.append((begin, content.index(b">", end) + 1 if closing else end))

    def doctype(*_: object) -> None:
        raise InputError("a DOCTYPE is not allowed in SBML.")

    parser = expat.ParserCreate()
    parser.StartElementHandler, parser.EndElementHandler = enter, leave
    parser.StartDoctypeDeclHandler = doctype
    try:
        parser.Parse(content, True)
    except expat.ExpatError as error:
        cause = expat.ErrorString(error.code)
        raise InputError(f"line {error.lineno}: not well-formed XML ({cause}).") from None
    return spans


def _refuse_unsupported(document: Any) -> None:
    model = document.getModel()
    packages = [document.getPlugin(i).getPackageName() for i in range(document.getNumPlugins())]
    found = {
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
        tell([Doubt(message)])
