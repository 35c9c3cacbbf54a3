"""Estimates and standard errors of linear combinations of the coefficients."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from lapdsl.arrays import Floats
from lapdsl.inference.fit import Fit
from lapdsl.inference.reference import critical_value, two_sided


class Estimates(NamedTuple):
    """On the scale of the linear predictor; NaN for what the data cannot estimate."""

    estimate: Floats
    se: Floats
    df: int | None

    @property
    def statistic(self) -> Floats:
        return np.divide(self.estimate, self.se, out=np.full_like(self.se, np.nan), where=self.se > 0)

    @property
    def p_value(self) -> Floats:
        return two_sided(self.statistic, self.df)

    def interval(self, level: float) -> tuple[Floats, Floats]:
        margin = critical_value(level, self.df) * self.se
        return self.estimate - margin, self.estimate + margin


def combinations(fit: Fit, rows: Floats, covariance: Floats | None = None) -> Estimates:
    """`rows @ beta`, where each row has a value for every column of the model matrix, aliased or not.

    `covariance` replaces the model's own covariance of coef.
    """
    inner, estimable = fit.design.functional(rows)
    return _estimates(fit, np.where(estimable[:, None], inner, np.nan), covariance)


def coefficients(fit: Fit, covariance: Floats | None = None) -> Estimates:
    """The coefficients themselves. As in R, the aliased ones are NaN and the others are those of the columns kept."""
    return _estimates(fit, coefficient_rows(fit), covariance)


def coefficient_rows(fit: Fit) -> Floats:
    """Each coefficient as a combination of coef: (columns, rank), NaN for the aliased ones."""
    return fit.design.beta(np.eye(fit.design.rank)).T


def _estimates(fit: Fit, inner: Floats, covariance: Floats | None) -> Estimates:
    unit = np.abs(inner).max(axis=1, initial=1e-300)  # keeps the squares in range
    scaled = inner / unit[:, None]
    variance = np.einsum("ij,ij->i", scaled @ (fit.covariance if covariance is None else covariance), scaled)
    estimate = inner @ fit.coef
    # What is left when terms cancel is rounding, and would print as 1e-17 for two equal medians.
    estimate[np.abs(estimate) <= 1e-15 * np.abs(inner).sum(axis=1) * np.abs(fit.coef).max(initial=0.0)] = 0.0
    return Estimates(estimate, unit * np.sqrt(np.maximum(variance, 0.0)), fit.dispersion.df)
