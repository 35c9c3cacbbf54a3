"""The simplex for a whole batch at once, in NumPy: every response takes its next pivot together.

`exact.py` describes the method. This driver needs no compiler, and follows `kernels.py` step for step.
"""

from __future__ import annotations

import numpy as np

from lapdsl.arrays import Bools, Floats, Ints
from lapdsl.solvers.design.matrix import combine, inner_products, pick
from lapdsl.solvers.simplex.vertex import (
    FREE,
    JITTER,
    LOST,
    PIVOT,
    ROUNDING,
    ROUNDS,
    SHRINK,
    SLOPE,
    Problem,
    Vertex,
    flat_slope,
    jitter,
)
from lapdsl.watch import tick

_TINY = 1e-290  # added to |r|, so that a row already at zero comes first without a division by zero


def simplex(problem: Problem, cold: bool, out: Vertex) -> bool:
    """Solve into `out`, from its coef and basis unless `cold`. False if it failed."""
    # Breakpoints are ordered by speed / |r|, which needs y near 1 to stay in range. A power of 2 changes no digit.
    largest = np.abs(problem.y if cold else np.hstack([problem.y, out.coef])).max(axis=1, keepdims=True)
    unit = np.ldexp(0.5, np.frexp(largest)[1])
    problem = problem._replace(y=problem.y / unit)
    if cold:
        out.basis[:] = FREE
    coefs = inner_products(problem.q, problem.y) if cold else out.coef / unit
    spread = (np.abs(problem.y - combine(problem.q, coefs)) + 1e-3 * np.abs(problem.y)).mean(axis=1)
    spread[spread == 0] = 1.0
    shake = JITTER * spread
    todo = np.arange(len(spread))
    for _ in range(ROUNDS):
        part = problem.members(todo)
        q, y = part.q, part.y
        basis, edges = _refactor(q, out.basis[todo])
        coef, r = _snap(q, y + shake[todo, None] * jitter(y.shape[1]), basis, edges, coefs[todo])
        side = np.where(r >= 0, 1.0, -1.0)
        _clear(side, basis)
        descent, optimal = _descend(part, basis, edges, coef, r, side)
        coef, r = _snap(q, y, basis, edges, coef)
        coefs[todo], residuals = coef, r * unit[todo]
        out.put(todo, Vertex(coef * unit[todo], residuals, part.loss(residuals), basis, side, edges, descent))

        size = np.abs(_gather(y, basis) * (basis >= 0)).max(axis=1)
        crossed = np.any(side * r < -ROUNDING * (np.abs(y) + size[:, None]), axis=1)
        finer = optimal & crossed & (shake[todo] > np.maximum(2 * ROUNDING * size, 1e-30 * spread[todo]))
        shake[todo[finer]] = np.maximum(shake[todo] * SHRINK, ROUNDING * size)[finer]
        todo = todo[finer | ~optimal]
        if not len(todo):
            return True
    return False


def _gather(values: Floats, columns: Ints) -> Floats:
    """values[i, columns[i]], where `values` may be shared by the batch."""
    return values[0][columns] if len(values) == 1 else values[np.arange(len(values))[:, None], columns]


def _rows(q: Floats, rows: Ints) -> Floats:
    """Each member's row of the design: (k, m)."""
    return q[0].T[rows] if len(q) == 1 else q[np.arange(len(q)), :, rows]


def _clear(values: Floats, basis: Ints) -> None:
    member, place = np.nonzero(basis >= 0)
    values[member, basis[member, place]] = 0.0


def _lengths(edges: Floats) -> Floats:
    return np.sqrt(np.einsum("kij,kij->ki", edges, edges))


def _pivot(edges: Floats, place: Ints, row: Floats, moving: Bools) -> None:
    """Put each member's `row` at its `place` in the basis; members that are not `moving` stay as they are."""
    each = np.arange(len(edges))
    factors = (edges @ row[:, :, None])[:, :, 0] * moving[:, None]
    edge = edges[each, place] / np.where(moving, factors[each, place], 1.0)[:, None]
    edges -= factors[:, :, None] * edge[:, None, :]
    edges[each, place] = edge


