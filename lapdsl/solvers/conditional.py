"""The logistic likelihood of matched sets, given each set's number of cases.

A set with c cases has the likelihood exp(Σ eta over its cases) / B(c), where B(c) sums that over every choice of c
rows. Taking the rows in turn, B_j(c) = B_{j-1}(c) + exp(eta_j) B_{j-1}(c - 1). The second term's share is the chance
that row j is a case when c of the first j are. All else follows from those shares: forwards, the mean and the
covariance of Σ x over the cases, which give the score and the information; backwards, each row's chance, and draws.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from lapdsl.arrays import Bools, Floats, Ints
from lapdsl.solvers.design import combine, pick
from lapdsl.solvers.mixed_counts import floored_inverse
from lapdsl.solvers.padded import blocks, group_sums, parts
from lapdsl.watch import tick

if TYPE_CHECKING:
    from numpy.random import Generator

_CELLS = 1_000_000  # of the recursion's arrays, for the responses that are taken at once
_NEVER = -1e200  # the log of no chance at all, which unlike -inf can be subtracted from itself
_STEPS = 200
_HALVINGS = 60
_SETTLED = 1e-11  # twice the gain in log-likelihood that a step promises


class Conditional(NamedTuple):
    loss: Floats  # (k,): minus the log-likelihood
    score: Floats  # (k, m)
    information: Floats  # (k, m, m)


class _Recursion(NamedTuple):
    """For a block of g sets and some members. Where most of a set are cases, its controls are counted instead."""

    members: slice
    rows: Ints  # (g, size): the row of each trial
    sign: Floats  # (k, g, size): -1 where controls are counted, and 0 for padding
    counted: Ints  # (k, g)
    log_total: Floats  # (k, g): log B
    shares: Floats  # (size, k, g, most counted)


class MatchedSets:
    """Rows in the sets `codes` (n,), from 0 with no gap. A row of several `trials` (n,) stands for as many rows."""

    def __init__(self, codes: Ints, trials: Ints) -> None:
        self.codes, self.trials, self.sizes = codes, trials, group_sums(trials, codes)
        self._rows = np.repeat(np.arange(len(codes)), trials)
        self._blocks = blocks(codes[self._rows])

    def cases(self, successes: Floats) -> Ints:
        """In each set (k, sets), from each row's (k, n)."""
        return np.rint(group_sums(successes, self.codes)).astype(np.intp)

    def _recursions(self, eta: Floats, cases: Ints, columns: int = 0) -> Iterator[_Recursion]:
        for sets, trials, present in self._blocks:
            rows, own, sizes = self._rows[trials], cases[:, sets], self.sizes[sets]
            counted, size = np.minimum(own, sizes - own), rows.shape[1]
            most = int(counted.max())
            for part in parts(len(eta), len(sets) * (most + 1) * (size + columns**2), _CELLS):
                sign = np.where(counted[part] < own[part], -1.0, 1.0)[..., None] * present
                signed = np.where(present, sign * eta[part][:, rows], _NEVER)
                logs = np.full((*sign.shape[:2], most + 1), _NEVER)
                logs[..., 0] = 0.0
                shares = np.empty((size, *sign.shape[:2], most))
                for j in range(size):
                    with_row = logs[..., :-1] + signed[..., j, None]
                    logs[..., 1:] = np.logaddexp(logs[..., 1:], with_row)
                    shares[j] = np.exp(with_row - logs[..., 1:])
                yield _Recursion(part, rows, sign, counted[part], _at(logs, counted[part]), shares)

    def likelihood(self, q: Floats, eta: Floats, successes: Floats) -> Conditional:
        """At linear predictors (k, n), with the derivatives along the columns q (1 or k, m, n)."""
        k, m, cases = len(eta), q.shape[1], self.cases(successes)
        flipped = (2 * cases > self.sizes)[:, self.codes]
        observed = np.where(flipped, successes - self.trials, successes)
        total = Conditional(-(observed * eta).sum(axis=1), (q @ observed[..., None])[..., 0], np.zeros((k, m, m)))
        for part, rows, sign, counted, log_total, shares in self._recursions(eta, cases, m):
            x = pick(q, part)[:, :, rows].transpose(3, 0, 2, 1) * sign.transpose(2, 0, 1)[..., None]
            mean = np.zeros((*counted.shape, shares.shape[3] + 1, m))
            covariance = np.zeros((*mean.shape, m))
            for row, share in zip(x, shares[..., None], strict=True):
                gap = mean[:, :, :-1] + row[:, :, None] - mean[:, :, 1:]
                between = ((1 - share) * gap)[..., None] * gap[..., None, :]
                covariance[:, :, 1:] += share[..., None] * (covariance[:, :, :-1] - covariance[:, :, 1:] + between)
                mean[:, :, 1:] += share * gap
            total.loss[part] += log_total.sum(axis=1)
            total.score[part] -= _at(mean, counted).sum(axis=1)
            total.information[part] += _at(covariance, counted).sum(axis=1)
        return total

    def expected(self, eta: Floats, cases: Ints) -> Floats:
        """Each row's mean number of successes (k, n)."""
        found = np.zeros(eta.shape)
        for part, rows, sign, counted, _, shares in self._recursions(eta, cases):
            left = (np.arange(1, shares.shape[3] + 1) == counted[..., None]).astype(float)  # the law of what is left
            chances = np.empty(sign.shape)
            for j in reversed(range(len(shares))):
                taken = left * shares[j]
                chances[..., j] = taken.sum(axis=2)
                left -= taken
                left[..., :-1] += taken[..., 1:]
            np.add.at(found[part].T, rows, (sign * chances + (sign < 0)).transpose(1, 2, 0))
        return found

    def draw(self, rng: Generator, eta: Floats, cases: Ints, count: int) -> Floats:
        """Successes (count, n) around one linear predictor (1, n), with these cases (1, sets)."""
        found = np.zeros((count, eta.shape[1]))
        for _, rows, sign, counted, _, shares in self._recursions(eta, cases):
            left, sets = np.repeat(counted, count, axis=0), np.arange(len(rows))
            chances = np.pad(shares[:, 0], ((0, 0), (0, 0), (1, 0)))
            for j in reversed(range(len(shares))):
                taken = rng.random(left.shape) < chances[j][sets, left]
                left -= taken
                found[:, rows[:, j]] += sign[..., j] * taken + (sign[..., j] < 0)
        return found


