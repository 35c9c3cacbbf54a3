import math

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import quad
from scipy.optimize import minimize
from support import close, codes, column, error_of, last

import lapdsl

CONSTANTS = [
    (5.254, 0.025, "1.9635207065", "28.35612023", "-28.49572975"),
    (53.41, 0.0314, "1.9964750438", "2862.7101354", "-2862.7101354"),
    (75.53, 0.4999, "1.9603025492", "5938.1726378", "-5938.1726378"),
    (2, 0.1, "1.5725626694", "5.1491179082", "-5.6999041055"),
    (1, 0, "1.2642411177", "1", "-1.5819767069"),
]

# The statement, p, B, and g with its first two derivatives.
LAWS = [
    ("p=1e-3 q=0.2", 1e-3, 1, lambda u: (1 + 0.2 * (u**3 - 3 * u), 0.6 * (u * u - 1), 1.2 * u)),
    ("p=3 q=0.4999", 3, 1, lambda u: (1 + 0.4999 * (u**3 - 3 * u), 1.4997 * (u * u - 1), 2.9994 * u)),
    ("p=3 q=0.3 B=inf", 3, math.inf, lambda u: (1 + 0.3 * (u**3 - 3 * u), 0.9 * (u * u - 1), 1.8 * u)),
    ("p=3 q=0.7 B=0.4", 3, 0.4, lambda u: (1 + 0.7 * (u**3 - 3 * u), 2.1 * (u * u - 1), 4.2 * u)),
    ("laplace p=0.02", 0.02, math.inf, lambda u: (1, 0, 0)),
    ("laplace p=2 B=0.7", 2, 0.7, lambda u: (1, 0, 0)),
    ("linear p=4 q=0.45 B=2", 4, 2, lambda u: (1 - 0.45 * u, -0.45, 0)),
    ("gauss p=1 q=3 B=9", 1, 9, lambda u: np.exp(-3 * u * u) * np.array([1, -6 * u, 36 * u * u - 6])),
    ('custom g="1 + u^2" p=20', 20, 1, lambda u: (1 + u * u, 2 * u, 2)),
    ('custom g="2 / (1 + u)" p=1 B=inf', 1, math.inf, lambda u: (2 / (1 + u), -2 / (1 + u) ** 2, 4 / (1 + u) ** 3)),
]


def law_of(text):
    return last(f"noise {text}")._view.subject


@pytest.mark.parametrize(("p", "q", "Q", "nu", "zeta"), CONSTANTS)
def test_the_tabled_constants(p, q, Q, nu, zeta):
    info = last(f"noise p={p} q={q}").info
    for key, text in {"Q": Q, "nu": nu, "zeta": zeta}.items():
        assert f"{info[key]:.{len(text.partition('.')[2])}f}" == text


@pytest.mark.parametrize(("text", "p", "bound", "g"), LAWS, ids=[law[0] for law in LAWS])
def test_constants_density_and_draws_match_quadrature(text, p, bound, g):
    def integral(function, start=0.0):
        return quad(lambda u: function(*g(u)) * math.exp(-p * u), start, bound, epsabs=0, epsrel=1e-11, limit=200)[0]

    law, area = law_of(text), integral(lambda g, g1, g2: g)
    # The paper's form of zeta, which the law itself does not use.
    peak = (p * g(0)[0] - g(0)[1]) / area
    zeta = -peak + integral(lambda g, g1, g2: g2 - g1 * g1 / g) / area
    nu = integral(lambda g, g1, g2: (p * g - g1) ** 2 / g) / area
    assert law.constants() == pytest.approx({"Q": 2 * p * area, "nu": nu, "zeta": zeta}, rel=1e-8)

    u = law.tail_point(np.array([0.9, 0.5, 0.01]), p)
    assert [integral(lambda g, *_: g, start) / area for start in u] == pytest.approx([0.9, 0.5, 0.01], rel=2e-5)
    assert law.tail(u, p) == pytest.approx([0.9, 0.5, 0.01])
    assert np.exp(law.log_density(-u, p)) == pytest.approx([g(x)[0] * math.exp(-p * x) / area / 2 for x in u])
    errors = law.errors(np.random.default_rng(0), p, (5000,))
    assert stats.kstest(errors, lambda z: 0.5 + np.sign(z) * (1 - law.tail(np.abs(z), p)) / 2).pvalue > 0.01


@pytest.mark.parametrize(
    ("custom", "named"),
    [('g="1 + 0.3 * (u^3 - 3*u)" p=4', "p=4 q=0.3"), ('g="exp(-2 * u^2)" p=4 B=inf', "gauss p=4 q=2 B=inf")],
)
def test_a_custom_shape_equals_the_same_named_one(custom, named):
    script = "fit CpG9 ~ parity + CpG13; compare . ~ . - parity"
    ours, want = (last(f"noise {law}; {script}", "h19") for law in (f"custom {custom}", named))
    assert ours.rows == close(want.rows, rel=1e-9)


