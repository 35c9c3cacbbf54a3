"""Finds a factor of many levels in a matrix, as columns of which no two are nonzero in the same row."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from lapdsl.arrays import Floats, Ints

MANY = 100  # with fewer such columns, dense arithmetic on a whole batch is as quick
_FULL = 0.5  # with a greater share of nonzero cells, the other columns are most of the work


class Disjoint(NamedTuple):
    """The matrix's `columns[level[i]]` holds `value[i]` in row i. A row that is in none has level 0 and value 0."""

    columns: Ints  # (levels,)
    others: Ints  # the matrix's other columns
    level: Ints  # (n,)
    value: Floats  # (n,)

    def products(self, values: Floats) -> Floats:
        """The inner product (levels,) of each column with `values` (n,)."""
        return np.bincount(self.level, self.value * values, len(self.columns))


def find_disjoint(x: Floats) -> Disjoint | None:
    """The longest run of adjacent, disjoint columns of x (n, columns), less the empty; None if under `MANY`."""
    n, width = x.shape
    if min(n, width) < MANY or np.count_nonzero(x[0] == 0) < MANY - 1:
        return None
    nonzero = x.T != 0
    if np.count_nonzero(nonzero) > _FULL * x.size:
        return None
    column, row = np.divmod(np.flatnonzero(nonzero), n)
    order = np.argsort(row, kind="stable")
    column, row = column[order], row[order]
    clash = np.flatnonzero(row[1:] == row[:-1])
    first = np.zeros(width, np.intp)  # where the run that ends in each column begins
    np.maximum.at(first, column[clash + 1], column[clash] + 1)
    first = np.maximum.accumulate(first)
    last = np.argmax(np.arange(width) - first)
    inside = (first[last] <= column) & (column <= last)
    column, row = column[inside], row[inside]
    taken = np.bincount(column, minlength=width) > 0
    if np.count_nonzero(taken) < MANY:
        return None
    level, value = np.zeros(n, np.intp), np.zeros(n)
    level[row], value[row] = np.cumsum(taken)[column] - 1, x[row, column]
    return Disjoint(np.flatnonzero(taken), np.flatnonzero(~taken), level, value)
