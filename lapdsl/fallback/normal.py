"""The normal distribution."""

import math
from statistics import NormalDist

import numpy as np

from lapdsl.arrays import Floats
from lapdsl.fallback.elementary import elementwise, on_arrays

_FAR = 12.0  # from here on, ten terms of erfcx's asymptotic series give every digit
_STANDARD = NormalDist()
_erfc = elementwise(math.erfc)


@on_arrays
def ndtr(z: Floats) -> Floats:
    """Φ(z), the normal distribution function."""
    return _erfc(-z / math.sqrt(2)) / 2


@elementwise
def ndtri(p: float) -> float:
    """The z with Φ(z) = p."""
    if 0 < p < 1:
        return _STANDARD.inv_cdf(p)
    return {0.0: -math.inf, 1.0: math.inf}.get(p, math.nan)


@on_arrays
def erfcx(x: Floats) -> Floats:
    """exp(x²) erfc(x). Far out it is (1 - 1/(2x²) + 3/(2x²)² - 15/(2x²)³ + …) / (x √π)."""
    series = np.ones_like(x)
    for odd in range(19, 0, -2):
        series = 1 - odd * series / (2 * x * x)
    return np.where(x > _FAR, series / (x * math.sqrt(math.pi)), np.exp(x * x) * _erfc(x))


@on_arrays
def log_ndtr(z: Floats) -> Floats:
    """log Φ(z), which keeps its digits far out in either tail."""
    log_tail = np.log(erfcx(np.abs(z) / math.sqrt(2)) / 2) - z * z / 2
    return np.where(z > 0, np.log1p(-np.exp(log_tail)), log_tail)


def roots_hermitenorm(n: int) -> tuple[Floats, Floats]:
    """Gauss's points and weights (n,) for the weight function exp(-x²/2)."""
    from numpy.polynomial.hermite_e import hermegauss

    return hermegauss(n)
