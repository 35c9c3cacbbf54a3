"""The simplex one response at a time, in loops for Numba. `exact.py` describes the method.

Nothing imports this module but `engine.py`, and that only when the work is large. It stays one file because Numba's
cache would not notice a change to a helper in another.
"""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from lapdsl.arrays import Floats, Ints
from lapdsl.solvers.simplex.vertex import FREE, JITTER, LOST, PIVOT, ROUNDING, ROUNDS, SHRINK, SLOPE
from lapdsl.watch import tick

STAGE = 200_000_000  # steps × rows × columns of one path between two ticks

_FLAGS = {"cache": True, "nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract", "nsz"}}
_entry: Callable[..., Any] = numba.njit(**_FLAGS)
# These allocate nothing, so they can do without reference counts, which would cost as much as the arithmetic.
_inner: Callable[..., Any] = numba.njit(**_FLAGS, _nrt=False, forceinline=True)


@_inner
def _dot(a: Floats, b: Floats) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@_inner
def _add(target: Floats, factor: float, values: Floats) -> None:
    for i in range(len(target)):
        target[i] += factor * values[i]


@_inner
def _combine(q: Floats, coef: Floats, out: Floats) -> None:
    """out = coef q, three rows of q at a pass."""
    m, n = q.shape
    for i in range(n):
        out[i] = 0.0
    for j in range(0, m - 2, 3):
        a, b, c, qa, qb, qc = coef[j], coef[j + 1], coef[j + 2], q[j], q[j + 1], q[j + 2]
        for i in range(n):
            out[i] += a * qa[i] + b * qb[i] + c * qc[i]
    for j in range(m - m % 3, m):
        _add(out, coef[j], q[j])


@_inner
def _at_row(q: Floats, row: int, coef: Floats) -> float:
    total = 0.0
    for j in range(len(coef)):
        total += q[j, row] * coef[j]
    return total


@_inner
def _add_row(target: Floats, factor: float, q: Floats, row: int) -> None:
    for j in range(len(target)):
        target[j] += factor * q[j, row]


@_inner
def _pivot(q: Floats, edges: Floats, place: int, row: int) -> None:
    """Put `row` at `place` in the basis."""
    m = len(edges)
    inverse = 1 / _at_row(q, row, edges[place])
    for c in range(m):
        edges[place, c] *= inverse
    for j in range(m):
        if j != place:
            factor = _at_row(q, row, edges[j])
            for c in range(m):
                edges[j, c] -= factor * edges[place, c]


@_inner
def _refactor(q: Floats, basis: Ints, edges: Floats, rows: Ints) -> None:
    """Make the edges afresh. Each row takes the free place that suits it best, or is left out if none does."""
    m = len(basis)
    for j in range(m):
        rows[j], basis[j] = basis[j], FREE
        for c in range(m):
            edges[j, c] = 1.0 if c == j else 0.0
    for i in range(m):
        if rows[i] >= 0:
            place, best = -1, PIVOT * PIVOT
            for j in range(m):
                if basis[j] == FREE:
                    size = _at_row(q, rows[i], edges[j]) ** 2 / _dot(edges[j], edges[j])
                    if size > best:
                        place, best = j, size
            if place >= 0:
                _pivot(q, edges, place, rows[i])
                basis[place] = rows[i]


@_inner
def _snap(q: Floats, y: Floats, basis: Ints, edges: Floats, coef: Floats, r: Floats) -> None:
    """Move coef onto the rows of the basis, and give its residuals."""
    for _ in range(2):
        for j in range(len(basis)):
            if basis[j] >= 0:
                _add(coef, y[basis[j]] - _at_row(q, basis[j], coef), edges[j])
    _combine(q, coef, r)
    for i in range(len(y)):
        r[i] = y[i] - r[i]
    for j in range(len(basis)):
        if basis[j] >= 0:
            r[basis[j]] = 0.0


