"""The compiled driver of `decimals.py`, which alone imports it, and only for a large file."""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from lapdsl.arrays import Floats, Ints
from lapdsl.scan.reading.decimals import EXACT, MOST_DECIMALS, MOST_DIGITS, TENS, Grid, Parsed, long_quotient

_compiled: Callable[..., Any] = numba.njit(cache=True, nogil=True, error_model="numpy", _nrt=False)
_long_quotient = _compiled(long_quotient)

_SKIPPED = -1  # a column's slot is this, its index among the numbers, or -2 less its index among the texts
_LINE_END, _QUOTE, _MINUS, _N, _A = b'\n"-NA'
_ZERO, _ONE, _TEN = np.uint64(ord("0")), np.uint64(1), np.uint64(10)  # unsigned indices need no check for being < 0


def parse(text: bytes, lines: int, grid: Grid) -> Parsed | None:
    slots = np.full(grid.width, _SKIPPED)
    slots[grid.numbers], slots[grid.texts] = np.arange(len(grid.numbers)), -2 - np.arange(len(grid.texts))
    values, texts = np.empty((lines, len(grid.numbers))), np.empty((len(grid.texts), lines, 2), np.int64)
    odd = np.empty((values.size // 4 + 10, 3), np.int64)
    count = _parse(np.frombuffer(text, np.uint8), grid.sep, grid.mark, slots, values, texts, odd)
    return None if count < 0 else Parsed(values, texts, odd[:count])


@_compiled
def _digits(chars: Ints, at: Any, whole: Any) -> tuple[Any, Any]:
    """`whole` with the run of digits from `at` put after it, and where that run ends."""
    digit = np.uint64(chars[at]) - _ZERO
    while digit < _TEN:
        whole, at = whole * _TEN + digit, at + _ONE
        digit = np.uint64(chars[at]) - _ZERO
    return whole, at


@_compiled
def _parse(chars: Ints, sep: int, mark: int, slots: Ints, values: Floats, texts: Ints, odd: Ints) -> int:
    """The number of odd cells, or -1 on giving up. No step passes a line's end, and the text ends with one."""
    at, count, last = np.uint64(0), 0, len(slots) - 1
    for line in range(len(values)):
        for column in range(len(slots)):
            slot, start, closing = slots[column], at, _LINE_END if column == last else sep
            if slot >= 0:
                negative = chars[at] == _MINUS
                at += np.uint64(negative)
                first, whole, decimals = at, np.uint64(0), np.uint64(0)
                whole, at = _digits(chars, at, whole)
                digits = at - first
                if chars[at] == mark:
                    at += _ONE
                    point = at
                    whole, at = _digits(chars, at, whole)
                    decimals = at - point
                size = np.int64(digits + decimals)
                if size > MOST_DIGITS and np.int64(decimals) <= MOST_DECIMALS:
                    while first < at and (chars[first] == _ZERO or chars[first] == mark):
                        size, first = size - (chars[first] != mark), first + _ONE
                if chars[at] == closing and digits and size <= MOST_DIGITS:
                    number, power = np.int64(whole), TENS[decimals]
                    value = number / power if number <= EXACT else _long_quotient(number, power)
                    values[line, np.uint64(slot)] = value * (1 - 2 * negative)
                    at += _ONE
                    continue
            quoted = False
            while chars[at] != _LINE_END and (quoted or chars[at] != sep):
                quoted, at = quoted != (chars[at] == _QUOTE and chars[start] == _QUOTE), at + _ONE
            if quoted or chars[at] != closing:
                return -1
            if slot >= 0:
                values[line, slot] = np.nan
                is_na = at == start + _ONE + _ONE and chars[start] == _N and chars[start + _ONE] == _A
                if at > start and not is_na:
                    if count == len(odd):
                        return -1
                    odd[count, 0], odd[count, 1], odd[count, 2] = line * values.shape[1] + slot, start, at
                    count += 1
            elif slot != _SKIPPED:
                texts[-2 - slot, line, 0], texts[-2 - slot, line, 1] = start, at
            at += _ONE
    return count
