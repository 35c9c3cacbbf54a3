"""A table as Word's XML: three rules, a header that repeats on each page, and columns measured to fit.

python-docx builds a table one cell at a time, which takes minutes for a scan's. So the text is written here.
"""

import re
import unicodedata
from collections.abc import Iterator
from xml.sax.saxutils import escape

from docx.oxml.ns import nsdecls

from lapdsl.report.grid import Column, split

# In points.
_SIZES = (9, 8, 7)  # of the type. The first is that of the style Table Text
_PADDING = 3  # on each side of a cell
_WRAPS = (220, 160, 120, 90)  # widths at which text is wrapped
_ONE_PAGE = 35  # rows, up to which a table is kept on one page

# Where there is room, columns are this much wider than Arial needs, for a computer that puts a wider font in its place.
_SLACK = 1.13
_TRIED = ((9, _SLACK), (8, _SLACK), (8, 1), (7, _SLACK), (7, 1))

_ONE_DIGIT = str.maketrans("012345678", "9" * 9)  # as all are equally wide
_POWER = re.compile(r"(?<![\w.])(\d+(?:\.\d+)?)e([-+])0*(\d+)")


def fits(columns: list[Column], room: float) -> bool:
    """Whether the table can be set in one piece, without the smallest type."""
    return sum(_width(column, _SIZES[-2], _WRAPS[-1]) for column in columns) <= room


def tables(columns: list[Column], room: float) -> Iterator[str]:
    """The table in the largest type, and with the least wrapping, that fits. Failing that, it continues below."""
    for block in split(columns, lambda column: _width(column, _SIZES[-1], _WRAPS[-1]), room):
        settings = (
            (size, [_width(column, size * slack, wrap) for column in block])
            for size, slack in _TRIED
            for wrap in _WRAPS
        )
        size, widths = min(settings, key=lambda setting: max(sum(setting[1]), room))
        yield _table(block, size, _widened(block, widths, size * _SLACK, room))


def _width(column: Column, size: float, wrap: float) -> float:
    """Numbers stay on one line. A heading may break between its words, and long text anywhere."""
    shapes = set("\n".join(column.cells).translate(_ONE_DIGIT).split("\n"))  # which are few, however long the column
    texts = (_POWER.sub(r"\1 × 10\2\3", shape) if column.numeric else shape for shape in shapes)
    cells = size * max(map(_ems, texts), default=0)
    label = size * _bold(max(column.label.split(), key=_ems, default=""))
    return max(cells if column.numeric else min(cells, wrap), min(label, wrap)) + 2 * _PADDING + 1


def _widened(columns: list[Column], widths: list[float], size: float, room: float) -> list[float]:
    """Give the room that is left to headings that would break, and then some to every column alike."""
    wanted = [min(size * _bold(column.label), _WRAPS[1]) + 2 * _PADDING + 1 for column in columns]
    for place in sorted(range(len(columns)), key=lambda place: wanted[place] - widths[place]):
        if 0 < wanted[place] - widths[place] <= room - sum(widths):
            widths[place] = wanted[place]
    spare = min((room - sum(widths)) / len(widths), 2 * _PADDING)
    return [width + spare for width in widths]


def _bold(text: str) -> float:
    return 1.08 * _ems(text)


def _ems(text: str) -> float:
    """A little more than Arial takes."""

    def of(character: str) -> float:
        if character in "mwMW%@" or unicodedata.east_asian_width(character) in "WF":
            return 1.0
        return 0.34 if character in " .,:;'()[]/-fijlrt" else 0.76 if character.isupper() else 0.58

    return sum(map(of, text))


def _table(columns: list[Column], size: float, widths: list[float]) -> str:
    twips = [int(20 * width) for width in widths]
    rows = list(zip(*(column.cells for column in columns), strict=True))

    def rule(side: str, eighths: int) -> str:
        return f'<w:{side} w:val="single" w:sz="{eighths}" w:space="0" w:color="000000"/>'

    def row(texts: tuple[str, ...], is_header: bool = False) -> str:
        border = f'<w:tcBorders>{rule("bottom", 4)}</w:tcBorders><w:vAlign w:val="bottom"/>' * is_header
        keep = "<w:keepNext/>" * (is_header or len(rows) <= _ONE_PAGE)
        font = "<w:b/>" * is_header + f'<w:sz w:val="{2 * size}"/>' * (size != _SIZES[0])
        cells = (
            f'<w:tc><w:tcPr><w:tcW w:w="{width}" w:type="dxa"/>{border}</w:tcPr><w:p><w:pPr>'
            f'<w:pStyle w:val="TableText"/>{keep}<w:jc w:val="{"right" if column.numeric else "left"}"/></w:pPr>'
            f"{_runs(text, font, column.numeric and not is_header)}</w:p></w:tc>"
            for column, width, text in zip(columns, twips, texts, strict=True)
        )
        return f"<w:tr><w:trPr><w:cantSplit/>{'<w:tblHeader/>' * is_header}</w:trPr>{''.join(cells)}</w:tr>"

    padding = "".join(f'<w:{side} w:w="{20 * _PADDING}" w:type="dxa"/>' for side in ("left", "right"))
    grid = "".join(f'<w:gridCol w:w="{width}"/>' for width in twips)
    return (
        f'<w:tbl {nsdecls("w")}><w:tblPr><w:tblW w:w="{sum(twips)}" w:type="dxa"/>'
        f'<w:tblBorders>{rule("top", 8)}{rule("bottom", 8)}</w:tblBorders><w:tblLayout w:type="fixed"/>'
        f"<w:tblCellMar>{padding}</w:tblCellMar></w:tblPr><w:tblGrid>{grid}</w:tblGrid>"
        f"{row(tuple(column.label for column in columns), is_header=True)}{''.join(map(row, rows))}</w:tbl>"
    )


def _runs(text: str, font: str, numeric: bool) -> str:
    """A cell's text. Among numbers, 1.5e-05 is set as 1.5 × 10 with a raised −5."""
    if numeric:
        text = _POWER.sub(lambda found: f"{found[1]} × 10\n{'−' * (found[2] == '-')}{found[3]}\n", text)
    raised = '<w:vertAlign w:val="superscript"/>'
    return "".join(
        f'<w:r><w:rPr>{font}{raised * (place % 2)}</w:rPr><w:t xml:space="preserve">{escape(part)}</w:t></w:r>'
        for place, part in enumerate(text.split("\n"))
        if part
    )
