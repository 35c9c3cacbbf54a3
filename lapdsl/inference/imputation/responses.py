"""The distribution of the response, given all the covariates.

It has the fitted model's own terms, offset, weights and link. Its noise is measured and not taken from the law, since
many laws state no density, and draws under a wrong one would bias the coefficients.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from lapdsl import special
from lapdsl.arrays import Bools, Floats, Ints
from lapdsl.inference.imputation.sampling import (
    Standardiser,
    bounded_mean,
    class_draw,
    glm_draw,
    grain,
    log_sum,
    merit,
    normal_draw,
    simplest_adequate,
    slice_draw,
)
from lapdsl.noise.counts.glm import whole
from lapdsl.noise.law import Law
from lapdsl.noise.link import Link

if TYPE_CHECKING:
    from numpy.random import Generator

_MOST_COMPONENTS = 3
_PRIOR_ROWS = 2  # that tie each of several components' variances to the residuals' usual size
_KNOTS = np.linspace(-2.5, 2.5, 21)  # the normal scores at which a column's quantiles are kept
_LOG_EXCESS = (-18.0, 10.0)  # the range of the log of an overdispersion


class Rows(NamedTuple):
    x: Floats  # (n, columns)
    offset: Floats
    y: Floats
    weights: Floats

    def take(self, which: Ints | Bools) -> Rows:
        return Rows(*(part[which] for part in self))


class Response(ABC):
    @abstractmethod
    def update(self, rng: Generator, rows: Rows) -> None:
        """Draw the parameters, given these rows."""

    @abstractmethod
    def log_density(self, rows: Rows) -> Floats:
        """Of each row's response, without what depends on neither the covariates nor the parameters."""

    @abstractmethod
    def draw(self, rng: Generator, rows: Rows) -> Floats:
        """Draw a new response for each row."""


