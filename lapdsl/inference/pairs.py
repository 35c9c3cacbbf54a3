"""P values and intervals for a family of comparisons, adjusted for their number as emmeans adjusts them."""

import math
from collections.abc import Callable

import numpy as np

from lapdsl import special, watch
from lapdsl.arrays import Floats
from lapdsl.errors import LapError
from lapdsl.inference.covariance import Estimates
from lapdsl.inference.fdr import family_wise
from lapdsl.noise.reference import critical_value

Tail = Callable[[float, float], float]  # of the family's largest |t|, or the inverse of that; the second is the df

_KNOTS = 12
_SEPARATE = 0.135  # chosen by simulation, as the least that holds the level under uniform errors in groups of 3 or 5


def adjusted(
    family: Estimates, method: str, level: float, correlation: Callable[[], Floats], separate: bool = False
) -> tuple[Floats, Floats | float]:
    """One family's P values, and the multiple of the standard error that makes its intervals hold together.

    Comparisons that cannot be estimated still count, except in Dunnett's method, which needs their `correlation`.
    Holm's method has no intervals of its own, and gets Bonferroni's. `separate` says that each comparison's standard
    error was read from its own rows alone.
    """
    p = family.p_value
    known = np.isfinite(p)
    count = int(known.sum()) if method == "dunnett" else len(p)
    if method == "none" or count <= 1:
        return p, critical_value(level, family.df)
    if method in ("tukey", "dunnett"):
        tail, point = family_tail(method, count, lambda: correlation()[known][:, known], separate)
        return _by_largest(family, count, level, tail, point)
    return family_wise(p, method, count), critical_value(1 - (1 - level) / count, family.df)


def family_tail(method: str, count: int, correlation: Callable[[], Floats], separate: bool) -> tuple[Tail, Tail]:
    """Tukey's or Dunnett's distribution of the largest of `count` |t|, and its inverse."""
    return _tukey(count, separate) if method == "tukey" else _dunnett(count, correlation)


def _tukey(count: int, separate: bool) -> tuple[Tail, Tail]:
    """The largest |t| among all pairs of k means is their studentized range over √2, where k (k - 1)/2 = count.

    That supposes one estimate of the noise for all. Among many `separate` ones some are too small by chance, so their
    df count for less.
    """
    means, root = (1 + math.sqrt(1 + 8 * count)) / 2, math.sqrt(2)
    share = count**-_SEPARATE if separate else 1.0
    return (
        lambda t, df: float(special.studentized_range_sf(root * t, means, max(share * df, 1.0))),
        lambda upper, df: float(special.studentized_range_isf(upper, means, max(share * df, 1.0))) / root,
    )


def _dunnett(count: int, correlation: Callable[[], Floats]) -> tuple[Tail, Tail]:
    from lapdsl.inference.dunnett import MAX_COMPARISONS, LargestT

    if count > MAX_COMPARISONS:
        raise LapError(
            f"Dunnett's method takes {MAX_COMPARISONS} comparisons at most, not {count:,}; use `adjust=holm`"
        )
    largest = LargestT(correlation())
    return largest.tail, largest.point


def _by_largest(family: Estimates, count: int, level: float, tail: Tail, point: Tail) -> tuple[Floats, Floats]:
    """P(the family's largest |t| is beyond this one), and the critical values. Neither goes beyond Bonferroni's."""
    dfs = np.nan_to_num(family.dfs, nan=math.inf, posinf=math.inf)
    single, sizes = family.p_value, np.abs(family.statistic)
    p = np.minimum(count * single, 1.0)
    for index in np.flatnonzero(p > 0).tolist():
        watch.tick("adjusting P values", index, len(p))
        p[index] = np.clip(tail(sizes[index], dfs[index]), single[index], p[index])
    most = critical_value(1 - (1 - level) / count, family.df)
    return p, np.minimum(_for_each_df(lambda df: point(1 - level, df), dfs), most)


def _for_each_df(point: Callable[[float], float], dfs: Floats) -> Floats:
    """A critical value at each df. Its log is smooth in 1/df, so many are read off a polynomial through a few."""
    distinct, which = np.unique(dfs.round(4), return_inverse=True)
    if len(distinct) <= _KNOTS or not distinct[0] > 0:
        return np.array([point(df) for df in distinct.tolist()])[which]
    curve = np.polynomial.Chebyshev.interpolate(
        lambda inverses: np.log([point(1 / inverse) for inverse in inverses]), _KNOTS - 1, 1 / distinct[[-1, 0]]
    )
    return np.exp(curve(1 / distinct))[which]
