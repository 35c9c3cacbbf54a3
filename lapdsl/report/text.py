"""A result as text, laid out as R lays out `anova`."""

import math
import re
import textwrap
from collections.abc import Iterable

from lapdsl.report.characters import can_encode, encodable, visible_lines
from lapdsl.report.grid import LEGEND, SCREEN_ROWS, Column, grid_of, split
from lapdsl.result import Result

PROSE_WIDTH = 100
BOLD, DIM, RED, YELLOW = "1", "2", "31", "33"

_GAP = 2
_SHORT_CODE = re.compile(r"`[^`]{1,60}`")
_GLUE = "\0"  # stands for a space at which a line must not break; `visible` has removed any real one


def render(
    result: Result,
    *,
    width: int | None = None,
    color: bool = False,
    encoding: str = "utf-8",
    most_rows: int | None = SCREEN_ROWS,
) -> str:
    """The whole result as text. A table wider than the terminal's `width` continues below, as in R."""
    view = result._view
    prose_width = min(width or PROSE_WIDTH, PROSE_WIDTH)

    def lines(texts: Iterable[str], style: str = "") -> list[str]:
        return prose(texts, prose_width, encoding, style if color else "")

    grid = grid_of(result, most_rows)
    columns = [
        column._replace(label=encodable(column.label, encoding), cells=[encodable(c, encoding) for c in column.cells])
        for column in grid.columns
    ]
    tables = [_table(block) for block in split(columns, _size, (width or math.inf) + _GAP)]
    for table in tables:
        table[0] = paint(table[0], BOLD if color else "")
    if grid.footer:
        rule = ["---"] if LEGEND in grid.footer else []
        tables[-1] += lines(rule + grid.footer, DIM)
    figure = view.figure.text(prose_width, can_encode("─│⣿█", encoding)) if view.figure else ""
    parts = [
        lines([view.title] if view.title else [], BOLD),
        lines(view.above),
        visible_lines(encodable(figure.rstrip("\n"), encoding)) if figure else [],
        *tables,
        lines(view.below),
        lines(note_lines(result), YELLOW),
    ]
    return "\n\n".join("\n".join(part) for part in parts if part)


def note_lines(result: Result) -> list[str]:
    """One line for each note, led by its code."""
    return [f"Note [{note['code']}]: {note['message']}" for note in result.notes]


def prose(texts: Iterable[str], width: int, encoding: str, style: str = "") -> list[str]:
    """Texts as lines that are safe to print and fit the width."""
    lines = [line for text in texts for line in visible_lines(encodable(text, encoding))]
    return [paint(part, style) for line in lines for part in _wrap(line, width)]


def paint(text: str, style: str) -> str:
    """The text in a terminal's style, such as `BOLD`; unchanged if the style is empty."""
    return f"\x1b[{style}m{text}\x1b[0m" if style and text else text


def hanging_indent(line: str) -> int:
    """Where a line continues when it is broken. One laid out in two columns continues under the second."""
    lead = re.match(r" +\S.{0,30}?  +| *(- )?", line)
    return lead.end() if lead else 0


def _wrap(line: str, width: int) -> list[str]:
    """Break a long line at spaces, keeping its indent, and keeping whole what the reader may want to copy."""
    if len(line) <= width:
        return [line]
    indent = " " * (2 if line.startswith("Note [") else min(hanging_indent(line), width // 2))
    room = width - len(indent)
    glued = _SHORT_CODE.sub(lambda code: code[0].replace(" ", _GLUE) if len(code[0]) < room else code[0], line)
    parts = textwrap.wrap(glued, width, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False)
    return [part.replace(_GLUE, " ") for part in parts]


def _table(columns: list[Column]) -> list[str]:
    from tabulate import tabulate

    text = tabulate(
        list(zip(*(column.cells for column in columns), strict=True)),
        [column.label for column in columns],
        tablefmt="plain",
        disable_numparse=True,
        colalign=["right" if column.numeric else "left" for column in columns],
    )
    return text.split("\n")


def _size(column: Column) -> int:
    """As tabulate lays it out, with the gap that follows."""
    return max(len(column.label) + _GAP, *map(len, column.cells)) + _GAP
