"""Regression splines: the bases of `bs()` and `ns()`, with R's columns."""

import math
from typing import NamedTuple

import numpy as np

from lapdsl.arrays import Floats


class Spline(NamedTuple):
    """Combinations of B-splines. Beyond a boundary knot each goes on as its Taylor polynomial of degree `outside`."""

    knots: Floats  # with each boundary knot degree + 1 times
    degree: int
    outside: int
    combinations: Floats  # (B-splines, columns)

    def at(self, x: Floats) -> Floats:
        """The columns (n, columns); NaN where x is."""
        nearest = np.clip(x, self.knots[0], self.knots[-1])
        values = b_splines(self.knots, self.degree, nearest)
        beyond = np.flatnonzero(np.abs(x - nearest) > 0)
        for order in range(1, self.outside + 1):
            step = (x - nearest)[beyond, None] ** order / math.factorial(order)
            values[beyond] += step * b_splines(self.knots, self.degree, nearest[beyond], order)
        values[np.isnan(x)] = np.nan
        return values @ self.combinations


def b_splines(knots: Floats, degree: int, x: Floats, derivative: int = 0) -> Floats:
    """Every B-spline, or that derivative of it, at x within the knots' range: (n, len(knots) - degree - 1).

    By the Cox-de Boor recurrence, where B[i, 0] is 1 between knots i and i + 1, and w[i] = B[i, d-1]/(t[i+d] - t[i]):

        B[i, d] = (x - t[i]) w[i] + (t[i+d+1] - x) w[i+1]        B′[i, d] = d (w[i] - w[i+1])
    """
    interval = np.clip(np.searchsorted(knots, x, "right") - 1, degree, len(knots) - degree - 2)
    values = (interval[:, None] == np.arange(len(knots) - 1)).astype(float)
    for d in range(1, degree + 1):
        widths = knots[d:] - knots[:-d]
        w = values / np.where(widths > 0, widths, np.inf)
        if d > degree - derivative:
            values = d * (w[:, :-1] - w[:, 1:])
        else:
            values = (x[:, None] - knots[: -d - 1]) * w[:, :-1] + (knots[d + 1 :] - x[:, None]) * w[:, 1:]
    return values


def polynomial_spline(inner: Floats, boundary: Floats, degree: int, intercept: bool) -> Spline:
    """All B-splines on these knots; without `intercept`, all but the first."""
    knots = np.concatenate([np.full(degree + 1, boundary[0]), np.sort(inner), np.full(degree + 1, boundary[1])])
    every = np.eye(len(inner) + degree + 1)
    return Spline(knots, degree, degree, every if intercept else every[:, 1:])


def natural_spline(inner: Floats, boundary: Floats, intercept: bool) -> Spline:
    """The cubic splines whose second derivative is 0 at both boundary knots, and which are straight beyond them."""
    cubic = polynomial_spline(inner, boundary, 3, intercept)
    curvature = b_splines(cubic.knots, 3, boundary, derivative=2) @ cubic.combinations
    straight = np.linalg.qr(curvature.T + 0.0, mode="complete")[0][:, 2:]  # a -0.0 would turn a reflection round
    return cubic._replace(outside=1, combinations=cubic.combinations @ straight)
