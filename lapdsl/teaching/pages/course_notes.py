"""Course notes: a Markdown page whose `lap` blocks run in one session."""

import base64
import mimetypes
from html import escape
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from lapdsl.errors import LapError
from lapdsl.interpreter import Emit, Interpreter
from lapdsl.report.page import Page
from lapdsl.runtime.call import SAFE_SECONDS
from lapdsl.teaching.pages.markdown import blocks_in, converter, without_title
from lapdsl.watch import clock

_MOST_IMAGE_BYTES = 10_000_000


def run_notes(text: str, name: str, folder: Path | None, session: Interpreter, emit: Emit, page: Page | None) -> None:
    """Run the blocks in their order. `page` gets the prose between them, and the notes' own title."""
    title, text = without_title(text)
    if not (blocks := blocks_in(text)):
        raise LapError(f'"{name}" has no statements to run; put them between a line ```lap and a line ```')
    if page:
        page.title = title or page.title
    lines, markdown = text.split("\n"), converter()
    markdown.add_render_rule("image", _image)
    # A link may be defined in another stretch of prose than the one that uses it, and parsing collects them all here.
    environment = {"folder": None if session.safe else folder}
    markdown.parse(text, environment)

    def add_prose(start: int, end: int) -> None:
        if page and (prose := markdown.render("\n".join(lines[start:end]), environment)):
            page.add_prose(prose)

    started, done = clock.now(), 0
    for block in blocks:
        add_prose(done, block.start)
        if session.safe and clock.now() - started > SAFE_SECONDS:
            raise LapError(f"safe mode allows a page {SAFE_SECONDS:g} seconds, and this one has used them")
        session.execute("\n" * (block.start + 1) + block.text, emit, name, folder)  # so errors cite the page's lines
        if session.state.finished:
            return
        done = block.end
    add_prose(done, len(lines))


def _image(renderer: Any, tokens: list[Any], index: int, options: Any, environment: dict[str, Any]) -> str:
    """A picture in the page's folder is taken into the report. That fetches nothing, so any other becomes a link."""
    token, folder = tokens[index], environment["folder"]
    if embedded := folder and _embedded(folder, unquote(token.attrs["src"])):
        token.attrs["src"] = embedded
        return str(renderer.image(tokens, index, options, environment))
    return f'<a href="{escape(token.attrs["src"])}">{escape(token.content or token.attrs["src"])}</a>'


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
