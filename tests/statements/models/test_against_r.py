"""fit, summary, anova, drop1 and compare against the answers in oracles/models.json."""

import math
from pathlib import Path

import numpy as np
import pytest
import scipy
from support import close, codes, column, error_of, last, oracle

R = oracle("models")
DATA = R["data"]


def name_of(case):
    return (case.get("formula") or case["large"]) + " weighted" * case["weighted"]


def weights(case):
    return " weights=w" * case["weighted"]


@pytest.mark.parametrize("case", R["normal"], ids=name_of)
def test_summary_equals_lm(case):
    result = last(f"noise normal; fit {case['formula']}{weights(case)}; summary", DATA)
    assert column(result, "term") == case["names"]
    assert column(result, "estimate") == close(case["estimate"], rel=1e-8)
    assert ("aliased" in codes(result)) == (None in case["estimate"])
    for key in ("se", "p_value"):
        assert [value for value in column(result, key) if value is not None] == pytest.approx(case[key], rel=1e-8)
    for key in ("loglik", "aic", "deviance"):
        assert result.info[key] == pytest.approx(case[key], rel=1e-8)


@pytest.mark.parametrize("case", R["normal"], ids=name_of)
@pytest.mark.parametrize(
    ("table", "statement"),
    [("anova", "anova"), ("drop1", "drop1"), ("type2", "anova type=2"), ("type3", "anova type=3")],
)
def test_tables_equal_r(case, table, statement):
    for coding in ("treatment", "helmert"):
        script = f"noise normal; fit {case['formula']}{weights(case)} contrasts={coding}; {statement}"
        if table not in case:
            assert "aliased" in error_of(script, DATA).message
            continue
        rows = [row for row in last(script, DATA).rows if row["df"]]
        for key, want in case[table].items():
            assert [row[key] for row in rows] == close(want, rel=1e-8)


@pytest.mark.parametrize("case", R["laplace"], ids=name_of)
def test_losses_and_rank_tests_equal_quantreg(case, driver):
    script = f"noise laplace p=0.5; fit {case['large']}{weights(case)}; compare {case['small']}"
    result = last(script, DATA)
    assert column(result, "deviance") == pytest.approx(case["loss"], rel=1e-10)
    row = last(f"{script} test=rank", DATA).rows[-1]
    assert (row["statistic"], row["p_value"]) == pytest.approx((case["rank"], case["rank_p"]), rel=1e-7)


@pytest.mark.parametrize("test", ["wald", "score"])
def test_under_normal_noise_wald_and_score_are_the_f_test(test):
    script = "noise normal; fit y ~ a * x weights=w; compare y ~ a + offset(x)"
    want = last(script, DATA).rows[-1]
    assert last(f"{script} test={test}", DATA).rows[-1] == close(want, rel=1e-10)


@pytest.mark.parametrize("name", sorted(R["nist"]))
def test_f_has_as_many_correct_digits_as_r_on_nist_sets(name):
    lines = (Path(scipy.__file__).parent / "stats/tests/data/nist_anova" / name).read_text().splitlines()
    certified = float(next(line for line in lines[40:48] if line.startswith("Between")).split()[-1])
    group, y = np.loadtxt(lines[60:], unpack=True)
    ours = last("noise normal; fit y ~ factor(g); anova", {"g": group, "y": y}).rows[0]["statistic"]

    def digits(value):
        return math.floor(-math.log10(max(abs(value / certified - 1), 1e-12)))

    assert digits(ours) >= digits(R["nist"][name])
