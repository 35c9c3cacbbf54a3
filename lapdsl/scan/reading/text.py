"""A matrix in text or in a workbook."""

import tempfile
from collections.abc import Sequence
from contextlib import ExitStack
from itertools import islice
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np

from lapdsl.data.reading.cells import END, Cells
from lapdsl.data.reading.log import Log, Settings
from lapdsl.data.reading.numerals import certain_mark, doubtful_cell
from lapdsl.data.reading.text.layout import Layout, find_layout
from lapdsl.data.reading.text.records import split
from lapdsl.data.reading.text.rows import batches
from lapdsl.data.reading.text.stream import peek
from lapdsl.data.reading.words import is_missing, looks_numeric
from lapdsl.errors import LapError
from lapdsl.scan.reading.blocks import Block, Pieces, sites_per_block
from lapdsl.scan.reading.framing import GEO, framed
from lapdsl.scan.reading.naming import UNNAMED, Header, Naming, arrange, is_counter, sample_names
from lapdsl.scan.reading.numbers import Dialect, Lines, Spelling
from lapdsl.scan.reading.samples import Matched, Samples
from lapdsl.wording import shown

_SAMPLE_LINES = 40
_KEPT_BYTES = 16_000_000
_STRAY = np.finfo(float).min  # stands in the temporary file for a cell that is no number


class _Head(NamedTuple):
    layout: Layout
    spelling: Spelling
    rows: list[list[str]]  # the first few
    titles: Sequence[str]
    above: Sequence[str]  # the row above the first of those: the header, or a second one

    def cells(self, column: int) -> list[str]:
        return [row[column].strip() for row in self.rows if column < len(row)]


def _head(path: Path, settings: Settings, log: Log) -> _Head:
    settings.check_decimal()
    skip = settings.skip or 0
    with framed(path, settings, log) as text:
        sample = peek(text.blocks, skip + _SAMPLE_LINES)[0]
    lines = sample.split("\n", skip + _SAMPLE_LINES)[:-1]
    sample = "\n".join([*lines, ""])
    if GEO in log.how and sum(map(bool, lines)) < 2:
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
    records = [record for record in split(body, layout.sep, layout.start).records if len(record.cells) > 1]
    if len(records) > 1 and _is_second_header(layout.names, records[0].cells, records[1].cells):
        layout = layout._replace(start=records.pop(0).line + 1)
    rows = [record.cells for record in records]
    cells = Cells(cell for row in rows for cell in row[1:500])
    mark = settings.decimal or certain_mark(cells) or ("," if layout.sep != "," and doubtful_cell(cells, ",") else ".")
    if mark == ",":
        log.say("decimal commas")
    last = split("\n".join([*lines[: layout.start - text.line][-1:], ""]), layout.sep, 1).records
    above = [cell.strip() for record in last for cell in record.cells]
    return _Head(layout, Spelling(mark, tuple(cell.strip() for cell in settings.na or ())), rows, text.titles, above)


def _is_second_header(names: list[str], row: list[str], below: list[str]) -> bool:
    """Whether a row of words tells apart columns that share a name, as in TCGA's files."""
    named = [name for name in names if name]
    cells = [cell for name, cell in zip(names[1:], row[1:], strict=False) if name]
    is_words = not any(looks_numeric(cell) or is_missing(cell) for cell in cells)
    return len(set(named)) < len(named) and is_words and len(set(cells)) > 1 and len(below) == len(row)


class TextMatrix:
    """Sites in rows. Its lines are cut into pieces here and parsed by the workers."""

    counted = False

    def __init__(self, path: Path, settings: Settings, log: Log, measure: str | None) -> None:
        self.path, self.settings, self.log, self.measure = path, settings, log, measure
        self.head = _head(path, settings, log)
        self.bytes = path.stat().st_size * (3 if "gzip" in log.how else 1)
        width = sum(len(cell) + 1 for row in self.head.rows for cell in row) / max(len(self.head.rows), 1)
        self.sites = int(self.bytes / max(width, 1))
        self._piece = max(width, 1) * sites_per_block(len(self.head.layout.names))
        self._naming = Naming()
        self._header = Header(self.head.layout.names, self.head.cells, self.head.above)

    @property
    def labels(self) -> Sequence[str]:
        return sample_names(self._header, self.measure)

    def match(self, samples: Samples) -> Matched:
        header = self._header
        titles = self.head.titles if len(self.head.titles) == len(header.names) else ()
        if any(map(samples.id_of, titles)) and not any(map(samples.id_of, header.names)):
            header = header._replace(names=titles)
            self.log.say("samples by title")
        self._naming, labels = arrange(header, samples.id_of, self.measure, self.log)
        if not self._naming.columns:
            self.log.say(UNNAMED)
        turned = any(samples.id_of(cell) for j in range(2) for cell in self.head.cells(j))
        return samples.match(labels, self.log.name, "it has samples in rows, so add `transpose=true`" if turned else "")

    def pieces(self, columns: Sequence[int]) -> Pieces:
        # Freeing one large array makes glibc keep freed memory, instead of asking the system for every block's anew.
        np.empty(_KEPT_BYTES, np.uint8)
        layout, log = self.head.layout, self.log
        dialect = Dialect(log.name, log.unit, layout, self.head.spelling, self._naming, columns, self.bytes)
        with framed(self.path, self.settings, log) as (blocks, line, _):
            held, size, lines, quotes = list[bytes](), 0, 0, 0
            for block in map(str.encode, blocks):
                if line < layout.start:
                    *above, block = block.split(b"\n", layout.start - line)
                    line += len(above)
                held.append(block)
                size, lines = size + len(block), lines + _count(block, b"\n")
                quotes += _count(block, b'"') if b'"' in block else 0
                # A piece does not end inside quotes, unless they seem never to close.
                if size >= self._piece * (4 if quotes % 2 else 1):
                    yield Lines(b"".join(held), line, lines, dialect)
                    held, size, line, lines, quotes = [], 0, line + lines, 0, 0
            if size:
                yield Lines(b"".join(held), line, lines, dialect)


def _count(text: bytes, character: bytes) -> int:
    """`text.count(character)`, several times faster."""
    return int(np.count_nonzero(np.frombuffer(text, np.uint8) == ord(character)))


class TransposedText:
    """Sites in columns. The numbers go to a temporary file a sample at a time, and come back a block at a time."""

    counted = True

    def __init__(self, path: Path, settings: Settings, log: Log, id_name: str | None, cleanup: ExitStack) -> None:
        self.log = log
        head = _head(path, settings, log)
        layout, self._spelling, self._header = head.layout, head.spelling, head.layout.names
        counter = bool(head.rows) and is_counter(layout.names[0], head.cells(0))
        numbered = counter and not any(map(looks_numeric, head.cells(1)))
        self._id = layout.names.index(id_name) if id_name in layout.names else int(numbered)
        self._columns = [j for j, name in enumerate(layout.names) if name and j != self._id and (j or not numbered)]
        self.sites = len(self._columns)
        self.labels: list[str] = []
        self._strays: list[tuple[int, dict[int, str]]] = []  # each sample's line, and its first stray cells by column
        try:
            self._store: IO[bytes] = cleanup.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
            with framed(path, settings, log) as (blocks, line, _):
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
