from functools import cache

import numpy as np
import pytest
from problems import dummies, highs, plain_problem, random_design

from lapdsl import Session
from lapdsl.errors import LapError
from lapdsl.solvers.design.matrix import Design
from lapdsl.solvers.simplex import exact
from lapdsl.solvers.simplex.interior import approach
from lapdsl.solvers.simplex.quantile import fit_quantile
from lapdsl.solvers.simplex.vertex import Problem

pytestmark = pytest.mark.usefixtures("driver")


@cache
def solved_by_highs(seed):
    x, scaled, y, bound = plain_problem(seed)
    return x, scaled, y, bound, highs(x, y, bound)


def test_a_thousand_problems_match_highs():
    infeasible = active = 0
    for seed in range(1000):
        _, scaled, y, bound, want = solved_by_highs(seed)
        found = fit_quantile(Design.of(scaled), y[None], bound=bound, central=True)
        assert found.deviance[0] == pytest.approx(want, rel=1e-9, abs=1e-12), seed
        if np.isinf(want):
            infeasible += 1
            continue
        sizes = np.abs(found.residuals)
        assert sizes.sum() == pytest.approx(want, rel=1e-9, abs=1e-12), seed
        assert sizes.max() <= bound * (1 + 1e-9), seed
        active += sizes.max() >= bound * (1 - 1e-9)
    assert infeasible > 20 and active > 200


def test_the_central_fit_ignores_row_order_and_coding():
    many = 0
    for seed in range(300):
        x, _, y, bound = plain_problem(seed)
        rng = np.random.default_rng(seed)
        order, coding = rng.permutation(len(y)), rng.normal(size=(x.shape[1],) * 2)
        first = fit_quantile(Design.of(x), y[None], bound=bound, central=True)
        second = fit_quantile(Design.of(x[order] @ coding), y[order][None], bound=bound, central=True)
        if np.isfinite(first.deviance[0]):
            assert second.residuals[0] == pytest.approx(first.residuals[0][order], abs=1e-8), seed
            assert second.unique == first.unique, seed
            many += not first.unique[0]
    assert many > 40


def test_uniqueness_and_the_midway_rule_match_highs():
    for seed in range(1, 120, 2):
        x, _, y, bound, loss = solved_by_highs(seed)
        found = fit_quantile(Design.of(x), y[None], central=True)

        def span(cost, x=x, y=y, bound=bound, budget=loss + 1e-10):
            return highs(x, y, bound, cost=cost, budget=budget), -highs(x, y, bound, cost=-cost, budget=budget)

        assert (y - found.residuals[0]).sum() == pytest.approx(np.mean(span(x.sum(axis=0))), abs=1e-5), seed
        assert found.unique[0] == (np.ptp(span(np.random.default_rng(seed).normal(size=len(y)) @ x)) < 1e-5), seed


def test_every_group_gets_its_usual_median_by_either_route():
    rng = np.random.default_rng(0)
    group = np.repeat(np.arange(5), [4, 6, 5, 2, 8])
    x, y = np.column_stack([np.ones(25), dummies(group)]), rng.normal(size=(20, 25)).round(1)
    medians = np.column_stack([np.median(y[:, group == g], axis=1) for g in group])
    by_sorting, by_simplex = Design.of(x), Design.of(x, row_scale=np.ones((1, 25)))
    assert by_sorting.layout is not None and by_simplex.layout is None
    for design in (by_sorting, by_simplex):
        assert y - fit_quantile(design, y, central=True).residuals == pytest.approx(medians, abs=1e-12)


def test_a_remaining_tie_goes_to_least_squares():
    # In a 2 × 2 layout without interaction the whole misfit can be put on any cell; least squares shares it equally.
    x = np.array([[1, 0, 0], [1, 1, 0], [1, 0, 1], [1, 1, 1.0]])
    found = fit_quantile(Design.of(x), np.array([[0, 0, 0, 4.0]]), central=True)
    assert found.residuals[0] == pytest.approx([1, -1, -1, 1], abs=1e-9)


@pytest.mark.parametrize("tau", [0.02, 0.3, 0.9])
def test_quantiles_match_highs(tau):
    rng = np.random.default_rng(1)
    x, y = random_design(rng, 80, 8), rng.laplace(size=(6, 80)).round(1)
    found = fit_quantile(Design.of(x), y, tau, central=True)
    assert found.deviance == pytest.approx([highs(x, row, tau=tau) for row in y], rel=1e-9)


