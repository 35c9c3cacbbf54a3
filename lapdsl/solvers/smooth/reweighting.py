"""Newton's method, as reweighted least squares, for a batch of convex losses that are sums over rows."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lapdsl.arrays import Floats, Ints
from lapdsl.solvers.design.matrix import Design, combine, inner_products, least_squares, pick
from lapdsl.watch import tick

_STEPS = 1000
_HALVINGS = 80
_OUTSIDE = 1e-6  # the share of its usual weight that a row on a straight part of Huber's loss keeps
MAD = 0.6745  # the normal law's median absolute error, to the digits that R uses


class Terms(NamedTuple):
    """Each row's loss at some fitted values, minus its derivative, and its second derivative: (k, n) each."""

    loss: Floats
    pull: Floats
    curvature: Floats

    def members(self, which: Ints) -> Terms:
        return Terms(*(part[which] for part in self))


Loss = Callable[[Ints, Floats], Terms]  # some members of the batch, and their fitted values


def minimise(q: Floats, loss: Loss, coef: Floats, tolerance: Floats) -> Floats:
    """The best coef (k, m) from these, or NaN for a member that has none within reach.

    A member stops after a step that promised less than its `tolerance`. So does one whose loss falls for ever towards
    a limit, as under separation: its loss is then right although its coef are not.
    """
    coef, live = coef.copy(), np.arange(len(coef))
    if not q.shape[1]:
        return coef
    with np.errstate(all="ignore"):  # a trial step may overflow, and is then turned down
        here = loss(live, combine(q, coef))
        for _ in range(_STEPS):
            tick()
            own = pick(q, live)
            weights = np.maximum(here.curvature, 1e-12 * np.abs(here.pull)) + 1e-300
            step = least_squares(own, here.pull / weights, weights)
            promise = (inner_products(own, here.pull) * step).sum(axis=1)
            length, here = _search(own, loss, live, coef[live], step, here, promise)
            step *= length[:, None]
            coef[live] = np.where(np.isfinite(promise)[:, None], coef[live] + step, np.nan)
            moved = np.abs(step).max(axis=1) > 1e-14 * np.abs(coef[live]).max(axis=1)
            going = np.flatnonzero(moved & (promise > tolerance[live]))
            if not len(going):
                return coef
            if len(going) < len(live):
                live, here = live[going], here.members(going)
    coef[live] = np.nan
    return coef


def _search(
    q: Floats, loss: Loss, live: Ints, coef: Floats, step: Floats, here: Terms, promise: Floats
) -> tuple[Floats, Terms]:
    """How much of each step to take, and the terms there: all of it, or else halve towards the least loss on it."""
    ceiling = here.loss.sum(axis=1) + 1e-14 * np.abs(here.loss).sum(axis=1)
    there = loss(live, combine(q, coef + step))
    length, low, high = np.ones(len(coef)), np.zeros(len(coef)), np.ones(len(coef))
    todo = np.flatnonzero(~(there.loss.sum(axis=1) <= ceiling) & np.isfinite(promise))
    for halving in range(_HALVINGS + 1):
        if not len(todo):
            break
        length[todo] = (low[todo] + high[todo]) / 2 if halving < _HALVINGS else low[todo]
        own = pick(q, todo)
        tried = loss(live[todo], combine(own, coef[todo] + length[todo, None] * step[todo]))
        for part, new in zip(there, tried, strict=True):
            part[todo] = new
        descent = (inner_products(own, tried.pull) * step[todo]).sum(axis=1)
        lower = tried.loss.sum(axis=1) <= ceiling[todo]
        short = lower & (descent > 0)
        low[todo[short]], high[todo[~short]] = length[todo[short]], length[todo[~short]]
        todo = todo[~(lower & (np.abs(descent) <= 0.1 * promise[todo]))]
    return length, there


def fit_huber(q: Floats, y: Floats, corner: Floats, start: Floats) -> Floats:
    """The coef that minimise Σ rho(r), rho being r²/2 up to each member's `corner` and straight beyond it."""
    unit = corner[:, None]
    y = y / unit

    def loss(which: Ints, fitted: Floats) -> Terms:
        r = y[which] - fitted
        psi, size = np.clip(r, -1, 1), np.abs(r)
        return Terms(psi * (r - psi / 2), psi, np.where(size <= 1, 1.0, _OUTSIDE / size))

    return unit * minimise(q, loss, start / unit, np.full(len(y), 1e-14))


def fit_huber_mad(design: Design, y: Floats, k: float, floor: Floats) -> tuple[Floats, Floats]:
    """Huber's coef together with the scale s that is their own residuals' MAD; NaN where s shrinks to `floor`.

    Refitting with each new MAD approaches s slowly. But the gap MAD - s is piecewise linear in s, so a secant lands
    on its root once two tries share a piece; halving a bracket guards the rest.
    """

    def mad(which: Ints) -> Floats:
        return np.median(np.abs(y[which] - combine(pick(design.q, which), coef[which])), axis=1) / MAD

    coef = least_squares(design.q, y)
    scale = mad(np.arange(len(y)))
    low, high = np.zeros(len(y)), np.full(len(y), np.inf)
    last, last_gap = np.full((2, len(y)), np.nan)
    live = np.flatnonzero(scale > floor)
    for turn in range(300):
        if not len(live):
            break
        s = scale[live]
        coef[live] = fit_huber(pick(design.q, live), y[live], k * s, coef[live])
        gap = mad(live) - s
        low[live], high[live] = np.where(gap > 0, s, low[live]), np.where(gap < 0, s, high[live])
        with np.errstate(all="ignore"):
            slope = (gap - last_gap[live]) / (s - last[live])
            new = np.clip(s + gap * np.where(slope < 0, -1 / slope, 1.0 if turn < 3 else 2.0**turn), s / 8, s * 2)
        bracketed = (low[live] > 0) & np.isfinite(high[live])
        astray = (new <= low[live]) | (new >= high[live]) | (turn > 10 and turn % 2 == 0)
        new = np.where(bracketed & astray, (low[live] + high[live]) / 2, new)
        going = np.minimum(np.abs(gap), high[live] - low[live]) > 1e-12 * s
        last[live], last_gap[live], scale[live] = s, gap, np.where(going, new, s)
        live = live[going & (new > floor[live])]
    return coef, np.where((scale > floor) & np.isfinite(coef).all(axis=1), scale, np.nan)


def soft_terms(residuals: Floats, width: Floats) -> Terms:
    """Of rho(u) = √(1 + u²) - 1 at u = r/width: a square for small residuals, and an absolute value for large ones."""
    u = residuals / width
    square = u * u
    root = np.sqrt(1 + square)
    slope = 1 / (root * width)
    return Terms(square / (1 + root), u * slope, slope * slope / root)


def fit_soft(q: Floats, y: Floats, width: Floats, start: Floats) -> Floats:
    """The coef (k, m) that minimise that loss. `width` is (k, 1), or (k, n) if each row has its own."""

    def loss(which: Ints, fitted: Floats) -> Terms:
        if len(which) == len(y):
            return soft_terms(y - fitted, width)
        return soft_terms(y[which] - fitted, width[which])

    return minimise(q, loss, start, np.full(len(y), 1e-10))
