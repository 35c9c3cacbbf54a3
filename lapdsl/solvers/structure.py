"""What the rows of a study are to one another, apart from the model's columns."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from lapdsl.arrays import Bools, Floats, Ints
from lapdsl.solvers.groups import Grouping

if TYPE_CHECKING:
    from numpy.random import Generator


@dataclass(frozen=True, eq=False)
class Structure:
    """Every design carries one, and all that shuffles, resamples or counts rows asks it how.

    Each array is (1, n) when a batch of responses shares it, and (k, n) when each has its own.
    """

    weights: Floats | None = None  # as the user gave them
    offset: Floats | None = None
    strata: Ints | None = None  # the blocks within which rows may be shuffled, numbered from 0
    groups: tuple[Grouping, ...] = ()  # which a batch always shares
    spread: Ints | None = None  # each row's level of the factor whose levels have scales of their own
    matched: Ints | None = None  # the sets on whose totals a likelihood is conditional
    restricted: bool = True  # whether variances are estimated by REML, where the law has that

    @classmethod
    def of(cls, weights: Floats | None = None, offset: Floats | None = None, strata: Ints | None = None) -> Structure:
        """From arrays (n,)."""
        weights, offset, strata = (None if part is None else part[None] for part in (weights, offset, strata))
        return cls(weights, offset, strata)

    @property
    def plain(self) -> bool:
        """Whether the rows are independent and have one scale, so that a law can fit them by itself."""
        return not self.groups and self.spread is None and self.matched is None

    def _by_row(self) -> dict[str, Any]:
        return {name: part for name, part in vars(self).items() if isinstance(part, np.ndarray)}

    def with_rows(self, rows: Ints) -> Structure:
        """For some of the rows (m,), or for a stack (k, m) of such choices."""
        return replace(self, **{name: part[0][np.atleast_2d(rows)] for name, part in self._by_row().items()})

    def members(self, which: Ints | Bools) -> Structure:
        """For some of a batch's responses."""
        stacked = {name: part[which] for name, part in self._by_row().items() if len(part) > 1}
        return replace(self, **stacked) if stacked else self

    def df_residual(self, n: int, rank: int) -> int:
        return n - rank

    def shuffles(self, rng: Generator, count: int, n: int) -> Ints:
        """Random orders (count, n) of the rows, in which each stays within its stratum."""
        if self.strata is None:
            return np.argsort(rng.random((count, n)), axis=1)
        rows = np.empty((count, n), np.intp)
        rows[:, np.argsort(self.strata[0], kind="stable")] = np.argsort(self.strata + rng.random((count, n)) / 2)
        return rows

    def signs(self, rng: Generator, count: int, n: int) -> Floats:
        """Random signs (count, n): one for each row, or one that a stratum shares."""
        signs = rng.choice((-1.0, 1.0), (count, n))
        return signs if self.strata is None else signs[:, self.strata[0]]

    def resamples(self, rng: Generator, count: int, n: int) -> Ints:
        """The rows (count, n) of bootstrap samples."""
        return rng.integers(n, size=(count, n))

    def redrawn(self, rng: Generator, residuals: Floats, count: int, n: int) -> Floats:
        """Errors (count, n) drawn with replacement from a pool of residuals."""
        return residuals[rng.integers(len(residuals), size=(count, n))]

    def without_each(self, units: range, n: int) -> Ints:
        """The rows (len(units), n - 1) that the jackknife keeps when it leaves out each of these."""
        others = np.arange(n - 1)
        return others + (others >= np.array(units)[:, None])


INDEPENDENT = Structure()
