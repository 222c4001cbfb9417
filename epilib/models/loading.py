"""`load_model`: from a bundled name or a path to a model."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path

from epilib.errors import InputError, unknown
from epilib.files import ROOT, decode, read_bytes
from epilib.models.model import MAX_MEGABYTES, Model
from epilib.models.modelfile import read_model
from epilib.models.sbml import read_sbml


def bundled_models() -> dict[str, Path]:
    """The file of each model that comes with epilib."""
    return {path.stem: path for path in sorted((ROOT / "data" / "models").glob("*.toml"))}


def load_model(
    source: str | os.PathLike[str],
    *,
    infected: Iterable[str] | None = None,
    new_infections: Mapping[str, str] | None = None,
) -> Model:
    """Load a model: one that comes with epilib, a model file, or an SBML file.

    Parameters
    ----------
    source : str or path
        The name of a bundled model, such as "seire", or the path of a .toml or .xml file.
    infected : list of str, optional
        The infected compartments, in place of the file's own list. SBML has none.
    new_infections : mapping, optional
        The rate of new infections in each infected compartment that has any, such as
        `{"E": "beta*S*I/N"}`, where `r0` should not work that out by itself.

    Returns
    -------
    Model

    Examples
    --------
    >>> epilib.load_model("seire").compartments
    ('S', 'E', 'I', 'R')
    """
    path = _find(source)
    text = decode(read_bytes(path, "model file", MAX_MEGABYTES))
    if text.lstrip().startswith("<") or path.suffix.lower() in (".xml", ".sbml"):
        model = read_sbml(text, str(path))
    else:
        model = read_model(text, str(path))
    model = replace(model, title=model.title or path.stem)
    if infected is not None:
        model = _with_infected(model, infected)
    return model if new_infections is None else _with_new_infections(model, new_infections)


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


def _with_new_infections(model: Model, rates: Mapping[str, str]) -> Model:
    if not isinstance(rates, Mapping) or not all(isinstance(each, str) for each in rates.values()):
        raise InputError('new_infections looks like {"E": "beta*S*I/N"}.')
    gains = []
    for name, text in rates.items():
        try:
            if name not in model.compartments:
                raise InputError(unknown("compartment", name, model.compartments))
            if name not in model.infected:
                raise InputError(f"{name!r} gets new infections, so it must be listed as infected.")
            gains.append((name, model.parse(text)))
        except InputError as error:
            raise InputError(f"new_infections: {error}") from None
    return replace(model, system=replace(model.system, new_infections=tuple(gains)))
