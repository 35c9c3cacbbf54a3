"""Successes out of trials, where each row has a probability of its own. As under the binomial law, y is the share of
successes and the weight is the number of trials.
"""

from collections.abc import Callable, Iterator

import numpy as np

from lapdsl import special
from lapdsl.arrays import Floats, Generator
from lapdsl.errors import LapError
from lapdsl.noise.counts.binomial import Binomial
from lapdsl.noise.counts.glm import weights_of
from lapdsl.noise.counts.proportion import MOST_PHI, PHI, InShapes, Proportion, trigamma
from lapdsl.noise.family import Family
from lapdsl.noise.finding import Finding
from lapdsl.noise.joint import nuisance_of
from lapdsl.noise.law import Dispersion
from lapdsl.solvers.design.matrix import Design
from lapdsl.solvers.solution import Solution

_AS_BINOMIAL = 1e5  # φ over the most trials, at which no row varies 1.00001 times as much as a binomial count


class BetaBinomial(Proportion):
    """Binomial counts whose probabilities vary from row to row by a beta law, with a logit link for their mean."""

    name = "betabinomial"
    discrete = True
    words = Proportion.words._replace(
        centre="probability",
        criterion="makes the observed counts as likely as it can, letting each row have a probability of its own",
        with_groups="fit each row's proportion of successes under `noise normal`, with the same group terms",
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

    def _most_phi(self, weights: Floats) -> Floats:
        return np.minimum(_AS_BINOMIAL * weights.max(axis=1, keepdims=True), MOST_PHI)

    def _in_shapes(self, y: Floats, weights: Floats, a: Floats, b: Floats) -> InShapes:
        """P(s successes and f failures) = C(s + f, s) B(a + s, b + f)/B(a, b)"""
        successes, failures = weights * y, weights * (1 - y)

        def rises(function: Callable[[Floats], Floats]) -> list[Floats]:
            return [function(x + count) - function(x) for x, count in ((a, successes), (b, failures), (a + b, weights))]

        logs, slopes, bends = rises(special.gammaln), rises(special.digamma), rises(trigamma)
        ways = -np.log1p(weights) - special.betaln(successes + 1, failures + 1)
        return InShapes(
            ways + logs[0] + logs[1] - logs[2],
            slopes[0] - slopes[2],
            slopes[1] - slopes[2],
            bends[0] - bends[2],
            -bends[2],
            bends[1] - bends[2],
        )

    def _relative_variance(self, weights: Floats, phi: Floats) -> Floats:
        return (weights + phi) / (weights * (1 + phi))

    def _first_guess(self, y: Floats, weights: Floats) -> Floats:
        return (weights * y + 0.5) / (weights + 1)

    def scores(self, design: Design, y: Floats, solution: Solution, dispersion: Dispersion) -> tuple[Floats, Floats]:
        """Pearson's residuals, which are the quasi-likelihood's: the law's own information has no closed form."""
        slope = self.link.mean(design.linear(solution.coef))[1]
        information = slope / self._relative_variance(weights_of(design), nuisance_of(solution))
        return solution.residuals, np.nan_to_num(information)

    def draw(self, rng: Generator, design: Design, linear: Floats, scale: Floats, count: int) -> Floats:
        trials = np.clip(np.round(weights_of(design)), 1, 1e17)
        return rng.binomial(trials.astype(np.int64), self._proportions(rng, design, linear, scale, count)) / trials

    def inspect(self, design: Design, y: Floats, solution: Solution, dispersion: Dispersion) -> Iterator[Finding]:
        """φ neither makes nor cures separation or a want of events, so the binomial fit shows those."""
        yield from super().inspect(design, y, solution, dispersion)
        if self.phi is None:
            yield Finding("no excess", self._on_bounds(design, solution)[1][:, 0])
        plain = Binomial()
        found = plain.inspect(design, y, *plain.estimate(design, y))
        yield from (finding for finding in found if finding.check not in ("overdispersion", "no convergence"))


_HELP = "successes out of trials that vary more than the binomial law allows"
FAMILIES = (Family("betabinomial", _HELP, (PHI,), BetaBinomial),)
