"""Groups and spread in the language: formulas, comparisons, resampling, power and predictions."""

import numpy as np
import pytest
from pytest import approx
from scipy import stats
from support import codes, column, error_of, last

import lapdsl

_rng = np.random.default_rng(11)
SUBJECT, DAY = np.repeat(np.arange(12), 4), np.tile(np.arange(4), 12)
ARM = SUBJECT % 2
Y = 0.8 * ARM + 0.2 * DAY + 1.5 * _rng.normal(size=12)[SUBJECT] + _rng.normal(size=48)
DATA = {
    "subject": SUBJECT + 101.0,
    "litter": np.array(list("abcdef"))[SUBJECT // 2],
    "arm": np.array(["ctrl", "drug"])[ARM],
    "visit": np.array(list("pqrs"))[DAY],
    "day": DAY + 0.5,
    "x": _rng.normal(size=48),
    "y": Y,
    "k": _rng.poisson(np.exp(Y / 3)),
}
MEANS = Y.reshape(12, 4).mean(axis=1)
MIXED = "noise normal; fit y ~ arm + day + (1 | subject); "


def p_of(script, data=DATA):
    return last(script, data).rows[-1]["p_value"]


@pytest.mark.parametrize(
    ("typed", "terms"),
    [
        ("(1 | subject)", [("subject", "(Intercept)")]),
        ("(day | subject)", [("subject", "(Intercept)"), ("subject", "day")]),
        ("(day || subject)", [("subject", "(Intercept)"), ("subject", "day")]),
        ("(0 + day | subject)", [("subject", "day")]),
        ("(1 | litter / subject)", [("subject:litter", "(Intercept)"), ("litter", "(Intercept)")]),
        ("(1 | visit) + (1 | subject)", [("subject", "(Intercept)"), ("visit", "(Intercept)")]),
        ("Error(subject / visit)", [("subject", "(Intercept)")]),
    ],
)
def test_group_terms_are_read_as_lme4_reads_them(typed, terms):
    rows = last(f"noise normal; fit y ~ day + {typed}; fit . ~ . + x; groups", DATA).rows
    assert [(row["group"], row["term"]) for row in rows] == [*terms, ("Residual", None)]
    assert sum(row["share"] for row in rows) == approx(1)
    assert (rows[-2]["correlation"] is None) == (typed != "(day | subject)")


@pytest.mark.parametrize(
    ("script", "message"),
    [
        ("fit y ~ x:(1 | subject)", "cannot be part of an interaction"),
        ("fit y ~ (1 | subjct)", "did you mean `subject`"),
        ("fit y ~ (0 | subject)", "the left of `|`"),
        ("fit y ~ (1 | 1)", "the right of `|`"),
        ("fit y ~ (1 | subject) + (day | subject)", "the same groups"),
        ('where arm == "ctrl"; fit y ~ x + (1 | arm)', "only one level"),
        ("fit y ~ x + strata(subject)", "conditional logistic"),
        ("fit y ~ x method=ml", "`method` is for groups"),
        ("fit y ~ x spread=2", "takes a column"),
        ("noise poisson; fit k ~ x spread=arm", "follows from the mean"),
        ("fit y ~ x; groups", "has no groups"),
        ("fit y ~ x + (1 | subject); compare y ~ 1 + (1 | litter)", "differ both"),
        ("fit y ~ x + (1 | subject); compare y ~ 1 test=rank", "takes the rows as independent"),
        ("fit y ~ x + (1 | subject); compare y ~ 1 test=permutation strata=litter", "leave out `strata`"),
        ("fit y ~ x + (1 | subject); summary se=sandwich", "takes the rows as independent"),
        ("fit y ~ x + (1 | subject); confint method=bca resample=residuals", "not interchangeable"),
        ("fit y ~ x + (1 | subject) + (1 | visit); summary se=boot", "are crossed"),
        ("fit y ~ day + (day | subject); drop1 test=permutation", "own slope"),
        ("fit y ~ arm spread=arm; drop1 test=permutation", "unequal spread"),
    ],
)
def test_what_cannot_respect_the_structure_says_why(script, message):
    assert message in error_of(f"noise normal; {script}", DATA).message


def test_a_row_without_its_group_or_spread_is_dropped_with_a_note():
    gapped = DATA | {"subject": np.where(np.arange(48) == 5, np.nan, DATA["subject"])}
    for formula in ("y ~ x + (1 | subject)", "y ~ x spread=(subject > 106)"):
        result = last(f"noise normal; fit {formula}", gapped)
        assert result.info["n"] == 47 and "dropped" in codes(result)


def test_a_balanced_test_between_subjects_is_the_t_test_of_their_means():
    want = stats.ttest_ind(MEANS[::2], MEANS[1::2])
    for statement in ("compare y ~ day", "compare . ~ . - arm", "compare y ~ day + (1 | subject)"):
        result = last(MIXED + statement, DATA)
        assert (result.rows[1]["p_value"], result.rows[1]["df_denominator"]) == approx((want.pvalue, 10), rel=1e-5)
        assert result.rows[0]["model"] == "y ~ day + (1 | subject)"
    for statement, index in (("summary", 1), ("means arm pairs=true", 0)):
        row = last(MIXED + statement, DATA).rows[index]
        assert (row["p_value"], row["df"]) == approx((want.pvalue, 10), rel=1e-5)
    for method in ("wald", "profile"):
        row = last(f"{MIXED}confint method={method}", DATA).rows[1]
        assert (-row["upper"], -row["lower"]) == approx(tuple(want.confidence_interval()), rel=1e-5)


def test_an_update_and_a_comparison_keep_the_spread():
    want = stats.ttest_ind(Y[ARM == 0], Y[ARM == 1], equal_var=False).pvalue
    assert p_of("noise normal; fit y ~ 1 spread=arm; fit . ~ . + arm; compare y ~ 1") == approx(want)


def test_the_jackknife_leaves_out_whole_subjects():
    left_out = [np.delete(MEANS, i)[np.delete(np.arange(12), i) % 2 == 0].mean() for i in range(12)]
    found = last("noise normal; fit y ~ arm + (1 | subject); summary se=jackknife", DATA).rows[0]["se"]
    assert found == approx(np.sqrt(11 * np.var(left_out)))


def test_the_bootstrap_draws_whole_subjects():
    found = last("noise normal; fit y ~ 1 + (1 | subject); summary se=boot draws=300", DATA).rows[0]["se"]
    assert found == approx(MEANS.std() / np.sqrt(12), rel=0.12)
    assert found > 1.4 * Y.std() / np.sqrt(48)


def test_a_permutation_moves_subjects_for_an_effect_between_them_and_rows_for_one_within():
    def gap(a, b, axis):
        return np.abs(a.mean(axis=axis) - b.mean(axis=axis))

    between = stats.permutation_test((MEANS[::2], MEANS[1::2]), gap, alternative="greater", vectorized=True).pvalue
    rows = last(MIXED + "drop1 test=permutation draws=3999", DATA).rows
    assert rows[0]["p_value"] == approx(between, abs=3.5 * rows[0]["mc_error"])
    orders = np.random.default_rng(0).permuted(np.tile(DAY.reshape(12, 4) - 1.5, (20_000, 1, 1)), axis=2)
    within = np.mean(np.abs(orders.reshape(-1, 48) @ Y) >= abs((DAY - 1.5) @ Y))
    assert rows[1]["p_value"] == approx(within, abs=3.5 * rows[1]["mc_error"] + 0.003)


def test_power_counts_subjects():
    _, fit, groups, power = lapdsl.run(MIXED + "groups; power . ~ . - arm n=[6, 30] draws=1500", DATA)
    between, within = column(groups, "sd")
    assert set(column(power, "n")) == {6, 30}
    for row in power.rows:
        df, shift = 2 * row["n"] - 2, fit.rows[1]["estimate"] ** 2 * row["n"] / 2 / (between**2 + within**2 / 4)
        assert row["total"] == 8 * row["n"]
        assert row["power"] == approx(stats.ncf.sf(stats.f.isf(0.05, 1, df), 1, df, shift), abs=0.04)


def test_simulated_rows_come_in_groups_that_vary_as_fitted():
    subject = np.repeat(np.arange(1500), 2)
    data = {"subject": subject, "y": 2 * _rng.normal(size=1500)[subject] + _rng.normal(size=3000)}
    *_, before, _, _, after = lapdsl.run(
        "noise normal; fit y ~ (1 | subject); groups; simulate; fit . ~ .; groups", data
    )
    assert column(after, "sd") == approx(column(before, "sd"), rel=0.08)
    assert column(after, "sd") != column(before, "sd")


def test_a_prediction_interval_is_for_a_new_group():
    *_, groups, found = lapdsl.run(MIXED + 'groups; predict arm="ctrl" day=1 interval=prediction', DATA)
    row = found.rows[0]
    width = np.sqrt(row["se"] ** 2 + np.square(column(groups, "sd")).sum())
    assert stats.t.isf(0.025, 13) < (row["upper"] - row["estimate"]) / width < stats.t.isf(0.025, 9)


@pytest.mark.parametrize("law", ["auto", "normal"])
def test_a_prediction_interval_widens_as_the_groups_slopes_fan_out(law):
    rng, (subject, day) = np.random.default_rng(1), np.divmod(np.arange(2400), 6)
    level, slope = rng.normal(size=(2, 400))[:, subject]
    data = {"y": level + slope * day + rng.normal(size=2400), "day": day, "subject": subject}
    script = f"noise {law}; fit y ~ day + (day | subject); predict day=[0, 5] interval=prediction"
    *_, new, fitted = lapdsl.run(f"{script}; predict interval=prediction", data)
    assert [row["upper"] - row["estimate"] for row in new.rows] == approx(1.96 * np.sqrt([2, 27]), rel=0.08)
    assert column(new, "upper") == approx(column(fitted, "upper")[:6:5])
    script = f"noise {law}; fit y ~ 1 + (day | subject); predict interval=prediction"
    assert column(last(script, data), "upper")[5] == approx(new.rows[1]["upper"], rel=0.05)


def test_a_new_rows_interval_needs_the_columns_of_the_slopes():
    script = "fit y ~ x + (day | subject); predict x=1 interval=prediction"
    assert "slopes in `day`" in error_of(script, DATA).message


def test_with_slopes_the_starting_law_chooses_terms_by_walds_statistic():
    *_, table, path = lapdsl.run("fit y ~ day + x + (day || subject); drop1; step k=20", DATA)
    weakest = min(table.rows, key=lambda row: row["statistic"])
    assert path.rows[1]["term"] == weakest["term"] and "Wald's χ²" in str(path)
    assert column(path, "aic")[:2] == approx([60, 40 + weakest["statistic"]])


def test_predicted_effects_are_shrunken_means():
    *_, sizes, effects = lapdsl.run("noise normal; fit y ~ (1 | subject); groups; groups subject", DATA)
    between, within = np.square(column(sizes, "sd"))
    assert column(effects, "level")[:2] == ["101", "102"]
    assert column(effects, "estimate") == approx((MEANS - Y.mean()) * between / (between + within / 4))


@pytest.mark.parametrize("law", ["auto", "normal", "laplace", "huber", "quantile", "poisson"])
def test_every_statement_takes_a_model_with_groups(law):
    session = lapdsl.Session(DATA)
    session.run(f"noise {law}; fit {'k' if law == 'poisson' else 'y'} ~ arm + x + (1 | subject)")
    statements = [
        "compare ~ x",
        "anova type=3",
        "drop1 test=permutation draws=19",
        "summary se=boot draws=5",
        "confint",
    ]
    statements += ["means arm", "predict", 'estimate exp(coef("x"))', "check", "plot", "plot residuals"]
    if law != "quantile":
        statements += ["groups", "groups subject", "drop1 test=bootstrap draws=9", "power n=4 draws=5", "simulate"]
    for statement in statements:
        result, explained = session.run(f"{statement}; explain")
        assert "nan" not in f"{result!r} {explained!r}".split(), statement
        assert "subject" in f"{result!r}" and "grouped" not in codes(result), statement


RICHER = [
    "(1 | subject) weights=day",
    "(day | subject)",
    "(day || subject) + offset(x / 2) weights=day",
    "(1 | litter / subject)",
    "(1 | subject) + (1 | visit)",
    "(1 | subject) spread=arm",
    "Error(subject)",
]


@pytest.mark.parametrize("groups", RICHER)
def test_the_starting_law_does_whatever_the_normal_one_does_with_groups(groups):
    session = lapdsl.Session(DATA)
    session.run(f"fit y ~ arm + day + {groups}")
    statements = ["compare . ~ . - arm", "anova", "anova type=3", "summary", "confint", "means arm pairs=true"]
    statements += ["predict interval=prediction", "groups", "check", "plot", "plot residuals"]
    statements += ["plot forest", "add1 ~ . + x", "power . ~ . - arm draws=5", "step", "simulate"]
    for statement in (f"groups {session.run('groups')[0].rows[0]['group']}", *statements):
        result, explained = session.run(f"{statement}; explain")
        assert "nan" not in f"{result!r} {explained!r}".split(), statement


@pytest.mark.parametrize("groups", RICHER)
def test_under_the_starting_law_tests_and_intervals_agree(groups):
    _, summary, table = lapdsl.run(f"fit y ~ arm + day + {groups}; summary; drop1", DATA)
    assert stats.norm.isf(column(table, "p_value")) == approx(stats.norm.isf(column(summary, "p_value")[1:]), abs=0.25)
