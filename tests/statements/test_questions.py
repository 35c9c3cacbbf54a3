"""What R cannot answer: the robust laws, agreement between statements, printed tables, and refusals."""

import numpy as np
import pytest
from support import close, codes, column, error_of, last, oracle

import lapdsl
from lapdsl.report import csv, markdown

DATA = oracle("questions")["data"]
SETTINGS = [
    "noise laplace; fit y ~ {}",
    "noise huber; fit y ~ {}",
    "noise quantile tau=0.7; fit y ~ {}",
    "noise normal; fit y ~ {} spread=sex",
    "noise laplace; fit y ~ {} spread=sex",
    "noise normal; fit y ~ {} + (1 | id)",
    "noise huber; fit y ~ {} + (1 | id)",
    "noise quantile tau=0.5; fit y ~ {} + (1 | id)",
]


def numbers(row):
    return {key: row[key] for key in ("estimate", "se", "statistic", "p_value", "df")}


@pytest.mark.parametrize("setting", SETTINGS)
def test_one_question_has_one_answer_however_it_is_asked(setting):
    summary, versus, planned, estimate, slope, at, predicted = lapdsl.run(
        setting.format("g * x") + '; summary; means g x=0 versus="a" adjust=none; means g x=0 contrast="b - a"\n'
        'estimate coef("gb"); means g slope=x; means g x=4; predict g=[a, b, c, ctrl] x=4',
        DATA,
    )[-7:]
    by_term = {row["term"]: numbers(row) for row in summary.rows}
    for result in (versus, planned, estimate):
        assert numbers(result.rows[0]) == close(by_term["gb"])
    assert numbers(slope.rows[0]) == close(by_term["x"])
    assert column(versus, "contrast") == ["b - a", "c - a", "ctrl - a"]
    assert column(at, "lower") == pytest.approx(column(predicted, "lower"))


@pytest.mark.parametrize("setting", SETTINGS)
def test_add1_is_compare_for_each_term(setting):
    added, *compared = lapdsl.run(setting.format("x") + "; add1 ~ . + g + z; compare ~ . + g; compare ~ . + z", DATA)[
        -3:
    ]
    for key in ("df", "statistic", "p_value", "df_denominator"):
        assert column(added, key) == close([result.rows[-1][key] for result in compared])


@pytest.mark.parametrize("law", ["laplace", "normal"])
@pytest.mark.parametrize("se", ["sandwich", "boot draws=99 seed=1"])
def test_se_is_the_same_in_every_statement(law, se):
    asks = ["summary", "means sex versus=f", "compare ~ x test=wald", "drop1 test=wald", "predict sex=f x=0"]
    summary, means, compared, dropped, predicted = lapdsl.run(
        f"noise {law}; fit y ~ x + sex; " + "; ".join(f"{ask} se={se}" for ask in asks), DATA
    )[-5:]
    for result in (means, compared, dropped):
        assert result.rows[-1]["p_value"] == pytest.approx(summary.rows[-1]["p_value"])
        assert result.info["se"] == se.split()[0]
    assert predicted.rows[0]["se"] == pytest.approx(summary.rows[0]["se"])


def test_standard_errors_that_run_small_are_doubted():
    assert "small-sample" in codes(last("noise normal; fit y ~ g * x; drop1 test=wald se=sandwich", DATA))
    assert "small-sample" not in codes(last("noise normal; fit y ~ g; drop1 test=wald se=sandwich", DATA))


def test_a_column_called_seed_is_still_a_column():
    data = {"y": [1.0, 2.1, 4.0, 5.2, 1.4, 4.4], "seed": list("aabbab"), "draws": [1, 2, 4, 3, 7, 5]}
    result = last("noise normal; fit y ~ seed + draws; predict seed=b draws=2.5", data)
    assert (result.rows[0]["seed"], result.rows[0]["draws"], result.info["se"]) == ("b", 2.5, "model")


@pytest.mark.parametrize("how", ["", "method=delta", "method=percentile", "method=bca", "method=student"])
def test_p_is_one_less_the_level_at_either_end(how):
    ask = f'noise binomial; fit alive ~ x; estimate exp(coef("x")) level=0.9 {how}'
    ask += " draws=299 seed=3" if how not in ("", "method=delta") else ""
    row = last(ask, DATA).rows[0]
    for end in (row["lower"], row["upper"]):
        assert last(f"{ask} null={end!r}", DATA).rows[0]["p_value"] == pytest.approx(0.1, rel=1e-6)


