"""Models are compared by what their groups and spread are, whatever their names; and advice on them can be taken."""

import numpy as np
import pytest
from support import close, codes, error_of, last

import lapdsl


def study():
    """Twenty subjects in ten families, each seen on eight days."""
    rng, place = np.random.default_rng(1), np.arange(160)
    subject, day = place // 8, place % 8
    x, z, noise = rng.normal(size=(3, 160))
    level, by_x, by_z = rng.normal(size=(3, 20))[:, subject]
    return {
        "id": [f"s{i}" for i in subject],
        "family": [f"f{i // 2}" for i in subject],
        "day": [f"d{i}" for i in day],
        "g": np.array(["a", "b"])[subject % 2],
        "h": np.array(["u", "v"])[place % 2],
        "x": x,
        "z": z,
        "gappy": np.where(place % 7 == 0, np.nan, z),
        "y": level + 0.3 * x + noise,
        "sloped": level + by_x * x + by_z * z + noise / 2,
        "drifting": level + by_x * day + noise / 2,
        "wide": noise * 4.0 ** (subject % 2 + place % 2),
        "count": rng.poisson(np.exp(2 + level / 2 + 0.6 * by_x * x + rng.normal(size=8)[day])),
        "fair": rng.poisson(np.exp(2 + level / 2)),
        "case": 1 * (rng.random(160) < 0.5),
    }


DATA = study()


def message(result, code):
    (text,) = (note["message"] for note in result.notes if note["code"] == code)
    return text


def passed(result):
    return {row["check"]: row["passed"] for row in result.rows}


@pytest.mark.parametrize("law", ["normal", "laplace"])
@pytest.mark.parametrize(
    ("small", "between", "large"),
    [
        ("y ~ g + (1 | factor(id))", "", "y ~ g + x + (1 | id)"),
        ("y ~ g + (1 | family / id)", "", "y ~ g + x + (1 | family) + (1 | id)"),
        ("wide ~ g spread=h:g", "", "wide ~ g + x spread=g:h"),
        ("wide ~ g spread=h", 'factor h ref="v"', "wide ~ g + x spread=h"),
    ],
)
def test_the_same_structure_may_be_written_in_two_ways(law, small, between, large):
    script = f"noise {law}; a <- fit {small}; {between}; b <- fit {large}; compare a, b; compare . ~ . - x"
    named, updated = lapdsl.run(script, DATA)[-2:]
    assert named.rows[-1]["p_value"] == close(updated.rows[-1]["p_value"], rel=1e-6)


def test_other_groups_under_the_same_name_are_not_the_same_groups():
    script = "noise normal; a <- fit y ~ 1 + (1 | id); let id = day; b <- fit y ~ x + (1 | id); compare a, b"
    assert "in their groups" in error_of(script, DATA).message


@pytest.mark.parametrize(
    "script",
    [
        "m <- fit y ~ 1; fit y ~ g + (1 | id); compare laws, m",
        "fit y ~ g + (1 | id); compare laws, y ~ 1 + (1 | day)",
        "m <- fit y ~ g + x spread=g; fit y ~ g; compare laws, m",
    ],
)
def test_laws_are_compared_on_one_structure(script):
    assert "`compare laws` tests terms" in error_of(f"noise normal; {script}", DATA).message


def test_formulas_on_other_data_do_not_take_the_old_groups():
    table = last("noise normal; fit y ~ g + (1 | id); data sim1; compare y ~ 1, y ~ treatment", DATA)
    assert table.rows[-1]["model"] == "y ~ treatment"


def test_a_conditional_likelihood_is_listed_only_beside_its_like():
    fits = "noise binomial; a <- fit case ~ x + strata(id); b <- fit case ~ z + strata(id); c <- fit case ~ x"
    assert len(last(f"{fits}; compare a, b test=none", DATA).rows) == 2
    assert "same `strata()`" in error_of(f"{fits}; compare a, c test=none", DATA).message


def test_lists_of_models_show_the_spread():
    listing, models = lapdsl.run("a <- fit y ~ g; b <- fit y ~ g spread=h; compare a, b test=none; models", DATA)[-2:]
    assert "y ~ g spread=h" in str(listing)
    assert [row["spread"] for row in models.rows] == [None, "h"]


@pytest.mark.parametrize("law", ["normal", "laplace", "quantile"])
def test_a_spread_needs_several_rows_in_each_level(law):
    assert "`spread=cut(x, 3)`" in error_of(f"noise {law}; fit y ~ g spread=x", DATA).message
    lapdsl.run(f"noise {law}; fit y ~ g spread=cut(x, 3)", DATA)


def test_a_further_spread_is_added_to_the_one_that_the_model_has():
    assert "`:g` added to `spread`" in message(last("noise normal; fit wide ~ g spread=h; drop1", DATA), "spread")
    assert "spread" not in codes(last("noise normal; fit wide ~ g spread=h:g; drop1", DATA))


def test_one_far_row_is_no_finding_of_unequal_spread():
    script = "noise laplace; a <- fit {0} ~ h; b <- fit {0} ~ h spread=h; compare a, b"
    far = last(script.format("far"), DATA | {"far": DATA["z"] + 150 * (np.arange(160) == 0)}).rows[-1]
    assert far["law_p_value"] < 0.001 and far["p_value"] > 0.05
    assert last(script.format("wide"), DATA).rows[-1]["p_value"] < 0.001


