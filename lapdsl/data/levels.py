"""The order and the labels of a factor's levels, as R gives them in an English locale."""

import math
import re
import unicodedata
from collections.abc import Iterable

# Unicode's default collation order, which does not depend on the machine as the `locale` module would.
_MARKS = "\t\n\v\f\r _-‐–—,;:!¡?¿.·'‘’\"“”«»()[]{}§¶@*/\\&#%‰`´¨^¯°©®+±÷×<=>¬|¦~−≤≥¤¢$£¥€"
_ACCENTS = "\u0301\u0300\u0306\u0302\u030c\u030a\u0308\u030b\u0303\u0307\u0338\u0327\u0328\u0304\u0335"
_SPELLED = {
    "ß": "s\u036fs", "æ": "a\u036fe", "œ": "o\u036fe", "ø": "o\u0338", "đ": "d\u0335", "ð": "d\u036f", "ł": "l\u0335",
    "ς": "σ",
}  # fmt: skip
_NUMBER = re.compile(r"[-+]?(?:(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?|Inf)")
_SYMBOLS, _DIGITS_AND_LETTERS = len(_MARKS), len(_MARKS) + 0x110000


def sort_levels(labels: Iterable[str]) -> list[str]:
    """The distinct labels in order: by value if all are numbers, else as a dictionary has them."""
    distinct = set(labels)
    if all(_NUMBER.fullmatch(label) for label in distinct):
        return sorted(distinct, key=lambda label: (float(label), label))
    return sorted(distinct, key=_collation_key)


def label_value(label: str) -> float:
    """The number that a label spells, or NaN."""
    return float(label) if _NUMBER.fullmatch(label) else math.nan


def _collation_key(label: str) -> tuple[str | list[int], ...]:
    """Letters decide first, then accents, then case (small before capital). Punctuation precedes digits."""
    letters: list[int] = []
    accents: list[int] = []
    cases: list[int] = []
    for typed in unicodedata.normalize("NFKD", label):
        small = typed.lower()
        for char in _SPELLED.get(small, small):
            if unicodedata.combining(char):
                accents.append(1 + (_ACCENTS.index(char) if char in _ACCENTS else ord(char)))
            else:
                letters.append(_weight(char))
                accents.append(0)
                cases.append(small != typed)
    return letters, accents, cases, label


def _weight(char: str) -> int:
    if char.isalnum():
        return _DIGITS_AND_LETTERS + ord(char)
    return _MARKS.index(char) if char in _MARKS else _SYMBOLS + ord(char)
