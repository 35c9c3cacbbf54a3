"""The passes of `tails.py` one response at a time, in loops for Numba. Only a large job imports this."""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from lapdsl.arrays import Floats, Ints
from lapdsl.solvers.tails import PASSES, STRETCH, TINY

_FLAGS = {"cache": True, "nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract", "nsz"}}
_entry: Callable[..., Any] = numba.njit(**_FLAGS)
_inner: Callable[..., Any] = numba.njit(**_FLAGS, _nrt=False, forceinline=True)  # without reference counts

_RUN = 256  # factors that are multiplied before one log is taken of them all


@_inner
def _products(q: Floats, values: Floats, out: Floats) -> None:
    """out = q values, three rows of q at a pass."""
    m, n = q.shape
    for j in range(0, m - 2, 3):
        a = b = c = 0.0
        for i in range(n):
            a += q[j, i] * values[i]
            b += q[j + 1, i] * values[i]
            c += q[j + 2, i] * values[i]
        out[j], out[j + 1], out[j + 2] = a, b, c
    for j in range(m - m % 3, m):
        a = 0.0
        for i in range(n):
            a += q[j, i] * values[i]
        out[j] = a


@_inner
def _combine(q: Floats, coef: Floats, out: Floats) -> None:
    """out = coef q, likewise."""
    m, n = q.shape
    for i in range(n):
        out[i] = 0.0
    for j in range(0, m - 2, 3):
        a, b, c = coef[j], coef[j + 1], coef[j + 2]
        for i in range(n):
            out[i] += a * q[j, i] + b * q[j + 1, i] + c * q[j + 2, i]
    for j in range(m - m % 3, m):
        a = coef[j]
        for i in range(n):
            out[i] += a * q[j, i]


@_inner
def _through_root(root: Floats, coef: Floats, spare: Floats) -> None:
    """coef = R' R coef, in its first len(root) places."""
    _products(root, coef, spare)
    _combine(root, spare, coef)


@_inner
def _weigh(c: float, peaked: bool, variance: float, r: Floats, w: Floats, score: Floats) -> float:
    """Fill in w and w r, and give Σwr²."""
    squares, knee = 0.0, c * variance
    if peaked:
        factor = np.sqrt((c + 1) * variance)
        for i in range(len(r)):
            w[i] = factor / np.sqrt(knee + r[i] * r[i])
            score[i] = w[i] * r[i]
            squares += score[i] * r[i]
    else:
        factor = (c + 1) * variance
        for i in range(len(r)):
            w[i] = factor / (knee + r[i] * r[i])
            score[i] = w[i] * r[i]
            squares += score[i] * r[i]
    return squares


@_inner
def _loss(c: float, peaked: bool, variance: float, r: Floats) -> float:
    """Σρ(r/σ)"""
    total, knee = 0.0, c * variance
    if peaked:
        for i in range(len(r)):
            total += np.sqrt(knee + r[i] * r[i])
        return 2 * np.sqrt((c + 1) / variance) * total
    inverse = 1 / knee
    for start in range(0, len(r), _RUN):
        run, product = r[start : start + _RUN], 1.0
        for i in range(len(run)):
            product *= 1 + inverse * run[i] * run[i]
        if product < 1e300:
            total += np.log(product)
        else:
            for i in range(len(run)):
                total += np.log(1 + inverse * run[i] * run[i])
    return (c + 1) * total


@_entry
def reweight(
    c: float,
    peaked: bool,
    q: Floats,
    present: Floats,
    roots: Floats,
    residuals: Floats,
    df: Floats,
    prior_squares: Floats,
    further: Floats,
    picks: Ints,
    objective: Floats,
    variances: Floats,
    shift: Floats,
) -> None:
    """Fill in the last three. `present` and `roots` are empty if no response has a gap."""
    (m, n), t, gaps = q.shape, further.shape[1], len(roots) > 0
    columns = np.empty((m + t, n))
    for j in range(m):
        for i in range(n):
            columns[j, i] = q[j, i]
    r, w, score, direction = np.empty(n), np.empty(n), np.empty(n), np.empty(n)
    coef, spare = np.empty(m + t), np.empty(m)

    for site in range(len(residuals)):
        for i in range(n):
            r[i] = residuals[site, i]
        for j in range(t):
            along, pick = 0.0, picks[site]
            for i in range(n):
                columns[m + j, i] = further[pick, j, i]
                along += further[pick, j, i] * r[i]
            for i in range(n):
                r[i] -= along * columns[m + j, i]
            shift[site, m + j] = along
        squares = 0.0
        for i in range(n):
            squares += r[i] * r[i]
        variance = (squares + prior_squares[site]) / df[site]

        for _ in range(PASSES):
            squares = _weigh(c, peaked, variance, r, w, score)
            _products(columns, score, coef)
            if gaps:
                _through_root(roots[site], coef, spare)
            _combine(columns, coef, direction)
            if gaps:
                for i in range(n):
                    direction[i] *= present[site, i]
            slope = curvature = 0.0
            for i in range(n):
                slope += score[i] * direction[i]
                curvature += w[i] * direction[i] * direction[i]
            step = STRETCH * slope / max(curvature, TINY)
            for i in range(n):
                r[i] -= step * direction[i]
            for j in range(m + t):
                shift[site, j] += step * coef[j]
            squares -= step * (2 * slope - step * curvature)
            variance = (max(squares, 0.0) + prior_squares[site]) / df[site]

        variances[site] = variance
        objective[site] = _loss(c, peaked, variance, r) + df[site] * np.log(variance) + prior_squares[site] / variance
