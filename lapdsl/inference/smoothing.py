"""Summaries of a cloud of numbers: LOWESS, a kernel density and a histogram."""

import math

import numpy as np

from lapdsl.arrays import Floats
from lapdsl.watch import tick


def lowess(x: Floats, y: Floats, share: float = 2 / 3, rounds: int = 3) -> tuple[Floats, Floats]:
    """Cleveland's smoother with the defaults of R's `lowess`: the sorted x, and the curve there.

    At x0 a line is fitted to the nearest `share` of the points, with weights (1 - (|x - x0|/h)³)³. Each of `rounds`
    more passes also weighs a point by (1 - (r/6 median|r|)²)². Fits are made 1% of the range apart, and joined.
    """
    order = np.argsort(x, kind="stable")
    x, y = x[order], y[order]
    near = min(max(int(share * len(x) + 1e-7), 2), len(x))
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
    along = (x - x[i]) / (x[-1] - x[0] or 1.0)
    distance = np.abs(along)
    weights = trust * _taper(distance, np.partition(distance, near - 1)[near - 1], 3)
    if not weights.any():
        return float(y[i])
    weights /= weights.sum()
    centre = weights @ along
    variance = weights @ np.square(along - centre)
    slope = weights @ ((along - centre) * y) / variance if variance > 1e-6 else 0.0
    return float(weights @ y - slope * centre)


def bandwidth(values: Floats) -> float:
    """Silverman's rule, as in R's `bw.nrd0`: 0.9 min(sd, IQR/1.34) n^(-1/5)."""
    deviation, (low, high) = values.std(ddof=1), np.quantile(values, [0.25, 0.75])
    spread = min(deviation, (high - low) / 1.34) if high - low > 1e-9 * deviation else deviation
    return float(0.9 * spread * len(values) ** -0.2)


def normal_density(z: Floats, mean: float, deviation: float) -> Floats:
    return np.exp(-0.5 * np.square((z - mean) / deviation)) / (deviation * math.sqrt(2 * math.pi))


def kernel_density(values: Floats, at: Floats) -> Floats:
    """With a normal kernel. Many values are first rounded to a twentieth of the bandwidth."""
    h = bandwidth(values)
    if len(values) > 2_000:
        near = values[(values > at.min() - 8 * h) & (values < at.max() + 8 * h)]
        steps, counts = np.unique(np.round(near / h * 20), return_counts=True)
        return normal_density(at[:, None] - steps * h / 20, 0.0, h) @ counts / len(values)
    return normal_density(at[:, None] - values, 0.0, h).mean(axis=1)


def histogram(values: Floats, low: float, high: float) -> tuple[Floats, Floats]:
    """Edges and densities from `low` to `high`, as shares of all the values. One bar is centred on 0."""
    width = float(np.clip(2 * bandwidth(values), (high - low) / 60, (high - low) / 7))
    edges = width * (np.arange(math.floor(low / width + 0.5), math.floor(high / width + 0.5) + 2) - 0.5)
    return edges, np.histogram(values, edges)[0] / (len(values) * width)
