"""The statements in whatever a student hands in: a script, a paste from the prompt, a notebook or a page."""

import json
import re
from collections.abc import Iterator
from html.parser import HTMLParser
from typing import Any

from lapdsl.errors import LapError
from lapdsl.runtime.binding import bind
from lapdsl.runtime.calls.known import Known
from lapdsl.runtime.calls.table import CALLS
from lapdsl.runtime.calls.translation import translate
from lapdsl.statements import declarations, find
from lapdsl.syntax.decoding import decode_script
from lapdsl.syntax.parser import parse
from lapdsl.teaching.exercises.stamp import Stamp
from lapdsl.teaching.pages.markdown import is_page, statements_in

MOST_SCRIPT_BYTES = 1_000_000
MOST_NOTEBOOK_BYTES = 20_000_000  # with its plots

_PROMPT = re.compile(r"[ \t]*(?:lap|learn)>(?: |$)")
_GOES_ON = re.compile(r"[ \t]*\.\.\.(?: |$)")
_UNDONE = re.compile(r"[ \t]*(<input>:[0-9]+:[0-9]+: |Interrupted; the session)")  # as the prompt reports it
_COMMAND = re.compile(r"""[ \t]*(task|hint|solution|submit|learn)(\(.*\)|[ \t]+[^\s<=].*)?[ \t;]*(#.*)?""")
_STUDENT = re.compile(r"""^(?:.*lapdsl[ \t]+)?learn[ \t(].*?student[ =]+(?:"([^"]+)"|'([^']+)'|(\S+))""", re.MULTILINE)
_CELL_MAGIC = re.compile(r"\s*%%lap\b.*\n?")
_TYPOGRAPHY = str.maketrans("\u201c\u201d\u2018\u2019\xa0", "\"\"'' ")  # as a web editor writes quotes and spaces


def read_answer(raw: bytes) -> tuple[str, Stamp]:
    """Return the script in an answer's file, and its stamp. In a plain file or a paste, statements keep their lines."""
    is_notebook = raw.lstrip(b"\xef\xbb\xbf \t\r\n").startswith(b"{") and b'"cells"' in raw
    most = MOST_NOTEBOOK_BYTES if is_notebook else MOST_SCRIPT_BYTES
    if len(raw) > most:
        raise LapError(f"it is longer than {most:,} bytes, the limit")
    if raw.startswith((b"{\\rtf", b"PK\x03\x04", b"%PDF", b"\xd0\xcf\x11\xe0")):
        raise LapError("it was saved as a document or a zip; an answer is plain text or a notebook")
    try:
        text = decode_script(raw, "it").replace("\r\n", "\n").replace("\r", "\n")
    except LapError:
        raise LapError("it is not a text file") from None
    if is_notebook:
        text = _of_notebook(text)
    elif re.match(r"\s*<(!doctype|html|body|p|div|pre)\b", text, re.IGNORECASE):
        text = _WebText.of(text)
    stamp = Stamp.read(text)
    if not stamp.student and (opened := _STUDENT.findall(text)):
        stamp = stamp._replace(student="".join(opened[-1]))
    if is_page(text):
        text = statements_in(text)
    lines = text.split("\n")
    if any(map(_PROMPT.match, lines)):
        lines = _typed(lines)
    return "\n".join(_without_commands(lines)), stamp


def _without_commands(lines: list[str]) -> Iterator[str]:
    """Words such as `submit` are the prompt's own, and no statements. Inside inline data they are cells."""
    in_data = False
    for line in lines:
        command = not in_data and _COMMAND.fullmatch(line)
        opens = command and command[1] == "learn" and command[2]
        yield "restart" if opens else "" if command else line
        in_data ^= line.count('"""') % 2 == 1