@pytest.mark.parametrize("g", ["exp(3*u - 20*u^2)", "exp(6*u - 20*u^2)", "1 + 0.9 * sin(12 * u)"])
def test_shapes_without_a_peak_or_with_several_are_fitted(g):
    rng = np.random.default_rng(0)
    x = rng.normal(size=30)
    y = 0.1 * x + rng.normal(0, 0.15, 30)
    fit = last(f'noise custom g="{g}" p=3; fit y ~ x', {"x": x, "y": y})
    law = law_of(f'custom g="{g}" p=3')
    grid = np.array(np.meshgrid(np.linspace(-0.4, 0.4, 161), np.linspace(-0.2, 0.4, 121))).reshape(2, -1, 1)
    best = law.log_density(y - grid[0] - grid[1] * x, 3).sum(axis=1).max()
    assert fit.info["loglik"] >= best - 1e-9 or "local" in codes(fit)


def test_an_estimated_p_under_the_plain_law():
    fit, table = lapdsl.run("noise laplace trust=true; fit y ~ treatment; compare y ~ 1", "sim1")[1:]
    large, small = (
        column(last(f"noise laplace p=0.5; fit y ~ {terms}; compare y ~ 1", "sim1"), "deviance")[-1]
        for terms in ("treatment", "1")
    )
    assert fit.info["p"] == pytest.approx(38 / large)
    assert table.rows[1]["statistic"] == pytest.approx(2 * 38 / large * (small - large))
    assert table.rows[1]["p_value"] == pytest.approx(stats.f.sf(table.rows[1]["statistic"], 1, 38))
    assert column(table, "loglik") == pytest.approx([40 * math.log(20 / total) - 40 for total in (small, large)])
    assert fit.info["aic"] == pytest.approx(6 - 2 * fit.info["loglik"])
    assert fit.rows[1]["p_value"] == pytest.approx(2 * stats.t.sf(abs(fit.rows[1]["statistic"]), 38))


@pytest.mark.parametrize("shape", ["q=0.2", "q=0", "gauss q=2"])
def test_an_estimated_p_maximises_the_likelihood(shape):
    y = last("data h19; fit CpG13 ~ 1")._view.subject.fit.y[0] ** 2
    law, fit = law_of(shape), last(f"noise {shape}; fit y ~ 1", {"y": y})
    best = minimize(
        lambda v: -max(law.log_density(y - v[0], math.exp(v[1])).sum(), -1e9),
        [np.median(y), 1],
        method="Nelder-Mead",
        options={"xatol": 1e-9, "fatol": 1e-12},
    )
    assert fit.info["loglik"] == pytest.approx(-best.fun, abs=1e-7)
    assert fit.info["p"] == pytest.approx(math.exp(best.x[1]) * 40 / 41, rel=1e-5)


@pytest.mark.parametrize(
    ("text", "place", "mentions"),
    [
        ("p=5 q=0.5", "q=0.5", "below 0.5"),
        ("p=5 q=-0.1", "q=-0.1", "at least 0"),
        ("p=0", "p=0", "positive"),
        ("p=5 B=0", "B=0", "positive"),
        ("linear q=0.6 B=2", "q=0.6", "below 0.5"),
        ("gauss q=-1", "q=-1", "at least 0"),
        ("laplace q=0.1", "q=0.1", "noise hermite"),
        ("laplase", "laplase", "did you mean `laplace`"),
        ("normal sd=-1", "sd=-1", "positive"),
        ('custom g="1 - 2*u" p=3', "g=", "at u = 0.5"),
        ('custom g="1 + x" p=3', "g=", "`x`"),
        ('custom g="__import__(1)" p=3', "g=", "no smooth function"),
        ('custom g="exp(5*u)" p=3 B=inf', "B=inf", "finite area"),
        ("p=1e40 q=0.1", "p=1e40", "too extreme"),
        ("gauss p=3 q=1 B=1e40", "B=1e40", "too large"),
        ("custom p=3", "noise", "needs its shape"),
    ],
)
def test_a_wrong_law_is_refused_at_its_place(text, place, mentions):
    error = error_of(f"noise {text}")
    assert mentions in error.message
    assert error.column == f"noise {text}".index(place) + 1


def test_a_distant_bound_gives_the_constants_of_none():
    far, endless = (last(f"noise gauss p=1e4 q=3 B={bound}").info for bound in ("1e25", "inf"))
    assert [far[key] for key in ("Q", "nu", "zeta")] == pytest.approx([endless[key] for key in ("Q", "nu", "zeta")])
