"""SBML in and out, through python-libsbml, which is imported only when it is needed."""

import os
from importlib.util import find_spec
from pathlib import Path

from epilib.errors import InputError
from epilib.files import write_whole
from epilib.models.model import Model, require_model


def read_sbml(text: str, name: str) -> Model:
    """The model that `text` describes. Errors cite `name` as the file."""
    _require_libsbml()
    from epilib.models.sbml.document import open_document
    from epilib.models.sbml.reading import translate

    try:
        document = open_document(text)
        return translate(document.getModel())
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    except RecursionError:
        raise InputError(f"{name}: a formula is nested too deeply, or calls itself.") from None


def write_sbml(model: Model, path: str | os.PathLike[str]) -> None:
    """Write a model as SBML level 3 version 2, for other simulators.

    Flows become reactions, equations rate rules, and formulas for initial values initial
    assignments. It needs the package python-libsbml.

    Parameters
    ----------
    model : Model
        From `load_model`.
    path : str or path
        The file to write.

    Examples
    --------
    >>> epilib.write_sbml(epilib.load_model("seire"), "seire.xml")
    >>> epilib.load_model("seire.xml").compartments
    ('S', 'E', 'I', 'R')
    """
    require_model(model)
    _require_libsbml()
    from epilib.models.sbml.writing import as_sbml

    try:
        write_whole(Path(path).expanduser(), as_sbml(model))
    except OSError as error:
        raise InputError(f"{path}: cannot write the file: {error.strerror}.") from None


def _require_libsbml() -> None:
    if find_spec("libsbml") is None:
        raise InputError(
            "SBML needs epilib's sbml extra. Install it with: pip install python-libsbml"
        )
