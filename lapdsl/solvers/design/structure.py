"""What the rows of a study are to one another, apart from the model's columns."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from lapdsl.arrays import Bools, Floats, Ints
from lapdsl.errors import LapError
from lapdsl.solvers.design.grouping import Grouping
from lapdsl.wording import listing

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

    @cached_property
    def _finest_first(self) -> list[Grouping]:
        return list({grouping.name: grouping for grouping in sorted(self.groups, key=lambda g: -g.levels)}.values())

    @cached_property
    def crossed(self) -> tuple[str, str] | None:
        """The names of two groupings of which neither lies within the other, if there are such."""
        pairs = pairwise(self._finest_first)
        return next(((inner.name, outer.name) for inner, outer in pairs if not outer.contains(inner.codes)), None)

    @cached_property
    def nesting(self) -> list[Ints]:
        """The codes of the groupings or matched sets, from the finest to the coarsest. An error if some are crossed."""
        if self.matched is not None:
            return [self.matched[0]]
        if self.crossed:
            raise LapError(
                f"{listing(self.crossed)} are crossed, so there are no whole subjects to move or count; use the "
                "model's own tests, standard errors and rows"
            )
        return [grouping.codes for grouping in self._finest_first]

    @cached_property
    def subjects(self) -> list[Ints] | None:
        """The rows of each unit that is independent of the others; None if each row is one."""
        if not self.nesting:
            return None
        codes = self.nesting[-1]
        return np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])

    def with_rows(self, rows: Ints) -> Structure:
        """For some of the rows (m,), or for a stack (k, m) of such choices. A subject taken twice is two subjects."""
        rows = np.atleast_2d(rows)
        taken = {name: part[0][rows] for name, part in self._by_row().items()}
        if self.groups or self.matched is not None:
            (own,) = rows  # the members of a stack would not share their groups
            order, copies = np.argsort(own, kind="stable"), np.empty(len(own), np.intp)
            copies[order] = np.arange(len(own)) - np.searchsorted(own[order], own[order])
            taken["groups"] = tuple(grouping.with_rows(own, copies) for grouping in self.groups)
            if self.matched is not None:
                taken["matched"] = Grouping.of("", self.matched[0]).with_rows(own, copies).codes[None]
        return replace(self, **taken)

    def members(self, which: Ints | Bools) -> Structure:
        """For some of a batch's responses."""
        stacked = {name: part[which] for name, part in self._by_row().items() if len(part) > 1}
        return replace(self, **stacked) if stacked else self

    def complete_like(self, whole: Structure) -> bool:
        """Whether these rows still have every level of `spread` that the whole has."""
        return self.spread is None or whole.spread is None or len(np.unique(self.spread)) > whole.spread.max()

    def df_residual(self, n: int, rank: int) -> int:
        """A matched set's total is given, and costs one."""
        return n - rank - (0 if self.matched is None else int(self.matched.max()) + 1)

    def shuffles(self, rng: Generator, count: int, n: int) -> Ints:
        """Random orders (count, n) of the rows, in which each stays within its stratum."""
        if self.strata is None:
            return np.argsort(rng.random((count, n)), axis=1)
        rows = np.empty((count, n), np.intp)
        shuffled = np.argsort(self.strata + rng.random((count, n)) / 2)
        np.put_along_axis(rows, np.argsort(self.strata, kind="stable"), shuffled, axis=1)
        return rows

    def signs(self, rng: Generator, count: int, n: int) -> Floats:
        """Random signs (count, n): one for each row, or one that a stratum or a subject shares."""
        signs = rng.choice((-1.0, 1.0), (count, n))
        if self.strata is not None:
            return signs[:, self.strata[0]]
        return signs[:, self.nesting[-1]] if self.nesting else signs

    def resamples(self, rng: Generator, count: int, n: int) -> list[Ints]:
        """The rows of `count` bootstrap samples, in stacks (k, m) that can be fitted together.

        Subjects are drawn whole. Otherwise each level of `spread` keeps its size.
        """
        if subjects := self.subjects:
            drawn = rng.integers(len(subjects), size=(count, len(subjects)))
            return [np.concatenate([subjects[i] for i in chosen])[None] for chosen in drawn.tolist()]
        if self.spread is None:
            return [rng.integers(n, size=(count, n))]
        order, sizes = np.argsort(self.spread[0], kind="stable"), np.bincount(self.spread[0])
        starts = (np.cumsum(sizes) - sizes)[self.spread[0]]
        return list(order[starts + rng.integers(sizes[self.spread[0]], size=(count, 1, n))])

    def redrawn(self, rng: Generator, residuals: Floats, count: int, n: int) -> Floats:
        """Errors (count, n) drawn with replacement from a pool of residuals."""
        return residuals[rng.integers(len(residuals), size=(count, n))]

    def without_each(self, n: int, most: int) -> Iterator[Ints]:
        """The rows that the jackknife keeps as it leaves out each subject, in stacks of at most `most`."""
        if subjects := self.subjects:
            yield from (np.delete(np.arange(n), rows)[None] for rows in subjects)
            return
        size, others = most if self.plain else 1, np.arange(n - 1)
        for start in range(0, n, size):
            yield others + (others >= np.arange(start, min(start + size, n))[:, None])


INDEPENDENT = Structure()
