"""Polynomials that are orthonormal over given points, for `poly()` and for polynomial contrasts."""

from typing import NamedTuple

import numpy as np

from lapdsl.arrays import Floats


class Polynomials(NamedTuple):
    """The recurrence u q[k] = h[0, k] q[0] + ... + h[k + 1, k] q[k + 1], where u = (x - centre) / spread."""

    centre: float
    spread: float
    constant: float
    h: Floats

    def at(self, x: Floats) -> Floats:
        """One column for each degree from 1."""
        u = (x - self.centre) / self.spread
        q = np.full((len(x), len(self.h)), self.constant, order="F")
        for k in range(len(self.h) - 1):
            q[:, k + 1] = (u * q[:, k] - q[:, : k + 1] @ self.h[: k + 1, k]) / self.h[k + 1, k]
        return q[:, 1:]


def orthonormal(x: Floats, degree: int) -> tuple[Floats, Polynomials]:
    """The polynomials' values at `x`, and their recurrence. `x` needs more than `degree` distinct values.

    This is Arnoldi's process, which stays accurate at degrees where a matrix of powers is singular to rounding.
    """
    centre = float(x.mean())
    spread = float(np.abs(x - centre).max())
    u = (x - centre) / spread
    q = np.full((len(x), degree + 1), len(x) ** -0.5, order="F")
    h = np.zeros((degree + 1, degree))
    for k in range(degree):
        column = u * q[:, k]
        for _ in range(2):  # the second pass removes what rounding left of the first
            overlap = column @ q[:, : k + 1]
            column -= q[:, : k + 1] @ overlap
            h[: k + 1, k] += overlap
        h[k + 1, k] = np.linalg.norm(column)
        q[:, k + 1] = column / h[k + 1, k]
    return q[:, 1:], Polynomials(centre, spread, len(x) ** -0.5, h)
