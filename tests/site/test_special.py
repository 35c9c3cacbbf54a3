"""The functions that stand in for SciPy's, against SciPy's."""

import ast
import itertools
import math
from pathlib import Path

import numpy as np
import pytest
import scipy.optimize
import scipy.special
import scipy.stats

import lapdsl
from lapdsl import fallback, special
from lapdsl.inference.diagnostics.shapiro import shapiro
from lapdsl.solvers.brent import maximise

RNG = np.random.default_rng(14)
NAN, INF = math.nan, math.inf
REAL = [-INF, -1e5, -700, -37, -26, -12.1, -1, -1e-9, 0, 0.3, 5, 11.9, 12.1, 17.1, 37, 700, 1e100, INF, NAN]
REAL += list(RNG.normal(0, 4, 50))
SHARE = [-0.1, 0, 1e-12, 1e-4, 0.025, 0.3, 0.5, 0.5001, 0.9, 0.975, 1 - 1e-9, 1, 1.1, NAN]
SHAPE = [0.25, 0.5, 1, 2, 3.7, 11.9, 12.1, 38, 329, 5e3, 4e5, NAN]
POSITIVE = [0, 1e-30, 1e-5, 0.1, 0.9, 1, 2.5, 18.748, 40, 201.479, 330, 1200, 5100, 4.01e5, 1e12, INF, NAN]

ARGUMENTS = {
    **dict.fromkeys(["ndtr", "log_ndtr", "erfcx", "expit", "log_expit", "entr"], (REAL,)),
    **dict.fromkeys(["ndtri", "logit"], ([*SHARE, 1e-300],)),
    **dict.fromkeys(["gammaln", "digamma"], (POSITIVE,)),
    **dict.fromkeys(["gammainc", "gammaincc", "chdtr", "chdtrc"], (SHAPE, [-1, *POSITIVE])),
    **dict.fromkeys(["gammaincinv", "chdtri"], (SHAPE, [*SHARE, 1e-60])),
    **dict.fromkeys(["betaincinv", "fdtri"], (SHAPE, SHAPE, SHARE)),
    "fdtrc": (SHAPE, SHAPE, [-1, *POSITIVE]),
    "polygamma": ([0, 1, 2, 3], POSITIVE[1:]),
    "betaln": (SHAPE, SHAPE),
    "stdtr": ([*SHAPE, 1e10, INF], REAL),
    "stdtrit": ([*SHAPE, 1e10, INF], [share for share in SHARE if share not in (0, 1)]),
}
TESTED_APART = {"nnls", "roots_hermitenorm"}


def names_in_the_source():
    for path in Path(lapdsl.__file__).parent.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Attribute) and isinstance(node.value, ast.Name) and node.value.id == "special":
                yield node.attr
            elif isinstance(node, ast.ImportFrom) and node.module == "lapdsl.special":
                yield from (alias.name for alias in node.names)


def test_every_function_that_the_package_uses_has_a_tested_twin():
    used = set(names_in_the_source())
    assert {"ndtr", "chdtrc", "nnls"} <= used
    assert used - set(special._OWN) - set(fallback.__all__) == set()
    assert set(fallback.__all__) == set(ARGUMENTS) | TESTED_APART


@pytest.mark.parametrize("name", ARGUMENTS)
def test_a_twin_gives_scipys_answers_from_the_centre_to_the_edges(name):
    arguments = np.meshgrid(*ARGUMENTS[name], sparse=True)
    found, expected = getattr(fallback, name)(*arguments), getattr(scipy.special, name)(*arguments)
    np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-290)


@pytest.mark.parametrize("name", ARGUMENTS)
def test_a_twin_gives_a_number_for_numbers_and_nothing_for_nothing(name):
    function, count = getattr(fallback, name), len(ARGUMENTS[name])
    assert type(function(*[1] * count)) is np.float64
    assert function(*[np.empty((0, 3))] * count).shape == (0, 3)


