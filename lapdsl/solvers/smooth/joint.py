"""The maxima of a batch of likelihoods whose rows share d nuisance parameters, such as a log scale.

The parameters are m coef and then those d, which have bounds. The likelihood need not be concave.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lapdsl.arrays import Floats, Ints
from lapdsl.solvers.design.matrix import combine, gram, inner_products, pick
from lapdsl.solvers.newton import LONGEST, Evaluate, Limits, Point, floored_inverse, minimise

_LIMITS = Limits(rounding=1e-5)  # a sum of log Γ loses many digits
_NEAR_ENOUGH = 5e-4  # a gain in log-likelihood that a search may leave, if rounding stops it


class JointTerms(NamedTuple):
    """Each row's log-likelihood and its derivatives, (k, n) each: in the fitted value, and then each nuisance."""

    loglik: Floats
    slopes: list[Floats]
    bends: list[list[Floats]]  # second derivatives; the i-th list stops at the diagonal


Rows = Callable[[Ints, Floats, Floats], JointTerms]  # from some members, their fitted values and nuisances (k, d)


def totals(q: Floats, parameters: Floats, terms: JointTerms) -> Point:
    """Sum the rows' terms. The loss is minus the log-likelihood."""
    m, (k, size) = q.shape[1], parameters.shape
    score = np.column_stack([inner_products(q, terms.slopes[0]), *(own.sum(axis=1) for own in terms.slopes[1:])])
    hessian = np.empty((k, size, size))
    hessian[:, :m, :m] = gram(q, terms.bends[0][0])
    for i, (with_fit, *others) in enumerate(terms.bends[1:], m):
        row = np.column_stack([inner_products(q, with_fit), *(own.sum(axis=1) for own in others)])
        hessian[:, i, : i + 1] = hessian[:, : i + 1, i] = row
    return Point(parameters, -terms.loglik.sum(axis=1), score, -hessian)


def maximise(q: Floats, rows: Rows, start: Floats, low: Floats, high: Floats) -> Point:
    """From `start` (k, m + d), with the nuisances from `low` to `high` (k, d); equal bounds hold one fixed."""
    m = q.shape[1]

    def bounded(which: Ints, parameters: Floats) -> Floats:
        return np.column_stack([parameters[:, :m], np.clip(parameters[:, m:], low[which], high[which])])

    def at(which: Ints, parameters: Floats) -> Point:
        own, parameters = pick(q, which), bounded(which, parameters)
        return totals(own, parameters, rows(which, combine(own, parameters[:, :m]), parameters[:, m:]))

    found = fit_likelihood(q, at, start, low, high)
    return found._replace(parameters=bounded(np.arange(len(start)), found.parameters))


def fit_likelihood(q: Floats, at: Evaluate, start: Floats, low: Floats, high: Floats) -> Point:
    """The same for a likelihood that need not be a sum over rows. The loss is NaN where the search failed.

    A loss that falls for ever towards a limit, as under separation, is right although its coef are not.
    """
    m, everyone = q.shape[1], np.arange(len(start))

    def propose(which: Ints, here: Point, turn: int) -> tuple[Floats, Floats]:
        """A step may move a fitted value twice as far as the one before it could."""
        nuisance, rising = here.parameters[:, m:], here.score[:, m:] > 0
        held = np.where(rising, nuisance >= high[which], nuisance <= low[which])
        step = (floored_inverse(here.information, held) @ here.score[..., None])[..., 0]
        fitted = np.abs(combine(pick(q, which), step[:, :m])).max(axis=1) / 2.0**turn
        longest = np.maximum(fitted, np.abs(step[:, m:]).max(axis=1, initial=0.0))
        return step / np.maximum(longest / LONGEST, 1.0)[:, None], (step * here.score).sum(axis=1) / 2

    with np.errstate(all="ignore"):
        found = at(everyone, start.copy())
    promised = minimise(at, propose, found, everyone, _LIMITS)
    return found._replace(loss=np.where(promised < _NEAR_ENOUGH, found.loss, np.nan))
