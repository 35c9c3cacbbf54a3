"""`noise from`, against quadrature and a general optimiser."""

import math

import numpy as np
import pytest
from scipy import integrate, optimize, stats
from support import codes, column, error_of, last

import lapdsl
from lapdsl.noise import families
from lapdsl.noise.measurements.law_estimate import SHAPES, estimate_law
from lapdsl.noise.measurements.law_likelihood import Sample, of_differences, of_errors

G = {
    "hermite": lambda u, q: 1 + q * (u**3 - 3 * u),
    "linear": lambda u, q: 1 - q * u,
    "gauss": lambda u, q: np.exp(-q * u * u),
}


def errors(n, p, q=0.0, seed=1):
    return families()["hermite"].build(p=p, q=q).errors(np.random.default_rng(seed), p, (n,))


def density(shape, p, q, bound):
    area = 2 * integrate.quad(lambda u: np.exp(-p * u) * G[shape](u, q), 0, bound, epsabs=0, epsrel=1e-12)[0]
    return lambda z: np.exp(-p * abs(z)) * G[shape](abs(z), q) / area


@pytest.mark.parametrize(
    ("shape", "p", "q", "bound", "sizes"),
    [
        ("hermite", 53.41, 0.0314, 1, [0, 0.003, 0.04, 0.2]),
        ("hermite", 2, 0.4999, 1, [0, 0.3, 0.99, 1.2, 1.95]),
        ("hermite", 1.5, 0.2, 30, [0.1, 2, 9]),
        ("linear", 0.5, 0.45, 2, [0.2, 1.9, 3.5]),
        ("gauss", 0.01, 3, 8, [0.01, 0.5, 2]),
    ],
)
def test_the_convolution_equals_quadrature(shape, p, q, bound, sizes):
    f = density(shape, p, q, bound)

    def convolved(d):
        kinks = [z for z in (0, d) if d - bound < z < bound]
        return integrate.quad(lambda z: f(z) * f(z - d), d - bound, bound, points=kinks, epsabs=0, epsrel=1e-11)[0]

    found = of_differences(Sample.of(np.array(sizes, dtype=float)), SHAPES[shape](bound, q))(p)
    assert found == pytest.approx(sum(math.log(convolved(d)) for d in sizes), abs=1e-7)


@pytest.mark.parametrize("likelihood", [of_errors, of_differences])
def test_condensing_a_large_sample_keeps_its_likelihood(likelihood):
    values, shape = errors(8000, 3, 0.45), SHAPES["hermite"](1, 0.45)
    condensed, whole = Sample.of(values), Sample(np.sort(np.abs(values)), np.ones(8000))
    assert len(condensed.sizes) < 500
    assert likelihood(condensed, shape)(3) == pytest.approx(likelihood(whole, shape)(3), abs=1e-4)


def test_estimates_and_their_errors_equal_a_general_optimisers():
    e = errors(20_000, 2, 0.4)

    def loss(v):
        return -np.log(density("hermite", v[0], v[1], 1)(e)).sum()

    best = optimize.minimize(loss, [2, 0.4], method="Nelder-Mead", options={"xatol": 1e-7, "fatol": 1e-9})
    steps = 1e-4 * np.eye(2)
    x = best.x
    hessian = [[loss(x + a + b) - loss(x + a - b) - loss(x - a + b) + loss(x - a - b) for a in steps] for b in steps]
    found, null = lapdsl.run("noise from e; noise from e q=0", {"e": e})[-2:]
    np.testing.assert_allclose(column(found, "estimate"), [*best.x, 1], rtol=1e-4)
    np.testing.assert_allclose(column(found, "se")[:2], np.sqrt(np.diag(np.linalg.inv(hessian)) * 4e-8), rtol=0.005)
    assert found.info["aic"] == found.info["aic_hermite"] == pytest.approx(2 * best.fun + 4, abs=1e-3)
    assert found.info["statistic"] == pytest.approx(2 * (loss([null.info["p"], 0]) - best.fun), abs=1e-3)
    assert found.info["p_value"] == pytest.approx(stats.chi2.sf(found.info["statistic"], 1) / 2, rel=1e-9, abs=0)
    assert found.info["aic_normal"] == pytest.approx(2 - 2 * stats.norm.logpdf(e, 0, np.sqrt(np.mean(e * e))).sum())
    assert found.info["aic_laplace"] == pytest.approx(2 - 2 * stats.laplace.logpdf(e, 0, np.abs(e).mean()).sum())
    assert null.info["p_value"] is None
    assert not found.notes


