"""Laws whose coefficients and scale are fitted together by maximum likelihood, afresh for each model of a table."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterator

import numpy as np

from lapdsl.arrays import Bools, Floats
from lapdsl.noise.law import Dispersion, Influence, Law, Symptom
from lapdsl.solvers.design import Design
from lapdsl.solvers.joint import JointTerms, inverse_information, totals
from lapdsl.solvers.solution import Solution

# Maximum likelihood understates the variance by (n - m)/n. From this many residual df for each parameter fitted, the
# likelihood-ratio test rejects at most about 6.5 % of true nulls at 5 %.
_ENOUGH_DF_EACH = 8


class JointLaw(Law):
    """The deviance is -2 log-likelihood, and references are χ² and normal. `solve` ignores the scale it is given, and
    leaves each fit's own in `Solution.nuisance`, followed by any other parameter of the law.
    """

    own_scales = True
    deviance_name = "-2 logLik"
    analysis_name = "deviance"
    statistic_name = "LRT"

    @abstractmethod
    def _terms_at(self, design: Design, y: Floats, solution: Solution) -> tuple[JointTerms, Bools]:
        """At a fit; and which nuisances (k, d) were given or ended on a bound."""

    def _estimated(self) -> int:
        return sum(value is None for value in self.parameters().values())

    def loglik(self, design: Design, y: Floats, solution: Solution) -> tuple[Floats, int]:
        return -solution.deviance / 2, self._estimated()

    def covariance(
        self, design: Design, y: Floats, solution: Solution, dispersion: Dispersion, method: str | None = None
    ) -> Floats:
        """From the observed information about coef and the law's parameters together."""
        with np.errstate(all="ignore"):
            terms, held = self._terms_at(design, y, solution)
            information = totals(design.q, np.column_stack([solution.coef, held]), terms).information
        inverse = inverse_information(information, held)[:, : design.rank, : design.rank]
        return np.where(np.isfinite(solution.deviance + dispersion.scale)[:, None, None], inverse, np.nan)

    def influence(self, design: Design, y: Floats, solution: Solution, dispersion: Dispersion) -> Influence:
        with np.errstate(all="ignore"):
            terms = self._terms_at(design, y, solution)[0]
        return Influence(terms.slopes[0], np.square(terms.slopes[0]), -terms.bends[0][0])

    def inspect(self, design: Design, y: Floats, solution: Solution, dispersion: Dispersion) -> Iterator[Symptom]:
        if self.parameters()[self.scale_name] is not None:
            yield from super().inspect(design, y, solution, dispersion)
            return
        few = design.df_residual < _ENOUGH_DF_EACH * (design.rank + self._estimated())
        yield Symptom("scale from few rows", np.full(len(y), few), {"n": design.n, "count": design.rank})


def nuisance_of(solution: Solution) -> Floats:
    assert solution.nuisance is not None
    return solution.nuisance
