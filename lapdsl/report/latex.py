"""A result as a LaTeX fragment for `\\input`. It is plain ASCII and needs no package."""

import math
import re
import string
import unicodedata
from collections.abc import Iterable

from lapdsl.report.characters import encodable, greek_name, marked_up, visible_lines
from lapdsl.report.grid import Column, Grid, grid_of, split
from lapdsl.report.text import note_lines
from lapdsl.result import Result

_LINES_A_PAGE = 36  # a tabular cannot break, so a longer one would run off the page

# Widths in points, for a 10-point article: the narrowest of the standard pages.
_LINE = 345
_WIDEST = 480  # of a table that stands out into both margins, so as to stay in one piece
_GAP, _TIGHT_GAP = 12, 6  # between columns
_SMALL = 0.85  # \footnotesize, beside the normal size
_WRAPS = (160, 130, 100, 80)  # widths at which text may be wrapped, once the table is too wide

_BROAD = "mw" + string.ascii_uppercase
_SHORT_HEAD = 8  # lines, up to which those above a table are kept on its page
_SIGNED = re.compile(r"(-?[0-9.]+e[-+][0-9]+|-[0-9.]+)")
_NUMBER = re.compile(r"((?:< )?-?[0-9.]+)(?:e([-+][0-9]+))?")

_MATHS = {
    "~": r"\sim", "−": "-", "×": r"\times", "·": r"\cdot", "≤": r"\leq", "≥": r"\geq", "≠": r"\neq", "≈": r"\approx",
    "±": r"\pm", "∞": r"\infty", "√": r"\surd", "→": r"\rightarrow", "←": r"\leftarrow", "²": "^2", "³": "^3",
    "°": r"^\circ", "′": "'", "″": "''", "µ": r"\mu", "ο": "o", "∑": r"\sum", "∫": r"\int", "∝": r"\propto",
}  # fmt: skip
_SYMBOLS = {
    **{sign: f"\\{sign}" for sign in "#$%&_{}"},
    **{sign: f"{{{sign}}}" for sign in "[]*`"},  # they would join a preceding \\, ! or ?
    **{sign: f"${maths}$" for sign, maths in _MATHS.items()},
    **dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧ", "ABEZHIKMNOPTX", strict=True)),  # TeX has no names for these Greek capitals
    "\\": r"\textbackslash{}", "^": r"\textasciicircum{}", "<": r"\textless{}", ">": r"\textgreater{}",
    "|": r"\textbar{}", '"': r"\texttt{\char34}", "–": "--", "—": "---", "…": r"\ldots{}", "ß": r"\ss{}",
    "æ": r"\ae{}", "Æ": r"\AE{}", "ø": r"\o{}", "Ø": r"\O{}", "œ": r"\oe{}", "ł": r"\l{}", "Ł": r"\L{}", "ı": r"\i{}",
    "‘": "{`}", "’": "{'}", "“": "{``}", "”": "{''}",
}  # fmt: skip
_ACCENTS = dict(
    zip("\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327", "`'^~=u.\"rHvc", strict=True)
)


def render(result: Result) -> str:
    """The whole result in one `flushleft` environment."""
    view, grid = result._view, grid_of(result)
    head = [_prose([view.title] if view.title else [], r"\bfseries"), _prose(view.above)]
    if grid.columns and len(view.above) <= _SHORT_HEAD:
        head = [part.replace(r"\par", r"\par\nopagebreak") for part in head]
    parts = [
        *head,
        _drawing(view.figure.text(72, False)) if view.figure else "",
        *_tables(grid),
        _prose([re.sub("'(.{1,3}?)'", r"‘\1’", line) for line in grid.footer], r"\footnotesize"),
        _prose(view.below),
        *(_prose([line], r"\small") for line in note_lines(result)),
    ]
    body = "\n\\medskip\n".join(filter(None, parts))
    return f"\\begin{{flushleft}}\n{body}\n\\end{{flushleft}}" if body else ""


def escape(text: str) -> str:
    """The text as LaTeX that prints it, with nothing that TeX would obey."""
    return "-{}-".join("".join(map(_character, part)) for part in text.split("--"))


def _character(character: str) -> str:
    if character in _SYMBOLS:
        return _SYMBOLS[character]
    if character.isascii():
        return character
    if (name := greek_name(character)) and "Α" <= character <= "ω":
        return f"$\\{name}$"
    parts = unicodedata.normalize("NFD", character)
    if parts[0].isascii() and parts[0].isalpha() and parts[1:] in _ACCENTS:
        return f"\\{_ACCENTS[parts[1:]]}{{{parts[0]}}}"
    return escape(encodable(character, "ascii"))