class Measurements(Response):
    """y = offset + xβ + spread × error. The errors are a mixture of normal laws, and so may be skewed or heavy-tailed.

    The spread follows the weights as the law says. Its log is also linear in the normal scores of the columns `uneven`.
    """

    def __init__(self, law: Law, standard: Standardiser, rows: Rows, components: int, uneven: Ints) -> None:
        self.law, self.standard, self.uneven = law, standard, uneven
        self.quantiles = np.quantile(rows.x[:, uneven], special.ndtr(_KNOTS), axis=0, method="nearest").T
        self.tilt, self.shares = np.zeros(len(uneven)), np.full(components, 1 / components)
        self.weighted = bool(np.ptp(rows.weights))
        x, scales = self._columns(rows), self._spread(rows)
        self.coef = np.linalg.lstsq(x / scales[:, None], (rows.y - rows.offset) / scales)[0]
        self.rounding = 1e-12 * np.abs(rows.y / scales).mean() + 1e-100
        self.finest = grain(rows.y) / 2 / np.median(scales)
        self.means = np.zeros(components)
        self.sds = self._usual_size(self._errors(rows)[0]) * 2.0 ** np.arange(components) / components**0.5

    @property
    def parameters(self) -> int:
        return 3 * len(self.shares) + len(self.uneven)

    def _width(self, rows: Rows) -> Floats:
        """Of each row's errors, as far as its weight goes."""
        scales = self.law.row_scale(rows.weights)
        assert scales is not None
        return 1 / scales

    def _columns(self, rows: Rows) -> Floats:
        """Errors about a median or a quantile have a mean of their own, which the weights scale too."""
        x = self.standard(rows.x)
        return np.column_stack([x, self._width(rows)]) if self.weighted else x

    def _usual_size(self, errors: Floats) -> float:
        sizes = np.abs(errors - np.median(errors))
        return max(1.5 * float(np.median(sizes) or sizes.mean()), self.rounding)

    def _scores(self, x: Floats) -> Floats:
        scores = [np.interp(x[:, j], own, _KNOTS) for j, own in zip(self.uneven, self.quantiles, strict=True)]
        return np.reshape(scores, (len(self.uneven), len(x)))

    def _spread(self, rows: Rows) -> Floats:
        return np.exp(self.tilt @ self._scores(rows.x)) * self._width(rows)

    def _errors(self, rows: Rows) -> tuple[Floats, Floats]:
        spread = self._spread(rows)
        return (rows.y - rows.offset - self._columns(rows) @ self.coef) / spread, spread

    def _joint(self, errors: Floats) -> Floats:
        """The log density of each component together with the error, (components, n)."""
        scores = (errors - self.means[:, None]) / self.sds[:, None]
        return np.log(self.shares / self.sds)[:, None] - np.square(scores) / 2

    def log_density(self, rows: Rows) -> Floats:
        errors, spread = self._errors(rows)
        return log_sum(self._joint(errors)) - np.log(spread)

    def update(self, rng: Generator, rows: Rows) -> None:
        errors, count = self._errors(rows)[0], len(self.shares)
        classes, usual = class_draw(rng, self._joint(errors)), self._usual_size(errors)
        sizes, prior_rows = np.bincount(classes, minlength=count), _PRIOR_ROWS * (count > 1)
        squares = np.bincount(classes, np.square(errors - self.means[classes]), count) + prior_rows * usual**2
        self.shares = rng.dirichlet(sizes + 1.0)
        least = max(self.finest, 0.2 * usual) if prior_rows else self.rounding
        self.sds = np.maximum(np.sqrt(squares / rng.chisquare(sizes + prior_rows)), least)
        if len(self.uneven):
            self._update_tilt(rng, rows, classes)
        self._update_centres(rng, rows, classes, usual)

    def _update_centres(self, rng: Generator, rows: Rows, classes: Ints, unit: float) -> None:
        """Draw the change in the coefficients together with the components' means, which must average 0."""
        (errors, spread), count = self._errors(rows), len(self.shares)
        x = np.column_stack([self._columns(rows) / spread[:, None], classes[:, None] == np.arange(count)])
        weighted = x.T * np.square(unit / self.sds[classes])
        precision = weighted @ x + 1e-6 / np.median(spread) ** 2 * np.diag(np.arange(x.shape[1]) < len(self.coef))
        precision[-count:, -count:] += 0.1 * np.eye(count) + 100 * len(x) * np.outer(self.shares, self.shares)
        drawn = unit * normal_draw(rng, precision, weighted @ errors / unit)
        self.coef, self.means = self.coef + drawn[:-count], drawn[-count:]

    def _update_tilt(self, rng: Generator, rows: Rows, classes: Ints) -> None:
        """One step of Fisher scoring, with its noise. The intercept goes into the components' own sizes."""
        x = np.vstack([np.ones(len(classes)), self._scores(rows.x)])
        squares = np.square((self._errors(rows)[0] - self.means[classes]) / self.sds[classes])
        step = normal_draw(rng, 2 * x @ x.T + np.eye(len(x)), x @ (np.minimum(squares, 16) - 1))
        self.tilt = self.tilt + step[1:]
        self.sds, self.means = self.sds * np.exp(step[0]), self.means * np.exp(step[0])

    def draw(self, rng: Generator, rows: Rows) -> Floats:
        classes = rng.choice(len(self.shares), len(rows.y), p=self.shares)
        errors = rng.normal(self.means[classes], self.sds[classes])
        return rows.offset + self._columns(rows) @ self.coef + self._spread(rows) * errors

    def columns_of_unequal_spread(self, rows: Rows) -> Ints:
        """Find the columns whose ranks go with those of the errors' sizes, by more than chance among so many."""
        errors = self._errors(rows)[0]
        ranks = np.array([_centred_ranks(own) for own in (np.abs(errors - np.median(errors)), *rows.x.T)])
        lengths = np.square(ranks).sum(axis=1)
        chi_squares = len(errors) * np.square(ranks[1:] @ ranks[0]) / np.maximum(lengths[1:] * lengths[0], 1.0)
        return np.flatnonzero(chi_squares > 3 + 2 * np.log(len(ranks)))


