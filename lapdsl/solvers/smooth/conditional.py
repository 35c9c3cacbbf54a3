"""The logistic likelihood of matched sets, given each set's number of cases.

That is the plain likelihood over P(S = c), where S is the sum of the set's rows as independent binomials. A shift of
the set's log odds cancels, so one is chosen that gives S the mean c. P(S = c) is then the inverse Fourier transform of
S's characteristic function φ, and the trapezium rule on N points gives it exactly, but for adding P(S = c ± N). With
N nine SDs that is lost in rounding, and so is φ at all but some twenty of the points. The derivatives of the same sum
give each row's mean and the information. So the work grows as the rows do, however large the sets are.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import count
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from lapdsl import special
from lapdsl.arrays import Floats, Ints
from lapdsl.solvers.design.matrix import combine, gram, inner_products, pick
from lapdsl.solvers.design.padded import parts
from lapdsl.solvers.newton import Point
from lapdsl.solvers.smooth.joint import fit_likelihood
from lapdsl.watch import tick

if TYPE_CHECKING:
    from numpy.random import Generator

_CELLS = 200_000  # responses × columns × rows at a time
_NEAR = 0.25  # how far the mean of S may lie from c
_LOST = 38.0  # minus the log of a |φ| that adds nothing
_BISECTIONS = 200
_RIDGE = 1e-16  # lets a column through that varies in no informative set


class Conditional(NamedTuple):
    loss: Floats  # (k,): minus the log-likelihood
    score: Floats  # (k, m)
    information: Floats  # (k, m, m)
    expected: Floats  # (k, n): each row's mean number of successes


class MatchedSets:
    """Rows in the sets `codes` (n,), from 0 with no gap. A row of several `trials` (n,) stands for as many rows."""

    def __init__(self, codes: Ints, trials: Ints) -> None:
        self.codes, self.trials, counts = codes, trials, np.bincount(codes)
        self._order, self._starts = np.argsort(codes, kind="stable"), np.cumsum(counts) - counts
        self.sizes = self._by_set(trials)

    def _by_set(self, values: Any, operation: np.ufunc = np.add) -> Any:
        return operation.reduceat(values[..., self._order], self._starts, axis=-1)

    def cases(self, successes: Floats) -> Ints:
        """In each set (k, sets), from each row's (k, n)."""
        return np.rint(self._by_set(successes)).astype(np.intp)

    def _shifted(self, eta: Floats, cases: Ints) -> Floats:
        """The log odds (k, n) under which each set expects about its cases, by bisection."""
        wanted = np.clip(cases, 0.5, self.sizes - 0.5)
        centre = special.logit(wanted / self.sizes)
        low, high = centre - self._by_set(eta, np.maximum), centre - self._by_set(eta, np.minimum)
        for _ in range(_BISECTIONS):
            shift = (low + high) / 2
            excess = self._by_set(self.trials * special.expit(eta + shift[:, self.codes])) - wanted
            if not (np.abs(excess) > _NEAR).any():
                break
            low, high = np.where(excess < -_NEAR, shift, low), np.where(excess > _NEAR, shift, high)
        return eta + shift[:, self.codes]

    def _points(self, p: Floats, trials: Ints, cases: Ints) -> Iterator[tuple[Any, Any]]:
        """For each point t of the rule: each set's term in P(S = c), of which the real part counts, and exp(it) - 1."""
        variance = self._by_set(trials * p * (1 - p))
        total = np.minimum(np.maximum(cases, self._by_set(trials) - cases), 9 * np.sqrt(variance) + 14)
        total = 2 * np.ceil(total / 2) + 1  # odd, since a row's φ can be 0 at π
        yield 1 / total, np.zeros(total.shape)
        for j in count(1):
            t = 2 * np.pi * j / total
            if not (counts := (t < np.pi) & (variance * (1 - np.cos(t)) < _LOST)).any():
                return
            turn = np.expm1(1j * t) * counts
            logs = self._by_set(trials * np.log1p(p * turn[:, self.codes]))
            yield 2 * counts * np.exp(logs - 1j * t * cases) / total, turn

    def likelihood(self, q: Floats, eta: Floats, successes: Floats) -> Conditional:
        """At linear predictors (k, n), with the derivatives along the columns q (1 or k, m, n)."""
        found = [
            self._likelihood(pick(q, part), eta[part], successes[part])
            for part in parts(len(eta), eta.shape[1] * (q.shape[1] + 1), _CELLS)
        ]
        return Conditional(*map(np.concatenate, zip(*found, strict=True)))

    def _likelihood(self, q: Floats, eta: Floats, successes: Floats) -> Conditional:
        """A set of only cases, or only controls, is given no trials."""
        codes, cases = self.codes, self.cases(successes)
        informative = (cases > 0) & (cases < self.sizes)
        odds = self._shifted(eta, cases)
        trials, hits = self.trials * informative[:, codes], successes * informative[:, codes]
        p, rest = special.expit(odds), special.expit(-odds)
        points = list(self._points(p, trials, cases * informative))
        chance = sum(term.real for term, _ in points)
        shift, variance = np.zeros((2, *eta.shape))
        information = np.zeros((len(eta), q.shape[1], q.shape[1]))
        for term, turn in points:
            share, turn = term / chance, turn[:, codes]
            tilt = 1 / (1 + p * turn)
            moved = trials * p * rest * tilt
            shift += (share[:, codes] * moved * turn).real
            variance += (share[:, codes] * moved * tilt * (1 + turn)).real
            along = self._by_set(q * (moved * turn)[:, None])
            information += (along * share[:, None] @ along.swapaxes(1, 2)).real
        information += gram(q, variance) - gram(self._by_set(q * shift[:, None]))
        plain = hits * special.log_expit(odds) + (trials - hits) * special.log_expit(-odds)
        residuals = hits * rest - (trials - hits) * p - shift
        loss = np.log(chance).sum(axis=1) - plain.sum(axis=1)
        return Conditional(loss, inner_products(q, residuals), information, successes - residuals)

    def draw(self, rng: Generator, eta: Floats, cases: Ints, count: int) -> Floats:
        """Successes (count, n) around one linear predictor (1, n). A set is drawn again until it has its cases."""
        sets, n = len(self.sizes), len(self.codes)
        p = special.expit(self._shifted(eta, cases))[0]
        p = np.where((cases[0] % self.sizes == 0)[self.codes], (cases[0] > 0)[self.codes], p)
        found, places = np.zeros(count * n), np.arange(count * n)
        while len(places):
            tick()
            draws, rows = np.divmod(places, n)
            found[places] = rng.binomial(self.trials[rows], p[rows])
            own = draws * sets + self.codes[rows]
            places = places[np.bincount(own, found[places])[own] != cases[0, self.codes[rows]]]
        return found.reshape(count, n)


def fit_conditional(
    sets: MatchedSets, q: Floats, offset: Floats, successes: Floats, start: Floats
) -> tuple[Floats, Floats]:
    """The best coef (k, m) and their loss (k,), which is NaN where there are none within reach."""

    def at(which: Ints, coef: Floats) -> Point:
        own = pick(q, which)
        loss, score, information, _ = sets.likelihood(own, combine(own, coef) + pick(offset, which), successes[which])
        return Point(coef, loss, score, information + _RIDGE * np.eye(q.shape[1]))

    no_nuisances = np.empty((len(start), 0))
    found = fit_likelihood(q, at, start, no_nuisances, no_nuisances)
    return found.parameters, np.maximum(found.loss, 0.0)
