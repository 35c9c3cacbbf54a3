"""A matrix in a Parquet file."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from lapdsl.arrays import Floats
from lapdsl.data.reading.cells import END
from lapdsl.data.reading.log import Log, Settings
from lapdsl.errors import LapError
from lapdsl.extras import require
from lapdsl.scan.reading.blocks import Block, Pieces, sites_per_block, without_codes
from lapdsl.scan.reading.numbers import Spelling, arrow_values
from lapdsl.scan.reading.samples import Matched, Samples
from lapdsl.wording import shown


class _Parquet:
    counted = True

    def __init__(self, path: Path, settings: Settings, log: Log) -> None:
        self.path, self.log = path, log
        self._arrow = require("pyarrow", "parquet", "reading Parquet files")
        self._spelling = Spelling(settings.decimal or ".", settings.na or ())
        settings.refuse(("sep", "skip", "sheet", "encoding"), "a Parquet file")
        with self._opened() as file:
            schema, self._rows = file.schema_arrow, file.metadata.num_rows
        self._header: list[str] = schema.names
        indexes = (schema.pandas_metadata or {}).get("index_columns", ())
        self._indexes = [name for name in indexes if isinstance(name, str)]
        self._text_columns = [field.name for field in schema if not self._is_numeric(field.type)]

    @contextmanager
    def _opened(self) -> Iterator[Any]:
        parquet = require("pyarrow.parquet", "parquet", "reading Parquet files")
        try:
            with parquet.ParquetFile(self.path, buffer_size=1 << 16, pre_buffer=False) as file:
                yield file
        except (OSError, self._arrow.ArrowException) as error:
            raise LapError(f"cannot read {self.log.name} as Parquet ({error}); is it damaged or cut short?") from None

    def _is_numeric(self, kind: Any) -> bool:
        types = self._arrow.types
        return bool(types.is_floating(kind) or types.is_integer(kind) or types.is_decimal(kind) or types.is_null(kind))

    def _numbers(self, table: Any, first_row: int = 1) -> tuple[Floats, dict[tuple[int, int], str]]:
        """A table's values, and by (row, column) the cells that are no numbers."""
        values, faults = np.empty((table.num_rows, table.num_columns)), {}
        for j, (name, column) in enumerate(zip(table.column_names, table.columns, strict=True)):
            if self._is_numeric(column.type):
                doubles = column if column.type == self._arrow.float64() else column.cast("float64", safe=False)
                values[:, j] = arrow_values([doubles])[:, 0]
            else:
                values[:, j], strays = self._spelling.read(END.join(_texts(column)))
                for i, cell in strays.items():
                    faults[i, j] = f"{shown(cell)} under {shown(name)} in row {first_row + i} of {self.log.name}"
        return without_codes(values, self._spelling.codes), faults


def _texts(column: Any) -> list[str]:
    return ["" if cell is None else str(cell).replace(END, " ").strip() for cell in column.to_pylist()]


class ParquetMatrix(_Parquet):
    """Sites in rows."""

    def __init__(self, path: Path, settings: Settings, log: Log) -> None:
        super().__init__(path, settings, log)
        self.labels, self.sites = self._header, self._rows
        self._label: str | None = None

    def match(self, samples: Samples) -> Matched:
        # pandas keeps its index as the last column.
        candidates = [
            name for name in (*self._text_columns, *self._indexes, self._header[0]) if not samples.id_of(name)
        ]
        self._label = next((name for name in candidates if name in self._indexes and name in self._text_columns), None)
        self._label = self._label or next(iter(candidates), None)
        labels = ["" if name in self._indexes else name for name in self._header]
        spare = self._header.index(self._label) if self._label is not None else None
        return samples.match(labels, self.log.name, "if it has samples in rows, add `transpose=true`", spare)

    def pieces(self, columns: Sequence[int]) -> Pieces:
        wanted, done = [self._header[j] for j in columns], 0
        named = [] if self._label is None else [self._label]
        with self._opened() as file:
            # Row groups are read one by one, or the reader keeps every buffer that it has used.
            for group in range(file.num_row_groups):
                for batch in file.iter_batches(sites_per_block(len(wanted)), [group], [*named, *wanted], False):
                    table = self._arrow.Table.from_batches([batch])
                    values, faults = self._numbers(table.select(wanted), done + 1)
                    typed = _texts(table.column(self._label)) if named else [""] * len(values)
                    names = [name or f"row {row}" for row, name in enumerate(typed, done + 1)]
                    done += len(names)
                    yield Block(names, values, {site: fault for (site, _), fault in reversed(faults.items())})


class TransposedParquet(_Parquet):
    """Sites in columns, which Parquet can read a few at a time."""

    def __init__(self, path: Path, settings: Settings, log: Log, id_name: str | None) -> None:
        super().__init__(path, settings, log)
        key = id_name if id_name in self._header else [*self._indexes, *self._text_columns, self._header[0]][0]
        self._names = [name for name in self._header if name != key and name not in self._indexes]
        self.sites = len(self._names)
        with self._opened() as file:
            self.labels = _texts(file.read([key], use_threads=False).column(0))

    def match(self, samples: Samples) -> Matched:
        return samples.match(self.labels, self.log.name, "if it has samples in columns, leave out `transpose`")

    def pieces(self, columns: Sequence[int]) -> Pieces:
        size, used = sites_per_block(self._rows), set(columns)
        with self._opened() as file:
            for start in range(0, self.sites, size):
                names = self._names[start : start + size]
                values, faults = self._numbers(file.read(names, use_threads=False))
                found = {site: fault for (row, site), fault in reversed(faults.items()) if row in used}
                yield Block(names, values[list(columns)].T, found)
