from itertools import combinations

import numpy as np
import pytest
from scanning import Study, by_site, said
from scipy import stats

import lapdsl
from lapdsl.inference.fdr import benjamini_hochberg, inflation
from lapdsl.scan.null import Null
from lapdsl.solvers.design.structure import Structure


def test_fdr_is_scipys_and_skips_what_was_not_tested():
    p = np.random.default_rng(0).beta(0.3, 1, 200).round(3)
    fdr = benjamini_hochberg(np.insert(p, 7, np.nan))
    assert np.isnan(fdr[7])
    assert np.delete(fdr, 7) == pytest.approx(stats.false_discovery_control(p))


def test_inflation_is_the_factor_on_chi_squared():
    p = stats.chi2.sf(1.3 * stats.chi2.ppf(np.linspace(0.001, 0.999, 101), 1), 1)
    assert inflation(np.append(p, np.nan)) == pytest.approx(1.3)


@pytest.mark.parametrize("counted", [0.01, 0.001])
def test_the_null_recovers_a_wider_law_far_beyond_its_draws(counted):
    law = stats.halfnorm(scale=1.2)
    draws = law.ppf((np.arange(30_000) + 0.5) / 30_000)
    null, levels = Null.fit(draws, draws, counted), np.array([0.5, 0.05, 0.011, 0.009, 1e-4, 1e-7])
    assert null.p_values(law.isf(levels)) == pytest.approx(levels, rel=0.2, abs=0)
    assert np.all(np.diff(null.p_values(np.geomspace(1e-3, 30, 5000))) <= 1 / 30_000)


def test_shuffles_stay_within_each_sites_own_strata():
    rows = np.tile([[5, 0, 1, 3, 4], [0, 1, 2, 3, 4]], (3000, 1))
    structure = Structure.of(strata=np.array([0, 1, 0, 1, 0, 1])).with_rows(rows)
    orders = structure.shuffles(np.random.default_rng(0), 6000, 5)
    assert (np.take_along_axis(structure.strata, orders, axis=1) == structure.strata).all()
    counts = np.unique(orders[1::2], axis=0, return_counts=True)[1]
    assert len(counts) == 12 and stats.chisquare(counts).pvalue > 0.001


@pytest.mark.parametrize("y", [[1, 2.2, 3.1, 7, 4.5, 8, 9.4, 11], [1, 2.2, 3.1, 4.5, 17, 18, 19.4, 21]])
def test_one_site_gets_the_p_of_all_relabellings(y):
    def loss(first):
        return sum(np.abs(part - np.median(part)).sum() for part in (np.take(y, first), np.delete(y, first)))

    exact = np.mean([loss(first) <= loss(range(4)) + 1e-9 for first in combinations(range(8), 4)])
    result = lapdsl.run("noise laplace; scan [y] ~ g test=pooled", {"y": y, "g": list("aaaabbbb")})[-1]
    assert result.rows[0]["p_value"] == pytest.approx(exact, rel=0.1)
    assert result.info["draws"] == 30_000 and "few shuffles" in said(result)


@pytest.mark.parametrize("law", ["laplace", "p=30", "normal", "huber", "quantile tau=0.3", "poisson"])
def test_the_level_holds_under_the_wrong_law_at_wide_and_narrow_sites(tmp_path, law):
    study = Study(tmp_path, sites=1500, n=30)
    wide = np.arange(1500) % 2
    study.values = (study.rng.lognormal(0, 0.5, study.values.shape) * (0.01 + 0.03 * wide[:, None])).round(5)
    study.values[:5] += np.tile([0, 0.3], 15)
    if law == "poisson":
        study.values = (1000 * study.values).round()
    study.values[study.rng.random(study.values.shape) < 0.02] = np.nan
    result = study.scan(model="~ age + group drop=group test=pooled draws=4000", before=f"noise {law}")
    assert set(list(by_site(result))[:5]) == set(study.names[:5])
    p = result._view.subject.p_value[6:]
    assert 0.025 < np.mean(p[::2] < 0.05) < 0.08 and 0.025 < np.mean(p[1::2] < 0.05) < 0.08
    assert 0.8 < result.info["inflation"] < 1.25


def test_the_order_of_the_sites_plays_no_part_but_the_seed_does(tmp_path):
    study, model = Study(tmp_path), "~ age + group drop=group test=pooled draws=1000"
    header, *rows = study.rows()
    p = [
        {name: row["p_value"] for name, row in by_site(study.scan(study.write([header, *order]), model + seed)).items()}
        for order, seed in ((rows, ""), (rows[::-1], ""), (rows, " seed=1"))
    ]
    assert p[0] == pytest.approx(p[1]) and p[0] != pytest.approx(p[2])
