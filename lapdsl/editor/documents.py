"""From the text of a file to its statements. One that does not parse is set aside, and the rest are read on."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from lapdsl.errors import LapError, Source, Span, span_of
from lapdsl.runtime.calls.table import CALLS
from lapdsl.statements import declarations
from lapdsl.syntax import tree
from lapdsl.syntax.decoding import PAGE_SUFFIXES
from lapdsl.syntax.faults import Incomplete
from lapdsl.syntax.parser import MAX_SCRIPT, parse, parse_part
from lapdsl.syntax.tokens import scan
from lapdsl.teaching.exercises import file as exercises
from lapdsl.teaching.pages import markdown

_FIRST_WORD = re.compile(r"([ \t]*)([\w.$]+)(.*)")
# What follows a line's first word only in a new statement: an assignment, or a second word with no operator between.
_NO_OPERAND = re.compile(r"[ \t]*<-|[ \t]+[\w.`\"']")


class Broken(NamedTuple):
    """A statement that does not parse."""

    span: Span
    error: LapError


def lines_of(text: str) -> list[str]:
    """The lines as editors and the parser count them. `str.splitlines` would also break at a form feed."""
    return re.split(r"\r\n|\r|\n", text)


def scripts_in(text: str, name: str) -> list[Span]:
    """The parts of a file that run, in their order: a page's blocks, an exercise's statements, or else all of it.

    Each character keeps the line and the column that it has in the file.
    """
    text = "\n".join(lines_of(text))
    if len(text) > MAX_SCRIPT:
        parse(text, name)  # raises, and states the limit
    if name.lower().endswith(PAGE_SUFFIXES):
        return _blocks_in(text, name)
    if name.lower().endswith(".exercise"):
        exercise = exercises.read(text, name)
        return [span for span in (exercise.data, *(part.solution for part in exercise.parts)) if span.text]
    return [Span(Source(name, text), 0, len(text))]


def _blocks_in(page: str, name: str) -> list[Span]:
    """Within a block, the `>` of a quotation and the indentation of a list become spaces."""
    lines, blocks = page.split("\n"), markdown.blocks_in(markdown.without_title(page)[1])
    extents = []
    for block in blocks:
        own = block.text.split("\n")[: len(lines) - block.start - 1]
        for number, line in enumerate(own, block.start + 1):
            lines[number] = line.rjust(len(lines[number]))
        extents.append((block.start + 1, block.start + 1 + len(own)))
    source, starts = Source(name, "\n".join(lines)), [0]
    for line in lines:
        starts.append(starts[-1] + len(line) + 1)
    return [Span(source, starts[first], starts[after] - 1) for first, after in extents if after > first]


def statements_in(script: Span) -> Iterator[tree.Statement | Broken]:
    """Each statement of a script, or in its place the reason why it does not parse."""
    try:
        whole = parse_part(script)
    except LapError as error:
        if span_of(error) is None:  # it is past a limit
            raise
    else:
        yield from whole
        return
    start, follows = script.start, False
    while start < script.end:
        span, fallback = _extent(script._replace(start=start))
        found = _read(span, follows)
        if fallback and found and isinstance(found[0], Broken):
            span, found = fallback, _read(fallback, follows)
        yield from found
        start, follows = span.end + 1, follows or bool(found)


def _read(span: Span, follows: bool) -> list[tree.Statement | Broken]:
    try:
        return list(parse_part(span, follows))
    except LapError as error:
        if isinstance(error, Incomplete) and error.message.startswith("the script ends"):
            error = LapError("the statement ends too early", span_of(error))
        return [Broken(span, error)]


def _extent(rest: Span) -> tuple[Span, Span | None]:
    """The first statement of some text, and the same cut short before any line that looks like a new statement.

    After an open bracket or an operator the grammar reads on, so an unfinished statement would swallow sound ones.
    """
    fallback, text = None, rest.text
    for token in scan(text):
        if token.role == "end":
            return rest._replace(end=rest.start + token.start), fallback
        if token.text == "\n" and fallback is None and _starts_statement(text, token.end):
            fallback = rest._replace(end=rest.start + token.start)
    return rest, fallback


def _starts_statement(text: str, at: int) -> bool:
    found = _FIRST_WORD.match(text, at)
    if found is None:
        return False
    indent, word, rest = found.groups()
    if rest.startswith("("):
        return word in CALLS and not indent
    return bool(_NO_OPERAND.match(rest)) or (word in declarations() and rest.lstrip()[:1] in ("", *";#[~"))
