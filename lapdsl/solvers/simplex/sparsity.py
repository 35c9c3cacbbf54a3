"""The errors' density at a regression quantile, from how fast the quantiles near it rise."""

from __future__ import annotations

import math

import numpy as np

from lapdsl import special
from lapdsl.arrays import Floats
from lapdsl.solvers.design.matrix import Design, combine
from lapdsl.solvers.simplex.centre import opposite_vertices
from lapdsl.solvers.simplex.quantile import fit_quantile
from lapdsl.solvers.simplex.vertex import Problem
from lapdsl.solvers.solution import Solution

_FLAT = 1e-10  # a slope of the loss, or a move of the line, that is only rounding
_GRAIN = math.pi * 1e-10  # steps this close, relative to y, are tied; irrational, so that no round step is borderline
_NUDGE = 1e-8  # a change of tau that moves an even group's quantile to one end of its interval, and no further
_WINDOW = 3.0  # standard errors of the share of rows below the fit
# No peak is taken to be sharper than Laplace's, whose slope is this share of that within 1.5 logits.
_BULK, _BULK_SHARE = 1.5, 0.8
_STEP_SHARE = 0.37  # of a step in rounded data: the least standard error of a fitted value
_PIVOTS = 100  # a line takes under ten; only a cycle among ties, which does not move it, takes more


def bandwidth(tau: float, n: int) -> float:
    """Hall and Sheather's, for 95 % intervals: h³ = 1.96² × 1.5 φ(z)² / ((2z² + 1) n), z = Φ⁻¹(tau)."""
    z = special.ndtri(tau)
    shape = 1.5 * math.exp(-z * z) / (2 * math.pi) / (2 * z * z + 1)
    return float((special.ndtri(0.975) ** 2 * shape / n) ** (1 / 3))


def inner_bandwidth(tau: float, n: int) -> float:
    """The same, halved until tau ± h are both quantiles."""
    h = bandwidth(tau, n)
    while not h < tau < 1 - h:
        h /= 2
    return h


