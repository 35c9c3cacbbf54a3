"""Let pyarrow parse the rows of a large, regular file, and convert its columns of plain numbers.

The layout is found as for any file, and other columns go to `ColumnReader` as text. A file with anything that `rows.py`
or `footer.py` would have a word to say about is left to them, so the table and its notes are the same either way.
"""

import os
import re
from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow
from pyarrow import compute, csv

from lapdsl.arrays import Floats, Ints
from lapdsl.data.levels import label_value
from lapdsl.data.reading import typed
from lapdsl.data.reading.cells import END, Cells, Converted
from lapdsl.data.reading.log import Log, Settings
from lapdsl.data.reading.text.footer import LONGEST_FOOTER, ends_in_footer
from lapdsl.data.reading.text.layout import Layout
from lapdsl.data.reading.text.records import has_idle_line
from lapdsl.data.reading.text.stream import byte_blocks
from lapdsl.data.table import MAX_CELLS, Numeric
from lapdsl.wording import counted

_WIDEST = 500  # columns; with more, a chunk has too few rows to gain by whole columns
_BLOCKS_IN_CHUNK = 4
_MOST_THREADS = 4  # more would only wait for the interpreter's lock
_POOL = pyarrow.system_memory_pool()  # pyarrow's own would keep what is freed
_QUOTE, _LINE_END = b'"\n'


class _Irregular(Exception):
    """The file is for the usual reader."""


class _Run(NamedTuple):
    """Some of a column's cells as numbers, with what `typed.pack` keeps of their text."""

    values: Floats
    widths: Ints
    texts: bytes


class _Numbers:
    """A column that is gathered run by run."""

    def __init__(self, most_rows: int) -> None:
        self.values, self.widths, self.texts = np.empty(most_rows), np.empty(most_rows, np.uint8), list[bytes]()

    def put(self, rows: slice, run: _Run) -> None:
        self.values[rows], self.widths[rows] = run.values, run.widths
        self.texts.append(run.texts)

    def column(self, rows: int) -> Numeric:
        values = self.values[:rows]
        return Numeric(values, typed.typed_of(values, self.widths[:rows], b"".join(self.texts)))


class _Chunk(NamedTuple):
    rows: int
    empty_lines: int  # at its end
    columns: dict[int, _Run | str]  # text is cells joined by END
    last_cells: dict[int, list[str]]


class _Labels(Cells):
    def distinct(self) -> tuple[list[str], Ints]:
        """By pyarrow's hash table, unless the cells look like IDs, for which that would take too much memory."""
        sample = next(self.pieces()).split(END)
        if 2 * len(set(sample)) > len(sample):
            return super().distinct()
        places: dict[str, int] = {}
        parts = []
        for piece in self.pieces():
            raw = f"{END}{piece}{END}".encode()
            cuts = np.flatnonzero(np.frombuffer(raw, np.uint8) == 0)  # so each cell keeps the END before it
            buffers = [None, pyarrow.py_buffer(cuts), pyarrow.py_buffer(raw)]
            cells = pyarrow.Array.from_buffers(pyarrow.large_string(), len(cuts) - 1, buffers)
            coded = compute.dictionary_encode(cells, memory_pool=_POOL)
            own = np.array(
                [places.setdefault(label[1:], len(places)) for label in coded.dictionary.to_pylist()], np.int32
            )
            parts.append(own[np.frombuffer(coded.indices.buffers()[1], np.int32, len(cells))])
        return list(places), np.concatenate(parts)


