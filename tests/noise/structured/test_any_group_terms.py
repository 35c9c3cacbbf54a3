"""Counts and proportions with nested, crossed and slope terms, typed as a user would, against glmer and glmmTMB."""

import numpy as np
import pytest
from pytest import approx
from scipy import stats
from support import codes, column, error_of, last, oracle

import lapdsl

R = oracle("glmm")
DATA = R["data"]
MODELS = {
    "binomial": "cbind(hits, reads - hits) ~ arm + x + (x | bird)",
    "poisson": "count ~ arm + x + offset(o) + (1 | bird) + (1 | site) weights=w",
    "beta": "share ~ arm + x + (1 | nest) + (1 | bird) weights=w",
    "betabinomial": "cbind(wide, reads - wide) ~ arm + x + (1 | bird)",
    "negbin": "clumped ~ arm + x + offset(o) + (x || bird)",
}


def named(case):
    return f"{case['law']}: {case['formula']}"


@pytest.mark.parametrize("case", R["mixed"] + R["plain"], ids=named)
def test_a_trusted_law_gives_rs_numbers(case):
    session = lapdsl.Session(DATA)
    start = f"noise {case['law']} trust=true; fit {case['formula']}{' weights=w' * case['weights']}"
    summary, table = session.run(f"{start}; summary; compare . ~ . - arm")[-2:]
    assert column(summary, "estimate") == approx(case["beta"], abs=1e-4)
    assert column(summary, "se") == approx(case["se"], rel=2e-3)
    assert (table.rows[1]["loglik"], table.rows[1]["aic"]) == approx((case["loglik"], case["aic"]), abs=1e-4)
    assert table.rows[1]["statistic"] == approx(case["lrt"], abs=1e-4)
    assert table.rows[1]["p_value"] == approx(stats.chi2.sf(case["lrt"], 1), rel=1e-3)
    assert "convergence" not in codes(summary)
    if case["precision"]:
        assert summary.info["theta" if case["law"] == "negbin" else "phi"] == approx(case["precision"], rel=1e-3)
    if case["effects"]:
        groups, effects = session.run("groups; groups bird")
        assert sorted(column(groups, "sd")[:-1]) == approx(np.ravel(case["sd"]), abs=5e-4)
        assert column(effects, "estimate")[:20] == approx(case["effects"], abs=5e-4)


@pytest.mark.parametrize(
    ("call", "law", "formula"),
    [
        ("glmer({}, family=binomial, nAGQ=1)", "binomial", "cbind(hits, reads - hits) ~ arm + x + (x | bird)"),
        ("glmer({}, family=poisson)", "poisson", "count ~ arm + x + offset(o) + (1 | bird) + (1 | site)"),
        ("glmmTMB({}, family=beta_family())", "beta", "share ~ arm + x + (1 | nest) + (1 | bird)"),
        ("glmmTMB({}, family=betabinomial)", "betabinomial", "cbind(wide, reads - wide) ~ arm + x + (1 | bird)"),
        ('glmmTMB({}, family="nbinom2")', "negbin", "clumped ~ arm + x + offset(o) + (1 | bird)"),
        ("glmer.nb({})", "negbin", "clumped ~ arm + x + offset(o) + (1 | bird)"),
        ("glm.nb({}, weights=w)", "negbin", "clumped ~ arm + x + offset(o)"),
    ],
)
def test_rs_calls_give_rs_numbers(call, law, formula):
    (case,) = (case for case in R["mixed"] + R["plain"] if (case["law"], case["formula"]) == (law, formula))
    session = lapdsl.Session(DATA)
    summary = session.run(f"m <- {call.format(formula)}; summary(m)")[-1]
    assert column(summary, "estimate") == approx(case["beta"], abs=1e-4)
    assert column(summary, "p_value") == approx(
        2 * stats.norm.sf(np.abs(case["beta"]) / case["se"]), rel=0.01, abs=1e-4
    )
    table = session.run("anova(update(m, . ~ . - arm), m)")[-1]
    assert table.rows[1]["p_value"] == approx(stats.chi2.sf(case["lrt"], 1), rel=1e-3)


@pytest.mark.parametrize("law", MODELS)
def test_every_statement_works_or_says_why_not(law):
    session = lapdsl.Session(DATA)
    session.run(f"noise {law}; fit {MODELS[law]}")
    statements = ["summary", "anova", "predict", 'estimate exp(coef("x"))']
    statements += ["groups", "groups bird", "plot", "plot residuals", "plot qq", "plot forest", "plot noise", "methods"]
    statements += ["compare . ~ . - arm test=bootstrap draws=9", "power . ~ . - arm draws=5", "step", "simulate"]
    for statement in ["check draws=99"] * (law == "beta") + statements:
        result, explained = session.run(f"{statement}; explain")
        assert "nan" not in f"{result!r} {explained!r}".split(), statement
    start = f"noise {law}; fit {MODELS[law]}; "
    assert "independent" in error_of(start + "drop1 test=score", DATA).message
    if law != "beta":
        assert "is a count" in error_of(start + "predict interval=prediction", DATA).message


