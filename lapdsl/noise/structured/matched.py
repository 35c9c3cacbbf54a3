"""Conditional logistic regression, by the exact likelihood of each matched set given its number of cases."""

from __future__ import annotations

from collections.abc import Iterator
from types import MappingProxyType
from typing import TYPE_CHECKING

import numpy as np

from lapdsl import special
from lapdsl.arrays import Floats, Ints
from lapdsl.errors import LapError
from lapdsl.noise.calibration import GATE, Adjusted, Calibration, Reference, if_refuted
from lapdsl.noise.counts.glm import EVENTS, Counts, weights_of
from lapdsl.noise.finding import Finding
from lapdsl.noise.law import Components, Dispersion, Law
from lapdsl.noise.structured.base import Structured
from lapdsl.solvers.design.matrix import Design
from lapdsl.solvers.design.structure import Structure
from lapdsl.solvers.newton import floored_inverse
from lapdsl.solvers.smooth.conditional import Conditional, MatchedSets, fit_conditional
from lapdsl.solvers.solution import Solution

if TYPE_CHECKING:
    from numpy.random import Generator

_LARGEST_SET = 10_000_000  # trials; beyond that, rounding shows in the likelihood
_ENOUGH_DF = 60  # within sets, from which χ² holds
_ROUNDED = 1e-3  # how far a count made from a rounded proportion may lie from a whole number
_CERTAIN = 1e-8  # a variance, or an information along an orthonormal column, that is on its way to 0


class _FewSets(Adjusted):
    """F and t on the residual df (k,). For pairs, that is close to Bartlett's correction of the likelihood ratio."""

    def __init__(self, before: Calibration, df: Floats) -> None:
        super().__init__(before)
        self._df = df

    def df(self, contrasts: Floats) -> Floats:
        return np.repeat(self._df[:, None], contrasts.shape[-3], axis=1)

    def reference(self, contrasts: Floats | None) -> Reference:
        return Reference(self.dispersion.factor, self._df, correction="on the degrees of freedom within the sets")


