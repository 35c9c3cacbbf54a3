"""Tell a data file that can be read between two keystrokes from one that cannot, and find the latter's columns."""

from contextlib import closing
from pathlib import Path

from lapdsl.data.reading.columns import without_guards
from lapdsl.data.reading.formats.geo import series_separator
from lapdsl.data.reading.formats.programs import program_format
from lapdsl.data.reading.log import Log, Settings
from lapdsl.data.reading.reader import ROW_NAMES, open_rows, read_file, unique_names
from lapdsl.data.reading.text.stream import byte_blocks
from lapdsl.editor.known_data import NOTHING, KnownData
from lapdsl.extras import require

MOST_BYTES = 2_000_000  # unpacked
MOST_CELLS = 2_000_000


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
    if size <= MOST_BYTES:
        return None
    if settings.skip is None and series_separator(start.decode(errors="replace")):
        return KnownData.exactly(read_file(path, settings).table)  # which reads only the lines on the samples
    if program_format(start) or start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return NOTHING  # a workbook, or another program's file, can only be read whole
    with open_rows(path, log, settings, limit=None) as (layout, _):
        first, *others = layout.names
    names = unique_names(without_guards([name for name in (first, *others) if name], log), log)
    # What becomes of a column without a heading depends on all of its cells.
    data = KnownData.named(names, path.name, is_open=not all(others))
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
    if size <= MOST_BYTES and rows * len(schema.names) <= MOST_CELLS // 4:
        return None
    typed = [*(str(name) for name, _ in ranges if name is not None), *schema.names]
    names = read_columns([(name, [0]) for name in typed], Settings(), Log(path.name)).columns
    return KnownData.named(names, path.name).with_possible([ROW_NAMES])
