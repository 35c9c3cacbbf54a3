"""Counts with an intercept for each group, against glmer(nAGQ = 25) and direct quadrature."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp
from support import oracle

from lapdsl.errors import LapError
from lapdsl.inference.fit import Fit
from lapdsl.inference.nested import NestedFits
from lapdsl.inference.profile import profile_intervals
from lapdsl.inference.tests import TESTS, find_test, run_test
from lapdsl.noise.counts.binomial import Binomial
from lapdsl.noise.counts.poisson import Poisson
from lapdsl.solvers.design.grouping import Grouping
from lapdsl.solvers.design.structure import Structure

CASES = oracle("grouped_counts")["mixed"]


def law_of(link):
    return (Poisson() if link == "log" else Binomial(link)).trusting()


def design_of(law, x, codes, weights=None, offset=None):
    weights, offset = (None if part is None else np.asarray(part, float)[None] for part in (weights, offset))
    return law.prepare(x, Structure(weights, offset, groups=(Grouping.of("g", codes),)))


def fitted(case):
    d = {name: np.array(values) for name, values in case["data"].items()}
    law, x = law_of(case["link"]), np.column_stack([np.ones(len(d["g"])), d["between"], d["within"]])
    y = d["count"] if case["link"] == "log" else d["count"] / d["trials"]
    return Fit.of(law, design_of(law, x, d["g"] - 1, d["trials"], d["offset"]), y), x


def simulated(link, groups, size, sd, base=0.0, trials=1, count=1, seed=0):
    rng, law, codes = np.random.default_rng(seed), law_of(link), np.repeat(np.arange(groups), size)
    x = np.column_stack([np.ones(len(codes)), codes % 2, rng.normal(size=len(codes))])
    design = design_of(law, x, codes, np.full(len(codes), trials))
    linear = base + 0.3 * x[:, 2] + sd * rng.normal(size=(count, groups))[:, codes]
    return law, design, x, law.draw(rng, design, linear, np.ones(1), count)


def sd_of(fit):
    return np.sqrt(fit.dispersion.components.groups[0][:, 0, 0])


def kinds(fit):
    return {finding.check for finding in fit.findings}


def direct(fit, linear, sd):
    """The log-likelihood by the trapezoid rule on a fine, fixed grid, from SciPy's distributions."""
    u, weights, y = np.linspace(-9, 9, 6001), fit.design.weights[0][:, None], fit.y[0][:, None]
    eta = linear[:, None] + sd * u
    if fit.law.name == "poisson":
        logs = weights * stats.poisson.logpmf(y, np.exp(eta))
    else:
        cdf = {"logit": stats.logistic, "probit": stats.norm, "cloglog": stats.gumbel_l}[fit.law.link.name].cdf
        logs = stats.binom.logpmf(np.rint(y * weights), weights, cdf(eta))
    codes = fit.design.structure.groups[0].codes
    sums = np.array([logs[codes == level].sum(axis=0) for level in np.unique(codes)])
    return logsumexp(sums + stats.norm.logpdf(u), b=u[1] - u[0], axis=1).sum()


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["link"])
def test_fits_and_tables_are_glmers(case):
    fit, x = fitted(case)
    rows = fit.design.coefficient_rows()
    assert fit.beta == pytest.approx(case["beta"], abs=1e-4)
    assert sd_of(fit)[0] == pytest.approx(case["sd"], abs=1e-4)
    assert fit.covariance.errors(rows[None])[0] == pytest.approx(case["se"], rel=1e-3)
    effects = fit.law.effects(fit.design, fit.y, fit.solution, fit.dispersion)[0]
    assert effects[:, 0] == pytest.approx(case["effects"], abs=2e-4)
    for kept, lrt in zip(([0, 2], [0, 1]), case["lrt"], strict=True):
        found = run_test(TESTS["lr"], NestedFits(fit), fit.design.with_columns(x[:, kept]), fit.design)
        assert found.statistic[0] == pytest.approx(lrt, abs=1e-4)
        assert found.p_value[0] == pytest.approx(stats.chi2.sf(found.statistic[0], 1))
    assert (sd_of(fit)[0] == 0) == (case["sd"] < 1e-4) == ("no variance" in kinds(fit))
    assert fit.likelihood[0] == pytest.approx(direct(fit, fit.linear, sd_of(fit)[0]), abs=1e-6)


def test_some_of_those_are_singular():
    assert sum(case["sd"] < 1e-4 for case in CASES) >= 3


@pytest.mark.parametrize(
    ("link", "sd", "base"), [("logit", 5, 0), ("probit", 4, 0), ("cloglog", 3, -1), ("log", 4, -3)]
)
def test_a_large_variance_gets_the_nodes_that_it_needs(link, sd, base):
    law, design, x, y = simulated(link, 30, 5, sd, base)
    fit = Fit.of(law, design, y)
    best, sd = fit.likelihood[0], sd_of(fit)[0]
    assert sd > 2
    assert not kinds(fit) & {"variances unsettled", "unbounded variance"}
    assert best == pytest.approx(direct(fit, fit.linear, sd), abs=1e-6)
    for step in (-0.01, 0.01):
        assert direct(fit, fit.linear, sd + step) < best
        assert direct(fit, fit.linear + step * x[:, 1], sd) < best


