"""A design matrix, prepared once for any number of responses."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from lapdsl.arrays import Bools, Floats, Ints
from lapdsl.solvers.design.factorise import ALIAS_TOLERANCE, SPANNED, factorise, invert, norm, project
from lapdsl.solvers.design.structure import INDEPENDENT, Structure

_PROBES = 16  # a larger model is tested for nesting by this many mixtures of all its columns
_SINGULAR = 1e-10  # a stack is about orthonormal, so an eigenvalue of q q' below this is a lost direction
_BLOCK = 4096  # rows
_SAME_ROW = 1e-12  # rows of q that differ by less are equal but for rounding


@dataclass(frozen=True, eq=False)
class Design:
    """The factorisation `row_scale * x = q' r`, with the structure of the rows.

    Solvers see only `q`, whose rows are orthonormal, so neither units nor factor coding can trouble them. Their
    coefficients ("coef") are coordinates in `q`; `beta` turns those into the coefficients of `x`.

    Every per-row array has a leading axis. Its length is 1 when all the responses of a batch share the design, and
    the batch's when each has its own, as under resampling; such a *stack* is only roughly orthonormal, and some of
    its members may have lost rank.

    `Law.prepare` makes the first design of a model. Any other comes from it by `with_columns` or `with_rows`, which
    keep the structure.
    """

    q: Floats  # (1 or k, rank, n)
    r: Floats  # (rank, columns of x), aliased columns included
    kept: Ints  # the columns of x that are not aliased
    structure: Structure = INDEPENDENT
    row_scale: Floats | None = None  # (1 or k, n): what the law multiplies rows by, to give all the same noise
    constant: Floats | None = None  # the coef that adds 1 to every fitted value, if there is one
    orthonormal: bool = True
    tolerance: float = ALIAS_TOLERANCE  # how far a row of q may lie from the span of x

    @classmethod
    def of(cls, x: Floats, structure: Structure = INDEPENDENT, row_scale: Floats | None = None) -> Design:
        """Factorise x (n, columns), whose rows are first multiplied by `row_scale` (1, n)."""
        q, r, kept, tolerance = factorise(x, None if row_scale is None else row_scale[0])
        if len(q) and (x[:, 0] == 1).all():  # the usual intercept, whose coef the factorisation has found already
            constant: Floats | None = r[:, 0].copy()
        else:
            one = np.ones(len(x)) if row_scale is None else row_scale[0]
            coef, rest = project(q, one)
            constant = coef if len(q) and norm(rest) <= SPANNED * norm(one) else None
        return cls(q[None], r, kept, structure, row_scale, constant, tolerance=tolerance)

    def with_columns(self, x: Floats) -> Design:
        """Another model (n, columns) of the same rows."""
        return Design.of(x, self.structure, self.row_scale)

    def restricted(self, gradient: Floats, value: float) -> Design:
        """The model within this one in which gradient (rank,) @ coef = value."""
        length = norm(gradient)
        free = np.linalg.svd(gradient[None] / length)[2][1:] @ self.q[0]
        columns = free if self.row_scale is None else free / self.row_scale
        offset = self.linear(gradient[None] / length * (value / length))
        return self.with_columns(columns.T).with_structure(offset=offset)

    def with_rows(self, rows: Ints) -> Design:
        """The stack whose i-th member has the rows `rows[i]`. Its coef are still coordinates in this design's `q`."""
        q = np.ascontiguousarray(self.q[0][:, rows].transpose(1, 0, 2))
        row_scale = None if self.row_scale is None else self.row_scale[0][rows]
        return replace(self, q=q, structure=self.structure.with_rows(rows), row_scale=row_scale, orthonormal=False)

    def with_structure(self, **changes: Any) -> Design:
        """With other strata or offsets; or with other weights, under a law that does not rescale rows by them."""
        return replace(self, structure=replace(self.structure, **changes))

    @property
    def weights(self) -> Floats | None:
        return self.structure.weights

    @property
    def offset(self) -> Floats | None:
        return self.structure.offset

    @property
    def df_residual(self) -> int:
        return self.structure.df_residual(self.n, self.rank)

    @property
    def n(self) -> int:
        return self.q.shape[2]

    @property
    def rank(self) -> int:
        return self.q.shape[1]

    @cached_property
    def layout(self) -> list[Ints] | None:
        """Each group's rows, if this is an unweighted one-way layout: one that fits each group a value of its own."""
        if not self.orthonormal or self.row_scale is not None or self.constant is None:
            return None
        first = np.sort(self.q[0, -1, : 40 * self.rank])
        if np.count_nonzero(first[1:] - first[:-1] > _SAME_ROW) >= self.rank:  # spares most designs the full sort
            return None
        key = _erratic(1, self.rank)[0] @ self.q[0]
        order = np.argsort(key, kind="stable")
        cuts = np.flatnonzero(np.diff(key[order]) > _SAME_ROW) + 1
        return [np.sort(rows) for rows in np.split(order, cuts)] if len(cuts) + 1 == self.rank else None

    @cached_property
    def absorbs_shift(self) -> bool:
        """Whether a shift of all the errors would change no residual. That takes an intercept, and equal weights or
        ones that the model's groups share. Ranks, shuffles and resampled residuals are blind to such a shift.
        """
        if self.row_scale is None:
            return self.constant is not None
        one = np.ones((len(self.q), self.n))
        return bool(np.abs(one - combine(self.q, least_squares(self.q, one))).max() < ALIAS_TOLERANCE)

    @property
    def leverage(self) -> Floats:
        return np.einsum("mn,mn->n", self.q[0], self.q[0])

    def extended(self, extra: Floats) -> Design:
        """The stack whose i-th member is this design with the further columns `extra[i]`, given as rows like `q`'s."""
        q = np.concatenate([np.broadcast_to(self.q, (len(extra), self.rank, self.n)), extra], axis=1)
        constant = None if self.constant is None else np.append(self.constant, np.zeros(extra.shape[1]))
        return replace(
            self, q=q, r=np.eye(q.shape[1]), kept=np.arange(q.shape[1]), constant=constant, orthonormal=False
        )

    def mirrored(self) -> Design:
        """The scaled rows followed by their negatives, with an intercept as the last column."""
        q = np.concatenate([self.q, -self.q], axis=2) / np.sqrt(2)
        root, unit = np.sqrt(2 * self.n), np.eye(self.rank + 1)
        q = np.concatenate([q, np.full((len(q), 1, 2 * self.n), 1 / root)], axis=1)
        return Design(q, unit, np.arange(len(unit)), constant=root * unit[-1], orthonormal=self.orthonormal)

    def members(self, which: Ints | Bools) -> Design:
        """The design of some of a batch's responses."""
        structure = self.structure.members(which)
        if len(self.q) == 1 and structure is self.structure:
            return self
        row_scale = None if self.row_scale is None else pick(self.row_scale, which)
        return replace(self, q=pick(self.q, which), structure=structure, row_scale=row_scale)

    def full_rank(self) -> Bools:
        """Which members of a stack can still estimate every coefficient."""
        return np.all(np.linalg.eigvalsh(self.q @ self.q.transpose(0, 2, 1)) > _SINGULAR, axis=1)

    def beta(self, coef: Floats) -> Floats:
        """The coefficients of the columns of x, with NaN for the aliased ones."""
        beta = np.full((*coef.shape[:-1], self.r.shape[1]), np.nan)
        beta[..., self.kept] = coef @ self._inverse.T
        return beta

    def coefficient_rows(self) -> Floats:
        """Each coefficient of x as a combination of coef: (columns, rank), NaN for the aliased ones."""
        rows = np.full((self.r.shape[1], self.rank), np.nan)
        rows[self.kept] = self._inverse
        return rows

    def functional(self, rows: Floats) -> tuple[Floats, Bools]:
        """For combinations `rows @ beta`: the same as combinations of coef, and which of them can be estimated."""
        inner = rows[:, self.kept] @ self._inverse
        aliased = np.setdiff1d(np.arange(self.r.shape[1]), self.kept)
        gap = np.abs(inner @ self.r[:, aliased] - rows[:, aliased])
        size = np.abs(inner).sum(axis=1)[:, None] * np.abs(self.r[:, aliased]).max(axis=0, initial=0.0)
        return inner, np.all(gap <= 1e-6 * (size + np.abs(rows[:, aliased])), axis=1)

    @cached_property
    def _inverse(self) -> Floats:
        return invert(self.r if self.rank == self.r.shape[1] else self.r[:, self.kept])

    def linear(self, coef: Floats) -> Floats:
        """The linear predictor (k, n) on the data's scale, offset included."""
        values = combine(self.q, coef)
        values = values if self.row_scale is None else values / self.row_scale
        return values if self.offset is None else values + self.offset

    def coordinates(self, linear: Floats) -> Floats:
        """The coef of a linear predictor that this design can express: the inverse of `linear`."""
        values = linear if self.offset is None else linear - self.offset
        values = values if self.row_scale is None else values * self.row_scale
        return inner_products(self.q, values) if self.orthonormal else least_squares(self.q, values)

    def contains(self, other: Design) -> bool:
        """Whether every fit of `other` is a fit of this design too: nesting, by column space."""
        fits = other.q[0] if other.rank <= _PROBES else _erratic(_PROBES, other.rank) @ other.q[0]
        outside = np.abs(project(self.q[0], fits.T)[1]).max(initial=0.0)
        if outside > 10 * max(self.tolerance, other.tolerance) / np.sqrt(self.n):
            return False
        shift = other.linear(np.zeros((1, other.rank)))
        gap = self.linear(self.coordinates(shift)) - shift
        return norm(gap[0]) <= ALIAS_TOLERANCE * (norm(shift[0]) + (0 if self.offset is None else norm(self.offset[0])))

    def beyond(self, smaller: Design) -> Floats:
        """Orthonormal combinations (df, rank) of coef that vanish on a design nested in this one.

        Applied to `q` they give the tested columns, regressed on the smaller model's. They are taken from this
        design's columns in order, so that they do not depend on the order of the rows.
        """
        basis = np.empty((self.rank, self.rank))
        basis[: smaller.rank] = smaller.q[0] @ self.q[0].T
        left = 1 - (basis[: smaller.rank] ** 2).sum(axis=0)  # the squared length of each axis outside the basis
        for j in range(smaller.rank, self.rank):
            axis = np.arange(self.rank) == np.argmax(left > 0.09 * left.max())  # the first that is long enough
            rest = project(basis[:j], axis.astype(float))[1]
            basis[j] = rest / norm(rest)
            left -= basis[j] ** 2
        return basis[smaller.rank :]


