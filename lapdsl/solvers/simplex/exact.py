"""An exact simplex for least absolute deviations and its relatives.

A vertex is a fit through m rows, the basis. Freeing one of them gives an edge, along which the loss is piecewise
linear. Each pivot takes the steepest edge and follows it past as many breakpoints as still lower the loss. With the
intercept alone and y = 1, 2, 4, 8, 9, starting on the 1:

    the edge upwards falls by 4 (four rows above) and rises by 1 (the freed row): slope -3
    passing the 2 adds 2: slope -1; reaching the 4 adds 2 more: slope +1; so the 4 enters, in one pivot

The start is any coef, least squares by default, with m free places that the first pivots fill.

Ties put more than m rows on a vertex, where a simplex can cycle. So the pivots work on y plus a tiny fixed jitter,
which has no ties. The slopes that prove a basis optimal depend only on the residuals' signs, so if no true residual
contradicts its jittered sign, the basis is optimal for the true y too; otherwise the jitter shrinks and pivoting
goes on. The answer is always computed from the true y.
"""

from __future__ import annotations

import numpy as np

from lapdsl.arrays import Floats, Ints
from lapdsl.errors import LapError
from lapdsl.solvers.design.disjoint import find_disjoint
from lapdsl.solvers.simplex import engine, lockstep
from lapdsl.solvers.simplex.vertex import FREE, Problem, Vertex, jitter

LARGE = 20_000  # rows from which most are set aside before the simplex starts
_BLOCK = 40_000  # cells of y that the NumPy driver takes at once, so that they stay in cache
_COMPILED = 4_000_000  # cells of a design, beyond which one fit is too long to be deaf to Ctrl-C, as compiled code is


def solve(problem: Problem, coef: Floats | None = None, basis: Ints | None = None) -> Vertex:
    """The optimal vertex of each response, starting from `coef` or, better, from a `basis` and its coef."""
    k, (_, m, n) = len(problem.y), problem.q.shape
    factor = find_disjoint(problem.q[0].T) if k else None
    tall = m > 0 and n >= max(LARGE, 100 * m)
    if factor is None and not tall:
        return pivot(problem, coef, basis)
    from lapdsl.solvers.simplex.large import solve_large
    from lapdsl.solvers.simplex.partition import solve_partitioned

    out = Vertex.empty(k, m, n)
    for i in range(k):
        one = slice(i, i + 1)
        member, start = problem.members(one), None if coef is None else coef[one]
        if i and len(problem.q) > 1:
            factor = find_disjoint(member.q[0].T)
        if factor is not None:
            vertex = solve_partitioned(member, factor, start)
        else:
            vertex = solve_large(member, start) if tall else pivot(member, start)
        if k == 1:
            return vertex
        out.put(one, vertex)
    return out


def pivot(problem: Problem, coef: Floats | None = None, basis: Ints | None = None) -> Vertex:
    """`solve` by pivots alone, whatever the size."""
    q, y, up, down = problem
    k, (_, m, n) = len(y), q.shape
    out = Vertex.empty(k, m, n)
    if coef is not None:
        out.coef[:], out.basis[:] = coef, FREE if basis is None else basis
    if m == 0:
        out.residuals[:], out.side[:], out.loss[:] = y, np.where(y >= 0, 1, -1), problem.loss(y)
        return out
    if m * n <= _COMPILED and (driver := engine.compiled(k * m * n)):
        whole = np.ascontiguousarray
        solved = driver.simplex(whole(q), whole(y), whole(up), whole(down), jitter(n), coef is None, *out)
    else:
        size = max(1, _BLOCK // n)
        blocks = (slice(start, start + size) for start in range(0, k, size))
        solved = all(lockstep.simplex(problem.members(block), coef is None, out.members(block)) for block in blocks)
    if not solved:
        raise LapError("the fit did not reach its optimum; look for extreme values or weights, or nearly equal columns")
    return out
