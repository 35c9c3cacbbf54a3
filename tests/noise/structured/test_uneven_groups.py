"""Rows in groups, where one arm is more variable and nothing tells the model so."""

import sys

import numpy as np
import pytest
from pytest import approx
from scipy import stats
from support import ROOT, codes, last

import lapdsl

sys.path.append(str(ROOT))
from scripts.calibration import mixed_counts
from scripts.calibration.few_groups import Study
from scripts.calibration.studies import law

TERMS = [
    "(1 | id)",
    "(t | id)",
    "(1 | id) + (1 | visit)",
    "(1 | id / half)",
    "(1 | id) spread=arm",
    "(1 | id) weights=w",
]


def study(seed, effects=4.0, errors=3.0):
    rng, (subject, visit) = np.random.default_rng(seed), np.divmod(np.arange(192), 6)
    small = subject < 8
    y = rng.normal(size=32)[subject] * effects**small + rng.normal(size=192) * errors**small + 2 * small
    places = {"id": subject, "visit": visit, "half": visit % 2, "t": visit - 2.5, "w": rng.uniform(0.5, 2, 192)}
    return {"y": y, "other": rng.normal(size=192), "arm": np.where(small, "few", "many"), **places}


@pytest.mark.parametrize(("name", "more"), [("auto", {}), ("laplace", {}), ("auto", {"slopes": 0.7})])
def test_a_small_wide_arm_holds_the_level(name, more):
    """One spread for all rejects a fifth of these true nulls."""
    plan = Study(24, (4,), interaction=True, second_arm=6, wider=(3.0, 3.0), **more)
    assert plan.faults(law(name), plan.measurements("normal", 300)).max() < 0.1


@pytest.mark.parametrize("seed", range(3))
def test_between_subjects_it_is_near_welchs_test_of_their_means(seed):
    data = study(seed, errors=1.0)
    fit = last("fit y ~ arm + (1 | id); summary", data)
    means = data["y"].reshape(32, 6).mean(axis=1)
    welch = stats.ttest_ind(means[8:], means[:8], equal_var=False)
    assert "allowing for unequal spread" in str(fit)
    assert fit.rows[1]["statistic"] == approx(welch.statistic, rel=0.15)
    assert fit.rows[1]["df"] == approx(welch.df, rel=0.15)


@pytest.mark.parametrize("terms", TERMS)
def test_p_depends_on_neither_row_order_nor_units_nor_coding(terms):
    data, script = study(0), f"fit y ~ arm * t + {terms}; drop1"
    order = np.random.default_rng(1).permutation(192)
    other = {**data, "y": 1e4 + 1e-3 * data["y"], "arm": np.where(data["arm"] == "few", "z", "a")}
    first, second = (last(script, own) for own in (data, {key: values[order] for key, values in other.items()}))
    assert "allowing for unequal spread" in str(first)
    assert second.rows[-1]["p_value"] == approx(first.rows[-1]["p_value"], rel=1e-3)


def test_tests_intervals_and_scans_agree():
    script = "fit y ~ arm + (1 | id); compare ~ (1 | id); means arm pairs=true; scan [y, other] ~ arm + (1 | id)"
    fit, compared, pairs, scan = lapdsl.run(script, study(0))
    assert pairs.rows[0]["se"] == approx(fit.rows[1]["se"])
    assert compared.rows[-1]["p_value"] == approx(pairs.rows[0]["p_value"], rel=0.5)  # D_gen and Wald
    assert (scan.rows[0]["se"], scan.rows[0]["p_value"]) == approx((fit.rows[1]["se"], compared.rows[-1]["p_value"]))


@pytest.mark.parametrize("noise", ["normal", "auto trust=true"])
def test_lmertests_numbers_and_a_trusted_law_keep_one_spread(noise):
    assert last(f"noise {noise}; fit y ~ arm + (1 | id); summary", study(0)).rows[1]["df"] == approx(30)


def test_only_a_test_that_still_assumes_one_spread_gets_the_note():
    script = "fit y ~ arm + (1 | id); compare ~ (1 | id); check; compare ~ (1 | id) test=permutation draws=19"
    assert ["spread" in codes(result) for result in lapdsl.run(script, study(0))] == [False, False, False, True]


@pytest.mark.parametrize("terms", ["(1 | id)", "(t | id)"])
@pytest.mark.parametrize("others", [0.0, 0.003])
def test_a_subject_with_a_coefficient_almost_to_itself_leaves_the_arms_test_alone(terms, others):
    data = study(0)
    data["z"] = np.where(data["id"] == 31, 1.0, others * np.cos(data["id"]))
    without, beside = (last(f"fit y ~ arm{z} + {terms}; summary", data).rows[1] for z in ("", " + z"))
    assert (beside["se"], beside["df"]) == approx((without["se"], without["df"]), rel=0.25)


def test_crossed_groupings_that_are_both_uneven_say_so_once():
    rng, (a, b) = np.random.default_rng(0), np.divmod(np.arange(384), 16)
    y = rng.normal(size=24)[a] * 6.0 ** (a < 6) + rng.normal(size=16)[b] * 6.0 ** (b < 5) + rng.normal(size=384)
    fit = last("fit y ~ g + h + (1 | a) + (1 | b)", {"y": y, "a": a, "b": b, "g": 1.0 * (a < 6), "h": 1.0 * (b < 5)})
    assert " ".join(str(fit).split()).count("allowing for unequal spread") == 1


@pytest.mark.parametrize("name", ["poisson", "beta"])
def test_counts_and_proportions_in_a_small_wide_arm_hold_the_level(name):
    plan, rng = mixed_counts.UNEVEN[0], np.random.default_rng(0)
    (data,) = (own for own in mixed_counts.OWN if own.law == name)
    assert plan.faults(law(name), data.draw(rng, plan.effects(rng, 400))).max() < 0.09


@pytest.mark.parametrize("seed", range(6))
def test_an_arm_with_no_events_is_not_taken_to_be_narrow(seed):
    data = study(seed, effects=1.0)
    data["k"] = np.random.default_rng(seed).poisson(0.2 * np.exp(data["y"] / 3)) * (data["arm"] == "many")
    row = last("noise poisson; fit k ~ arm + (1 | id) + offset(log(w)); compare . ~ . - arm", data).rows[-1]
    assert row["law_p_value"] <= row["p_value"] < 0.5
