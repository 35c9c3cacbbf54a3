import numpy as np
import pytest
from problems import random_design

from lapdsl.solvers.design.factorise import _cholesky, _gram_schmidt
from lapdsl.solvers.design.matrix import Design
from lapdsl.solvers.design.structure import Structure

RNG = np.random.default_rng(0)
ONE, GROUP, X = np.ones(12), np.arange(12) % 2.0, RNG.integers(0, 30, 12).astype(float)


def design(*columns, offset=None):
    return Design.of(np.column_stack(columns), Structure.of(offset=offset))


def test_later_columns_are_the_aliased_ones():
    made = design(ONE, X, 2 * X + 1, GROUP, 0 * X, 1 - GROUP)
    assert list(made.kept) == [0, 1, 3]
    rows = np.array([[1, 2, 5, 1, 0, 0], [0, 1, 0, 0, 0, 0], [0, 0, 0, 1, 0, -1.0]])
    assert list(made.functional(rows)[1]) == [True, False, True]


@pytest.mark.parametrize("shift", [2000, 1e9, 1e12])
def test_a_covariate_far_from_zero_spans_the_same_space(shift):
    near, far = (design(ONE, GROUP, x, x * GROUP) for x in (X, X + shift))
    assert far.rank == 4
    assert far.q[0].T @ far.q[0] == pytest.approx(near.q[0].T @ near.q[0], abs=1e-13)


@pytest.mark.parametrize("unit", [1e-200, 1e200])
def test_units_change_only_the_coefficients(unit):
    made = design(ONE, X * unit)
    assert made.beta(made.coordinates((3 + 2 * X)[None]))[0] == pytest.approx([3, 2 / unit])


def test_nesting_is_by_column_space_and_offset():
    line, flat = design(ONE, X), design(ONE)
    assert line.contains(flat) and not flat.contains(line)
    assert line.contains(design(ONE, offset=2 * X)) and not line.contains(design(ONE, offset=GROUP))
    assert not design(ONE, X, GROUP).contains(design(ONE, X + 1e-4 * X**2))


def test_beyond_spans_what_the_larger_design_adds():
    small, large = design(ONE, X + GROUP), design(ONE, GROUP, X, X**2)
    extra = large.beyond(small) @ large.q[0]
    assert extra @ extra.T == pytest.approx(np.eye(2), abs=1e-12)
    assert extra @ small.q[0].T == pytest.approx(np.zeros((2, 2)), abs=1e-12)


@pytest.mark.parametrize("shift", [1e8, 1e9])
def test_a_far_covariate_keeps_its_products_and_a_later_intercept(shift):
    z = np.random.default_rng(1).normal(size=12)
    for columns in (lambda x: (ONE, x, z, x * z), lambda x: (x, GROUP, 1 - GROUP)):
        near, far = design(*columns(X)), design(*columns(X + shift))
        assert far.rank == near.rank
        assert far.contains(near)
    assert design(ONE, X + shift, z, 3 * (X + shift) - z).rank == 3


def test_the_quick_factorisation_agrees_with_the_careful_one_or_declines():
    taken = 0
    for seed in range(400):
        rng = np.random.default_rng(seed)
        x = random_design(rng, 30, 8)
        x = np.column_stack([x, x @ rng.normal(size=x.shape[1]) + 10 ** -rng.exponential(3) * rng.normal(size=30)])
        x *= 10.0 ** rng.integers(-30, 30, x.shape[1])
        scale = rng.uniform(0.1, 2, 30) if seed % 2 else None
        q, r, kept, _ = _gram_schmidt(x, scale)
        if quick := _cholesky(x, scale):
            taken += 1
            assert list(quick[2]) == list(kept), seed
            assert np.abs(quick[0] @ quick[0].T - np.eye(len(q))).max() < 2e-15, seed
            assert np.abs(quick[0] - q).max() < 1e-13, seed
            assert np.abs((quick[1] - r) / np.abs(r).max(axis=0)).max() < 1e-13, seed
    assert 100 < taken < 300


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("levels", [3, 150])
def test_the_constant_adds_one_wherever_the_intercept_stands(levels, weighted):
    rng = np.random.default_rng(levels)
    n = 2 * levels
    one, x, factor = np.ones(n), rng.normal(size=n), np.eye(levels).repeat(2, axis=0)
    scale = rng.uniform(0.1, 2, (1, n)) if weighted else None
    for columns in ([one, x, factor[:, 1:]], [one, factor, x + 1e9], [x, factor[:, 1:], one], [x, factor]):
        made = Design.of(np.column_stack(columns), row_scale=scale)
        assert made.linear(made.constant[None])[0] == pytest.approx(one, abs=1e-12)
    assert Design.of(np.column_stack([x, factor[:, 1:]]), row_scale=scale).constant is None
