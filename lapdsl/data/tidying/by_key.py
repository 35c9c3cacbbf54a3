"""Rows grouped by the labels in some key columns, and statistics within those groups."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lapdsl.arrays import Bools, Floats, Ints
from lapdsl.data.convert import as_keys, as_labels, point_out_twins, recode
from lapdsl.data.spelling import EXACT
from lapdsl.data.table import Column, Factor, Numeric, Table
from lapdsl.wording import shown

MAD_SCALE = 1.4826  # R's constant, with which the MAD of normal data estimates their SD

_DENSE = 4  # combinations are counted rather than sorted while there are at most so many for each row


def keys_in(table: Table, names: Sequence[str]) -> dict[str, Column]:
    """Key columns. One of numbers with a few words among them, such as 11, 12, 12b, is labels like any other."""
    return {name: table.columns[name] for name in names}


def key_text(keys: Mapping[str, Column], row: int) -> str:
    """A row's key as a message quotes it: "bird `7`, visit `2`"."""
    return ", ".join(f"{name} {shown(label_at(key, row))}" for name, key in keys.items())


def label_at(column: Column, row: int) -> str:
    """One cell as it was typed, or "NA"."""
    cell = column.take(np.array([row]))
    if cell.missing[0]:
        return "NA"
    labels = as_labels(cell)
    return labels.levels[labels.codes[0]]


def is_plain_whole(column: Column) -> bool:
    """Whether a column is whole numbers, plainly typed. They match just when their labels do, so none need be made."""
    if isinstance(column, Factor) or column.typed is not None:
        return False
    values = column.values[~column.missing]
    return bool(np.all((values == np.trunc(values)) & (np.abs(values) <= EXACT)))


def differences(one: Column, other: Column) -> Bools:
    """The rows in which two columns differ: by value if both are numbers, and otherwise by label."""
    if isinstance(one, Numeric) and isinstance(other, Numeric):
        return (one.values != other.values) & ~(one.missing & other.missing)
    labels = as_keys(other)
    return (recode(as_keys(one), labels.levels).codes != labels.codes) | (one.missing != other.missing)


@dataclass(frozen=True, eq=False)
class Groups:
    """`index` (n,) is each row's group, from 0 to `count` - 1, or -1 where a key is missing."""

    index: Ints
    count: int

    @staticmethod
    def of(keys: Sequence[Column], rows: int) -> Groups:
        """The combinations that occur, in the order of the levels, the first key slowest. No keys make one group."""
        complete = np.ones(rows, dtype=bool)
        for key in keys:
            complete &= ~key.missing
        combined, count = np.zeros(int(complete.sum()), dtype=np.int64), 1
        for key in keys:
            codes, levels = _coded(key, complete)
            combined, count = _renumbered(combined * levels + codes, count * levels)
        index = np.full(rows, -1, dtype=np.int64)
        index[complete] = combined
        return Groups(index, count)

    def in_order_of_appearance(self) -> Groups:
        rank = np.full(self.count + 1, -1)  # the last entry serves the index -1
        rank[np.argsort(self.first)] = np.arange(self.count)
        return Groups(rank[self.index], self.count)

    @cached_property
    def sizes(self) -> Ints:
        return np.bincount(self.index + 1, minlength=self.count + 1)[1:]

    @cached_property
    def first(self) -> Ints:
        """Each group's first row."""
        first = np.full(self.count + 1, len(self.index))
        np.minimum.at(first, self.index, np.arange(len(self.index)))
        return first[:-1]

    def rows_of(self, group: int) -> Ints:
        return np.flatnonzero(self.index == group)

    def departures(self, column: Column) -> Bools:
        """The rows in which a column differs from the first row of their group. A missing value differs from any."""
        leader, grouped = np.append(self.first, 0)[self.index], self.index >= 0
        if isinstance(column, Factor):
            return (column.codes != column.codes[leader]) & grouped
        differs = differences(column, column.take(leader)) & grouped
        if differs.any() or column.typed is None:
            return differs
        return self.departures(as_labels(column))  # `3.1` and `3.10` are equal numbers, but may be two animals


