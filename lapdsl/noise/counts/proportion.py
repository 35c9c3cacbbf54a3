"""What the beta and beta-binomial laws share: a row's true proportion is Beta(a, b), with a = μφ and b = (1 - μ)φ.

The mean μ has a logit link, and the precision φ is one for all rows. The proportion's variance is μ(1 - μ)/(1 + φ).
"""

from abc import abstractmethod
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from lapdsl import special
from lapdsl.arrays import Bools, Floats, Generator, Ints
from lapdsl.noise.calibration import Calibration
from lapdsl.noise.counts.glm import weights_of
from lapdsl.noise.family import Parameter, ParameterError
from lapdsl.noise.finding import Finding
from lapdsl.noise.joint import Excess, JointLaw, nuisance_of
from lapdsl.noise.law import Dispersion
from lapdsl.noise.link import LOGIT
from lapdsl.noise.reference import deviance_tail
from lapdsl.solvers.design.matrix import Design, least_squares, pick
from lapdsl.solvers.smooth.joint import JointTerms, maximise
from lapdsl.solvers.solution import Solution

LEAST_PHI, MOST_PHI = 1e-4, 1e9  # beyond the second, log Γ loses the digits that a fit needs
_FAR = 200.0  # in log odds: the square of the odds is still finite

PHI = Parameter("phi", "the precision, if it is known: a proportion of mean m has variance m(1 - m)/(1 + phi)")


def trigamma(x: Floats) -> Floats:
    """ψ′(x) = Σ 1/(x + j)² over j < 8, plus ψ′(x + 8) by its asymptotic series. It has 11 digits, and SciPy's slower
    `polygamma` would take most of a fit's time.
    """
    u = 1 / (x + 8)
    v = u * u
    total = u + v / 2 + u * v * (1 / 6 - v * (1 / 30 - v * (1 / 42 - v * (1 / 30 - v * 5 / 66))))
    for j in range(8):
        total += 1 / np.square(x + j)
    return total


class InShapes(NamedTuple):
    """Each row's log-likelihood, with its first and second derivatives in a and b."""

    loglik: Floats
    a: Floats
    b: Floats
    aa: Floats
    ab: Floats
    bb: Floats


