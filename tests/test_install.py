"""Installed outside the checkout, epilib is whole. This needs git and pip's package index."""

import os
import re
import shutil
import subprocess
import tomllib
import venv
import zipfile

import pytest
import yaml
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from epilib.files import ROOT, read_csv
from epilib.tally import collect

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
ASCII_LOCALE = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}


def call(*command, cwd, **extra):
    inherited = {k: v for k, v in os.environ.items() if not k.startswith(("PYTHON", "GIT_"))}
    done = subprocess.run(
        command, cwd=cwd, env=inherited | extra, capture_output=True, timeout=3000
    )
    assert done.returncode == 0, (done.stdout + done.stderr).decode(errors="replace")


def repository(folder):
    """The checkout as it is now, with changes not yet committed, as a new repository."""
    shutil.copytree(ROOT, folder, ignore=shutil.ignore_patterns(".*", "results", "site"))
    shutil.copy(ROOT / ".gitignore", folder)
    author = ["-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for step in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "--message", "Copy"]):
        call("git", *author, *step, cwd=folder)
    return folder


@pytest.mark.slow
def test_a_wheel_and_a_git_url_install_the_same_files_and_they_run_every_notebook(tmp_path):
    source, environment = repository(tmp_path / "source"), tmp_path / "venv"
    venv.create(environment, with_pip=True)
    scripts = environment / ("Scripts" if os.name == "nt" else "bin")
    pip = [scripts / "python", "-m", "pip"]
    call(*pip, "wheel", "--no-deps", source, cwd=tmp_path)
    pins = ["--constraint", ROOT / "requirements.txt"]
    call(*pip, "install", "--no-compile", *pins, f"git+{source.as_uri()}", cwd=tmp_path)
    source.rename(tmp_path / "gone")

    package = next(environment.glob("**/site-packages/epilib"))
    installed = {
        path.relative_to(package.parent).as_posix(): path.read_bytes()
        for path in package.rglob("*")
        if path.is_file()
    }
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        assert {n: wheel.read(n) for n in wheel.namelist() if n.startswith("epilib/")} == installed

    empty = tmp_path / "an empty folder"
    empty.mkdir()
    call(scripts / "epilib", "run", "--html", cwd=empty, **ASCII_LOCALE)
    for folder, pattern in [("notebooks", "*.ipynb"), ("figures", "[!.]*")]:
        made, committed = (
            {path.name for path in (top / folder).glob(pattern)}
            for top in (empty / "results", ROOT)
        )
        assert made == committed
    verdicts = read_csv(empty / "results" / "claims.csv")
    assert verdicts[["id", "verdict"]].equals(collect()[["id", "verdict"]])

    call(scripts / "epilib", "copy", "sir", "mine.toml", cwd=empty)
    call(scripts / "epilib", "copy", "your_model", "mine.ipynb", cwd=empty)
    call(scripts / "epilib", "run", "mine.ipynb", "-p", "model", "mine.toml", cwd=empty)


def test_the_conda_environment_takes_everything_from_the_pins():
    environment = yaml.safe_load((ROOT / "environment.yml").read_bytes())
    python, pip, through_pip = environment["dependencies"]
    assert python == PROJECT["requires-python"].replace(">", "python")
    assert pip == "pip"
    assert through_pip == {"pip": ["--constraint requirements.txt", "--editable ."]}


def test_every_dependency_is_pinned_to_a_version_that_it_allows():
    text = (ROOT / "requirements.txt").read_text(encoding="utf-8")
    pins = re.findall(r"^([\w.-]+)==(\S+)", text, re.MULTILINE)
    extras = [line for lines in PROJECT["optional-dependencies"].values() for line in lines]
    for wanted in map(Requirement, PROJECT["dependencies"] + extras):
        versions = [version for name, version in pins if name == canonicalize_name(wanted.name)]
        assert versions or wanted.name == "epilib", wanted
        assert all(version in wanted.specifier for version in versions), wanted
