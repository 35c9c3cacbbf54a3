"""Pack what was typed in a column of numbers, at a byte a row at most unless the cells are unusual.

cell                 kept
3.1   -12   0.0004   nothing: the number says it all
3.10  2.0            the cell's width, to which zeros fill the number
007.5  1E3  1L  5%   the text
"""

from functools import partial

import numpy as np

from lapdsl.arrays import Bools, Floats, Ints
from lapdsl.data.reading.cells import END, Cells
from lapdsl.data.spelling import Spellings, Typed, plainly, tidied

_PLAIN = b"\0-.0123456789"
_IS_FOREIGN = bytes(code not in _PLAIN for code in range(256))
_AS_TEXT = 255  # in place of a width
_WIDEST = 15  # characters; a wider cell may have more digits than its number can give back
_ZERO, _POINT, _MINUS = b"0.-"


def typed_in(cells: Cells, values: Floats, mark: str) -> Typed | None:
    """What the cells say beyond their `values`, if anything. `mark` is their decimal mark."""
    widths, texts, start = np.zeros(len(values), np.uint8), [], 0
    for piece in cells.pieces():
        piece = _stripped(f"{END}{piece}{END}")
        raw = (piece.replace(",", ".") if mark == "," and "." not in piece else piece).encode("utf-8", "surrogatepass")
        chars = np.frombuffer(raw, np.uint8)
        ends = np.flatnonzero(chars == 0)
        rows = slice(start, start := start + len(ends) - 1)
        sizes, last = np.diff(ends) - 1, chars[ends[1:] - 1]
        unusual = _unusual(raw, ends, values[rows])
        if b"." in raw:
            padded = ((last == _ZERO) | (last == _POINT)) & (sizes > 1) & ~np.isnan(values[rows])
            unusual |= padded & (sizes > _WIDEST)
            widths[rows] = sizes * padded
        if mark == "," and "." in piece:  # thousands separators
            unusual = ~np.isnan(values[rows])
        if unusual.any():
            widths[rows][unusual] = _AS_TEXT
            texts.append(chars[1:][np.repeat(unusual, sizes + 1)].tobytes())
    return Typed(partial(_unpacked, values, widths, b"".join(texts))) if widths.any() else None


def _stripped(text: str) -> str:
    for space in " \t":
        while space in text and (shorter := text.replace(END + space, END).replace(space + END, END)) != text:
            text = shorter
    return text


def _unusual(raw: bytes, ends: Ints, values: Floats) -> Bools:
    """The cells that a number and a width would not give back. Cell i lies between `ends[i]` and `ends[i + 1]`."""
    chars = np.frombuffer(raw + b"\0", np.uint8)
    negative = chars[ends[:-1] + 1] == _MINUS
    starts = ends[:-1] + 1 + negative
    first, second = chars[starts], chars[starts + 1]
    unusual = (first == _POINT) | ((first == _ZERO) & (second >= _ZERO))
    unusual |= (negative & (values == 0)) | (np.abs(values) >= 10.0**_WIDEST)
    if raw.translate(None, _PLAIN):
        foreign = np.flatnonzero(np.frombuffer(raw.translate(_IS_FOREIGN), bool))
        unusual[np.searchsorted(ends, foreign) - 1] = True
    return unusual & np.isfinite(values)


def _unpacked(values: Floats, widths: Ints, packed: bytes) -> Spellings:
    as_text = widths == _AS_TEXT
    plain = plainly(np.where(as_text, np.nan, values))
    usual = plain.codes >= 0
    pairs, inverse = np.unique(plain.codes[usual].astype(np.int64) * 256 + widths[usual], return_inverse=True)
    texts = [_filled(plain.texts[pair // 256], pair % 256) for pair in pairs.tolist()]
    numbers = [plain.values[pair // 256] for pair in pairs.tolist()]
    codes = plain.codes
    codes[usual] = inverse
    codes[as_text] = len(texts) + np.arange(as_text.sum())
    texts += map(str.strip, packed.decode("utf-8", "surrogatepass").split(END)[:-1])
    return tidied(codes, texts, numbers + values[as_text].tolist())


def _filled(text: str, width: int) -> str:
    if len(text) >= width:
        return text
    return (text if "." in text else f"{text}.").ljust(width, "0")
