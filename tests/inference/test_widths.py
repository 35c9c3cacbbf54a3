"""New rows, predicted or drawn, follow a spread that the residuals show to be unequal."""

import numpy as np
import pytest
from scipy import stats
from support import codes, column, last

import lapdsl


def groups(n, seed=0):
    wide = np.arange(4 * n) < n
    return {"y": np.random.default_rng(seed).normal(size=4 * n) * np.where(wide, 5, 1), "g": np.where(wide, "a", "b")}


def coverage(result, centres, sds):
    lower, upper = (stats.norm.cdf(column(result, end), centres, sds) for end in ("lower", "upper"))
    return upper - lower


@pytest.mark.parametrize("law", ["auto", "laplace", "laplace p=20", "t df=8"])
def test_each_group_has_an_interval_that_covers(law):
    result = last(f'noise {law}; fit y ~ g; predict g=["a", "b"] interval=prediction', groups(200))
    assert coverage(result, 0, [5, 1]) == pytest.approx([0.96, 0.96], abs=0.03)
    assert "spread" not in codes(result)


def test_errors_that_fan_out_are_followed_beside_weights():
    rng = np.random.default_rng(1)
    x, w = rng.uniform(1, 10, 800), rng.uniform(0.5, 4, 800)
    data = {"x": x, "w": w, "y": x + x * rng.normal(size=800) / np.sqrt(w)}
    *_, new, fitted = lapdsl.run(
        "fit y ~ x weights=w; predict x=[2, 9] interval=prediction; predict interval=prediction", data
    )
    assert coverage(new, [2, 9], [2, 9]) == pytest.approx([0.95, 0.95], abs=0.02)
    assert np.quantile(coverage(fitted, x, x / np.sqrt(w)), [0.05, 0.95]) == pytest.approx([0.95, 0.95], abs=0.03)


@pytest.mark.parametrize("law", ["normal", "auto trust=true"])
def test_a_law_that_is_held_to_one_spread_keeps_it(law):
    result = last(f'noise {law}; fit y ~ g; predict g=["a", "b"] interval=prediction', groups(200))
    assert np.ptp(column(result, "upper")) < 0.5 and "spread" in codes(result)


@pytest.mark.parametrize("law", ["auto", "huber"])
def test_draws_keep_each_groups_spread(law):
    result = last(f"noise {law}; fit y ~ g; simulate; describe y by=g", groups(400))
    assert column(result, "sd") == pytest.approx([5, 1], rel=0.15)


def test_power_is_that_of_the_unequal_groups():
    """With 30 rows a group the difference has an SE of √(26/30), so one of 2 is found by 55 % of studies."""
    data = groups(1000)
    data["y"] += 2 * (data["g"] == "a") - data["y"][:1000].mean() * (data["g"] == "a")
    assert last("fit y ~ g; power n=30 draws=500", data).rows[0]["power"] == pytest.approx(0.55, abs=0.08)
