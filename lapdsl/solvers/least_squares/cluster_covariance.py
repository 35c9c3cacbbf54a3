"""Bell and McCaffrey's bias-reduced covariance for clustered rows (CR2), and its degrees of freedom.

With H the hat matrix, cluster g's residuals are multiplied by A_g = (I - H_gg)^(-1/2), which makes the sandwich
unbiased if the rows are in fact independent and alike. The df are those of the Wishart law with the sandwich's mean
and total variance under that same model (Pustejovsky and Tipton, 2018). Nothing here is n × n or clusters × clusters.
"""

from __future__ import annotations

import numpy as np

from lapdsl.arrays import Floats, Ints
from lapdsl.solvers.design.grouping import level_sums
from lapdsl.solvers.design.padded import blocks, parts

_ALONE = 1e-9  # 1 less a cluster's leverage, where it alone settles some combination of the coefficients
_CELLS = 2_000_000  # responses × columns × rows at a time


class Clusters:
    """For columns q (m, n), whose rows are in the clusters `codes` (n,), from 0 with no gap."""

    def __init__(self, q: Floats, codes: Ints, jackknife: bool = False) -> None:
        """With `jackknife`, `meat` is CR3's, whose A_g is squared. That is larger, and holds with fewer clusters."""
        self.codes = codes
        values, vectors = np.linalg.eigh(q @ q.T)
        self._root = vectors / np.sqrt(np.where(values > 1e-10, values, np.inf)) @ vectors.T  # (q q')^(-1/2)
        self._basis = self._root @ q
        self._adjusted = np.empty_like(q)  # the basis times A
        self._for_meat = np.empty_like(q) if jackknife else self._adjusted
        self.lone = False  # whether some cluster alone settles a combination
        for _, rows, present in blocks(codes):
            left, sizes, right = np.linalg.svd((self._basis[:, rows] * present).transpose(1, 2, 0), full_matrices=False)
            rest = 1 - sizes**2
            self.lone |= bool((rest <= _ALONE).any())
            rest = np.where(rest > _ALONE, rest, np.inf)
            self._adjusted[:, rows[present]] = (left * (sizes / np.sqrt(rest))[:, None] @ right)[present].T
            if jackknife:
                self._for_meat[:, rows[present]] = (left * (sizes / rest)[:, None] @ right)[present].T
        self._gram = q @ q.T

    def meat(self, residuals: Floats, combinations: Floats | None = None) -> Floats:
        """Σ t t' (k, c, c) for residuals e (k, n), where t = C q_g A_g e_g, and C (c, m) is I unless it is given."""
        columns = self._gram @ self._root @ self._for_meat
        columns = columns if combinations is None else combinations @ columns
        meat = np.empty((len(residuals), len(columns), len(columns)))
        for part in parts(len(residuals), columns.size, _CELLS):
            totals = level_sums(residuals[part, None] * columns, self.codes)
            meat[part] = totals @ totals.transpose(0, 2, 1)
        return meat

    def df(self, contrasts: Floats) -> float:
        """η for the covariance of c contrasts (c, m) of the least-squares coefficients; for c = 1, Satterthwaite's df.

        It is NaN if they rest in part on one cluster alone, whose variance no residual shows.

        With the contrasts made orthonormal, and a_g = C q_g A_g, two clusters' totals have the covariance
        P_gh = [g = h] a_g a_g' - W_g W_h', where W_g = a_g q_g'. Then η = c (c + 1) / Σ (tr(P_gh²) + tr(P_gh)²).
        """
        c = len(contrasts)
        a = np.linalg.qr((contrasts @ self._root).T)[0].T @ self._adjusted
        w = np.stack([level_sums(row * self._basis, self.codes) for row in a])  # (c, m, clusters)
        shared = np.einsum("smg,tmg->stg", w, w)
        own = np.stack([level_sums(row * a, self.codes) for row in a]) - shared
        if np.abs(own.sum(axis=2) - np.eye(c)).max() > 1e-6:
            return np.nan
        total = _traces(own) - _traces(shared)  # puts right the terms with g = h in the sum below
        for row in w:
            products = w @ row.T
            total += float((products * (products + products.transpose(0, 2, 1))).sum())
        return c * (c + 1) / total


def _traces(matrices: Floats) -> float:
    """Σ tr(P²) + tr(P)² over symmetric matrices (c, c, clusters)."""
    return float(np.square(matrices).sum() + np.square(np.trace(matrices)).sum())
