"""One characteristic of a table 1: how it is summed up in each group, and whether the groups differ in it."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np

from lapdsl import special
from lapdsl.arrays import Floats, Ints
from lapdsl.data.table import Column, Factor
from lapdsl.data.tidying import descriptives
from lapdsl.data.tidying.by_key import GroupedValues, Groups
from lapdsl.inference import contingency
from lapdsl.inference.nested import NestedFits
from lapdsl.inference.tests import find_test, run_test
from lapdsl.noise.measurements.auto import Auto
from lapdsl.solvers.design.structure import INDEPENDENT

if TYPE_CHECKING:
    from numpy.random import Generator

Summary = Literal["mean", "median", "count"]

_SKEWED = 1.0  # the skewness from which a mean and an SD mislead, and Welch's test rejects too often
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


def difference_in(one: Characteristic, groups: Groups, rng: Callable[[], Generator]) -> dict[str, Any]:
    """The test that the groups are alike, among those that have values. All is None if there is nothing to test.

    Counts get the test of `table`. Means get Welch's. Medians get that of the starting law, and so do means where a
    group has no variance for Welch's test to weigh it by.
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
    count = int(codes.max(initial=0)) + 1
    if not 1 < count < len(values):
        return found
    values = (values - np.median(values)) / (np.ptp(values) or 1.0)  # no test depends on the units
    within = GroupedValues(values, Groups(codes, count))
    by_welch = one.summary == "mean" and (within.sd() > 1e-12).all()
    numbers = _welch(within.n, within.mean(), within.sd()) if by_welch else _under_auto(values, codes)
    if np.isnan(numbers[-1]):
        return found
    return dict(zip(_TEST_KEYS, ("welch" if by_welch else "auto", *numbers), strict=True))


def _welch(n: Ints, means: Floats, sds: Floats) -> tuple[float, ...]:
    """F, its two df and P, as in R's `oneway.test`. Each mean is weighed by n/s²; for two groups F is Welch's t²."""
    k, weights = len(n), n / np.square(sds)
    shares = weights / weights.sum()
    doubt = (np.square(1 - shares) / (n - 1)).sum() / (k * k - 1)
    statistic = weights @ np.square(means - shares @ means) / ((k - 1) * (1 + 2 * (k - 2) * doubt))
    return statistic, k - 1, 1 / (3 * doubt), special.fdtrc(k - 1, 1 / (3 * doubt), statistic)


def _under_auto(values: Floats, codes: Ints) -> tuple[float, ...]:
    """D_gen, the df and P that `fit y ~ group; compare y ~ 1` gives under the starting law."""
    law = Auto()
    small, large = law.prepare(np.ones((len(values), 1))), law.prepare(np.eye(codes.max() + 1)[codes])
    outcome = run_test(find_test(None, law, INDEPENDENT), NestedFits.of(law, large, values), small, large)
    return outcome.statistic[0], large.rank - 1, outcome.denominator or np.nan, outcome.p_value[0]
