"""A group's likelihood under a normal intercept and Laplace's or Huber's errors, in closed form.

    K = ∫ N(v; 0, λ²) exp(-Σ rho(r - w v)) dv,

where the sum is over the group's rows, and all is in units of the errors' scale. As v rises, each row's slope
psi = rho′ changes its formula at a knot. With Laplace's rho = |u|, w = 1 and r = (1, 4):

    v below 1: psi = (1, 1)       from 1 to 4: psi = (-1, 1)       above 4: psi = (-1, -1)

Huber's psi has two knots a row, and between them it is r - w v. So on each piece between knots the integrand is a
normal curve, whose area and moments are known. The derivatives of log K are moments of v's posterior:

    in the residuals: -E psi, and Cov psi - diag E psi′       in log λ: E t² - 1, and Var t² - 2 E t², with t = v/λ.
"""

from __future__ import annotations

import math
from typing import NamedTuple, Protocol

import numpy as np

from lapdsl import special
from lapdsl.arrays import Floats

# A piece that lies x SDs from its normal curve's peak has a j-th central moment below about x⁻ʲ, and computing it
# loses xʲ roundings. These are the x from which 0 is the better value: of the variance, and of the higher moments.
_NO_VARIANCE, _NO_SHAPE = 1e4, 100.0


class Block(NamedTuple):
    """N groups of s rows each. The groups of a batch's first member come first, and each member has as many."""

    residuals: Floats  # (s, N)
    w: Floats  # (s, N)
    columns: Floats  # (d, s, N): how the residuals move with each parameter. The last is p's relative change
    sd: Floats  # (N,): λ
    p: Floats  # (N,)
    members: int


class Integrals(NamedTuple):
    """The derivatives are of each member's Σ log K, in the d parameters and then log λ."""

    log_k: Floats  # (N,)
    effects: Floats  # (N,): E v
    psi: Floats  # (s, N): E psi
    gradient: Floats  # (members, d + 1)
    hessian: Floats  # (members, d + 1, d + 1)


class Errors(Protocol):
    """A law of errors e with the density p exp(-rho(p e))/Q."""

    @property
    def precision(self) -> float:
        """How far rounding or quadrature may move one group's log K."""

    def constants(self, p: Floats) -> Floats:
        """log Q and the log of the variance of p e, each with p d/dp and p² d²/dp² of it: (2, 3, k)."""

    def integrate(self, block: Block) -> Integrals: ...


