"""Estimated marginal means as linear combinations of a model's coefficients.

A marginal mean is the average prediction over a grid of all combinations of the other factors' levels, with
covariates at their means. That grid grows exponentially, but is never made: the prediction is a sum of terms, and each
term is averaged over just the factors that it uses.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from lapdsl.arrays import Floats, Ints
from lapdsl.data.convert import as_factor, identities, labels_of, spelled_twice
from lapdsl.data.expressions.evaluate import columns_in
from lapdsl.data.table import Column, Numeric, Table
from lapdsl.errors import LapError
from lapdsl.formula.axes import Axis, axis_of, cells_of, combined, every_combination, families_of, nesting
from lapdsl.formula.matrix import Block, ModelMatrix
from lapdsl.formula.variables import offset_of
from lapdsl.syntax.deparse import quote_name
from lapdsl.wording import listing

MAX_MEANS = 5_000
MAX_GRID = 1_000_000

_STEP = 1e-5  # of a covariate's range: near the cube root of rounding, where a central difference is at its best


class Margins(NamedTuple):
    """Mean i is that of row i of `cells`, and equals x[i] @ coefficients + offset[i]."""

    cells: dict[str, Column]
    x: Floats
    offset: Floats

    def families(self, names: Sequence[str]) -> Ints:
        """A number for each mean, shared by those that agree in these columns."""
        return combined([self.cells[name] for name in names]) if names else np.zeros(len(self.x), dtype=int)


@dataclass(frozen=True, eq=False)
class Grid:
    matrix: ModelMatrix
    groups: tuple[str, ...]  # the columns whose values are averaged over
    held: dict[str, float]  # each covariate's mean
    nested: dict[str, list[str]]  # each nested factor, and those that it lies within
    axes: tuple[Axis, ...]
    chosen: tuple[str, ...] = ()  # the columns whose values were given; see `at`

    def at(self, values: Mapping[str, Column]) -> Grid:
        """With these covariates at these values instead of their means, and these factors at only these levels."""
        grid = self
        for name, column in values.items():
            grid = grid._at_levels(name, column) if self.has_levels(name) else grid._at_numbers(name, column)
        return replace(grid, chosen=tuple(dict.fromkeys([*self.chosen, *values])))

    def has_levels(self, name: str) -> bool:
        """Whether the model knows a column only at the values that were fitted."""
        return name in _coerced(self.matrix) or not isinstance(self.matrix.training.table.columns[name], Numeric)

    def values(self, name: str) -> Column:
        """A column's distinct values in the grid."""
        column = next(axis.columns[name] for axis in self.axes if name in axis.columns)
        return column.take(np.unique(identities(column), return_index=True)[1])

    def _at_levels(self, name: str, levels: Column) -> Grid:
        if name not in self.groups:
            raise LapError(f"`{name}` is only in the offset, which `means` holds at its mean; use `predict` instead")
        axes, wanted = [], labels_of(as_factor(levels))
        for axis in self.axes:
            if name in axis.columns:
                own = labels_of(as_factor(axis.columns[name]))
                if absent := [level for level in wanted if level not in own]:
                    raise LapError(f"`{name}` has no level `{absent[0]}` here; it has {listing(dict.fromkeys(own))}")
                rows = np.flatnonzero([level in wanted for level in own])
                axis = Axis({key: column.take(rows) for key, column in axis.columns.items()}, axis.weights[rows])
            axes.append(axis)
        return replace(self, axes=tuple(axes))

    def _at_numbers(self, name: str, column: Column) -> Grid:
        """The column leaves its axis for one of its own."""
        assert isinstance(column, Numeric)
        numbers = column.take(np.unique(column.values, return_index=True)[1])
        axes = [axis._replace(columns={k: c for k, c in axis.columns.items() if k != name}) for axis in self.axes]
        nested = {inner: [one for one in outer if one != name] for inner, outer in self.nested.items() if inner != name}
        return replace(
            self,
            groups=tuple(group for group in self.groups if group != name),
            held={key: mean for key, mean in self.held.items() if key != name},
            nested={inner: outer for inner, outer in nested.items() if outer},
            axes=(*axes, Axis({name: numbers}, np.ones(len(numbers)))),
        )

    def slopes(self, wanted: Sequence[str], name: str) -> Margins:
        """How fast each of the `margins` changes with a covariate, by a central difference."""
        points, fitted = _numbers(self.values(name)), _numbers(self.matrix.fitted_column(name))
        size = np.nanmax(fitted) - np.nanmin(fitted)
        if np.nanmin(fitted) > 0 and points.min() > 0:  # as under a logarithm, 0 may be where the term ends
            size = min(size, points.min())
        step = 2.0 ** math.floor(math.log2(_STEP * (size or 1.0)))  # a power of 2 is added almost without rounding
        below, above = (self._moved(name, by).margins(wanted) for by in (-step, step))
        cells = self.margins(wanted).cells
        return Margins(cells, (above.x - below.x) / (2 * step), (above.offset - below.offset) / (2 * step))

    def as_covariate(self, name: str) -> Grid:
        """A column with only two values counts as a factor. To have a slope, it is held midway between them."""
        if name not in self.groups:
            return self
        return self.at({name: Numeric(_numbers(self.values(name)).mean(keepdims=True))})

    def _moved(self, name: str, by: float) -> Grid:
        def moved(axis: Axis) -> Axis:
            return axis._replace(columns=axis.columns | {name: Numeric(_numbers(axis.columns[name]) + by)})

        axes = tuple(moved(axis) if name in axis.columns else axis for axis in self.axes)
        return replace(self, axes=axes, chosen=(*self.chosen, name))

    @property
    def sets_offset(self) -> bool:
        """Whether the offset follows from values that were given. Otherwise it is held at its own mean."""
        return not set(self.chosen).isdisjoint(self.matrix.formula.offset_columns)

    def _offset(self, cells: Mapping[str, Column], count: int) -> Floats:
        if not self.sets_offset:
            return np.full(count, 0.0 if self.matrix.offset is None else self.matrix.offset.mean())
        columns = {}
        for name in self.matrix.formula.offset_columns:
            if name not in cells and name not in (*self.chosen, *self.held):
                raise LapError(f"the offset also needs a value of `{name}`; give one, as in `{quote_name(name)}=1`")
            columns[name] = cells[name] if name in cells else self.values(name).take(np.zeros(count, int))
        offset = offset_of(self.matrix.formula, self.matrix.training.over(Table(columns)))
        if offset is None or not np.isfinite(offset).all():
            raise LapError("the offset is undefined at these values; give others")
        return offset

    def margins(self, wanted: Sequence[str]) -> Margins:
        """One mean for each combination of the `wanted` groups, the first varying fastest."""
        cells = [cells_of([axis.columns[name] for name in wanted if name in axis.columns], axis) for axis in self.axes]
        sizes = [int(cell.max()) + 1 for cell in cells]
        if math.prod(sizes) > MAX_MEANS:
            raise LapError(f"this is more than {MAX_MEANS:,} means, the limit; name fewer factors")
        count, picks = math.prod(sizes), every_combination(sizes)
        shown: dict[str, Column] = {}
        for axis, cell, pick in zip(self.axes, cells, picks, strict=True):
            rows = np.unique(cell, return_index=True)[1][pick]
            shown |= {name: column.take(rows) for name, column in axis.columns.items() if name in wanted}

        x = np.ones((count, len(self.matrix.names)))
        for block in self.matrix.blocks:
            x[:, block.columns] = self._average(block, cells, picks)
        order = np.lexsort([identities(shown[name]) for name in wanted]) if wanted else np.zeros(1, int)
        shown = {name: shown[name].take(order) for name in wanted}
        return Margins(shown, x[order], self._offset(shown, count))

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
        combinations = combined([self.matrix.fitted_column(name) for name in names]).max() + 1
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
        for i, rows in zip(used, every_combination(lengths), strict=True):
            axis, cell = self.axes[i], cells[i]
            points |= {name: axis.columns[name].take(rows) for name in block.term.columns if name in axis.columns}
            weights *= (axis.weights / np.bincount(cell, axis.weights)[cell])[rows]
            point_cell, mean_cell = point_cell * (cell.max() + 1) + cell[rows], mean_cell * (cell.max() + 1) + picks[i]
        values = self.matrix.encode_term(block, Table(points or {"": Numeric(weights)}))  # a constant needs a row too
        if not np.isfinite(values).all():
            where = "these values" if set(self.chosen) & set(block.term.columns) else "the covariates' means"
            raise LapError(f"`{block.term.label}` is undefined at {where}; give others, or use `predict` instead")
        return np.column_stack([np.bincount(point_cell, weights * column) for column in values.T])[mean_cell]


