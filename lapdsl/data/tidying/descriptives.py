"""Descriptive statistics of a column within groups, counts of combinations, and correlations."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from lapdsl.arrays import Floats, Ints
from lapdsl.data.convert import as_factor, drop_unused
from lapdsl.data.table import Column, Factor
from lapdsl.data.tidying.by_key import GroupedValues, Groups

STATISTICS = ("n", "missing", "mean", "sd", "median", "mad", "min", "q1", "q3", "max")
CORRELATIONS = ("pearson", "spearman", "kendall")


def of_numbers(values: Floats, groups: Groups) -> Iterator[tuple[int, dict[str, Any]]]:
    """Each group and its `STATISTICS`."""
    within = GroupedValues(values, groups)
    centres = within.mean(), within.sd(), within.median(), within.mad()
    figures = within.n, groups.sizes - within.n, *centres, *map(within.quantile, (0, 0.25, 0.75, 1))
    for group, row in enumerate(zip(*(figure.tolist() for figure in figures), strict=True)):
        yield group, dict(zip(STATISTICS, row, strict=True))


def of_levels(factor: Factor, groups: Groups) -> Iterator[tuple[int, dict[str, Any]]]:
    """Each group with each level: its count, and its share of the group's rows that have a level."""
    counts = cross_counts([groups.index, factor.codes], [groups.count, len(factor.levels)])
    for group, (row, size) in enumerate(zip(counts.tolist(), groups.sizes.tolist(), strict=True)):
        known = sum(row)
        if not row:
            yield group, {"level": None, "n": 0, "missing": size, "share": None}
        for level, n in zip(factor.levels, row, strict=True):
            yield group, {"level": level, "n": n, "missing": size - known, "share": n / known if known else None}


def levels_counted(column: Column, missing: str) -> Factor:
    """A column as the levels that a table counts. `missing` is R's `useNA`: whether gaps are one more level."""
    factor = column if isinstance(column, Factor) else drop_unused(as_factor(column))
    if missing == "always" or (missing == "ifany" and factor.missing.any()):
        return Factor(np.where(factor.missing, len(factor.levels), factor.codes), (*factor.levels, "<NA>"))
    return factor


def cross_counts(codes: Sequence[Ints], shape: Sequence[int]) -> Ints:
    """The number of rows at each combination of codes, as an array of that shape. A row with a -1 is not counted."""
    complete = np.logical_and.reduce([each >= 0 for each in codes])
    cells = np.zeros(int(complete.sum()), dtype=np.int64)
    for each, size in zip(codes, shape, strict=True):
        cells = cells * size + each[complete]
    return np.bincount(cells, minlength=math.prod(shape)).reshape(shape)


def covariance(x: Floats, y: Floats) -> float:
    """Σ(x - x̄)(y - ȳ) / (n - 1), for two vectors (n,)."""
    return float((x - x.mean()) @ (y - y.mean())) / (len(x) - 1) if len(x) > 1 else math.nan


def correlation(x: Floats, y: Floats, method: str) -> float:
    """The correlation of two complete vectors (n,), by one of `CORRELATIONS`; NaN if either is constant."""
    if len(x) < 2 or np.all(x == x[0]) or np.all(y == y[0]):
        return math.nan
    if method == "kendall":
        return _kendall(x, y)
    if method == "spearman":
        x, y = midranks(x), midranks(y)
    x, y = (v / np.abs(v).max() for v in (x - x.mean(), y - y.mean()))  # so that no square overflows
    return float(np.clip(x @ y / math.sqrt((x @ x) * (y @ y)), -1, 1))


def midranks(x: Floats) -> Floats:
    """The ranks from 1, where tied values share the mean of theirs."""
    _, inverse, counts = np.unique(x, return_inverse=True, return_counts=True)
    return (np.cumsum(counts) - (counts - 1) / 2)[inverse]


def _kendall(x: Floats, y: Floats) -> float:
    """τ-b = (concordant - discordant) / √(pairs untied in x × pairs untied in y)."""
    a, b = (np.unique(v, return_inverse=True)[1].astype(np.int64) for v in (x, y))
    both = a * len(x) + b
    pairs = len(x) * (len(x) - 1) // 2
    untied_x, untied_y = pairs - _tied_pairs(a), pairs - _tied_pairs(b)
    untied_in_both = untied_x + untied_y - (pairs - _tied_pairs(both))
    discordant = _inversions(b[np.argsort(both)])
    return (untied_in_both - 2 * discordant) / math.sqrt(untied_x * untied_y)


def _tied_pairs(codes: Ints) -> int:
    counts = np.unique(codes, return_counts=True)[1]
    return int((counts * (counts - 1) // 2).sum())


def _inversions(codes: Ints) -> int:
    """The pairs i < j with codes[i] > codes[j].

    Each is counted at the highest bit in which its two codes differ: among codes that agree above that bit, every
    1 that stands before a 0 is one inversion.
    """
    total = 0
    for bit in reversed(range(int(codes.max()).bit_length())):
        codes = codes[np.argsort(codes >> (bit + 1), kind="stable")]
        above, ones = codes >> (bit + 1), (codes >> bit) & 1
        ones_before = np.cumsum(ones) - ones
        total += int((ones_before - ones_before[np.searchsorted(above, above)])[ones == 0].sum())
    return total
