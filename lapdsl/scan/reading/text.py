"""A matrix in text or in a workbook, GEO's series matrix included."""

import re
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from itertools import chain, islice
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np

from lapdsl.data.reading.cells import END, Cells
from lapdsl.data.reading.layout import Layout, find_layout
from lapdsl.data.reading.log import Log, Settings
from lapdsl.data.reading.numerals import certain_mark, doubtful_cell
from lapdsl.data.reading.reader import open_text
from lapdsl.data.reading.records import split
from lapdsl.data.reading.rows import batches
from lapdsl.data.reading.stream import peek
from lapdsl.data.reading.words import looks_numeric
from lapdsl.errors import LapError
from lapdsl.scan.reading.blocks import Block, Pieces, sites_per_block
from lapdsl.scan.reading.numbers import Dialect, Lines, Spelling
from lapdsl.scan.reading.samples import Matched, Samples
from lapdsl.wording import shown

LARGE = 4_000_000  # bytes of text, from which pyarrow repays its loading

_SAMPLE_LINES = 40
_STRAY = np.finfo(float).min  # stands in the temporary file for a cell that is no number
_GEO_BEGIN, _GEO_END = "!series_matrix_table_begin", "!series_matrix_table_end"


class _Text(NamedTuple):
    """A table's lines from `line` on. `titles` are the other names that GEO gives its samples."""

    blocks: Iterator[str]
    line: int = 1
    titles: Sequence[str] = ()


class _Head(NamedTuple):
    layout: Layout
    spelling: Spelling
    rows: list[list[str]]  # the first few
    titles: Sequence[str]


@contextmanager
def _opened(path: Path, settings: Settings, log: Log) -> Iterator[_Text]:
    with open_text(path, log, settings, None) as blocks:
        top = next(blocks, "")
        blocks = chain([top], blocks)
        is_geo = log.unit == "line" and re.match(r"\s*!(Series_|Sample_|series_matrix)", top)
        yield _series(blocks, log) if is_geo else _Text(blocks)


def _series(blocks: Iterator[str], log: Log) -> _Text:
    """The table of a GEO series matrix, which stands between two marks below the study's description."""

    def table(rest: str) -> Iterator[str]:
        for block in chain([rest], blocks):
            if "!" in block and _GEO_END in block:
                yield block[: block.index(_GEO_END)]
                return
            yield block
        raise LapError(f"{log.name} is a GEO series matrix that is cut short, before `{_GEO_END}`; download it again")

    line, titles = 1, list[str]()
    for block in blocks:
        above, begin, rest = block.partition(_GEO_BEGIN)
        if found := re.search(r"^!Sample_title\t.*", above, re.MULTILINE):
            titles = [title.strip('"') for title in found[0].split("\t")]
        line += above.count("\n")
        if begin:
            log.say("GEO series matrix")
            return _Text(table(rest.partition("\n")[2]), line + 1, titles)
    raise LapError(f"{log.name} starts as a GEO series matrix does, but has no line `{_GEO_BEGIN}`")


def _head(path: Path, settings: Settings, log: Log) -> _Head:
    settings.check_decimal()
    skip = settings.skip or 0
    with _opened(path, settings, log) as text:
        sample = peek(text.blocks, skip + 5)[0]
    lines = sample.split("\n", skip + _SAMPLE_LINES)[:-1]
    sample = "\n".join([*lines, ""])
    if "GEO series matrix" in log.how and sum(map(bool, lines)) < 2:
        raise LapError(f"{log.name} describes a GEO series but holds no values; they are in its supplementary files")
    if log.unit == "row":
        settings = settings._replace(sep="\t")
    guesses = Log(log.name, log.unit)
    layout = find_layout(sample, settings, guesses, text.line)
    if any("looks like data" in entry["message"] for entry in guesses.notes):  # but IDs may well be numbers
        layout = find_layout(sample, settings._replace(skip=layout.start - text.line), guesses, text.line)
    for phrase in guesses.how:
        log.say(phrase)
    for entry in guesses.notes:
        if entry["code"] != "header":
            log.note(entry["code"], entry["message"])
    body = "\n".join([*lines[layout.start - text.line :], ""])
    rows = [record.cells for record in split(body, layout.sep, 1).records if len(record.cells) > 1]
    cells = Cells(cell for row in rows for cell in row[1:500])
    mark = settings.decimal or certain_mark(cells) or ("," if layout.sep != "," and doubtful_cell(cells, ",") else ".")
    if mark == ",":
        log.say("decimal commas")
    return _Head(layout, Spelling(mark, tuple(cell.strip() for cell in settings.na or ())), rows, text.titles)


