"""Shapiro and Wilk's test of normality, in Royston's approximation (Applied Statistics 44, 1995)."""

import math

import numpy as np

from lapdsl import special
from lapdsl.arrays import Floats

# Polynomials, highest power first. These two correct the outermost coefficients, and are in 1/√n.
_CORRECTIONS = (
    (-2.706056, 4.434685, -2.071190, -0.147981, 0.221157, 0.0),
    (-3.582633, 5.682633, -1.752461, -0.293762, 0.042981, 0.0),
)
# The mean and the log SD of the transformed W: in n up to 11 rows, and in log n from 12.
_FEW_ROWS = (-0.0006714, 0.025054, -0.39978, 0.5440), (-0.0020322, 0.062767, -0.77857, 1.3822)
_MORE_ROWS = (0.0038915, -0.083751, -0.31082, -1.5861), (0.0030302, -0.082676, -0.4803)


def shapiro(sample: Floats) -> tuple[float, float]:
    """Return W = (Σ a_i x_(i))² / Σ(x - mean)² and its P value; both are NaN for under 3 values, or equal ones."""
    n = len(sample)
    if n < 3 or not np.ptp(sample) > 0:
        return math.nan, math.nan
    centred = np.sort(sample) - sample.mean()
    w = min(float((_coefficients(n) @ centred) ** 2 / (centred @ centred)), 1.0)
    return w, _p_value(w, n)


def _coefficients(n: int) -> Floats:
    """The a_i: Blom's normal scores with the outer one or two corrected, and the rest scaled to make Σa² = 1."""
    scores = special.ndtri((np.arange(1, n + 1) - 0.375) / (n + 0.25))
    scores /= np.linalg.norm(scores)
    if n == 3:
        return scores
    ends = 2 if n > 5 else 1
    outer = np.array([scores[-1 - i] + np.polyval(_CORRECTIONS[i], n**-0.5) for i in range(ends)])
    inner = scores[ends:-ends]
    return np.concatenate([-outer, inner * math.sqrt((1 - 2 * outer @ outer) / (inner @ inner)), outer[::-1]])


def _p_value(w: float, n: int) -> float:
    if n == 3:  # exact
        return max(6 / math.pi * math.asin(math.sqrt(w)) - 2, 0.0)
    if w == 1:
        return 1.0
    y = math.log(1 - w)
    if n <= 11:
        y = -math.log(max(0.459 * n - 2.273 - y, 1e-300))
        mean, log_sd = (np.polyval(polynomial, n) for polynomial in _FEW_ROWS)
    else:
        mean, log_sd = (np.polyval(polynomial, math.log(n)) for polynomial in _MORE_ROWS)
    return float(special.ndtr((mean - y) / math.exp(log_sd)))