@pytest.mark.parametrize("law", MODELS)
def test_tests_and_intervals_agree(law):
    script = (
        f"noise {law}; fit {MODELS[law].replace('arm', 'factor(arm)')}; summary; drop1; confint; means arm pairs=true"
    )
    summary, table, profile, pairs = lapdsl.run(script, DATA)[-4:]
    wald = summary.rows[1]
    assert stats.norm.isf(table.rows[0]["p_value"] / 2) == approx(stats.norm.isf(wald["p_value"] / 2), rel=0.06)
    assert table.rows[0]["p_value"] > table.rows[0]["law_p_value"]
    assert pairs.rows[-1]["p_value"] == approx(wald["p_value"])
    width = 2 * stats.t.isf(0.025, table.rows[0]["df_denominator"]) * wald["se"]
    assert profile.rows[1]["upper"] - profile.rows[1]["lower"] == approx(width, rel=0.06)


def test_a_list_scan_gives_each_site_what_compare_does():
    right = "arm + x + (1 | bird) + (1 | site)"
    scan = last(f"noise negbin; scan [clumped, count, wide] ~ {right} drop=arm", DATA)
    for row in scan.rows:
        alone = last(f"noise negbin; fit {row['response']} ~ {right}; compare . ~ . - arm", DATA)
        assert row["p_value"] == approx(alone.rows[1]["p_value"], rel=1e-3)


def test_a_further_term_is_tested_with_one_approximation_for_both_models():
    """The two birds of a nest are opposites, so nests add nothing, and any gain would be the approximation's error."""
    rng, bird = np.random.default_rng(3), np.arange(240) // 4
    first = rng.binomial(1, stats.logistic.cdf(2 * rng.normal(size=30))[bird[:120]])
    data = {"y": np.append(first, 1 - first), "bird": bird, "nest": bird % 30}
    script = "noise binomial; fit y ~ (1 | bird); fit y ~ (1 | bird) + (1 | nest); groups; compare y ~ (1 | bird)"
    _, exact, _, groups, table = lapdsl.run(script, data)
    assert groups.rows[1]["sd"] == 0
    assert table.rows[0]["loglik"] == approx(table.rows[1]["loglik"], abs=1e-6)
    assert abs(exact.info["loglik"] - table.rows[0]["loglik"]) > 0.2


def test_a_new_proportion_falls_in_its_prediction_interval():
    rng, bird = np.random.default_rng(0), np.arange(3000) // 5
    mean = stats.logistic.cdf(rng.normal(-1.5, 0.8, 600))[bird]
    y = rng.beta(20 * mean, 20 * (1 - mean))
    row = last("noise beta; fit y ~ (1 | bird); predict interval=prediction", {"y": y, "bird": bird}).rows[0]
    assert (np.mean(y < row["lower"]), np.mean(y > row["upper"])) == approx((0.025, 0.025), abs=0.012)


def test_counts_with_no_excess_get_the_plain_laws_fit():
    data = DATA | {"even": np.rint(np.exp(2 + np.sin(DATA["bird"]) + np.cos(DATA["site"]) / 2))}
    script = "trust=true; fit even ~ arm + (1 | bird) + (1 | site); summary"
    poisson, negbin = (last(f"noise {law} {script}", data) for law in ("poisson", "negbin"))
    for key in ("estimate", "se"):
        assert column(negbin, key) == approx(column(poisson, key), rel=1e-3)
    assert any("no more than the Poisson law" in entry["message"] for entry in negbin.notes)


@pytest.mark.parametrize("law", ["poisson", "negbin"])
def test_an_arm_without_events_is_tested_by_the_deviance(law):
    data = DATA | {"y": np.multiply(DATA["clumped"], DATA["arm"])}
    summary = last(f"noise {law}; fit y ~ arm + (1 | bird) + (1 | site); summary", data)
    assert "separation" in codes(summary) and "convergence" not in codes(summary)
    assert summary.rows[1]["p_value"] < 1e-4


@pytest.mark.parametrize(
    ("script", "words"),
    [
        ("noise beta; fit share ~ x + (1 | row)", "`phi` already says"),
        ("noise negbin; fit count ~ x + (1 | bird) + (1 | row)", "`theta` already says"),
        ("noise poisson; fit count ~ factor(site) + (1 | bird) + (1 | site)", "also an ordinary term"),
        ("noise binomial; fit yes ~ x + (factor(site) | bird)", "use fewer slopes"),
        ("noise negbin; fit count ~ x + (1 | bird) spread=arm", "follows from the mean"),
        ("noise negbin; fit share ~ x", "whole number"),
        ("noise negbin theta=0", "must be from"),
        ("glmer(yes ~ x + (x | bird), family=binomial, nAGQ=25)", "nAGQ=1"),
        ("glm.nb(count ~ x + (1 | bird))", "`glmer.nb`"),
        ("glmmTMB(share ~ x + (1 | bird))", "`lmer`"),
        ("glmmTMB(share ~ x + (1 | bird), family=beta_family(), weights=w)", "multiplies `phi`"),
        ("glmmTMB(count ~ x + (1 | bird), family=nbinom1)", "`nbinom2`"),
        ("glmmTMB(count ~ x + (1 | bird), family=poisson, ziformula=~1)", "excess of zeros"),
    ],
)
def test_what_cannot_be_fitted_is_refused(script, words):
    assert words in error_of(script, DATA).message