class Proportion(JointLaw):
    """A law whose mean and precision φ are fitted together. Its residuals are Pearson's, at the fit's own φ."""

    link = LOGIT
    scale_name = "phi"

    def __init__(self, phi: float | None = None) -> None:
        if phi is not None and not LEAST_PHI <= phi <= MOST_PHI:
            message = f"`phi` must be from {LEAST_PHI:g} to {MOST_PHI:g}; leave it out to have it estimated"
            raise ParameterError("phi", message)
        self.phi = phi

    def parameters(self) -> dict[str, Any]:
        return {"phi": self.phi}

    @abstractmethod
    def _in_shapes(self, y: Floats, weights: Floats, a: Floats, b: Floats) -> InShapes: ...

    @abstractmethod
    def _relative_variance(self, weights: Floats, phi: Floats) -> Floats:
        """A row's variance over μ(1 - μ)."""

    @abstractmethod
    def _first_guess(self, y: Floats, weights: Floats) -> Floats:
        """A mean near y that is neither 0 nor 1."""

    def _precision(self, weights: Floats, phi: Floats) -> Floats:
        """Each row's a + b."""
        return phi

    def _fitted_response(self, y: Floats) -> Floats:
        return y

    @abstractmethod
    def _most_phi(self, weights: Floats) -> Floats:
        """The greatest φ that is tried, (1 or k, 1)."""

    def _shapes(self, eta: Floats, weights: Floats, phi: Floats) -> tuple[Floats, Floats]:
        eta, precision = np.clip(eta, -_FAR, _FAR), self._precision(weights, phi)
        return precision * special.expit(eta), precision * special.expit(-eta)

    def _terms(self, y: Floats, weights: Floats, eta: Floats, phi: Floats) -> JointTerms:
        """By the chain rule. In eta, a rises and b falls at the rate ab/(a + b); in log φ, each rises by itself."""
        a, b = self._shapes(eta, weights, phi)
        own, rate = self._in_shapes(y, weights, a, b), a * b / (a + b)
        in_eta, in_phi = rate * (own.a - own.b), a * own.a + b * own.b
        eta_eta = rate * rate * (own.aa - 2 * own.ab + own.bb) + (b - a) / (a + b) * in_eta
        eta_phi = rate * (a * own.aa + (b - a) * own.ab - b * own.bb) + in_eta
        phi_phi = a * a * own.aa + 2 * a * b * own.ab + b * b * own.bb + in_phi
        return JointTerms(own.loglik, [in_eta, in_phi], [[eta_eta], [eta_phi, phi_phi]])

    def _bounds(self, design: Design, k: int) -> tuple[Floats, Floats]:
        ones = np.ones((k, 1))
        return ones * (self.phi or LEAST_PHI), ones * (self.phi or self._most_phi(weights_of(design)))

    def solve(
        self, design: Design, y: Floats, scale: Floats, start: Floats | None = None, central: bool = False
    ) -> Solution:
        y, weights, m = self._fitted_response(y), weights_of(design), design.rank
        offset = np.zeros((1, 1)) if design.offset is None else design.offset
        low, high = np.log(self._bounds(design, len(y)))

        def rows(which: Ints, fitted: Floats, log_phi: Floats) -> JointTerms:
            return self._terms(y[which], pick(weights, which), fitted + pick(offset, which), np.exp(log_phi))

        def climb(coef: Floats) -> Solution:
            mean = special.expit(np.clip(design.linear(coef), -10, 10))
            phi = (mean * (1 - mean)).sum(axis=1) / np.square(y - mean).sum(axis=1) - 1
            found = maximise(design.q, rows, np.column_stack([coef, np.log(np.maximum(phi, 0.5))]), low, high)
            coef, phi = found.parameters[:, :m], np.exp(found.parameters[:, m:])
            mean, slope = self.link.mean(np.clip(design.linear(coef), -_FAR, _FAR))
            residuals = (y - mean) / np.sqrt(slope * self._relative_variance(weights, phi))
            return Solution(coef, residuals, 2 * found.loss, nuisance=phi)

        with np.errstate(all="ignore"):  # a response that is no proportion gives NaN
            guess = self._first_guess(y, weights)
            best = climb(least_squares(design.q, special.logit(guess) - offset, np.sqrt(guess * (1 - guess))))
            return best if start is None else best.better_of(climb(start + np.zeros_like(best.coef)))

    def estimate(self, design: Design, y: Floats, central: bool = False) -> tuple[Solution, Dispersion]:
        solution = self.solve(design, y, np.ones(len(y)))
        known = np.isfinite(solution.deviance) & (self.phi is not None or self._shows_phi(design, solution))
        one = np.where(known, 1.0, np.nan)
        return solution, Dispersion(one * nuisance_of(solution)[:, 0], one, one)

    def _shows_phi(self, design: Design, solution: Solution) -> Bools:
        return np.full(len(solution.coef), design.df_residual > 0)

    def _on_bounds(self, design: Design, solution: Solution) -> tuple[Bools, Bools]:
        """Whether each fit's φ (k, 1) is the least that it may be, and the most."""
        low, high = self._bounds(design, len(solution.coef))
        return np.isclose(nuisance_of(solution), low), np.isclose(nuisance_of(solution), high)

    def _terms_at(self, design: Design, y: Floats, solution: Solution) -> tuple[JointTerms, Bools]:
        eta, phi = design.linear(solution.coef), nuisance_of(solution)
        terms = self._terms(self._fitted_response(y), weights_of(design), eta, phi)
        return terms, np.logical_or(*self._on_bounds(design, solution))

    def variance(self, linear: Floats, scale: float) -> Floats:
        return self.link.mean(linear)[1] * self._relative_variance(np.ones(1), np.array(scale))

    def _proportions(self, rng: Generator, design: Design, linear: Floats, scale: Floats, count: int) -> Floats:
        return rng.beta(*self._shapes(linear, weights_of(design), scale[:1]), (count, design.n))

    def resample(self, rng: Generator, design: Design, solution: Solution, scale: Floats, count: int) -> Floats:
        """From the law, with this fit's own φ. A larger model's is too high just when its term seems to matter."""
        return self.draw(rng, design, design.linear(solution.coef), nuisance_of(solution)[0], count)

    def _excess(self, own: Calibration) -> Excess:
        """By Pearson's χ². A row's variance is about a + b/(1 + φ), which gives the φ that would explain it."""
        pearson, df = np.square(own.solution.residuals).sum(axis=1), own.design.df_residual
        at_0, stated, at_inf = (
            self._relative_variance(weights_of(own.design), np.array(phi)).mean(axis=1)
            for phi in (0, self.phi, MOST_PHI)
        )
        phi = (at_0 - at_inf) / np.maximum(stated * pearson / df - at_inf, 1e-300) - 1
        return Excess(deviance_tail(pearson, df, None), pearson / df, pearson / df, np.clip(phi, LEAST_PHI, MOST_PHI))

    def inspect(self, design: Design, y: Floats, solution: Solution, dispersion: Dispersion) -> Iterator[Finding]:
        yield Finding("no convergence", np.isnan(solution.deviance))
        yield from super().inspect(design, y, solution, dispersion)
