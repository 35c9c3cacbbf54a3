"""Model matrices, with R's columns under R's names."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple

import numpy as np

from lapdsl import watch
from lapdsl.arrays import Floats, Ints
from lapdsl.data.convert import as_numbers, drop_unused, per_level, used_levels
from lapdsl.data.expressions.evaluate import Scope
from lapdsl.data.table import Column, Factor, Numeric, Table
from lapdsl.errors import LapError
from lapdsl.formula.algebra import MAX_WIDE
from lapdsl.formula.contrasts import coding, fully_coded
from lapdsl.formula.surprises import advice_on
from lapdsl.formula.terms import Formula, Term
from lapdsl.formula.variables import (
    Variable,
    cause,
    complete_rows,
    conformed,
    offset_of,
    response_parts,
    under_levels,
    variable,
)
from lapdsl.result import Note
from lapdsl.syntax import tree

MAX_COLUMNS = 2_000
MAX_CELLS = 250_000_000
_LARGEST = 1e250  # of a model column, whose sums must stay finite
MAX_OFFSET = 1e100  # as for a response, from which it is subtracted: weighted squares must stay finite


class Block(NamedTuple):
    """A term's place in the matrix, and the factors in it that get a column for every level."""

    term: Term
    full: set[str]
    columns: slice


@dataclass(frozen=True, eq=False)
class ModelMatrix:
    """`assign` gives each column's term: 0 for the intercept, and i for `formula.terms[i - 1]`."""

    x: Floats
    names: tuple[str, ...]
    assign: Ints
    response: Column | tuple[Numeric, Numeric] | None
    offset: Floats | None
    factors: dict[str, Factor]
    notes: list[Note]
    formula: Formula
    contrasts: str
    blocks: tuple[Block, ...]
    rows: Ints
    training: Scope

    def fitted_column(self, name: str) -> Column:
        """A data column in the rows of `x`."""
        return self.training.table.columns[name].take(self.rows)

    def encode(self, new: Table) -> tuple[Floats, Floats | None]:
        """The matrix and offset for new rows, with NaN where a value is missing."""
        _check_cells(len(new), len(self.names))
        scope = self._scope(new, self.formula.columns)
        x = _fill(self.blocks, self._values(self.formula.variables, scope), self.contrasts, len(new), len(self.names))
        return x, offset_of(self.formula, scope)

    def encode_term(self, block: Block, new: Table) -> Floats:
        """One term's columns for new rows, which need only that term's data columns."""
        scope, width = self._scope(new, block.term.columns), block.columns.stop - block.columns.start
        _check_cells(len(scope), width)
        values = self._values(dict(zip(block.term.variables, block.term.nodes, strict=True)), scope)
        return _fill((block._replace(columns=slice(0, width)),), values, self.contrasts, len(scope), width)

    def conformed(self, new: Table, name: str) -> Column:
        """A column of new data, made the same kind as the fitted one. A level that was not fitted is an error."""
        model = self.training.table.columns[name]
        return conformed(new, name, model, used_levels(model.take(self.rows)) if isinstance(model, Factor) else [])

    def _scope(self, new: Table, names: tuple[str, ...]) -> Scope:
        columns = {name: self.conformed(new, name) for name in names}
        return self.training.over(replace(new, columns=columns or {"": Numeric(np.zeros(len(new)))}))

    def _values(self, nodes: Mapping[str, tree.Node], scope: Scope) -> dict[str, Variable]:
        values = {text: variable(node, scope) for text, node in nodes.items()}
        for text, value in values.items():
            if isinstance(value, Factor):
                values[text] = under_levels(value, text, self.factors[text].levels)
        return values


def build(
    formula: Formula, table: Table, rows: Ints, contrasts: str = "treatment", training: Ints | None = None
) -> ModelMatrix:
    """The model matrix on `rows`, which must be complete. `poly`, `scale` and the like learn from `training`."""
    if not len(rows):
        raise _no_rows(formula, table, rows if training is None else training)
    teacher = Scope(table, rows if training is None else training)
    scope = teacher.over(table, rows)
    nodes = formula.variables
    _check_cells(len(rows), len(nodes))
    values = {text: _fitted_variable(text, node, scope) for text, node in nodes.items()}
    factors = {text: value for text, value in values.items() if isinstance(value, Factor)}
    blocks = _lay_out(formula, values, factors)
    width = blocks[-1].columns.stop if blocks else int(formula.intercept)
    _check_cells(len(rows), width)
    x = _fill(blocks, values, contrasts, len(rows), width)
    names = ["(Intercept)"] if formula.intercept else []
    assign = np.zeros(width, dtype=np.intp)
    for number, block in enumerate(blocks, 1):
        names += _names(block, values, contrasts)
        assign[block.columns] = number
        part = x[:, block.columns]
        if not -_LARGEST < part.min(initial=0.0) <= part.max(initial=0.0) < _LARGEST:
            raise LapError(f"`{block.term.label}` is too large to compute with; rescale it with `let`")
    notes = advice_on(formula, values)
    response, offset = _response(formula, scope), offset_of(formula, scope)
    if offset is not None and not np.abs(offset).max() <= MAX_OFFSET:
        raise LapError("the offset is too large to compute with; rescale it and the response with `let`")
    return ModelMatrix(
        x, tuple(names), assign, response, offset, factors, notes, formula, contrasts, blocks, rows, teacher
    )