@_inner
def _gradient(q: Floats, up: Floats, down: Floats, side: Floats, slopes: Floats, g: Floats) -> None:
    for i in range(len(side)):
        slopes[i] = max(side[i], 0.0) * up[i] + min(side[i], 0.0) * down[i]
    for j in range(len(g)):
        g[j] = _dot(q[j], slopes)


@_inner
def _price(
    up: Floats, down: Floats, basis: Ints, edges: Floats, g: Floats, descent: Floats
) -> tuple[int, float, float]:
    """The steepest edge downhill, free places first: its place (-1 if none), minus its slope, and its length."""
    flat = SLOPE * np.sqrt(len(up)) + 0.1 * SLOPE * np.sqrt(_dot(g, g))
    place, need, length, best, free = -1, 0.0, 0.0, 0.0, False
    for j in range(len(basis)):
        descent[j] = z = _dot(g, edges[j])
        row = basis[j]
        if row == FREE or (row >= 0 and not free):
            gain = abs(z) if row == FREE else max(z - down[row], -z - up[row])
            if gain > 0 or row == FREE:
                size = np.sqrt(_dot(edges[j], edges[j]))
                if gain > size * max(best, flat) or (row == FREE and not free):
                    place, need, length, best, free = j, gain - 0.5 * flat * size, size, gain / size, row == FREE
    return place, need, length


@_inner
def _select(t: Floats, w: Floats, rows: Ints, count: int, need: float) -> int:
    """Weighted quickselect. Returns the position of the breakpoint that uses up `need`, with the earlier before it."""
    low, high = 0, count
    while high - low > 1:
        middle, last = (low + high) // 2, high - 1
        pivot, weight, row = t[middle], w[middle], rows[middle]
        t[middle], w[middle], rows[middle] = t[last], w[last], rows[last]
        split, before = low, 0.0
        for i in range(low, last):
            ti, wi, ri = t[i], w[i], rows[i]
            t[i], w[i], rows[i] = t[split], w[split], rows[split]
            t[split], w[split], rows[split] = ti, wi, ri
            earlier = ti < pivot
            before += wi * earlier
            split += earlier
        t[last], w[last], rows[last] = t[split], w[split], rows[split]
        t[split], w[split], rows[split] = pivot, weight, row
        if before >= need and split > low:
            high = split
        elif before + weight >= need or split == last:
            return split
        else:
            low, need = split + 1, need - before - weight
    return low


@_inner
def _descend(
    q: Floats, up: Floats, down: Floats, basis: Ints, edges: Floats, coef: Floats, descent: Floats,
    r: Floats, side: Floats, g: Floats, d: Floats, t: Floats, w: Floats, rows: Ints, spread: float,
) -> bool:  # fmt: skip
    """Pivot until no edge falls, or until the edges should be made afresh. False if the loss has no minimum."""
    m, n = q.shape
    for _ in range(60 + 2 * m):
        place, need, length = _price(up, down, basis, edges, g, descent)
        if place < 0:
            break
        leaving = basis[place]
        sign = 1.0 if descent[place] > (0.0 if leaving == FREE else down[leaving]) else -1.0
        _combine(q, edges[place], d)

        # Only the nearest breakpoints matter. Guess how far the step goes from the residuals' density, and widen.
        reach = spread * (1.3 * need / length + 5 / np.sqrt(n)) / length
        count, turned = 0, False
        for attempt in range(12):
            for i in range(n):
                t[i] = side[i] * (sign * reach * d[i] - r[i])
            count = 0
            for i in range(n):
                rows[np.uintp(count)] = i
                count += t[i] > 0
            moving, total = 0, 0.0
            for c in range(count):
                row = rows[c]
                speed = sign * side[row] * d[row]
                if speed > PIVOT * length:
                    rows[moving], t[moving], w[moving] = row, side[row] * r[row] / speed, (up[row] + down[row]) * speed
                    total += w[moving]
                    moving += 1
            count = moving
            if count > 0 and (total >= need or reach == 1e200):
                break
            if reach == 1e200:
                if turned or leaving != FREE:
                    break
                sign, turned = -sign, True
            reach = reach * 4 if attempt < 6 else 1e200
        if count == 0:
            if leaving != FREE:
                return False
            basis[place] = LOST
            continue

        stop = _select(t, w, rows, count, need)
        entering, step = rows[stop], sign * t[stop]
        for c in range(stop):
            row = rows[c]
            _add_row(g, -side[row] * (up[row] + down[row]), q, row)
            side[row] = -side[row]
        _add_row(g, -up[entering] if side[entering] > 0 else down[entering], q, entering)
        if leaving >= 0:
            side[leaving] = -sign
            _add_row(g, -down[leaving] if sign > 0 else up[leaving], q, leaving)
        _add(r, -step, d)
        _add(coef, step, edges[place])
        r[entering] = side[entering] = 0.0
        _pivot(q, edges, place, entering)
        basis[place] = entering
    return True


