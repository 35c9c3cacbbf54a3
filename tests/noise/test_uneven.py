"""Named laws under unequal spread that nothing tells them of."""

import sys

import numpy as np
import pytest
from support import ROOT, last

sys.path.append(str(ROOT))
from scripts.calibration import defaults, studies


@pytest.mark.parametrize("name", ["laplace", "huber", "t"])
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
    assert 0.02 < np.mean(p < 0.05) < 0.1 and covered.mean() > 0.87


@pytest.mark.parametrize("name", ["laplace", "huber", "t"])
def test_p_does_not_turn_on_rounding(name):
    group = np.arange(60) % 3 == 0
    y = np.random.default_rng(1).normal(size=60) * (1 + 2 * group) + group
    script = f"noise {name}; fit y ~ g; summary"
    first, *others = (last(script, {"y": y + shift, "g": 1.0 * group}) for shift in (0, 0.1, 7, 1e3, 1e5))
    assert "unequal spread" in str(first)
    assert [other.rows[1]["p_value"] for other in others] == pytest.approx([first.rows[1]["p_value"]] * 4, rel=1e-6)
