"""The law of a statistic where nothing is going on, from shuffles or resamples at many sites.

Each draw is first turned into a normal score, as if the statistic had its large-sample law. So sites with unlike df can
share one null, and its far tail is nearly a straight line against the normal law's.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from lapdsl import special
from lapdsl.arrays import Floats, Ints
from lapdsl.scan.linear import Linear
from lapdsl.scan.records import LEVEL
from lapdsl.solvers.least_squares.gapped import Basis

if TYPE_CHECKING:
    from numpy.random import Generator

COUNTED = 0.001  # down to this P the draws are counted, as a rule
TOO_ALIKE = 0.5  # a shuffle with this R² on the true columns would carry real effects into the null

_SLOPE_TAILS = np.geomspace(10, 0.2, 12)  # times the least P that is counted
# A level, and the least and the most multiple of it that may lie beyond its z in draws that count as normal.
_AGREEMENT = ((0.05, 0.9, 1.1), (0.001, 0.88, 1.3), (0.0001, 0.1, 1.9))
_LEAST_SLOPE = 0.5
_TIED = 1e-4  # scores this close differ only by rounding
_DECK = 512  # shuffles at a time
_DECK_CELLS = 1_000_000
_LARGEST_DECK = 8_192
_LAST_TAIL = 1e-290  # of χ², before it rounds to 0


def shuffled_columns(linear: Linear, rng: Generator, cells: int = 0) -> Floats:
    """Shuffles (count, df, n) of the tested columns, orthonormal to the smaller model's and unlike the true ones.

    There may be none. A small study gets more than the usual number, as far as `cells` allows.
    """
    tested, (df, n) = linear.tested, linear.tested.shape
    count = max(min(_DECK, _DECK_CELLS // tested.size), min(cells // tested.size, _LARGEST_DECK), 32)
    orders = linear.structure.shuffles(rng, count, n)
    deck = Basis(linear.q[: linear.kept]).beyond(tested[:, orders].transpose(1, 0, 2))
    whole = np.square(deck).sum(axis=(1, 2)) > df - 0.5
    unlike = np.square(deck @ tested.T).sum(axis=(1, 2)) < TOO_ALIKE * df
    return np.ascontiguousarray(deck[whole & unlike])


def normal_scores(statistics: Floats, df: Ints | int) -> Floats:
    """The z whose two tails hold as much as χ²(df) does beyond each statistic. For 1 df that is its root."""
    scores, df = np.sqrt(statistics), np.broadcast_to(df, statistics.shape)
    if len(several := np.flatnonzero(df > 1)):
        scores[several] = z_of(special.chdtrc(df[several], statistics[several]))
    return scores


def z_of(p: Floats) -> Floats:
    return -special.ndtri(np.maximum(p, _LAST_TAIL) / 2)


class Null(NamedTuple):
    scores: Floats  # the draws, in order
    slope: float  # of their far quantiles on the normal law's
    reach: float  # the size, of those that came with the draws, that holds LEVEL of them
    counted: float
    normal: bool = False  # theory says that the scores are normal, and the draws agree

    @classmethod
    def fit(cls, scores: Floats, sizes: Floats, counted: float = COUNTED) -> Null:
        scores, tails = np.sort(scores), counted * _SLOPE_TAILS
        points = scores[((1 - tails) * len(scores)).astype(np.intp)]
        slope = np.polyfit(-special.ndtri(tails / 2), points, 1)[0]
        return cls(scores, max(float(slope), _LEAST_SLOPE), float(np.quantile(sizes, LEVEL)), counted)

    def looks_normal(self) -> bool:
        """Whether the draws' tails hold about what the normal law's do."""
        levels, least, most = np.array(_AGREEMENT).T
        shares = 1 - np.searchsorted(self.scores, z_of(levels)) / len(self.scores)
        return bool(np.all((least * levels <= shares) & (shares <= most * levels)))

    def at_least(self, scores: Floats) -> Ints:
        """How many of the draws are at least as large as each score."""
        counts, order = np.empty(len(scores), np.intp), np.argsort(scores)  # a search is far quicker in order
        counts[order] = len(self.scores) - np.searchsorted(self.scores, scores[order] - _TIED)
        return counts

    def p_values(self, scores: Floats) -> Floats:
        """The share of draws at least as large. Beyond the z at `counted`, a normal tail goes on with the slope."""
        if self.normal:
            return 2 * special.ndtr(-scores)
        total = len(self.scores)
        p = (self.at_least(scores) + 1) / (total + 1)
        edge = self.scores[int((1 - self.counted) * total)]
        far = np.flatnonzero(scores > edge + _TIED)
        p[far] = 2 * special.ndtr(special.ndtri(self.counted / 2) - (scores[far] - edge) / self.slope)
        return np.where(np.isnan(scores), np.nan, p)
