"""Exact tests of counts. P is the chance of a table that is no likelier than the one seen, among those with its totals.

For a two-way table that is Fisher's test, and for one list of counts the binomial or the multinomial test.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from lapdsl import special
from lapdsl.arrays import Bools, Floats, Ints
from lapdsl.watch import tick

MOST_TABLES = 4_000_000  # partly filled tables that a test may list, which takes a second or two
MOST_ON_ONE_DF = 200_000  # tables, each of which an interval visits many times
TIE = 1e-7  # two statistics that differ by less are equal but for rounding

_WIDEST = 60.0  # no log odds that such counts can estimate is larger


class BeyondLimit(Exception):
    """There are too many tables to list."""


class Interval(NamedTuple):
    estimate: float
    lower: float
    upper: float


def rarity(count: Ints, expected: Floats) -> Floats:
    """A cell's part of minus the logarithm of its table's chance, but for a constant."""
    return special.gammaln(count + 1.0) - count * np.log(expected)


def on_one_df(counts: Ints, expected: Floats, side: str, level: float) -> tuple[float, Interval]:
    """P for a 2 × 2 table with its odds ratio, or for two counts with the first one's share.

    The first count settles all the others. The estimate is by conditional maximum likelihood, and the interval holds
    the values that neither tail rejects, which for a share is Clopper and Pearson's.
    """
    signs = np.array([1, -1, -1, 1])[: counts.size]
    cells = counts.ravel()
    down, up = cells[signs > 0].min(), cells[signs < 0].min()
    if down + up >= MOST_ON_ONE_DF:
        raise BeyondLimit
    shifts = np.arange(-down, up + 1)  # of the first count from the one seen
    logs = -rarity(cells[:, None] + signs[:, None] * shifts, expected.reshape(-1, 1)).sum(axis=0)

    def chances(log_ratio: float) -> Floats:
        tilted = logs + log_ratio * shifts
        weights = np.exp(tilted - tilted.max())
        return weights / weights.sum()

    extreme = {"two.sided": logs <= logs[down] + TIE, "less": shifts <= 0, "greater": shifts >= 0}[side]
    tail = (1 - level) / (2 if side == "two.sided" else 1)
    estimate, lower, upper = -math.inf if not down else math.inf, -math.inf, math.inf
    if down and up:
        estimate = _root(lambda ratio: float(chances(ratio) @ shifts))
    if down and side != "less":
        lower = _root(lambda ratio: chances(ratio)[down:].sum() - tail)
    if up and side != "greater":
        upper = _root(lambda ratio: tail - chances(ratio)[: down + 1].sum())
    ends = np.array([estimate, lower, upper])
    ends = np.exp(ends) if counts.ndim == 2 else special.expit(ends + math.log(expected[0] / expected[1]))
    return min(float(chances(0.0)[extreme].sum()), 1.0), Interval(*ends.tolist())


def _root(rising: Callable[[float], float]) -> float:
    low, high = -_WIDEST, _WIDEST
    while high - low > 1e-11:
        middle = (low + high) / 2
        low, high = (middle, high) if rising(middle) < 0 else (low, middle)
    return (low + high) / 2


def p_value(counts: Ints, expected: Floats) -> float:
    """The two-sided P of a table of any shape. Raises `BeyondLimit` rather than list more than `MOST_TABLES`."""
    lister = _Lister(int(counts.sum()))
    return min(_multinomial(counts, expected, lister) if counts.ndim == 1 else _fisher(counts, lister), 1.0)


class _Lister:
    """Lists the values that cells can take, and counts them against the limit."""

    def __init__(self, total: int) -> None:
        if total > MOST_TABLES:
            raise BeyondLimit
        self.log_factorial: Floats = special.gammaln(np.arange(total + 1) + 1.0)
        self._listed = 0

    def between(self, low: Ints, high: Ints) -> tuple[Ints, Ints]:
        """Every whole number of each range, after the index of its range."""
        tick()
        sizes = high - low + 1
        self._listed += int(sizes.sum())
        if self._listed > MOST_TABLES:
            raise BeyondLimit
        parent = np.repeat(np.arange(len(sizes)), sizes)
        return parent, np.arange(len(parent)) - (np.cumsum(sizes) - sizes - low)[parent]


def _multinomial(counts: Ints, expected: Floats, lister: _Lister) -> float:
    total, log_factorial = counts.sum(), lister.log_factorial
    log_shares, left, logs = np.log(expected / total), np.array([total]), log_factorial[[total]]
    for log_share in log_shares[:-1]:
        parent, count = lister.between(np.zeros_like(left), left)
        left, logs = left[parent] - count, logs[parent] + count * log_share - log_factorial[count]
    logs += left * log_shares[-1] - log_factorial[left]
    observed = log_factorial[total] + counts @ log_shares - log_factorial[counts].sum()
    return float(np.exp(logs[logs <= observed + TIE]).sum())


class _Partial(NamedTuple):
    """Tables whose first columns are filled. The larger a whole table's `score`, Σ log count!, the less its chance."""

    left: Ints  # (rows, tables): what each row has yet to give
    score: Floats  # of the filled cells
    chance: Floats
    origin: Ints  # the table that each one grew from

    def take(self, which: Ints) -> "_Partial":
        return _Partial(self.left[:, which], self.score[which], self.chance[which], self.origin[which])


