"""How the groups, spread and matched sets of two models of the same rows are related.

Their rows decide, and not their names: `(1 | litter / pup)` has the groups of `(1 | pup)` under another name, and a
column may have been changed between two fits.
"""

import numpy as np

from lapdsl.arrays import Ints
from lapdsl.solvers.design.grouping import Grouping
from lapdsl.solvers.design.matrix import Design
from lapdsl.solvers.design.structure import Structure


def splits(fine: Ints | None, coarse: Ints | None) -> bool:
    """Whether rows that share a code in `fine` share one in `coarse` too. None stands for one code in all rows."""
    if coarse is None or fine is None:
        return coarse is None
    return Grouping.of("", coarse.ravel()).contains(fine.ravel())


def same_sets(one: Ints | None, other: Ints | None) -> bool:
    """Whether two codings divide the rows into the same sets, however those are numbered."""
    return splits(one, other) and splits(other, one)


def is_within(small: Structure, large: Structure) -> bool:
    """Whether `large` has every variance that `small` has, and the same matched sets."""
    kept = all(any(_has_effects(other, grouping) for other in large.groups) for grouping in small.groups)
    return kept and splits(large.spread, small.spread) and same_sets(small.matched, large.matched)


def _has_effects(large: Grouping, small: Grouping) -> bool:
    found = (any(np.array_equal(column, other) for other in large.z.T) for column in small.z.T)
    return same_sets(small.codes, large.codes) and all(found)


def are_alike(one: Structure, other: Structure) -> bool:
    """Whether two structures have the same groups, spread and matched sets."""
    return is_within(one, other) and is_within(other, one)


def coded_like(small: Design, large: Design) -> Design:
    """Give a design the codes of a larger one with a like structure, since a test holds the larger one's variances."""
    own = large.structure
    return small if own.plain else small.with_structure(groups=own.groups, spread=own.spread, matched=own.matched)


def variance_count(structure: Structure) -> int:
    """The number of variances and correlations beyond the residual variance."""
    sizes = [len(grouping.columns) for grouping in structure.groups]
    return sum(d * (d + 1) // 2 for d in sizes) + (0 if structure.spread is None else int(structure.spread.max()))
