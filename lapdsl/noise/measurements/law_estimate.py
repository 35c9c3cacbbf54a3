"""Estimate p and q by maximum likelihood, from errors or from differences between duplicates.

p and q are all but confounded when the law is sharp: near zero, g = 1 + q(u³ - 3u) acts as exp(-3qu). The likelihood
is then a long, flat ridge on which a search in two dimensions stalls. So p is maximised out for each q, and q is
searched over its whole range.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lapdsl import special
from lapdsl.noise.measurements import shapes
from lapdsl.noise.measurements.law_likelihood import Sample, of_differences, of_errors
from lapdsl.solvers.brent import maximise
from lapdsl.watch import tick

SHAPES: dict[str, Callable[[float, float], shapes.Shape]] = {
    "hermite": shapes.Hermite,
    "laplace": shapes.Plain,
    "linear": shapes.Linear,
    "gauss": shapes.Gauss,
}
_SHORT_OF = 0.9998  # of the q at which g touches zero; 0.4999 for the paper's law
_FLATTEST = 1e-4  # the least p that is tried, times the mean size
_GRID = np.array([0, 0.002, 0.01, 0.02, 0.04, 0.065, 0.1, 0.17, 0.25, 0.35, 0.5, 0.62, 0.72, 0.8, 0.87, 0.93, 0.97, 1])


class Value(NamedTuple):
    """One parameter. It has no standard error if it was held, or lies on the edge of its range."""

    estimate: float
    se: float = math.nan
    held: bool = False
    edge: bool = False


class LawEstimate(NamedTuple):
    """The maximum-likelihood p and q of a sample of errors, and how well the data tell q."""

    p: Value
    q: Value
    loglik: float
    statistic: float  # twice the gain in log-likelihood over q = 0; NaN if q was held
    q_limit: float  # the greatest q that was allowed
    q_open: bool = False  # whether every q up to that fits about as well
    q_rival: float = math.nan  # a q many standard errors away that fits nearly as well

    @property
    def aic(self) -> float:
        """Akaike's criterion, which counts only the parameters that were not held."""
        return 2 * (2 - self.p.held - self.q.held - self.loglik)

    @property
    def p_value(self) -> float:
        """The P value of q = 0. That lies on the edge of q's range, so the reference is half 0 and half χ²(1)."""
        return 1.0 if self.statistic == 0 else float(special.chdtrc(1, self.statistic)) / 2


class _Point(NamedTuple):
    """The best p for one q."""

    loglik: float
    p: float


class _Ridge:
    """The likelihood with p maximised out, remembering every q that was tried."""

    def __init__(self, sample: Sample, shape: str, bound: float, p: float | None, convolved: bool) -> None:
        self._sample, self._shape, self._bound, self._p, self._convolved = sample, shape, bound, p, convolved
        self.least_p = _FLATTEST / sample.mean()
        self.tried: dict[float, _Point] = {}

    def _likelihood(self, q: float) -> Callable[[float], float]:
        shape = SHAPES[self._shape](self._bound, q) if q else shapes.Plain(self._bound)
        return of_differences(self._sample, shape, self._p) if self._convolved else of_errors(self._sample, shape)

    def at(self, q: float) -> _Point:
        if q not in self.tried:
            tick()
            loglik, p, mean = self._likelihood(q), self._p, self._sample.mean()
            if p is None:
                # On average p|z| is 1 under the plain law and at most 4 under any shape; differences add a half.
                p = maximise(lambda x: loglik(x / mean), _FLATTEST, 8.0, 1e-9) / mean
                p = p if loglik(p) > loglik(self.least_p) else self.least_p
            self.tried[q] = _Point(loglik(p), p)
        return self.tried[q]

    def p_variance(self, q: float) -> float:
        """With q known."""
        p, loglik = self.at(q).p, self._likelihood(q)
        step = min(1e-3 / self._sample.mean(), p / 2)
        return _inverse_curvature([loglik(p - step), loglik(p), loglik(p + step)], step)

    def q_variance(self, q: float, limit: float) -> tuple[float, float]:
        """From the ridge's curvature; and dp/dq along it. The step grows until that stands clear of rounding."""
        for step in np.geomspace(min(limit / 10_000, q / 100), limit / 4, 12):
            middle = min(max(q, step), limit - step)
            points = [self.at(min(x, limit)) for x in (middle - step, middle, middle + step)]
            variance = _inverse_curvature([point.loglik for point in points], step)
            if step * step > variance * max(1e-4, 1e-13 * self._sample.n):
                break
        return variance, (points[2].p - points[0].p) / (2 * step)

    def scatter(self, q: float) -> tuple[float, float]:
        """The mean squares by which p and q move from their values at q, along the ridge weighted by its likelihood."""
        grid = np.array(sorted(self.tried))
        loglik, p = np.array([self.tried[x] for x in grid]).T
        weights = np.exp(loglik - loglik.max()) * np.gradient(grid)
        squares = np.square([p - self.at(q).p, grid - q]) @ weights / weights.sum()
        return float(squares[0]), float(squares[1])

    def rival(self, q: float, reach: float) -> float:
        """The best q further than `reach` from this one, if it fits nearly as well; else NaN."""
        far = [(point.loglik, x) for x, point in self.tried.items() if abs(x - q) > reach]
        loglik, best = max(far, default=(-math.inf, math.nan))
        return best if loglik > self.at(q).loglik - 3 else math.nan


