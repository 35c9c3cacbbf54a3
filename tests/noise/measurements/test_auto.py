"""The starting law: its numbers against R's, what it is blind to, and its level."""

import sys

import numpy as np
import pytest
from scipy import integrate, stats
from support import ROOT, codes, column, error_of, last, oracle

import lapdsl
from lapdsl.inference.fit import Fit
from lapdsl.inference.nested import NestedFits
from lapdsl.inference.tests.asymptotic import lr, wald
from lapdsl.noise import sandwich

sys.path.append(str(ROOT))
from scripts.calibration import defaults


@pytest.mark.parametrize("case", oracle("auto"), ids=lambda case: f"{case['formula']} {case['weights']}")
def test_against_optim_and_sandwich(case):
    fit = f"fit {case['formula']}" + (f" weights={case['weights']}" if case["weights"] else "")
    summary, hc0, table = lapdsl.run(f"{fit}; summary; summary se=sandwich; drop1", case["data"])[-3:]
    assert summary.info["c"] == pytest.approx(case["c"], rel=1e-9)
    assert summary.info["deviance"] == pytest.approx(case["deviance"], rel=1e-9)
    assert column(summary, "estimate") == pytest.approx(case["estimate"], rel=1e-5)
    assert column(summary, "se") == pytest.approx(case["se"], rel=1e-5)
    assert column(hc0, "se") == pytest.approx(case["hc0"], rel=1e-5)
    assert table.rows[-1]["statistic"] == pytest.approx(case["d_gen"], rel=1e-5)


def study(seed=0, n=36):
    rng = np.random.default_rng(seed)
    group, x = np.arange(n) % 3, rng.normal(size=n)
    y = 0.5 * group + x + rng.standard_t(3, n) * (1 + group)
    return {"y": y, "g": np.array(list("abc"))[group], "x": x, "w": 1 + rng.random(n)}


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("formula", ["y ~ g", "y ~ x + g", "y ~ g * x weights=w"])
def test_p_values_depend_on_neither_row_order_nor_units_nor_coding(seed, formula):
    data = study(seed)
    order = np.random.default_rng(seed).permutation(36)
    moved = {name: values[order] for name, values in data.items()}
    moved |= {"y": 7e6 - 1e5 * moved["y"], "x": 1e3 + moved["x"] / 50, "w": 30 * moved["w"]}
    one, other = last(f"fit {formula}; anova", data), last(f"fit {formula} contrasts=sum; anova", moved)
    assert column(other, "p_value") == pytest.approx(column(one, "p_value"), rel=1e-5)


@pytest.mark.parametrize("seed", range(4))
def test_every_statement_reads_one_calibration(seed):
    script = 'where g != "c"; fit y ~ x + g; summary; confint; means g pairs=true; estimate coef("gb"); drop1 test=wald'
    summary, confint, *others, table = lapdsl.run(f"{script}; drop1", study(seed, 60))[-6:]
    row = summary.rows[-1]
    assert [result.rows[-1]["p_value"] for result in others] == pytest.approx([row["p_value"]] * 3)
    assert confint.rows[-1]["upper"] - row["estimate"] == pytest.approx(stats.t.isf(0.025, row["df"]) * row["se"])
    assert table.rows[-1]["df_denominator"] == pytest.approx(row["df"])
    assert table.rows[-1]["p_value"] == pytest.approx(row["p_value"], rel=0.25)


def test_a_profile_interval_ends_where_the_test_rejects():
    end = last("fit y ~ g + x; confint method=profile", study()).rows[-1]["lower"]
    table = last(f"fit y ~ g + x; compare y ~ g + offset({end!r} * x)", study())
    assert table.rows[-1]["p_value"] == pytest.approx(0.05)


@pytest.mark.parametrize("typo", [45.0, 4.5e5])
def test_one_mistyped_value_hides_nothing(typo):
    table = last(f"let y = ifelse(y == max(y), {typo}, y); fit y ~ treatment; summary", "sim1")
    assert table.rows[-1]["estimate"] == pytest.approx(-0.025, abs=0.006)
    assert table.rows[-1]["p_value"] < 0.005


