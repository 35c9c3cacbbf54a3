"""Confidence intervals for coefficients and for functions of them, with their notes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lapdsl.arrays import Bools, Floats
from lapdsl.inference.covariance import Estimates
from lapdsl.inference.profile import profile_intervals
from lapdsl.inference.resampling.intervals import bootstrap_intervals
from lapdsl.inference.separation import Runaways, of_function
from lapdsl.inference.transform import curve_of
from lapdsl.inference.wald import Targets, coefficients
from lapdsl.models.estimates.uncertainty import Resampling, Uncertainty, of_resamples, uncertainty_of
from lapdsl.models.model import Model
from lapdsl.noise.reference import two_sided
from lapdsl.result import note
from lapdsl.wording import listing

BOOTSTRAPS = {
    "normal": "normal bootstrap",
    "basic": "basic bootstrap",
    "percentile": "percentile bootstrap",
    "bca": "BCa bootstrap",
    "student": "studentized bootstrap",
}
TITLES = {
    "wald": "Wald",
    "delta": "delta method",
    "transform": "Wald, transformed",
    "profile": "profile",
    **BOOTSTRAPS,
}


class Intervals(NamedTuple):
    """Estimates with their intervals, and how those were made.

    The `columns` are `estimate`, `se`, `lower`, `upper` and `df`. Where null values were given, `null`, `statistic` and
    `p_value` follow; P is then below 1 - level just where the interval leaves the null value out.
    """

    method: str
    columns: dict[str, Floats]
    uncertainty: Uncertainty
    replicates: Floats | None = None  # (resamples, t), of a bootstrap


def _columns(found: Estimates, lower: Floats, upper: Floats) -> dict[str, Floats]:
    return {"estimate": found.estimate, "se": found.se, "lower": lower, "upper": upper, "df": found.dfs}


def by_wald(model: Model, level: float, uncertainty: Uncertainty) -> Intervals:
    """Find each coefficient's Wald interval. One that has no finite estimate gets its profile interval instead."""
    found = coefficients(model.fit, uncertainty.covariance)
    lower, upper = found.interval(level)
    infinite = Runaways.among(model.fit, model.fit.design.coefficient_rows(), uncertainty.covariance)
    lower[infinite.which], upper[infinite.which] = infinite.ends(level)
    found.se[infinite.which] = np.nan
    return Intervals("wald", _columns(found, lower, upper), uncertainty)


def by_delta(
    model: Model,
    level: float,
    uncertainty: Uncertainty,
    names: Sequence[str],
    targets: Targets,
    nulls: Floats,
    transform: bool,
) -> Intervals:
    """Find intervals and tests for functions of the coefficients by the delta method.

    With `transform`, a monotone function of one linear combination gets that combination's interval, transformed.
    """
    (values,), (gradients,) = targets(model.fit.solution.coef)
    found = uncertainty.covariance.estimates(values, gradients)
    infinite = Runaways.among(model.fit, gradients, uncertainty.covariance).which
    found.se[infinite] = np.nan
    (lower, upper), method, notes = found.interval(level), "delta", list(uncertainty.notes)
    statistic = found._replace(estimate=values - nulls).statistic
    by_resampling = "" if model.fit.imputed else " `method=percentile` needs no slope."
    if flat := named(names, ~gradients.any(axis=1)):
        message = f"The slope of {flat} is zero at the fit, where the delta method fails."
        notes.append(note("degenerate", message + by_resampling))
    for j in np.flatnonzero(found.se > 0).tolist() if transform else ():
        curve = curve_of(targets, j, model.fit.coef, uncertainty.covariance)
        ends = curve.ends(found.margin(level)[j] / found.se[j]) if curve else None
        if ends is not None and np.isnan(ends).any():
            message = (
                f"`{names[j]}` turns back or is undefined within the interval of what it is a function of, so it has "
                "the delta method's, which is rough there. Estimate the inner part instead."
            )
            notes.append(note("degenerate", message + by_resampling))
        elif curve and ends is not None:
            (lower[j], upper[j]), method = ends, "transform"
            statistic[j] = curve.statistic(nulls[j])
    p_value = two_sided(statistic, found.df)
    for j in np.flatnonzero(infinite).tolist():
        lower[j], upper[j], p_value[j] = of_function(model.fit, targets, j, level, nulls[j])
    tests = {"null": nulls, "statistic": statistic, "p_value": p_value}
    return Intervals(method, _columns(found, lower, upper) | tests, uncertainty._replace(notes=notes))


