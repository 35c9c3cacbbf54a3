"""`alternative=`: one-sided P values, in the direction of the tested coefficient."""

from itertools import combinations

import numpy as np
import pytest
from pytest import approx
from scipy import stats
from support import error_of, last

_rng = np.random.default_rng(5)
LOW, HIGH = _rng.normal(size=5), 1 + _rng.exponential(size=7) ** 2
DATA = {"y": np.r_[LOW, HIGH], "g": ["a"] * 5 + ["b"] * 7, "x": _rng.normal(size=12), "h": list("uvw") * 4}
DATA["k"] = np.round(4 * np.abs(DATA["y"]))


def p_of(script):
    return last(script, DATA).rows[-1]["p_value"]


@pytest.mark.parametrize("side", ["less", "greater"])
@pytest.mark.parametrize("statement", ["compare ~ 1", "anova type=3", "drop1 test=wald", "summary"])
def test_the_t_tests_are_scipys(statement, side):
    for spread, equal in (("", True), ("spread=g", False)):
        want = stats.ttest_ind(HIGH, LOW, equal_var=equal, alternative=side).pvalue
        assert p_of(f"noise normal; fit y ~ g {spread}; {statement} alternative={side}") == approx(want)


@pytest.mark.parametrize(
    ("law", "response", "test"),
    [("laplace", "y", test) for test in ("lr", "wald", "score", "rank", "robust")]
    + [("huber", "y", "lr"), ("quantile", "y", "score"), ("poisson", "k", "lr"), ("poisson", "k", "score")],
)
def test_the_side_follows_the_coefficient_whatever_the_order_of_terms(law, response, test):
    for terms in ("g + x", "x + g"):
        start = f"noise {law}; fit {response} ~ {terms}; compare ~ x test={test}"
        both = p_of(start)
        assert p_of(f"{start} alternative=greater") == approx(both / 2)
        assert p_of(f'factor g ref="b"; {start} alternative=greater') == approx(1 - both / 2)
        assert p_of(f"{start} alternative=doubled") == approx(both)


def test_a_permutation_test_counts_each_tail():
    sums = np.array([DATA["y"][list(rows)].sum() for rows in combinations(range(12), 7)])
    upper = np.mean(sums >= HIGH.sum() - 1e-9)
    for side, want in (("greater", upper), ("less", 1 - upper + 1 / len(sums)), ("doubled", 2 * upper)):
        found = p_of(f"noise normal; fit y ~ g; compare ~ 1 test=permutation alternative={side} draws=19999")
        assert found == approx(want, abs=4 * np.sqrt(upper / 10_000))


def test_draws_from_the_normal_law_give_the_t_tests_tail():
    want = stats.ttest_ind(HIGH, LOW, alternative="greater").pvalue
    found = last("noise normal; fit y ~ g; compare ~ 1 test=exact alternative=greater", DATA)
    assert found.rows[1]["p_value"] == approx(want, abs=4 * found.rows[1]["mc_error"])
    assert found.info["alternative"] == "greater"


def test_power_on_one_side():
    want = stats.nct.sf(stats.t.isf(0.05, 18), 18, np.sqrt(5))
    rows = last("noise normal sd=1; power n=10 means=[0, 1] alternative=greater draws=4000").rows
    assert rows[-1]["power"] == approx(want, abs=0.025)
    assert last("noise normal sd=1; power n=10 means=[1, 0] alternative=greater").rows[-1]["power"] < 0.01


def test_several_df_have_no_side():
    assert "1 degree of freedom" in error_of("fit y ~ h; anova alternative=less", DATA).message


def test_a_side_is_refused_where_no_one_coefficient_is_tested():
    script = "data sim1; noise normal; fit y ~ 0 + treatment; compare ~ 1 alternative="
    assert "combination of several" in error_of(script + "greater").message
    assert last(script + "doubled").rows[-1]["p_value"] == approx(0.3798, abs=1e-4)
