"""Fit a linear mixed model to a batch of responses."""

from typing import NamedTuple

import numpy as np

from lapdsl.arrays import Bools, Floats, Ints
from lapdsl.solvers.design.grouping import Grouping, level_sums
from lapdsl.solvers.design.matrix import combine, least_squares, pick
from lapdsl.solvers.design.padded import parts
from lapdsl.solvers.mixed.normal.any_factors import LEAST_VARIANCE, Penalised
from lapdsl.solvers.mixed.normal.coupling import Coupling
from lapdsl.solvers.mixed.normal.likelihood import CELLS, Likelihood
from lapdsl.solvers.mixed.normal.parameters import Parameters
from lapdsl.solvers.newton import Limits, Point, information_by_differences, minimise, step_by_differences

_STARTS = np.arcsinh([0.1, 0.4, 1.2, 5.0])  # the groups' SDs beside the errors'. The best of them starts the search
_NO_ERRORS = np.arcsinh(2e5)  # that ratio, from which rounding starts to hide the errors
_SEARCHES = 4  # each goes on from the last, in a better basis if need be
_STEPS = 40  # of one search
_NEAR_ENOUGH = 1e-5  # a fall in deviance that a search may leave, if rounding stops it
_NEAR_ZERO = (1e-3, 1e-6)  # entries of Λ below each of these in turn are tried at exactly 0


class Fitted(NamedTuple):
    """k fits of p coefficients, with t parameters for the variances. Where y has no errors, `variance` is NaN."""

    theta: Floats  # (k, t)
    converged: Bools  # (k,)
    deviance: Floats  # (k,): -2 log-likelihood, restricted or not
    coef: Floats  # (k, p)
    rss: Floats  # (k,): r'V⁻¹r
    variance: Floats  # (k,): σ²
    unscaled: Floats  # (k, p, p): the covariance of coef, over σ²
    slopes: Floats  # (k, t, p, p): the derivatives of that covariance by θ, with σ² following its estimate; over σ²
    curvature: Floats  # (k, t, t): the Hessian of the deviance in θ; NaN unless it was asked for


