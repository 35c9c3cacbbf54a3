"""One self-contained web page of statements, tables, notes and plots."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable
from pathlib import Path

from lapdsl import __version__
from lapdsl.errors import LapError
from lapdsl.files import replacing
from lapdsl.report import html
from lapdsl.result import Result
from lapdsl.syntax.tokens import scan
from lapdsl.syntax.tree import Statement

_LONG_CODE = 25  # lines; more than this, as with inline data, starts folded
_POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:; font-src data:"


class Page:
    """Collects what a script does, as it runs."""

    def __init__(self, title: str) -> None:
        self._title = title
        self._sections: list[str] = []
        self._code: list[str] = []  # statements since the last result

    def add(self, node: Statement, result: Result | None) -> None:
        if node.name.name != "source":  # its statements have come one by one
            self._code.append(_with_comments(node))
        if result is not None:
            self._close(html.render(result))

    def add_error(self, error: LapError) -> None:
        self._close()
        self._close(f'<div class="error"><p>Error</p><pre>{html.preformatted(str(error))}</pre></div>')

    def write(self, path: Path, inputs: Iterable[Path]) -> None:
        """Write the page, unless that would replace one of `inputs`."""
        if os.path.exists(path) and any(os.path.exists(read) and path.samefile(read) for read in inputs):
            raise LapError(f'the report would replace "{path}", which is an input of this run; choose another name')
        self._close()
        with replacing(path) as draft:
            draft.write_text(document(self._title, "\n".join(self._sections)), encoding="utf-8")

    def _close(self, output: str = "") -> None:
        if self._code or output:
            self._sections.append(f"<section>\n{_code_block(self._code)}\n{output}\n</section>")
        self._code = []


def document(title: str, body: str) -> str:
    """A whole page around fragments of HTML. It runs no script and fetches nothing."""
    style = Path(__file__).with_suffix(".css").read_text(encoding="utf-8")
    heading = html.preformatted(title)
    return f"""\
<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="{_POLICY}">
<title>{heading}</title>
<style>
{style}</style>
</head>
<body>
<header><h1>{heading}</h1><p>Made with lapdsl {__version__}</p></header>
<main>
{body}
</main>
</body>
</html>"""


def _with_comments(node: Statement) -> str:
    """A statement as typed, with the comment lines just above it and the comment after it."""
    source, start, end = node.span
    above = []
    if not source.text[source.text.rfind("\n", 0, start) + 1 : start].strip():
        for line in reversed(source.text[max(0, start - 10_000) : start].split("\n")[:-1]):
            if not line.lstrip().startswith("#") or line.startswith("#!"):
                break
            above.append(line.strip())
    after = re.compile(r"[ \t]*#.*").match(source.text, end)
    return "\n".join([*reversed(above), node.span.text + (after[0] if after else "")])


def _code_block(statements: list[str]) -> str:
    if not statements:
        return ""
    code = "\n".join(statements)
    pieces = (
        html.preformatted(token.text)
        if token.role in ("space", "end", "name", "operator", "bracket", "unknown")
        else f'<span class="{token.role}">{html.preformatted(token.text)}</span>'
        for token in scan(code)
    )
    block = f'<pre class="script">{"".join(pieces)}</pre>'
    lines = code.count("\n") + 1
    return block if lines <= _LONG_CODE else f"<details><summary>{lines:,} lines of script</summary>{block}</details>"
