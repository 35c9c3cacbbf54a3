"""Regression quantiles of a batch of responses, the median among them: the way in to the simplex."""

from __future__ import annotations

import math

import numpy as np

from lapdsl.arrays import Bools, Floats
from lapdsl.solvers.design.matrix import Design, combine, inner_products
from lapdsl.solvers.simplex.bounded import ON_BOUND, solve_within
from lapdsl.solvers.simplex.centre import centre
from lapdsl.solvers.simplex.vertex import Problem
from lapdsl.solvers.solution import Solution


def fit_quantile(
    design: Design,
    y: Floats,
    tau: float = 0.5,
    bound: float = math.inf,
    start: Floats | None = None,
    central: bool = False,
) -> Solution:
    """Minimise twice the check loss, 2 Σ r (tau - [r < 0]), which at the median is Σ|r|, subject to |r| <= bound.

    `y` (k, n) is on the scale of `design.q`. The deviance is that loss, infinite where no fit meets the bound.
    Unless `central` is set the coef are any optimal ones.
    """
    problem = Problem.quantile(design.q, y, tau)
    if design.layout is not None:
        fitted, unique, feasible = _group_quantiles(design.layout, y, tau, bound)
        residuals = y - fitted
        loss = np.where(feasible, problem.loss(residuals), np.inf)
        return Solution(inner_products(design.q, fitted), residuals, loss, unique)
    vertex = solve_within(problem, bound, start)
    if not central or not design.rank:
        return Solution(vertex.coef, vertex.residuals, vertex.loss)
    coef, unique = centre(problem, vertex, bound)
    residuals = np.where(unique[:, None], vertex.residuals, y - combine(design.q, coef))
    return Solution(coef, residuals, vertex.loss, unique)


def _group_quantiles(groups: list[Floats], y: Floats, tau: float, bound: float) -> tuple[Floats, Bools, Bools]:
    """A one-way layout needs only sorting: the middle of each group's optimal interval, kept within the bound."""
    fitted, unique, feasible = np.empty_like(y), np.ones(len(y), bool), np.ones(len(y), bool)
    for rows in groups:
        ordered = np.sort(y[:, rows], axis=1)
        position = tau * len(rows)
        first, last = max(math.ceil(position - 1e-9) - 1, 0), min(math.floor(position + 1e-9), len(rows) - 1)
        floor, ceiling = ordered[:, -1] - bound, ordered[:, 0] + bound
        low, high = np.clip(ordered[:, first], floor, ceiling), np.clip(ordered[:, last], floor, ceiling)
        fitted[:, rows] = ((low + high) / 2)[:, None]
        unique &= high - low <= 1e-14 * np.abs(high)
        feasible &= floor <= ceiling + 0.01 * ON_BOUND * bound
    return fitted, unique, feasible
