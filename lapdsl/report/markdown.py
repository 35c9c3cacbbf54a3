"""A result as Markdown, with a pipe table."""

import re
from collections.abc import Iterable

from lapdsl.report.characters import marked_up, visible_lines
from lapdsl.report.grid import Grid, grid_of
from lapdsl.report.text import PROSE_WIDTH, note_lines
from lapdsl.result import Result

_ENTITIES = {"&": "&amp;", "<": "&lt;", ">": "&gt;"}
# A star or tilde between spaces, as in `y ~ a * b`, marks nothing and is left readable.
_SPECIAL = re.compile(r"[&<>\\`_\[\]|$#^]|(?<! )[*~]|[*~](?! )")
_BLOCK_START = re.compile(r"^([0-9]+(?=[.)](?: |$))|(?=[-+=]))")


def render(result: Result) -> str:
    """The whole result, with its notes as quotations and any plot drawn in characters."""
    view, grid = result._view, grid_of(result)
    parts = [
        f"**{_prose([view.title])}**" if view.title else "",
        _prose(view.above),
        _fenced(view.figure.text(PROSE_WIDTH, True)) if view.figure else "",
        _table(grid) if grid.columns else "",
        _prose(grid.footer),
        _prose(view.below),
        *(f"> {_prose([line])}" for line in note_lines(result)),
    ]
    return "\n\n".join(filter(None, parts))


def escape(text: str) -> str:
    """The text with nothing that Markdown would take for markup."""
    return _SPECIAL.sub(lambda found: _ENTITIES.get(found[0], "\\" + found[0]), text)


def inline(line: str) -> str:
    """A line of prose, whose backticked parts stay code unless a lax reader could take them for HTML."""
    return marked_up(line, escape, lambda code: escape(code) if re.search("<[A-Za-z/!?]", code) else f"`{code}`")


def _prose(texts: Iterable[str]) -> str:
    lines = [_BLOCK_START.sub(r"\1\\", inline(line.strip())) for text in texts for line in visible_lines(text)]
    return "  \n".join(lines).strip()


def _fenced(drawing: str) -> str:
    fence = "`" * max(3, 1 + max(map(len, re.findall("`+", drawing)), default=0))
    return "\n".join([fence, *visible_lines(drawing.rstrip("\n")), fence])


def _table(grid: Grid) -> str:
    from tabulate import tabulate

    return tabulate(
        [[escape(cell) for cell in row] for row in grid.rows],
        [escape(column.label) for column in grid.columns],
        tablefmt="pipe",
        disable_numparse=True,
        colalign=["right" if column.numeric else "left" for column in grid.columns],
    )