def _centred_ranks(values: Floats) -> Floats:
    ordered = np.sort(values)
    return (np.searchsorted(ordered, values) + np.searchsorted(ordered, values, "right") - len(values)) / 2


class Linked(Response):
    """A response whose mean is a link's. It may vary more than its law says, by an `excess` that is drawn too."""

    def __init__(self, link: Link, standard: Standardiser, rows: Rows) -> None:
        self.link, self.standard = link, standard
        self.usual = float(np.clip(np.average(rows.y, weights=rows.weights), 1e-9, link.highest - 1e-9))
        self.coef = np.zeros(standard.rotation.shape[1] + 1)
        self.coef[0] = link.linear(np.array(self.usual)) - rows.offset.mean()
        self.places = np.array([0.5, 0.5])  # of the log of the excess, and of `power`, within their ranges

    @abstractmethod
    def _variance(self, mean: Floats, weights: Floats, excess: float, power: float) -> Floats: ...

    @abstractmethod
    def _log_density(self, rows: Rows, mean: Floats, excess: float, power: float) -> Floats: ...

    def mean(self, rows: Rows) -> Floats:
        return bounded_mean(self.link, self.standard(rows.x) @ self.coef + rows.offset)[0]

    def _noise(self, places: Floats | None = None) -> tuple[float, float]:
        """The excess, and the power of the mean by which it grows."""
        excess, power = self.places if places is None else places
        return float(np.exp(np.interp(excess, (0, 1), _LOG_EXCESS))), float(power)

    def _drawn_coefficients(self, rng: Generator, rows: Rows, y: Floats) -> Floats:
        def variance(mean: Floats) -> Floats:
            return self._variance(mean, rows.weights, *self._noise())

        return glm_draw(rng, self.link, self.standard(rows.x), y, rows.offset, variance, self.coef)

    def _update_noise(self, rng: Generator, rows: Rows, which: int) -> None:
        mean = self.mean(rows)

        def loglik(_: Ints, points: Floats) -> Floats:
            trials = np.where(np.arange(2) == which, points[:, None], self.places)
            return np.array([self._log_density(rows, mean, *self._noise(places)).sum() for places in trials])

        self.places[which] = slice_draw(rng, self.places[[which]], loglik, at_once=1)[0]

    def log_density(self, rows: Rows) -> Floats:
        return self._log_density(rows, self.mean(rows), *self._noise())


class Events(Linked):
    """Counts are negative binomial, with a variance that grows as the mean, as its square, or in between.

    Rates that are not counts, and counts that vary much less than Poisson's, have the gamma law instead.
    """

    def __init__(self, link: Link, standard: Standardiser, rows: Rows, counted: bool) -> None:
        super().__init__(link, standard, rows)
        self.counted, self.least = counted, rows.y.min(where=rows.y > 0, initial=1.0) / 2

    def _gamma_scale(self, mean: Floats, excess: float, power: float) -> Floats:
        return excess * (mean / self.usual) ** power * (1.0 if self.counted else self.usual)

    def _variance(self, mean: Floats, weights: Floats, excess: float, power: float) -> Floats:
        return mean * (self.counted + self._gamma_scale(mean, excess, power)) / weights

    def _log_density(self, rows: Rows, mean: Floats, excess: float, power: float) -> Floats:
        scale = self._gamma_scale(mean, excess, power)
        if not self.counted:
            shape, size = rows.weights * mean / scale, rows.weights * np.maximum(rows.y, self.least) / scale
            return shape * np.log(size) - size - special.gammaln(shape)
        scale = np.maximum(scale, 1e-8 * rows.weights * mean)  # beyond this the law is Poisson's, and digits are lost
        shape, count = rows.weights * mean / scale, rows.weights * rows.y
        ways = special.gammaln(count + shape) - special.gammaln(shape)
        return ways + count * np.log(scale) - (count + shape) * np.log1p(scale)

    def update(self, rng: Generator, rows: Rows) -> None:
        imaginary = len(self.coef) * self.least / len(rows.y)  # keeps the mean of a group of zeros above 0
        self.coef = self._drawn_coefficients(rng, rows, rows.y + imaginary)
        self._update_noise(rng, rows, 0)
        self._update_noise(rng, rows, 1)

    def draw(self, rng: Generator, rows: Rows) -> Floats:
        mean = self.mean(rows)
        scale = self._gamma_scale(mean, *self._noise())
        totals = rng.gamma(rows.weights * mean / scale, scale)
        return (rng.poisson(np.minimum(totals, 1e17)) if self.counted else totals) / rows.weights