def test_tails_and_their_inverses_agree_with_scipy_at_random_places():
    a, b = 10 ** RNG.uniform(-0.5, 5, (2, 500))
    p = 10 ** -(RNG.uniform(0, 6, 500) ** 2)
    x, chi = fallback.betaincinv(a, b, p), fallback.chdtri(a, p)
    np.testing.assert_allclose(scipy.special.betainc(a, b, x), p, rtol=1e-7)
    np.testing.assert_allclose(fallback.fdtrc(a, b, x), scipy.special.fdtrc(a, b, x), rtol=1e-9)
    np.testing.assert_allclose(scipy.special.chdtrc(a, chi), p, rtol=1e-9)


@pytest.mark.parametrize("n", [1, 2, 15, 60])
def test_gauss_hermite_points(n):
    np.testing.assert_allclose(fallback.roots_hermitenorm(n), scipy.special.roots_hermitenorm(n), atol=1e-13)


@pytest.mark.parametrize("shape", [(3, 30), (6, 6), (30, 5), (12, 80)])
def test_nonnegative_least_squares_reaches_scipys_fit_even_with_repeated_columns(shape):
    for tied in [False, True] * 25:
        a, b = RNG.normal(0.3, 1, shape), RNG.normal(size=shape[0])
        a = np.hstack([a, a]).round() if tied else a
        (x, distance), (theirs, least) = fallback.nnls(a, b), scipy.optimize.nnls(a, b)
        assert x.min() >= 0 and distance == pytest.approx(least, abs=1e-9)
        np.testing.assert_allclose(a @ x, a @ theirs, atol=1e-8)


@pytest.mark.parametrize(("k", "df"), [(3, 1), (3, 12), (4, 2.5), (6, 327), (20, 5), (100, 40), (5, INF)])
def test_the_studentized_range_is_scipys(k, df):
    q = np.array([0.3, 2, 3.5, 6])
    expected = scipy.stats.studentized_range.sf(q, k, df)
    np.testing.assert_allclose(special.studentized_range_sf(q, k, df), expected, rtol=1e-7, atol=1e-10)
    tails = np.array([0.99, 0.5, 0.05, 1e-4, 1e-30])
    points = special.studentized_range_isf(tails, k, df)
    np.testing.assert_allclose(special.studentized_range_sf(points, k, df), tails, rtol=1e-9)


def test_the_range_of_two_is_students_t_far_into_the_tail():
    q, df = np.array([-1, 0, 1e-3, 1, 5, 20, 45, INF, NAN]), np.array([[1], [2.5], [30], [1e4], [1e8], [INF]])
    expected = np.minimum(2 * scipy.special.stdtr(df, -q / math.sqrt(2)), 1)
    np.testing.assert_allclose(special.studentized_range_sf(q, 2, df), expected, rtol=1e-8)


@pytest.mark.parametrize("n", [3, 4, 5, 6, 11, 12, 40, 5000])
def test_shapiro_wilk_is_scipys(n):
    for sample in (RNG.normal(size=n), RNG.laplace(size=n), RNG.exponential(size=n), np.eye(n)[0]):
        w, p_value = scipy.stats.shapiro(sample)
        assert shapiro(sample) == (pytest.approx(w, rel=1e-6), pytest.approx(p_value, rel=1e-4, abs=1e-7))


def test_brents_search_ends_where_scipys_does():
    shapes = [lambda x: -((x - 0.3) ** 2), lambda x: math.log(x) - 3 * x, lambda x: -abs(x - 1.7), math.sin, math.exp]
    for function, tolerance in itertools.product(shapes, (1e-3, 1e-9)):
        theirs = scipy.optimize.minimize_scalar(
            lambda x, f=function: -f(x), bounds=(0, 5), method="bounded", options={"xatol": tolerance}
        )
        assert maximise(function, 0, 5, tolerance) == pytest.approx(theirs.x, abs=1e-7)
