import numpy as np
import pytest
from support import codes, column, error_of, last

import lapdsl

LAWS = ["laplace", "laplace p=3", "p=53.41 q=0.0314", "p=2 q=0.1", "q=0.2", "gauss p=3 q=2", "normal"]


def study(seed, n=24):
    rng = np.random.default_rng(seed)
    data = {"a": rng.permutation(np.arange(n) % 3).astype(str), "b": np.array(["u", "v"])[np.arange(n) % 2]}
    data |= {"x": rng.integers(0, 6, n) / 2, "z": rng.normal(size=n)}
    data["y"] = np.clip(rng.laplace(0.5, 0.08, n), 0, 1).round(2 + seed % 2 * 6)
    return data


def statistic(script, data):
    return last(script, data).rows[-1]["statistic"]


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("seed", range(4))
def test_d_gen_is_invariant(law, seed):
    data, script = study(seed), f"noise {law}; fit y ~ a + x + b{{}}; compare . ~ . - b"
    d_gen = statistic(script.format(""), data)
    assert d_gen >= 0
    same = pytest.approx(d_gen, rel=1e-7, abs=1e-8)
    order = np.random.default_rng(seed).permutation(24)
    assert statistic(script.format(""), {name: values[order] for name, values in data.items()}) == same
    assert statistic(script.format(" contrasts=helmert"), data) == same
    assert statistic(script.format(""), data | {"y": data["y"] + 7 - 3 * data["x"] + (data["a"] == "1")}) == same
    assert statistic(script.format(""), data | {"x": data["x"] + 1e9}) == same


@pytest.mark.parametrize("law", LAWS)
def test_estimates_ignore_row_order(law):
    for seed in range(6):
        data, order = study(seed), np.random.default_rng(seed).permutation(24)
        first, second = (
            column(last(f"noise {law}; fit y ~ a + b + x", rows), "estimate")
            for rows in (data, {name: values[order] for name, values in data.items()})
        )
        assert second == pytest.approx(first, abs=1e-7)


def test_a_chain_is_sorted_and_shares_one_scale():
    result = last("noise laplace trust=true; m0 <- fit y ~ 1; big = fit y ~ a * b; compare big, y ~ a, m0", study(1))
    assert column(result, "model") == ["y ~ 1", "y ~ a", "y ~ a * b"]
    assert column(result, "df") == [None, 2, 3]
    assert column(result, "statistic")[1:] == pytest.approx(-np.diff(column(result, "deviance")))
    assert result.rows[1]["p_value"] == pytest.approx(
        last("noise laplace trust=true; fit y ~ a * b; anova", study(1)).rows[0]["p_value"]
    )


def test_the_current_model_stays_and_may_be_the_smaller():
    *_, upwards, summary = lapdsl.run("fit y ~ x; let w = x^2; compare . ~ . + w; summary", study(1))
    assert column(upwards, "model") == ["y ~ x", "y ~ x + w"]
    assert summary.info["formula"] == "y ~ x"


@pytest.mark.parametrize(
    "script", ["fit y ~ x; compare y ~ factor(x)", "m <- fit y ~ x; factor x; f <- fit y ~ x; compare m, f"]
)
def test_a_covariate_is_nested_in_its_factor(script):
    assert last(script, study(1)).rows[1]["df"] == 4


def test_a_formula_takes_the_models_law_and_rows():
    want = last("noise p=20; where z > 0; fit y ~ b; compare y ~ 1", study(1))
    assert last("noise p=20; where z > 0; fit y ~ b; noise normal; where; compare y ~ 1", study(1)).rows == want.rows


def test_a_weight_divides_the_noise_scale():
    data = study(1) | {"w": np.full(24, 4.0)}
    weighted, plain = (
        last(script, data) for script in ("noise laplace p=5; fit y ~ z weights=w", "noise laplace p=20; fit y ~ z")
    )
    assert weighted.rows == [pytest.approx(row) for row in plain.rows]
    assert weighted.info["loglik"] == pytest.approx(plain.info["loglik"])


def test_rows_left_out_are_counted_with_their_reasons():
    data = study(1) | {"w": np.append([0, np.nan], np.ones(22))}
    data["y"][5] = np.nan
    fit = last("fit y ~ b weights=w", data)
    assert (fit.info["n"], fit.info["dropped"]) == (21, 3)
    assert all(
        text in fit.notes[0]["message"] for text in ("1 with `y` missing", "1 with no weight", "1 with a weight of 0")
    )


def test_models_that_are_not_nested_can_be_listed_by_aic():
    *_, first, _, second, listed = lapdsl.run(
        "m <- fit y ~ x; noise normal; k <- fit y ~ z; compare m, k test=none", study(1)
    )
    assert column(listed, "aic") == [first.info["aic"], second.info["aic"]]
    assert column(listed, "p_value") == [None, None]


def test_the_same_model_twice_has_nothing_to_test():
    result = last("fit y ~ a + b; compare y ~ b + a", study(1))
    assert (result.rows[1]["df"], result.rows[1]["p_value"]) == (0, None)


