import re

import pytest
from scipy import stats
from support import ROOT, codes, error_of

import lapdsl
from lapdsl.explanation.note_meanings import MEANINGS
from lapdsl.inference.tests import usable_tests
from lapdsl.models.diagnostics import every_check
from lapdsl.models.diagnostics.protocol import FATAL
from lapdsl.noise import families
from lapdsl.solvers.design.structure import INDEPENDENT
from lapdsl.statements import declarations

SIM1 = "data sim1; let high = y > 0.47; let count = round(20 * y); "
H19 = "data h19; noise p=75.53 q=0.4999; fit CpG13 ~ parity; "
LAWS = {
    "p=53.41 q=0.0314": "y", "p=2 q=0.1": "y", "laplace": "y", "hermite q=0.1": "y", "normal": "y",
    "normal sd=0.1": "y", "huber": "y", "quantile tau=0.7": "y", "binomial": "high",
    "binomial link=probit dispersion=estimate": "high", "poisson": "count", "poisson dispersion=estimate": "count",
    "auto": "y", "t": "y", "beta": "y", "betabinomial": "cbind(count, 40 - count)", "negbin": "count",
}  # fmt: skip


def explained(script):
    *_, result, explanation = lapdsl.run(f"{script}; explain")
    assert explanation.kind == "explain" and explanation.info["of"] == result.kind
    text = explanation.info["text"]
    assert not re.search(r"\b(nan|None|inf)\b|[{}]", text), text
    return result, text


def numbers(pattern, text):
    return [
        float(found.replace(",", ""))
        for found in re.search(pattern.replace("#", r"(-?[\d.,]*\d(?:e.\d+)?)"), text).groups()
    ]


def test_the_papers_numbers():
    _, text = explained("data sim1; noise p=53.41 q=0.0314; fit y ~ treatment; compare y ~ 1")
    for words in ("`y ~ 1` is enough", "from 80.700 to 90.074", "nu = 2862.71", "zeta = -2862.71", "= 18.748."):
        assert words in text
    assert "P = 1.49e-05" in text and "1 study in 67,000" in text and "not the probability that the null" in text


@pytest.mark.parametrize("law", LAWS)
def test_every_test_under_every_law_is_told_with_numbers_that_add_up(law):
    setting = f"{SIM1}noise {law}; fit {LAWS[law]} ~ treatment"
    assert f"describes the {'probability' if 'binomial' in law else ''}" in explained(setting)[1]
    for test in usable_tests(lapdsl.run(f"noise {law}")[0]._view.subject, INDEPENDENT):
        random = test in ("exact", "permutation", "bootstrap")
        result, text = explained(f"{setting}; compare ~ 1 test={test}{' draws=19' * random}")
        statistic, p = result.rows[-1]["statistic"], result.rows[-1]["p_value"]
        assert f"= {statistic:.5g}" in text
        if random:
            hits, draws = numbers(r"In # of the # draws", text)
            assert (1 + hits) / (1 + draws) == pytest.approx(p)
        elif "F distribution" in text:
            df = numbers("F distribution on # and #", text)
            assert df[1] == pytest.approx(result.rows[-1]["df_denominator"], rel=1e-4)  # it is told to five digits
            assert stats.f.sf(statistic, df[0], result.rows[-1]["df_denominator"]) == pytest.approx(p)
        else:
            assert stats.chi2.sf(statistic, *numbers("χ² distribution on #", text)) == pytest.approx(p)
        if "zeta/nu" in text:
            factor, fall = numbers(r"zeta/nu\) × [^=]* = # × #", text)
            assert factor * fall == pytest.approx(statistic, rel=1e-4)
        if "zeta = " in text:
            nu, zeta, fall = numbers(r"nu = #, .* zeta = #, .*zeta/nu\) × #", text)
            assert -zeta / nu * fall == pytest.approx(statistic, rel=1e-4)
            assert fall == pytest.approx(result.rows[0]["deviance"] - result.rows[1]["deviance"], rel=1e-4)


