"""`load_model`: from a bundled name or a path to a model."""

import os
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from epilib.errors import InputError, unknown
from epilib.files import ROOT, decode, read_bytes
from epilib.models.model import MAX_MEGABYTES, Model
from epilib.models.modelfile import read_model


def bundled_models() -> dict[str, Path]:
    """The file of each model that comes with epilib."""
    return {path.stem: path for path in sorted((ROOT / "data" / "models").glob("*.toml"))}


def load_model(source: str | os.PathLike[str], *, infected: Iterable[str] | None = None) -> Model:
    """Load a bundled model by name, or a model file (.toml, or SBML as .xml) by its path.

    `infected` names the infected compartments, in place of the file's own list.
    """
    path = _find(source)
    text = decode(read_bytes(path, "model file", MAX_MEGABYTES))
    if text.lstrip().startswith("<") or path.suffix.lower() in (".xml", ".sbml"):
        from epilib.models.sbml.reading import read_sbml

        model = read_sbml(text, str(path))
    else:
        model = read_model(text, str(path))
    model = replace(model, title=model.title or path.stem)
    return model if infected is None else _with_infected(model, infected)


def _find(source: str | os.PathLike[str]) -> Path:
    if not isinstance(source, str | os.PathLike):
        raise InputError("load_model takes the name of a bundled model, or the path of a file.")
    bundled = bundled_models()
    if isinstance(source, str) and source in bundled:
        return bundled[source]
    path = Path(source).expanduser()
    if not path.suffix and len(path.parts) <= 1 and not path.is_file():
        raise InputError(unknown("model", source, bundled) + " Or give the path of a model file.")
    return path


def _with_infected(model: Model, infected: Iterable[str]) -> Model:
    names = infected.replace(",", " ").split() if isinstance(infected, str) else list(infected)
    for name in names:
        if name not in model.compartments:
            raise InputError("infected: " + unknown("compartment", name, model.compartments))
    return replace(model, system=replace(model.system, infected=tuple(dict.fromkeys(names))))
