"""What a hint says to type runs, and gives R's own answer."""

import re

import pytest
from pytest import approx
from scipy import stats
from support import column, error_of, last, oracle

import lapdsl
from lapdsl.syntax.r_habits import SPELLINGS

R = oracle("habits")
DATA = R["data"]


def advice(call):
    """The scripts that the hint for this call offers."""
    return re.findall(r"`(.*?)`", error_of(call, DATA).message)[1:]


def whole_scripts(call):
    return [script for script in advice(call) if "fit " in script]


@pytest.mark.parametrize(
    ("call", "which", "key", "tolerance"),
    [
        ("t.test(y ~ group)", 0, "welch", 1e-7),
        ("t.test(after, before, paired=TRUE)", 1, "paired", 1e-9),
        ("oneway.test(y ~ group)", 0, "oneway", 1e-7),
        ("kruskal.test(y ~ dose, d)", 1, "kruskal", 1e-9),
        ("cor.test(d$x, d$y)", 0, "cor", 1e-9),
        ("chisq.test(table(group, cured))", 0, "chisq", 1e-6),
        ("aov(y ~ group + x, d)", 0, "aov", 1e-9),
        ("m <- lmer(y ~ group + (1 | subject), data=d)", 0, "lmer", 1e-5),
        ("Error(subject)", 0, "error", 1e-5),
    ],
)
def test_a_hint_leads_to_rs_p_value(call, which, key, tolerance):
    assert last(whole_scripts(call)[which], DATA).rows[-1]["p_value"] == approx(R["p"][key], rel=tolerance)


@pytest.mark.parametrize(("which", "key"), [(0, "kruskal"), (2, "signed")])
def test_a_test_that_is_only_a_relative_of_rs_is_called_one_and_comes_close(which, key):
    ours = last(whole_scripts("wilcox.test(a, b)")[which], DATA).rows[-1]["p_value"]
    assert error_of("wilcox.test(a, b)").message.count("a relative") == 2
    assert stats.norm.isf(ours / 2) == approx(stats.norm.isf(R["p"][key] / 2), abs=0.2)


def test_what_the_hints_say_in_passing_is_true():
    pooled = whole_scripts("t.test(y ~ group)")[0].replace(" spread=group", "")
    assert last(pooled, DATA).rows[-1]["p_value"] == approx(R["p"]["pooled"])
    assert "Error(subject)" in advice("aov(y ~ group + Error(subject))")
    typed = last("noise normal; fit y ~ group + Error(subject); anova", DATA)
    assert typed.rows[-1]["p_value"] == approx(R["p"]["error"], rel=1e-5)


@pytest.mark.parametrize(("call", "key"), [("TukeyHSD(m)", "tukey"), ("pairwise.t.test(y, dose)", "holm")])
def test_hints_for_pairs_keep_rs_adjustment(call, key):
    assert sorted(column(last(whole_scripts(call)[0], DATA), "p_value")) == approx(R["p"][key], rel=1e-6)


@pytest.mark.parametrize("function", R["slope"])
def test_a_hint_leads_to_rs_estimate(function):
    result = last(whole_scripts(f"{function}(y ~ x, data=d)")[0], DATA)
    assert result.rows[-1]["estimate"] == approx(R["slope"][function], rel=1e-3)


def test_the_hint_for_bic_lists_bic():
    row = last(f"noise normal; m0 <- fit y ~ 1; m1 <- fit y ~ x; {advice('BIC(m1)')[0]}", DATA).rows[-1]
    assert (row["aic"], row["bic"]) == approx((R["scores"]["aic"], R["scores"]["bic"]))


@pytest.mark.parametrize(
    ("typed", "ours"),
    [
        ("table(d$group, d$dose)", "print table(group, dose)"),
        ("cor(x, y); quit", "print cor(x, y)"),
        ("sd(x)", "print sd(x)"),
        ("head(d)", "show"),
        ("aggregate(y ~ group, d, mean)", "describe y by=group"),
        ("x <- factor(x)", "factor x"),
        ("d$x <- as.factor(d$x)", "factor x"),
        ("z <- round(x, 1)", "let z = round(x, 1)"),
        ("z <- d$x / 2", "let z = x / 2"),
        ("z <- mean(x)", "let z = mean(x)"),
        ("ls()", "models"),
    ],
)
def test_a_habit_gets_a_hint_that_runs(typed, ours):
    assert f"`{ours}`" in error_of(typed, DATA).message
    lapdsl.run(ours, DATA)


def test_rs_names_for_tests_get_ours():
    assert "leave it out" in error_of("fit y ~ x; anova test=F", DATA).message
    assert "`test=score`" in error_of('fit y ~ x; drop1 test="Rao"', DATA).message


SCRIPTS = re.findall(r"`((?:noise \w+[^`]*; |fit [yI])[^`]*)`", " ".join(SPELLINGS.values()))


@pytest.mark.parametrize("script", SCRIPTS)
def test_every_whole_script_in_a_hint_runs(script):
    assert last(script, DATA).rows
