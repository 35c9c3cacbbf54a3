"""Tests and intervals that hold for counts in a few groups, or counts that vary too much within their groups.

Both corrections come from the working model at the fit: the linear mixed model whose rows have the weights W of
iteratively reweighted least squares, and the errors' variance φ/W. Maximum likelihood takes φ as 1, and its variance τ²
between groups allows nothing for the coefficients. So φ is measured within groups if the residuals refute 1, τ² is
moved one scoring step towards its REML estimate, and the df are Satterthwaite's.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from lapdsl import special
from lapdsl.arrays import Floats
from lapdsl.noise.calibration import GATE, Adjusted, Calibration, Reference
from lapdsl.noise.counts.glm import weights_of
from lapdsl.noise.law import Components
from lapdsl.noise.structured.calibrations import variance_along
from lapdsl.solvers.least_squares.intercepts import Intercepts

_CORRECTION = "on the groups' degrees of freedom"


class WorkingModel(Adjusted):
    def __init__(self, before: Calibration, weights: Floats, sd: Floats, effects: Floats, can_vary: bool) -> None:
        """`weights` are W (k, n), and `effects` the groups' (k, groups). Single trials cannot vary too much."""
        super().__init__(before)
        known = np.isfinite(self.solution.deviance)[:, None]
        weights = np.where(known, np.maximum(weights, 1e-12 * weights.max(axis=1, keepdims=True) + 1e-200), 1.0)
        self._rows, self._fitted = self._weighted(weights), np.nan_to_num(sd * sd)
        # Rows that are predicted with certainty have no weight, but their groups still count under the hypothesis.
        shares = weights_of(self.design) / weights_of(self.design).sum(axis=1, keepdims=True)
        self._evened = self._weighted((weights + shares * weights.sum(axis=1, keepdims=True)) / 2)
        residuals = np.where(known, np.nan_to_num(self.solution.residuals), 0.0)
        ratio, df = _pearson(self._rows, residuals)
        refuted = can_vary & (ratio > 1) & (special.chdtrc(df, df * ratio) < GATE)
        self.refuted = refuted if refuted.any() else None
        self._dispersion, self._scale_df = np.where(refuted, ratio, 1.0), np.where(refuted, df, np.inf)
        self._ratio = self._restricted(self._rows.split(residuals)[0] + np.nan_to_num(effects)) / self._dispersion
        self.words = "corrected as by REML"
        if self.refuted is not None:
            self.widening, between = self._dispersion, (self._ratio * self._dispersion)[:, None, None]
            self.noise = self.noise._replace(scale=self._dispersion, components=Components((between,)))

    def _weighted(self, weights: Floats) -> Intercepts:
        roots = np.sqrt(weights)
        return Intercepts.of(self.design.q * roots[:, None], roots, self.design.structure.groups[0].codes)

    def _restricted(self, means: Floats) -> Floats:
        """τ² (k,) after one step of Fisher's scoring, from the groups' mean working residuals.

        Where τ² > 0 the true likelihood is level, so the working model's own score there is only its bias.
        """
        rows, fitted = self._rows, self._fitted[:, None]
        before, after = fitted + 1 / rows.sizes, fitted + self._dispersion[:, None] / rows.sizes
        left = 1 - rows.leverage(self._fitted / self._dispersion)
        bias = (fitted > 0) * (np.square(means / before) - 1 / before)
        score = (np.square(means / after) - left / after - bias).sum(axis=1)
        return np.maximum(self._fitted + score / np.maximum((left / after / after).sum(axis=1), 1e-300), 0.0)

    def _covariances(self, rows: Intercepts) -> tuple[Floats, Floats]:
        """The working model's: corrected, and at the maximum-likelihood estimates."""
        corrected, fitted = (np.linalg.inv(rows.information(ratio)) for ratio in (self._ratio, self._fitted))
        return self._dispersion[:, None, None] * corrected, fitted

    @cached_property
    def covariance(self) -> Floats:
        corrected, fitted = self._covariances(self._rows)
        return self.before.covariance + corrected - fitted

    def df(self, contrasts: Floats) -> Floats:
        return np.minimum(self._groups_df(contrasts), self._scale_df[:, None])

    def _groups_df(self, contrasts: Floats) -> Floats:
        return np.maximum(self._evened.satterthwaite(self._ratio, contrasts, scale_given=True), 1.0)

    def reference(self, contrasts: Floats | None) -> Reference:
        """Each model estimates τ² afresh, so between N balanced groups the fall is N log(1 + Wald's χ²/N)."""
        assert contrasts is not None
        widening, df = variance_along(contrasts, *self._covariances(self._evened)), self._groups_df(contrasts)[:, 0]
        factor = self.dispersion.factor / widening
        return Reference(factor, np.minimum(df, self._scale_df), correction=_CORRECTION, profiled=widening * df)

    def large_sample(self, contrasts: Floats | None) -> Reference:
        if self.refuted is None:
            return self.before.large_sample(contrasts)
        return Reference(np.where(self.refuted, self.reference(contrasts).factor, 1.0), self._scale_df)


def _pearson(rows: Intercepts, residuals: Floats) -> tuple[Floats, Floats]:
    """Pearson's φ within groups, and its df; (k,) each.

    A row counts as much as it does in an estimate, since the largest counts tend to vary most beyond the law.
    """
    weights, codes = rows.w * rows.w, rows.codes
    left = 1 - weights / rows.sizes[:, codes]
    left *= (rows.residual_dfs()[1] / max(len(codes) - rows.groups, 1))[:, None]
    weights = weights / weights.max(axis=1, keepdims=True)
    total = np.maximum((weights * left).sum(axis=1), 1e-100)
    df = total * total / np.maximum((weights * weights * left).sum(axis=1), 1e-100)
    ratio = (weights * np.square(rows.fit_within(residuals)[1])).sum(axis=1) / total
    return np.where(rows.residual_dfs()[1] > 0, ratio, 1.0), np.maximum(df, 1.0)
