"""Fits that allow for heavy tails, with a prior on the scale: a few reweighted passes from least squares.

With u = r/σ, d residual df and a prior of d₀ df at s₀², each pass lowers

    Q = Σρ(u) + (d + d₀) log σ² + d₀s₀²/σ².

It takes the weights w = ρ′(u)/2u, moves the fit along the projection of w r on the model, and sets
σ² = (Σwr² + d₀s₀²)/(d + d₀). As the basis is orthonormal, that direction is close to the one of weighted least squares,
and costs n m where that would cost n m². The passes are few and fixed: a statistic made from them is judged against
shuffles that go through the same passes. They work in 32 bits, in units of the first σ, which is twice as quick; Q is
summed in 64, and is good to about 1e-5.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from lapdsl.arrays import Floats, Ints
from lapdsl.solvers.least_squares.gapped import Basis, kernel_wanted, row_products

PASSES = 4
STRETCH = 1.3  # of each step. Reweighting falls short, and any factor under 2 still lowers Q
TINY = 1e-280  # keeps 0 / 0 out of a perfect fit
LEAST = 1e-24  # the same, in 32 bits

_TILE = 64_000  # cells that NumPy works on at once, so that its arrays stay in the cache


class Tails(NamedTuple):
    """ρ(u) is (c + 1) log(1 + u²/c); or 2√(c + 1) √(c + u²) if `peaked`; or u² if c is infinite."""

    name: str
    c: float
    peaked: bool = False


NORMAL = Tails("normal", np.inf)
CANDIDATES = (
    NORMAL,
    Tails("t on 8 df", 8.0),
    Tails("t on 4 df", 4.0),
    Tails("t on 2 df", 2.0),
    Tails("near Laplace", 0.05, peaked=True),
)


class Further(NamedTuple):
    """Response i's model also has the columns `columns[picks[i]]` (t, n), which are orthonormal to its basis."""

    columns: Floats
    picks: Ints


class Reweighted(NamedTuple):
    objective: Floats  # Q, (k,)
    variance: Floats  # σ², (k,)
    shift: Floats  # (k, m + t): what the fit adds to the least-squares coef of the basis, and the further columns' coef


def reweight(
    tails: Tails,
    basis: Basis,
    residuals: Floats,
    df: Floats,
    prior_squares: Floats,
    further: Further | None = None,
    compiled: bool = False,
) -> Reweighted:
    """From the basis's least-squares `residuals` (k, n). `df` is d + d₀ and `prior_squares` d₀s₀², each (k,)."""
    (k, n), m = residuals.shape, len(basis.q)
    further = further or Further(np.empty((1, 0, n)), np.zeros(k, np.intp))
    fit = Reweighted(np.empty(k), np.empty(k), np.zeros((k, m + further.columns.shape[1])))
    prior_squares = np.maximum(prior_squares, TINY)
    if tails != NORMAL and kernel_wanted(compiled):
        from lapdsl.solvers.smooth import tail_kernels

        gaps = (np.empty((0, n)), np.empty((0, m, m))) if basis.roots is None else basis[1:]
        tail_kernels.reweight(tails.c, tails.peaked, basis.q, *gaps, residuals, df, prior_squares, *further, *fit)
        return fit
    size = max(_TILE // n, 32)
    for tile in (slice(start, start + size) for start in range(0, k, size)):
        own = further.columns[further.picks[tile]]
        fit.objective[tile], fit.variance[tile] = _passes(
            tails, basis.members(tile), residuals[tile], df[tile], prior_squares[tile], own, fit.shift[tile]
        )
    return fit


def _passes(
    tails: Tails, basis: Basis, r: Floats, df: Floats, prior_squares: Floats, own: Floats, shift: Floats
) -> tuple[Floats, Floats]:
    """Q and σ². It adds to `shift`."""
    m, c = len(basis.q), tails.c
    for j in range(own.shape[1]):
        shift[:, m + j] = row_products(own[:, j], r)
        r = r - own[:, j] * shift[:, m + j, None]
    variance = (row_products(r, r) + prior_squares) / df
    if tails == NORMAL:
        return df * (1 + np.log(variance)), variance

    unit = np.sqrt(variance)  # in these units nothing overflows
    r, own = np.multiply(r, 1 / unit[:, None], out=np.empty(r.shape, np.float32)), own.astype(np.float32)
    basis = Basis(*(None if part is None else part.astype(np.float32) for part in basis))  # type: ignore[arg-type]
    prior_squares, variance = prior_squares / variance, np.ones(len(r))
    w, score = np.empty_like(r), np.empty_like(r)
    for _ in range(PASSES):
        np.square(r, out=w)
        w += (c * variance).astype(np.float32)[:, None]
        np.reciprocal(np.sqrt(w, out=w) if tails.peaked else w, out=w)
        factor = np.sqrt((c + 1) * variance) if tails.peaked else (c + 1) * variance  # which w still lacks
        np.multiply(w, r, out=score)
        coef = basis.coef(basis.coordinates(score))
        along = row_products(own, score[:, None])
        direction = basis.fitted(coef)
        for j in range(own.shape[1]):
            direction += own[:, j] * along[:, j, None]
        w *= direction
        slope, curvature = row_products(score, direction), row_products(w, direction)
        step = STRETCH * slope / np.maximum(curvature, np.float32(LEAST))
        squares = row_products(score, r) - step * (2 * slope - step * curvature)
        variance = np.maximum((factor * np.maximum(squares, 0.0) + prior_squares) / df, LEAST)
        direction *= step[:, None]
        r -= direction
        shift[:, :m] += coef * (step * unit)[:, None]
        shift[:, m:] += along * (step * unit)[:, None]

    np.square(r, out=w)
    if tails.peaked:
        w += (c * variance).astype(np.float32)[:, None]
        loss = 2 * np.sqrt((c + 1) / variance) * np.sqrt(w, out=w).sum(axis=1, dtype=float)
    else:
        w /= (c * variance).astype(np.float32)[:, None]
        loss = (c + 1) * np.log1p(w, out=w).sum(axis=1, dtype=float)
    return loss + df * np.log(variance * unit**2) + prior_squares / variance, variance * unit**2
