"""The rows under a header, a batch at a time."""

import re
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from lapdsl.data.reading.cells import END
from lapdsl.data.reading.log import Log, shown_row
from lapdsl.data.reading.text.header import is_comment
from lapdsl.data.reading.text.layout import Layout
from lapdsl.data.reading.text.records import SPACES, Record, filled, split, split_regular
from lapdsl.data.reading.words import is_rule, looks_numeric
from lapdsl.errors import LapError
from lapdsl.watch import tick
from lapdsl.wording import counted, shown


class Batch(NamedTuple):
    """Rows that start at `lines`, with all their cells, row after row, joined by END in `text`."""

    lines: Sequence[int]
    text: str

    @property
    def cells(self) -> list[str]:
        """Column j of k is `cells[j::k]`."""
        return self.text.split(END)


def batches(blocks: Iterable[str], layout: Layout, log: Log, line: int = 1) -> Iterator[Batch]:
    """The data rows of a text that starts at `line`, each with one cell for each of the layout's names."""
    sifter = _Sifter(layout, log)
    width, held = len(layout.names), ""
    for block in blocks:
        tick()
        block, line = layout.without_head(block, line)
        if not block:
            continue
        text = None if held or sifter.prose else split_regular(block, layout.sep, width)
        if text is not None and not sifter.may_repeat_header(text):
            count = block.count("\n")
            sifter.kept += count
            yield Batch(range(line, line + count), text)
            line += count
            continue
        records, held, line, open_quote = split(held + block, layout.sep, line)
        kept = [record for record in records if sifter.keeps(record)]
        if held and not open_quote:
            break
        if kept:
            yield Batch([record.line for record in kept], END.join([END.join(record.cells) for record in kept]))
    if held:
        raise LapError(
            f"{log.at(line)} has a quote that is not closed where its cell ends: {shown(held.partition(chr(10))[0])}; "
            'close or remove it. Inside quotes, a quote is written twice: ""'
        )
    sifter.report()


class _Sifter:
    """Sorts out the rows that are not plain data, and says what became of them."""

    def __init__(self, layout: Layout, log: Log) -> None:
        self.layout, self.log = layout, log
        self.width, self.named = len(layout.names), filled(layout.names)
        self.header = [name for name in layout.names if name]
        self.empty = self.kept = 0
        self.prose: list[Record] = []  # rows that do not fit, which are footnotes if no data follows
        self.found: dict[str, tuple[list[int], list[str]]] = {}

    def may_repeat_header(self, text: str) -> bool:
        return len(self.header) > 1 and re.search(f"[ {END}]+".join(map(re.escape, self.header[-2:])), text) is not None

    def keeps(self, record: Record) -> bool:
        """Whether a record is data. If so, its cells are cut or padded to the table's width."""
        cells, count = record.cells, filled(record.cells)
        if count == 0 or (count != self.named and is_rule(cells)):
            self.empty += 1
            return False
        first = cells[0].lstrip()
        if first.startswith("#") and is_comment(Record(0, [first])):
            if first[:2] in ("#", "# ", "##") or count > self.width or count == 1 < self.named:
                return self._found("comment", record)
            self._found("hash", record)
        ends_as_header = count <= self.named and self.header[-1:] == [cells[count - 1].strip()]
        if ends_as_header and self._is_header(cells):
            return self._found("header", record)
        if count > self.width or (len(cells) < self.named and self.layout.sep == SPACES):
            if looks_numeric(first) or (":" not in first and any(looks_numeric(cell.strip()) for cell in cells)):
                raise self._misfit(record)
            self.prose.append(record)
            return False
        if self.prose:
            raise self._misfit(self.prose[0])
        if len(cells) < self.named:
            self._found("short", record)
        if any("\n" in cell and cell.count(self.layout.sep) >= self.width - 1 for cell in cells):
            self._found("swallowed", record)
        self.kept += 1
        cells[self.width :] = []
        cells += [""] * (self.width - len(cells))
        return True

    def report(self) -> None:
        if self.empty:
            self.log.say(f"{counted(self.empty, f'empty {self.log.unit}')} skipped")
        for record in self.prose:
            self._found("prose", record)
        for kind, (lines, cells) in self.found.items():
            if kind == "hash" and 2 * len(lines) > self.kept:
                continue  # a column of tags or colours
            code, message = _MESSAGES[kind]
            self.log.note(code, message.format(at=self.log.at(*lines), row=shown_row(cells)))

    def _is_header(self, cells: list[str]) -> bool:
        # In a table of one column, or of numbers under numbers, data could be the same as the header.
        same = [cell.strip() for cell in cells if cell.strip()] == self.header
        return same and len(self.header) > 1 and not all(map(looks_numeric, self.header))

    def _found(self, kind: str, record: Record) -> bool:
        self.found.setdefault(kind, ([], list(record.cells)))[0].append(record.line)
        return False

    def _misfit(self, record: Record) -> LapError:
        cure = {
            ",": "put quotes around a cell that holds a comma, a decimal comma included",
            SPACES: "put quotes around a cell that holds a space, and write NA for a missing one",
        }.get(self.layout.sep, "put quotes around a cell that holds the separator")
        return LapError(
            f"{self.log.at(record.line)} has {counted(filled(record.cells), 'cell')}, but the header has {self.named}: "
            f"{shown_row(record.cells)}; {cure}, or give `sep=` or `skip=`"
        )


_MESSAGES = {
    "comment": ("skipped", "left out {at} as comment: {row}"),
    "header": ("skipped", "left out {at}, where the header comes again"),
    "prose": ("skipped", "left out {at}, below the table: {row}"),
    "hash": ("suspect", "kept {at} as data, despite the #: {row}; a comment needs a space after its #"),
    "short": ("ragged", "cells are lacking on {at}: {row}; the last columns were read as missing there"),
    "swallowed": ("suspect", "a quoted cell runs on over what may be other rows, from {at}: {row}; check its quotes"),
}
