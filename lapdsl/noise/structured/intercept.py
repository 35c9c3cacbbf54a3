"""A normal intercept for each group, plus errors of a Laplace-type law or Huber's: a true mixed model."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from lapdsl.arrays import Bools, Floats, Ints
from lapdsl.errors import LapError
from lapdsl.noise import shapes
from lapdsl.noise.law import Components, Dispersion, Law, Symptom
from lapdsl.noise.location import log_weights, perfect_fit_size, working
from lapdsl.noise.structured.base import Structured
from lapdsl.solvers.design import Design, combine
from lapdsl.solvers.group_integral import Cornered, Errors
from lapdsl.solvers.group_quadrature import Amended
from lapdsl.solvers.intercept_fit import Fitted, Point, Problem, error_sd, fit_smooth, maximise, moment_start
from lapdsl.solvers.intercepts import Intercepts
from lapdsl.solvers.mixed.identifiable import objection
from lapdsl.solvers.reweighting import MAD
from lapdsl.solvers.solution import Solution
from lapdsl.solvers.structure import Structure

if TYPE_CHECKING:
    from numpy.random import Generator

_FLAT = 1e-3  # p times the errors' SD, below which they show no peak
_ALIKE = 0.15  # a relative difference, within which the moments and the likelihood commonly agree


def one_intercept(structure: Structure) -> bool:
    only_groups = structure.spread is None and structure.matched is None
    return only_groups and len(structure.groups) == 1 and structure.groups[0].intercept_only


def has_peak_or_corner(law: Law) -> bool:
    """A Laplace-type law or Huber's: their loss grows as a far row's distance does."""
    return law.amendment is not None or law.corner is not None


class RandomIntercept(Structured):
    """The deviance is -2 Σ log K, with p and τ held at the largest model's, and D_gen is its drop. Huber's errors
    have the density exp(-rho(e/scale)), and their scale comes from that likelihood rather than from the MAD.

    The covariance and the df are those of generalised least squares at the fitted variances. The likelihood's own
    curvature would give narrower intervals, which cover too seldom unless the errors are just the law's.
    """

    def __init__(self, base: Law, structure: Structure) -> None:
        super().__init__(base, structure)
        self._p, self._errors = base.parameters().get("p"), _errors_of(base)
        self.bound, self._restricted = base.bound, structure.restricted
        self.criterion = (
            "is the most likely one when each group has a normal effect of its own and the rows have the law's errors "
            "around that, so a far row pulls it little, but a far group as much as it pulls a mean"
        )
        (grouping,) = structure.groups
        if self._p is None and grouping.levels == len(grouping.codes) > 1:
            given = "`noise laplace p=75`, or estimate it from duplicates with `noise from`"
            raise LapError(
                f"each level of `{grouping.name}` has only one row, so the variance between its levels cannot be told "
                f"from the errors'; leave out its group term, or give the errors' law if you know it, as in {given}"
            )

    @classmethod
    def suits(cls, base: Law, structure: Structure) -> bool:
        return has_peak_or_corner(base) and one_intercept(structure)

    def _as_p(self, scale: Floats) -> Floats:
        """p from the law's scale parameter, and back."""
        return 1 / scale if self.base.corner else scale

    def _error_variance(self, p: Floats) -> Floats:
        known = np.isfinite(p)
        variance = np.full(len(p), np.nan)
        variance[known] = np.exp(self._errors.constants(p[known])[1, 0]) / p[known] ** 2
        return variance

    def estimate(self, design: Design, y: Floats, central: bool = False) -> tuple[Solution, Dispersion]:
        if design.orthonormal and (why := objection(design, self._p is not None)):
            raise LapError(why)
        solution, p, tau, converged, _ = self._fit(design, y, self._restricted, central)
        components = Components((np.square(tau)[:, None, None],), converged=converged, kept=p)
        df = design.df_residual if self._p is None else None
        factor = np.where(np.isfinite(p), 1.0, np.nan)
        return solution, Dispersion(self._as_p(p), factor, self._error_variance(p), df, components)

    def _fit(
        self, design: Design, y: Floats, restricted: bool, central: bool, known: Floats | None = None
    ) -> tuple[Solution, Floats, Floats, Bools, Floats]:
        """The fits, their p and τ, whether they converged, and their objective. p is NaN if nothing tells of it.

        `known` are the coef at the variances that this law holds, if those may be a better start than the moments.
        """
        rows, (z, taken), k = _rows(design), working(design, y), len(y)
        if self._p is None:
            sd = error_sd(rows, z, perfect_fit_size(design, y, z)[:, 0])
        else:
            sd = np.full(k, math.sqrt(self._error_variance(np.array([self._p]))[0]))
        usable = np.isfinite(sd)
        coef, ratio = moment_start(rows, z, np.where(usable, sd, 1.0))
        z, taken = z - combine(design.q, coef), taken + coef
        solution = Solution(taken, rows.split(z)[1], np.where(usable, np.inf, 0.0))
        p, tau, objective = np.full((3, k), np.nan)
        converged = np.ones(k, bool)
        if len(which := np.flatnonzero(usable)):
            problem, sd = Problem(rows.members(which), z[which], self._errors, restricted), sd[which]
            first_p = self._first_p(sd)
            start = Point(np.zeros((len(which), design.rank)), first_p, first_p * sd * np.sqrt(ratio[which]))
            if known is not None:
                start = self._nearer(start, known - taken, which)
            best, converged[which] = self._maximise(problem, start, central)
            for part, found in zip(solution[:3], _solution(problem, best, taken[which]), strict=False):
                part[which] = found
            p[which], tau[which], objective[which] = best.p, best.sd / best.p, best.objective
        return solution, p, tau, converged, objective

    def _nearer(self, start: Point, coef: Floats, which: Ints) -> Point:
        """The held fit, where its p and λ are like the start's, so that both lead to the same optimum."""
        p = np.broadcast_to(self.components.kept, len(coef))[which]
        sd = p * np.broadcast_to(np.sqrt(self.components.groups[0][:, 0, 0]), len(coef))[which]
        alike = (np.abs(p / start.p - 1) < _ALIKE) & (np.abs(sd / start.sd - 1) < _ALIKE)
        coef = np.where(alike[:, None], coef[which], start.coef)
        return Point(coef, np.where(alike, p, start.p), np.where(alike, sd, start.sd))

    def _first_p(self, sd: Floats) -> Floats:
        if self._p is not None:
            return np.full(len(sd), self._p)
        return math.sqrt(self._errors.variance if isinstance(self._errors, Cornered) else 2.0) / sd

    def _maximise(self, problem: Problem, start: Point, central: bool) -> tuple[Fitted, Bools]:
        """The better of the optimum that Newton's method finds, and the plain law's fit, which has τ = 0."""
        if self.base.corner:
            best, converged = fit_smooth(problem, start)
            return best._replace(sd=np.where(problem.faint(best.sd), 0.0, best.sd)), converged
        best, converged = maximise(problem, start, self._p is None, True)
        plain, dispersion = self.base.estimate(_alone(problem), problem.y)
        p = np.where(np.isfinite(dispersion.scale), dispersion.scale, start.p)
        objective = problem.without_integrals(p, np.zeros(len(p)))[0] - plain.deviance / 2
        none = np.flatnonzero(np.isfinite(objective) & ((objective > best.objective) | problem.faint(best.sd)))
        if len(none):
            best.coef[none], best.p[none], best.objective[none] = plain.coef[none], p[none], objective[none]
            best.sd[none], best.effects[none], best.log_k[none] = 0.0, 0.0, -plain.deviance[none] / 2
            if central:
                own = problem.members(none)
                best.coef[none] = self.base.solve(_alone(own), own.y, p[none], central=True).coef
        converged[none] = True
        return best, converged | np.isinf(best.objective)

    def solve(
        self, design: Design, y: Floats, scale: Floats, start: Floats | None = None, central: bool = False
    ) -> Solution:
        rows, (z, taken), k = _rows(design), working(design, y), len(y)
        scale, tau = np.broadcast_to(scale, k), np.broadcast_to(np.sqrt(self.components.groups[0][:, 0, 0]), k)
        p = self._as_p(scale)
        solution = Solution(np.full((k, design.rank), np.nan), np.full(z.shape, np.nan), np.full(k, np.nan))
        if len(which := np.flatnonzero(tau == 0)):
            first = None if start is None else start[which]
            found = self.base.solve(design.members(which), y[which], scale[which], first, central)
            solution.coef[which], solution.residuals[which] = found.coef, found.residuals
            solution.deviance[which] = found.deviance * (p[which] ** 2 if self.base.corner else 1.0)
        if len(which := np.flatnonzero(tau > 0)):
            rows, z, taken, p, tau = rows.members(which), z[which], taken[which], p[which], tau[which]
            coef = rows.least_squares(z, tau**2 / self._error_variance(p)) if start is None else start[which] - taken
            problem = Problem(rows, z - combine(rows.q, coef), self._errors, restricted=False)
            best = maximise(problem, Point(np.zeros_like(coef), p, p * tau), False, False)[0]
            for part, new in zip(solution[:3], _solution(problem, best, taken + coef), strict=False):
                part[which] = new
        return solution

    def loglik(self, design: Design, y: Floats, solution: Solution) -> tuple[Floats, int]:
        """n log(p/Q) + Σ log K. Huber's law has none, as for independent rows."""
        if self.base.density is None:
            return np.full(len(y), np.nan), 2
        known = None if self.components.kept is None else solution.coef
        return self._fit(design, y, False, False, known)[-1] + log_weights(design), 1 + (self._p is None)

    def covariance(
        self, design: Design, y: Floats, solution: Solution, dispersion: Dispersion, method: str | None = None
    ) -> Floats:
        return dispersion.variance[:, None, None] * np.linalg.inv(_rows(design).information(_ratio(dispersion)))

    def denominator_df(
        self, design: Design, y: Floats, solution: Solution, dispersion: Dispersion, contrasts: Floats
    ) -> Floats:
        df = _rows(design).satterthwaite(_ratio(dispersion), contrasts, self._p is not None)
        return np.where(np.isfinite(dispersion.scale)[:, None], df, np.nan)

    def effects(self, design: Design, y: Floats, solution: Solution, dispersion: Dispersion) -> list[Floats]:
        """Each intercept's posterior mean."""
        z, taken = working(design, y)
        means = _rows(design).split(z - combine(design.q, solution.coef - taken) - solution.residuals)[0]
        return [means[0][:, None] * (_ratio(dispersion)[0] > 0)]

    def residual_sd(self, dispersion: Dispersion) -> Floats:
        return np.sqrt(dispersion.variance)

    def draw(self, rng: Generator, design: Design, linear: Floats, scale: Floats, count: int) -> Floats:
        if self.base.corner:  # Huber's own scale is the MAD
            scale = scale * Cornered(self.base.corner).median_size / MAD
        return super().draw(rng, design, linear, scale, count)

    def inspect(self, design: Design, y: Floats, solution: Solution, dispersion: Dispersion) -> Iterator[Symptom]:
        limits = {"B": self.bound, "low": y.min(axis=1), "high": y.max(axis=1)}
        yield Symptom("infeasible", np.isinf(solution.deviance), limits)
        if self._p is None:
            yield Symptom("flat", self._as_p(dispersion.scale) * np.sqrt(dispersion.variance) < _FLAT)
        yield from super().inspect(design, y, solution, dispersion)


