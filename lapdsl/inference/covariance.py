"""How uncertain the coefficients are, and what that implies for estimates made from them."""

from typing import NamedTuple

import numpy as np

from lapdsl.arrays import Floats
from lapdsl.noise.reference import critical_value, two_sided


class Estimates(NamedTuple):
    """On the scale of the linear predictor; NaN for what the data cannot estimate."""

    estimate: Floats
    se: Floats
    df: int | None

    @property
    def statistic(self) -> Floats:
        return np.divide(self.estimate, self.se, out=np.full_like(self.se, np.nan), where=self.se > 0)

    @property
    def p_value(self) -> Floats:
        return two_sided(self.statistic, self.df)

    def margin(self, level: float) -> Floats:
        """Half the width of each confidence interval."""
        return critical_value(level, self.df) * self.se

    def interval(self, level: float) -> tuple[Floats, Floats]:
        return self.estimate - self.margin(level), self.estimate + self.margin(level)


class Covariance(NamedTuple):
    """Of coef. It is chosen once, and every standard error, interval and Wald test then takes it whole."""

    matrix: Floats  # (k, rank, rank)
    df: int | None  # of its t and F references; None for the normal and χ²
    label: str  # as `se=` names it

    def errors(self, gradients: Floats) -> Floats:
        """√(g' V g), (k, t), for the gradients (1 or k, t, rank) of t functions of coef."""
        unit = np.abs(gradients).max(axis=2, keepdims=True, initial=1e-300)  # keeps the squares in range
        with np.errstate(invalid="ignore"):
            scaled = gradients / unit
        return unit[:, :, 0] * np.sqrt(np.maximum((scaled @ self.matrix * scaled).sum(axis=2), 0.0))

    def estimates(self, values: Floats, gradients: Floats) -> Estimates:
        """Of one fit's t functions of coef, from their values (t,) and gradients (t, rank)."""
        return Estimates(values, self.errors(gradients[None])[0], self.df)
