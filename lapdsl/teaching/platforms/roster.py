"""A gradebook's CSV file: read as any other table, and written back with nothing changed but the rows that we fill."""

from __future__ import annotations

import csv
import io
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from lapdsl.data.reading.log import DETECT, Log
from lapdsl.data.reading.text.layout import find_layout
from lapdsl.encoding import Decoded, decode
from lapdsl.errors import LapError
from lapdsl.spreadsheets import guarded

_MOST_BYTES = 40_000_000
_CODE_PAGES = ("cp1252", "cp1250", "cp1251")  # in which Excel saves CSV in western, central and eastern Europe


class Roster:
    """The `header` and the `rows` of a file. `students` are the names on the answers that are to be looked up in it."""

    def __init__(self, path: Path, students: Iterable[str]) -> None:
        self.path = path
        text, self.encoding = _decoded(path, students)
        self._lines = list(io.StringIO(text, newline=""))
        self.separator, start = _separator_and_start(path, self._lines)
        self._spans: list[slice] = []  # the lines of the header, and then of each row
        records = []
        reader = csv.reader(self._lines[start:], delimiter=self.separator, strict=True)
        try:
            first = start
            for cells in reader:
                if any(cells):
                    records.append(cells)
                    self._spans.append(slice(first, start + reader.line_num))
                first = start + reader.line_num
        except csv.Error as error:
            raise LapError(f'line {start + reader.line_num} of "{path}" cannot be read as CSV: {error}') from None
        if len(records) < 2:
            raise LapError(f'"{path}" lists no students; it needs a line of headings, and a line for each')
        self.header, width = records[0], len(records[0])
        for span, cells in zip(self._spans, records, strict=True):
            if any(cells[width:]):
                cure = "quote names with commas"
                raise LapError(f'line {span.stop} of "{path}" has more cells than there are headings; {cure}')
        self.rows = [(cells + [""] * width)[:width] for cells in records[1:]]

    def add_column(self, heading: str) -> None:
        """Append an empty column, and leave the rest of each line as it is."""
        self.header.append(heading)
        self._rewrite(self._spans[0], self.header)
        for span, cells in zip(self._spans[1:], self.rows, strict=True):
            cells.append("")
            last = self._lines[span.stop - 1]
            self._lines[span.stop - 1] = last.rstrip("\r\n") + self.separator + _ending(last)

    def fill(self, index: int, cells: dict[int, str]) -> None:
        """Put these texts in a row. Its other cells are kept from running as a spreadsheet's formulas."""
        row = self.rows[index]
        row[:] = [cells.get(at, text if text == "-" else guarded(text)) for at, text in enumerate(row)]
        self._rewrite(self._spans[index + 1], row)

    def _rewrite(self, span: slice, cells: list[str]) -> None:
        output = io.StringIO()
        csv.writer(output, delimiter=self.separator).writerow(cells)
        record = output.getvalue().removesuffix("\r\n") + _ending(self._lines[span.stop - 1])
        self._lines[span] = [""] * (span.stop - span.start - 1) + [record]

    def content(self) -> bytes:
        """Return the file in its own encoding. Feedback is HTML, so a sign that it lacks becomes an entity."""
        return "".join(self._lines).encode(self.encoding, "xmlcharrefreplace")


def _ending(line: str) -> str:
    return line[len(line.rstrip("\r\n")) :]


def _decoded(path: Path, students: Iterable[str]) -> Decoded:
    """A list of names is too little to tell one code page from another, so take the one that spells the answers'."""
    if not path.is_file() or path.suffix.lower() in (".xlsx", ".xls", ".ods") or path.stat().st_size > _MOST_BYTES:
        fault = "is not a CSV list of students" if path.is_file() else "is not there"
        raise LapError(f'the gradebook "{path}" {fault}; download it from the platform as a CSV file')
    try:
        content = path.read_bytes()
    except OSError as error:
        raise LapError(f'cannot read "{path}": {error.strerror}') from None
    readings, letters = [], set("".join(students).casefold())
    for page in _CODE_PAGES:
        with suppress(LapError):
            readings.append(decode(content, path.name, ("utf_16", "utf_8", page)))
    if not readings:
        raise LapError(f'the gradebook "{path}" is not text; download it from the platform as a CSV file')
    return max(readings, key=lambda reading: len(letters & set(reading.text.casefold())))


def _separator_and_start(path: Path, lines: list[str]) -> tuple[str, int]:
    """The separator, and the index of the header's line, which `data` too would find below a title or `sep=;`."""
    lines = [line.rstrip("\r\n") for line in lines]
    layout = find_layout("\n".join([*lines, ""]), DETECT, Log(f'"{path}"'))
    if layout.sep not in (",", ";", "\t", "|"):  # one column of names, which may hold spaces
        return ",", 0
    names = list(filter(None, layout.names))
    above = (next(csv.reader([line], delimiter=layout.sep), []) for line in lines[: layout.start - 1])
    return layout.sep, next(
        (at for at, cells in enumerate(above) if [*filter(None, map(str.strip, cells))] == names), 0
    )
