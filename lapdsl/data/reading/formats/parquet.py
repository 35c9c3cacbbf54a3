"""A table in a Parquet file."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from lapdsl.data.reading.formats.frames import read_columns
from lapdsl.data.reading.log import Log, Settings
from lapdsl.data.reading.reader import ROW_NAMES
from lapdsl.data.reading.text.stream import FEWER_COLUMNS, check_size
from lapdsl.data.table import MAX_CELLS, Table
from lapdsl.errors import LapError
from lapdsl.extras import require

_UNNAMED_INDEX = "__index_level_0__"  # what pandas calls it


def parquet_table(path: Path, settings: Settings, log: Log) -> Table:
    """The table in a Parquet file. An index that pandas saved becomes a column."""
    settings.refuse(("sep", "skip", "sheet", "encoding", "labels"), "a Parquet file")
    arrow = require("pyarrow", "parquet", "reading Parquet files")
    parquet = require("pyarrow.parquet", "parquet", "reading Parquet files")
    try:
        with parquet.ParquetFile(path) as file:
            facts = file.metadata
            if facts.num_rows * facts.num_columns > MAX_CELLS:
                raise LapError(f"{log.name} has more than {MAX_CELLS:,} cells, the limit; {FEWER_COLUMNS}")
            check_size(sum(facts.row_group(i).total_byte_size for i in range(facts.num_row_groups)), log)
            stored = file.read(use_threads=False)
        _, ranges = pandas_indexes(stored.schema, stored.num_rows)
    except (OSError, ValueError, arrow.ArrowException) as error:
        raise LapError(f"cannot read {log.name} as Parquet ({error}); is it damaged or cut short?") from None
    log.say("Parquet")
    columns = [(str(name), numbers) for name, numbers in ranges if name is not None]
    columns += zip(stored.column_names, stored.columns, strict=True)
    table = read_columns([(ROW_NAMES if n == _UNNAMED_INDEX else n, values) for n, values in columns], settings, log)
    return replace(table, row_names=ROW_NAMES if _UNNAMED_INDEX in stored.column_names else None)


def pandas_indexes(schema: Any, rows: int) -> tuple[list[str], list[tuple[Any, range]]]:
    """The columns that hold pandas' index; and by name the evenly spaced ones, which it only describes.

    Another program may have cut the table since, so what no longer fits is left out. Raises ValueError for damage.
    """
    try:
        indexes = (schema.pandas_metadata or {}).get("index_columns", ())
        described = [index for index in indexes if isinstance(index, dict)]
        ranges = [(index["name"], range(index["start"], index["stop"], index["step"])) for index in described]
        fitting = [(name, numbers) for name, numbers in ranges if len(numbers) == rows]
    except (ValueError, TypeError, KeyError, AttributeError, OverflowError):
        raise ValueError("its account of pandas' index makes no sense") from None
    return [name for name in indexes if name in schema.names], fitting
