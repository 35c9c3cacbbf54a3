import numpy as np
import pytest
from support import codes, column, error_of, last, oracle

import lapdsl
from lapdsl.wording import number_label

R = oracle("marginal")
DATA = R["data"]


@pytest.mark.parametrize("case", R["means"], ids=lambda case: f"{case['model']}: {case['spec']} {case['adjust']}")
def test_means_equal_emmeans(case):
    pairs = f"pairs=true adjust={case['adjust']}" if case["adjust"] else ""
    result = last(
        f"noise {case['law']} trust=true; fit {case['model']}; means ~ {case['spec']} level={case['level']} {pairs}",
        DATA,
    )
    for key, labels in case["keys"].items():
        assert [number_label(x) if isinstance(x, float) else x for x in column(result, key)] == labels
    for key in case.keys() & {"estimate", "se", "lower", "upper", "p_value"}:
        # R's qtukey stops its search early, and glm's covariance is that of its last iteration but one.
        rough = (case["adjust"] == "tukey" and key in ("lower", "upper")) or case["law"] != "normal"
        tolerance = 1e-6 if rough else 1e-8
        found, expected = np.array([column(result, key), case[key]], dtype=float)
        np.testing.assert_allclose(found, expected, rtol=tolerance, atol=tolerance, err_msg=key)


def test_ways_to_name_factors():
    def rows(spec):
        return last(f"noise normal; m <- fit y ~ a * factor(dose) + x; fit y ~ 1; means {spec} model=m", DATA).rows

    assert len(rows("")) == 12
    for spec in ("a, dose", "a:dose", "a * factor(dose)", "~ a + dose", "a | dose", '"a", dose'):
        assert rows(spec) == rows("")
    assert rows("1")[0]["estimate"] == pytest.approx(np.mean([row["estimate"] for row in rows("")]))


def test_a_term_that_uses_no_column():
    fit = "noise normal; fit y ~ {}; means a"
    constant, plain = (last(fit.format(terms), DATA) for terms in ("0 + I(2) + a:x", "a:x"))
    assert column(constant, "estimate") == pytest.approx(column(plain, "estimate"))


@pytest.mark.parametrize("term", ["cut(x, 3)", "I(x > 4)", "factor(dose > 10)"])
def test_a_term_that_merges_values_is_sent_to_let(term):
    assert f"`let g = {term}`" in error_of(f"fit y ~ {term}; means {term}", DATA).message


def test_laplace_means_are_medians_with_the_models_caveats():
    data = {"y": [1, 2, 30, 4, 6, 8, 100], "estimate": list("aaabbbb")}
    result = last("noise laplace p=50 trust=true; fit y ~ estimate; means", data)
    assert column(result, "estimate_") == ["a", "b"]
    assert column(result, "estimate") == pytest.approx([2, 7])
    assert column(result, "se") == pytest.approx([1 / 50 / 3**0.5, 1 / 50 / 2])
    assert {"scale", "nonunique"} <= codes(result)


def test_forty_factors_need_no_grid_of_all_combinations():
    rng = np.random.default_rng(0)
    data = {"y": rng.normal(size=300), **{f"f{i}": rng.choice(list("abc"), 300).tolist() for i in range(40)}}
    coefficients = column(last("noise normal; fit y ~ . contrasts=sum", data), "estimate")
    result = last("noise normal; fit y ~ .; means f0", data)
    assert result.rows[0]["estimate"] == pytest.approx(coefficients[0] + coefficients[1])
    assert "5,000 means" in error_of("noise normal; fit y ~ .; means", data).message


def test_tukey_keeps_the_size_of_a_tiny_p():
    data = {"y": [0, 1, 2, 100, 101, 102, 900, 901, 902], "g": list("aaabbbccc")}
    tukey, plain = (last(f"noise normal; fit y ~ g; means g pairs=true {x}", data) for x in ("", "adjust=none"))
    assert all(p < q <= 3 * p for p, q in zip(column(plain, "p_value"), column(tukey, "p_value"), strict=True))


def test_a_mean_that_cannot_be_estimated_is_named():
    result = last("noise normal; fit y ~ a * gap; means a", DATA)
    assert "cannot be estimated (NA) for `high`" in result.notes[0]["message"]
    assert "no mean here can be estimated" in error_of("noise normal; fit y ~ a * gap; means 1", DATA).message


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("means x", "is a covariate"),
        ("means aa", "did you mean `a`"),
        ("means m", "model=m"),
        ("means pairwise ~ a", "pairs=true"),
        ("means a adjust=holm", "pairs=true"),
        ("means 1 pairs=true", "only one mean"),
        ("means a - x", "factors' names"),
    ],
)
def test_mistakes(text, message):
    assert message in error_of(f"m <- fit y ~ a + x; {text}", DATA).message


@pytest.mark.parametrize(("link", "sign"), [("logit", "/"), ("probit", "-"), ("cloglog", "-")])
def test_pairs_are_odds_ratios_only_under_the_logit_link(link, sign):
    _, fit, pairs = lapdsl.run(
        f"noise binomial link={link}; fit bill_depth_mm > 17 ~ sex; means pairs=true", "penguins"
    )
    gap = -fit.rows[1]["estimate"]
    assert pairs.rows[0]["contrast"] == f"female {sign} male"
    assert pairs.rows[0]["estimate"] == pytest.approx(np.exp(gap) if link == "logit" else gap)


@pytest.mark.parametrize("mice", [["m1", "m2", "m1", "m2"], ["m1", "m2", "m3", "m4"]])
@pytest.mark.parametrize("formula", ["diet / mouse", "diet + diet:mouse"])
def test_a_nested_factor_has_a_mean_for_each_unit(mice, formula):
    data = {"diet": ["chow"] * 4 + ["fat"] * 4, "mouse": sorted(mice[:2] * 2) + sorted(mice[2:] * 2)}
    start = f"noise normal; fit y ~ {formula}; means mouse"
    data["y"] = [1.0, 1.2, 2.0, 2.2, 9.0, 9.2, 8.0, 8.2]
    found = [(row["mouse"], row["diet"], round(row["estimate"], 9)) for row in last(start, data).rows]
    assert found == list(zip(mice, ["chow", "chow", "fat", "fat"], [1.1, 2.1, 9.1, 8.1], strict=True))
    assert len(last(f"{start} pairs=true", data).rows) == 6
    assert len(last(f"{start} | diet pairs=true", data).rows) == 2
