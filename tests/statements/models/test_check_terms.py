"""`check`'s rows on influence, curvature and collinearity."""

import numpy as np
import pytest
from support import codes, last, oracle

from lapdsl.models.diagnostics.influence import distances_of
from lapdsl.models.model import Model
from lapdsl.result import subject_of

R = oracle("diagnostics")
DATA, ANSCOMBE = R["data"], R["anscombe"]
LAWS = ["normal", "laplace", "laplace p=50", "huber", "quantile tau=0.5", "quantile tau=0.75", "p=1 q=0.01 B=9"]


def checked(script, data=DATA):
    result = last(f"{script}; check draws=99", data)
    return {row["check"]: row for row in result.rows}, result


def message(result, code):
    return next(note["message"] for note in result.notes if note["code"] == code)


def distances(script, data=DATA):
    return distances_of(subject_of(last(script, data), Model)).values


def vifs(result):
    return [entry["gvif"] for entry in result.info["vif"]]


@pytest.mark.parametrize("script", R["models"])
def test_vifs_and_cooks_distances_equal_r(script):
    rows, result = checked(script)
    assert vifs(result) == pytest.approx(R["models"][script]["vif"], rel=1e-6)
    assert distances(script) == pytest.approx(R["models"][script]["cook"], rel=1e-5)
    assert rows["influence"]["statistic"] == pytest.approx(max(R["models"][script]["cook"]), rel=1e-5)


def test_a_mixed_model_equals_lme4():
    script = "noise normal; fit y ~ g + x + z + (1 | id)"
    assert vifs(checked(script)[1]) == pytest.approx(R["mixed"]["vif"], rel=1e-4)
    assert distances(script) == pytest.approx(R["mixed"]["cook"], rel=1e-3)
    rows = checked("noise normal; fit y ~ x + (1 | id)")[0]
    assert rows["curvature"]["p_value"] == pytest.approx(R["mixed"]["curvature"], rel=1e-3)


def test_a_median_fit_equals_refits_by_rq():
    assert distances("noise laplace p=1; fit y ~ x + z") == pytest.approx(R["median"], abs=1e-9)


def test_curvature_equals_cars_tests_and_tukeys():
    assert checked("noise normal; fit y ~ x + z")[0]["curvature"]["p_value"] == pytest.approx(3 * min(R["curvature"]))
    assert checked("noise normal; fit k^2 ~ g + factor(w)")[0]["curvature"]["p_value"] == pytest.approx(R["tukey"])


@pytest.mark.parametrize("law", LAWS)
def test_anscombes_parabola_fails_and_his_lines_pass(law):
    rows, result = checked(f"noise {law}; fit y2 ~ x2", ANSCOMBE)
    assert rows["curvature"]["passed"] is False and result.info["passed"] is False
    assert "Write `poly(x2, 2)` in place of `x2`" in message(result, "curvature")
    for formula in ("y1 ~ x1", "y3 ~ x3", "y2 ~ poly(x2, 2)"):
        assert checked(f"noise {law}; fit {formula}", ANSCOMBE)[0]["curvature"]["passed"]


@pytest.mark.parametrize("law", ["normal", "laplace", "huber", "poisson"])
def test_an_exact_parabola_of_years_fails(law):
    data = {"year": np.arange(2000, 2030), "y": (np.arange(30) - 12) ** 2}
    assert "curvature" in codes(checked(f"noise {law}; fit y ~ year", data)[1])


def test_a_polynomial_is_tried_with_its_next_power():
    x = np.linspace(-2, 2, 40)
    data = {"x": x, "y": x**3 + np.random.default_rng(1).normal(0, 0.3, 40)}
    assert "`poly(x, 3)` in place of `x + I(x^2)`" in message(checked("fit y ~ x + I(x^2)", data)[1], "curvature")


