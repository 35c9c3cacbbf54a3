"""The quantile law's standard errors where many fits are equally good."""

import numpy as np
import pytest
from scipy import stats
from support import ROOT, codes, column, last, oracle

from lapdsl.noise.measurements.quantile import Quantile
from lapdsl.solvers.design.matrix import Design


@pytest.mark.parametrize("case", oracle("even_groups"))
def test_the_sparsity_is_the_greater_of_rs_at_the_lowest_and_the_highest_fit(case, driver):
    weights = "weights=w" if case["weighted"] else ""
    result = last(f"noise quantile tau={case['tau']}; fit y ~ g {weights}", case["data"])
    assert "nonunique" in codes(result)
    assert result.info["sparsity"] == pytest.approx(max(case["sparsities"]), rel=1e-9)


def test_four_groups_of_ten_have_about_rs_standard_error():
    """R stops at one of 16 vertices. The central fit's own residuals give 0.25."""
    result = last(f"data '{ROOT / 'tests/cases/files/even_quantile.csv'}'; noise quantile; fit y ~ g; summary")
    assert result.rows[1]["se"] == pytest.approx(0.4534833, rel=0.2)


def test_the_wald_test_holds_its_level_with_six_groups_of_eight():
    """The central fit's own residuals have it reject 47 % of true nulls."""
    y, design = np.random.default_rng(0).normal(size=(2000, 6, 8)), Design.of(np.repeat(np.eye(6), 8, axis=0))
    _, dispersion = Quantile().estimate(design, y.reshape(2000, 48))
    statistic = 8 * np.median(y, axis=2).var(axis=1, ddof=1) / dispersion.variance
    assert 0.035 < np.mean(statistic > stats.f.isf(0.05, 5, 42)) < 0.08


@pytest.mark.parametrize("size", [8, 9])
@pytest.mark.parametrize("tau", [0.5, 0.25])
@pytest.mark.parametrize("further", ["nothing", "covariate", "factor"])
def test_standard_errors_match_the_spread_of_the_estimates(size, tau, further):
    """The central fit's own residuals give 0.6 to 0.7 of it with groups of 8."""
    rng, row = np.random.default_rng(size), np.arange(6 * size)
    columns = {"nothing": [], "covariate": [rng.normal(size=len(row))], "factor": [row // 6 % 2]}[further]
    design = Design.of(np.column_stack([np.eye(6)[row % 6], *columns]))
    solution, dispersion = Quantile(tau).estimate(design, rng.normal(size=(300, len(row))))
    spread = np.sqrt(solution.coef.var(axis=0).mean())
    assert 0.85 < np.median(np.sqrt(dispersion.variance)) / spread < 1.3


@pytest.mark.parametrize("digits", [0, 6])
@pytest.mark.parametrize("tau", [0.5, 0.25])
@pytest.mark.parametrize("model", ["g", "g + h", "g + x", "g weights=w"])
def test_no_answer_depends_on_row_order_units_or_direction(model, tau, digits):
    rng, row = np.random.default_rng(1), np.arange(48)
    y, order = rng.normal(0, 8, 48).round(digits), rng.permutation(48)
    data = {"g": np.array(list("abcdef"))[row % 6], "h": row // 6 % 2, "x": rng.normal(size=48), "w": 1 + row % 2}
    other = {name: values[order] for name, values in (data | {"y": 1 - y / 100}).items()}
    for end in ("summary", "summary se=nid", "summary se=sandwich", "anova test=lr", "anova test=wald"):
        first = last(f"noise quantile tau={tau}; fit y ~ {model}; {end}", data | {"y": y})
        second = last(f"noise quantile tau={1 - tau}; fit y ~ {model}; {end}", other)
        if end == "summary":
            assert "nonunique" in codes(first)
        key, unit = ("se", 100) if "summary" in end else ("p_value", 1)
        assert [value and unit * value for value in column(second, key)] == pytest.approx(column(first, key)), end


def test_nor_does_the_laplace_laws_measured_zeta():
    y, g = np.random.default_rng(1).normal(0, 8, 48).round(), np.array(list("abcdef") * 8)
    first, second = (last("noise laplace; fit y ~ g", {"y": own, "g": g}).rows[1]["se"] for own in (y, 1 - y / 100))
    assert 100 * second == pytest.approx(first)


def test_a_stack_of_designs_gives_what_each_member_does_alone(driver):
    rng = np.random.default_rng(2)
    x = np.column_stack([np.eye(4)[np.arange(32) % 4], np.arange(32) // 4 % 2])
    rows, y = rng.integers(32, size=(20, 32)), rng.normal(size=(20, 32))
    solution, together = Quantile().estimate(Design.of(x).with_rows(rows), y)
    alone = [Quantile().estimate(Design.of(x[own]), y[[i]])[1].scale[0] for i, own in enumerate(rows)]
    assert not solution.unique.all()
    assert together.scale == pytest.approx(alone)
