"""Regression rank scores (Gutenbrunner and Jurečková, 1992): ranks that allow for the terms of a model.

At the regression quantile tau, a row's score a(tau) is 1 above the fit and 0 below it; the m rows on it share what
is needed for q a = (1 - tau) q 1. As tau grows those m scores change linearly. When one reaches 0 or 1 its row
leaves the fit, which moves to the nearest other row. The Wilcoxon score is the area under a(tau), less 1/2. The
lower half of the path is the upper half for -y.

Those scores have the variance 1/12 only if the fit can follow the errors' quantiles, which takes an intercept. For a
model without one, or with unequal weights, the rows are ranked together with their mirror images. That gives signed
ranks: under y ~ 0, those of Wilcoxon's one-sample test.

With more than m rows on a fit the scores are not unique, and `ties.py` settles them.
"""

from __future__ import annotations

from functools import partial

import numpy as np

from lapdsl.arrays import Bools, Floats
from lapdsl.solvers.design.matrix import Design
from lapdsl.solvers.simplex import engine, lockstep
from lapdsl.solvers.simplex.exact import solve
from lapdsl.solvers.simplex.ties import dense_ranks, rounding, settled_scores, tied_scores
from lapdsl.solvers.simplex.vertex import Problem


def wilcoxon_scores(design: Design, y: Floats) -> Floats:
    """Scores (k, n) in [-1/2, 1/2], with variance 1/12. `y` (k, n) is on the scale of `design.q`."""
    if not design.rank:
        return _signs(y) * (midranks(np.abs(y)) - 0.5) / (2 * design.n)
    if not design.absorbs_shift:  # the rows on the median fit tie with their own mirror images
        return tied_scores(_signed_areas, design, y)
    if design.layout is None:
        return settled_scores(_areas, design, y)
    scores = np.empty_like(y)
    for rows in design.layout:
        scores[:, rows] = (midranks(y[:, rows]) - 0.5) / len(rows) - 0.5
    return scores


def quantile_scores(design: Design, y: Floats, tau: float) -> Floats:
    """Scores (k, n) at one quantile: tau above the fit and tau - 1 below it."""
    if not design.rank:
        return tau - 0.5 + _signs(y) / 2
    return settled_scores(partial(_duals, tau), design, y)


def midranks(values: Floats) -> Floats:
    """The ranks along the last axis of a (k, n) array, from 1; values equal but for rounding share theirs."""
    k, n = values.shape
    level = dense_ranks(values, rounding(values))
    counts = np.bincount((level + n * np.arange(k)[:, None]).ravel(), minlength=k * n).reshape(k, n)
    return np.take_along_axis(np.cumsum(counts, axis=1) - (counts - 1) / 2, level, axis=1)


def _signs(y: Floats) -> Floats:
    return np.sign(y) * (np.abs(y) > rounding(y))


def _duals(tau: float, design: Design, y: Floats, gaps: Floats) -> tuple[Floats, Bools]:
    """a(tau) - (1 - tau), which is half the simplex's dual solution."""
    problem = Problem.quantile(design.q, y, tau)
    vertex = solve(problem)
    touching = (np.abs(vertex.residuals) < gaps[:, None]) & (vertex.side != 0)
    return vertex.dual(problem) / 2, touching.any(axis=1)


def _areas(design: Design, y: Floats, gaps: Floats) -> tuple[Floats, Bools]:
    """∫ a(tau) dtau - 1/2, by following the fits from the median to either end."""
    q, k = design.q, len(y)
    median = solve(Problem.quantile(q, y))
    driver = engine.compiled(10 * y.size * design.rank) or lockstep
    # Both halves go as one batch, which halves the steps that NumPy has to take.
    halves, tied = np.empty((2 * k, design.n)), np.tile(gaps, 2)
    r, side = np.vstack([median.residuals, -median.residuals]), np.vstack([median.side, -median.side])
    both = np.ascontiguousarray(q if len(q) == 1 else np.vstack([q, q]))
    driver.climb(both, r, np.vstack([median.basis] * 2), side, np.vstack([median.edges] * 2), halves, tied)
    return halves[:k] - halves[k:], tied[:k] + tied[k:] > 0


def _signed_areas(design: Design, y: Floats, gaps: Floats) -> tuple[Floats, Bools]:
    """Half the difference between each row's area and its mirror image's."""
    areas, tied = _areas(design.mirrored(), np.hstack([y, -y]), gaps)
    own, mirror = np.hsplit(areas, 2)
    return (own - mirror) / 2, tied
