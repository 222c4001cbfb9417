"""A program for version 0.1.0, which uses each public function, argument and result attribute.

It passes with that version. Never adapt it to a later one. It writes in the current folder.
"""

import math
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
import sympy as sp
from pytest import approx

import epilib

SIRS = """\
title = "SIRS"
time_unit = "day"
flows = ["S -> I : beta*S*I", "I -> R : gamma*I", "R -> S : w*R"]
initial = { S = 0.99, I = 0.01, R = 0 }
parameters = { beta = 0.5, gamma = 0.25, w = 0.05 }
incidence = { cases = "1000*beta*S*I" }
"""
Path("sirs.toml").write_text(SIRS, encoding="utf-8")
model = epilib.load_model(source=Path("sirs.toml"), infected=["I"])
beta, gamma, S, I = sp.symbols("beta gamma S I")
ENDEMIC = [0.5, 1 / 12, 5 / 12]

assert (model.title, model.time_unit) == ("SIRS", "day")
assert (list(model.compartments), list(model.infected)) == (["S", "I", "R"], ["I"])
assert model.parameters == {"beta": 0.5, "gamma": 0.25, "w": 0.05}
assert model.initial == {"S": 0.99, "I": 0.01, "R": 0}
assert sp.expand(model.equations["I"]) == beta * S * I - gamma * I
assert model.with_parameters({"beta": 1}, w=2).parameters == {"beta": 1, "gamma": 0.25, "w": 2}
assert model.with_initial({"S": 0.5}, I=0.5).initial == {"S": 0.5, "I": 0.5, "R": 0}
with pytest.raises(epilib.InputError):
    model.with_parameters(bet=1)
assert issubclass(epilib.InputError, ValueError) and issubclass(epilib.ResultWarning, UserWarning)

epilib.write_sbml(model=model, path="sirs.xml")
assert epilib.r0(epilib.load_model("sirs.xml", infected=["I"])).value == approx(2)

path = epilib.simulate(model=model, times=[0, 10, 2000])
assert list(path) == ["S", "I", "R", "cases"] and path.cases[0] == 0
assert list(path.loc[2000])[:3] == approx(ENDEMIC)

number = epilib.r0(model=model)
strain = number.components["I"]
assert number.value == approx(2) == strain.value and list(strain.compartments) == ["I"]
assert float(strain.expression.subs(model.parameters)) == approx(2)
assert float(number.expression.subs(model.parameters)) == approx(2)
assert (number.elasticities["beta"], number.elasticities["gamma"]) == approx((1, -1))
assert number.state["S"] == approx(1) and list(number.infected) == ["I"]
assert number.new_infections["I"] == beta * S * I
assert np.asarray(number.matrix) == approx(np.array([[2]]))
assert number.F[0, 0].has(beta) and number.V[0, 0] == gamma
assert all(isinstance(note, str) for note in number.notes)

states = epilib.equilibria(model=model)
assert list(states) == ["S", "I", "R", "stability", "growth"]
assert list(states.stability) == ["unstable", "stable"] and states.growth.iloc[0] == approx(0.25)
assert states.attrs["complete"] and not states.attrs["continuum"]
assert all(isinstance(note, str) for note in states.attrs["notes"])
below = epilib.equilibria(model.with_parameters(beta=0.2), infeasible=True)
assert list(below.feasible) == [True, False]

slopes = epilib.sensitivity(model=model, state=states.iloc[1])
assert slopes.loc["S", "gamma"] == approx(2) and list(slopes.attrs["notes"]) == []
assert list(slopes.attrs["state"].values()) == approx(ENDEMIC)

diagram = epilib.bifurcations(model=model, name="beta", limits=(0.1, 1))
assert (diagram.parameter, tuple(diagram.limits)) == ("beta", (0.1, 1))
assert diagram.complete and not diagram.continuum and list(diagram.notes) == []
assert {"beta", "S", "I", "R", "branch", "stability", "growth"} <= set(diagram.branches)
[point] = diagram.points.to_dict("records")
assert (point["kind"], point["direction"]) == ("transcritical", "forward")
assert point["beta"] == approx(0.25) and point["coefficient a"] < 0 < point["coefficient b"]
assert {"branch", "invaders", "angular frequency"} <= set(point)

