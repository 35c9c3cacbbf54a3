"""Weighted least squares for many responses that share a few columns, each with weights of its own.

The responses lie along the last axis of every array. For a small model that is many times quicker than LAPACK on a
stack of matrices.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from lapdsl.arrays import Bools, Floats

LOST = 100  # roundings. A direction with no more information than that has gone with the rows that have no weight


class Triangle(NamedTuple):
    """Cholesky's factor L of q W q', for k responses. A direction that is lost takes no part in anything."""

    lower: Floats  # (m, m, k), of which only the part below the diagonal is used
    inverse_diagonal: Floats  # (m, k), 0 where lost

    @classmethod
    def of(cls, q: Floats, weights: Floats) -> Triangle:
        """For columns q (m, n) and weights (n, k)."""
        m, k = len(q), weights.shape[1]
        lower, inverse = np.empty((m, m, k), weights.dtype), np.empty((m, k), weights.dtype)
        precision = np.finfo(weights.dtype)
        for j in range(m):
            column = (q[j:] * q[j]) @ weights
            least = LOST * precision.eps * column[0] + precision.tiny
            if j:
                column -= np.einsum("ijk,jk->ik", lower[j:, :j], lower[j, :j])
            inverse[j] = (column[0] > least) / np.sqrt(np.maximum(column[0], least))
            np.multiply(column, inverse[j], out=lower[j:, j])
        return cls(lower, inverse)

    @property
    def kept(self) -> Bools:
        return self.inverse_diagonal > 0

    def whitened(self, values: Floats) -> Floats:
        """L⁻¹ values, for values (m, ..., 1 or k)."""
        out = np.empty((*values.shape[:-1], self.lower.shape[2]), self.lower.dtype)
        for j, inverse in enumerate(self.inverse_diagonal):
            rest = values[j] - np.einsum("jk,j...k->...k", self.lower[j, :j], out[:j]) if j else values[j]
            np.multiply(rest, inverse, out=out[j])
        return out

    def solve(self, values: Floats) -> Floats:
        """(q W q')⁻¹ values, for values (m, k)."""
        out = self.whitened(values)
        for j in reversed(range(len(out))):
            out[j] *= self.inverse_diagonal[j]
            out[:j] -= self.lower[j, :j] * out[j]
        return out

    def promise(self, slopes: Floats) -> Floats:
        """What Newton's step gains (k,) on a quadratic with this curvature and these slopes (m, k)."""
        return np.square(self.whitened(slopes)).sum(axis=0) / 2

    def leverages(self, q: Floats, weights: Floats) -> Floats:
        """Of each row (n, k), for the q and weights that made this factor."""
        return weights * np.square(self.whitened(q[:, :, None])).sum(axis=0)