def by_profile(model: Model, level: float) -> Intervals:
    """Find each coefficient's profile interval, with a note on any end that is infinite or set by the law's bound."""
    found, own = coefficients(model.fit)._replace(df=None), uncertainty_of(model)._replace(info={})
    lower, upper, walled = profile_intervals(model.fit, level)
    names, notes = model.matrix.names, own.notes
    if which := named(names, walled):
        message = f"For {which} the interval stops where no fit keeps the residuals within the law's bound B."
        notes.append(note("boundary", f"{message} Its level is then only rough; try a wider bound."))
    for side, end in (("lower", lower), ("upper", upper)):
        if which := named(names, np.isinf(end)):
            notes.append(note("unbounded", f"The data set no {side} limit to {which}: that end is infinite (NA)."))
        if which := named(names, np.isnan(end) & np.isfinite(found.se)):
            notes.append(note("unbounded", f"No {side} limit was found for {which}: the fits that far out failed."))
    found.se[Runaways.among(model.fit, model.fit.design.coefficient_rows()).which] = np.nan
    return Intervals("profile", _columns(found, lower, upper), own)


def by_bootstrap(
    model: Model,
    level: float,
    method: str,
    resampling: Resampling,
    se: str,
    names: Sequence[str],
    targets: Targets,
    nulls: Floats | None = None,
) -> Intervals:
    """Find bootstrap intervals for the `targets`. `se` is the standard error that `student` divides by."""
    found = bootstrap_intervals(model.fit, method, level, *resampling, se, targets, nulls)
    own = of_resamples(model, resampling.kind, found.drawn)
    if method == "student":
        own = own._replace(info={"se": se} | own.info, text=f"{own.text}; {se} standard errors")
    notes, fitted = own.notes, len(found.drawn.values)
    for name, count, end in zip(names, found.undefined, found.lower, strict=True):
        if count:
            lacking = "value or no standard error" if method == "student" else "value"
            effect = "too many to give an interval" if np.isnan(end) else "and its interval rests on the others"
            notes.append(
                note("resamples", f"`{name}` has no {lacking} in {count:,} of {fitted:,} resamples, {effect}.")
            )
    point = found.upper - found.lower <= 1e-12 * np.nanmax(np.abs([found.upper, found.se]), axis=0, initial=0.0)
    if which := named(names, point):
        message = (
            f"Nearly every resample gives the same {which}, as with heavily tied data, so the interval is a point."
        )
        notes.append(note("degenerate", f"{message} Try `resample=parametric`."))
    if which := named(names, found.extreme & ~point):
        message = f"For {which} an end is the most extreme resample, so the interval is too short; raise `draws`."
        notes.append(note("resamples", message))
    estimates = Estimates(targets(model.fit.solution.coef)[0][0], found.se, None)
    columns = _columns(estimates, found.lower, found.upper)
    if nulls is not None:
        statistic = estimates._replace(estimate=estimates.estimate - nulls).statistic
        columns |= {"null": nulls, "statistic": statistic, "p_value": found.p_value}
    return Intervals(method, columns, own, found.drawn.values)


def named(names: Sequence[str], which: Bools) -> str:
    """Some of the names, as a message lists them; empty if none."""
    return listing(name for name, chosen in zip(names, which, strict=True) if chosen)
