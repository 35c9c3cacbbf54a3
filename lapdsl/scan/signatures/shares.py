"""Each sample as a mixture of cell types: the shares, of at least 0 and 1 in all, that minimise Huber's loss."""

from typing import NamedTuple

import numpy as np

from lapdsl import special
from lapdsl.arrays import Floats
from lapdsl.watch import tick

HUBER = 1.345  # SDs, beyond which a residual counts by its size and not by its square
SITES_FOR_A_TYPE = 2  # the fewest that a sample needs

_MAD = 0.6745  # the median size of a normal error, in SDs
_LEAST_SCALE = 1e-6  # of a fit that is exact at most sites
_READ_SDS = 2.5  # of the noise of few reads, that is never wild. It is skewed, so clipping it would bias the shares
_LEAST_VARIANCE = 0.01  # of one read, however near to 0 or 1 the fit is
_SETTLED, _MOST_STEPS = 1e-8, 500
_COLLINEAR = 1e-6  # of the reference's widest difference between types


class Mixtures(NamedTuple):
    """NaN for a sample whose sites are too few to tell the types apart."""

    shares: Floats  # (samples, types)
    error: Floats  # (samples,): the residuals' robust SD, less the noise of any reads


def mixtures(profiles: Floats, values: Floats, trials: Floats | None) -> Mixtures:
    """From the types' profiles (sites, types) and the samples' proportions (sites, samples), NaN where missing."""
    samples, types = values.shape[1], profiles.shape[1]
    fitted = Mixtures(np.full((samples, types), np.nan), np.full(samples, np.nan))
    for sample in range(samples):
        tick("samples fitted", sample, samples)
        has = ~np.isnan(values[:, sample])
        if has.sum() >= SITES_FOR_A_TYPE * types and not len(indistinct(profiles[has])):
            reads = np.inf if trials is None else trials[has, sample]
            fitted.shares[sample], fitted.error[sample] = _robust(profiles[has], values[has, sample], reads)
    return fitted


def indistinct(profiles: Floats) -> np.ndarray:
    """The types of which one is a mixture of the others, or some mixtures are the same. None, as a rule."""
    with_total = np.vstack([profiles, np.ones(profiles.shape[1])])
    sizes, directions = np.linalg.eigh(with_total.T @ with_total)
    return np.flatnonzero(np.abs(directions[:, sizes < _COLLINEAR**2 * sizes[-1]]).max(axis=1, initial=0.0) > 0.01)


def _robust(profiles: Floats, y: Floats, reads: Floats | float) -> tuple[Floats, float]:
    """Reweighted least squares. Each step takes the scale afresh from the median residual, as MASS's `rlm` does."""
    shares = _on_simplex(profiles, y, np.ones(len(y)))
    for _ in range(_MOST_STEPS):
        fit = profiles @ shares
        sizes, of_reads = np.abs(y - fit), np.maximum(fit * (1 - fit), _LEAST_VARIANCE) / reads
        scale = np.sqrt(max((np.median(sizes) / _MAD) ** 2 - np.median(of_reads), _LEAST_SCALE**2))
        limit = HUBER * scale + _READ_SDS * np.sqrt(of_reads)
        before, shares = shares, _on_simplex(profiles, y, limit / np.maximum(sizes, limit) / (scale**2 + of_reads))
        if np.abs(shares - before).max() < _SETTLED:
            break
    return shares, scale


def _on_simplex(profiles: Floats, y: Floats, weights: Floats) -> Floats:
    """The shares that minimise the weighted sum of squares.

    Shares x that add up to 1 have the residuals Mx, where M is the profiles less y. Among all u = tx of at least 0,
    |Mu|² + (Σu - 1)² is least at that x whose |Mx| is least. So one fit with no negative coefficient finds it.
    """
    apart = (profiles - y[:, None]) * np.sqrt(weights / weights.sum())[:, None]
    system = np.vstack([np.linalg.qr(apart, mode="r"), np.ones(profiles.shape[1])])
    multiples = special.nnls(system, np.eye(len(system))[-1], maxiter=50 * len(system))[0]
    return multiples / multiples.sum()
