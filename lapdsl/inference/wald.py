"""Estimates and standard errors of linear combinations of the coefficients."""

import numpy as np

from lapdsl.arrays import Floats
from lapdsl.inference.covariance import Covariance, Estimates
from lapdsl.inference.fit import Fit


def combinations(fit: Fit, rows: Floats, covariance: Covariance | None = None) -> Estimates:
    """`rows @ beta`, where each row has a value for every column of the model matrix, aliased or not.

    The covariance is the model's own if left out.
    """
    inner, estimable = fit.design.functional(rows)
    return _estimates(fit, np.where(estimable[:, None], inner, np.nan), covariance)


def coefficients(fit: Fit, covariance: Covariance | None = None) -> Estimates:
    """The coefficients themselves. As in R, the aliased ones are NaN and the others are those of the columns kept."""
    return _estimates(fit, coefficient_rows(fit), covariance)


def correlations(fit: Fit, rows: Floats, covariance: Covariance) -> Floats:
    """Between the combinations `rows @ beta`: (t, t), NaN for one that has no standard error."""
    inner = fit.design.functional(rows)[0]
    with np.errstate(all="ignore"):
        scaled = inner / covariance.errors(inner[None])[0][:, None]
        return scaled @ covariance.matrix[0] @ scaled.T


def coefficient_rows(fit: Fit) -> Floats:
    """Each coefficient as a combination of coef: (columns, rank), NaN for the aliased ones."""
    return fit.design.coefficient_rows()


def _estimates(fit: Fit, inner: Floats, covariance: Covariance | None) -> Estimates:
    estimate = inner @ fit.coef
    # What is left when terms cancel is rounding, and would print as 1e-17 for two equal medians.
    estimate[np.abs(estimate) <= 1e-15 * np.abs(inner).sum(axis=1) * np.abs(fit.coef).max(initial=0.0)] = 0.0
    return (covariance or fit.covariance).estimates(estimate, inner)