def test_vast_counts_give_the_normal_fit_of_their_logs():
    law, design, x, y = simulated("log", 20, 1, 0.5, base=20)
    fit = Fit.of(law, design, y)
    beta, squares = np.linalg.lstsq(x, np.log(y[0]))[:2]
    assert fit.beta == pytest.approx(beta, abs=1e-3)
    assert sd_of(fit) ** 2 == pytest.approx(squares / 20, rel=1e-2)
    assert fit.covariance.matrix[0] == pytest.approx(squares / 20 * np.eye(3), abs=3e-3)


def test_untrusted_they_give_the_t_test_of_the_groups_mean_logs():
    law, design, x, y = simulated("log", 6, 3, 0.5, base=20)
    fit = Fit.of(law.trusting(False), design.with_columns(x[:, :2]), np.rint(y / np.exp(0.3 * x[:, 2])))
    logs = np.log(fit.y.reshape(6, 3).mean(axis=1))
    expected, small = stats.ttest_ind(logs[1::2], logs[::2]), design.with_columns(x[:, :1])
    found = run_test(find_test(None, fit.law, design.structure), NestedFits(fit), small, fit.design)
    assert (found.p_value[0], found.df[0]) == pytest.approx((expected.pvalue, 4), rel=1e-3)
    wald = fit.covariance.estimates(fit.beta, fit.design.coefficient_rows())
    profile = profile_intervals(fit, 0.95, [1])
    for lower, upper in (wald.interval(0.95), (profile.lower, profile.upper)):
        assert (lower[1], upper[1]) == pytest.approx(expected.confidence_interval(), abs=1e-3)


def test_batches_stacks_and_row_order_change_nothing():
    law, design, x, y = simulated("logit", 8, 4, 0.6, trials=3, count=12)
    batch = Fit.of(law, design, y)
    assert 0 < np.count_nonzero(sd_of(batch)) < 12
    order, codes = np.random.default_rng(1).permutation(32), design.structure.groups[0].codes
    shuffled = design_of(law, x[order], codes[order], np.full(32, 3))
    alone = [Fit.of(law, shuffled, own[order]).deviance for own in y]
    assert batch.solution.deviance == pytest.approx(alone, abs=1e-6)
    stack = design.with_columns(x[:, :2]).extended(np.tile(x[:, 2] / 5, (12, 1, 1)))
    assert batch.law.solve(stack, y, np.ones(12)).deviance == pytest.approx(alone, abs=1e-6)


def test_a_model_may_have_no_coefficients():
    law, design, x, y = simulated("logit", 10, 4, 1, trials=5)
    fit = Fit.of(law, design.with_columns(x[:, :0]), y)
    assert fit.likelihood[0] == pytest.approx(direct(fit, np.zeros(40), sd_of(fit)[0]), abs=1e-6)


def test_a_profile_estimates_the_variance_afresh():
    fit, x = fitted(CASES[3])
    found, codes = profile_intervals(fit, 0.95), fit.design.structure.groups[0].codes
    for end in (found.lower[1], found.upper[1]):
        held = Fit.of(fit.law, design_of(fit.law, x[:, [0, 2]], codes, fit.design.weights[0], end * x[:, 1]), fit.y)
        assert held.deviance - fit.deviance == pytest.approx(stats.chi2.isf(0.05, 1), abs=1e-5)


def test_the_bootstrap_draws_with_the_smaller_models_own_variance():
    law, design, x, _ = simulated("log", 8, 3, 0)
    fits, small = NestedFits.of(law, design, np.where(x[:, 1], 3000.0, 1000.0)), design.with_columns(x[:, :1])
    assert fits.dispersion.components.groups[0] == 0
    drawn = fits.law.resample(np.random.default_rng(0), small, fits.solution(small), np.ones(1), 2000)
    assert np.log(drawn).std() == pytest.approx(np.log(3) / 2, rel=0.03)


def test_separation_is_found_and_leaves_an_open_interval():
    law, design, x, y = simulated("logit", 12, 6, 1.5, trials=4)
    fit = Fit.of(law, design, y * (1 - x[:, 1]))
    assert "separation" in kinds(fit)
    rest = x[:, 1] == 0
    alone = Fit.of(law, design_of(law, x[rest][:, [0, 2]], np.repeat(np.arange(6), 6), np.full(36, 4)), y[:, rest])
    assert fit.deviance == pytest.approx(alone.deviance, abs=1e-5)
    found = profile_intervals(fit, 0.95, [1])
    assert found.lower[1] == -np.inf
    assert -20 < found.upper[1] < 0


def test_groups_that_never_disagree_have_no_finite_variance():
    law, design, _, _ = simulated("logit", 12, 4, 0)
    assert "unbounded variance" in kinds(Fit.of(law, design, np.repeat(np.arange(12) % 4 < 2, 4)))


def test_overdispersion_is_what_the_groups_leave():
    law, design, _, y = simulated("log", 15, 3, 1, base=3, count=300)

    def share(y):
        return sum(s.failed.mean() for s in Fit.of(law, design, y).findings if s.check.startswith("overdispersion"))

    assert share(y) < 0.03
    assert share(np.random.default_rng(0).poisson(y * 4.0)) > 0.95


def test_what_cannot_be_fitted_is_refused():
    codes, x = np.arange(12) // 3, np.ones((12, 1))
    group, row = Grouping.of("g", codes), Grouping.of("row", np.arange(12))
    for law, groups, words in [
        (Poisson("estimate"), (group,), "has none"),
        (Binomial(), (row,), "single trial"),
    ]:
        with pytest.raises(LapError, match=words):
            Fit.of(law, law.prepare(x, Structure(groups=groups)), np.arange(12) % 2)
