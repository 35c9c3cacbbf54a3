"""The Huber and quantile laws, beyond what R is asked."""

import numpy as np
import pytest
from pytest import approx
from scipy import optimize, special, stats
from support import codes, column, error_of, last

from lapdsl.noise.measurements.huber import Huber
from lapdsl.noise.measurements.quantile import Quantile
from lapdsl.solvers.simplex.sparsity import _median_slope

TIED = {"y": [0] * 12 + [1] * 14 + [0] * 14 + [1] * 6, "g": ["a"] * 20 + ["b"] * 26}


@pytest.mark.parametrize("k", [0.05, 1.345, 4])
def test_huber_fits_solve_their_equations_at_their_own_mad(k):
    rng, law = np.random.default_rng(1), Huber(k)
    x = np.column_stack([np.ones(41), rng.standard_t(2, (41, 4))])
    y = rng.standard_cauchy((150, 41))
    y[::3, 0] = 1e6
    solution, dispersion = law.estimate(law.prepare(x), y)
    r, s = solution.residuals, dispersion.scale
    assert s == approx(np.median(np.abs(r), axis=1) / 0.6745, rel=1e-8)
    assert np.abs(np.clip(r / (k * s[:, None]), -1, 1) @ x).max() < 1e-6


def test_huber_holds_the_largest_models_scale_for_the_smaller():
    rng = np.random.default_rng(2)
    data = {"x": (x := np.arange(25.0)), "y": 50 * x + rng.laplace(size=25)}
    fit, test = (last(f"noise huber; fit y ~ x; {end}", data) for end in ("summary", "compare ~ 1"))
    corner, (a, b) = 1.345 * fit.info["scale"], column(fit, "estimate")
    null = optimize.minimize_scalar(lambda m: 2 * special.huber(corner, data["y"] - m).sum(), tol=1e-12).fun
    r = data["y"] - a - b * x
    inside = np.abs(r) <= corner
    nu = np.square(np.clip(r, -corner, corner)).sum() / 23
    zeta = -inside.mean() / (1 + 2 / 25 * inside.var(ddof=1) / inside.mean() ** 2)
    assert test.rows[0]["deviance"] == approx(null)
    assert test.rows[1]["statistic"] == approx(-zeta / nu * (null - 2 * special.huber(corner, r).sum()))


@pytest.mark.parametrize("test", ["lr", "wald", "score"])
def test_huber_with_no_row_past_its_corner_is_least_squares(test):
    huber, normal = (
        last(f"data stackloss; noise {law} trust=true; fit stack.loss ~ .; drop1 test={test}")
        for law in ("huber k=50", "normal")
    )
    assert column(huber, "p_value") == approx(column(normal, "p_value"))


def test_huber_says_when_a_group_has_no_one_centre():
    data = {"y": [0.1, -0.2, 0.3, 0, -0.1, 0.2, 0.15, 5, 9], "g": list("aaaaaaabb")}
    result = last("noise huber; fit y ~ 0 + g", data)
    assert (codes(result), result.rows[1]["estimate"]) == ({"nonunique"}, approx(7))


@pytest.mark.parametrize(
    ("script", "words"),
    [
        ('noise huber; fit I(y * (g == "a")) ~ g', "half of the rows"),
        ("noise huber k=0", "`k` must be"),
        ("noise quantile tau=90", "tau=0.9"),
        ("noise quantile tau=1", "between 0 and 1"),
        ("noise quantile; fit 0 * y ~ g", "perfectly"),
        ("noise quantile; fit y ~ g; compare ~ 1 test=exact", "no density"),
    ],
)
def test_bad_input_is_explained(script, words):
    assert words in error_of(script, TIED).message


def test_a_sparsity_of_zero_gives_no_false_p_and_leaves_the_score_test():
    script, data = "noise quantile tau=0.9 trust=true; fit y ~ g; ", TIED | {"y": [*TIED["y"][:-3], 1, 1, 1]}
    summary = last(script + "summary", data)
    assert summary.info["sparsity"] == 0 and "ties" in codes(summary)
    assert column(summary, "se") == column(summary, "p_value") == [None, None]
    for test in ("lr", "wald"):
        result = last(script + f"compare ~ 1 test={test}", data)
        assert result.rows[1]["p_value"] is None and "ties" in codes(result)
    for test in ("score", "permutation draws=99"):
        assert 0.5 < last(script + f"compare ~ 1 test={test}", data).rows[1]["p_value"] <= 1
    assert "no D_gen" in error_of(script + "compare ~ 1 test=bootstrap", data).message


@pytest.mark.parametrize("tau", [0.3, 0.5])
def test_tied_data_give_one_answer_in_any_order_and_unit(tau):
    rng = np.random.default_rng(3)
    x, y, order = rng.integers(0, 4, 60) * 1.0, (3 * rng.laplace(size=60)).round(), rng.permutation(60)
    for end in ("summary", "summary se=nid", "anova"):
        script = f"noise quantile tau={tau}; fit y ~ x; {end}"
        first, second = last(script, {"x": x, "y": y}), last(script, {"x": x[order], "y": y[order] / 1e7})
        assert column(second, "p_value") == approx(column(first, "p_value"))


def test_the_sparsity_line_is_a_median_line_even_among_ties():
    rng = np.random.default_rng(4)
    for size in (2, 3, 6, 9, 14):
        y = np.sort(rng.laplace(size=(200, size)).round(size % 2), axis=1)
        x = np.tile(np.arange(3.0, size + 3) / 20, (200, 1))
        r = y - _median_slope(x, y)[:, None] * x
        i, j = np.triu_indices(size, 1)
        every = y[:, None] - ((y[:, j] - y[:, i]) / (x[:, j] - x[:, i]))[:, :, None] * x[:, None]
        losses = [np.abs(one - np.median(one, axis=-1, keepdims=True)).sum(axis=-1) for one in (r, every)]
        assert losses[0] == approx(losses[1].min(axis=1))


def test_the_default_errors_of_a_quantile_need_no_sparsity():
    summary = last("noise quantile tau=0.9; fit y ~ g; summary", TIED | {"y": [*TIED["y"][:-3], 1, 1, 1]})
    assert min(column(summary, "se")) > 0 and summary.rows[1]["p_value"] > 0.5


def test_rs_errors_for_an_extreme_quantile_of_few_rows_are_noted():
    assert "small-sample" in codes(last("data engel; noise quantile tau=0.99 trust=true; fit foodexp ~ income"))
    assert not codes(last("data engel; noise quantile tau=0.9 trust=true; fit foodexp ~ income"))


def test_drawn_errors_have_the_scale_that_was_asked_for():
    rng = np.random.default_rng(5)
    errors = Quantile(0.8).errors(rng, 2.0, (20_000,))
    law = stats.laplace_asymmetric(2.0, scale=0.8)
    assert (law.cdf(0), law.pdf(0)) == approx((0.8, 1 / 2.0))
    assert stats.kstest(errors, law.cdf).pvalue > 0.01
    sizes = np.abs(Huber().errors(rng, 2.0, (100_000,)))
    assert np.median(sizes) / 0.6745 == approx(2.0, rel=0.02)
    grid = np.linspace(0, 30, 30_001)
    area = np.cumsum(np.exp(-special.huber(1.345, grid)))
    middle, far = np.interp([0.5, 0.99], area / area[-1], grid)
    assert np.quantile(sizes, 0.99) / np.median(sizes) == approx(far / middle, rel=0.03)
