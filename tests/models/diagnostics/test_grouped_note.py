"""The notes on rows that are not independent, and that their advice leads to a right answer."""

import re

import numpy as np
import pytest
from pytest import approx
from scipy import stats
from support import codes, last

SUBJECT = np.repeat(np.arange(20), 4)
ARM = np.array(["a", "b"])[SUBJECT % 2]
NAMES = np.array([f"s{i}" for i in SUBJECT])


def study(seed, between=1.0, **more):
    rng = np.random.default_rng(seed)
    return {"arm": ARM, "y": between * rng.normal(size=20)[SUBJECT] + rng.normal(size=80), **more}


def said(result, code):
    return next(entry["message"] for entry in result.notes if entry["code"] == code)


def by_subject(data):
    means = data["y"].reshape(20, 4).mean(axis=1)
    return stats.ttest_ind(means[::2], means[1::2]).pvalue


@pytest.mark.parametrize("statement", ["", "; compare ~ 1", "; anova test=rank", "; means arm", "; confint", "; check"])
@pytest.mark.parametrize("column", [{"who": NAMES}, {"mouse_id": SUBJECT + 0.0}, {"tag": 7.0 * SUBJECT}])
def test_forgotten_groups_are_named_by_every_statement(statement, column):
    assert f"`+ (1 | {next(iter(column))})`" in said(last(f"fit y ~ arm{statement}", study(1, 2, **column)), "grouped")


def test_following_the_note_gives_the_right_answer_and_silences_it():
    age = np.random.default_rng(0).permutation(60)[SUBJECT] + 20.0
    data = study(2, 2, age=age, who=NAMES)
    term = re.search(r"`(\+ .*?)`", said(last("noise normal; fit y ~ arm", data), "grouped"))[1]
    result = last(f"noise normal; fit y ~ arm; fit . ~ . {term}; compare ~ 1", data)
    assert result.rows[1]["p_value"] == approx(by_subject(data), rel=1e-5)
    assert "grouped" not in codes(result)


def test_counts_in_groups_are_noticed():
    data = study(3, 2, who=NAMES)
    assert "grouped" in codes(last("noise binomial; fit y > 0 ~ arm", data))


def test_groups_above_the_models_own_are_noticed():
    litter = SUBJECT // 4
    data = study(4, 0.3, who=NAMES, litter=np.array(list("pqrst"))[litter])
    data["y"] += np.array([3, -2, 0, 5, -4])[litter]
    assert "`+ (1 | litter)`" in said(last("noise normal; fit y ~ arm + (1 | who)", data), "grouped")
    assert "grouped" not in codes(last("noise normal; fit y ~ arm + (1 | litter) + (1 | who)", data))


def test_shuffling_within_the_groups_allows_for_them():
    data = study(5, 2, who=NAMES, x=np.cos(np.arange(80.0) ** 2))
    assert "grouped" not in codes(last("fit y ~ x; compare ~ 1 test=permutation strata=who draws=19", data))


def test_a_whole_numbered_covariate_with_a_smooth_effect_is_no_group():
    def flagged(seed):
        length = np.random.default_rng(seed + 99).integers(170, 190, 80) + 0.0
        data = study(seed, 0, length=length)
        data["y"] += (length - 175) ** 2 / 30
        return "grouped" in codes(last("noise normal; fit y ~ arm", data))

    assert sum(map(flagged, range(60))) <= 3


@pytest.mark.parametrize("terms", ["arm + who", "arm / who", "arm * day + who"])
def test_a_subject_fitted_as_a_factor_is_noticed_under_a_test_between_subjects(terms):
    data = study(6, 2, who=NAMES, day=np.tile([0.5, 1.5, 2.5, 3.5], 20))
    message = said(last(f"noise normal; fit y ~ {terms}; anova", data), "grouped")
    term = re.search(r"write `(.*?)`", message)[1]
    right = last(f"noise normal; fit y ~ arm + {term}; anova", data)
    assert right.rows[0]["p_value"] == approx(by_subject(data), rel=1e-5)


def test_it_is_no_fault_under_a_test_within_subjects_or_in_a_factorial():
    data = study(7, 2, who=NAMES, day=np.tile([0.5, 1.5, 2.5, 3.5], 20), dose=np.array(list("vwxyz") * 16))
    assert "grouped" not in codes(last("noise normal; fit y ~ arm * day + who; compare . ~ . - arm:day", data))
    assert "grouped" not in codes(last("noise normal; fit y ~ who + day; anova", data))
    assert "grouped" not in codes(last("fit y ~ arm * dose; anova", study(7, 0, dose=data["dose"])))


@pytest.mark.parametrize(
    ("name", "values", "noted"),
    [
        ("Sentrix_ID", 205511230011.0 + 37 * SUBJECT, True),
        ("array", 205511230011.0 + 37 * SUBJECT, True),
        ("mouseNo", SUBJECT + 1.0, True),
        ("id", np.arange(80.0), True),
        ("litter_size", SUBJECT + 1.0, False),
        ("reads_per_sample", SUBJECT + 1.0, False),
        ("age", SUBJECT + 30.0, False),
    ],
)
def test_an_id_fitted_as_a_slope_is_noticed_however_many_levels_it_has(name, values, noted):
    assert ("factor" in codes(last(f"fit y ~ arm + {name}", study(8, 0, **{name: values})))) == noted


def test_slopes_that_differ_between_subjects_are_noticed_until_they_are_fitted():
    day = np.tile([0.5, 1.5, 2.5, 3.5], 20)
    data = study(9, 1, who=NAMES, day=day)
    assert "slopes" not in codes(last("noise normal; fit y ~ day + (1 | who); drop1", data))
    data["y"] += 1.5 * np.random.default_rng(1).normal(size=20)[SUBJECT] * day
    for statement in ("drop1", "check"):
        assert "`(day | who)`" in said(last(f"noise normal; fit y ~ day + (1 | who); {statement}", data), "slopes")
    result = last("noise normal; fit y ~ day + (day | who); drop1", data)
    own = data["y"].reshape(20, 4) @ (day[:4] - 2)
    assert result.rows[0]["p_value"] == approx(stats.ttest_1samp(own, 0).pvalue, rel=1e-3)
    assert "slopes" not in codes(result)


def test_the_cure_for_unequal_spread_is_welchs_test():
    data = study(10, 0)
    data["y"] *= np.where(ARM == "a", 1, 4)
    option = re.search(r"`(spread=.*?)`", said(last("noise normal; fit y ~ arm; anova", data), "spread"))[1]
    result = last(f"noise normal; fit y ~ arm {option}; anova", data)
    want = stats.ttest_ind(data["y"][ARM == "a"], data["y"][ARM == "b"], equal_var=False)
    assert result.rows[0]["p_value"] == approx(want.pvalue) and "spread" not in codes(result)


@pytest.mark.parametrize("response", ["body_mass_g / 1000", "log(body_mass_g)", "1 / body_mass_g"])
def test_the_column_that_the_response_was_made_from_is_not_taken_for_groups(response):
    result = last(f"let y = {response}; noise normal; fit y ~ species * sex", "penguins")
    assert "grouped" not in codes(result)


def test_a_column_of_numbers_is_not_taken_for_subjects_without_a_doubt():
    assert "measurements" in said(last("fit y ~ arm", study(1, 2, tag=7.0 * SUBJECT)), "grouped")
    assert "measurements" not in said(last("fit y ~ arm", study(1, 2, who=NAMES)), "grouped")
