"""The passes of `tails.py` one response at a time, in loops for Numba. Only a large job imports this."""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from lapdsl.arrays import Floats, Ints
from lapdsl.solvers.smooth.tails import LEAST, PASSES, STRETCH

_FLAGS = {"cache": True, "nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract", "nsz"}}
_entry: Callable[..., Any] = numba.njit(**_FLAGS)
_inner: Callable[..., Any] = numba.njit(**_FLAGS, _nrt=False, forceinline=True)  # without reference counts

_LANES = 32  # rows are padded with zeros to a multiple of this, so that no loop has a scalar remainder
_RUN = 256  # factors that are multiplied before one log is taken of them all
_ZERO = np.float32(0)


@_inner
def _products(q: Floats, values: Floats, out: Floats) -> None:
    """out = q values, three rows of q at a pass. Their number is a multiple of three."""
    for j in range(0, len(q), 3):
        a = b = c = _ZERO
        for i in range(q.shape[1]):
            a += q[j, i] * values[i]
            b += q[j + 1, i] * values[i]
            c += q[j + 2, i] * values[i]
        out[j], out[j + 1], out[j + 2] = a, b, c


@_inner
def _combine(q: Floats, coef: Floats, out: Floats) -> None:
    """out = coef q, likewise."""
    a, b, c = coef[0], coef[1], coef[2]
    for i in range(q.shape[1]):
        out[i] = a * q[0, i] + b * q[1, i] + c * q[2, i]
    for j in range(3, len(q), 3):
        a, b, c = coef[j], coef[j + 1], coef[j + 2]
        for i in range(q.shape[1]):
            out[i] += a * q[j, i] + b * q[j + 1, i] + c * q[j + 2, i]


@_inner
def _through_root(root: Floats, coef: Floats, spare: Floats) -> None:
    """coef = R' R coef, in its first len(root) places."""
    for j in range(len(root)):
        total = 0.0
        for i in range(len(root)):
            total += root[j, i] * coef[i]
        spare[j] = total
    for i in range(len(root)):
        coef[i] = 0.0
    for j in range(len(root)):
        for i in range(len(root)):
            coef[i] += root[j, i] * spare[j]


@_inner
def _weigh(c: float, peaked: bool, variance: float, r: Floats, w: Floats, score: Floats) -> Any:
    """Fill in w and w r, and give Σwr²."""
    squares, knee = _ZERO, np.float32(c * variance)
    if peaked:
        factor = np.float32(np.sqrt((c + 1) * variance))
        for i in range(len(r)):
            w[i] = factor / np.sqrt(knee + r[i] * r[i])
            score[i] = w[i] * r[i]
            squares += score[i] * r[i]
    else:
        factor = np.float32((c + 1) * variance)
        for i in range(len(r)):
            w[i] = factor / (knee + r[i] * r[i])
            score[i] = w[i] * r[i]
            squares += score[i] * r[i]
    return squares


@_inner
def _loss(c: float, peaked: bool, variance: float, r: Floats, n: int) -> float:
    """Σρ(r/σ) over the first n, in 64 bits. The rest are 0."""
    total, knee = 0.0, c * variance
    if peaked:
        short_knee = np.float32(knee)
        for i in range(len(r)):
            total += np.sqrt(short_knee + r[i] * r[i])
        return 2 * np.sqrt((c + 1) / variance) * (total - (len(r) - n) * float(np.sqrt(short_knee)))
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
    width, height = -(-n // _LANES) * _LANES, max(-(-(m + t) // 3) * 3, 3)
    columns, coef = np.zeros((height, width), np.float32), np.zeros(height, np.float32)
    for j in range(m):
        for i in range(n):
            columns[j, i] = q[j, i]
    r, w = np.zeros(width, np.float32), np.zeros(width, np.float32)
    score, direction = np.zeros(width, np.float32), np.zeros(width, np.float32)
    start, spare = np.empty(n), np.empty(m)

    for site in range(len(residuals)):
        for i in range(n):
            start[i] = residuals[site, i]
        for j in range(t):
            along, pick = 0.0, picks[site]
            for i in range(n):
                columns[m + j, i] = further[pick, j, i]
                along += further[pick, j, i] * start[i]
            for i in range(n):
                start[i] -= along * further[pick, j, i]
            shift[site, m + j] = along
        total = 0.0
        for i in range(n):
            total += start[i] * start[i]
        first = (total + prior_squares[site]) / df[site]
        unit, prior, variance = np.sqrt(first), prior_squares[site] / first, 1.0
        inverse = 1 / unit
        for i in range(n):
            r[i] = start[i] * inverse

        for _ in range(PASSES):
            squares = _weigh(c, peaked, variance, r, w, score)
            _products(columns, score, coef)
            if gaps:
                _through_root(roots[site], coef, spare)
            _combine(columns, coef, direction)
            if gaps:
                for i in range(n):
                    direction[i] *= np.float32(present[site, i])
            slope = curvature = _ZERO
            for i in range(width):
                slope += score[i] * direction[i]
                curvature += w[i] * direction[i] * direction[i]
            step = np.float32(STRETCH * slope / max(float(curvature), LEAST))
            for i in range(width):
                r[i] -= step * direction[i]
            for j in range(m + t):
                shift[site, j] += unit * step * coef[j]
            variance = max((max(squares - step * (2.0 * slope - step * curvature), 0.0) + prior) / df[site], LEAST)

        variances[site] = variance * first
        objective[site] = _loss(c, peaked, variance, r, n) + df[site] * np.log(variance * first) + prior / variance
