"""Rows as lines of text, made for many rows at once.

Each column becomes an array of bytes with a row for each cell, and zero bytes wherever a cell is shorter than the
widest. Putting those side by side and dropping the zeros gives the lines. Digits are looked up four at a time. That is
several times as quick as Python's formatting or pyarrow's, and gives the text of `%.12g`.
"""

import re
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np

from lapdsl.arrays import Floats, Ints
from lapdsl.report.csv import cell
from lapdsl.scan.reading.positions import Positions

_DIGITS = 12  # beyond these, rounding differs between machines
_TENS = 10.0 ** np.arange(16)
_WORD = 10_000  # four digits, which make four bytes


def lines(separator: str, columns: Sequence[Any]) -> bytes:
    """A line for each row of these columns. What is not a finite number has no text."""
    parts, size = [], len(columns[0])
    for number, values in enumerate(columns, 1):
        if isinstance(values, Positions):
            parts += [
                _texts([f"{name}:" for name in values.chromosomes], separator)[values.codes],
                _numbers(values.bases),
            ]
        else:
            parts.append(_texts(values.tolist(), separator) if values.dtype == object else _numbers(values))
        parts.append(np.full((size, 1), ord(separator if number < len(columns) else "\n"), np.uint8))
    padded = np.hstack(parts).ravel()
    return padded[padded != 0].tobytes()


def _texts(texts: list[str], separator: str) -> Ints:
    """Cells that no spreadsheet will run and no reader will split."""
    distinct = {text: number for number, text in enumerate(dict.fromkeys(texts))}
    joined = "\n".join(["", *distinct])
    if re.fullmatch(r"[\w.:/\n-]*", joined) and "\n-" not in joined and joined.count("\n") == len(distinct):
        encoded = joined.encode().split(b"\n")[1:]
    else:
        encoded = [_quoted(cell(text), separator).encode() for text in distinct]
    cells = np.array(encoded, "S")
    cells = cells.view(np.uint8).reshape(len(cells), cells.itemsize)
    if len(distinct) == 1:
        return np.broadcast_to(cells, (len(texts), cells.shape[1]))
    return cells if len(distinct) == len(texts) else cells[np.fromiter(map(distinct.get, texts), np.intp, len(texts))]


def _quoted(text: str, separator: str) -> str:
    return '"' + text.replace('"', '""') + '"' if any(mark in text for mark in (separator, '"', "\n", ";")) else text


def _numbers(values: Floats) -> Ints:
    """Numbers that need an exponent, or whose rounding is in doubt, are left to Python."""
    if values.dtype == np.int32:
        return np.column_stack(_whole_words(np.abs(values, dtype=np.int64), values < 0)).view(np.uint8)
    sizes = np.abs(values, dtype=float)
    ordinary = (sizes >= 1e-4) & (sizes < 1e11)
    bounded = np.where(ordinary, sizes, 1.0)
    scales = _TENS[(_DIGITS - 1 - np.floor(np.log10(bounded))).astype(np.intp)]
    scaled = bounded * scales * ordinary
    digits = np.rint(scaled)
    whole = np.floor(digits / scales)
    fraction = ((digits - whole * scales) * (_TENS[-1] / scales)).astype(np.int64)
    finite = np.isfinite(sizes)
    others = np.flatnonzero((np.abs(scaled - digits) > 0.499) | (finite & ~ordinary & (sizes != 0)))

    words = _whole_words(whole.astype(np.int64), np.signbit(values))
    if len(others) or fraction.any():
        words += _fraction_words(fraction)
    cells = np.column_stack(words)
    cells[~finite] = 0
    cells.view(f"S{4 * len(words)}")[others, 0] = [b"%.*g" % (_DIGITS, value) for value in values[others].tolist()]
    return cells.view(np.uint8)


def _whole_words(whole: Ints, negative: Ints) -> list[Ints]:
    """The sign and the digits before the point. The sign takes the first byte, for which the digits leave room."""
    words, most = list[Ints](), int(whole.max(initial=0))
    while not words or most * 10 >= _WORD ** len(words):
        higher = whole // _WORD
        words.insert(0, _table(leading=True, keeps_zero=not words)[whole - higher * _WORD + _WORD * (higher == 0)])
        whole = higher
    words[0].view(np.uint8)[::4] = negative * ord("-")
    return words


def _fraction_words(fraction: Ints) -> list[Ints]:
    """The point and 15 decimals, without their trailing zeros."""
    words, has_point = [], fraction > 0
    for unit in (_WORD**3, _WORD**2, _WORD, 1):
        own = fraction // unit
        fraction = fraction - own * unit
        words.append(_table(leading=False)[own + _WORD * (fraction == 0)])
    words[0].view(np.uint8)[::4] = has_point * ord(".")  # in place of the 0 that the first three decimals follow
    return words


@cache
def _table(leading: bool, keeps_zero: bool = False) -> Ints:
    """The four bytes of each number below 10,000; then the same without its `leading` or else trailing zeros."""
    full = np.arange(_WORD)[:, None] // np.array([1000, 100, 10, 1]) % 10
    side = np.s_[:, :] if leading else np.s_[:, ::-1]
    kept = (np.cumsum(full[side], axis=1) > 0)[side]
    kept[0, -1] = keeps_zero
    return np.vstack([full + ord("0"), (full + ord("0")) * kept]).astype(np.uint8).view(np.uint32).ravel()