def _refactor(q: Floats, rows: Ints) -> tuple[Ints, Floats]:
    k, m = rows.shape
    each, basis, edges = np.arange(k), np.full((k, m), FREE, np.intp), np.tile(np.eye(m), (k, 1, 1))
    for column in rows.T[np.any(rows >= 0, axis=0)]:
        row = _rows(q, column)
        size = np.abs(edges @ row[:, :, None])[:, :, 0] / _lengths(edges) * (basis == FREE)
        place = size.argmax(axis=1)
        moving = (column >= 0) & (size[each, place] > PIVOT)
        _pivot(edges, place, row, moving)
        basis[each[moving], place[moving]] = column[moving]
    return basis, edges


def _snap(q: Floats, y: Floats, basis: Ints, edges: Floats, coef: Floats) -> tuple[Floats, Floats]:
    r = y - combine(q, coef)
    for _ in range(2 if np.any(basis >= 0) else 0):
        coef = coef + ((_gather(r, basis) * (basis >= 0))[:, None] @ edges)[:, 0]
        r = y - combine(q, coef)
    _clear(r, basis)
    return coef, r


def _descend(problem: Problem, *whole: Floats) -> tuple[Floats, Bools]:
    """Pivot the arrays (basis, edges, coef, r, side) in place; give `Vertex.descent`, and which are at an optimum."""
    k, (_, m, n) = len(problem.y), problem.q.shape
    descents, optimal = np.zeros((k, m)), np.zeros(k, bool)
    live, stuck, state = np.arange(k), np.zeros(k, bool), whole
    q, up, down = problem.q, problem.up, problem.down
    width, even = up + down, np.array_equal(up, down)
    nearest = min(n, 24 + n // 6)
    last = 60 + 2 * m
    for count in range(last + 1):
        tick()
        basis, edges, coef, r, side = state
        held = basis >= 0
        g = inner_products(q, side * up if even else (side > 0) * up - (side < 0) * down)
        descent = (edges @ g[:, :, None])[:, :, 0]
        above, below = _gather(up, basis) * held, _gather(down, basis) * held
        lengths = _lengths(edges)
        gain = np.maximum(descent - below, -descent - above)
        flat = flat_slope(n, np.linalg.norm(g, axis=1))
        free = basis == FREE
        any_free = free.any(axis=1)
        score = np.where(free | (held & ~any_free[:, None]), gain / lengths, -1.0)
        place, each = score.argmax(axis=1), np.arange(len(live))
        moving = (any_free | (score[each, place] > flat)) & ~stuck

        if count == last or moving.mean() < 0.8:  # set the finished members aside
            for all_members, these in zip(whole, state, strict=True):
                all_members[live] = these
            descents[live], optimal[live] = descent, ~moving
            if count == last or not moving.any():
                break
            basis, edges, coef, r, side = state = tuple(part[moving] for part in state)
            q, up, down, width = (pick(part, moving) for part in (q, up, down, width))
            live, descent, below, gain, lengths, flat, place, stuck, moving = (
                part[moving] for part in (live, descent, below, gain, lengths, flat, place, stuck, moving)
            )
            each = np.arange(len(live))

        length, leaving = lengths[each, place], basis[each, place]
        sign = np.where(descent[each, place] > below[each, place], 1.0, -1.0)
        edge = edges[each, place] * sign[:, None]
        d = combine(q, edge)
        rows, speed = _breakpoints(d, r, side, length, nearest)
        blocked = moving & (speed[:, 0] == 0)
        if blocked.any():  # a free place may still find a row in the other direction
            turn = blocked & (leaving == FREE)
            edge[turn], d[turn] = -edge[turn], -d[turn]
            rows, speed = _breakpoints(d, r, side, length, nearest)
            blocked = moving & (speed[:, 0] == 0)
            basis[each[blocked & turn], place[blocked & turn]] = LOST
            stuck, moving = stuck | (blocked & ~turn), moving & ~blocked

        need = gain[each, place] - 0.5 * flat * length
        passed = np.cumsum(speed * _gather(width, rows), axis=1) < need[:, None]
        passed[:, :-1] &= speed[:, 1:] > 0
        passed[:, -1] = False
        passed &= moving[:, None]
        entering = rows[each, passed.sum(axis=1)]
        step = np.divide(r[each, entering], d[each, entering], out=np.zeros(len(live)), where=moving)
        d *= step[:, None]
        r -= d
        coef += step[:, None] * edge
        member, position = np.nonzero(passed)
        side[member, rows[member, position]] *= -1
        left = moving & (leaving >= 0)
        side[each[left], leaving[left]] = -sign[left]
        _pivot(edges, place, _rows(q, entering), moving)
        each, place, entering = each[moving], place[moving], entering[moving]
        side[each, entering] = r[each, entering] = 0.0
        basis[each, place] = entering
    return descents, optimal


def _closeness(d: Floats, r: Floats, side: Floats, length: Floats) -> tuple[Floats, Floats]:
    """How fast each residual nears zero along d (0 if it does not), and one over the step that takes it there."""
    speed = d * side
    speed *= speed > PIVOT * length[:, None]
    closeness = np.abs(r)
    closeness += _TINY
    return speed, np.divide(speed, closeness, out=closeness)


def _breakpoints(d: Floats, r: Floats, side: Floats, length: Floats, count: int) -> tuple[Ints, Floats]:
    """The first `count` rows whose residuals reach zero along d, in order, and their speeds."""
    speed, closeness = _closeness(d, r, side, length)
    n = d.shape[1]
    if n <= 1024:
        # Sorting is several times faster than arg-sorting, so each row's index rides in the last bits of its key.
        keys = closeness.view(np.int64)
        keys &= 0x7FFFFFFFFFFFFC00
        keys |= np.arange(n)
        keys.sort(axis=1)
        rows = keys[:, : -count - 1 : -1] & 1023
    else:
        rows = np.argpartition(closeness, n - count, axis=1)[:, n - count :]
        rows = _gather(rows, np.argsort(-_gather(closeness, rows), axis=1))
    return rows, _gather(speed, rows)


def climb(q: Floats, r: Floats, basis: Ints, side: Ints, edges: Floats, area: Floats, gaps: Floats) -> None:
    """Follow the regression quantiles from the median to tau = 1, as `ranks.py` describes."""
    (k, n), m = r.shape, basis.shape[1]
    r, basis, side, edges = r.copy(), basis.copy(), side.astype(float), edges.copy()
    each, held = np.arange(k), basis >= 0
    member = np.nonzero(held)[0]
    area[:] = 0.5 * (side > 0)
    total, above = inner_products(q, np.ones((k, n))), inner_products(q, 2 * area)
    left, tied, live = np.full(k, 0.5), np.zeros(k), np.ones(k, bool)  # left is 1 - tau
    for _ in range(100 * (n + m)):
        if n > 2_000:
            tick("rank scores", round(n * (1 - 2 * left.mean())), n)
        else:
            tick()
        rate = -(edges @ total[:, :, None])[:, :, 0]
        level = -left[:, None] * rate - (edges @ above[:, :, None])[:, :, 0]
        until = np.divide((rate > 0) - level, rate, out=np.ones((k, m)), where=held & (np.abs(rate) > PIVOT))
        place = until.argmin(axis=1)
        span = np.maximum(until[each, place], 0.0)
        moving = live & (span < left - SLOPE)
        span = np.where(moving, span, left * live)
        area[member, basis[held]] += (span[:, None] * (level + 0.5 * span[:, None] * rate))[held]
        left -= span
        tied += np.count_nonzero(np.abs(r) < gaps[:, None], axis=1) > held.sum(axis=1)
        sign = np.where(rate[each, place] > 0, -1.0, 1.0)
        edge = edges[each, place] * sign[:, None]
        d = combine(q, edge)
        speed, closeness = _closeness(d, r, side, np.linalg.norm(edge, axis=1))
        entering = closeness.argmax(axis=1)
        live = moving & (speed[each, entering] > 0)
        if not live.any():
            break
        d *= np.divide(r[each, entering], d[each, entering], out=np.zeros(k), where=live)[:, None]
        r -= d
        leaving, row = basis[each, place], _rows(q, entering)
        falls, rises = live & (side[each, entering] > 0), live & (sign < 0)
        area[each, entering] -= left * falls
        area[each, leaving] += left * rises
        above += _rows(q, leaving) * rises[:, None] - row * falls[:, None]
        _pivot(edges, place, row, live)
        who = each[live]
        side[who, leaving[live]] = -sign[live]
        side[who, entering[live]] = r[who, entering[live]] = 0.0
        basis[who, place[live]] = entering[live]
    gaps[:] = tied
