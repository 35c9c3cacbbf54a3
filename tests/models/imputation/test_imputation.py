"""`missing=impute`: the pooling against mice, and the imputation against the truth."""

import numpy as np
import pytest
from pytest import approx
from scipy import stats
from support import codes, column, error_of, last, oracle

import lapdsl
from lapdsl.inference.imputation.covariates import Covariate
from lapdsl.inference.imputation.rubin import CombinedFit, combination_of, combined_p_values
from lapdsl.inference.imputation.sampling import Standardiser
from lapdsl.inference.wald import coefficients
from lapdsl.models.model import Model
from lapdsl.result import subject_of

R = oracle("imputation")
DATA = R["data"]
FIT = "noise normal; fit y ~ x + g missing=impute draws=10"


def test_mices_copies_are_pooled_as_mice_pools_them():
    copies = [subject_of(last("noise normal; fit y ~ x + g", copy), Model).fit for copy in R["copies"]]
    fit, pool = CombinedFit.from_copies(copies), combination_of(copies)
    found, rows = coefficients(fit), fit.design.coefficient_rows()
    assert np.array([found.estimate, found.se, found.df]) == approx(np.array([R["estimate"], R["se"], R["df"]]))
    assert pool.df_and_share(rows)[1] == approx(R["fmi"])
    assert pool.test(rows[2:])[:3] == approx([R["d1"][0], *R["d1"][2:4]])
    assert combined_p_values(stats.chi2.sf(R["wald"], 2), 2)[:3] == approx([R["d2"][0], *R["d2"][2:4]])


@pytest.mark.parametrize("law", ["normal", "auto", "laplace", "normal sd=0.3"])
def test_every_table_gives_one_answer_to_one_question(law):
    session = lapdsl.Session(DATA)
    session.run(f"noise {law}; fit y ~ x + g missing=impute draws=10")

    def rows(statement):
        return session.run(statement)[-1].rows

    _, slope, level, _ = rows("summary")
    assert 0.1 < slope["fmi"] < 0.9 and slope["df"] < 86
    for statement in ("compare ~ g", "compare y ~ g, y ~ g + x", "drop1", "anova type=2", "anova type=3"):
        row = next(row for row in rows(statement) if row["p_value"])
        assert (row["p_value"], row["df_denominator"], row["fmi"]) == approx(
            (slope["p_value"], slope["df"], slope["fmi"]), rel=1e-4, abs=0
        )
    assert rows("confint")[1]["upper"] == approx(slope["estimate"] + stats.t.isf(0.025, slope["df"]) * slope["se"])
    assert rows('estimate 2 * coef("x")')[0]["se"] == approx(2 * slope["se"])
    assert rows("means g pairs=true")[0]["se"] == approx(level["se"])


def test_a_pool_has_the_df_and_errors_of_its_copies_calibrations():
    """One gap among a small, wide group and a large one: the result is nearly that of the complete rows."""
    rng, wide = np.random.default_rng(0), np.arange(60) < 8
    x = rng.normal(size=60)
    data = {"y": x + rng.normal(size=60) * np.where(wide, 4, 1), "wide": 1.0 * wide, "x": np.append(x[:-1], np.nan)}
    dropped, imputed = (last(f"fit y ~ x + wide {how}; summary", data).rows[2] for how in ("", "missing=impute"))
    assert (
        imputed["se"] == approx(dropped["se"], rel=0.05) and 0.75 * dropped["df"] < imputed["df"] < dropped["df"] < 12
    )


def test_a_refuted_scale_is_measured_in_each_copy_unless_it_is_trusted():
    fit = "fit y ~ x + g missing=impute draws=5; drop1"
    laws = ("", "sd=0.3", "sd=0.3 trust=true")
    free, refuted, trusted = (last(f"noise normal {law}; {fit}", DATA) for law in laws)
    assert column(refuted, "p_value") == approx(column(free, "p_value"), rel=1e-9, abs=0) and "Law's Pr(>F)" in str(
        refuted
    )
    assert column(refuted, "law_p_value") == approx(column(trusted, "p_value"), rel=1e-9, abs=0)
    assert trusted.rows[1]["statistic"] > free.rows[1]["statistic"] and "scale" in codes(refuted)


def test_more_copies_are_drawn_where_much_is_missing():
    x, like, noise = np.random.default_rng(0).normal(size=(3, 80))
    data = {"x": x, "like": like, "y": np.where(np.arange(80) < 15, x + noise, np.nan)}
    assert last("noise normal; fit y ~ x missing=impute using=like", data).info["draws"] == 100


def biased(n, interaction=0.0):
    """x goes missing where y is high."""
    rng = np.random.default_rng(0)
    x, g = rng.normal(size=n), np.arange(n) % 2
    y = x + interaction * x * g + rng.normal(size=n)
    return {"y": y, "g": g, "x": np.where(rng.uniform(size=n) < stats.logistic.cdf(2 * y - 1), np.nan, x)}


