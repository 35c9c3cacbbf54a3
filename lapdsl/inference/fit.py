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
    """Of a batch of responses `y` (k, n). The plain numbers and vectors, such as `coef`, are those of the first."""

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
        return self.solution.coef[0]

    @property
    def beta(self) -> Floats:
        """The coefficients of the model matrix's columns, NaN where aliased."""
        return self.design.beta(self.coef)

    @property
    def linear(self) -> Floats:
        return self.design.linear(self.solution.coef)[0]

    @property
    def fitted(self) -> Floats:
        return self.law.link.mean(self.linear)[0]

    @property
    def residuals(self) -> Floats:
        """Scaled by the weights, so that all rows have the same noise."""
        return self.solution.residuals[0]

    @property
    def deviance(self) -> float:
        return float(self.solution.deviance[0])

    @property
    def scale(self) -> float:
        return float(self.dispersion.scale[0])

    @property
    def df_residual(self) -> int:
        return self.design.df_residual

    @property
    def unique(self) -> bool:
        return self.solution.unique is None or bool(self.solution.unique[0])

    @cached_property
    def own_calibration(self) -> Calibration:
        """The law's own ν, ζ and large-sample reference."""
        return Calibration(self.law, self.design, self.y, self.solution, self.dispersion)

    @cached_property
    def calibration(self) -> Calibration:
        """What every test, standard error and interval of this fit rests on."""
        return self.own_calibration if self.law.trusted else self.law.calibration(self.own_calibration)

    @cached_property
    def covariance(self) -> Covariance:
        """The one to report."""
        return self.covariance_by("model")

    def covariance_by(self, se: str) -> Covariance:
        """By `model`, `sandwich` or one of the law's `standard_errors`.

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
        return information_criterion(*self.likelihood, float(np.log(self.design.n)))


def information_criterion(loglik: float, aic: float, penalty: float) -> float:
    """-2 log-likelihood + penalty × the parameters that this AIC counts. At a penalty of log n it is the BIC."""
    return penalty * (aic / 2 + loglik) - 2 * loglik
