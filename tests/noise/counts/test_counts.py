"""The binomial and Poisson laws, beyond what R is asked."""

import numpy as np
import pytest
from pytest import approx
from scipy import optimize, stats
from support import codes, column, error_of, last

from lapdsl.inference.fit import Fit
from lapdsl.models.diagnostics import CHECKS
from lapdsl.noise.counts.binomial import Binomial
from lapdsl.noise.counts.poisson import Poisson
from lapdsl.solvers.design.structure import Structure

LINKS = {"logit": stats.logistic, "probit": stats.norm, "cloglog": stats.gumbel_l}


def noted(law, x, y, weights=None):
    return {CHECKS[one.check].code for one in Fit.of(law, law.prepare(x, Structure.of(weights)), y).findings} - {
        "small-sample"
    }


def test_every_way_to_write_a_binary_response_gives_one_fit():
    y = [0, 0, 1, 0, 1, 1, 0, 1, 1, 1]
    data = {"x": list(range(10)), "y": y, "word": [["no", "yes"][one] for one in y]}
    forms = ("y", "word", "y == 1", "factor(y + 1)", "cbind(y, 1 - y)")
    fits = [last(f"noise binomial; fit {form} ~ x", data) for form in forms]
    for fit in fits[1:]:
        assert column(fit, "estimate") == approx(column(fits[0], "estimate"))
    assert "probability of yes, against no" in repr(fits[1])


def test_rows_without_trials_are_left_out_with_a_note():
    result = last("noise binomial; fit cbind(s, f) ~ 1", {"s": [3, 0, 1], "f": [4, 0, 2]})
    assert (result.info["n"], codes(result)) == (2, {"dropped"})
    assert result.rows[0]["estimate"] == approx(np.log(4 / 6))


@pytest.mark.parametrize(
    ("script", "words"),
    [
        ("noise binomial; fit k ~ 1", "from 0 to 1 under the binomial law, but has 2 in row 3"),
        ("where k > 0; noise binomial; fit k ~ 1", "has 2 in row 3"),
        ("noise binomial; fit share ~ 1", "has 0.5 in row 2; give a proportion's number of trials"),
        ("noise binomial; fit g ~ 1", "two levels"),
        ("noise binomial; fit cbind(k, 2 - k) ~ 1", "no negative count, but has -1 in row 4"),
        ("noise binomial; fit cbind(share, k) ~ 1", "whole numbers, but has 0.5 in row 2"),
        ("noise poisson; fit k - 1 ~ 1", "negative under the poisson law, but has -1 in row 1"),
        ("noise poisson; fit share ~ 1", "offset(log(time))"),
        ("noise poisson; fit g ~ 1", "is text"),
        ("noise poisson link=logit", "has no `link`"),
        ("noise poisson dispersion=2", "`1` or `estimate`"),
        ("noise poisson dispersion=estimate; fit k ~ factor(k)", "as many coefficients as rows"),
        ("noise poisson dispersion=estimate; fit 0 * k ~ 1", "fits the data perfectly"),
        ("noise poisson; fit k ~ share; compare ~ 1 test=rank", "spread depends on the mean"),
        ("noise poisson; fit k ~ share; compare ~ 1 test=exact", "`bootstrap`"),
    ],
)
def test_bad_input_is_explained(script, words):
    assert words in error_of(script, {"k": [0, 1, 2, 3], "share": [0, 0.5, 1, 1], "g": list("abca")}).message


def test_fractions_are_fitted_in_the_quasi_form_and_noted_otherwise():
    data = {"share": [0.33, 0.5, 0.67, 0.25], "n": [3, 2, 3, 4]}
    assert codes(last("noise binomial; fit share ~ 1 weights=n", data)) == {"counts"}
    result = last("noise binomial dispersion=estimate; fit share ~ 1", data)
    assert stats.logistic.cdf(result.rows[0]["estimate"]) == approx(np.mean(data["share"]))


def test_separation_is_noted_exactly_when_a_linear_programme_finds_it():
    rng, seen = np.random.default_rng(1), []
    for run in range(120):
        n = rng.integers(6, 30)
        x = np.column_stack([np.ones(n), rng.normal(size=n).round(run % 2), np.arange(n) % 3 == 0])
        if run % 4 < 3:
            law = Binomial(list(LINKS)[run % 4])
            y = 1.0 * (rng.logistic(size=n) < 2 * x[:, 1])
            edge, way = np.ones(n, bool), 2 * y - 1
        else:
            law, y = Poisson(), 1.0 * rng.poisson(0.4, n)
            edge, way = y == 0, -np.ones(n)
        push = way[edge, None] * x[edge]
        best = optimize.linprog(-push.sum(0), -push, np.zeros(len(push)), x[~edge], np.zeros(n - len(push)), (-1, 1))
        seen.append(best.fun < -1e-7)
        assert ("separation" in noted(law, x, y)) == seen[-1]
    assert 20 < sum(seen) < 100


@pytest.mark.parametrize("link", LINKS)
def test_extreme_predictors_are_fitted_and_are_not_separation(link):
    x = np.array([-1e4, -3, -2, -1, 0, 1, 2, 3, 1e4])
    y = np.array([0.0, 0, 1, 0, 0, 1, 1, 1, 1])
    script = f"noise binomial link={link}; fit y ~ x"
    far, near = last(script, {"x": x, "y": y}), last(script, {"x": x[1:-1], "y": y[1:-1]})
    assert not codes(far)
    for key in ("estimate", "se"):
        assert column(far, key) == approx(column(near, key), rel=1e-6)