class Shares(Linked):
    """Successes out of trials are beta-binomial, and proportions that were not counted have the beta law."""

    def __init__(self, link: Link, standard: Standardiser, rows: Rows, counted: bool) -> None:
        super().__init__(link, standard, rows)
        nearest = np.minimum(rows.y, 1 - rows.y)
        self.counted, self.margin = counted, nearest.min(where=nearest > 0, initial=0.01) / 2

    def _shapes(self, mean: Floats, weights: Floats, excess: float) -> tuple[Floats, Floats]:
        precision = (1.0 if self.counted else weights) / excess
        return mean * precision, (1 - mean) * precision

    def _variance(self, mean: Floats, weights: Floats, excess: float, power: float) -> Floats:
        shared = excess / (excess + (1.0 if self.counted else weights))
        return mean * (1 - mean) * (shared + self.counted * (1 - shared) / weights)

    def _log_density(self, rows: Rows, mean: Floats, excess: float, power: float) -> Floats:
        a, b = self._shapes(mean, rows.weights, excess)
        if self.counted:
            return special.betaln(a + rows.weights * rows.y, b + rows.weights * (1 - rows.y)) - special.betaln(a, b)
        y = np.clip(rows.y, self.margin, 1 - self.margin)
        return a * np.log(y) + b * np.log1p(-y) - special.betaln(a, b)

    def update(self, rng: Generator, rows: Rows) -> None:
        imaginary = self.counted * len(self.coef) / (2 * len(rows.y)) / rows.weights  # trials that prevent separation
        self.coef = self._drawn_coefficients(rng, rows, (rows.y + imaginary * self.usual) / (1 + imaginary))
        if not self.counted or rows.weights.max() > 1:
            self._update_noise(rng, rows, 0)

    def draw(self, rng: Generator, rows: Rows) -> Floats:
        shares = rng.beta(*self._shapes(self.mean(rows), rows.weights, self._noise()[0]))
        trials = np.maximum(rows.weights.round(), 1).astype(np.int64)
        return rng.binomial(trials, shares) / trials if self.counted else shares


def response_for(rng: Generator, law: Law, standard: Standardiser, rows: Rows) -> Response:
    """Choose the model that best describes these rows, and run its sampler until it has settled."""

    def score(model: Response, parameters: int = 0) -> float:
        return merit(lambda: model.update(rng, rows), lambda: model.log_density(rows), parameters)

    def mixture(uneven: Ints) -> Measurements:
        ladder = [Measurements(law, standard, rows, count + 1, uneven) for count in range(_MOST_COMPONENTS)]
        return simplest_adequate(ladder, lambda model: score(model, model.parameters))[0]

    if law.additive:
        even = mixture(np.arange(0))
        return mixture(uneven) if len(uneven := even.columns_of_unequal_spread(rows)) else even
    counted = law.discrete and bool(whole(rows.y).all() or whole(rows.weights * rows.y).all())
    if law.link.highest == 1:
        score(shares := Shares(law.link, standard, rows, counted))
        return shares
    score(events := Events(law.link, standard, rows, counted))
    mean = events.mean(rows)
    if counted and mean.min() > 5 and np.mean(rows.weights * np.square(rows.y - mean) / mean) < 0.5:
        score(events := Events(law.link, standard, rows, counted=False))
    return events
