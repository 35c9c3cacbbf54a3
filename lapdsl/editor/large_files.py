"""Tell a data file that can be read between two keystrokes from one that cannot, and find the latter's columns."""

from contextlib import closing
from pathlib import Path

import numpy as np

from lapdsl.data.reading.columns import without_guards
from lapdsl.data.reading.formats.geo import series_separator
from lapdsl.data.reading.formats.programs import program_format
from lapdsl.data.reading.log import Log, Settings
from lapdsl.data.reading.reader import ROW_NAMES, open_rows, open_text, read_file, unique_names
from lapdsl.data.reading.text.layout import Layout, find_layout
from lapdsl.data.reading.text.stream import byte_blocks, peek
from lapdsl.data.table import Numeric
from lapdsl.editor.known_data import NOTHING, KnownData
from lapdsl.extras import require

MOST_BYTES = 2_000_000  # unpacked
MOST_CELLS = 2_000_000
MOST_COLUMNS = 1_000
_LINES_OF_WIDE = 5


def sketch_if_large(path: Path, settings: Settings) -> KnownData | None:
    """What the top of a large file says of its columns; None for a file that is small enough to read whole."""
    log = Log(path.name)
    with closing(byte_blocks(path, log, limit=None)) as blocks:
        start = next(blocks, b"")
        size = len(start)
        while size <= MOST_BYTES and (block := next(blocks, b"")):
            size += len(block)
    if start.startswith(b"PAR1") and b"\0" in start:
        return _of_parquet(path, size)
    if program_format(start) or start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return NOTHING if size > MOST_BYTES else None  # a workbook, or another program's file, can only be read whole
    if settings.skip is None and series_separator(start.decode(errors="replace")):
        return KnownData.exactly(read_file(path, settings).table)  # which reads only the lines on the samples
    if any(line.count(sign) > MOST_COLUMNS for line in start.splitlines() for sign in b",;\t"):
        layout = _plain_layout(path, settings, log)
        return _named_by(layout, log) if layout else NOTHING
    if size <= MOST_BYTES:
        return None
    with open_rows(path, log, settings, limit=None) as (layout, _):
        return _named_by(layout, log)


def _plain_layout(path: Path, settings: Settings, log: Log) -> Layout | None:
    """The layout of a very wide table if its first line is its header. The reader's full search would take seconds."""
    skip = settings.skip or 0
    with open_text(path, log, settings, limit=None) as blocks:
        lines = peek(blocks, skip + _LINES_OF_WIDE)[0].split("\n")[:-1]
    sample = "".join(f"{line}\n" for line in lines[: skip + _LINES_OF_WIDE])
    layout = find_layout(sample, settings, log, join_tiers=True)
    return layout if layout.start == skip + 2 and len(layout.names) > MOST_COLUMNS else None


def _named_by(layout: Layout, log: Log) -> KnownData:
    first, *others = layout.names
    names = unique_names(without_guards([name for name in (first, *others) if name], log), log)
    # What becomes of a column without a heading depends on all of its cells.
    data = KnownData.named(names, log.name, is_open=not all(others))
    return data if first else data.with_possible([ROW_NAMES, "V1"])


def _of_parquet(path: Path, size: int) -> KnownData | None:
    from lapdsl.data.reading.formats.frames import read_columns
    from lapdsl.data.reading.formats.parquet import pandas_indexes

    arrow = require("pyarrow", "parquet", "reading Parquet files")
    try:
        with require("pyarrow.parquet", "parquet", "reading Parquet files").ParquetFile(path) as file:
            schema, rows = file.schema_arrow, file.metadata.num_rows
        _, ranges = pandas_indexes(schema, rows)
    except (OSError, ValueError, arrow.ArrowException):
        return None  # reading it fails as soon, and says why
    if size <= MOST_BYTES and len(schema.names) <= MOST_COLUMNS and rows * len(schema.names) <= MOST_CELLS // 4:
        return None
    typed = [*(str(name) for name, _ in ranges if name is not None), *schema.names]
    blank = Numeric(np.zeros(1))
    names = read_columns([(name, blank) for name in typed], Settings(), Log(path.name)).columns
    return KnownData.named(names, path.name).with_possible([ROW_NAMES])
