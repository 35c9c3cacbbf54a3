"""A matrix in a Parquet file."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from lapdsl.arrays import Floats
from lapdsl.data.reading.cells import END
from lapdsl.data.reading.formats.parquet import pandas_indexes
from lapdsl.data.reading.log import Log, Settings
from lapdsl.errors import LapError
from lapdsl.extras import require
from lapdsl.scan.reading.blocks import Block, Pieces, sites_per_block, without_codes
from lapdsl.scan.reading.naming import UNNAMED, Header, Naming, arrange, sample_names
from lapdsl.scan.reading.numbers import Spelling
from lapdsl.scan.reading.samples import Matched, Samples
from lapdsl.wording import shown

_SAMPLE_ROWS = 40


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
            self._indexes, ranges = pandas_indexes(schema, self._rows)
        # The default range says nothing.
        self._range = next((span for name, span in ranges if name or (span.start, span.step) != (0, 1)), None)
        self._text_columns = [field.name for field in schema if not self._is_numeric(field.type)]

    @contextmanager
    def _opened(self) -> Iterator[Any]:
        parquet = require("pyarrow.parquet", "parquet", "reading Parquet files")
        try:
            with parquet.ParquetFile(self.path, buffer_size=1 << 16, pre_buffer=False) as file:
                yield file
        except (OSError, ValueError, self._arrow.ArrowException) as error:
            raise LapError(f"cannot read {self.log.name} as Parquet ({error}); is it damaged or cut short?") from None

    def _is_numeric(self, kind: Any) -> bool:
        types = self._arrow.types
        return bool(types.is_floating(kind) or types.is_integer(kind) or types.is_decimal(kind) or types.is_null(kind))

    def _numbers(self, table: Any, first_row: int = 1) -> tuple[Floats, dict[tuple[int, int], str]]:
        """A table's values, and by (row, column) the cells that are no numbers."""
        values, faults, codes = np.empty((table.num_columns, table.num_rows)), {}, self._spelling.codes
        for j, (name, column) in enumerate(zip(table.column_names, table.columns, strict=True)):
            if self._is_numeric(column.type):
                values[j] = self._floats(column, codes)
            else:
                values[j], strays = self._spelling.read(END.join(_texts(column)))
                for i, cell in strays.items():
                    faults[i, j] = f"{shown(cell)} under {shown(name)} in row {first_row + i} of {self.log.name}"
        return values.T, faults

    def _floats(self, column: Any, codes: list[float]) -> Floats:
        """With NaN for nulls and codes, as the column's own type spells those. `to_numpy` would import pandas."""
        if not self._arrow.types.is_floating(column.type):
            column = column.cast("float64", safe=False)
        if not len(column):
            return np.empty(0)
        array = column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()
        (valid, data), kind = array.buffers(), np.dtype(f"f{column.type.bit_width // 8}")
        values = np.frombuffer(data, kind, len(array), kind.itemsize * array.offset)
        if array.null_count:
            bits = np.unpackbits(np.frombuffer(valid, np.uint8), bitorder="little")
            values = np.where(bits[array.offset : array.offset + len(array)], values, np.nan)
        return without_codes(values, codes)


def _texts(column: Any) -> list[str]:
    try:
        cells = column.to_pylist()
    except (ValueError, OverflowError) as error:
        raise LapError(f"cannot read a Parquet column of the type {column.type} ({error}); cast it to text") from None
    return ["" if cell is None else str(cell).replace(END, " ").strip() for cell in cells]


class ParquetMatrix(_Parquet):
    """Sites in rows."""

    def __init__(self, path: Path, settings: Settings, log: Log, measure: str | None) -> None:
        super().__init__(path, settings, log)
        self.sites, self.measure, self._naming = self._rows, measure, Naming()
        # pandas keeps its index last. One of words leads; one of numbers may only count rows, and follows the text.
        worded = [name for name in self._indexes if name in self._text_columns or len(self._indexes) > 1]
        leading = worded or self._text_columns[:1] or self._indexes
        self._header = [*leading, *(name for name in self._header if name not in leading)]
        with self._opened() as file:
            top = next(file.iter_batches(_SAMPLE_ROWS, use_threads=False), None)
        names = ["" if name.startswith("__index_level_") else name for name in self._header]
        self._top = Header(names, lambda j: [] if top is None else _texts(top.column(self._header[j])))

    @property
    def labels(self) -> Sequence[str]:
        return [name for name in sample_names(self._top, self.measure) if name not in self._indexes]

    def match(self, samples: Samples) -> Matched:
        if len(set(self._header)) < len(self._header):
            repeated = next(name for name in self._header if self._header.count(name) > 1)
            raise LapError(f"{self.log.name} has the column {shown(repeated)} twice; remove or rename one")
        self._naming, labels = arrange(self._top, samples.id_of, self.measure, self.log)
        labels = ["" if name in self._indexes else label for name, label in zip(self._header, labels, strict=True)]
        if not self._naming.columns:
            self.log.say("sites named by pandas' index" if self._range else UNNAMED)
        return samples.match(labels, self.log.name, "if it has samples in rows, add `transpose=true`")

    def pieces(self, columns: Sequence[int]) -> Pieces:
        wanted, done = [self._header[j] for j in columns], 0
        named = [self._header[j] for j in self._naming.columns]
        with self._opened() as file:
            # Row groups are read one by one, or the reader keeps every buffer that it has used.
            for group in range(file.num_row_groups):
                for batch in file.iter_batches(sites_per_block(len(wanted)), [group], [*named, *wanted], False):
                    table = self._arrow.Table.from_batches([batch])
                    values, faults = self._numbers(table.select(wanted), done + 1)
                    typed = self._names(table, done)
                    names = [name or f"row {row}" for row, name in enumerate(typed, done + 1)]
                    done += len(names)
                    yield Block(names, values, {site: fault for (site, _), fault in reversed(faults.items())})

    def _names(self, table: Any, first: int) -> list[str]:
        if self._naming.columns:
            return self._naming.names([_texts(table.column(self._header[j])) for j in self._naming.columns])
        return list(map(str, self._range[first : first + len(table)])) if self._range else [""] * len(table)


class TransposedParquet(_Parquet):
    """Sites in columns, which Parquet can read a few at a time."""

    def __init__(self, path: Path, settings: Settings, log: Log, id_name: str | None) -> None:
        super().__init__(path, settings, log)
        key = id_name if id_name in self._header else None
        if key is None and not (self._range and not self._text_columns):
            worded = [name for name in self._indexes if name in self._text_columns]
            key = [*worded, *self._text_columns, *self._indexes, self._header[0]][0]
        self._names = [name for name in self._header if name != key and name not in self._indexes]
        self.sites = len(self._names)
        with self._opened() as file:
            cells = _texts(file.read([key], use_threads=False).column(0)) if key else self._range or ()
            self.labels = list(map(str, cells))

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
