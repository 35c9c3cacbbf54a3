"""The most likely coef and sd of a batch of models with one normal intercept, by Newton's method."""

from __future__ import annotations

import numpy as np

from lapdsl.arrays import Bools, Floats, Ints
from lapdsl.solvers.design.grouping import level_sums
from lapdsl.solvers.design.matrix import combine, gram
from lapdsl.solvers.mixed.counts.effects import LARGEST_SD, MixedFit
from lapdsl.solvers.mixed.counts.quadrature import GroupedRows
from lapdsl.solvers.newton import Limits, Point, floored_inverse, minimise

NODES = (7, 15, 31, 63, 127, 255)  # each fit climbs these until two in a row agree
_AGREED = 1e-5  # in log-likelihood; the finer rule's own error is then far smaller
_HARMLESS = 1e-3  # what the last rule may leave in doubt with no warning: it moves a P of .05 by .0001 at most
_STEPS = 60
_SETTLED = 5e-11  # the gain in log-likelihood that a further step would bring
_ROUGHLY = 5e-7  # the same under the first rule, which only gives the second its start
_SD_STEP = 0.8  # the most that a step moves the sd, as a share: its slope is 0 at 0, even where that is the worst fit


def fit_one_intercept(rows: GroupedRows, codes: Ints, plain: Floats, start: Floats | None = None) -> MixedFit:
    """`plain` (k, m) are the best coef at sd = 0. They are the answer unless an sd above 0 does better."""
    with np.errstate(all="ignore"):  # a trial step may overflow, and is then turned down
        loss, slope, curvature = rows.terms(rows.y, combine(rows.q, plain) + rows.offset, rows.weights)
        rounding = _SETTLED + 5e-16 * np.abs(loss).sum(axis=1)
        crude = level_sums(slope, codes) / (level_sums(curvature, codes) + 0.5)  # each group's own intercept
        sd = np.clip(np.sqrt(np.square(crude).mean(axis=1)), 0.01, 3.0)
        parameters = np.column_stack([plain if start is None else np.broadcast_to(start, plain.shape), sd])
        found, converged = _climb(rows, parameters, np.zeros_like(crude), rounding)
        parameters, gain = found.parameters, loss.sum(axis=1) - found.loss
        inside = gain > 20 * rounding
        sd = np.where(inside, parameters[:, -1], 0.0)
        cross, own = found.information[:, :-1, -1:], found.information[:, -1:, -1:]
        free = ((sd < LARGEST_SD)[:, None, None]) & (own > 0)
        information = found.information[:, :-1, :-1] - np.where(free, cross * cross.transpose(0, 2, 1) / own, 0.0)
    return MixedFit(
        np.where(inside[:, None], parameters[:, :-1], plain),
        np.arcsinh(sd)[:, None],
        np.ones((len(sd), 1)),
        np.where(inside, gain, 0.0),
        np.where(inside[:, None], found.modes, 0.0),
        converged,
        np.where(inside[:, None, None], information, gram(rows.q, curvature)),
    )


def _climb(rows: GroupedRows, parameters: Floats, modes: Floats, rounding: Floats) -> tuple[Point, Bools]:
    """Find the optimum from `parameters` (k, m + 1) under finer and finer rules; and say which members settled.

    The score is the true likelihood's, by quadrature, and not quite the slope of the rule's own sum. So where a rule
    is too coarse no step may be downhill. That member stops, and the next rule takes it on.
    """
    live, nodes = np.arange(len(parameters)), NODES[0]

    def at(which: Ints, trial: Floats) -> Point:
        return rows.marginal(which, trial, found.modes[which] * (found.parameters[which, -1:] / trial[:, -1:]), nodes)

    found, converged = rows.marginal(live, parameters, modes, nodes), np.ones(len(live), bool)
    limits = Limits(_AGREED, _HARMLESS / 2, rounding, _STEPS)
    minimise(at, _propose, found, live, limits._replace(settled=rounding + _ROUGHLY))
    for nodes in NODES[1:]:
        before = found.loss[live]
        found.put(live, rows.marginal(live, found.parameters[live], found.modes[live], nodes))
        error = np.abs(found.loss[live] - before)
        promised = np.abs(minimise(at, _propose, found, live, limits)[live])
        error = np.maximum(error, np.abs(found.loss[live] - before))
        going = (error > _AGREED + 20 * rounding[live]) | (promised > rounding[live])
        converged[live] = ~going | (error + 2 * promised < _HARMLESS)
        if not len(live := live[going & np.isfinite(error)]):
            break
    return found, converged & np.isfinite(found.loss)


def _propose(which: Ints, here: Point, turn: int) -> tuple[Floats, Floats]:
    """The log-likelihood is concave in coef, so those are eliminated. It need not be in the sd, which goes uphill by
    the size of its curvature, within limits.
    """
    score, sd = here.score, here.parameters[:, -1]
    information = np.where(np.isfinite(here.information), here.information, 0.0)
    cross = information[:, :-1, -1]
    solved = floored_inverse(information[:, :-1, :-1]) @ np.stack([score[:, :-1], cross], axis=2)
    at_this_sd, with_sd = solved[..., 0], solved[..., 1]
    slope = score[:, -1] - (cross * at_this_sd).sum(axis=1)
    curvature = np.abs(information[:, -1, -1] - (cross * with_sd).sum(axis=1)) + 1e-300
    change = np.clip(slope / curvature, -_SD_STEP * sd, np.minimum(_SD_STEP * sd, LARGEST_SD - sd))
    step = np.column_stack([at_this_sd - with_sd * change[:, None], change])
    return step, (step * score).sum(axis=1) / 2