class Cornered(NamedTuple):
    """Huber's rho, which is u²/2 up to the corner and straight beyond it; for a corner of 0, Laplace's |u|."""

    corner: float = 0.0
    precision: float = 1e-15

    @property
    def area(self) -> float:
        k = self.corner
        return math.sqrt(2 * math.pi) * math.erf(k / math.sqrt(2)) + 2 * math.exp(-k * k / 2) / k if k else 2.0

    @property
    def variance(self) -> float:
        k = self.corner
        return 1 + 2 * math.exp(-k * k / 2) * (1 / k + 2 / k**3) / self.area if k else 2.0

    @property
    def median_size(self) -> float:
        """The median of |u| under Huber's density."""
        k = self.corner
        beyond = 2 * math.exp(-k * k / 2) / (k * self.area)
        if beyond > 0.5:
            return k + math.log(2 * beyond) / k
        return float(special.ndtri(0.5 + self.area / (4 * math.sqrt(2 * math.pi))))

    def tail(self, u: Floats, scale: float) -> Floats:
        """P(|error| > u), for Huber's errors of this scale."""
        k, u = self.corner, u / scale
        middle = math.sqrt(2 * math.pi) * np.maximum(special.ndtr(-u) - special.ndtr(-k), 0.0)
        return 2 * (middle + np.exp(k * k / 2 - k * np.maximum(u, k)) / k) / self.area

    def tail_point(self, probability: Floats, scale: float) -> Floats:
        """The u with that tail."""
        k, area = self.corner, probability * self.area / 2
        straight = math.exp(-k * k / 2) / k
        middle = -special.ndtri(np.maximum(area - straight, 0.0) / math.sqrt(2 * math.pi) + special.ndtr(-k))
        return scale * np.where(area < straight, k / 2 - np.log(k * area) / k, middle)

    def constants(self, p: Floats) -> Floats:
        constants = np.zeros((2, 3, len(p)))
        constants[:, 0] = np.log([[self.area], [self.variance]])
        return constants

    def integrate(self, block: Block) -> Integrals:
        r, w, columns, sd, _, members = block
        k, (s, count) = self.corner, r.shape
        knots = np.concatenate([r - k, r + k]) / np.concatenate([w, w]) if k else r / w
        order = np.argsort(knots, axis=0) * count + np.arange(count)
        row = np.where(order < r.size, order, order - r.size) if k else order
        knots, own_w, own_columns = knots.take(order), w.take(row), columns.reshape(len(columns), -1).take(row, axis=1)

        # On a piece, psi = level - tilt v. Each knot changes those of its own row.
        first = k or 1.0
        enters = np.where(order < r.size, 1.0, -1.0) if k else np.zeros(1)
        level, tilt = (enters * r.take(row) - k if k else np.full(1, -2.0)), enters * own_w
        at_first = s * k * k / 2 - first * (r - w * knots[0]).sum(axis=0)
        slope = _running(first * w.sum(axis=0), own_w * level)
        pieces = _pieces(knots, at_first, slope, np.maximum(_running(0.0, own_w * tilt), 0.0), sd)
        share, mean, variance = pieces.share, pieces.mean, pieces.variance

        # The mean of each parameter's score on each piece; then its variance between pieces, and within them.
        scores = np.empty((len(columns) + 1, *share.shape))
        scores[:-1] = -_running(first * columns.sum(axis=1), own_columns * level)
        scores[-1] = (mean * mean + variance) / sd**2 - 1
        beyond = _beyond(share)
        if k:
            tilts = _running(0.0, own_columns * tilt)
            scores[:-1] += mean * tilts
        gradient = (scores * share).sum(axis=1)
        hessian = _gram(scores - gradient[:, None], share, members)
        square = 4 * mean * (mean * variance + pieces.third) + pieces.fourth - variance * variance
        hessian[:, -1, -1] += _totals((share * square).sum(axis=0) / sd**4 - 2 * (gradient[-1] + 1), members)
        changes = level * beyond
        if k:
            changes -= tilt * _beyond(share * mean)
            hessian[:, :-1, :-1] += _gram(tilts, share * variance, members)
            cross = _totals((tilts * (share * (2 * mean * variance + pieces.third))).sum(axis=1) / sd**2, members).T
            hessian[:, -1, :-1] += cross
            hessian[:, :-1, -1] += cross
        hessian[:, :-1, :-1] -= _gram(own_columns, enters * beyond if k else 2 * pieces.density / own_w, members)
        psi = first + np.bincount(row.ravel(), changes.ravel(), r.size).reshape(r.shape)
        return Integrals(pieces.log_k, (share * mean).sum(axis=0), psi, _totals(gradient, members).T, hessian)


class _Pieces(NamedTuple):
    """The posterior of v. Each piece has a share of it, a mean and central moments: (knots + 1, N)."""

    log_k: Floats  # (N,)
    density: Floats  # at the knots
    share: Floats
    mean: Floats
    variance: Floats
    third: Floats
    fourth: Floats


