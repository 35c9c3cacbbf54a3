import math
import re

import numpy as np
import pytest
from pytest import approx
from scanning import Study
from scipy import optimize, stats
from sequenced import MODEL, Sequenced
from support import ROOT, codes, error_of, last

import lapdsl
from lapdsl.manuscript.methods.sources import SOURCES
from lapdsl.noise import families
from lapdsl.statements import declarations

MASS = "data penguins; fit body_mass_g ~ species"
NORMAL = "data penguins; noise normal; fit body_mass_g ~ species"


def told(script, data=None):
    return last(f"{script}; methods", data).info["text"]


# Each script, the words that its paragraph must have, and after a `!` those that it must not.
CASES = {
    f"{MASS} + sex": ["Of 344 rows of data, 11 were left out (2 with body_mass_g missing and 11 with sex", "left 333"],
    "data penguins; where year > 2007; let a = log(year), b = 2, y = a + 1; fit y ~ island": [
        "a was computed as `log(year)`. The variable y was computed as `a + 1`. Of 344 rows of data, the 234 with",
        "!variable b",
    ],
    "data penguins; let y = year; data sim1; fit y ~ treatment": ["All 40 rows", "!computed", "!seed"],
    "data penguins; average body_mass_g by=[island, year] using=median; fit body_mass_g ~ year": [
        "same island and year were replaced by their median of body_mass_g",
    ],
    f"{NORMAL} weights=year contrasts=sum; anova type=3": [
        "least squares",
        "(type 3), by an F test",
        "by `year`",
        "sum-to",
    ],
    f"{MASS}; anova type=2; fit . ~ . + sex; drop1": ["species and sex", "!type 2"],
    f"{MASS}; compare ~ 1 test=permutation draws=99 strata=year seed=4": ["within each year (99 draws)", "seed 4."],
    "data sim1; fit y ~ treatment; seed 7; compare ~ 1 test=bootstrap draws=9 alternative=less": [
        "one-sided",
        "seed 7.",
    ],
    "data sim1; noise p=53.41 q=0.0314; fit y ~ treatment; compare y ~ 1": ["p = 53.41, q = 0.0314", "and kept", "χ²"],
    "data h19; noise p=75.53; fit CpG13 ~ parity; compare ~ 1": ["a scale estimated from them", "to F", "!and kept"],
    "data h19; noise p=75.53 trust=true; fit CpG13 ~ parity; compare ~ 1": ["taken as correct", "!estimated from them"],
    "data sim1; where y > 0.4; noise p=40; fit y ~ treatment; where y > 0.46; fit . ~ .; drop1": ["Bartlett's"],
    "data h19; noise from CpG9, CpG13; fit CpG9 ~ 1": ["estimated beforehand (`noise from CpG9, CpG13`)"],
    "data penguins; scan [bill_depth_mm, year] ~ 1 each=[sex, island] versus='Dream' adjust=holm": [
        "2 exposures (sex and island)",
        "compared with Dream",
        "had 333 to 344 rows",
        "all 6 tests",
        "Holm, 1979",
    ],
    "data sim1; noise laplace; fit y ~ treatment": ["least absolute deviations", "density at zero"],
    f"{NORMAL}; means species pairs=true": ["All pairs", "Tukey's method", "!0.135"],
    f"{MASS}; means species pairs=true": ["to the power 0.135"],
    "data penguins; t.test(body_mass_g ~ sex)": ["Welch's t test"],
    f"{NORMAL} + sex; means species versus='Gentoo' level=0.9": [
        "with Gentoo",
        "Dunnett, 1955",
        "90%",
        "over the levels of sex",
    ],
    f"{NORMAL} + sex; means sex | species pairs=true": ["no adjustment", "!Tukey"],
    f"{NORMAL} * sex; means species | sex pairs=true adjust=holm": ["Holm, 1979", "within each level of sex"],
    f"{NORMAL}; summary se=sandwich; confint method=bca draws=99": ["sandwich", "BCa bootstrap intervals, with 99"],
    f"{NORMAL} + (1 | island); anova": ["random intercept for each island (3 levels)", "REML", "Satterthwaite"],
    f"{NORMAL} + (1 | island) method=ml; drop1": ["likelihood-ratio", "!REML", "!Satterthwaite"],
    f"{NORMAL} + (1 | island); compare . ~ . - (1 | island)": ["compared with `body_mass_g ~ species` by a likelihood"],
    f"{NORMAL} spread=species; drop1": ["of their own for each level of species", "generalized least squares"],
    f"{MASS} + (1 | island)": ["Huber's errors", "!sandwich"],
    f"{MASS} + (1 | island) + (1 | year); drop1": ["robust mixed model", "Wald F", "Kenward and Roger, 1997"],
    "data penguins; noise quantile tau=0.8; fit body_mass_g ~ sex + (1 | year)": ["τ = 0.8", "clustered by", "!random"],
    "data penguins; fit sex ~ body_mass_g; confint exp=true": ["of male, against female", "logit link", "profile"],
    "data penguins; noise poisson; fit body_mass_g ~ sex": ["Poisson regression", "a dispersion estimated"],
    "data penguins; noise poisson; fit flipper_length_mm ~ sex + (1 | island)": ["Poisson mixed model"],
    f"{NORMAL} + sex missing=impute draws=5; drop1": [
        "(9 of sex)",
        "imputed 5 times",
        "Rubin, 1987",
        "D1",
        "2 were left",
    ],
    f"{NORMAL} + sex missing=impute draws=5; drop1 test=lr": ["D2", "!D1"],
    "data stackloss; noise normal; fit stack.loss ~ .; step criterion=bic; summary": [
        "same data",
        "backward",
        "by BIC",
    ],
    "data stackloss; noise normal; fit stack.loss ~ . penalty=lasso": ["lasso", "10-fold", "!least squares"],
    f"{NORMAL}; add1 ~ . + sex + island": ["(`body_mass_g ~ species`)", "sex and island were added"],
    f"{MASS}; show; plot; table1 sex; data sim1": ["body_mass_g ~ species", "!described"],
    "data penguins; table1 year, island by=sex test=true": [
        "11 rows with no sex",
        "Welch, 1951) for year",
        "χ² test for",
    ],
    "noise normal sd=1; power means=[0, 1] n=10 alternative=greater alpha=0.01 draws=100": [
        "the group means 0, 1",
        "100 studies",
        "(20 rows)",
        "the classical F test. The tests were one-sided",
        "P ≤ 0.01",
        "seed",
    ],
    "data sim1; fit y ~ treatment; power draws=100": ["effects as fitted by y ~ treatment", "by robust regression"],
    "data penguins; smooth body_mass_g ~ bill_depth_mm bandwidth=1": [
        "2 were left out",
        "local linear",
        "1, was given",
    ],
    "data engel; smooth foodexp ~ income method=lowess span=0.5": ["LOWESS", "50%", "leave out the bias"],
    "data h19; smooth CpG9": ["density of CpG9", "cross-validation", "reflected at 0 and 1"],
    "data sim1; mixture y k=1:2 equal=true draws=19": ["k = 1 and 2", "one SD for all", "19 draws"],
    "data stackloss; fit stack.loss ~ Air.Flow; anova; compare laws": ["(type 1)", "(auto, laplace, ", "by AIC, and"],
    "data penguins; kruskal.test(body_mass_g ~ island)": ["R's `kruskal.test`"],
    "data penguins; scan [year, body_mass_g] ~ island": ["the largest in size"],
    "data penguins; table sex, island": ["333 cases", "independence was tested by Pearson's"],
    "data penguins; noise normal; a <- fit year ~ 1; b <- fit year ~ island; compare a, b; models a, b": [
        "All 344 rows of data were used. In model a,",
        "Models a and b were each fitted by least squares",
        "For model b, the model was compared with `year ~ 1`",
    ],
    "data h19; noise normal; scan [CpG9, CpG13] ~ parity transform=mvalue": [
        "M values",
        "an F test",
        "all 2 tests",
        "!missing",
        "!largest",
    ],
}


