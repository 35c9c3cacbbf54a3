"""The moderated test under a shape that is learned from the sites, with its P from shuffles.

A site's statistic is T = Q(smaller model) - Q(larger model), for the Q of `solvers/smooth/tails.py`. The pilot gives
the shape of the tails, the prior for that shape, and the law of T where nothing is going on.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from lapdsl import special
from lapdsl.arrays import Floats, Ints
from lapdsl.inference.fdr import benjamini_hochberg
from lapdsl.scan.linear import MEASURES, Linear, record_largest
from lapdsl.scan.moderated.form import Conclusion, Share, f_tail
from lapdsl.scan.moderated.normal import NormalForm
from lapdsl.scan.moderated.prior import Prior
from lapdsl.scan.null import Null, normal_scores, shuffled_columns, z_of
from lapdsl.scan.records import LEVEL
from lapdsl.solvers.least_squares.gapped import Basis, batches
from lapdsl.solvers.smooth.tails import CANDIDATES, NORMAL, Further, Reweighted, Tails, reweight
from lapdsl.watch import tick

if TYPE_CHECKING:
    from numpy.random import Generator

FEWEST_SITES = 50  # that a shape can be learned from
FEWEST_DF = 7  # of the residuals; with fewer, tails cannot be told from a wider scale, and shuffles are too few
FEWEST_SHUFFLES = 16  # of a deck, that are unlike the true columns
MOST_PRIOR_DF = 50.0

_TRIAL_SITES = 4_000  # on which the shapes compete
_TRIAL_P = 0.001  # a planted effect is just large enough for this P under normal errors
_HEAD_START = 1.01  # of the normal law, which is the simplest
_QUIET_FDR = 0.05
_ALWAYS_QUIET = 0.2  # the share of sites with the largest P that is shuffled whatever their FDR
_SITES_A_TASK = 500
_FEWEST_TASKS = 8  # each has shuffles of its own, so few sites are repeated to fill this many
_SHUFFLED_CELLS = 4_000_000  # in all tasks. Sites are correlated, so it takes many different shuffles to steady P


class Fitter(NamedTuple):
    """Fits the two models at a batch of sites."""

    linear: Linear
    tails: Tails
    prior: Prior
    compiled: bool

    def sites(self, y: Floats) -> Iterator[Sites]:
        """Working values (k, n), in batches."""
        for places, basis, values in batches(self.linear.q, y, compiled=self.compiled):
            small = basis.leading(self.linear.kept)
            coef = small.coef(small.coordinates(values))
            residuals = small.fitted(coef)
            np.subtract(values, residuals, out=residuals)
            yield Sites(places, basis, small, self.linear.outline(basis, values), coef, residuals)

    def fit(self, sites: Sites, further: Further | None = None) -> Reweighted:
        """The smaller model, with any further columns. Each has the larger one's d, so that their Q can be compared."""
        df = np.maximum(sites.measures["df"] + self.prior.df, 1e-9)
        squares = self.prior.df * self.prior.at(sites.measures["mean"])
        return reweight(self.tails, sites.small, sites.residuals, df, squares, further, self.compiled)

    def scores(self, drops: Floats, tested: Ints | int, df: Floats) -> Floats:
        """T on the scale of a z. Under the normal shape T = D log(1 + qF/D), with D = d + d₀, so F's tail is used."""
        if self.tails != NORMAL:
            return normal_scores(drops, tested)
        total, tested = np.maximum(df + self.prior.df, 1e-9), np.broadcast_to(tested, drops.shape)
        with np.errstate(over="ignore"):
            return z_of(f_tail(np.expm1(drops / total) * total / np.maximum(tested, 1), tested, total))

    def with_own_prior(self, y: Floats) -> Fitter:
        """The prior that suits the unmoderated σ² of these sites."""
        alone, parts = self._replace(prior=Prior(0.0, np.ones(1))), []
        for sites in alone.sites(y):
            sites.measures["variance"] = alone.fit(sites, sites.tested()).variance
            parts.append(sites.measures)
        measures = np.concatenate(parts)
        return self._replace(prior=Prior.fit(measures["variance"], measures["df"], measures["mean"], MOST_PRIOR_DF))


