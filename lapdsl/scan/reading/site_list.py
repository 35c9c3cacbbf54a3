"""A list of sites' names, as people keep one: a name to a line, a table's first column, or what R or Python printed."""

import re
from pathlib import Path

from lapdsl.data.reading.log import Log, Settings
from lapdsl.data.reading.reader import open_text
from lapdsl.errors import LapError

# A comment; an invisible character; R's `[1]`; and the brackets around a vector or a list.
_CLUTTER = re.compile(r"(^|\s)#.*|[\u200b\ufeff]|^\s*\[\d+\]\s|^\s*(c\(|\[)(?=[\"'])|(?<=[\"'])[)\]]\s*$")
_CELL = re.compile(r"""\s*(?:"([^"]*)"|'([^']*)'|([^\t,;]+))""")


def read_names(path: Path) -> frozenset[str]:
    """The first cell of each line, after any row number; or all the cells, if they are one line or all of a kind."""
    with open_text(path, Log(path.name), Settings(), None) as blocks:
        lines = [_CLUTTER.sub("", line).strip() for block in blocks for line in block.split("\n")]
    rows = [["".join(cell).strip() for cell in _CELL.findall(line)] or [""] for line in lines if line]
    if not rows:
        raise LapError(f"{path.name} lists no site; write one name on each line")
    if len(rows) == 1:
        return frozenset(rows[0] if len(rows[0]) > 1 else [*rows[0], *rows[0][0].split()])
    if max(map(len, rows)) == 1:
        words = [row[0].split() or row for row in rows]
        rows = words if _are_numbered(words) or _are_alike(words) else rows
    if _are_numbered(rows):
        return frozenset(row[1] for row in rows[1:])
    if all(map(_is_place, rows[1:])):
        raise LapError(f"{path.name} has chromosomes and positions, and `exclude=` takes names, such as chr1:10100")
    return frozenset(cell for row in rows for cell in row) if _are_alike(rows) else frozenset(row[0] for row in rows)


def _are_numbered(rows: list[list[str]]) -> bool:
    has_corner = not rows[0][0] or len(rows[0]) < len(rows[1])
    return has_corner and all(len(row) > 1 and row[0].isdecimal() for row in rows[1:])


def _are_alike(rows: list[list[str]]) -> bool:
    """Whether the cells are names that differ only in their digits, as those of one list wrapped over lines do."""
    shape = re.sub(r"\d+", "0", rows[0][0])
    alike = re.compile(r"\d+".join(map(re.escape, shape.split("0"))))
    return not shape.isdecimal() and all(alike.fullmatch(cell) for row in rows for cell in row)


def _is_place(row: list[str]) -> bool:
    return len(row) > 1 and row[1].isdecimal() and re.fullmatch(r"(?i)chr\w+", row[0]) is not None
