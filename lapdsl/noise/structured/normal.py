"""Normal errors with groups, unequal spread or both: lme4's model, and nlme's with a variance for each level."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lapdsl import special
from lapdsl.arrays import Floats
from lapdsl.errors import LapError
from lapdsl.noise.calibration import GATE, Calibration
from lapdsl.noise.finding import Finding
from lapdsl.noise.law import Components, Dispersion, Law
from lapdsl.noise.location import log_weights, perfect_fit_size, working
from lapdsl.noise.measurements.normal import Normal
from lapdsl.noise.structured.base import ENOUGH_GROUPS, Structured
from lapdsl.noise.structured.calibrations import Refitted
from lapdsl.noise.words import Words
from lapdsl.solvers.design.grouping import Grouping
from lapdsl.solvers.design.matrix import Design, combine
from lapdsl.solvers.design.structure import Structure
from lapdsl.solvers.mixed.normal.fitting import Fitted, MixedModel
from lapdsl.solvers.mixed.normal.identifiable import objection, too_few_rows, too_many_scales
from lapdsl.solvers.mixed.normal.satterthwaite import denominator_df
from lapdsl.solvers.mixed.normal.strata import Strata
from lapdsl.solvers.solution import Solution

_ROUNDING = 1e-7  # of a column that is rebuilt from its factorisation


@dataclass(frozen=True, eq=False)
class _Estimated:
    """What `estimate` found, kept so that standard errors and df need no second fit."""

    model: MixedModel
    design: Design
    y: Floats
    fitted: Fitted
    strata: Strata | None

    def is_of(self, design: Design, y: Floats) -> bool:
        return design is self.design and (y is self.y or np.array_equal(y, self.y))

    @cached_property
    def by_ml(self) -> Fitted:
        return self.model.fit(self.design.q, working(self.design, self.y)[0], restricted=False)


class MixedNormal(Structured):
    """Under REML, tests are Wald's F and t with Satterthwaite's df, and the deviance is r'V⁻¹r at the largest model's
    variances. Under ML, each model has its own variances, and the deviance is -2 log-likelihood.

    A balanced design that is written with `Error()` has aov's tests, which differ where a variance is estimated as 0.
    """

    def __init__(self, base: Law, structure: Structure) -> None:
        super().__init__(base, structure)
        self._sd: float | None = base.parameters()["sd"]
        self._restricted = self.by_contrasts = structure.restricted
        if self._sd is not None and structure.spread is not None:
            raise LapError(
                "`spread` estimates an SD for each level, but the law gives one for all rows; "
                "write `noise normal` with no `sd`, or leave out `spread`"
            )
        self.words = self.words._replace(
            criterion="minimises the squared residuals, weighted to allow for what rows of one group share and for any "
            "unequal spread, so it follows the mean, which one far value can pull a long way",
            statistic="F",
        )
        if not self._restricted:
            self.words = Words(self.words.criterion, "mean", analysis="deviance", statistic="Chisq")

    @classmethod
    def suits(cls, base: Law, structure: Structure) -> bool:
        return base.least_squares and structure.matched is None

    @property
    def by_strata(self) -> bool:  # type: ignore[override]
        return self.components.kept is not None and self.components.kept.strata is not None

    def _model(self, design: Design) -> MixedModel:
        structure, kept = design.structure, self.components.kept
        if kept is not None and _same_rows(design, kept.design):
            return kept.model
        spread = None if structure.spread is None else structure.spread.ravel()
        row_scale = None if design.row_scale is None else design.row_scale[0]
        return MixedModel(design.n, structure.groups, spread, row_scale, self._sd)

    def _solution(self, model: MixedModel, design: Design, z: Floats, taken: Floats, fitted: Fitted) -> Solution:
        residuals = model.conditional(fitted.theta, z - combine(design.q, fitted.coef))
        deviance = fitted.rss if self._restricted else fitted.deviance - 2 * log_weights(design)
        return Solution(fitted.coef + taken, residuals, deviance)

    def estimate(self, design: Design, y: Floats, central: bool = False) -> tuple[Solution, Dispersion]:
        known = self._sd is not None
        if design.orthonormal and (why := too_many_scales(design, True) or objection(design, known)):
            raise LapError(why)
        model, (z, taken) = self._model(design), working(design, y)
        fitted = model.fit(design.q, z, self._restricted, curved=self._restricted)
        usable = not any(too_few_rows(grouping, known) for grouping in design.structure.groups)  # as a resample may be
        noisy = np.sqrt(fitted.variance) > perfect_fit_size(design, y, z)[:, 0]
        variance = np.where(usable & (noisy | known), fitted.variance, np.nan)
        fitted = fitted._replace(variance=variance)
        components = Components(
            tuple(variance[:, None, None] * own for own in model.parameters.covariances(fitted.theta)),
            None if design.structure.spread is None else np.sqrt(model.parameters.variances(fitted.theta)),
            fitted.converged | np.isnan(variance),
            _Estimated(model, design, y, fitted, Strata.of(design, z) if self._restricted and not known else None),
        )
        factor = 1 / variance if self._restricted else np.where(np.isnan(variance), np.nan, 1.0)
        dispersion = Dispersion(np.sqrt(variance), factor, variance, None if known else design.df_residual, components)
        return self._solution(model, design, z, taken, fitted), dispersion

    def solve(
        self, design: Design, y: Floats, scale: Floats, start: Floats | None = None, central: bool = False
    ) -> Solution:
        model, (z, taken), kept = self._model(design), working(design, y), self.components.kept
        held = kept.fitted.theta if self._restricted and kept is not None else None
        return self._solution(model, design, z, taken, model.fit(design.q, z, self._restricted, held))

    def covariance(self, design: Design, y: Floats, solution: Solution, dispersion: Dispersion) -> Floats:
        assert dispersion.components is not None
        kept = dispersion.components.kept
        if kept.strata is not None:
            inner = design.q[0] @ kept.design.q[0].T
            return inner @ kept.strata.covariance @ inner.T
        fitted = kept.fitted
        if not kept.is_of(design, y):  # the variances are a larger model's
            fitted = kept.model.fit(design.q, working(design, y)[0], self._restricted, fitted.theta)
        return dispersion.variance[:, None, None] * fitted.unscaled

    def denominator_df(
        self, design: Design, y: Floats, solution: Solution, dispersion: Dispersion, contrasts: Floats
    ) -> Floats | None:
        if not self._restricted:
            return None
        assert dispersion.components is not None
        kept = dispersion.components.kept
        if design is not kept.design:  # the variances are the larger model's, and so is their uncertainty
            contrasts = contrasts @ design.q[0] @ kept.design.q[0].T
        if kept.strata is not None:
            return kept.strata.denominator_df(contrasts)
        return denominator_df(kept.fitted, contrasts, dispersion.df)

    def calibration(self, own: Calibration) -> Calibration:
        """lmerTest's, unless the residuals refute a stated SD."""
        design = own.design.with_structure(restricted=True)
        if self._sd is None or (design.orthonormal and objection(design, False)):
            return own
        law = Normal().under(design.structure)
        solution, dispersion = law.estimate(design, own.y)
        squares = np.square(solution.residuals).sum(axis=1)
        df = squares / dispersion.variance  # REML makes this the trace of I - H
        refuted = (dispersion.scale > self._sd) & (special.chdtrc(df, squares / self._sd**2) < GATE)
        free = Calibration(law.holding(dispersion), design, own.y, solution, dispersion)
        return Refitted(own, free, refuted) if refuted.any() else own

    def _own(self, design: Design, y: Floats, restricted: bool) -> Fitted:
        """The fit with this model's own variances."""
        kept = self.components.kept
        if kept is not None and kept.is_of(design, y):
            if restricted == self._restricted:
                return kept.fitted
            if not restricted:
                return kept.by_ml
        return self._model(design).fit(design.q, working(design, y)[0], restricted)

    def loglik(self, design: Design, y: Floats, solution: Solution) -> tuple[Floats, int]:
        fitted = self._own(design, y, restricted=False)
        return log_weights(design) - fitted.deviance / 2, fitted.theta.shape[1] + (self._sd is None)

    def restricted_loglik(self, design: Design, y: Floats, solution: Solution) -> Floats | None:
        if not self._restricted:
            return None
        units = np.linalg.slogdet(design.r[:, design.kept])[1]  # log|X'V⁻¹X| is of the model matrix's own columns
        return log_weights(design) - units - self._own(design, y, restricted=True).deviance / 2

    def effects(self, design: Design, y: Floats, solution: Solution, dispersion: Dispersion) -> list[Floats]:
        assert dispersion.components is not None
        kept, (z, taken) = dispersion.components.kept, working(design, y)
        return kept.model.effects(kept.fitted.theta[0], (z - combine(design.q, solution.coef - taken))[0])

    def residual_sd(self, dispersion: Dispersion) -> Floats:
        return dispersion.scale

    def inspect(self, design: Design, y: Floats, solution: Solution, dispersion: Dispersion) -> Iterator[Finding]:
        yield from super().inspect(design, y, solution, dispersion)
        for grouping in design.structure.groups:
            if self._restricted and grouping.levels < ENOUGH_GROUPS and _leans_on_correlation(design, grouping):
                numbers = {"group": grouping.name, "count": grouping.levels}
                yield Finding("correlation guessed", np.ones(len(y), bool), numbers)