def test_an_odds_ratio_is_not_tested_against_zero():
    ask = 'noise binomial; fit alive ~ x; estimate exp(coef("x"))'
    assert last(ask, DATA).rows[0]["p_value"] is None and "P value" not in repr(last(ask, DATA))
    assert "null" in codes(last(f"{ask} null=0", DATA))


def test_the_bootstrap_reports_its_bias():
    """The square of a mean is biased by the mean's variance, and the normal interval is centred to allow for it."""
    y = np.random.default_rng(0).normal(size=20)
    ask = 'noise normal; fit y ~ 1; estimate coef("(Intercept)")^2 method=normal draws=20000'
    row = last(ask, {"y": y - y.mean() + 0.1}).rows[0]
    assert row["bias"] == pytest.approx(y.var() / 20, rel=0.05)
    assert (row["lower"] + row["upper"]) / 2 == pytest.approx(row["estimate"] - row["bias"])


def test_exp_is_doubted_off_the_natural_log_scale():
    for response, doubted in [("log(y)", False), ("logit(share)", False), ("log2(y)", True), ("y", True)]:
        assert ("ratio" in codes(last(f"fit {response} ~ g; confint exp=true", DATA))) == doubted


def test_a_median_goes_back_through_any_transformation():
    data = {"g": list("aaabbb"), "percent": [10, 20, 70, 5, 40, 45]}
    for response in ("logit(percent / 100)", "log(percent, 3)", "log1p(percent)", "I(2 * sqrt(percent - 1))"):
        result = last(f"noise laplace; fit {response} ~ g; means g scale=response", data)
        assert column(result, "estimate") == pytest.approx([20, 40])


@pytest.mark.parametrize(
    "later",
    [
        "summary", "anova", "drop1 test=robust", "compare ~ 1", "compare ~ . + z", "compare full, chosen", "confint",
        "confint method=percentile draws=99", 'estimate coef("u")', "means g pairs=true", "add1 ~ . + z",
        "fit . ~ . + z; summary", "fit y ~ u + g; summary", "fit y ~ 1; summary chosen", "compare laws",
    ],
)  # fmt: skip
def test_the_warning_stays_with_the_chosen_model(later):
    assert "selected" in codes(last(f"noise normal; full <- fit y ~ g + z + u; chosen <- step; {later}", DATA))


@pytest.mark.parametrize("later", ["summary full", "fit y ~ g; summary", "compare y ~ 1, y ~ u"])
def test_other_models_have_no_warning(later):
    assert "selected" not in codes(last(f"noise normal; full <- fit y ~ g + z + u; step; {later}", DATA))


@pytest.mark.parametrize("setting", ["noise laplace; fit y ~ {}", "noise laplace; fit y ~ {} spread=sex"])
def test_no_neighbour_of_the_chosen_model_is_better(setting):
    terms = {"g", "x", "z", "u", "t"}
    result = last(setting.format("u + t") + "; step ~ . + g + x + z", DATA)
    chosen = set(result.info["formula"].removeprefix("y ~ ").split(" + "))

    def aic(own):
        return last(setting.format(" + ".join(sorted(own)) or "1"), DATA).info["aic"]

    assert result.info["aic"] == pytest.approx(aic(chosen))
    assert all(aic(chosen ^ {term}) > result.info["aic"] for term in terms)


@pytest.mark.parametrize("model", ["noise huber; fit y", "noise poisson dispersion=estimate; fit count"])
def test_without_a_likelihood_a_step_gains_the_charge_less_d_gen(model):
    dropped, searched = lapdsl.run(f"{model} ~ g + x + z + t + dose; drop1; step", DATA)[-2:]
    start, first = searched.rows[:2]
    (row,) = (row for row in dropped.rows if row["term"] == first["term"])
    assert first["aic"] - start["aic"] == pytest.approx(row["statistic"] - 2 * row["df"])