def reference_grid(matrix: ModelMatrix) -> Grid:
    """Sort a model's columns into groups and covariates.

    As in emmeans, numbers count as groups if the formula makes a factor of them, or if they take just two values.
    """
    coerced = _coerced(matrix)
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
    nested = nesting(matrix, codes)
    axes = [Axis({name: Numeric(np.array([mean])) for name, mean in held.items()}, np.ones(1))]
    for family in families_of(list(groups), nested):
        axis = axis_of({name: groups[name] for name in family}, nested)
        if not math.isclose(axis.weights.sum(), 1):  # factors that should be crossed are not, so no average is fair
            nested = {name: outer for name, outer in nested.items() if name not in family}
            axes += [axis_of({name: groups[name]}, {}) for name in family]
        else:
            axes.append(axis)
    return Grid(matrix, tuple(groups), held, nested, tuple(axes))


def _coerced(matrix: ModelMatrix) -> set[str]:
    """The columns of which the formula makes factors."""
    table, variables = matrix.training.table, matrix.formula.variables
    texts = [text for text, factor in matrix.factors.items() if not factor.logical]
    return {name for text in texts for name in columns_in(variables[text], table)}


def _numbers(covariate: Column) -> Floats:
    assert isinstance(covariate, Numeric)
    return covariate.values


def _mean(values: Floats) -> float:
    """A fitted row can lack a covariate that a term such as `ifelse(is.na(x), 0, x)` makes up for."""
    finite = values[np.isfinite(values)]
    return float((finite / len(finite)).sum()) if len(finite) else math.nan
