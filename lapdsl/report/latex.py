"""A result as a LaTeX fragment for `\\input`. It is plain ASCII and needs no package."""

import re
import unicodedata
from collections.abc import Iterable

from lapdsl.report.characters import encodable, greek_name, marked_up, visible_lines
from lapdsl.report.grid import Column, Grid, grid_of
from lapdsl.report.text import note_lines
from lapdsl.result import Result

_ROWS_A_PAGE = 40  # a tabular cannot break, so a longer one would run off the page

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
    view, grid = result._view, grid_of(result)
    parts = [
        _prose([view.title] if view.title else [], r"\bfseries"),
        _prose(view.above),
        _drawing(view.figure.text(72, False)) if view.figure else "",
        *_tables(grid),
        _prose([re.sub("'(.{1,3}?)'", r"‘\1’", line) for line in grid.footer], r"\footnotesize"),
        _prose(view.below),
        *(_prose([line], r"\small") for line in note_lines(result)),
    ]
    body = "\n\\medskip\n".join(filter(None, parts))
    return f"\\begin{{flushleft}}\n{body}\n\\end{{flushleft}}" if body else ""


def escape(text: str) -> str:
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
    def line(cells: Iterable[str]) -> str:
        return " & ".join(cells) + r" \\"

    rows = [line(map(_cell, grid.columns, row)) for row in grid.rows]
    alignment = "".join("r" if column.numeric else "l" for column in grid.columns)
    head = [f"\\begin{{tabular}}{{{alignment}}}", r"\hline", line(escape(c.label) for c in grid.columns), r"\hline"]
    return [
        "\n".join([*head, *rows[start : start + _ROWS_A_PAGE], r"\hline", r"\end{tabular}\par"])
        for start in range(0, len(rows), _ROWS_A_PAGE)
    ]


def _cell(column: Column, text: str) -> str:
    number = re.fullmatch(r"((?:< )?-?[0-9.]+)(?:e([-+][0-9]+))?", text) if column.numeric else None
    if not number:
        return escape(text)
    return f"${number[1]} \\times 10^{{{int(number[2])}}}$" if number[2] else f"${text}$"
