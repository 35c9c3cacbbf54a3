"""The amended loss F = sum of rho(|r|), rho(u) = p u - log g(u), and its global minimum along a line."""

from __future__ import annotations

from typing import NamedTuple, Protocol

import numpy as np

from lapdsl.arrays import Bools, Floats, Ints
from lapdsl.solvers.design.matrix import pick
from lapdsl.watch import tick

TIE = 1e-13  # losses this close, relatively, are equal
_CELLS = 200_000  # evaluations of rho for one line, and in one array


class Shape(Protocol):
    """The amendment g on [0, bound]."""

    @property
    def bound(self) -> float: ...

    def log_g(self, u: Floats) -> Floats: ...

    def slope(self, u: Floats) -> Floats:
        """(log g)′"""

    def bend(self, u: Floats) -> Floats:
        """(log g)″, which is -rho″"""

    def extremes(self, reach: Floats) -> tuple[Floats, Floats, Floats]:
        """Over u <= reach: the least and the greatest slope, and the greatest bend."""


class Loss(NamedTuple):
    shape: Shape
    p: Floats  # (1 or k, 1)

    def members(self, which: Ints | Bools | slice) -> Loss:
        return Loss(self.shape, pick(self.p, which))

    def size(self, r: Floats) -> Floats:
        return np.minimum(np.abs(r), self.shape.bound)

    def total(self, r: Floats) -> Floats:
        u = self.size(r)
        return self.p[:, 0] * u.sum(axis=1) - self.shape.log_g(u).sum(axis=1)

    def psi(self, r: Floats) -> Floats:
        return self.p - self.shape.slope(self.size(r))

    def rounding(self, r: Floats) -> Floats:
        """A change in the total that means nothing."""
        return TIE * (self.p[:, 0] * np.abs(r).sum(axis=1) + 0.01 * r.shape[1])