def _leans_on_correlation(design: Design, grouping: Grouping) -> bool:
    """Whether a column that differs only between levels lacks an interaction with one of their correlated slopes.

    Its estimate is then adjusted for the levels' slopes, as for a covariate, by a correlation that is taken as known.
    """
    if len(grouping.columns) == 1 or not design.orthonormal:
        return False
    row_scale = np.ones(design.n) if design.row_scale is None else design.row_scale[0]
    x = design.r.T @ design.q[0] / row_scale
    first = np.unique(grouping.codes, return_index=True)[1][grouping.codes]
    rounding = _ROUNDING * np.abs(x).max(axis=1)
    between = x[(np.abs(x - x[:, first]).max(axis=1) <= rounding) & (np.ptp(x, axis=1) > rounding)]
    products = (between[:, None] * grouping.z.T * row_scale).reshape(-1, design.n)
    outside = products - products @ design.q[0].T @ design.q[0]
    return bool(np.any(np.abs(outside).max(axis=1) > _ROUNDING * np.abs(products).max(axis=1)))


def _same_rows(one: Design, other: Design) -> bool:
    ours, theirs = one.structure, other.structure
    return ours.groups is theirs.groups and ours.spread is theirs.spread and one.row_scale is other.row_scale


LAWS = (MixedNormal,)
