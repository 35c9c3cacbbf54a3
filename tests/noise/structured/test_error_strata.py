"""`Error()` in a balanced design gives aov's table, whatever the sign of the variances."""

import numpy as np
import pytest
from pytest import approx
from scipy import stats
from support import column, last, oracle

CASES = oracle("error_strata")


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["model"])
def test_the_table_is_aovs(case):
    result, expected = last(f"noise normal; fit {case['model']}; anova", case["data"]), case["rows"]
    ours = {row["term"]: row for row in result.rows}
    terms = np.atleast_1d(expected["term"]).tolist()
    assert sorted(ours) == sorted(terms)
    for key in ("df", "df_denominator", "change", "statistic", "p_value"):
        assert [ours[term][key] for term in terms] == approx(np.atleast_1d(expected[key]), rel=1e-8), key
    assert "error stratum" in str(result)


def test_many_of_those_designs_have_a_variance_of_zero():
    sds = [column(last(f"noise normal; fit {case['model']}; groups", case["data"]), "sd") for case in CASES]
    assert sum(0 in own for own in sds) >= 10


def test_pairs_that_are_negatively_correlated_get_the_paired_t_test_and_its_interval():
    before = np.array([1.0, 4, 2, 7, 5, 3])
    after = 9 - before + [0.3, -0.2, 0.1, 0.6, -0.4, 0]
    data = {"y": np.r_[before, after], "s": list("abcdef") * 2, "when": ["a"] * 6 + ["b"] * 6}
    paired, fit = stats.ttest_rel(after, before), "noise normal; fit y ~ when + Error(s)"
    assert last(f"{fit}; summary", data).rows[1]["p_value"] == approx(paired.pvalue)
    interval = last(f"{fit}; confint", data).rows[1]
    assert (interval["lower"], interval["upper"]) == approx(paired.confidence_interval())


@pytest.mark.parametrize(("where", "terms"), [("where x > 0; ", "a"), ("", "a + x")])
def test_an_unbalanced_design_is_the_mixed_model(where, terms):
    data = CASES[0]["data"] | {"x": np.arange(42.0) ** 2 % 43}
    strata, mixed = (last(f"noise normal; {where}fit y ~ {terms} + {s}; anova", data) for s in ("Error(s)", "(1 | s)"))
    assert strata.rows == mixed.rows and "by REML" in str(strata)
