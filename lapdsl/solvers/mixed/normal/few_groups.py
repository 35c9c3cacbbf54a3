"""What estimating the effects' covariance G from a few levels costs, after Kenward and Roger (1997).

The coefficients are found as if G were known. So they vary more than Φ = (X'V⁻¹X)⁻¹ says, and Φ itself comes out too
small. Both matter most where a term between groups is adjusted for the groups' slopes through their correlation. That
is an analysis of covariance on the levels, and the corrections here are chosen to be nearly exact for it.

All is in terms of G's own entries and their expected information, so nothing vanishes where a variance is 0.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from lapdsl.arrays import Floats
from lapdsl.solvers.design.grouping import level_sums
from lapdsl.solvers.mixed.normal.any_factors import Penalised
from lapdsl.solvers.mixed.normal.fitting import Fitted, MixedModel
from lapdsl.solvers.mixed.normal.parameters import Factor
from lapdsl.solvers.mixed.normal.satterthwaite import MOST_DF

_FEWEST_DF = 3.0


class FewGroups(NamedTuple):
    """For one factor in k fits of m coefficients, where G has t entries. Variances are over σ²."""

    slopes: Floats  # (k, t, m, m): the derivatives of Φ by G's entries
    uncertainty: Floats  # (k, t, t): the covariance of those entries' estimates
    added: Floats  # (k, m, m): Λ, the variance that this adds to the coefficients

    @classmethod
    def of(cls, model: MixedModel, factor: Factor, fitted: Fitted, q: Floats) -> FewGroups:
        """With P as in REML and Eᵢ = ∂G/∂gᵢ, the information is ½ tr(S Eᵢ S Eⱼ), where S = Z'PZ."""
        parameters, k, n, levels = model.parameters, len(fitted.theta), q.shape[2], factor.levels
        system, z = Penalised(parameters, model.coupling, fitted.theta), parameters.z[factor.slots]

        def scores(series: Floats) -> Floats:
            """Z'V⁻¹c (k, c, d, levels), for series (1 or k, c, n)."""
            solved = system.solve(np.broadcast_to(series, (k, series.shape[1], n)))[0] * system.unit
            return level_sums(solved[:, :, None] * z, factor.codes, levels)

        of_columns = scores(q)
        weights = np.einsum("kij,kjal->kial", fitted.unscaled, of_columns)  # of each effect in each coefficient
        s = np.stack([scores((z * (factor.codes == level))[None]) for level in range(levels)], axis=2)
        s -= np.einsum("kial,kibh->kalbh", weights, of_columns)

        free = np.isin(parameters.rows, factor.slots)
        entries = np.zeros((np.count_nonzero(free), len(z), len(z)))
        first = factor.slots.start
        entries[np.arange(len(entries)), parameters.rows[free] - first, parameters.columns[free] - first] = 1.0
        entries += entries.swapaxes(1, 2)
        turned = np.einsum("tab,kblch->ktalch", entries, s)
        uncertainty = even_inverse(np.einsum("ktalch,kuchal->ktu", turned, turned) / 2)

        moved = np.einsum("tab,kibl->ktial", entries, weights)
        size = (k, len(entries), q.shape[1], len(z) * levels)
        moved, weights, s = moved.reshape(size), weights.reshape(k, 1, *size[2:]), s.reshape(k, 1, size[3], size[3])
        added = (moved @ s @ np.einsum("ktu,kuie->ktei", uncertainty, moved)).sum(axis=1)
        return cls(moved @ weights.swapaxes(2, 3), uncertainty, added)

    def df(self, unscaled: Floats, rows: Floats) -> Floats:
        """For combinations (k, r, m): Satterthwaite's df (k, r) from this factor alone, times 1 - Λ/Φ.

        In an analysis of covariance on the levels, that takes off one df for each covariate.
        """
        variances = np.maximum((rows @ unscaled * rows).sum(axis=2), 1e-300)
        gradients = (rows[:, None] @ self.slopes * rows[:, None]).sum(axis=3) / variances[:, None]
        df = 2 / np.maximum((self.uncertainty @ gradients * gradients).sum(axis=1), 2 / MOST_DF)
        return np.maximum(df * (1 - (rows @ self.added * rows).sum(axis=2) / variances), np.minimum(df, _FEWEST_DF))


def even_inverse(information: Floats) -> Floats:
    """Invert the information about variances. Their scales can differ by many orders, so they are evened first."""
    sizes = np.sqrt(np.maximum(np.einsum("ktt->kt", information), 1e-300))
    sizes = sizes[:, None] * sizes[:, :, None]
    return np.linalg.pinv(np.nan_to_num(information / sizes), 1e-10, hermitian=True) / sizes
