"""Conditional logistic regression, against survival's clogit and against listing every choice of cases."""

from itertools import combinations

import numpy as np
import pytest
from scipy import special, stats
from support import oracle

from lapdsl.errors import LapError
from lapdsl.inference.fit import Fit
from lapdsl.inference.nested import NestedFits
from lapdsl.inference.profile import profile_intervals
from lapdsl.inference.tests import TESTS, find_test, run_test
from lapdsl.noise.counts.binomial import Binomial
from lapdsl.solvers.design.structure import Structure


def fitted(x, sets, y, weights=None, offset=None, law=None):
    law, x = law or Binomial(), np.asarray(x, float).reshape(len(sets), -1)
    x = x - np.array([x[sets == own].mean(axis=0) for own in sets])
    weights, offset = (None if part is None else np.asarray(part, float)[None] for part in (weights, offset))
    return Fit.of(law, law.prepare(x, Structure(weights, offset, matched=sets[None])), y), x


def score(fit, x):
    small = fit.design.with_columns(x)
    return fit.law.score_test(small, fit.design, fit.y, NestedFits(fit).solution(small), fit.dispersion)


@pytest.mark.parametrize("case", oracle("grouped_counts")["matched"])
def test_fits_and_tests_are_clogits(case):
    d = {name: np.array(values) for name, values in case["data"].items()}
    columns = np.column_stack([np.ones(len(d["g"])), d["between"], d["within"], d["exposed"]])
    fit, x = fitted(columns, d["g"] - 1, d["y"], offset=d["offset"])
    assert np.isnan(fit.beta[:2]).all()
    assert fit.beta[2:] == pytest.approx(case["beta"], abs=1e-7)
    assert fit.covariance.errors(fit.design.coefficient_rows()[None, 2:])[0] == pytest.approx(case["se"])
    assert fit.likelihood[0] == pytest.approx(case["loglik"][1])
    fits, small = NestedFits(fit), fit.design.with_columns(x[:, :3])
    assert fits.solution(fit.design.with_columns(x[:, :1])).deviance[0] == pytest.approx(-2 * case["loglik"][0])
    assert run_test(TESTS["lr"], fits, small, fit.design).statistic[0] == pytest.approx(case["lrt"])
    wald = run_test(TESTS["wald"], fits, small, fit.design)
    assert wald.statistic[0] == pytest.approx((case["beta"][1] / case["se"][1]) ** 2)
    assert score(fit, x[:, :3])[0][0] == pytest.approx(case["score"])
    assert score(fit, x[:, :1])[0][0] == pytest.approx(case["score_of_all"])
    assert "separation" not in {finding.check for finding in fit.findings}


