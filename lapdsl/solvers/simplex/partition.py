"""The simplex for a design with a factor of many levels, by Rosen's (1964) partitioning.

Every vertex passes through at least one row of each level, its *key*. While the keys are held, each level's
coefficient follows from the others, and subtracting the key from its level's rows removes it:

    y[i] - ratio[i] y[key] = (x[i] - ratio[i] x[key]) b + r[i],    ratio[i] = value[i] / value[key]

(the ratio is 1 without weights). That small problem goes to the ordinary simplex. Its optimum is the whole problem's
if no key would rather leave the fit. Any that would is replaced, in all levels at once, and the loss falls again.
Ties are broken by jitter, as `exact.py` describes.
"""

from __future__ import annotations

import numpy as np

from lapdsl.arrays import Floats, Ints
from lapdsl.solvers.design.disjoint import Disjoint
from lapdsl.solvers.simplex.exact import pivot, solve
from lapdsl.solvers.simplex.vertex import FREE, JITTER, ROUNDING, ROUNDS, SHRINK, Problem, Vertex, flat_slope, jitter
from lapdsl.watch import tick


def solve_partitioned(problem: Problem, factor: Disjoint, start: Floats | None) -> Vertex:
    """The optimal vertex of a problem with one response, whose q has these disjoint rows."""
    q, y, up, down = (part[0] for part in problem)
    level, value, x = factor.level, factor.value, q[factor.others]
    coef = np.empty(len(q))
    coef[factor.columns], coef[factor.others] = factor.products(y), x @ y
    coef = coef if start is None else start[0].copy()
    r = y - value * coef[factor.columns][level] - coef[factor.others] @ x
    spread = (np.abs(r) + 1e-3 * np.abs(y)).mean() or 1.0
    shake = JITTER * spread
    rows = np.flatnonzero(value)
    rows = rows[np.lexsort((np.abs(r[rows] / value[rows]), level[rows]))]
    keys = rows[np.diff(level[rows], prepend=-1) > 0]
    b, basis = coef[None, factor.others], np.full((1, len(x)), FREE)
    for _ in range(ROUNDS):
        tick()
        key = keys[level]
        ratio = value / value[key]
        shaken = y + shake * jitter(len(y), 2)
        reduced = Problem((x - ratio * x[:, key])[None], (shaken - ratio * shaken[key])[None], *problem[2:])
        inner = solve(reduced, b, basis)
        b, basis = inner.coef, inner.basis.copy()
        if np.any(basis < 0):
            break
        inner.side[0, keys] = 0
        dual = inner.dual(reduced)[0]
        dual[keys] = 0.0
        descent = factor.products(dual) / value[keys]
        flat = flat_slope(len(y), np.hypot(np.linalg.norm(factor.products(dual)), np.linalg.norm(x @ dual)))
        flat /= np.abs(value[keys])
        excess = np.maximum(descent - down[keys], -descent - up[keys]) - flat
        if np.any(excess > 0):
            direction = np.where(descent > down[keys], 1.0, -1.0) * (excess > 0)
            _replace_keys(keys, basis[0], level, ratio * direction[level], excess + flat / 2, reduced, inner)
            continue

        target = y - ratio * y[key]
        for _ in range(2):
            b = b + (target[basis] - b @ reduced.q[0][:, basis[0]]) @ inner.edges[0]
        r = target - b[0] @ reduced.q[0]
        r[basis] = 0.0
        whole = np.append(keys, basis)
        size = np.abs(y[whole]).max()
        crossed = np.any(inner.side[0] * r < -ROUNDING * (np.abs(y) + size))
        if crossed and shake > max(2 * ROUNDING * size, 1e-30 * spread):
            shake = max(shake * SHRINK, ROUNDING * size)
            continue
        coef[factor.columns], coef[factor.others] = (y[keys] - b[0] @ x[:, keys]) / value[keys], b[0]
        edges = _edges(factor, x, whole, ratio, inner.edges[0])
        parts = (coef, r, problem.loss(r[None])[0], whole, inner.side[0], edges, np.append(descent, inner.descent))
        return Vertex(*(part[None] for part in parts))
    # A resample has lost rank, or rounding has made the keys cycle. Dense pivots finish the work.
    coef[factor.columns], coef[factor.others] = (y[keys] - b[0] @ x[:, keys]) / value[keys], b[0]
    return pivot(problem, coef[None], np.append(keys, basis)[None])


def _replace_keys(
    keys: Ints, basis: Ints, level: Ints, d: Floats, need: Floats, reduced: Problem, inner: Vertex
) -> None:
    """Change, in place, the key of each level whose fit should move by d (n,), along a slope of -`need` (levels,).

    If the level has a row in the small problem's basis, the two change places, so that the next solve may free the
    old key. Otherwise the level moves alone, past as many breakpoints as still lower its loss.
    """
    places = np.flatnonzero(d[basis])
    linked, first = np.unique(level[basis[places]], return_index=True)
    keys[linked], basis[places[first]] = basis[places[first]], keys[linked]
    rows = np.flatnonzero((d * inner.side[0] > 0) & ~np.isin(level, linked))
    rows = rows[np.lexsort((inner.residuals[0, rows] / d[rows], level[rows]))]
    own = level[rows]
    rise = (reduced.up[0, rows] + reduced.down[0, rows]) * np.abs(d[rows])
    rise = np.minimum(rise / need[own], 2.0)  # capped, so that a constraint's slope costs the sum no digits
    before = np.cumsum(rise) - rise
    reached = before - before[np.searchsorted(own, own)] < 1
    rows, own = rows[reached], own[reached]
    last = np.diff(own, append=-1) != 0
    keys[own[last]] = rows[last]


def _edges(factor: Disjoint, x: Floats, basis: Ints, ratio: Floats, inner: Floats) -> Floats:
    """The edges (m, m) of a basis that lists the keys first, from those of the small problem."""
    levels = len(factor.columns)
    keys, rest = basis[:levels], basis[levels:]
    edges = np.zeros((len(basis), len(basis)))
    edges[np.arange(levels), factor.columns] = 1 / factor.value[keys]
    edges[levels:, factor.others] = inner
    edges[levels:, factor.columns] = -inner @ x[:, keys] / factor.value[keys]
    for edge, row in zip(edges[levels:], rest, strict=True):
        edges[factor.level[row]] -= ratio[row] * edge
    return edges
