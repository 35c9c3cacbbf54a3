"""Columns and tables. Neither is changed once made."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from lapdsl.arrays import Bools, Floats, Ints
from lapdsl.data.spelling import Typed
from lapdsl.errors import LapError, Span
from lapdsl.wording import listing, suggest

MAX_CELLS = 100_000_000  # of a table, whether it is read or made


@dataclass(frozen=True, eq=False)
class Numeric:
    """Numbers, with NaN where missing.

    `typed` keeps a file's cells where they say more than the numbers do, as `3.10` and `1L` do, for when the column
    is used as labels. Whatever computes new numbers leaves it behind.
    """

    values: Floats
    typed: Typed | None = None

    def __len__(self) -> int:
        return len(self.values)

    @property
    def missing(self) -> Bools:
        return np.isnan(self.values)

    def take(self, rows: Ints) -> Numeric:
        return replace(self, values=self.values[rows], typed=self.typed and self.typed.take(rows))


class Dates(Numeric):
    """Days since 1 January 1970, which are typed as 2024-01-31 wherever they serve as labels."""


@dataclass(frozen=True, eq=False)
class Factor:
    """Text, as indices into `levels`, with -1 where missing. The first level is the reference.

    A condition's value is a factor with the levels FALSE and TRUE and `logical` set; arithmetic reads it as 0 and 1.
    `fault` is set when a file's column is numbers but for a few cells, or has its labels only in each group's first
    row. Any use of the column is an error with that message until `factor` or `fill` settles the matter.
    `typed` gives the cells behind those levels that R's way of naming numbers has respelled: {"3.1": "3.10"}.
    """

    codes: Ints
    levels: tuple[str, ...]
    logical: bool = False
    fault: str | None = None
    typed: Mapping[str, str] | None = None

    def __len__(self) -> int:
        return len(self.codes)

    @property
    def missing(self) -> Bools:
        return self.codes < 0

    @property
    def counts(self) -> Ints:
        """The number of rows at each level."""
        return np.bincount(self.codes + 1, minlength=len(self.levels) + 1)[1:]

    def take(self, rows: Ints) -> Factor:
        return replace(self, codes=self.codes[rows])


Column = Numeric | Factor


def same_column(one: Column, other: Column | None) -> bool:
    """Whether two columns hold the same numbers, or the same labels under the same levels."""
    if isinstance(one, Factor) and isinstance(other, Factor):
        return (one.levels, one.logical) == (other.levels, other.logical) and np.array_equal(one.codes, other.codes)
    if isinstance(one, Numeric) and isinstance(other, Numeric):
        return one is other or np.array_equal(one.values, other.values, equal_nan=True)
    return False


@dataclass(frozen=True, eq=False)
class Table:
    """Named columns of one length.

    `name` is what messages call the table, `path` the file that it was read from, and `lines` each row's line there.
    `origin` names the script whose lines they are, for inline data. `row_names` is the column that holds a file's row
    names, which label the rows and are not a variable.
    """

    columns: Mapping[str, Column]
    name: str = "data"
    path: Path | None = None
    lines: Ints | None = None
    origin: str | None = None
    row_names: str | None = None

    def __len__(self) -> int:
        return len(next(iter(self.columns.values()), ()))

    def column(self, name: str, span: Span | None = None) -> Column:
        """The column of that name, fit for use."""
        if name not in self.columns:
            hint = suggest(name, self.columns) or f"; the columns are {listing(self.columns)}"
            raise LapError(f"no column `{name}`{hint}", span)
        column = self.columns[name]
        if isinstance(column, Factor) and column.fault:
            raise LapError(column.fault, span)
        return column

    def with_column(self, name: str, column: Column) -> Table:
        return replace(self, columns={**self.columns, name: column})

    def place(self, row: int) -> str:
        """Where a message should send the user for a row, counted from 0."""
        line = "" if self.lines is None else f" (line {self.lines[row]} of {self.origin or self.name})"
        return f"row {row + 1}{line}"