def pairs(case_only, control_only, both, law=None):
    exposed = np.repeat([[1, 0], [0, 1], [1, 1]], [case_only, control_only, both], axis=0)
    return fitted(exposed.ravel(), np.arange(exposed.size) // 2, np.tile([1, 0], len(exposed)), law=law)


@pytest.mark.parametrize(("b", "c"), [(15, 6), (4, 9)])
def test_pairs_give_mcnemars_test(b, c):
    fit, x = pairs(b, c, 7)
    chisq, df, sign = score(fit, x[:, :0])
    assert (fit.beta[0], chisq[0], df) == (pytest.approx(np.log(b / c)), pytest.approx((b - c) ** 2 / (b + c)), None)
    tested = fit.design.beyond(fit.design.with_columns(x[:, :0]))[0] @ fit.design.q[0]
    assert sign[0] * np.sign(tested @ x[:, 0]) == np.sign(b - c)


def test_separation_leaves_the_deviance_right_and_the_interval_open():
    fit, _ = pairs(8, 0, 5, Binomial().trusting())
    assert "separation" in {finding.check for finding in fit.findings}
    assert fit.deviance == pytest.approx(10 * np.log(2))
    found = profile_intervals(fit, 0.95)
    assert 16 * np.log1p(np.exp(-found.lower[0])) == pytest.approx(3.841459)
    assert found.upper[0] == np.inf


def test_trials_stand_for_as_many_rows():
    rng = np.random.default_rng(0)
    sets, x, trials = np.arange(12) // 3, rng.normal(size=12), rng.integers(1, 9, 12)
    hits = rng.binomial(trials, 0.6)
    ones = np.concatenate([np.arange(total) < own for own, total in zip(hits, trials, strict=True)])
    short, long = fitted(x, sets, hits / trials, trials)[0], fitted(x.repeat(trials), sets.repeat(trials), ones)[0]
    assert (short.beta[0], short.deviance) == pytest.approx((long.beta[0], long.deviance))
    drawn = short.law.draw(rng, short.design, short.linear[None], np.ones(1), 50) * trials
    assert np.allclose(drawn.reshape(50, 4, 3).sum(axis=2), hits.reshape(4, 3).sum(axis=1))


def test_draws_and_residuals_follow_the_conditional_law():
    rng, sets = np.random.default_rng(1), np.repeat([0, 1, 2], [5, 4, 2])
    y = np.array([1, 0, 0, 1, 0, 1, 1, 0, 1, 1, 1])
    fit, _ = fitted(rng.normal(size=11) + y, sets, y)
    drawn = fit.law.draw(rng, fit.design, fit.linear[None], np.ones(1), 40_000)
    for rows in (np.flatnonzero(sets == level) for level in range(3)):
        choices = np.array([np.isin(rows, chosen) for chosen in combinations(rows, y[rows].sum())])
        chances = np.exp(choices @ fit.linear[rows]) / np.exp(choices @ fit.linear[rows]).sum()
        assert (drawn[:, rows].sum(axis=1) == y[rows].sum()).all()
        assert (drawn[:, None, rows] == choices).all(axis=2).mean(axis=0) == pytest.approx(chances, abs=0.01)
        p = chances @ choices
        assert fit.residuals[rows] * np.sqrt(p * (1 - p)) == pytest.approx(y[rows] - p, abs=1e-9)
    batch = Fit.of(fit.law, fit.design, drawn[:20]).solution.deviance
    assert batch == pytest.approx([Fit.of(fit.law, fit.design, own).deviance for own in drawn[:20]], abs=1e-8)


@pytest.mark.parametrize("size", [7, 60, 3000, 200_000])
@pytest.mark.parametrize("share", [0.02, 0.5])
def test_a_large_set_has_fishers_noncentral_hypergeometric_law(size, share):
    trials = np.array([size, 2 * size])
    hits = np.ceil(trials * share * [1.2, 1.0])
    fit, _ = fitted([1, 0], np.zeros(2, int), hits / trials, trials, law=Binomial().trusting())
    first = np.arange(min(size, hits.sum()) + 1)
    logs = stats.binom.logpmf(first, size, 0.5) + stats.binom.logpmf(hits.sum() - first, 2 * size, 0.5)
    chances = special.softmax(logs + fit.beta[0] * first)
    variance = chances @ (first - hits[0]) ** 2
    assert chances @ first == pytest.approx(hits[0], abs=1e-5 * variance**0.5)
    assert fit.covariance.errors(fit.design.coefficient_rows()[None])[0, 0] == pytest.approx(variance**-0.5)
    orders = (special.gammaln(trials + 1) - special.gammaln(hits + 1) - special.gammaln(trials - hits + 1)).sum()
    assert fit.likelihood[0] + orders == pytest.approx(np.log(chances[int(hits[0])]), abs=1e-6)


def default_p_values(fit, x):
    test = find_test(None, fit.law, fit.design.structure)
    return run_test(test, NestedFits(fit), fit.design.with_columns(x[:, :0]), fit.design).p_value


def test_six_pairs_hold_their_level():
    rng = np.random.default_rng(6)
    y = rng.permuted(np.tile([1, 0], (1000, 6, 1)), axis=2).reshape(1000, 12)
    assert 0.01 < np.mean(default_p_values(*fitted(rng.normal(size=12), np.arange(12) // 2, y)) < 0.05) < 0.07


def test_rows_of_many_trials_that_vary_too_much_have_their_dispersion_measured():
    rng = np.random.default_rng(7)
    rows = np.arange(20) % 2, np.arange(20) // 2, rng.binomial(40, rng.beta(4, 4, (1000, 20))) / 40, np.full(20, 40)
    assert np.mean(default_p_values(*fitted(*rows, law=Binomial().trusting())) < 0.05) > 0.3
    assert 0.03 < np.mean(default_p_values(*fitted(*rows)) < 0.05) < 0.075


def test_what_cannot_be_fitted_is_refused():
    for law, weights, words in [
        (Binomial("probit"), None, "only the logit"),
        (Binomial(dispersion="estimate"), None, "has none"),
        (Binomial(), [1.5] * 4, "whole numbers"),
        (Binomial(), [1e7] * 4, "as a factor"),
    ]:
        with pytest.raises(LapError, match=words):
            fitted([0, 1, 1, 0], np.array([0, 0, 1, 1]), [1, 0, 1, 0], weights, law=law)