def test_it_mends_the_bias_of_dropping_rows_and_is_offered():
    data = biased(2000)
    dropped = last("noise normal; fit y ~ x", data)
    assert dropped.rows[1]["estimate"] < 0.85 and "`missing=impute`" in dropped.notes[0]["message"]
    imputed = last("noise normal; fit y ~ x missing=impute draws=5", data)
    assert imputed.rows[1]["estimate"] == approx(1, abs=0.06) and imputed.info["n"] == 2000
    assert "impute" not in last("fit x ~ y", data).notes[0]["message"]


@pytest.mark.parametrize("table", ["summary", "confint", "means g pairs=true", "drop1"])
def test_a_combined_table_can_be_explained(table):
    assert "resamples (" not in last(f"{FIT}; {table}; explain", DATA).info["text"]


@pytest.mark.parametrize("option", ["missing=impute", "weights=w"])
def test_an_update_says_which_options_it_does_not_keep(option):
    script = f"let w = 2; fit y ~ x {option}; fit . ~ . + g"
    assert any(f"`{option}`" in note["message"] for note in last(script, DATA).notes if note["code"] == "formula")
    assert "formula" not in codes(last(f"{script} {option}", DATA))


def test_an_interaction_is_not_drawn_to_zero():
    fitted = last("noise normal; fit y ~ x * g missing=impute draws=5", biased(4000, -2))
    assert fitted.rows[3]["estimate"] == approx(-2, abs=0.1)


def test_a_further_column_recovers_information():
    data = biased(300)
    data["copy"] = np.random.default_rng(0).normal(size=300) + np.random.default_rng(1).normal(size=300) / 10
    shares = [last(f"fit y ~ x missing=impute {more}", data).rows[1]["fmi"] for more in ("", "using=copy")]
    assert shares[1] < shares[0] / 2


@pytest.mark.parametrize(
    "fit",
    [
        "fit y ~ bs(x, df=3) + g",
        "fit y ~ factor(round(x / 3))",
        "noise huber; fit exp(y) ~ x * g",
        "noise binomial; fit y > 1 ~ x + g",
    ],
)
def test_other_laws_and_terms(fit):
    for statement in ("confint", "anova", "drop1 test=lr", "summary se=sandwich"):
        result = last(f"{fit} missing=impute draws=4; {statement}", DATA)
        assert all(0 < share < 1 for share in column(result, "fmi")) and "imputed" in codes(result)
        assert "extrapolation" not in codes(result)
    assert "filled 4 times" in str(last(f"{fit} missing=impute draws=4; compare ~ 1; explain", DATA))


@pytest.mark.parametrize(
    ("script", "words"),
    [
        *((f"{FIT}; {other}", "no rule for combining") for other in ("check", "plot", "predict", "step", "simulate")),
        (f"{FIT}; confint method=bca", "no rule for combining"),
        (f"{FIT}; compare laws", "no rule for combining"),
        (f"{FIT}; compare ~ 1 test=permutation", "cannot be combined"),
        (f"{FIT}; compare ~ x * g", "is not within"),
        ("fit y ~ x missing=impute; compare ~ x + g", "`fit y ~ x + g missing=impute`"),
        ("fit y ~ x + (1 | g) missing=impute", "cannot serve groups"),
        ("let id = factor(rank(y)); fit y ~ x missing=impute using=id", "is `id` an ID"),
        ("fit y ~ x draws=5", "is for `missing=impute`"),
    ],
)
def test_nothing_falls_back_on_one_copy(script, words):
    assert words in error_of(script, DATA).message


def test_the_response_s_unit_changes_no_draw():
    def slope(unit):
        fit = "noise normal; fit y ~ species + sex missing=impute draws=5"
        return last(f"data penguins; let y = {unit} * body_mass_g; {fit}").rows[-1]["estimate"] / unit

    assert [slope(0.0031), slope(7.7)] == approx([slope(1)] * 2, rel=1e-9)


@pytest.mark.parametrize("noise", [2, 0.3, 1e-4])
def test_draws_follow_the_posterior_however_tight_the_likelihood_is(noise):
    """x is N(z, 1), and y = 1.5 is N(x, noise²)."""
    rng, z = np.random.default_rng(0), np.full((4000, 1), 0.5)
    model = Covariate(Standardiser(np.zeros(1), np.eye(1)), np.arange(3.0), np.empty(0), 1)
    model.slopes, model.sds, x = np.array([[0.0, 1.0]]), np.ones(1), rng.normal(size=len(z))
    for _ in range(40):
        x = model.redraw(rng, z, x, lambda _, values: -np.square((1.5 - values) / noise) / 2)
    variance = 1 / (1 + noise**-2)
    assert stats.kstest(x, "norm", (variance * (0.5 + 1.5 / noise**2), variance**0.5)).pvalue > 0.01


