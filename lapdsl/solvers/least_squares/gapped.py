"""Least squares for many responses on one design, when each may lack some of the rows.

The design has an orthonormal basis q (m, n). On the rows that a response has, q's Gram matrix is G = I - Σ qᵢqᵢ' over
the rows that it lacks. With a lower triangular *root* R such that R G R' = I, the rows of R q are orthonormal again.
So a gap costs work in m², and no factorisation in n; and as R is triangular, its top left corner serves the model
of q's first rows.
"""

from __future__ import annotations

import os
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lapdsl.arrays import Bools, Floats, Ints
from lapdsl.solvers.simplex import engine

LOST = 1e-9  # a direction whose squared length falls below this share of the longest has gone with the missing rows

_CELLS = 1_000_000  # of the largest array that a batch of responses with gaps makes


class Basis(NamedTuple):
    """Of a model, for k responses. `present` and `roots` are None if all of them have every row."""

    q: Floats  # (m, n)
    present: Floats | None = None  # (k, n): 1 or 0
    roots: Floats | None = None  # (k, m, m), with a row of zeros for each direction that is lost

    @classmethod
    def without(cls, q: Floats, missing: Bools, compiled: bool = False) -> Basis:
        """For responses that lack the rows `missing` (k, n)."""
        if kernel_wanted(compiled):
            from lapdsl.solvers.least_squares.gap_kernels import roots_without

            roots_without(q, missing, roots := np.zeros((len(missing), len(q), len(q))))
            return cls(q, 1.0 - missing, roots)
        counts = missing.sum(axis=1)
        places = np.full((len(missing), counts.max(initial=0)), q.shape[1])  # padded with a row of zeros
        places[np.arange(places.shape[1]) < counts[:, None]] = np.flatnonzero(missing) % q.shape[1]
        lacking = np.vstack([q.T, np.zeros(len(q))]).take(places, axis=0)
        gram = np.eye(len(q)) - lacking.transpose(0, 2, 1) @ lacking
        return cls(q, 1.0 - missing, inverse_roots(gram, 1.0))

    def leading(self, m: int) -> Basis:
        """Of the model that the first m directions span."""
        return Basis(self.q[:m], self.present, None if self.roots is None else self.roots[:, :m, :m].copy())

    def members(self, which: Ints | Bools | slice) -> Basis:
        if self.present is None or self.roots is None:
            return self
        return Basis(self.q, self.present[which], self.roots[which])

    @property
    def rows(self) -> Floats:
        """How many each response has: (1 or k,)."""
        return np.full(1, float(self.q.shape[1])) if self.present is None else self.present.sum(axis=1)

    @property
    def kept(self) -> Bools:
        """Which directions each response can estimate: (1 or k, m)."""
        return np.ones((1, len(self.q)), bool) if self.roots is None else self.roots.diagonal(0, 1, 2) > 0

    def stack(self) -> Floats:
        """Each response's own orthonormal basis: (1 or k, m, n)."""
        if self.present is None or self.roots is None:
            return self.q[None]
        return (self.roots @ self.q) * self.present[:, None]

    def coordinates(self, values: Floats) -> Floats:
        """(k, m), in each response's own orthonormal basis, of values (k, n) that are 0 where missing."""
        products = values @ self.q.T
        return products if self.roots is None else (self.roots @ products[:, :, None])[:, :, 0]

    def coef(self, coordinates: Floats) -> Floats:
        """The same fits as combinations (k, m) of q."""
        return coordinates if self.roots is None else (coordinates[:, None] @ self.roots)[:, 0]

    def fitted(self, coef: Floats) -> Floats:
        """(k, n), 0 where missing."""
        values = coef @ self.q
        if self.present is not None:
            values *= self.present
        return values

    def residuals(self, values: Floats) -> Floats:
        fitted = self.fitted(self.coef(self.coordinates(values)))
        return np.subtract(values, fitted, out=fitted)

    def unit_errors(self, effects: Floats) -> Floats:
        """The standard errors (1 or k, t) of `effects` (t, m) @ coef if σ = 1; NaN where one cannot be estimated.

        An effect can be estimated if some combination of the rows that are present has it as its mean.
        """
        if self.present is None or self.roots is None:
            return np.linalg.norm(effects, axis=1)[None]
        own = self.roots @ effects.T
        errors = np.linalg.norm(own, axis=1)
        if len(short := np.flatnonzero(~self.kept.all(axis=1))):
            means = self.q @ (self.members(short).stack().transpose(0, 2, 1) @ own[short])
            off = np.linalg.norm(means - effects.T, axis=1) > 1e-6 * np.linalg.norm(effects, axis=1)
            errors[short] = np.where(off, np.nan, errors[short])
        return errors

    def beyond(self, columns: Floats) -> Floats:
        """What each response's own further columns (k, t, n) add to this basis: orthonormal, or 0 if nothing."""
        rests: list[Floats] = []
        for j in range(columns.shape[1]):
            rest = self.residuals(columns[:, j] if self.present is None else columns[:, j] * self.present)
            for earlier in rests:
                rest -= earlier * row_products(earlier, rest)[:, None]
            squares = row_products(rest, rest)
            rest *= ((squares > LOST) / np.sqrt(np.maximum(squares, LOST)))[:, None]
            rests.append(rest)
        return rests[0][:, None] if len(rests) == 1 else np.stack(rests, axis=1)


