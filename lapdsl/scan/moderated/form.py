"""What the forms of the moderated test share."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple, Protocol

import numpy as np

from lapdsl import special
from lapdsl.arrays import Floats, Ints
from lapdsl.scan.moderated.prior import Prior
from lapdsl.scan.records import LEVEL

# `share(work, common, parts)` gives work(common, part) for each part, in order, from threads or from a cluster.
Share = Callable[[Callable[[Any, Any], Any], Any, Iterable[Any]], Iterator[Any]]

_NORMAL_DF = 1e9  # stands for an endless df, which some versions of SciPy's F tail refuse


class Conclusion(NamedTuple):
    """An array each, for the sites in order; NaN where there is no variance to test against."""

    statistic: Floats
    p_value: Floats
    se: Floats
    margin: Floats  # half the width of the interval
    prior: Prior | None


class Form(Protocol):
    @property
    def shape(self) -> str:
        """The law that it takes the errors to have."""

    def measure(self, y: Floats, weights: Floats | None) -> Floats:
        """MEASURES of sites y (k, n), which have NaN where missing. Only counts have `weights` of their own."""

    def conclude(self, measures: Floats) -> Conclusion: ...


def f_tail(f: Floats, tested: Ints, df: Floats) -> Floats:
    """P from F(tested, df), where df may be infinite."""
    tested = np.maximum(tested, 1)
    if len(df) and df.min() > _NORMAL_DF:
        return special.chdtrc(tested, f * tested)
    return special.fdtrc(tested, np.minimum(df, _NORMAL_DF), f)


def t_point(df: Floats) -> Floats:
    """The multiple of a standard error that makes an interval. The sites have few distinct df, or else any."""
    distinct, which = np.unique(np.minimum(df, _NORMAL_DF), return_inverse=True)
    return special.stdtrit(distinct, (1 + LEVEL) / 2)[which]
