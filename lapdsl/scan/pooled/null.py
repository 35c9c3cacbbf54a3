"""The pooled test: shuffles at many sites make one null distribution, which serves them all.

Sites can share a null only through a statistic that does not depend on their own spread. That is the *pivot*

    T = (drop in deviance) / (deviance of the larger model / its residual df),

doubled for median-like laws. Under plain Laplace noise with p estimated it is D_gen itself.
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from lapdsl import special
from lapdsl.arrays import Floats, Ints
from lapdsl.inference.fit import Fit
from lapdsl.inference.nested import NestedFits
from lapdsl.inference.resampling.shuffling import shuffles_labels
from lapdsl.noise.law import Law
from lapdsl.noise.reference import deviance_tail
from lapdsl.solvers.design.matrix import Design
from lapdsl.solvers.design.structure import Structure

DRAWS = 30_000
FEWEST = 1_000
TAIL = np.geomspace(0.1, 0.001, 21)  # the shares of the draws at which the F law is matched to them
COUNTED = 0.01  # down to this P the draws are counted; beyond it the F law takes over

_ROUNDING = 1e-9
_DENOMINATOR_DFS = np.geomspace(1, 1e4, 241)


class Shuffler:
    """A different shuffle for every key and turn, whatever the order in which they are asked for.

    Each is three shuffles in a row, drawn from three decks of 256. That is as random as any one of them, is quicker
    than sorting random numbers, and gives 16 million to choose from.
    """

    def __init__(self, seed: int, n: int, structure: Structure) -> None:
        self.seed, self.n, self.structure = seed, n, structure

    @cached_property
    def _decks(self) -> list[Ints]:
        rng = np.random.default_rng(self.seed)
        return [self.structure.shuffles(rng, 256, self.n).astype(np.min_scalar_type(self.n)) for _ in range(3)]

    def orders(self, keys: Ints, turns: Ints, rows: Ints | None = None) -> Ints:
        """An order for each key; of its own `rows` (1 or k, fewer than n), if it lacks some."""
        code = keys + 0x9E3779 * turns
        first, *others = self._decks
        order = first[code & 255]
        for shift, deck in zip((8, 16), others, strict=True):
            order = deck.take(order + ((code >> shift & 255) * self.n)[:, None])
        if rows is None:
            return order.astype(np.intp)
        rows = np.broadcast_to(rows, (len(keys), rows.shape[1]))
        order = np.take_along_axis(order, rows, axis=1)
        if self.structure.strata is None:
            return np.argsort(order, axis=1)
        strata, within = self.structure.strata[0][rows], np.empty(rows.shape, np.intp)
        np.put_along_axis(within, np.argsort(strata, kind="stable"), np.argsort(strata * self.n + order), axis=1)
        return within


class Pivots(NamedTuple):
    """A batch of sites, with what stays the same in all their shuffles."""

    law: Law
    small: Design
    large: Design
    y: Floats
    scale: Floats
    before: Floats  # the smaller model's deviance
    after: Floats

    @classmethod
    def of(cls, fits: NestedFits, small: Design, large: Design) -> Pivots:
        law, y = fits.law, fits.y
        if fits.dispersion.df is not None and law.additive and not (law.least_squares or law.sign_scores):
            # A scale from the larger model would suit the observed order better than any shuffle.
            null, dispersion = law.estimate(small, y)
            scale = np.where(np.isfinite(dispersion.scale), dispersion.scale, 1.0)
            return cls(law, small, large, y, scale, null.deviance, law.solve(large, y, scale).deviance)
        before, after = fits.solution(small).deviance, fits.solution(large).deviance
        return cls(law, small, large, y, fits.dispersion.scale, before, after)

    def observed(self) -> Floats:
        return self._pivot(self.before, self.after)

    def shuffled(self, which: Ints, tested: Floats, orders: Ints) -> Floats:
        """The pivot of the sites `which`, with their tested columns (1 or k, df, n) in these orders."""
        small, large, y = self.small.members(which), self.large.members(which), self.y[which]
        if shuffles_labels(small, large):
            y = np.take_along_axis(y, orders, axis=1)
        elif len(tested) == 1:
            large = small.extended(tested[0][:, orders].transpose(1, 0, 2))
        else:
            large = small.extended(np.take_along_axis(tested[which], orders[:, None], axis=2))
        return self._pivot(self.before[which], self.law.solve(large, y, self.scale[which]).deviance)

    def _pivot(self, before: Floats, after: Floats) -> Floats:
        with np.errstate(invalid="ignore", divide="ignore"):
            drop = np.where(before - after > _ROUNDING * np.abs(before), before - after, 0.0)
            if self.law.own_scales:  # a likelihood ratio already allows for the site's scale
                return np.where(np.isfinite(after), drop, 0.0)
            spread = after / (self.large.n - self.large.rank)
            # Counts are not taken to vary less than their law allows, nor a perfect fit to be infinitely good.
            least = _ROUNDING * np.abs(before) if self.law.additive else 1.0
            return np.where(np.isfinite(after), (1 if self.law.smooth else 2) * drop / np.maximum(spread, least), 0.0)


def error_factor(fit: Fit) -> Floats:
    """What the law's standard errors (k,) are multiplied by, before `Null.error_factor`, so as not to rest on the law.

    If D_gen runs at c times χ², the true variance is c times the law's; or c² times, for a median-like law. And c is
    D_gen over the pivot, which this allows for, times the pivot over χ², which the shuffles show.
    """
    law, spread = fit.law, fit.solution.deviance / fit.df_residual
    if law.own_scales:  # the pivot is D_gen itself
        return fit.dispersion.factor
    ratio = fit.dispersion.factor * (spread if law.additive else np.maximum(spread, 1.0))
    return np.sqrt(ratio) if law.smooth else ratio / 2


def as_if_complete(pivots: Floats, own: tuple[int, int], complete: tuple[int, int]) -> Floats:
    """Move pivots from their own (df, residual df) to those of a site with no missing value, keeping their F tail."""
    if own == complete:
        return pivots
    tail = np.maximum(deviance_tail(pivots, *own), 1e-300)
    moved = _f_point(tail, *complete)
    return np.where(np.isfinite(moved) & (pivots > 0), moved, pivots)


def _f_point(tail: Floats, df: int, denominator: Floats | float) -> Floats:
    """df × the F with this upper tail, which is I_x(denominator/2, df/2) at x = 1/(1 + df F/denominator).

    Inverting that keeps the digits of a small tail, which `fdtri` loses below 1e-16 in some versions of SciPy.
    """
    x = special.betaincinv(denominator / 2, df / 2, tail)
    with np.errstate(divide="ignore", over="ignore"):
        return denominator * (1 - x) / x


class Null(NamedTuple):
    """The pooled draws, in order, and the law `scale` × df × F(df, `denominator`) of their upper tail."""

    draws: Floats
    df: int
    residual_df: int
    scale: float
    denominator: float

    @classmethod
    def fit(cls, draws: Floats, df: int, residual_df: int) -> Null:
        """Least squares between the logs of the draws' quantiles and the law's. Without a tail the scale is NaN."""
        draws = np.sort(draws[np.isfinite(draws)])
        points = np.quantile(draws, 1 - TAIL) if len(draws) else np.zeros(len(TAIL))
        if np.count_nonzero(TAIL[points > 0] >= COUNTED) < 2:
            return cls(draws, df, residual_df, np.nan, np.nan)
        gaps = np.log(points[points > 0] / _f_point(TAIL[points > 0], df, _DENOMINATOR_DFS[:, None]))
        best = gaps.var(axis=1).argmin()
        return cls(draws, df, residual_df, float(np.exp(gaps[best].mean())), float(_DENOMINATOR_DFS[best]))

    def error_factor(self, law: Law) -> float:
        """The second part of the function of that name. It is taken where the intervals end, at P = .05."""
        if not len(self.draws):
            return np.nan
        ratio = np.quantile(self.draws, 0.95) / _f_point(np.array(0.05), self.df, self.residual_df)
        return float(ratio ** (0.5 if law.smooth else 1.0)) or np.nan

    def p_values(self, pivots: Floats) -> Floats:
        """The share of draws at least as large; below `COUNTED`, the fitted tail."""
        total, known = len(self.draws), ~np.isnan(pivots)
        hits = total - np.searchsorted(self.draws, pivots * (1 - 100 * _ROUNDING))
        p = (hits + 1) / (total + 1)
        if not np.isnan(self.scale):
            far = np.flatnonzero(known & (p < COUNTED))
            # Few samples, or many ties, make a null of lumps. No curve may promise much less than was counted.
            least = (hits[far] - 2 * np.sqrt(hits[far])) / total
            p[far] = np.clip(self._tail(pivots[far] / self.scale), np.maximum(least, 0.0), COUNTED)
        return np.where(known, p, np.nan)

    def _tail(self, t: Floats) -> Floats:
        """The fitted F tail, joined to the counts without a step.

        The draws cannot tell a large denominator df from an endless one, which matters only beyond their reach. But
        the pivot divides by an estimate on `residual_df`, so there the tail falls no faster than on that many.
        """

        def tail(points: Floats | float, denominator: float) -> Floats:
            return special.fdtrc(self.df, denominator, points / self.df)

        total, fewer = len(self.draws), min(self.denominator, self.residual_df)
        factor = COUNTED / max(float(tail(self.draws[int((1 - COUNTED) * total)] / self.scale, self.denominator)), 1e-9)
        reach = _f_point(np.minimum(1 / (total * factor), 1.0), self.df, self.denominator)
        beyond = tail(t, fewer) / tail(reach, fewer) / total
        return np.where(t > reach, beyond, factor * tail(t, self.denominator))
