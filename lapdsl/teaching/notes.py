"""Course notes: a Markdown page whose `lap` blocks run in one session."""

from __future__ import annotations

import base64
import mimetypes
import re
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import unquote

from lapdsl.errors import LapError
from lapdsl.extras import require
from lapdsl.runtime.call import SAFE_SECONDS
from lapdsl.teaching.pages import Block, split
from lapdsl.watch import clock

if TYPE_CHECKING:
    from lapdsl.interpreter import Emit, Interpreter
    from lapdsl.report.page import Page

_FRONT_MATTER = re.compile(r"---[ \t]*\n(\w[\w-]*:.*?)\n(---|\.\.\.)[ \t]*(?=\n|\Z)", re.DOTALL)
_TITLE_FIELD = re.compile(r"""^title:[ \t]*(["']?)(.+)\1[ \t]*$""", re.MULTILINE)
_TITLE_LINE = re.compile(r"\s*# +(.+?)[ #]*(?=\n|\Z)")
_COMMENT = re.compile(r"^ {0,3}<!--.*?-->[ \t]*$", re.DOTALL | re.MULTILINE)
_MOST_IMAGE_BYTES = 10_000_000


def run_notes(text: str, name: str, folder: Path | None, session: Interpreter, emit: Emit, page: Page | None) -> None:
    """Run the blocks in their order. `page` gets the prose between them, and the notes' own title."""
    title, text = without_title(text.replace("\r\n", "\n").replace("\r", "\n"))
    pieces = split(text)
    if not any(isinstance(piece, Block) for piece in pieces):
        raise LapError(f'"{name}" has no statements to run; put them between a line ```lap and a line ```')
    if page:
        page.title = title or page.title
        as_html = _renderer(text, None if session.safe else folder)
    started = clock.now()
    for piece in pieces:
        if not isinstance(piece, Block):
            if page:
                page.add_prose(as_html(piece.text))
            continue
        if session.safe and clock.now() - started > SAFE_SECONDS:
            raise LapError(f"safe mode allows a page {SAFE_SECONDS:g} seconds, and this one has used them")
        session.execute(piece.script, emit, name, folder)
        if session.state.finished:
            return


def without_title(text: str) -> tuple[str | None, str]:
    """The title, from front matter or an opening heading; and the text with empty lines in place of those."""

    def blanked(found: re.Match[str]) -> str:
        return "\n" * found[0].count("\n") + found.string[found.end() :]

    if front := _FRONT_MATTER.match(text):
        text = blanked(front)
        if field := _TITLE_FIELD.search(front[1]):
            return field[2], text
    heading = _TITLE_LINE.match(text)
    return (heading[1], blanked(heading)) if heading else (None, text)


def _renderer(whole: str, folder: Path | None) -> Callable[[str], str]:
    """Markdown as HTML. HTML in it stays text, and pictures that lie in `folder` are taken into the page."""
    markdown = require("markdown_it", "site", "a report of a Markdown page").MarkdownIt("js-default")
    references: dict[str, Any] = {}  # a link may be defined in another piece than the one that uses it
    markdown.parse(whole, references)

    def image(renderer: Any, tokens: list[Any], index: int, options: Any, env: Any) -> str:
        token = tokens[index]
        if embedded := folder and _embedded(folder, unquote(token.attrs["src"])):
            token.attrs["src"] = embedded
            return str(renderer.image(tokens, index, options, env))
        escape = markdown.utils.escapeHtml  # the page fetches nothing, so any other picture is a link
        return f'<a href="{escape(token.attrs["src"])}">{escape(token.content or token.attrs["src"])}</a>'

    markdown.add_render_rule("image", image)
    return lambda prose: str(markdown.render(_COMMENT.sub("", prose), references))


def _embedded(folder: Path, name: str) -> str | None:
    """A picture's file as a data address."""
    kind = mimetypes.guess_type(name)[0] or ""
    try:
        path = folder / name
        if kind.startswith("image/") and path.is_file() and path.stat().st_size <= _MOST_IMAGE_BYTES:
            return f"data:{kind};base64,{base64.b64encode(path.read_bytes()).decode()}"
    except (OSError, ValueError):
        pass
    return None
