"""One characteristic of a table 1: how it is summed up in each group, and whether the groups differ in it."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np

from lapdsl.arrays import Floats, Ints
from lapdsl.data.table import Column, Factor
from lapdsl.data.tidying import descriptives
from lapdsl.data.tidying.by_key import GroupedValues, Groups
from lapdsl.inference import contingency
from lapdsl.inference.tests.protocol import TestResult
from lapdsl.inference.tests.welch import level_moments, of_means
from lapdsl.watch import tick

if TYPE_CHECKING:
    from numpy.random import Generator

Summary = Literal["mean", "median", "count"]

_SKEWED = 1.0  # the skewness from which a mean and an SD mislead, and Welch's test rejects too often
_ENOUGH = 30  # rows in the smallest group, less the commonest value's share, from which Welch's F holds its level
_DRAWS, _MANY_ROWS, _FEWER_DRAWS = 9_999, 5_000, 1_999
_BATCH_CELLS = 400_000
_TEST_KEYS = ("test", "statistic", "df", "df_denominator", "p_value")


class Characteristic(NamedTuple):
    """A column, in the rows that the table counts."""

    name: str
    label: str
    column: Column
    summary: Summary


def is_skewed(values: Floats, groups: Groups) -> bool:
    """Whether the values' distances from their own groups' means have a skewness beyond ±1."""
    distances = (values - GroupedValues(values, groups).mean()[groups.index])[~np.isnan(values)]
    if not distances.any():
        return False
    distances = distances / np.abs(distances).max()
    return bool(abs(np.mean(distances**3)) > _SKEWED * np.mean(distances**2) ** 1.5)


def figures_of(one: Characteristic, groups: Groups) -> list[tuple[int, dict[str, Any]]]:
    """Each group with its figures, as `describe` has them; for labels, once for each level."""
    if isinstance(one.column, Factor):
        return list(descriptives.of_levels(one.column, groups))
    return list(descriptives.of_numbers(one.column.values, groups))


def difference_in(
    one: Characteristic, groups: Groups, rng: Callable[[], Generator], normal: bool = False, draws: int | None = None
) -> dict[str, Any]:
    """The test that the groups are alike, among those that have values. All is None if there is nothing to test.

    Counts get the test of `table`, means Welch's, and medians Welch's on the ranks. Its F rejects too often in small
    groups, or where most values are tied. It is then checked by permutation, except for `normal` means.
    """
    found: dict[str, Any] = dict.fromkeys(_TEST_KEYS)
    if isinstance(one.column, Factor):
        counts = descriptives.cross_counts([one.column.codes, groups.index], [len(one.column.levels), groups.count])
        if outcome := contingency.tested(counts, rng):
            found |= {key: getattr(outcome, key) for key in ("test", "statistic", "df", "p_value")}
            found |= {"draws": outcome.draws} if outcome.draws else {}
        return found
    known = ~one.column.missing
    values, codes = one.column.values[known], np.unique(groups.index[known], return_inverse=True)[1]
    sizes = np.bincount(codes)
    if not 1 < len(sizes) < len(values) or not np.ptp(values):
        return found
    values = descriptives.midranks(values) if one.summary == "median" else values
    values = (values - np.median(values)) / np.ptp(values)  # no test depends on the units
    found |= {"test": "welch" if one.summary == "mean" else "ranks", "df": len(sizes) - 1}
    means, variances = level_moments(values[None], codes)
    untied = 1 - np.unique(values, return_counts=True)[1].max() / len(values)
    if variances.min() > 1e-24 and ((normal and one.summary == "mean") or sizes.min() * untied >= _ENOUGH):
        by_f = of_means(sizes, means, variances, np.ones((len(sizes), 1)))
        return found | {"statistic": by_f.statistic[0], "df_denominator": by_f.denominator, "p_value": by_f.p_value[0]}
    draws = draws or (_DRAWS if len(values) <= _MANY_ROWS else _FEWER_DRAWS)
    order = np.lexsort((values, codes))  # so that P does not depend on the order of the rows
    return found | _permuted(values[order], codes[order], rng(), draws)


def _permuted(values: Floats, codes: Ints, rng: Generator, draws: int) -> dict[str, Any]:
    """Welch's statistic, and the greater of two P: from permutations, and from F, which allows for unequal spread.

    A group whose values happen to be alike would decide the test alone, so its variance counts as at least that of
    all the values over its size.
    """
    sizes = np.bincount(codes)

    def tested(y: Floats) -> TestResult:
        means, variances = level_moments(y, codes)
        return of_means(sizes, means, np.maximum(variances, values.var() / sizes), np.ones((len(sizes), 1)))

    observed, batch, as_large = tested(values[None]), max(_BATCH_CELLS // len(values), 1), 0
    statistic = observed.statistic[0]
    for done in range(0, draws, batch):
        tick("permutations", done, draws)
        shuffled = rng.permuted(np.tile(values, (min(batch, draws - done), 1)), axis=1)
        as_large += int(np.count_nonzero(tested(shuffled).statistic >= statistic - 1e-9 * (1 + statistic)))
    return {"statistic": statistic, "p_value": max((1 + as_large) / (1 + draws), observed.p_value[0]), "draws": draws}
