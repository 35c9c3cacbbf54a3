"""The moderated test of counts, which averages over each site's dispersion."""

import numpy as np
import pytest
from scanning import Planted
from scipy import special, stats

from lapdsl.inference.fdr import benjamini_hochberg
from scripts.calibration import counts_recipe


def reads(folder, each, sites=3000, effect=2.8):
    """Beta-binomial sites in two groups, and their trials."""
    rng, group = np.random.default_rng(each), np.arange(2 * each) % 2
    effects = effect * (np.arange(sites) < sites // 10)
    mean = special.expit(rng.normal(0, 1.2, (sites, 1)) + effects[:, None] * (group - 0.5))
    size = 1 / rng.lognormal(np.log(0.03), 0.7, (sites, 1)).clip(max=0.7) - 1
    trials = 1 + rng.negative_binomial(6, 0.18, mean.shape)
    hits = rng.binomial(trials, rng.beta(mean * size, (1 - mean) * size))
    return Planted(folder, hits, effects, g=group.tolist()), trials


@pytest.mark.parametrize("each", [2, 3])
def test_few_samples_keep_the_fdr_and_agree_with_exact_integration(tmp_path, each):
    study, trials = reads(tmp_path, each)
    result = study.scan(f"~ g trials='{study.write(trials, 'reads.csv')}'")
    assert (result.info["test"], result.info["shape"]) == ("moderated", "beta-binomial")
    assert study.false_share < 0.075 and study.power > 0.75
    exact = counts_recipe.p_values(study.values.astype(int), trials, np.arange(2 * each) % 2)
    assert study.power > 0.9 * np.mean(benjamini_hochberg(exact)[study.effects != 0] <= 0.05)
    assert stats.spearmanr(study.column("p_value"), exact, nan_policy="omit").statistic > 0.98


@pytest.mark.parametrize(("sites", "test"), [(10, "lr"), (10, "moderated"), (200, "moderated")])
def test_a_group_with_no_events_has_a_finite_estimate_and_its_delta(tmp_path, sites, test):
    study, trials = reads(tmp_path, 3, sites)
    study.values[0], study.values[1, ::2] = trials[0] * (np.arange(6) % 2), 0
    study.values[2, 0] = trials[2, 0] = 0
    result = study.scan(f"~ g trials='{study.write(trials, 'reads.csv')}'{' test=lr' * (test == 'lr')}")
    assert result.info["test"] == test and result.info["tested"] == sites
    assert 6 < study.column("estimate")[0] < 12 and study.column("se").max() < 3 and study.column("fdr")[0] < 0.05
    first, second = (study.values[:, side::2].sum(axis=1) / trials[:, side::2].sum(axis=1) for side in (0, 1))
    assert study.column("delta") == pytest.approx(second - first, abs=1e-9)


def test_pairs_with_few_events(tmp_path):
    """Within a pair a row's fit is far from its count, and steps that took no account of that would never settle."""
    rng, (pair, side) = np.random.default_rng(0), np.divmod(np.arange(20), 2)
    trials = rng.poisson(28, (1000, 20))
    study = Planted(tmp_path, rng.binomial(trials, rng.beta(1.5, 30, trials.shape)), pair=pair, side=side)
    study.scan(f"~ side strata=pair trials='{study.write(trials, 'reads.csv')}'")
    assert 0.025 < study.level < 0.08


def test_overdispersed_events(tmp_path):
    rng, group = np.random.default_rng(6), np.arange(12) % 2
    effects = 1.5 * (np.arange(800) < 80)
    means = np.exp(rng.uniform(2, 5, (800, 1)) + effects[:, None] * group)
    study = Planted(tmp_path, rng.poisson(means * rng.gamma(10, 0.1, means.shape)), effects, g=group.tolist())
    study.values[1, 0] = np.nan
    assert study.scan("~ g", "noise poisson").info["shape"] == "negative binomial"
    assert study.false_share < 0.1 and study.power > 0.9 and study.coverage == pytest.approx(0.95, abs=0.025)
    first, second = (np.nanmean(study.values[:, side::2], axis=1) for side in (0, 1))
    assert study.column("delta") == pytest.approx(second - first, abs=1e-9)


def test_events_of_unequal_depth(tmp_path):
    rng, group = np.random.default_rng(7), np.arange(20) % 2
    depth = np.where(np.arange(20) < 4, 30.0, 1.0)
    values = rng.poisson(20 * depth * rng.gamma(8, 1 / 8, (1000, 20)))
    study = Planted(tmp_path, values, g=group.tolist(), depth=depth.tolist())
    study.scan("~ g + offset(log(depth))", "noise poisson")
    assert 0.03 < study.level < 0.08


def test_events_that_vary_more_in_the_smaller_group(tmp_path):
    rng, few = np.random.default_rng(12), np.arange(32) < 8
    means = np.exp(rng.uniform(2, 6, (600, 1)))

    def drawn(dispersion):
        return 1.0 * rng.poisson(means * rng.gamma(1 / dispersion, dispersion, (600, 32)))

    study = Planted(tmp_path, drawn(0.1), g=few.tolist())
    assert "spread" not in study.scan("~ g", "noise poisson").info
    study.values = drawn(np.where(few, 0.4, 0.03))
    study.scan("~ g", "noise poisson trust=true")
    assert study.level > 0.15
    assert study.scan("~ g", "noise poisson").info["spread"] == "g" and study.level < 0.08


@pytest.mark.parametrize(
    "model", ["~ g", "~ 0 + g", "~ x + level + offset(x / 4) drop=level spread=g", "~ g strata=level"]
)
def test_the_compiled_kernel_gives_numpys_answers(tmp_path, monkeypatch, model):
    """With gaps that leave some groups empty, and with deep sites, which the kernel does not take."""
    pytest.importorskip("numba")
    study, trials = reads(tmp_path, 7, sites=400)
    trials *= np.random.default_rng(0).random(trials.shape) < np.linspace(0.2, 1.5, 400)[:, None]
    study.values *= trials > 0
    study.values[-9:], trials[-9:] = 100 * study.values[-9:], 100 * trials[-9:]
    study.samples |= {"x": np.sin(np.arange(14)).tolist(), "level": list("aaaabbbbcccccc")}
    found = []
    for fast in "01":
        monkeypatch.setenv("LAPDSL_FAST", fast)
        study.scan(f"{model} trials='{study.write(trials, 'reads.csv')}'")
        found.append(np.array([study.column(key) for key in ("estimate", "se", "statistic", "df")]))
    assert found[1] == pytest.approx(found[0], rel=0.01, abs=0.005, nan_ok=True)
    assert not np.array_equal(found[0], found[1], equal_nan=True)
