"""The studentized range Q = R / s: the range of k standard normal values, over an independent s = √(χ²(df) / df)."""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np
from numpy.polynomial import Chebyshev

from lapdsl.arrays import Floats
from lapdsl.fallback.elementary import elementwise
from lapdsl.fallback.gamma import LOG_ROOT_2PI, stirling_error
from lapdsl.fallback.normal import ndtr

LogTail = Callable[[Floats], Floats]  # log P(R > w)

_WIDEST = 50.0  # a range whose tail, 1e-274, is near the end of floats
_AS_INFINITE = 1e10  # degrees of freedom


@lru_cache(maxsize=32)
def _log_range_tail(k: float) -> LogTail:
    """log P(R > w), where P(R > w) = k ∫ φ(z) [Φ(z)^(k-1) - (Φ(z) - Φ(z - w))^(k-1)] dz.

    The integrand lies about z = w/2. Plus w²/4 the result is nearly flat, and is interpolated in √w.
    """

    def flattened(root: Floats) -> Floats:
        w, step = np.square(root)[:, None], 0.125
        z = w / 2 + np.arange(-8, 8.5, step)
        top = ndtr(z)
        some_below = -np.expm1((k - 1) * np.log1p(-np.minimum(ndtr(z - w) / top, 1)))
        heights = np.exp(-z * z / 2 - LOG_ROOT_2PI) * top ** (k - 1) * some_below
        return np.log(k * step * heights.sum(axis=1)) + root**4 / 4

    curve = Chebyshev.interpolate(flattened, 160, domain=[0, math.sqrt(_WIDEST)])
    return lambda w: curve(np.sqrt(np.minimum(w, _WIDEST))) - w * w / 4


def tail_over_scale(log_tail: LogTail, q: float, df: float) -> float:
    """P(R/s > q) = E P(R > q s), by the trapezoid rule in t = log s. R is anything whose tail falls as a range's."""
    if math.isnan(q) or not df > 0:
        return math.nan
    if q <= 0 or q == math.inf:
        return float(q <= 0)
    if df > _AS_INFINITE:
        return min(float(np.exp(log_tail(np.array(q)))), 1.0)
    sd, half = 1 / math.sqrt(2 * df), df / 2
    # The integrand peaks between t = 0 and where it would if R's tail were exp(-w²/4). Leftwards it falls as s^df.
    peak = -math.log(math.hypot(1, q * sd))
    start, end = peak - 9 * sd - 30 / df, min(9 * sd, peak + 9 * sd + 2)
    step = min(sd / 2, 0.04)
    t = start + step * np.arange((end - start) / step)
    log_density = math.log(2 * df) / 2 - LOG_ROOT_2PI - stirling_error(half) + half * (2 * t - np.expm1(2 * t))
    return min(step * float(np.exp(log_density + log_tail(q * np.exp(t))).sum()), 1.0)


@elementwise
def studentized_range_sf(q: float, k: float, df: float) -> float:
    """P(Q > q), for the range of k values."""
    return tail_over_scale(_log_range_tail(k), q, df) if k > 1 else math.nan


@elementwise
def studentized_range_isf(upper: float, k: float, df: float) -> float:
    """The q with P(Q > q) = `upper`, for the range of k values."""
    return point_over_scale(_log_range_tail(k), upper, df) if k > 1 else math.nan


def point_over_scale(log_tail: LogTail, upper: float, df: float) -> float:
    """The q with P(R/s > q) = `upper`, by the Illinois rule of false position on the logs of both."""
    if not (0 < upper < 1 and df > 0):
        return {0.0: math.inf, 1.0: 0.0}.get(upper, math.nan)

    def excess(t: float) -> float:
        return math.log(max(tail_over_scale(log_tail, math.exp(t), df), 1e-320) / upper)

    old, new = 1.0, 1.5
    at_old, at_new = excess(old), excess(new)
    while at_old * at_new > 0:
        if abs(new) > 300:  # beyond any range that floats can square
            return math.inf if new > 0 else 0.0
        old, at_old, new = new, at_new, new + math.copysign(1 + abs(new) / 2, at_new)
        at_new = excess(new)
    while abs(at_new) > 1e-12 and abs(new - old) > 1e-13 * max(1, abs(new)):
        t = new - at_new * (new - old) / (at_new - at_old)
        at_t = excess(t)
        old, at_old = (new, at_new) if at_t * at_new < 0 else (old, at_old / 2)
        new, at_new = t, at_t
    return math.exp(new)