@pytest.mark.parametrize(
    ("terms", "groups", "advised"),
    [
        ("sloped ~ x + z", "(1 | id)", "(x + z | id)"),
        ("sloped ~ x + z", "(x || id)", "(x + z || id)"),
        ("sloped ~ x + z", "(1 | family) + (1 | `the id`)", "(1 | family) + (x + z | `the id`)"),
        ("drifting ~ g * day", "(1 | id)", "(as.integer(day) | id)"),
    ],
)
def test_the_slopes_that_are_advised_silence_the_note(terms, groups, advised):
    data = DATA | {"the id": DATA["id"]} if "the id" in groups else DATA
    note = message(last(f"noise normal; fit {terms} + {groups}", data), "slopes")
    assert f"the groups as `{advised}`" in note
    assert "slopes" not in codes(last(f"noise normal; fit {terms} + {advised}", data))


def test_cluster_robust_errors_need_no_slopes():
    assert "slopes" not in codes(last("noise quantile; fit sloped ~ x + z + (1 | id); drop1", DATA))


def test_advice_that_the_law_cannot_take_comes_with_a_way_round():
    assert "`noise laplace`" in message(last("noise t; fit y ~ g + id", DATA), "grouped")


def test_counts_take_the_terms_that_are_advised():
    fitted = last("noise poisson; fit count ~ x + (1 | id)", DATA)
    assert "`(x | id)`" in message(fitted, "slopes") and "`+ (1 | day)`" in message(fitted, "grouped")
    assert not {"slopes", "grouped"} & codes(last("noise poisson; fit count ~ x + (x | id) + (1 | day)", DATA))


def test_check_judges_grouped_counts():
    assert passed(last("noise poisson; fit count ~ g + (1 | id); check", DATA))["overdispersion"] is False
    fair = passed(last("noise poisson; fit fair ~ g + (1 | id); check", DATA))
    assert fair["overdispersion"] and fair["separation"]
    assert passed(last("noise binomial; fit (x > 0) ~ x + strata(id); check", DATA))["separation"] is False


@pytest.mark.parametrize("statement", ["simulate", "power n=10 draws=5"])
def test_draws_from_a_model_that_lacks_its_groups_say_so(statement):
    assert "grouped" in codes(last(f"noise normal; fit y ~ g; {statement}", DATA))
    assert "grouped" not in codes(last(f"noise normal; fit y ~ g + (1 | id); {statement}", DATA))


@pytest.mark.parametrize("statement", ["power draws=5", "fit . ~ . + gappy missing=impute draws=2; drop1"])
def test_a_search_is_remembered(statement):
    assert "selected" in codes(last(f"noise normal; fit y ~ x + h; step; {statement}", DATA))


def test_a_power_curve_counts_subjects():
    plot = last("noise normal; fit y ~ g + (1 | id); power n=[3, 5] draws=3; plot", DATA)
    assert plot.rows[0]["x"] == "subjects in each group"


def test_a_prediction_is_not_for_one_subject():
    assert "`groups id`" in error_of("noise normal; fit y ~ x + (1 | id); predict x=1 id=s1", DATA).message


@pytest.mark.parametrize("option", ["contrasts=sum", "penalty=ridge"])
def test_an_update_names_the_options_that_it_lost(option):
    assert f"`{option}`" in message(last(f"noise normal; fit y ~ g + x {option}; fit . ~ . + z", DATA), "formula")


def test_a_forest_follows_a_scan_but_no_lasso():
    plot = last("noise normal; scan [y, sloped] ~ x; plot forest", DATA)
    assert {row["name"] for row in plot.info["estimates"]} == {"y", "sloped"}
    assert "`plot path`" in error_of("fit y ~ x + z penalty=lasso lambda=0.1; summary; plot forest", DATA).message


@pytest.mark.parametrize("law", ["normal sd=0.5", "laplace p=3"])
def test_power_with_a_group_for_each_row(law):
    table = last(f"noise {law}; fit y ~ g + (1 | row); power n=8 draws=3", DATA)
    assert table.rows[0]["total"] == 16 and "classical" not in str(table)


@pytest.mark.parametrize("statement", ["simulate", "power draws=3"])
def test_draws_around_given_means_say_that_they_lack_the_groups(statement):
    script = "noise normal sd=1; fit y ~ g {}; " + statement + " n=8 means=[0, 1]"
    assert "grouped" in codes(last(script.format("+ (1 | id)"), DATA))
    assert "grouped" not in codes(last(script.format(""), DATA))


@pytest.mark.parametrize("statement", ["add1", "step"])
@pytest.mark.parametrize(("change", "stale"), [("where x > 0", True), ("let y = z", True), ("let new = z", False)])
def test_terms_are_added_on_the_rows_of_the_model(statement, change, stale):
    assert ("stale" in codes(last(f"noise normal; fit y ~ x; {change}; {statement} ~ . + z", DATA))) == stale


def test_imputed_models_need_the_same_offset():
    script = "noise normal; fit y ~ gappy + offset(x) missing=impute draws=2; compare y ~ offset(2 * x)"
    assert "is not within" in error_of(script, DATA).message
