"""A result or a report as an Excel workbook.

A table starts in the first cell, so that programs and filters find its header, and its legend stands below it. Numbers
are stored whole and shown as they are printed. Text is only ever stored as text, and never as a formula or a link.
"""

import io
import math
import re
from collections.abc import Iterator, Sequence
from datetime import datetime
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from lapdsl.errors import LapError
from lapdsl.extras import require
from lapdsl.files import OFFICE_AUTHOR
from lapdsl.report.characters import visible, visible_lines
from lapdsl.report.grid import Column, Grid, grid_of, keys_of
from lapdsl.report.office.parts import legend_of, png_of
from lapdsl.report.page import Section
from lapdsl.report.text import note_lines
from lapdsl.result import Phrase, Result

_MOST_ROWS, _MOST_COLUMNS, _MOST_CHARACTERS = 1_048_000, 16_383, 32_767  # Excel's, with room for a legend
_WIDEST, _LEGEND = 45, 85  # in characters: a column, beyond which its text wraps; and the least for a legend
_LINE, _TALLEST = 15, 409  # in points: a line of text, and Excel's limit for a row
_A4 = 9

_NUMBER = re.compile(r"(.*?)-?\d+(\.\d+)?(e[-+]\d+)?(.*)")


class Cell(NamedTuple):
    """`value` is the number that the text shows, if it shows one."""

    text: str
    value: float | None = None


def write_result(draft: Path, result: Result) -> None:
    book = Book()
    book.result(result.kind, result, grid_of(result))
    book.save(draft)


def write_report(draft: Path, title: str, sections: Sequence[Section]) -> None:
    """A sheet for each table, figure or titled text, and a last one with the statements and all else that they said."""
    book, log, count = Book(), [title], 0
    for code, output, _ in sections:
        log += [code] if code else []
        if isinstance(output, LapError):
            log.append(f"Error: {output}")
        elif output and ((grid := grid_of(output)).columns or output._view.figure or output._view.title):
            count += 1
            book.result(f"{count} {output.kind}", output, grid)
            log.append(f"    See the sheet {count} {output.kind}.")
        elif output:
            log += [f"    {line}" for line in (*output._view.above, *output._view.below, *note_lines(output))]
    book.sheet("script", [], log, titled=True)
    book.save(draft)


