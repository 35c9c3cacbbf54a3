"""Make any text fit to show: no control characters, and nothing that the console cannot encode."""

import re
import unicodedata
from collections.abc import Callable

# Controls, line separators, the marks that reorder text, and the surrogates that stand for undecodable bytes.
_UNSAFE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")

# Code between double backticks, as in Markdown; or between single ones, with any quoted names: `fit `height cm` ~ x`.
_NAME = r"`\w[^`]{0,80}(?<! )`"
_CODE = rf"``((?:{_NAME}|[^`]){{1,300}})``(?![`\w])|`((?:(?<=[ (`]){_NAME}|[^`])+)`"

_SPELLINGS = {
    **dict.fromkeys("−–—─", "-"), **dict.fromkeys("‘’′", "'"), **dict.fromkeys("“”„″", '"'),
    **dict.fromkeys("·•", "*"), "×": "x", "≤": "<=", "≥": ">=", "≠": "!=", "≈": "~", "±": "+/-", "∞": "inf",
    "√": "sqrt", "→": "->", "←": "<-", "²": "^2", "³": "^3", "½": "1/2", "│": "|", "ß": "ss", "µ": "u",
}  # fmt: skip


def visible(text: str) -> str:
    """One line, with each control character written as an escape."""
    return _UNSAFE.sub(lambda found: ascii(found[0])[1:-1], text)


def visible_lines(text: str) -> list[str]:
    """The text's lines, each made `visible`."""
    return [visible(line) for line in text.expandtabs(4).split("\n")]


def greek_name(character: str) -> str | None:
    """`nu` for ν and `Delta` for Δ; None for anything but a plain Greek letter."""
    found = re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (?:FINAL )?(\w+)", unicodedata.name(character, ""))
    if not found:
        return None
    name = found[2].lower().replace("lamda", "lambda")
    return name if found[1] == "SMALL" else name.capitalize()


def encodable(text: str, encoding: str) -> str:
    """The text with whatever `encoding` lacks spelled out: ν as nu, ≥ as >=, é as e, and the rest as escapes."""
    if can_encode(text, encoding):
        return text
    return "".join(character if can_encode(character, encoding) else _spell(character) for character in text)


def can_encode(text: str, encoding: str) -> bool:
    """Whether the encoding has every character of the text."""
    try:
        text.encode(encoding)
    except UnicodeEncodeError:
        return False
    return True


def _spell(character: str) -> str:
    stripped = unicodedata.normalize("NFKD", character).encode("ascii", "ignore").decode()
    return _SPELLINGS.get(character) or greek_name(character) or stripped or ascii(character)[1:-1]


def marked_up(line: str, plain: Callable[[str], str], code: Callable[[str], str]) -> str:
    """A line of prose with its `backticked` parts passed through `code`, and the rest through `plain`."""
    pieces, done = [], 0
    for span in re.finditer(_CODE, line):
        pieces += [plain(line[done : span.start()]), code(span[1].strip() if span[1] else span[2])]
        done = span.end()
    return "".join([*pieces, plain(line[done:])])