def _errors_of(base: Law) -> Errors:
    """The errors' density, in the form that the integral over a group's effect takes."""
    if (shape := base.amendment) is None:
        assert base.corner is not None
        return Cornered(base.corner)
    if shape.plain and math.isinf(shape.bound):
        return Cornered()

    def moments(p: Floats) -> tuple[Floats, Floats]:
        distinct, places = np.unique(p, return_inverse=True)
        found = shape.moments(distinct)
        return found.q[places], (found.variance + found.mean**2)[places]

    (nodes,), (weights,) = shapes.gauss_legendre(np.array([0.0, 1.0]), 8)
    return Amended(shape, moments, (nodes, weights))


def _rows(design: Design) -> Intercepts:
    return Intercepts.of(design.q, design.row_scale, design.structure.groups[0].codes)


def _alone(problem: Problem) -> Design:
    """The problem's columns, as a design of independent rows."""
    m = problem.rows.q.shape[1]
    return Design(problem.rows.q, np.eye(m), np.arange(m), orthonormal=False)


def _ratio(dispersion: Dispersion) -> Floats:
    """τ² over the errors' variance; 0 where there is no fit."""
    assert dispersion.components is not None
    return np.nan_to_num(dispersion.components.groups[0][:, 0, 0] / dispersion.variance)


def _solution(problem: Problem, best: Fitted, taken: Floats) -> Solution:
    rows, feasible = problem.rows, np.isfinite(best.objective)
    effects = np.where(feasible[:, None], best.effects / best.p[:, None], 0.0)[:, rows.levels.codes[0]]
    residuals = problem.y - combine(rows.q, best.coef) - rows.w * effects
    return Solution(taken + best.coef, residuals, np.where(feasible, -2 * best.log_k, np.inf))


LAWS = (RandomIntercept,)
