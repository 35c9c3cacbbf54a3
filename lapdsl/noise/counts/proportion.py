"""What the beta and beta-binomial laws share: a row's true proportion is Beta(a, b), with a = μφ and b = (1 - μ)φ.

The mean μ has a logit link, and the precision φ is one for all rows. The proportion's variance is μ(1 - μ)/(1 + φ).
"""

from abc import abstractmethod

import numpy as np

from lapdsl import special
from lapdsl.arrays import Floats, Generator
from lapdsl.noise.counts.dispersed import LEAST_PRECISION, MOST_PRECISION, Dispersed
from lapdsl.noise.counts.glm import weights_of
from lapdsl.noise.family import Parameter
from lapdsl.noise.joint import nuisance_of
from lapdsl.noise.link import LOGIT
from lapdsl.solvers.design.matrix import Design, least_squares
from lapdsl.solvers.smooth.joint import JointTerms
from lapdsl.solvers.solution import Solution

_FAR = 200.0  # in log odds: the square of the odds is still finite

PHI = Parameter("phi", "the precision, if it is known: a proportion of mean m has variance m(1 - m)/(1 + phi)")

Part = tuple[Floats, Floats, Floats]  # of each row's log-likelihood, with its first two derivatives


class Proportion(Dispersed):
    """A law of proportions, whose precision is φ."""

    link = LOGIT
    scale_name = "phi"

    def __init__(self, phi: float | None = None) -> None:
        super().__init__(phi)

    @abstractmethod
    def _of_shapes(self, y: Floats, weights: Floats, a: Floats, b: Floats) -> tuple[Part, Part]:
        """The log-likelihood is a function of a, plus one of b, plus one of a + b. These are the first two."""

    @abstractmethod
    def _of_total(self, y: Floats, weights: Floats, total: Floats) -> Part:
        """The third, which is free of eta."""

    @abstractmethod
    def _relative_variance(self, weights: Floats, phi: Floats) -> Floats:
        """A row's variance over μ(1 - μ)."""

    @abstractmethod
    def _first_guess(self, y: Floats, weights: Floats) -> Floats:
        """A mean near y that is neither 0 nor 1."""

    def _total(self, weights: Floats, phi: Floats) -> Floats:
        """Each row's a + b."""
        return phi

    def _shapes(self, eta: Floats, weights: Floats, phi: Floats) -> tuple[Floats, Floats]:
        odds = np.exp(np.clip(eta, -_FAR, _FAR))
        b = self._total(weights, phi) / (1 + odds)
        return b * odds, b

    def row_terms(self, y: Floats, eta: Floats, weights: Floats, precision: Floats) -> tuple[Floats, Floats, Floats]:
        a, b = self._shapes(eta, weights, precision)
        loglik, slope, bend = _in_eta(a, b, *self._of_shapes(y, weights, a, b))
        return -loglik, slope, -bend

    def joint_terms(self, y: Floats, eta: Floats, weights: Floats, precision: Floats) -> JointTerms:
        """By the chain rule. In log φ, each of a, b and their total rises by itself."""
        (a, b), total = self._shapes(eta, weights, precision), self._total(weights, precision)
        (of_a, of_b), of_total = self._of_shapes(y, weights, a, b), self._of_total(y, weights, total)
        loglik, in_eta, eta_eta = _in_eta(a, b, of_a, of_b)
        in_phi = a * of_a[1] + b * of_b[1] + total * of_total[1]
        eta_phi = a * b / total * (a * of_a[2] - b * of_b[2]) + in_eta
        phi_phi = a * a * of_a[2] + b * b * of_b[2] + total * total * of_total[2] + in_phi
        return JointTerms(loglik + of_total[0], [in_eta, in_phi], [[eta_eta], [eta_phi, phi_phi]])

    def _moments(self, eta: Floats, weights: Floats, precision: Floats) -> tuple[Floats, Floats]:
        mean, slope = self.link.mean(np.clip(eta, -_FAR, _FAR))
        return mean, slope * self._relative_variance(weights, precision)

    def _first_coef(self, design: Design, y: Floats) -> Floats:
        guess, offset = self._first_guess(y, weights_of(design)), 0.0 if design.offset is None else design.offset
        return least_squares(design.q, special.logit(guess) - offset, np.sqrt(guess * (1 - guess)))

    def _first_precision(self, y: Floats, eta: Floats) -> Floats:
        mean = special.expit(np.clip(eta, -10, 10))
        return np.maximum((mean * (1 - mean)).sum(axis=1) / np.square(y - mean).sum(axis=1) - 1, 0.5)

    def _proportions(self, rng: Generator, design: Design, linear: Floats, scale: Floats, count: int) -> Floats:
        return rng.beta(*self._shapes(linear, weights_of(design), scale[:1]), (count, design.n))

    def widened(self, design: Design, solution: Solution, ratio: Floats) -> Floats:
        """A row's variance is about a + b/(1 + φ)."""
        at_0, fitted, at_inf = (
            self._relative_variance(weights_of(design), phi).mean(axis=1)
            for phi in (np.zeros(1), nuisance_of(solution), np.array(MOST_PRECISION))
        )
        return np.clip(
            (at_0 - at_inf) / np.maximum(fitted * ratio - at_inf, 1e-300) - 1, LEAST_PRECISION, MOST_PRECISION
        )


def _in_eta(a: Floats, b: Floats, of_a: Part, of_b: Part) -> Part:
    """The sum of two parts, with its derivatives in eta. There a rises and b falls at the rate ab/(a + b)."""
    total = a + b
    rate = a * b / total
    slope = rate * (of_a[1] - of_b[1])
    return of_a[0] + of_b[0], slope, rate * rate * (of_a[2] + of_b[2]) + (b - a) / total * slope
