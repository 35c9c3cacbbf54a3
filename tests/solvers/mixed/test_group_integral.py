"""A group's likelihood and its derivatives, against SciPy's quadrature and against differences."""

import math
from itertools import pairwise

import numpy as np
import pytest
from scipy import integrate

from lapdsl.noise import families
from lapdsl.noise.structured.intercept import _errors_of
from lapdsl.solvers.mixed.laplace.integral import Block, Cornered

LAWS = {
    "laplace": ("laplace", {}, 1.0),
    "huber": ("huber", {}, 1.0),
    "narrow huber": ("huber", {"k": 0.2}, 1.0),
    "bounded": ("laplace", {"B": 3.0}, 1.7),
    "the paper's": ("hermite", {"q": 0.4999}, 75.53),
    "flat hermite": ("hermite", {"q": 0.4999}, 5.0),
    "gauss": ("gauss", {"q": 30.0, "B": math.inf}, 2.0),
    "linear": ("linear", {"q": -3.0, "B": math.inf}, 1.5),
}


def case(name, size, sd, seed=0):
    family, given, p = LAWS[name]
    law, rng = families()[family].build(**given), np.random.default_rng([seed, size])
    w = rng.uniform(0.5, 2, size) if seed else np.ones(size)
    r = w * sd * rng.normal() + np.clip(rng.laplace(size=size), -3, 3)
    return law, p, r if seed else np.round(r), w


def by_quadrature(law, p, r, w, sd):
    """log K, and the posterior mean of v."""
    corner = getattr(law, "k", 0.0)

    def log_height(v):
        u = np.abs(r - w * v)
        if corner:
            return -np.where(u < corner, u * u / 2, corner * (u - corner / 2)).sum() - (v / sd) ** 2 / 2
        return (law.shape.log_g(np.minimum(u / p, law.bound)) - u).sum() - (v / sd) ** 2 / 2

    low = max(((r - p * law.bound) / w).max(), min((r / w).min(), 0) - 12 * sd)
    high = min(((r + p * law.bound) / w).min(), max((r / w).max(), 0) + 12 * sd)
    steps = np.outer([-1, 1], 2.0 ** np.arange(-2, 8)).ravel()
    cuts = np.r_[(r - corner) / w, (r + corner) / w, sd * steps, np.median(r / w) + steps, 0, low, high]
    cuts = np.unique(np.clip(cuts, low, high))
    top = max(map(log_height, cuts))

    def moment(power):
        pieces = (
            integrate.quad(lambda v: v**power * math.exp(log_height(v) - top), *ends, epsabs=1e-13, epsrel=1e-11)[0]
            for ends in pairwise(cuts)
        )
        return sum(pieces)

    area = moment(0)
    return top + math.log(area / sd / math.sqrt(2 * math.pi)), moment(1) / area


def integrals(law, p, r, w, sd, columns=None):
    columns = np.zeros((1, len(r))) if columns is None else columns
    block = Block(r[:, None], w[:, None], columns[:, :, None], np.array([sd]), np.array([p]), 1)
    return _errors_of(law).integrate(block)


@pytest.mark.parametrize("name", LAWS)
@pytest.mark.parametrize(("size", "seed"), [(1, 1), (2, 0), (5, 2), (6, 0), (30, 3)])
def test_the_integral_equals_quadrature(name, size, seed):
    for sd in (0.01, 1.3, 20.0, 3000.0):
        law, p, r, w = case(name, size, sd, seed)
        found, (log_k, mean) = integrals(law, p, r, w, sd), by_quadrature(law, p, r, w, sd)
        assert found.log_k[0] == pytest.approx(log_k, abs=1e-8, rel=0)
        assert found.effects[0] == pytest.approx(mean, abs=1e-7)


@pytest.mark.parametrize("name", LAWS)
@pytest.mark.parametrize(("size", "sd"), [(1, 0.7), (2, 0.2), (4, 2.0), (9, 500.0)])
def test_the_derivatives_equal_differences(name, size, sd):
    law, p, r, w = case(name, size, sd, 4)
    columns = np.random.default_rng(5).normal(size=(3, size))

    def at(move):
        """The Hessian takes p's change as relative to the first p."""
        stretch = np.array([1, 1, 1 + move[2], 1])
        found = integrals(
            law, p * stretch[2], r + move[:3] @ columns, w, sd * math.exp(move[3]), columns * stretch[:3, None]
        )
        return np.r_[found.log_k, found.gradient[0] / stretch]

    differences = np.array([(at(step) - at(-step)) / 2e-4 for step in 1e-4 * np.eye(4)])
    found = integrals(law, p, r, w, sd, columns)
    assert found.gradient[0] == pytest.approx(differences[:, 0], abs=1e-5, rel=1e-5)
    assert found.hessian[0] == pytest.approx(differences[:, 1:], abs=1e-4, rel=1e-4)
    assert found.psi[:, 0] @ w == pytest.approx(found.effects[0] / sd**2, abs=1e-6) or math.isfinite(law.bound)


@pytest.mark.parametrize("corner", [0.1, 1.345, 4.0])
def test_the_constants_of_hubers_density(corner):
    def moment(power, end=np.inf):
        def height(u):
            return u**power * math.exp(-(u * u / 2 if u < corner else corner * (u - corner / 2)))

        return 2 * sum(integrate.quad(height, *ends)[0] for ends in pairwise([0, min(corner, end), end]))

    errors = Cornered(corner)
    assert (errors.area, errors.variance) == pytest.approx((moment(0), moment(2) / moment(0)))
    assert moment(0, errors.median_size) == pytest.approx(errors.area / 2)
