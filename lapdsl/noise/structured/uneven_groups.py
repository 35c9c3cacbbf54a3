"""Groups that are not all as variable, as when the subjects of a small arm differ more than those of a large one.

A group's residuals have two parts: their mean, and what is left within it. Each part's size is regressed on the columns
that differ only between groups, by the tests of `noise.uneven`. Where that shows unequal spread, the covariance is
found again with those widths. The estimates stay as they are.
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from lapdsl.arrays import Bools, Floats
from lapdsl.noise.calibration import Adjusted, Calibration, Reference, with_phrase
from lapdsl.noise.location import working
from lapdsl.noise.reference import Df, fewer
from lapdsl.noise.structured.calibrations import variance_along
from lapdsl.noise.structured.peaked import evening
from lapdsl.noise.uneven import WORDS, Trend, can_show_spread, slopes_at
from lapdsl.solvers.design.grouping import Grouping, level_sums
from lapdsl.solvers.design.matrix import Design, combine, gram, ridged
from lapdsl.solvers.least_squares.intercepts import Intercepts

_WILD = 3.0  # top deciles of the residuals' sizes, beyond which a row counts for no more


def allowing_for_uneven_groups(
    before: Calibration, precision: Floats | None = None, working_model: Calibration | None = None
) -> Calibration:
    """Return a calibration that allows for unequal spread between groups, in those fits whose residuals show it.

    `precision` (k,) is that of the contrasts within groups, over what the errors' variance would give them. Counts
    give the `working_model` of measurements that stands for their fit.
    """
    design, done = before.design, list[Grouping]()
    precision = np.ones(len(before.y)) if precision is None else precision
    for grouping in sorted(design.structure.groups, key=lambda grouping: grouping.levels):
        if any(coarser.contains(grouping.codes) for coarser in done):
            continue
        columns = Intercepts.of(design.q, design.row_scale, grouping.codes).constant_within()
        if can_show_spread(grouping.levels, rank := columns.shape[1]):
            done.append(grouping)
            groups = _Groups(working_model or before, grouping, precision)
            spread = groups.spread(Trend(Design(columns, np.eye(rank), np.arange(rank))))
            before = _UnevenGroups(before, groups, spread) if spread.uneven.any() else before
    return before


class _Spread(NamedTuple):
    """Each group's widths (k, groups), whose mean is 1. They are all 1 in a fit that shows no difference."""

    between: Floats
    within: Floats
    leverage: Floats

    @property
    def uneven(self) -> Bools:
        return ((self.between != 1) | (self.within != 1)).any(axis=1)


class _Groups:
    """The fit as generalised least squares with one random intercept sees it. The errors' variance is 1."""

    def __init__(self, fit: Calibration, grouping: Grouping, precision: Floats) -> None:
        design, dispersion = fit.design, fit.dispersion
        assert dispersion.components is not None
        self._fit, self._precision, self.counts = fit, precision[:, None], grouping.sizes
        w = np.ones((1, design.n)) * evening(design, dispersion)
        self._to_even = w if design.row_scale is None else w / design.row_scale
        self.rows = Intercepts.of(design.q * self._to_even[:, None], w, grouping.codes)
        terms = zip(design.structure.groups, dispersion.components.groups, strict=True)
        self._inside = [
            (term, np.nan_to_num(covariance / dispersion.variance[:, None, None]))
            for term, covariance in terms
            if grouping.contains(term.codes)
        ]
        self._shared = [term for term in design.structure.groups if not grouping.contains(term.codes)]
        means = (
            term.z.mean(axis=0) @ covariance @ term.z.mean(axis=0) * grouping.levels / term.levels
            for term, covariance in self._inside
        )
        self._along = 1 + np.reshape(sum(means), (-1, 1)) * self.rows.sizes  # the variance of a group's mean, scaled
        self.only_errors_within = len(self._inside) == 1 and grouping.intercept_only

    def spread(self, trend: Trend) -> _Spread:
        """Find the widths. The `trend` has a row for each group, and the columns that differ only between groups.

        Of counts, only the groups' means are looked at, and only for the unequal spread that makes P too small.
        """
        fit, rows = self._fit, self.rows
        (z, taken), own = working(fit.design, fit.y), fit.solution.residuals
        limit = _WILD * np.quantile(np.nan_to_num(np.abs(own)), 0.9, axis=1, keepdims=True)
        marginal = (z - combine(fit.design.q, fit.solution.coef - taken)) * self._to_even
        known = np.isfinite(fit.dispersion.scale)[:, None]
        residuals = np.where(known, np.nan_to_num(marginal - own + np.clip(own, -limit, limit)), 0.0)
        for term in self._shared:
            residuals = Intercepts.of(rows.q[:, :0], rows.w, term.codes).split(residuals)[1]
        means, rest = rows.split(residuals)

        counts, leverage, free = self.counts, trend.leverage, 1 - trend.leverage
        between = _tempered(means * np.sqrt(rows.sizes / self._along), free)
        if not fit.law.additive:
            wider = trend.wider_where_few(between / free)[:, None]
            return _Spread(np.where(wider, trend.widths(between, free), 1.0), np.ones_like(between), leverage)
        sizes = level_sums(np.abs(rest), rows.codes) / np.sqrt(np.maximum(counts * (counts - 1), 1))
        usual = sizes.sum(axis=1, keepdims=True) / max(np.count_nonzero(counts > 1), 1)
        between, within = (
            np.where(trend.is_uneven(part, shown)[:, None], trend.widths(part, shown), 1.0)
            for part, shown in ((between, free), (np.where(counts > 1, sizes, usual), np.ones_like(free)))
        )
        return _Spread(between, within, leverage)

    def moves(self, spread: _Spread) -> tuple[Floats, Floats]:
        """How far each row's noise moves coef, (k, rank, n): through its group's mean, and within its group.

        The groups' means are averaged. Within groups, rows count for less the wider they are, as they do for a median.
        """
        rows, codes = self.rows, self.rows.codes
        slopes = slopes_at(spread.within)
        sizes = spread.between / np.sqrt(np.square(spread.between).mean(axis=1, keepdims=True))
        if not self._fit.law.additive:  # an arm with no events shows no spread, but may have as much as the others
            sizes = np.maximum(sizes, 1.0)
        within = rows.q_within
        bread = np.linalg.inv(
            ridged(gram(within, self._precision * slopes[:, codes]) + gram(rows.between, 1 / self._along))
        )
        through_means = (sizes / self._along)[:, None, codes] * (rows.q - within)
        return bread @ through_means, bread @ (within * np.sqrt(self._precision)[:, None])

    def covariance(self, moves: Floats) -> Floats:
        """That of `moves` times the noise which is the groups' own, leaving out any that crossed terms share."""
        total = gram(moves)
        for term, covariance in self._inside:
            sums = level_sums(moves[:, :, None] * (term.z.T * self.rows.w[:, None])[:, None], term.codes)
            shape = *total.shape[:2], -1
            total += (covariance[:, None] @ sums).reshape(shape) @ sums.reshape(shape).swapaxes(-1, -2)
        return self._fit.dispersion.variance[:, None, None] * total


