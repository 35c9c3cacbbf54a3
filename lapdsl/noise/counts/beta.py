"""Beta regression, for a measured proportion whose noise shrinks near 0 and 1. A weight multiplies its row's φ."""

from collections.abc import Iterator

import numpy as np

from lapdsl import special
from lapdsl.arrays import Bools, Floats, Generator
from lapdsl.errors import LapError
from lapdsl.noise.counts.dispersed import LEAST_PRECISION, MOST_PRECISION
from lapdsl.noise.counts.gamma import trigamma
from lapdsl.noise.counts.glm import weights_of
from lapdsl.noise.counts.proportion import PHI, Part, Proportion
from lapdsl.noise.family import Family
from lapdsl.noise.finding import Finding
from lapdsl.noise.joint import nuisance_of
from lapdsl.noise.law import Dispersion, refuse_rows
from lapdsl.noise.reference import critical_value
from lapdsl.solvers.design.matrix import Design
from lapdsl.solvers.solution import Solution

_ANGLES = 13  # on a quarter circle, which find an end to within 0.3 % of its distance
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

    def fitted_response(self, y: Floats) -> Floats:
        low, high = _margins(y)
        return np.where(y == 0, low, np.where(y == 1, 1 - high, y))

    def _total(self, weights: Floats, phi: Floats) -> Floats:
        return weights * phi

    def most_precision(self, y: Floats, weights: Floats) -> Floats:
        return MOST_PRECISION / weights.mean(axis=1, keepdims=True)

    def _of_shapes(self, y: Floats, weights: Floats, a: Floats, b: Floats) -> tuple[Part, Part]:
        """log f = (a - 1) log y + (b - 1) log(1 - y) - log B(a, b)"""
        of_a, of_b = (
            ((shape - 1) * log - special.gammaln(shape), log - special.digamma(shape), -trigamma(shape))
            for shape, log in ((a, np.log(y)), (b, np.log1p(-y)))
        )
        return of_a, of_b

    def _of_total(self, y: Floats, weights: Floats, total: Floats) -> Part:
        return special.gammaln(total), special.digamma(total), trigamma(total)

    def _relative_variance(self, weights: Floats, phi: Floats) -> Floats:
        return 1 / (1 + weights * phi)

    def _first_guess(self, y: Floats, weights: Floats) -> Floats:
        return 0.9 * y + 0.1 * y.mean(axis=1, keepdims=True)

    def _shows_precision(self, design: Design, y: Floats, solution: Solution) -> Bools:
        """A perfect fit has an infinite one."""
        return super()._shows_precision(design, y, solution) & ~self.on_bounds(design, y, solution)[1][:, 0]

    def working_weights(self, design: Design, solution: Solution) -> Floats:
        """A row's expected information is (ab/(a + b))² (ψ′(a) + ψ′(b))."""
        with np.errstate(all="ignore"):
            a, b = self._shapes(design.linear(solution.coef), weights_of(design), nuisance_of(solution))
            return np.nan_to_num(np.square(a * b / (a + b)) * (trigamma(a) + trigamma(b)))

    def scores(self, design: Design, y: Floats, solution: Solution, dispersion: Dispersion) -> tuple[Floats, Floats]:
        """The likelihood's own scores, and their expected information."""
        information = self.working_weights(design, solution)
        with np.errstate(all="ignore"):
            return self._terms_at(design, y, solution)[0].slopes[0] / np.sqrt(information), information

    def draw(self, rng: Generator, design: Design, linear: Floats, scale: Floats, count: int) -> Floats:
        """A draw is never rounded to 0 or 1."""
        return np.clip(self._proportions(rng, design, linear, scale, count), 1e-300, 1 - np.finfo(float).epsneg)

    def prediction_ends(
        self, linear: Floats, se: Floats, weights: Floats, dispersion: Dispersion, level: float
    ) -> tuple[Floats, Floats]:
        """From the beta law whose variance is a row's own plus that of its fitted mean."""
        mean, slope = self.link.mean(linear)
        variance = self._relative_variance(weights, dispersion.scale[0]) + slope * se * se  # over μ(1 - μ)
        phi = np.maximum(1 / variance - 1, LEAST_PRECISION)
        lower, upper = (special.betaincinv(mean * phi, (1 - mean) * phi, (1 + side * level) / 2) for side in (-1, 1))
        return lower, upper

    def ends_in_a_new_group(
        self, linear: Floats, se: Floats, weights: Floats, dispersion: Dispersion, level: float
    ) -> tuple[Floats, Floats]:
        """Return the ends of prediction intervals where the linear predictor has a normal error `se` of any size.

        That error and the row's own are two normal scores, and an end is the furthest value on the circle whose radius
        is the critical z or t. That is exact where the two add up.
        """
        reach, angles = critical_value(level, dispersion.df), np.linspace(0, np.pi / 2, _ANGLES)[:, None]
        ends = []
        for side in (-reach, reach):
            a, b = self._shapes(linear + side * np.cos(angles) * se, weights, dispersion.scale[0])
            ends.append(special.betaincinv(a, b, special.ndtr(side * np.sin(angles))))
        return ends[0].min(axis=0), ends[1].max(axis=0)

    def inspect(self, design: Design, y: Floats, solution: Solution, dispersion: Dispersion) -> Iterator[Finding]:
        moved, (low, high) = ((y == 0) | (y == 1)).sum(axis=1), _margins(y)
        numbers = {"count": moved, "n": design.n, "low": low[:, 0], "high": 1 - high[:, 0]}
        yield Finding("moved inwards", moved > 0, numbers)
        yield from super().inspect(design, y, solution, dispersion)


FAMILIES = (Family("beta", "a measured proportion, whose noise shrinks near 0 and 1: beta regression", (PHI,), Beta),)
