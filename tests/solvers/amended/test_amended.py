import numpy as np
import pytest
from problems import LAWS, amended_loss, amended_problem, every_vertex

from lapdsl.noise import families
from lapdsl.solvers.design.matrix import Design


def solve(x, y, law, design=None):
    design = design or Design.of(x)
    found = families()[law[0]].build(p=law[1], q=law[2]).estimate(design, np.atleast_2d(y), central=True)[0]
    return design.beta(found.coef), found


@pytest.mark.parametrize("seeds", [range(start, start + 100) for start in range(0, 500, 100)], ids=str)
def test_no_worse_than_trying_every_vertex(seeds):
    shortfalls = []
    for seed in seeds:
        x, y, law = amended_problem(seed)
        (beta,), found = solve(x, y, law)
        loss = amended_loss(x, y, law, beta)
        assert found.deviance[0] == pytest.approx(2 * loss, abs=1e-9), seed
        shortfalls.append(loss - every_vertex(x, y, law))
    assert np.mean(np.array(shortfalls) <= 1e-9) >= 0.99


@pytest.mark.parametrize("seed", [849, 1374, 1619, 2151, 4552])
def test_a_narrow_dip_beside_the_bound_is_found(seed):
    x, y, law = amended_problem(seed)
    assert solve(x, y, law)[1].deviance[0] / 2 <= every_vertex(x, y, law) + 1e-9


def test_estimates_ignore_row_order(driver):
    for seed in range(100):
        x, y, law = amended_problem(seed)
        order = np.random.default_rng(seed).permutation(len(y))
        assert solve(x[order], y[order], law)[0] == pytest.approx(solve(x, y, law)[0], abs=1e-7), seed


@pytest.mark.parametrize("law", LAWS, ids=str)
@pytest.mark.parametrize("n", [2, 7, 30, 1500])
def test_one_group_beats_a_fine_grid(law, n):
    y = np.random.default_rng(n).beta(0.5, 0.7, n) * 1.6
    x, grid = np.ones((n, 1)), np.union1d(np.linspace(0.5, 1.1, 1201), y)[:, None]
    (beta,), _ = solve(x, y, law)
    assert amended_loss(x, y, law, beta) <= amended_loss(x, y, law, grid).min() + 1e-9


@pytest.mark.parametrize("law", LAWS, ids=str)
def test_a_batch_equals_its_members_alone(law):
    rng = np.random.default_rng(1)
    x = np.column_stack([np.ones(24), np.arange(24) % 2, np.arange(24) < 12, rng.integers(0, 5, 24)]).astype(float)
    y = np.clip(rng.laplace(0, 0.1, (12, 24)), -0.9, 0.9)
    y[3, :2] = 30, -30  # which no fit can keep within the bound
    alone = [solve(x, row, law)[1].deviance[0] for row in y]
    assert np.isinf(alone[3])
    assert solve(x, y, law)[1].deviance == pytest.approx(alone, rel=1e-12)


def test_the_optimum_can_lie_inside_a_face():
    # A convex shape and three even groups: each estimate is between two observations, on either route.
    x, y = np.repeat(np.eye(3), 2, axis=0), np.array([0.1, 0.2, 0.3, 0.7, 0.5, 0.56])
    for design in (Design.of(x), Design.of(x, row_scale=np.ones((1, 6)))):
        assert solve(x, y, ("gauss", 5, 1.0), design)[0][0] == pytest.approx([0.15, 0.5, 0.53], abs=1e-8)


def test_two_equal_peaks_are_reported():
    assert not solve(np.ones((2, 1)), np.array([0.1, 0.9]), ("hermite", 53.41, 0.0314))[1].unique[0]
    assert solve(np.ones((2, 1)), np.array([0.1, 0.11]), ("hermite", 53.41, 0.0314))[1].unique[0]
