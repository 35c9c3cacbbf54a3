"""The roots of `gapped.py` one response at a time, in loops for Numba. Only a large job with gaps imports this."""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from lapdsl.arrays import Bools, Floats
from lapdsl.solvers.least_squares.gapped import LOST

_compiled: Callable[..., Any] = numba.njit(
    cache=True, nogil=True, error_model="numpy", fastmath={"reassoc", "contract"}
)


@_compiled
def roots_without(q: Floats, missing: Bools, roots: Floats) -> None:
    """Fill in `roots` (k, m, m), which come as zeros, for responses that lack the rows `missing` (k, n)."""
    (m, n), one = q.shape, np.uint64(1)  # unsigned indices need no check for being < 0
    lacking, gram, along = np.empty((m, n)), np.empty(m), np.empty(m)
    for site in range(len(missing)):
        count, root = np.uint64(0), roots[site]
        for i in range(n):
            if missing[site, i]:
                for j in range(m):
                    lacking[j, count] = q[j, i]
                count += one
        for j in range(m):
            for other in range(j + 1):
                total = 0.0
                for i in range(count):
                    total += lacking[j, i] * lacking[other, i]
                gram[other] = -total
            squares = 1 + gram[j]
            for other in range(j):
                total = 0.0
                for i in range(other + 1):
                    total += root[other, i] * gram[i]
                along[other] = total
                squares -= total * total
            if squares > LOST:
                inverse = 1 / np.sqrt(squares)
                for other in range(j):
                    factor = along[other] * inverse
                    for i in range(other + 1):
                        root[j, i] -= factor * root[other, i]
                root[j, j] = inverse
