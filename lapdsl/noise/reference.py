"""The reference distributions. Tails are computed directly, not as 1 - cdf, so that a P of 1e-46 keeps its digits."""

from typing import Any

import numpy as np

from lapdsl import special
from lapdsl.arrays import Floats

Df = Floats | float | None  # of an estimated variance: one for all, or one for each statistic. None for a known one

_KNOWN = 1e9  # df that stand for the infinite ones of a known variance, in a batch where others are estimated


def fewer(first: Df, second: Df) -> Df:
    """The lesser of two sets of df."""
    if first is None or second is None:
        return second if first is None else first
    least = np.minimum(first, second)
    return least if least.ndim else least.item()


def deviance_tail(statistic: Floats, tested: Floats | float, df: Df) -> Floats:
    """Return the P value of a statistic on the χ² scale: by χ²(tested), or by F(tested, df) for statistic/tested."""
    statistic = np.maximum(statistic, 0.0)
    if df is None:
        return special.chdtrc(tested, statistic)
    by_f = special.fdtrc(tested, np.minimum(df, _KNOWN), statistic / tested)
    return np.where(np.isinf(df), special.chdtrc(tested, statistic), by_f) if np.isinf(df).any() else by_f


def two_sided(statistic: Floats, df: Df) -> Floats:
    """Return the two-sided P value of a t statistic, or of a z statistic if `df` is None."""
    return 2 * (special.ndtr(-np.abs(statistic)) if df is None else special.stdtr(df, -np.abs(statistic)))


def critical_value(level: float, df: Df) -> Any:
    """The z or t that leaves 1 - level in the two tails: a number, or one for each df."""
    tail = (1 - level) / 2
    point = -(special.ndtri(tail) if df is None else special.stdtrit(df, tail))
    return point if np.ndim(point) else float(point)