@pytest.mark.parametrize(
    ("script", "mentions"),
    [
        ("fit y ~ x; compare y ~ z", "not nested"),
        ("fit y ~ x; compare y ~ offset(z)", "not nested"),
        ("fit y ~ x; compare z ~ 1", "different responses"),
        ("m <- fit y ~ 1; noise p=3; k <- fit y ~ x; compare m, k", "different noise laws"),
        ("m <- fit y ~ 1; where z > 0; k <- fit y ~ x; compare m, k", "`where`"),
        ("m <- fit y ~ 1; let y = 2 * y; k <- fit y ~ x; compare m, k", "different data"),
        ("m <- fit y ~ 1; k <- fit y ~ x weights=1 + x; compare m, k", "different weights"),
        ("full <- fit y ~ x; compare ful", "did you mean `full`"),
        ("compare y ~ 1", "no model yet"),
        ("fit y ~ x; compare y ~ 1 tset=rank", "did you mean `test`"),
        ("fit y ~ x; compare y ~ 1 draws=99", "does nothing"),
        ("fti y ~ x", "did you mean `fit`"),
        ("y ~ x", "`fit y ~ x`"),
        ("let k = 1e306 * z; fit y ~ k", "too large"),
        ("fit y = x", "`fit y ~ x`"),
        ("fit y ~ x, data=d", "statement of its own"),
        ("w = log(x)", "`let w = log(x)`"),
        ("m = fti y ~ x", "did you mean `fit`"),
        ("m = gls(y ~ x)", "is not here"),
        ("power n=1:1e9", "a range takes whole numbers"),
        ("power n=1:inf", "a range takes whole numbers"),
        ("m0 <- fit y ~ x; m1", "`summary m1`"),
        ("fit y", "takes a formula"),
        ("fit ~ x", "needs a response"),
        ("fit a ~ x", "is text"),
        ("noise normal; fit b ~ x", "is text"),
        ("fit y ~ x weights=z", "row"),
        ("noise p=50; fit I(100 * y) ~ b", "bound B = 1"),
        ("noise p=50; fit I(y + 5 * (b == 'u')) ~ b; compare ~ 1", "rules that model out"),
        ("where z > 1; fit y ~ a * x * z", "fewer rows"),
        ("fit I(2 * x) ~ x", "fits the data perfectly"),
        ("noise normal; fit I(0.1 * z + 1e6) ~ z", "fits the data perfectly"),
        ("noise q=0; fit I(1.9 * (b == 'u')) ~ 1", "flatter"),
        ("fit y ~ 1; anova", "no terms"),
        ("m <- fit y ~ 1; k <- fit y ~ x; anova m, k", "compare m, k"),
    ],
)
def test_errors(script, mentions):
    error = error_of(script, study(1))
    assert mentions in error.message
    assert error.line == 1


@pytest.mark.parametrize(
    ("script", "code", "noted"),
    [
        ("noise laplace p=100; fit y ~ b; compare y ~ 1", "scale", True),
        ("noise laplace p=1; fit y ~ b; compare y ~ 1", "scale", True),
        ("noise normal sd=0.01; fit y ~ b; anova", "scale", True),
        ("noise laplace p=12.5; fit y ~ b; compare y ~ 1", "scale", False),
        ("noise p=12.5 B=0.28; fit y ~ z; compare y ~ 1", "boundary", True),
        ("noise p=12.5; fit y ~ z; compare y ~ 1", "boundary", False),
        ("where z > 0.6; fit y ~ z; compare y ~ 1", "small-sample", False),
        ("noise laplace; where z > 0.6; fit y ~ z; compare y ~ 1 test=lr", "small-sample", True),
        ("noise laplace; where z > 0.6; fit y ~ z; compare y ~ 1 test=exact draws=99", "small-sample", False),
        ("noise huber trust=true; where z > 0.6; fit y ~ z; compare y ~ 1", "small-sample", True),
        ("noise normal; where z > 0.6; fit y ~ z; compare y ~ 1", "small-sample", False),
        ("noise binomial; fit y > 0.5 ~ a + z; compare ~ a", "small-sample", False),
        ("noise binomial; fit y > 0.5 ~ a + z; compare ~ a test=lr", "small-sample", True),
        ("fit cbind(round(20 * y), round(20 - 20 * y)) ~ a + z; compare ~ a test=lr", "small-sample", False),
        ("noise poisson trust=true; fit round(y) ~ a + z; compare ~ a", "small-sample", True),
        ("noise poisson trust=true; where z > 0.6; fit round(50 * y) ~ z; compare ~ 1", "small-sample", False),
        ("noise p=53.41 q=0.0314; fit y ~ a + z", "local", False),
        ('noise custom g="1 + 0.9 * cos(60 * u)" p=3; fit y ~ a + z', "local", True),
    ],
)
def test_notes(script, code, noted):
    assert (code in codes(last(script, study(1)))) == noted


