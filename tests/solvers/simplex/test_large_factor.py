"""Designs with a factor of many levels, against HiGHS and against the dense solvers."""

import numpy as np
import pytest
from problems import dummies, highs

from lapdsl.noise.measurements.shapes import Hermite
from lapdsl.solvers.amended.optimum import fit_amended
from lapdsl.solvers.design import disjoint, factorise
from lapdsl.solvers.design.matrix import Design
from lapdsl.solvers.simplex import partition
from lapdsl.solvers.simplex.quantile import fit_quantile
from lapdsl.solvers.simplex.ranks import wilcoxon_scores


@pytest.fixture
def many(monkeypatch):
    """Sets how many levels count as many, so that small problems can go either way."""

    def choose(levels):
        monkeypatch.setattr(disjoint, "MANY", levels)
        monkeypatch.setattr(factorise, "MANY", levels)

    return choose


@pytest.fixture
def no_dense_pivots(monkeypatch):
    monkeypatch.setattr(partition, "pivot", lambda *_: pytest.fail("the partitioned simplex gave up"))


def problem(seed, levels=14):
    """(x, y, row scale): the factor stands anywhere, among ties, weights, interactions and aliased columns."""
    rng = np.random.default_rng(seed)
    group = rng.permutation(np.repeat(np.arange(levels), rng.integers(1, 6, levels) if seed % 4 else 4))
    n, factor = len(group), dummies(group)
    z, other = rng.normal(size=(n, 2)).round(rng.choice([0, 8])), dummies(rng.permutation(n) % 3)
    between = dummies(group % 2), rng.normal(size=(levels, 1))[group], dummies(np.minimum(group, 3))
    extras = [z, other, 2000 + z[:, :1], np.zeros((n, 1)), factor[:, :5] * z[:, 1:], *between]
    parts = [factor, *(part for part in extras if rng.random() < 0.3)]
    x = np.hstack([np.ones((n, int(seed % 7 > 0))), *(parts[i] for i in rng.permutation(len(parts)))])
    y = (rng.normal(size=levels)[group] + z[:, 0] + rng.laplace(size=n)).round(rng.choice([0, 1, 8]))
    return x, y, rng.integers(1, 4, (1, n)).astype(float) if seed % 3 == 0 else None


def test_aliasing_and_coefficients_are_those_of_gram_schmidt(many):
    many(5)
    absorbed = aliased = 0
    for seed in range(300):
        x, y, scale = problem(seed)
        design = Design.of(x, row_scale=scale)
        q, r, kept, _ = factorise._gram_schmidt(x, None if scale is None else scale[0])
        assert list(design.kept) == list(kept), seed
        assert design.q[0].T @ design.q[0] == pytest.approx(q.T @ q, abs=1e-9), seed
        beta = design.beta(design.q[0] @ y)
        assert beta[kept] == pytest.approx(np.linalg.solve(r[:, kept], q @ y), rel=1e-6, abs=1e-7), seed
        np.testing.assert_allclose(design.coefficient_rows() @ design.q[0] @ y, beta, 1e-6, 1e-7)
        sparse = disjoint.find_disjoint(design.q[0].T) is not None
        absorbed, aliased = absorbed + sparse, aliased + (sparse and len(kept) < x.shape[1])
    assert absorbed > 280 and aliased > 100


@pytest.mark.parametrize("gap", [1e-3, 1e-6, 1e-7, 3e-8, 1e-9, 1e-13])
def test_a_covariate_nearly_constant_within_levels_is_aliased_by_the_careful_rule(many, gap):
    many(5)
    rng, group = np.random.default_rng(0), np.arange(60) % 20
    x = np.column_stack([np.ones(60), rng.normal(size=20)[group] + gap * rng.normal(size=60), dummies(group)])
    assert list(Design.of(x).kept) == list(factorise._gram_schmidt(x, None)[2])


@pytest.mark.usefixtures("driver", "no_dense_pivots")
def test_the_optimum_is_that_of_highs_and_the_centre_that_of_the_dense_simplex(many):
    several = 0
    for seed in range(100):
        x, y, scale = problem(seed)
        tau, bound = (0.5, 0.5, 0.25, 0.9, 0.5)[seed % 5], 2.5 if seed % 5 == 1 else np.inf
        x = x if scale is None else x * scale.T
        found = []
        for levels in (5, 1000):
            many(levels)
            found.append(fit_quantile(Design.of(x), y[None], tau, bound, central=True))
        assert found[0].deviance[0] == pytest.approx(highs(x, y, bound, tau), rel=1e-9, abs=1e-10), seed
        if np.isfinite(found[0].deviance[0]):
            assert found[0].residuals == pytest.approx(found[1].residuals, abs=1e-7), seed
            assert found[0].unique == found[1].unique, seed
            several += not found[0].unique[0]
    assert several > 40


@pytest.mark.usefixtures("no_dense_pivots")
@pytest.mark.parametrize("digits", [0, 8])
def test_a_factor_of_150_levels_matches_highs(digits):
    rng, group = np.random.default_rng(1), np.arange(600) % 150
    x = np.column_stack([np.ones(600), rng.normal(size=(600, 2)).round(digits), dummies(group)])
    y = (x @ rng.normal(size=152) + rng.laplace(size=(2, 600))).round(digits)
    design = Design.of(x)
    found = fit_quantile(design, y, central=True)
    assert len(disjoint.find_disjoint(design.q[0].T).columns) >= 149
    assert np.abs(y - design.beta(found.coef) @ x.T).sum(axis=1) == pytest.approx([highs(x, row) for row in y], 1e-9)


def test_resamples_may_lose_levels_and_rank(many):
    many(5)
    for seed in range(12):
        x, y, _ = problem(seed)
        rows = np.random.default_rng(seed).integers(len(y), size=(4, len(y)))
        found = fit_quantile(Design.of(x).with_rows(rows), y[rows], central=True)
        assert found.deviance == pytest.approx([highs(x[r], y[r]) for r in rows], abs=1e-8), seed


def test_what_builds_on_the_edges_agrees_with_the_dense_simplex(many):
    for seed in range(1, 12):
        x, y, _ = problem(seed)
        y = y[None] / 20 + np.random.default_rng(seed).normal(0, 0.01, len(y))
        found = []
        for levels in (5, 1000):
            many(levels)
            design = Design.of(x)
            amended = fit_amended(design, y, Hermite(1.0, 0.0314), np.array([53.41]))
            found.append(np.append(wilcoxon_scores(design, y), amended.deviance))
        assert found[0] == pytest.approx(found[1], abs=1e-6), seed


def test_nesting_among_many_columns():
    rng, group = np.random.default_rng(2), np.arange(360) % 120
    x = np.column_stack([np.ones(360), dummies(group), rng.normal(size=360)])
    large, small, line = Design.of(x), Design.of(x[:, :-1]), Design.of(x[:, [0, -1]])
    assert large.contains(small) and not small.contains(large)
    for column in range(1, 120, 7):
        assert not Design.of(np.delete(x, column, axis=1)).contains(small)
    extra = large.beyond(line) @ large.q[0]
    assert extra @ extra.T == pytest.approx(np.eye(119), abs=1e-12)
    assert np.abs(extra @ line.q[0].T).max() < 1e-12
