"""The notebook for a user's model, and the choices that it makes."""

from pathlib import Path

import pytest

from epilib import InputError, load_model, r0
from epilib.methods.defaults import choose_parameter, choose_range, choose_times

MODELS = Path(__file__).parent / "models"
SEASONAL = """
title = "<b>$5 & *more*</b>"
infected = ["Ι"]
[initial]
time = 990
"Ι" = 10
[parameters]
"β" = 300
"ε" = 0.1
[equations]
time = "50*Ι - β*(1 + ε*cos(2*pi*t))*time*Ι/1000"
"Ι" = "β*(1 + ε*cos(2*pi*t))*time*Ι/1000 - 50*Ι"
"""


def figures(run):
    return {path.stem.removeprefix("12_") for path in (run.folder / "figures").glob("12_*.png")}


def test_the_default_model_is_found_backward_and_bistable(committed):
    run = committed("your_model")
    assert run.results["R0"] == pytest.approx(6 / 8.5092)
    assert "For beta from 4.86652 to 8.5092, 2 equilibria are stable at once." in run.text
    assert "does not apply" not in run.text and len(figures(run)) == 5


def test_every_step_applies_to_eight_compartments_and_overrides_reach_the_model(run_notebook):
    run = run_notebook("your_model", model=MODELS / "dengue.toml", a=0.2)
    assert run.results["R0"] == pytest.approx(0.2 / 0.24949549629)
    assert "below 1" in run.text and "State 1 (disease-free) is the only stable one" in run.text
    assert "does not apply" not in run.text and len(figures(run)) == 5


def test_equations_with_no_infected_still_get_their_diagram(run_notebook):
    settings = {"vary": "q2", "vary_range": "1,1.1", "end_time": 500}
    run = run_notebook("your_model", model=MODELS / "bykov.toml", **settings)
    assert "needs flows" in run.text and "-p infected" in run.text
    assert "For q2 from 1.04099 to 1.05156, no equilibrium is stable." in run.text
    assert "At time 500" in run.text
    assert figures(run) == {"trajectories", "bifurcations"}


def test_a_closed_epidemic_on_its_threshold_says_so(run_notebook):
    run = run_notebook("your_model", model="sir", beta=0.2)
    assert "exactly at its threshold" in run.text and "line or surface" in run.text
    assert run.results["bifurcations"] == 1 and "It is forward" not in run.text


def test_a_seasonal_model_is_simulated_over_seasons_and_its_text_stays_text(run_notebook, tmp_path):
    (tmp_path / "seasons.toml").write_text(SEASONAL, encoding="utf-8")
    run = run_notebook("your_model", model=tmp_path / "seasons.toml")
    assert "its rates use t" in run.text and run.results["R0"] is None
    assert "<b>" not in run.text and "*more*" not in run.text
    assert figures(run) == {"trajectories"}
    assert 4 <= choose_times(load_model(tmp_path / "seasons.toml")).whole <= 20


def test_a_misspelt_parameter_to_vary_is_bad_input(run_notebook):
    with pytest.raises(InputError, match="Did you mean 'beta'"):
        run_notebook("your_model", vary="betta")


def test_the_range_takes_in_a_threshold_far_above_the_models_value():
    model = load_model(MODELS / "host_vector.toml").with_parameters(a=0.001)
    assert choose_parameter(model, r0(model)) == "a"
    low, high = choose_range(model, "a", r0(model))
    assert low == 0 and 0.11 < high < 0.3


def test_a_share_is_varied_up_to_one():
    assert choose_range(load_model("tb_reinfection"), "p", None) == (0, 1)


def test_a_quick_outbreak_with_slow_births_gets_two_time_spans():
    whole, first_wave = choose_times(load_model(MODELS / "dengue.toml"))
    assert 300 <= first_wave <= 1000 and whole > 25_000
    assert choose_times(load_model("sir")) in [(60, None), (80, None)]
