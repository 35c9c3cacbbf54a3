"""Kernel regression, and the bandwidths that cross-validation chooses for it and for a density."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lapdsl.arrays import Floats
from lapdsl.inference.smoothing.curves import Bounds, bandwidth, line_weights, reflected_kernel, sandwich
from lapdsl.solvers.brent import maximise
from lapdsl.watch import tick

_CELLS = 300  # with over twice as many distinct values, neighbours are pooled, so that n² stays small
_ALONE = 0.01  # a residual that keeps less of its variance says nothing of it, and takes the others'
_FAR = 10  # interquartile ranges, from the nearer quartile
_FEWEST_NEAR = 10  # distinct values, which can show a curve without the far ones
_SKEWED = 1.5  # how much longer one tail of x must be than the other
_TRIED = 20  # bandwidths, before the best is refined


class Binned(NamedTuple):
    """Rows that share an x, or nearly: each cell's mean x, count and mean y, and the sum of squares of y within it."""

    x: Floats
    counts: Floats
    y: Floats
    within: Floats

    @classmethod
    def of(cls, x: Floats, y: Floats) -> "Binned":
        distinct, cells = np.unique(x, return_inverse=True)
        if len(distinct) > 2 * _CELLS:  # no cell is wide, and none holds many rows
            shares = np.linspace(0, 1, _CELLS)
            edges = np.union1d(np.quantile(x, shares), distinct[0] + shares * np.ptp(x))
            cells = np.unique(np.searchsorted(edges, x), return_inverse=True)[1]
        counts = np.bincount(cells).astype(float)
        means = np.bincount(cells, y) / counts
        return cls(np.bincount(cells, x) / counts, counts, means, np.bincount(cells, np.square(y - means[cells])))


class Scale(NamedTuple):
    """The scale of x along which a curve is smoothed: x itself, or the log of its distance from an `origin`."""

    origin: float | None = None

    def __call__(self, x: Floats) -> Floats:
        return x if self.origin is None else np.log(np.abs(x - self.origin))


def scales_for(x: Floats) -> list[Scale]:
    """List the scales worth trying. One bandwidth cannot suit both the crowded end of a skewed x and its long tail.

    A log evens it out. Its origin is the one that puts the median midway between the 5 % and 95 % quantiles; and 0 is
    tried too, as doses and concentrations often act by their ratios.
    """
    low, middle, high = np.quantile(x, [0.05, 0.5, 0.95])
    short, long = sorted((middle - low, high - middle))
    if not long > _SKEWED * short:
        return [Scale()]
    side, end = (1, x.min()) if high - middle == long else (-1, x.max())
    distances = np.abs(x - end)
    room = max(short * long / (long - short) - abs(middle - end), np.quantile(distances[distances > 0], 0.01))
    origin = round(float(end - side * room), 1 - math.floor(math.log10(room)))
    return [Scale(), Scale(origin), *([Scale(0.0)] if side > 0 and 0 < end < 10 * long and origin else [])]


def local_weights(x: Floats, counts: Floats | float, at: Floats, h: float, linear: bool) -> Floats:
    """L (points, n), such that L·y is the local line or constant under a normal kernel of SD h."""
    along = (x - at[:, None]) / h
    squares = np.square(along)
    weights = counts * np.exp(-0.5 * (squares - squares.min(axis=1, keepdims=True)))
    return line_weights(along, weights, 1e-10 if linear else np.inf)


def parabola_weights(along: Floats, line: Floats) -> Floats:
    """The l for which l·y is the height of the local parabola, given the local line's. `along` is in bandwidths.

    It is the line's height, less the parabola's bend times what the line makes of a square.
    """
    squares = np.square(along)
    weights = np.exp(-0.5 * (squares - squares.min()))
    centred = along - np.average(along, weights=weights)
    bend = squares - np.average(squares, weights=weights)
    bend -= centred * (weights * centred @ bend) / max(weights * centred @ centred, 1e-300)
    size = weights * bend @ bend
    return line - (line @ squares) * weights * bend / size if size > 1e-10 * weights.sum() else line


