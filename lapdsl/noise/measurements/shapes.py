"""The amendments g of the density f(z) = (p/Q) exp(-p|z|) g(|z|), |z| <= B, and integrals under them."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from lapdsl.arrays import Floats
from lapdsl.errors import LapError
from lapdsl.noise.family import ParameterError

FLAT = 1e-6  # p times the mean |z| of errors that show no peak
REACH = 1e12  # the widest errors that the quadrature covers
_NODES = 12  # Gauss-Legendre points a panel


class Moments(NamedTuple):
    """The integrals under an amended Laplace density, with one value for each p."""

    q: Floats  # the normalising constant Q
    mean: Floats  # of |z|
    variance: Floats  # of |z|
    nu: Floats
    zeta: Floats


class Shape:
    """What every amendment g has in common. A subclass gives log g and its derivatives, unless g = 1."""

    plain = False

    def __init__(self, bound: float, q: float = 0.0) -> None:
        if not bound > 1e-100:
            raise ParameterError("B", "the bound `B` must be positive, or `inf` for none")
        if not self.plain and 1e30 < bound < math.inf:
            raise ParameterError("B", "the bound `B` is too large for this shape; use `inf` for none")
        self.bound, self.q = bound, q

    def log_g(self, u: Floats) -> Floats:
        """Return log g at errors of size u."""
        return np.zeros_like(u)

    def slope(self, u: Floats) -> Floats:
        """Return the first derivative of log g, so that the score psi is p less this."""
        return np.zeros_like(u)

    def bend(self, u: Floats) -> Floats:
        """Return the second derivative of log g."""
        return np.zeros_like(u)

    @cached_property
    def panels(self) -> Floats:
        """Ends of the panels for quadrature: ever finer towards 0, where any p has its peak, and towards a finite
        bound, where g may all but vanish.
        """
        if math.isinf(self.bound):
            return np.append(0.0, 2.0 ** np.arange(-60, 60.5, 0.5))
        finest = min(-70, -60 - math.ceil(math.log2(self.bound)))
        ends = [2.0 ** np.arange(finest, -4, 0.5), np.linspace(0, 1, 33), 1 - 2.0 ** np.arange(-36, -5)]
        return self.bound * np.unique(np.concatenate(ends))

    @cached_property
    def _grid(self) -> tuple[Floats, Floats, Floats, Floats]:
        u, weights = (part.ravel() for part in gauss_legendre(self.panels, _NODES))
        return u, weights, self.log_g(u), self.slope(u)

    @cached_property
    def _extremes(self) -> tuple[Floats, Floats]:
        u = np.concatenate([[0.0], self._grid[0], self.panels[-1:]])
        slope, bend = self.slope(u), self.bend(u)
        return u, np.array([np.fmin.accumulate(slope), np.fmax.accumulate(slope), np.fmax.accumulate(bend)])

    def extremes(self, reach: Floats) -> tuple[Floats, Floats, Floats]:
        """Over u <= reach: the least and the greatest slope, and the greatest bend."""
        u, running = self._extremes
        low, high, bend = running[:, np.minimum(np.searchsorted(u, reach), len(u) - 1)]
        return low, high, bend

    def moments(self, p: Floats) -> Moments:
        """nu = 2∫ psi² f and zeta = -nu - 2 f(B) psi(B), which needs no g″; and the moments of |z|."""
        u, weights, log_g, slope = self._grid
        sums = np.empty((5, len(p)))
        powers = weights * np.array([np.ones_like(u), u, u * u, slope, slope * slope])
        for start in range(0, len(p), 64):
            sums[:, start : start + 64] = powers @ np.exp(log_g[:, None] - np.outer(u, p[start : start + 64]))
        area, (mean, square, tilt, tilt_square) = sums[0], sums[1:] / sums[0]
        nu = p * p - 2 * p * tilt + tilt_square
        edge = 0.0
        if math.isfinite(self.bound):
            end = np.array([self.bound])
            edge = np.exp(self.log_g(end) - p * self.bound) / area * (p - self.slope(end))
        return Moments(2 * p * area, mean, square - mean * mean, nu, -nu - edge)

    def sharpness(self, mean: Floats) -> Floats:
        """The maximum-likelihood p of errors with this mean |z|: the p whose own mean it is, by Newton's method.

        Errors that are flatter than any p > 0 allows get the least p that is tried, `FLAT`/mean.
        """
        p = 1 / mean
        if not self.plain and np.any((mean > REACH) | (mean < 1e-4 / REACH)):
            raise LapError("the residuals are too large or too small for this shape; rescale the response with `let`")
        live = np.flatnonzero(np.isfinite(p) & (p > 0))
        for _ in range(60):
            if not len(live):
                break
            moments = self.moments(p[live])
            # 1/mean is nearly linear in p, so the step is taken on that.
            step = (moments.mean / mean[live] - 1) * moments.mean / moments.variance
            new = np.maximum(np.maximum(p[live] + step, p[live] / 8), FLAT / mean[live])
            moved = np.abs(new - p[live]) * mean[live] > 1e-11
            p[live], live = new, live[moved]
        return p

    def check(self, p: float) -> None:
        """Refuse a p under which the density has no finite area, or one that the quadrature cannot reach."""
        if self.plain:
            return
        if p * self.panels[1] > 1 or (math.isinf(self.bound) and p < 1e-4 / REACH):
            raise ParameterError("p", "`p` is too extreme for this shape; rescale the response with `let`")
        if not self.integrable(p):
            raise ParameterError("B", "g grows too fast for exp(-pu) g(u) to have a finite area; give a finite `B`")

    def integrable(self, p: float) -> bool:
        """Whether exp(-pu) g(u) has a finite area, so that it makes a density."""
        if self.plain or math.isfinite(self.bound):
            return True
        u, _, log_g, _ = self._grid
        exponent = log_g - p * u + np.log(u)
        return bool(exponent[-1] < exponent.max() - 30)


class Plain(Shape):
    """g = 1, whose integrals are known."""

    plain = True

    def moments(self, p: Floats) -> Moments:
        x = np.clip(p * self.bound, 1e-150, 700.0)
        inside, ratio = -np.expm1(-x), x / np.expm1(x)
        mean = np.where(x < 1e-3, x / 2 - x * x / 12, 1 - ratio) / p
        variance = np.where(x < 1e-3, x * x / 12, 1 - ratio * x / inside) / (p * p)
        return Moments(2 * inside, mean, variance, p * p, -p * p / inside)


class Hermite(Shape):
    """g = 1 + q(u³ - 3u), least at u = 1."""

    def __init__(self, bound: float, q: float) -> None:
        super().__init__(bound, q)
        nearest = min(bound, 1.0)
        most = 1 / (3 * nearest - nearest**3)
        if bound in (1, math.inf):
            least, lower = 0.0, "at least 0 and "
        elif bound**2 > 3:
            least = -1 / (bound**3 - 3 * bound)
            lower = f"above {least:.6g} and "
        else:
            least, lower = -math.inf, ""
        if not (least < q < most or q == 0):
            raise ParameterError("q", f"with B = {bound:g}, `q` must be {lower}below {most:.6g}, to keep g positive")

    def log_g(self, u: Floats) -> Floats:
        return np.log1p(self.q * u * (u * u - 3))

    def slope(self, u: Floats) -> Floats:
        square = u * u
        return 3 * self.q * (square - 1) / (1 + self.q * u * (square - 3))

    def bend(self, u: Floats) -> Floats:
        return 6 * self.q * u / (1 + self.q * u * (u * u - 3)) - self.slope(u) ** 2


class Linear(Shape):
    """g = 1 - qu"""

    def __init__(self, bound: float, q: float) -> None:
        super().__init__(bound, q)
        if q * bound >= 1 or math.isinf(q):
            raise ParameterError("q", f"with B = {bound:g}, `q` must be below {1 / bound:.6g}, to keep g positive")

    def log_g(self, u: Floats) -> Floats:
        return np.log1p(-self.q * u)

    def slope(self, u: Floats) -> Floats:
        return -self.q / (1 - self.q * u)

    def bend(self, u: Floats) -> Floats:
        return -(self.slope(u) ** 2)


class Gauss(Shape):
    """g = exp(-qu²)"""

    def __init__(self, bound: float, q: float) -> None:
        super().__init__(bound, q)
        if not 0 <= q < 1e30:
            raise ParameterError("q", "for the gauss shape `q` must be at least 0, and finite")

    def log_g(self, u: Floats) -> Floats:
        return -self.q * u * u

    def slope(self, u: Floats) -> Floats:
        return -2 * self.q * u

    def bend(self, u: Floats) -> Floats:
        return np.full_like(u, -2 * self.q)


class Custom(Shape):
    """Any smooth, positive g, from a function that gives (g, g′, g″)."""

    def __init__(self, bound: float, function: Callable[[Floats], tuple[Any, Any, Any]]) -> None:
        super().__init__(bound)
        self._function, self._end = function, math.inf
        u = np.union1d(gauss_legendre(self.panels, _NODES)[0].ravel(), self.panels)
        g, first, _ = (np.broadcast_to(part, u.shape) for part in function(u))
        bad = ~((g > 0) & np.isfinite(g) & np.isfinite(first))
        extreme = (g > 1e200) | ((g >= 0) & (g < 1e-200))
        at = int(np.argmax(bad | extreme))
        if math.isinf(bound) and at > 0 and extreme[at] and not 1e-100 < g[at - 1] < 1e100:
            # g leaves the range of floating point without touching zero, as exp(-u²) does. log g goes on as a line.
            self._end = u[at - 1]
        elif bad.any():
            at = int(np.argmax(bad))
            fault = f"it is {g[at]:.3g}" if not 0 < g[at] < math.inf else "its slope is not finite"
            raise ParameterError("g", f"g must be positive and smooth from 0 to B, but at u = {u[at]:.4g} {fault}")

    def _parts(self, u: Floats) -> list[Floats]:
        return [np.broadcast_to(part, u.shape) for part in self._function(np.minimum(u, self._end))]

    def log_g(self, u: Floats) -> Floats:
        g, first, _ = self._parts(u)
        return np.log(g) + first / g * np.maximum(u - self._end, 0.0)

    def slope(self, u: Floats) -> Floats:
        g, first, _ = self._parts(u)
        return first / g

    def bend(self, u: Floats) -> Floats:
        g, first, second = self._parts(u)
        return np.nan_to_num(second / g, posinf=0.0, neginf=0.0) - (first / g) ** 2


def gauss_legendre(ends: Floats, count: int) -> tuple[Floats, Floats]:
    """Points and weights (panels, count) for the panels between `ends`. The points are the eigenvalues of the
    Legendre recurrence (Golub and Welsch), which spares the start-up cost of `numpy.polynomial`.
    """
    k = np.arange(1.0, count)
    points, vectors = np.linalg.eigh(np.diag(k / np.sqrt(4 * k * k - 1), -1))
    half = np.diff(ends)[:, None] / 2
    return ends[:-1, None] + half * (1 + points), 2 * half * vectors[0] ** 2
