"""Estimated marginal means as linear combinations of a model's coefficients.

A marginal mean is the average prediction over a grid of all combinations of the other factors' levels, with
covariates at their means. That grid grows exponentially, but is never made: the prediction is a sum of terms, and each
term is averaged over just the factors that it uses.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lapdsl.arrays import Floats, Ints
from lapdsl.data.convert import identities, spelled_twice
from lapdsl.data.expressions.evaluate import columns_in
from lapdsl.data.table import Column, Numeric, Table
from lapdsl.errors import LapError
from lapdsl.formula.matrix import Block, ModelMatrix

MAX_MEANS = 5_000
MAX_GRID = 1_000_000


class Axis(NamedTuple):
    """Columns that vary together, and each of their combinations' weight. Most axes are one factor's levels."""

    columns: dict[str, Column]
    weights: Floats


class Margins(NamedTuple):
    """Mean i is that of row i of `cells`, and equals x[i] @ coefficients, plus any offset."""

    cells: dict[str, Column]
    x: Floats

    def families(self, names: Sequence[str]) -> Ints:
        """A number for each mean, shared by those that agree in these columns."""
        return _combined([self.cells[name] for name in names]) if names else np.zeros(len(self.x), dtype=int)


@dataclass(frozen=True, eq=False)
class Grid:
    matrix: ModelMatrix
    groups: tuple[str, ...]  # the columns whose values are averaged over
    held: dict[str, float]  # each covariate's mean
    nested: dict[str, list[str]]  # each nested factor, and those that it lies within
    axes: tuple[Axis, ...]

    def margins(self, wanted: Sequence[str]) -> Margins:
        """One mean for each combination of the `wanted` groups, the first varying fastest."""
        cells = [_cells([axis.columns[name] for name in wanted if name in axis.columns], axis) for axis in self.axes]
        sizes = [int(cell.max()) + 1 for cell in cells]
        if math.prod(sizes) > MAX_MEANS:
            raise LapError(f"this is more than {MAX_MEANS:,} means, the limit; name fewer factors")
        count, picks = math.prod(sizes), _combinations(sizes)
        shown: dict[str, Column] = {}
        for axis, cell, pick in zip(self.axes, cells, picks, strict=True):
            rows = np.unique(cell, return_index=True)[1][pick]
            shown |= {name: column.take(rows) for name, column in axis.columns.items() if name in wanted}

        x = np.ones((count, len(self.matrix.names)))
        for block in self.matrix.blocks:
            x[:, block.columns] = self._average(block, cells, picks)
        order = np.lexsort([identities(shown[name]) for name in wanted]) if wanted else np.zeros(1, int)
        return Margins({name: shown[name].take(order) for name in wanted}, x[order])

    def with_outer(self, names: Sequence[str]) -> list[str]:
        """These groups, and all that they lie within: a nested factor's level means nothing without those."""
        found = list(names)
        for name in found:
            found += [outer for outer in self.nested.get(name, ()) if outer not in found]
        return found

    def matches(self, factor: str, names: Sequence[str]) -> bool:
        """Whether a fitted factor has a level for each combination of these groups, as `factor(x)` has."""
        if not names or not set(names) <= set(self.groups):
            return False
        combinations = _combined([self.matrix.fitted_column(name) for name in names]).max() + 1
        return bool(combinations == len(self.matrix.factors[factor].levels))

    def _average(self, block: Block, cells: list[Ints], picks: list[Ints]) -> Floats:
        """One term's columns for each mean.

        On axis i, `cells[i]` numbers the rows by their wanted levels, and `picks[i]` gives that number for each mean.
        """
        used = [i for i, axis in enumerate(self.axes) if not axis.columns.keys().isdisjoint(block.term.columns)]
        lengths = [len(self.axes[i].weights) for i in used]
        if (size := math.prod(lengths)) > MAX_GRID:
            raise LapError(f"`{block.term.label}` has more than {MAX_GRID:,} combinations to average over, the limit")
        points: dict[str, Column] = {}
        weights, point_cell, mean_cell = np.ones(size), np.zeros(size, int), np.zeros(len(picks[0]), int)
        for i, rows in zip(used, _combinations(lengths), strict=True):
            axis, cell = self.axes[i], cells[i]
            points |= {name: axis.columns[name].take(rows) for name in block.term.columns if name in axis.columns}
            weights *= (axis.weights / np.bincount(cell, axis.weights)[cell])[rows]
            point_cell, mean_cell = point_cell * (cell.max() + 1) + cell[rows], mean_cell * (cell.max() + 1) + picks[i]
        values = self.matrix.encode_term(block, Table(points or {"": Numeric(weights)}))  # a constant needs a row too
        if not np.isfinite(values).all():
            raise LapError(f"`{block.term.label}` is undefined at the covariates' means; use `predict` instead")
        return np.column_stack([np.bincount(point_cell, weights * column) for column in values.T])[mean_cell]


