"""Groups of rows, laid out as rectangles so that NumPy can work on many groups at once."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lapdsl.arrays import Bools, Ints

_ROWS = 4096  # in a block, unless one group has more: a block's arrays then stay in the cache
_PADDING = 64  # rows that cost less to pad than another block would
_SPREAD = 1.3  # beyond that, a block's largest group is at most this many times its smallest


class Block(NamedTuple):
    """g groups of about one size. The shorter ones are padded with their last row."""

    groups: Ints  # (g,)
    rows: Ints  # (g, size)
    present: Bools  # (g, size); False for the padding


def blocks(codes: Ints) -> list[Block]:
    """Every group once, for codes (n,) that run from 0 with no gap."""
    sizes = np.bincount(codes)
    rows, firsts = np.argsort(codes, kind="stable"), np.cumsum(sizes) - sizes
    waiting, found = np.argsort(-sizes, kind="stable"), []
    while len(waiting):
        size = sizes[waiting[0]]
        own = sizes[waiting[: max(_ROWS // size, 1)]]
        count = np.count_nonzero((own * _SPREAD >= size) | (np.cumsum(size - own) <= _PADDING))
        groups, waiting = waiting[:count], waiting[count:]
        places, own = np.arange(size), own[:count, None]
        found.append(Block(groups, rows[firsts[groups, None] + np.minimum(places, own - 1)], places < own))
    return found


def parts(count: int, cells_each: int, most: int) -> Iterator[slice]:
    """A batch of `count` members, in parts of about `most` cells."""
    step = max(most // max(cells_each, 1), 1)
    return (slice(first, first + step) for first in range(0, count, step))
