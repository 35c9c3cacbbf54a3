"""Successes out of trials, where each row has a probability of its own. As under the binomial law, y is the share of
successes and the weight is the number of trials.
"""

from collections.abc import Iterator

import numpy as np

from lapdsl import special
from lapdsl.arrays import Floats, Generator
from lapdsl.errors import LapError
from lapdsl.noise.counts.binomial import Binomial
from lapdsl.noise.counts.dispersed import MOST_PRECISION, NO_EXCESS, inspect_counts
from lapdsl.noise.counts.gamma import log_rising
from lapdsl.noise.counts.glm import weights_of
from lapdsl.noise.counts.proportion import PHI, Part, Proportion
from lapdsl.noise.family import Family
from lapdsl.noise.finding import Finding
from lapdsl.noise.law import Dispersion
from lapdsl.solvers.design.matrix import Design
from lapdsl.solvers.solution import Solution


class BetaBinomial(Proportion):
    """Binomial counts whose probabilities vary from row to row by a beta law, with a logit link for their mean."""

    name = "betabinomial"
    discrete = True
    words = Proportion.words._replace(
        centre="probability",
        criterion="makes the observed counts as likely as it can, letting each row have a probability of its own",
    )

    def response(
        self, values: Floats, weights: Floats | None, levels: tuple[str, ...] | None = None
    ) -> tuple[Floats, Floats | None]:
        if values.ndim > 1 and weights is not None:
            raise LapError("already gives each row's trials, which is all that a weight is here; leave out `weights`")
        if not self.has_likelihood(values, values.sum(axis=1) if values.ndim > 1 else weights):
            raise LapError(
                "needs rows of several trials under the betabinomial law, as in `cbind(successes, failures)`; for "
                "single trials use `noise binomial`, and for a measured proportion `noise beta`"
            )
        return Binomial().response(values, weights, levels)

    def has_likelihood(self, y: Floats, weights: Floats | None) -> bool:
        return not Binomial().single_trials(weights)

    def most_precision(self, y: Floats, weights: Floats) -> Floats:
        return np.minimum(NO_EXCESS * weights.max(axis=1, keepdims=True), MOST_PRECISION)

    def _of_shapes(self, y: Floats, weights: Floats, a: Floats, b: Floats) -> tuple[Part, Part]:
        """P(s successes and f failures) = C(s + f, s) B(a + s, b + f)/B(a, b)"""
        return log_rising(a, weights * y), log_rising(b, weights * (1 - y))

    def _of_total(self, y: Floats, weights: Floats, total: Floats) -> Part:
        ways = -np.log1p(weights) - special.betaln(weights * y + 1, weights * (1 - y) + 1)
        log, slope, bend = log_rising(total, weights)
        return ways - log, -slope, -bend

    def _relative_variance(self, weights: Floats, phi: Floats) -> Floats:
        return (weights + phi) / (weights * (1 + phi))

    def _first_guess(self, y: Floats, weights: Floats) -> Floats:
        return (weights * y + 0.5) / (weights + 1)

    def draw(self, rng: Generator, design: Design, linear: Floats, scale: Floats, count: int) -> Floats:
        trials = np.clip(np.round(weights_of(design)), 1, 1e17)
        return rng.binomial(trials.astype(np.int64), self._proportions(rng, design, linear, scale, count)) / trials

    def inspect(self, design: Design, y: Floats, solution: Solution, dispersion: Dispersion) -> Iterator[Finding]:
        yield from super().inspect(design, y, solution, dispersion)
        if self.precision is None:
            yield Finding("no excess", self.on_bounds(design, y, solution)[1][:, 0])
        yield from inspect_counts(Binomial(), design, y)


_HELP = "successes out of trials that vary more than the binomial law allows"
FAMILIES = (Family("betabinomial", _HELP, (PHI,), BetaBinomial),)
