"""A table as delimited text, and a check that it reads back as the same table."""

import csv
from collections.abc import Callable
from pathlib import Path
from typing import Final, TextIO

import numpy as np

from lapdsl import watch
from lapdsl.arrays import Ints
from lapdsl.data.convert import as_keys, as_labels, used_levels
from lapdsl.data.levels import label_value
from lapdsl.data.reading.reader import read_file
from lapdsl.data.table import Column, Dates, Factor, Numeric, Table
from lapdsl.data.tidying.by_key import differences, label_at
from lapdsl.errors import LapError
from lapdsl.result import Note, note
from lapdsl.syntax.deparse import quote_name
from lapdsl.wording import counted, shown

Guard = Callable[[str], str]

_CELLS_AT_ONCE = 500_000
_MOST_LISTED = 12  # levels in a statement that a note offers
_MOST_NOTES = 6
_SPELLINGS = {"nan": "NA", "inf": "Inf", "-inf": "-Inf"}


def write_table(table: Table, file: TextIO, separator: str, guard: Guard) -> None:
    """Write the table with numbers in full and gaps as NA. `guard` keeps a spreadsheet from running a label."""
    header = [guard(name) for name in table.columns]
    if len(header) > 1 and next(iter(table.columns)) == table.row_names:
        labels = as_labels(table.columns[table.row_names])
        if not labels.missing.any() and labels.counts.max() == 1:
            header[0] = ""  # which marks row names
    spellers = [_speller(column, guard) for column in table.columns.values()]
    step = _CELLS_AT_ONCE // len(header) + 1
    # In a single column, only quotes keep a label's semicolon or space from passing for the separator.
    quoting: Final = csv.QUOTE_ALL if len(header) == 1 and _holds_separators(table) else csv.QUOTE_MINIMAL
    writer = csv.writer(file, delimiter=separator, lineterminator="\n", quoting=quoting)
    writer.writerow(header)
    for start in range(0, len(table), step):
        watch.tick()
        rows = np.arange(start, min(start + step, len(table)))
        writer.writerows(zip(*(spell(rows) for spell in spellers), strict=True))


def _holds_separators(table: Table) -> bool:
    labels = (level for column in table.columns.values() if isinstance(column, Factor) for level in column.levels)
    return any(set(text) & set(" ;|\t") for text in (*table.columns, *labels))


def _speller(column: Column, guard: Guard) -> Callable[[Ints], list[str]]:
    """A function that gives the cells of some rows."""
    if isinstance(column, Dates | Factor):
        labels = as_keys(column)
        levels = np.array([*map(guard, labels.levels), "NA"], dtype=object)
        return lambda rows: levels[labels.codes[rows]].tolist()
    if column.typed is None:
        return lambda rows: _in_full(column, rows)
    # What was typed is kept where it is a plain number, as `3.10`, or an ID, as `1L`; `45%` is written as 0.45.
    codes, texts, values = column.typed.spellings
    meant = [value if text[-1].isalpha() else label_value(text) for text, value in zip(texts, values, strict=True)]
    as_typed = np.append(meant, np.nan)[codes] == column.values
    typed = np.array([*map(guard, texts), "NA"], dtype=object)

    def spell(rows: Ints) -> list[str]:
        cells, others = typed[codes[rows]], ~as_typed[rows]
        cells[others] = _in_full(column, rows[others])
        return list(cells.tolist())

    return spell


def _in_full(column: Numeric, rows: Ints) -> list[str]:
    return [_SPELLINGS.get(cell) or cell.removesuffix(".0") for cell in map(repr, column.values[rows].tolist())]


def reading_back(table: Table, path: Path, name: str) -> list[Note]:
    """Notes on whatever `data` would read otherwise from the file at `path`, which messages call `name`."""
    try:
        read = read_file(path, name=name).table
    except LapError as error:
        return [note("reread", f"`data` cannot read this file back: {error.message}")]
    if len(read) != len(table) or len(read.columns) != len(table.columns):
        size = f"{counted(len(read), 'row')} and {counted(len(read.columns), 'column')}"
        return [note("reread", f"`data` would find {size} in this file; see the notes that it gives when you load it.")]
    messages = []
    for (before, column), (after, again) in zip(table.columns.items(), read.columns.items(), strict=True):
        if before != after:
            messages.append(f"`data` would call the column {shown(before)} {shown(after)}.")
        if message := _change(table, before, column, again):
            messages.append(message)
    if len(messages) > _MOST_NOTES:
        messages[_MOST_NOTES - 1 :] = [f"{len(messages) - _MOST_NOTES + 1:,} more columns would be read otherwise."]
    return [note("reread", message) for message in messages]


def _change(table: Table, name: str, column: Column, again: Column) -> str | None:
    if len(rows := np.flatnonzero(differences(column, again))):
        before, after = (shown(label_at(each, rows[0])) for each in (column, again))
        read_as = "missing" if again.missing[rows[0]] else after
        return f"`data` would read {before} in `{name}` as {read_as}, first in {table.place(rows[0])}."
    typed = quote_name(name)
    if isinstance(column, Dates) and not isinstance(again, Dates):
        return f"The file holds `{name}` as text; after loading it, type `let {typed} = as.Date({typed})`."
    if isinstance(column, Numeric) or column.fault or column.missing.all():
        return None
    levels = used_levels(as_keys(column))
    if levels != used_levels(as_labels(again)):
        listed = ", ".join(f"'{level}'" if '"' in level else f'"{level}"' for level in levels[:_MOST_LISTED])
        cure = f"factor {typed} levels=[{listed}{', …' if len(levels) > _MOST_LISTED else ''}]"
        return f"The file cannot hold the order of the levels of `{name}`; after loading it, type `{cure}`."
    if isinstance(again, Numeric) or again.fault:
        return f"The file cannot say that `{name}` is labels and not numbers; after loading it, type `factor {typed}`."
    return None