@pytest.mark.parametrize("law", ["normal", "laplace", "huber", "quantile tau=0.5", "poisson"])
def test_a_bend_within_subjects_is_found(law):
    rng, x = np.random.default_rng(2), np.tile(np.arange(-2.0, 3), 12)
    data = {"id": DATA["id"], "x": x, "y": rng.poisson(np.exp(2 + 0.3 * x**2 + np.repeat(rng.normal(0, 0.2, 12), 5)))}
    assert "curvature" in codes(checked(f"noise {law}; fit y ~ x + (1 | id)", data)[1])


@pytest.mark.parametrize("law", ["normal", "laplace", "huber", "quantile tau=0.5", "poisson"])
def test_a_far_row_that_steers_the_fit_is_named(law):
    data = {"x": [*DATA["x"][:-1], 60], "y": [*DATA["k"][:-1], 1], "id": DATA["id"]}
    # A quantile's standard errors in groups widen with such a row, so that it moves the fit by few of them.
    for formula in ["y ~ x"] if "quantile" in law else ["y ~ x", "y ~ x + (1 | id)"]:
        rows, result = checked(f"noise {law}; fit {formula}", data)
        assert rows["influence"]["rows"] == [60]
        assert "row 60" in message(result, "influence")


def test_a_robust_law_is_not_steered_by_anscombes_outlier():
    assert checked("noise normal; fit y3 ~ x3", ANSCOMBE)[0]["influence"]["rows"] == [3]
    assert checked("noise laplace; fit y3 ~ x3", ANSCOMBE)[0]["influence"]["passed"]


def test_a_subject_that_steers_the_fit_is_named():
    age = np.repeat([*range(11), 40], 5)
    data = {"id": DATA["id"], "age": age, "y": np.array(DATA["z"]) + np.where(age < 40, age, 0)}
    rows, result = checked("noise normal; fit y ~ age + (1 | id)", data)
    assert rows["influence"]["rows"] == [56, 57, 58, 59, 60]
    assert "id `s12`" in message(result, "influence")


def test_tied_medians_and_a_narrow_law_make_no_row_influential():
    assert checked("fit y ~ g", {"y": [0, 0, 0, 9, 9, 9] * 2, "g": [*"aaaaaabbbbbb"]})[0]["influence"]["passed"]
    assert checked("noise laplace p=100; fit y ~ x + z")[0]["influence"]["passed"]


@pytest.mark.parametrize("law", ["normal", "laplace", "huber", "quantile tau=0.5", "poisson"])
def test_collinearity_is_between_columns_and_not_their_products(law):
    script = f"noise {law}; let twin = x + z / 20, far = x + 100; fit k ~ "
    assert "`x` and `twin`" in message(checked(script + "g + x + twin")[1], "collinearity")
    assert "`x` and `twin`" in message(checked(script + "x + twin + (1 | id)")[1], "collinearity")
    rows = checked(script + "g * far + I(far^2)")[0]
    assert rows["collinearity"]["passed"] and rows["collinearity"]["statistic"] > 100


def test_a_term_that_others_hold_wholly_fails():
    assert "confounded" in message(checked("let twice = 2 * x; fit y ~ x + twice")[1], "collinearity")


@pytest.mark.parametrize("formula", ["y ~ 0", "y ~ 1", "y ~ 0 + g + x", "y ~ g:x", "y ~ id + g", "y ~ offset(x) + z"])
def test_each_row_is_given_or_said_to_be_left_out(formula):
    rows, result = checked(f"fit {formula}")
    assert {"influence", "curvature", "collinearity"} <= {*rows, *result.info["left_out"]}


def test_a_grouped_model_is_searched_for_slopes():
    x = np.tile(np.arange(5.0), 12)
    data = {"id": DATA["id"], "x": x, "y": np.repeat(np.linspace(-2, 2, 12), 5) * x + np.array(DATA["x"])}
    assert "`(x | id)`" in message(checked("noise normal; fit y ~ x + (1 | id)", data)[1], "slopes")
    assert "slopes" not in codes(checked("noise normal; fit y ~ x + (x | id)", data)[1])