def _erratic(count: int, m: int) -> Floats:
    """Fixed multipliers (count, m) in [-1, 1], with no pattern that a design could share."""
    return np.cos(np.arange(1.0, count * m + 1) ** 1.5).reshape(count, m)


def pick(array: Floats, which: Ints | Bools | slice) -> Floats:
    """Some members of a batch's array; one that the batch shares stays as it is."""
    return array if len(array) == 1 else array[which]


def combine(q: Floats, coef: Floats) -> Floats:
    """Fitted values (k, n) from coef (k, m)."""
    return coef @ q[0] if len(q) == 1 else (coef[:, None] @ q)[:, 0]


def inner_products(q: Floats, values: Floats) -> Floats:
    """The products (k, m) of each response's values (k, n) with the rows of its q."""
    return values @ q[0].T if len(q) == 1 else (q @ values[:, :, None])[:, :, 0]


def gram(q: Floats, weights: Floats | None = None) -> Floats:
    """q W q', for each member. Many rows are taken a block at a time, so that q W stays in the cache."""
    rank, n = q.shape[1:]
    if weights is not None and len(q) == 1 and len(weights) > 4 * rank and weights.shape[1] == n <= _BLOCK:
        # Many weightings of one design make one large product, in place of many small ones.
        return (weights @ (q[0][:, None] * q[0]).reshape(rank * rank, n).T).reshape(len(weights), rank, rank)
    if weights is not None and weights.shape[1] > _BLOCK and rank < _BLOCK // 40:
        blocks = (slice(start, start + _BLOCK) for start in range(0, n, _BLOCK))
        return np.sum([gram(q[..., block], weights[:, block]) for block in blocks], axis=0)
    return (q if weights is None else q * weights[:, None]) @ q.transpose(0, 2, 1)


