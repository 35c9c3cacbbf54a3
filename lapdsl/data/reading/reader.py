"""Read a table from a file or from text.

    bytes → blocks of lines (stream) → layout → batches of rows (rows) → typed columns (columns) → Table

`open_rows` stops at the batches, for callers that cannot hold a whole file. For a large file, `arrow` may stand in
for the batches.
"""

import io
import os
import textwrap
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from itertools import chain
from pathlib import Path

import numpy as np

from lapdsl.arrays import Ints
from lapdsl.data.reading.cells import END, Cells, by_column
from lapdsl.data.reading.columns import ColumnReader, without_guards
from lapdsl.data.reading.formats.geo import sample_sheet, series_separator
from lapdsl.data.reading.formats.programs import program_format, refuse_foreign
from lapdsl.data.reading.log import DETECT, Loaded, Log, Settings
from lapdsl.data.reading.suspects import checked_for_fill, point_out
from lapdsl.data.reading.text.footer import trim_footer
from lapdsl.data.reading.text.layout import Layout, find_layout
from lapdsl.data.reading.text.rows import Batch, batches
from lapdsl.data.reading.text.stream import BLOCK, FEWER_COLUMNS, MAX_BYTES, byte_blocks, peek, text_blocks, whole_lines
from lapdsl.data.table import MAX_CELLS, Column, Table
from lapdsl.errors import LapError
from lapdsl.extras import optional
from lapdsl.wording import counted, shown

MAX_COLUMNS = 100_000
ROW_NAMES = "row.names"
WORTH_ARROW = 8_000_000  # bytes, of which we read about so many ourselves while pyarrow loads

_FEWEST_ROWS = 16  # that are split into columns at a time
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def read_file(path: Path, settings: Settings = DETECT, name: str | None = None) -> Loaded:
    """The table in a file of any format, with notes on how it was read. `name` is what messages call the file."""
    log = Log(name or path.name)
    start = _first_bytes(path)
    if start.startswith(b"PAR1") and b"\0" in start:
        from lapdsl.data.reading.formats.parquet import parquet_table

        table = parquet_table(path, settings, log)
    elif form := program_format(start):
        table = _program_table(b"".join(byte_blocks(path, log)), form, path, settings, log)
    else:
        only_its_top = settings.skip is None and series_separator(start.decode(errors="replace"))
        with open_text(path, log, settings, None if only_its_top else MAX_BYTES) as blocks:
            table = _table_in(blocks, settings, log, path=path)
    return log.loaded(replace(table, path=path))


def read_text(text: str, settings: Settings = DETECT, script: str = "the text", first_line: int = 1) -> Loaded:
    """Read text that starts at `first_line` of a script, and may be indented with it."""
    settings.refuse(("sheet", "encoding", "labels"), "inline data")
    log = Log(script)
    first, _, rest = text.partition("\n")
    if first.strip():
        text = f"{first.lstrip(' ')}\n{textwrap.dedent(rest)}"
    else:
        text, first_line = textwrap.dedent(rest), first_line + 1
    if not text.strip():
        raise LapError("there is no data between the quotes")
    table = _table_in(_blocks_of(text.rstrip(" \t"), log), settings, log, first_line)
    return log.loaded(replace(table, name="inline data", origin=script))


@contextmanager
def open_rows(
    path: Path, log: Log, settings: Settings = DETECT, limit: int | None = MAX_BYTES
) -> Iterator[tuple[Layout, Iterator[Batch]]]:
    """A file's layout, and its rows as text in batches. Only a workbook is read whole. `log` fills as rows pass."""
    with open_text(path, log, settings, limit) as blocks:
        yield _rows(blocks, settings, log)


@contextmanager
def open_text(path: Path, log: Log, settings: Settings, limit: int | None) -> Iterator[Iterator[str]]:
    """Yield a file as blocks of whole lines, for a table or for a scan's matrix.

    A workbook, or a table that another program saved, is first written out as text with tabs between its cells.
    """
    with closing(byte_blocks(path, log, limit)) as blocks:
        first = next(blocks, b"")
        if form := program_format(first):
            table, log.unit = _program_table(b"".join([first, *blocks]), form, path, settings, log), "row"
            yield _blocks_of(_with_tabs(table), log)
            return
        refuse_foreign(first, log.name)
        settings.refuse(("labels",), "a file that is not SPSS's, Stata's or SAS's")
        if first.startswith(_WORKBOOKS):
            from lapdsl.data.reading.formats.excel import sheet_text

            yield _blocks_of(sheet_text(b"".join([first, *blocks]), settings, log), log)
        else:
            settings.refuse(("sheet",), "a text file")
            yield text_blocks(chain([first], blocks), log, settings.encoding)


def unique_names(names: list[str], log: Log) -> list[str]:
    """Names as R's `make.unique` mends them: y, y.1, y.2."""
    taken, repeats = set(names), dict.fromkeys(names, -1)
    unique: list[str] = []
    for name in names:
        repeats[name] += 1
        if repeats[name]:
            while f"{name}.{repeats[name]}" in taken:
                repeats[name] += 1
            taken.add(new := f"{name}.{repeats[name]}")
            log.note("header", f"{log.name} has a duplicate header {shown(name)}; the later one is called {shown(new)}")
            name = new
        unique.append(name)
    return unique


def _first_bytes(path: Path) -> bytes:
    """Enough to tell a file's format; nothing for a pipe, which can be read only once."""
    if not os.path.isfile(path):
        return b""
    with closing(byte_blocks(path, Log(path.name), limit=None)) as blocks:
        return next(blocks, b"")


