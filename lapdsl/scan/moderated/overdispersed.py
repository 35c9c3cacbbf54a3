"""Counts that vary between samples more than their law allows: beta-binomial, or negative binomial.

The dispersion θ is 0 under the law itself. A share of N trials has the variance μ(1 - μ)(1 + Nθ)/(N + Nθ), and a count
has μ + θμ². Every array here is (n, k), with the sites along the last axis, where NumPy's loops are longest.

A prior keeps every fit finite. It gives each row `half` (n, k) of its leverage as further events, and as further
failures. In a one-way layout that is a half for each group, which is Jeffreys' prior.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from lapdsl.arrays import Floats, Ints
from lapdsl.noise.link import LOGIT, Link

_EDGE = 1e-12  # that a probability is kept from 0 and 1
FURTHEST = 27.0  # the log odds of that
LEAST_CURVATURE = 0.1


class Local(NamedTuple):
    """A fit at one dispersion. The derivatives are each row's, in its linear predictor."""

    mean: Floats
    loglik: Floats  # (k,), but for a part that no fit changes
    slope: Floats
    log_prior: Floats  # (k,)
    prior_slope: Floats
    curvature: Floats  # of minus the two together


class Shares(NamedTuple):
    """Successes out of trials."""

    successes: Floats  # 0 where missing, as the failures are
    failures: Floats
    offset: Floats  # (n, 1)
    link: Link

    @property
    def most_dispersion(self) -> float:
        return 3.0

    @property
    def sizes(self) -> Floats:
        """What θ is multiplied by in each row's variance."""
        return self.successes + self.failures

    @property
    def level(self) -> Floats:
        """The log odds (k,) of all the rows together."""
        return np.log((self.successes.sum(axis=0) + 0.5) / (self.failures.sum(axis=0) + 0.5))

    def sites(self, which: Ints) -> Shares:
        return self._replace(successes=self.successes[:, which], failures=self.failures[:, which])

    def start(self) -> tuple[Floats, Floats]:
        """A linear predictor near each row's value, less the offset, and its weight."""
        share = (self.successes + 0.5) / (self.sizes + 1)
        return self.link.linear(share) - self.offset, self.sizes * share * (1 - share)

    def events(self, mean: Floats, half: Floats) -> Floats:
        """Each row's fitted count of the rarer outcome, without the prior's."""
        return np.minimum(mean, 1 - mean) * (self.sizes + 2 * half) - half

    def rest(self, theta: Floats, mean: Floats) -> tuple[Floats, Floats]:
        """The part (k,) of the log-likelihood that no fit changes, and θ's factor on each row's variance."""
        trials = self.sizes
        return -_rise(1 / theta, trials)[0].sum(axis=0), (1 + trials * theta) / (1 + theta)

    def local(self, linear: Floats, theta: Floats, half: Floats) -> Local:
        """The log-likelihood is concave in the mean, but not always in the linear predictor. So a row keeps at least a
        share of the curvature that it has in the mean.
        """
        eta = np.clip(linear + self.offset, -FURTHEST, FURTHEST)
        if self.link.name == LOGIT.name:  # the usual link, in a fraction of the time
            odds = np.exp(eta)
            rest = rising = 1 / (1 + odds)
            mean = falling = odds * rest
        else:
            exact, slope = self.link.mean(eta.astype(float))
            mean, rest, slope = (np.maximum(part, _EDGE).astype(eta.dtype) for part in (exact, 1 - exact, slope))
            rising, falling = slope / mean, slope / rest  # the slopes of log(mean) and of -log(rest)
        of_successes, slope_up, curvature_up = _rise(mean / theta, self.successes)
        of_failures, slope_down, curvature_down = _rise(rest / theta, self.failures)
        slope, bend = rising * slope_up - falling * slope_down, rising - falling  # `bend` is the logit's mean″/mean′
        in_mean = rising * rising * (curvature_up + half) + falling * falling * (curvature_down + half)
        curvature = np.maximum(in_mean - (slope + half * bend) * bend, LEAST_CURVATURE * in_mean)
        loglik, log_prior = (of_successes + of_failures).sum(axis=0), _sums(half, np.log(mean * rest))
        return Local(mean, loglik, slope, log_prior, half * bend, curvature)


class Events(NamedTuple):
    """Counts with no upper limit."""

    counts: Floats  # 0 where missing, as the exposure is
    exposure: Floats  # what a row's mean is multiplied by

    @property
    def most_dispersion(self) -> float:
        return 10.0

    @property
    def sizes(self) -> Floats:
        return self.exposure * ((self.counts.sum(axis=0) + 0.5) / self.exposure.sum(axis=0))

    @property
    def level(self) -> Floats:
        return np.log((self.counts.sum(axis=0) + 0.5) / np.count_nonzero(self.exposure, axis=0))

    def sites(self, which: Ints) -> Events:
        return Events(self.counts[:, which], self.exposure[:, which])

    def start(self) -> tuple[Floats, Floats]:
        present = self.exposure > 0
        return np.log((self.counts + 0.5) / (self.exposure + ~present)), present * (self.counts + 0.5)

    def events(self, mean: Floats, half: Floats) -> Floats:
        return mean - half

    def rest(self, theta: Floats, mean: Floats) -> tuple[Floats, Floats]:
        return (_rise(1 / theta, self.counts)[0] + self.counts * np.log(theta)).sum(axis=0), 1 + theta * mean

    def local(self, linear: Floats, theta: Floats, half: Floats) -> Local:
        mean = self.exposure * np.exp(np.minimum(linear, 200.0))
        share = 1 / (1 + theta * mean)
        log_share = np.log(share)
        loglik = _sums(self.counts, linear) + _sums(self.counts + 1 / theta, log_share)
        curvature = mean * (1 + theta * (self.counts + half)) * share * share
        return Local(
            mean, loglik, (self.counts - mean) * share, _sums(half, linear + log_share), half * share, curvature
        )


def _rise(a: Floats, count: Floats) -> tuple[Floats, Floats, Floats]:
    """f(a) = log Γ(a + count) - log Γ(a) + count, with a f′ and -a² f″. The last term of f is the same for every fit.

    Burnside's form of Stirling's series, log Γ(x + 1) = z log z - z - 1/(24z + 3.1) + const at z = x + ½, is good to
    .007 for any x ≥ 0. It takes a fraction of the time of SciPy's `gammaln` and its derivatives.
    """
    total, low = a + count, a + 0.5
    high, share = total + 0.5, a / total
    growth, ratio = np.log(high / low), count / high
    value = count * np.log(high) + low * growth + np.log(share) + ratio / (24 * low + 3.1)
    return value, a * growth + 1 - share, a * a / low * ratio + 1 - share * share


def _sums(a: Floats, b: Floats) -> Floats:
    return np.einsum("nk,nk->k", a, b)
