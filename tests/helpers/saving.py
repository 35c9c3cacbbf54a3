"""The ways in which people and programs save a table, each a function from rows of cells to a file's bytes."""

import csv
import gzip
import io

from lapdsl.data.bundled import bundled_path
from lapdsl.data.table import Numeric


def rows_of(name):
    return list(csv.reader(bundled_path(name).read_text().splitlines()))


def text_of(rows, sep=",", end="\n", **dialect):
    text = io.StringIO()
    csv.writer(text, delimiter=sep, lineterminator=end, **dialect).writerows(rows)
    return text.getvalue()


def contents(table):
    """A table as a dict of lists, with None where missing."""
    return {
        name: [None if x != x else x for x in column.values.tolist()]
        if isinstance(column, Numeric)
        else [None if code < 0 else column.levels[code] for code in column.codes]
        for name, column in table.columns.items()
    }


def _numbers(rows, spell):
    return [rows[0], *([row[0], *map(spell, row[1:])] for row in rows[1:])]


def _summary(rows, label, divisor=1):
    return [label, *(f"{sum(float(row[j]) for row in rows[1:]) / divisor:.4f}" for j in range(1, len(rows[0])))]


def _padded(rows, *cells):
    return [*cells, *[""] * (len(rows[0]) - len(cells))]


# The first column of the rows is labels and the others are numbers.
EDITS = {
    "as it is": lambda rows: rows,
    "title": lambda rows: [["Methylation study"], [], *rows],
    "title padded by a spreadsheet": lambda rows: [_padded(rows, "Größe, run 2"), _padded(rows), *rows],
    "export details": lambda rows: [["Exported by", "Ana"], ["Plate", "3"], ["Date", "2024-01-05"], [], *rows],
    "comments": lambda rows: [["# made by a script"], ["# units", " none"], *rows[:9], ["# batch 2"], *rows[9:]],
    "group names over the header": lambda rows: [_padded(rows, "", "Measured"), *rows],
    "a full row of group names": lambda rows: [["Details", "Values", "More"][: len(rows[0])], *rows],
    "descriptions": lambda rows: [rows[0], [f"the {name} of it" for name in rows[0]], *rows[1:]],
    "dashes for units": lambda rows: [rows[0], ["", *["-"] * (len(rows[0]) - 1)], *rows[1:]],
    "units": lambda rows: [rows[0], ["", *["mg/L"] * (len(rows[0]) - 1)], *rows[1:]],
    "empty rows": lambda rows: [[], *rows[:5], [], _padded(rows), *rows[5:], _padded(rows), []],
    "empty columns": lambda rows: [["", *row, "", ""] for row in rows],
    "separator after data rows": lambda rows: [rows[0], *([*row, ""] for row in rows[1:])],
    "row numbers": lambda rows: [[str(i or ""), *row] for i, row in enumerate(rows)],
    "row numbers with no header": lambda rows: [rows[0], *([str(i), *row] for i, row in enumerate(rows[1:], 1))],
    "total": lambda rows: [*rows, _summary(rows, "Total")],
    "mean and footnote": lambda rows: [*rows, [], _summary(rows, "Mean", len(rows) - 1), ["Source: our lab"]],
    "two files joined": lambda rows: [*rows[:21], rows[0], *rows[21:]],
    "spaces around cells": lambda rows: [[f" {cell} " for cell in row] for row in rows],
    "exponents": lambda rows: _numbers(rows, lambda cell: f"{float(cell):.5E}"),
    "percentages": lambda rows: _numbers(rows, lambda cell: f"{float(cell) * 100:.2f}%"),
    "no leading zeros": lambda rows: _numbers(rows, lambda cell: cell.removeprefix("0")),
}


def decimal_commas(rows):
    return [[cell.replace(".", ",") for cell in row] for row in rows]


DIALECTS = {
    "commas": text_of,
    "all quoted": lambda rows: text_of(rows, quoting=csv.QUOTE_ALL),
    "semicolons": lambda rows: text_of(rows, ";"),
    "tabs": lambda rows: text_of(rows, "\t"),
    "bars": lambda rows: text_of(rows, "|"),
    "sep line": lambda rows: "sep=;\n" + text_of(rows, ";"),
    "decimal commas, semicolons": lambda rows: text_of(decimal_commas(rows), ";"),
    "decimal commas, tabs": lambda rows: text_of(decimal_commas(rows), "\t"),
    "decimal commas, quoted": lambda rows: text_of(decimal_commas(rows)),
}

PACKINGS = {
    "UTF-8": str.encode,
    "UTF-8 with a mark": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "UTF-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "UTF-16, big-endian": lambda text: f"\ufeff{text}".encode("utf-16-be"),
    "Windows-1252": lambda text: text.encode("cp1252"),
    "old Mac": lambda text: text.replace("\n", "\r").encode(),
    "mixed line ends": lambda text: text.replace("\n", "\r\n", 7).rstrip("\n").encode(),
    "gzip": lambda text: gzip.compress(text.encode()),
}
