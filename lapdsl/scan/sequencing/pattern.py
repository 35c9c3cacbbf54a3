"""A path such as "cov/{sample}.cov.gz", which names one file for each row of the data."""

import re
from typing import NamedTuple

from lapdsl.data.table import Table
from lapdsl.errors import LapError
from lapdsl.scan.reading.samples import Samples
from lapdsl.wording import listing, suggest

_FIELD = re.compile(r"\{([^{}]+)\}")


def is_pattern(path: str) -> bool:
    return _FIELD.search(path) is not None


class Pattern(NamedTuple):
    text: str
    id_name: str | None = None  # the column that names the samples, if that is not left to the path's own

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys(_FIELD.findall(self.text)))

    @property
    def id_column(self) -> str | None:
        """The one column that holds the samples' names, if there is such."""
        return self.id_name or (self.columns[0] if len(self.columns) == 1 else None)

    def paths(self, table: Table) -> list[str]:
        """Each row's path, or "" if it lacks a value for it."""
        return [self._filled(row) if all(row.values()) else "" for row in self._rows(table)]

    def ids(self, table: Table) -> list[str]:
        """The name of each row's sample."""
        if self.id_name:
            return _labels(table, self.id_name)
        return ["_".join(row.values()) if all(row.values()) else "" for row in self._rows(table)]

    def _filled(self, row: dict[str, str]) -> str:
        return _FIELD.sub(lambda field: row[field[1]], self.text)

    def _rows(self, table: Table) -> list[dict[str, str]]:
        cells = zip(*(_labels(table, column) for column in self.columns), strict=True)
        return [dict(zip(self.columns, row, strict=True)) for row in cells]


def _labels(table: Table, column: str) -> list[str]:
    if column not in table.columns:
        hint = suggest(column, table.columns) or f"; the columns are {listing(table.columns)}"
        raise LapError(f"the samples' files are named by `{column}`, and the data has no such column{hint}")
    return Samples(table, column, ()).ids