class Sites(NamedTuple):
    """A batch, with the smaller model's least-squares fit."""

    places: Ints
    large: Basis
    small: Basis
    measures: Floats
    coef: Floats
    residuals: Floats

    def tested(self) -> Further:
        """The true columns, on each site's samples."""
        large, kept, count = self.large, len(self.small.q), len(self.places)
        if large.present is None or large.roots is None:
            return Further(large.q[None, kept:], np.zeros(count, np.intp))
        columns = large.roots[:, kept:].reshape(-1, len(large.q)) @ large.q
        return Further(columns.reshape(count, -1, columns.shape[1]) * large.present[:, None], np.arange(count))

    def coef_of(self, fit: Reweighted) -> Floats:
        """(k, m) in the larger model's q, of a fit with the true columns."""
        kept, coordinates = len(self.small.q), fit.shift.copy()
        coordinates[:, :kept] = 0.0
        coef = self.large.coef(coordinates)
        coef[:, :kept] += self.coef + fit.shift[:, :kept]
        return coef

    def drawn(self, rng: Generator, deck: Floats) -> tuple[Further, Ints | int]:
        """One of the shuffles `deck` (shuffles, df, n) for each site, and the df that it has on the site's samples."""
        picks = rng.integers(len(deck), size=len(self.places))
        if self.small.present is None:
            return Further(deck, picks), deck.shape[1]
        own = self.small.beyond(deck[picks])
        return Further(own, np.arange(len(own))), np.einsum("ktn,ktn->k", own, own).round().astype(np.intp)


