"""The prose of a Markdown page, from the HTML that it was converted to, as paragraphs of a Word document."""

from __future__ import annotations

import base64
from html.parser import HTMLParser
from typing import TYPE_CHECKING, Any

from docx.image.exceptions import InvalidImageStreamError, UnexpectedEndOfFileError, UnrecognizedImageError
from docx.shared import Pt

from lapdsl.report.characters import visible
from lapdsl.report.grid import Column, Grid

if TYPE_CHECKING:
    from lapdsl.report.office.word import Document

_STYLES = {"p": "Normal", "li": "Normal", "pre": "Statement"} | {
    f"h{level}": f"Heading {min(level, 3)}" for level in range(1, 7)
}
_INDENT = 18  # points, for each list or quotation that a paragraph is in


class Prose(HTMLParser):
    """`feed` it the HTML. A paragraph is begun only once it has some text."""

    def __init__(self, document: Document) -> None:
        super().__init__()
        self._document = document
        self._open: list[str] = []
        self._paragraph: Any = None
        self._numbers: list[int | None] = []  # of the next item in each open list; None for bullets
        self._marker = self._address = ""
        self._rows: list[list[str]] = []

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        given = {name: value or "" for name, value in attrs}
        if tag == "img":
            self._picture(given["src"], given.get("alt", ""))
        elif tag == "br" and self._paragraph:
            self._paragraph.add_run().add_break()
        elif tag not in ("br", "hr"):
            self._open.append(tag)
        if tag in _STYLES:
            self._paragraph = None
        if tag in ("ul", "ol"):
            self._numbers.append(int(given.get("start", 1)) if tag == "ol" else None)
        elif tag == "li":
            number = self._numbers[-1]
            self._marker, self._numbers[-1] = ("• ", None) if number is None else (f"{number}. ", number + 1)
        elif tag == "a":
            self._address = given.get("href", "")
        elif tag == "tr":
            self._rows.append([])
        elif tag in ("th", "td"):
            self._rows[-1].append("")

    def handle_endtag(self, tag: str) -> None:
        if tag == "a" and self._paragraph and not self._paragraph.text.endswith(self._address):
            self.handle_data(f" ({self._address})")
        elif tag in ("ul", "ol"):
            self._numbers.pop()
        elif tag == "table":
            self._document.table(Grid([Column(label, cells) for label, *cells in zip(*self._rows, strict=True)], []))
            self._rows = []
        if tag in _STYLES:
            self._paragraph = None
        self._open.pop()

    def handle_data(self, data: str) -> None:
        inside = set(self._open)
        if inside & {"th", "td"}:
            self._rows[-1][-1] += visible(data)
        elif self._paragraph or data.strip():
            self._paragraph = self._paragraph or self._begun()
            text = data.rstrip("\n") if "pre" in inside else data.replace("\n", " ")
            run = self._document.run(self._paragraph, text, code="code" in inside)
            run.bold, run.italic, run.font.strike = (tag in inside or None for tag in ("strong", "em", "s"))

    def _begun(self) -> Any:
        style = next((_STYLES[tag] for tag in reversed(self._open) if tag in _STYLES), "Normal")
        paragraph, self._marker = self._document.paragraph(self._marker, style), ""
        paragraph.paragraph_format.left_indent = Pt(_INDENT * (len(self._numbers) + self._open.count("blockquote")))
        return paragraph

    def _picture(self, address: str, description: str) -> None:
        """A page's pictures come as data addresses. Word takes PNG, JPEG, GIF, TIFF and BMP."""
        try:
            self._document.picture(base64.b64decode(address.partition(",")[2]), description)
            self._paragraph = None
        except (UnrecognizedImageError, InvalidImageStreamError, UnexpectedEndOfFileError):
            self.handle_data(f"[A picture that Word cannot hold; save it as PNG. {description}]")