def _no_rows(formula: Formula, table: Table, selected: Ints) -> LapError:
    counts = complete_rows([formula], table, selected)[1] if len(selected) else {}
    if not counts:
        return LapError("no rows are left to fit; look at `where` and the weights, and at the missing values in `data`")
    text = max(counts, key=counts.__getitem__)
    name, fault = cause(text)
    return LapError(
        f"no rows are left to fit: `{name}` is {fault} in "
        f"{counts[text]:,} of {len(selected):,}; take it out of the formula, or look at `where`"
    )


def _fitted_variable(text: str, node: tree.Node, scope: Scope) -> Variable:
    value = variable(node, scope)
    if not isinstance(value, Factor):
        return value
    factor = drop_unused(value)
    if len(factor.levels) < 2:
        only = f"only the level `{factor.levels[0]}`" if factor.levels else "no values"
        raise LapError(
            f"`{text.strip('`')}` has {only} in the rows being fitted, so there is nothing to compare; "
            "take it out of the formula, or widen `where`",
            node.span,
        )
    return factor


def _response(formula: Formula, scope: Scope) -> Column | tuple[Numeric, Numeric] | None:
    parts = response_parts(formula)
    if len(parts) == 2:
        successes, failures = (Numeric(as_numbers(scope.column(part), part.span)) for part in parts)
        return successes, failures
    return scope.column(parts[0]) if parts else None


def _lay_out(formula: Formula, values: Mapping[str, Variable], factors: Mapping[str, Factor]) -> tuple[Block, ...]:
    def size(text: str, full: set[str]) -> int:
        value = values[text]
        return len(value.levels) - (text not in full) if isinstance(value, Factor) else value.shape[1]

    blocks, start = [], int(formula.intercept)
    for term, full in zip(formula.terms, fully_coded(formula, factors), strict=True):
        stop = start + math.prod(size(text, full) for text in term.variables)
        blocks.append(Block(term, full, slice(start, stop)))
        start = stop
    wide = formula.wide and all(len(factor.levels) <= MAX_COLUMNS for factor in factors.values())
    if start > (most := MAX_WIDE if wide else MAX_COLUMNS):
        largest = max(factors, key=lambda text: len(factors[text].levels), default=None)
        cure = "use fewer terms"
        if largest and (count := len(factors[largest].levels)) > 50:
            cure = f"`{largest.strip('`')}` has {count:,} levels: is it an ID, or numbers that were read as text?"
        needed = f"{start:,}" if start < 10**12 else "over a trillion"
        raise LapError(f"this model needs {needed} columns, and the limit is {most:,}; {cure}")
    return tuple(blocks)


def _check_cells(rows: int, columns: int) -> None:
    if rows * columns > MAX_CELLS:
        raise LapError(
            f"{rows:,} rows by {columns:,} model columns is more than {MAX_CELLS:,} cells, the limit; "
            "use fewer terms, levels or rows"
        )


def _fill(blocks: tuple[Block, ...], values: Mapping[str, Variable], contrasts: str, rows: int, width: int) -> Floats:
    """Each term's columns are all products of one column from each variable, the first variable's varying fastest."""
    x = np.empty((rows, width), order="F")
    x[:, :1] = 1.0
    for block in blocks:
        watch.tick()
        out, done = x[:, block.columns], 1
        out[:, 0] = 1.0
        for text in block.term.variables:
            value = values[text]
            matrix = coding(_kind(block, text, contrasts), value.levels)[0] if isinstance(value, Factor) else value
            count = matrix.shape[1]
            if isinstance(value, Factor) and text == block.term.variables[0]:  # nothing to multiply by yet
                np.take(matrix.T, value.codes, axis=1, out=out[:, :count].T, mode="clip")
                out[value.missing, :count] = np.nan
            else:
                for j in reversed(range(count)):  # backwards, as the first stretch is every other's source
                    column = per_level(value, matrix[:, j]) if isinstance(value, Factor) else matrix[:, j]
                    with np.errstate(all="ignore"):
                        np.multiply(out[:, :done], column[:, None], out=out[:, j * done : (j + 1) * done])
            done *= count
    return x


def _kind(block: Block, text: str, contrasts: str) -> str | None:
    return None if text in block.full else contrasts


def _names(block: Block, values: Mapping[str, Variable], contrasts: str) -> list[str]:
    parts = []
    for text in reversed(block.term.variables):
        value = values[text]
        if isinstance(value, Factor):
            suffixes = coding(_kind(block, text, contrasts), value.levels)[1]
        else:
            suffixes = [str(j + 1) for j in range(value.shape[1])] if value.shape[1] > 1 else [""]
        parts.append([text + suffix for suffix in suffixes])
    return [":".join(reversed(names)) for names in product(*parts)]
