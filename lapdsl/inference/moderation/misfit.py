"""What a pilot's residuals (k, n) say against the assumption that the samples are exchangeable.

Sites are not independent of one another, so each check is judged against shuffles of the samples that all share.
"""

from collections.abc import Callable

import numpy as np

from lapdsl.arrays import Bools, Floats, Ints
from lapdsl.inference.alike import Likeness, sums_by
from lapdsl.inference.moderation.form import Linear
from lapdsl.solvers.gapped import batches

_SHUFFLES = 200
_LEAST_FREE = 0.05  # of 1 - leverage: a residual that keeps less of its error shows little of its size
_CLEAR = 2.0  # times the shuffles' variance. Under one spread it stays below 1.4; an SD ratio of 3 gives about 10
_HARMFUL = 0.06  # the share by which the samples that decide the test are typically wider or narrower than the rest
_SKEWED = 0.12  # an estimate this skewed has P < .001 nearly twice as often as it should
_LABEL_SHUFFLES = 30
_LABEL_SITES = 200
_ALIKE = 1.25  # the least mean F between labels that is worth a note
_BEYOND_SHUFFLES = 5.0  # of their SDs


def pilot_residuals(linear: Linear, y: Floats) -> Floats:
    """The larger model's, 0 where missing, at the sites that have noise and most of their values."""
    parts = [np.empty((0, y.shape[1]))]
    for _, basis, values in batches(linear.q, linear.working(y[np.isnan(y).mean(axis=1) < 0.25])):
        measures, _, residuals = linear.least_squares(basis, values)
        parts.append(residuals[measures["variance"] > 0])
    return np.concatenate(parts)


def spread_follows_tested(linear: Linear, residuals: Floats) -> bool:
    """Whether the samples that weigh most in the test are wider or narrower than the others, at many sites.

    A site's u is its mean |r| weighted by the squared tested columns, over its plain mean |r|, less 1. Equal groups
    have u = 0 whatever their spreads, and it is then that unequal spread does no harm.
    """
    rows, sizes = _relative_sizes(linear, residuals)
    weights = np.square(linear.tested[:, rows]).sum(axis=0)
    if not len(sizes) or weights.sum() < 0.5:
        return False
    orders = np.argsort(np.random.default_rng(0).random((_SHUFFLES, len(weights))), axis=1)
    squares = np.square(sizes @ np.vstack([weights, weights[orders]]).T / weights.sum()).mean(axis=0)
    observed, shuffled = squares[0], squares[1:]
    return bool(observed > max(_CLEAR * shuffled.mean(), shuffled.max(), shuffled.mean() + _HARMFUL**2))


def spread_between(linear: Linear, residuals: Floats, codes: Ints) -> float:
    """The mean square between these cells (n,) of the residuals' sizes, on average over the sites."""
    rows, sizes = _relative_sizes(linear, residuals)
    codes = np.unique(codes[rows], return_inverse=True)[1]
    return float((np.square(sums_by(codes, sizes)) / np.bincount(codes)).sum(axis=1).mean() / max(codes.max(), 1))


def _relative_sizes(linear: Linear, residuals: Floats) -> tuple[Bools, Floats]:
    """The samples that the fit leaves free, and their |r|/√(1 - leverage) over its mean, less 1.

    That mean is the site's, or that of the site in the sample's level of `spread`.
    """
    free, spread = 1 - np.square(linear.q).sum(axis=0), linear.structure.spread
    rows = free > _LEAST_FREE
    sizes = np.abs(residuals[:, rows]) / np.sqrt(free[rows])
    if not rows.any():
        return rows, sizes
    levels = np.zeros(rows.sum(), np.intp) if spread is None else np.unique(spread[0, rows], return_inverse=True)[1]
    means = sums_by(levels, sizes) / np.bincount(levels)
    return rows, sizes / np.maximum(means[:, levels], 1e-300) - 1


def estimates_are_skewed(linear: Linear, residuals: Floats) -> bool:
    """Whether skewed errors, in groups of unequal size or spread, skew the estimates enough to spoil an F's tail.

    An estimate h'y has the skewness γ Σh³. A site's own γ is noisy and may have either sign, so γ² is taken as the mean
    product of those of two halves of its samples.
    """
    if not len(residuals):
        return False
    halves = (half - half.mean(axis=1, keepdims=True) for half in (residuals[:, ::2], residuals[:, 1::2]))
    scaled = (half / np.maximum(half.std(axis=1, keepdims=True), 1e-300) for half in halves)
    first, second = ((half * half * half).mean(axis=1) for half in scaled)
    products, lopsided = first * second, np.abs((linear.tested**3).sum(axis=1)).max()
    return bool((products.mean() - 2 * products.std() / np.sqrt(len(products))) * lopsided**2 > _SKEWED**2)


def shared_by_labels(likeness: Callable[[Ints, Floats], Likeness | None], codes: Ints, residuals: Floats) -> float:
    """The mean correlation between samples that share a label, or 0 if that is not clearly beyond chance."""
    residuals, rng = residuals[:_LABEL_SITES], np.random.default_rng(0)
    found = likeness(codes, residuals) if len(residuals) else None
    if found is None or np.minimum(found.ratio, 100).mean() < _ALIKE:
        return 0.0
    others = (likeness(rng.permutation(codes), residuals) for _ in range(_LABEL_SHUFFLES))
    chance = np.array([np.log1p(other.ratio).mean() for other in others if other])
    if len(chance) < 2 or np.log1p(found.ratio).mean() < chance.mean() + _BEYOND_SHUFFLES * chance.std():
        return 0.0
    return float(found.correlation.mean())
