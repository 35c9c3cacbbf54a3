"""An effect on M values or on counts, as a difference in proportions."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from lapdsl.arrays import Bools, Floats, Ints
from lapdsl.formula.matrix import ModelMatrix
from lapdsl.scan.designs import Models
from lapdsl.solvers.least_squares.weighted import Triangle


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


def count_differences(models: Models, y: Floats, weights: Floats | None, term: Ints) -> Floats:
    """Each site's tested coefficient `term` (k,) in a linear model of its proportions y (k, n), weighted by its trials.

    For two groups, that is the difference between the proportions of all their reads. Counts without trials give a
    difference in rates, per unit of any offset.
    """
    linear, structure, missing = models.linear, models.structure, np.isnan(y)
    weights = weights if weights is not None else np.ones(1) if structure.weights is None else structure.weights
    shares = models.law.link.highest == 1
    exposure = 1.0 if shares or structure.offset is None else np.exp(structure.offset)
    weights, values = (np.where(missing, 0.0, part).T for part in (weights * exposure, y / exposure))
    coef = Triangle.of(linear.q, weights).solve(linear.q @ (weights * values))
    differences = np.einsum("km,mk->k", linear.effects[term], coef)
    return np.clip(differences, -1, 1) if shares else differences
