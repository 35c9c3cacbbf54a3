"""The steps that the samplers share: draws of regression coefficients, of classes and of slices."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, NamedTuple, TypeVar

import numpy as np

from lapdsl.arrays import Floats, Ints
from lapdsl.noise.link import Link

if TYPE_CHECKING:
    from numpy.random import Generator

T = TypeVar("T")

_VAGUE = 1e-3  # the prior precision of a coefficient of standardised columns, on the scale of a link
_LONGEST_STEP = 3.0  # of the linear predictor, in one round of Fisher scoring
_TRIAL_UPDATES = 16  # of a candidate model, of which the second half are scored
_PARAMETER_COST = 1.0  # in log-likelihood. A posterior draw already lies 1/2 below the maximum for each parameter.
_MOST_SHRINKS = 60  # of a slice, after which it is as narrow as rounding allows
_PROPOSALS_AT_ONCE = 2_000


class Standardiser(NamedTuple):
    """Turns columns into an intercept and uncorrelated columns of variance 1, leaving out what is aliased."""

    centre: Floats
    rotation: Floats

    @classmethod
    def of(cls, x: Floats) -> Standardiser:
        centre = x.mean(axis=0)
        sizes = np.abs(x - centre).max(axis=0)
        sizes[sizes <= 1e-9 * np.abs(centre)] = np.inf
        scaled = (x - centre) / sizes
        variances, directions = np.linalg.eigh(scaled.T @ scaled / len(x))
        kept = variances > 1e-12 * variances.max(initial=0.0)
        # With each direction's sign settled, the same seed gives the same draws on every machine.
        directions = directions * np.sign(np.sqrt(np.arange(2.0, len(sizes) + 2)) @ directions)
        return cls(centre, directions[:, kept] / np.sqrt(variances[kept]) / sizes[:, None])

    def __call__(self, x: Floats) -> Floats:
        return np.column_stack([np.ones(len(x)), (x - self.centre) @ self.rotation])


def normal_draw(rng: Generator, precision: Floats, score: Floats) -> Floats:
    """Draw from the normal law that has this precision matrix, and the mean precision⁻¹ score."""
    precision = precision + np.diag(1e-12 * precision.diagonal() + 1e-300)
    return np.linalg.solve(precision, score + np.linalg.cholesky(precision) @ rng.standard_normal(len(score)))


def glm_draw(
    rng: Generator,
    link: Link,
    x: Floats,
    y: Floats,
    offset: Floats,
    variance: Callable[[Floats], Floats],
    start: Floats,
) -> Floats:
    """Draw a generalised linear model's coefficients from the normal approximation to their posterior.

    `variance` gives each row's from its mean. The mode is found by Fisher scoring from `start`.
    """
    coef = start
    for _ in range(50):
        mean, slope = bounded_mean(link, x @ coef + offset)
        weights = slope / variance(mean)
        information = (x.T * (weights * slope)) @ x + _VAGUE * np.eye(len(coef))
        score = x.T @ (weights * (y - mean)) - _VAGUE * coef
        step = np.linalg.lstsq(information, score)[0]
        coef = coef + step / max(np.abs(x @ step).max() / _LONGEST_STEP, 1.0)
        if step @ score < 0.5:
            break
    return normal_draw(rng, information, information @ coef)


def bounded_mean(link: Link, linear: Floats) -> tuple[Floats, Floats]:
    """The link's mean and slope, with the mean kept just off the ends of its range."""
    ends = link.linear(np.array([1e-12, 1 - 1e-12 if link.highest == 1 else 1e100]))
    return link.mean(np.clip(linear, *ends))


def log_sum(logs: Floats) -> Floats:
    """log Σ exp over the classes of (classes, n)."""
    top = logs.max(axis=0)
    return top + np.log(np.exp(logs - top).sum(axis=0))


def class_draw(rng: Generator, logs: Floats) -> Ints:
    """Draw each row's class, from log probabilities (classes, n) that need not add up to 1."""
    return (logs + rng.gumbel(size=logs.shape)).argmax(axis=0)


def slice_draw(
    rng: Generator, current: Floats, log_density: Callable[[Ints, Floats], Floats], at_once: int = 8
) -> Floats:
    """Move each of several points in (0, 1) by one step of Neal's slice sampler, which suits a peak of any width.

    `log_density(which, points)` is that of the targets numbered `which`, and NaN where a point is impossible. A
    rejected proposal becomes an end of the interval, so the next ones are known beforehand, and up to `at_once` of
    them are tried together.
    """
    found, waiting = current.copy(), np.arange(len(current))
    height = log_density(waiting, current) - rng.exponential(size=len(current))
    height[np.isnan(height)] = -np.inf
    low, high, shrinks = np.zeros(len(current)), np.ones(len(current)), 0
    while len(waiting) and shrinks < _MOST_SHRINKS:
        proposals = rng.uniform(size=(int(np.clip(_PROPOSALS_AT_ONCE // len(waiting), 1, at_once)), len(waiting)))
        here = current[waiting]
        for points in proposals:
            points[:] = low + points * (high - low)
            low, high = np.where(points < here, points, low), np.where(points < here, high, points)
        logs = log_density(np.tile(waiting, len(proposals)), proposals.ravel())
        inside = logs.reshape(proposals.shape) > height[waiting]
        done = inside.any(axis=0)
        found[waiting[done]] = proposals[inside.argmax(axis=0), np.arange(len(waiting))][done]
        waiting, low, high, shrinks = waiting[~done], low[~done], high[~done], shrinks + len(proposals)
    return found


def merit(update: Callable[[], object], loglik: Callable[[], Floats], parameters: int) -> float:
    """Run a candidate model's sampler, and return its mean log-likelihood less a cost for its parameters."""
    totals = []
    for done in range(_TRIAL_UPDATES):
        update()
        if 2 * done >= _TRIAL_UPDATES:
            totals.append(loglik().sum())
    return float(np.mean(totals)) - _PARAMETER_COST * parameters


def simplest_adequate(candidates: Sequence[T], score: Callable[[T], float]) -> tuple[T, float]:
    """Go through ever larger models for as long as each scores better than the last. Return it with its score."""
    best, most = candidates[0], score(candidates[0])
    for candidate in candidates[1:]:
        if not (own := score(candidate)) > most:
            break
        best, most = candidate, own
    return best, most


def grain(values: Floats) -> float:
    """The usual step between neighbouring values, which for rounded ones is the unit of rounding."""
    steps = np.diff(np.unique(values))
    return float(np.median(steps)) if len(steps) else 0.0
