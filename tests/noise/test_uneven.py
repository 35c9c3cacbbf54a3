"""Named laws under unequal spread that nothing tells them of."""

import sys

import numpy as np
import pytest
from support import ROOT

sys.path.append(str(ROOT))
from scripts.calibration import defaults, studies


@pytest.mark.parametrize("name", ["laplace", "huber"])
@pytest.mark.parametrize(
    "design",
    [
        "groups of 5, 10, 15 and 20, the 5 wider",
        "20 against 40, the 20 wider, six covariates",
        "a slope, with an SD of abs(x)",
    ],
)
def test_unequal_spread_does_not_double_the_level(name, design):
    plan, rng = defaults.UNEQUAL[design], np.random.default_rng(0)
    p, covered = defaults.simulated(plan, studies.ERRORS["normal"], rng, 1000, fitted=studies.law(name))
    assert 0.02 < np.mean(p < 0.05) < 0.085 and covered.mean() > 0.86
