"""The library's shape: imports run one way, and little is public."""

import ast
import re
import subprocess
import sys

import pytest

import epilib
from epilib.files import ROOT

LAYERS = ["errors", "files", "numerals", "models", "counts", "methods", "plot", "tally", "report"]
LAYERS += ["running", "cli", "released"]
MODULES = [path for path in sorted((ROOT / "epilib").rglob("*.py")) if path.stem[0] != "_"]


def test_no_module_imports_from_a_layer_above_it():
    for path in MODULES:
        layer = LAYERS.index(path.relative_to(ROOT).parts[1].removesuffix(".py"))
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("epilib."):
                assert LAYERS.index(node.module.split(".")[1]) <= layer, (path.name, node.module)


def test_numerical_code_neither_prints_nor_plots():
    for path in (ROOT / "epilib" / "methods").rglob("*.py"):
        text = path.read_text(encoding="utf-8").replace(">>> print(", "")  # examples may
        assert "matplotlib" not in text and " print(" not in text, path.name


@pytest.mark.parametrize(
    ("code", "home"),
    [(r"^\s*(import|from) (numba|llvmlite)", "methods/compiled"), (r"\bwarn\(", "errors.py")],
)
def test_numba_and_warnings_each_have_one_home(code, home):
    users = [path for path in MODULES if re.search(code, path.read_text(encoding="utf-8"), re.M)]
    assert users
    assert [path for path in users if not path.is_relative_to(ROOT / "epilib" / home)] == []


def test_a_simulation_loads_neither_numba_nor_jupyter():
    script = (
        "import sys, epilib; epilib.simulate(epilib.load_model('sir'), [0, 1]);"
        "print(sorted({'numba', 'IPython', 'jupyter_client', 'matplotlib'} & set(sys.modules)))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "[]"


@pytest.mark.parametrize("name", epilib.__all__)
def test_each_public_name_is_documented(name):
    assert getattr(epilib, name).__doc__
    assert f"`{name}" in (ROOT / "docs" / "python.md").read_text(encoding="utf-8")
