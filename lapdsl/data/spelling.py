"""What was typed in a column of numbers: `3.1` and `3.10` are one number, but may be two animals.

Most such columns are measurements, whose text nobody asks for. So it is kept packed, and spelled out on first use.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from lapdsl.arrays import Floats, Ints
from lapdsl.wording import number_label

EXACT = 2**53  # larger whole numbers may lose digits as floats


class Spellings(NamedTuple):
    """The different `texts` of a whole column in order of their `values`, and each row's index, -1 where missing."""

    codes: Ints
    texts: list[str]
    values: list[float]


@dataclass(frozen=True, eq=False)
class Typed:
    """The text of a column's cells, which `unpack` gives."""

    unpack: Callable[[], Spellings]

    @cached_property
    def spellings(self) -> Spellings:
        return self.unpack()

    def take(self, rows: Ints) -> Typed:
        """Some rows. They keep the whole column's texts, so that a level's name does not depend on the rows in use."""
        return Typed(partial(_taken, self, rows))


def plain_text(x: float) -> str:
    """A number as it is usually typed: 100000 and 0.0001, with no exponent and no needless zero."""
    if x.is_integer() and abs(x) <= EXACT:
        return str(int(x))
    label = number_label(x)
    if "e" in label and 1e-15 <= abs(x) < 1e15:
        return np.format_float_positional(float(label), trim="-")
    return label


def plainly(values: Floats) -> Spellings:
    """The spellings of numbers that were computed, or typed in the plainest way."""
    present = ~np.isnan(values)
    distinct, inverse = np.unique(values[present], return_inverse=True)
    codes = np.full(len(values), -1, dtype=np.int32)
    codes[present] = inverse
    numbers = distinct.tolist()
    return Spellings(codes, list(map(plain_text, numbers)), numbers)


def tidied(codes: Ints, texts: Sequence[str], values: Sequence[float]) -> Spellings:
    """Spellings from texts in any order, some of which may be the same."""
    value_of = dict(zip(texts, values, strict=True))
    ordered = sorted(value_of, key=lambda text: (value_of[text], len(text), text))
    position = {text: index for index, text in enumerate(ordered)}
    new_codes = np.array([*map(position.__getitem__, texts), -1], dtype=np.int32)
    return Spellings(new_codes[codes], ordered, [value_of[text] for text in ordered])


def end_to_end(parts: Sequence[Typed]) -> Spellings:
    """Several columns' cells, one column after another."""
    codes: list[Ints] = []
    texts: list[str] = []
    values: list[float] = []
    for part in parts:
        own = part.spellings
        codes.append(np.where(own.codes < 0, -1, own.codes + len(texts)))
        texts += own.texts
        values += own.values
    return tidied(np.concatenate(codes), texts, values)


def _taken(whole: Typed, rows: Ints) -> Spellings:
    return whole.spellings._replace(codes=whole.spellings.codes[rows])