def whole_study():
    rng, n = np.random.default_rng(1), 800
    x, z, noise = rng.normal(size=(3, n))
    time, dose, reads = rng.lognormal(1, 1, n), rng.lognormal(size=n), rng.integers(5, 40, n)
    level, packs = rng.integers(3, size=n), rng.exponential(size=n) * (z > rng.normal(size=n))
    share = rng.beta(20 * stats.logistic.cdf(x), 20 * stats.logistic.cdf(-x))
    return {
        "x": x, "z": z, "t": time, "dose": dose, "level": 1.0 * level, "packs": packs, "reads": reads, "share": share,
        "count": rng.poisson(time * np.exp(0.7 * x)),
        "wide_count": rng.poisson(time * np.exp(0.7 * x) * rng.gamma(3, 1 / 3, n)),
        "product": x * z + noise / 2,
        "exposure": dose + z,
        "confounded": dose + noise / 3,
        "logged": np.log(dose) + noise / np.sqrt(time),
        "square": x * x + rng.standard_t(3, n) / 2,
        "fanned": x + np.exp(x / 2) * noise,
        "smoked": (packs > 0) + packs + noise / 2,
        "yes": 1.0 * (rng.uniform(size=n) < stats.logistic.cdf(z + 2 * (level == 2) - 1)),
        "k": rng.binomial(reads, share),
    }  # fmt: skip


@pytest.mark.parametrize(
    ("law", "model", "gappy"),
    [
        ("poisson", "count ~ x + offset(log(t))", "x"),
        ("poisson", "count ~ x + offset(log(t))", "t"),
        ("poisson dispersion=estimate", "wide_count ~ x + offset(log(t))", "x"),
        ("poisson dispersion=estimate", "I(count / t) ~ x weights=t", "x"),
        ("normal", "product ~ x * z", "x"),
        ("auto", "product ~ x * z", "x"),
        ("auto", "yes ~ level + z", "z"),
        ("normal", "confounded ~ dose + exposure", "dose"),
        ("normal", "logged ~ log(dose) weights=t", "dose"),
        ("normal", "fanned ~ rank(x)", "x"),
        ("normal", "smoked ~ packs + I(packs > 0)", "packs"),
        ("laplace", "square ~ x + I(x^2)", "x"),
        ("t", "square ~ cut(x, c(-9, -1, 1, 9))", "x"),
        ("quantile tau=0.75", "fanned ~ x", "x"),
        ("binomial", "yes ~ z + factor(level)", "level"),
        ("betabinomial", "cbind(k, reads - k) ~ x", "x"),
        ("beta", "share ~ x", "x"),
    ],
)
def test_gaps_at_random_bias_nothing_and_cost_no_more_than_their_rows(law, model, gappy):
    data, fit = whole_study(), f"noise {law}; fit {model}"
    table = "summary se=nid" if "quantile" in law else "summary se=sandwich"
    whole = last(f"{fit}; {table}", data).rows[-1]
    data[gappy][np.random.default_rng(2).uniform(size=len(data[gappy])) < 0.3] = np.nan
    dropped, imputed = (last(f"{fit} {option}; {table}", data).rows[-1] for option in ("", "missing=impute draws=10"))
    assert imputed["estimate"] == approx(whole["estimate"], abs=2.5 * dropped["se"])
    assert 0.8 * whole["se"] < imputed["se"] < 1.25 * dropped["se"]


def test_a_response_is_imputed_only_with_help_and_then_beyond_its_known_range():
    rng = np.random.default_rng(3)
    x = rng.uniform(0, 6, 400)
    y = x + rng.normal(size=400)
    data = {"x": x, "y": np.where(x > 4, np.nan, y), "like": y + rng.normal(size=400) / 3}
    fit = "noise normal; fit y ~ x"
    dropped, helped = last(fit, data), last(f"{fit} missing=impute using=like", data)
    assert last(f"{fit} missing=impute", data).rows == dropped.rows and helped.info["n"] == 400
    assert helped.rows[1]["estimate"] == approx(np.polyfit(x, y, 1)[0], abs=0.04)
    assert helped.rows[1]["se"] < 0.75 * dropped.rows[1]["se"]


def test_one_wild_response_does_not_loosen_the_draws():
    data, fit = biased(400), "fit y ~ x missing=impute draws=5"
    clean = last(fit, data).rows[1]
    data["y"][np.flatnonzero(np.isfinite(data["x"]))[0]] = 1e8
    assert last(fit, data).rows[1]["estimate"] == approx(clean["estimate"], abs=2 * clean["se"])