@_entry
def simplex(
    qs: Floats, ys: Floats, ups: Floats, downs: Floats, noise: Floats, cold: bool,
    coefs: Floats, residuals: Floats, losses: Floats, bases: Ints, sides: Ints, all_edges: Floats, descents: Floats,
) -> bool:  # fmt: skip
    """Solve a `Problem` into the arrays of a `Vertex`, from its coef and basis unless `cold`. False if it failed."""
    _, m, n = qs.shape
    work = np.empty((6, max(n, m)))
    shaken, side, d, t, w, g = work[0, :n], work[1, :n], work[2, :n], work[3, :n], work[4, :n], work[5, :m]
    rows = np.empty(max(n, m) + 1, np.intp)
    for k in range(len(ys)):
        q, up, down = qs[min(k, len(qs) - 1)], ups[min(k, len(ups) - 1)], downs[min(k, len(downs) - 1)]
        y, coef, r, basis, edges, descent = ys[k], coefs[k], residuals[k], bases[k], all_edges[k], descents[k]
        if cold:
            for j in range(m):
                coef[j], basis[j] = _dot(q[j], y), FREE
        _combine(q, coef, d)
        spread = 0.0
        for i in range(n):
            spread += (abs(y[i] - d[i]) + 1e-3 * abs(y[i])) / n
        spread = spread if spread > 0 else 1.0
        shake, done = JITTER * spread, False
        for _ in range(ROUNDS):
            _refactor(q, basis, edges, rows)
            for i in range(n):
                shaken[i] = y[i] + shake * noise[i]
            _snap(q, shaken, basis, edges, coef, r)
            for i in range(n):
                side[i] = 1.0 if r[i] >= 0 else -1.0
            for j in range(m):
                if basis[j] >= 0:
                    side[basis[j]] = 0.0
            _gradient(q, up, down, side, d, g)
            bounded = _descend(q, up, down, basis, edges, coef, descent, r, side, g, d, t, w, rows, spread)
            _gradient(q, up, down, side, d, g)
            if _price(up, down, basis, edges, g, descent)[0] >= 0 and bounded:
                continue
            _snap(q, y, basis, edges, coef, r)
            size = 0.0
            for j in range(m):
                if basis[j] >= 0:
                    size = max(size, abs(y[basis[j]]))
            crossed = 0
            for i in range(n):
                crossed += side[i] * r[i] < -ROUNDING * (abs(y[i]) + size)
            if crossed == 0 or shake <= 2 * ROUNDING * size or shake < 1e-30 * spread:
                done = True
                break
            shake = max(shake * SHRINK, ROUNDING * size)
        if not done:
            return False
        loss = 0.0
        for i in range(n):
            loss += max(up[i] * r[i], -down[i] * r[i])
        losses[k] = loss
        for i in range(n):
            sides[k, i] = side[i]
    return True


