"""Turn one sheet of a workbook into lines of text, which are then read as any file is."""

import csv
import io
import re
import zipfile
import zlib
from typing import Any

from lapdsl.data.reading.formats.flaws import Cell, Flaws, column_number, find_flaws, is_ods
from lapdsl.data.reading.log import Log, Settings, chosen_sheet
from lapdsl.data.reading.text.stream import check_size
from lapdsl.errors import LapError
from lapdsl.extras import require
from lapdsl.wording import counted

MAX_AREA = 100_000_000  # cells from a sheet's first to its last, all of which the library would allocate

_DAMAGE = (OSError, ValueError, OverflowError, KeyError, SyntaxError, StopIteration, zipfile.BadZipFile, zlib.error)
_COMMA_NUMBER = re.compile(r"\W{0,3}\d[\d.'’\s]{0,20},\d")


def sheet_text(content: bytes, settings: Settings, log: Log) -> str:
    """The sheet with tabs between its cells, and a line for each row."""
    if content.startswith(b"PK"):
        _check_archive(content, log)
    calamine = require("python_calamine", "excel", "reading Excel files")
    try:
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(content))
        has_merges = not is_ods(content)  # the library cannot read those of an ODS file, so `find_flaws` does
        sheet = book.get_sheet_by_name(_sheet_name(book, calamine, settings.sheet, log), load_merged_cells=has_merges)
        rows = sheet.to_python(skip_empty_area=False)
        flaws = find_flaws(content, sheet.name, rows)
        merged = sheet.merged_cell_ranges if has_merges else flaws.merged
    except BaseException as error:
        panicked = type(error).__name__ == "PanicException"  # which is no `Exception`
        if not (panicked or isinstance(error, (calamine.CalamineError, *_DAMAGE))):
            raise
        cure = "save it again, with no password, or as CSV"
        raise LapError(f"cannot read {log.name} as a workbook ({error}); {cure}") from None
    log.unit = "row"
    _blank_flawed(rows, flaws, log)
    _fill_merged(rows, merged, log)
    text = io.StringIO()
    mark = settings.decimal or "."
    commas = any(isinstance(cell, str) and _COMMA_NUMBER.match(cell) for row in rows for cell in row)
    doubtful = commas and settings.decimal is None
    csv.writer(text, delimiter="\t", lineterminator="\n").writerows(
        [_typed(cell, mark, doubtful) for cell in row] for row in rows
    )
    return text.getvalue()


def _check_archive(content: bytes, log: Log) -> None:
    """Refuse a zip file that is no workbook or is too large."""
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            names = archive.namelist()
            if not any(name.startswith("xl/") or name == "content.xml" for name in names):
                raise LapError(f"{log.name} is a zip file but not a workbook; unpack it, and load the table inside")
            check_size(sum(member.file_size for member in archive.infolist()), log)
            for name in names:
                if re.fullmatch(r"xl/worksheets/[^/]*\.xml", name):
                    with archive.open(name) as sheet:
                        _check_area(sheet.read(5000), log)
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError, OSError):
        raise LapError(f"{log.name} is a workbook or zip file that is damaged or cut short; save it again") from None


def _check_area(xml: bytes, log: Log) -> None:
    corner = re.search(rb'<dimension ref="\w+:([A-Z]{1,3})(\d{1,9})"', xml)
    if corner and column_number(corner[1]) * int(corner[2]) > MAX_AREA:
        raise LapError(
            f"a sheet of {log.name} reaches to cell {(corner[1] + corner[2]).decode()}, past the limit of "
            f"{MAX_AREA:,} cells; delete the stray cells, or copy the table to a new workbook"
        )


def _sheet_name(book: Any, calamine: Any, wanted: str | None, log: Log) -> str:
    names: list[str] = book.sheet_names
    shown = [
        sheet.name
        for sheet in book.sheets_metadata
        if sheet.visible == calamine.SheetVisibleEnum.Visible and sheet.typ == calamine.SheetTypeEnum.WorkSheet
    ]
    if wanted is None and len(shown) > 1:
        shown = [name for name in shown if book.get_sheet_by_name(name, load_merged_cells=False).height]
    return names[chosen_sheet(names, list(map(names.index, shown)), wanted, log)]


def _blank_flawed(rows: list[list[Any]], flaws: Flaws, log: Log) -> None:
    def at(cells: list[Cell]) -> str:
        return log.at(*sorted({i + 1 for i, _ in cells}))

    for i, j in flaws.errors + flaws.uncalculated:
        if i < len(rows) and j < len(rows[i]):
            rows[i][j] = ""
    cure = "open the file in a spreadsheet, recalculate it (Ctrl+Shift+F9 or Ctrl+Alt+F9) and save it"
    if flaws.errors:
        log.note("format", f"cells with errors such as #DIV/0! were read as missing, on {at(flaws.errors)}")
    if flaws.uncalculated:
        place = at(flaws.uncalculated)
        log.note("format", f"formulas whose values were never saved were read as missing, on {place}; {cure}")
    if flaws.zeros:
        log.note("suspect", f"formulas on {at(flaws.zeros)} give 0, and may never have been worked out; {cure}")


def _fill_merged(rows: list[list[Any]], merged: list[Any], log: Log) -> None:
    """A label that is merged down over its group belongs to each of the rows. A number was measured only once."""
    filled, numbers = 0, []
    for (top, left), (bottom, _) in merged:
        cell = rows[top][left] if top < len(rows) and left < len(rows[top]) else ""
        if isinstance(cell, str) and cell:
            for row in rows[top + 1 : bottom + 1]:
                row[left] = cell
                filled += 1
        elif cell != "" and bottom > top:
            numbers.append(top + 1)
    if numbers:
        log.note(
            "format",
            f"the values that are merged down from {log.at(*sorted(set(numbers)))} count once, and are missing in the "
            "rows below; if they belong to each row, as a dose does, unmerge the cells and fill them",
        )
    if filled:
        cells = counted(filled, "cell")
        log.note("format", f"{log.name} has labels merged over several rows, which were copied to {cells}")


def _typed(cell: Any, mark: str, doubtful: bool) -> str:
    """A cell as text. Where text with decimal commas makes 1.234 `doubtful`, a fourth decimal settles it."""
    if isinstance(cell, bool):
        return str(cell).upper()
    if isinstance(cell, float):
        text = repr(cell).removesuffix(".0")
        return re.sub(r"^(-?[1-9]\d{0,2}\.\d{3})$", r"\g<1>0", text) if doubtful else text.replace(".", mark)
    return re.sub(r"[\r\n\0]+", " ", str(cell))
