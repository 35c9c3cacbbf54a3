"""What the beta, beta-binomial and negative binomial laws share: a mean that follows the linear predictor, and one
precision for all rows. The greater that is, the less the rows vary.
"""

from abc import abstractmethod
from collections.abc import Iterator
from typing import Any

import numpy as np

from lapdsl.arrays import Bools, Floats, Generator, Ints
from lapdsl.noise.calibration import Calibration
from lapdsl.noise.counts.glm import Counts, weights_of
from lapdsl.noise.family import ParameterError
from lapdsl.noise.finding import Finding
from lapdsl.noise.joint import Excess, JointLaw, nuisance_of
from lapdsl.noise.law import Dispersion
from lapdsl.noise.reference import deviance_tail
from lapdsl.solvers.design.matrix import Design, pick
from lapdsl.solvers.smooth.joint import JointTerms, maximise
from lapdsl.solvers.solution import Solution

LEAST_PRECISION, MOST_PRECISION = 1e-4, 1e9  # beyond the second, the beta law loses the digits that a fit needs
NO_EXCESS = 1e5  # a precision over the largest count or trials, at which no row varies 1.00001 times as much as without


class Dispersed(JointLaw):
    """A law whose mean and precision are fitted together. Its residuals are Pearson's, at the fit's own precision."""

    def __init__(self, precision: float | None) -> None:
        if precision is not None and not LEAST_PRECISION <= precision <= MOST_PRECISION:
            name, limits = self.scale_name, f"from {LEAST_PRECISION:g} to {MOST_PRECISION:g}"
            raise ParameterError(name, f"`{name}` must be {limits}; leave it out to have it estimated")
        self.precision = precision

    def parameters(self) -> dict[str, Any]:
        return {self.scale_name: self.precision}

    @abstractmethod
    def joint_terms(self, y: Floats, eta: Floats, weights: Floats, precision: Floats) -> JointTerms:
        """Return each row's log-likelihood, with its derivatives in eta and in the log of the precision."""

    @abstractmethod
    def row_terms(self, y: Floats, eta: Floats, weights: Floats, precision: Floats) -> tuple[Floats, Floats, Floats]:
        """Return each row's loss, minus its slope in eta, and its curvature. The loss may lack what is free of eta."""

    @abstractmethod
    def _moments(self, eta: Floats, weights: Floats, precision: Floats) -> tuple[Floats, Floats]:
        """Each row's mean and variance."""

    @abstractmethod
    def _first_coef(self, design: Design, y: Floats) -> Floats: ...

    @abstractmethod
    def _first_precision(self, y: Floats, eta: Floats) -> Floats:
        """A guess (k,) from the residuals."""

    @abstractmethod
    def most_precision(self, y: Floats, weights: Floats) -> Floats:
        """Return the greatest precision that is tried, (1 or k, 1)."""

    @abstractmethod
    def widened(self, design: Design, solution: Solution, ratio: Floats) -> Floats:
        """Return the precision (k,) at which the rows would have about `ratio` times the variance of this fit's."""

    def fitted_response(self, y: Floats) -> Floats:
        """Return the response with any value moved that the law has no density for."""
        return y

    def pearson_residuals(self, y: Floats, eta: Floats, weights: Floats, precision: Floats) -> Floats:
        """Return each response less its mean, over its SD."""
        mean, variance = self._moments(eta, weights, precision)
        return (y - mean) / np.sqrt(variance)

    def variance(self, linear: Floats, scale: float) -> Floats:
        """The variance of a row of weight 1 at this linear predictor and precision."""
        return self._moments(linear, np.ones(1), np.array(scale))[1]

    def _bounds(self, design: Design, y: Floats) -> tuple[Floats, Floats]:
        ones, given = np.ones((len(y), 1)), self.precision
        return ones * (given or LEAST_PRECISION), ones * (given or self.most_precision(y, weights_of(design)))

    def solve(
        self, design: Design, y: Floats, scale: Floats, start: Floats | None = None, central: bool = False
    ) -> Solution:
        y, weights, m = self.fitted_response(y), weights_of(design), design.rank
        offset = np.zeros((1, 1)) if design.offset is None else design.offset
        low, high = np.log(self._bounds(design, y))

        def rows(which: Ints, fitted: Floats, log_precision: Floats) -> JointTerms:
            return self.joint_terms(y[which], fitted + pick(offset, which), pick(weights, which), np.exp(log_precision))

        def climb(coef: Floats) -> Solution:
            guess = np.log(self._first_precision(y, design.linear(coef)))
            found = maximise(design.q, rows, np.column_stack([coef, guess]), low, high)
            coef, precision = found.parameters[:, :m], np.exp(found.parameters[:, m:])
            residuals = self.pearson_residuals(y, design.linear(coef), weights, precision)
            return Solution(coef, residuals, 2 * found.loss, nuisance=precision)

        with np.errstate(all="ignore"):  # a response that the law cannot have gives NaN
            best = climb(self._first_coef(design, y))
            return best if start is None else best.better_of(climb(start + np.zeros_like(best.coef)))

    def estimate(self, design: Design, y: Floats, central: bool = False) -> tuple[Solution, Dispersion]:
        solution = self.solve(design, y, np.ones(len(y)))
        return solution, self.dispersion_of(design, y, solution)

    def dispersion_of(self, design: Design, y: Floats, solution: Solution) -> Dispersion:
        """Return each fit's own precision as its scale, or NaN where the rows cannot show it."""
        shown = self.precision is not None or self._shows_precision(design, y, solution)
        one = np.where(np.isfinite(solution.deviance) & shown, 1.0, np.nan)
        return Dispersion(one * nuisance_of(solution)[:, 0], one, one)

    def _shows_precision(self, design: Design, y: Floats, solution: Solution) -> Bools:
        return np.full(len(y), design.df_residual > 0)

    def on_bounds(self, design: Design, y: Floats, solution: Solution) -> tuple[Bools, Bools]:
        """Return whether each fit's precision (k, 1) is the least that it may be, and whether it is the most."""
        low, high = self._bounds(design, y)
        return np.isclose(nuisance_of(solution), low), np.isclose(nuisance_of(solution), high)

    def _terms_at(self, design: Design, y: Floats, solution: Solution) -> tuple[JointTerms, Bools]:
        eta, precision = design.linear(solution.coef), nuisance_of(solution)
        terms = self.joint_terms(self.fitted_response(y), eta, weights_of(design), precision)
        return terms, np.logical_or(*self.on_bounds(design, y, solution))

    def scores(self, design: Design, y: Floats, solution: Solution, dispersion: Dispersion) -> tuple[Floats, Floats]:
        """Pearson's residuals, and the weights of the quasi-likelihood with this law's variance."""
        return solution.residuals, self.working_weights(design, solution)

    def working_weights(self, design: Design, solution: Solution) -> Floats:
        """Each row's share (k, n) in the information about coef: the mean's slope squared, over the variance."""
        eta = design.linear(solution.coef)
        with np.errstate(all="ignore"):
            slope, variance = self.link.mean(eta)[1], self._moments(eta, weights_of(design), nuisance_of(solution))[1]
            return np.nan_to_num(slope / variance * slope)

    def resample(self, rng: Generator, design: Design, solution: Solution, scale: Floats, count: int) -> Floats:
        """With this fit's own precision. A larger model's is too high just when its term seems to matter."""
        return self.draw(rng, design, design.linear(solution.coef), nuisance_of(solution)[0], count)

    def _pearson_df(self, design: Design, y: Floats) -> Floats | int:
        return design.df_residual

    def _excess(self, own: Calibration) -> Excess:
        """By Pearson's χ²."""
        pearson, df = np.square(own.solution.residuals).sum(axis=1), self._pearson_df(own.design, own.y)
        ratio = pearson / df
        return Excess(deviance_tail(pearson, df, None), ratio, ratio, self.widened(own.design, own.solution, ratio))

    def inspect(self, design: Design, y: Floats, solution: Solution, dispersion: Dispersion) -> Iterator[Finding]:
        yield Finding("no convergence", np.isnan(solution.deviance))
        yield from super().inspect(design, y, solution, dispersion)


def inspect_counts(plain: Counts, design: Design, y: Floats) -> Iterator[Finding]:
    """A precision neither makes nor cures separation or a want of events, so the fit without one shows those."""
    found = plain.inspect(design, y, *plain.estimate(design, y))
    yield from (finding for finding in found if finding.check not in ("overdispersion", "no convergence"))
