"""Course notes: a Markdown page whose `lap` blocks run in one session."""

from __future__ import annotations

import base64
import mimetypes
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import unquote

from lapdsl.errors import LapError
from lapdsl.runtime.call import SAFE_SECONDS
from lapdsl.teaching.pages.blocks import Block, split
from lapdsl.teaching.pages.markdown import converter, without_title
from lapdsl.watch import clock

if TYPE_CHECKING:
    from lapdsl.interpreter import Emit, Interpreter
    from lapdsl.report.page import Page

_MOST_IMAGE_BYTES = 10_000_000


def run_notes(text: str, name: str, folder: Path | None, session: Interpreter, emit: Emit, page: Page | None) -> None:
    """Run the blocks in their order. `page` gets the prose between them, and the notes' own title."""
    title, text = without_title(text)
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


def _renderer(whole: str, folder: Path | None) -> Callable[[str], str]:
    """Makes HTML of each piece of prose. Pictures are looked for from `folder`, and taken into the page."""
    markdown = converter()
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
    return lambda prose: str(markdown.render(prose, references))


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
