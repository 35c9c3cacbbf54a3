"""Laws whose coefficients and scale are fitted together by maximum likelihood, afresh for each model of a table."""

from abc import abstractmethod
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lapdsl.arrays import Bools, Floats
from lapdsl.noise.calibration import GATE, Calibration, Corrected, if_refuted
from lapdsl.noise.finding import Finding
from lapdsl.noise.law import Dispersion, Influence, Law
from lapdsl.noise.words import Words
from lapdsl.solvers.design.matrix import Design
from lapdsl.solvers.newton import floored_inverse
from lapdsl.solvers.smooth.joint import JointTerms, totals
from lapdsl.solvers.solution import Solution

_ENOUGH_DF_EACH = 10  # residual df for each parameter fitted, from which χ² and z hold without a correction


class Excess(NamedTuple):
    """How the residuals of k fits stand to a stated scale."""

    chance: Floats  # of residuals as wide, if the scale is right
    inflation: Floats  # how many times too high they make the likelihood ratio
    variance: Floats  # theirs, over the law's
    scale: Floats  # the law's parameter, as they would have it


class JointLaw(Law):
    """A law under which each model has a scale of its own, so that its tests are plain likelihood ratios.

    The deviance is -2 log-likelihood, and references are χ² and normal. `solve` ignores the scale it is given, and
    leaves each fit's own in `Solution.nuisance`, followed by any other parameter of the law.
    """

    own_scales = True
    words = Words(deviance="-2 logLik", analysis="deviance", statistic="LRT")

    @abstractmethod
    def _terms_at(self, design: Design, y: Floats, solution: Solution) -> tuple[JointTerms, Bools]:
        """At a fit; and which nuisances (k, d) were given or ended on a bound."""

    def _estimated(self) -> int:
        return sum(value is None for value in self.parameters().values())

    def loglik(self, design: Design, y: Floats, solution: Solution) -> tuple[Floats, int]:
        return -solution.deviance / 2, self._estimated()

    def covariance(self, design: Design, y: Floats, solution: Solution, dispersion: Dispersion) -> Floats:
        """From the observed information about coef and the law's parameters together."""
        with np.errstate(all="ignore"):
            terms, held = self._terms_at(design, y, solution)
            information = totals(design.q, np.column_stack([solution.coef, held]), terms).information
        inverse = floored_inverse(information, held)[:, : design.rank, : design.rank]
        return np.where(np.isfinite(solution.deviance + dispersion.scale)[:, None, None], inverse, np.nan)

    def influence(self, design: Design, y: Floats, solution: Solution, dispersion: Dispersion) -> Influence:
        with np.errstate(all="ignore"):
            terms = self._terms_at(design, y, solution)[0]
        return Influence(terms.slopes[0], np.square(terms.slopes[0]), -terms.bends[0][0])

    def calibration(self, own: Calibration) -> Calibration:
        """Maximum likelihood understates the noise, as it does a normal variance, by the share of the rows that the
        coefficients take. For normal errors Bartlett's factor is n/(n - m - ½), and t intervals are exact.
        """
        design, df = own.design, own.design.df_residual
        if not df:
            return own
        if self.parameters()[self.scale_name] is not None:
            chance, inflation, variance, scale = self._excess(own)
            own = if_refuted(own, chance < GATE, inflation, variance, df, scale)
        if not self._estimated() or df >= _ENOUGH_DF_EACH * (design.rank + self._estimated()):
            return own
        return Corrected(own, *self._corrections(own, design.n / max(df - 0.5, 0.5)), df)

    @abstractmethod
    def _excess(self, own: Calibration) -> Excess: ...

    def _corrections(self, own: Calibration, normal: float) -> tuple[Floats | float, Floats | float]:
        """Bartlett's factor and the widening of the covariance, given what both would be for normal errors."""
        return normal, normal

    def inspect(self, design: Design, y: Floats, solution: Solution, dispersion: Dispersion) -> Iterator[Finding]:
        few = design.df_residual < _ENOUGH_DF_EACH * (design.rank + self._estimated()) and self._estimated() > 0
        yield Finding("few rows", np.full(len(y), few), {"df": design.df_residual})


def nuisance_of(solution: Solution) -> Floats:
    """Return the law's own parameters (k, d) as each fit estimated them, with the scale first."""
    assert solution.nuisance is not None
    return solution.nuisance
