"""A Markdown page as its prose and its fenced `lap` blocks."""

import re
from typing import NamedTuple

_OPENING = re.compile(r"( *)(`{3,}(?=[^`]*$)|~{3,})[ \t]*(.*)")
_LAP = re.compile(r"\{?\s*\.?(lap|lapdsl)(?![\w.+-])", re.IGNORECASE)  # also Quarto's {lap} and Pandoc's {.lap}
_LIST_ITEM = re.compile(r" *([-*+]|[0-9]+[.)]) +")
_CODE_INDENT = 4  # outside a list, this many spaces make literal text of a fence


class Prose(NamedTuple):
    """Markdown, with any blocks in other languages."""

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
    """The pieces in their order. As in CommonMark, a fence that is never closed runs to the end of the page."""
    lines = page.replace("\r\n", "\n").replace("\r", "\n").split("\n")
    pieces: list[Prose | Block] = []
    prose_start = at = margin = 0
    while at < len(lines):
        margin = _margin(lines[at], margin)
        opening = _OPENING.fullmatch(lines[at])
        if lines[at].lstrip(" ").startswith("<!--"):  # a block that is commented out does not run
            at = next((end for end in range(at, len(lines)) if "-->" in lines[end]), len(lines))
        elif opening and len(opening[1]) < margin + _CODE_INDENT:
            end = _closing(lines, at, opening[2], margin)
            if _LAP.match(opening[3]):
                code = [re.sub(f"^ {{0,{len(opening[1])}}}", "", line) for line in lines[at + 1 : end]]
                pieces += [Prose("\n".join(lines[prose_start:at]), prose_start + 1), Block("\n".join(code), at + 2)]
                prose_start = end + 1
            at = end
        at += 1
    pieces.append(Prose("\n".join(lines[prose_start:]), prose_start + 1))
    return [piece for piece in pieces if isinstance(piece, Block) or piece.text.strip()]


def _margin(line: str, before: int) -> int:
    """The column at which the text of the current list item starts, or 0 outside lists."""
    if item := _LIST_ITEM.match(line):
        return item.end()
    indent = len(line) - len(line.lstrip(" "))
    return min(before, indent) if line.strip() else before


def _closing(lines: list[str], opened: int, fence: str, margin: int) -> int:
    closes = re.compile(f" {{0,{margin + _CODE_INDENT - 1}}}{fence}{fence[0]}*[ \t]*")
    return next((at for at in range(opened + 1, len(lines)) if closes.fullmatch(lines[at])), len(lines))
