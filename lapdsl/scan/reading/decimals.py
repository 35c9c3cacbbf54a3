"""Read regular lines of plain decimals, such as -0.125, without making a string of any cell.

There are two drivers, which give the same numbers: NumPy's here, and a loop for Numba in `decimal_loop.py`. Both leave
any odd cell, such as `1e-5` or `null`, to the caller, and give up on lines that are not all of one width.

The first driver is what keeps a plain install as quick as limma. On numbers of five decimals, `numpy.loadtxt` takes
over four times as long and holds the interpreter's lock, and pyarrow's reader takes over twice as long.
"""

import os
import sys
from functools import cache
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from lapdsl.arrays import Bools, Floats, Ints
from lapdsl.extras import optional

WORTH_COMPILED = 100_000_000  # bytes of text, of which NumPy reads about so many while Numba loads
MOST_DIGITS = 18  # of a whole number that surely fits in 63 bits
MOST_DECIMALS = 22  # 10^22 is the last power that a float holds exactly
EXACT = 2**53  # a float holds every whole number up to this
TENS = np.array([float(10**power) for power in range(MOST_DECIMALS + 1)])

# For eight characters in one word. Adding 118 sets the high bit of a byte above 9.
ZEROS, ABOVE_NINE, HIGH_BITS = (np.uint64(byte * 0x0101010101010101) for byte in (ord("0"), 118, 128))
# Each multiplication, shift and mask joins neighbouring digits: 1 2 3 4 → 12 34 → 1234.
JOINS = tuple(
    (np.uint64(bits), np.uint64(factor << bits | 1), np.uint64(mask))
    for bits, factor, mask in ((8, 10, 0x00FF00FF00FF00FF), (16, 100, 0x0000FFFF0000FFFF), (32, 10_000, 0xFFFFFFFF))
)

_RUN = 24_000  # cells at a time, so that NumPy's scratch arrays stay in the cache
_PAD = 24  # bytes around the text, so that three words can be read before any cell's end
_LINE_END, _QUOTE, _MINUS, _ZERO = b'\n"-0'
_LAST_BYTES = np.array([(2 ** (8 * count) - 1) << (64 - 8 * count) for count in range(9)], np.uint64)
_WHOLE_TENS = 10 ** np.minimum(np.arange(MOST_DECIMALS + 1), MOST_DIGITS)


class Grid(NamedTuple):
    """Lines of `width` cells. `numbers` and `texts` are the columns that are wanted as such."""

    sep: int
    mark: int
    width: int
    numbers: Ints
    texts: Ints


class Parsed(NamedTuple):
    """Of k lines: their `values` (k, n), and where cells start and end in the text."""

    values: Floats
    texts: Ints  # (columns, k, 2)
    odd: Ints  # (cells, 3): the index in the flat `values`, the start and the end


def parse(text: bytes, lines: int, grid: Grid, file_size: int) -> Parsed | None:
    forced = os.environ.get("LAPDSL_FAST")
    worthwhile = file_size > WORTH_COMPILED or (file_size > WORTH_COMPILED / 10 and "numba" in sys.modules)
    loop = _load() if forced == "1" or (forced != "0" and worthwhile) else None
    return loop.parse(text, lines, grid) if loop else _parse(text, lines, grid)


@cache
def _load() -> ModuleType | None:
    return optional("numba") and optional("lapdsl.scan.reading.decimal_loop")


def long_quotient(whole: Any, power: Any) -> Any:
    """whole / power, for an integer with more bits than a float has: q + (whole - q power) / power.

    Dekker's product gives q power without rounding, from the halves of each factor.
    """
    high = whole * 1.0
    q = high / power
    q_high, power_high = q * 134217729.0, power * 134217729.0
    q_high, power_high = q_high - (q_high - q), power_high - (power_high - power)
    q_low, power_low, product = q - q_high, power - power_high, q * power
    error = ((q_high * power_high - product) + q_high * power_low + q_low * power_high) + q_low * power_low
    return q + ((high - product) - error + (whole - np.int64(high))) / power