class TextMatrix:
    """Sites in rows. Its lines are cut into pieces here and parsed by the workers."""

    counted = False

    def __init__(self, path: Path, settings: Settings, log: Log) -> None:
        self.path, self.settings, self.log = path, settings, log
        self.head = _head(path, settings, log)
        self.bytes = path.stat().st_size * (3 if "gzip" in log.how else 1)
        width = sum(len(cell) + 1 for row in self.head.rows for cell in row) / max(len(self.head.rows), 1)
        self.sites = int(self.bytes / max(width, 1))
        self._piece = max(width, 1) * sites_per_block(len(self.head.layout.names))
        self._label: int | None = 0

    @property
    def labels(self) -> Sequence[str]:
        return self.head.layout.names

    def match(self, samples: Samples) -> Matched:
        names, rows = self.labels, self.head.rows
        first = [row[0].strip() for row in rows]
        if names[0] and samples.id_of(names[0]):
            self._label = None
            self.log.say("no column of site names")
        elif not names[0] and all(map(str.isdigit, first)) and rows and not samples.id_of(names[1]):
            # R and pandas put row numbers before a column of names.
            self._label = int(not any(looks_numeric(row[1]) for row in rows))
        titles = self.head.titles if len(self.head.titles) == len(names) else ()
        if any(map(samples.id_of, titles)) and not any(map(samples.id_of, names)):
            names = titles
            self.log.say("samples by title")
        hint = "it has samples in rows, so add `transpose=true`" if any(map(samples.id_of, first)) else ""
        return samples.match(names, self.log.name, hint, self._label)

    def pieces(self, columns: Sequence[int]) -> Pieces:
        layout, log = self.head.layout, self.log
        dialect = Dialect(log.name, log.unit, layout, self.head.spelling, self._label, columns, self.bytes > LARGE)
        with _opened(self.path, self.settings, log) as (blocks, line, _):
            held, size, quotes = list[str](), 0, 0
            for block in blocks:
                block, line = layout.without_head(block, line)
                held.append(block)
                size += len(block)
                quotes += _count(block, '"') if '"' in block else 0
                # A piece does not end inside quotes, unless they seem never to close.
                if size >= self._piece * (4 if quotes % 2 else 1):
                    yield Lines(text := "".join(held), line, dialect)
                    held, size, quotes, line = [], 0, 0, line + _count(text, "\n")
            if size:
                yield Lines("".join(held), line, dialect)


def _count(text: str, character: str) -> int:
    """`text.count(character)`, several times faster."""
    return int(np.count_nonzero(np.frombuffer(text.encode(), np.uint8) == ord(character)))


class TransposedText:
    """Sites in columns. The numbers go to a temporary file a sample at a time, and come back a block at a time."""

    counted = True

    def __init__(self, path: Path, settings: Settings, log: Log, id_name: str | None, cleanup: ExitStack) -> None:
        self.log = log
        layout, self._spelling, rows, _ = _head(path, settings, log)
        self._header = layout.names
        numbered = not layout.names[0] and all(row[0].strip().isdigit() and not looks_numeric(row[1]) for row in rows)
        self._id = layout.names.index(id_name) if id_name in layout.names else int(numbered and bool(rows))
        self._columns = [j for j, name in enumerate(layout.names) if name and j != self._id]
        self.sites = len(self._columns)
        self.labels: list[str] = []
        self._strays: list[tuple[int, dict[int, str]]] = []  # each sample's line, and its first stray cells by column
        try:
            self._store: IO[bytes] = cleanup.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
            with _opened(path, settings, log) as (blocks, line, _):
                for batch in batches(blocks, layout, log, line):
                    cells, width = batch.cells, len(layout.names)
                    for i, number in enumerate(batch.lines):
                        self._keep(cells[i * width : (i + 1) * width], number)
            self._store.flush()
        except OSError as error:
            fault = f"cannot turn {log.name} over in {tempfile.gettempdir()}: {error.strerror}"
            raise LapError(f"{fault}; set TMPDIR to a folder with room") from None

    def _keep(self, cells: list[str], line: int) -> None:
        self.labels.append(cells[self._id].strip())
        cells[self._id] = ""
        values, strays = self._spelling.read(END.join(cells))
        values[list(strays)] = _STRAY
        self._strays.append((line, dict(islice(strays.items(), 10))))
        self._store.write(values.tobytes())

    def match(self, samples: Samples) -> Matched:
        upright = any(map(samples.id_of, self._header[:1000]))
        hint = "it has samples in columns, so leave out `transpose`" if upright else ""
        return samples.match(self.labels, self.log.name, hint)

    def pieces(self, columns: Sequence[int]) -> Pieces:
        size = sites_per_block(len(columns))
        for start in range(0, self.sites, size):
            taken = self._columns[start : start + size]
            first, count = taken[0], taken[-1] - taken[0] + 1
            values = np.empty((len(columns), count))
            for row, sample in zip(values, columns, strict=True):
                self._store.seek(8 * (sample * len(self._header) + first))
                row[:] = np.frombuffer(self._store.read(8 * count))
            values = values.T[np.subtract(taken, first)]
            faults = {}
            for site in np.flatnonzero((values == _STRAY).any(axis=1)).tolist():
                line, strays = self._strays[columns[int(np.argmax(values[site] == _STRAY))]]
                cell = shown(strays[taken[site]]) if taken[site] in strays else "a cell"
                faults[site] = f"{cell} under {shown(self._header[taken[site]])} on {self.log.at(line)}"
            yield Block([self._header[j] for j in taken], np.where(values == _STRAY, np.nan, values), faults)
