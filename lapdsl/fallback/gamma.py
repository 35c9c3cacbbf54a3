"""The logarithms of the gamma and beta functions, and the former's derivatives, for positive arguments."""

import math

import numpy as np

from lapdsl.arrays import Floats
from lapdsl.fallback.elementary import elementwise, on_arrays

LOG_ROOT_2PI = math.log(2 * math.pi) / 2
_BERNOULLI = {2: 1 / 6, 4: -1 / 30, 6: 1 / 42, 8: -1 / 30, 10: 5 / 66, 12: -691 / 2730, 14: 7 / 6}
_LARGE = 12  # from here on, asymptotic series in those numbers give every digit


def stirling_error(x: float) -> float:
    """log Γ(x) - [(x - ½) log x - x + log √(2π)]. Formulas written in it have no large terms that cancel."""
    if x < _LARGE:
        return math.lgamma(x) - (x - 0.5) * math.log(x) + x - LOG_ROOT_2PI
    return sum(number / (k * (k - 1)) * x ** (1 - k) for k, number in _BERNOULLI.items())


@elementwise
def gammaln(x: float) -> float:
    """log |Γ(x)|."""
    try:
        return math.lgamma(x)
    except (ValueError, OverflowError):  # a pole, or beyond the range of floats
        return math.inf


@elementwise
def betaln(a: float, b: float) -> float:
    """log Γ(a) + log Γ(b) - log Γ(a + b)."""
    if not (a > 0 and b > 0):
        return math.inf if a >= 0 and b >= 0 else math.nan
    small, large = min(a, b), max(a, b)
    if large < _LARGE:
        return math.lgamma(a) + math.lgamma(b) - math.lgamma(a + b)
    if large == math.inf:
        return -math.inf
    ratio = small - small * math.log(a + b) - (large - 0.5) * math.log1p(small / large)
    return math.lgamma(small) + ratio + stirling_error(large) - stirling_error(a + b)


@on_arrays
def digamma(x: Floats) -> Floats:
    """ψ(x) = ψ(x + m) - Σ 1/(x + j) over j < m, and ψ(y) ≈ log y - 1/(2y) - Σ B_k / (k y^k)."""
    y = x + _LARGE
    far = np.log(y) - 0.5 / y - sum(number / k * y**-k for k, number in _BERNOULLI.items())
    return np.where(x >= 0, far - sum(1 / (x + j) for j in range(_LARGE)), np.nan)


@on_arrays
def polygamma(order: Floats, x: Floats) -> Floats:
    """The nth derivative of ψ, (-1)^(n+1) n! Σ (x + j)^-(n+1), with the sum's tail by Euler and Maclaurin."""
    y, power = x + _LARGE, order + 1
    total = sum((x + j) ** -power for j in range(_LARGE)) + y**-order / order + y**-power / 2
    factor = power / 2
    for k, number in _BERNOULLI.items():
        total = total + number * factor * y ** -(order + k)
        factor = factor * (order + k) * (order + k + 1) / ((k + 1) * (k + 2))
    derivative = (-1) ** power * np.exp(gammaln(power)) * total
    return np.where(order == 0, digamma(x), np.where(x >= 0, derivative, np.nan))
