"""Normal noise: least squares and the classical F table. The deviance is the residual sum of squares."""

import math
from typing import Any

import numpy as np

from lapdsl import special
from lapdsl.arrays import Floats
from lapdsl.noise.calibration import GATE, Calibration, if_refuted
from lapdsl.noise.family import Family, Parameter, ParameterError
from lapdsl.noise.law import Dispersion
from lapdsl.noise.location import Distribution, Width, log_weights
from lapdsl.noise.reference import critical_value
from lapdsl.noise.words import Words
from lapdsl.solvers.design.matrix import Design, combine, inner_products, least_squares
from lapdsl.solvers.solution import Solution


class Normal(Distribution):
    """Normal errors, fitted by least squares as in R's `lm`. Their SD is estimated unless it is given."""

    name = "normal"
    scale_name = "sd"
    least_squares = True
    any_spread = False  # its tables are those of `lm`
    words = Words(
        deviance="RSS",
        change="Sum Sq",
        analysis="variance",
        centre="mean",
        criterion="minimises the sum of squared residuals, so it follows the mean, which one far value can pull a "
        "long way",
    )

    def __init__(self, sd: float | None = None) -> None:
        if sd is not None and not 1e-150 < sd < 1e150:
            raise ParameterError("sd", "`sd` must be a positive number; leave it out to have it estimated")
        self.sd = sd

    def parameters(self) -> dict[str, Any]:
        return {"sd": self.sd}

    def constants(self) -> dict[str, float]:
        return {} if self.sd is None else {"nu": self.sd**-2, "zeta": -(self.sd**-2)}

    def _solve(self, design: Design, z: Floats, scale: Floats, start: Floats | None, central: bool) -> Solution:
        regress = inner_products if design.orthonormal else least_squares
        coef = regress(design.q, z)
        coef += regress(design.q, z - combine(design.q, coef))
        residuals = z - combine(design.q, coef)
        return Solution(coef, residuals, (residuals * residuals).sum(axis=1))

    def _estimate(self, design: Design, z: Floats, rounding: Floats, central: bool) -> tuple[Solution, Dispersion]:
        solution = self._solve(design, z, rounding, None, central)
        df = design.df_residual
        if self.sd is None:
            informative = np.abs(solution.residuals).mean(axis=1) > rounding
            variance = np.where(informative & (df > 0), solution.deviance / max(df, 1), np.nan)
        else:
            variance = np.full(len(z), self.sd**2, float)
        variance[variance < 1e-300] = np.nan
        return solution, Dispersion(np.sqrt(variance), 1 / variance, variance, df if self.sd is None else None)

    def calibration(self, own: Calibration) -> Calibration:
        if self.sd is None or not own.design.df_residual:
            return own
        width = self.width(own.design, own.solution.residuals, self.sd)
        ratio = np.square(width.ratio)
        return if_refuted(own, width.wider < GATE, ratio, ratio, own.design.df_residual, width.suggested)

    def loglik(self, design: Design, y: Floats, solution: Solution) -> tuple[Floats, int]:
        variance = np.maximum(solution.deviance / design.n, 1e-300) if self.sd is None else self.sd**2
        loglik = -(design.n * np.log(2 * np.pi * variance) + solution.deviance / variance) / 2
        return loglik + log_weights(design), int(self.sd is None)

    def restricted_loglik(self, design: Design, y: Floats, solution: Solution) -> Floats:
        """Return the REML log-likelihood, -½ [df log(2π σ²) + RSS/σ² + log|X'X|]."""
        df = design.df_residual
        variance = solution.deviance / df if self.sd is None else self.sd**2
        volume = np.linalg.slogdet(design.r[:, design.kept])[1]
        return log_weights(design) - volume - (df * np.log(2 * np.pi * variance) + solution.deviance / variance) / 2

    def scores(self, design: Design, y: Floats, solution: Solution, dispersion: Dispersion) -> tuple[Floats, None]:
        return solution.residuals / dispersion.scale[:, None], None

    def log_density(self, z: Floats, scale: float) -> Floats:
        return -0.5 * (z / scale) ** 2 - math.log(scale * math.sqrt(2 * math.pi))

    def tail(self, u: Floats, scale: float) -> Floats:
        return 2 * special.ndtr(-u / scale)

    def tail_point(self, probability: Floats, scale: float) -> Floats:
        return -scale * special.ndtri(probability / 2)

    def width(self, design: Design, residuals: Floats, scale: float) -> Width:
        df = max(design.df_residual, 1)
        with np.errstate(over="ignore"):
            chisq = np.square(residuals / scale).sum(axis=1)
        return Width(
            np.sqrt(chisq / df), special.chdtrc(df, chisq), special.chdtr(df, chisq), scale * np.sqrt(chisq / df)
        )

    def prediction_margin(self, se: Floats, dispersion: Dispersion, level: float) -> Floats:
        return critical_value(level, dispersion.df) * np.hypot(se, dispersion.scale[0])


FAMILIES = (
    Family(
        "normal",
        "least squares and the classical F table",
        (Parameter("sd", "the standard deviation, if it is known"),),
        Normal,
    ),
)
