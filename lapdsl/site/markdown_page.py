"""A Markdown page as a page of the site, whose `lap` blocks can be edited and run."""

import base64
import os
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote, urlsplit

from lapdsl.errors import LapError
from lapdsl.site import layout
from lapdsl.syntax.decoding import read_script
from lapdsl.syntax.paths import files_read
from lapdsl.teaching.exercises.setup import lies_in
from lapdsl.teaching.pages.markdown import block_of, converter, is_hidden, without_title

SUFFIXES = (".md", ".markdown", ".qmd", ".rmd")

_CLOSING = """
## Next

Try your own data at [the prompt](index.html), where `help` lists every statement and `save "session.lap"` gives what
you typed as a script.
"""


def tutorial() -> Path:
    """Return the tutorial's file, which a wheel has here and a checkout has among the docs."""
    here = Path(__file__).parent
    return here / "tutorial.md" if (here / "tutorial.md").exists() else here.parents[1] / "docs" / "tutorial.md"


def notes_page(path: Path, names: Mapping[Path, str], warn: Callable[[str], None]) -> layout.Page:
    """Return a Markdown file's page. `names` has each source's page, so that links between them still work."""
    title, text = without_title(read_script(path))
    if path.resolve() == tutorial().resolve():  # whose last section leads to the terminal and the manual
        text = text.partition("\n## Next\n")[0] + _CLOSING
    markdown = converter()
    markdown.add_render_rule("ready_made", lambda _renderer, tokens, index, *_: tokens[index].content)
    tokens = markdown.parse(text)
    links = _Links(path, names, warn)
    for token in tokens:
        if is_hidden(token):
            raise LapError(
                f"{path} hides the block at line {token.map[0] + 1}, and a site shows every block that it runs; "
                "turn off `eval` too, to leave it out, or let it be shown"
            )
        links.mend(token.children or [])
    scripts = _make_live(tokens)
    title = title or path.stem
    body = layout.notes_body(title, markdown.renderer.render(tokens, markdown.options, {}), bool(scripts))
    # Each block is searched by itself, since one that the reader is to finish may leave a bracket or a quote open.
    read = {Path(os.path.relpath(file, links.folder)) for one in scripts for file in files_read(one, links.folder)}
    data = {name: base64.b64encode(links.read(name)).decode() for name in sorted(map(Path.as_posix, read))}
    return layout.Page(names[path.resolve()], title, "notes", body, {"files": data}, links.copied)


def _make_live(tokens: list[Any]) -> list[str]:
    """Put a form in place of each block, and return their statements. A `text` fence after one quotes its output."""
    scripts = []
    for token, following in zip(tokens, [*tokens[1:], None], strict=False):
        if block := block_of(token):
            scripts.append(block.text)
            shown = ""
            if following and following.type == "fence" and following.info.strip() == "text":
                shown, following.type, following.content = following.content, "ready_made", ""
            token.type, token.content = "ready_made", layout.block(block.text, len(scripts), shown)
        elif token.type == "heading_open" and following:
            token.attrSet("id", _anchor(following.content))
    return scripts


def _anchor(heading: str) -> str:
    """The prefix keeps a heading such as "Stop" from taking the id of one of the page's own elements."""
    return "at-" + re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-")


class _Links:
    """A page may come from anyone, so it publishes nothing from outside its own folder."""

    def __init__(self, page: Path, names: Mapping[Path, str], warn: Callable[[str], None]) -> None:
        self.page, self.folder, self.names, self.warn = page, page.absolute().parent.resolve(), names, warn
        self.copied: dict[str, bytes] = {}

    def read(self, name: str) -> bytes:
        """Return the content of a file that is to be published with the page."""
        if not lies_in(self.folder, name):
            raise LapError(f'{self.page} uses "{name}", which is outside its folder; put the file there, and name it')
        return (self.folder / name).read_bytes()

    def mend(self, parts: list[Any]) -> None:
        """Point links and pictures at their places in the site. A link that leads nowhere becomes plain text."""
        dropped = False
        for part in parts:
            if part.type == "link_close":
                part.hidden = dropped
            elif key := {"link_open": "href", "image": "src"}.get(part.type):
                address = self._address(part.attrs[key])
                part.attrs[key] = address or ""
                if part.type == "link_open":
                    part.hidden = dropped = address is None

    def _address(self, given: str) -> str | None:
        address = urlsplit(given)
        name = unquote(address.path)
        if address.scheme or given.startswith("/"):
            return given
        fragment = f"#at-{address.fragment}" if address.fragment else ""
        if not name:
            return fragment
        if "\0" not in name and (target := self.names.get((self.folder / name).resolve())):
            return quote(target) + fragment
        if name in self.names.values() or name == layout.FRONT:
            return quote(name) + fragment
        is_source = name.lower().endswith((*SUFFIXES, ".exercise"))
        if is_source or ".." in Path(name).parts or not os.path.isfile(self.folder / name):
            self.warn(f'{self.page} links to "{name}", which is not part of the site.')
            return None
        copy = Path("files", Path(self.names[self.page.resolve()]).stem, name).as_posix()
        self.copied[copy] = self.read(name)
        return quote(copy)
