"""The fits behind one table of nested models."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from lapdsl.arrays import Floats
from lapdsl.inference.covariance import Covariance
from lapdsl.inference.fit import Fit
from lapdsl.inference.hypotheses import hypothesis, stacked_contrasts
from lapdsl.noise.calibration import Reference
from lapdsl.noise.law import Law
from lapdsl.noise.reference import Df
from lapdsl.solvers.design.matrix import Design
from lapdsl.solvers.solution import Solution


class NestedFits:
    """A batch of responses under one law. The largest model settles the dispersion; each other is fitted once."""

    signed = False  # whether tests must also give the direction of their effect

    def __init__(self, largest: Fit, sequential: bool = False, covariance: Covariance | None = None) -> None:
        """`sequential` says how a hypothesis of several df is written; see `hypothesis`.

        `covariance` is of the largest model's coef, for Wald tests that are not to use the law's own.
        """
        self._sequential, self.covariance = sequential, covariance
        self.law, self.largest, self.y, self.dispersion = largest.law, largest.design, largest.y, largest.dispersion
        self.largest_fit = largest
        self._solutions = {largest.design: largest.solution}

    @classmethod
    def of(cls, law: Law, largest: Design, y: Floats) -> NestedFits:
        """Fit the largest model of a table to a batch of responses. The others are fitted as they are needed."""
        return cls(Fit.of(law, largest, y, central=False))

    def trusting(self) -> NestedFits:
        """The same fits, with the law taken at its word."""
        fits = NestedFits(replace(self.largest_fit, law=self.law.trusting()), self._sequential, self.covariance)
        fits._solutions = self._solutions
        return fits

    def within_largest(self, small: Design, large: Design) -> Design:
        """The largest model without the columns that `large` adds to `small`. Testing that against the largest model is
        the sequential test in least squares; under another loss it keeps later terms from counting as noise.
        """
        later = self.largest.beyond(large) @ self.largest.q[0]
        columns = np.vstack([small.q[0], later])
        return small.with_columns((columns if small.row_scale is None else columns / small.row_scale).T)

    def solution(self, design: Design, central: bool = False) -> Solution:
        """Fit one model at the largest one's scale, or recall its fit. `central` is as in `Law.solve`."""
        known = self._solutions.get(design)
        if known is None or (central and known.unique is None and not self.law.smooth):
            known = self._solutions[design] = self.law.solve(design, self.y, self.dispersion.scale, central=central)
        return known

    def fit(self, design: Design, central: bool = False) -> Fit:
        """One of the table's models, under the largest one's dispersion."""
        if (solution := self.solution(design, central)) is self.largest_fit.solution:
            return self.largest_fit
        return Fit(self.law, design, self.y, solution, self.dispersion)

    def hypothesis(self, small: Design, large: Design) -> Floats:
        """What is tested between two of the models, as combinations (df, rank) of the largest one's coef."""
        return hypothesis(small, large, self.largest, self._sequential)

    def contrasts(self, small: Design, large: Design) -> Floats:
        """Return the hypothesis as a calibration takes it: (1, df, rank), or for a stack (k, 1, df, rank)."""
        if self.largest.orthonormal or not self.largest.structure.plain:
            return self.hypothesis(small, large)[None]
        return stacked_contrasts(small, large, self.largest)[:, None]

    def reference(self, small: Design, large: Design, corrected: bool = True) -> Reference:
        """Return what the fall in deviance between two models is set against, by the largest one's calibration."""
        calibration = self.largest_fit.calibration
        contrasts = self.contrasts(small, large) if calibration.directional else None
        return calibration.reference(contrasts) if corrected else calibration.large_sample(contrasts)

    def denominator_df(self, small: Design, large: Design) -> Df:
        """Return the second df of the Wald F between two models: one for all responses, or (k,). None stands for χ²."""
        calibration = self.largest_fit.calibration
        if calibration is self.largest_fit.own_calibration and not calibration.directional:  # spares the contrasts
            return self.dispersion.df
        df = calibration.df(self.contrasts(small, large))
        return df[:, 0] if isinstance(df, np.ndarray) else df

    def deviance_drop(self, small: Design, large: Design) -> Floats:
        """Return the fall in deviance (k,) from a model to one that contains it; NaN where either has no fit."""
        before, after = self.settled(small, large)
        drop = np.full(len(self.y), np.nan)
        np.subtract(before.deviance, after.deviance, out=drop, where=np.isfinite(before.deviance))
        return np.where(drop <= 2e-15 * np.abs(before.deviance), 0.0, drop)

    def settled(self, small: Design, large: Design) -> tuple[Solution, Solution]:
        """Return both fits. If the larger stopped at a worse local optimum, it starts again from the smaller."""
        before, after = self.solution(small), self.solution(large)
        if np.any(after.deviance > before.deviance + 1e-11 * np.abs(before.deviance)):
            feasible = np.isfinite(before.deviance)[:, None]
            start = np.where(feasible, large.coordinates(small.linear(before.coef)), after.coef)
            again = self.law.solve(large, self.y, self.dispersion.scale, start)
            after = self._solutions[large] = after.better_of(again)
        return before, after

    def sign(self, small: Design, large: Design, column: Floats) -> Floats:
        """Return the sign (k,) of the fitted effect along a column (n,), which is on the scale of `q`."""
        fit = self.fit(self.largest if self.law.by_contrasts or self.covariance else large, central=True)
        effect = fit.design.linear(fit.solution.coef) - small.linear(np.zeros((1, small.rank)))
        return np.sign(effect @ (column if large.row_scale is None else column * large.row_scale[0]))

    def d_gen(self, small: Design, large: Design) -> Floats:
        """The law's own generalized deviance, 2(-zeta/nu)(l1 - l0)."""
        return self.dispersion.factor * self.deviance_drop(small, large)
