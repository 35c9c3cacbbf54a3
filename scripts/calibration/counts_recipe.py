"""A plain reference for the moderated test of counts: two groups, with each group's mean integrated out on a grid.

It shares no code with the package, and makes none of its approximations.
"""

import numpy as np
from scipy import special, stats

PHIS = np.geomspace(0.001, 0.6, 11)
MEANS = np.sin((np.arange(60) + 0.5) / 60 * np.pi / 2) ** 2  # evenly spaced under Jeffreys' prior


def _log_evidence(hits: np.ndarray, trials: np.ndarray, phi: float) -> np.ndarray:
    """Of one group's counts (sites, samples) under the beta-binomial law, averaged over its mean."""
    size, counts = 1 / phi - 1, np.arange(trials.max() + 1)[:, None]
    of_hits, of_misses, of_trials = (
        special.gammaln(shape + counts) - special.gammaln(shape) for shape in (MEANS * size, (1 - MEANS) * size, size)
    )
    return special.logsumexp((of_hits[hits] + of_misses[trials - hits] - of_trials[trials]).sum(axis=1), axis=1)


def _deviance(shares: np.ndarray, weights: np.ndarray) -> np.ndarray:
    mean = (weights * shares).sum(axis=1) / weights.sum(axis=1)
    return 2 * weights.sum(axis=1) * (special.entr(mean) + special.entr(np.maximum(1 - mean, 0)))


def p_values(hits: np.ndarray, trials: np.ndarray, group: np.ndarray) -> np.ndarray:
    """Each site's χ² P value, averaged over its dispersion φ under a prior that EM learns from all the sites."""
    sides, shares = (group == 0, group == 1), hits / trials
    loglik = np.array([sum(_log_evidence(hits[:, s], trials[:, s], phi) for s in sides) for phi in PHIS])
    likelihood, prior = np.exp(loglik - loglik.max(axis=0)), np.ones((len(PHIS), 1))
    for _ in range(200):
        posterior = prior * likelihood / (prior * likelihood).sum(axis=0)
        prior = posterior.mean(axis=1, keepdims=True)
    weights = (trials / (1 + (trials - 1) * phi) for phi in PHIS)
    drops = [_deviance(shares, w) - sum(_deviance(shares[:, s], w[:, s]) for s in sides) for w in weights]
    return (posterior * stats.chi2.sf(drops, 1)).sum(axis=0)
