"""Estimates that run off to infinity, as when a group has no events. Only the deviance can test and bound those."""

from typing import NamedTuple

import numpy as np

from lapdsl import special
from lapdsl.arrays import Bools, Floats
from lapdsl.inference.covariance import Covariance, Estimates
from lapdsl.inference.fit import Fit
from lapdsl.inference.nested import NestedFits
from lapdsl.inference.profile import Profile
from lapdsl.inference.tests.asymptotic import lr
from lapdsl.inference.transform import curve_of
from lapdsl.inference.wald import Targets
from lapdsl.watch import tick

_RUNAWAY = 1e3  # a variance of the linear predictor, which no finite fit of counts has
_MOST_PROFILES = 50  # in one table; each takes some dozens of fits
_FAR = 1e4  # on the link's scale, where a function of an infinite estimate is taken to be at its limit


class Runaways(NamedTuple):
    """Some linear estimates `inner @ coef + offset`, and which of them are infinite."""

    fit: Fit
    inner: Floats  # (t, rank)
    offset: Floats  # (t,)
    which: Bools

    @classmethod
    def among(
        cls, fit: Fit, inner: Floats, covariance: Covariance | None = None, offset: Floats | None = None
    ) -> "Runaways":
        """Find the infinite ones. A trusted law, as in R, and a `covariance` that `se=` asked for are left to Wald."""
        which = np.zeros(len(inner), bool)
        own = not fit.law.trusted and type(fit) is Fit and (covariance is None or covariance.label == "model")
        if own and any(found.check == "separation" for found in fit.findings):
            with np.errstate(all="ignore"):
                unit = inner / np.abs(inner).max(axis=1, keepdims=True)
                variances = (unit @ fit.own_calibration.covariance[0] * unit).sum(axis=1)
                which = variances > _RUNAWAY * fit.design.n * np.square(unit).sum(axis=1)
        return cls(fit, inner, np.zeros(len(inner)) + (0.0 if offset is None else offset), which)

    @classmethod
    def of_rows(cls, fit: Fit, x: Floats, offset: Floats | None, covariance: Covariance | None = None) -> "Runaways":
        """Do the same for `x @ beta + offset`, where x holds rows of the model matrix."""
        with np.errstate(all="ignore"):
            inner, estimable = fit.design.functional(x)
        return cls.among(fit, np.where(estimable[:, None], inner, np.nan), covariance, offset)

    def tested(self, found: Estimates) -> Estimates:
        """Return stand-ins for a test, whose t or z has the deviance's P value wherever an estimate is infinite."""
        if not self.which.any():
            return found
        rows, estimate, se = np.flatnonzero(self.which), found.estimate.copy(), np.where(self.which, 1.0, found.se)
        tails = np.array([deviance_p_value(self.fit, self.inner[i], -self.offset[i]) for i in rows]) / 2
        df = found.take(rows).df
        estimate[rows] = np.copysign(special.ndtri(tails) if df is None else special.stdtrit(df, tails), estimate[rows])
        return Estimates(estimate, se, found.df)

    def ends(self, levels: Floats | float) -> Floats:
        """Return the profile intervals (2, infinite estimates) at their levels. If too many, none has limits."""
        cases = np.column_stack([np.broadcast_to(levels, len(self.which)), self.inner])[self.which]
        distinct, place = np.unique(cases, axis=0, return_inverse=True)
        ends = np.tile([-np.inf, np.inf], (len(distinct), 1))
        for done, case in enumerate(distinct if len(distinct) <= _MOST_PROFILES else ()):
            tick("profiles", done, len(distinct))
            ends[done] = Profile(self.fit, case[1:]).ends(case[0])[0]
        return ends[place.ravel()].T + self.offset[self.which]


def deviance_p_value(fit: Fit, inner: Floats, value: float) -> float:
    """Return the P value that `inner @ coef` has this value, from the fall in deviance."""
    tick()
    return float(lr(NestedFits(fit), fit.design.restricted(inner, value), fit.design, corrected=True).p_value[0])


def of_function(fit: Fit, targets: Targets, which: int, level: float, null: float) -> tuple[float, float, float]:
    """Return the ends and the P value of a function of an infinite estimate, such as an odds ratio.

    They are those of the estimate itself, transformed; and NaN unless it is a monotone function of that alone.
    """
    n = fit.design.n
    curve = curve_of(targets, which, fit.coef, fit.covariance._replace(matrix=n * np.eye(fit.design.rank)[None]))
    if curve is None:
        return np.nan, np.nan, np.nan
    inner = curve.step / n  # so that `inner @ coef` moves as the curve's t does
    profile = Profile(fit, inner)
    steps = profile.ends(level)[0] - profile.estimate
    reach = np.clip(steps, -_FAR, _FAR)
    if np.any(curve.at(np.append(np.linspace(*reach), reach.clip(-100, 100)))[1] < 0):
        return np.nan, np.nan, np.nan
    near, beyond = curve.at(reach)[0], curve.at(2 * reach)[0]
    lower, upper = np.where(np.isinf(steps) & ~np.isclose(near, beyond), steps, near)
    to_null = -curve.statistic(null)
    return lower, upper, deviance_p_value(fit, inner, profile.estimate + to_null) if np.isfinite(to_null) else np.nan
