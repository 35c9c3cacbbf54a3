"""The quick checks of a law against the residuals (k, n) of a batch of fits. None draws a random number.

A check fails only when its departure is both unlikely under the law and large enough to matter, so that a million
rows do not fail for a trifle. The three levels add up to well under 5 %.

`scale` needs a stated scale. `shape` needs 15 residual df, trims 2.5 % from each end, and leaves out the residuals that
a median fit makes zero. `spread` needs two cells of four rows. Both of those need three rows for each coefficient.
"""

from typing import NamedTuple

import numpy as np

from lapdsl import special
from lapdsl.arrays import Bools, Floats, Ints
from lapdsl.noise.law import Dispersion
from lapdsl.noise.location import Distribution
from lapdsl.solvers.design.matrix import Design

LEVEL = 0.01
FEWEST_FOR_SHAPE = 15  # residual degrees of freedom
SMALLEST_CELL = 4

_TRIM = 0.025  # of the residuals at each end, so that an outlier or two do not count as a shape
_POINTS = 2_000  # order statistics that stand for any more


class ScaleCheck(NamedTuple):
    """How the size of each fit's residuals compares with a stated scale, and the scale that they suggest."""

    failed: Bools
    p_value: Floats  # two-sided
    ratio: Floats  # of the residuals' size to the law's
    suggested: Floats


class ShapeCheck(NamedTuple):
    """How the skewness and kurtosis of each fit's residuals compare with the law's."""

    failed: Bools
    p_value: Floats
    skew: Floats  # in standard errors; positive with a long right tail
    tails: Floats  # likewise; positive with a sharper peak and heavier tails than the law's


class SpreadCheck(NamedTuple):
    """The test of equal spread for each fit, with the two cells that differ most."""

    failed: Bools
    p_value: Floats
    statistic: Floats  # F
    widest: Ints  # a cell
    narrowest: Ints
    ratio: Floats  # of those two cells' mean absolute deviations


def scale(law: Distribution, design: Design, residuals: Floats, dispersion: Dispersion) -> ScaleCheck | None:
    """Test whether the residuals are far wider or narrower than a stated scale allows; None if none was stated.

    Narrower residuals only make a test cautious, so they need stronger evidence.
    """
    if law.estimated_scale(dispersion) or design.n == design.rank:
        return None
    width = law.width(design, residuals, float(dispersion.scale[0]))
    assert width is not None
    failed = ((width.ratio > 1.2) & (width.wider < LEVEL)) | ((width.ratio < 1 / 1.2) & (width.narrower < LEVEL / 5))
    return ScaleCheck(failed, np.minimum(2 * np.minimum(width.wider, width.narrower), 1), width.ratio, width.suggested)


def crowded(design: Design) -> bool:
    """Whether a model has so many coefficients that its residuals are no longer like errors, as with pairs."""
    return 3 * design.rank > design.n