def best_step(loss: Loss, r: Floats, d: Floats) -> tuple[Floats, Floats, Bools]:
    """The t that minimises F(r - t d) within the bound, F there, and whether a second t does as well.

    F has a kink wherever a residual is zero. Its slope can change sign only where the rows on either side balance,
    which for psi between `least` and `most` is between two weighted quantiles of the kinks; for a sharp law they are
    the median's neighbours. So F is evaluated at those kinks and between them, and wherever two such knots show
    that it dips between them, the bottom is found. A tie goes to the least t. F is infinite if no t is
    within the bound.
    """
    k, n = r.shape
    moves = np.abs(d) > 1e-11 * np.abs(d).max(axis=1, keepdims=True)
    speed = np.abs(d) * moves
    kinks = np.divide(r, d, out=np.full_like(r, np.inf), where=moves)
    order = np.argsort(kinks, axis=1)
    ordered, passed = np.take_along_axis(kinks, order, axis=1), np.take_along_axis(speed, order, axis=1).cumsum(axis=1)

    widest = np.abs(r).max(axis=1)
    low, high, _ = loss.shape.extremes(3 * widest)
    least, most = loss.p[:, 0] - high, loss.p[:, 0] - low
    share = np.maximum(least, 0) / np.maximum(np.maximum(least, 0) + most, 1e-300) - 1e-9
    count = np.maximum(moves.sum(axis=1), 1)
    first = np.minimum((passed < share[:, None] * passed[:, -1:]).sum(axis=1), count - 1)
    last = np.minimum((passed < (1 - share[:, None]) * passed[:, -1:]).sum(axis=1), count - 1)
    ordered = np.minimum(ordered, np.where(moves.any(axis=1), ordered[np.arange(k), count - 1], 0.0)[:, None])

    if np.isfinite(loss.shape.bound):
        room = np.divide(loss.shape.bound, speed, out=np.full_like(r, np.inf), where=moves)
        centres = np.where(moves, kinks, 0.0)
        floor, ceiling = (centres - room).max(axis=1), (centres + room).min(axis=1)
    else:
        spare = 3 * widest / np.maximum(speed.max(axis=1), 1e-300)
        floor, ceiling = ordered.min(axis=1) - spare, ordered.max(axis=1) + spare
    floor, ceiling = (np.where(np.isfinite(end), end, 0.0) for end in (floor, ceiling))
    # Where rho falls somewhere, the minimum can lie beyond every kink.
    ordered = np.clip(np.column_stack([floor, ordered, ceiling]), floor[:, None], ceiling[:, None])
    ordered[np.arange(k), count + 1] = ceiling
    reachable = (ordered <= floor[:, None]).sum(axis=1) - 1, (ordered < ceiling[:, None]).sum(axis=1)
    first, last = np.clip(first + 1 - (least <= 0), *reachable), np.clip(last + 1 + (least <= 0), *reachable)

    step, value, tied = np.zeros(k), np.zeros(k), np.zeros(k, bool)
    # The more psi varies, the narrower a dip can be; few kinks leave wide gaps for one to hide in.
    parts = np.select([(most - least > 0.4 * most) & (last - first < 8), most - least > 0.01 * most], [16, 4], 2)
    kinds = np.ceil(np.log2(last - first + 1)) * 32 + parts
    for kind in np.unique(kinds):  # lines with about as many knots go together
        which = np.flatnonzero(kinds == kind)
        line = loss.members(which), r[which], d[which]
        knots = _window(*line, ordered[which], first[which], last[which], max(32, _CELLS // n))
        step[which], value[which], tied[which] = _search(*line, knots, int(parts[which[0]]))
    feasible = floor <= ceiling + 1e-11 * loss.shape.bound / np.maximum(speed.max(axis=1), 1e-300)
    return step, np.where(feasible, value, np.inf), tied


def _window(loss: Loss, r: Floats, d: Floats, kinks: Floats, first: Ints, last: Ints, most: int) -> Floats:
    """The kinks from `first` to `last`. Very many make F smooth, so a coarse search narrows them down to `most`."""
    each = np.arange(len(r))
    while np.any(wide := last - first > most):
        coarse = np.linspace(first, last, 17, axis=1).astype(np.intp)
        best = _evaluate(loss, r, d, np.repeat(each, 17), kinks[each[:, None], coarse].ravel())[0].reshape(-1, 17)
        at = best.argmin(axis=1)
        first = np.where(wide, coarse[each, np.maximum(at - 2, 0)], first)
        last = np.where(wide, coarse[each, np.minimum(at + 2, 16)], last)
    return kinks[each[:, None], np.minimum(first[:, None] + np.arange((last - first).max() + 1), last[:, None])]


def _evaluate(loss: Loss, r: Floats, d: Floats, member: Ints, t: Floats) -> Floats:
    """F, and its slopes to the left and right, for the pairs (member, t)."""
    out = np.empty((3, len(t)))
    size = max(1, _CELLS // 8 // r.shape[1])
    for start in range(0, len(t), size):
        tick()
        block = slice(start, start + size)
        part, before, direction = loss.members(member[block]), r[member[block]], d[member[block]]
        moved = before - t[block, None] * direction
        moved[np.abs(moved) <= 4e-16 * np.abs(before)] = 0.0
        slopes = part.psi(moved) * direction
        smooth = -np.einsum("kn,kn->k", slopes, np.sign(moved))
        kink = np.einsum("kn,kn->k", slopes, np.sign(direction) * (moved == 0))
        out[:, block] = part.total(moved), smooth - kink, smooth + kink
    return out


def _search(loss: Loss, r: Floats, d: Floats, kinks: Floats, parts: int) -> tuple[Floats, Floats, Bools]:
    """The least t (k,) at which F is lowest, F there, and whether a distant t ties with it.

    Each gap between `kinks` (k, count) is cut into `parts`, and a root of the slope is sought in those that dip.
    """
    k = len(r)
    between = kinks[:, :-1, None] + np.diff(kinks, axis=1)[:, :, None] * (np.arange(parts) / parts)
    t = np.column_stack([between.reshape(k, -1), kinks[:, -1]])
    value, left, right = _evaluate(loss, r, d, np.repeat(np.arange(k), t.shape[1]), t.ravel()).reshape(3, k, -1)
    # Near a smooth minimum F is level to within rounding, so slopes, not values, say which knots are minima.
    level = 1e-14 * loss.p * np.abs(d).sum(axis=1, keepdims=True)
    minimum = ((left <= level) | (t == t[:, :1])) & ((right >= -level) | (t == t[:, -1:]))
    rounding = loss.rounding(r)[:, None]
    falls, rises, change = right[:, :-1] < -level, left[:, 1:] > level, np.diff(value, axis=1)
    dips = (falls & (rises | (change > rounding))) | (rises & (change < -rounding))
    member, at = np.nonzero(dips & (np.diff(t, axis=1) > 0))
    if len(member):
        start = np.array([t[member, at], value[member, at], right[member, at]])
        end = np.array([t[member, at + 1], value[member, at + 1], left[member, at + 1]])
        roots = np.full((2, *dips.shape), np.inf)
        roots[:, member, at] = _root(loss, r, d, member, start, end)
        t, value, minimum = (np.hstack(pair) for pair in ((t, roots[0]), (value, roots[1]), (minimum, dips)))
    best = value <= value.min(axis=1, keepdims=True) + rounding
    best = np.where(np.any(best & minimum, axis=1, keepdims=True), best & minimum, best)
    each, at = np.arange(k), np.where(best, t, np.inf).argmin(axis=1)
    apart = (t - t[each, at][:, None]) * np.abs(d).max(axis=1, keepdims=True) > 1e-9 * np.abs(r).mean(axis=1)[:, None]
    return t[each, at], value[each, at], np.any(best & apart, axis=1)


def _root(loss: Loss, r: Floats, d: Floats, member: Ints, start: Floats, end: Floats) -> tuple[Floats, Floats]:
    """The minimum between two knots, each given as (t, F, slope), and F there.

    Halving narrows the interval until the slope turns from down to up across it; then false position, with the
    Illinois rule, finds the turn.
    """
    for _ in range(50):
        if not (live := np.flatnonzero((start[2] >= 0) | (end[2] <= 0))).size:
            break
        t = (start[0, live] + end[0, live]) / 2
        middle = np.vstack([t, _evaluate(loss, r, d, member[live], t)[:2]])
        before = np.where(
            start[2, live] < 0,
            (middle[2] > 0) | (middle[1] > start[1, live]),
            (middle[2] >= 0) & (middle[1] <= end[1, live]),
        )
        end[:, live[before]], start[:, live[~before]] = middle[:, before], middle[:, ~before]
    (a, _, fa), (b, value, fb) = start, end
    live = np.flatnonzero((fa < 0) & (fb > 0))
    enough = 1e-11 * (fb - fa) + 1e-15 * loss.members(member).p[:, 0] * np.abs(d[member]).sum(axis=1)
    for _ in range(60):
        if not len(live):
            break
        t = b[live] - fb[live] * (b[live] - a[live]) / (fb[live] - fa[live])
        value[live], left, right = _evaluate(loss, r, d, member[live], t)
        slope = (left + right) / 2
        crossed = slope * fb[live] < 0
        a[live], fa[live] = np.where(crossed, b[live], a[live]), np.where(crossed, fb[live], fa[live] / 2)
        b[live], fb[live] = t, slope
        live = live[(np.abs(slope) > enough[live]) & (a[live] != b[live])]
    return b, value
