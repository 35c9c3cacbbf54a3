"""A Monte Carlo P for a table of counts, from random tables with the same totals."""

from collections.abc import Callable, Iterator

import numpy as np
from numpy.random import Generator

from lapdsl.arrays import Floats, Ints
from lapdsl.inference.contingency.exact import TIE
from lapdsl.watch import tick

CellTerm = Callable[[Ints, Floats], Floats]  # a cell's part of a statistic, from its count and its expected count

_BATCH = 20_000


def simulated_p(counts: Ints, expected: Floats, term: CellTerm, side: str, rng: Generator, draws: int) -> float:
    """(1 + hits) / (draws + 1), where a hit is a random table whose statistic is at least that of `counts`.

    A one-sided test judges a table by its first count.
    """
    if counts.ndim == 2 and counts.shape[0] > counts.shape[1]:
        counts, expected = counts.T, expected.T
    observed, hits = term(counts, expected).sum(), 0
    for done in range(0, draws, _BATCH):
        tick("Random tables", done, draws)
        cells = _random_cells(counts, expected, rng, min(_BATCH, draws - done))
        if side == "two.sided":
            statistics = sum(term(drawn, mean) for drawn, mean in cells)
            hit = statistics >= observed - TIE
        else:
            first = next(cells)[0]
            hit = first >= counts.flat[0] if side == "greater" else first <= counts.flat[0]
        hits += int(np.count_nonzero(hit))
    return (1 + hits) / (draws + 1)


def _random_cells(counts: Ints, expected: Floats, rng: Generator, size: int) -> Iterator[tuple[Ints, Floats]]:
    """For each cell in turn, its count in `size` random tables, and its expected count. No table is held whole."""
    if counts.ndim == 1:
        left = np.full(size, counts.sum())
        for mean, remaining in zip(expected, np.cumsum(expected[::-1])[::-1], strict=True):
            drawn = rng.binomial(left, min(mean / remaining, 1.0))
            left = left - drawn
            yield drawn, mean
        return
    in_rows = np.repeat(counts.sum(axis=1)[:, None], size, axis=1)  # what each row has yet to give
    for total, means in zip(counts.sum(axis=0), expected.T, strict=True):
        tick()
        left, below = np.full(size, total), in_rows.sum(axis=0)
        for in_row, mean in zip(in_rows, means, strict=True):
            below -= in_row
            drawn = rng.hypergeometric(in_row, below, left)
            in_row -= drawn
            left -= drawn
            yield drawn, mean