def shape(law: Distribution, design: Design, residuals: Floats, dispersion: Dispersion) -> ShapeCheck | None:
    """Test the residuals' trimmed L-skewness and L-kurtosis against the law's, by χ²(2); None with too few rows.

    An L-moment is a weighted sum of the gaps between sorted values. With v = u(1 - u) at the share u, the weights
    are v for the size, v(2u - 1) for skewness and v(1 - 5v) for kurtosis. The ratios depend on neither location nor
    scale, and ties barely move them. A batch is judged by the law's shape at its median scale.
    """
    known = dispersion.scale[np.isfinite(dispersion.scale)]
    if design.df_residual < FEWEST_FOR_SHAPE or crowded(design) or not len(known):
        return None
    ordered = np.sort(law.free_residuals(design, residuals), axis=1)
    count, cut = ordered.shape[1], int(np.ceil(_TRIM * ordered.shape[1]))
    ranks = np.linspace(cut, count - 1 - cut, min(count - 2 * cut, _POINTS)).round().astype(np.intp)
    shares = (ranks + 0.55) / (count + 0.1)  # where the quantiles are close to the order statistics' means
    u = (shares[1:] + shares[:-1]) / 2
    v = u * (1 - u)
    size, skewness, kurtosis = -np.diff(np.pad([v, v * (2 * u - 1), v * (1 - 5 * v)], ((0, 0), (1, 1))))

    typical = float(np.sort(known)[len(known) // 2])
    expected = np.copysign(law.tail_point(2 * np.minimum(shares, 1 - shares), typical), shares - 0.5)
    sparsity = np.exp(-law.log_density(expected, typical)) / (size @ expected)
    values = ordered[:, ranks] - ordered[:, [count // 2]]
    sizes = np.where(values[:, -1] > values[:, 0], values @ size, np.nan)

    def departure(weights: Floats, bias: float = 0.0) -> tuple[Floats, Floats]:
        weights = weights - size * (weights @ expected) / (size @ expected)
        # The variance of a sum of order statistics is that of its influence function, a step at each of them.
        influence, masses = np.cumsum(np.append(0, weights * sparsity)), np.diff(shares, prepend=0, append=1)
        variance = masses @ np.square(influence - masses @ influence) / count
        gap = np.nan_to_num(values @ weights / sizes - bias)
        return gap, gap / np.sqrt(variance)

    # A median-like fit takes the rows nearest the peak. In simulations that lowers the kurtosis by about m/5n.
    fitted = design.rank / design.n
    (skewness_gap, skew), (kurtosis_gap, tails) = (
        departure(skewness),
        departure(kurtosis, 0.0 if law.smooth else -0.18 * fitted),
    )
    p_value = np.exp(-(skew**2 + tails**2) / 2)
    matters = (np.abs(skewness_gap) > 0.08 + 0.15 * fitted) | (np.abs(kurtosis_gap) > 0.045 + 0.15 * fitted)
    return ShapeCheck((p_value < LEVEL) & matters, p_value, skew, tails)


def spread(design: Design, residuals: Floats, cells: Ints) -> SpreadCheck | None:
    """Brown and Forsythe's test of equal spread between cells, which holds whatever the law.

    It is the F test of log(1 + d/mean d), where d is a residual's distance from its cell's median, widened for its
    leverage. The logarithm keeps one outlier from deciding. Each cell's least d is left out, since the median makes
    it zero or equal to the next; so are cells of fewer than four rows.
    """
    counts = np.bincount(cells)
    used = np.flatnonzero(counts >= SMALLEST_CELL)
    if len(used) < 2 or crowded(design):
        return None
    order, starts = np.argsort(cells, kind="stable"), np.cumsum(counts) - counts
    used, leverage = used[np.argsort(counts[used], kind="stable")], design.leverage
    sizes, blocks = counts[used], []
    for size in dict.fromkeys(sizes.tolist()):  # cells of one size go together
        rows = order[starts[used[sizes == size], None] + np.arange(size)]
        values = residuals[:, rows]
        middle = np.sort(values, axis=2)[:, :, [(size - 1) // 2, size // 2]].mean(axis=2, keepdims=True)
        distance = np.abs(values - middle) / np.sqrt(1 - np.clip(leverage[rows] - 1 / size, 0, 0.75))
        blocks.append(np.sort(distance, axis=2)[:, :, 1:].reshape(len(residuals), -1))
    sizes = sizes - 1
    distances, firsts = np.concatenate(blocks, axis=1), np.cumsum(sizes) - sizes
    distances /= distances.mean(axis=1, keepdims=True) + 1e-300
    scores = np.log1p(distances)

    means = np.add.reduceat(scores, firsts, axis=1) / sizes
    offsets = (means - scores.mean(axis=1, keepdims=True)) * np.sqrt(sizes)
    df = sizes.sum() - len(used)
    within = np.square(scores - np.repeat(means, sizes, axis=1)).sum(axis=1) / df + 1e-12
    statistic = np.square(offsets).sum(axis=1) / (len(used) - 1) / within
    p_value = special.fdtrc(len(used) - 1, df, statistic)
    # What the cells' means vary by beyond chance; the floor is that of two cells, one 1.4 times as wide as the other.
    matters = means.var(axis=1, ddof=1) - within * np.mean(1 / sizes) > 0.009

    each, wide, narrow = np.arange(len(means)), offsets.argmax(axis=1), offsets.argmin(axis=1)
    widths = np.add.reduceat(distances, firsts, axis=1) / sizes
    ratio = widths[each, wide] / (widths[each, narrow] + 1e-100)
    return SpreadCheck((p_value < LEVEL) & matters, p_value, statistic, used[wide], used[narrow], ratio)
