"""P values and intervals for all pairs among several means, adjusted for their number as emmeans adjusts them."""

import math
import warnings

import numpy as np

from lapdsl import watch
from lapdsl.arrays import Floats
from lapdsl.inference.covariance import Estimates
from lapdsl.noise.reference import critical_value

_RESOLVED = 1e-10  # the range distribution's tail is 1 - cdf, which has no digits left below this


def adjusted(pairs: Estimates, method: str, level: float) -> tuple[Floats, Floats | float]:
    """One family's P values, and the multiple of the standard error that makes its intervals hold together.

    Pairs that cannot be estimated still count. Holm's method has no intervals of its own, and gets Bonferroni's.
    """
    p = pairs.p_value
    count = len(p)
    if method == "none" or count <= 1:
        return p, critical_value(level, pairs.df)
    if method == "tukey":
        return _tukey(pairs, count, level)
    multiple = critical_value(1 - (1 - level) / count, pairs.df)
    if method == "bonferroni":
        return np.minimum(count * p, 1.0), multiple
    order = np.argsort(p)  # NaN goes last, where it spreads to no other
    p[order] = np.minimum(np.maximum.accumulate((count - np.arange(count)) * p[order]), 1.0)
    return p, multiple


def _tukey(pairs: Estimates, count: int, level: float) -> tuple[Floats, Floats | float]:
    """P(the studentized range of k means > √2 |t|), where k (k - 1) / 2 = count.

    That lies between the unadjusted P and Bonferroni's, which stands in for it in the far tail.
    """
    from scipy.integrate import IntegrationWarning
    from scipy.stats import studentized_range

    means, dfs = (1 + math.sqrt(1 + 8 * count)) / 2, np.nan_to_num(pairs.dfs, nan=math.inf, posinf=math.inf)
    single, sizes = pairs.p_value, math.sqrt(2) * np.abs(pairs.statistic)
    p = np.minimum(count * single, 1.0)
    multiple = critical_value(1 - (1 - level) / count, pairs.df)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", IntegrationWarning)  # about digits beyond those that the bounds leave open
        for index in np.flatnonzero(p > _RESOLVED).tolist():
            watch.tick("Tukey's adjustment", index, len(p))
            p[index] = np.clip(studentized_range.sf(sizes[index], means, dfs[index]), single[index], p[index])
        if 1 - level > _RESOLVED:
            distinct, which = np.unique(dfs.round(4), return_inverse=True)
            multiple = studentized_range.ppf(level, means, distinct)[which] / math.sqrt(2)
    return p, multiple