def climb(q: Floats, r: Floats, basis: Ints, side: Ints, edges: Floats, area: Floats, gaps: Floats) -> None:
    """Follow the regression quantiles from the median to tau = 1, as `ranks.py` describes. The vertex is used up.

    Compiled code is deaf to Ctrl-C, so a long path is taken in stages.
    """
    _, m, n = q.shape
    taus, tied, steps = np.full(len(r), 0.5), np.zeros(len(r)), max(STAGE // (m * n), 1)
    area[:] = 0.5 * (side > 0)
    for _ in range(0, 100 * (n + m), steps):
        _climb(q, r, basis, side, edges, area, gaps, taus, tied, min(steps, 100 * (n + m)))
        if taus.min() == 1:
            break
        tick("rank scores", round(n * (2 * taus.mean() - 1)), n)
    gaps[:] = tied


@_entry
def _climb(
    qs: Floats, residuals: Floats, bases: Ints, sides: Ints, all_edges: Floats, areas: Floats, gaps: Floats,
    taus: Floats, ties: Floats, steps: int,
) -> None:  # fmt: skip
    """Some steps of each path, from its tau, which becomes 1 at the end."""
    _, m, n = qs.shape
    work = np.empty((7, max(n, m)))
    r, side, d, t, total, above = work[0, :n], work[1, :n], work[2, :n], work[3, :n], work[4, :m], work[5, :m]
    edges, basis, level, rate = np.empty((m, m)), np.empty(m, np.intp), np.empty(m), np.empty(m)
    order = t.view(np.int64)  # numbers that are not negative sort as their bits do, and integer maxima vectorise
    for k in range(len(residuals)):
        if taus[k] == 1:
            continue
        q, area = qs[min(k, len(qs) - 1)], areas[k]
        for i in range(n):
            r[i], side[i], d[i], t[i] = residuals[k, i], sides[k, i], sides[k, i] > 0, 1.0
        for j in range(m):
            basis[j], total[j], above[j] = bases[k, j], _dot(q[j], t), _dot(q[j], d)
            for c in range(m):
                edges[j, c] = all_edges[k, j, c]
        tau, gap, tied = taus[k], gaps[k], 0
        taus[k] = 1.0
        for _ in range(steps):
            place, span = -1, 1 - tau
            for j in range(m):
                if basis[j] >= 0:
                    rate[j] = -_dot(edges[j], total)
                    level[j] = -(1 - tau) * rate[j] - _dot(edges[j], above)
                    if abs(rate[j]) > PIVOT:
                        until = max(((rate[j] > 0) - level[j]) / rate[j], 0.0)
                        if until < span - SLOPE:
                            place, span = j, until
            for j in range(m):
                if basis[j] >= 0:
                    area[basis[j]] += span * (level[j] + 0.5 * span * rate[j])
            tau += span
            for i in range(n):
                tied += abs(r[i]) < gap * abs(side[i])
            if place < 0:
                break
            sign = -1.0 if rate[place] > 0 else 1.0
            _combine(q, edges[place], d)
            still = PIVOT * np.sqrt(_dot(edges[place], edges[place]))
            for i in range(n):
                speed = sign * side[i] * d[i]
                t[i] = (speed if speed > still else 0.0) / (abs(r[i]) + 1e-290)
            top = 0
            for i in range(n):
                top = max(top, order[i])
            if top == 0:
                break
            entering = 0
            for i in range(n):
                entering = max(entering, i if order[i] == top else 0)
            leaving = basis[place]
            _add(r, -r[entering] / d[entering], d)
            if side[entering] > 0:
                area[entering] -= 1 - tau
                _add_row(above, -1.0, q, entering)
            if sign < 0:
                area[leaving] += 1 - tau
                _add_row(above, 1.0, q, leaving)
            side[leaving], side[entering], r[entering] = -sign, 0.0, 0.0
            _pivot(q, edges, place, entering)
            basis[place] = entering
        else:
            taus[k] = tau
            for i in range(n):
                residuals[k, i], sides[k, i] = r[i], side[i]
            for j in range(m):
                bases[k, j] = basis[j]
                for c in range(m):
                    all_edges[k, j, c] = edges[j, c]
        ties[k] += tied
