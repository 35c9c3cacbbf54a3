"""Regression rank scores (Gutenbrunner and Jurečková, 1992): ranks that allow for the terms of a model.

At the regression quantile tau, a row's score a(tau) is 1 above the fit and 0 below it; the m rows on it share what
is needed for q a = (1 - tau) q 1. As tau grows those m scores change linearly. When one reaches 0 or 1 its row
leaves the fit, which moves to the nearest other row. The Wilcoxon score is the area under a(tau), less 1/2. The
lower half of the path is the upper half for -y.

Those scores have the variance 1/12 only if the fit can follow the errors' quantiles, which takes an intercept. For a
model without one, or with unequal weights, the rows are ranked together with their mirror images. That gives signed
ranks: under y ~ 0, those of Wilcoxon's one-sample test.

With more than m rows on a fit the scores are not unique. Then the rows are put in an order that depends only on
their values, the scores are averaged over a jitter of y and its mirror image, and equal rows share theirs. So row
order plays no part, and a one-way layout gets its midranks.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from lapdsl.arrays import Bools, Floats
from lapdsl.solvers import engine, lockstep
from lapdsl.solvers.design import Design, combine, inner_products
from lapdsl.solvers.simplex import solve
from lapdsl.solvers.vertex import Problem, jitter

_SHAKE = 1e-8  # relative to the mean residual

Scorer = Callable[[Floats, Floats, Floats], tuple[Floats, Bools]]


def wilcoxon_scores(design: Design, y: Floats) -> Floats:
    """Scores (k, n) in [-1/2, 1/2], with variance 1/12. `y` is on the scale of `design.q`."""
    if not design.absorbs_shift:
        own, mirror = np.hsplit(wilcoxon_scores(design.mirrored(), np.hstack([y, -y])), 2)
        return (own - mirror) / 2
    if design.layout is None:
        return _without_ties(_areas, design, y)
    scores = np.empty_like(y)
    for rows in design.layout:
        scores[:, rows] = (midranks(y[:, rows]) - 0.5) / len(rows) - 0.5
    return scores


def quantile_scores(design: Design, y: Floats, tau: float) -> Floats:
    """Scores (k, n) at one quantile: tau above the fit and tau - 1 below it."""
    if not design.rank:
        return tau - 0.5 + np.sign(y) / 2
    return _without_ties(partial(_duals, tau), design, y)


def midranks(values: Floats) -> Floats:
    """The ranks along the last axis of a (k, n) array, from 1; equal values share theirs."""
    order = np.argsort(values, axis=1)
    ordered = np.take_along_axis(values, order, axis=1)
    ranks = np.empty(values.shape)
    positions = np.broadcast_to(np.arange(1.0, values.shape[1] + 1), values.shape)
    np.put_along_axis(ranks, order, _run_means(positions, np.diff(ordered, axis=1) != 0), axis=1)
    return ranks


def _run_means(values: Floats, changes: Bools) -> Floats:
    """Each value replaced by the mean of its run; `changes` (k, n - 1) marks where a new run starts."""
    run = np.cumsum(np.column_stack([np.ones(len(values), bool), changes])) - 1
    return (np.bincount(run, values.ravel()) / np.bincount(run))[run].reshape(values.shape)


def _duals(tau: float, q: Floats, y: Floats, gaps: Floats) -> tuple[Floats, Bools]:
    problem = Problem.quantile(q, y, tau)
    vertex = solve(problem)
    return vertex.dual(problem) / 2, np.any((np.abs(vertex.residuals) < gaps[:, None]) & (vertex.side != 0), axis=1)


def _areas(q: Floats, y: Floats, gaps: Floats) -> tuple[Floats, Bools]:
    median = solve(Problem.quantile(q, y))
    driver = engine.compiled(10 * y.size * q.shape[1]) or lockstep
    # Both halves go as one batch, which halves the steps that NumPy has to take.
    halves, tied = np.empty((2 * len(y), y.shape[1])), np.tile(gaps, 2)
    r, side = np.vstack([median.residuals, -median.residuals]), np.vstack([median.side, -median.side])
    both = np.ascontiguousarray(q if len(q) == 1 else np.vstack([q, q]))
    driver.climb(both, r, np.vstack([median.basis] * 2), side, np.vstack([median.edges] * 2), halves, tied)
    return halves[: len(y)] - halves[len(y) :], tied[: len(y)] + tied[len(y) :] > 0


def _without_ties(scorer: Scorer, design: Design, y: Floats) -> Floats:
    """Run `scorer(q, y, gaps)`, which also says where a row off the basis came within `gaps` of the fit."""
    k, n = y.shape
    fitted = combine(design.q, inner_products(design.q, y))
    middle = np.sort(np.abs(y - np.median(y, axis=1, keepdims=True)), axis=1)[:, 3 * n // 4]
    spread = np.minimum(np.abs(y - fitted).mean(axis=1), np.where(middle > 0, middle, np.inf))
    shake = _SHAKE * spread + 1e-11 * middle + 1e-300
    scores, tied = scorer(design.q, y + shake[:, None] * jitter(n, 1), 10 * shake)
    if (which := np.flatnonzero(tied)).size:
        q = np.broadcast_to(design.q, (k, *design.q.shape[1:]))[which]
        y, unit = y[which], np.abs(y[which]).max(axis=1, keepdims=True) + 1e-300
        # After y come keys that no coding changes, and last one that tells any two different rows apart.
        mixed = np.cos(np.arange(1.0, design.rank + 1) ** 1.5) @ q
        keys = np.round([mixed, np.einsum("kmn,kmn->kn", q, q), fitted[which] / unit], 10)
        order = np.lexsort([*keys, y], axis=1)
        q, y = np.take_along_axis(q, order[:, None], axis=2), np.take_along_axis(y, order, axis=1)
        noise = shake[which, None] * jitter(n, 1)
        mean = (scorer(q, y + noise, shake[which])[0] + scorer(q, y - noise, shake[which])[0]) / 2
        changes = (np.diff(y, axis=1) != 0) | (np.abs(np.diff(q, axis=2)).max(axis=1) > 1e-11)
        scores[which[:, None], order] = _run_means(mean, changes)
    return scores
