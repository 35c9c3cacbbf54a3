"""A table in a Parquet file."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from lapdsl.data.reading.frames import read_columns
from lapdsl.data.reading.log import Log, Settings
from lapdsl.data.reading.reader import MAX_CELLS, ROW_NAMES
from lapdsl.data.reading.stream import FEWER_COLUMNS, check_size
from lapdsl.data.table import Table
from lapdsl.errors import LapError
from lapdsl.extras import require

_UNNAMED_INDEX = "__index_level_0__"  # what pandas calls it


def parquet_table(path: Path, settings: Settings, log: Log) -> Table:
    settings.refuse(("sep", "skip", "sheet", "encoding"), "a Parquet file")
    arrow = require("pyarrow", "parquet", "reading Parquet files")
    parquet = require("pyarrow.parquet", "parquet", "reading Parquet files")
    try:
        with parquet.ParquetFile(path) as file:
            facts = file.metadata
            if facts.num_rows * facts.num_columns > MAX_CELLS:
                raise LapError(f"{log.name} has more than {MAX_CELLS:,} cells, the limit; {FEWER_COLUMNS}")
            check_size(sum(facts.row_group(i).total_byte_size for i in range(facts.num_row_groups)), log)
            stored = file.read(use_threads=False)
        indexes = _range_index(stored)
    except (OSError, ValueError, arrow.ArrowException) as error:
        raise LapError(f"cannot read {log.name} as Parquet ({error}); is it damaged or cut short?") from None
    log.say("Parquet")
    columns = [*indexes, *zip(stored.column_names, stored.columns, strict=True)]
    table = read_columns([(ROW_NAMES if n == _UNNAMED_INDEX else n, values) for n, values in columns], settings, log)
    return replace(table, row_names=ROW_NAMES if _UNNAMED_INDEX in stored.column_names else None)


def _range_index(stored: Any) -> list[tuple[str, range]]:
    """A named index of evenly spaced numbers, which pandas only describes, and does not store."""
    indexes = (stored.schema.pandas_metadata or {}).get("index_columns", ())
    named = [index for index in indexes if isinstance(index, dict) and index.get("name") is not None]
    ranges = [(str(index["name"]), range(index["start"], index["stop"], index["step"])) for index in named]
    return [(name, numbers) for name, numbers in ranges if len(numbers) == stored.num_rows]
