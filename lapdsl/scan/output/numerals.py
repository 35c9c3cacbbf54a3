"""Many numbers as text at once: just what `"%.12g" % x` gives, several times faster.

Each number gets five words of eight bytes, with zero bytes wherever it has no character. The caller deletes those.

    sign, and 0.00 │ 12 digits, each with room for a point after it │ exponent
    -0.0           │ 1 2 5                                          │              -0.0125
                   │ 3.5                                            │ e-07         3.5e-07
"""

from collections.abc import Iterable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lapdsl.arrays import Floats

DIGITS = 12  # beyond these, rounding differs between machines
WORDS = 5

_REACH = 290  # of the exponents in the tables
_DOUBT = 1e-3  # scaling errs by less than this share of the last digit, so only a nearer tie could round the wrong way

Words = NDArray[np.uint64]


class _Tables(NamedTuple):
    fours: Words  # 0000 to 9999
    zeros: NDArray[Any]  # how many each of those ends in
    scales: Floats  # by exponent, what makes a number of 12 digits
    prefixes: Words  # by exponent and sign
    suffixes: Words  # by exponent
    kept: Words  # (3, 13): masks for the first so many digits
    points: Words  # (3, 13): a point after so many digits, unless none


def padded(texts: Iterable[bytes], words: int) -> Words:
    """(k, words), each text filled up with zero bytes."""
    return np.array(list(texts), f"S{8 * words}").view(np.uint64).reshape(-1, words)


@cache
def _tables() -> _Tables:
    digits = np.arange(10_000)[:, None] // [1000, 100, 10, 1] % 10
    exponents, counts = range(-_REACH, _REACH + 1), range(DIGITS + 1)
    leads = [b"0." + b"0" * (-e - 1) if -4 <= e < 0 else b"" for e in exponents]
    return _Tables(
        np.ascontiguousarray(digits + ord("0"), "<u2").view(np.uint64).ravel(),
        np.cumprod(digits[:, ::-1] == 0, axis=1).sum(axis=1),
        np.array([float(f"1e{DIGITS - 1 - e}") for e in exponents]),
        padded((sign + lead for lead in leads for sign in (b"", b"-")), 1).ravel(),
        padded((b"" if -4 <= e < DIGITS else b"e%+03d" % e for e in exponents), 1).ravel(),
        padded((b"\xff\0" * count for count in counts), 3).T.copy(),
        padded((b"\0" * (2 * count - 1) + b"." if count else b"" for count in counts), 3).T.copy(),
    )


def spell(values: Floats, out: Words) -> None:
    """Fill `out` (5, k). The last byte of each number is left free, and what is not finite has no text."""
    tables, size = _tables(), np.abs(values)
    usual = (size > 10.0 ** (1 - _REACH)) & (size < 10.0 ** (_REACH - 1))
    size[~usual] = 1.0
    exponent = np.floor(np.log10(size)).astype(np.intp)
    scaled = size * tables.scales.take(exponent + _REACH)
    rounded = np.rint(scaled)
    usual &= (np.abs(scaled - rounded) < 0.5 - _DOUBT) & (scaled >= 10.0 ** (DIGITS - 1)) & (rounded < 10.0**DIGITS)
    rest = np.where(usual, rounded, 10.0 ** (DIGITS - 1)).astype(np.int64)
    first, middle = rest // 10**8, rest // 10**4
    fours = first, middle - first * 10**4, rest - middle * 10**4
    zeros = tables.zeros.take(fours[0])
    for four in fours[1:]:
        zeros = tables.zeros.take(four) + zeros * (four == 0)
    before_point = np.where((exponent < -4) | (exponent >= DIGITS), 1, np.maximum(exponent + 1, 0))
    count = np.maximum(DIGITS - zeros, before_point)
    point = before_point * (count > before_point)
    out[0] = tables.prefixes.take(2 * (exponent + _REACH) + (values < 0))
    for word, four in enumerate(fours):
        out[1 + word] = tables.fours.take(four) & tables.kept[word].take(count) | tables.points[word].take(point)
    out[4] = tables.suffixes.take(exponent + _REACH)
    if len(odd := np.flatnonzero(~usual)):
        out[:, odd] = 0
        odd = odd[np.isfinite(values[odd])]
        out[:, odd] = padded((b"%.*g" % (DIGITS, value) for value in values[odd].tolist()), WORDS).T
