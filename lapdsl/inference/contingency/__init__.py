"""Tests of a table of counts: that its rows and columns are independent, or that one list of counts has given shares.

`tested(counts, rng)` gives the P to report, and chooses the test.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from lapdsl import special
from lapdsl.arrays import Floats, Ints
from lapdsl.errors import LapError
from lapdsl.inference.contingency import exact
from lapdsl.inference.contingency.simulated import CellTerm, simulated_p

DRAWS = 9_999
MOST_COUNTED = 999_999_999  # NumPy draws from no larger hypergeometric law

# The least expected count from which χ² holds its level. On 1 df the statistic moves in coarse steps for much longer.
ENOUGH, ENOUGH_ON_ONE_DF = 10, 1_000


class Tested(NamedTuple):
    """A test's outcome. `chisq_p` is the statistic's tail under χ², which is `p_value` only if that is the reference.

    The statistic beside an exact test is Pearson's. An exact test on 1 df has an `interval`: of the odds ratio of a
    2 × 2 table, or of the first count's share.
    """

    test: str  # "chisq", "yates", "lr" or "exact"
    statistic: float
    df: int
    p_value: float
    chisq_p: float
    least_expected: float
    draws: int | None = None  # of a Monte Carlo P
    interval: exact.Interval | None = None


def tested(
    counts: Ints,
    rng: Callable[[], Generator],
    test: str | None = None,
    shares: Floats | None = None,
    side: str = "two.sided",
    level: float = 0.95,
    draws: int | None = None,
) -> Tested | None:
    """Test counts (r, c) for independence, or counts (k,) against `shares`, which are equal if left out.

    Empty rows and columns are passed over, and the answer is None if that leaves nothing to test. With no `test`, it
    is Pearson's where every expected count is large enough, and otherwise exact. P is simulated if `draws` is given,
    or if an exact test is beyond its limit; only then is `rng` called. `side` speaks of the first count.
    """
    if counts.ndim == 2:
        counts = counts[counts.any(axis=1)][:, counts.any(axis=0)]
    if min(counts.shape) < 2 or not counts.any():
        return None
    if counts.sum() > MOST_COUNTED:
        raise LapError(f"these counts add up to more than {MOST_COUNTED:,}, the limit for a test")
    expected, df = expected_counts(counts, shares), int(np.prod(np.subtract(counts.shape, 1)))
    if side != "two.sided" and df != 1:
        raise LapError(f"`alternative` is for a table with 1 degree of freedom, such as 2 × 2, and this has {df}")
    if test is None:
        test = "chisq" if expected.min() >= (ENOUGH if df > 1 else ENOUGH_ON_ONE_DF) else "exact"
    elif test == "yates" and (df > 1 or draws):
        test = "chisq"

    statistic = max(float(_TERMS["chisq" if test == "exact" else test](counts, expected).sum()), 0.0)
    chisq_p = float(special.chdtrc(df, statistic))
    if side != "two.sided":
        agrees = (counts.flat[0] > expected.flat[0]) == (side == "greater")
        chisq_p = chisq_p / 2 if agrees else 1 - chisq_p / 2
    outcome = Tested(test, statistic, df, chisq_p, chisq_p, float(expected.min()))
    if test != "exact" and not draws:
        return outcome
    if not draws:
        try:
            if df > 1:
                return outcome._replace(p_value=exact.p_value(counts, expected))
            p_value, interval = exact.on_one_df(counts, expected, side, level)
            return outcome._replace(p_value=p_value, interval=interval)
        except exact.BeyondLimit:
            draws = DRAWS
    return outcome._replace(p_value=simulated_p(counts, expected, _TERMS[test], side, rng(), draws), draws=draws)


def expected_counts(counts: Ints, shares: Floats | None = None) -> Floats:
    """Each cell's mean under the null hypothesis: row total × column total / n, or n × its share."""
    if counts.ndim == 2:
        return np.outer(counts.sum(axis=1), counts.sum(axis=0) / counts.sum())
    return counts.sum() * (np.full(len(counts), 1 / len(counts)) if shares is None else shares)


def _pearson(count: Ints, expected: Floats) -> Floats:
    return np.square(count - expected) / expected


def _yates(count: Ints, expected: Floats) -> Floats:
    return np.square(np.maximum(np.abs(count - expected) - 0.5, 0)) / expected


def _deviance(count: Ints, expected: Floats) -> Floats:
    return 2 * (count * np.log(np.maximum(count, 1) / expected) - (count - expected))


# Every statistic is a sum over the cells, and grows as the table departs from the null hypothesis.
_TERMS: dict[str, CellTerm] = {"chisq": _pearson, "yates": _yates, "lr": _deviance, "exact": exact.rarity}
