"""Multiple imputation by chained equations: copies of the table with their gaps filled, and one model for them all."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from lapdsl.arrays import Floats, Ints
from lapdsl.data.expressions.evaluate import Scope, columns_in
from lapdsl.data.table import Column, Factor, Numeric, Table
from lapdsl.errors import LapError
from lapdsl.formula.matrix import ModelMatrix
from lapdsl.formula.terms import Formula
from lapdsl.formula.variables import response_parts
from lapdsl.inference.fit import Fit
from lapdsl.inference.matching import matched_levels, matched_values
from lapdsl.inference.pooling import PooledFit
from lapdsl.models.model import Model
from lapdsl.models.setting import Setting, arrays_of, usable_rows
from lapdsl.models.symptoms import require_usable
from lapdsl.result import Note, note
from lapdsl.watch import tick
from lapdsl.wording import some

if TYPE_CHECKING:
    from numpy.random import Generator

_ROUNDS = 8  # through all the columns with gaps, for a chain to forget its start
_FEWEST_DONORS = 10
_MOST_LEVELS = 30
_POOLED = ("summary", "confint", "estimate", "means", "compare", "anova", "drop1")


@dataclass(frozen=True, eq=False)
class Imputed(Model):
    """`matrix` is the first copy's, and `setting.table` still has its gaps."""

    fit: PooledFit
    tables: tuple[Table, ...]
    filled: dict[str, int]  # gaps, by the column
    using: tuple[str, ...]  # further columns that predicted them

    def require(self, task: str) -> None:
        if task not in _POOLED:
            what = "refit" if task == "refit" else f"`{task}`"
            raise LapError(
                f"this model pools {len(self.tables)} imputed copies, and there is no rule for pooling a {what}; use "
                "`summary`, `confint`, `compare` or `anova` as they come, or fit again without `missing=impute`"
            )

    @property
    def heading(self) -> tuple[str, ...]:
        gaps = [f"{count:,} of {name}" for name, count in self.filled.items()]
        helped = f", with help from {some(self.using[:4], len(self.using))}" if self.using else ""
        return (*super().heading, f"Imputed {len(self.tables)} times: {some(gaps[:6], len(gaps))}{helped}")

    @cached_property
    def notes(self) -> list[Note]:
        message = (
            "Imputation is right only if a value's being missing depends on nothing but the columns that are used. "
            "It cannot mend gaps that follow the missing value itself, such as readings below a limit."
        )
        return [*super().notes, note("imputed", message)]

    def columns_of(self, matrix: ModelMatrix) -> list[Floats]:
        """Each copy's model matrix. Splines and the like keep the first copy's knots, so that coefficients agree."""
        return [matrix.x, *(_encoded(matrix, table) for table in self.tables[1:])]

    def matrix_of(self, formula: Formula, contrasts: str | None = None) -> ModelMatrix:
        setting = self.setting._replace(table=self.tables[0], contrasts=contrasts or self.setting.contrasts)
        return setting.matrix(formula, self.rows)


def gaps_in(setting: Setting, formula: Formula) -> list[str]:
    """The model's columns that have missing values to impute. Counts of successes and failures are not."""
    parts = response_parts(formula)
    response = columns_in(parts[0], setting.table) if len(parts) == 1 else ()
    names = dict.fromkeys([*(name for term in formula.terms for name in term.columns), *response])
    return [name for name in names if setting.table.columns[name].missing[setting.selected].any()]


def impute(setting: Setting, formula: Formula, using: Sequence[str], rng: Generator, copies: int) -> Imputed:
    if formula.group_labels or setting.spread:
        raise LapError(
            "imputation takes the rows as independent and alike, so it cannot serve groups or `spread`; leave out "
            "`missing=impute`, as a mixed model already uses each subject's other rows"
        )
    table = setting.table
    names = list(dict.fromkeys([*gaps_in(setting, formula), *using]))
    start = _drawn_at_random(rng, table, names, setting.selected)
    rows, left_out = usable_rows([(setting._replace(table=start), formula)])
    chain = _Chain(setting, arrays_of(setting._replace(table=start), formula, rows).matrix, names, using)
    tables: list[Table] = []
    for done in range(copies):
        tick("imputing", done, copies)
        tables.append(chain.run(rng))
    first, fits = setting._replace(table=tables[0]).matrix(formula, rows), []
    for own in tables:
        _, design, y = arrays_of(setting._replace(table=own), formula, rows)
        fits.append(Fit.of(setting.law, design.with_columns(_encoded(first, own)), y))
        require_usable(fits[-1])
    filled = {name: len(gaps) for name, gaps in chain.gaps.items()}
    return Imputed(setting, first, PooledFit.from_copies(fits), left_out, tuple(tables), filled, tuple(using))


