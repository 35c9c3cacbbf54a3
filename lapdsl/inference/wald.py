"""Estimates and standard errors of linear combinations of the coefficients."""

from collections.abc import Callable

import numpy as np

from lapdsl.arrays import Floats
from lapdsl.inference.covariance import Covariance, Estimates
from lapdsl.inference.fit import Fit

# What is estimated: from coef (k, rank), the values (k, t) and their gradients (k or 1, t, rank).
Targets = Callable[[Floats], tuple[Floats, Floats]]


def values_of(inner: Floats, coef: Floats) -> Floats:
    """The values (k, t) of the combinations `inner` (t, rank) of each fit's coef (k, rank)."""
    values = coef @ inner.T
    # What is left when terms cancel is rounding: it would hide ties, and print as 1e-17 for two equal medians.
    sizes = np.abs(coef).max(axis=1, keepdims=True, initial=0.0) * np.abs(inner).sum(axis=1)
    return np.where(np.abs(values) <= 2e-15 * sizes, 0.0, values)


def linear_targets(inner: Floats) -> Targets:
    """The same combinations, in the form that a bootstrap or the delta method takes."""
    return lambda coef: (values_of(inner, coef), inner[None])


def coefficients(fit: Fit, covariance: Covariance | None = None) -> Estimates:
    """Estimate each coefficient, with the fit's own covariance if none is given. As in R, aliased ones are NaN."""
    inner = fit.design.coefficient_rows()
    return (covariance or fit.covariance).estimates(values_of(inner, fit.coef[None])[0], inner)


def linear_estimates(fit: Fit, x: Floats, offset: Floats | None, covariance: Covariance | None = None) -> Estimates:
    """Estimate `x @ beta + offset` for rows x of the model matrix; NaN where that is not estimable, or not finite."""
    with np.errstate(all="ignore"):
        inner, estimable = fit.design.functional(x)
        estimate = values_of(inner, fit.coef[None])[0] + (0.0 if offset is None else offset)
        known = estimable & np.isfinite(estimate) & np.isfinite(x).all(axis=1)
        found = (covariance or fit.covariance).estimates(estimate, np.where(known[:, None], inner, np.nan))
    return Estimates(np.where(known, estimate, np.nan), np.where(known, found.se, np.nan), found.df)


def correlations(fit: Fit, rows: Floats, covariance: Covariance) -> Floats:
    """The correlations (t, t) between the estimates of `rows @ beta`; NaN for one that has no standard error."""
    inner = fit.design.functional(rows)[0]
    with np.errstate(all="ignore"):
        scaled = inner / covariance.errors(inner[None])[0][:, None]
        return scaled @ covariance.matrix[0] @ scaled.T