def _typed(lines: list[str]) -> list[str]:
    """Of a paste, what followed the prompts, with empty lines for what was printed and for inputs that were undone."""
    typed: list[str] = []
    typing, last_input = False, 0
    for line in lines:
        if _PROMPT.match(line):
            last_input = len(typed)
        prompt = _PROMPT.match(line) or (typing and _GOES_ON.match(line))
        typing = bool(prompt)
        if prompt:
            typed.append(line[prompt.end() :])
        elif _UNDONE.match(line):
            typed[last_input:] = [""] * (len(typed) - last_input + 1)
        else:
            typed.append(line if _is_statement(line) else "")
    return typed


def _is_statement(line: str) -> bool:
    """A paste may begin after its first prompt, or have lines added. Examples in the help are indented."""
    first = re.match(r"(?:[\w.$]+ *<- *)?([A-Za-z][\w.]*)(\(?)", line)
    if not first or not (first[1] in declarations() or (first[1] in CALLS and first[2])):
        return False
    try:
        statements = [each for node in parse(line) for each in translate(node, Known(), find).statements]
        return all(bind(statement, find, declarations) for statement in statements)
    except LapError:
        return False


def _of_notebook(text: str) -> str:
    """The code cells from top to bottom: under lapdsl's kernel all of them, and under another those with `%%lap`."""
    try:
        notebook: dict[str, Any] = json.loads(text)
        cells = [_kept_of(cell) for cell in notebook["cells"] if cell["cell_type"] == "code"]
        kernel = notebook.get("metadata", {}).get("kernelspec", {})
        ours = "lap" in f"{kernel.get('name', 'lap')} {kernel.get('language', '')}".lower()
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        raise LapError("it looks like a notebook, but is damaged") from None
    magic = [cell[found.end() :] for cell in cells if (found := _CELL_MAGIC.match(cell))]
    if not magic and not ours:
        raise LapError("this notebook is not for the lapdsl kernel, and has no `%%lap` cell")
    script = "\n".join(magic or cells)
    if len(script) > MOST_SCRIPT_BYTES:
        raise LapError(f"its cells are longer than {MOST_SCRIPT_BYTES:,} characters, the limit")
    return "\n".join([*_stamp_in(notebook).lines, script])


def _kept_of(cell: dict[str, Any]) -> str:
    """A cell that shows an error was undone, back to its last command. Its first line may be `%%lap`."""
    lines = "".join(cell["source"]).split("\n")
    if any(output.get("output_type") == "error" for output in cell.get("outputs", ())):
        while lines and not (_COMMAND.fullmatch(lines[-1]) or _CELL_MAGIC.match(lines[-1])):
            lines.pop()
    return "\n".join(lines)


def _stamp_in(notebook: dict[str, Any]) -> Stamp:
    """What the kernel left with the output of the last `learn`, unless the outputs were cleared."""
    try:
        outputs = [output for cell in notebook["cells"] for output in cell.get("outputs", ())]
        stamps = [output["metadata"]["lapdsl"] for output in outputs if "lapdsl" in output.get("metadata", ())]
        return Stamp(*(str(stamps[-1].get(field, "")) for field in Stamp._fields))
    except (LookupError, TypeError, AttributeError):
        return Stamp()


class _WebText(HTMLParser):
    """What was typed into a platform's text box. Canvas puts a title and a heading above it."""

    _BREAKS = ("br", "p", "div", "pre", "li", "tr")
    _HIDDEN = ("head", "title", "h1", "style", "script")

    def __init__(self) -> None:
        super().__init__()
        self.pieces: list[str] = []
        self.hidden = 0

    @classmethod
    def of(cls, page: str) -> str:
        parser = cls()
        parser.feed(page)
        parser.close()
        lines = "".join(parser.pieces).translate(_TYPOGRAPHY).split("\n")
        return "\n".join(line.strip() for line in lines if line.strip())

    def handle_starttag(self, tag: str, attrs: object) -> None:
        self.hidden += tag in self._HIDDEN
        if tag in self._BREAKS:
            self.pieces.append("\n")

    def handle_endtag(self, tag: str) -> None:
        self.hidden = max(0, self.hidden - (tag in self._HIDDEN))
        if tag in self._BREAKS:
            self.pieces.append("\n")

    def handle_data(self, data: str) -> None:
        if not self.hidden:
            self.pieces.append(data)
