"""How uncertain the coefficients are, and what that implies for estimates made from them."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lapdsl.arrays import Bools, Floats, Ints
from lapdsl.noise.reference import Df, critical_value, two_sided


class Estimates(NamedTuple):
    """Estimates and their standard errors, on the linear predictor's scale; NaN for what cannot be estimated."""

    estimate: Floats
    se: Floats
    df: Df

    @property
    def dfs(self) -> Floats:
        """The degrees of freedom of each estimate; NaN where the reference is the normal law."""
        return np.broadcast_to(np.nan if self.df is None else self.df, self.se.shape)

    @property
    def shared_df(self) -> float | None:
        """The df, if they are the same whatever is estimated."""
        return None if isinstance(self.df, np.ndarray) else self.df

    def take(self, which: Ints | Bools) -> Estimates:
        """Return only some of the estimates, each with its standard error and df."""
        df = self.df[which] if isinstance(self.df, np.ndarray) else self.df
        return Estimates(self.estimate[which], self.se[which], df)

    @property
    def statistic(self) -> Floats:
        """Each estimate over its standard error: Wald's t or z."""
        return np.divide(self.estimate, self.se, out=np.full_like(self.se, np.nan), where=self.se > 0)

    @property
    def p_value(self) -> Floats:
        """The two-sided P value of each test that the true value is 0."""
        return two_sided(self.statistic, self.df)

    def margin(self, level: float) -> Floats:
        """Half the width of each confidence interval."""
        return critical_value(level, self.df) * self.se

    def interval(self, level: float) -> tuple[Floats, Floats]:
        """Return the lower and the upper ends of the Wald intervals."""
        return self.estimate - self.margin(level), self.estimate + self.margin(level)


class Covariance(NamedTuple):
    """The covariance of a fit's coef, with its df. Every standard error, interval and Wald test takes it whole."""

    matrix: Floats  # (k, rank, rank)
    df: Callable[[Floats], Df]  # of the t or F reference for hypotheses (t, q, rank); see `Law.denominator_df`
    label: str  # as `se=` names it

    def errors(self, gradients: Floats) -> Floats:
        """Return the standard errors √(g' V g), (k, t), of t functions of coef with gradients (1 or k, t, rank)."""
        unit = np.abs(gradients).max(axis=2, keepdims=True, initial=1e-300)  # keeps the squares in range
        with np.errstate(invalid="ignore"):
            scaled = gradients / unit
        diagonal = self.matrix.diagonal(axis1=1, axis2=2)
        if np.count_nonzero(self.matrix) == np.count_nonzero(diagonal):  # as a model's own usually is
            variances = np.einsum("...ti,...ti,...i->...t", scaled, scaled, diagonal)
        else:
            variances = (scaled @ self.matrix * scaled).sum(axis=2)
        return unit[:, :, 0] * np.sqrt(np.maximum(variances, 0.0))

    def estimates(self, values: Floats, gradients: Floats) -> Estimates:
        """Give standard errors and df to t functions of one fit's coef, from their values and gradients (t, rank)."""
        se = self.errors(gradients[None])[0]
        known = np.isfinite(se) & (se > 0)
        df = self.df(gradients[known, None])
        if isinstance(df, np.ndarray):
            df, found = np.full(len(se), np.nan), df[0]
            df[known] = found
        return Estimates(values, se, df)
