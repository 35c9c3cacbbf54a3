"""An effect on M values, as a difference in proportions."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from lapdsl.arrays import Bools, Floats, Ints
from lapdsl.formula.matrix import ModelMatrix


class Anchors(NamedTuple):
    """For each tested coefficient, the samples on the two sides of what it compares. For a slope, both are all."""

    sides: Floats  # (coefficients, 2, n): weights, none negative

    @classmethod
    def of_columns(cls, matrix: ModelMatrix, columns: Ints) -> Anchors:
        sides = np.ones((len(columns), 2, len(matrix.x)))
        for own, column in zip(sides, columns, strict=True):
            term = matrix.x[:, matrix.assign == matrix.assign[column]]
            if np.isin(term, (0, 1)).all() and not term.any(axis=1).all():
                own[:] = matrix.x[:, column], ~term.any(axis=1)
        return cls(sides)

    def delta(self, y: Floats, present: Bools, term: Ints, estimate: Floats) -> Floats:
        """β(M + estimate/2) - β(M - estimate/2), where M is half-way between the two sides' means of y (k, n).

        For two groups and least squares, that is the difference between their mean M values as proportions.
        """
        if not len(self.sides):
            return np.full(len(y), np.nan)
        sides = self.sides.reshape(-1, y.shape[1]).T
        with np.errstate(invalid="ignore", over="ignore"):
            means = (
                y @ sides / sides.sum(axis=0)
                if present.all()
                else np.where(present, y, 0.0) @ sides / (present @ sides)
            )
            middle = means.reshape(len(y), len(self.sides), 2)[np.arange(len(y)), term].mean(axis=1)
            return 1 / (1 + np.exp2(-middle - estimate / 2)) - 1 / (1 + np.exp2(-middle + estimate / 2))
