"""`compare laws`."""

import pytest
from pytest import approx
from support import codes, column, error_of, last

SIM1 = "data sim1; noise p=53.41 q=0.0314; fit y ~ treatment; "
PENGUINS = "data penguins; m0 <- fit body_mass_g ~ 1; fit body_mass_g ~ species + sex; "


def test_the_papers_first_table():
    result = last(SIM1 + "compare laws")
    names = ["hermite", "laplace", "auto", "hermite", "linear", "gauss", "normal", "huber", "t", "beta", "quantile"]
    assert (result.kind, column(result, "law"), result.info["term"]) == ("laws", names, "treatmentL")
    assert result.rows[0]["p_value"] == approx(1.4918e-5, rel=1e-4)
    assert result.rows[6]["p_value"] == approx(0.37979, rel=1e-4)
    assert result.rows[8]["delta_aic"] == 0 and result.rows[7]["aic"] is None
    assert result.rows[3]["aic"] == approx(2 * 4 - 2 * result.rows[3]["loglik"])  # q is counted
    assert "The laws disagree" in repr(result)


@pytest.mark.parametrize("weights", ["", "weights=Water.Temp"])
def test_each_row_is_what_its_law_gives_alone(weights):
    fit = f"fit stack.loss ~ Air.Flow + Acid.Conc. + offset(Water.Temp) {weights}"
    rows = [row for row in last(f"data stackloss; {fit}; compare laws").rows if row["status"] == "ok"]
    assert [row["law"] for row in rows] == ["auto", "laplace", "normal", "huber", "t", "quantile"]
    for row in rows:
        alone, test = (last(f"data stackloss; noise {row['law']}; {fit}; {end}") for end in ("summary", "anova"))
        expected = alone.rows[2]["estimate"], alone.rows[2]["se"], test.rows[1]["p_value"], alone.info["aic"]
        assert (row["estimate"], row["se"], row["p_value"], row["aic"]) == approx(expected)


def test_a_law_that_cannot_be_fitted_or_tested_says_why():
    result = last(PENGUINS + "compare laws test=exact draws=19")
    rows = {row["law"]: row for row in result.rows}
    assert "beyond the bound" in rows["hermite"]["status"] and rows["hermite"]["estimate"] is None
    assert "no `exact` test" in rows["huber"]["status"] and rows["huber"]["estimate"] > 0
    assert rows["normal"]["p_value"] == 0.05 and "unfitted" in codes(result)


@pytest.mark.parametrize("other", ["~ 1", "m0", ". ~ . - species - sex"])
def test_the_other_model_can_be_chosen(other):
    result = last(PENGUINS + f"compare laws, {other}")
    assert (result.rows[0]["df"], result.info["n"], result.info["term"]) == (3, 333, "speciesGentoo")


@pytest.mark.parametrize("script", [SIM1 + "compare laws test=none", "data sim1; fit y ~ 1; compare laws"])
def test_without_a_test_the_aic_is_still_listed(script):
    result = last(script)
    assert set(column(result, "p_value")) == {None} and result.rows[0]["aic"] < 0


def test_a_model_named_laws_wins():
    assert last("data sim1; laws <- fit y ~ 1; fit y ~ treatment; compare laws").kind == "compare"


@pytest.mark.parametrize(
    ("end", "words"),
    [
        ("compare laws, ~ island", "not nested"),
        ("compare laws, year ~ 1", "different responses"),
        ("compare laws, ~ 1, ~ sex", "one other"),
        ("compare laws draws=9", "does nothing"),
        ("noise binomial; fit sex ~ island; compare laws", "continuous response"),
    ],
)
def test_bad_input_is_explained(end, words):
    assert words in error_of(PENGUINS + end).message
