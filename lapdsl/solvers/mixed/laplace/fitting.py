"""The mixed model of one normal intercept and errors that are not normal, fitted by Newton's method.

With γ = p coef and λ = p τ, and c the variance of p times an error, the objective is

    n log(p/Q) + Σ log K(p y - Xγ; λ)   +   m log(√c/p) - ½ log|X'V⁻¹X|,   V = I + (λ²/c) Z Z'.

The first two terms are the log-likelihood, and the others restrict it as REML would under normal errors. For
Laplace's and Huber's errors it is concave in (γ, p), though not in log λ, so the steps are damped as Marquardt's are.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from lapdsl.arrays import Bools, Floats, Ints
from lapdsl.solvers.design import padded
from lapdsl.solvers.design.matrix import combine, pick
from lapdsl.solvers.least_squares.intercepts import Intercepts
from lapdsl.solvers.mixed.laplace.integral import Block, Cornered, Errors
from lapdsl.watch import tick

_STEPS = 300
_BLOCK = 12_000  # rows that are integrated at once, so that they stay in cache
_FAINT = 0.05  # λ √Σw² in the largest group, below which the intercepts add a thousandth to its mean's variance
_FIRST = 0.4  # the least ratio × mean Σw² to start from. Under Laplace errors 0 is always a local optimum
_LONGEST = 1.0  # step in log λ
_FIRST_DAMPING = 1e-6  # so little that a start near the optimum needs one step
_SCORE_TOLERANCE = 1e-8  # of the objective, for each row: the scores then have four digits at any n
_CORNER = 1.345  # Huber's, which costs 5 % under normal errors
_WIDER = 4.0  # with few rows within groups, scores that are nearly signs would make the F test reject too often
NO_SD = 1e-7  # a λ √Σw² that stands for 0, where the loss is smooth


class Point(NamedTuple):
    coef: Floats  # (k, m)
    p: Floats  # (k,)
    sd: Floats  # (k,): λ


class Fitted(NamedTuple):
    coef: Floats
    p: Floats
    sd: Floats
    objective: Floats  # (k,); -inf where the errors' bound rules the point out
    log_k: Floats  # (k,): Σ log K
    effects: Floats  # (k, groups): each intercept's posterior mean, times p
    psi: Floats  # (k, n): each row's posterior mean of rho′
    gradient: Floats  # (k, m + 2), in γ, p's relative change, and log λ
    hessian: Floats

    def put(self, which: Ints, other: Fitted, chosen: Bools | slice = slice(None)) -> None:
        for part, new in zip(self, other, strict=True):
            part[which] = new[chosen]


class Problem(NamedTuple):
    """Responses y (k, n) on the scale of q. They should be residuals of some rough fit, to keep γ and p apart."""

    rows: Intercepts
    y: Floats
    errors: Errors
    restricted: bool = True

    def members(self, which: Ints) -> Problem:
        return self._replace(rows=self.rows.members(which), y=self.y[which])

    def without_integrals(self, p: Floats, sd: Floats) -> tuple[Floats, Floats, Floats]:
        """The objective less Σ log K, with its gradient (k, 2) and Hessian (k, 2, 2) in p and log λ."""
        (_, m, n), (log_q, log_c) = self.rows.q.shape, self.errors.constants(p)
        log_p = np.array([np.log(p), np.ones_like(p), -np.ones_like(p)])
        value, in_p, twice_in_p = n * (log_p - log_q) + (m * (log_c / 2 - log_p) if self.restricted else 0.0)
        gradient, hessian = np.zeros((len(p), 2)), np.zeros((len(p), 2, 2))
        gradient[:, 0], hessian[:, 0, 0] = in_p, twice_in_p
        if self.restricted:
            term, slope, bend = self.rows.restriction(sd * sd / np.exp(log_c[0]))
            moves = np.column_stack([-log_c[1], np.full(len(p), 2.0)])  # of log(λ²/c)
            value, gradient = value + term, gradient + slope[:, None] * moves
            hessian += bend[:, None, None] * moves[:, :, None] * moves[:, None]
            hessian[:, 0, 0] -= slope * log_c[2]
        return value, gradient, hessian

    def at(self, point: Point, blocks: list[Ints]) -> Fitted:
        """The objective and all that comes with it."""
        q, w, codes = self.rows.q, self.rows.w, self.rows.codes
        (k, n), m, (coef, p, sd) = self.y.shape, q.shape[1], point
        scaled = p[:, None] * self.y
        residuals = scaled - combine(q, p[:, None] * coef)
        log_k, effects, psi = np.zeros(k), np.empty((k, self.rows.groups)), np.empty((k, n))
        gradient, hessian = np.zeros((k, m + 2)), np.zeros((k, m + 2, m + 2))
        batches = [(block, own) for block in blocks for own in padded.parts(k, block.size, _BLOCK)]
        for rows, own in batches:
            size, groups = rows.shape
            members = len(p[own])
            parts = np.empty((m + 3, size, members, groups))
            parts[:m] = -pick(q, own).take(rows, axis=2).transpose(1, 2, 0, 3)
            for j, values in enumerate((scaled[own], residuals[own], pick(w, own))):
                parts[m + j] = values.take(rows, axis=1).transpose(1, 0, 2)
            parts = parts.reshape(m + 3, size, -1)
            each = sd[own].repeat(groups), p[own].repeat(groups)
            found = self.errors.integrate(Block(parts[-2], parts[-1], parts[:-2], *each, members))
            log_k[own] += found.log_k.reshape(members, groups).sum(axis=1)
            effects[own, codes[rows[0]]] = found.effects.reshape(members, groups)
            psi[own, rows] = found.psi.reshape(size, members, groups).transpose(1, 0, 2)
            gradient[own] += found.gradient
            hessian[own] += found.hessian
        value, slopes, bends = self.without_integrals(p, sd)
        gradient[:, m:] += slopes
        hessian[:, m:, m:] += bends
        objective = np.where(np.isfinite(hessian).all(axis=(1, 2)), value + log_k, -np.inf)
        return Fitted(coef.copy(), p.copy(), sd.copy(), objective, log_k, effects, psi, gradient, hessian)

    def blocks(self) -> list[Ints]:
        """The rows (size, groups) of groups that have the same size, not too many at once."""
        codes = self.rows.codes
        order, sizes = np.argsort(codes, kind="stable"), np.bincount(codes)
        starts, blocks = np.cumsum(sizes) - sizes, []
        for size in np.flatnonzero(np.bincount(sizes)).tolist():
            rows, most = order[starts[sizes == size] + np.arange(size)[:, None]], max(_BLOCK // size, 1)
            blocks += [rows[:, first : first + most].copy() for first in range(0, rows.shape[1], most)]
        return blocks

    def faint(self, sd: Floats) -> Bools:
        """Where λ is as good as 0."""
        return sd * np.sqrt(self.rows.sizes.max(axis=1)) < _FAINT


def moment_start(rows: Intercepts, y: Floats, sd: Floats) -> tuple[Floats, Floats]:
    """Rough coef (k, m), and τ² over the errors' variance (k,), given the errors' SD."""
    ratio, mean_size = np.zeros(len(y)), rows.sizes.mean(axis=1)
    for _ in range(2):
        means = rows.split(y - combine(rows.q, rows.least_squares(y, ratio)))[0] / sd[:, None]
        excess = (means * means * rows.sizes).sum(axis=1) / np.maximum(rows.residual_dfs()[0], 1) - 1
        ratio = np.maximum(excess, _FIRST) / mean_size
    return rows.least_squares(y, ratio), ratio


def maximise(
    problem: Problem, start: Point, free_p: bool, free_sd: bool, tolerance: float = 1e-11
) -> tuple[Fitted, Bools]:
    """The best point near `start`, and where the search converged. One whose free λ becomes faint stops there."""
    blocks, (k, n), m = problem.blocks(), problem.y.shape, problem.rows.q.shape[1]
    free = np.flatnonzero([True] * m + [free_p, free_sd])
    with np.errstate(all="ignore"):  # a trial step may overflow, and is then turned down
        best = problem.at(start, blocks)
        if len(outside := np.flatnonzero(np.isinf(best.objective))):  # the errors' bound
            own = problem.members(outside)
            best.put(outside, own.at(Point(own.rows.narrowest(own.y), start.p[outside], start.sd[outside]), blocks))
        live, damping = np.flatnonzero(np.isfinite(best.objective)), np.full(k, _FIRST_DAMPING)
        noise = n * problem.errors.precision + 1e-15 * np.abs(best.log_k)
        converged = np.isfinite(best.objective)
        for _ in range(_STEPS):
            tick()
            if not len(live) or not len(free):
                return best, converged
            metric = _metric(problem.members(live), best.p[live], best.sd[live])[:, free][:, :, free]
            step = np.zeros((len(live), m + 2))
            gradient, curvature = best.gradient[live][:, free], -best.hessian[live][:, free][:, :, free]
            step[:, free], bend = _damped_step(gradient, curvature, metric, damping[live])
            going = (step[:, free] * gradient).sum(axis=1) > np.maximum(tolerance, noise[live])
            if not going.any():
                return best, converged
            live, step, bend = live[going], step[going], bend[going]
            step /= np.maximum(np.maximum(np.abs(step[:, -1]) / _LONGEST, -1.5 * step[:, -2]), 1.0)[:, None]
            promise = (step * (best.gradient[live] + (best.hessian[live] @ step[:, :, None])[:, :, 0] / 2)).sum(axis=1)

            p = best.p[live] * (1 + step[:, -2])
            coef = (best.coef[live] * best.p[live, None] + step[:, :m]) / p[:, None]
            tried = problem.members(live).at(Point(coef, p, best.sd[live] * np.exp(step[:, -1])), blocks)
            gain = tried.objective - best.objective[live]
            best.put(live[gain > 0], tried, gain > 0)
            more = np.maximum(4 * damping[live], bend)  # which at least halves the step
            damping[live] = np.where(gain > promise / 4, damping[live] / np.where(gain > promise * 0.7, 6, 1.5), more)
            if free_sd:
                live = live[~problem.members(live).faint(best.sd[live])]
    converged[live] = False
    return best, converged


def _metric(problem: Problem, p: Floats, sd: Floats) -> Floats:
    """About the information (k, m + 2, m + 2) that normal errors would give, by which steps are measured."""
    rows, (_, m, n) = problem.rows, problem.rows.q.shape
    c = np.exp(problem.errors.constants(p)[1, 0])
    between = (sd * sd / c)[:, None] * rows.sizes
    metric = np.zeros((len(p), m + 2, m + 2))
    metric[:, :m, :m] = rows.information(sd * sd / c) / c[:, None, None]
    metric[:, m, m], metric[:, -1, -1] = n, 2 * np.square(between / (1 + between)).sum(axis=1)
    return metric


def _damped_step(gradient: Floats, curvature: Floats, metric: Floats, damping: Floats) -> tuple[Floats, Floats]:
    """(|curvature| + damping × metric)⁻¹ gradient; and the curvature along that step, as a multiple of the metric."""
    whiten = np.linalg.inv(np.linalg.cholesky(metric))
    values, vectors = np.linalg.eigh(whiten @ curvature @ whiten.transpose(0, 2, 1))
    axes, values = vectors.transpose(0, 2, 1) @ whiten, np.abs(values)
    lengths = (axes @ gradient[:, :, None])[:, :, 0] / (values + np.maximum(damping, 1e-12)[:, None])
    bend = (values * lengths**2).sum(axis=1) / np.maximum((lengths**2).sum(axis=1), 1e-300)
    return (lengths[:, None] @ axes)[:, 0], bend


def error_sd(rows: Intercepts, y: Floats, rounding: Floats) -> Floats:
    """A rough SD (k,) of the errors, from the mean size of the residuals within groups; NaN if there are none."""
    total, df, n = np.abs(rows.fit_within(y)[1]).sum(axis=1), rows.residual_dfs()[1], y.shape[1]
    informed = np.count_nonzero(np.bincount(rows.codes)[rows.codes] > 1)
    sd = 1.3 * total / np.sqrt(np.maximum(df * informed, 1))  # 1.25 for normal errors, and 1.41 for Laplace's
    return np.where((total > n * rounding) & (df > 0), sd, np.nan)


def fit_smooth(problem: Problem, start: Point, tolerance: float = 1e-11) -> tuple[Fitted, Bools]:
    """`maximise` over everything, under Huber's errors. Where λ fades, the rest is fitted again with λ at 0."""
    best, converged = maximise(problem, start, True, True, tolerance)
    if len(faint := np.flatnonzero(problem.faint(best.sd))):
        own = problem.members(faint)
        none = np.broadcast_to(NO_SD / np.sqrt(own.rows.sizes.max(axis=1)), len(faint))
        again, converged[faint] = maximise(own, Point(best.coef[faint], best.p[faint], none), True, False, tolerance)
        best.put(faint, again)
    return best, converged


def huber_responses(rows: Intercepts, y: Floats, rounding: Floats) -> Floats:
    """V E psi, (k, n), at Huber's mixed fit: each row's predicted intercept, plus a residual that is pulled in.

    Generalised least squares on these has that fit's own scores. Responses that do not vary within groups have no
    errors to pull in, and stay as they are. The corner is 1.345 + 4/(n - groups).
    """
    corner = _CORNER + _WIDER / max(y.shape[1] - rows.groups, 1)
    errors, sd = Cornered(corner), error_sd(rows, y, rounding)
    responses = y - combine(rows.q, rows.least_squares(y, np.zeros(len(y))))
    if len(which := np.flatnonzero(np.isfinite(sd))):
        rows, y = rows.members(which), y[which] / sd[which, None]
        coef, ratio = moment_start(rows, y, np.ones(len(y)))
        p = np.full(len(y), errors.variance**0.5)
        problem = Problem(rows, y - combine(rows.q, coef), errors)
        start = Point(np.zeros_like(coef), p, p * np.sqrt(ratio))
        best = fit_smooth(problem, start, _SCORE_TOLERANCE * y.shape[1])[0]
        responses[which] = errors.variance * best.psi + rows.w * best.effects[:, rows.codes]
    return responses
