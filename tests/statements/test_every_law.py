"""Every law with every statement on a model: each gives numbers, or says why it cannot."""

import numpy as np
import pytest
import toy_law
from pytest import approx
from scipy import optimize, stats
from support import column, error_of, last

import lapdsl
from lapdsl.noise import families

_rng = np.random.default_rng(1)
_group, _x, _trials = np.arange(36) % 3, _rng.normal(size=36), _rng.integers(5, 15, 36)
DATA = {
    "g": np.array(list("abc"))[_group],
    "x": _x,
    "t": _trials,
    "y": 0.05 * _group + 0.02 * _x + 0.05 * _rng.laplace(size=36),
    "k": _rng.poisson(_trials * np.exp(0.2 * _x - 1)),
    "s": _rng.binomial(_trials, 0.3 + 0.1 * _group),
    "b": _rng.integers(2, size=36),
    "m": _rng.beta(3 + _group, 6),
    "c": _rng.negative_binomial(3, 0.3, 36),
}

# Each law with a response that suits it, and what it refuses.
NO_DENSITY = {"exact", "prediction"}
COUNTS = {*NO_DENSITY, "rank", "laws", "nid"}
LAWS = {
    "auto": ("y", {"nid"}),
    "laplace": ("y", {"jackknife", "nid"}),
    "hermite p=20 q=0.1": ("y", {"jackknife", "nid"}),
    "normal": ("y", {"nid"}),
    "huber": ("y", {*NO_DENSITY, "nid"}),
    "quantile tau=0.7": ("y", {*NO_DENSITY, "jackknife"}),
    "t": ("y", {"nid"}),
    "t df=4": ("y", {"nid"}),
    "beta": ("m", {"exact", "rank", "nid"}),
    "betabinomial": ("cbind(s, t - s)", COUNTS - {"laws"} | {"simulate"}),
    "binomial": ("b", COUNTS),
    "binomial link=probit dispersion=estimate": ("cbind(s, t - s)", COUNTS - {"laws"}),
    "poisson": ("k", COUNTS - {"laws"}),
    "poisson dispersion=estimate": ("k", COUNTS - {"laws"}),
    "negbin": ("c", COUNTS - {"laws"}),
    "negbin theta=3": ("c", COUNTS - {"laws"}),
    "toy": ("y", {*NO_DENSITY, "nid"}),
}

# Each statement, and a key for which its last row must hold a number.
STATEMENTS = {
    "summary": ("summary", "p_value"),
    **{se: (f"summary se={se}", "se") for se in ("sandwich", "jackknife", "nid")},
    "boot": ("summary se=boot draws=19", "se"),
    **{test: (f"compare ~ x test={test}", "p_value") for test in ("lr", "wald", "score", "rank")},
    **{test: (f"compare ~ x test={test} draws=19", "p_value") for test in ("exact", "permutation", "bootstrap")},
    "laws": ("compare laws", "p_value"),
    "anova": ("anova type=3", "p_value"),
    "drop1": ("drop1", "p_value"),
    "means": ("means g pairs=true", "p_value"),
    "predict": ('predict g="a" x=0', "upper"),
    "prediction": ('predict g="a" x=0 interval=prediction', "upper"),
    "confint": ("confint", "upper"),
    "bca": ("confint method=bca draws=49", "upper"),
    "estimate": ('estimate exp(coef("x"))', "upper"),
    "power": ("power draws=20", "power"),
    "simulate": ("simulate n=9 means=[0.3, 0.6]; fit y ~ group", "se"),
}


@pytest.fixture(autouse=True)
def _with_the_toy_law(monkeypatch):
    monkeypatch.setitem(families(), "toy", toy_law.FAMILIES[0])


def test_no_law_is_left_out_of_this_table():
    like_hermite = {"linear", "gauss", "custom"}  # the same class, with another shape
    assert {noise.split()[0] for noise in LAWS} | like_hermite == set(families())


@pytest.mark.parametrize("noise", LAWS)
def test_each_statement_works_or_says_why_not(noise):
    response, refused = LAWS[noise]
    start = f"noise {noise}; fit {response} ~ g + x; "
    for name, (statement, key) in STATEMENTS.items():
        if name in refused:
            assert f"{noise.split()[0]} law" in error_of(start + statement, DATA).message, name
        else:
            *_, result, explained = lapdsl.run(f"{start}{statement}; explain", DATA)
            assert isinstance(result.rows[-1][key], float), name
            assert "nan" not in f"{result!r} {explained!r}".split(), name
    assert any(row["passed"] is not None for row in last(start + "check draws=99", DATA).rows)


@pytest.mark.parametrize("noise", LAWS)
def test_each_law_can_be_plotted(noise):
    for kind in ("data", "residuals"):
        result = last(f"noise {noise}; fit {LAWS[noise][0]} ~ g + x; plot {kind}", DATA)
        assert result._view.figure is not None


@pytest.mark.parametrize("noise", [noise for noise in LAWS if LAWS[noise][0].isalpha()])
def test_a_scan_gives_each_site_what_compare_does(noise):
    response = LAWS[noise][0]
    alone = last(f"noise {noise}; fit {response} ~ g + x; compare ~ x test=lr", DATA).rows[1]
    scan = f"noise {noise}; scan [{response}] ~ g + x drop=g"
    assert last(f"{scan} test=lr", DATA).rows[0]["p_value"] == approx(alone["p_value"])
    by_default = last(f"noise {noise}; fit {response} ~ g + x; compare ~ x", DATA).rows[1]
    assert last(scan, DATA).rows[0]["p_value"] == approx(by_default["p_value"])


def test_a_law_of_one_class_gives_its_own_likelihoods_answers():
    data = DATA | {"y": 20 * DATA["y"]}

    def best(x):
        found = optimize.minimize(lambda b: -stats.logistic.logpdf(data["y"] - x @ b).sum(), np.zeros(x.shape[1]))
        return found.x, -found.fun

    x = np.column_stack([np.ones(36), _x])
    (beta, full), (_, null) = best(x), best(x[:, :1])
    script = "noise toy; fit y ~ x; compare ~ 1; anova; confint; compare laws"
    _, _, compare, anova, confint, laws = lapdsl.run(script, data)
    assert column(compare, "loglik") == approx([null, full])
    p_value = approx(stats.chi2.sf(2 * (full - null), 1))
    assert (compare.rows[1]["p_value"], anova.rows[0]["p_value"], laws.rows[0]["p_value"]) == (p_value,) * 3
    upper = beta + stats.norm.ppf(0.975) * np.sqrt(3 * np.diag(np.linalg.inv(x.T @ x)))
    assert column(confint, "upper") == approx(upper, rel=1e-5)
    assert "toy" in column(last("fit y ~ x; compare laws", data), "law")
