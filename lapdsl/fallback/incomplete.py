"""The regularised incomplete gamma and beta functions, and their inverses.

Each tail is computed directly where it is the small one, so a tiny P value keeps its digits.
"""

import math
from collections.abc import Callable
from itertools import count
from typing import NamedTuple

from lapdsl.fallback.elementary import elementwise
from lapdsl.fallback.gamma import LOG_ROOT_2PI, stirling_error

_CONVERGED = 1e-15
_TINY = 1e-300
_LOG_RANGE = 708.0  # exp(±708) is about the range of floats


class Tails(NamedTuple):
    """`slope` is the derivative of `lower` by log x for a gamma variable, and by logit x for a beta variable."""

    lower: float
    upper: float
    slope: float = 0.0


_UNDEFINED, _AT_START, _AT_END = Tails(math.nan, math.nan), Tails(0.0, 1.0), Tails(1.0, 0.0)


def gamma_tails(a: float, x: float) -> Tails:
    """Below about the mean by the series Σ xⁿ / (a (a + 1) … (a + n)), and above it by Legendre's fraction."""
    if not (a >= 0 and x >= 0) or a == x in (0, math.inf):
        return _UNDEFINED
    if x == 0 or a == math.inf:
        return _AT_START
    if a == 0 or x == math.inf:
        return _AT_END
    slope = math.sqrt(a) * math.exp(-_divergence(a, x) - stirling_error(a) - LOG_ROOT_2PI)  # x^a exp(-x) / Γ(a)
    if x > a + 1:
        upper = slope and slope / _fraction(x + 1 - a, lambda n: (n * (a - n), x + 2 * n + 1 - a))
        return Tails(1 - upper, upper, slope)
    lower = term = slope / a
    n = 0
    while term > lower * _CONVERGED / 10:
        n += 1
        term *= x / (a + n)
        lower += term
    return Tails(min(lower, 1.0), max(1 - lower, 0.0), slope)


def beta_tails(a: float, b: float, x: float, y: float) -> Tails:
    """By the continued fraction of DiDonato and Morris. `y` is 1 - x, which the caller may know to more digits."""
    if not (0 < a < math.inf and 0 < b < math.inf and x >= 0 and y >= 0):
        return _UNDEFINED
    if x == 0 or y == 0:
        return _AT_END if x else _AT_START
    if x * (b + 1) > y * (a + 1):
        upper, lower, slope = beta_tails(b, a, y, x)
        return Tails(lower, upper, slope)
    n = a + b
    errors = stirling_error(n) - stirling_error(a) - stirling_error(b) - LOG_ROOT_2PI
    slope = math.sqrt(a / n * b) * math.exp(errors - _divergence(a, n * x) - _divergence(b, n * y))  # x^a y^b / B
    gap = a * y - b * x + 1

    def terms(m: int) -> tuple[float, float]:
        shared = m * (b - m) * x / (a + 2 * m - 1)
        above = shared * (a + m - 1) / (a + 2 * m - 1) * (n + m - 1) * x
        return above, m + shared + (a + m) / (a + 2 * m + 1) * (gap + m * (1 + y))

    lower = slope and min(slope / _fraction(a / (a + 1) * gap, terms), 1.0)
    return Tails(lower, 1 - lower, slope)


def _divergence(a: float, x: float) -> float:
    """a log(a / x) + x - a, without cancellation where x is near a."""
    if abs(x - a) < a / 2:
        return x - a - a * math.log1p((x - a) / a)
    return x - a + a * (math.log(a) - math.log(x)) if x else math.inf


def _fraction(first: float, terms: Callable[[int], tuple[float, float]]) -> float:
    """first + a₁/(b₁ + a₂/(b₂ + …)), where `terms(n)` is (aₙ, bₙ), by Lentz's method."""
    value = ahead = first or _TINY
    behind = 0.0
    for n in count(1):
        above, below = terms(n)
        ahead, behind = below + above / ahead or _TINY, 1 / (below + above * behind or _TINY)
        value *= ahead * behind
        if not abs(ahead * behind - 1) > _CONVERGED:
            break
    return value


def gamma_point(a: float, lower: float, upper: float) -> float:
    """The x that has these tails, which add up to 1."""
    if not 0 < a < math.inf:
        return math.nan
    return math.exp(_solve(lambda t: gamma_tails(a, math.exp(t)), lower, upper, math.log(a)))


def beta_odds(a: float, b: float, lower: float, upper: float) -> float:
    """x / (1 - x), for the x that has these tails."""
    if not (0 < a < math.inf and 0 < b < math.inf):
        return math.nan
    return math.exp(_solve(lambda t: beta_tails_at_odds(a, b, math.exp(t)), lower, upper, math.log(a / b)))


def beta_tails_at_odds(a: float, b: float, odds: float) -> Tails:
    """The beta distribution's tails at the x with x / (1 - x) = `odds`."""
    if not odds >= 0:
        return _UNDEFINED
    return beta_tails(a, b, 1.0 if odds == math.inf else odds / (1 + odds), 1 / (1 + odds))


def _solve(tails: Callable[[float], Tails], lower: float, upper: float, t: float) -> float:
    """Newton's method on the log of the smaller tail, which is concave in t; bisection where a step goes astray."""
    if not (lower > 0 and upper > 0):
        return -math.inf if lower == 0 else math.inf if upper == 0 else math.nan
    rising, wanted = lower <= upper, min(lower, upper)
    low, high, last_step = -_LOG_RANGE, _LOG_RANGE, math.inf
    while high - low > 1e-13 * max(1, abs(t)):
        found = tails(t)
        tail = found.lower if rising else found.upper
        low, high = (t, high) if (tail < wanted) == rising else (low, t)
        step = math.inf
        if tail and found.slope:
            step = (math.log(wanted) - math.log(tail)) * tail / (found.slope if rising else -found.slope)
        if abs(step) < 1e-11:
            return t + step
        if not (low < t + step < high and abs(step) < last_step):
            step = (low + high) / 2 - t
        t, last_step = t + step, abs(step)
    return t if abs(t) < _LOG_RANGE - 1e-6 else math.copysign(math.inf, t)


@elementwise
def gammainc(a: float, x: float) -> float:
    """P(X ≤ x) for a gamma variable of shape `a`."""
    return gamma_tails(a, x).lower


@elementwise
def gammaincc(a: float, x: float) -> float:
    """P(X > x) for a gamma variable of shape `a`."""
    return gamma_tails(a, x).upper


@elementwise
def gammaincinv(a: float, p: float) -> float:
    """The quantile at `p` of a gamma variable of shape `a`."""
    return gamma_point(a, p, 1 - p)


@elementwise
def betaincinv(a: float, b: float, p: float) -> float:
    """The quantile at `p` of a beta variable."""
    odds = beta_odds(a, b, p, 1 - p)
    return 1.0 if odds == math.inf else odds / (1 + odds)
