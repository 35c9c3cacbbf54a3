"""A primal-dual interior-point method, which gets near the optimum of a large problem in a dozen passes.

It solves the dual of a `Problem`: maximise y'a subject to q a = 0 and -down <= a <= up. With the distances
low = a + down and high = up - a to those limits, and the residual split as r = plus - minus, the optimum has
low × minus = high × plus = 0. Mehrotra's predictor and corrector steps shrink both products together.
"""

from __future__ import annotations

import numpy as np

from lapdsl.arrays import Floats
from lapdsl.solvers.design.matrix import least_squares
from lapdsl.solvers.simplex.vertex import Problem
from lapdsl.watch import tick


def approach(problem: Problem, precision: float = 1e-5, ridge: Floats | None = None) -> Floats:
    """Coef (1, m) of one response whose loss is within about `precision`, relative, of the least.

    A `ridge` (m,) adds Σ ridge coef² / 2 to the loss, so that the constraint becomes q a = ridge coef.
    """
    q, y, up, down = (part[0] for part in problem)
    width = np.maximum(up + down, 1e-9)
    low = np.clip(down, 0.05 * np.minimum(width, 1), width - 0.05 * np.minimum(width, 1))
    high = width - low
    coef = least_squares(problem.q, problem.y)[0] if ridge is None else np.zeros(len(q))
    r = y - coef @ q
    margin = 0.1 * np.abs(r).mean() + 1e-100
    plus, minus = np.maximum(r, 0) + margin, np.maximum(-r, 0) + margin
    for _ in range(40):
        tick()
        gap = low @ minus + high @ plus
        if gap <= precision * (np.abs(r).sum() + len(y) * 1e-6 * margin):
            break
        weight = 1 / (minus / low + plus / high)
        normal = (q * weight) @ q.T
        normal += 1e-13 * (np.trace(normal) + 1e-200) * np.eye(len(q))
        drift = q @ (low - down)
        if ridge is not None:
            normal, drift = normal + np.diag(ridge), drift - ridge * coef
        goal_low = goal_high = np.zeros(len(y))
        for corrector in (False, True):
            target = r + goal_low / low - goal_high / high
            step = np.linalg.solve(normal, q @ (weight * target) + drift)
            da = weight * (target - step @ q)
            dminus, dplus = (goal_low - minus * da) / low - minus, (goal_high + plus * da) / high - plus
            dual, primal = _room((low, da), (high, -da)), _room((minus, dminus), (plus, dplus))
            if ridge is not None:  # which ties the two sides together
                dual = primal = min(dual, primal)
            if not corrector:
                after = (low + dual * da) @ (minus + primal * dminus) + (high - dual * da) @ (plus + primal * dplus)
                mu = (after / gap) ** 3 * gap / (2 * len(y))
                goal_low, goal_high = mu - da * dminus, mu + da * dplus
        low, high = low + dual * da, high - dual * da
        coef, minus, plus = coef + primal * step, minus + primal * dminus, plus + primal * dplus
        r = y - coef @ q
    return coef[None]


def _room(*moves: tuple[Floats, Floats]) -> float:
    """The longest step, at most 1, that keeps each positive array positive."""
    return 0.9995 / max(0.9995, *(float((-change / value).max()) for value, change in moves))