def inverse_gram(q: Floats, weights: Floats) -> Floats:
    """(q W q')⁻¹, for each member; NaN where the weights leave some direction of coef undetermined."""
    a = gram(q, weights)
    values, vectors = np.linalg.eigh(np.where(np.isfinite(a), a, 0.0))
    values = np.where(values > 1e-13 * values[:, -1:], values, np.nan)
    return vectors / values[:, None] @ vectors.transpose(0, 2, 1)


def least_squares(q: Floats, values: Floats, weights: Floats | None = None) -> Floats:
    """Weighted least-squares coef (k, m). A ridge at the level of rounding lets members that lost rank through."""
    normal = gram(q, weights)
    ridge = 1e-14 * np.trace(normal, axis1=1, axis2=2) + 1e-300
    right = inner_products(q, values if weights is None else values * weights)
    return np.linalg.solve(normal + ridge[:, None, None] * np.eye(q.shape[1]), right[:, :, None])[:, :, 0]


def ridged(matrices: Floats) -> Floats:
    """Symmetric matrices (k, m, m) with a ridge at the level of rounding, which lets members that lost rank through."""
    size = np.einsum("kii->k", matrices)[:, None, None]
    return matrices + (1e-15 * size + 1e-300) * np.eye(matrices.shape[1])
