"""Counts with a normal intercept for each group: lme4's `glmer`, with as many quadrature nodes as it takes."""

from __future__ import annotations

from collections.abc import Iterator
from types import MappingProxyType
from typing import TYPE_CHECKING

import numpy as np

from lapdsl.arrays import Floats
from lapdsl.errors import LapError
from lapdsl.noise.calibration import Calibration
from lapdsl.noise.counts.glm import Counts, weights_of
from lapdsl.noise.finding import Finding
from lapdsl.noise.law import Components, Dispersion, Law
from lapdsl.noise.structured.base import Structured
from lapdsl.noise.structured.count_calibration import WorkingModel
from lapdsl.solvers.design.grouping import level_sums
from lapdsl.solvers.design.matrix import Design, gram
from lapdsl.solvers.design.padded import blocks
from lapdsl.solvers.design.structure import Structure
from lapdsl.solvers.mixed.counts.fitting import LARGEST_SD, MixedFit, fit_mixed
from lapdsl.solvers.mixed.counts.quadrature import GroupedRows
from lapdsl.solvers.newton import floored_inverse
from lapdsl.solvers.solution import Solution

if TYPE_CHECKING:
    from numpy.random import Generator


class MixedSolution(Solution):
    """Each model of a table has a variance of its own, which a plain solution has no place for."""

    mixed: MixedFit | None = None  # None in a copy made by `_replace`

    def better_of(self, other: Solution) -> Solution:
        best, theirs = MixedSolution(*Solution.better_of(self, other)), getattr(other, "mixed", None)
        if self.mixed is not None and theirs is not None:
            wins = other.deviance < self.deviance
            best.mixed = MixedFit(*(np.where(wins, b.T, a.T).T for a, b in zip(self.mixed, theirs, strict=True)))
        return best


