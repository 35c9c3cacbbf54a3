"""Counts of events, whose mean is exp(eta). A row of weight w is the average of w such counts."""

import numpy as np

from lapdsl import special
from lapdsl.arrays import Bools, Floats, Generator
from lapdsl.errors import LapError
from lapdsl.noise.counts.glm import DISPERSION, Counts, weights_of, whole
from lapdsl.noise.family import Family
from lapdsl.noise.law import refuse_rows
from lapdsl.noise.link import LOG
from lapdsl.solvers.design.matrix import Design


def repeats_of(y: Floats, weights: Floats) -> Floats:
    """Whole responses stand for `weight` equal rows, as in R. Others are averages, whose sums count once."""
    return np.where(whole(y).all(axis=1, keepdims=True), weights, 1.0)


class Poisson(Counts):
    """Counts with a log link, whose variance is their mean times the dispersion, as in R's `glm`."""

    name = "poisson"
    link = LOG
    words = Counts.words._replace(centre="mean", criterion="makes the observed counts as likely as it can")

    def response(
        self, values: Floats, weights: Floats | None, levels: tuple[str, ...] | None = None
    ) -> tuple[Floats, Floats | None]:
        y, weights = super().response(values, weights, levels)
        refuse_rows(y < 0, y, "must not be negative under the poisson law", "leave such rows out with `where`")
        if not self.quasi and not (weights is not None and whole(weights * y).all()):
            cure = "for a rate, fit the count with `+ offset(log(time))`; or use `noise poisson dispersion=estimate`"
            refuse_rows(~whole(y), y, "must be a whole number under the poisson law", cure)
        return y, weights

    def information(self, eta: Floats) -> Floats:
        return LOG.mean(eta)[0]

    def _terms(self, y: Floats, eta: Floats) -> tuple[Floats, Floats, Floats]:
        mu = self.information(eta)
        return mu - y * eta, y - mu, mu

    def half_deviance(self, y: Floats, eta: Floats) -> Floats:
        """y log(y/mu) - y + mu, in a form that keeps its digits for large counts."""
        excess = np.minimum(eta - np.log(np.where(y == 0, 1.0, y)), 300)
        return np.where(y == 0, self.information(eta), y * (np.expm1(excess) - excess))

    def _saturated(self, y: Floats, weights: Floats) -> Floats:
        repeats = repeats_of(y, weights)
        counts = y * (weights / repeats)
        return -(repeats * (counts + special.entr(counts) + special.gammaln(counts + 1))).sum(axis=1)

    def _first_guess(self, y: Floats, weights: Floats) -> Floats:
        top = y.max(axis=1, keepdims=True)
        return np.log(y + 0.1 * np.where((top > 0) & (top < 1), top, 1.0))

    def _pearson(self, y: Floats, eta: Floats) -> Floats:
        mu = self.information(eta)
        return (y - mu) / np.sqrt(mu)

    def _on_edge(self, y: Floats) -> Bools:
        return y == 0

    def _pearson_variance(self, y: Floats, eta: Floats, weights: Floats) -> tuple[Floats, Floats]:
        repeats = repeats_of(y, weights)
        return repeats, repeats**2 * (2 + repeats / (weights * self.information(eta)))

    def draw(self, rng: Generator, design: Design, linear: Floats, scale: Floats, count: int) -> Floats:
        """A dispersion above 1 makes the counts negative binomial; one below it, averages of Poisson counts."""
        phi = float(scale[0])
        weights = weights_of(design) / min(phi, 1.0)
        mu = np.broadcast_to(weights * self.information(linear), (count, design.n))
        if not mu.max() * phi < 1e17:
            raise LapError(f"a mean count of {mu.max():.3g} is too large to draw; coefficients are on the log scale")
        return rng.poisson(rng.gamma(mu / (phi - 1), phi - 1) if phi > 1 else mu) / weights


FAMILIES = (Family("poisson", "counts of events, with a log link", (DISPERSION,), Poisson),)
