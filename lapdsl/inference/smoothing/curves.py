"""Summaries of a cloud of numbers: LOWESS, a kernel density and a histogram."""

import math

import numpy as np

from lapdsl.arrays import Floats
from lapdsl.watch import tick

Bounds = tuple[float, float]
UNBOUNDED = (-math.inf, math.inf)

_EXACT_ROWS = 2_000
_MOST_TURNS = 30  # enough for a bandwidth of ten times the distance between the bounds


def lowess(x: Floats, y: Floats, share: float = 2 / 3, rounds: int = 3) -> tuple[Floats, Floats]:
    """Cleveland's smoother with the defaults of R's `lowess`: the sorted x, and the curve there.

    At x0 a line is fitted to the nearest `share` of the points, with weights (1 - (|x - x0|/h)³)³. Each of `rounds`
    more passes also weighs a point by (1 - (r/6 median|r|)²)². Fits are made 1% of the range apart, and joined.
    """
    order = np.argsort(x, kind="stable")
    x, y = x[order], y[order]
    near = _nearest(share, len(x))
    anchors, trust = _anchors(x), np.ones(len(x))
    for _ in range(rounds + 1):
        tick()
        curve = np.interp(x, x[anchors], [_local_line(x, y, trust, i, near) for i in anchors])
        misses = np.abs(y - curve)
        reach = 6 * float(np.median(misses))
        if reach <= 1e-7 * misses.mean():
            break
        trust = _taper(misses, reach, 2)
    return x, curve


def _anchors(x: Floats) -> list[int]:
    anchors, step = [0], (x[-1] - x[0]) / 100
    while (here := x[anchors[-1]]) < x[-1]:
        after, beyond = np.searchsorted(x, [here, here + step], "right")
        anchors.append(int(max(after, beyond - 1)))
    return anchors


def _taper(distance: Floats, reach: float, power: int) -> Floats:
    weights = (1 - np.minimum(distance / (reach or 1.0), 1.0) ** power) ** power
    return np.where(distance <= 0.001 * reach, 1.0, np.where(distance <= 0.999 * reach, weights, 0.0))


def _local_line(x: Floats, y: Floats, trust: Floats, i: int, near: int) -> float:
    along, weights = _neighbours(x, x[i], near)
    weights *= trust
    return float(line_weights(along, weights, 1e-6) @ y) if weights.any() else float(y[i])


def _neighbours(x: Floats, at: float, near: int) -> tuple[Floats, Floats]:
    """Where the sorted x lie from `at`, as shares of their range, and the tricube weights of the nearest."""
    along = (x - at) / (x[-1] - x[0] or 1.0)
    distance = np.abs(along)
    return along, _taper(distance, np.partition(distance, near - 1)[near - 1], 3)


def line_weights(along: Floats, weights: Floats, least_variance: float) -> Floats:
    """The l for which l·y is the height at 0 of the weighted least-squares line; arrays are (..., n).

    l = w (1 - c (along - c)/v), where w sums to 1, and c and v are the mean and variance of `along` under it. Where v
    is too small to give a slope, the line is level.
    """
    weights = weights / weights.sum(axis=-1, keepdims=True)
    centre = (weights * along).sum(axis=-1, keepdims=True)
    variance = (weights * np.square(along - centre)).sum(axis=-1, keepdims=True)
    return weights * (1 - centre * (along - centre) / np.where(variance > least_variance, variance, np.inf))


def sandwich(weights: Floats, variances: Floats) -> tuple[float, float]:
    """The standard error √Σl²v of l·y, from each row's own estimate v of its variance, and its df (Σl²)²/Σl⁴."""
    squares = np.square(weights)
    return math.sqrt(squares @ variances), float(squares.sum() ** 2 / (squares @ squares))


