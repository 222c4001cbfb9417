"""Global sensitivity measures against functions with known ones, and what they are applied to."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import epilib
from epilib.methods.uncertainty import scenarios
from epilib.methods.uncertainty.global_sensitivity import (
    partial_rank_correlations,
    random_draws,
    sobol,
)
from epilib.models.modelfile import read_model

CUBE = pd.DataFrame({"low": -np.pi, "high": np.pi}, list("abc"))
SIR, MATB = epilib.load_model("sir"), epilib.load_model("matb")


def test_sobol_indices_of_the_ishigami_function_are_the_known_ones():
    def outcomes(d):
        return pd.DataFrame(
            {"y": np.sin(d.a) * (1 + 0.1 * d.c**4) + 7 * np.sin(d.b) ** 2, "flat": 3}
        )

    a, b, ac = (1 + np.pi**4 / 50) ** 2 / 2, 49 / 8, 8 * np.pi**8 / 22500
    table = sobol(outcomes, CUBE, 25_000, seed=0)
    found = table.loc["y"]
    for kind, parts in {"first": [a, b, 0], "total": [a + ac, b, ac]}.items():
        exact = np.array(parts) / (a + b + ac)
        assert found[kind].to_numpy() == pytest.approx(exact, abs=0.02)
        assert ((found[f"{kind} low"] < exact) & (exact < found[f"{kind} high"])).all()
        assert (found[f"{kind} high"] - found[f"{kind} low"] < 0.1).all()
    assert table.loc["flat"].isna().all(axis=None)
    assert table.equals(sobol(outcomes, CUBE, 25_000, seed=0))


def test_a_single_input_explains_everything():
    found = sobol(lambda d: d**3, CUBE[:1], 4000, seed=0)
    assert found[["first", "total"]].to_numpy() == pytest.approx(1, abs=0.02)
    draws = random_draws(CUBE[:1], 50, seed=0)
    assert partial_rank_correlations(draws, -(draws.a**3)).correlation.a == pytest.approx(-1)


def test_partial_rank_correlations_are_those_of_regression_residuals():
    draws = random_draws(CUBE, 500, seed=0)
    outcome = np.exp(draws.a - 0.3 * draws.b + np.random.default_rng(1).normal(size=500))
    others = np.column_stack([np.ones(500), draws[["a", "c"]].rank()])
    ranks = np.column_stack([draws.b.rank(), outcome.rank()])
    residuals = ranks - others @ np.linalg.lstsq(others, ranks)[0]
    found = partial_rank_correlations(draws, outcome)
    assert found.correlation.b == pytest.approx(stats.pearsonr(*residuals.T).statistic)
    assert found.low.a > 0 > found.high.b
    assert found.low.c < 0 < found.high.c


def test_an_unsolved_draw_is_not_averaged_away():
    with pytest.raises(epilib.InputError, match="no solution for some draws"):
        sobol(lambda d: d.where(d < 3), CUBE, 1000, seed=0)


def test_default_ranges_keep_a_share_below_one_and_skip_what_cannot_vary():
    text = """flows = ["-> x : (1 - p)*b + z + s"]
    initial = { x = 0 }
    parameters = { p = 0.8, b = 2, z = 0, unused = 1, s = { from = [0, 1], values = [1, 2] } }"""
    ranges = scenarios.default_ranges(read_model(text, "test"))
    assert ranges.T.to_dict("list") == {"p": [0.4, 1], "b": [1, 3]}


@pytest.mark.parametrize(
    "content",
    [b"beta,0.1,1\nI,0,1e-3", b"\xef\xbb\xbfnome;de;at\xc3\xa9\r\nbeta;0,1;1\r\nI;0;0,001\r\n"],
)
def test_ranges_are_read_from_plain_and_from_brazilian_files(tmp_path, content):
    (tmp_path / "ranges.csv").write_bytes(content)
    ranges = scenarios.read_ranges(tmp_path / "ranges.csv", SIR)
    assert ranges.T.to_dict("list") == {"beta": [0.1, 1], "I": [0, 0.001]}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("name,low,high\nbta,0,1", "line 2: unknown .* Did you mean 'beta'"),
        ("beta,1,0.5", "line 1: beta needs its low end, then a higher one"),
        ("beta,-1,1", "cannot be negative"),
        ("beta,1", "line 1 needs a name and two numbers"),
        ("nu,0,1\nnu,0,2", "line 2: nu already has a range"),
        ("", "no ranges"),
    ],
)
def test_bad_ranges_are_refused_with_the_cause(tmp_path, text, message):
    (tmp_path / "ranges.csv").write_text(text)
    with pytest.raises(epilib.InputError, match=f"ranges.csv: .*{message}"):
        scenarios.read_ranges(tmp_path / "ranges.csv", SIR)


def test_a_disease_includes_the_compartments_that_can_bring_it_back():
    assert scenarios.diseases(MATB) == [["X2", "Tb"], ["Y1", "Y2"]]


def test_recurrent_epidemics_persist_through_their_troughs():
    model = epilib.load_model(Path(__file__).parent / "models" / "waning_chain.toml")
    draws = pd.DataFrame({"beta": [290, 310, 320, 330, 340]})  # the threshold is 300
    assert scenarios.persistence(model, draws, 400).I.tolist() == [False] + [True] * 4


def test_what_persists_is_what_a_stable_equilibrium_holds():
    draws = random_draws(
        pd.DataFrame({"low": [0.05, 0.5], "high": [1, 10]}, ["beta", "lam"]), 25, 0
    )
    for (_, draw), (_, held) in zip(
        draws.iterrows(), scenarios.persistence(MATB, draws, 2000).iterrows(), strict=True
    ):
        stable = epilib.equilibria(MATB.with_parameters(draw)).query("stability == 'stable'")
        assert ((stable[held.index] > 0) == held).all(axis=1).any()


def test_an_infection_in_a_long_trough_is_not_taken_for_eliminated():
    text = """infected = ["I"]
    flows = ["-> S : mu", "S -> I : beta*S*I", "I -> : I", "S -> : mu*S"]
    initial = { S = 1, I = 1e-6 }
    parameters = { beta = 3, mu = 0.001 }"""
    draws = pd.DataFrame(
        {"beta": [0.9, 3, 3, 3], "mu": [1e-3, 1e-3, 0, 1e-3], "I": [1e-6] * 3 + [0]}
    )
    found = scenarios.persistence(read_model(text, "test"), draws, 200)
    assert found.I.tolist() == [False, True, False, False]
