"""A result or a report as a Word file, with real tables and its figures inside it.

Every paragraph has a named style, so that one change in Word restyles all the tables, legends or statements.
"""

import io
import re
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import docx
from docx.enum.section import WD_ORIENT
from docx.enum.style import WD_STYLE_TYPE
from docx.oxml import parse_xml
from docx.oxml.ns import qn
from docx.shared import Pt, RGBColor

from lapdsl.errors import LapError
from lapdsl.files import OFFICE_AUTHOR
from lapdsl.report.characters import marked_up, visible, visible_lines
from lapdsl.report.grid import Grid, grid_of
from lapdsl.report.office import word_tables
from lapdsl.report.office.parts import legend_of, png_of
from lapdsl.report.office.word_prose import Prose
from lapdsl.report.page import Section
from lapdsl.result import Result
from lapdsl.version import __version__

_MOST_CELLS = 200_000  # of a saved table. Word takes minutes to lay out more
_REPORT_ROWS = 2_000  # of each table in a report
_MOST_CODE = 40  # lines; the rest, such as inline data, is only counted

# In points. The page is A4, and what fits its text fits that of US Letter too.
_PAGE, _MARGIN = (595, 842), 57
_UPRIGHT, _TURNED = 468, 678  # the width of the text
_TALLEST = 600  # of a figure

_FONT, _CODE_FONT = "Arial", "Courier New"
_STYLES = {  # the size, and the space before and after
    "Normal": (10, 0, 6), "Title": (18, 0, 4), "Caption": (10, 8, 3), "Legend": (8.5, 0, 2), "Table Text": (9, 1, 1),
    "Statement": (8.5, 12, 4), "Heading 1": (14, 16, 4), "Heading 2": (12, 12, 4), "Heading 3": (10, 10, 4),
}  # fmt: skip


def write_result(draft: Path, result: Result) -> None:
    grid = grid_of(result)
    if (cells := sum(len(column.cells) for column in grid.columns)) > _MOST_CELLS:
        raise LapError(f"this table has {cells:,} cells, and Word's limit here is {_MOST_CELLS:,}; save it as .xlsx")
    document = Document(result._view.title or result.kind)
    document.turn_for(grid)
    document.result(result, grid)
    document.word.save(str(draft))


def write_report(draft: Path, title: str, sections: Sequence[Section]) -> None:
    document = Document(title)
    document.paragraph(title, "Title")
    document.paragraph(f"Made with lapdsl {__version__}", "Legend")
    for code, output, prose in sections:
        grid = grid_of(output, _REPORT_ROWS) if isinstance(output, Result) else Grid([], [])
        document.turn_for(grid)
        Prose(document).feed(prose)
        document.code(code)
        if isinstance(output, LapError):
            document.paragraph("Error", "Caption")
            document.code(str(output))
        elif output:
            document.result(output, grid)
    document.word.save(str(draft))


