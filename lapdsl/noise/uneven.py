"""A named law gives all rows one spread. That is believed unless the residuals refute it, and is then allowed for."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from lapdsl import special
from lapdsl.arrays import Bools, Floats
from lapdsl.noise.calibration import GATE, Adjusted, Calibration, Reference, with_phrase
from lapdsl.noise.reference import Df, deviance_tail
from lapdsl.noise.sandwich import Rows, Sandwich
from lapdsl.solvers.design.matrix import Design, combine, gram, inner_products

_LEVEL = 0.05
_MATTERS = 0.004  # the variance of log(1 + size) between rows when one of two groups is 1.4 times as wide as the other
_UNBALANCED = 0.25  # the leverages' SD over their mean, which two groups reach when one is 5/3 of the other
_NARROWEST = 0.05  # of the mean, that a row's width is taken to be
_ALONE = 1e-4  # 1 - leverage, below which a row has a coefficient to itself and its residual is only the solver's error
_SEPARATED = 1e-8  # of the mean information: that of a row which is predicted with certainty
_ROWS_A_COLUMN = 4  # the fewest in which unequal spread is looked for
WORDS = "allowing for unequal spread"


def allowing_for_spread(before: Calibration) -> Calibration:
    """Return a calibration that allows for unequal spread in those fits whose residuals show it."""
    design, residuals = before.design, before.solution.residuals
    if not can_show_spread(design.n, design.rank):
        return before
    trend = Trend(design)
    free = 1 - trend.leverage
    if not (uneven := trend.is_uneven(residuals, free)).any():
        return before
    slopes = slopes_at(trend.widths(residuals, free))
    shape = Sandwich(before, np.broadcast_to(free, slopes.shape), slopes, 1 / slopes, uneven=True)
    return _Uneven(before, uneven, shape)


def allowing_for_dispersion(before: Calibration, information: Floats, measured: Bools) -> Calibration:
    """The same for counts, in the fits whose dispersion is `measured`. `information` (k, n) is each row's at the fit.

    Overdispersion mostly grows with a row's reads or its mean, and those rows also count most. No row is taken to be
    less dispersed than the mean, since a group with no events shows none.
    """
    design, residuals = before.design, np.nan_to_num(before.solution.residuals)
    if not (measured.any() and design.n >= _ROWS_A_COLUMN * design.rank > 0):
        return before
    weighted = replace(design, q=design.q * np.sqrt(np.nan_to_num(information))[:, None], orthonormal=False)
    trend = Trend(weighted)
    free = 1 - trend.leverage
    separated = information < _SEPARATED * information.mean(axis=1, keepdims=True)
    if not (uneven := measured & trend.wider_where_few(residuals / free, separated)).any():
        return before
    shares = np.square(trend.widths(residuals, free))
    shares = np.maximum(shares / shares.mean(axis=1, keepdims=True), 1.0)
    fit = Calibration(before.law, weighted, *before.parts[1:])
    return _Uneven(before, uneven, Sandwich(fit, shares * free, np.ones_like(shares), np.sqrt(shares), uneven=True))


def can_show_spread(rows: int, rank: int) -> bool:
    """Whether a model has columns that the spread could follow, and rows enough to tell."""
    return rank > 1 and rows >= _ROWS_A_COLUMN * rank


def shows_unequal_spread(design: Design, residuals: Floats) -> Bools:
    """Mark the fits whose residuals (k, n) refute one spread for all rows."""
    if not can_show_spread(design.n, design.rank):
        return np.zeros(len(residuals), bool)
    return Trend(design).is_clear(residuals)


def slopes_at(widths: Floats) -> Floats:
    """Each row's share of the law's ζ, whose mean is 1. It falls as the width grows, as a median's density does.

    That serves the smooth laws too, whose own ρ′ and ρ″ are too noisy in a small, wide group.
    """
    return 1 / (widths * np.mean(1 / widths, axis=1, keepdims=True))


class Trend:
    """A regression of residuals' sizes (k, n) on a model's columns and on the rows' leverage, which follows errors that
    fan out both ways. `free` is the share of each row's noise that its residual shows.
    """

    def __init__(self, design: Design) -> None:
        rows, self._n, self._rank = Rows(design), design.n, design.rank
        self._q, self.leverage = rows.q, rows.leverage
        outward = rows.leverage - combine(rows.q, inner_products(rows.q, rows.leverage))
        length = np.square(outward).sum(axis=1)
        self._fans = length > 1e-12 * np.square(rows.leverage).sum(axis=1)  # whether the leverage adds to the columns
        self._outward = outward / np.sqrt(np.where(self._fans, length, np.inf))[:, None]

    def _fitted(self, values: Floats) -> Floats:
        """The fitted departures of the values from their mean."""
        q, outward, values = self._q, self._outward, values - values.mean(axis=1, keepdims=True)
        return combine(q, inner_products(q, values)) + outward * (outward * values).sum(axis=1, keepdims=True)

    def widths(self, residuals: Floats, free: Floats) -> Floats:
        """Each row's width, as a multiple of the mean.

        A row that is fitted by itself shows no size, and is given the mean of the others'.
        """
        shown = free > _ALONE
        sizes = _relative_sizes(shown * residuals / free) * shown.mean(axis=-1, keepdims=True)
        return np.maximum(1 + self._fitted(np.where(shown, sizes, 1.0)), _NARROWEST)

    def is_uneven(self, residuals: Floats, free: Floats) -> Bools:
        """Mark the fits whose tests should allow for unequal spread."""
        return self.is_clear(residuals) | self.wider_where_few(residuals / free)

    def is_clear(self, residuals: Floats) -> Bools:
        """Glejser's test, of log(1 + |r|/mean|r|). The logarithm keeps one wild row from deciding."""
        n, logs = self._n, np.log1p(_relative_sizes(residuals))
        explained = np.square(self._fitted(logs)).sum(axis=1)
        tested, left = self._rank - 1 + self._fans, np.maximum(n * logs.var(axis=1) - explained, 1e-12)
        noise = left / (n - 1 - tested)
        chance = deviance_tail(explained / noise, tested, n - 1.0 - tested)
        return (chance < _LEVEL) & (explained - tested * noise > _MATTERS * n)

    def wider_where_few(self, residuals: Floats, separated: Bools | bool = False) -> Bools:
        """Mark the fits whose rows of high leverage, such as a small group's, may be wider than the rest.

        That is the unequal spread which makes P too small, and so few rows seldom prove it. So this one direction has a
        one-sided test, with the same wide gate as a stated scale.
        """
        shown = np.where(separated, False, self.leverage < 1 - _ALONE)  # the other rows have no residual

        def centred(values: Floats) -> Floats:
            return shown * (values - np.mean(values, axis=1, keepdims=True, where=shown))

        logs, excess = centred(np.log1p(_relative_sizes(shown * residuals))), centred(self.leverage)
        length = np.linalg.norm(excess, axis=1)
        unbalanced = length > _UNBALANCED * (shown * self.leverage).sum(axis=1) / np.sqrt(self._n)
        return unbalanced & ((excess * logs).sum(axis=1) > -special.ndtri(GATE) * length * logs.std(axis=1))