def test_a_search_compares_models_on_the_same_rows():
    data = DATA | {"wt": [None] * 30 + DATA["wt"][30:]}
    searched, summary = lapdsl.run("noise normal; fit y ~ g; step ~ . + wt + z k=4; summary", data)[-2:]
    assert (searched.info["n"], summary.info["n"]) == (66, 96) and "dropped" in codes(searched)
    assert last("fit y ~ g; add1 ~ . + wt + z", data).info["n"] == 66


def test_normal_anova_prints_the_textbooks_table():
    result = last("noise normal; fit y ~ g; anova", {"y": [1, 2, 3, 5, 6, 10], "g": list("aaabbb")})
    lines = [line.split() for line in repr(result).splitlines()]
    assert ["g", "1", "37.5", "37.5", "9.375", "0.0376", "*"] in lines and ["Residuals", "4", "16.0", "4.0"] in lines
    assert column(result, "term") == ["g"] and "mean_square" not in result.rows[0]
    assert "Residuals" in markdown.render(result)


@pytest.mark.parametrize("ask", ["fit . ~ .", "summary", "confint"])
def test_subjects_do_not_bury_the_effect(ask):
    result = last(f"noise normal; fit y ~ id + z; {ask}", DATA)
    assert "ids07" not in repr(result) and "15 coefficients of `id`" in repr(result) and "\nz " in repr(result)
    assert len(result.rows) == 17 and "ids07" in csv.render(result) and "ids07" in markdown.render(result)
    assert "ids07" in repr(last(f"noise normal; fit y ~ id; {ask}", DATA))


def test_a_spline_beyond_its_knots():
    assert "extrapolation" in codes(last("fit y ~ bs(x, df=4); predict x=20", DATA))
    assert "extrapolation" not in codes(last("fit y ~ bs(x, df=4); predict", DATA))
    assert column(last("fit y ~ ns(x, df=4); predict x=[2, NA]", DATA), "estimate")[1] is None


@pytest.mark.parametrize(
    "ask",
    ['means g versus="ctrl"', "means g slope=x", "means g contrast=[1, -1, 0, 0]", "add1 ~ . + z + u", "step",
     "confint exp=true method=basic draws=99", 'estimate coef("x") null=1'],
)  # fmt: skip
def test_each_question_is_explained(ask):
    assert len(repr(last(f"fit log(y) ~ g * x; {ask}; explain", DATA))) > 300


@pytest.mark.parametrize(
    ("script", "mentions"),
    [
        ('means g versus="ctl"', "did you mean `ctrl`"),
        ('means g versus="a" pairs=true', "give one"),
        ('means g versus="a" adjust=tukey', "`adjust=dunnett`"),
        ("means g contrast=[1, -1]", "has 4 levels"),
        ("means g slope=g", "its covariates are `x`"),
        ("means g slope=x scale=response", "cannot be transformed back"),
        ("means g z=1", "does not use `z`"),
        ("means g x=NA", "not missing"),
        ("means g draws=10", "`se=boot`"),
        ("means x", "`x=[…]`"),
        ("fit I(1 / y) ~ g; means g scale=response", "cannot be transformed back"),
        ("fit y ~ g + log(x); means g x=0", "undefined at these values"),
        ("fit y ~ g + factor(dose); means g dose=7", "has no level `7`"),
        ("fit y ~ g + (1 | id); means g se=sandwich", "takes the rows as independent"),
        ("anova se=sandwich", "`test=wald`"),
        ('estimate coef("x") null=[1, 2]', "one for each"),
        ("add1 z", "`add1 ~ . + a + b`"),
        ("add1 ~ . + g", "already"),
        ("add1 ~ . + (1 | id)", "adds no groups"),
        ("step direction=forward", "needs the terms"),
        ("step keep=z", "no term `z`"),
        ("noise quantile tau=0.5; fit y ~ g + (1 | id); step", "no likelihood"),
        ("fit y ~ ns(dose, df=6)", "lower `df`"),
        ("fit y ~ bs(x, df=2)", "from 3"),
        ("fit y ~ ns(x, knots=40)", "strictly between"),
        ("let v = ns(x, 2)", "a term of a formula"),
    ],
)
def test_errors(script, mentions):
    assert mentions in error_of(f"noise normal; fit y ~ g * x; {script}", DATA).message
