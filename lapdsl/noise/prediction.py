"""Prediction intervals under a law that is not normal."""

from typing import Protocol

import numpy as np

from lapdsl import special
from lapdsl.arrays import Floats
from lapdsl.noise.law import Dispersion


class Tails(Protocol):
    """What a margin needs of the errors' distribution: P(|error| > u), and its inverse."""

    def tail(self, u: Floats, scale: float) -> Floats:
        """Return the chance that an error is larger than u in size."""

    def tail_point(self, probability: Floats, scale: float) -> Floats:
        """Return the size that errors exceed with this probability."""


def convolved_margin(law: Tails, se: Floats, dispersion: Dispersion, level: float) -> Floats:
    """Return the half-width that holds a new error plus the fitted value's, which is normal, with chance `level`.

    An estimated scale makes both uncertain by one factor. The sum of n - m absolute Laplace errors is a gamma
    variable, so that factor is taken as Gamma(df)/df. Each of the three is averaged over by quadrature.
    """
    distinct = np.unique(se[np.isfinite(se)])
    if not len(distinct):
        return se
    knots = distinct if len(distinct) <= 40 else np.quantile(distinct, np.linspace(0, 1, 40))
    normal = special.ndtri((np.arange(200) + 0.5) / 200)
    normal /= normal.std()
    factors, weights = np.ones(1), np.ones(1)
    if dispersion.df is not None:
        points, weights = special.roots_hermitenorm(15)
        factors, weights = (
            special.gammaincinv(dispersion.df, special.ndtr(points)) / dispersion.df,
            weights / weights.sum(),
        )

    scale = float(dispersion.scale[0])
    low, high = np.zeros(len(knots)), (law.tail_point(np.array([(1 - level) / 4]), scale) + 9 * knots) / factors.min()
    for _ in range(60):
        margin = (low + high) / 2
        gap = margin[:, None, None] * factors[:, None] + knots[:, None, None] * normal
        tails = law.tail(np.abs(gap), scale)
        missed = np.where(gap > 0, tails, 2 - tails).mean(axis=2) @ weights > 1 - level
        low, high = np.where(missed, margin, low), np.where(missed, high, margin)
    return np.where(np.isfinite(se), np.interp(se, knots, high), np.nan)
