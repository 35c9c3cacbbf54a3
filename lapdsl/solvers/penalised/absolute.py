"""Ridge and lasso paths of Σ w|y - coef z|, with Σ w = 1. The first row of z (m, n) is the intercept's."""

from collections.abc import Iterator

import numpy as np

from lapdsl.arrays import Floats, Ints
from lapdsl.solvers.simplex.exact import pivot
from lapdsl.solvers.simplex.interior import approach
from lapdsl.solvers.simplex.vertex import Problem, Vertex
from lapdsl.watch import tick

_MOST_FREED = 50  # columns that join the simplex at once
_ROUNDING = 1e-10


def _augmented(z: Floats, y: Floats, w: Floats, lasso: float) -> Problem:
    """The lasso as a plain fit, whose coef are √n times ours: each penalty is one more row, with a response of 0."""
    m, n = z.shape
    slopes = np.append(n * w, np.full(m - 1, np.sqrt(n) * lasso))[None]
    q = np.hstack([z / np.sqrt(n), np.eye(m)[:, 1:]])
    return Problem(q[None], np.append(y, np.zeros(m - 1))[None], slopes, slopes)


def median_slopes(y: Floats, w: Floats) -> tuple[float, Floats]:
    """The weighted median, and minus the slope (n,) of each row's loss there. Tied rows share what makes the sum 0."""
    median = float(np.quantile(y, 0.5, weights=w, method="inverted_cdf"))
    signs, tied = np.sign(y - median), y == median
    signs[tied] = -(w @ signs) / w[tied].sum()
    return median, w * signs


def lasso_path(z: Floats, y: Floats, w: Floats, lambdas: Floats) -> Iterator[Floats]:
    """The exact coef (m,) at each lambda. The simplex has only the columns in use, and those that its dual asks for."""
    n = len(y)
    working: Ints = np.zeros(1, np.intp)
    problem = _augmented(z[working], y, w, 0.0)
    vertex = pivot(problem)
    steepness = np.abs(z @ vertex.dual(problem)[0, :n]) / n
    for lasso in lambdas:
        for attempt in range(len(z) + 1):
            tick()
            steepness[working] = 0.0
            wanted = np.flatnonzero(steepness > lasso * (1 + _ROUNDING) + _ROUNDING**1.5)
            if attempt and not len(wanted):
                break
            new = wanted[np.argsort(-steepness[wanted], kind="stable")[:_MOST_FREED]]
            working, coef, basis = _exchanged(working, vertex, n, new, prune=not attempt)
            problem = _augmented(z[working], y, w, lasso)
            vertex = pivot(problem, coef[None], basis[None])
            steepness = np.abs(z @ vertex.dual(problem)[0, :n]) / n
        found = np.zeros(len(z))
        found[working] = vertex.coef[0] / np.sqrt(n)
        found[working[1:][vertex.side[0, n:] == 0]] = 0.0
        found[np.abs(found) < _ROUNDING * (w @ np.abs(y))] = 0.0
        yield found


def _exchanged(working: Ints, vertex: Vertex, n: int, new: Ints, prune: bool) -> tuple[Ints, Floats, Ints]:
    """The same vertex with `new` columns at zero, and if `prune` without the old zeros: its columns, coef and basis."""
    basis = vertex.basis[0]
    zero = np.isin(np.arange(len(working)), basis[basis >= n] - n + 1)
    kept = ~zero if prune else np.ones(len(working), bool)
    pinned = np.flatnonzero(np.append(zero[kept], np.ones(len(new), bool)))
    coef = np.append(vertex.coef[0, kept], np.zeros(len(new)))
    return np.append(working[kept], new), coef, np.append(basis[basis < n], n - 1 + pinned)


def ridge_path(z: Floats, y: Floats, w: Floats, lambdas: Floats, precisions: Floats) -> Iterator[Floats]:
    """The coef (m,) at each lambda, with an objective within its precision, relative, of the least."""
    n = len(y)
    problem = Problem(z[None] / np.sqrt(n), y[None], n * w[None], n * w[None])
    for ridge, precision in zip(lambdas, precisions, strict=True):
        yield approach(problem, precision, ridge * (np.arange(len(z)) > 0))[0] / np.sqrt(n)