class KernelCurve:
    """A local line or constant. Rows may differ in variance, as proportions do near 0 and 1."""

    def __init__(self, x: Floats, y: Floats, h: float, linear: bool) -> None:
        self.x, self.y, self.h, self.linear = x, y, h, linear
        cells = Binned.of(x, y)
        smoother = local_weights(cells.x, cells.counts, cells.x, h, linear)
        self.parameters = float(np.trace(smoother))  # the number of coefficients that the curve is worth
        self.residuals = y - np.interp(x, cells.x, smoother @ cells.y)
        # The share of its variance that a row's residual keeps is 1 - 2 Lᵢᵢ + Σⱼ Lᵢⱼ².
        kept = np.interp(
            x, cells.x, 1 - 2 * np.diag(smoother) / cells.counts + np.square(smoother) @ (1 / cells.counts)
        )
        pooled = np.square(self.residuals).sum() / kept.sum() if kept.sum() >= 1 else np.nan
        self.variances = np.where(kept > _ALONE, np.square(self.residuals) / np.maximum(kept, _ALONE), pooled)

    def evaluate(self, at: Floats, bending: bool = False) -> Floats:
        """Estimates, standard errors and their df, (3, points). With `bending` they are those of a local parabola,
        which is noisier but does not flatten a bend.
        """
        found = np.empty((len(at), 3))
        for i in range(len(at)):
            tick()
            weights = local_weights(self.x, 1.0, at[i : i + 1], self.h, self.linear or bending)[0]
            if bending:
                weights = parabola_weights((self.x - at[i]) / self.h, weights)
            found[i] = weights @ self.y, *sandwich(weights, self.variances)
        return found.T


def curve_bandwidth(x: Floats, y: Floats, linear: bool) -> tuple[Scale, float]:
    """The scale and h with the least Σ(residual/(1 - L_ii))², the error in predicting each row from the others.

    Rows whose x is far from the rest take no part. Only a kernel that spans all the others could predict them.
    """
    scales, (low, high) = scales_for(x), np.quantile(x, [0.25, 0.75])
    near = np.abs(x - np.clip(x, low, high)) <= _FAR * (high - low)
    if len(np.unique(x[near])) >= _FEWEST_NEAR:
        x, y = x[near], y[near]
    found = {scale: _validated(Binned.of(scale(x), y), linear) for scale in scales}
    best = min(found, key=lambda scale: found[scale][1])
    return best, found[best][0]


def _validated(cells: Binned, linear: bool) -> tuple[float, float]:
    """The best bandwidth, and its error."""

    def loss(h: float) -> float:
        smoother = local_weights(cells.x, cells.counts, cells.x, h, linear)
        others = 1 - np.diag(smoother) / cells.counts
        squares = cells.within + cells.counts * np.square(cells.y - smoother @ cells.y)
        return float(squares @ others**-2) if others.min() > 1e-6 else np.inf

    width = float(np.ptp(cells.x))
    h = _least(loss, max(float(np.median(np.diff(cells.x))), width / 300) / 2, 2 * width)
    return h, loss(h)


def density_bandwidth(values: Floats, bounds: Bounds) -> float:
    """The h with the least ∫f² - 2 mean f₋ᵢ(xᵢ), which estimates the squared error of f but for a constant.

    Ties would draw it to 0, so they are first spread evenly over the step to which the values seem rounded.
    """
    n, reference = len(values), bandwidth(values)
    cells = Binned.of(_untied(values), values)
    pairs = np.outer(cells.counts, cells.counts)

    def loss(h: float) -> float:
        square = (pairs * reflected_kernel(cells.x[:, None], cells.x, np.sqrt(2) * h, bounds)).sum() / n**2
        kernel = reflected_kernel(cells.x[:, None], cells.x, h, bounds)
        return float(square - 2 * ((pairs * kernel).sum() - cells.counts @ np.diag(kernel)) / (n * (n - 1)))

    finest = float(np.median(np.diff(cells.x))) if len(cells.x) < n else 0.0  # below it, pooling makes new ties
    widest = 1.3 * float(values.std(ddof=1)) * n**-0.2  # no density with this SD calls for more
    return _least(loss, min(max(reference / 20, finest), widest / 2), widest)


def _untied(values: Floats) -> Floats:
    distinct, counts = np.unique(values, return_counts=True)
    place = np.arange(len(values)) - np.repeat(np.cumsum(counts) - counts, counts)
    step = float(np.median(np.diff(distinct)))
    return np.repeat(distinct, counts) + step * ((place + 0.5) / np.repeat(counts, counts) - 0.5)


def _least(loss: Callable[[float], float], low: float, high: float) -> float:
    """The loss may have several dips, so a grid finds the deepest."""

    def gain(log_h: float) -> float:
        tick()
        return -min(loss(float(np.exp(log_h))), 1e300)

    grid = np.linspace(np.log(low), np.log(high), _TRIED)
    best = int(np.argmax([gain(point) for point in grid[::-1]]))  # of equals, the widest
    around = grid[::-1][[min(best + 1, _TRIED - 1), max(best - 1, 0)]]
    return float(np.exp(max(maximise(gain, around[0], around[1], 1e-3), grid[::-1][best], key=gain)))