class ConditionalLogistic(Structured):
    """The deviance is -2 log-likelihood. What is constant within every set cannot be estimated, and the design must
    leave it out. `Components.kept` has each set's trials and cases, for `draw`.
    """

    own_words = MappingProxyType(
        {
            "deviance": "-2 logLik",
            "criterion": "makes it as likely as it can that, within each matched set, the cases are the rows that "
            "they are",
        }
    )

    @classmethod
    def suits(cls, base: Law, structure: Structure) -> bool:
        only_sets = structure.matched is not None and structure.spread is None and not structure.groups
        return only_sets and base.name == "binomial"

    def __init__(self, base: Counts, structure: Structure) -> None:
        super().__init__(base, structure)
        if base.link.name != "logit":
            raise LapError(
                f"only the logit link lets matched sets drop out of the likelihood; leave out `link={base.link.name}`"
            )
        if base.quasi:
            raise LapError(
                "`strata()` needs a likelihood, and `dispersion=estimate` has none. Leave it out: the dispersion is "
                "measured wherever rows of several trials vary too much"
            )

    def solve(
        self, design: Design, y: Floats, scale: Floats, start: Floats | None = None, central: bool = False
    ) -> Solution:
        sets = _sets(design)
        known = np.isfinite(y.sum(axis=1))
        successes = _whole(np.where(known[:, None], y, 0.0) * weights_of(design))
        offset = np.zeros((1, 1)) if design.offset is None else design.offset
        start = np.zeros((len(y), design.rank)) + (0.0 if start is None else start)
        coef, loss = fit_conditional(sets, design.q, offset, successes, start)
        expected = sets.likelihood(design.q[:, :0], design.linear(np.nan_to_num(coef)), successes).expected
        variance = np.maximum(expected * (1 - expected / sets.trials), 1e-12)
        return Solution(coef, (successes - expected) / np.sqrt(variance), np.where(known, 2 * loss, np.nan))

    def estimate(self, design: Design, y: Floats, central: bool = False) -> tuple[Solution, Dispersion]:
        solution, sets = self.solve(design, y, np.ones(len(y))), _sets(design)
        one = np.where(np.isfinite(solution.deviance), 1.0, np.nan)
        kept = sets.sizes, sets.cases(_successes(design, y[:1]))[0]
        return solution, Dispersion(one, one, one, None, Components(kept=kept))

    def loglik(self, design: Design, y: Floats, solution: Solution) -> tuple[Floats, int]:
        return -solution.deviance / 2, 0

    def covariance(self, design: Design, y: Floats, solution: Solution, dispersion: Dispersion) -> Floats:
        information = _likelihood(design, design, y, solution).information
        return dispersion.variance[:, None, None] * floored_inverse(information)

    def calibration(self, own: Calibration) -> Calibration:
        """Only the sets that have both cases and controls count. Rows of several trials can refute the law."""
        sets, rank = _sets(own.design), own.design.rank
        cases = sets.cases(_successes(own.design, own.y))
        informative = (cases > 0) & (cases < sets.sizes)
        df = informative @ (sets.sizes - 1) - rank
        if (df < _ENOUGH_DF).any():
            own = _FewSets(own, np.where(df < _ENOUGH_DF, np.maximum(df, 1.0), np.inf))
        if sets.trials.max() == 1:
            return own
        df = informative @ (np.bincount(sets.codes) - 1.0) - rank
        pearson = np.square(own.solution.residuals) @ (1 - 1 / sets.sizes)[sets.codes]
        ratio, df = np.where(df > 0, pearson, 0.0) / np.maximum(df, 1.0), np.maximum(df, 1.0)
        return if_refuted(own, (ratio > 1) & (special.chdtrc(df, df * ratio) < GATE), ratio, ratio, df)

    def score_test(
        self, small: Design, large: Design, y: Floats, solution: Solution, dispersion: Dispersion
    ) -> tuple[Floats, None, Floats]:
        """U' I⁻¹ U at the smaller model's fit, no df, and the effect's sign. For pairs it is McNemar's test, and for
        2 × 2 tables Cochran, Mantel and Haenszel's, both without a continuity correction.
        """
        _, score, information, _ = _likelihood(small, large, y, solution)
        step = (floored_inverse(information + 1e-16 * np.eye(large.rank)) @ score[..., None])[..., 0]
        chisq = np.where(np.isfinite(solution.deviance), (step * score).sum(axis=1), np.nan)
        return chisq, None, np.sign(step @ large.beyond(small)[0])

    def draw(self, rng: Generator, design: Design, linear: Floats, scale: Floats, count: int) -> Floats:
        """Each set keeps its number of cases."""
        sets = _sets(design)
        cases = self._cases(sets.sizes)[None]
        if len(linear) == 1:
            return sets.draw(rng, linear, cases, count) / sets.trials
        return np.vstack([sets.draw(rng, own[None], cases, 1) for own in linear]) / sets.trials

    def _cases(self, sizes: Ints) -> Ints:
        """For sets of these sizes: the fitted sets' own. A larger study takes those of each size in turn."""
        if self.components.kept is None or not np.isin(sizes, self.components.kept[0]).all():
            raise LapError(
                "a model with `strata()` does not say how many cases a set has, so it can draw only sets like those "
                "that it was fitted to; fit it to data with sets of the sizes that you want"
            )
        fitted_sizes, fitted_cases = self.components.kept
        cases = np.empty(len(sizes), np.intp)
        for size in np.unique(sizes):
            cases[sizes == size] = np.resize(fitted_cases[fitted_sizes == size], np.count_nonzero(sizes == size))
        return cases

    def inspect(self, design: Design, y: Floats, solution: Solution, dispersion: Dispersion) -> Iterator[Finding]:
        """A set of only cases, or only controls, says nothing, so its rows are no events."""
        sets = _sets(design)
        cases = sets.cases(_successes(design, y))
        yield Finding("no convergence", np.isnan(solution.deviance))
        _, _, information, expected = _likelihood(design, design, y, solution)
        lost = np.linalg.eigvalsh(information).min(axis=1, initial=np.inf) < _CERTAIN
        chance = expected / sets.trials
        certain = np.count_nonzero(chance * (1 - chance) < _CERTAIN, axis=1)
        yield Finding("separation", lost, {"count": certain, "n": design.n})
        events = np.minimum(cases, sets.sizes - cases).sum(axis=1) / max(design.rank, 1)
        yield Finding("few events", events < EVENTS, {"count": events})


def _sets(design: Design) -> MatchedSets:
    """Each row's set and whole number of trials, which a batch must share."""
    matched, weights = design.structure.matched, weights_of(design)
    assert matched is not None
    if (matched != matched[0]).any() or (weights != weights[0]).any():
        raise LapError("with `strata()`, responses that are fitted together must share their sets and their trials")
    codes, trials = np.unique(matched[0], return_inverse=True)[1], _whole(weights[0])
    if (largest := np.bincount(codes, trials).max()) > _LARGEST_SET:
        raise LapError(
            f"a matched set has {largest:,.0f} trials, and the exact likelihood takes at most {_LARGEST_SET:,}. Sets "
            "so large need no conditioning: put them in the formula as a factor, in place of `strata()`"
        )
    if not trials.all():
        raise LapError("with `strata()` a weight is a number of trials, and must be at least 1; leave out `weights`")
    return MatchedSets(codes, trials.astype(np.intp))


def _whole(counts: Floats) -> Floats:
    if np.abs(counts - np.rint(counts)).max() > _ROUNDED:
        raise LapError(
            "`strata()` counts the cases in each set, so trials and successes must be whole numbers; give them as "
            "`cbind(successes, failures)`, with no `weights`"
        )
    return np.rint(counts)


def _successes(design: Design, y: Floats) -> Floats:
    return np.rint(np.nan_to_num(y) * weights_of(design))


def _likelihood(fitted: Design, along: Design, y: Floats, solution: Solution) -> Conditional:
    """At the fit of one design, with the derivatives along another's columns."""
    return _sets(fitted).likelihood(along.q, fitted.linear(np.nan_to_num(solution.coef)), _successes(fitted, y))


LAWS = (ConditionalLogistic,)
