"""Where a group has no events, every statement gives the deviance's P value and interval."""

import math

import numpy as np
import pytest
from support import column, last

import lapdsl

GROUPS = ["a"] * 15 + ["b"] * 15
EVENTS = {
    "auto": [0] * 15 + [1] * 10 + [0] * 5,
    "poisson": [0] * 15 + [9, 2, 14, 5, 0, 22, 7, 3, 11, 6, 1, 17, 8, 4, 10],  # overdispersed
}


@pytest.mark.parametrize("law", EVENTS)
def test_every_statement_agrees(law):
    script = f"""noise {law}; fit y ~ g; compare ~ 1; summary; confint exp=true; means g versus="a"
    estimate exp(coef("gb")), coef("gb"), -coef("gb") null=[1, 0, 0]"""
    *_, compared, summary, confint, means, estimate = lapdsl.run(script, {"y": EVENTS[law], "g": GROUPS})
    p, lower = compared.rows[1]["p_value"], confint.rows[1]["lower"]
    assert p < 0.001 and 1 < lower < 100
    for row in (summary.rows[1], *means.rows, *estimate.rows):
        assert row["p_value"] == pytest.approx(p, rel=1e-5) and row["se"] is None
    assert (means.rows[0]["lower"], means.rows[0]["upper"]) == (pytest.approx(lower), None)
    assert column(estimate, "lower") == [pytest.approx(lower), pytest.approx(math.log(lower)), None]
    assert column(estimate, "upper") == [None, None, pytest.approx(-math.log(lower))]


@pytest.mark.parametrize("statement", ["means g t=2", 'predict g="a" t=2'])
def test_a_rate_of_zero_has_the_likelihoods_upper_limit(statement):
    """With no events in 15 units of time, the deviance at a rate r is 30 r. Bartlett's factor is at most 2."""
    data = {"y": [0] * 15 + [8, 9, 10] * 5, "g": GROUPS, "t": np.ones(30)}
    row = last(f"noise poisson; fit y ~ g + offset(log(t)); {statement}", data).rows[0]
    assert row["lower"] == 0 and 0.999 < row["upper"] / (2 * 3.8415 / 30) < 2


def test_a_family_is_adjusted_and_its_intervals_follow():
    data = {"y": [0] * 20 + [1] * 7 + [0] * 3 + [1, 1] + [0] * 8, "g": np.repeat(list("abcd"), 10).tolist()}
    script = 'fit y ~ g; means g versus="a" adjust=none; means g versus="a"; means g pairs=true'
    *_, alone, dunnett, tukey = lapdsl.run(script, data)
    assert (alone.rows[0]["p_value"], alone.rows[0]["lower"], alone.rows[0]["upper"]) == (pytest.approx(1), 0, None)
    assert dunnett.rows[1]["p_value"] == pytest.approx(1 - (1 - alone.rows[1]["p_value"]) ** 3, rel=1e-2)
    assert 1 < dunnett.rows[1]["lower"] < alone.rows[1]["lower"]
    for row in tukey.rows:
        assert (row["p_value"] < 0.05) == (not row["lower"] < 1 < (row["upper"] or math.inf))


def test_a_function_of_an_infinite_estimate_and_more_has_no_interval():
    data = {"y": EVENTS["auto"], "g": GROUPS}
    row = last('fit y ~ g; estimate coef("gb") * coef("(Intercept)")', data).rows[0]
    assert row["lower"] is row["upper"] is row["p_value"] is None
