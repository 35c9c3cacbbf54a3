"""Tests and intervals that hold for counts in a few groups, or counts that vary too much within their groups.

Both corrections come from the working model at the fit: the linear mixed model whose rows have the weights W of
iteratively reweighted least squares, and the errors' variance φ/W. Maximum likelihood takes φ as 1, and its variances
allow nothing for the coefficients. So φ is measured within groups if the residuals refute 1, the variances are moved
one scoring step towards their REML estimates, and the df are Satterthwaite's. A precision that the law estimates is
one of those variances, and takes the place of φ.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lapdsl import special
from lapdsl.arrays import Bools, Floats
from lapdsl.noise.calibration import GATE, Adjusted, Calibration, Reference
from lapdsl.noise.counts.glm import weights_of
from lapdsl.noise.law import Components, Dispersion
from lapdsl.noise.structured.base import ENOUGH_GROUPS
from lapdsl.noise.structured.calibrations import variance_along
from lapdsl.solvers.mixed.counts.working import Working
from lapdsl.solvers.mixed.normal.few_groups import FewGroups
from lapdsl.solvers.mixed.normal.satterthwaite import joint_df, uncorrelated
from lapdsl.solvers.solution import Solution

_CORRECTION = "on the groups' degrees of freedom"


class Linearised(NamedTuple):
    """A batch of fits as their working model has them. The rows' arrays are (k, n), on the linear scale."""

    model: Working  # at the maximum-likelihood estimates
    shift: Floats  # what the predicted effects add to each row
    residuals: Floats  # beyond those effects
    no_excess: Bools | None  # (k, 1): where an estimated precision is the greatest that it may be


class AsByReml(Adjusted):
    """The calibration of a mixed model of counts or proportions."""

    def __init__(self, before: Calibration, fit: Linearised, widened: Callable[[Floats], Floats] | None) -> None:
        """`widened` gives the law's scale at a dispersion φ. It is None if the rows cannot vary more than the law
        allows, as when each is a single trial or the law estimates its own precision.
        """
        super().__init__(before)
        k, model, self._linearised = len(self.y), fit.model, fit
        dispersion, self._scale_df = np.ones(k), np.full(k, np.inf)
        if widened:
            ratio, df = _pearson(model.with_free_effects(), fit.residuals)
            refuted = (ratio > 1) & (special.chdtrc(df, df * ratio) < GATE)
            self.refuted = refuted if refuted.any() else None
            dispersion, self._scale_df = np.where(refuted, ratio, 1.0), np.where(refuted, df, np.inf)
        dispersed = replace(model, errors=model.errors * dispersion[:, None]).in_even_units()
        self._fitted = dispersed if self.refuted is None else replace(dispersed, errors=model.errors)
        self._corrected = dispersed.stepped(_restricted_score(self._fitted, dispersed, fit))
        self.words = "corrected as by REML"
        if widened and self.refuted is not None:
            self.widening, components = dispersion, Components(self._corrected.covariances())
            self.noise = self.noise._replace(scale=widened(dispersion), components=components)

    @cached_property
    def working_model(self) -> Calibration:
        """The fit as a mixed model of weighted measurements, with the corrected variances and coefficients of 0."""
        fit, w, ones = self._linearised, self._corrected.errors**-0.5, np.ones(len(self.y))
        design = replace(self.design, q=self.design.q * w[:, None], row_scale=w, constant=None, orthonormal=False)
        design = replace(design, structure=replace(design.structure, offset=None))
        solution = Solution(np.zeros_like(self.solution.coef), fit.residuals * w, self.solution.deviance)
        dispersion = Dispersion(ones, ones, ones, None, Components(self._corrected.covariances()))
        return Calibration(self.law, design, fit.shift + fit.residuals, solution, dispersion)

    def _evened(self, model: Working) -> Working:
        """Rows that are predicted with certainty have no weight, but their groups still count under the hypothesis.
        So for the df, each row's weight is averaged with what a typical row has.
        """
        own, given = 1 / self._fitted.errors, weights_of(self.design)
        shares = 2 * own / (own + given * own.sum(axis=1, keepdims=True) / given.sum(axis=1, keepdims=True))
        excess = None if model.excess is None else model.excess * shares
        return replace(model, errors=model.errors * shares, excess=excess)

    @cached_property
    def _even(self) -> Working:
        return self._evened(self._corrected)

    @cached_property
    def _leans_on_correlations(self) -> bool:
        """An estimate may be adjusted for the groups' slopes as for a covariate, which costs much if they are few."""
        return any(len(own.columns) > 1 and own.levels < ENOUGH_GROUPS for own in self.design.structure.groups)

    @cached_property
    def _uncertainty(self) -> FewGroups:
        return self._even.uncertainty(self._leans_on_correlations)

    @cached_property
    def covariance(self) -> Floats:
        return self.before.covariance + self._corrected.covariance - self._fitted.covariance + self._uncertainty.added

    def df(self, contrasts: Floats) -> Floats:
        return np.minimum(self._groups_df(contrasts), self._scale_df[:, None])

    def _groups_df(self, contrasts: Floats) -> Floats:
        each = self._uncertainty.df(self._even.covariance, uncorrelated(contrasts, self._even.covariance))
        return np.maximum(joint_df(each.reshape(len(self.y), *contrasts.shape[:2])), 1.0)

    @cached_property
    def _even_covariances(self) -> tuple[Floats, Floats]:
        """The working model's: corrected, and at the maximum-likelihood estimates."""
        return self._even.covariance + self._uncertainty.added, self._evened(self._fitted).covariance

    def reference(self, contrasts: Floats | None) -> Reference:
        """Each model has its own variances, so between N balanced groups the fall is N log(1 + Wald's χ²/N)."""
        assert contrasts is not None
        widening, df = variance_along(contrasts, *self._even_covariances), self._groups_df(contrasts)[:, 0]
        factor = self.dispersion.factor / widening
        return Reference(factor, np.minimum(df, self._scale_df), correction=_CORRECTION, profiled=widening * df)

    def large_sample(self, contrasts: Floats | None) -> Reference:
        if self.refuted is None:
            return self.before.large_sample(contrasts)
        return Reference(np.where(self.refuted, self.reference(contrasts).factor, 1.0), self._scale_df)


def _restricted_score(fitted: Working, dispersed: Working, fit: Linearised) -> Floats:
    """REML's score for the variances. Where one is above 0 the true likelihood is level, so the working model's own
    unrestricted score there is only its bias, and is taken off.
    """
    marginal, on_edge = fit.shift + fit.residuals, fitted.at_zero()
    if fit.no_excess is not None:
        on_edge = np.column_stack([on_edge, fit.no_excess])
    return dispersed.score(marginal, restricted=True) - ~on_edge * fitted.score(marginal, restricted=False)


def _pearson(free: Working, residuals: Floats) -> tuple[Floats, Floats]:
    """Pearson's φ within groups, and its df; (k,) each.

    A row counts as much as it does in an estimate, since the largest counts tend to vary most beyond the law.
    """
    weights, left = free.errors.min(axis=1, keepdims=True) / free.errors, np.maximum(1 - free.leverage, 0.0)
    total = np.maximum((weights * left).sum(axis=1), 1e-100)
    df = total * total / np.maximum((weights * weights * left).sum(axis=1), 1e-100)
    ratio = (weights * np.square(free.residuals(residuals))).sum(axis=1) / total
    return np.where(df > 0.5, ratio, 1.0), np.maximum(df, 1.0)
