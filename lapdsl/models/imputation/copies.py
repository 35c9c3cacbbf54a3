"""Multiple imputation: copies of the table with their gaps filled, and one model for them all."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from lapdsl.arrays import Bools, Floats, Ints
from lapdsl.data.expressions.evaluate import columns_in
from lapdsl.data.table import Numeric, Table
from lapdsl.errors import LapError
from lapdsl.formula.matrix import ModelMatrix
from lapdsl.formula.terms import Formula
from lapdsl.formula.variables import response_parts
from lapdsl.inference.fit import Fit
from lapdsl.inference.imputation.rubin import CombinedFit, combination_of
from lapdsl.models.diagnostics.of_laws import require_usable
from lapdsl.models.model import Model
from lapdsl.models.setting import Setting, arrays_of, usable_rows
from lapdsl.result import Note, note
from lapdsl.watch import tick
from lapdsl.wording import some

if TYPE_CHECKING:
    from numpy.random import Generator

COPIES = (40, 100)  # usually, and where much is missing
_MUCH_MISSING = 0.6  # of the information about some coefficient
_FEWEST_VALUES = 10
_COMBINED = ("summary", "confint", "estimate", "means", "compare", "anova", "drop1")


@dataclass(frozen=True, eq=False)
class Imputed(Model):
    """`matrix` is the first copy's, and `setting.table` still has its gaps."""

    fit: CombinedFit
    tables: tuple[Table, ...]
    filled: dict[str, int]  # gaps, by the column
    using: tuple[str, ...]  # further columns that predicted them

    def require(self, task: str) -> None:
        if task not in _COMBINED:
            what = "refit" if task == "refit" else f"`{task}`"
            raise LapError(
                f"this model combines {len(self.tables)} imputed copies, and there is no rule for combining a "
                f"{what}; use `summary`, `confint`, `compare` or `anova` as they come, or fit again without "
                "`missing=impute`"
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
        return [matrix.x, *(_encoded(matrix, table)[0] for table in self.tables[1:])]

    def matrix_of(self, formula: Formula, contrasts: str | None = None) -> ModelMatrix:
        setting = self.setting._replace(table=self.tables[0], contrasts=contrasts or self.setting.contrasts)
        return setting.matrix(formula, self.rows)


def gaps_in(setting: Setting, formula: Formula, using: Sequence[str]) -> list[str]:
    """The model's columns that have missing values to impute.

    A row without a response says nothing about the coefficients, unless further columns predict it. Counts of
    successes and failures are never imputed.
    """
    response = _response_columns(setting, formula)
    if using and len(response_parts(formula)) == 1:
        names = [*formula.columns, *response]
    else:
        names = [name for name in formula.columns if name not in response]
    rows = setting.selected[~_missing(setting.table, set(response) - set(names))[setting.selected]]
    return [name for name in dict.fromkeys(names) if setting.table.columns[name].missing[rows].any()]


def impute(setting: Setting, formula: Formula, using: Sequence[str], rng: Generator, copies: int | None) -> Imputed:
    """Without a number of `copies`, make more of them if much of the information turns out to be missing."""
    from lapdsl.models.imputation.chain import Chain, numbers_of, with_values  # slow to load, and seldom needed

    if formula.group_labels or setting.spread:
        raise LapError(
            "imputation takes the rows as independent and alike, so it cannot serve groups or `spread`; leave out "
            "`missing=impute`, as a mixed model already uses each subject's other rows"
        )
    table, response = setting.table, _response_columns(setting, formula)
    names = gaps_in(setting, formula, using)
    using = [name for name in using if name not in (*formula.columns, *response)]
    names += using
    start = setting._replace(table=_drawn_at_random(rng, table, names, setting.selected))
    rows, left_out = usable_rows([(start, formula)])
    arrays = arrays_of(start._replace(table=_drawn_at_random(rng, table, names, rows)), formula, rows)
    gaps = {name: missing for name in names if (missing := table.columns[name].missing[rows]).any()}
    covariates = {name: missing for name, missing in gaps.items() if name in (*formula.columns, *using)}
    chain = Chain(setting.law, arrays, covariates, _missing(table, response)[rows], using)
    drawn = chain.copies(rng)

    def filled() -> tuple[Table, Floats]:
        columns, y = next(drawn)
        own = {name: with_values(table.columns[name], rows, numbers_of(columns[name])) for name in covariates}
        return replace(table, columns={**arrays.matrix.training.table.columns, **own}), y

    tables: list[Table] = []
    fits: list[Fit] = []
    for wanted in (copies,) if copies else COPIES:
        while len(fits) < wanted:
            tick("imputing", len(fits), wanted)
            copy, y = filled()
            if not tables:
                first = setting._replace(table=copy).matrix(formula, rows)
            x, offset = _encoded(first, copy)
            design = arrays.design.with_structure(offset=None if offset is None else offset[None])
            tables.append(copy)
            fits.append(Fit.of(setting.law, design.with_columns(x), y))
            require_usable(fits[-1])
        if not np.any(combination_of(fits).df_and_share(fits[0].design.coefficient_rows())[1] > _MUCH_MISSING):
            break
    counts = {name: int(missing.sum()) for name, missing in gaps.items()}
    return Imputed(setting, first, CombinedFit.from_copies(fits), left_out, tuple(tables), counts, tuple(using))


def _response_columns(setting: Setting, formula: Formula) -> list[str]:
    return [name for part in response_parts(formula) for name in columns_in(part, setting.table)]


def _missing(table: Table, names: Iterable[str]) -> Bools:
    """The rows in which any of these columns has a gap."""
    return np.any([np.zeros(len(table), dtype=bool), *(table.columns[name].missing for name in names)], axis=0)


def _encoded(matrix: ModelMatrix, table: Table) -> tuple[Floats, Floats | None]:
    own = {name: table.columns[name].take(matrix.rows) for name in matrix.formula.columns}
    x, offset = matrix.encode(Table(own or {"": Numeric(np.zeros(len(matrix.rows)))}))
    if not np.isfinite(x).all():
        raise LapError("a term is undefined at some imputed values; make it a column with `let`, and fit that")
    return x, offset


def _drawn_at_random(rng: Generator, table: Table, names: Sequence[str], rows: Ints) -> Table:
    """With every gap of these columns filled from the values that they have in these rows."""
    from lapdsl.models.imputation.chain import numbers_of, with_values

    for name in names:
        column = table.column(name)
        known, gaps = rows[~column.missing[rows]], rows[column.missing[rows]]
        if len(known) < _FEWEST_VALUES:
            raise LapError(f"`{name}` has only {len(known)} values, too few to impute from; leave it out")
        table = table.with_column(name, with_values(column, gaps, numbers_of(column)[rng.choice(known, len(gaps))]))
    return table
