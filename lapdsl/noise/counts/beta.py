"""Beta regression, for a measured proportion whose noise shrinks near 0 and 1. A weight multiplies its row's φ."""

from collections.abc import Iterator

import numpy as np

from lapdsl import special
from lapdsl.arrays import Bools, Floats, Generator
from lapdsl.errors import LapError
from lapdsl.noise.counts.glm import weights_of
from lapdsl.noise.counts.proportion import LEAST_PHI, MOST_PHI, PHI, InShapes, Proportion, trigamma
from lapdsl.noise.family import Family
from lapdsl.noise.finding import Finding
from lapdsl.noise.joint import nuisance_of
from lapdsl.noise.law import Dispersion, refuse_rows
from lapdsl.solvers.design.matrix import Design
from lapdsl.solvers.solution import Solution

_FURTHEST = 0.005  # that a 0 or 1 is moved: what rounding to a whole percentage can hide


def _margins(y: Floats) -> tuple[Floats, Floats]:
    """How far (k, 1) a 0 and a 1 move inwards: half way to the nearest other value, so they stay the most extreme."""
    low, high = (np.min(side / 2, axis=1, keepdims=True, where=side > 0, initial=_FURTHEST) for side in (y, 1 - y))
    return low, np.maximum(high, np.finfo(float).epsneg)


class Beta(Proportion):
    """A proportion strictly between 0 and 1, with a logit link. A 0 or a 1 is moved slightly inwards to be fitted."""

    name = "beta"
    words = Proportion.words._replace(
        centre="mean",
        criterion="makes the observed proportions as likely as it can, with less noise near 0 and 1",
        with_groups="fit the proportion under `noise laplace`, with the same group terms",
    )

    def response(
        self, values: Floats, weights: Floats | None, levels: tuple[str, ...] | None = None
    ) -> tuple[Floats, Floats | None]:
        if values.ndim > 1:
            raise LapError("has two columns; for successes and failures use `noise betabinomial`")
        y, weights = super().response(values, weights, levels)
        refuse_rows((y < 0) | (y > 1), y, "must lie from 0 to 1 under the beta law", "divide percentages by 100")
        if ((y == 0) | (y == 1)).all():
            raise LapError("has no value between 0 and 1, which the beta law needs; use `noise binomial`")
        return y, weights

    def has_likelihood(self, y: Floats, weights: Floats | None) -> bool:
        return bool(((y > 0) & (y < 1)).all())

    def _fitted_response(self, y: Floats) -> Floats:
        low, high = _margins(y)
        return np.where(y == 0, low, np.where(y == 1, 1 - high, y))

    def _precision(self, weights: Floats, phi: Floats) -> Floats:
        return weights * phi

    def _most_phi(self, weights: Floats) -> Floats:
        return MOST_PHI / weights.mean(axis=1, keepdims=True)

    def _in_shapes(self, y: Floats, weights: Floats, a: Floats, b: Floats) -> InShapes:
        """log f = (a - 1) log y + (b - 1) log(1 - y) - log B(a, b)"""
        log_y, log_rest, total = np.log(y), np.log1p(-y), a + b
        slope, bend = special.digamma(total), trigamma(total)
        return InShapes(
            (a - 1) * log_y + (b - 1) * log_rest - special.betaln(a, b),
            slope - special.digamma(a) + log_y,
            slope - special.digamma(b) + log_rest,
            bend - trigamma(a),
            bend,
            bend - trigamma(b),
        )

    def _relative_variance(self, weights: Floats, phi: Floats) -> Floats:
        return 1 / (1 + weights * phi)

    def _first_guess(self, y: Floats, weights: Floats) -> Floats:
        return 0.9 * y + 0.1 * y.mean(axis=1, keepdims=True)

    def _shows_phi(self, design: Design, solution: Solution) -> Bools:
        """A perfect fit has an infinite one."""
        return super()._shows_phi(design, solution) & ~self._on_bounds(design, solution)[1][:, 0]

    def scores(self, design: Design, y: Floats, solution: Solution, dispersion: Dispersion) -> tuple[Floats, Floats]:
        """A row's expected information is (ab/(a + b))² (ψ′(a) + ψ′(b))."""
        with np.errstate(all="ignore"):
            a, b = self._shapes(design.linear(solution.coef), weights_of(design), nuisance_of(solution))
            information = np.square(a * b / (a + b)) * (trigamma(a) + trigamma(b))
            return self._terms_at(design, y, solution)[0].slopes[0] / np.sqrt(information), np.nan_to_num(information)

    def draw(self, rng: Generator, design: Design, linear: Floats, scale: Floats, count: int) -> Floats:
        """A draw is never rounded to 0 or 1."""
        return np.clip(self._proportions(rng, design, linear, scale, count), 1e-300, 1 - np.finfo(float).epsneg)

    def prediction_ends(
        self, linear: Floats, se: Floats, weights: Floats, dispersion: Dispersion, level: float
    ) -> tuple[Floats, Floats]:
        """From the beta law whose variance is a row's own plus that of its fitted mean."""
        mean, slope = self.link.mean(linear)
        variance = self._relative_variance(weights, dispersion.scale[0]) + slope * se * se  # over μ(1 - μ)
        phi = np.maximum(1 / variance - 1, LEAST_PHI)
        lower, upper = (special.betaincinv(mean * phi, (1 - mean) * phi, (1 + side * level) / 2) for side in (-1, 1))
        return lower, upper

    def inspect(self, design: Design, y: Floats, solution: Solution, dispersion: Dispersion) -> Iterator[Finding]:
        moved, (low, high) = ((y == 0) | (y == 1)).sum(axis=1), _margins(y)
        numbers = {"count": moved, "n": design.n, "low": low[:, 0], "high": 1 - high[:, 0]}
        yield Finding("moved inwards", moved > 0, numbers)
        yield from super().inspect(design, y, solution, dispersion)


FAMILIES = (Family("beta", "a measured proportion, whose noise shrinks near 0 and 1: beta regression", (PHI,), Beta),)
