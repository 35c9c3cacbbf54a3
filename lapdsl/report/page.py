"""A report of statements, tables, notes and plots: one self-contained web page, a Word file or a workbook."""

import re
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from lapdsl.errors import LapError, Source
from lapdsl.files import is_among, write_text
from lapdsl.report import html, office
from lapdsl.result import Result
from lapdsl.syntax.tokens import scan
from lapdsl.syntax.tree import Statement
from lapdsl.version import __version__

_LONG_CODE = 25  # lines; more than this, as with inline data, starts folded
_BESIDE = re.compile(r"[ \t;]*#.*")
_ONLY_COMMENTS = re.compile(r"(?:[\s;]|#.*+)*+")
_POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:; font-src data:"


class Section(NamedTuple):
    """Some statements and what they gave; or else the prose between statements, as HTML."""

    code: str = ""
    output: Result | LapError | None = None
    prose: str = ""


class Page:
    """Collects what a script does, as it runs."""

    def __init__(self, title: str) -> None:
        self.title = title
        self._sections: list[Section] = []
        self._code: list[str] = []  # statements since the last result
        self._shown: dict[Source, int] = {}  # how far into each script
        self._last: Statement | None = None
        self._settled: tuple[int, list[str]] = 0, []

    def add(self, node: Statement, result: Result | None) -> None:
        """A statement as typed, with the comments since the one before it, and its result."""
        if node is self._last and result is not None:  # a call of R's may give several results
            self._close(result)
            return
        self._last = node
        source, start, end = node.span
        shown = self._shown.get(source, 0)
        above = _comments(source.text[shown if shown <= start else 0 : start])  # an input may come again
        beside = _BESIDE.match(source.text, end)
        self._shown[source] = shown = beside.end() if beside else end
        if node.name.name != "source":  # its statements have come one by one
            self._code += [*above, source.text[start:shown]]
        if result is not None:
            self._close(replace(result, _view=replace(result._view, subject=None)))  # a subject can be large
        if _ONLY_COMMENTS.fullmatch(source.text, shown):
            self._code += _comments(source.text[shown:])

    def settle(self, undone: bool) -> None:
        """Keep what was added since the last call, or drop it because the session has."""
        if undone:
            count, self._code = self._settled
            del self._sections[count:]
        self._settled = len(self._sections), list(self._code)

    def add_prose(self, fragment: str) -> None:
        """HTML that stands between statements."""
        self._close()
        self._sections.append(Section(prose=fragment))

    def add_error(self, error: LapError) -> None:
        self._close()
        self._close(error)

    def write(self, path: Path, inputs: Iterable[Path]) -> None:
        """Write the report in the form that its extension names, unless that would replace one of `inputs`."""
        if is_among(path, inputs):
            raise LapError(f'the report would replace "{path}", which is an input of this run; choose another name')
        self._close()
        if path.suffix.lower() in office.SUFFIXES:
            office.write_report(path, self.title, self._sections)
        else:
            write_text(path, document(self.title, "\n".join(map(_as_html, self._sections))))

    def _close(self, output: Result | LapError | None = None) -> None:
        if self._code or output:
            self._sections.append(Section("\n".join(self._code), output))
        self._code = []


def _as_html(section: Section) -> str:
    code, output, prose = section
    if prose:
        return f'<div class="prose">\n{prose}</div>'
    if isinstance(output, LapError):
        shown = f'<div class="error"><p>Error</p><pre>{html.preformatted(str(output))}</pre></div>'
    else:
        shown = html.render(output) if output else ""
    return f"<section>\n{_code_block(code)}\n{shown}\n</section>"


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


def _comments(gap: str) -> list[str]:
    """Of the text between two statements."""
    return [comment.rstrip() for comment in re.findall("#.*", gap) if not comment.startswith("#!")]


def highlighted(code: str) -> str:
    """Statements as HTML, with each token's role as its class."""
    pieces = (
        html.preformatted(token.text)
        if token.role in ("space", "end", "name", "operator", "bracket", "unknown")
        else f'<span class="{token.role}">{html.preformatted(token.text)}</span>'
        for token in scan(code)
    )
    return "".join(pieces)


def _code_block(code: str) -> str:
    if not code:
        return ""
    block = f'<pre class="script">{highlighted(code)}</pre>'
    lines = code.count("\n") + 1
    return block if lines <= _LONG_CODE else f"<details><summary>{lines:,} lines of script</summary>{block}</details>"
