"""Where results go: a results folder with its run.json, or the checkout itself."""

import json
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from epilib.errors import InputError
from epilib.files import ROOT, write_whole
from epilib.running.jobs import Job
from epilib.running.kernel import Outcome
from epilib.running.provenance import digest, provenance

FORMAT = 1


def check_folder(folder: Path, jobs: Sequence[Job]) -> None:
    """Refuse, before the work is done, a folder where results would replace someone's notebook."""
    check_writable(folder)
    if folder.resolve() == ROOT:
        raise InputError(f"{folder}: this holds the committed figures. Give another --out.")
    entries = read_record(folder)
    for job in jobs:
        target = folder / "notebooks" / f"{job.notebook.name}.ipynb"
        is_input = target.resolve() == Path(job.notebook.file).resolve()
        if is_input or (target.exists() and job.notebook.name not in entries):
            raise InputError(f"{target}: the results would replace it. Give another --out.")


def check_writable(folder: Path) -> None:
    """Refuse a folder that cannot be made or written to."""
    try:
        existing = next(each for each in [folder, *folder.absolute().parents] if each.exists())
        tempfile.TemporaryFile(dir=existing).close()
    except OSError as error:
        raise InputError(f"{folder}: cannot write results there: {error.strerror}.") from None


def read_record(folder: Path) -> dict[str, Any]:
    """The entry of each notebook in the folder's run.json."""
    path = folder / "run.json"
    if not path.exists():
        return {}
    try:
        record = json.loads(path.read_bytes())
        entries = record["notebooks"]
        if record["format"] == FORMAT and all(type(e["outputs"]) is dict for e in entries.values()):
            return entries
    except (OSError, ValueError, LookupError, TypeError, AttributeError):
        pass
    raise InputError(
        f"{path}: this is not a record that epilib can read (format {FORMAT}). "
        "Move it away, or give another --out."
    )


def current_results(folder: Path, job: Job) -> dict[str, Any] | None:
    """The key results, if a sweep's own `folder` holds all the files of this very job."""
    inputs = provenance(job)
    try:
        entry = read_record(folder).get(job.notebook.name, {})
    except InputError:
        (folder / "run.json").unlink()  # damaged, so the run is made again
        return None
    same = all(entry.get(key) == value for key, value in inputs.items())
    whole = same and all(_holds(folder, *output) for output in entry["outputs"].items())
    return entry.get("results") if whole else None


def publish(folder: Path, job: Job, outcome: Outcome) -> None:
    """Write a job's files, and then its entry in run.json. Other notebooks' results stay."""
    entries = read_record(folder)
    earlier = entries.pop(job.notebook.name, {"outputs": {}})["outputs"]
    for name, content in outcome.files.items():
        write_whole(folder / name, content)
        for other in entries.values():
            other["outputs"].pop(name, None)
    for name, hashed in earlier.items():
        if name not in outcome.files and _holds(folder, name, hashed):
            (folder / name).unlink()
    outputs = {name: digest(content) for name, content in outcome.files.items()}
    entries[job.notebook.name] = provenance(job) | {"results": outcome.results, "outputs": outputs}
    record = {"format": FORMAT, "notebooks": dict(sorted(entries.items()))}
    write_whole(folder / "run.json", json.dumps(record, indent=2) + "\n")


def publish_in_place(job: Job, outcome: Outcome) -> None:
    """Replace a bundled notebook and its figures, which are those that start with its number."""
    number = job.notebook.name.partition("_")[0]
    earlier = [*(ROOT / "figures").glob(f"{number}_*")] if number.isdigit() else []
    for path, content in outcome.files.items():
        write_whole(ROOT / path, content)
    for file in earlier:
        if file.relative_to(ROOT).as_posix() not in outcome.files:
            file.unlink(missing_ok=True)


def _holds(folder: Path, name: str, hashed: str) -> bool:
    """Whether `name` is a file inside `folder` that is still as we wrote it."""
    path = folder / name
    inside = path.resolve().is_relative_to(folder.resolve())
    return inside and path.is_file() and digest(path.read_bytes()) == hashed