def _encoded(matrix: ModelMatrix, table: Table) -> Floats:
    own = {name: table.columns[name].take(matrix.rows) for name in matrix.formula.columns}
    x = matrix.encode(Table(own or {"": Numeric(np.zeros(len(matrix.rows)))}))[0]
    if not np.isfinite(x).all():
        raise LapError("a term is undefined at some imputed values; make it a column with `let`, and fit that")
    return x


def _drawn_at_random(rng: Generator, table: Table, names: Sequence[str], rows: Ints) -> Table:
    """With every gap of these columns filled from the values that they have in these rows."""
    for name in names:
        column = table.column(name)
        known, gaps = rows[~column.missing[rows]], rows[column.missing[rows]]
        if len(known) < _FEWEST_DONORS:
            raise LapError(f"`{name}` has only {len(known)} values, too few to impute from; leave it out")
        if isinstance(column, Factor) and len(np.unique(column.codes[known])) > _MOST_LEVELS and len(gaps):
            raise LapError(f"`{name}` has too many levels to impute; keep its rows out with `where !is.na({name})`")
        table = table.with_column(name, _with_values(column, gaps, _numbers(column)[rng.choice(known, len(gaps))]))
    return table


def _numbers(column: Column) -> np.ndarray:
    return column.codes if isinstance(column, Factor) else column.values


def _with_values(column: Column, rows: Ints, values: np.ndarray) -> Column:
    numbers = _numbers(column).copy()
    numbers[rows] = values
    return replace(column, codes=numbers) if isinstance(column, Factor) else replace(column, values=numbers, typed=None)


def _as_columns(column: Column) -> Floats:
    if isinstance(column, Factor):
        return (column.codes[:, None] == np.unique(column.codes)[1:]).astype(float)
    return column.values[:, None]


class _Chain:
    """Fills each column in turn from the others as they stand. All arrays are of the rows that are fitted."""

    def __init__(self, setting: Setting, matrix: ModelMatrix, names: Sequence[str], using: Sequence[str]) -> None:
        self.setting, self.matrix, self.using = setting, matrix, using
        missing = {name: setting.table.columns[name].missing[matrix.rows] for name in names}
        self.gaps = {name: np.flatnonzero(gaps) for name, gaps in missing.items() if gaps.any()}

    def run(self, rng: Generator) -> Table:
        rows = self.matrix.rows
        table = _drawn_at_random(rng, self.setting.table, list(self.gaps), rows)
        for _ in range(_ROUNDS if len(self.gaps) > 1 else 1):
            for name, gaps in self.gaps.items():
                tick()
                column, x = table.columns[name], self._predictors(table, name)
                known = np.delete(np.arange(len(rows)), gaps)
                match = matched_levels if isinstance(column, Factor) else matched_values
                values = match(rng, x[known], _numbers(column)[rows[known]], x[gaps])
                table = table.with_column(name, _with_values(column, rows[gaps], values))
        return table

    def _predictors(self, table: Table, name: str) -> Floats:
        """The terms without this column, the response, and the helpers.

        If the column interacts with another in the model, its tie to the response differs with that other. Leaving
        that out would draw the interaction towards 0.
        """
        matrix, rows, weights = self.matrix, self.matrix.rows, self.setting.weights
        x, scope = _encoded(matrix, table), Scope(table, rows)
        parts = [x[:, block.columns] for block in matrix.blocks if name not in block.term.columns]
        parts += [_as_columns(table.columns[other].take(rows)) for other in self.using if other != name]
        fixed = (matrix.offset, None if weights is None else weights[rows])
        parts += [values[:, None] for values in fixed if values is not None]
        sides = [node for node in response_parts(matrix.formula) if name not in columns_in(node, table)]
        responses = [_as_columns(scope.column(node)) for node in sides]
        if len(responses) == 2:  # successes and failures
            responses.append(responses[0] / (responses[0] + responses[1]))
        partners = {other for term in matrix.formula.terms if name in term.columns for other in term.columns} - {name}
        for other in sorted(partners) if responses else ():
            parts.append(responses[-1][:, :1] * _as_columns(table.columns[other].take(rows)))
        predictors = np.column_stack([np.zeros(len(rows)), *parts, *responses])
        if not np.abs(predictors).max() < 1e100:
            raise LapError(f"what predicts `{name}` is infinite or undefined in some rows; mend it with `let`")
        return predictors
