"""The simulation studies of benchmarks/fitting.py, with fewer outbreaks and starts."""

import runpy

import numpy as np
import pytest

from epilib.files import ROOT


@pytest.mark.slow
@pytest.mark.parametrize("study", ["seasonal", "change-point"])
def test_intervals_cover_the_truth_and_every_rate_is_identifiable(study, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    outbreak = runpy.run_path(str(ROOT / "benchmarks" / "fitting.py"))["outbreak"]
    runs = [outbreak(study, "poisson", seed, starts=2) for seed in range(50)]
    held, identified = zip(*runs, strict=True)
    assert 0.90 <= np.mean(held) <= 0.99
    assert all(identified)