cells = epilib.regions(model=model, grid={"beta": [0.1, 1], "gamma": [0.25, 0.5]})
assert list(cells.label[cells.beta == 1]) == ["endemic"] * 2 and set(cells.attractors) == {1}
assert cells.attrs["complete"] and {"notes", "outline"} <= set(cells.attrs)

ends = epilib.basins(model=model, grid={"I": [0.1, 0.2], "R": [0, 0.5]}, remainder="S")
assert list(ends.label) == ["endemic"] * 4 and {"notes", "outline"} <= set(ends.attrs)

with ThreadPoolExecutor(1) as pool:
    draws = pd.DataFrame({"beta": [0.5, 0.1], "I": 0.01})
    paths = epilib.ensemble(model=model, draws=draws, times=[0, 2000], executor=pool)
    runs = epilib.stochastic(
        model=model, times=[0, 10], runs=3, seed=1, population=300, executor=pool
    )
assert paths.shape == (2, 2, 3) and paths[0, 1] == approx(ENDEMIC, rel=1e-5)
assert runs.shape == (3, 2, 3) and runs.dtype.kind == "i" and (runs.sum(axis=2) == 300).all()
assert (epilib.stochastic(model, [0, 10], 3, 1, 300, None) == runs).all()

Path("a.csv").write_text("dia;n\n01/02/2024;1,500\n02/02/2024;-\n", encoding="cp850")
counts = epilib.read_counts(
    path="a.csv", dates="day-first", decimal=",", dash="zero", encoding="cp850"
)
assert list(counts.n) == [1.5, 0] and counts.index[0] == pd.Timestamp("2024-02-01")
assert all(isinstance(note, str) for note in counts.attrs["notes"])
book = openpyxl.Workbook()
for row in [("day", "n"), (1, 5), (2, 7)]:
    book.active.append(row)
book.save("a.xlsx")
assert list(epilib.read_counts("a.xlsx", sheet=book.active.title).n) == [5, 7]

seen = epilib.simulate(model, range(0, 63, 7)).cases[1:].round().to_frame("reported")
seen.index = pd.date_range("2024-03-10", periods=len(seen), freq="7D")
with warnings.catch_warnings(action="ignore", category=epilib.ResultWarning):
    found = epilib.fit(
        model=model.with_parameters(beta=0.4),
        data=seen,
        estimate=["beta"],
        noise="poisson",
        bounds={"beta": (0, None)},
        columns={"reported": "cases"},
        start="2024-03-03",
        time_unit="day",
        starts=2,
        seed=1,
    )
assert found.estimates["beta"] == approx(0.5, rel=0.01)
assert found.model.parameters["beta"] == found.estimates["beta"] and found.noise == "poisson"
low, high = found.intervals["beta"]
assert low < 0.5 < high and "beta" in str(found)
assert found.cutoff.rise == approx(3.84, abs=0.01) and isinstance(found.cutoff.rule, str)
profile = found.profile("beta")
assert profile.interval == (low, high) and profile.identifiable and "beta" in profile.finding
assert profile.estimate == found.estimates["beta"] and {"value", "rise"} <= set(profile.curve)
derived = found.profile(quantity=lambda trial: 4 * trial.parameters["beta"], name="R0")
assert derived.interval == approx((4 * low, 4 * high), rel=1e-3)
assert (found.data - found.fitted).to_numpy() == approx(found.residuals.to_numpy())
assert found.scaled_residuals.shape == seen.shape and found.points == len(seen)
assert found.rss == approx((found.residuals**2).to_numpy().sum())
assert found.aic == approx(2 - 2 * found.log_likelihood) and math.isfinite(found.aic)
assert found.dispersion is None and list(found.times) == approx(list(range(7, 63, 7)))
assert all(isinstance(note, str) for note in [*found.notes, *found.doubts])
for bands in (found.bands(), found.bands(times=[7, 14])):
    assert "series" in bands.reset_index()
    assert (bands.low <= bands.fitted).all() and (bands.fitted <= bands.high).all()
