"""`check`, and the notes that its quick forms add to comparisons."""

import numpy as np
import pytest
from support import codes, error_of, last, oracle

R = oracle("power")
H19 = "data h19; noise p=75.53 q=0.4999; fit CpG13 ~ parity"
QUICK = {"scale", "shape", "spread"}


def rows(result):
    return {row["check"]: row for row in result.rows}


def failed(result):
    return {row["check"] for row in result.rows if row["passed"] is False}


def message(result, code):
    return next(note["message"] for note in result.notes if note["code"] == code)


def groups(y):
    return {"y": y, "g": ["a", "b"] * (len(y) // 2)}


@pytest.fixture
def rng():
    return np.random.default_rng(11)


def test_h19_fails_on_scale_and_is_told_so_once():
    result = last(f"{H19}; check")
    assert " ".join(rows(result)) == "scale shape spread bound outliers influence leverage normality aic"
    assert failed(result) == {"scale", "aic"}
    assert codes(result) == {"scale"}
    assert result.info["passed"] is False
    assert codes(last(f"{H19}; compare ~ 1")) & QUICK == {"scale"}


def test_sim1_has_only_its_one_wild_row():
    script = "data sim1; noise p=53.41 q=0.0314; m <- fit y ~ treatment"
    assert not codes(last(f"{script}; compare ~ 1"))
    result = last(f"{script}; fit y ~ 1; check m")
    assert failed(result) == {"outliers"}
    assert rows(result)["outliers"]["rows"] == [33]
    assert "row 33 (line 34 of sim1)" in message(result, "outliers")


def test_rows_keep_their_numbers_under_where():
    result = last('data sim1; where treatment == "H"; fit y ~ 1; check')
    assert rows(result)["outliers"]["rows"] == [33]


def test_the_normal_law_agrees_with_r():
    found = rows(last("data engel; noise normal; fit foodexp ~ income; check"))
    assert [found["normality"]["statistic"], found["normality"]["p_value"]] == pytest.approx(R["shapiro"], rel=1e-4)
    assert found["leverage"]["statistic"] == pytest.approx(R["hat"])
    few = last("noise normal; fit y ~ 1; check draws=99", {"y": [1.03, 2.2, 2.9, 2.05, 1.4, 2.5, 3.1, 9]})
    assert rows(few)["outliers"]["p_value"] == pytest.approx(R["outlier_p"], rel=1e-6)
    assert set(R["outliers"]) <= set(found["outliers"]["rows"])
    assert found["spread"]["passed"] is False


def test_the_lead_in_aic_is_the_difference_between_the_fits():
    aics = [last(f"data stackloss; noise {law}; fit stack.loss ~ .").info["aic"] for law in ("normal", "laplace")]
    row = rows(last("data stackloss; noise laplace; fit stack.loss ~ .; check"))["aic"]
    assert row["statistic"] == pytest.approx(aics[0] - aics[1])
    assert row["statistic"] > 4
    assert "within chance" in row["finding"]


@pytest.mark.parametrize("statement", ["compare ~ 1", "anova", "drop1", "check"])
def test_shape_and_spread_are_noted_where_the_law_is_trusted_and_never_by_default(statement, rng):
    flat, uneven = groups(rng.uniform(size=200)), groups(rng.laplace(size=100) * np.tile([1, 5], 50))
    trusted = f"noise laplace trust=true; fit y ~ g; {statement}"
    assert codes(last(trusted, flat)) & QUICK == {"shape"}
    assert "`noise auto`" in message(last(trusted, flat), "shape")
    assert "wider where g = b than where g = a" in message(last(trusted, uneven), "spread")
    assert not any(codes(last(f"fit y ~ g; {statement}", data)) & QUICK for data in (flat, uneven))


def test_a_test_that_needs_no_law_gets_no_shape_note(rng):
    assert "shape" not in codes(last("fit y ~ g; compare ~ 1 test=rank", groups(rng.uniform(size=200))))


def test_pairs_raise_nothing(rng):
    data = groups(rng.laplace(size=200)) | {"id": np.arange(200) // 2}
    assert not codes(last("fit y ~ factor(id) + g; compare ~ factor(id) test=wald", data)) & QUICK


def test_a_row_on_the_bound_is_named():
    result = last("noise p=2; fit y ~ 1; check draws=99", {"y": [0, 0.1, 0.05, 0.2, 0.1, 1.6]})
    assert rows(result)["bound"]["rows"] == [6]
    assert "row 6" in message(result, "boundary")


@pytest.mark.parametrize("law", ["huber", "quantile tau=0.8"])
def test_laws_without_a_density(law):
    result = last(f"data engel; noise {law}; fit foodexp ~ income; check")
    assert failed(result) - {"influence", "curvature"} == {"spread", "outliers", "leverage"}
    assert list(rows(result)) == ["spread", "outliers", "influence", "curvature", "leverage"]
    assert "no density" in result.info["left_out"]["shape"]


def test_counts():
    found = rows(last("data stackloss; noise poisson; fit stack.loss ~ .; check"))
    assert found["overdispersion"]["statistic"] == pytest.approx(R["pearson"], rel=1e-6)
    assert found["leverage"]["statistic"] == pytest.approx(R["poisson_hat"], rel=1e-6)
    assert failed(last("data penguins; noise poisson; fit body_mass_g ~ species; check draws=99")) == {"overdispersion"}
    separated = last('data penguins; noise binomial; fit island == "Dream" ~ species; check draws=99')
    assert failed(separated) == {"separation"}
    assert "overdispersion" in separated.info["left_out"]
    wild = last("noise poisson; fit y ~ 1; check", {"y": [4, 6, 5, 3, 7, 5, 4, 30, 6, 5, 2, 8]})
    assert rows(wild)["outliers"]["rows"] == [8]


def test_a_large_model_is_not_refitted_unasked(rng):
    result = last("noise laplace; fit y ~ g; check", groups(rng.normal(size=60_000)))
    assert result.info["draws"] == 0
    assert failed(result) == {"shape"}
    assert "normality" in result.info["left_out"]


@pytest.mark.parametrize("law", ["laplace p=1", "normal sd=1", "p=5 q=0.1"])
@pytest.mark.parametrize("y", [[0.5] * 24, [0.5] * 23 + [0.7], [0, 0.25] * 12, [0, 0, 0.25, 0.25] * 6])
def test_degenerate_data_give_a_table(law, y):
    assert rows(last(f"noise {law}; fit y ~ g; compare ~ 1; check draws=99", groups(y)))["scale"]["passed"] in (0, 1)


def test_too_few_rows():
    assert "nothing to check" in error_of("fit y ~ 1; check", {"y": [1, 2, 4]}).message
