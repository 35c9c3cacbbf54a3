"""Refit one model to resampled data."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from lapdsl.arrays import Floats
from lapdsl.errors import LapError
from lapdsl.inference.covariance import Covariance
from lapdsl.inference.fit import Fit
from lapdsl.inference.resampling.batches import in_batches
from lapdsl.inference.resampling.refits import refit
from lapdsl.inference.wald import Targets, linear_targets
from lapdsl.solvers.design.matrix import Design
from lapdsl.watch import tick

_FITTED, _RUNAWAY, _LOST_RANK, _FAILED = range(4)


class Replicates(NamedTuple):
    """One row for each resample that could be fitted, and the count of those that could not."""

    values: Floats  # (fitted, t)
    se: Floats | None  # likewise, if it was asked for
    lost_rank: int = 0
    failed: int = 0
    runaway: int = 0  # of those fitted: separated, and so with huge values that stand for infinite ones

    @property
    def draws(self) -> int:
        """The number of resamples that were drawn, whether or not they could be fitted."""
        return len(self.values) + self.lost_rank + self.failed


def replicates(
    fit: Fit, targets: Targets, rng: Generator, draws: int, resample: str = "pairs", se: str | None = None
) -> Replicates:
    """Resample whole rows or subjects (`pairs`), the `residuals`, or the law itself (`parametric`), and refit.

    With `se`, each replicate also gets standard errors of that kind.
    """
    law, design, scale = fit.law, fit.design, fit.dispersion.scale
    t = targets(fit.solution.coef)[0].shape[1]

    def refitted(stack: Design, y: Floats) -> Floats:
        """A row for each resample: its fate, its values, and perhaps their standard errors."""
        tick()
        out = np.full((len(y), 1 + t * (2 if se else 1)), float(_LOST_RANK))
        usable = np.arange(len(y)) if stack is design else np.flatnonzero(stack.full_rank())
        if not len(usable) or not stack.structure.complete_like(design.structure):
            return out
        again, coef, runaway = refit(fit, stack.members(usable), y[usable])
        values, gradients = targets(coef)
        errors = [again.covariance_by(se).errors(gradients)] if se else []
        fate = np.select([~np.isfinite(coef).all(axis=1), runaway], [_FAILED, _RUNAWAY], _FITTED)
        out[usable] = np.column_stack([fate, values, *errors])
        return out

    def work(stream: Generator, count: int) -> Floats:
        if resample == "pairs":
            stacks = design.structure.resamples(stream, count, design.n)
            return np.concatenate([refitted(design.with_rows(rows), fit.y[0][rows]) for rows in stacks])
        if resample == "residuals":
            return refitted(design, law.resample(stream, design, fit.solution, scale, count))
        return refitted(design, law.draw(stream, design, fit.linear[None], scale, count))

    drawn = in_batches(work, rng, draws, design.n * design.rank, "resamples")
    _, runaway, lost_rank, failed = np.bincount(drawn[:, 0].astype(int), minlength=4).tolist()
    drawn = drawn[drawn[:, 0] <= _RUNAWAY]
    if len(drawn) < max(draws / 2, 2):
        cause, cure = "had no fit", "`method=profile` needs no resamples"
        if lost_rank >= failed:
            cause, cure = "missed every row that some coefficient rests on", keeping_every_row(fit)
        raise LapError(f"{lost_rank + failed:,} of {draws:,} resamples {cause}, which leaves too few to go by; {cure}")
    return Replicates(drawn[:, 1 : 1 + t], drawn[:, 1 + t :] if se else None, lost_rank, failed, runaway)


def keeping_every_row(fit: Fit) -> str:
    """Name the `resample=` that suits this fit, for when resamples of its rows lose a coefficient."""
    interchangeable = fit.law.additive and fit.design.structure.plain
    return f"`resample={'residuals' if interchangeable else 'parametric'}` keeps every row"


def bootstrap_covariance(
    fit: Fit, rng: Generator, draws: int, resample: str = "pairs"
) -> tuple[Covariance, Replicates]:
    """Return the covariance of coef over bootstrap resamples, and the replicates that it was found from."""
    drawn = replicates(fit, linear_targets(np.eye(fit.design.rank)), rng, draws, resample)
    centred = drawn.values - drawn.values.mean(axis=0)
    matrix = centred.T @ centred / max(len(centred) - 1, 1)
    return Covariance(matrix[None], fit.denominator_df, "boot"), drawn