def _fisher(counts: Ints, lister: _Lister) -> float:
    """Fill the columns one by one, as in Mehta and Patel's network, and meet in the middle.

    The later columns depend on the earlier ones only through what the rows have left. So they are listed once for
    each such remainder, and every beginning with that remainder looks up how many of them make it extreme.
    """
    table = min(counts, counts.T, key=_work)
    totals, bar = np.sort(table.sum(axis=0)).tolist(), lister.log_factorial[table].sum() - TIE
    half = len(totals) // 2
    start = _Partial(table.sum(axis=1)[:, None], np.zeros(1), np.ones(1), np.zeros(1, dtype=int))
    heads, settled = _filled(start, totals[:half], totals[half:], bar, lister)
    if not len(heads.score):
        return float(settled[0])

    # Heads come sorted by remainder and then by score, so each remainder's first is the one that needs most.
    first = _starts(heads.left)
    remainder = np.cumsum(first) - 1
    lowest = heads.take(np.flatnonzero(first))
    lowest = lowest._replace(chance=np.ones(first.sum()), origin=np.arange(first.sum()))
    tails, extreme = _filled(lowest, totals[half:-1], totals[-1:], bar, lister)
    p_value = settled[0] + heads.chance @ extreme[remainder]
    ends = np.searchsorted(tails.origin, np.arange(len(extreme) + 1))
    for index, own in enumerate(np.split(np.arange(len(first)), np.flatnonzero(first)[1:])):
        if len(own) > 1:
            span = slice(ends[index], ends[index + 1])
            order = np.argsort(-tails.score[span])
            above = np.append(0.0, np.cumsum(tails.chance[span][order]))
            needed = bar - (heads.score[own] - lowest.score[index])
            p_value += heads.chance[own] @ above[np.searchsorted(-tails.score[span][order], -needed, side="right")]
    return float(p_value)


def _work(table: Ints) -> float:
    """A guide to which way round is quicker: the logarithm of the most ways to fill the second largest column."""
    return float(np.log1p(np.minimum(np.sort(table.sum(axis=1))[:-1], np.sort(table.sum(axis=0))[-2])).sum())


def _filled(
    tables: _Partial, totals: Sequence[int], later: Sequence[int], bar: float, lister: _Lister
) -> tuple[_Partial, Floats]:
    """Fill the columns with these `totals`, and set aside each table that is sure to reach the score `bar`.

    Returns the others, and for each origin the chance of those set aside. If only one column comes `later`, the rows
    settle it, and it is filled too.
    """
    settled = np.zeros(len(tables.score))
    for place, total in enumerate(totals):
        tables, rest = _with_column(tables, total, lister), [*totals[place + 1 :], *later]
        least = tables.score + _least_score(tables.left, rest, lister.log_factorial)
        sure = least >= bar
        settled += np.bincount(tables.origin[sure], tables.chance[sure], len(settled))
        if len(rest) == 1:
            return tables._replace(score=least).take(np.flatnonzero(~sure)), settled
        tables = _merged(tables.take(np.flatnonzero(~sure)))
    return tables, settled


def _with_column(tables: _Partial, total: int, lister: _Lister) -> _Partial:
    """Every way to fill one more column. Its counts are a draw without replacement from what the rows have left."""
    log_factorial, rows = lister.log_factorial, tables.left
    source, cells = np.arange(rows.shape[1]), list[Ints]()
    wanted, below = np.full(len(source), total), rows.sum(axis=0)
    for row in rows[:-1]:
        below = below - row[source]
        parent, count = lister.between(np.maximum(wanted - below, 0), np.minimum(wanted, row[source]))
        source, wanted, below = source[parent], wanted[parent] - count, below[parent]
        cells = [*(cell[parent] for cell in cells), count.astype(np.int32)]
    cells.append(wanted.astype(np.int32))
    left = np.array([row[source].astype(np.int32) - cell for row, cell in zip(rows, cells, strict=True)])
    score, pool = sum(log_factorial[cell] for cell in cells), rows.sum(axis=0)
    constant = log_factorial[rows].sum(axis=0) - log_factorial[pool] + log_factorial[pool - total]
    logs = constant[source] + log_factorial[total] - score - sum(log_factorial[row] for row in left)
    return _Partial(left, tables.score[source] + score, tables.chance[source] * np.exp(logs), tables.origin[source])


def _least_score(left: Ints, totals: Sequence[int], log_factorial: Floats) -> Floats:
    """No filling of the remaining columns scores less than this. For one column it is the score itself.

    Σ count × log(expected count) is the same for every filling, and each cell's log count! less that term is least at
    the whole part of its expected count.
    """
    if len(totals) == 1:
        return log_factorial[left].sum(axis=0)
    amounts = np.arange(left.max(initial=0) + 1)
    of_row = np.zeros(len(amounts))
    for total in totals:
        expected = amounts * (total / sum(totals))
        whole = expected.astype(int)
        of_row += log_factorial[whole] + (expected - whole) * np.log(np.maximum(expected, 1e-300))
    return of_row[left].sum(axis=0)


def _merged(tables: _Partial) -> _Partial:
    """One table for all that have the same origin, score and remainders, in whatever order of the rows."""
    tables = tables._replace(left=np.sort(tables.left, axis=0))
    keys = np.vstack([np.round(tables.score, 9), tables.left, tables.origin])
    order = np.lexsort(keys)
    first = _starts(keys[:, order])
    return tables.take(order[first])._replace(chance=np.bincount(np.cumsum(first) - 1, tables.chance[order]))


def _starts(keys: Floats) -> Bools:
    """Whether each column of sorted keys differs from the one before it."""
    return np.count_nonzero(np.diff(keys, axis=1, prepend=-1), axis=0) > 0
