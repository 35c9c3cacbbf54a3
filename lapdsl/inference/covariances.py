"""Covariances of the coefficients that lean less on the law than its own does."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from lapdsl.arrays import Bools, Floats
from lapdsl.errors import LapError
from lapdsl.inference.fit import Fit
from lapdsl.noise.law import Dispersion, Law
from lapdsl.noise.location import Location
from lapdsl.solvers.design import Design, gram, inverse_gram
from lapdsl.solvers.solution import Solution
from lapdsl.watch import tick

_CELLS = 1_000_000  # of the designs that the jackknife fits at once
_RUNAWAY = 1e5  # times the original fit's variance


def covariances(law: Law, design: Design, y: Floats, solution: Solution, dispersion: Dispersion, se: str) -> Floats:
    """Of coef, for a batch: by `model`, `sandwich` or one of the law's `standard_errors`.

    The sandwich is A⁻¹ M A⁻¹, where A = Σ slope x x' and M = Σ variance x x' come from `Law.influence`.
    """
    if se != "sandwich":
        return law.covariance(design, y, solution, dispersion, None if se == "model" else se)
    rows = law.influence(design, y, solution, dispersion)
    bread = inverse_gram(design.q, rows.slope)
    return bread @ gram(design.q, rows.variance) @ bread


def empirical_influence(fit: Fit) -> Floats:
    """How far each row moves coef, to first order: A⁻¹ x score, as (rank, n). A median has one, too."""
    rows = fit.law.influence(fit.design, fit.y, fit.solution, fit.dispersion)
    return inverse_gram(fit.design.q, rows.slope)[0] @ (fit.design.q[0] * rows.score)


class Refits(NamedTuple):
    coef: Floats  # NaN where there is no fit
    covariance: Floats | None
    runaway: Bools  # where a fit of counts is separated, so that some of coef stand for infinity


def refit(fit: Fit, design: Design, y: Floats, se: str | None = None) -> Refits:
    """Fit other data as `fit` was fitted, with covariances of the kind `se` if that is given."""
    law = fit.law
    solution, dispersion = law.estimate(design, y, central=True)
    failed, runaway = ~np.isfinite(solution.deviance), np.zeros(len(y), bool)
    if isinstance(law, Location):  # a perfect fit has no scale, and so perhaps no deviance, but its coefficients stand
        failed &= ~(np.isnan(solution.deviance) & np.isnan(dispersion.scale))
    else:
        held = dispersion._replace(variance=np.broadcast_to(fit.dispersion.variance, len(y)))
        spread = np.trace(law.covariance(design, y, solution, held), axis1=1, axis2=2)
        runaway = spread > _RUNAWAY * np.trace(fit.covariance)
    covariance = None if se is None else covariances(law, design, y, solution, dispersion, se)
    return Refits(np.where(failed[:, None], np.nan, solution.coef), covariance, runaway)


def jackknife(fit: Fit) -> Floats:
    """(n - 1)/n times the scatter of the coef of the n fits that each leave out one row."""
    law, n = fit.law, fit.design.n
    if not law.smooth:
        raise LapError(
            f"the jackknife fails under the {law.name} law: its estimates behave like medians, which take only a few "
            "values as rows are left out, however many rows there are. Use `se=boot` or `se=sandwich`"
        )
    coef = np.empty((n, fit.design.rank))
    size, others = max(_CELLS // max(n * fit.design.rank, 1), 1), np.arange(n - 1)
    for start in range(0, n, size):
        rows = others + (others >= np.arange(start, min(start + size, n))[:, None])
        stack = fit.design.with_rows(rows)
        if not stack.full_rank().all():
            raise LapError(
                "one row alone settles a coefficient, as in a group of one, so the jackknife cannot leave it out; "
                "use `se=model`, or drop that row with `where`"
            )
        found = refit(fit, stack, fit.y[0][rows])
        coef[start : start + size] = np.where(found.runaway[:, None], np.nan, found.coef)
        tick("jackknife", start + len(rows), n)
    if failed := np.count_nonzero(np.isnan(coef).any(axis=1)):
        raise LapError(f"{failed:,} of the jackknife's {n:,} fits have no finite estimate; use `se=sandwich`")
    coef -= coef.mean(axis=0)
    return (n - 1) / n * coef.T @ coef
