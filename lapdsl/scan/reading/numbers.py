"""From the text of a matrix's rows to numbers. This runs in the workers."""

import os
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from lapdsl.arrays import Floats
from lapdsl.data.reading.cells import END, Cells, by_column
from lapdsl.data.reading.layout import Layout
from lapdsl.data.reading.log import Log
from lapdsl.data.reading.numerals import numeral_reader, plain_numbers
from lapdsl.data.reading.records import SPACES
from lapdsl.data.reading.rows import batches
from lapdsl.data.reading.words import MISSING, MISSING_NUMBER
from lapdsl.extras import optional
from lapdsl.scan.reading.blocks import Block, without_codes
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
    label: int | None  # the column of the sites' names
    columns: Sequence[int]  # of the samples, in the model's order
    large: bool  # enough to be worth loading pyarrow for


class Lines(NamedTuple):
    """Whole rows of a matrix, from `line` on."""

    text: str
    line: int
    dialect: Dialect

    def load(self) -> Block:
        arrow = _arrow() if self.dialect.large and os.environ.get("LAPDSL_FAST") != "0" else None
        return (arrow and self._regular(*arrow)) or self._any()

    def _regular(self, pyarrow: Any, csv: Any) -> Block | None:
        """The block, if every line is a named site with nothing but plain numbers. Whatever is odd goes to `_any`."""
        _, _, layout, spelling, label, columns, _ = self.dialect
        if label is None or layout.sep == SPACES or not layout.sep.isascii():
            return None
        keys, data = [str(j) for j in range(len(layout.names))], self.text.encode()
        types = {keys[label]: pyarrow.string()} | dict.fromkeys((keys[j] for j in columns), pyarrow.float64())
        try:
            table = csv.read_csv(
                pyarrow.BufferReader(data),
                csv.ReadOptions(use_threads=False, block_size=len(data) + 1, column_names=keys),
                csv.ParseOptions(delimiter=layout.sep, ignore_empty_lines=False),
                csv.ConvertOptions(
                    column_types=types,
                    include_columns=list(types),
                    null_values=spelling.missing,
                    decimal_point=spelling.mark,
                ),
            )
        except pyarrow.ArrowInvalid:
            return None
        names = [name.strip() for name in table.column(0).to_pylist()]
        joined = END.join(["", *names, ""])
        if any(sign in joined for sign in (END + END, f"{END}#", f"{END}{layout.names[label]}{END}", '"', "\n")):
            return None
        return Block(names, without_codes(arrow_values(table.columns[1:]), spelling.codes), {})

    def _any(self) -> Block:
        file, unit, layout, spelling, label, columns, _ = self.dialect
        log = Log(file, unit)
        found = list(batches([self.text], layout, log, self.line))
        if not found:
            return Block([], np.empty((0, len(columns))), {}, log.notes)
        lines = [line for batch in found for line in batch.lines]
        texts = by_column(END.join(batch.text for batch in found), len(layout.names))
        typed = [""] * len(lines) if label is None else texts[label].split(END)
        names = [name.strip() or f"{unit} {line}" for name, line in zip(typed, lines, strict=True)]
        values, faults = spelling.read_columns(
            [texts[j] for j in columns],
            lambda site, sample: f"under {shown(layout.names[columns[sample]])} on {log.at(lines[site])}",
        )
        return Block(names, values, faults, log.notes)


def arrow_values(columns: Sequence[Any]) -> Floats:
    """Arrow's columns of doubles side by side, with NaN for nulls. Its own `to_numpy` would import pandas."""
    values = np.empty((len(columns), len(columns[0])))
    for row, column in zip(values, columns, strict=True):
        array = column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()
        valid, data = array.buffers()
        row[:] = np.frombuffer(data, float, len(row), 8 * array.offset)
        if array.null_count:
            bits = np.unpackbits(np.frombuffer(valid, np.uint8), bitorder="little")
            row[bits[array.offset : array.offset + len(row)] == 0] = np.nan
    return values.T


@cache
def _arrow() -> tuple[Any, Any] | None:
    csv = optional("pyarrow.csv")
    return csv and (optional("pyarrow"), csv)