def _inverse_curvature(values: list[float], step: float) -> float:
    bend = 2 * values[1] - values[0] - values[2]
    return step * step / bend if bend > 0 else math.nan


def q_limit(sample: Sample, shape: str, bound: float) -> float:
    """The greatest q that is tried; 0 if the shape allows no positive one."""
    if shape == "hermite":
        nearest = min(bound, 1.0)
        return _SHORT_OF / (3 * nearest - nearest**3)
    if shape == "gauss":  # at least twice the q of a normal law as wide as the data
        return min(2 / sample.mean(2), 1e29)
    return _SHORT_OF / bound if shape == "linear" else 0.0


def computable(sample: Sample, shape: str, bound: float, p: float | None = None) -> bool:
    """Whether the shape's integrals can be taken at the scale of these errors, and of p if it is held."""
    widths = np.array([sample.mean(), 1 / p if p else sample.mean()]) / (bound if math.isfinite(bound) else 1.0)
    return shape == "laplace" or bool(widths.min() > 1e-15 and widths.max() < 1e12)


def estimate_law(
    sample: Sample,
    shape: str = "hermite",
    bound: float = 1.0,
    p: float | None = None,
    q: float | None = None,
    convolved: bool = False,
) -> LawEstimate:
    """Estimate whichever of p and q is not given, with q >= 0. With `convolved` the sample holds differences.

    Standard errors come from the observed information. That describes a lone peak inside the range of q. Where q lies
    within two standard errors of an edge, or has a rival far away, they take in all that fits about as well.
    """
    ridge, limit = _Ridge(sample, shape, bound, p, convolved), q_limit(sample, shape, bound)
    found, statistic, widening, q_open, rival = Value(q or 0.0, held=True), math.nan, 0.0, False, math.nan
    if q is None and limit:
        best = _best_q(ridge, sample, limit)
        variance, slope = (math.nan, math.nan) if best in (0, limit) else ridge.q_variance(best, limit)
        rival, widening = ridge.rival(best, 3.5 * math.sqrt(variance)), slope * slope * variance
        if not (2 * math.sqrt(variance) < min(best, limit - best) and math.isnan(rival)):
            widening, q_scatter = ridge.scatter(best)
            variance = float(np.maximum(variance, q_scatter))
        found = Value(best, math.sqrt(variance), edge=best in (0, limit))
        statistic = 2 * (ridge.at(best).loglik - ridge.at(0.0).loglik)
        q_open = ridge.at(best).loglik - min(point.loglik for point in ridge.tried.values()) < 1.92
    point = ridge.at(found.estimate)
    if p is not None or point.p == ridge.least_p:
        sharpness = Value(point.p, held=p is not None, edge=p is None)
    else:
        sharpness = Value(point.p, math.sqrt(ridge.p_variance(found.estimate) + widening))
    return LawEstimate(sharpness, found, point.loglik, statistic, limit, q_open, rival)


def _best_q(ridge: _Ridge, sample: Sample, limit: float) -> float:
    """The best of a grid's peaks, each refined between its neighbours. An edge wins a tie within rounding."""
    # Errors far wider than 1 make qu³ matter at a q that is tiny beside its limit.
    faint = limit * np.geomspace(min(0.01 / sample.mean(3), _GRID[1]), _GRID[1], 12)
    grid = np.union1d(limit * _GRID, faint if sample.mean(3) > 10 else []).tolist()
    rounding = 1e-8 + 1e-14 * sample.n
    heights = np.array([-np.inf, *(ridge.at(q).loglik for q in grid), -np.inf])
    peaks = np.flatnonzero((heights[1:-1] >= heights[:-2]) & (heights[1:-1] >= heights[2:]))
    for peak in sorted(peaks, key=lambda i: -heights[i + 1])[:3]:
        low, high = grid[max(peak - 1, 0)], grid[min(peak + 1, len(grid) - 1)]
        maximise(lambda q: ridge.at(q).loglik, low, high, 1e-4 * (high - low))
    best = max(ridge.tried, key=lambda q: ridge.at(q).loglik)
    return next((q for q in (0.0, limit) if ridge.at(q).loglik >= ridge.at(best).loglik - rounding), float(best))


def normal_aic(sample: Sample) -> float:
    """Return the AIC of a normal law about zero. Differences of normal errors are normal, so it serves those too."""
    return sample.n * (math.log(2 * math.pi * sample.mean(2)) + 1) + 2
