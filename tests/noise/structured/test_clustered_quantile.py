"""The quantile law with groups, and CR2 against clubSandwich."""

import numpy as np
import pytest
from support import oracle

from lapdsl.errors import LapError
from lapdsl.inference.fit import Fit
from lapdsl.inference.nested import NestedFits
from lapdsl.inference.profile import profile_intervals
from lapdsl.inference.tests import find_test
from lapdsl.noise.measurements.quantile import Quantile
from lapdsl.noise.reference import critical_value, deviance_tail
from lapdsl.solvers.design.grouping import Grouping
from lapdsl.solvers.design.structure import Structure
from lapdsl.solvers.least_squares.cluster_covariance import Clusters

CASES = oracle("grouped_counts")["clustered"]


def arrays(case):
    d = {name: np.array(values) for name, values in case["data"].items()}
    return np.column_stack([np.ones(len(d["g"])), d["within"], d["arm"] == 1, d["arm"] == 2]), d["g"] - 1, d["y"]


def fitted(x, y, *codes, tau=0.5, trusted=True):
    law, groups = Quantile(tau).trusting(trusted), tuple(Grouping.of(f"g{i}", own) for i, own in enumerate(codes))
    return Fit.of(law, law.prepare(x, Structure(groups=groups)), y)


def score(fit, x):
    small = fit.design.with_columns(x)
    return fit.law.score_test(small, fit.design, fit.y, NestedFits(fit).solution(small), fit.dispersion)


@pytest.mark.parametrize("case", CASES)
def test_cr2_and_its_df_are_clubsandwichs(case):
    x, codes, y = arrays(case)
    clusters, bread = Clusters(x.T, codes), np.linalg.inv(x.T @ x)
    residuals = y - x @ bread @ x.T @ y
    assert clusters.meat(residuals[None], bread)[0] == pytest.approx(np.array(case["covariance"]), abs=1e-9)
    assert [clusters.df(row[None]) for row in np.eye(4)] == pytest.approx(case["df"])
    assert [clusters.df(np.eye(4)[-q:]) - q + 1 for q in (2, 3)] == pytest.approx(case["joint_df"])
    fit = fitted(x, y, codes)
    assert fit.covariance.estimates(fit.beta, fit.design.coefficient_rows()).df == pytest.approx(case["df"])


@pytest.mark.parametrize("case", CASES)
def test_the_score_test_is_clubsandwichs_on_the_rank_scores(case):
    x, codes, y = arrays(case)
    fit = fitted(x, y, codes, tau=0.4)
    chisq, df, _ = score(fit, x[:, :2])
    assert (chisq[0] / 2, df[0]) == pytest.approx((case["rank_f"], case["joint_df"][0]))
    assert fit.beta == pytest.approx(fitted(x, y, tau=0.4).beta)


def test_nested_groups_are_clustered_on_the_coarsest_and_crossed_ones_refused():
    x, codes, y = arrays(CASES[0])
    nested = fitted(x, y, np.arange(48) // 2, codes)
    assert nested.covariance.matrix == pytest.approx(fitted(x, y, codes).covariance.matrix)
    with pytest.raises(LapError, match="crossed"):
        fitted(x, y, codes, np.arange(48) % 4)


def test_nothing_falls_back_on_independent_rows():
    x, codes, y = arrays(CASES[0])
    fit = fitted(x, y, codes)
    for refused in (
        lambda: find_test("lr", fit.law, fit.design.structure),
        lambda: profile_intervals(fit, 0.95),
        lambda: fit.covariance_by("sandwich"),
        lambda: fit.law.resample(np.random.default_rng(0), fit.design, fit.solution, fit.dispersion.scale, 1),
    ):
        with pytest.raises(LapError):
            refused()


def test_an_arm_of_one_group_gets_no_p_value():
    x, codes, y = arrays(CASES[0])
    x = np.column_stack([x[:, :2], codes == 0])
    fit = fitted(x, y, codes)
    assert "lone group" in {finding.check for finding in fit.findings}
    assert np.isnan(score(fit, x[:, :2])[0][0])
    assert np.isfinite(score(fit, x[:, [0, 2]])[0][0])


def test_groups_that_all_agree_give_no_infinite_statistic():
    x = np.column_stack([np.ones(16), np.arange(16) % 2])
    chisq, df, _ = score(fitted(x, 100 * x[:, 1] + np.arange(16), np.arange(16) // 2), x[:, :1])
    assert (chisq[0], df[0]) == pytest.approx((7, 7))


@pytest.mark.parametrize("case", CASES)
def test_cr3_is_the_jackknife_over_clusters(case):
    x, codes, y = arrays(case)
    beta = np.linalg.lstsq(x, y)[0]
    shifts = np.array([np.linalg.lstsq(x[codes != own], y[codes != own])[0] - beta for own in np.unique(codes)])
    meat = Clusters(x.T, codes, jackknife=True).meat((y - x @ beta)[None], np.linalg.inv(x.T @ x))
    assert meat[0] == pytest.approx(shifts.T @ shifts, abs=1e-9)


@pytest.mark.parametrize(("groups", "widest"), [(6, 0.995), (20, 0.98)])
def test_the_level_and_the_coverage_hold(groups, widest):
    rng, codes = np.random.default_rng(0), np.arange(4 * groups) // 4
    x = np.column_stack([np.ones(len(codes)), codes % 2])
    y = rng.normal(size=(2000, len(codes))) + rng.normal(size=(2000, groups))[:, codes]
    covered = []
    for trusted in (True, False):
        fit = fitted(x, y, codes, trusted=trusted)
        se = fit.covariance.errors(fit.design.coefficient_rows()[None, 1:])[:, 0]
        covered.append(np.abs(fit.design.beta(fit.solution.coef)[:, 1]) < critical_value(0.95, groups - 2) * se)
    chisq, df, _ = score(fit, x[:, :1])
    assert 0.03 < np.mean(deviance_tail(chisq, 1, df) < 0.05) < 0.07
    by_cr2, by_default = covered
    assert 0.92 < by_cr2.mean() < widest
    assert by_default[by_cr2].all() and by_cr2.mean() < by_default.mean() < 1
