"""One model, fitted."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lapdsl.arrays import Floats
from lapdsl.inference.covariance import Covariance
from lapdsl.noise.calibration import Calibration
from lapdsl.noise.finding import Finding
from lapdsl.noise.law import Dispersion, Law
from lapdsl.noise.reference import Df
from lapdsl.solvers.design.matrix import Design, gram, inverse_gram
from lapdsl.solvers.solution import Solution


@dataclass(frozen=True, eq=False)
class Fit:
    """A model fitted to a batch of responses `y` (k, n). Plain numbers and vectors, such as `coef`, are the first's."""

    law: Law
    design: Design
    y: Floats
    solution: Solution
    dispersion: Dispersion
    imputed = False  # whether it combines imputed copies, which cannot be resampled and take no groups or spread

    @classmethod
    def of(cls, law: Law, design: Design, y: Floats, central: bool = True) -> Fit:
        """Fit one response (n,) or a batch, and settle the scale. Every fit and refit is made here."""
        y = np.ascontiguousarray(np.atleast_2d(y), dtype=float)
        law = law.under(design.structure)
        solution, dispersion = law.estimate(design, y, central)
        return cls(law.holding(dispersion), design, y, solution, dispersion)

    @property
    def coef(self) -> Floats:
        """The coefficients (rank,) in the design's orthonormal basis; `beta` has those of the model's own columns."""
        return self.solution.coef[0]

    @property
    def beta(self) -> Floats:
        """The coefficients of the model matrix's columns, NaN where aliased."""
        return self.design.beta(self.coef)

    @property
    def linear(self) -> Floats:
        """The linear predictor (n,), with any offset."""
        return self.design.linear(self.solution.coef)[0]

    @property
    def fitted(self) -> Floats:
        """The fitted values (n,) on the response's scale, without the effects of any groups."""
        return self.law.link.mean(self.linear)[0]

    @property
    def residuals(self) -> Floats:
        """The residuals (n,), weighted so that all rows have the same noise. For counts they are Pearson's."""
        return self.solution.residuals[0]

    @property
    def deviance(self) -> float:
        """The law's measure of misfit, which for least squares is the residual sum of squares."""
        return float(self.solution.deviance[0])

    @property
    def scale(self) -> float:
        """The law's own scale parameter, such as p or the SD, as it was stated or estimated."""
        return float(self.dispersion.scale[0])

    @property
    def df_residual(self) -> int:
        """The number of rows, less the coefficients that were fitted."""
        return self.design.df_residual

    @property
    def unique(self) -> bool:
        """Whether no other coefficients fit exactly as well, which for a median they may."""
        return self.solution.unique is None or bool(self.solution.unique[0])

    @cached_property
    def own_calibration(self) -> Calibration:
        """The calibration that takes the law at its word: its own ν, ζ and large-sample reference."""
        return Calibration(self.law, self.design, self.y, self.solution, self.dispersion)

    @cached_property
    def calibration(self) -> Calibration:
        """What every test, standard error and interval of this fit rests on."""
        return self.own_calibration if self.law.trusted else self.law.calibration(self.own_calibration)

    @cached_property
    def covariance(self) -> Covariance:
        """The covariance of coef that standard errors come from, unless `se=` asks for another."""
        return self.covariance_by("model")

    def covariance_by(self, se: str) -> Covariance:
        """Return the covariance of coef by `model`, `sandwich` or one of the law's `standard_errors`.

        The sandwich is A⁻¹ M A⁻¹, where A = Σ slope x x' and M = Σ variance x x' come from `Law.influence`.
        """
        own = self.own_calibration
        if se == "sandwich":
            rows = self.law.influence(*own.parts)
            bread = inverse_gram(self.design.q, rows.slope)
            matrix = bread @ gram(self.design.q, rows.variance) @ bread
        else:
            matrix = self.calibration.covariance if se == "model" else self.law.standard_errors[se](own)
        # A method of `self` would tie the fit to its own cache, and a scan's blocks would outlive their use.
        return Covariance(matrix, self.calibration.df, se)

    def denominator_df(self, contrasts: Floats) -> Df:
        """Return the df of the t or F reference for hypotheses (t, q, rank); None stands for z or χ²."""
        return self.calibration.df(contrasts)

    @cached_property
    def findings(self) -> list[Finding]:
        """What is amiss in any of the fits."""
        found = list(self.law.inspect(self.design, self.y, self.solution, self.dispersion))
        found.append(Finding("no scale", np.isnan(self.dispersion.scale), {"df": self.df_residual}))
        if self.solution.unique is not None:
            found.append(Finding("many optima", ~self.solution.unique))
        return [finding for finding in found if finding.failed.any()]

    @cached_property
    def likelihood(self) -> tuple[float, float]:
        """The log-likelihood and the AIC."""
        loglik, scales = self.law.loglik(self.design, self.y, self.solution)
        return float(loglik[0]), 2 * (self.design.rank + scales - float(loglik[0]))

    @property
    def bic(self) -> float:
        """Schwarz's Bayesian information criterion, which charges log n for each parameter."""
        return information_criterion(*self.likelihood, float(np.log(self.design.n)))


def information_criterion(loglik: float, aic: float, penalty: float) -> float:
    """-2 log-likelihood + penalty × the parameters that this AIC counts. At a penalty of log n it is the BIC."""
    return penalty * (aic / 2 + loglik) - 2 * loglik
