"""The likelihood of a Laplace-type law for errors, or for differences between two errors."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lapdsl.arrays import Floats
from lapdsl.noise.measurements.shapes import Shape, gauss_legendre

_FEW = 1_000  # distinct sizes that are not worth condensing
_LARGEST = 50  # sizes that always stay as they are, because the density may change fast near the bound
_BIN = 0.02  # the relative width of a bin
_POINTS, _WEIGHTS = (part[0] for part in gauss_legendre(np.array([0.0, 1.0]), 10))


class Sample(NamedTuple):
    """Absolute errors or differences, in rising order, and how many observations each stands for."""

    sizes: Floats
    counts: Floats

    @classmethod
    def of(cls, values: Floats) -> Sample:
        """Many values are condensed, so that a likelihood costs the same for a million as for a thousand."""
        sizes, counts = np.unique(np.abs(values), return_counts=True)
        if len(sizes) <= _FEW:
            return cls(sizes, counts.astype(float))
        points, weights = _condensed(sizes[:-_LARGEST], counts[:-_LARGEST])
        return cls(np.append(points, sizes[-_LARGEST:]), np.append(weights, counts[-_LARGEST:]))

    @property
    def n(self) -> float:
        """The number of observations that the sample stands for."""
        return float(self.counts.sum())

    def mean(self, power: int = 1) -> float:
        """Return the mean of the sizes, each raised to this power."""
        return float(self.counts @ self.sizes**power) / self.n


def _condensed(sizes: Floats, counts: Floats) -> tuple[Floats, Floats]:
    """Two points for each narrow bin, weighted so that they sum any cubic exactly as the bin's own values do."""
    position = np.log(sizes + sizes[len(sizes) // 2] / 4) // _BIN
    bins = np.unique(position, return_inverse=True)[1]
    total = np.bincount(bins, counts)
    mean = np.bincount(bins, counts * sizes) / total
    gap = (sizes - mean[bins]) / sizes[-1]
    variance, third = (np.bincount(bins, counts * gap**power) / total for power in (2, 3))
    lean = third / np.maximum(2 * variance, 1e-300)
    half = np.sqrt(variance + lean * lean)
    lower_share = (1 + lean / np.maximum(half, 1e-300)) / 2
    points = mean[:, None] + sizes[-1] * np.column_stack([lean - half, lean + half])
    weights = total[:, None] * np.column_stack([lower_share, 1 - lower_share])
    return np.clip(points.ravel(), 0.0, sizes[-1]), weights.ravel()


def _log_peak(shape: Shape, p: float) -> float:
    """log(p/Q)"""
    return math.log(p / shape.moments(np.array([p])).q[0])


def of_errors(sample: Sample, shape: Shape) -> Callable[[float], float]:
    """Return the errors' log-likelihood, n log(p/Q) - Σ rho(|e|), as a function of p."""
    n, mean, amendment = sample.n, sample.mean(), float(sample.counts @ shape.log_g(sample.sizes))
    return lambda p: n * (_log_peak(shape, p) - p * mean) + amendment


def of_differences(sample: Sample, shape: Shape, sharpness: float | None = None) -> Callable[[float], float]:
    """Return the differences' log-likelihood as a function of p. `sharpness` is p, if it is known to be extreme.

    Two errors that differ by d >= 0 lie on opposite sides of zero, or on the same side, so d has the density

        (p/Q)² exp(-pd) [ ∫ g(z) g(d - z) dz  +  2 ∫ exp(-2pt) g(t) g(t + d) dt ]

    with z and d - z within [0, B], and t from 0 to B - d. All that does not depend on p is worked out once.
    """
    d, bound, n, mean = sample.sizes[:, None], shape.bound, sample.n, sample.mean()

    def log_product(u: Floats, v: Floats) -> Floats:
        return shape.log_g(np.clip(u, 0.0, bound)) + shape.log_g(np.clip(v, 0.0, bound))

    z, z_weights = _nodes(d / 2 + (np.minimum(d, bound) - d / 2) * np.array([0.0, 0.25, 0.7, 1.0]))  # half, by symmetry
    short, long = sorted([mean, 1 / sharpness if sharpness else mean])
    ends = np.append(0.0, short * 2.0 ** np.arange(-1, min(math.log2(long / short), 60) + 6))
    t, t_weights = _nodes(np.minimum(ends, np.maximum(bound - d, 0.0)))
    opposite, same = log_product(z, d - z), np.where(t_weights > 0, log_product(t, t + d), -np.inf)
    top = np.maximum(opposite.max(axis=1), same.max(axis=1))[:, None]  # taken out, as g may underflow
    across, along = (z_weights * np.exp(opposite - top)).sum(axis=1), t_weights * np.exp(same - top)
    constant = float(sample.counts @ top[:, 0]) + n * math.log(2)

    def loglik(p: float) -> float:
        integrals = np.maximum(across + np.einsum("ij,ij->i", along, np.exp(-2 * p * t)), 1e-300)
        return n * (2 * _log_peak(shape, p) - p * mean) + float(sample.counts @ np.log(integrals)) + constant

    return loglik


def _nodes(ends: Floats) -> tuple[Floats, Floats]:
    """Gauss-Legendre points and weights for each row's panels."""
    widths = np.diff(ends, axis=1)[:, :, None]
    return (ends[:, :-1, None] + widths * _POINTS).reshape(len(ends), -1), (widths * _WEIGHTS).reshape(len(ends), -1)