def batches(
    q: Floats, y: Floats, stacked: bool = False, compiled: bool = False
) -> Iterator[tuple[Ints, Basis, Floats]]:
    """Responses y (k, n) with NaN where missing: the complete ones, and then the rest by how much they lack.

    Gives each batch's places in y, its basis, and its values with 0 for NaN. If the caller makes arrays (k, m, n),
    `stacked` keeps the batches small enough.
    """
    missing, (m, n) = np.isnan(y), q.shape
    lacks = missing.any(axis=1)
    whole, gapped = np.flatnonzero(~lacks), np.flatnonzero(lacks)
    for part in _parts(whole, _CELLS // (m * n) if stacked else len(y)):
        yield part, Basis(q), y if len(part) == len(y) else y[part]
    counts = missing[gapped].sum(axis=1)
    longest = n if stacked else max(m, counts.max(initial=0))
    for part in _parts(gapped[np.argsort(counts, kind="stable")], _CELLS // max(m * longest, 1)):
        values, gaps = y[part], missing[part]
        values[gaps] = 0.0
        yield part, Basis.without(q, gaps, compiled), values


def kernel_wanted(worth_loading: bool) -> bool:
    """Whether to use Numba. A job decides once, so that all its blocks round alike."""
    return (worth_loading or os.environ.get("LAPDSL_FAST") == "1") and engine.compiled(np.inf) is not None


def inverse_roots(gram: Floats, longest: Floats | float) -> Floats:
    """Lower triangular R (k, m, m) with R G R' = I, by Gram and Schmidt's steps in G's inner product.

    A direction gets a row of zeros if what it adds has a squared length under LOST × `longest`.
    """
    roots = np.zeros(gram.shape)
    for j in range(gram.shape[1]):
        earlier = roots[:, :j, :j]
        along = (earlier @ gram[:, j, :j, None])[:, :, 0]
        squares = gram[:, j, j] - row_products(along, along)
        kept = squares > LOST * longest
        roots[:, j, j] = inverse = kept / np.sqrt(np.where(kept, squares, 1.0))
        roots[:, j, :j] = (along[:, None] @ earlier)[:, 0] * -inverse[:, None]
    return roots


def row_products(a: Floats, b: Floats) -> Floats:
    """Σ a b along the last axis."""
    return (a[..., None, :] @ b[..., :, None])[..., 0, 0]


def _parts(places: Ints, size: int) -> list[Ints]:
    return np.array_split(places, -(-len(places) // max(size, 1))) if len(places) else []
