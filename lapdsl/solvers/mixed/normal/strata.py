"""The error strata of a balanced design, which `aov` tests each term in.

The rows' space splits into orthogonal strata: the grand mean, what each grouping's means add to the coarser ones', and
the rest. Within a stratum all contrasts have one variance, and its residual mean square estimates that. This is REML
with variances that may be negative, so no two strata are ever pooled.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from lapdsl.arrays import Floats
from lapdsl.solvers.design.grouping import Grouping, level_sums
from lapdsl.solvers.design.matrix import Design, combine, inner_products
from lapdsl.solvers.mixed.normal.satterthwaite import joint_df

_ROUNDING = 1e-8


class Strata(NamedTuple):
    """Of k fits of m coefficients, in s strata other than the grand mean's."""

    shares: Floats  # (s, m, m): the covariance of coef is the sum of these, each times its stratum's mean square
    mean_squares: Floats  # (k, s)
    df: Floats  # (s,)

    @classmethod
    def of(cls, design: Design, y: Floats) -> Strata | None:
        """None unless the groups come from `Error()`, are balanced, and have each term in one stratum."""
        groups = sorted(design.structure.groups, key=lambda grouping: grouping.levels)
        if not groups or not all(grouping.stratum and np.ptp(grouping.sizes) == 0 for grouping in groups):
            return None
        if design.row_scale is not None or design.structure.spread is not None or not design.orthonormal:
            return None
        if (within := _containment(groups, design.n)) is None:
            return None
        shares = np.array([part @ part.T for part in _split(groups, design.q[0])])
        sizes = np.linalg.solve(np.column_stack([np.eye(len(within))[0], within]).T, _levels(groups, design.n))
        df = np.rint(sizes - np.trace(shares, axis1=1, axis2=2))[1:]
        if np.abs(shares @ shares - shares).max(initial=0.0) > _ROUNDING or df.min() < 1:
            return None
        grand = np.linalg.solve(within[1:].T, within[0])  # its variance, as a combination of the other strata's
        residuals = _split(groups, y - combine(design.q, inner_products(design.q, y)))[1:]
        squares = np.column_stack([np.square(part).sum(axis=1) for part in residuals])
        return cls(shares[1:] + grand[:, None, None] * shares[0], squares / df, df)

    @property
    def covariance(self) -> Floats:
        return np.einsum("ks,sij->kij", self.mean_squares, self.shares)

    def denominator_df(self, contrasts: Floats) -> Floats:
        """(k, h), for hypotheses (h, q, m): their stratum's own df, or Satterthwaite's if they draw on several."""
        turn = np.linalg.eigh(contrasts @ self.covariance[:, None] @ contrasts.swapaxes(1, 2))[1]
        rows = turn.swapaxes(2, 3) @ contrasts
        parts = np.stack([(rows @ share * rows).sum(axis=3) for share in self.shares], axis=3)
        parts *= self.mean_squares[:, None, None]
        return joint_df(np.square(parts.sum(axis=3)) / np.maximum((np.square(parts) / self.df).sum(axis=3), 1e-300))


def _levels(groups: list[Grouping], n: int) -> list[int]:
    return [1, *(grouping.levels for grouping in groups), n]


def _means(grouping: Grouping, values: Floats) -> Floats:
    return (level_sums(values, grouping.codes, grouping.levels) / grouping.sizes)[..., grouping.codes]


def _split(groups: list[Grouping], values: Floats) -> list[Floats]:
    """The part of the values (k, n) in each stratum, from the grand mean to the rest."""
    parts = [np.broadcast_to(values.mean(axis=1, keepdims=True), values.shape)]
    for grouping in groups:
        values = values - parts[-1]
        parts.append(_means(grouping, values))
    return [*parts, values - parts[-1]]


def _containment(groups: list[Grouping], n: int) -> Floats | None:
    """1 where a stratum (row) is constant within a grouping's levels (column; the last is the rows), and else 0.

    None if some stratum is neither that nor orthogonal to them, as when two groupings cross unevenly.
    """
    probes = np.vstack(_split(groups, np.cos(np.arange(n) ** 1.5)[None] + 1))
    within = np.ones((len(probes), len(groups) + 1))
    for j, grouping in enumerate(groups):
        means = _means(grouping, probes)
        within[:, j] = np.abs(means).max(axis=1) > _ROUNDING
        if np.abs(means - within[:, [j]] * probes).max() > _ROUNDING:
            return None
    return within if within[1:].diagonal().all() else None
