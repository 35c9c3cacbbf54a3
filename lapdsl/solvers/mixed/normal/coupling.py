"""Where the effects of the largest factor meet those of the others."""

import numpy as np

from lapdsl.arrays import Floats, Ints
from lapdsl.errors import LapError
from lapdsl.solvers.design.grouping import level_sums
from lapdsl.solvers.mixed.normal.parameters import Factor

_DENSE_GAIN = 100  # a term of a dense product is about this much cheaper than one reached through an index
_WIDEST = 10_000  # effects in one dense block, which then takes 800 MB a copy


class Coupling:
    """The pattern of F = Z₁'Z₂, and of the matrix over Z₂'s effects that is left once Z₁'s are eliminated.

    That matrix is kept as `blocks` dense blocks of one `width`, since effects that no chain of rows links never meet.
    Crossed factors give one wide block, and nested ones many narrow blocks. An effect's *place* counts through the
    blocks, and a *cell* is an index into the flattened (blocks, width, width). F is kept as its nonzero *entries*.
    """

    def __init__(self, first: Factor, others: list[Factor]) -> None:
        self._levels = first.levels
        starts = np.cumsum([0] + [other.levels * len(other.slots) for other in others])
        effects = np.array(
            [
                start + other.codes * len(other.slots) + a
                for other, start in zip(others, starts, strict=False)
                for a in range(len(other.slots))
            ]
        )
        total = int(starts[-1])
        keys, entries = np.unique(first.codes * total + effects, return_inverse=True)
        self.entries = entries.reshape(effects.shape)  # (slots, n): the entry that each row adds to
        self.level, effect = np.divmod(keys, total)  # of each entry
        counts = np.bincount(self.level)
        self._dense = counts @ counts * _DENSE_GAIN > first.levels * total**2
        linked = np.zeros(total, np.intp) if self._dense else _linked(self.level, effect)
        place, self.blocks, self.width = _pack(linked)
        if self.width > _WIDEST:
            raise LapError(
                f"the crossed groups other than the largest have {self.width:,} effects, and at most {_WIDEST:,} can "
                "be fitted; leave out a group term or its slopes, or fit a part of the data"
            )
        self.places, self.place = place[effects], place[effect]  # of each row (slots, n), and of each entry
        self.cells = self._cell(self.places[:, None], self.places)  # (slots, slots, n)
        self.work = self.blocks * self.width**2 + (first.levels * total if self._dense else int(counts @ counts))
        if not self._dense:  # every pair of entries of one level
            partners = counts[self.level]
            self._left = np.repeat(np.arange(len(keys)), partners)
            shift = (np.cumsum(counts) - counts)[self.level] - (np.cumsum(partners) - partners)
            self._right = np.arange(len(self._left)) + shift[self._left]
            self._pair_cells = self._cell(self.place[self._left], self.place[self._right])

    def _cell(self, row: Ints, column: Ints) -> Ints:
        return row * self.width + column % self.width

    def _filled(self, values: Floats) -> Floats:
        full = np.zeros((*values.shape[:2], self._levels, self.width))
        full[:, :, self.level, self.place] = values
        return full.reshape(len(full), -1, self.width)

    def gram(self, left: Floats, right: Floats) -> Floats:
        """F'H as cells (k, cells), from the entries (k, d, entries) of F and H."""
        if self._dense:
            return (self._filled(left).transpose(0, 2, 1) @ self._filled(right)).reshape(len(left), -1)
        terms = np.einsum("kap,kap->kp", left.take(self._left, axis=2), right.take(self._right, axis=2))
        return level_sums(terms, self._pair_cells, self.blocks * self.width**2)

    def product(self, values: Floats, matrix: Floats) -> Floats:
        """The entries (k, d, entries) of HN, from those of H and the cells (k, cells) of a symmetric N."""
        if self._dense:
            full = self._filled(values) @ matrix.reshape(-1, self.width, self.width)
            return full.reshape(*values.shape[:2], self._levels, self.width)[:, :, self.level, self.place]
        terms = values.take(self._right, axis=2) * matrix.take(self._pair_cells, axis=1)[:, None]
        return level_sums(terms, self._left, len(self.level))


def _linked(level: Ints, effect: Ints) -> Ints:
    """Number the sets of effects that chains of shared levels link, given the edges between levels and effects."""
    label = np.arange(effect.max() + 1)
    while True:
        least = np.full(level[-1] + 1, len(label))
        np.minimum.at(least, level, label[effect])
        merged = label.copy()
        np.minimum.at(merged, label[effect], least[level])
        np.minimum.at(merged, effect, least[level])
        if np.array_equal(merged, label):
            return np.unique(label, return_inverse=True)[1]
        label = merged[merged]


def _pack(linked: Ints) -> tuple[Ints, int, int]:
    """Each effect's place, and the blocks' number and width. Small sets share a block, but none is split."""
    sizes = np.bincount(linked)
    width, end, starts = int(sizes.max()), 0, []
    for size in sizes.tolist():
        if end % width + size > width:
            end += -end % width
        starts.append(end)
        end += size
    order = np.argsort(linked, kind="stable")
    place = np.empty(len(linked), np.intp)
    place[order] = np.arange(len(linked)) + (starts - (np.cumsum(sizes) - sizes))[linked[order]]
    return place, -(-end // width), width
