"""Mixtures of normal components, fitted by EM to a batch of samples (b, n) that have been standardised."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from lapdsl.arrays import Bools, Floats
from lapdsl.inference.resampling.batches import in_batches
from lapdsl.inference.tests.protocol import Draws
from lapdsl.watch import tick

if TYPE_CHECKING:
    from numpy.random import Generator

# A component that shrinks onto a few rows makes the likelihood as large as one likes. So no SD may pass a floor, and
# a peak that owes its height to one row, or to a small, narrow spike on another component, gives way to any other.
NARROWEST = 0.005  # of the sample's SD
FEW_ROWS = 6
_SMALL, _NARROW = 0.05, 0.2  # a share, and an SD beside that of the component beneath

_STARTS = 10
_TRIAL_STEPS = 25  # that every start takes, on at most _TRIAL_ROWS order statistics
_TRIAL_ROWS = 300
_FINALISTS = 3
_STEPS, _TOLERANCE = 300, 1e-4  # of the log-likelihood's gain in a step: enough for a test's statistic


class Mixture(NamedTuple):
    """Shares, means and SDs (b, k), and the log-likelihood (b,)."""

    share: Floats
    mean: Floats
    sd: Floats
    loglik: Floats

    def pick(self, members: np.ndarray) -> Mixture:
        return Mixture(*(part[members] for part in self))

    def spurious(self, n: int) -> Bools:
        own, other = np.s_[:, :, None], np.s_[:, None, :]
        narrow = self.sd[own] < _NARROW * self.sd[other]
        spike = (narrow & (np.abs(self.mean[own] - self.mean[other]) < 3 * self.sd[other])).any(axis=2)
        return ((spike & (self.share < max(_SMALL, FEW_ROWS / n))) | (self.share * n < 1.5)).any(axis=1)

    def memberships(self, y: Floats) -> tuple[Floats, Floats]:
        """Each row's probability of each component (b, k, n), and the log-likelihood."""
        logs = y[:, None, :] - self.mean[:, :, None]
        logs *= logs
        logs *= -0.5 / np.square(self.sd[:, :, None])
        logs += np.log(self.share / (self.sd * np.sqrt(2 * np.pi)))[:, :, None]
        top = logs.max(axis=1, keepdims=True)
        chances = np.exp(np.maximum(logs - top, -300.0))
        total = chances.sum(axis=1, keepdims=True)
        return chances / total, (top + np.log(total)).sum(axis=(1, 2))


class Search(NamedTuple):
    """How mixtures are fitted: with one SD for all components or one each, and none below `floor`."""

    equal: bool
    floor: float

    def parameters(self, k: int) -> int:
        return 2 * k if self.equal else 3 * k - 1

    def fit(self, y: Floats, k: int) -> Mixture:
        """Every start takes a few steps, the best few go on, and the highest peak that is not spurious wins."""
        b, n = y.shape
        if k == 1:
            return self.climb(y, self._maximised(y, np.ones((b, 1, n))), 1)
        thinned = np.sort(y, axis=1)[:, ((np.arange(min(n, _TRIAL_ROWS)) + 0.5) * max(n / _TRIAL_ROWS, 1)).astype(int)]
        repeated = np.repeat(thinned, _STARTS, axis=0)
        trials = self.climb(repeated, self._maximised(repeated, _partitions(thinned, k)), _TRIAL_STEPS)
        finalists = self.climb(np.repeat(y, _FINALISTS, axis=0), _best(trials, b, n, _FINALISTS), _STEPS)
        return _best(finalists, b, n, 1)

    def climb(self, y: Floats, start: Mixture, steps: int, tolerance: float = _TOLERANCE) -> Mixture:
        """EM, until each sample's log-likelihood stops rising."""
        found = Mixture(start.share.copy(), start.mean.copy(), start.sd.copy(), np.full(len(y), -np.inf))
        active = np.arange(len(y))
        for left in reversed(range(steps)):
            tick()
            chances, loglik = found.pick(active).memberships(y[active])
            rising = loglik - found.loglik[active] > tolerance
            found.loglik[active] = loglik
            active = active[rising]
            if not (left and len(active)):
                break
            step = self._maximised(y[active], chances[rising])
            found.share[active], found.mean[active], found.sd[active] = step[:3]
        return found

    def _maximised(self, y: Floats, chances: Floats) -> Mixture:
        rows = chances.sum(axis=2) + 1e-100
        mean = (chances @ y[:, :, None])[:, :, 0] / rows
        variance = (chances @ np.square(y)[:, :, None])[:, :, 0] / rows - np.square(mean)
        share = rows / y.shape[1]
        if self.equal:
            variance[:] = (share * variance).sum(axis=1, keepdims=True)
        return Mixture(share, mean, np.sqrt(np.maximum(variance, self.floor**2)), np.full(len(y), np.nan))


def least_gap(values: Floats) -> float:
    """The least gap between distinct values, if any are tied; else 0."""
    distinct = np.unique(values)
    return float(np.diff(distinct).min()) if 1 < len(distinct) < len(values) else 0.0


def _partitions(ordered: Floats, k: int) -> Floats:
    """Starts (b × starts, k, n) that cut the sorted rows: by count, by value, at wide gaps, and here and there."""
    b, n = ordered.shape
    even = np.arange(1, k) / k
    edges = ordered[:, :1] + np.ptp(ordered, axis=1, keepdims=True) * even
    scattered = np.sort(np.random.default_rng(0).uniform(0.04, 0.96, (_STARTS - 3, k - 1)), axis=1)
    cuts = np.empty((b, _STARTS, k - 1))
    cuts[:, 0], cuts[:, 3:] = even * n, scattered * n
    cuts[:, 1] = (ordered[:, None, :] < edges[:, :, None]).sum(axis=2)
    cuts[:, 2] = np.sort(np.argsort(-np.diff(ordered), axis=1, kind="stable")[:, : k - 1], axis=1) + 1
    part = (np.arange(n) >= cuts.reshape(b * _STARTS, k - 1, 1)).sum(axis=1)
    chances = (part[:, None, :] == np.arange(k)[:, None]) + 1e-6
    chances[_STARTS - 1 :: _STARTS, 0] += 0.2  # one start has a broad component under the others, for heavy tails
    return chances / chances.sum(axis=1, keepdims=True)


def _best(found: Mixture, b: int, n: int, count: int) -> Mixture:
    order = np.lexsort((-found.loglik.reshape(b, -1), found.spurious(n).reshape(b, -1)))
    return found.pick((order[:, :count] + order.shape[1] * np.arange(b)[:, None]).ravel())


def bootstrap_test(search: Search, y: Floats, few: int, many: int, draws: Draws) -> tuple[float, float]:
    """2Δℓ for `many` components against `few` in one sample (1, n), and its P among samples drawn from the few."""

    def statistic(samples: Floats) -> Floats:
        return np.maximum(2 * (search.fit(samples, many).loglik - search.fit(samples, few).loglik), 0.0)

    def drawn(stream: Generator, count: int) -> Floats:
        component = stream.choice(few, (count, n), p=null.share[0] / null.share[0].sum())
        return statistic(stream.normal(null.mean[0, component], null.sd[0, component]))

    n, null, observed = y.shape[1], search.fit(y, few), float(statistic(y)[0])
    others = in_batches(drawn, draws.rng, draws.number, n * many * _STARTS, f"{many} components against {few}")
    return observed, float((1 + np.count_nonzero(others >= observed - 1e-9)) / (1 + draws.number))
