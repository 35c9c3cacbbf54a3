"""A data table in a GraphPad Prism project that was saved as XML (.pzfx).

A table whose columns have no subcolumns is read as it stands. One with replicates side by side gets a row for each
value, and one of means and errors a row for each mean, since no formula could use them otherwise. Their columns are:

    grouped or XY, with replicates   `row` or X, `group`, `replicate` and `value`
    nested                           `group`, `subject` and `value`
    means with errors                `row` or X, `group`, `mean`, and `sd`, `n` or the like
"""

import re
from collections.abc import Sequence
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from lapdsl.data.convert import recode
from lapdsl.data.reading.cells import Cells
from lapdsl.data.reading.columns import ColumnReader
from lapdsl.data.reading.log import Log, Settings, chosen_sheet
from lapdsl.data.reading.reader import unique_names
from lapdsl.data.reading.suspects import point_out
from lapdsl.data.table import MAX_CELLS, Table
from lapdsl.errors import LapError
from lapdsl.wording import counted

# What the subcolumns hold, by a table's `YFormat`, where they are not replicates.
_SUMMARIES = {
    "SD": ("mean", "sd"),
    "SE": ("mean", "se"),
    "CV": ("mean", "cv"),
    "SDN": ("mean", "sd", "n"),
    "SEN": ("mean", "se", "n"),
    "CVN": ("mean", "cv", "n"),
    "low-high": ("mean", "plus", "minus"),
    "upper-lower-limits": ("mean", "upper", "lower"),
}
_EXCLUDED = "NA"  # a missing value that, unlike an empty cell, keeps its row

_Named = list[tuple[str, list[str]]]  # columns of cells


def prism_table(content: bytes, settings: Settings, log: Log) -> Table:
    """The first table that holds anything, or the one that `sheet=` chooses. Excluded values are missing."""
    settings.refuse(("sep", "decimal", "skip", "encoding", "labels"), "a Prism file")
    log.say("Prism")
    tables = [element for element in _parsed(content, log) if "Table" in element.tag and element.get("ID")]
    titles = [_text(table.find("{*}Title")) or str(number) for number, table in enumerate(tables, 1)]
    used = [place for place, table in enumerate(tables) if _data_sets(table)]
    table = tables[chosen_sheet(titles, used, settings.sheet, log)]
    if not (groups := _data_sets(table)):
        raise LapError(f"this table of {log.name} is empty")
    names = unique_names([name for name, _ in groups], log)
    groups = [(name, subcolumns) for name, (_, subcolumns) in zip(names, groups, strict=True)]
    height = max(len(cells) for _, subcolumns in groups for cells in subcolumns)
    row_titles = _row_titles(table, height)
    keys = [*(("row", cells) for cells in row_titles), *_x_columns(table)]
    if height * (len(keys) + 3) * sum(len(subcolumns) for _, subcolumns in groups) > MAX_CELLS:
        raise LapError(f"this table of {log.name} is too large; export it from Prism as CSV")
    if summary := _SUMMARIES.get(table.get("YFormat", "")):
        log.note(
            "suspect", f"{log.name} holds means and their errors, so a fit would take each mean for one measurement"
        )
    if summary or any(len(subcolumns) > 1 for _, subcolumns in groups):
        log.say(f"a row for each {'mean' if summary else 'value'}")
        columns, labels = _stacked(keys, groups, summary, _is_nested(table)), {*range(len(row_titles)), len(keys)}
    else:
        columns, labels = [*keys, *((name, subcolumns[0]) for name, subcolumns in groups)], {*range(len(row_titles))}
    if excluded := sum(map(_is_excluded, table.iterfind(".//{*}d"))):
        log.note("skipped", f"{counted(excluded, 'value')} that Prism excludes, in {log.name}, will count as missing")
    return _table(columns, labels, settings, log)


def _parsed(content: bytes, log: Log) -> Element:
    try:
        if b"<!DOCTYPE" in content:  # which Prism never writes, and whose entities could fill the memory
            raise ElementTree.ParseError("it defines a document type")
        return ElementTree.fromstring(content)
    except (ElementTree.ParseError, ValueError, LookupError) as error:
        raise LapError(f"cannot read {log.name} as a Prism file ({error}); is it damaged or cut short?") from None


def _text(element: Element | None) -> str:
    """Without its fonts and line breaks."""
    for line_break in () if element is None else element.iterfind(".//{*}BR"):
        line_break.text = " "
    return "" if element is None else " ".join("".join(element.itertext()).split())


