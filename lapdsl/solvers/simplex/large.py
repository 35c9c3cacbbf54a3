"""Exact fits with very many rows, by Portnoy and Koenker's (1997) preprocessing.

A fit to a sample shows which rows lie well above or below the optimum. Each of those two sets counts only through
its sum, so it becomes one row. The interior-point method and then the simplex solve what is left. If no merged row
has ended up on the wrong side, that vertex is optimal for all rows; any that has is put back.
"""

from __future__ import annotations

import numpy as np

from lapdsl.arrays import Bools, Floats, Ints
from lapdsl.solvers.simplex.exact import pivot
from lapdsl.solvers.simplex.interior import approach
from lapdsl.solvers.simplex.vertex import Problem, Vertex, jitter


def solve_large(problem: Problem, coef: Floats | None) -> Vertex:
    """The optimal vertex of a problem with one response."""
    q, y = problem.q[0], problem.y[0]
    m, n = q.shape
    size = min(n // 3, int((m * n) ** (2 / 3)))
    reach = np.sqrt(np.einsum("mn,mn->n", q, q)) + 1e-100  # how far an error in coef can move each fitted value
    if coef is None:
        # Rows of high leverage may be alone in fixing a coefficient, so the sample holds them all.
        sample = np.flatnonzero((jitter(n) < 2 * size / n - 1) | (reach**2 > 0.05))
        coef = approach(_rows(problem, sample), 1e-3)
    while size < n:
        r = y - coef[0] @ q
        distance = np.abs(r) / reach
        kept = distance <= np.partition(distance, size)[size]
        above = r > 0
        start = None
        for _ in range(4):
            rows = np.flatnonzero(kept)
            reduced = _merged(problem, rows, above & ~kept, ~above & ~kept)
            vertex = pivot(reduced, approach(reduced) if start is None else start)
            start = vertex.coef
            r = y - start[0] @ q
            wrong = ~kept & (above != (r > 0))
            if np.any(vertex.basis >= len(rows)) or np.count_nonzero(wrong) > size:
                break
            if not wrong.any():
                side = np.where(above, 1, -1).astype(np.int8)
                side[rows], r[rows] = vertex.side[0, :-2], vertex.residuals[0, :-2]
                basis = np.where(vertex.basis < 0, vertex.basis, rows[np.maximum(vertex.basis, 0)])
                return vertex._replace(residuals=r[None], loss=problem.loss(r[None]), basis=basis, side=side[None])
            kept |= wrong
        if problem.loss(r[None]) < problem.loss(y - coef @ q):
            coef = vertex.coef
        size *= 2
    return pivot(problem, approach(problem))


def _rows(problem: Problem, rows: Ints) -> Problem:
    return Problem(*(np.take(part, rows, axis=-1) for part in problem))


def _merged(problem: Problem, rows: Ints, above: Bools, below: Bools) -> Problem:
    """The kept rows, and a mean row for each of the other two sets with the slope of all its members together."""
    counts = np.maximum([np.count_nonzero(above), np.count_nonzero(below)], 1.0)
    shares = np.stack([problem.up[0] * above / counts[0], problem.down[0] * below / counts[1]], axis=1)
    means = Problem(problem.q @ shares, problem.y @ shares, np.array([[counts[0], 0.0]]), np.array([[0.0, counts[1]]]))
    return Problem(*(np.concatenate(parts, axis=-1) for parts in zip(_rows(problem, rows), means, strict=True)))