def measured_sparsity(errors: Floats, rank: int, tau: float) -> Floats:
    """One over the density at the quantile tau (k,), from residuals (k, n) that can stand for errors.

    It is the slope of the sorted errors against the logits of their shares, within about three standard errors of tau.
    So wide a window is a little cautious, but keeps a test's level in small samples, which `sparsity` does not; and on
    the logit scale it can reach a quantile that lies beyond the last row.

    Errors that are tied at the fit were rounded, and a quantile of such values jumps by whole steps however many rows
    there are. So the sparsity is kept high enough for one step between two fitted values to be no finding.
    """
    n, variance = errors.shape[1], tau * (1 - tau)
    if n < 2:
        return np.abs(errors).sum(axis=1) / variance
    shares = (np.arange(n) + 0.5) / n
    logits = np.log(shares / (1 - shares))
    distances = np.abs(logits - math.log(tau / (1 - tau)))
    ordered = np.sort(errors, axis=1)

    def slope_within(reach: float) -> Floats:
        weights = np.maximum(1 - (distances / reach) ** 4, 0.0)
        centred = logits - weights @ logits / weights.sum()
        return ordered @ (weights * centred) / (weights @ centred**2)

    reach = max(_WINDOW / math.sqrt(n * variance), 1.5 * np.sort(distances)[min(2, n - 1)])
    slope = np.maximum(slope_within(reach), _BULK_SHARE * slope_within(max(reach, _BULK)))
    sizes = np.sort(np.abs(errors), axis=1)
    tied = np.count_nonzero(sizes <= _GRAIN * sizes.mean(axis=1, keepdims=True), axis=1)
    step = np.take_along_axis(sizes, np.minimum(3 * tied // 2, n - 1)[:, None], axis=1)[:, 0] * (tied > 0)
    return np.maximum(slope / variance, _STEP_SHARE * step * math.sqrt((n + rank) / max(rank, 1) / variance))


def fit_sparsity(design: Design, y: Floats, solution: Solution, tau: float, zero: Floats) -> Floats:
    """The sparsity (k,) of the central fits to y (k, n); 0 where ties leave none.

    `sparsity` needs a vertex. The centre of an even group halves the middle gap and counts it twice, which would
    double the density. So where the optimum is not unique this is the greater of the lowest and the highest vertex's,
    each read upwards and downwards. Their mean is less biased, but so noisy that tests reject too often.
    """
    estimate = sparsity(solution.residuals, design.rank, tau, zero)
    if solution.unique is None or solution.unique.all():
        return estimate
    which = np.flatnonzero(~solution.unique)
    design, y = design.members(which), y[which]
    if design.layout is None:
        low, high = opposite_vertices(Problem.quantile(design.q, y, tau), solution.coef[which])
    else:
        low, high = (fit_quantile(design, y, tau + step).residuals for step in (-_NUDGE, _NUDGE))
    four = sparsity(np.vstack([low, -low, high, -high]), design.rank, tau, np.tile(zero[which], 4)).reshape(4, -1)
    estimate[which] = four.max(axis=0)
    return estimate


def sparsity(residuals: Floats, rank: int, tau: float, zero: Floats) -> Floats:
    """One over the errors' common density (k,): the slope of the quantile function of a vertex's residuals (k, n).

    The residuals nearest the fit, but further than `zero` from it, are sorted, and a median line is put through them.
    The answer is 0 where ties make that line flat or leave fewer than two.
    """
    k, n = residuals.shape
    nearest = _by_size(residuals, zero)
    first = (np.abs(residuals) <= zero[:, None]).sum(axis=1)
    counts = np.minimum(max(rank + 1, math.ceil(n * bandwidth(tau, n))) + 1, n - first)
    slopes = np.zeros(k)
    for count in np.unique(counts[counts > 1]):
        which, places = np.flatnonzero(counts == count), np.arange(count)
        window = np.sort(nearest[which[:, None], first[which, None] + places], axis=1)
        slopes[which] = _median_slope((first[which, None] + places + 1) / max(n - rank, 1), window)
    return np.where(slopes * counts > zero * (n - rank), slopes, 0.0)


def _median_slope(x: Floats, y: Floats) -> Floats:
    """The slope of each median line through evenly spaced x, by the pivots of Barrodale and Roberts (1973).

    Even spacing often leaves several lines equally good. Our own simplex would pick another of them than R does, and
    every standard error would differ from R's; these pivots, from a = b = 0, end on the same one.
    """
    every = np.arange(len(y))
    r, side = y.copy(), np.where(y < 0, -1.0, 1.0)  # the side is 0 for the two rows that the line is held to
    edges = np.stack([np.ones_like(x), x], axis=1)  # how the fit moves at each row when one hold is let go
    held = np.full((len(y), 2), -1)
    grain = _GRAIN * np.abs(y).max(axis=1, keepdims=True) + 1e-300
    for turn in range(_PIVOTS):
        descent = np.einsum("kjn,kn->kj", edges, side)
        gain = np.abs(descent) - 1 if turn > 1 else np.where(held < 0, np.abs(descent), -1.0)
        if not len(i := every[(gain.max(axis=1) > _FLAT) | (turn < 2)]):
            break
        j, own = gain[i].argmax(axis=1), np.arange(len(i))
        way = np.where(descent[i, j] < 0, -1.0, 1.0)
        move = edges[i, j] * way[:, None]
        ahead = move * side[i] > _FLAT
        distance = np.where(ahead, r[i] / np.where(ahead, move, 1.0), np.inf)
        order = np.argsort(np.round(distance / grain[i]), axis=1, kind="stable")
        spent = 2 * np.cumsum(np.take_along_axis(np.abs(move) * ahead, order, axis=1), axis=1)
        stop = (spent >= gain[i, j][:, None] - _FLAT).argmax(axis=1)
        row = order[own, stop]
        side[i[:, None], order] *= np.where(np.arange(y.shape[1]) < stop[:, None], -1, 1)
        if turn > 1:
            side[i, held[i, j]] = -way
        side[i, row], held[i, j] = 0, row
        edges[i, j] = move = move / move[own, row][:, None]
        r[i] -= r[i, row][:, None] * move
        edges[i, 1 - j] -= edges[i, 1 - j, row][:, None] * move
    return np.diff(np.take_along_axis(y, held, axis=1))[:, 0] / np.diff(np.take_along_axis(x, held, axis=1))[:, 0]


def _by_size(residuals: Floats, zero: Floats) -> Floats:
    """The residuals from the least in size. Those of one size take turns by sign, in proportion to their numbers,
    so that neither row order nor rounding decides which of them fall inside a window.
    """
    ordered = np.take_along_axis(residuals, np.argsort(np.abs(residuals), axis=1), axis=1)
    changes = np.diff(np.abs(ordered), axis=1, prepend=-np.inf) > zero[:, None]
    changes[:, 0] = True
    if changes.all():
        return ordered
    run, values = np.cumsum(changes) - 1, ordered.ravel()
    kind = 2 * run + (values > 0)
    order, sizes = np.argsort(kind, kind="stable"), np.bincount(kind)
    kind = kind[order]
    turn = (np.arange(len(kind)) - (np.cumsum(sizes) - sizes)[kind] + 0.5) / sizes[kind]
    return values[order][np.lexsort((turn, kind // 2))].reshape(residuals.shape)


def densities(design: Design, y: Floats, tau: float) -> Floats:
    """Each row's own density (k, n), 2h over the gap between the fits at tau ± h; 0 where those touch or cross."""
    h = inner_bandwidth(tau, design.n)
    high, low = (fit_quantile(design, y, level, central=True).coef for level in (tau + h, tau - h))
    gap = combine(design.q, high - low)
    return 2 * h / np.where(gap > 1e-11 * np.abs(y).mean(axis=1, keepdims=True) + 1e-100, gap, np.inf)
