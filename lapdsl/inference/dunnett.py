"""Dunnett's distribution: that of the largest |t| among k estimates with given correlations and one estimated scale.

With normal Z of that correlation, G(c) = P(max |Z| > c) is tabulated once. The scale is then integrated out, as for
the studentized range. Nothing is drawn at random, and P keeps its digits in the far tail.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.polynomial import Chebyshev

from lapdsl import special, watch
from lapdsl.arrays import Floats
from lapdsl.fallback.studentized import point_over_scale, tail_over_scale

MAX_COMPARISONS = 200

_WIDEST = 35.0  # a c whose tail, 1e-268, is near the end of floats
_EXACT = 1e-9  # how near the correlations must be to products of loadings
_LOADING = 0.999  # beyond this the exact integrand is a step, and the lattice does better
_POINTS = 2**17  # of the lattice; its relative error in P is then about 1e-4
_WORK = 2e8  # points × k², beyond which fewer points are used
_CELL = 0.005  # of the table of c


class LargestT:
    """The distribution of the largest |t| among correlated estimates that share one estimated scale."""

    def __init__(self, correlation: Floats) -> None:
        """`correlation` is (k, k), and may be singular."""
        loadings = _loadings(correlation)
        self._excess = _by_lattice(correlation) if loadings is None else _by_quadrature(loadings)

    def _log_tail(self, w: Floats) -> Floats:
        """log G at c = w/√2: the scale of a range, whose tail falls as exp(-w²/4)."""
        c = w / math.sqrt(2)
        return self._excess(np.minimum(c, _WIDEST)) - c * c / 2

    def tail(self, t: float, df: float) -> float:
        """Return the chance that the largest |t| exceeds `t`, which is Dunnett's adjusted P value."""
        return tail_over_scale(self._log_tail, math.sqrt(2) * t, df)

    def point(self, upper: float, df: float) -> float:
        """Return the critical value that the largest |t| exceeds with probability `upper`."""
        return point_over_scale(self._log_tail, upper, df) / math.sqrt(2)


def _loadings(correlation: Floats) -> Floats | None:
    """The λ (k,) with r[i, j] = λ[i] λ[j], as when independent means are set against one control; else None."""
    k = len(correlation)
    i = np.arange(k)
    j, m = (i + 1) % k, (i + 2) % k
    if np.abs(correlation - np.eye(k)).max() < _EXACT:
        return np.zeros(k)
    r = np.abs(correlation) if k == 2 else correlation  # with two, the sign makes no difference to max |Z|
    with np.errstate(all="ignore"):
        loadings = np.sqrt(r[i, j] if k == 2 else r[i, j] * r[i, m] / r[j, m])
        gaps = np.abs(np.outer(loadings, loadings) - r)[~np.eye(k, dtype=bool)]
    return loadings if np.all(gaps < _EXACT) and np.all(loadings < _LOADING) else None


def _by_quadrature(loadings: Floats) -> Callable[[Floats], Floats]:
    """log G(c) + c²/2, where G(c) = ∫ φ(z) [1 - Π P(|λ z + √(1 - λ²) E| ≤ c)] dz for a standard normal E."""
    distinct, counts = np.unique(loadings.round(12), return_counts=True)
    step = math.sqrt(1 - distinct[-1] ** 2) / 4
    z = np.arange(step / 2, _WIDEST + 8, step)  # the integrand is even

    def excess(root: Floats) -> Floats:
        c, log_inside = np.square(root)[:, None], np.zeros((len(root), len(z)))
        for loading, count in zip(distinct, counts, strict=True):
            watch.tick()
            sd = math.sqrt(1 - loading**2)
            outside = special.ndtr((loading * z - c) / sd) + special.ndtr((-loading * z - c) / sd)
            with np.errstate(divide="ignore"):
                log_inside += count * np.log1p(-np.minimum(outside, 1))
        return np.log(-np.expm1(log_inside) @ np.exp(-z * z / 2) * step * math.sqrt(2 / math.pi)) + root**4 / 2

    curve = Chebyshev.interpolate(excess, 120, domain=[0, math.sqrt(_WIDEST)])
    return lambda c: curve(np.sqrt(c))


def _by_lattice(correlation: Floats) -> Callable[[Floats], Floats]:
    """log G(c) + c²/2 for any correlations.

    Write Z[j] = r[i, j] Z[i] + W[j], where W is independent of Z[i]. Then Z[i] = t > 0 is the largest in size just
    when t ≥ τ[i] = max over j of W[j]/(1 - r[i, j]) and -W[j]/(1 + r[i, j]). So G(c) = Σ E 2Φ(-max(c, τ[i])), and the
    expectation is taken over evenly spread points.
    """
    twins = np.triu(np.abs(correlation) > 1 - _EXACT, 1).any(axis=0)
    correlation = correlation[~twins][:, ~twins]
    k = len(correlation)
    values, vectors = np.linalg.eigh(correlation)
    root = (vectors * np.sqrt(np.maximum(values, 0.0)))[:, ::-1]
    z = root @ _normal_points(k, min(_POINTS, int(_WORK / k**2)))
    c = np.arange(0, _WIDEST + _CELL, _CELL)
    shares = np.zeros(len(c))  # of the τ, each split between the two nearest c
    for i in range(k):
        watch.tick("Dunnett's adjustment", i, k)
        r = np.delete(correlation[i], i)[:, None]
        w = np.delete(z, i, axis=0) - r * z[i]
        for mirrored in (w, -w):
            tau = np.maximum(mirrored / (1 - r), -mirrored / (1 + r)).max(axis=0, initial=0.0)
            part, cell = np.modf(np.minimum(tau / _CELL, len(c) - 2))
            shares += np.bincount(cell.astype(int), 1 - part, len(c)) + np.bincount(cell.astype(int) + 1, part, len(c))
    single = special.ndtr(-c)
    beyond = np.append(np.cumsum((shares * single)[:0:-1])[::-1], 0.0)
    tail = (np.cumsum(shares) * single + beyond) / z.shape[1]
    # G(0) is 1. The small error there is taken off in proportion to G, which leaves the far tail as it is.
    table = np.log(tail / (1 + tail * (tail[0] - 1) / tail[0])) + c * c / 2
    return lambda at: np.interp(at, c, table)


def _normal_points(k: int, count: int) -> Floats:
    """(k, count) standard normal values, from the multiples of the primes' square roots by Box and Muller's map."""
    pairs = (k + 1) // 2
    primes = [n for n in range(2, 20 * pairs) if all(n % d for d in range(2, math.isqrt(n) + 1))][: 2 * pairs]
    u = np.outer(np.sqrt(primes), np.arange(count) + 0.5) % 1
    radius, angle = np.sqrt(-2 * np.log1p(-u[0::2])), 2 * np.pi * u[1::2]
    return np.stack([radius * np.cos(angle), radius * np.sin(angle)], axis=1).reshape(-1, count)[:k]
