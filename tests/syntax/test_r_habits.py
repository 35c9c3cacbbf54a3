"""What a hint offers in place of one of R's functions runs, and gives R's own answer where it says so."""

import re

import pytest
from pytest import approx
from scipy import stats
from support import error_of, last, oracle

import lapdsl
from lapdsl.syntax.r_habits import NEAREST

R = oracle("habits")
DATA = R["data"]


def advice(call):
    """The scripts that the hint for this call offers."""
    return re.findall(r"`(.*?)`", error_of(call, DATA).message)[1:]


def test_the_hints_for_rank_tests_and_for_paired_outcomes():
    unpaired, _, paired = advice("wilcox.test(y ~ group)")
    assert last(unpaired, DATA).rows[-1]["p_value"] == approx(R["p"]["wilcoxon"])
    ours = last(paired, DATA).rows[-1]["p_value"]
    assert stats.norm.isf(ours / 2) == approx(stats.norm.isf(R["p"]["signed"] / 2), abs=0.2)  # it is only a relative
    script = f"let before = before > 10, after = y > 0; {advice('mcnemar.test(a, b)')[0]}"
    assert last(script, DATA).rows[-1]["p_value"] == approx(R["p"]["mcnemar"])


@pytest.mark.parametrize("function", R["slope"])
def test_a_hint_leads_to_rs_estimate(function):
    result = last(advice(f"{function}(y ~ x, data=d)")[0], DATA)
    assert result.rows[-1]["estimate"] == approx(R["slope"][function], rel=1e-3)


@pytest.mark.parametrize(
    ("typed", "ours"),
    [
        ("tail(d)", "show"),
        ("x <- factor(x)", "factor x"),
        ("z <- round(x, 1)", "let z = round(x, 1)"),
        ("z <- d$x / 2", "let z = x / 2"),
        ("z <- mean(x)", "let z = mean(x)"),
        ("levels(d$group)", "table group"),
        ("ls()", "models"),
    ],
)
def test_a_habit_gets_a_hint_that_runs(typed, ours):
    assert f"`{ours}`" in error_of(typed, DATA).message
    lapdsl.run(ours, DATA)


def test_rs_names_for_tests_get_ours():
    assert "leave it out" in error_of("fit y ~ x; anova test=F", DATA).message
    assert "`test=score`" in error_of('fit y ~ x; drop1 test="Rao"', DATA).message


SCRIPTS = re.findall(r"`((?:noise \w+[^`]*; |fit [yI])[^`]*)`", " ".join(NEAREST.values()))


@pytest.mark.parametrize("script", SCRIPTS)
def test_every_whole_script_in_a_hint_runs(script):
    assert last(script, DATA).rows