def test_one_mistyped_value_spoils_neither_prediction_nor_power():
    data = {"x": np.arange(60.0) % 2, "y": np.random.default_rng(3).normal(size=60) + np.arange(60) % 2}
    data["y"][0] = 4.5e5
    *_, predicted, power = lapdsl.run("fit y ~ x; predict x=0 interval=prediction; power draws=200", data)
    assert 1.8 < predicted.rows[0]["upper"] < 4.5 and power.rows[0]["power"] > 0.5


def test_a_group_of_one_or_of_equal_values_has_the_noise_of_the_others():
    rng = np.random.default_rng(0)
    data = {"y": [*rng.normal(size=400), 1, 2, 2, 2], "g": [*"ab" * 200, "c", *"ddd"]}
    *_, single, equal = column(last("fit y ~ g; means g", data), "se")
    assert single == pytest.approx(1, abs=0.1)
    assert 0.05 < equal < 0.6


def test_the_density_is_a_distribution_with_the_likelihood_that_is_shown():
    model = last("fit y ~ treatment", "sim1")._view.subject
    law, c = model.fit.law, model.fit.scale

    def beyond(u):
        return 2 * integrate.quad(lambda z: np.exp(law.log_density(np.array(z), c)), u, np.inf)[0]

    points = np.array([0, 0.01, 0.1])
    assert law.tail(points, c) == pytest.approx([beyond(u) for u in points], rel=1e-4)
    assert law.tail_point(law.tail(points, c), c) == pytest.approx(points)
    assert model.fit.likelihood[0] == pytest.approx(law.log_density(model.fit.residuals, c).sum(), abs=0.1)


@pytest.mark.parametrize("errors", ["normal", "Laplace"])
def test_prediction_intervals_cover(errors):
    rng, covered = np.random.default_rng(1), []
    for _ in range(25):
        y = defaults.ERRORS[errors](rng, (1, 2030))[0]
        row = last("fit y ~ 1; predict interval=prediction", {"y": y[:30]}).rows[0]
        covered.append(np.mean((y[30:] > row["lower"]) & (y[30:] < row["upper"])))
    assert np.mean(covered) == pytest.approx(0.955, abs=0.02)


def test_the_short_cut_for_many_rows_errs_towards_fewer_df(monkeypatch):
    plan = defaults.one_way(3000, 3000, 4)
    fit = Fit.of(defaults.AUTO, defaults.AUTO.prepare(plan.x), np.random.default_rng(0).normal(size=6004))
    rows = fit.design.coefficient_rows()[1:, None]
    many, few = fit.covariance.df(rows)[0]
    monkeypatch.setattr(sandwich, "_MANY_ROWS", 0)
    quick = fit.covariance.df(rows)[0]
    assert 500 < quick[0] <= many
    assert quick[1] == pytest.approx(few, rel=1e-3) and few < 4


@pytest.mark.parametrize(
    ("response", "success"), [("y", "y"), ("y + 1", "y"), ("y == 0", "1 - y"), ("cbind(y, 1 - y)", "y"), ("f", "y")]
)
def test_a_response_of_two_outcomes_is_binomial(response, success):
    data = study() | {"y": (y := 1 * (study()["y"] > 0)), "f": np.array(["no", "yes"])[y]}
    ours, table = lapdsl.run(f"fit {response} ~ x; compare ~ 1", data)[-2:]
    theirs, same = lapdsl.run(f"noise binomial; fit I({success}) ~ x; compare ~ 1", data)[-2:]
    assert ours.info["law"] == "binomial" and "binomial" in str(ours) and "stale" not in codes(table)
    assert column(ours, "estimate") == pytest.approx(column(theirs, "estimate"))
    assert table.rows[-1]["p_value"] == pytest.approx(same.rows[-1]["p_value"])


def test_the_choice_is_made_afresh_for_each_response():
    table = last("noise auto; fit y > 0 ~ x; compare w ~ 1, w ~ x", study())
    assert table.rows == last("compare w ~ 1, w ~ x", study()).rows
    assert "the probability of 2, against 1" in str(last("fit 1 + (y > 0) ~ x", study()))


