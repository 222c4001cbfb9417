"""The overview's first example, away from its defaults."""

import pytest

import epilib


@pytest.mark.parametrize(
    ("beta", "nu", "course"),
    [(0, 0.2, "declines from the start"), (0.2, 0.2, "declines from the start"), (3, 0.1, "grows")],
)
def test_the_final_size_is_where_the_outbreak_ends(run_notebook, beta, nu, course):
    run = run_notebook("overview", beta=beta, nu=nu)
    end = epilib.simulate(epilib.load_model("sir").with_parameters(beta=beta, nu=nu), [0, 5000])
    assert run.results["final_size"] == pytest.approx(end.R[5000], rel=1e-7)
    assert f"infection {course}" in run.text