class Document:
    """A Word document that grows at its end."""

    def __init__(self, title: str) -> None:
        self.word: Any = docx.Document()
        self._room = _UPRIGHT
        _set_styles(self.word.styles)
        _set_page(self.word.sections[0], turned=False)
        facts = self.word.core_properties
        facts.title, facts.comments = _writable(title)[:255], f"Made with lapdsl {__version__}"
        facts.author = facts.last_modified_by = OFFICE_AUTHOR
        facts.created = facts.modified = datetime.now(UTC)

    def turn_for(self, grid: Grid) -> None:
        """Go on with a page on its side if this table is too wide for an upright one, and else with an upright one."""
        room = _UPRIGHT if word_tables.fits(grid.columns, _UPRIGHT) else _TURNED
        if room != self._room:
            section = self.word.add_section() if self.word.paragraphs else self.word.sections[0]
            _set_page(section, turned=room == _TURNED)
            self._room = room

    def result(self, result: Result, grid: Grid) -> None:
        """The title and the facts stay on the page of the table or figure that follows them."""
        view, leads = result._view, bool(grid.columns or result._view.figure)
        self.lines([view.title] if view.title else [], "Caption")
        for paragraph in self.lines(view.above, "Legend" if leads else "Normal"):
            paragraph.paragraph_format.keep_with_next = leads
        if view.figure:
            self.picture(png_of(view.figure), view.figure.title)
        self.table(grid)
        self.lines(legend_of(result, grid), "Legend")

    def paragraph(self, text: str = "", style: str = "Normal") -> Any:
        paragraph = self.word.add_paragraph(style=style)
        self.run(paragraph, text)
        return paragraph

    def run(self, paragraph: Any, text: str, code: bool = False) -> Any:
        """Add text to a paragraph, in which it can be nothing but text."""
        run = paragraph.add_run("\n".join(map(_writable, visible_lines(text))))
        if code:
            run.font.name = _CODE_FONT
        return run

    def lines(self, texts: Iterable[str], style: str) -> list[Any]:
        """A paragraph for each line, with its `backticked` parts as code."""
        paragraphs = []
        for line in filter(None, (line for text in texts for line in visible_lines(text))):
            paragraphs.append(paragraph := self.word.add_paragraph(style=style))
            # No visible line has a line break, so that can part the prose from the code.
            for place, part in enumerate(marked_up(line, str, "\n{}\n".format).split("\n")):
                self.run(paragraph, part, code=place % 2 == 1)
        return paragraphs

    def code(self, text: str) -> None:
        lines = text.split("\n")
        if len(lines) > _MOST_CODE:
            lines[_MOST_CODE // 2 : -5] = [f"… {len(lines) - _MOST_CODE // 2 - 5:,} more lines …"]
        if text:
            self.paragraph("\n".join(lines), "Statement")

    def picture(self, image: bytes, description: str) -> None:
        """At its own size, or as much smaller as the page needs."""
        shape = self.paragraph().add_run().add_picture(io.BytesIO(image))
        scale = min(1.0, self._room / shape.width.pt, _TALLEST / shape.height.pt)
        shape.width, shape.height = Pt(shape.width.pt * scale), Pt(shape.height.pt * scale)
        shape._inline.docPr.set("descr", _writable(description))

    def table(self, grid: Grid) -> None:
        for table in word_tables.tables(grid.columns, self._room):
            gap = self.word.add_paragraph(style="Legend")  # without which two tables would join
            gap.paragraph_format.line_spacing, gap.paragraph_format.keep_with_next = Pt(3), True
            gap._p.addprevious(parse_xml(_without_noncharacters(table)))


def _writable(text: str) -> str:
    return _without_noncharacters(visible(text))


def _without_noncharacters(text: str) -> str:
    """XML cannot hold these two, even as entities."""
    return re.sub("[\ufffe\uffff]", "\ufffd", text)


def _set_page(section: Any, turned: bool) -> None:
    section.orientation = WD_ORIENT.LANDSCAPE if turned else WD_ORIENT.PORTRAIT
    section.page_width, section.page_height = map(Pt, _PAGE[::-1] if turned else _PAGE)
    section.left_margin = section.right_margin = section.top_margin = section.bottom_margin = Pt(_MARGIN)


def _set_styles(styles: Any) -> None:
    """Plain black type, in place of the template's coloured theme."""
    for name, (size, before, after) in _STYLES.items():
        style = styles[name] if name in styles else styles.add_style(name, WD_STYLE_TYPE.PARAGRAPH)
        for themed in [*style.element.iter(qn("w:rFonts"), qn("w:pBdr"))]:
            themed.getparent().remove(themed)
        is_code, form = name == "Statement", style.paragraph_format
        style.font.name, style.font.size = _CODE_FONT if is_code else _FONT, Pt(size)
        style.font.color.rgb = RGBColor(0x55, 0x55, 0x55) if is_code else RGBColor(0, 0, 0)
        form.space_before, form.space_after = Pt(before), Pt(after)
        form.line_spacing = 1.15 if name == "Normal" else 1.0
    for name in ("Caption", "Statement"):
        styles[name].paragraph_format.keep_with_next = True
