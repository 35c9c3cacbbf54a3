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

_AS_TEXT = 255  # in place of a width
_WIDEST = 15  # characters; a wider cell may have more digits than its number can give back
_ZERO, _NINE, _POINT, _MINUS = b"09.-"


def typed_in(cells: Cells, values: Floats, mark: str) -> Typed | None:
    """What the cells say beyond their `values`, if anything. `mark` is their decimal mark."""
    widths, texts, start = np.zeros(len(values), np.uint8), [], 0
    for piece in cells.pieces():
        piece = _stripped(f"{END}{piece}{END}")
        raw = (piece.replace(",", ".") if mark == "," and "." not in piece else piece).encode("utf-8", "surrogatepass")
        cuts = np.flatnonzero(np.frombuffer(raw, np.uint8) == 0)
        rows = slice(start, start := start + len(cuts) - 1)
        widths[rows], text = pack(raw, cuts[:-1] + 1, cuts[1:], values[rows], grouped=mark == "," and "." in piece)
        texts.append(text)
    return typed_of(values, widths, b"".join(texts))


def pack(raw: bytes, starts: Ints, ends: Ints, values: Floats, grouped: bool = False) -> tuple[Ints, bytes]:
    """The widths of the cells `raw[start:end]`, and the unusual ones' text. With `grouped` digits, all are unusual."""
    chars, sizes = np.frombuffer(raw, np.uint8), ends - starts
    unusual = ~np.isnan(values) if grouped else _unusual(chars, starts, ends, values)
    padded = np.zeros(len(values), bool)
    if b"." in raw:
        last = chars.take(ends - 1)
        padded = ((last == _ZERO) | (last == _POINT)) & (sizes > 1) & ~np.isnan(values)
    if sizes.max() > _WIDEST:
        unusual |= (padded & (sizes > _WIDEST)) | (np.isfinite(values) & (np.abs(values) >= 10.0**_WIDEST))
    widths = sizes.astype(np.uint8) * padded
    if not unusual.any():
        return widths, b""
    widths[unusual], steps = _AS_TEXT, sizes[unusual] + 1
    stops = np.cumsum(steps)
    texts = chars.take(np.repeat(starts[unusual] - (stops - steps), steps) + np.arange(stops[-1]), mode="clip")
    texts[stops - 1] = ord(END)
    return widths, texts.tobytes()


def typed_of(values: Floats, widths: Ints, texts: bytes) -> Typed | None:
    """The cells' text, to be unpacked on first use; None if the numbers say it all."""
    return Typed(partial(_unpacked, values, widths, texts)) if widths.any() else None


def _stripped(text: str) -> str:
    for space in " \t":
        while space in text and (shorter := text.replace(END + space, END).replace(space + END, END)) != text:
            text = shorter
    return text


def _unusual(chars: Ints, starts: Ints, ends: Ints, values: Floats) -> Bools:
    """The cells such as `.5`, `007`, `-0` and `1E3`, which a number and a width would not give back."""
    negative = np.signbit(values)
    digits = starts + negative
    first = chars.take(digits, mode="clip")
    unusual = first == _POINT
    if chars.max() > _NINE or (chars - np.uint8(1)).min() < _MINUS - 1:  # which skips END
        foreign = ((chars > _NINE) | (chars - np.uint8(1) < _MINUS - 1)).nonzero()[0]
        unusual[ends.searchsorted(foreign, "right")] = True
    if (zero := first == _ZERO).any():
        digits += 1
        unusual |= zero & (((chars.take(digits, mode="clip") >= _ZERO) & (digits < ends)) | (negative & (values == 0)))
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
