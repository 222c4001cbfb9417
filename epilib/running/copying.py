"""`epilib copy`: a bundled model or notebook, as a file of the user's own."""

from pathlib import Path

from epilib.errors import InputError, unknown
from epilib.files import write_whole
from epilib.models.loading import bundled_models
from epilib.running.notebooks import bundled_notebooks


def copy_out(name: str, destination: Path) -> Path:
    """Copy `name` to a new file, or into a folder. A name that both kinds have means the model."""
    known = dict(bundled_models())
    for stem, path in bundled_notebooks().items():
        for alias in (stem, *stem.split("_", 1)):
            if alias not in known or destination.suffix == path.suffix:
                known[alias] = path
            known[alias + path.suffix] = path
    known |= {path.name: path for path in bundled_models().values()}
    if name not in known:
        names = [*bundled_models(), *bundled_notebooks()]
        raise InputError(unknown("model or notebook", name, names))
    source = known[name]
    target = destination
    if destination.is_dir() or not destination.suffix:
        target = destination / source.name
    if target.suffix != source.suffix:
        raise InputError(f"{target}: a copy of {source.name} must end in {source.suffix}.")
    if target.exists() or target.is_symlink():
        raise InputError(f"{target} exists already. Give the copy another name, after {name}.")
    try:
        write_whole(target, source.read_bytes())
    except OSError as error:
        raise InputError(f"{target}: cannot write there: {error.strerror}.") from None
    return target
