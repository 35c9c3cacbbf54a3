"""The most likely coef and sd of a batch of models with one normal intercept, by Newton's method."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from lapdsl.arrays import Bools, Floats, Ints
from lapdsl.solvers.design.matrix import combine, gram
from lapdsl.solvers.design.padded import group_sums
from lapdsl.solvers.mixed.counts.quadrature import GroupedRows, Marginal
from lapdsl.watch import tick

NODES = (7, 15, 31, 63, 127, 255)  # each fit climbs these until two in a row agree
_AGREED = 1e-5  # in log-likelihood; the finer rule's own error is then far smaller
_HARMLESS = 1e-3  # what the last rule may leave in doubt with no warning: it moves a P of .05 by .0001 at most
LARGEST_SD = 20.0  # on a logit or log scale this is as good as infinite, and the last rule can follow no further
_STEPS = 60
_HALVINGS = 12
_SETTLED = 1e-10  # twice the gain in log-likelihood that a further step would bring
_ROUGHLY = 1e-6  # the same under the first rule, which only gives the second its start
_SD_STEP = 0.8  # the most that a step moves the sd, as a share: its slope is 0 at 0, even where that is the worst fit


class MixedFit(NamedTuple):
    coef: Floats  # (k, m)
    sd: Floats  # (k,)
    gain: Floats  # (k,): in log-likelihood, over the fit without groups
    effects: Floats  # (k, groups): each group's most likely intercept
    information: Floats  # (k, m, m): about coef, allowing for the estimated sd
    converged: Bools  # (k,)


def fit_mixed(rows: GroupedRows, codes: Ints, plain: Floats, start: Floats | None = None) -> MixedFit:
    """`plain` (k, m) are the best coef at sd = 0. They are the answer unless an sd above 0 does better."""
    with np.errstate(all="ignore"):  # a trial step may overflow, and is then turned down
        loss, slope, curvature = rows.terms(rows.y, combine(rows.q, plain) + rows.offset, rows.weights)
        rounding = _SETTLED + 1e-15 * np.abs(loss).sum(axis=1)
        crude = group_sums(slope, codes) / (group_sums(curvature, codes) + 0.5)  # each group's own intercept
        sd = np.clip(np.sqrt(np.square(crude).mean(axis=1)), 0.01, 3.0)
        parameters = np.column_stack([plain if start is None else np.broadcast_to(start, plain.shape), sd])
        found, converged = _climb(rows, parameters, np.zeros_like(crude), rounding)
        gain = loss.sum(axis=1) - found.loss
        inside = gain > 10 * rounding
        sd = np.where(inside, parameters[:, -1], 0.0)
        cross, own = found.information[:, :-1, -1:], found.information[:, -1:, -1:]
        free = ((sd < LARGEST_SD)[:, None, None]) & (own > 0)
        information = found.information[:, :-1, :-1] - np.where(free, cross * cross.transpose(0, 2, 1) / own, 0.0)
    return MixedFit(
        np.where(inside[:, None], parameters[:, :-1], plain),
        sd,
        np.where(inside, gain, 0.0),
        np.where(inside[:, None], sd[:, None] * found.modes, 0.0),
        np.where(inside[:, None, None], information, gram(rows.q, curvature)),
        converged,
    )


def _climb(rows: GroupedRows, parameters: Floats, modes: Floats, rounding: Floats) -> tuple[Marginal, Bools]:
    """Move `parameters` (k, m + 1) to the optimum under finer and finer rules; and say which of them settled."""
    live = np.arange(len(parameters))
    found = rows.marginal(live, parameters, modes, NODES[0])
    converged = _descend(rows, live, parameters, found, NODES[0], rounding + _ROUGHLY)
    for nodes in NODES[1:]:
        before = found.loss[live]
        _store(found, live, rows.marginal(live, parameters[live], found.modes[live], nodes))
        error = np.abs(found.loss[live] - before)
        converged[live] = _descend(rows, live, parameters, found, nodes, rounding)[live]
        error = np.maximum(error, np.abs(found.loss[live] - before))
        going = (error > _AGREED + 10 * rounding[live]) | (~converged[live] & np.isfinite(error))
        live, error = live[going], error[going]
        if not len(live):
            break
    step = _newton(found.score[live], found.information[live], parameters[live, -1])
    converged[live] = error + np.abs((step * found.score[live]).sum(axis=1)) < _HARMLESS
    return found, converged & np.isfinite(found.loss)


def _descend(rows: GroupedRows, live: Ints, parameters: Floats, found: Marginal, nodes: int, least: Floats) -> Bools:
    """Newton's steps for the members `live`, in place, until they promise less than `least`. It says whose did.

    The score is the true likelihood's, by quadrature, and not quite the slope of the rule's own sum. So where a rule
    is too coarse no step may be downhill. That member stops, and the next rule takes it on.
    """
    settled = np.zeros(len(parameters), bool)
    for _ in range(_STEPS):
        tick()
        step = _newton(found.score[live], found.information[live], parameters[live, -1])
        promise = (step * found.score[live]).sum(axis=1)
        settled[live] = np.abs(promise) <= least[live]
        going = promise > least[live]
        live, step, promise = live[going], step[going], promise[going]
        moved, todo = np.zeros(len(live), bool), np.arange(len(live))
        for halving in range(_HALVINGS):
            if not len(todo):
                break
            which = live[todo]
            trial = parameters[which] + step[todo] / 2**halving
            modes = found.modes[which] * (parameters[which, -1:] / trial[:, -1:])
            there = rows.marginal(which, trial, modes, nodes)
            fine = promise[todo] < _AGREED  # too small a gain for the rule to judge
            lower = there.loss <= found.loss[which] + np.where(fine, _AGREED, 0.0) + least[which]
            parameters[which[lower]], moved[todo[lower]] = trial[lower], True
            _store(found, which[lower], Marginal(*(part[lower] for part in there)))
            todo = todo[~lower & (promise[todo] / 2**halving > 100 * _AGREED)]
        live = live[moved]
        if not len(live):
            break
    return settled


def _store(found: Marginal, which: Ints, new: Marginal) -> None:
    for whole, part in zip(found, new, strict=True):
        whole[which] = part


def _newton(score: Floats, information: Floats, sd: Floats) -> Floats:
    """The step (k, m + 1). The log-likelihood is concave in coef, so those are eliminated. It need not be in the sd,
    which goes uphill by the size of its curvature, within limits.
    """
    information = np.where(np.isfinite(information), information, 0.0)
    cross = information[:, :-1, -1]
    solved = floored_inverse(information[:, :-1, :-1]) @ np.stack([score[:, :-1], cross], axis=2)
    at_this_sd, with_sd = solved[..., 0], solved[..., 1]
    slope = score[:, -1] - (cross * at_this_sd).sum(axis=1)
    curvature = np.abs(information[:, -1, -1] - (cross * with_sd).sum(axis=1)) + 1e-300
    change = np.clip(slope / curvature, -_SD_STEP * sd, np.minimum(_SD_STEP * sd, LARGEST_SD - sd))
    return np.column_stack([at_this_sd - with_sd * change[:, None], change])


def floored_inverse(information: Floats) -> Floats:
    """Of (k, m, m). A direction without information gets a huge variance, where a pseudo-inverse would give none."""
    values, vectors = np.linalg.eigh(np.nan_to_num(information, posinf=0.0, neginf=0.0))
    values = np.abs(values)
    values = np.maximum(values, 1e-14 * values.max(axis=1, keepdims=True, initial=0.0) + 1e-200)
    return vectors / values[:, None] @ vectors.transpose(0, 2, 1)
