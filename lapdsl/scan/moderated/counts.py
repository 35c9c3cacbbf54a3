"""The moderated test for counts, which averages over what a site's dispersion may be.

A few samples leave the dispersion θ too uncertain for an estimate to stand in for it. So:

1. At each θ of a grid, take the site's likelihood given its coefficients' estimates. As in REML, that is the greatest
   likelihood, times the root of the variance that θ gives each estimate.
2. Learn from a pilot how common each θ is among sites of about the same level.
3. At each θ, take the χ² P value of the drop in deviance. The site's P is the mean of those under its posterior.

The fits follow the grid from its least θ upwards, with one Newton step for each. What that step promises is added to
the likelihood, which is then right to the second order.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lapdsl import special
from lapdsl.arrays import Floats, Ints
from lapdsl.noise.law import Law
from lapdsl.scan.linear import MEASURES, Linear, record_largest
from lapdsl.scan.moderated.form import Conclusion
from lapdsl.scan.moderated.overdispersed import Events, Local, Shares
from lapdsl.scan.records import LEVEL
from lapdsl.solvers.least_squares.gapped import Basis, kernel_wanted
from lapdsl.solvers.least_squares.weighted import Triangle
from lapdsl.watch import tick

_TILE = 16_000  # cells that are worked on at once, so that the arrays stay in the cache
_COMPILED_TILE = 64_000
_SPACING = 0.33, 0.8  # the least and the most between neighbours of the grid, in the log of a deep row's variance
LONGEST_STEP = 1.5  # in a linear predictor. No curvature changes so fast that such a step could raise the loss
SETTLED, MOST_STEPS = 0.05, 60
_SITES_A_KNOT, _MOST_KNOTS = 1_500, 6
_EM_STEPS = 150
_FEW_TRIALS = 500
PRIOR_IN_DROP = 0.5  # this share of the log prior shrinks a drop about as much as Bartlett's correction would
_SPREAD_CELLS = 18_000
_SPREAD_TURNS, _WIDEST_LOG_RATIO = 6, 4.0
_CLEAR_GAIN = 6.0  # in log-likelihood for each further level, from which their dispersions are taken to differ
_LEAST_RATIO = 1.25  # of two dispersions that are worth telling apart
_UNCOUNTED_TRIALS = 1_000.0  # of a proportion that comes without any, so that θ alone gives its variance


class Profile(NamedTuple):
    """Of k sites, at each θ of the grid."""

    loglik: Floats  # (grid, k)
    drop: Floats  # (grid, k)
    estimates: Floats  # (grid, t, k)
    variances: Floats  # (grid, t, k)


class CountsForm(NamedTuple):
    law: Law
    linear: Linear
    grid: Floats
    ratios: Floats  # (n, 1): each sample's θ as a multiple of the site's
    knots: Floats = np.zeros(1)  # levels of sites, between which the prior is interpolated
    prior: Floats = np.ones((1, 1))  # (grid, knots)
    least_trials: float = 1.0  # that a weight of 1 stands for
    compiled: bool = False  # the scan is large enough to pay for loading `share_kernel`

    @classmethod
    def learn(cls, law: Law, linear: Linear, y: Floats, weights: Floats | None, compiled: bool = False) -> CountsForm:
        """From a pilot y (k, n). The levels of the structure's `spread` each get a ratio of their own."""
        form, codes = cls._blank(law, linear, y, weights)._replace(compiled=compiled), linear.structure.spread
        if codes is not None:
            form = form._with_ratios(codes[0], y, weights)[0]
        return form._with_prior(y, weights)[0]

    @classmethod
    def differs_between(cls, law: Law, linear: Linear, y: Floats, weights: Floats | None, cells: Ints) -> bool:
        """Whether the dispersion clearly differs between these cells (n,), beyond any levels of the `spread`."""
        blank, codes = cls._blank(law, linear, y, weights), linear.structure.spread
        coarse, before = blank._with_ratios(np.zeros_like(cells) if codes is None else codes[0], y, weights)
        fine, after = blank._with_ratios(cells, y, weights)
        clear = after - before > _CLEAR_GAIN * cells.max()
        return bool(clear and np.ptp(np.log(fine.ratios / coarse.ratios)) > np.log(_LEAST_RATIO))

    @classmethod
    def _blank(cls, law: Law, linear: Linear, y: Floats, weights: Floats | None) -> CountsForm:
        """With its grid, which is even in the log of a deep row's variance, and finer the more samples there are."""
        n, counts = y.shape[1], y * _weights(linear, weights)
        uncounted = law.link.highest == 1 and weights is None and np.nanmax(np.abs(counts - counts.round())) > 0.01
        form = cls(law, linear, np.empty(0), np.ones((n, 1)), least_trials=_UNCOUNTED_TRIALS if uncounted else 1.0)
        rows = form._rows(y, weights)
        depth = max(float(np.quantile(rows.sizes[rows.sizes > 0], 0.9)), 2.0)
        reach = np.log1p(depth * rows.most_dispersion)
        spacing = np.clip(2 * np.sqrt(2 / max(n - len(linear.q), 1)), *_SPACING)
        return form._replace(grid=np.expm1(np.linspace(0.05, reach, int(reach / spacing) + 2)) / depth)

    @property
    def shape(self) -> str:
        return "beta-binomial" if self.law.link.highest == 1 else "negative binomial"

    def measure(self, y: Floats, weights: Floats | None) -> Floats:
        linear, measures = self.linear, np.zeros(len(y), MEASURES)
        for tile, rows in self._tiles(y, weights):
            own, profile = np.zeros(len(tile), MEASURES), self._profile(rows)
            own["tested"], own["df"], estimable = _outline(linear, np.isnan(y[tile]))
            posterior = _relative(profile.loglik) * (self.prior @ _tents(rows.level, self.knots))
            posterior /= posterior.sum(axis=0)
            own["drop"] = (posterior * profile.drop).sum(axis=0)
            own["p_value"] = np.minimum((posterior * _chisq_tails(profile.drop, own["tested"])).sum(axis=0), 1.0)
            estimates, variances = ((posterior[:, None] * part).sum(axis=0).T for part in profile[2:])
            record_largest(own, estimates, np.where(estimable, np.sqrt(variances), np.nan))
            measures[tile] = own
        return measures

    def conclude(self, measures: Floats) -> Conclusion:
        """A mixture of normal laws has 95 % within about 1.96 of its SDs, whatever their scales."""
        se = measures["unit_error"]
        return Conclusion(measures["drop"], measures["p_value"], se, se * special.ndtri((1 + LEVEL) / 2), None)

    def _rows(self, y: Floats, weights: Floats | None, kind: type[np.floating] = np.float64) -> Shares | Events:
        offset, missing = self.linear.structure.offset, np.isnan(y)
        offset = np.zeros((1, 1)) if offset is None else offset.T
        sizes = np.where(missing, 0.0, _weights(self.linear, weights) * self.least_trials).T
        counts = np.where(missing, 0.0, y).T * sizes
        if self.law.link.highest > 1:
            return Events(np.ascontiguousarray(counts), np.ascontiguousarray(sizes * np.exp(offset - offset.mean())))
        return Shares(counts.astype(kind, "C"), (sizes - counts).astype(kind, "C"), offset.astype(kind), self.law.link)

    def _tiles(self, y: Floats, weights: Floats | None) -> Iterator[tuple[Ints, Shares | Events]]:
        """Sites of few trials are worked on in 32 bits, which is three times as quick and good to about .001 in P."""
        trials = np.broadcast_to(_weights(self.linear, weights), y.shape).max(axis=1) * self.least_trials
        few = (np.maximum(trials, 1 / self.grid[0] / 10) < _FEW_TRIALS) & (self.law.link.highest == 1)
        for kind, sites in ((np.float32, np.flatnonzero(few)), (np.float64, np.flatnonzero(~few))):
            size = max(_COMPILED_TILE // y.shape[1], 512) if self._by_kernel(kind) else max(_TILE // y.shape[1], 32)
            for tile in (sites[start : start + size] for start in range(0, len(sites), size)):
                tick()
                yield tile, self._rows(y[tile], None if weights is None else weights[tile], kind)

    def _by_kernel(self, kind: object) -> bool:
        return self.compiled and kind == np.float32 and self.law.link.name == "logit" and kernel_wanted(True)

    @np.errstate(invalid="ignore")  # OpenBLAS can raise that flag in a sound 32-bit product for a single site
    def _profile(self, rows: Shares | Events, tested: bool = True) -> Profile:
        """Only the likelihood, unless the sites are to be `tested`."""
        sizes, effects = rows.sizes, self.linear.effects
        q, thetas = (part.astype(sizes.dtype) for part in (self.linear.q, self.grid[:, None, None] * self.ratios))
        if isinstance(rows, Shares) and self._by_kernel(sizes.dtype):
            from lapdsl.scan.moderated.share_kernel import profile as compiled

            counts = rows.offset[:, 0], rows.successes, rows.failures
            return Profile(*compiled(self.linear.q, self.linear.kept, effects, thetas[:, :, 0], *counts))
        small, shape = q[: self.linear.kept], (len(thetas), len(effects), sizes.shape[1])
        profile = Profile(*np.empty((2, *shape[::2])), *np.empty((2, *shape)))
        weights = sizes / (1 + sizes * thetas[len(thetas) // 2])
        half = Triangle.of(q, weights).leverages(q, weights) / 2
        coef, small_coef = (_fitted(own, rows, thetas[0], half) for own in (q, small if tested else q[:0]))
        mean = rows.local(q.T @ coef, thetas[0], half).mean
        spent = np.clip(rows.events(mean, half) / 2, 0.0, half)  # a group with no events spends nothing on its mean
        for point, theta in enumerate(thetas):
            large = _Step.of(q, coef, rows.local(q.T @ coef, theta, half))
            coef, (rest, inflation) = large.coef, rows.rest(theta, mean)
            profile.loglik[point] = large.highest(0.0) + rest + (spent * np.log(inflation)).sum(axis=0)
            if tested:
                null = _Step.of(small, small_coef, rows.local(small.T @ small_coef, theta, half))
                small_coef, gain = null.coef, large.highest(PRIOR_IN_DROP) - null.highest(PRIOR_IN_DROP)
                profile.drop[point] = np.maximum(2 * gain, 0.0)
                profile.estimates[point] = effects @ coef
                profile.variances[point] = np.square(large.triangle.whitened(effects.T[:, :, None])).sum(axis=0)
        return profile

    def _with_prior(self, y: Floats, weights: Floats | None) -> tuple[CountsForm, float]:
        """The prior that makes a pilot most likely, by EM; and that log-likelihood.

        Each knot also counts one imaginary site that is spread over the grid, so that no θ is ever ruled out.
        """
        parts = [(self._profile(rows, tested=False).loglik, rows.level) for _, rows in self._tiles(y, weights)]
        loglik, levels = (np.concatenate(part, axis=-1) for part in zip(*parts, strict=True))
        known = np.isfinite(loglik.sum(axis=0))
        loglik, levels = loglik[:, known], levels[known]
        count = np.clip(len(levels) // _SITES_A_KNOT, 1, _MOST_KNOTS)
        knots = np.unique(np.quantile(levels, (np.arange(count) + 0.5) / count)) if known.any() else np.zeros(1)
        tents, likelihood = _tents(levels, knots), _relative(loglik)
        prior = np.full((len(self.grid), len(knots)), 1 / len(self.grid))
        for _ in range(_EM_STEPS):
            totals = (likelihood * (prior @ tents)).sum(axis=0)
            prior = prior * (likelihood @ (tents / totals).T) + 1 / len(self.grid)
            prior /= prior.sum(axis=0)
        return self._replace(knots=knots, prior=prior), float((np.log(totals) + loglik.max(axis=0)).sum())

    def _with_ratios(self, codes: Ints, y: Floats, weights: Floats | None) -> tuple[CountsForm, float]:
        """The ratios between these cells (n,) that make a pilot most likely, and that log-likelihood.

        Each turn moves each cell's log ratio to the top of a parabola through three values.
        """
        some = slice(max(_SPREAD_CELLS // y.shape[1], 100))
        pilot = y[some], None if weights is None else weights[some]

        def tried(logs: Floats) -> tuple[CountsForm, float]:
            ratios = np.exp(logs[codes] - logs[codes].mean())[:, None]
            return self._replace(ratios=ratios)._with_prior(*pilot)

        form, best = tried(logs := np.zeros(codes.max() + 1))
        for _ in range(_SPREAD_TURNS):
            last = best
            for unit in np.delete(np.eye(len(logs)), np.bincount(codes).argmax(), axis=0):
                up, down = (tried(logs + side * unit)[1] for side in (0.5, -0.5))
                step = np.clip((up - down) / 4 / max(2 * best - up - down, 1e-9), -1.5, 1.5)
                moved = np.clip(logs + step * unit, -_WIDEST_LOG_RATIO, _WIDEST_LOG_RATIO)
                if (there := tried(moved))[1] > best:
                    logs, (form, best) = moved, there
            if best < last + 1:
                break
        return form, best


def _weights(linear: Linear, own: Floats | None) -> Floats:
    shared = linear.structure.weights
    return own if own is not None else np.ones((1, 1)) if shared is None else shared


class _Step(NamedTuple):
    """Newton's step from a fit, towards the greatest product of the likelihood and the prior."""

    at: Local
    triangle: Triangle  # of the curvature
    slope: Floats  # (m, k), of the log-likelihood
    prior_slope: Floats
    coef: Floats  # after the step

    @classmethod
    def of(cls, q: Floats, coef: Floats, at: Local) -> _Step:
        triangle, slope, prior_slope = Triangle.of(q, at.curvature), q @ at.slope, q @ at.prior_slope
        step = triangle.solve(slope + prior_slope)
        step *= LONGEST_STEP / np.maximum(np.abs(q.T @ step).max(axis=0), LONGEST_STEP)
        return cls(at, triangle, slope, prior_slope, coef + step)

    def highest(self, prior: float) -> Floats:
        """The top (k,) of the quadratic through the log-likelihood plus this share of the log prior."""
        return self.at.loglik + prior * self.at.log_prior + self.triangle.promise(self.slope + prior * self.prior_slope)


def _fitted(q: Floats, rows: Shares | Events, theta: Floats, half: Floats) -> Floats:
    """The coef (m, k) at one θ."""
    values, weights = rows.start()
    coef, live = Triangle.of(q, weights).solve(q @ (weights * values)), np.arange(half.shape[1])
    for _ in range(MOST_STEPS if len(q) else 0):
        before = coef[:, live]
        coef[:, live] = after = _Step.of(q, before, rows.local(q.T @ before, theta, half)).coef
        if not len(going := np.flatnonzero(np.abs(q.T @ (after - before)).max(axis=0) > SETTLED)):
            break
        rows, half, live = rows.sites(going), half[:, going], live[going]
    return coef


def _outline(linear: Linear, missing: Floats) -> tuple[Ints, Ints, Floats]:
    """For sites that lack these samples (k, n): the tested df, the residual df, and which effects (k, t) they show."""
    kept = Triangle.of(linear.q, 1.0 - missing.T).kept
    estimable = np.ones((len(missing), len(linear.effects)), bool)
    if len(short := np.flatnonzero(~kept.all(axis=0))):
        estimable[short] = ~np.isnan(Basis.without(linear.q, missing[short]).unit_errors(linear.effects))
    return kept[linear.kept :].sum(axis=0), (~missing).sum(axis=1) - kept.sum(axis=0), estimable


def _relative(loglik: Floats) -> Floats:
    return np.exp(loglik - loglik.max(axis=0))


def _tents(levels: Floats, knots: Floats) -> Floats:
    """The weights (knots, k) that interpolate between the knots."""
    return np.array([np.interp(levels, knots, unit) for unit in np.eye(len(knots))])


def _chisq_tails(drops: Floats, df: Ints) -> Floats:
    tails = 2 * special.ndtr(-np.sqrt(drops))
    if len(several := np.flatnonzero(df > 1)):
        tails[:, several] = special.chdtrc(df[several], drops[:, several])
    return tails