def _is_excluded(cell: Element) -> bool:
    return cell.get("Excluded") == "1" and bool(_text(cell))


def _subcolumns(column: Element | None) -> list[list[str]]:
    """The cells of each, down to the last that holds anything. Prism writes the decimal mark of its computer."""
    subcolumns = []
    for subcolumn in () if column is None else column.iterfind("{*}Subcolumn"):
        cells = [_EXCLUDED if _is_excluded(cell) else _text(cell) for cell in subcolumn.iterfind("{*}d")]
        while cells and not cells[-1]:
            cells.pop()
        subcolumns.append([re.sub(r"^([-+]?\d*),(\d*([eE][-+]?\d+)?)$", r"\1.\2", cell) for cell in cells])
    return subcolumns


def _data_sets(table: Element) -> list[tuple[str, list[list[str]]]]:
    """The columns of Y that hold anything, each with its subcolumns. One with no title has its letter."""
    found = []
    for place, column in enumerate(table.iterfind("{*}YColumn")):
        letters = chr(ord("A") - 1 + place // 26) * (place >= 26) + chr(ord("A") + place % 26)
        if any(subcolumns := _subcolumns(column)):
            found.append((_text(column.find("{*}Title")) or letters, subcolumns))
    return found


def _is_nested(table: Element) -> bool:
    return "Nested" in (table.get("TableType"), table.get("ExtTableType"))


def _row_titles(table: Element, height: int) -> list[list[str]]:
    """One column, or none. The rows of a grouped table are a factor's levels, so a number stands in for a title."""
    titles = next(iter(_subcolumns(table.find("{*}RowTitlesColumn"))), [])
    if table.get("TableType") == "TwoWay" and not _is_nested(table):
        return [[_cell(titles, row) or str(row + 1) for row in range(height)]]
    return [titles] if titles else []


def _x_columns(table: Element) -> _Named:
    """X as Prism analyses it, with its error if it has one; and the dates or times that it was worked out from."""
    name, form = _text(table.find("{*}XColumn/{*}Title")) or "X", table.get("XFormat", "")
    found = list(zip((name, f"{name}_error"), _subcolumns(table.find("{*}XColumn")), strict=False))
    if "date" in form or "time" in form:
        suffixes = ("start", "end") if "start" in form else (form,)
        typed = _subcolumns(table.find("{*}XAdvancedColumn"))
        found += [(f"{name}_{suffix}", cells) for suffix, cells in zip(suffixes, typed, strict=False)]
    return [(name, cells) for name, cells in found if cells]


def _cell(cells: Sequence[str], row: int) -> str:
    return cells[row] if row < len(cells) else ""


def _stacked(
    keys: _Named, groups: list[tuple[str, list[list[str]]]], summary: Sequence[str] | None, nested: bool
) -> _Named:
    """The keys, `group`, and then `replicate` and `value`, or the parts of a summary.

    In a `nested` table each subcolumn is a `subject`, whose name tells it from those of the other groups.
    """
    rows = []
    for group, subcolumns in groups:
        for row in range(max(map(len, subcolumns))):
            start, cells = [*(_cell(key, row) for _, key in keys), group], [_cell(own, row) for own in subcolumns]
            if not summary:
                rows += [
                    [*start, f"{group} {k}" if nested else str(k), cell] for k, cell in enumerate(cells, 1) if cell
                ]
            elif any(cells):
                rows.append([*start, *(_cell(cells, part) for part in range(len(summary)))])
    names = [*(name for name, _ in keys), "group", *(summary or ("subject" if nested else "replicate", "value"))]
    return list(zip(names, map(list, zip(*rows, strict=True)), strict=True))


def _table(named: _Named, labels: set[int], settings: Settings, log: Log) -> Table:
    """The columns at the places in `labels` are factors in Prism's order, so that its first group is the reference."""

    def place(row: int) -> str:
        return f"row {row + 1}"

    reader, height = ColumnReader(settings._replace(decimal="."), log, place), max(len(cells) for _, cells in named)
    columns = {}
    for at, name in enumerate(unique_names([name for name, _ in named], log)):
        cells = Cells(_cell(named[at][1], row) for row in range(height))
        if at not in labels:
            columns[name] = reader.read(name, cells)
            continue
        factor = reader.labels(name, cells)
        order = dict.fromkeys(factor.codes[~factor.missing].tolist())
        columns[name] = recode(factor, [factor.levels[code] for code in order])
    table = Table(columns, log.name)
    point_out(table, place, log)
    return table
