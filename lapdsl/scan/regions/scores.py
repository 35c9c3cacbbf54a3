"""Each site's z under the true labels and under every relabelling, by one formula that costs little.

A site is fitted once, by weighted least squares. Let T be the smaller model's sum of squares, plus that of a prior
which is learned across the sites, and let D be the part of T that a labelling's columns take. On ν df in all,

    z² = (ν - ½) log(T / (T - D)),

which is a moderated t as a normal score. T is the same for all labellings, so where nothing differs they are alike in
law, whether or not z is truly normal. A misjudged weight or prior costs power, and not honesty.

Counts are fitted as proportions or rates, so that a difference in coverage cannot pass for one in level.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from lapdsl.arrays import Bools, Floats, Ints
from lapdsl.errors import LapError
from lapdsl.scan.designs import Models
from lapdsl.scan.moderated.prior import Prior
from lapdsl.scan.moderated.test import has_shuffles
from lapdsl.scan.pilot import Pilot
from lapdsl.scan.regions.relabelling import Directions, Layout, relabellings
from lapdsl.solvers.least_squares.weighted import Triangle
from lapdsl.watch import tick

if TYPE_CHECKING:
    from numpy.random import Generator

_PILOT_SITES = 4_000
_SITES_FOR_SPREAD = 200  # with fewer, the levels' spreads are taken as equal unless the scan was told otherwise
_BALANCING_TURNS = 4
_FEWEST_DF = 0.9  # of the residuals in a level that has a spread of its own
_WIDEST_RATIO = 100.0  # by which one turn may change a level's variance
_EVEN_SPREAD = 1.2  # the ratio of the levels' SDs up to which wild values are clipped
_CLIPPED = 1.5  # mean absolute residuals, which is 1.2 SDs of normal errors
_MOST_PRIOR_DF = 50.0
_TILE, _FEWEST_IN_TILE = 120_000, 64  # cells that are worked on at once, and sites
_LOST = 1e-9  # of a direction's weight, below which it has gone with the missing samples
_ROUNDING = 1e-24  # of the values' sum of squares, below which a fit is perfect


class Values(NamedTuple):
    """k sites, on a scale on which their errors are alike. The sites lie along the last axis."""

    y: Floats  # (n, k), 0 where missing
    weights: Floats | None  # (n, k), 0 where missing; None if all are 1
    level: Floats  # (k,): the mean, which the prior may follow

    def sites(self, which: Ints | slice) -> Values:
        return Values(self.y[:, which], None if self.weights is None else self.weights[:, which], self.level[which])


class Fitted(NamedTuple):
    """The weighted least-squares fit of some Values."""

    triangle: Triangle | None  # None if all the weights are 1
    coordinates: Floats  # (m, k), whose squares are the sums of squares of the basis's rows in turn
    residuals: Floats  # (n, k)
    pulls: Floats  # the residuals times their weights
    df: Floats

    @classmethod
    def of(cls, q: Floats, values: Values) -> Fitted:
        y, weights = values.y, values.weights
        if weights is None:
            coordinates = q @ y
            residuals = y - q.T @ coordinates
            return cls(None, coordinates, residuals, residuals, np.full(y.shape[1], len(y) - len(q)))
        triangle, products = Triangle.of(q, weights), q @ (weights * y)
        residuals = y - q.T @ triangle.solve(products)
        df = np.count_nonzero(weights, axis=0) - triangle.kept.sum(axis=0)
        return cls(triangle, triangle.whitened(products), residuals, weights * residuals, df)

    @property
    def squares(self) -> Floats:
        """The residual sum of squares (k,), which is 0 for a perfect fit."""
        squares = np.einsum("nk,nk->k", self.pulls, self.residuals)
        return np.where(squares > _ROUNDING * np.square(self.coordinates).sum(axis=0), squares, 0.0)


class Scorer(NamedTuple):
    """All that it takes to score any block of a scan's sites."""

    models: Models
    scale: Floats  # (n,): what each sample is multiplied by, so that all have about the same spread
    directions: Directions
    relabelled: Floats = np.empty((0, 1, 0))  # (count, df + 1, n)
    dispersion: float = 0.0  # of counts: how much more they vary than their law allows
    usual_weights: Floats = np.ones(1)  # (n,): the part of the counts' weights that is already in `scale`
    clips: bool = False
    prior: Prior = Prior(0.0, np.zeros(1))
    design_effect: float = 1.0  # a labelling's variance over the residuals'; above 1 where subjects are compared

    @classmethod
    def learn(cls, models: Models, layout: Layout, cells: Ints, pilot: Pilot, most: int, rng: Generator) -> Scorer:
        """With up to `most` relabellings. The samples that share one of the `cells` (n,) are of one spread."""
        _require_linear(models)
        pilot, row_scale = pilot.take(slice(_PILOT_SITES)), models.linear.row_scale
        given = np.ones(len(cells)) if row_scale is None else row_scale[0]
        scorer = cls(models, given, Directions.of(models, given, layout.blocks))
        if not models.law.additive:
            scorer = scorer._with_dispersion(pilot, layout)
        before = scorer.scale
        if len(pilot.keys) >= _SITES_FOR_SPREAD or models.structure.spread is not None:
            for _ in range(_BALANCING_TURNS if cells.max() else 0):
                scorer = scorer._rescaled(scorer._variances_of(cells, pilot) ** -0.5, layout)
        # Where errors are skewed and differ in spread, clipping would make equal means unequal.
        even = np.ptp(np.log(scorer.scale / before)) < np.log(_EVEN_SPREAD)
        clips = even and models.law.additive and not models.law.least_squares and has_shuffles(models)
        relabelled = relabellings(scorer.directions, layout, scorer.scale, most, rng)
        return scorer._replace(relabelled=relabelled, clips=bool(clips))._with_prior(pilot)

    @property
    def signed(self) -> bool:
        """Whether one column is tested, so that z has a direction. For several it only says how large D is."""
        return len(self.directions.tested) == 1

    def scores(self, y: Floats, weights: Floats | None) -> tuple[Floats, Bools]:
        """z (1 + relabellings, k) of sites y (k, n), and which of them have enough samples to be relabelled."""
        z, usable = np.zeros((1 + len(self.relabelled), len(y)), np.float32), np.zeros(len(y), bool)
        tested = len(self.directions.tested)
        for sites, values, fitted, coordinates in self._tiles(y, weights):
            drops, level = np.square(coordinates[:, :-1]).sum(axis=1), np.square(coordinates[:, -1])
            total = fitted.squares + drops[0] + self.prior.df * self.prior.at(values.level) + 1e-300
            ratios = drops / (np.maximum(total - drops - level, _LOST * total) * self.design_effect)
            df = np.maximum(fitted.df + self.prior.df + tested / 2 - 1 - (level > 0), 0.0)
            chisq = np.log1p(ratios.astype(np.float32)) * df.astype(np.float32)
            z[:, sites] = np.copysign(np.sqrt(chisq), coordinates[:, 0]) if self.signed else _as_normal(chisq, tested)
            whole = fitted.triangle is None or fitted.triangle.kept[self.directions.kept :].all(axis=0)
            usable[sites] = whole & (fitted.df >= tested)
        return z, usable

    def _tiles(self, y: Floats, weights: Floats | None) -> Iterator[tuple[Ints, Values, Fitted, Floats]]:
        """A few sites at a time: their values, their fit, and each labelling's coordinates (1 + count, df + 1, k)."""
        (q, kept), relabelled = self.directions, self.relabelled
        gapped = np.isnan(y).any(axis=1) if self.models.law.additive else np.ones(len(y), bool)
        size = max(_TILE // max(len(q) * relabelled[:, :, 0].size, 3 * y.shape[1]), _FEWEST_IN_TILE)
        with_model = q[:, None, None] * relabelled if gapped.any() else np.empty(0)
        for alike in (np.flatnonzero(~gapped), np.flatnonzero(gapped)):
            for sites in (alike[start : start + size] for start in range(0, len(alike), size)):
                tick()
                values = self._values(y[sites], None if weights is None else weights[sites])
                fitted = Fitted.of(q, values)
                coordinates = _product(relabelled, fitted.pulls)
                if fitted.triangle is not None and values.weights is not None:
                    own = _product(relabelled[:, :, None] * relabelled[:, None], values.weights)
                    shared = fitted.triangle.whitened(_product(with_model, values.weights))
                    _whiten(coordinates, own - np.einsum("mbik,mbjk->bijk", shared, shared), own)
                true = np.vstack([fitted.coordinates[kept:], np.zeros(len(sites))])
                yield sites, values, fitted, np.concatenate([true[None], coordinates])

    def _values(self, y: Floats, weights: Floats | None) -> Values:
        """From responses (k, n), with NaN where missing."""
        present, offset = ~np.isnan(y.T), self.models.structure.offset
        if not self.models.law.additive:
            rates, trials = self._rates(y, weights)
            mean = (rates * trials).sum(axis=0) / np.maximum(trials.sum(axis=0), 1e-300)
            variance = np.maximum(mean * (1 - mean) if self.models.law.link.highest == 1 else mean, 1e-300)
            own = trials / (1 + self.dispersion * self._sizes(trials, mean)) / self.usual_weights[:, None]
            return Values(rates * self.scale[:, None] / np.sqrt(variance), own, mean)
        known = np.where(present, (y if offset is None else y - offset).T, 0.0)
        level = known.sum(axis=0) / np.maximum(present.sum(axis=0), 1)
        values = Values(known * self.scale[:, None], None if present.all() else present * 1.0, level)
        if not self.clips:
            return values
        # The smaller model knows nothing of the labels, so clipping its residuals treats all labellings alike.
        residuals = Fitted.of(self.directions.q[: self.directions.kept], values).residuals * present
        limit = _CLIPPED * np.abs(residuals).sum(axis=0) / np.maximum(present.sum(axis=0), 1)
        return values._replace(y=np.clip(residuals, -limit, limit))

    def _rates(self, y: Floats, weights: Floats | None) -> tuple[Floats, Floats]:
        """Counts as proportions or rates (n, k), and the trials or exposure of each. Both are 0 where missing."""
        structure, missing = self.models.structure, np.isnan(y)
        trials = weights if weights is not None else 1.0 if structure.weights is None else structure.weights
        if structure.offset is not None:
            exposure = np.exp(structure.offset - structure.offset.mean())
            y, trials = y / exposure, trials * exposure
        return np.where(missing, 0.0, y).T.copy(), np.where(missing, 0.0, trials).T.copy()

    def _sizes(self, trials: Floats, mean: Floats) -> Floats:
        """What the dispersion is multiplied by in the variance of each beta-binomial or negative binomial count."""
        return np.maximum(trials - 1, 0.0) if self.models.law.link.highest == 1 else trials * mean

    def _with_dispersion(self, pilot: Pilot, layout: Layout) -> Scorer:
        """One dispersion for all sites, by the moments of Pearson's χ²; and each sample's usual weight under it."""
        values = self._values(pilot.values, pilot.weights)
        assert values.weights is not None
        fitted, counts = Fitted.of(self.directions.q, values), np.count_nonzero(values.weights, axis=0)
        sizes = self._sizes(values.weights, values.level).sum(axis=0) / np.maximum(counts, 1)
        dispersion = max((fitted.squares - fitted.df).sum(), 0.0) / max((fitted.df * sizes).sum(), 1.0)
        scorer = self._replace(dispersion=dispersion)
        weights = scorer._values(pilot.values, pilot.weights).weights
        assert weights is not None
        usual = (weights.sum(axis=1) + weights.mean()) / (np.count_nonzero(weights, axis=1) + 1)
        return scorer._replace(usual_weights=usual)._rescaled(np.sqrt(usual), layout)

    def _rescaled(self, factors: Floats, layout: Layout) -> Scorer:
        scale = self.scale * factors
        return self._replace(scale=scale, directions=Directions.of(self.models, scale, layout.blocks))

    def _variances_of(self, cells: Ints, pilot: Pilot) -> Floats:
        """For each sample (n,), its cell's variance as a multiple of the site's, on average over the pilot."""
        q, values = self.directions.q, self._values(pilot.values, pilot.weights)
        fitted, weights = Fitted.of(q, values), np.ones_like(values.y) if values.weights is None else values.weights
        noisy = (fitted.squares > 0) & (fitted.df > 0)
        squares = (fitted.pulls * fitted.residuals)[:, noisy] @ (fitted.df / np.where(noisy, fitted.squares, 1))[noisy]
        free: Floats = ((weights > 0) - Triangle.of(q, weights).leverages(q, weights))[:, noisy].sum(axis=1)
        squares, free = np.bincount(cells, squares), np.bincount(cells, free)
        shown = np.bincount(cells, 1 - np.square(q).sum(axis=0)) > _FEWEST_DF
        ratios = np.where(shown & (free > 1), squares / np.maximum(free, 1), 1.0)
        return np.clip(ratios, 1 / _WIDEST_RATIO, _WIDEST_RATIO)[cells]

    def _with_prior(self, pilot: Pilot) -> Scorer:
        parts = [
            (fitted.squares, fitted.df, values.level, np.square(coordinates[1:, :-1]).mean(axis=(0, 1)))
            for _, values, fitted, coordinates in self._tiles(pilot.values, pilot.weights)
        ]
        table = np.concatenate([np.empty((4, 0)), *parts], axis=1)
        squares, df, levels, drops = table[:, (table[0] > 0) & (table[1] > 0)]
        if not len(df):
            raise LapError("the model fits every site perfectly, so there is no noise to measure regions against")
        prior = Prior.fit(squares / df, df, levels, _MOST_PRIOR_DF)
        return self._replace(prior=prior, design_effect=max(float(np.mean(drops * df / squares)), _LOST))


def _require_linear(models: Models) -> None:
    law = models.law
    if law.quantile not in (None, 0.5):
        raise LapError("`regions` compares the centres of the values, and no other quantile; scan under `noise auto`")
    if not law.additive and law.link.highest == 1 and models.structure.offset is not None:
        raise LapError("`regions` compares plain proportions, which take no offset; scan with it as a term instead")


def _product(rows: Floats, columns: Floats) -> Floats:
    """rows (..., n) @ columns (n, k), as one product of two matrices."""
    return (rows.reshape(-1, rows.shape[-1]) @ columns).reshape(*rows.shape[:-1], -1)


def _whiten(products: Floats, gram: Floats, whole: Floats) -> None:
    """Turn the products (count, df, k) of columns with a response into coordinates, in place, by Cholesky's steps.

    `gram` (count, df, df, k) is what the larger model leaves of `whole`, the columns' products with one another.
    """
    for j in range(products.shape[1]):
        least = _LOST * whole[:, j, j] + 1e-300
        inverse = (gram[:, j, j] > least) / np.sqrt(np.maximum(gram[:, j, j], least))
        products[:, j] *= inverse
        below = gram[:, j + 1 :, j] * inverse[:, None]
        products[:, j + 1 :] -= below * products[:, j, None]
        gram[:, j + 1 :, j + 1 :] -= below[:, :, None] * below[:, None]


def _as_normal(chisq: Floats, df: int) -> Floats:
    """The z that has as much beyond it as χ²(df) has beyond each value, by Wilson and Hilferty's cube root."""
    variance = 2 / (9 * df)
    return (np.cbrt(chisq / df) - 1 + variance) / variance**0.5
