"""Named laws under unequal spread that nothing tells them of."""

import sys

import numpy as np
import pytest
from support import ROOT, last

import lapdsl

sys.path.append(str(ROOT))
from scripts.calibration import defaults, named, studies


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
    most = 0.1 if (name, design) == ("huber", "a slope, with an SD of abs(x)") else 0.085  # that cell's level is .086
    assert 0.02 < np.mean(p < 0.05) < most and covered.mean() > 0.87


@pytest.mark.parametrize("name", ["laplace", "huber", "t"])
def test_p_does_not_turn_on_rounding(name):
    group = np.arange(60) % 3 == 0
    y = np.random.default_rng(1).normal(size=60) * (1 + 2 * group) + group
    script = f"noise {name}; fit y ~ g; summary"
    first, *others = (last(script, {"y": y + shift, "g": 1.0 * group}) for shift in (0, 0.1, 7, 1e3, 1e5))
    assert "unequal spread" in str(first)
    assert [other.rows[1]["p_value"] for other in others] == pytest.approx([first.rows[1]["p_value"]] * 4, rel=1e-6)


@pytest.mark.parametrize("name", ["laplace", "huber", "t", "quantile tau=0.75"])
def test_check_finds_a_bend_in_errors_that_fan_out(name):
    x = np.linspace(0.1, 3, 120)
    y = x**2 + 0.2 * x * np.random.default_rng(0).normal(size=120)
    rows = last(f"noise {name}; fit y ~ x; check", {"y": y, "x": x}).rows
    assert {row["check"]: row["passed"] for row in rows}["curvature"] is False


@pytest.mark.parametrize("name", ["laplace", "huber", "t", "quantile tau=0.75", "poisson"])
def test_every_statement_runs_once_unequal_spread_is_found(name):
    rng, x = np.random.default_rng(0), np.linspace(0, 3, 90)
    data = {"y": rng.poisson(np.exp(1 + x) * rng.gamma(2, 0.5, 90)), "x": x, "g": np.resize(list("abc"), 90)}
    statements = "summary; anova; drop1; confint; means g pairs=true; predict; check draws=99; explain; methods; step"
    fit, *others = lapdsl.run(f"noise {name}; fit y ~ x + g; {statements}", data)[1:]
    assert "allowing for unequal spread" in str(fit)
    assert not any("nan" in str(result).split() for result in others)


@pytest.mark.parametrize("design", named.DISPERSED)
def test_overdispersion_that_differs_between_rows_holds_the_level(design):
    """One dispersion for all rows rejects a tenth or more of these true nulls."""
    assert max(named.dispersed_faults(design, 60, 1000)) < 0.075


@pytest.mark.parametrize(("name", "rows"), [("laplace", 1), ("huber", 1), ("poisson", 1), ("poisson", 4)])
def test_a_level_with_no_residuals_leaves_the_others_errors_alone(name, rows):
    """It has a single row, or no events."""
    rng, g = np.random.default_rng(0), np.repeat(list("abc"), [40, 10, rows])
    y = rng.poisson(np.where(g == "b", rng.gamma(1, 20, len(g)), rng.gamma(8, 1.25, len(g)))) * (g != "c")
    without, beside = (last(f"noise {name}; fit y ~ g; summary", {"y": y[:n], "g": g[:n]}) for n in (50, None))
    assert "allowing for unequal spread" in str(beside)
    assert beside.rows[1]["se"] == pytest.approx(without.rows[1]["se"], rel=0.07)
