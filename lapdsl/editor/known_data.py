"""What can be known of the data at one point of a script, without running all that comes before it."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from lapdsl.data.table import Numeric, Table
from lapdsl.syntax import tree


@dataclass(frozen=True, eq=False)
class KnownData:
    """The columns that the data may have. A name outside them is certainly a fault, unless `is_open` is set.

    Knowledge is only ever lost, until other data are loaded. With no arguments, nothing is known.
    """

    table: Table = field(default_factory=lambda: Table({}))
    where: tree.Node | None = None
    is_exact: bool = False  # the table and `where` are just what they will be in a run
    has_values: bool = False  # at least the columns that are not `unread` are
    unread: frozenset[str] = frozenset()  # names without known values; one that may not exist is not in the table
    is_open: bool = True  # there may be columns of any other name

    @staticmethod
    def exactly(table: Table, where: tree.Node | None = None) -> "KnownData":
        return KnownData(table, where, is_exact=True, has_values=True, is_open=False)

    @staticmethod
    def named(columns: Iterable[str], name: str, is_open: bool = False) -> "KnownData":
        """Data of which only the columns' names are known."""
        return KnownData(Table({}, name), is_open=is_open).with_unread(columns)

    def may_have(self, name: str) -> bool:
        return self.is_open or name in self.table.columns or name in self.unread

    def knows_values_of(self, name: str) -> bool:
        return self.has_values and name not in self.unread

    def with_unread(self, names: Iterable[str]) -> "KnownData":
        """With these columns made or replaced, in a way that is not followed."""
        blank = Numeric(np.full(len(self.table), np.nan))
        columns = dict.fromkeys(names, blank)
        return self.with_possible(columns, replace(self.table, columns={**self.table.columns, **columns}))

    def with_possible(self, names: Iterable[str], table: Table | None = None) -> "KnownData":
        """With columns that may or may not exist."""
        table = self.table if table is None else table
        return replace(self, table=table, where=None, is_exact=False, unread=self.unread.union(names))

    def without(self, names: Iterable[str]) -> "KnownData":
        gone = frozenset(names)
        columns = {name: column for name, column in self.table.columns.items() if name not in gone}
        return replace(self, table=replace(self.table, columns=columns), unread=self.unread - gone)

    def with_rows_changed(self) -> "KnownData":
        return replace(self, where=None, is_exact=False, has_values=False)

    def opened(self) -> "KnownData":
        """After something that may have done anything. The columns so far are kept for completion."""
        return replace(self.with_rows_changed(), is_open=True)


NOTHING = KnownData()