@pytest.mark.parametrize("script", CASES)
def test_the_paragraph_says_what_was_done(script):
    text = told(script)
    assert [words for words in CASES[script] if (words.removeprefix("!") in text) == words.startswith("!")] == [], text
    assert f"lapdsl {lapdsl.__version__}" in text


@pytest.mark.parametrize(
    ("script", "words"),
    [
        ("noise normal; {}", "(Smyth, 2004)"),
        ("{} draws=10000", "permutations pooled over the sites"),
        ("noise laplace; {} draws=1000", "divided by its deviance per residual degree"),
        ("noise normal; {} spread=group", "for each level of group"),
    ],
)
def test_a_scan_of_a_matrix(script, words, tmp_path):
    study = Study(tmp_path, sites=60)
    result = last(script.format(f'scan "{study.write()}" ~ group id=sample') + "; methods", study.samples)
    assert words in result.info["text"] and result.info["details"] is None
    assert any(reference.startswith("Benjamini") for reference in result.info["references"])


@pytest.mark.parametrize("law", sorted(set(families()) - {"linear", "gauss", "hermite", "custom"}))
def test_every_law_has_words_of_its_own(law):
    response = {"binomial": "cbind(k, 9 - k)", "betabinomial": "cbind(k, 9 - k)", "poisson": "k", "negbin": "k"}
    script = f"data h19; let k = round(9 * CpG9), y = (k + 1) / 11; noise {law}; fit {response.get(law, 'y')} ~ parity"
    way = re.search(r"was fitted (.*?)\. ", told(f"{script}; drop1"))[1].lower().replace("-", "")
    assert {"auto": "robust", "negbin": "negative binomial"}.get(law, law) in way