def test_nu_and_zeta_are_the_laws_own_where_they_differ():
    _, text = explained("data sim1; noise p=2 q=0.1; fit y ~ treatment; compare y ~ 1")
    assert "nu = 5.14912" in text and "zeta = -5.6999" in text


def test_a_doubted_p_value_is_not_called_evidence():
    _, text = explained(H19.replace("; fit", " trust=true; fit") + "compare ~ 1")
    assert "do not take this P value as it stands" in text and "evidence against" not in text
    assert MEANINGS["scale"] in text
    assert "whatever their law" in explained(H19 + "compare ~ 1 test=rank")[1]


def test_under_a_refuted_law_the_p_value_to_report_is_the_one_that_is_weighed():
    result, text = explained(H19 + "compare ~ 1")
    assert "P = 9.94e-46" in text and f"P = {result.rows[-1]['p_value']:.3g}, which is the one to report" in text
    assert "That is some evidence against" in text


@pytest.mark.parametrize(
    ("script", "assumed"),
    [
        ("fit y ~ treatment; compare ~ 1", "errors independent, whatever their law and spread"),
        ("noise p=53.41 q=0.0314; fit y ~ treatment; compare ~ 1", "scattered about as the hermite law says"),
        ("noise poisson; fit count ~ treatment; compare ~ 1", "varying as the poisson fit assumes"),
        ("noise poisson; fit count ~ treatment; compare ~ 1 test=permutation draws=19", "rows interchangeable"),
    ],
)
def test_what_a_p_value_rests_on(script, assumed):
    assert assumed in explained(SIM1 + script)[1]


def test_a_large_p_value_does_not_prove_the_null():
    text = explained("data sim1; noise normal; fit y ~ treatment; compare ~ 1")[1]
    assert "38 % of studies" in text and "does not show that there is no effect" in text


def test_a_doubt_about_one_row_is_not_laid_on_another():
    result, text = explained(
        "data penguins; noise laplace trust=true; let odd = seq(1, 344) %% 2; "
        "fit bill_length_mm ~ odd + flipper_length_mm; anova"
    )
    assert "omitted" in codes(result) and "`omitted` note puts that in doubt" not in text


@pytest.mark.parametrize(
    ("script", "untrue"),
    [
        ("noise poisson; fit count ~ 0 + treatment", "a factor of"),
        ("noise poisson; fit count ~ poly(y, 2)", "a factor of"),
        ('fit y ~ treatment; estimate exp(coef("treatmentL"))', "Zero"),
        ("noise laplace p=9; power n=10 means=[0, 9] draws=50", "give or take"),
    ],
)
def test_what_does_not_hold_is_not_said(script, untrue):
    assert untrue not in explained(SIM1 + script)[1]


PENGUINS = "data penguins; noise normal; fit body_mass_g ~ species * sex + bill_depth_mm"


