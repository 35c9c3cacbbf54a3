"""A normal intercept for each group, plus errors of a Laplace-type law or Huber's: a true mixed model."""

from __future__ import annotations

import math
from collections.abc import Iterator
from copy import copy
from functools import partial

import numpy as np

from lapdsl import special
from lapdsl.arrays import Bools, Floats, Ints
from lapdsl.errors import LapError
from lapdsl.noise.calibration import GATE, Calibration
from lapdsl.noise.finding import Finding
from lapdsl.noise.law import Components, Dispersion, Law
from lapdsl.noise.location import log_weights, perfect_fit_size, working
from lapdsl.noise.measurements import shapes
from lapdsl.noise.structured.calibrations import MeasuredErrors, Refitted, WithinGroups
from lapdsl.noise.structured.peaked import Peaked, one_intercept, variance_ratio
from lapdsl.noise.structured.taming import Residuals, tamed
from lapdsl.noise.structured.uneven_groups import allowing_for_uneven_groups
from lapdsl.solvers.design.matrix import Design, combine
from lapdsl.solvers.design.structure import Structure
from lapdsl.solvers.least_squares.intercepts import Intercepts
from lapdsl.solvers.mixed.laplace.fitting import Fitted, Point, Problem, error_sd, fit_smooth, maximise, moment_start
from lapdsl.solvers.mixed.laplace.integral import Cornered, Errors
from lapdsl.solvers.mixed.laplace.quadrature import Amended
from lapdsl.solvers.mixed.normal.identifiable import objection
from lapdsl.solvers.solution import Solution

_FLAT = 1e-3  # p times the errors' SD, below which they show no peak
_ALIKE = 0.15  # a relative difference, within which the moments and the likelihood commonly agree
_SMOOTHING = 0.7  # the least λ at which ζ is read. At 0 the curvature of Laplace's errors is 0 or infinite
_PRIOR_DF = 8.0  # for which the -ν/ζ of normal errors counts, beside the measured one