def test_a_scan_of_sequenced_samples(tmp_path):
    text = Sequenced(tmp_path).write("report").run(f"scan FILES {MODEL} coverage=5; methods")[-1].info["text"]
    assert "strands added" in text and "fewer than 5 reads" in text and "beta-binomial" in text


def test_regions_follow_their_scan():
    text = told(f"seed 11\n{declarations()['regions'].example}\nregions sites=4 delta=0.01")
    assert re.search(r"Benjamini.* Regions were sought .* 4 sites or more.* at least 0.01.* seed 11\.$", text)


def test_analyses_can_be_named_and_share_their_references():
    script = (
        "data h19; table1 CpG9 by=parity; m <- fit CpG9 ~ parity; means parity; scan [CpG9] ~ parity; fit CpG13 ~ 1"
    )
    result = last(f"{script}; means; methods table1, m, scan")
    first, second, third = result.info["text"].split("\n\n")
    assert "described" in first and "by parity" in second and "CpG13" not in second and "false discovery" in third
    assert [reference.split()[0] for reference in result.info["references"]] == [
        "Benjamini",
        "Hassell",
        "MacKinnon",
        "Searle",
    ]
    assert "is no model" in error_of(f"{script}; methods anova").message


def test_no_analysis_is_passed_over_in_silence():
    assert "no analysis" in error_of("data sim1; methods").message
    script = "data sim1; table1 y; m <- fit y ~ treatment; anova; smooth y"
    (left_out,) = last(f"{script}; methods").notes
    every = last(f"{script}; {left_out['message'].split('`')[-2]}")
    assert (every.info["of"], codes(every)) == (["table1", "fit", "anova", "smooth"], set())
    assert not last("data sim1; fit y ~ 1; fit y ~ treatment; anova; methods").notes


def test_every_citation_has_a_reference_and_every_reference_is_cited():
    files = (path for path in (ROOT / "lapdsl" / "manuscript").rglob("*.py") if path.name != "sources.py")
    code = re.sub(r'"\n\s*f?"', "", "".join(path.read_text(encoding="utf-8") for path in files))
    assert set(re.findall(r"(?:\(|; )([A-Z][A-Za-z., ]+, (?:19|20)\d\d)\)", code)) == set(SOURCES)
    assert all(
        SOURCES[key].startswith(key.split()[0].strip(",")) and f"({key[-4:]})" in SOURCES[key] for key in SOURCES
    )