def _parse(text: bytes, lines: int, grid: Grid) -> Parsed | None:
    chars = np.frombuffer(b"".join([b"0" * (_PAD - 1), b"\n", text, b"\n" * _PAD]), np.uint8)
    body = chars[:-_PAD]
    cuts = np.flatnonzero((body == grid.sep) | (body == _LINE_END))
    if len(cuts) != lines * grid.width + 1 or (chars[cuts[:: grid.width]] != _LINE_END).any():
        return None
    if b'"' in text:
        cells = np.searchsorted(cuts, np.flatnonzero(body == _QUOTE))
        if not np.array_equal(cells[::2], cells[1::2]):
            return None
    before, ends = cuts[:-1].reshape(lines, -1), cuts[1:].reshape(lines, -1)
    values, odd, step = np.empty((lines, len(grid.numbers))), [], max(_RUN // len(grid.numbers), 1)
    for first in range(0, lines, step):
        start, end = (side[first : first + step].take(grid.numbers, axis=1).ravel() for side in (before, ends))
        start += 1
        bad = _numbers(chars, start, end, grid.mark, values[first : first + step].reshape(-1))
        odd.append(np.column_stack([bad + first * len(grid.numbers), start[bad] - _PAD, end[bad] - _PAD]))
    texts = np.stack([before[:, grid.texts].T + 1, ends[:, grid.texts].T], axis=2) - _PAD
    return Parsed(values, texts, np.concatenate(odd))


def _numbers(chars: Ints, start: Ints, end: Ints, mark: int, values: Floats) -> Ints:
    """Put the cells' numbers in `values`, and give the indices of the odd ones."""
    char, point = chars.take(start), start.copy()
    negative = char == _MINUS
    if has_signs := negative.any():
        point += negative
        char = chars.take(point)
    char -= np.uint8(_ZERO)
    digits = (char < 10).view(np.uint8)
    whole = char.astype(np.int64)  # of no account where there is no digit, since that cell is odd
    point += digits
    char = chars.take(point)
    while (is_digit := char - np.uint8(_ZERO) < 10).any() and digits.max() <= MOST_DIGITS:
        whole *= is_digit * np.uint8(9) + np.uint8(1)
        whole += (char - np.uint8(_ZERO)) * is_digit
        digits += is_digit
        point += is_digit
        char = chars.take(point)
    has_mark = char == mark
    decimals = end - point
    odd = ~has_mark & (decimals > 0) | (digits == 0) | (decimals > MOST_DECIMALS + 1)
    decimals -= has_mark
    if odd.any():
        decimals[odd] = 0
    if (most := int(decimals.max())) + int(digits.max()) > MOST_DIGITS:
        odd |= (decimals + digits > MOST_DIGITS) & (whole != 0)
    if most:
        if whole.any():
            whole *= _WHOLE_TENS.take(decimals)
        odd |= _add_fractions(chars, end, decimals, most, whole)
    powers = TENS.take(decimals)
    np.divide(whole, powers, out=values)
    if whole.max() > EXACT:
        long = np.flatnonzero(whole > EXACT)
        with np.errstate(invalid="ignore"):
            values[long] = long_quotient(whole[long], powers[long])
    if has_signs:
        values *= 1 - 2 * negative.view(np.int8)
    bad = np.flatnonzero(odd)
    values[bad] = np.nan
    at, size = start[bad], end[bad] - start[bad]
    is_missing = (size == 0) | (size == 2) & (chars[at] == ord("N")) & (chars[at + 1] == ord("A"))
    return bad[~is_missing]


def _add_fractions(chars: Ints, end: Ints, decimals: Ints, most: int, whole: Ints) -> Bools:
    """Add the number that the last `decimals` bytes of each cell spell, and say which cells have other than digits."""
    words = np.ndarray(len(chars) - 7, "<u8", chars, strides=(1,))
    odd = np.zeros(len(end), bool)
    for place in range(0, most, 8):
        word = words[end - (place + 8)]
        word ^= ZEROS
        word &= _LAST_BYTES.take(decimals - place, mode="clip")
        odd |= (word + ABOVE_NINE | word) & HIGH_BITS != 0
        for bits, factor, mask in JOINS:
            word *= factor
            word >>= bits
            word &= mask
        if place:
            odd |= word >= 10 ** (MOST_DIGITS - place)
            word *= np.uint64(10**place)
        whole += word.view(np.int64)
    return odd