def lowess_errors(x: Floats, residuals: Floats, share: float, at: Floats) -> Floats:
    """Standard errors of LOWESS and their df, (2, points). `x` is sorted, and the residuals with it.

    They are those of a bisquare M-estimate: a row's variance is (ψ/mean ψ′)², with the mean over its neighbours.
    """
    df = len(x) - 1.2 * (1 + 1 / share)  # about what the curve leaves
    reach = 6 * np.median(np.abs(residuals))
    if df < 1 or reach <= 1e-7 * np.abs(residuals).mean():
        return np.full((2, len(at)), np.nan)
    squares = np.minimum(np.square(residuals / reach), 1)
    psi, slope = residuals * np.square(1 - squares), (1 - squares) * (1 - 5 * squares)
    variances = np.square(psi) * len(x) / df
    errors = np.full((len(at), 2), np.nan)
    for i, point in enumerate(at):
        along, weights = _neighbours(x, point, _nearest(share, len(x)))
        if (steepness := weights @ slope) > 0:
            errors[i] = sandwich(line_weights(along, weights, 1e-6) * weights.sum() / steepness, variances)
    return errors.T


def _nearest(share: float, n: int) -> int:
    return min(max(int(share * n + 1e-7), 2), n)


def bandwidth(values: Floats) -> float:
    """Silverman's rule, as in R's `bw.nrd0`: 0.9 min(sd, IQR/1.34) n^(-1/5)."""
    deviation, (low, high) = values.std(ddof=1), np.quantile(values, [0.25, 0.75])
    spread = min(deviation, (high - low) / 1.34) if high - low > 1e-9 * deviation else deviation
    return float(0.9 * spread * len(values) ** -0.2)


def normal_density(z: Floats, mean: float, deviation: float) -> Floats:
    return np.exp(-0.5 * np.square((z - mean) / deviation)) / (deviation * math.sqrt(2 * math.pi))


def kernel_density(values: Floats, at: Floats) -> Floats:
    """With a normal kernel and Silverman's bandwidth."""
    return density_at(values, at, bandwidth(values))[0]


def density_at(values: Floats, at: Floats, h: float, bounds: Bounds = UNBOUNDED) -> tuple[Floats, Floats]:
    """f = mean K(at, value) with a normal kernel of SD h, and its standard error √(var K/n).

    Many values are first rounded to a two-hundredth of h.
    """
    n, counts = len(values), np.ones(len(values), int)
    if n > _EXACT_ROWS:
        steps, counts = np.unique(np.round((values - values[0]) / h * 200), return_counts=True)
        values = values[0] + steps * h / 200
    moments = np.zeros((2, len(at)))
    for i, point in enumerate(at):
        tick()
        kernel = reflected_kernel(point, values, h, bounds)
        moments[:, i] = kernel @ counts / n, np.square(kernel) @ counts / n
    density, square = moments * ((at >= bounds[0]) & (at <= bounds[1]))
    return density, np.sqrt(np.maximum(square - np.square(density), 0.0) / (n - 1))


def reflected_kernel(at: Floats, values: Floats, h: float, bounds: Bounds) -> Floats:
    """A normal kernel about each value and about its mirror images in the bounds, so that no mass lies beyond them."""
    low, high = bounds
    images = [values, *(2 * bound - values for bound in bounds if math.isfinite(bound))]
    if math.isfinite(width := high - low):  # between two mirrors, the images have images
        turns = min(math.ceil(3 * h / width), _MOST_TURNS) if 6 * h > width else 0
        if turns:
            images = [image + 2 * width * turn for turn in range(-turns, turns + 1) for image in images[:2]]
            images.append(2 * (high + turns * width) - values)
    return np.sum([normal_density(at - image, 0.0, h) for image in images], axis=0)


def histogram(values: Floats, low: float, high: float) -> tuple[Floats, Floats]:
    """Edges and densities from `low` to `high`, as shares of all the values. One bar is centred on 0."""
    width = float(np.clip(2 * bandwidth(values), (high - low) / 60, (high - low) / 7))
    edges = width * (np.arange(math.floor(low / width + 0.5), math.floor(high / width + 0.5) + 2) - 0.5)
    return edges, np.histogram(values, edges)[0] / (len(values) * width)