def _prose(texts: Iterable[str], font: str = "") -> str:
    lines = [
        marked_up(line, escape, lambda code: f"\\texttt{{{escape(code)}}}") + r"\par" if line else r"\medskip"
        for text in texts
        for line in visible_lines(text)
    ]
    body = "\n".join(lines)
    return f"{{{font} {body}}}" if font and body else body


def _drawing(text: str) -> str:
    lines = [
        "".join(c if c.isalnum() else "~" if c == " " else f"\\char{ord(c)}{{}}" for c in encodable(line, "ascii"))
        for line in visible_lines(text.rstrip("\n"))
    ]
    return "{\\ttfamily\\footnotesize\n" + "".join(f"\\mbox{{{line}}}\\par\n" for line in lines) + "}"


def _tables(grid: Grid) -> list[str]:
    """A table that is too wide is set small, with long text wrapped, and then takes some of the margins.

    If that is not enough, it continues below.
    """
    if sum(_column_width(column) + _GAP for column in grid.columns) <= _LINE:
        return [f"{table}\\par" for table in _tabulars(grid.columns, _LINE)]

    def blocks(wrap: float, room: float) -> list[list[Column]]:
        def size(column: Column) -> float:
            numbers = max(map(_width, column.cells)) if column.numeric else 0
            return _SMALL * max(min(_column_width(column), wrap), numbers) + _TIGHT_GAP

        return split(grid.columns, size, room)

    room = _WIDEST if len(blocks(_WRAPS[-1], _LINE)) > len(blocks(_WRAPS[-1], _WIDEST)) == 1 else _LINE
    wrap = min(_WRAPS, key=lambda wrap: len(blocks(wrap, room)))
    tables = [table for block in blocks(wrap, room) for table in _tabulars(block, wrap)]
    if room == _WIDEST:
        tables = [f"\\makebox[\\linewidth]{{{table}}}" for table in tables]
    return [f"{{\\footnotesize\\setlength{{\\tabcolsep}}{{{_TIGHT_GAP // 2}pt}}\n{table}\\par}}" for table in tables]


def _tabulars(columns: list[Column], wrap: float) -> list[str]:
    """As many as it takes for each to fit on a page. Headings and text may wrap, but never numbers."""

    def wraps(column: Column, text: str) -> bool:
        return _width(text) > wrap and (text == column.label or not column.numeric)

    def line(texts: Iterable[str]) -> str:
        cells = (
            _wrapped(text, wrap) if wraps(one, text) else _cell(one, text)
            for one, text in zip(columns, texts, strict=True)
        )
        return " & ".join(cells) + r" \\"

    pages, lines = list[list[str]](), _LINES_A_PAGE
    for row in zip(*(column.cells for column in columns), strict=True):
        height = max(
            math.ceil(_width(text) / wrap) if wraps(one, text) else 1 for one, text in zip(columns, row, strict=True)
        )
        if (lines := lines + height) > _LINES_A_PAGE:
            pages.append([])
            lines = height
        pages[-1].append(line(row))
    alignment = "".join("r" if column.numeric else "l" for column in columns)
    head = [f"\\begin{{tabular}}{{{alignment}}}", r"\hline", line(column.label for column in columns), r"\hline"]
    return ["\n".join([*head, *rows, r"\hline", r"\end{tabular}"]) for rows in pages]


def _column_width(column: Column) -> float:
    return max(map(_width, [column.label, *column.cells]))


def _width(text: str) -> float:
    """A little more than Computer Modern takes. A power of ten is set as × 10 and a superscript."""

    def of(character: str) -> float:
        if character in " .,:;il'()[]_":
            return 3.5
        if character in string.digits:
            return 5.1
        return 5.6 if character in string.ascii_letters and character not in _BROAD else 8.4

    return sum(map(of, text)) + 10 * sum("e" in number for number in _SIGNED.findall(text))


def _wrapped(text: str, width: float) -> str:
    breakable = r"\allowbreak{}".join(map(escape, re.findall(r".{1,12}?(?:[ :_./,]|$)|.{1,12}", text)))
    return f"\\parbox[t]{{{_SMALL * width:.0f}pt}}{{\\raggedright {breakable}\\strut}}"


def _cell(column: Column, text: str) -> str:
    """Numbers are set as mathematics. Among several in one cell, only those that have a sign or a power need be."""
    if not column.numeric:
        return escape(text)
    if not (number := _NUMBER.fullmatch(text)):
        parts = _SIGNED.split(text)
        return "".join(_cell(column, part) if place % 2 else escape(part) for place, part in enumerate(parts))
    return f"${number[1]} \\times 10^{{{int(number[2])}}}$" if number[2] else f"${text}$"