def test_a_refuted_law_finds_no_effect_of_the_row_numbers():
    script = "let odd = seq(1, 41) %% 2; noise p=75.53 q=0.4999; fit CpG13 ~ odd; {}"
    for table in ("compare ~ 1", "anova"):
        row = last(script.format(table), "h19").rows[-1]
        assert row["law_p_value"] < 0.001 < 0.1 < row["p_value"]


def test_the_factor_hint_is_given_once():
    first, second = lapdsl.run("fit y ~ k; fit y ~ k + z", study(1) | {"k": np.arange(24) % 3})
    assert "factor" in codes(first) and "factor" not in codes(second)


@pytest.mark.parametrize("law", ["laplace p=5", "p=5 q=0.1", "normal"])
@pytest.mark.parametrize("test", ["lr", "wald", "score", "rank", "exact", "permutation", "bootstrap"])
def test_a_model_without_coefficients_can_be_the_null(law, test):
    draws = " draws=19" * (test in ("exact", "permutation", "bootstrap"))
    assert last(f"noise {law}; fit y ~ 0 + x; compare y ~ 0 test={test}{draws}", study(1)).rows[1]["p_value"] < 0.9


@pytest.mark.parametrize(
    ("script", "stale"),
    [
        ("fit y ~ b; where z > 0; compare y ~ 1", True),
        ("fit y ~ b; let y = 2 * y; compare y ~ 1", True),
        ("noise p=20; fit y ~ b; simulate; compare y ~ 1", True),
        ("fit y ~ b; let w = z^2; compare . ~ . + w", False),
        ("k <- fit y ~ 1; m <- fit y ~ b; where z > 0; compare k, m", True),
    ],
)
def test_a_formula_set_against_a_model_of_older_data_says_so(script, stale):
    result = last(script, study(1))
    assert ("stale" in codes(result)) == stale
    assert result.info["n"] == 24


def test_formulas_alone_use_data_that_were_loaded_since_the_last_fit():
    script = "data sim2; compare y ~ 1, y ~ treatment"
    assert last(f"data sim1; fit y ~ treatment; {script}").rows == last(script).rows


def test_a_row_whose_models_both_lack_a_strong_term():
    data = study(12, 60)
    data["z"] = data["z"] - np.where(
        data["b"] == "u", *(data["z"][(data["b"] == "u") == side].mean() for side in (1, 0))
    )
    data["y"] = data["y"] + 3 * data["z"]
    trusted = last("noise laplace trust=true; fit y ~ b + z; anova", data)
    assert trusted.rows[0]["p_value"] < 0.01 and "omitted" in codes(trusted)  # although b has no effect
    for law in ("auto", "laplace"):
        sequential, dropped = (last(f"noise {law}; fit y ~ b + z; {table}", data) for table in ("anova", "drop1"))
        assert sequential.rows[0]["p_value"] == pytest.approx(dropped.rows[0]["p_value"])
        assert sequential.rows[0]["p_value"] > 0.05 and "omitted" not in codes(sequential)
    for script in ("fit y ~ b + z; drop1", "fit y ~ z + b; anova", "noise normal; fit y ~ b + z; anova"):
        assert "omitted" not in codes(last(f"noise laplace trust=true; {script}", data))


@pytest.mark.parametrize("law", ["huber", "quantile tau=0.7"])
def test_laws_without_a_density_allow_for_unequal_spread_unless_trusted(law):
    rng, group = np.random.default_rng(0), np.arange(120) % 2 == 0
    for width, uneven in ((1, False), (5, True)):
        data = {"g": group, "y": rng.normal(size=120) * np.where(group, width, 1)}
        allowed, trusted = (
            last(f"noise {law} {trust}; fit y ~ g; drop1 test=wald", data) for trust in ("", "trust=true")
        )
        assert ("allowing for unequal spread" in repr(allowed), "spread" in codes(trusted)) == (uneven, uneven)
        assert "spread" not in codes(allowed)


def test_the_weights_that_average_advises_suit_the_starting_law():
    data = {"id": [1, 1, 1, 1, 2, 3, 3, 4, 5, 6], "y": [1.0, 1.2, 0.9, 1.1, 2.0, 1.4, 1.7, 0.3, 1.9, 0.8]}
    assert "fit with `weights=n`;" in last("average y by=id; explain", data).info["text"]
    fit = last("average y by=id count=n; fit y ~ 1 weights=n", data)._view.subject.fit
    assert (fit.design.row_scale[0] ** 2).round(9).tolist() == [4, 1, 2, 1, 1, 1]


@pytest.mark.parametrize("noise", ["laplace p=1000", "normal sd=0.001"])
def test_two_spellings_of_one_model_have_no_test_though_the_scale_is_refuted(noise):
    rows = last(f"noise {noise}; fit y ~ treatment; compare y ~ 0 + treatment", "sim1").rows
    assert (rows[-1]["df"], rows[-1]["p_value"]) == (0, None)
