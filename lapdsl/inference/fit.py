"""One model fitted to one response."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lapdsl.arrays import Floats
from lapdsl.errors import LapError
from lapdsl.noise.law import Dispersion, Law
from lapdsl.result import Note, note
from lapdsl.solvers.design import Design
from lapdsl.solvers.solution import Solution


@dataclass(frozen=True, eq=False)
class Fit:
    """`y`, `solution` and `dispersion` are batches of one; the properties are plain."""

    law: Law
    design: Design
    y: Floats
    solution: Solution
    dispersion: Dispersion
    notes: tuple[Note, ...] = ()
    nested: bool = False  # a smaller model of a table, under the largest one's dispersion

    @property
    def coef(self) -> Floats:
        return self.solution.coef[0]

    @property
    def beta(self) -> Floats:
        """The coefficients of the model matrix's columns, NaN where aliased."""
        return self.design.beta(self.coef)

    @property
    def linear(self) -> Floats:
        return self.design.linear(self.solution.coef)[0]

    @property
    def fitted(self) -> Floats:
        return self.law.mean(self.linear)[0]

    @property
    def residuals(self) -> Floats:
        """Scaled by the weights, so that all rows have the same noise."""
        return self.solution.residuals[0]

    @property
    def deviance(self) -> float:
        return float(self.solution.deviance[0])

    @property
    def scale(self) -> float:
        return float(self.dispersion.scale[0])

    @property
    def df_residual(self) -> int:
        return self.design.n - self.design.rank

    @property
    def unique(self) -> bool:
        return self.solution.unique is None or bool(self.solution.unique[0])

    @cached_property
    def covariance(self) -> Floats:
        """Of `coef`."""
        return self.law.covariance(self.design, self.y, self.solution, self.dispersion)[0]

    @cached_property
    def likelihood(self) -> tuple[float, float]:
        """The log-likelihood and the AIC."""
        return likelihood(self.law, self.design, self.y, self.solution)


def likelihood(law: Law, design: Design, y: Floats, solution: Solution) -> tuple[float, float]:
    """The log-likelihood and the AIC of one fit."""
    loglik, scales = law.loglik(design, y, solution)
    return float(loglik[0]), 2 * (design.rank + scales - float(loglik[0]))


def fit_model(law: Law, design: Design, y: Floats) -> Fit:
    """Fit the response y (n,), and refuse a fit from which nothing can be inferred."""
    y = np.ascontiguousarray(y[None], dtype=float)
    fit = Fit(law, design, y, *law.estimate(design, y, central=True))
    notes = law.inspect(fit)
    if math.isnan(fit.scale):
        name = law.scale_name
        cause = "has as many coefficients as rows" if fit.df_residual == 0 else "fits the data perfectly"
        cure = f"give it, as in `noise {law.name} {name}=1`, or " if name in law.parameters() else ""
        raise LapError(
            f"the model {cause}, so `{name}` cannot be estimated from its residuals; {cure}fit a smaller model"
        )
    if not fit.unique:
        message = (
            "Other coefficients fit exactly as well, as any value between the middle two does for a median; a central "
            "one is shown. The deviance and `compare` are not affected."
        )
        notes.append(note("nonunique", message))
    return replace(fit, notes=tuple(notes))
