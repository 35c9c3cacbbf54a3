"""Successes out of trials. Inside, y is the share of successes and the weight is the number of trials."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from lapdsl import special
from lapdsl.arrays import Bools, Floats, Generator
from lapdsl.errors import LapError
from lapdsl.noise.counts.glm import DISPERSION, Counts, weights_of, whole
from lapdsl.noise.family import Family, Parameter
from lapdsl.noise.finding import Finding
from lapdsl.noise.law import Dispersion, refuse_rows
from lapdsl.noise.link import CLOGLOG, LOGIT, PROBIT
from lapdsl.solvers.design.matrix import Design
from lapdsl.solvers.solution import Solution
from lapdsl.wording import listing

# For one outcome: minus the log of its probability, the size of that log's slope in eta, and its curvature.
# Each link gives this for success and for failure. Neither is ever taken as 1 minus the other, which would round.
Outcome = tuple[Floats, Floats, Floats]


def _logit(eta: Floats) -> tuple[Outcome, Outcome]:
    odds = np.exp(-np.abs(eta))
    shared, likely = np.log1p(odds), 1 / (1 + odds)
    p, q = np.where(eta > 0, likely, odds * likely), np.where(eta > 0, odds * likely, likely)
    return (shared - np.minimum(eta, 0), q, p * q), (shared + np.maximum(eta, 0), p, p * q)


def _probit(eta: Floats) -> tuple[Outcome, Outcome]:
    def below(z: Floats) -> Outcome:
        hazard = math.sqrt(2 / math.pi) / special.erfcx(np.clip(-z, -37, 1e100) / math.sqrt(2))
        return -special.log_ndtr(z), hazard, np.clip(hazard * (hazard + z), 0, 1)

    return below(eta), below(-eta)


def _cloglog(eta: Floats) -> tuple[Outcome, Outcome]:
    rate = np.exp(np.clip(eta, -300, 300))
    p, q = -np.expm1(-rate), np.exp(-rate)
    slope = rate * q / p
    loss = np.where(p < 0.5, -np.log(p) - np.minimum(eta + 300, 0), -np.log1p(-np.minimum(q, 0.5)))
    return (loss, slope, slope * np.maximum(rate / p - 1, 0)), (rate, rate, rate)


def _entropy(p: Floats) -> Floats:
    return special.entr(p) + special.entr(1 - p)


_LINKS = {"logit": (LOGIT, _logit), "probit": (PROBIT, _probit), "cloglog": (CLOGLOG, _cloglog)}


class Binomial(Counts):
    """Successes out of trials, with a logit, probit or complementary log-log link, as in R's `glm`."""

    name = "binomial"
    words = Counts.words._replace(
        centre="probability", criterion="makes the observed successes and failures as likely as it can"
    )

    def __init__(self, link: str = "logit", dispersion: str = "1") -> None:
        super().__init__(dispersion)
        self.link, self._outcomes = _LINKS[link]

    def parameters(self) -> dict[str, Any]:
        return {"link": self.link.name, **super().parameters()}

    def response(
        self, values: Floats, weights: Floats | None, levels: tuple[str, ...] | None = None
    ) -> tuple[Floats, Floats | None]:
        """Return the share of successes and the number of trials. Of a factor's two levels, the second is success."""
        if levels is not None and len(levels) != 2:
            raise LapError(
                f"must have two levels under the binomial law, but has {listing(levels, most=6)}; say which is "
                f'success with a comparison on the left of `~`, such as `y == "{levels[-1]}"`'
            )
        quasi = "use `noise binomial dispersion=estimate`"
        if values.ndim > 1:
            for counts in values.T:
                cure = "`cbind` takes successes and failures, as in `cbind(hits, total - hits)`"
                refuse_rows(counts < 0, counts, "must hold no negative count", cure)
                if not self.quasi:
                    refuse_rows(~whole(counts), counts, "must hold whole numbers", f"round them, or {quasi}")
            trials = values.sum(axis=1)
            return values[:, 0] / np.where(trials > 0, trials, 1.0), trials if weights is None else trials * weights
        cure = "for counts write `cbind(successes, failures)`, for two codes `factor(y)`, and divide percentages by 100"
        refuse_rows((values < 0) | (values > 1), values, "must lie from 0 to 1 under the binomial law", cure)
        if weights is None and not self.quasi:
            cure = f"give a proportion's number of trials with `weights=`, or {quasi}"
            refuse_rows(~whole(values), values, "must be 0 or 1 for a single trial", cure)
        return values, weights

    def single_trials(self, weights: Floats | None) -> bool:
        return weights is None or bool((weights <= 1).all())

    def information(self, eta: Floats) -> Floats:
        success, failure = self._outcomes(eta)
        return success[1] * failure[1]

    def _terms(self, y: Floats, eta: Floats) -> tuple[Floats, Floats, Floats]:
        (a, b, c), (d, e, f) = self._outcomes(eta)
        rest = 1 - y
        return y * a + rest * d, y * b - rest * e, y * c + rest * f

    def half_deviance(self, y: Floats, eta: Floats) -> Floats:
        least = _entropy(y)
        excess = self._terms(y, eta)[0] - least
        return np.where(excess < 1e-15 * least, 0.0, excess)

    def _saturated(self, y: Floats, weights: Floats) -> Floats:
        ways = -np.log1p(weights) - special.betaln(weights * y + 1, weights * (1 - y) + 1)
        return (ways - weights * _entropy(y)).sum(axis=1)

    def _first_guess(self, y: Floats, weights: Floats) -> Floats:
        trials = np.clip(weights, 1, 1e12)
        return self.link.linear((trials * y + 0.5) / (trials + 1))

    def _pearson(self, y: Floats, eta: Floats) -> Floats:
        success, failure = self._outcomes(eta)
        root_odds = np.exp(np.clip(failure[0] - success[0], -400, 400) / 2)
        return y / root_odds - (1 - y) * root_odds

    def _events(self, y: Floats, weights: Floats) -> Floats:
        """Of the rarer outcome."""
        return np.minimum(super()._events(y, weights), super()._events(1 - y, weights))

    def _on_edge(self, y: Floats) -> Bools:
        return (y == 0) | (y == 1)

    def _pearson_variance(self, y: Floats, eta: Floats, weights: Floats) -> tuple[Floats, Floats]:
        """A single trial's variance follows from its mean, and weights on such rows only count repeats."""
        success, failure = self._outcomes(eta)
        variance = np.exp(-np.minimum(success[0] + failure[0], 400))
        informative = ~self._on_edge(y).all(axis=1, keepdims=True)
        return informative * np.ones_like(y), 2 + (1 / variance - 6) / weights

    def draw(self, rng: Generator, design: Design, linear: Floats, scale: Floats, count: int) -> Floats:
        """A dispersion above 1 makes the counts beta-binomial, as far as the trials allow; one below it adds trials."""
        phi = float(scale[0])
        trials = np.clip(np.round(weights_of(design) / min(phi, 1.0)), 1, 1e17)
        p = np.broadcast_to(self.link.mean(linear)[0], (count, design.n))
        if phi > 1:
            size = np.maximum((trials - phi) / (phi - 1), 1e-3)
            p = rng.beta(size * p + 1e-100, size * (1 - p) + 1e-100)
        return rng.binomial(trials.astype(np.int64), p) / trials

    def inspect(self, design: Design, y: Floats, solution: Solution, dispersion: Dispersion) -> Iterator[Finding]:
        yield from super().inspect(design, y, solution, dispersion)
        counts = np.hstack([weights_of(design) * np.ones_like(y), weights_of(design) * y])
        if not self.quasi:
            yield Finding("fractional counts", np.abs(counts - counts.round()).max(axis=1) > 1e-3)


_LINK = Parameter("link", "the scale on which the probability is linear; `logit` if left out", "choice", tuple(_LINKS))
FAMILIES = (Family("binomial", "successes out of trials: logistic regression", (_LINK, DISPERSION), Binomial),)
