"""What the protocol promises of batches and stacks, for the laws whose fits take a path of their own."""

import numpy as np
import pytest
from pytest import approx

from lapdsl.inference.nested import NestedFits
from lapdsl.inference.tests import asymptotic
from lapdsl.noise.calibration import Calibration
from lapdsl.noise.counts.beta import Beta
from lapdsl.noise.counts.betabinomial import BetaBinomial
from lapdsl.noise.counts.binomial import Binomial
from lapdsl.noise.counts.poisson import Poisson
from lapdsl.noise.measurements.huber import Huber
from lapdsl.noise.measurements.quantile import Quantile
from lapdsl.noise.measurements.student import Student
from lapdsl.solvers.design.structure import Structure

LAWS = [Huber(), Quantile(0.7), Binomial(), Binomial("probit"), Binomial("cloglog", "estimate"), Poisson()]
LAWS += [Student(4), Beta(), BetaBinomial()]
pytestmark = pytest.mark.parametrize("law", LAWS, ids=lambda law: law.describe())
N = 31


def problem(law, count):
    rng = np.random.default_rng(1)
    x = np.column_stack([np.ones(N), np.arange(N) < 3, rng.normal(size=N)])
    weights, offset = 1.0 * rng.integers(3, 9, N), rng.normal(size=N) / 3
    return (
        x,
        weights,
        offset,
        law.draw(rng, law.prepare(x, Structure.of(weights, offset)), offset[None], np.ones(1), count),
    )


def test_a_stack_fits_as_its_members_would_even_where_they_lose_rank(law):
    x, weights, offset, y = problem(law, 1)
    rows = np.random.default_rng(2).integers(N, size=(12, N))
    rows[::3] = np.maximum(rows[::3], 3)
    stack = law.prepare(x, Structure.of(weights, offset)).with_rows(rows)
    solution, dispersion = law.estimate(stack, y[0][rows])
    own = Calibration(law, stack, y[0][rows], solution, dispersion)
    for covariance in (own.covariance, *(way(own) for way in law.standard_errors.values())):
        assert covariance.shape == (12, 3, 3)
    assert not stack.full_rank()[::3].any()
    for i, own in enumerate(rows):
        alone = law.solve(
            law.prepare(x[own], Structure.of(weights[own], offset[own])), y[:, own], dispersion.scale[[i]]
        )
        assert solution.deviance[i] == approx(alone.deviance[0], rel=1e-8)


def test_a_bad_member_spoils_only_itself(law):
    x, weights, _, y = problem(law, 6)
    y[1], y[2, 4], y[3] = 0, np.nan, 1
    large, small = law.prepare(x, Structure.of(weights)), law.prepare(x[:, :2], Structure.of(weights))
    for test in (asymptotic.lr, asymptotic.wald, asymptotic.score):
        together = test(NestedFits.of(law, large, y), small, large).p_value
        apart = [test(NestedFits.of(law, large, y[[i]]), small, large).p_value[0] for i in (0, 4, 5)]
        assert together[[0, 4, 5]] == approx(apart)
        assert np.isnan(together[2]) and not (together[[1, 3]] < 0.99).any()


def test_a_wild_start_and_an_empty_model_are_no_trouble(law):
    x, weights, offset, y = problem(law, 4)
    design, scale = law.prepare(x, Structure.of(weights, offset)), np.ones(4)
    started = law.solve(design, y, scale, np.full((4, 3), 1e4))
    assert started.deviance == approx(law.solve(design, y, scale).deviance)
    empty = law.solve(design.with_columns(x[:, :0]), y, scale)
    assert np.all(empty.deviance > started.deviance)
    assert np.isfinite(law.estimate(design.with_columns(x[:, :0]), y)[0].deviance).all()