def _pieces(knots: Floats, at_first: Floats, slope: Floats, bend: Floats, sd: Floats) -> _Pieces:
    """-Σ rho is `at_first` at the first knot, and has the derivative slope - bend v on each piece."""
    low, high = np.concatenate([knots[:1], knots]), np.concatenate([knots, knots[-1:]])
    rise = (high - low) * (slope - bend * (low + high) / 2)
    at_low = _running(at_first, rise[:-1])
    prior = 0.5 / sd**2
    square = 1 / (2 * prior + bend)  # of the SD of the piece's normal curve
    peak, width = slope * square, np.sqrt(square)
    from_low, from_high = (low - peak) / width + 0.0, (high - peak) / width + 0.0  # which turns -0.0 into 0.0
    starts_before, ends_after = np.signbit(from_low), ~np.signbit(from_high)
    starts_before[0] = ends_after[-1] = True
    inside = starts_before & ends_after

    log_peak = at_low + (peak - low) * (slope - bend * (low + peak) / 2) - prior * peak * peak
    log_peak, log_knots = np.where(inside, log_peak, -np.inf), at_low[1:] - prior * knots * knots
    top = np.maximum(log_peak.max(axis=0), log_knots.max(axis=0))
    heights = np.zeros((len(knots) + 2, len(sd)))
    heights[1:-1] = np.exp(log_knots - top)
    at_start, at_end = heights[:-1], heights[1:]

    # The area of a normal curve's tail is its height there times Mills' ratio, which never overflows.
    area = 2 * np.exp(log_peak - top)
    area[1:] += np.copysign(at_start[1:] * special.erfcx(np.abs(from_low[1:]) / math.sqrt(2)), from_low[1:])
    area[:-1] -= np.copysign(at_end[:-1] * special.erfcx(np.abs(from_high[:-1]) / math.sqrt(2)), from_high[:-1])
    area = np.maximum(area, 0.0) * width * math.sqrt(math.pi / 2)
    total = area.sum(axis=0)

    # Integration by parts gives each moment from those before it.
    per_area = square / np.maximum(area, 1e-30 * total)
    start, end = at_start * per_area, at_end * per_area
    mean = peak + start - end
    mean[:-1] = np.minimum(mean[:-1], knots)
    mean[1:] = np.maximum(mean[1:], knots)
    low, high, peak = low - mean, high - mean, peak - mean
    start, end, distance = start * low, end * high, np.abs(peak) / width
    variance = (square + start - end) * (distance < _NO_VARIANCE)
    start, end, shaped = start * low, end * high, distance < _NO_SHAPE
    third = (peak * variance + start - end) * shaped
    fourth = (peak * third + 3 * square * variance + start * low - end * high) * shaped
    log_k = top + np.log(total / (sd * math.sqrt(2 * math.pi)))
    return _Pieces(log_k, heights[1:-1] / total, area / total, mean, variance, third, fourth)


def _running(first: Floats | float, changes: Floats) -> Floats:
    """A value on each piece, (..., knots + 1, N), from the first piece's and the change at each knot."""
    values = np.empty((*changes.shape[:-2], changes.shape[-2] + 1, changes.shape[-1]))
    values[..., 0, :], values[..., 1:, :] = first, changes
    if values.shape[-2] > values.shape[-1]:
        return np.cumsum(values, axis=-2)
    for piece in range(1, values.shape[-2]):  # several times quicker than cumsum, when there are many groups
        values[..., piece, :] += values[..., piece - 1, :]
    return values


def _beyond(values: Floats) -> Floats:
    """For each knot, the sum over the pieces above it."""
    return _running(values[-1], values[-2:0:-1])[::-1]


def _totals(values: Floats, members: int) -> Floats:
    """Over each member's groups: (..., N) to (..., members)."""
    return values.reshape(*values.shape[:-1], members, -1).sum(axis=-1)


def _gram(vectors: Floats, weights: Floats, members: int) -> Floats:
    """Each member's Σ weight x x', (members, d, d), of vectors (d, places, N)."""
    d, places, _ = vectors.shape
    vectors = vectors.reshape(d, places, members, -1).transpose(2, 0, 1, 3).reshape(members, d, -1)
    weights = weights.reshape(places, members, -1).transpose(1, 0, 2).reshape(members, 1, -1)
    return (vectors * weights) @ vectors.transpose(0, 2, 1)