@pytest.mark.parametrize("link", LINKS)
def test_a_row_far_on_the_wrong_side_keeps_its_whole_likelihood(link):
    offset, y = np.array([0.0, 0, 0, 0, -40, 5]), np.array([0.0, 1, 1, 0, 1, 0])
    result = last(f"noise binomial link={link}; fit y ~ offset(o)", {"o": offset, "y": y})

    def loss(b):
        return -np.where(y, LINKS[link].logcdf(b + offset), LINKS[link].logsf(b + offset)).sum()

    assert result.info["loglik"] == approx(-optimize.minimize_scalar(loss, (-5, 5)).fun, rel=1e-10)


def test_poisson_fits_solve_their_equations_over_many_orders_of_size():
    rng, law = np.random.default_rng(2), Poisson()
    x = np.column_stack([np.ones(30), rng.standard_cauchy(30), rng.normal(size=30)])
    y = 1.0 * rng.poisson(np.exp(rng.uniform(1, 10, (200, 1)) * np.tanh(x[:, 1]) + rng.uniform(0, 15, (200, 1))))
    design = law.prepare(x)
    mean = np.exp(design.linear(law.estimate(design, y)[0].coef))
    assert np.all(np.abs((y - mean) @ x) < 1e-8 * (y @ np.abs(x)))


def test_separation_leaves_deviances_and_other_standard_errors_right():
    data = {"y": [3, 5, 4, 8, 6, 7, 0, 0, 0], "g": list("aaabbbccc")}
    fit, test = (last(f"noise poisson; fit y ~ g; {end}", data) for end in ("summary", "compare ~ 1"))
    assert column(fit, "se")[:2] == approx([12**-0.5, (1 / 12 + 1 / 21) ** 0.5], rel=1e-5)
    assert test.rows[1]["statistic"] == approx(2 * (12 * np.log(12 / 11) + 21 * np.log(21 / 11)))
    assert codes(test) == {"separation"}


@pytest.mark.parametrize("mean", [0.1, 1, 20])
def test_overdispersion_is_rarely_noted_under_the_law(mean):
    rng = np.random.default_rng(3)
    x = np.column_stack([np.ones(40), rng.normal(size=40)])
    mu, trials = mean * np.exp(x[:, 1]), rng.integers(1, 30, 40)
    found = [noted(Poisson(), x, 1.0 * rng.poisson(mu)) for _ in range(100)]
    found += [noted(Binomial(), x, rng.binomial(trials, mu / (mu + 10)) / trials, 1.0 * trials) for _ in range(100)]
    assert sum("overdispersion" in one for one in found) <= 5


def test_overdispersion_is_noted_for_the_largest_model_only():
    rng = np.random.default_rng(4)
    data = {"g": ["a", "b"] * 30, "y": rng.poisson([3, 30] * 30), "wide": rng.negative_binomial(5, 0.4, 60)}
    assert not codes(last("noise poisson; fit y ~ g; compare ~ 1", data))
    assert codes(last("noise poisson; fit y ~ 1", data)) == {"overdispersion"}
    assert codes(last("noise poisson; fit wide ~ g; anova", data)) == {"overdispersion"}
    assert codes(last("noise binomial; fit cbind(wide, 60 - wide) ~ g", data)) == {"overdispersion"}
    assert not codes(last("noise poisson dispersion=estimate; fit wide ~ g", data))


def test_a_table_of_frequencies_is_not_called_overdispersed():
    data = {"y": [0, 1, 2, 3, 4], "n": [109, 65, 22, 3, 1]}  # Bortkiewicz's horse kicks
    assert not codes(last("noise poisson; fit y ~ 1 weights=n", data))
    assert not codes(last("noise binomial; fit y > 0 ~ 1 weights=n", data))


@pytest.mark.parametrize("phi", [0.5, 1.0, 3.0])
@pytest.mark.parametrize("law", [Poisson(), Binomial("cloglog")], ids=lambda law: law.name)
def test_draws_have_the_mean_and_the_variance_of_the_law(law, phi):
    weights, eta = np.array([10.0, 40.0]), np.array([[-1.0, 0.3]])
    y = law.draw(
        np.random.default_rng(5), law.prepare(np.ones((2, 1)), Structure.of(weights)), eta, np.array([phi]), 40_000
    )
    mean, slope = law.link.mean(eta[0])
    assert y.mean(axis=0) == approx(mean, rel=0.02)
    assert y.var(axis=0) == approx(phi * slope**2 / law.information(eta[0]) / weights, rel=0.05)


def test_the_permutation_test_of_a_two_by_two_table_is_fishers():
    data = {"y": [1] * 8 + [0] * 2 + [1] * 3 + [0] * 7, "g": ["a"] * 10 + ["b"] * 10}
    row = last("noise binomial; fit y ~ g; compare ~ 1 test=permutation", data).rows[1]
    assert row["p_value"] == approx(stats.fisher_exact([[8, 2], [3, 7]]).pvalue, abs=3 * row["mc_error"])


def test_huge_counts_keep_the_digits_of_their_deviance():
    data = {"x": np.arange(40), "y": np.random.default_rng(6).poisson(1e13, 40)}
    for noise in ("poisson", "poisson dispersion=estimate"):
        lr, rao = (last(f"noise {noise}; fit y ~ x; anova test={test}", data).rows[0] for test in ("lr", "score"))
        assert lr["p_value"] == approx(rao["p_value"], rel=1e-5)


def test_a_forgotten_offset_is_named():
    error = error_of(
        "noise poisson; fit y ~ x + offset(log(t)); compare ~ 1", {"y": [1, 4, 2], "x": [0, 1, 1], "t": [1, 2, 3]}
    )
    assert "add `+ offset(log(t))`" in error.message