@pytest.mark.parametrize(
    "response",
    [
        lambda rng, x: np.zeros(len(x)),
        lambda rng, x: x.sum(axis=1),
        lambda rng, x: rng.integers(0, 2, len(x)).astype(float),
        lambda rng, x: x[:, 1] * (rng.random(len(x)) < 0.9),
    ],
    ids=["zero", "perfect", "binary", "mostly-exact"],
)
def test_massive_ties_do_not_cycle(response):
    rng = np.random.default_rng(2)
    x = np.column_stack([np.ones(1500), rng.integers(0, 3, (1500, 6))]).astype(float)
    y = response(rng, x)
    assert fit_quantile(Design.of(x), y[None], central=True).deviance[0] == pytest.approx(highs(x, y), abs=1e-8)


def test_a_gross_outlier_costs_the_other_rows_no_digits():
    rng = np.random.default_rng(3)
    design, y = Design.of(np.column_stack([np.ones(41), rng.normal(size=(41, 2))])), rng.laplace(size=(2, 41))
    y[1] = y[0]
    y[:, 0] = 100, 1e14
    near, far = fit_quantile(design, y, central=True).coef
    assert far == pytest.approx(near, abs=1e-10)


def test_a_stack_may_lose_rank():
    rng = np.random.default_rng(4)
    x = np.column_stack([np.ones(12), np.arange(12) == 0, rng.normal(size=12)])
    y, rows = rng.laplace(size=12), rng.integers(12, size=(25, 12))
    stack = Design.of(x).with_rows(rows)
    assert list(stack.full_rank()) == [0 in row for row in rows]
    assert fit_quantile(stack, y[rows], central=True).deviance == pytest.approx([highs(x[r], y[r]) for r in rows])


@pytest.mark.parametrize(("digits", "tau"), [(9, 0.5), (0, 0.5), (9, 0.95)])
def test_preprocessing_reaches_the_same_optimum(monkeypatch, digits, tau):
    monkeypatch.setattr(exact, "LARGE", 1000)
    rng = np.random.default_rng(5)
    x = np.column_stack([np.ones(3000), rng.standard_t(2, (3000, 3)).round(digits), np.arange(3000) < 3])
    y = (x.sum(axis=1) + rng.standard_t(2, 3000) * (1 + np.abs(x[:, 1]))).round(digits)
    found = fit_quantile(Design.of(x), y[None], tau, central=True)
    assert found.deviance[0] == pytest.approx(highs(x, y, tau=tau), rel=1e-9)


def test_the_interior_point_method_alone_gets_close():
    rng = np.random.default_rng(6)
    x, y = np.column_stack([np.ones(500), rng.normal(size=(500, 4))]), rng.laplace(size=500)
    problem = Problem.quantile(Design.of(x).q, y[None], 0.7)
    loss = problem.loss(y - approach(problem) @ problem.q[0])[0]
    assert loss == pytest.approx(highs(x, y, tau=0.7), rel=2e-5)


@pytest.mark.parametrize("law", ["laplace", "quantile", "p=53.41 q=0.0314"])
@pytest.mark.parametrize("model", ["x + offset(z * 1e307)", "x + offset(z * 1e280) weights=1e40 * z^2"])
def test_an_offset_that_would_overflow_the_simplex_is_refused(law, model):
    x, y, z = np.random.default_rng(0).normal(size=(3, 15))
    with pytest.raises(LapError, match="offset is too large"):
        Session({"x": x, "y": y / 9, "z": z}).run(f"noise {law}; fit y ~ {model}")


@pytest.mark.parametrize("size", [1e-300, 1e150], ids=["tiny", "the largest response times the largest weight"])
def test_the_extremes_that_are_let_through_raise_no_warning(size):
    rng = np.random.default_rng(7)
    x, y = random_design(rng, 30, 8), rng.laplace(size=(4, 30)).round()
    with np.errstate(over="raise", invalid="raise", divide="raise"):
        found = fit_quantile(Design.of(x), y * size)
    assert found.deviance / size == pytest.approx([highs(x, row) for row in y], rel=1e-9)