def _coded(key: Column, rows: Bools) -> tuple[Ints, int]:
    """The codes of some rows, none of them missing, in the order of the labels; and a bound on the codes."""
    if isinstance(key, Numeric) and is_plain_whole(key):
        whole = key.values[rows].astype(np.int64)
        whole -= whole.min(initial=EXACT)
        return _renumbered(whole, int(whole.max(initial=0)) + 1)
    point_out_twins(key)
    labels = as_labels(key)
    return labels.codes[rows], len(labels.levels)


def _renumbered(codes: Ints, bound: int) -> tuple[Ints, int]:
    """Codes below `bound` as 0, 1, 2, … in the same order, and how many differ."""
    if bound > _DENSE * len(codes):
        distinct, inverse = np.unique(codes, return_inverse=True)
        return inverse, len(distinct)
    occurs = np.zeros(bound, dtype=bool)
    occurs[codes] = True
    return (np.cumsum(occurs) - 1)[codes], int(occurs.sum())


class GroupedValues:
    """Statistics of `values` (n,) in each group, over those that are not missing. Each is (groups,), NaN if undefined.

    Sums run in order of size, so the order of the rows cannot change even their last digit.
    """

    def __init__(self, values: Floats, groups: Groups) -> None:
        known = ~np.isnan(values) & (groups.index >= 0)
        self._values, self._groups = values[known], Groups(groups.index[known], groups.count)
        self.n = self._groups.sizes

    @cached_property
    def _by_size(self) -> tuple[Ints, Floats]:
        """The groups and the values, in order of value."""
        order = np.argsort(self._values)
        return self._groups.index[order], self._values[order]

    @cached_property
    def _sorted(self) -> Floats:
        """The values group by group, each in order, and then one NaN."""
        index, values = self._by_size
        return np.append(values[np.argsort(index, kind="stable")], np.nan)

    def mean(self) -> Floats:
        """m = Σx / n, and then m + Σ(x - m) / n, which takes back most of the rounding."""
        pairs_at_most = self.n.max(initial=0) <= 2  # a + b is b + a
        index, values = (self._groups.index, self._values) if pairs_at_most else self._by_size
        with np.errstate(all="ignore"):
            mean = np.bincount(index, values, len(self.n)) / self.n
            if pairs_at_most:
                return mean
            refined = mean + np.bincount(index, values - mean[index], len(self.n)) / self.n
        return np.where(np.isfinite(mean), refined, mean)

    def sd(self) -> Floats:
        """√(Σ(x - mean)² / (n - 1))."""
        index, values = self._by_size
        with np.errstate(all="ignore"):
            squares = np.bincount(index, np.square(values - self.mean()[index]), len(self.n))
            return np.where(self.n > 1, np.sqrt(squares / (self.n - 1)), np.nan)

    def quantile(self, probability: float) -> Floats:
        """R's type 7: the value at position p (n - 1) among the sorted ones, counted from 0 and interpolated."""
        start = np.cumsum(self.n) - self.n
        position = probability * np.maximum(self.n - 1, 0)
        below, above = (self._sorted[start + end(position).astype(np.int64)] for end in (np.floor, np.ceil))
        share = position % 1
        with np.errstate(all="ignore"):
            between = np.where(below == above, below, (1 - share) * below + share * above)
        return np.where(self.n > 0, between, np.nan)

    def median(self) -> Floats:
        return self.quantile(0.5)

    def mad(self) -> Floats:
        """1.4826 × median |x - median x|."""
        with np.errstate(all="ignore"):
            distances = np.abs(self._values - self.median()[self._groups.index])
        spread = GroupedValues(distances, self._groups)
        return np.where(spread.n == self.n, MAD_SCALE * spread.median(), np.nan)
