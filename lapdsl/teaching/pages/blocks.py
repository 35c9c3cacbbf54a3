"""A Markdown page as its prose and its fenced `lap` blocks."""

import re
from typing import NamedTuple

from lapdsl.teaching.pages.markdown import converter

_LAP = re.compile(r"\s*\{?\s*\.?(lap|lapdsl)(?![\w.+-])", re.IGNORECASE)  # also Quarto's {lap} and Pandoc's {.lap}
_NOT_TO_RUN = re.compile(r"\A(#\|.*\n)*#\|[ \t]*eval:[ \t]*false\b", re.IGNORECASE)  # among a Quarto cell's options
_NOT_TO_KNIT = re.compile(r"\beval\s*=\s*(FALSE|F|false)\b")  # in the braces of an R Markdown chunk


class Prose(NamedTuple):
    """Markdown, with any blocks that are in other languages or are not to be run."""

    text: str
    line: int


class Block(NamedTuple):
    """Statements, without their fences. `line` is that of the first, counted from 1."""

    text: str
    line: int

    @property
    def script(self) -> str:
        """The statements with empty lines above, so that errors and results cite the page's own lines."""
        return "\n" * (self.line - 1) + self.text


def split(page: str) -> list[Prose | Block]:
    """The pieces of the page, in their order."""
    lines = page.replace("\r\n", "\n").replace("\r", "\n").split("\n")
    pieces: list[Prose | Block] = []
    done = 0
    for token in converter().disable("inline").parse(page):
        is_ours = token.type == "fence" and _LAP.match(token.info)
        if is_ours and not (_NOT_TO_RUN.match(token.content) or _NOT_TO_KNIT.search(token.info)):
            start, end = token.map
            pieces += [
                Prose("\n".join(lines[done:start]), done + 1),
                Block(token.content.removesuffix("\n"), start + 2),
            ]
            done = end
    pieces.append(Prose("\n".join(lines[done:]), done + 1))
    return [piece for piece in pieces if isinstance(piece, Block) or piece.text.strip()]


def is_page(text: str) -> bool:
    """Whether a text has the opening of a `lap` block, be it one to run or not."""
    return any(_LAP.match(info) for info in re.findall(r"^[-*>.)0-9 \t]*(?:`{3,}|~{3,})([^`\n]*)$", text, re.MULTILINE))