def test_the_three_ways_with_duplicates():
    data = {"a": 0.5 + errors(400, 60), "b": 0.5 + errors(400, 60, seed=2)}
    d = np.abs(data["a"] - data["b"])
    # The difference of two plain Laplace errors has the density (p/4)(1 + p|d|) exp(-p|d|).
    deconvolved = optimize.brentq(lambda p: (1 / p + d / (1 + p * d) - d).sum(), 1, 500)
    deconvolved_se = (1 / deconvolved**2 + (d / (1 + deconvolved * d)) ** 2).sum() ** -0.5
    p = 1 / d.mean()
    expected = {
        "differences": (p, p / 20),
        "scaled": (p * 2**0.5, p * 2**0.5 / 20),
        "deconvolve": (deconvolved, deconvolved_se),
    }
    for method, answer in expected.items():
        row = last(f"noise from a, b q=0 method={method}", data).rows[0]
        assert (row["estimate"], row["se"]) == pytest.approx(answer, rel=1e-5)


def test_the_error_of_p_matches_its_scatter_where_q_cannot_be_told():
    found = [estimate_law(Sample.of(errors(5000, 53.41, 0.0314, seed))) for seed in range(40)]
    misses = np.array([(one.p.estimate - 53.41) / one.p.se for one in found])
    assert 0.7 < np.sqrt(np.mean(misses**2)) < 1.35
    assert all(one.q_open for one in found)


def test_a_distant_q_that_fits_as_well_widens_the_standard_errors():
    found = (estimate_law(Sample.of(errors(5000, 2, 0.4, seed))) for seed in range(20))
    one = next(one for one in found if not math.isnan(one.q_rival))
    assert one.q.se > 0.04  # a lone peak's is about 0.02
    assert abs(one.q_rival - one.q.estimate) > 0.05


def test_an_estimate_on_the_edge_has_no_standard_error():
    light = last("noise from e", {"e": np.random.default_rng(1).normal(0, 0.05, 300)})
    assert light.rows[1] == {"parameter": "q", "estimate": pytest.approx(0.4999), "se": None}
    assert {"boundary", "shape"} <= codes(light)
    heavy = last("noise from e shape=gauss", {"e": np.random.default_rng(1).standard_t(2, 300) / 100})
    assert (heavy.rows[1]["estimate"], heavy.rows[1]["se"], heavy.info["p_value"]) == (0, None, 1)
    flat = last("noise from e q=0", {"e": [-0.9, 0.8, -0.7, 0.95, 0.6]})
    assert flat.rows[0]["se"] is None
    assert "boundary" in codes(flat)


def test_given_values_are_held_and_the_result_is_the_current_law():
    script = "noise from a, b p=50 B=2 shape=linear method=scaled; fit a ~ 1; noise"
    found, fit, law = lapdsl.run(script, {"a": errors(50, 50), "b": errors(50, 50, seed=2)})[-3:]
    assert (found.kind, found.rows[0]["se"], found.info["p"], found.info["B"], fit.info["p"]) == (
        "noise",
        None,
        50,
        2,
        50,
    )
    assert law.info.items() <= found.info.items()
    assert found.info["aic"] == pytest.approx(2 - 2 * found.info["loglik"])


def test_where_missing_rows_and_a_shift():
    data = {"e": [0.01, -0.03, None, 0.02, 5.0, -0.02], "run": [1, 1, 1, 1, 2, 1]}
    found = last("where run == 1; noise from e shape=laplace", data)
    assert (found.info["n"], found.info["p"]) == (4, pytest.approx(50, rel=1e-6))
    assert "1 of 5 rows" in found.notes[0]["message"]
    assert last("noise from e shape=laplace", data).info["aic_hermite"] is None
    assert "shift" in codes(last("noise from e q=0", {"e": 0.3 + errors(50, 50)}))


@pytest.mark.parametrize(
    ("script", "words"),
    [
        ("noise from big", "the largest is 2.5"),
        ("noise from big, e", "bound B = 1"),
        ("noise from e, e", "all zero"),
        ("noise from e method=scaled", "for duplicates"),
        ("noise from e q=0.7", "below 0.5"),
        ("noise from e p=0", "positive"),
        ("noise from e B=-1", "positive"),
        ("noise from e shape=laplace q=0.1", "no `q`"),
        ("noise from e shape=linear B=inf", "finite `B`"),
        ("noise from e p=1e90", "too far apart"),
        ("noise from bog", "did you mean `big`"),
        ("noise from name", "text"),
        ("where e > 0; noise from e", "at least 3"),
    ],
)
def test_refusals(script, words):
    data = {"e": [0.1, -0.2, 0.05, -0.01], "big": [0.3, 2.5, -1.5, 0.2], "name": list("abcd")}
    assert words in error_of(script, data).message