def test_there_is_nothing_to_draw_from_before_a_fit():
    assert "fit a model" in error_of("simulate n=5 means=[0, 1]").message
    drawn = last("fit y ~ treatment; simulate n=4000 means=[0, 0]; noise laplace; fit y ~ 1", "sim1")
    assert drawn.info["p"] == pytest.approx(last("noise laplace; fit y ~ treatment", "sim1").info["p"], rel=0.1)


@pytest.mark.parametrize("errors", ["normal", "uniform", "rounded"])
@pytest.mark.parametrize("design", ["3 against 3", "10 pairs", "6 groups of 5"])
def test_level_and_coverage(design, errors):
    rng = defaults.stream(design, errors)
    p, covered = defaults.simulated(defaults.EQUAL[design][0], defaults.ERRORS[errors], rng, 1500)
    assert 0.015 < np.mean(p < 0.05) < 0.072 and covered.mean() > 0.92


@pytest.mark.parametrize("design", defaults.UNEQUAL)
def test_level_under_unequal_spread(design):
    p, covered = defaults.simulated(defaults.UNEQUAL[design], defaults.ERRORS["normal"], defaults.stream(design), 1500)
    assert 0.025 < np.mean(p < 0.05) < 0.083 and covered.mean() > 0.915


def test_scores_that_split_between_two_values_hold_the_level_far_out():
    """With a peak narrower than one step, ten times too many fell below 0.001."""
    plan = defaults.one_way(20, 20)
    y = np.random.default_rng(0).choice([1.0, 3, 4, 5], (3000, 40), p=[0.03, 0.47, 0.47, 0.03])
    small, large = (defaults.AUTO.prepare(x) for x in (plan.x[:, :1], plan.x))
    p = defaults.first_answers(defaults.AUTO, small, large, y)[0]
    assert 0.035 < np.mean(p < 0.05) < 0.07 and np.mean(p < 0.001) < 0.005


def test_a_prediction_interval_holds_the_confidence_interval():
    data = {"y": [1.1, 1.3, 2.0, 2.4], "g": [*"aabb"]}
    centre, new = lapdsl.run("fit y ~ g; predict; predict interval=prediction", data)[-2:]
    for one, other in zip(centre.rows, new.rows, strict=True):
        assert other["lower"] <= one["lower"] < one["upper"] <= other["upper"]


def test_a_constant_response_is_named_as_the_cause():
    with pytest.raises(lapdsl.LapError, match="not all the same"):
        lapdsl.run("fit y ~ 1", {"y": [5, 5, 5]})


def test_two_measurements_are_not_two_outcomes():
    assert column(last("fit y ~ 1", {"y": [3.2, 4.1]}), "estimate") == pytest.approx([3.65])


def test_whole_weights_on_two_values_count_cases():
    table = {"y": [0, 1, 0, 1], "g": [*"aabb"], "n": [20, 5, 11, 14]}
    rows = {name: np.repeat(table[name], table["n"]) for name in ("y", "g")}
    weighted = last("fit y ~ g weights=n; summary", table)
    assert column(weighted, "p_value") == pytest.approx(column(last("fit y ~ g; summary", rows), "p_value"))
    assert "Weights: n, as numbers of cases" in str(weighted)


def test_a_surveys_weights_on_two_values_hold_the_level_in_any_unit():
    rng = np.random.default_rng(0)
    data = {"x": rng.normal(size=150), "w": 500 * rng.lognormal(0, 0.7, 150), "y": rng.integers(0, 2, 150)}
    table = last("fit y ~ x weights=w; compare ~ 1", data)
    smaller = last("fit y ~ x weights=w/1e4; compare ~ 1", data)
    assert table.rows[-1]["p_value"] == pytest.approx(smaller.rows[-1]["p_value"])
    assert not table.notes and "only the ratios count" in str(table)
    model = last("fit y ~ x weights=w", data)._view.subject
    law, large = model.law, model.fit.design
    y = law.draw(rng, large, np.zeros((1, 150)), np.ones(1), 2000)
    assert set(y.ravel()) == {0, 1}
    fits, small = NestedFits.of(law, large, y), large.with_columns(np.ones((150, 1)))
    for outcome in (lr(fits, small, large, corrected=True), wald(fits, small, large)):
        assert 0.025 < np.mean(outcome.p_value < 0.05) < 0.065
