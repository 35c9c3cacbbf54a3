"""Counts and proportions whose groups have normal effects: the models of lme4's `glmer` and of glmmTMB."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from types import MappingProxyType
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from lapdsl.arrays import Floats
from lapdsl.errors import LapError
from lapdsl.noise.calibration import Calibration
from lapdsl.noise.counts.beta import Beta
from lapdsl.noise.counts.dispersed import Dispersed, inspect_counts
from lapdsl.noise.counts.events import few_events
from lapdsl.noise.counts.glm import Counts, weights_of
from lapdsl.noise.finding import Finding
from lapdsl.noise.law import Components, Dispersion, Law
from lapdsl.noise.structured.base import Structured
from lapdsl.noise.structured.count_calibration import AsByReml, Linearised
from lapdsl.noise.structured.uneven_groups import allowing_for_uneven_groups
from lapdsl.solvers.design.matrix import Design
from lapdsl.solvers.design.padded import blocks
from lapdsl.solvers.design.structure import Structure
from lapdsl.solvers.mixed.counts.any_terms import covariance_of, fit_any_terms
from lapdsl.solvers.mixed.counts.approximation import Approximation, RowTerms
from lapdsl.solvers.mixed.counts.effects import LARGEST_SD, Effects, MixedFit
from lapdsl.solvers.mixed.counts.one_intercept import fit_one_intercept
from lapdsl.solvers.mixed.counts.quadrature import GroupedRows
from lapdsl.solvers.mixed.counts.working import Working
from lapdsl.solvers.mixed.normal.identifiable import objection
from lapdsl.solvers.newton import floored_inverse
from lapdsl.solvers.solution import Solution

if TYPE_CHECKING:
    from numpy.random import Generator


class MixedSolution(Solution):
    """Each model of a table has variances of its own, which a plain solution has no place for."""

    mixed: MixedFit | None = None  # None in a copy made by `_replace`

    def better_of(self, other: Solution) -> Solution:
        best, theirs = MixedSolution(*Solution.better_of(self, other)), getattr(other, "mixed", None)
        if self.mixed is not None and theirs is not None:
            wins = other.deviance < self.deviance
            best.mixed = MixedFit(*(np.where(wins, b.T, a.T).T for a, b in zip(self.mixed, theirs, strict=True)))
        return best


class _Kept(NamedTuple):
    """What the largest model of a table passes on to the others."""

    effects: Effects
    mixed: MixedFit


class MixedCounts(Structured):
    """Any group terms, by Laplace's approximation to the likelihood.

    Tables are likelihood ratios: `solve` estimates the variances afresh, and its deviance is -2 log-likelihood.
    """

    base: Counts | Dispersed
    own_words = MappingProxyType(
        {
            "deviance": "-2 logLik",
            "criterion": "makes the observed values as likely as it can, averaged over the groups' possible effects",
        }
    )
    integral = "by Laplace's approximation"

    @classmethod
    def suits(cls, base: Law, structure: Structure) -> bool:
        only_groups = bool(structure.groups) and structure.spread is None and structure.matched is None
        return only_groups and isinstance(base, Counts | Dispersed)

    def __init__(self, base: Counts | Dispersed, structure: Structure) -> None:
        super().__init__(base, structure)
        self._estimates_precision = isinstance(base, Dispersed) and base.precision is None
        self._single_trials = isinstance(base, Counts) and base.single_trials(structure.weights)
        by_row = next((own.name for own in structure.groups if own.sizes.max() == 1), None)
        if isinstance(base, Counts) and base.quasi:
            advice = "Leave that option out: the dispersion within groups is measured wherever the counts vary too much"
            if by_row:
                advice = f"`(1 | {by_row})` already allows for overdispersion, so keep just one of the two"
            raise LapError(f"group terms need a likelihood, and `dispersion=estimate` has none. {advice}")
        if by_row and self._single_trials:
            raise LapError(
                f"each level of `{by_row}` has a single trial, which cannot show how much the levels differ; "
                "such rows are independent, so leave out the group term"
            )
        if by_row and self._estimates_precision:
            raise LapError(
                f"each level of `{by_row}` has only one row, and under the {base.name} law `{base.scale_name}` already "
                "says how much rows differ; leave out that group term"
            )

    def _effects(self, design: Design) -> Effects:
        kept, groups = self.components.kept, design.structure.groups
        return kept.effects if kept is not None and kept.effects.groups is groups else Effects(groups)

    def _approximation(self, effects: Effects, design: Design, y: Floats) -> Approximation:
        base, weights = self.base, weights_of(design)
        if isinstance(base, Counts):
            terms = _without_precision(base)
            return Approximation(effects, terms, None, design.q, y, weights, _offset(design), np.ones((1, 1)))
        y, joint = base.fitted_response(y), base.joint_terms if self._estimates_precision else None
        most = base.most_precision(y, weights) if base.precision is None else np.full((1, 1), base.precision)
        return Approximation(effects, base.row_terms, joint, design.q, y, weights, _offset(design), most)

    def _fit(self, effects: Effects, design: Design, y: Floats, plain: Solution, start: Floats | None) -> MixedFit:
        """The search starts at the largest model's variances, unless it is a second try from other coef."""
        kept, precision = self.components.kept, np.ones((len(y), 1)) if plain.nuisance is None else plain.nuisance
        alike = start is None and kept is not None and kept.effects is effects and len(kept.mixed.theta) in (1, len(y))
        model = self._approximation(effects, design, y)
        return fit_any_terms(model, plain.coef, precision, kept.mixed if alike else None)

    def _solution(self, effects: Effects, design: Design, y: Floats, start: Floats | None = None) -> MixedSolution:
        base, weights = self.base, weights_of(design)
        plain = base.solve(design, y, np.ones(len(y)))
        mixed = self._fit(effects, design, y, plain, start)
        with np.errstate(all="ignore"):  # a response that the law cannot have gives NaN
            eta = design.linear(mixed.coef) + effects.shift(mixed)
            deviance = -2 * (base.loglik(design, y, plain)[0] + mixed.gain)
            if isinstance(base, Counts):
                solution = MixedSolution(mixed.coef, base.pearson_residuals(y, eta, weights), deviance)
            else:
                residuals = base.pearson_residuals(base.fitted_response(y), eta, weights, mixed.precision)
                solution = MixedSolution(mixed.coef, residuals, deviance, nuisance=mixed.precision)
        solution.mixed = mixed
        return solution

    def solve(
        self, design: Design, y: Floats, scale: Floats, start: Floats | None = None, central: bool = False
    ) -> MixedSolution:
        return self._solution(self._effects(design), design, y, start)

    def estimate(self, design: Design, y: Floats, central: bool = False) -> tuple[Solution, Dispersion]:
        if design.orthonormal and (why := objection(design, not (self._estimates_precision or self._single_trials))):
            raise LapError(why)
        effects = self._effects(design)
        solution = self._solution(effects, design, y)
        one = np.where(np.isfinite(solution.deviance), 1.0, np.nan)
        own = (
            Dispersion(one, one, one) if isinstance(self.base, Counts) else self.base.dispersion_of(design, y, solution)
        )
        return solution, own._replace(components=_components(effects, self._mixed(design, y, solution)))

    def _mixed(self, design: Design, y: Floats, solution: Solution) -> MixedFit:
        mixed = getattr(solution, "mixed", None) or self.solve(design, y, np.ones(len(y)), solution.coef).mixed
        assert mixed is not None
        return mixed

    def loglik(self, design: Design, y: Floats, solution: Solution) -> tuple[Floats, int]:
        return -solution.deviance / 2, self._effects(design).parameters.count + self._estimates_precision

    def covariance(self, design: Design, y: Floats, solution: Solution, dispersion: Dispersion) -> Floats:
        """From the observed information about coef, the variances and any precision together."""
        model = self._approximation(self._effects(design), design, y)
        return dispersion.variance[:, None, None] * covariance_of(model, self._mixed(design, y, solution))

    def _linearised(self, design: Design, y: Floats, solution: Solution) -> Linearised:
        """A fit that failed gets numbers that do no harm to the others of its batch."""
        base, effects, mixed = self.base, self._effects(design), self._mixed(design, y, solution)
        known, one = np.isfinite(solution.deviance)[:, None], np.ones(len(y))
        shift = np.where(known, effects.shift(mixed), 0.0)
        given = _shifted(design, shift)

        def errors_of(weights: Floats) -> Floats:
            return 1 / np.where(known, np.maximum(weights, 1e-12 * weights.max(axis=1, keepdims=True) + 1e-100), 1.0)

        scores, weights = base.scores(given, y, solution, Dispersion(one, one, one))
        errors, no_excess = errors_of(weights), None
        model = Working.of(effects, design.q, np.where(known, mixed.theta, 0.0), errors)
        if isinstance(base, Dispersed) and base.precision is None:
            wider = errors_of(base.working_weights(given, solution._replace(nuisance=mixed.precision / 2)))
            shares = np.maximum(wider / errors - 1, 1e-300)
            model = replace(model, excess=errors * shares / shares.max(axis=1, keepdims=True))
            no_excess = base.on_bounds(design, y, solution)[1]
        return Linearised(model, shift, np.where(known, np.nan_to_num(scores), 0.0) * np.sqrt(errors), no_excess)

    def calibration(self, own: Calibration) -> Calibration:
        fit, base = self._linearised(own.design, own.y, own.solution), self.base
        if isinstance(base, Counts):
            corrected = AsByReml(own, fit, None if self._single_trials else lambda dispersion: dispersion)
        elif self._estimates_precision:
            corrected = AsByReml(own, fit, None)
        else:
            corrected = AsByReml(own, fit, partial(base.widened, _shifted(own.design, fit.shift), own.solution))
        allowed = allowing_for_uneven_groups(corrected, working_model=corrected.working_model)
        if isinstance(base, Counts):
            return few_events(allowed, 1 / fit.model.errors, weights_of(own.design))
        return allowed

    def effects(self, design: Design, y: Floats, solution: Solution, dispersion: Dispersion) -> list[Floats]:
        return self._effects(design).predicted(self._mixed(design, y, solution))

    def resample(self, rng: Generator, design: Design, solution: Solution, scale: Floats, count: int) -> Floats:
        """With this fit's own variances. A larger model's are too small just when its term seems to matter."""
        law: Law = self
        if (mixed := getattr(solution, "mixed", None)) is not None:
            law = self.holding(Dispersion(scale, scale, scale, None, _components(self._effects(design), mixed)))
        own = scale if solution.nuisance is None else solution.nuisance[0]
        return law.draw(rng, design, design.linear(solution.coef), own, count)

    def prediction_ends(
        self, linear: Floats, se: Floats, weights: Floats, dispersion: Dispersion, level: float
    ) -> tuple[Floats, Floats] | None:
        """`se` must hold the new group's variance. A count has no such interval."""
        if not isinstance(self.base, Beta):
            return None
        return self.base.ends_in_a_new_group(linear, se, weights, dispersion, level)

    def inspect(self, design: Design, y: Floats, solution: Solution, dispersion: Dispersion) -> Iterator[Finding]:
        """Groups neither make nor cure separation or a want of events, so the fit without them shows those."""
        base, effects, mixed = self.base, self._effects(design), self._mixed(design, y, solution)
        groups, sizes = design.structure.groups, np.abs(effects.parameters.factor(mixed.theta)).max(axis=2)
        unbounded = [sizes[:, slots].max(axis=1) >= LARGEST_SD * (1 - 1e-9) for slots in effects.slots]
        settled = mixed._replace(converged=mixed.converged | np.any(unbounded, axis=0))
        yield from super().inspect(design, y, solution, dispersion._replace(components=_components(effects, settled)))
        for grouping, failed in zip(groups, unbounded, strict=True):
            yield Finding("unbounded variance", failed, {"group": grouping.name})
        if isinstance(base, Dispersed):
            yield from base.inspect(design, y, solution, dispersion)
            return
        yield Finding("no convergence", np.isnan(solution.deviance))
        yield from inspect_counts(base, design, y)
        if all(grouping.sizes.max() > 1 for grouping in groups):
            fit = self._linearised(design, y, solution)
            absorbed = fit.model.leverage.sum(axis=1) - design.rank
            found = base.overdispersion(_shifted(design, fit.shift), y, solution, absorbed)
            yield Finding("overdispersion within groups", found.failed, {**found.facts, "group": groups[0].name})


