"""A result as an HTML fragment, which reads well in a notebook or any page without a style sheet."""

from collections.abc import Iterable
from html import escape
from itertools import repeat

from lapdsl.report.characters import marked_up, visible_lines
from lapdsl.report.grid import SCREEN_ROWS, Grid, grid_of
from lapdsl.report.text import hanging_indent
from lapdsl.result import Result


def render(result: Result, most_rows: int | None = SCREEN_ROWS, width: int | None = None) -> str:
    """The whole result in one <div>. With `width`, a plot is laid out to fit that many pixels."""
    view, grid = result._view, grid_of(result, most_rows)
    parts = [
        _paragraph("title", [view.title], "font-weight:bold"),
        _paragraph("facts", view.above),
        f"<figure>{view.figure.svg(width)}</figure>" if view.figure else "",
        _table(grid) if grid.columns else "",
        _paragraph("legend", grid.footer, "font-size:smaller"),
        _paragraph("facts", view.below),
        *(
            f'<p class="note"><strong>Note [{escape(note["code"])}]:</strong> {prose([note["message"]])}</p>'
            for note in result.notes
        ),
    ]
    # Jupyter would otherwise typeset whatever stands between two dollar signs.
    lines = ['<div class="lapdsl-result tex2jax_ignore mathjax_ignore">', *filter(None, parts), "</div>"]
    # With entities, the fragment does not depend on the encoding of the page that takes it in.
    return "\n".join(lines).encode("ascii", "xmlcharrefreplace").decode()


def preformatted(text: str) -> str:
    """The text, escaped to stand in a <pre> element."""
    return escape("\n".join(visible_lines(text)))


def prose(texts: Iterable[str]) -> str:
    """Lines of text, with their `backticked` parts as code."""
    lines = [line for text in texts for line in visible_lines(text)]
    return "\n".join(marked_up(line, escape, lambda code: f"<code>{escape(code)}</code>") for line in lines)


def _paragraph(kind: str, texts: Iterable[str], style: str = "white-space:pre-wrap") -> str:
    body = "\n".join(_laid_out(line) for text in texts for line in visible_lines(text))
    return f'<p class="{kind}" style="{style}">{body}</p>' if body else ""


def _laid_out(line: str) -> str:
    """An indented line, as in the help, has columns that are aligned by spaces."""
    if not line.startswith(" "):
        return prose([line])
    indent = f"min({hanging_indent(line)}ch,25vw)"
    style = f"display:inline-block;font-family:monospace;padding-left:{indent};text-indent:calc(-1*{indent})"
    return f'<span class="aligned" style="{style}">{prose([line])}</span>'


def _cell(tag: str, style: str, text: str) -> str:
    tag = tag if text else "td"  # a screen reader would announce an empty heading with each cell below it
    return f'<{tag} style="{style}">{escape(text)}</{tag}>'


def _table(grid: Grid) -> str:
    styles = [f"text-align:{'right' if column.numeric else 'left'}" for column in grid.columns]

    def line(tag: str, cells: Iterable[str]) -> str:
        return f"<tr>{''.join(map(_cell, repeat(tag), styles, cells))}</tr>"

    head = line("th", (column.label for column in grid.columns))
    body = "\n".join(line("td", row) for row in grid.rows)
    return f'<div style="overflow-x:auto"><table>\n<thead>{head}</thead>\n<tbody>\n{body}\n</tbody>\n</table></div>'
