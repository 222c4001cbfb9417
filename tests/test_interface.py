"""The public names: documented, visible to editors, and without side effects."""

import doctest
import inspect
import os
import re
import subprocess
import sys
import textwrap

import jedi
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import epilib
from epilib.files import ROOT

PUBLIC = [
    f"{module.__name__}.{name}"
    for module in (epilib, epilib.plot, epilib.report)
    for name in module.__all__
]


def public(name):
    package, _, last = name.rpartition(".")
    return getattr(sys.modules[package], last)


def documented(name):
    """The function or class of that name. Modules, constants and exceptions have no example."""
    thing = public(name)
    if not callable(thing) or (inspect.isclass(thing) and issubclass(thing, Exception)):
        pytest.skip("not a function or a class")
    return thing


def section(thing, title):
    pattern = rf"^{title}\n-+\n(.*?)(?=^[\w ]+\n-+$|\Z)"
    found = re.search(pattern, inspect.getdoc(thing), re.M | re.S)
    return found[1] if found else ""


def python(script, folder):
    command = [sys.executable, "-c", textwrap.dedent(script)]
    environment = os.environ | {"PYTHONPATH": str(ROOT), "MPLBACKEND": "agg"}
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture(autouse=True)
def in_a_temporary_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    pyplot.close("all")


@pytest.mark.slow
@pytest.mark.parametrize("name", PUBLIC)
def test_the_example_in_each_docstring_runs(name):
    thing = documented(name)
    assert ">>>" in section(thing, "Examples")
    scope = {"epilib": epilib, "np": np, "pd": pd}
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    for examples in doctest.DocTestFinder().find(thing, name, globs=scope):  # its methods' too
        assert not runner.run(examples).failed


@pytest.mark.slow
@pytest.mark.parametrize("name", PUBLIC)
def test_each_docstring_lists_the_parameters(name):
    thing = documented(name)
    if inspect.isclass(thing) and not section(thing, "Parameters"):
        assert section(thing, "Attributes")  # a result, which users do not make themselves
        return
    entries = re.findall(r"^(\S[^:\n]*)", section(thing, "Parameters"), re.M)
    listed = [each.strip("*\\ ") for entry in entries for each in entry.split(",")]
    assert sorted(listed) == sorted(inspect.signature(thing).parameters)


@pytest.mark.slow
def test_editors_see_every_name_and_signature():
    project, here = jedi.Project(ROOT), jedi.InterpreterEnvironment()
    for name in PUBLIC:
        script = jedi.Script(f"import epilib\n{name}(", project=project, environment=here)
        assert script.goto(2, len(name), follow_imports=True), name
        if inspect.isfunction(thing := public(name)) and not hasattr(thing, "__wrapped__"):
            (signature,) = script.get_signatures()
            parameters = inspect.signature(thing).parameters.values()
            named = {each.name for each in parameters if each.kind is not each.VAR_KEYWORD}
            assert named <= {each.name for each in signature.params}, name


@pytest.mark.slow
def test_a_type_checker_knows_the_results_and_refuses_a_misspelt_name(tmp_path):
    assert (ROOT / "epilib" / "py.typed").exists()  # without it, an installed copy is not read
    program = "import epilib\nreveal_type(epilib.r0(epilib.load_model('sir')))\nepilib.plot.flow"
    options = ["--follow-imports=silent", "--ignore-missing-imports", "--no-site-packages"]
    printed = subprocess.run(
        [sys.executable, "-m", "mypy", *options, "-c", program],
        env=os.environ | {"MYPYPATH": str(ROOT), "PYTHONPATH": ""},
        capture_output=True,
        text=True,
    ).stdout
    assert re.search(r'Revealed type is "epilib\S*\.Reproduction"', printed)
    assert 'has no attribute "flow"' in printed


@pytest.mark.slow
def test_help_and_a_star_import_need_no_extra(tmp_path):
    script = """
        import pydoc, sys
        sys.modules.update(libsbml=None, distributed=None)
        from epilib import *
        import epilib
        print(*map(pydoc.render_doc, (epilib, plot, report)))
    """
    page = re.sub(".\b", "", python(script, tmp_path))
    assert all(f"{name}(" in page for name in ("write_sbml", "trajectories", "save_figure"))


def test_importing_epilib_loads_nothing_heavy(tmp_path):
    script = """
        import sys, epilib
        epilib.plot, epilib.report
        print({"numpy", "sympy", "matplotlib"} & set(sys.modules))
    """
    assert python(script, tmp_path).strip() == "set()"


@pytest.mark.slow
def test_using_epilib_changes_no_global_setting(tmp_path):
    script = """
        import decimal, gc, locale, logging, os, random, signal, sys, warnings

        # What these libraries set on import is theirs.
        import fontTools.subset, IPython.display, matplotlib.pyplot, numba, pandas as pd, sympy
        import numpy as np, scipy.integrate, scipy.optimize, scipy.stats

        matplotlib.pyplot.switch_backend("agg")
        matplotlib.rcParams.update({"font.size": 17, "axes.grid": True})
        os.environ["EPILIB_FIGURES"] = "figures"

        def settings():
            return {
                "rcParams": dict(matplotlib.rcParams),
                "recursion": sys.getrecursionlimit(),
                "warnings": list(warnings.filters),
                "numpy": (np.geterr(), np.get_printoptions(), str(np.random.get_state())),
                "pandas": [pd.get_option(f"display.{o}") for o in ("max_colwidth", "precision")],
                "random": random.getstate(),
                "environment": dict(os.environ),
                "logging": [logging.getLogger(name).level for name in ("", "fontTools")],
                "fonts": fontTools.subset.Options().drop_tables,
                "others": (os.getcwd(), gc.get_threshold(), locale.setlocale(locale.LC_ALL),
                           decimal.getcontext().prec, signal.getsignal(signal.SIGINT)),
            }

        before = settings()
        import epilib
        model, times = epilib.load_model("seire"), np.linspace(0, 10, 11)
        run = epilib.simulate(model, times)
        epilib.plot.elasticities(epilib.r0(model).elasticities)
        epilib.plot.bifurcations(epilib.bifurcations(model, "beta", (0, 12)), "I")
        epilib.plot.spread(epilib.ensemble(model, pd.DataFrame({"beta": [1, 2]}), times), times)
        epilib.stochastic(model, times, population=100)
        data = epilib.read_counts(epilib.report.data_file("boarding_school.csv"))
        epilib.plot.fit(epilib.fit(epilib.load_model("boarding_school"), data, ["beta"], starts=1))
        figure, axes = epilib.report.subplots()
        epilib.report.save_figure(epilib.plot.trajectories(run, ax=axes), "run", run, "A run.")
        epilib.report.show(epilib.equilibria(model))
        print("changed:", [name for name, now in settings().items() if now != before[name]])
    """
    assert python(script, tmp_path).splitlines()[-1] == "changed: []"
