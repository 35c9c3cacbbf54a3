"""The fits behind one table of nested models."""

from __future__ import annotations

import numpy as np

from lapdsl.arrays import Floats
from lapdsl.inference.fit import Fit
from lapdsl.noise.law import Dispersion, Law
from lapdsl.solvers.design import Design
from lapdsl.solvers.solution import Solution


class Trial:
    """A batch of responses under one law. The largest model settles the dispersion; each other is fitted once."""

    def __init__(self, law: Law, largest: Design, y: Floats, fitted: tuple[Solution, Dispersion] | None = None) -> None:
        self.law, self.largest, self.y = law, largest, y
        solution, self.dispersion = fitted or law.estimate(largest, y)
        self._solutions = {largest: solution}

    @classmethod
    def of(cls, fit: Fit) -> Trial:
        return cls(fit.law, fit.design, fit.y, (fit.solution, fit.dispersion))

    def solution(self, design: Design, central: bool = False) -> Solution:
        known = self._solutions.get(design)
        if known is None or (central and known.unique is None and not self.law.smooth):
            known = self._solutions[design] = self.law.solve(design, self.y, self.dispersion.scale, central=central)
        return known

    def fit(self, design: Design) -> Fit:
        """One of the table's models, for a batch of one."""
        return Fit(self.law, design, self.y, self.solution(design), self.dispersion, (), design is not self.largest)

    def fall(self, small: Design, large: Design) -> Floats:
        """The fall in deviance from a model to one that contains it; NaN where either has no fit."""
        before, after = self.solution(small), self.solution(large)
        feasible = np.isfinite(before.deviance)
        if np.any(after.deviance > before.deviance + 1e-11 * np.abs(before.deviance)):
            # The larger model stopped at a local optimum, so it starts again from the smaller one's fit.
            start = np.where(feasible[:, None], large.coordinates(small.linear(before.coef)), after.coef)
            after = self._solutions[large] = after.better_of(
                self.law.solve(large, self.y, self.dispersion.scale, start)
            )
        fall = np.subtract(before.deviance, after.deviance, out=np.full(len(self.y), np.nan), where=feasible)
        return np.where(fall <= 2e-15 * np.abs(before.deviance), 0.0, fall)

    def d_gen(self, small: Design, large: Design) -> Floats:
        """The generalized deviance 2(-zeta/nu)(l1 - l0)."""
        return self.dispersion.factor * self.fall(small, large)
