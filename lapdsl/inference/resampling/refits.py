"""A model fitted again to other rows, and the jackknife that is made of such fits."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lapdsl.arrays import Bools, Floats
from lapdsl.errors import LapError
from lapdsl.inference.covariance import Covariance
from lapdsl.inference.fit import Fit
from lapdsl.solvers.design.matrix import Design, inverse_gram
from lapdsl.watch import tick

_CELLS = 1_000_000  # of the designs that the jackknife fits at once
_RUNAWAY = 1e5  # times the original fit's variance


def empirical_influence(fit: Fit) -> Floats:
    """How far each row moves coef, to first order: A⁻¹ x score, as (rank, n). A median has one, too.

    With groups or unequal spread it is the jackknife's estimate of that, for each subject.
    """
    if not fit.design.structure.plain:
        coef = _without_each(fit)
        return np.nan_to_num(np.nanmean(coef, axis=0) - coef).T
    rows = fit.law.influence(fit.design, fit.y, fit.solution, fit.dispersion)
    return inverse_gram(fit.design.q, rows.slope)[0] @ (fit.design.q[0] * rows.score)


class Refits(NamedTuple):
    """A batch of fits to other data, and which of them have coefficients that can be used."""

    fits: Fit
    coef: Floats  # NaN where there is no fit
    runaway: Bools  # where a fit of counts is separated, so that some of coef stand for infinity


def refit(fit: Fit, design: Design, y: Floats) -> Refits:
    """Fit a batch of other data as `fit` was fitted."""
    again = Fit.of(fit.law, design, y)
    deviance, runaway = again.solution.deviance, np.zeros(len(y), bool)
    failed = ~np.isfinite(deviance)
    if fit.law.additive:  # a perfect fit has no scale, and so perhaps no deviance, but its coefficients stand
        failed &= ~(np.isnan(deviance) & np.isnan(again.dispersion.scale))
    else:
        held = again.dispersion._replace(variance=np.broadcast_to(fit.dispersion.variance, len(y)))
        variance = np.trace(replace(again, dispersion=held).own_calibration.covariance, axis1=1, axis2=2)
        runaway = variance > _RUNAWAY * np.trace(fit.own_calibration.covariance[0])
    return Refits(again, np.where(failed[:, None], np.nan, again.solution.coef), runaway)


def jackknife(fit: Fit) -> Covariance:
    """Return the jackknife covariance: (n - 1)/n times the scatter of the n fits that each lack a row or a subject."""
    if not fit.law.smooth:
        raise LapError(
            f"the jackknife fails under the {fit.law.name} law: its estimates behave like medians, which take only "
            "a few values as rows are left out, however many rows there are. Use `se=boot`"
        )
    if np.any(fit.design.leverage > 1 - 1e-10):
        raise LapError(
            "one row alone settles a coefficient, as in a group of one, so the jackknife cannot leave it out; "
            "use `se=model`, or drop that row with `where`"
        )
    if fit.law.least_squares and fit.design.structure.plain:  # leaving out row i moves coef by q_i r_i / (1 - h_i)
        coef = (fit.design.q[0] * fit.residuals / (1 - fit.design.leverage)).T
    else:
        coef = _without_each(fit)
    n = len(coef)
    if failed := np.count_nonzero(np.isnan(coef).any(axis=1)):
        raise LapError(f"{failed:,} of the jackknife's {n:,} fits have no finite estimate; leave out `se`")
    coef -= coef.mean(axis=0)
    return Covariance((n - 1) / n * (coef.T @ coef)[None], fit.denominator_df, "jackknife")


def _without_each(fit: Fit) -> Floats:
    design, parts, done = fit.design, [], 0
    total = len(design.structure.subjects or fit.y[0])
    for rows in design.structure.without_each(design.n, max(_CELLS // max(design.n * design.rank, 1), 1)):
        stack = design.with_rows(rows)
        if design.structure.subjects and not stack.full_rank().all():
            raise LapError("one subject alone settles a coefficient, so it cannot be left out; use plain `confint`")
        found = refit(fit, stack, fit.y[0][rows])
        parts.append(np.where(found.runaway[:, None], np.nan, found.coef))
        tick("jackknife", done := done + len(rows), total)
    return np.concatenate(parts)