class OneIntercept(MixedCounts):
    """Binomial or Poisson counts with one intercept, by adaptive quadrature with as many nodes as it takes."""

    base: Counts
    integral = "by adaptive Gauss–Hermite quadrature"

    @classmethod
    def suits(cls, base: Law, structure: Structure) -> bool:
        alone = len(structure.groups) == 1 and structure.groups[0].intercept_only
        return alone and isinstance(base, Counts) and super().suits(base, structure)

    def _fit(self, effects: Effects, design: Design, y: Floats, plain: Solution, start: Floats | None) -> MixedFit:
        codes = design.structure.groups[0].codes
        rows = GroupedRows(self.base.row_terms, blocks(codes), design.q, y, weights_of(design), _offset(design))
        return fit_one_intercept(rows, codes, plain.coef, start)

    def covariance(self, design: Design, y: Floats, solution: Solution, dispersion: Dispersion) -> Floats:
        return dispersion.variance[:, None, None] * floored_inverse(self._mixed(design, y, solution).information)


def _without_precision(base: Counts) -> RowTerms:
    return lambda y, eta, weights, precision: base.row_terms(y, eta, weights)


def _offset(design: Design) -> Floats:
    return np.zeros((1, 1)) if design.offset is None else design.offset


def _shifted(design: Design, shift: Floats) -> Design:
    """With the groups' predicted effects in the offset."""
    return design.with_structure(offset=_offset(design) + shift)


def _components(effects: Effects, mixed: MixedFit) -> Components:
    covariances = tuple(effects.parameters.covariances(mixed.theta))
    return Components(covariances, converged=mixed.converged, kept=_Kept(effects, mixed))


LAWS = (OneIntercept, MixedCounts)