class MixedCounts(Structured):
    """Tables are likelihood ratios: `solve` estimates the variance afresh, and its deviance is -2 log-likelihood."""

    base: Counts
    own_words = MappingProxyType(
        {
            "deviance": "-2 logLik",
            "criterion": "makes the observed counts as likely as it can, averaged over the groups' possible effects",
        }
    )

    @classmethod
    def suits(cls, base: Law, structure: Structure) -> bool:
        only_groups = bool(structure.groups) and structure.spread is None and structure.matched is None
        return only_groups and isinstance(base, Counts)

    def __init__(self, base: Counts, structure: Structure) -> None:
        super().__init__(base, structure)
        grouping, *others = structure.groups
        cure = f"fit {base.as_measurement} under `noise auto` or `noise normal`"
        if not all(own.intercept_only for own in structure.groups):
            raise LapError(
                f"under the {base.name} law a group can have an intercept of its own, but no slope. Leaving out a "
                f"slope that does vary makes P values too small, so {cure}"
            )
        if others:
            raise LapError(
                f"the {base.name} law takes one group term, and this model has {len(others) + 1}. Leaving out a "
                f"grouping that matters makes P values too small, so {cure}"
            )
        if base.quasi:
            advice = "Leave it out: the dispersion within groups is measured wherever the counts vary too much"
            if grouping.sizes.max() == 1:
                advice = f"`(1 | {grouping.name})` already allows for overdispersion, so keep just one of the two"
            raise LapError(f"group terms need a likelihood, and `dispersion=estimate` has none. {advice}")
        if grouping.sizes.max() == 1 and base.single_trials(structure.weights):
            raise LapError(
                f"each level of `{grouping.name}` has a single trial, which cannot show how much the levels differ; "
                "such rows are independent, so leave out the group term"
            )

    def solve(
        self, design: Design, y: Floats, scale: Floats, start: Floats | None = None, central: bool = False
    ) -> MixedSolution:
        base, codes, weights = self.base, design.structure.groups[0].codes, weights_of(design)
        plain = base.solve(design, y, np.ones(len(y)))
        offset = np.zeros((1, 1)) if design.offset is None else design.offset
        mixed = fit_mixed(
            GroupedRows(base.row_terms, blocks(codes), design.q, y, weights, offset), codes, plain.coef, start
        )
        with np.errstate(all="ignore"):  # a response that is no count gives NaN
            residuals = base.pearson_residuals(y, design.linear(mixed.coef) + mixed.effects[:, codes], weights)
            deviance = -2 * (base.loglik(design, y, plain)[0] + mixed.gain)
        solution = MixedSolution(mixed.coef, residuals, deviance)
        solution.mixed = mixed
        return solution

    def estimate(self, design: Design, y: Floats, central: bool = False) -> tuple[Solution, Dispersion]:
        solution = self.solve(design, y, np.ones(len(y)))
        one = np.where(np.isfinite(solution.deviance), 1.0, np.nan)
        return solution, Dispersion(one, one, one, None, _components(self._mixed(design, y, solution)))

    def _mixed(self, design: Design, y: Floats, solution: Solution) -> MixedFit:
        mixed = getattr(solution, "mixed", None) or self.solve(design, y, np.ones(len(y)), solution.coef).mixed
        assert mixed is not None
        return mixed

    def loglik(self, design: Design, y: Floats, solution: Solution) -> tuple[Floats, int]:
        return -solution.deviance / 2, 1

    def covariance(self, design: Design, y: Floats, solution: Solution, dispersion: Dispersion) -> Floats:
        """From the observed information about coef and the sd together."""
        return dispersion.variance[:, None, None] * floored_inverse(self._mixed(design, y, solution).information)

    def calibration(self, own: Calibration) -> Calibration:
        mixed = self._mixed(own.design, own.y, own.solution)
        weights = self.base.working_weights(_given(own.design, mixed), own.solution)
        return WorkingModel(own, weights, mixed.sd, mixed.effects, not self.base.single_trials(own.design.weights))

    def effects(self, design: Design, y: Floats, solution: Solution, dispersion: Dispersion) -> list[Floats]:
        return [self._mixed(design, y, solution).effects[0, :, None]]

    def resample(self, rng: Generator, design: Design, solution: Solution, scale: Floats, count: int) -> Floats:
        """With this fit's own variance. A larger model's is too small just when its term seems to matter."""
        mixed = getattr(solution, "mixed", None)
        law = self if mixed is None else self.holding(Dispersion(scale, scale, scale, None, _components(mixed)))
        return law.draw(rng, design, design.linear(solution.coef), scale, count)

    def inspect(self, design: Design, y: Floats, solution: Solution, dispersion: Dispersion) -> Iterator[Finding]:
        """Groups neither make nor cure separation or a want of events, so the fit without them shows those."""
        base, mixed, grouping = self.base, self._mixed(design, y, solution), design.structure.groups[0]
        unbounded = mixed.sd >= LARGEST_SD * (1 - 1e-9)
        own = dispersion._replace(components=_components(mixed._replace(converged=mixed.converged | unbounded)))
        yield from super().inspect(design, y, solution, own)
        yield Finding("unbounded variance", unbounded, {"group": grouping.name})
        plain = base.solve(design, y, np.ones(len(y)))
        yield from (found for found in base.inspect(design, y, plain, dispersion) if found.check != "overdispersion")
        if grouping.sizes.max() > 1:
            given = _given(design, mixed)
            absorbed = _df_of_groups(design, base.working_weights(given, solution), mixed.sd)
            found = base.overdispersion(given, y, solution, absorbed)
            numbers = {**found.facts, "group": grouping.name}
            yield Finding("overdispersion within groups", found.failed, numbers)


def _given(design: Design, mixed: MixedFit) -> Design:
    """With the groups' predicted effects as an offset."""
    shift = mixed.effects[:, design.structure.groups[0].codes]
    return design.with_structure(offset=shift if design.offset is None else design.offset + shift)


def _components(mixed: MixedFit) -> Components:
    return Components((np.square(mixed.sd)[:, None, None],), converged=mixed.converged)


def _df_of_groups(design: Design, weights: Floats, sd: Floats) -> Floats:
    """What the predicted effects add (k,) to the trace of the hat matrix, under working weights W (k, n).

    A group of total weight w is shrunk by s = sd² w/(1 + sd² w). With X̃ the columns less s times their weighted
    group means, the trace is Σ s + tr((X̃'WX)⁻¹ X̃'WX̃).
    """
    codes = design.structure.groups[0].codes
    totals, variance = level_sums(weights, codes), np.square(sd)[:, None]
    share = variance / (1 + variance * totals)
    centred = design.q - (share[:, None] * level_sums(design.q * weights[:, None], codes))[..., codes]
    inverse = floored_inverse((centred * weights[:, None]) @ design.q.transpose(0, 2, 1))
    return (share * totals).sum(axis=1) + (inverse * gram(centred, weights)).sum(axis=(1, 2)) - design.rank


LAWS = (MixedCounts,)