def _tempered(residuals: Floats, free: Floats) -> Floats:
    """The sizes of the groups' mean residuals, made safe to divide by `free`, which is 1 - leverage.

    The widths share out one variance, so a huge one would leave the other groups none. A group whose leverage is over
    a half shows little of its own noise, and takes the rest of its size from the mean.
    """
    sizes = np.abs(residuals) / np.maximum(free, 0.5)
    return free * (sizes + np.maximum(1 - 2 * free, 0.0) * sizes.mean(axis=1, keepdims=True))


class _UnevenGroups(Adjusted):
    """The groups' own part of the covariance is found again with their widths, and the df are Welch's."""

    uneven: Bools

    def __init__(self, before: Calibration, groups: _Groups, spread: _Spread) -> None:
        super().__init__(before)
        self._groups, self._spread, self.uneven = groups, spread, spread.uneven
        self._moves = groups.moves(spread)
        if self.uneven[0]:
            self.words = with_phrase(before.words, WORDS)

    @cached_property
    def covariance(self) -> Floats:
        groups, ones, even = self._groups, np.ones_like(self._spread.within), self.before.covariance
        replaced = groups.covariance(np.add(*groups.moves(self._spread._replace(between=ones, within=ones))))
        values, vectors = np.linalg.eigh(np.nan_to_num(even - replaced))
        rest = vectors * np.maximum(values, 0.0)[:, None] @ vectors.swapaxes(-1, -2)
        return np.where(self.uneven[:, None, None], groups.covariance(np.add(*self._moves)) + rest, even)

    @cached_property
    def _pieces(self) -> list[tuple[Floats, Floats]]:
        """The covariance that the wider groups give and the narrower, for each part; with the df (k,) of each."""
        groups, spread, pieces = self._groups, self._spread, []
        each = 1, np.maximum(groups.counts - 1, 1) if groups.only_errors_within else 1
        leverage = np.minimum(spread.leverage, 1 - spread.leverage)  # beyond a half, the width is ever less its own
        for moves, widths, own in zip(self._moves, spread[:2], each, strict=True):
            for side in (widths > 1 + 1e-6, widths < 1 - 1e-6):
                shares = side * leverage * np.square(widths)
                noise = (np.square(shares) / (own * (1 - leverage))).sum(axis=1)
                df = np.where(noise > 0, np.square(shares.sum(axis=1)) / (noise + 1e-300), np.inf)
                pieces.append((groups.covariance(moves * side[:, None, groups.rows.codes]), df))
        return pieces

    def df(self, contrasts: Floats) -> Df:
        rows = contrasts / np.maximum(np.linalg.norm(contrasts, axis=-1, keepdims=True), 1e-300)

        def along(covariance: Floats) -> Floats:
            return rows @ np.nan_to_num(covariance)[:, None] @ rows.swapaxes(-1, -2)

        whole, even = np.linalg.pinv(along(self.covariance), hermitian=True), self.before.df(contrasts)
        shares = ((np.einsum("ktij,ktji->kt", whole, along(part)) / rows.shape[-2], df) for part, df in self._pieces)
        welch = 1 / (sum(np.square(share) / df[:, None] for share, df in shares) + 1e-300)
        return fewer(even, np.maximum(welch, 1.0))

    def _reshaped(self, even: Reference, contrasts: Floats | None) -> Reference:
        assert contrasts is not None
        widening = np.where(self.uneven, variance_along(contrasts, self.covariance, self.before.covariance), 1.0)
        words = with_phrase(even.correction, WORDS if self.uneven[0] else None)
        df = self.df(contrasts)
        assert isinstance(df, np.ndarray)
        return even._replace(factor=even.factor / widening, df=df[:, 0], correction=words)

    def reference(self, contrasts: Floats | None) -> Reference:
        return self._reshaped(self.before.reference(contrasts), contrasts)

    def large_sample(self, contrasts: Floats | None) -> Reference:
        return self._reshaped(self.before.large_sample(contrasts), contrasts)
