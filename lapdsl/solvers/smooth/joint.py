"""Newton's method for a batch of likelihoods whose rows share d nuisance parameters, such as a log scale.

The parameters are m coef and then those d, which have bounds. The likelihood need not be concave.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lapdsl.arrays import Bools, Floats, Ints
from lapdsl.solvers.design.matrix import combine, gram, inner_products, pick
from lapdsl.watch import tick

_STEPS, _HALVINGS = 200, 30
_SETTLED = 1e-10  # twice the gain in log-likelihood that a further step would bring
_FINE = 1e-5  # a gain this small may be lost in the rounding of log Γ, so its step is taken on trust
_LONGEST = 2.0  # step of a nuisance parameter; and the first of a fitted value, which may then double


class JointTerms(NamedTuple):
    """Each row's log-likelihood and its derivatives, (k, n) each: in the fitted value, and then each nuisance."""

    loglik: Floats
    slopes: list[Floats]
    bends: list[list[Floats]]  # second derivatives; the i-th list stops at the diagonal


Rows = Callable[[Ints, Floats, Floats], JointTerms]  # from some members, their fitted values and nuisances (k, d)


class Joint(NamedTuple):
    parameters: Floats  # (k, m + d)
    loglik: Floats  # (k,)
    score: Floats  # (k, m + d)
    information: Floats  # (k, m + d, m + d), as observed


def totals(q: Floats, parameters: Floats, terms: JointTerms) -> Joint:
    m, (k, size) = q.shape[1], parameters.shape
    score = np.column_stack([inner_products(q, terms.slopes[0]), *(own.sum(axis=1) for own in terms.slopes[1:])])
    hessian = np.empty((k, size, size))
    hessian[:, :m, :m] = gram(q, terms.bends[0][0])
    for i, (with_fit, *others) in enumerate(terms.bends[1:], m):
        row = np.column_stack([inner_products(q, with_fit), *(own.sum(axis=1) for own in others)])
        hessian[:, i, : i + 1] = hessian[:, : i + 1, i] = row
    return Joint(parameters, terms.loglik.sum(axis=1), score, -hessian)


def maximise(q: Floats, rows: Rows, start: Floats, low: Floats, high: Floats) -> Joint:
    """From `start` (k, m + d), with the nuisances from `low` to `high` (k, d); equal bounds hold one fixed.

    The log-likelihood is NaN where the search failed. One that rises for ever towards a limit, as under separation,
    is right although its coef are not.
    """
    m, live = q.shape[1], np.arange(len(start))

    def at(which: Ints, parameters: Floats) -> Joint:
        parameters = np.column_stack([parameters[:, :m], np.clip(parameters[:, m:], low[which], high[which])])
        own = pick(q, which)
        return totals(own, parameters, rows(which, combine(own, parameters[:, :m]), parameters[:, m:]))

    with np.errstate(all="ignore"):  # a trial step may overflow, and is then turned down
        found, promise = at(live, start), np.full(len(start), np.inf)
        for turn in range(_STEPS):
            tick()
            here = Joint(*(part[live] for part in found))
            nuisance, rising = here.parameters[:, m:], here.score[:, m:] > 0
            held = np.where(rising, nuisance >= high[live], nuisance <= low[live])
            step = (inverse_information(here.information, held) @ here.score[..., None])[..., 0]
            promise[live] = (step * here.score).sum(axis=1)
            fitted = np.abs(combine(pick(q, live), step[:, :m])).max(axis=1) / 2.0**turn
            step /= np.maximum(np.maximum(fitted, np.abs(step[:, m:]).max(axis=1)) / _LONGEST, 1.0)[:, None]
            floor = here.loglik - np.where(promise[live] < _FINE, _FINE, 0.0)
            todo = np.flatnonzero(np.isfinite(promise[live]))
            for halving in range(_HALVINGS):
                if not len(todo):
                    break
                there = at(live[todo], here.parameters[todo] + step[todo] / 2**halving)
                higher = (there.loglik > floor[todo]) & np.isfinite(there.information).all(axis=(1, 2))
                for whole, part in zip(found, there, strict=True):
                    whole[live[todo[higher]]] = part[higher]
                todo = todo[~higher]
            live = np.delete(live, todo)
            live = live[promise[live] > _SETTLED]
            if not len(live):
                break
    return found._replace(loglik=np.where(promise < 100 * _FINE, found.loglik, np.nan))


def inverse_information(information: Floats, held: Bools) -> Floats:
    """Of (k, m + d, m + d), with the nuisances that are `held` (k, d) taken as known.

    Eigenvalues count by their size, so that Newton's step goes uphill. A direction without information gets a huge
    variance, where a pseudo-inverse would give it none.
    """
    m = information.shape[1] - held.shape[1]
    information = np.where(np.isfinite(information), information, 0.0)
    sizes = np.abs(np.einsum("kii->ki", information))
    sizes[:, :m] = sizes[:, :m].max(axis=1, keepdims=True, initial=0.0)  # coef share their units
    units = 1 / np.sqrt(sizes + 1e-100)
    units[:, m:] *= ~held
    scaling = units[:, None] * units[:, :, None]
    values, vectors = np.linalg.eigh(information * scaling)
    return vectors / np.maximum(np.abs(values), 1e-14)[:, None] @ vectors.transpose(0, 2, 1) * scaling