def reference_grid(matrix: ModelMatrix) -> Grid:
    """Sort a model's columns into groups and covariates.

    As in emmeans, numbers count as groups if the formula makes a factor of them, or if they take just two values.
    """
    table, variables = matrix.training.table, matrix.formula.variables
    coerced = {
        name
        for text, factor in matrix.factors.items()
        if not factor.logical
        for name in columns_in(variables[text], table)
    }
    names = dict.fromkeys(name for term in matrix.formula.terms for name in term.columns)
    data = {name: matrix.fitted_column(name) for name in names}
    for name, column in data.items():
        if isinstance(column, Numeric) and name not in coerced and spelled_twice(column):
            data[name] = Numeric(column.values)  # to a slope, 1 and 1.0 are the same
    held = {
        name: _mean(column.values)
        for name, column in data.items()
        if isinstance(column, Numeric) and name not in coerced and len(np.unique(column.values)) != 2
    }
    groups = {name: column for name, column in data.items() if name not in held}
    codes = {name: np.unique(identities(column), return_inverse=True)[1] for name, column in groups.items()}
    nested = _nesting(matrix, codes)
    axes = [Axis({name: Numeric(np.array([mean])) for name, mean in held.items()}, np.ones(1))]
    for family in _families(list(groups), nested):
        axis = _axis({name: groups[name] for name in family}, nested)
        if not math.isclose(axis.weights.sum(), 1):  # factors that should be crossed are not, so no average is fair
            nested = {name: outer for name, outer in nested.items() if name not in family}
            axes += [_axis({name: groups[name]}, {}) for name in family]
        else:
            axes.append(axis)
    return Grid(matrix, tuple(groups), held, nested, tuple(axes))


def _mean(values: Floats) -> float:
    """A fitted row can lack a covariate that a term such as `ifelse(is.na(x), 0, x)` makes up for."""
    finite = values[np.isfinite(values)]
    return float((finite / len(finite)).sum()) if len(finite) else math.nan


def _nesting(matrix: ModelMatrix, codes: dict[str, Ints]) -> dict[str, list[str]]:
    """A factor lies within another if each of its levels meets only one of the other's, or the formula says so."""
    terms = {name: {term for term in matrix.formula.terms if name in term.columns} for name in codes}
    sizes = {name: int(code.max()) + 1 for name, code in codes.items()}

    def within(inner: str, outer: str) -> bool:
        if sizes[inner] > sizes[outer] and _determines(codes[inner], codes[outer]):
            return True
        return set() < terms[inner] < terms[outer] and not _determines(codes[outer], codes[inner])

    found = {inner: [outer for outer in codes if outer != inner and within(inner, outer)] for inner in codes}
    return {inner: outers for inner, outers in found.items() if outers}


def _determines(inner: Ints, outer: Ints) -> bool:
    parent = np.zeros(inner.max() + 1, dtype=outer.dtype)
    parent[inner] = outer
    return np.array_equal(parent[inner], outer)


def _families(names: list[str], nested: dict[str, list[str]]) -> list[list[str]]:
    """The names, grouped so that factors which nesting connects are together."""
    families = [[name] for name in names]
    for inner, outers in nested.items():
        joined = [family for family in families if not {inner, *outers}.isdisjoint(family)]
        families = [*(family for family in families if family not in joined), [n for family in joined for n in family]]
    return families


def _axis(columns: dict[str, Column], nested: dict[str, list[str]]) -> Axis:
    """The combinations that occur. Each factor shares its weight equally among its levels within those above it."""
    first = np.unique(_combined(list(columns.values())), return_index=True)[1]
    axis = Axis({name: column.take(first) for name, column in columns.items()}, np.ones(len(first)))
    for name, column in axis.columns.items():
        outers = [axis.columns[outer] for outer in nested.get(name, ())]
        above = _cells(outers, axis)
        distinct = np.unique(_combined([*outers, column]), return_index=True)[1]
        axis.weights[:] /= np.bincount(above[distinct])[above]
    return axis


def _cells(columns: list[Column], axis: Axis) -> Ints:
    return _combined(columns) if columns else np.zeros(len(axis.weights), dtype=int)


def _combined(columns: list[Column]) -> Ints:
    """Each row's number among the distinct combinations of the columns' values."""
    numbers = np.zeros(len(columns[0]), dtype=np.int64)
    for column in columns:
        codes = np.unique(identities(column), return_inverse=True)[1]
        numbers = np.unique(numbers * len(codes) + codes, return_inverse=True)[1]
    return numbers


def _combinations(sizes: list[int]) -> list[Ints]:
    """Every combination of indices below `sizes`, as one array for each."""
    rest, indices = np.arange(math.prod(sizes)), []
    for size in sizes:
        rest, index = np.divmod(rest, size)
        indices.append(index)
    return indices
