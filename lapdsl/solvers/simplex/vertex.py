"""The problem that the simplex solves, its answer, and the tolerances that both of its drivers share."""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from lapdsl.arrays import Bools, Floats, Ints
from lapdsl.solvers.design.matrix import pick

FREE = -1  # a place in the basis that no row has taken yet
LOST = -2  # a place that no row can take, because the design lacks that direction

JITTER = 1e-9  # the first perturbation of y, relative to the mean residual
SHRINK = 1e-3  # what it is multiplied by each time that it proves too large
ROUNDING = 1e-13  # a residual below this share of y is zero
SLOPE = 1e-12  # an edge that falls by less, per unit length and root of n, is flat
PIVOT = 1e-9  # a row that moves by less along an edge of unit length stands still
ROUNDS = 400


class Problem(NamedTuple):
    """Minimise the sum of `up * r` over positive residuals and `down * -r` over negative ones, r = y - coef q.

    Least absolute deviations has both slopes 1. Others give quantiles, weights, the tangent of an amended loss and,
    with one slope 0 and the other huge, constraints. Slopes that are not constraints should be near 1, and each
    row's two must have a sum of at least 0. Leading axes are as in `Design`.
    """

    q: Floats  # (1 or k, m, n)
    y: Floats  # (k, n)
    up: Floats  # (1 or k, n)
    down: Floats

    @classmethod
    def quantile(cls, q: Floats, y: Floats, tau: float = 0.5) -> Problem:
        """Twice the check loss of a regression quantile: the sum of |r| at the median."""
        return cls(q, y, *_quantile_slopes(y.shape[1], tau))

    def members(self, which: Ints | Bools | slice) -> Problem:
        return Problem(pick(self.q, which), self.y[which], pick(self.up, which), pick(self.down, which))

    def loss(self, residuals: Floats) -> Floats:
        return np.maximum(self.up * residuals, -self.down * residuals).sum(axis=1)


class Vertex(NamedTuple):
    """An optimal fit through m rows, with the proof that it is optimal."""

    coef: Floats  # (k, m)
    residuals: Floats  # (k, n)
    loss: Floats  # (k,)
    basis: Ints  # (k, m): the rows that the fit passes through
    side: Ints  # (k, n): the sign of each residual, ties resolved; 0 for the basis
    edges: Floats  # (k, m, m): edges[j] is the change of coef that lifts the fit by 1 at basis[j] and 0 at the others
    descent: Floats  # (k, m): how fast the other rows' loss falls along each edge

    @classmethod
    def empty(cls, k: int, m: int, n: int) -> Vertex:
        return cls(
            np.empty((k, m)),
            np.empty((k, n)),
            np.empty(k),
            np.empty((k, m), np.intp),
            np.empty((k, n), np.int8),
            np.empty((k, m, m)),
            np.empty((k, m)),
        )

    def members(self, which: Ints | Bools | slice) -> Vertex:
        return Vertex(*(part[which] for part in self))

    def put(self, which: Ints | Bools | slice, other: Vertex) -> None:
        for mine, theirs in zip(self, other, strict=True):
            mine[which] = theirs

    def slack(self, problem: Problem) -> tuple[Floats, Floats]:
        """The loss's slope along each edge, forwards and backwards; neither is negative at an optimum."""
        rows = np.maximum(self.basis, 0)
        up, down = (np.take_along_axis(slopes, rows, axis=1) for slopes in (problem.up, problem.down))
        lost = np.where(self.basis < 0, np.inf, 0.0)
        return down - self.descent + lost, up + self.descent + lost

    def dual(self, problem: Problem) -> Floats:
        """The slope of each row's loss; at the rows of the basis, the value that makes the slopes orthogonal to q."""
        dual = np.where(self.side > 0, problem.up, -problem.down)
        member, place = np.nonzero(self.basis >= 0)
        dual[member, self.basis[member, place]] = -self.descent[member, place]
        return dual


def flat_slope(n: int, gradient: Floats) -> Floats:
    """The slope, along an edge of unit length, that rounding can explain, given the length of the loss's gradient."""
    return SLOPE * (np.sqrt(n) + 0.1 * gradient)


@lru_cache(maxsize=4)
def _quantile_slopes(n: int, tau: float) -> tuple[Floats, Floats]:
    return np.full((1, n), 2 * tau), np.full((1, n), 2 - 2 * tau)


@lru_cache(maxsize=8)
def jitter(n: int, stream: int = 0) -> Floats:
    """Fixed numbers in (-1, 1) without arithmetic structure, which a design could share: a hash of each index."""
    bits = np.arange(1 + stream * n, 1 + (stream + 1) * n, dtype=np.uint64)
    for _ in range(3):
        bits *= np.uint64(0x9E3779B97F4A7C15)
        bits ^= bits >> np.uint64(29)
    return bits / 2.0**63 - 1