def _relative_sizes(residuals: Floats) -> Floats:
    sizes = np.abs(np.nan_to_num(residuals, posinf=0.0, neginf=0.0))
    return sizes / (sizes.mean(axis=1, keepdims=True) + 1e-300)


class _Uneven(Adjusted):
    """In the fits that are `uneven`, the calibration is rescaled by `shape`, a sandwich of the rows' shares of it."""

    directional = True
    uneven: Bools

    def __init__(self, before: Calibration, uneven: Bools, shape: Sandwich) -> None:
        super().__init__(before)
        self.uneven, self._shape = uneven, shape
        if uneven[0]:
            self.words = with_phrase(before.words, WORDS)

    @cached_property
    def covariance(self) -> Floats:
        even = self.before.covariance
        variance = np.einsum("kij,kji->k", even, gram(self._shape.design.q)) / self.design.rank
        return np.where(self.uneven[:, None, None], variance[:, None, None] * self._shape.covariance, even)

    def df(self, contrasts: Floats) -> Df:
        return self._fewer(self.before.df(contrasts), self._shape.df(contrasts))

    def _fewer(self, even: Df, own: Df) -> Floats:
        assert own is not None
        most = np.inf if even is None else even
        return np.where(self.uneven.reshape(-1, *[1] * (np.ndim(own) - 1)), np.minimum(most, own), most)

    def _reshaped(self, even: Reference, contrasts: Floats | None) -> Reference:
        assert contrasts is not None
        own, uneven = self._shape.large_sample(contrasts), self.uneven
        first = None if own.first_df is None else np.where(uneven, own.first_df, contrasts.shape[-2])
        words = with_phrase(even.correction, WORDS if uneven[0] else None)
        return Reference(even.factor * np.where(uneven, own.factor, 1.0), self._fewer(even.df, own.df), first, words)

    def reference(self, contrasts: Floats | None) -> Reference:
        return self._reshaped(self.before.reference(None), contrasts)

    def large_sample(self, contrasts: Floats | None) -> Reference:
        return self._reshaped(self.before.large_sample(None), contrasts)