def arrow_columns(path: Path, layout: Layout, settings: Settings, log: Log) -> tuple[list[Cells], Ints] | None:
    """Each column's cells and each row's line; None if the file is irregular."""
    is_utf8 = log.unit == "line" and not (settings.encoding or {"UTF-16", "Windows-1252"} & set(log.how))
    is_plain = layout.sep in ",\t|" and not (settings.decimal == "," or settings.na)
    if not (is_utf8 and is_plain and 1 < len(layout.names) <= _WIDEST):
        return None
    most_rows = min(sum(map(_lines_in, byte_blocks(path, Log(log.name)))) + 1, MAX_CELLS // len(layout.names))
    try:
        as_text = {j for j, name in enumerate(layout.names) if not name}
        columns, rows, empty_lines = _read(path, layout, most_rows, list(range(len(layout.names))), as_text)
        if late := [j for j in range(len(layout.names)) if j not in columns]:
            columns |= _read(path, layout, most_rows, late, set(late))[0]
    except _Irregular:
        return None
    cells = [columns[j] for j in range(len(layout.names))]
    if rows < LONGEST_FOOTER or ends_in_footer(cells) or _is_doubtful(cells, layout.names):
        return None
    if empty_lines:
        log.say(f"{counted(empty_lines, 'empty line')} skipped")
    return cells, np.arange(layout.start, layout.start + rows, dtype=np.int32)


def _is_doubtful(columns: list[Cells], names: list[str]) -> bool:
    """Whether the header may come again, or a cell may tell of another decimal mark than the point."""
    texts = [(name, cells.text) for name, cells in zip(names, columns, strict=True) if not isinstance(cells, Converted)]
    if any("," in text for _, text in texts) and any(re.search(r"[.,](\d|(?<=\d.))", text) for _, text in texts):
        return True
    repeated = (name in text and re.search(rf"{END}\s*{re.escape(name)}\s*{END}", text) for name, text in texts if name)
    numbers = [(name, cells.column) for name, cells in zip(names, columns, strict=True) if isinstance(cells, Converted)]
    return all(name == "NA" or label_value(name) in column.values for name, column in numbers) and any(repeated)


def _read(
    path: Path, layout: Layout, most_rows: int, wanted: list[int], as_text: set[int]
) -> tuple[dict[int, Cells], int, int]:
    """The `wanted` columns, less those that start as numbers and turn out not to be; and the rows and empty lines."""
    numbers = {j: _Numbers(most_rows) for j in wanted if j not in as_text}
    texts: dict[int, list[str]] = {}
    last_cells: dict[int, list[str]] = {j: [] for j in wanted}
    rows = empty_lines = 0
    for chunk in _parsed(path, layout, wanted, as_text):
        if empty_lines or rows + chunk.rows > most_rows:
            raise _Irregular
        for j, run in chunk.columns.items():
            last_cells[j] = (last_cells[j] + chunk.last_cells[j])[-LONGEST_FOOTER:]
            if isinstance(run, str):
                numbers.pop(j, None)
                if not rows or j in texts:
                    texts.setdefault(j, []).append(run)
            elif j in numbers:
                numbers[j].put(slice(rows, rows + chunk.rows), run)
        rows, empty_lines = rows + chunk.rows, chunk.empty_lines
    columns: dict[int, Cells] = {j: _Labels(texts.pop(j)) for j in list(texts)}
    columns |= {j: Converted(last_cells[j], gathered.column(rows)) for j, gathered in numbers.items()}
    return columns, rows, empty_lines


def _parsed(path: Path, layout: Layout, wanted: list[int], as_text: set[int]) -> Iterator[_Chunk]:
    """The chunks in order. A column that is text in the first is text in all."""
    threads = min(os.cpu_count() or 1, _MOST_THREADS)
    with closing(byte_blocks(path, Log(path.name))) as blocks, ThreadPoolExecutor(threads) as pool:
        chunks = iter(lambda: b"".join(islice(blocks, _BLOCKS_IN_CHUNK)), b"")
        *head, body = next(chunks).split(b"\n", layout.start - 1)
        if len(head) < layout.start - 1 or any(b"\r" in line[:-1] for line in head):
            raise _Irregular
        yield (first := _parse(body, layout, wanted, as_text))
        as_text = {j for j, run in first.columns.items() if isinstance(run, str)}
        waiting = deque[Future[_Chunk]]()
        for chunk in chunks:
            waiting.append(pool.submit(_parse, chunk, layout, wanted, as_text))
            if len(waiting) > threads:
                yield waiting.popleft().result()
        yield from (future.result() for future in waiting)


def _parse(chunk: bytes, layout: Layout, wanted: list[int], as_text: set[int]) -> _Chunk:
    size = len(chunk[-100:].rstrip(b"\r\n")) + max(len(chunk) - 100, 0)
    chars, ending = np.frombuffer(chunk, np.uint8, size), chunk[size:].replace(b"\r\n", b"\n")
    is_ascii, has_quotes = chunk.isascii(), b'"' in chunk
    if b"\0" in chunk or b"\x1a" in chunk or (not is_ascii and "\ufeff".encode() in chunk) or b"\r" in ending:
        raise _Irregular
    if has_quotes and not _quotes_are_plain(chars, layout.sep):
        raise _Irregular
    names = list(map(str, range(len(layout.names))))
    try:
        table = csv.read_csv(
            pyarrow.BufferReader(pyarrow.py_buffer(chars)),
            csv.ReadOptions(use_threads=False, block_size=size + 1, column_names=names),
            csv.ParseOptions(delimiter=layout.sep, ignore_empty_lines=False),
            csv.ConvertOptions(check_utf8=not is_ascii, column_types=dict.fromkeys(names, pyarrow.string())),
            _POOL,
        )
    except pyarrow.ArrowInvalid:
        raise _Irregular from None
    arrays = [column.combine_chunks() if column.num_chunks > 1 else column.chunk(0) for column in table.columns]
    if (has_quotes or b"\r" in chunk) and len(table) != _lines_in(chars.data) + 1:
        raise _Irregular  # since a row is not a line
    if _has_idle_line(chars, arrays[0], layout.sep):
        raise _Irregular
    columns = {j: (j not in as_text and _as_numbers(arrays[j])) or _as_text(arrays[j]) for j in wanted}
    last_cells = {j: arrays[j][-LONGEST_FOOTER:].to_pylist() for j in wanted}
    return _Chunk(len(table), max(len(ending) - 1, 0), columns, last_cells)


def _lines_in(text: bytes | memoryview) -> int:
    return int(np.count_nonzero(np.frombuffer(text, np.uint8) == _LINE_END))


def _quotes_are_plain(chars: Ints, sep: str) -> bool:
    """Whether each quote opens or closes a whole cell, or is doubled. pyarrow lets others pass."""
    quotes = np.flatnonzero(chars == _QUOTE)
    beside = chars.take(np.concatenate([quotes[::2] - 1, quotes[1::2] + 1]), mode="clip")
    return len(quotes) % 2 == 0 and not beside.tobytes().translate(None, f'"\r\n{sep}'.encode())


def _has_idle_line(chars: Ints, first_column: Any, sep: str) -> bool:
    """Only a line whose first cell is empty, starts with a space or a #, or is drawn, can be one."""
    raw, starts, ends = _cells(first_column)
    is_drawn = b"--" in raw or b"==" in raw or b"__" in raw
    if not is_drawn and (ends > starts).all() and np.frombuffer(raw, np.uint8).take(starts).min() > ord("#"):
        return False
    text = chars.tobytes().translate(None, b'"\r').decode()
    return has_idle_line(f"\n{text}\n", sep)


def _cells(array: Any) -> tuple[bytes, Ints, Ints]:
    """The cells of an array of strings end to end, and where each starts and ends."""
    _, offsets, data = array.buffers()
    cuts = np.frombuffer(offsets, np.int32, len(array) + 1).astype(np.intp)
    return data[: cuts[-1]].to_pybytes(), cuts[:-1], cuts[1:]


def _as_text(array: Any) -> str:
    raw, starts, _ = _cells(array)
    return np.insert(np.frombuffer(raw, np.uint8), starts[1:], 0).tobytes().decode()


def _as_numbers(array: Any) -> _Run | None:
    """None unless each cell is a finite number, NA or empty, and the numbers cannot be IDs such as 007."""
    raw, starts, ends = _cells(array)
    missing = ends == starts
    if b"N" in raw:
        chars, pairs = np.frombuffer(raw, np.uint8), np.flatnonzero(ends - starts == 2)
        missing[pairs] = (chars[starts[pairs]] == ord("N")) & (chars[starts[pairs] + 1] == ord("A"))
    if gaps := np.count_nonzero(missing):
        valid = pyarrow.py_buffer(np.packbits(~missing, bitorder="little"))
        array = pyarrow.Array.from_buffers(array.type, len(array), [valid, *array.buffers()[1:]], gaps)
    try:
        converted = array.cast(pyarrow.float64(), memory_pool=_POOL)
    except pyarrow.ArrowInvalid:
        return None
    values = np.frombuffer(converted.buffers()[1], float, len(array))
    values[missing] = np.nan
    if np.count_nonzero(np.isfinite(values)) < len(values) - gaps:
        return None
    widths, texts = typed.pack(raw or b"\0", starts, ends, values)
    return None if texts and b"." not in raw else _Run(values, widths, texts)
