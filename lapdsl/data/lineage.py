"""Where the rows of a joined or reshaped table came from, so that messages can still cite each file's own lines."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple

import numpy as np

from lapdsl.arrays import Ints
from lapdsl.data.convert import concatenate
from lapdsl.data.table import Column, Factor, Table
from lapdsl.wording import plural, shown, some

_MOST_CITED = 4


class Trace(NamedTuple):
    """Links from a table's rows to one source: row `rows[i]` draws on the source's line `cited[i]`.

    With `headers`, the source is a set of stacked columns, and `cited` says which of them.
    """

    rows: Ints
    cited: Ints
    source: str = ""
    unit: str = "line"
    headers: tuple[str, ...] = ()

    def moved(self, destination: Ints) -> Trace:
        """After row r has gone into row `destination[r]`, or nowhere if that is -1."""
        rows = destination[self.rows]
        kept = rows >= 0
        return self._replace(rows=rows[kept], cited=self.cited[kept])

    def repeated(self, times: int) -> Trace:
        """After each row has become so many in succession."""
        rows = (self.rows[:, None] * times + np.arange(times)).ravel()
        return self._replace(rows=rows, cited=np.repeat(self.cited, times))

    def cite(self, rows: Sequence[int] | Ints) -> str:
        cited = np.unique(self.cited[np.isin(self.rows, rows)])
        if self.headers:
            return f"column {shown(self.headers[cited[0]])}" if len(cited) == 1 else ""
        if not len(cited):
            return ""
        numbers = some([str(number) for number in cited[:_MOST_CITED]], len(cited))
        return f"{plural(len(cited), self.unit)} {numbers} of {self.source}"


@dataclass(frozen=True, eq=False)
class Derived(Table):
    """A table whose rows draw on several lines, or on several files."""

    traces: tuple[Trace, ...] = ()

    def place(self, row: int) -> str:
        return f"row {row + 1} ({cite(self, [row])})"


def traces_of(table: Table) -> tuple[Trace, ...]:
    """The links from a table's rows to the lines of each source. One that was just read has a single source."""
    if isinstance(table, Derived):
        return table.traces
    rows = np.arange(len(table))
    if table.lines is None:
        return (Trace(rows, rows + 1, f"the original {table.name}", "row"),)
    return (Trace(rows, table.lines, table.origin or table.name),)


def cite(table: Table, rows: Sequence[int] | Ints) -> str:
    """Where some rows came from: "lines 4 and 5 of pyro.csv; line 3 of birds.csv"."""
    text = ""
    for trace in traces_of(table):
        if cited := trace.cite(rows):
            text += f", {cited}" if trace.headers else f"; {cited}"
    return text[2:]


def widened(table: Table, columns: Mapping[str, Column], traces: Sequence[Trace]) -> Derived:
    """The same rows with further columns, which came from `traces`."""
    same: dict[str, Any] = {field.name: getattr(table, field.name) for field in fields(Table)}
    return replace(Derived(**same), columns={**table.columns, **columns}, traces=(*traces_of(table), *traces))


def rebuilt(table: Table, columns: Mapping[str, Column], traces: Sequence[Trace], leading: Ints) -> Derived:
    """Other rows, made from those of `table`. `leading` gives the first old row behind each new one."""
    lines = None if table.lines is None else table.lines[leading]
    row_names = table.row_names if table.row_names in columns else None
    return Derived(columns, table.name, None, lines, table.origin, row_names, traces=tuple(traces))


def subset(table: Table, rows: Ints) -> Derived:
    """A table of these rows, which still cites their own lines."""
    destination = np.full(len(table), -1)
    destination[rows] = np.arange(len(rows))
    columns = {name: column.take(rows) for name, column in table.columns.items()}
    return rebuilt(table, columns, [trace.moved(destination) for trace in traces_of(table)], rows)


def same_rows(one: Table, other: Table) -> bool:
    """Whether two tables differ only in their columns. Whatever changes the rows makes every array anew."""
    if one.lines is not None:
        return one.lines is other.lines
    shared = {id(column) for column in one.columns.values()} & {id(column) for column in other.columns.values()}
    return bool(shared) and len(one) == len(other)


def with_gap(column: Column) -> Column:
    """The column and then one missing value, which `take` gives for the row -1."""
    if isinstance(column, Factor):
        return replace(column, codes=np.append(column.codes, -1))
    return concatenate([column, type(column)(np.array([np.nan]))])
