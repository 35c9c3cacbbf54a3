"""The distribution of one covariate, given the others.

A row first falls in a class, by multinomial logistic regression. A class is either one exact value, such as a factor's
level or the 0 of non-smokers' pack-years, or a normal regression of its own. One regression is the usual model, and
several together follow a covariate that is skewed or has two peaks.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from lapdsl import special
from lapdsl.arrays import Floats, Ints
from lapdsl.inference.imputation.sampling import (
    Standardiser,
    class_draw,
    glm_draw,
    grain,
    log_sum,
    merit,
    normal_draw,
    simplest_adequate,
    slice_draw,
)
from lapdsl.noise.link import IDENTITY, LOG, LOGIT, Link

if TYPE_CHECKING:
    from numpy.random import Generator

_FEW_VALUES = 10  # a column with no more is drawn from those alone
_COMMON = 0.2  # the share of the rows from which a value is a class of its own
_MOST_REGRESSIONS = 4
_ROWS_EACH = 4  # for each coefficient of a further regression
_PRIOR_ROWS = 2  # that tie each of several regressions to the one through all rows
_EDGE = 1e-12  # of a probability whose normal quantile is taken


class Covariate:
    """`exact` holds the values that are classes, sorted. `regressions` more describe the rest, on a link's `scale`."""

    def __init__(
        self, standard: Standardiser, known: Floats, exact: Floats, regressions: int = 0, scale: Link = IDENTITY
    ) -> None:
        self.standard, self.exact, self.regressions, self.scale = standard, exact, regressions, scale
        width = standard.rotation.shape[1] + 1
        self.odds = np.zeros((len(exact) + regressions, width))
        self.slopes, self.sds = np.zeros((regressions, width)), np.empty(0)
        self.finest = grain(scale.linear(known[~np.isin(known, exact)])) / 2

    @property
    def parameters(self) -> int:
        return self.odds[1:].size + self.slopes.size + self.regressions

    def update(self, rng: Generator, others: Floats, values: Floats) -> None:
        """Draw the parameters, given the other covariates (n, columns) and this one's values (n,)."""
        x, free = self.standard(others), ~np.isin(values, self.exact)
        if len(self.sds) or not self.regressions:
            classes = class_draw(rng, self._joint(x, values))
        else:  # at the start, the regressions share the values out by size
            classes = np.searchsorted(self.exact, values)
            ranks = values[free].argsort(kind="stable").argsort()
            classes[free] = len(self.exact) + ranks * self.regressions // len(ranks)
        self._update_odds(rng, x, classes)
        if self.regressions:
            self._update_regressions(rng, x[free], self.scale.linear(values[free]), classes[free] - len(self.exact))

    def _update_odds(self, rng: Generator, x: Floats, classes: Ints) -> None:
        """Each class against the rest, in turn. A few imaginary rows of every class keep the odds finite."""
        count, imaginary = len(self.odds), x.shape[1] / (2 * len(x))
        for own in range(count) if count > 2 else range(1, count):
            member = classes == own
            share = (member + imaginary * (member.sum() + 0.5) / (len(x) + 1)) / (1 + imaginary)
            rest = log_sum(np.delete(self.odds, own, axis=0) @ x.T)
            self.odds[own] = glm_draw(rng, LOGIT, x, share, -rest, lambda p: p * (1 - p), self.odds[own])
        self.odds -= self.odds[0]

    def _update_regressions(self, rng: Generator, x: Floats, values: Floats, classes: Ints) -> None:
        products = x.T @ x + 1e-9 * np.eye(x.shape[1])
        common = np.linalg.solve(products, x.T @ values)
        residuals, self.sds = values - x @ common, np.empty(self.regressions)
        prior_rows = _PRIOR_ROWS * (self.regressions > 1)
        for own in range(self.regressions):
            rows, left = x[classes == own], residuals[classes == own]
            precision = rows.T @ rows + (0.01 * prior_rows / len(x) + 1e-9) * products + 1e-9 * np.eye(x.shape[1])
            shift = np.linalg.solve(precision, rows.T @ left)
            squares = np.square(left - rows @ shift).sum() + prior_rows * residuals.var() / self.regressions**2
            sd = np.sqrt(squares / rng.chisquare(max(len(rows) - x.shape[1], 0) + max(prior_rows, 1)))
            self.sds[own] = max(sd, self.finest if prior_rows else 1e-9 * np.ptp(values), 1e-150)
            self.slopes[own] = common + shift + self.sds[own] * normal_draw(rng, precision, np.zeros(len(shift)))

    def _chances(self, x: Floats) -> Floats:
        """The log probability of each class, (classes, n)."""
        logs = self.odds @ x.T
        return logs - log_sum(logs)

    def _joint(self, x: Floats, values: Floats) -> Floats:
        """The log density of each class together with the row's value, (classes, n)."""
        matches = self.exact[:, None] == values
        free, within = ~matches.any(axis=0), np.full((self.regressions, len(values)), -np.inf)
        linear = self.scale.linear(values[free])
        scores = (linear - self.slopes @ x[free].T) / self.sds[:, None]
        within[:, free] = -np.square(scores) / 2 - np.log(self.sds[:, None] * self.scale.mean(linear)[1])
        return self._chances(x) + np.vstack([np.where(matches, 0.0, -np.inf), within])

    def log_density(self, others: Floats, values: Floats) -> Floats:
        return log_sum(self._joint(self.standard(others), values))

    def redraw(
        self, rng: Generator, others: Floats, values: Floats, loglik: Callable[[Ints, Floats], Floats]
    ) -> Floats:
        """Move the values that fill some gaps, towards this distribution times a likelihood.

        `loglik(which, values)` is that of the rows numbered `which` if they had those values. Each row's distribution
        is laid out along (0, 1), class after class, so that a point there stands for a value and is uniform a priori.
        """
        x, first, every = self.standard(others), len(self.exact), np.arange(len(values))
        chances = np.maximum(np.exp(self._chances(x)), _EDGE)
        chances /= chances.sum(axis=0)
        starts, means = chances.cumsum(axis=0) - chances, self.slopes @ x.T

        def values_at(which: Ints, points: Floats) -> Floats:
            classes = (starts[1:, which] <= points).sum(axis=0)
            found, free = np.append(self.exact, np.zeros(self.regressions))[classes], classes >= first
            own, rows = classes[free], which[free]
            scores = special.ndtri(np.clip((points[free] - starts[own, rows]) / chances[own, rows], _EDGE, 1 - _EDGE))
            found[free] = self.scale.mean(means[own - first, rows] + self.sds[own - first] * scores)[0]
            return found

        classes, within = class_draw(rng, self._joint(x, values)), rng.uniform(size=len(values))
        free = classes >= first
        own = classes[free] - first
        within[free] = special.ndtr((self.scale.linear(values[free]) - means[own, every[free]]) / self.sds[own])
        current = starts[classes, every] + np.clip(within, _EDGE, 1 - _EDGE) * chances[classes, every]
        moved = slice_draw(rng, current, lambda which, points: loglik(which, values_at(which, points)))
        return np.where(moved == current, values, values_at(every, moved))


def covariate_for(rng: Generator, standard: Standardiser, others: Floats, known: Floats, levels: bool) -> Covariate:
    """Choose the model that best describes a covariate's known values. With `levels`, no other value may be drawn."""
    distinct, counts = np.unique(known, return_counts=True)
    exact = distinct[counts >= max(_COMMON * len(known), 5)]
    rest = known[~np.isin(known, exact)]
    if levels or len(distinct) <= min(_FEW_VALUES, len(known) / 3) or len(distinct) - len(exact) < 3:
        return Covariate(standard, known, distinct)

    def score(model: Covariate) -> float:
        return merit(
            lambda: model.update(rng, others, known), lambda: model.log_density(others, known), model.parameters
        )

    most = int(np.clip(len(rest) // (_ROWS_EACH * (standard.rotation.shape[1] + 2)), 1, _MOST_REGRESSIONS))
    scales = [scale for scale in (IDENTITY, LOG, LOGIT) if scale.lowest < rest.min() and rest.max() < scale.highest]
    ladders = [[Covariate(standard, known, exact, count + 1, scale) for count in range(most)] for scale in scales]
    return max((simplest_adequate(ladder, score) for ladder in ladders), key=lambda pair: pair[1])[0]