class RandomIntercept(Peaked):
    """The deviance is -2 Σ log K, with p and τ held at the largest model's, and D_gen is its drop. Huber's errors
    have the density exp(-rho(e/scale)), and their scale comes from that likelihood rather than from the MAD.

    The law's own covariance and df are those of generalised least squares at the fitted variances. Unless the law is
    trusted, its errors' ν and ζ are measured within the groups, and a p that is too sharp is given up.
    """

    def __init__(self, base: Law, structure: Structure) -> None:
        super().__init__(base, structure)
        self._p, self._errors = base.parameters().get("p"), _errors_of(base)
        self.bound, self._restricted = base.bound, structure.restricted
        self.words = self.words._replace(
            criterion="is the most likely one when each group has a normal effect of its own and the rows have the "
            "law's errors around that, so a far row pulls it little, but a far group as much as it pulls a mean"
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
        return super().suits(base, structure) and one_intercept(structure)

    def describe(self, dispersion: Dispersion | None = None) -> str:
        line = super().describe(dispersion)
        return f"{line}, with Huber's errors" if self.base.corner and self.name != "huber" else line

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
        central = central or not self.trusted  # ζ is measured at the fit, and must not depend on which optimum that is
        solution, p, tau, converged, _ = self._fit(design, y, self._restricted, central)
        if self.base.corner and not self.trusted:
            which, pulled = tamed(y, _residuals(design, solution, p), partial(self._refit, design))
            if len(which):
                own, held = design.members(which), copy(self)
                found, p[which], tau[which], converged[which], _ = self._fit(own, pulled, self._restricted, central)
                held.components = Components((np.square(tau[which])[:, None, None],))
                found = held.solve(own, y[which], self._as_p(p[which]), found.coef, central)
                for part, new in zip(solution[:3], found, strict=False):
                    part[which] = new
        components = Components((np.square(tau)[:, None, None],), converged=converged, kept=p)
        df = design.df_residual if self._p is None else None
        factor = np.where(np.isfinite(p), 1.0, np.nan)
        return solution, Dispersion(self._as_p(p), factor, self._error_variance(p), df, components)

    def _refit(self, design: Design, which: Ints, y: Floats) -> Residuals:
        own = design.members(which)
        return _residuals(own, *self._fit(own, y, self._restricted, False)[:2])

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
        """n log(p/Q) + Σ log K."""
        known = None if self.components.kept is None else solution.coef
        return self._fit(design, y, False, False, known)[-1] + log_weights(design), 1 + (self._p is None)

    def covariance(self, design: Design, y: Floats, solution: Solution, dispersion: Dispersion) -> Floats:
        return dispersion.variance[:, None, None] * np.linalg.inv(_rows(design).information(variance_ratio(dispersion)))

    def denominator_df(
        self, design: Design, y: Floats, solution: Solution, dispersion: Dispersion, contrasts: Floats
    ) -> Floats:
        df = _rows(design).satterthwaite(variance_ratio(dispersion), contrasts, self._p is not None)
        return np.where(np.isfinite(dispersion.scale)[:, None], df, np.nan)

    def _with_measured_errors(self, own: Calibration) -> MeasuredErrors:
        (nu, shrinkage), p = self._measured(*own.parts), self._as_p(own.dispersion.scale)
        variance = np.square(shrinkage / p) / nu
        return MeasuredErrors(own, _rows(own.design), variance_ratio(own.dispersion), shrinkage, variance)

    def calibration(self, own: Calibration) -> Calibration:
        if self._p is None:
            measured = self._with_measured_errors(own)
            return allowing_for_uneven_groups(measured, measured.precision)
        rows, ratio, p = _rows(own.design), variance_ratio(own.dispersion), self._as_p(own.dispersion.scale)
        df = rows.residual_dfs()[1]
        if not (df > 0).all():
            return own
        base = copy(self.base)
        setattr(base, base.scale_name, None)
        free = RandomIntercept(base, own.design.structure)
        solution, dispersion = free.estimate(own.design, own.y)
        wider = p / dispersion.scale
        refuted = (wider > 1) & (special.gammaincc(df, df * wider) < GATE)
        if not refuted.any():
            return WithinGroups(own, rows, ratio, np.ones(len(wider)))
        # With p too sharp, the fit has too few rows near it to show ζ. The free fit's ζ is taken, in units of this p.
        fitted = Calibration(free, own.design, own.y, solution, dispersion)
        free_nu, free_shrinkage = free._measured(*fitted.parts)
        shrinkage = np.fmax(self._measured(*own.parts)[0] * wider * free_shrinkage / free_nu, 1.0)
        refitted = Refitted(own, free._with_measured_errors(fitted), refuted)
        return WithinGroups(refitted, rows, ratio, np.where(refuted, shrinkage, 1.0))

    def _measured(self, design: Design, y: Floats, solution: Solution, dispersion: Dispersion) -> tuple[Floats, Floats]:
        """ν and -ν/ζ (k,) within groups, in units of p. Both are 1 for Laplace's own errors in large groups.

        ν is the mean square of the rows' scores about their groups' means. ζ is the likelihood's mean curvature along
        what varies within groups. With few rows there, or no such column, the ratio leans on that of normal errors.
        """
        assert dispersion.components is not None
        nu, shrinkage = np.full((2, len(y)), np.nan)
        if not len(which := np.flatnonzero(np.isfinite(solution.deviance + dispersion.scale))):
            return nu, shrinkage
        rows, (z, taken), m = _rows(design).members(which), working(design, y), design.rank
        p, axes, df = self._as_p(dispersion.scale[which]), rows.within_axes(), rows.residual_dfs()[1]
        sd = p * np.sqrt(dispersion.components.groups[0][which, 0, 0])
        sd = np.maximum(sd, _SMOOTHING / np.sqrt(np.square(rows.w).mean(axis=1)))
        columns = axes.transpose(0, 2, 1) @ rows.q_within
        residuals = (z - combine(design.q, solution.coef - taken))[which]
        problem = Problem(rows._replace(q=columns), residuals, self._errors, restricted=False)
        with np.errstate(all="ignore"):
            found = problem.at(Point(np.zeros((len(which), m)), p, sd), problem.blocks())
            nu[which] = np.square(rows.split(found.psi)[1]).sum(axis=1) / np.maximum(df, 1)
            zeta = -np.einsum("kii->k", found.hessian[:, :m, :m]) / np.square(columns).sum(axis=(1, 2))
        of_normal, known = 1.1 if self.base.corner else np.pi / 2, df * (zeta > 0)
        measured = np.divide(nu[which], zeta, out=np.zeros(len(which)), where=zeta > 0)
        shrinkage[which] = (known * measured + _PRIOR_DF * of_normal) / (known + _PRIOR_DF)
        return nu, shrinkage

    def effects(self, design: Design, y: Floats, solution: Solution, dispersion: Dispersion) -> list[Floats]:
        """Each intercept's posterior mean."""
        z, taken = working(design, y)
        means = _rows(design).split(z - combine(design.q, solution.coef - taken) - solution.residuals)[0]
        return [means[0][:, None] * (variance_ratio(dispersion)[0] > 0)]

    def residual_sd(self, dispersion: Dispersion) -> Floats:
        return np.sqrt(dispersion.variance)

    def inspect(self, design: Design, y: Floats, solution: Solution, dispersion: Dispersion) -> Iterator[Finding]:
        limits = {"B": self.bound, "low": y.min(axis=1), "high": y.max(axis=1)}
        yield Finding("infeasible", np.isinf(solution.deviance), limits)
        if self._p is None:
            yield Finding("flat", self._as_p(dispersion.scale) * np.sqrt(dispersion.variance) < _FLAT)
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


def _residuals(design: Design, solution: Solution, p: Floats) -> Residuals:
    residuals = np.where(np.isfinite(p)[:, None], solution.residuals, np.nan)
    return residuals, 1.0 if design.row_scale is None else design.row_scale


def _alone(problem: Problem) -> Design:
    """The problem's columns, as a design of independent rows."""
    m = problem.rows.q.shape[1]
    return Design(problem.rows.q, np.eye(m), np.arange(m), orthonormal=False)


def _solution(problem: Problem, best: Fitted, taken: Floats) -> Solution:
    rows, feasible = problem.rows, np.isfinite(best.objective)
    effects = np.where(feasible[:, None], best.effects / best.p[:, None], 0.0)[:, rows.codes]
    residuals = problem.y - combine(rows.q, best.coef) - rows.w * effects
    return Solution(taken + best.coef, residuals, np.where(feasible, -2 * best.log_k, np.inf))


LAWS = (RandomIntercept,)