class LearnedForm(NamedTuple):
    fitter: Fitter
    null: Null | None = None  # which the workers that measure do not need

    @property
    def shape(self) -> str:
        return self.fitter.tails.name

    def measure(self, y: Floats, weights: Floats | None = None) -> Floats:
        fitter, linear, measures = self.fitter, self.fitter.linear, np.empty(len(y), MEASURES)
        for sites in fitter.sites(linear.working(y)):
            small, large, own = fitter.fit(sites), fitter.fit(sites, sites.tested()), sites.measures
            own["drop"], own["variance"] = np.maximum(small.objective - large.objective, 0.0), large.variance
            record_largest(own, sites.coef_of(large) @ linear.effects.T, sites.large.unit_errors(linear.effects))
            measures[sites.places] = own
        return measures

    def conclude(self, measures: Floats) -> Conclusion:
        assert self.null is not None
        p = self.null.p_values(self.fitter.scores(measures["drop"], measures["tested"], measures["df"]))
        margin = self.null.reach * measures["unit_error"] * np.sqrt(measures["variance"])
        return Conclusion(measures["drop"], p, margin / special.ndtri((1 + LEVEL) / 2), margin, self.fitter.prior)

    def with_null(self, pilot: Floats, seed: int, draws: int, share: Share) -> LearnedForm:
        """From at least so many shuffles, at the quiet sites of a pilot (k, n)."""
        quiet = _usable_and_quiet(self.fitter.linear, pilot, self.fitter.compiled)[1]
        order = np.arange(max(len(quiet), _FEWEST_TASKS * _SITES_A_TASK)) % len(quiet)
        parts = np.array_split(order, len(order) // _SITES_A_TASK)
        tasks = ((quiet[part], [seed, number]) for number, part in enumerate(parts))
        drawn = []
        for part in share(_shuffle, (self.fitter, -(-draws // len(order)), _SHUFFLED_CELLS // len(parts)), tasks):
            drawn.append(part)
            tick("batches of shuffles", len(drawn), len(parts))
        null = Null.fit(*np.concatenate(drawn, axis=1))
        return self._replace(null=null._replace(normal=self.fitter.tails == NORMAL and null.looks_normal()))


def learn(linear: Linear, pilot: Floats, compiled: bool, share: Share) -> LearnedForm | None:
    """The shape and prior, from a pilot (k, n) in no particular order. None if too few of its sites have noise."""
    y, quiet = _usable_and_quiet(linear, pilot, compiled)
    if len(y) < FEWEST_SITES:
        return None
    blank = Fitter(linear, NORMAL, Prior(0.0, np.ones(1)), compiled)
    trial = quiet[:_TRIAL_SITES]
    scores = np.array(list(share(_sensitivity, (blank, blank.with_own_prior(trial).prior, trial), CANDIDATES)))
    scores[CANDIDATES.index(NORMAL)] *= _HEAD_START
    return LearnedForm(blank._replace(tails=CANDIDATES[int(np.nan_to_num(scores).argmax())]).with_own_prior(y))


def _usable_and_quiet(linear: Linear, pilot: Floats, compiled: bool) -> tuple[Floats, Floats]:
    """The working values of the sites that have noise and something to test; and of those without a clear effect."""
    normal = NormalForm(linear, may_trend=True, compiled=compiled)
    measures = normal.measure(pilot)
    usable = (measures["variance"] > 0) & (measures["tested"] > 0)
    y = linear.working(pilot[usable])
    if not len(y):
        return y, y
    p = normal.conclude(measures[usable]).p_value
    return y, y[(benjamini_hochberg(p) > _QUIET_FDR) | (p >= np.quantile(p, 1 - _ALWAYS_QUIET))]


def _sensitivity(common: tuple[Fitter, Prior, Floats], tails: Tails) -> float:
    """How well a shape shows an effect that is planted along a shuffled column.

    That is the mean √T with the effect, over the root mean of the top tenth of T without it. Every shape meets the
    same shuffles, whatever the scan's seed, so that the choice is a fact about the data.
    """
    fitter, normal_prior, y = common
    fitter, rng = fitter._replace(tails=tails).with_own_prior(y), np.random.default_rng(0)
    yardstick = fitter._replace(tails=NORMAL, prior=normal_prior)
    deck, drops = shuffled_columns(fitter.linear, rng), []
    for sites in fitter.sites(y):
        tick()
        further, measures = sites.drawn(rng, deck)[0], sites.measures
        size = np.sqrt(yardstick.fit(sites, sites.tested()).variance)
        distinct, which = np.unique(measures["df"] + normal_prior.df, return_inverse=True)
        size *= special.stdtrit(distinct, _TRIAL_P / 2)[which] * rng.choice((-1.0, 1.0), len(size))
        planted = sites._replace(residuals=sites.residuals + size[:, None] * further.columns[further.picks, 0])
        drops.append([fitter.fit(one).objective - fitter.fit(one, further).objective for one in (sites, planted)])
    without, with_effect = np.maximum(np.concatenate(drops, axis=1), 0.0)
    return float(np.sqrt(with_effect).mean() / np.sqrt(np.sort(without)[len(without) * 9 // 10 :].mean() + 1e-300))


def _shuffle(common: tuple[Fitter, int, int], task: tuple[Floats, list[int]]) -> Floats:
    """(2, draws): the normal score of T, and the size of the estimate over σ, for some turns at each site."""
    (fitter, turns, cells), (y, seed) = common, task
    rng = np.random.default_rng(seed)
    deck, drawn = shuffled_columns(fitter.linear, rng, cells), []
    for sites in fitter.sites(y):
        before = fitter.fit(sites).objective
        for _ in range(turns):
            tick()
            further, tested = sites.drawn(rng, deck)
            after = fitter.fit(sites, further)
            scores = fitter.scores(np.maximum(before - after.objective, 0.0), tested, sites.measures["df"])
            drawn.append([scores, np.abs(after.shift[:, fitter.linear.kept]) / np.sqrt(after.variance)])
    return np.concatenate(drawn, axis=1)
