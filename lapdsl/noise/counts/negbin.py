"""Counts whose rows each have a rate of their own, from a gamma law of shape θ. At mean μ the variance is μ + μ²/θ.

Weights are as under Poisson's law. The sum of w counts is negative binomial too, with mean wμ and shape wθ.
"""

from collections.abc import Iterator

import numpy as np

from lapdsl import special
from lapdsl.arrays import Floats, Generator
from lapdsl.noise.counts.dispersed import LEAST_PRECISION, NO_EXCESS, Dispersed, inspect_counts
from lapdsl.noise.counts.gamma import log_rising
from lapdsl.noise.counts.glm import fisher_covariance, weights_of, whole
from lapdsl.noise.counts.poisson import Poisson, repeats_of
from lapdsl.noise.family import Family, Parameter
from lapdsl.noise.finding import Finding
from lapdsl.noise.joint import nuisance_of
from lapdsl.noise.law import Dispersion, refuse_rows
from lapdsl.noise.link import LOG
from lapdsl.solvers.design.matrix import Design
from lapdsl.solvers.smooth.joint import JointTerms
from lapdsl.solvers.solution import Solution


class NegativeBinomial(Dispersed):
    """Overdispersed counts with a log link, as in `MASS::glm.nb`."""

    name = "negbin"
    link = LOG
    discrete = True
    scale_name = "theta"
    words = Dispersed.words._replace(
        centre="mean",
        criterion="makes the observed counts as likely as it can, letting each row have a rate of its own",
    )

    def __init__(self, theta: float | None = None) -> None:
        super().__init__(theta)

    def response(
        self, values: Floats, weights: Floats | None, levels: tuple[str, ...] | None = None
    ) -> tuple[Floats, Floats | None]:
        y, weights = super().response(values, weights, levels)
        refuse_rows(y < 0, y, "must not be negative under the negbin law", "leave such rows out with `where`")
        if weights is None or not whole(weights * y).all():
            cure = "for a rate, fit the count with `+ offset(log(time))`; or use `noise poisson dispersion=estimate`"
            refuse_rows(~whole(y), y, "must be a whole number under the negbin law", cure)
        return y, weights

    def row_terms(self, y: Floats, eta: Floats, weights: Floats, precision: Floats) -> tuple[Floats, Floats, Floats]:
        mean, total = LOG.mean(eta)[0], y + precision
        shrunk = weights * precision / (mean + precision)
        loss = weights * (total * np.log1p(mean / precision) - y * eta)
        return loss, shrunk * (y - mean), shrunk * total * mean / (mean + precision)

    def joint_terms(self, y: Floats, eta: Floats, weights: Floats, precision: Floats) -> JointTerms:
        """log P(y) = log Γ(y + θ) - log Γ(θ) - log y! + y log(μ/θ) - (y + θ) log(1 + μ/θ)"""
        loss, slope, curvature = self.row_terms(y, eta, weights, precision)
        repeats, mean = repeats_of(y, weights), LOG.mean(eta)[0]
        count, shape = y * (weights / repeats), precision * (weights / repeats)
        rise, rise_slope, rise_bend = log_rising(shape, count)
        share = mean / (mean + precision)  # of the variance, beyond Poisson's
        shared = repeats * shape * (rise_slope - np.log1p(mean / precision))
        loglik = repeats * (rise - special.gammaln(count + 1) - count * np.log(precision)) - loss
        in_theta = shared + repeats * shape * (shape * rise_bend + 2 * share) - curvature
        return JointTerms(loglik, [slope, shared - slope], [[-curvature], [slope * share, in_theta]])

    def _moments(self, eta: Floats, weights: Floats, precision: Floats) -> tuple[Floats, Floats]:
        mean = LOG.mean(eta)[0]
        return mean, mean * (1 + mean / precision) / weights

    def most_precision(self, y: Floats, weights: Floats) -> Floats:
        return NO_EXCESS * np.fmax(y.max(axis=1, keepdims=True), 1.0)

    def _first_coef(self, design: Design, y: Floats) -> Floats:
        return Poisson().solve(design, y, np.ones(len(y))).coef

    def _first_precision(self, y: Floats, eta: Floats) -> Floats:
        """By moments, but not so great that the likelihood has levelled out."""
        mean = LOG.mean(eta)[0]
        excess = np.maximum((np.square(y - mean) - mean).sum(axis=1), 0.1 * mean.sum(axis=1))
        return np.fmax(np.square(mean).sum(axis=1) / excess, 0.1)

    def covariance(self, design: Design, y: Floats, solution: Solution, dispersion: Dispersion) -> Floats:
        """From the expected information, in which θ and the coefficients are orthogonal."""
        return fisher_covariance(design, self.working_weights(design, solution), dispersion)

    def _pearson_df(self, design: Design, y: Floats) -> Floats:
        return np.maximum(repeats_of(y, weights_of(design)).sum(axis=1) - design.rank, 1.0)

    def widened(self, design: Design, solution: Solution, ratio: Floats) -> Floats:
        """At the rows' average mean."""
        mean, theta = LOG.mean(design.linear(solution.coef))[0].mean(axis=1), nuisance_of(solution)[:, 0]
        return np.maximum(1 / (np.maximum(ratio - 1, 0.0) / mean + ratio / theta + 1e-300), LEAST_PRECISION)

    def draw(self, rng: Generator, design: Design, linear: Floats, scale: Floats, count: int) -> Floats:
        shape = np.broadcast_to(scale[0] * weights_of(design), (count, design.n))
        own = linear + np.log(np.maximum(rng.gamma(shape) / shape, 1e-300))
        return Poisson().draw(rng, design, own, np.ones(1), count)

    def inspect(self, design: Design, y: Floats, solution: Solution, dispersion: Dispersion) -> Iterator[Finding]:
        yield from super().inspect(design, y, solution, dispersion)
        if self.precision is None:
            yield Finding("no excess", self.on_bounds(design, y, solution)[1][:, 0])
        yield from inspect_counts(Poisson(), design, y)


_THETA = Parameter("theta", "the shape, if it is known: a count of mean m has variance m + m²/theta")
_HELP = "counts that vary more than Poisson's law allows: the negative binomial"
FAMILIES = (Family("negbin", _HELP, (_THETA,), NegativeBinomial),)