def as_a_referee_would(x, y, q):
    """Follow the printed recipe, step by step, to test the last q columns. Return c, the SEs, D and P."""
    n, m = x.shape
    v, hat = n - m, x @ np.linalg.pinv(x)
    h = np.diag(hat)
    program = optimize.linprog([0] * m + [1] * 2 * n, A_eq=np.hstack([x, np.eye(n), -np.eye(n)]), b_eq=y,
                               bounds=[(None, None)] * m + [(0, None)] * 2 * n)  # fmt: skip
    e = np.abs(y - x @ program.x[:m])
    clipped = np.minimum(e, 6 * np.sort(e)[m:][math.ceil(0.75 * (v - 1))])
    u = max(clipped.sum() / v, np.average(clipped / (1 - h), weights=h**2))
    g = np.sqrt(np.sum((y - hat @ y) ** 2) / v) * (n - 0.8 * m) / e.sum()
    c = u * min(4.3 * (np.sum(h**4) / m) ** (1 / 6) + np.exp(10 * (1.27 - g)), 10)

    def residuals(columns):
        r = y
        for _ in range(300):
            root = (c**2 + r**2) ** -0.25
            r = y - columns @ np.linalg.lstsq(columns * root[:, None], y * root)[0]
        return r

    r = residuals(x)
    first, second = r / np.hypot(c, r), c**2 / np.hypot(c, r) ** 3
    bread = np.linalg.inv(x.T * second @ x)
    k = second * np.sum(x @ bread * x, axis=1)
    sizes = np.abs(first) / np.sqrt(1 - k)
    a = 1 / (1 + (np.sum((hat @ sizes - sizes.mean()) ** 2) / (m - 1) / sizes.var() / 2.3) ** 4)
    share, squares = k ** (4.4 - 3 * a), np.sum(first**2)
    shared = ((1 - k) * squares + k * second**2 * np.minimum(r**2, 64 * c**2).sum()) / v
    omega = (1 - share) * first**2 / (1 - k) + share * shared

    def whitened(inverse):
        return np.linalg.solve(np.linalg.cholesky(inverse[-q:, -q:]), (inverse @ x.T)[-q:])

    def df(moves, w):
        b, t = np.sum(moves**2, axis=0) * w / np.sum(moves**2 * w), 12 * a + 0.001
        matched = np.sum(b / (1 + t * b / (1 - h)))
        return np.clip(t * matched / (1 - matched), 1, v)

    moves, w = whitened(bread), (1 - h) / h * (hat**2 @ omega) + h * squares / v
    statistic = 2 * np.sum(np.hypot(c, residuals(x[:, :-q])) - np.hypot(c, r)) * q / np.sum(moves**2 * omega)
    d = min(df(moves, w), df(whitened(np.linalg.inv(x.T @ x)), np.ones(n)), df(moves, w * h**0.7) if q > 1 else v)
    s = moves * w * h**0.7 @ moves.T
    box = np.trace(s) ** 2 / np.trace(s @ s)
    p = stats.f.sf(statistic / q, np.clip(box * (1 + q / d) / (1 + box / (q * d)), 1, q), d)
    return c, np.sqrt(np.diag(bread @ (x.T * omega @ x) @ bread)), statistic, p


@pytest.mark.parametrize(("seed", "smaller", "q"), [(1, "a + b", 1), (2, "a", 2), (3, "1", 3)])
def test_a_referee_can_repeat_the_starting_law_from_its_recipe(seed, smaller, q):
    rng = np.random.default_rng(seed)
    x = np.column_stack([np.ones(30), rng.normal(size=30), rng.exponential(size=(30, 2))])
    y = x[:, 3] / 2 + rng.standard_t(3, 30) * (1 + (seed - 1) * x[:, 2])
    data = dict(zip("abcy", [*x.T[1:], y], strict=True))
    fit, test, methods = lapdsl.run(f"fit y ~ a + b + c; compare y ~ {smaller}; methods", data)[-3:]
    c, se, statistic, p = as_a_referee_would(x, y, q)
    assert f"The constant c ({c:.4g})" in methods.info["text"]
    assert [row["se"] for row in fit.rows] == approx(se, rel=1e-6)
    assert (test.rows[-1]["statistic"], test.rows[-1]["p_value"]) == approx((statistic, p), rel=1e-5)
    for constant in (
        "6 times",
        "0.8m",
        "4.3(",
        "(1.27 − G)), 10)",
        "F/2.3",
        "4.4 − 3a",
        "64c²",
        "12a + 0.001",
        "h^0.7",
    ):
        assert constant in methods.info["details"]
