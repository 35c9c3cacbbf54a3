"""From the text of a matrix's rows to numbers. This runs in the workers."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from lapdsl.arrays import Floats, Ints
from lapdsl.data.reading.cells import END, Cells, by_column
from lapdsl.data.reading.log import Log
from lapdsl.data.reading.numerals import numeral_reader, plain_numbers
from lapdsl.data.reading.text.layout import Layout
from lapdsl.data.reading.text.records import SPACES
from lapdsl.data.reading.text.rows import batches
from lapdsl.data.reading.words import MISSING, MISSING_NUMBER
from lapdsl.scan.reading import decimals
from lapdsl.scan.reading.blocks import Block, without_codes
from lapdsl.scan.reading.naming import Naming
from lapdsl.wording import shown


class Spelling(NamedTuple):
    """How a matrix writes its numbers: the decimal mark, and the user's own words for a missing value."""

    mark: str
    na: tuple[str, ...] = ()

    @property
    def missing(self) -> list[str]:
        return [*MISSING, *MISSING_NUMBER, "null", "NULL", *self.na]  # GEO writes null

    @property
    def codes(self) -> list[float]:
        numerals = map(numeral_reader(self.mark), self.na) if self.na else ()
        return [numeral.value for numeral in numerals if numeral]

    def read(self, text: str) -> tuple[Floats, dict[int, str]]:
        """The numbers in cells joined by END, and by index the cells that are neither a number nor missing."""
        values, strays = plain_numbers(Cells([text]), self.mark, self.missing), {}
        if values is None:
            read, missing, cells = numeral_reader(self.mark), set(self.missing), text.split(END)
            values = np.full(len(cells), np.nan)
            for index, cell in enumerate(map(str.strip, cells)):
                if cell in missing:
                    continue
                # What reads as grouped thousands is, in a matrix, likelier to have the other decimal mark.
                if (numeral := read(cell)) and not numeral.grouped and numeral.unit in ("", "%"):
                    values[index] = numeral.value
                else:
                    strays[index] = cell
        return without_codes(values, self.codes), strays

    def read_columns(self, texts: Sequence[str], place: Callable[[int, int], str]) -> tuple[Floats, dict[int, str]]:
        """The values and faults of a block, from a text for each sample. `place(site, sample)` names a cell."""
        values = plain_numbers(Cells(texts), self.mark, self.missing)
        if values is not None:
            return without_codes(values, self.codes).reshape(len(texts), -1).T, {}
        columns, faults = [], dict[int, str]()
        for sample, text in enumerate(texts):
            column, strays = self.read(text)
            columns.append(column)
            new = [site for site in strays if site not in faults]
            faults |= {site: f"{shown(strays[site])} {place(site, sample)}" for site in new}
        return np.column_stack(columns), faults


class Dialect(NamedTuple):
    """All that it takes to read any run of a matrix's lines."""

    file: str
    unit: str
    layout: Layout
    spelling: Spelling
    naming: Naming
    columns: Sequence[int]  # of the samples, in the model's order
    file_size: int

    @property
    def grid(self) -> decimals.Grid:
        numbers, texts = np.array(self.columns, np.intp), np.array(self.naming.columns, np.intp)
        return decimals.Grid(ord(self.layout.sep), ord(self.spelling.mark), len(self.layout.names), numbers, texts)


class Lines(NamedTuple):
    """So many whole `lines` of a matrix, from `line` on, in UTF-8."""

    text: bytes
    line: int
    lines: int
    dialect: Dialect

    def load(self) -> Block:
        return self._regular() or self._any()

    def _plain_text(self) -> bytes | None:
        """The text, if one byte ends each cell and no line is a comment."""
        text, sep = self.text, self.dialect.layout.sep
        signs = [b"\t", b"  ", b" \n", b"\n "] if sep == SPACES else []
        if text.startswith((b"#", b" ")) or (b"#" in text and b"\n#" in text) or any(sign in text for sign in signs):
            return None
        return text if sep.isascii() and sep not in ("-", self.dialect.spelling.mark) else None

    def _regular(self) -> Block | None:
        """The block, if every line is a named site with nothing but numbers. Whatever is odd goes to `_any`."""
        spelling, text = self.dialect.spelling, self._plain_text()
        if not (text and self.dialect.naming.columns):
            return None
        parsed = decimals.parse(text, self.lines, self.dialect.grid, self.dialect.file_size)
        if parsed is None or (names := self._names([_cut(text, spans) for spans in parsed.texts])) is None:
            return None
        if len(parsed.odd):
            cells = END.encode().join(_cut(text, parsed.odd[:, 1:]))
            numbers, strays = spelling.read(cells.decode())
            if strays:
                return None
            parsed.values.flat[parsed.odd[:, 0]] = numbers
        return Block(names, without_codes(parsed.values, spelling.codes), {})

    def _names(self, columns: list[list[bytes]]) -> list[str] | None:
        """From the cells that name the sites, unless one is empty, oddly quoted, or the header again."""
        naming, texts = self.dialect.naming, []
        for j, cells in zip(naming.columns, columns, strict=True):
            text = b"\n".join([b"", *cells, b""]).decode()
            if '"' in text and text.count('"') == 2 * text.count('\n"') == 2 * text.count('"\n'):
                text = text.replace('"', "")
            names = list(map(str.strip, text[1:-1].split("\n")))
            if '"' in text or "" in names or self.dialect.layout.names[j] in names:
                return None
            texts.append(names)
        return naming.names(texts)

    def _any(self) -> Block:
        file, unit, layout, spelling, naming, columns, _ = self.dialect
        log = Log(file, unit)
        found = list(batches([self.text.decode()], layout, log, self.line))
        if not found:
            return Block([], np.empty((0, len(columns))), {}, log.notes)
        lines = [line for batch in found for line in batch.lines]
        texts = by_column(END.join(batch.text for batch in found), len(layout.names))
        cells = [list(map(str.strip, texts[j].split(END))) for j in naming.columns]
        typed = naming.names(cells) if cells else [""] * len(lines)
        names = [name or f"{unit} {line}" for name, line in zip(typed, lines, strict=True)]
        values, faults = spelling.read_columns(
            [texts[j] for j in columns],
            lambda site, sample: f"under {shown(layout.names[columns[sample]])} on {log.at(lines[site])}",
        )
        return Block(names, values, faults, log.notes)


def _cut(text: bytes, spans: Ints) -> list[bytes]:
    return [text[start:end] for start, end in zip(*spans.T.tolist(), strict=True)]
