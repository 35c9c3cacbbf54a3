"""Named laws under unequal spread that nothing tells them of."""

import sys

import numpy as np
import pytest
from support import ROOT

sys.path.append(str(ROOT))
from scripts.calibration import defaults, studies


@pytest.mark.parametrize("name", ["laplace", "huber"])
def test_one_small_wide_group_does_not_double_the_level(name):
    plan, rng = defaults.one_way(20, 15, 10, 5, sd=(1, 1, 1, 3)), np.random.default_rng(0)
    p, covered = defaults.simulated(plan, studies.ERRORS["normal"], rng, 1000, fitted=studies.law(name))
    assert 0.02 < np.mean(p < 0.05) < 0.085 and covered.mean() > 0.87
