"""The two models of a scan, and their designs for sites that lack some samples."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lapdsl.arrays import Bools, Floats, Ints
from lapdsl.noise.law import Law
from lapdsl.scan.linear import Linear
from lapdsl.solvers.design.matrix import Design, combine, gram, least_squares
from lapdsl.solvers.design.structure import INDEPENDENT, Structure

_CELLS = 1_500_000  # of a batch's designs: sites × samples × columns


class Batch(NamedTuple):
    """Sites that are fitted together."""

    sites: Ints
    rows: Ints | None  # (1 or k, fewer than n): the samples of each, in the order of the designs; None for all
    small: Design
    large: Design
    effects: Floats  # the tested coefficients that can be estimated, as combinations of the larger design's coef
    terms: Ints  # which of the tested coefficients those are

    @property
    def dfs(self) -> tuple[int, int]:
        """The degrees of freedom that are tested, and the residual ones."""
        return self.large.rank - self.small.rank, self.large.n - self.large.rank

    def of(self, values: Floats) -> Floats:
        """The batch's part of a block's (k, n) array."""
        return values[self.sites] if self.rows is None else values[self.sites[:, None], self.rows]

    def members(self, which: Ints) -> Batch:
        rows = self.rows if self.rows is None or len(self.rows) == 1 else self.rows[which]
        small, large = self.small.members(which), self.large.members(which)
        return self._replace(sites=self.sites[which], rows=rows, small=small, large=large)

    def weighted(self, weights: Floats) -> Batch:
        """With weights of each site's own, under a law that does not rescale rows by them."""
        return self._replace(
            small=self.small.with_structure(weights=weights), large=self.large.with_structure(weights=weights)
        )


@dataclass(frozen=True, eq=False)
class Models:
    """Two model matrices on the same samples. The larger has no aliased column, and its `tested` ones are dropped."""

    law: Law
    x_small: Floats
    x_large: Floats
    tested: Ints
    structure: Structure = INDEPENDENT

    @cached_property
    def complete(self) -> Batch:
        """The designs of a site with every sample."""
        return self._own(np.empty(0, np.intp), None)

    @cached_property
    def linear(self) -> Linear:
        """The same, as one basis."""
        return Linear.of(self.complete.small, self.complete.large, self.complete.effects)

    @property
    def batch_size(self) -> int:
        return max(_CELLS // self.x_large.size, 1)

    def batches(self, sites: Ints, present: Bools, stacks: bool = True) -> Iterator[Batch]:
        """Batches that cover `sites`, each of which has some sample `present` (k, n).

        Without `stacks`, every site has the very designs that `compare` would make, with the rows in their order.
        """
        whole = present[sites].all(axis=1)
        yield from self._cut(self.complete._replace(sites=sites[whole]))
        if len(gapped := sites[~whole]):
            stacks = stacks and self.structure.plain
            yield from self._stacked(gapped, present) if stacks else self._by_pattern(gapped, present)

    def tested_columns(self, batch: Batch) -> Floats:
        """(1 or k, df, n): the tested columns of each site, regressed on its smaller model's."""
        if batch.large.orthonormal:
            return (batch.large.beyond(batch.small) @ batch.large.q[0])[None]
        columns, q = self.tested_columns(self.complete)[0][:, batch.rows], batch.small.q
        return np.stack([column - combine(q, least_squares(q, column)) for column in columns], axis=1)

    def _cut(self, batch: Batch) -> Iterator[Batch]:
        for part in _parts(np.arange(len(batch.sites)), self.batch_size):
            yield batch.members(part)

    def _design(self, x: Floats, rows: Ints | None) -> Design:
        if rows is None:
            return self.law.prepare(x, self.structure)
        return self.law.prepare(x[rows], self.structure.with_rows(rows))

    def _own(self, sites: Ints, rows: Ints | None) -> Batch:
        """Designs made afresh, for sites whose `rows` are alike in both models."""
        small, large = (self._design(x, None if rows is None else rows[0]) for x in (self.x_small, self.x_large))
        effects, estimable = large.functional(np.eye(self.x_large.shape[1])[self.tested])
        return Batch(sites, rows, small, large, effects[estimable], np.flatnonzero(estimable))

    def _by_pattern(self, sites: Ints, present: Bools) -> Iterator[Batch]:
        for alike in _alike(sites, np.packbits(present[sites], axis=1)):
            yield from self._cut(self._own(alike, np.flatnonzero(present[alike[0]])[None]))

    def _stacked(self, sites: Ints, present: Bools) -> Iterator[Batch]:
        """Sites with as many samples go as one stack of designs, whichever samples those are.

        A one-way layout has solvers of its own, which take no stack. But its rows differ only by their group, so with
        the samples in the order of their groups, sites that have as many in each can share a design.
        """
        _, _, small, large, effects, terms = self.complete
        layout = (large.layout or small.layout) if large.weights is None and large.offset is None else None
        groups = layout or [np.arange(large.n)]
        order = np.concatenate(groups)
        counts = np.column_stack([present[sites[:, None], group].sum(axis=1) for group in groups])
        for alike in _alike(sites, counts):
            for part in _parts(alike, self.batch_size):
                rows = order[np.nonzero(present[part[:, None], order])[1].reshape(len(part), -1)]
                if layout and large.layout:
                    yield self._own(part, rows)
                    continue
                stack = large.with_rows(rows)
                sound = _well_posed(stack)
                if len(rows := rows[sound]):
                    inner = self._design(self.x_small, rows[0]) if layout else small.with_rows(rows)
                    outer = stack if sound.all() else stack.members(sound)
                    yield Batch(part[sound], rows, inner, outer, effects, terms)
                if not sound.all():
                    yield from self._by_pattern(part[~sound], present)


def _well_posed(stack: Design) -> Bools:
    """Which members are far from losing rank. The rest are worth a factorisation of their own."""
    return np.linalg.eigvalsh(gram(stack.q))[:, 0] > 1e-3


def _parts(sites: Ints, size: int) -> list[Ints]:
    return np.array_split(sites, -(-len(sites) // size)) if len(sites) else []


def _alike(sites: Ints, keys: Ints) -> list[Ints]:
    """The sites, grouped by their row of `keys`."""
    order = np.lexsort(keys.T)
    return np.split(sites[order], np.flatnonzero((keys[order][1:] != keys[order][:-1]).any(axis=1)) + 1)
