"""What a workbook says about a sheet's cells beyond their values: errors, formulas with no result, merged ranges.

The library that reads the values passes over these, so they are looked up in the file itself.
"""

import io
import posixpath
import re
import struct
import zipfile
from dataclasses import dataclass, field
from typing import Any
from xml.etree import ElementTree

from lapdsl.watch import tick

Cell = tuple[int, int]  # row and column, from 0

_LARGEST_RANGE = 2_000_000  # cells of one array formula that are listed; a column has about a million
_ODS_ERROR = r"#.*[!?]|#N/A|Err:\d+"
_XLSX_ERROR = re.compile(rb'<(?:\w+:)?c( [^>]*\bt="e"[^>]*)>')
_XLSX_FORMULA = re.compile(
    rb"<(?:\w+:)?c( [^>]*)>\s*<(?:\w+:)?f\b([^>]*?)(?:/>|>[^<]*</[^>]*>)\s*(?:<(?:\w+:)?v\b[^>/]*>([^<]*)<)?"
)
# The records BoolErr and Formula of [MS-XLS], where they hold an error; each starts with its row and column.
_XLS_ERROR = re.compile(rb"\x05\x02\x08\x00(.{4})...\x01|\x06\x00..(.{4})..\x02.{5}\xff\xff", re.DOTALL)


@dataclass
class Flaws:
    """`zeros` are formulas whose saved result, 0, may only stand in for one; in `uncalculated` there is no doubt."""

    errors: list[Cell] = field(default_factory=list)
    uncalculated: list[Cell] = field(default_factory=list)
    zeros: list[Cell] = field(default_factory=list)
    merged: list[tuple[Cell, Cell]] = field(default_factory=list)


def find_flaws(content: bytes, sheet: str, rows: list[list[Any]]) -> Flaws:
    """The flawed cells of one sheet in a workbook's bytes. `rows` are the sheet's values."""
    if not content.startswith(b"PK"):
        return _in_xls(content, rows)
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if is_ods(content):
            return _in_ods(archive.read("content.xml"), sheet, len(rows), max(map(len, rows), default=0))
        return _in_xlsx(archive, sheet) if "xl/workbook.xml" in archive.namelist() else Flaws()


def is_ods(content: bytes) -> bool:
    """Whether a workbook is in OpenDocument's format, and not in one of Excel's."""
    return content.startswith(b"PK") and "content.xml" in zipfile.ZipFile(io.BytesIO(content)).namelist()


def column_number(letters: bytes) -> int:
    """The number of a spreadsheet's column: A is 1, and AA is 27."""
    return sum((letter - 64) * 26**i for i, letter in enumerate(reversed(letters)))


def _in_xls(content: bytes, rows: list[list[Any]]) -> Flaws:
    """The records of all sheets are searched, and those count whose cell has come out empty in this one."""
    cells = {struct.unpack("<HH", found[1] or found[2]) for found in _XLS_ERROR.finditer(content)}
    return Flaws([(i, j) for i, j in sorted(cells) if i < len(rows) and rows[i][j : j + 1] == [""]])


def _in_xlsx(archive: zipfile.ZipFile, sheet: str) -> Flaws:
    book = ElementTree.fromstring(archive.read("xl/workbook.xml"))
    link = next(_attributes(entry)["id"] for entry in book.iterfind(".//{*}sheet") if entry.get("name") == sheet)
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    target = next(entry.attrib["Target"] for entry in links if entry.get("Id") == link)
    xml = archive.read(posixpath.normpath(posixpath.join("/xl", target)).lstrip("/"))
    flaws = Flaws()
    if b' t="e"' in xml:
        flaws.errors = [cell for found in _XLSX_ERROR.finditer(xml) for cell in _cells_at(found[1])]
    calculated = False
    for found in _XLSX_FORMULA.finditer(xml) if re.search(rb"[<:]f[ >]", xml) else ():
        cell, formula, result = found.groups(b"")
        if result == b"0":
            flaws.zeros += (b't="array"' in formula and _cells_at(formula)) or _cells_at(cell)
        elif result or b't="str"' in cell:  # which may be empty text
            calculated = True
        else:
            flaws.uncalculated += _cells_at(cell)
    # A program that writes formulas without working them out saves 0, and asks the spreadsheet to do it on opening.
    asks = any(entry.get("fullCalcOnLoad") in ("1", "true") for entry in book.iterfind("{*}calcPr"))
    if asks and not calculated:
        flaws.uncalculated, flaws.zeros = sorted(flaws.uncalculated + flaws.zeros), []
    elif not asks and (calculated or len(flaws.zeros) < 2):
        flaws.zeros = []
    return flaws


def _cells_at(attributes: bytes) -> list[Cell]:
    """The cell r="B2", or the range ref="B2:B9"."""
    found = re.search(rb'\br(?:ef)?="([A-Z]{1,3})(\d{1,7})(?::([A-Z]{1,3})(\d{1,7}))?"', attributes)
    if found is None:
        return []
    rows = range(int(found[2]) - 1, int(found[4] or found[2]))
    columns = range(column_number(found[1]) - 1, column_number(found[3] or found[1]))
    if len(rows) * len(columns) > _LARGEST_RANGE:
        return [(rows[0], columns[0])]
    return [(i, j) for i in rows for j in columns]


def _in_ods(xml: bytes, sheet: str, height: int, width: int) -> Flaws:
    flaws, inside, i = Flaws(), False, 0
    if not re.search(rb'number-rows-spanned|:formula=|value-type="error"', xml):
        return flaws
    for event, element in ElementTree.iterparse(io.BytesIO(xml), ("start", "end")):
        if event == "start" and element.tag.endswith("}table"):
            inside = _attributes(element).get("name") == sheet
        elif event == "end" and element.tag.endswith("}table-row"):
            tick()
            if inside:
                repeats = int(_attributes(element).get("number-rows-repeated", 1))
                _note_ods_row(element, range(i, min(i + repeats, height + 1)), width, flaws)
                i += repeats
            element.clear()
    return flaws


def _note_ods_row(row: ElementTree.Element, rows: range, width: int, flaws: Flaws) -> None:
    j = 0
    for element in row:
        given, text = _attributes(element), "".join(element.itertext()).strip()
        repeats = int(given.get("number-columns-repeated", 1))
        cells = ((i, k) for i in rows for k in range(j, min(j + repeats, width + 1)))
        if (down := int(given.get("number-rows-spanned", 1))) > 1:
            flaws.merged += [((i, k), (i + down - 1, k)) for i, k in cells]
        elif "error" in element.attrib.values() or ("formula" in given and re.fullmatch(_ODS_ERROR, text)):
            flaws.errors += cells
        elif "formula" in given and not len(element) and given.get("value", "0") == "0" and "string-value" not in given:
            flaws.uncalculated += cells  # a spreadsheet would have saved the text that it shows
        j += repeats


def _attributes(element: ElementTree.Element) -> dict[str, str]:
    """Without their namespaces."""
    return {key.rpartition("}")[2]: value for key, value in element.attrib.items()}
