"""A term such as `(1 + x | subject)`, as arrays."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lapdsl.arrays import Floats, Ints

_LONG = 2000  # from this many values, a call for each series costs less than an index for them all


@dataclass(frozen=True, eq=False)
class Grouping:
    """Row i's linear predictor gains z[i] @ b[codes[i]], where each level's b is normal with one covariance (d, d).

    `(x || g)` is two groupings with the same name and codes, as in lme4.
    """

    name: str
    codes: Ints  # (n,), from 0, and every level has a row
    z: Floats  # (n, d), not rescaled by the weights
    columns: tuple[str, ...] = ("(Intercept)",)
    stratum: bool = False  # whether it was written in `Error()`, and so asks for aov's tests

    @classmethod
    def of(cls, name: str, codes: Ints) -> Grouping:
        """A random intercept."""
        return cls(name, codes, np.ones((len(codes), 1)))

    @cached_property
    def sizes(self) -> Ints:
        """The number of rows at each level."""
        return np.bincount(self.codes)

    @property
    def levels(self) -> int:
        return len(self.sizes)

    @property
    def intercept_only(self) -> bool:
        return self.columns == ("(Intercept)",)

    def with_rows(self, rows: Ints, copies: Ints) -> Grouping:
        """For some rows (m,). Those of a level that differ in `copies` become levels of their own."""
        codes = np.unique(self.codes[rows] + self.levels * copies, return_inverse=True)[1]
        return replace(self, codes=codes, z=self.z[rows])

    def contains(self, codes: Ints) -> bool:
        """Whether the rows that share one of these codes always share a level."""
        level = np.zeros(codes.max() + 1, self.codes.dtype)
        level[codes] = self.codes
        return np.array_equal(level[codes], self.codes)


def level_sums(values: Floats, codes: Ints, levels: int | None = None) -> Floats:
    """The sums (..., levels) of the values (..., n) that share a code."""
    count, levels = math.prod(values.shape[:-1]), int(codes.max()) + 1 if levels is None else levels
    series = values.reshape(count, len(codes))
    if count == 1:
        sums = np.bincount(codes, series[0], levels)
    elif count and len(codes) >= _LONG:
        sums = np.array([np.bincount(codes, one, levels) for one in series])
    else:
        sums = np.bincount((codes + levels * np.arange(count)[:, None]).ravel(), series.ravel(), levels * count)
    return sums.reshape(*values.shape[:-1], levels)
