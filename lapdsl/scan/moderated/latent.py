"""Unmeasured factors, such as a batch that nobody wrote down, estimated from a pilot of sites.

The larger model's residuals show the part U of the factors that the model's columns lack, and each site's loadings γ
on it. What the factors share with the tested columns, α, shows across sites: a site's tested coordinates are
b = β + α'γ + noise, and β is 0 at most of them. So a robust line through the points (γ, b) gives α, and the factors
are U + α × the tested columns. Both γ and b have noise of one size, so that line is fitted at right angles.
"""

import numpy as np

from lapdsl import special
from lapdsl.arrays import Floats
from lapdsl.scan.moderated.prior import Prior

FEWEST_SITES = 50

_MARGIN = 1.05  # above the largest eigenvalue that noise alone gives
_STRONG = 2.0  # times the mean of the later eigenvalues: a factor that holds more than the df that it costs
_RESCALINGS = 3
_TURNS = 30
_OUTLYING = 0.0005  # a site as far from the line as this P has an effect of its own, and no weight


def latent_factors(q: Floats, kept: int, y: Floats, count: int | None) -> Floats:
    """The factors (count, n) of complete sites y (k, n); as many as stand out from noise, if `count` is None.

    q (m, n) is an orthonormal basis of the larger model, whose first `kept` rows span the smaller.
    """
    (m, n), coordinates = q.shape, y @ q.T
    residuals = y - coordinates @ q
    noisy = np.square(residuals).sum(axis=1) > 1e-24 * np.square(y).sum(axis=1)
    residuals, tested, df = residuals[noisy], coordinates[noisy, kept:], n - m
    if len(residuals) < FEWEST_SITES:
        return np.empty((0, n))
    sd = np.sqrt(np.square(residuals).sum(axis=1) / df)
    if count is None:
        count = _how_many(_components(residuals / sd[:, None])[0][: min(df, len(sd))], df, len(sd))
    if not count:
        return np.empty((0, n))
    for _ in range(_RESCALINGS):  # each site by its own noise, which shows only once the factors are out
        factors = _components(residuals / sd[:, None])[1][:count]
        loadings = residuals @ factors.T
        variances, left = np.square(residuals - loadings @ factors).mean(axis=1), np.full(len(sd), df - count + 0.0)
        variances *= n / left
        sd = np.sqrt(Prior.fit(variances, left).moderated(variances, left, sd))
    return factors + _slopes(loadings / sd[:, None], tested / sd[:, None]) @ q[kept:]


def _components(values: Floats) -> tuple[Floats, Floats]:
    """The eigenvalues of values'values from the largest down, and the eigenvectors as rows."""
    sizes, directions = np.linalg.eigh(values.T @ values)
    return sizes[::-1], directions.T[::-1]


def _how_many(sizes: Floats, df: int, sites: int) -> int:
    """Under noise alone the largest eigenvalue is (1 + √(df/sites))² times their mean (Marchenko and Pastur).

    A factor counts if it passes that; or, since strong factors raise the mean, if it far exceeds the later ones.
    """
    edge = _MARGIN * (1 + np.sqrt(df / sites)) ** 2
    later = np.cumsum(sizes[::-1])[::-1] / (df - np.arange(len(sizes)))
    stands_out = sizes > np.minimum(edge * later[0], max(edge, _STRONG) * later)
    return int(np.argmin(np.append(stands_out[: min(df, sites) // 2], False)))


def _slopes(loadings: Floats, tested: Floats) -> Floats:
    """α (count, df), from each site's γ (k, count) and b (k, df) in units of its noise."""
    count, df = loadings.shape[1], tested.shape[1]
    points, weights = np.hstack([loadings, tested]), np.ones(len(tested))
    for _ in range(_TURNS):  # least absolute distances make a start that real effects cannot capture
        weighted = loadings.T * weights
        slopes = np.linalg.lstsq(weighted @ loadings, weighted @ tested, rcond=None)[0]
        weights = 1 / np.maximum(np.linalg.norm(tested - loadings @ slopes, axis=1), 0.1)
    for _ in range(_TURNS):
        off = tested - loadings @ slopes
        distances = (np.linalg.solve(np.eye(df) + slopes.T @ slopes, off.T).T * off).sum(axis=1)
        limit = special.chdtri(df, _OUTLYING) * max(np.median(distances) / special.chdtri(df, 0.5), 1.0)
        weights = np.maximum(1 - distances / limit, 0.0)  # the root of Tukey's biweight
        across = _components(points * weights[:, None])[1][count:]  # the directions of least scatter
        slopes = -np.linalg.lstsq(across[:, count:], across[:, :count], rcond=None)[0].T
    return slopes