def _program_table(content: bytes, form: str, path: Path, settings: Settings, log: Log) -> Table:
    from lapdsl.data.reading.formats.labelled import labelled_table
    from lapdsl.data.reading.formats.prism import prism_table

    return prism_table(content, settings, log) if form == "pzfx" else labelled_table(content, form, path, settings, log)


def _with_tabs(table: Table) -> str:
    from lapdsl.data.writing import write_table

    write_table(table, text := io.StringIO(), "\t", str)
    return text.getvalue()


def _blocks_of(text: str, log: Log) -> Iterator[str]:
    return whole_lines((text[start : start + BLOCK] for start in range(0, len(text), BLOCK)), log)


def _table_in(
    blocks: Iterator[str], settings: Settings, log: Log, first_line: int = 1, path: Path | None = None
) -> Table:
    top = next(blocks, "")
    blocks = chain([top], blocks)
    if settings.skip is None and (sep := series_separator(top)):
        return sample_sheet(blocks, sep, settings, log)
    layout, rows = _rows(blocks, settings, log, first_line)
    is_large = path and os.path.isfile(path) and path.stat().st_size >= WORTH_ARROW
    arrow = is_large and optional("pyarrow") and optional("lapdsl.data.reading.text.arrow")
    parsed = arrow and arrow.arrow_columns(path, layout, settings, log)
    typed, lines = parsed or _gather(layout, rows, log)
    return _table(layout, typed, lines, settings, log)


def _rows(blocks: Iterator[str], settings: Settings, log: Log, first_line: int = 1) -> tuple[Layout, Iterator[Batch]]:
    if log.unit == "row":
        settings.refuse(("sep", "encoding"), "a workbook")
        settings = settings._replace(sep="\t")
    sample, blocks = peek(blocks, 30 + (settings.skip or 0))
    layout = find_layout(sample, settings, log, first_line, join_tiers=True)
    return layout, batches(blocks, layout, log, first_line)


def _gather(layout: Layout, rows: Iterator[Batch], log: Log) -> tuple[list[Cells], Ints]:
    width = len(layout.names)
    if width > MAX_COLUMNS:
        raise LapError(f"{log.name} has {width:,} columns, and the limit is {MAX_COLUMNS:,}; put one case in each row")
    # Freeing one large array makes glibc keep freed memory. Otherwise it hands every block's scratch arrays back to
    # the system, and fetching them again takes a quarter of the time.
    np.empty(32 * BLOCK, np.uint8)
    parts: list[list[str]] = [[] for _ in range(width)]
    lines, size = [], 0
    for batch in _joined(rows):
        size += len(batch.lines) * width
        if size > MAX_CELLS:
            raise LapError(f"{log.name} has more than {MAX_CELLS:,} cells, the limit; {FEWER_COLUMNS}")
        lines.append(np.fromiter(batch.lines, np.int32))
        for part, text in zip(parts, by_column(batch.text, width), strict=True):
            part.append(text)
    if not lines:
        raise LapError(f"{log.name} has a header but no rows of data under it")
    parts.reverse()
    return [Cells(parts.pop()) for _ in range(width)], np.concatenate(lines)


def _joined(rows: Iterator[Batch]) -> Iterator[Batch]:
    """Larger batches for a very wide file, whose own have so few rows that each cell would become a string."""
    for first in rows:
        held = [first]
        while sum(len(batch.lines) for batch in held) < _FEWEST_ROWS and (more := next(rows, None)):
            held.append(more)
        lines = [line for batch in held for line in batch.lines] if held[1:] else first.lines
        yield Batch(lines, END.join(batch.text for batch in held))


def _table(layout: Layout, typed: list[Cells], lines: Ints, settings: Settings, log: Log) -> Table:
    def place(row: int) -> str:
        return log.at(lines[row])

    reader = ColumnReader(settings, log, place, layout.sep, typed)
    lines = trim_footer(typed, lines, reader, log)
    found = {j: cells for j, cells in enumerate(typed) if layout.names[j] or not cells.is_blank()}
    if len(found) < len(typed):
        log.say(f"{counted(len(typed) - len(found), 'empty column')} skipped")
    typed.clear()  # so that each column's text is freed as soon as it is read
    names = {j: layout.names[j] or f"V{j + 1}" for j in found}
    first_is_unnamed, has_row_names = not layout.names[0] and 0 in found and len(found) > 1, False
    if first_is_unnamed and _counts_rows(found[0], len(lines)):
        log.say("row numbers skipped")
        del found[0], names[0]
    elif first_is_unnamed and len(found[0].distinct()[0]) == len(lines):
        log.say(f"row names in `{ROW_NAMES}`")
        names[0], has_row_names = ROW_NAMES, True
    columns: dict[str, Column] = {}
    for j, name in zip(names, unique_names(without_guards(list(names.values()), log), log), strict=True):
        if j == 0 and has_row_names:
            columns[name] = reader.labels(name, found.pop(j))
            continue
        if not layout.names[j]:
            log.note("header", f"column {j + 1} of {log.name} has no header, and is called `{name}`")
        columns[name] = checked_for_fill(name, reader.read(name, found.pop(j)), log)
    if not columns:
        raise LapError(f"{log.name} has no cells that hold anything")
    table = Table(columns, log.name, lines=lines, row_names=ROW_NAMES if has_row_names else None)
    point_out(table, place, log)
    return table


def _counts_rows(cells: Cells, rows: int) -> bool:
    """Whether a column just numbers the rows, from 1 as R does or from 0 as pandas does."""
    start = 0 if cells.text.startswith(f"{END}0{END}") else 1
    counting = (END.join(map(str, range(i, min(i + 50_000, start + rows)))) for i in range(start, start + rows, 50_000))
    return cells.text == Cells(counting).text