class MixedModel:
    """The groups and spread of n rows, prepared for any columns and responses.

    Columns are `q` (1 or k, p, n) and responses `y` (k, n), both multiplied by `row_scale` (n,) already.
    """

    def __init__(
        self, n: int, groups: tuple[Grouping, ...], spread: Ints | None, row_scale: Floats | None, sd: float | None
    ) -> None:
        self.parameters, self._groups, self._sd = Parameters(n, groups, spread, row_scale), groups, sd
        factors = self.parameters.factors
        self.coupling = Coupling(factors[0], factors[1:]) if len(factors) > 1 else None

    def fit(self, q: Floats, y: Floats, restricted: bool, theta: Floats | None = None, curved: bool = False) -> Fitted:
        """By REML or ML; at θ (1 or k, t), if that is given. `curved` asks for the Hessian."""
        found = [
            self._fit(pick(q, part), y[part], restricted, None if theta is None else pick(theta, part), curved)
            for part in parts(len(y), y.shape[1] * (q.shape[1] + 1), 4 * CELLS)
        ]
        return Fitted(*(np.concatenate(arrays) for arrays in zip(*found, strict=True)))

    def _fit(self, q: Floats, y: Floats, restricted: bool, theta: Floats | None, curved: bool) -> Fitted:
        (k, n), p, known = y.shape, q.shape[1], self._sd is not None
        ordinary = least_squares(q, y)
        ordinary += least_squares(q, y - combine(q, ordinary))
        columns = np.empty((k, p + 1, n))
        columns[:, :p], columns[:, p] = q, y - combine(q, ordinary)
        unit = np.abs(columns[:, p]).mean(axis=1) if self._sd is None else np.full(k, self._sd)
        exact = ~(unit > 1e-150) | (n <= p and not known)
        unit[exact] = 1.0
        columns[:, p] /= unit[:, None]
        likelihood = Likelihood(self.parameters, self.coupling, columns, restricted and n > p, known)
        converged = np.ones(k, bool)
        if theta is None:
            theta = self._start(likelihood, columns[:, p])
            searched = ~exact
            for left in reversed(range(_SEARCHES)):
                self._search(likelihood, theta, converged, np.flatnonzero(searched))
                point = likelihood.point(theta)
                exact |= self._perfect(theta, converged)
                if not left or not (searched := (likelihood.recondition(point) | ~converged) & ~exact).any():
                    break
        else:
            theta = np.broadcast_to(theta, (k, self.parameters.count))
            point = likelihood.point(theta)
            if likelihood.recondition(point).any():
                point = likelihood.point(theta)
        rss, slopes = point.rss * unit**2, point.d_unscaled
        if known:
            variance = unit**2
        else:
            variance = np.where(exact, np.nan, rss / likelihood.df)
            slopes = slopes + (point.d_rss / point.rss[:, None])[:, :, None, None] * point.unscaled[:, None]
        unknown = np.full((k, *2 * theta.shape[1:]), np.nan)
        curvature = information_by_differences(likelihood, np.arange(k), theta) if curved else unknown
        deviance = point.deviance + 2 * likelihood.df * np.log(unit)
        coef = ordinary + point.coef * unit[:, None]
        return Fitted(theta, converged | exact, deviance, coef, rss, variance, point.unscaled, slopes, curvature)

    def _perfect(self, theta: Floats, converged: Bools) -> Bools:
        """Whether the likelihood grows without bound as σ falls. Under unequal spread only the blur would stop it."""
        vanished = (np.abs(theta[:, : self.parameters.entries]) > _NO_ERRORS).any(axis=1) & (self._sd is None)
        return vanished & (~converged | (self.parameters.spread is not None))

    def _start(self, likelihood: Likelihood, residuals: Floats) -> Floats:
        """The spreads of the least-squares residuals, and the best of a few sizes for uncorrelated effects."""
        parameters, k = self.parameters, len(residuals)
        theta = np.zeros((k, parameters.count))
        if parameters.spread is not None:
            squares = level_sums(residuals**2, parameters.spread, len(parameters.sizes))
            least = 0.1 if parameters.entries else LEAST_VARIANCE  # the groups may account for any part
            logs = np.log(squares / np.maximum(parameters.sizes - 1, 1) + least)
            theta[:, parameters.entries :] = logs[:, 1:] - logs[:, :1]
        if not parameters.entries:
            likelihood.recondition(likelihood.point(theta))
            return theta
        trials = np.repeat(theta[:, None], len(_STARTS), axis=1)
        trials[:, :, np.flatnonzero(parameters.rows == parameters.columns)] = _STARTS[:, None]
        deviance = likelihood(np.repeat(np.arange(k), len(_STARTS)), trials.reshape(-1, parameters.count)).loss
        return trials[np.arange(k), deviance.reshape(k, -1).argmin(axis=1)]

    def _search(self, likelihood: Likelihood, theta: Floats, converged: Bools, which: Ints) -> None:
        """Move θ and `converged` of the fits `which`, in place."""
        if not len(which):
            return
        rounding = 1e-13 * (self.parameters.n + 100)
        limit = _NO_ERRORS + 3 if self._sd is None else 200.0  # well past a perfect fit, or short of overflow

        def propose(live: Ints, here: Point, turn: int) -> tuple[Floats, Floats]:
            step, promise = step_by_differences(likelihood, live, here)
            within = (np.abs(here.parameters[:, : self.parameters.entries]) < limit).all(axis=1)
            return step, np.where(within, promise, np.nan)

        best = Point(theta, np.empty(len(theta)), np.empty_like(theta))
        best.put(which, likelihood(which, theta[which]))
        promised = minimise(likelihood, propose, best, which, Limits(rounding, rounding, steps=_STEPS))
        converged[which] = promised[which] < _NEAR_ENOUGH
        for near in _NEAR_ZERO:
            small = (np.abs(theta[which]) < near) & (theta[which] != 0)
            small[:, self.parameters.entries :] = False
            own, small = which[small.any(axis=1)], small[small.any(axis=1)]
            if len(own):
                trial = np.where(small, 0.0, theta[own])
                no_worse = likelihood(own, trial).loss <= likelihood(own, theta[own]).loss + 10 * rounding
                theta[own[no_worse]] = trial[no_worse]

    def conditional(self, theta: Floats, residuals: Floats) -> Floats:
        """Residuals y - Xβ (k, n), less each row's predicted effects and over its spread. θ is (1 or k, t)."""
        if len(theta) == 1:
            return Penalised(self.parameters, self.coupling, theta).solve(residuals[None])[0][0]
        cells = residuals.shape[1] * (1 + len(self.parameters.z)) + (self.coupling.work if self.coupling else 0)
        return np.concatenate(
            [
                Penalised(self.parameters, self.coupling, theta[part]).solve(residuals[part, None])[0][:, 0]
                for part in parts(len(theta), cells, 4 * CELLS)
            ]
        )

    def effects(self, theta: Floats, residuals: Floats) -> list[Floats]:
        """Each grouping's predicted effects b = Λu (levels, d), from one fit's θ (t,) and y - Xβ (n,)."""
        parameters = self.parameters
        by_row = Penalised(parameters, self.coupling, theta[None]).solve(residuals[None, None])[1]
        by_slot = parameters.factor(theta[None])[0] @ np.reshape(by_row, parameters.z.shape)
        effects = []
        for grouping, basis, slots in zip(self._groups, parameters.bases, parameters.slots, strict=True):
            effects.append(np.empty((grouping.levels, len(slots))))
            effects[-1][grouping.codes] = (basis @ by_slot[slots]).T + 0.0  # no negative zeros
        return effects