def _at(values: Floats, counted: Ints) -> Floats:
    """From (k, g, counts, ...), each set's own."""
    return values[np.arange(len(counted))[:, None], np.arange(counted.shape[1]), counted]


def fit_conditional(
    sets: MatchedSets, q: Floats, offset: Floats, successes: Floats, start: Floats
) -> tuple[Floats, Floats]:
    """The best coef (k, m) and their loss (k,), by Newton's method; NaN where there are none within reach.

    Under separation the loss falls for ever towards a limit. It is then right, although the coef are not.
    """

    def at(which: Ints, coef: Floats) -> Conditional:
        own = pick(q, which)
        return sets.likelihood(own, combine(own, coef) + pick(offset, which), successes[which])

    coef, live = start.copy(), np.arange(len(start))
    found, reach = at(live, coef), np.full(len(coef), 5.0)  # how far a step may move any linear predictor
    for _ in range(_STEPS):
        tick()
        ridge = 1e-16 * np.eye(q.shape[1])  # lets a column through that varies in no informative set
        step = (floored_inverse(found.information[live] + ridge) @ found.score[live, :, None])[..., 0]
        promise = (step * found.score[live]).sum(axis=1)
        size = np.abs(combine(pick(q, live), step)).max(axis=1)
        step *= (reach[live] / np.maximum(size, reach[live]))[:, None]
        todo = np.arange(len(live))
        for halving in range(_HALVINGS):
            which = live[todo]
            trial = coef[which] + step[todo] / 2**halving
            there = at(which, trial)
            lower: Bools = there.loss <= found.loss[which] + 1e-12 * (1 + np.abs(found.loss[which]))
            coef[which[lower]] = trial[lower]
            for whole, part in zip(found, there, strict=True):
                whole[which[lower]] = part[lower]
            if not len(todo := todo[~lower & (promise[todo] > _SETTLED)]):
                break
        going = promise > _SETTLED
        going[todo] = False  # no step is downhill, so only rounding is left
        reach[live] *= 2
        if not len(live := live[going]):
            break
    coef[live], found.loss[live] = np.nan, np.nan
    return coef, np.maximum(found.loss, 0.0)