@pytest.mark.parametrize(
    ("script", "words"),
    [
        (PENGUINS, "`species` is Adelie and `sex` is female and every numeric term is 0"),
        (PENGUINS, "between male and female, with what it interacts with at its baseline"),
        (PENGUINS, "for each unit of `bill_depth_mm`, the other terms being equal"),
        (PENGUINS + " contrasts=sum", "a sum contrast among the levels of `species`"),
        (PENGUINS + "; summary", "Wald test"),
        (PENGUINS + "; anova", "their order matters"),
        (PENGUINS + "; anova type=2", "`species:sex` adds nothing to the mean of `body_mass_g`"),
        (PENGUINS + "; drop1", "dropped from the whole model"),
        (PENGUINS + "; compare ~ 1, ~ sex, ~ sex + species", "against the one before"),
        (PENGUINS + "; compare . ~ .", "no hypothesis to test"),
        (PENGUINS + "; compare . ~ sex test=none", "model 2 has the lowest"),
        (PENGUINS + "; means species", "marginal mean"),
        (PENGUINS + "; means species pairs=true adjust=none", "not adjusted"),
        (PENGUINS + "; confint level=0.9", "90 % of studies"),
        (PENGUINS + "; confint method=percentile draws=99", "99 resamples"),
        (PENGUINS + '; estimate 2 * coef("sexmale")', "delta method"),
        ("data engel; fit foodexp ~ income + I(income^2)", "one piece of a curve"),
        ("data engel; fit foodexp ~ income; predict income=500 interval=prediction", "one new observation"),
        ("data sim1; fit y ~ 0 + treatment", "the fitted value for L"),
        ("data sim1; fit y ~ 0", "0 coefficients"),
        (SIM1 + "noise poisson; fit count ~ treatment", "on the mean"),
        (SIM1 + "noise poisson; fit count ~ treatment + offset(y)", "`treatment` is H, apart from the offset."),
        (SIM1 + "noise poisson; fit count ~ treatment; means treatment", "taken on the log scale"),
        (SIM1 + "noise binomial; fit treatment ~ y", "the probability that `treatment` is L"),
        (SIM1 + "noise binomial; fit high ~ treatment; drop1", "the probability that `high` is true"),
        (SIM1 + "noise binomial; fit cbind(count, 20 - count) ~ 1; predict", "the probability of a success"),
        (PENGUINS + "; fit body_mass_g ~ sex / year", "an effect of `year` within one level of `sex`"),
        (PENGUINS + "; fit body_mass_g ~ 0 + sex:species", "one cell of `sex:species`"),
        (PENGUINS + " weights=year; drop1", "weighted residual sum of squares"),
        (SIM1 + "fit y ~ treatment weights=y; compare ~ 1 test=rank", "alike but for their weights"),
        (SIM1 + "fit I(y - 0.47) ~ 1; compare ~ 0 test=permutation draws=19", "symmetric about zero"),
        ("noise laplace p=2", "within 0.347 of zero"),  # log(2) / 2
        ("data sim1; let e = y - 0.47; noise from e", "maximum likelihood from 40 errors"),
        (H19 + "check draws=99", "did not pass:\n  `scale`"),
        (H19 + "compare laws", "never for giving the smallest P"),
        ("data h19; scan [CpG9, CpG13] ~ parity test=lr", "each of 2 sites"),
        (H19 + "plot qq draws=99", "sorted residuals"),
        ("data h19; scan [CpG9, CpG13] ~ parity test=lr; plot qq", "sorted P values"),
        ("data penguins", "missing in 5 columns"),
        ("noise laplace p=9; power n=10 means=[0, 0.1] draws=50", "50 studies were simulated"),
        ("noise laplace p=9; simulate n=10 means=[0, 0.1]", "20 responses"),
        ("data sim1; where y > 0.4", "Choose the rows"),
    ],
)
def test_other_results(script, words):
    assert words in explained(script)[1]


@pytest.mark.parametrize("name", sorted(name for name, one in declarations().items() if one.topic != "session"))
def test_every_statements_example_can_be_explained(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    session = lapdsl.Session()
    session.run(declarations()[name].example)
    assert len(session.run("explain")[0].info["text"]) > 100


def test_every_law_and_every_note_is_covered():
    assert {law.split()[0] for law in LAWS} >= set(families()) - {"linear", "gauss", "custom"}
    sources = [path for path in (ROOT / "lapdsl").glob("**/*.py") if "teaching" not in path.parts]
    found = {code for path in sources for code in re.findall(r'\bnote\(\s*"([a-z-]+)",', path.read_text("utf-8"))}
    found |= {check.code for check in every_check()} - {FATAL}
    assert "scale" in found and found - set(MEANINGS) == set()


def test_nothing_to_explain():
    assert "no result yet" in error_of("explain").message