class Book:
    """A workbook, built in memory so that no temporary file holds the data."""

    def __init__(self) -> None:
        self._bytes = io.BytesIO()
        self._book = require("xlsxwriter", "office", "writing a workbook").Workbook(self._bytes, {"in_memory": True})
        # With a fixed date, a script that saves a workbook and then loads it writes the same file when it runs again.
        self._book.set_properties({"author": OFFICE_AUTHOR, "created": datetime(2000, 1, 1)})
        self._format = cache(lambda **properties: self._book.add_format(properties))

    def save(self, draft: Path) -> None:
        self._book.close()
        draft.write_bytes(self._bytes.getvalue())

    def result(self, name: str, result: Result, grid: Grid) -> None:
        """The printed table. If that rearranges the result's rows, they follow on a sheet of their own."""
        view = result._view
        legend = [*filter(None, [view.title]), *view.above, *legend_of(result, grid)]
        sheet, end = self.sheet(name, grid.columns, legend, titled=bool(view.title))
        if view.figure:
            image = {"image_data": io.BytesIO(png_of(view.figure)), "description": visible(view.figure.title)}
            sheet.insert_image(end, 0, "figure.png", image)
        if view.layout:
            self.sheet(f"{name} rows", [_as_it_is(key, result) for key in keys_of(result)], [], titled=False)

    def sheet(self, name: str, columns: list[Column], legend: list[str], titled: bool) -> tuple[Any, int]:
        """A new sheet that prints one page wide, and its first free row."""
        rows = len(columns[0].cells) if columns else 0
        if rows > _MOST_ROWS or sum(map(_parts, columns)) > _MOST_COLUMNS:
            raise LapError(f"a sheet holds {_MOST_ROWS:,} rows and {_MOST_COLUMNS:,} columns; save this as .csv")
        sheet, widths = self._book.add_worksheet(name), list[float]()
        for column in columns:
            widths += self._column(sheet, len(widths), column)
        if legend and sum(widths) < _LEGEND:
            widths.append(max(_LEGEND - sum(widths), 2))
        for place, width in enumerate(widths):
            sheet.set_column(place, place, width)
        if columns:
            sheet.freeze_panes(1, 0)
            sheet.repeat_rows(0)
        sheet.set_paper(_A4)
        sheet.fit_to_pages(1, 0)
        if sum(widths) > 1.25 * _LEGEND:
            sheet.set_landscape()
        return sheet, self._legend(sheet, rows + 2 if columns else 0, legend, widths, titled)

    def _column(self, sheet: Any, first: int, column: Column) -> list[float]:
        """Write a table's column, which takes one of the sheet's for each number of a phrase. Return their widths."""
        count = _parts(column)
        side = {"align": "right"} if column.numeric else {"align": "left", "indent": int(first > 0)}
        head = self._format(bold=True, top=1, bottom=1, text_wrap=True, **side if count == 1 else {"align": "center"})
        if count > 1:
            sheet.merge_range(0, first, 0, first + count - 1, "", head)
        _write_text(sheet, 0, first, column.label, head)
        widths = [min(1.15 * len(column.label), _WIDEST) / count] * count
        for row, cells in enumerate(_cells(column, count), 1):
            rule = int(row == len(column.cells))
            for place, (text, value) in enumerate(cells):
                widths[place] = max(widths[place], min(len(text), _WIDEST))
                if value is None:
                    wraps = len(text) > _WIDEST
                    look = self._format(valign="top", bottom=rule, text_wrap=wraps, quote_prefix=True, **side)
                    _write_text(sheet, row, first + place, text, look)
                else:
                    look = self._format(num_format=_number_format(text), valign="top", bottom=rule)
                    sheet.write_number(row, first + place, value, look)
        return [width + 2 for width in widths]

    def _legend(self, sheet: Any, row: int, texts: list[str], widths: list[float], titled: bool) -> int:
        """Each line goes in one cell that spans the table. Excel does not fit such a row's height, so that is set."""
        last = next((place for place in range(len(widths)) if sum(widths[: place + 1]) > 2 * _LEGEND), len(widths) - 1)
        for place, line in enumerate(filter(None, (line for text in texts for line in visible_lines(text)))):
            look = self._format(bold=titled and not place, text_wrap=True, valign="top", quote_prefix=True)
            if last:
                sheet.merge_range(row, 0, row, last, "", look)
            _write_text(sheet, row, 0, line, look)
            sheet.set_row(row, min(_LINE * math.ceil(len(line) / sum(widths[: last + 1])), _TALLEST))
            row += 1
        return row


def _as_it_is(key: str, result: Result) -> Column:
    """One key of the rows, with numbers that are not rounded."""
    values = [row.get(key) for row in result.rows]
    numeric = any(map(_is_number, values))
    texts = [
        "" if value is None else "general number" if _is_number(value) else visible(str(value)) for value in values
    ]
    return Column(visible(key), texts, numeric, values=values)


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value)


def _parts(column: Column) -> int:
    return max((len(value.numbers) for value in column.values if isinstance(value, Phrase)), default=1)


def _cells(column: Column, count: int) -> Iterator[list[Cell]]:
    for text, value in zip(column.cells, column.values, strict=True):
        if isinstance(value, Phrase):
            cells = list(map(Cell, text.split(" "), value.numbers))
        else:
            cells = [Cell(text, value if column.numeric and _is_number(value) else None)]
        yield cells + [Cell("")] * (count - len(cells))


def _number_format(text: str) -> str:
    """The format under which Excel shows a number as this text does, brackets and all."""
    if not (found := _NUMBER.fullmatch(text.removeprefix("< "))):
        return "General"
    before, decimals, power, after = found.groups("")
    digits = "0" + re.sub(r"\d", "0", decimals) + ("E+00" if power else "") + (f'"{after}"' if after else "")
    return f'"{before}"{digits};"{before}"-{digits}' if before else digits


def _write_text(sheet: Any, row: int, column: int, text: str, look: Any) -> None:
    if len(text) > _MOST_CHARACTERS:
        raise LapError(f"a cell holds at most {_MOST_CHARACTERS:,} characters, and one has {len(text):,}; use .csv")
    if text.startswith("<r>"):  # XlsxWriter would take it for its own markup, unless it comes in pieces
        sheet.write_rich_string(row, column, text[0], text[1], text[2:], look)
    elif text:
        sheet.write_string(row, column, text, look)
    else:
        sheet.write_blank(row, column, None, look)
