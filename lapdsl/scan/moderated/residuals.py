"""What a pilot's residuals (k, n) say against the assumption that the samples are exchangeable.

Sites are not independent of one another, so each check is judged against shuffles of the samples that all share.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lapdsl.arrays import Bools, Floats, Ints
from lapdsl.inference.diagnostics.alike import Likeness, sums_by
from lapdsl.scan.linear import Linear
from lapdsl.solvers.design.grouping import Grouping
from lapdsl.solvers.least_squares.gapped import batches, inverse_roots

_FIRST_SHUFFLES, _SHUFFLES = 12, 200
_CELLS, _FEWEST_SITES = 48_000, 100  # of the residuals that are shuffled
_LEAST_FREE = 0.05  # of 1 - leverage: a residual that keeps less of its error shows little of its size
_HARMFUL = 0.1  # a statistic this much too large has P < .001 nearly twice as often as it should
_BY_CHANCE = 0.01  # the share of shuffles that may seem as harmful
_SAME_CELLS = 0.5  # a shuffle that overlaps the cells this much would carry their difference with it
_CHANCE_EFFECT = 3.0  # standard errors
_SD_PER_SIZE = 1.25  # of normal errors
_LABEL_SHUFFLES = 30
_LABEL_SITES = 200
_ALIKE = 1.25  # the least mean F between labels that is worth a note
_BEYOND_SHUFFLES = 5.0  # of their SDs


def pilot_residuals(linear: Linear, y: Floats, filled: bool = False) -> Floats:
    """The larger model's, at the sites that have noise and most of their values.

    A missing one is 0; or, if `filled`, a random one of the site's usual size.
    """
    parts, rng = [np.empty((0, y.shape[1]))], np.random.default_rng(0)
    for _, basis, values in batches(linear.q, linear.working(y[np.isnan(y).mean(axis=1) < 0.25])):
        measures, _, residuals = linear.least_squares(basis, values)
        if filled and basis.present is not None:
            sd = _SD_PER_SIZE * np.abs(residuals).sum(axis=1) / basis.rows
            residuals += (1 - basis.present) * sd[:, None] * rng.normal(size=values.shape)
        parts.append(residuals[measures["variance"] > 0])
    return np.concatenate(parts)


def spread_matters(linear: Linear, y: Floats, cells: Ints) -> bool:
    """Whether the spread differs between these cells (n,) so much that a test which ignores it would be misled.

    With subjects, cells that hold whole subjects are judged by the subjects' means, and any others by what is left
    within subjects. Differences between the levels that already have a `spread` do not count.
    """
    smaller = linear._replace(q=linear.q[: linear.kept])
    residuals = pilot_residuals(smaller, y[: max(_CELLS // y.shape[1], _FEWEST_SITES)], filled=True)
    q, kept, groups, spread = linear.q, linear.kept, linear.structure.groups, linear.structure.spread
    levels = np.zeros(len(cells), np.intp) if spread is None else spread[0]
    if groups and groups[0].intercept_only:
        codes, sizes = groups[0].codes, groups[0].sizes
        if Grouping.of("", cells).contains(codes):
            first = np.unique(codes, return_index=True)[1]
            q, residuals = (sums_by(codes, part) / sizes for part in (q, residuals))
            cells, levels = cells[first], levels[first]
        else:
            q, kept = np.vstack([np.eye(len(sizes))[:, codes], q]), kept + len(sizes)
        gram = q @ q.T
        q = inverse_roots(gram[None], gram.diagonal().max())[0] @ q
    compared = _Sizes.of(q, kept, cells, levels)
    return compared is not None and compared.matter(_errors(q, kept, residuals))


def _errors(q: Floats, kept: int, values: Floats) -> Floats:
    """What stands for the errors of the sites that have noise: values (k, n) without the larger model's effects.

    Residuals alone would not do for shuffling, as a wild value is smeared over its own group's. So the tested
    coordinates stay, as far as chance can explain them, and the others are drawn afresh. A real effect would hide a
    site's skew from the shuffles, so up to half of the sites are left out for having one.
    """
    coordinates = values @ q.T
    residuals = values - coordinates @ q
    sd = np.sqrt(np.square(residuals).sum(axis=1, keepdims=True) / max(q.shape[1] - np.square(q).sum(), 1))
    tested = np.clip(coordinates[:, kept:], -_CHANCE_EFFECT * sd, _CHANCE_EFFECT * sd)
    others = np.abs(residuals).mean(axis=1, keepdims=True) * np.random.default_rng(0).normal(size=(len(values), kept))
    noisy = np.square(sd[:, 0]) > 1e-20 * np.square(values).mean(axis=1)
    effects = np.abs(coordinates[noisy, kept:]).max(axis=1) / sd[noisy, 0]
    quiet = effects <= max(_CHANCE_EFFECT, np.median(effects) if noisy.any() else 0)
    return (residuals + np.hstack([_SD_PER_SIZE * others, tested]) @ q)[noisy][quiet]


class _Sizes(NamedTuple):
    """Compares the sizes of residuals between cells."""

    q: Floats  # (m, n)
    rows: Bools  # the samples that the fit leaves free
    free: Floats  # the root of their 1 - leverage
    levels: Floats  # (those rows, levels that have a spread already), 1 or 0
    cells: Floats  # (those rows, cells): gives each cell's mean times the root of its share
    weights: Floats  # (cells,): turns those into the mean over the samples as they weigh in the test

    @classmethod
    def of(cls, q: Floats, kept: int, cells: Ints, levels: Ints) -> _Sizes | None:
        free = 1 - np.square(q).sum(axis=0)
        rows = free > _LEAST_FREE
        tested = np.square(q[kept:, rows]).sum(axis=0)
        if tested.sum() < 0.5:
            return None
        in_cell, in_level = ((codes[rows, None] == np.unique(codes[rows])) * 1.0 for codes in (cells, levels))
        roots = np.sqrt(in_cell.mean(axis=0))
        weights = tested @ in_cell / tested.sum() / roots
        return cls(q, rows, np.sqrt(free[rows]), in_level, in_cell / roots / len(tested), weights)

    def matter(self, errors: Floats) -> bool:
        """The harm is the share by which the statistic of a test runs too large in its far tail.

        It has three parts. The samples that weigh most in the test may be wider than the rest by a share u, at all
        sites or at some. And any variance B² of the cells' sizes misleads a median, the more so if skewed errors part
        it from the mean. What chance gives is taken from shuffles of the errors.
        """
        if len(errors) < 2:
            return False
        rng, n = np.random.default_rng(0), errors.shape[1]
        sizes = self._sizes(errors)
        scales = np.repeat(sizes.mean(axis=1, keepdims=True), n, axis=1)
        scales[:, self.rows] = self._level_means(sizes)
        errors = errors / scales
        skew = n * np.mean(np.median((errors - errors @ self.q.T @ self.q)[:, self.rows], axis=1) ** 2)

        def harms_of(moments: Floats) -> Floats:
            return 2 * np.abs(moments[:, 0]) + 10 * moments[:, 1] + (2 + skew) * moments[:, 2]

        observed, chance = self._moments(errors), []
        if harms_of(observed[None])[0] < _HARMFUL / 2:  # even with all that chance gives, as in most large studies
            return False
        for count in (_FIRST_SHUFFLES, _SHUFFLES):
            orders = (rng.permutation(n) for _ in range(count))
            chance += [self._moments(errors[:, order]) for order in orders if self._overlap(order) < _SAME_CELLS]
            harms = harms_of(np.array([observed, *chance]) - np.median(chance or [observed], axis=0))
            if harms[0] < (_HARMFUL if count == _SHUFFLES else _HARMFUL / 2):
                return False
        return bool(np.mean(harms[1:] >= harms[0]) <= _BY_CHANCE)

    def _sizes(self, errors: Floats) -> Floats:
        return np.abs((errors - errors @ self.q.T @ self.q)[:, self.rows]) / self.free

    def _level_means(self, sizes: Floats) -> Floats:
        return np.maximum(sizes @ (self.levels / self.levels.sum(axis=0)), 1e-300) @ self.levels.T

    def _moments(self, errors: Floats) -> Floats:
        """The means over the sites of u, u² and B²."""
        sizes = self._sizes(errors)
        between = (sizes / self._level_means(sizes) - 1) @ self.cells
        u = between @ self.weights
        return np.array([u.mean(), np.mean(u * u), np.square(between).sum(axis=1).mean()])

    def _overlap(self, order: Ints) -> float:
        """How far a shuffle gives the same cells back: from 0 to 1."""
        cells = np.zeros((len(order), self.cells.shape[1]))
        cells[self.rows] = self.cells * np.sqrt(len(self.cells))
        return float((np.square(cells.T @ cells[order]).sum() - 1) / max(cells.shape[1] - 1, 1))


def shared_by_labels(likeness: Callable[[Ints, Floats], Likeness | None], codes: Ints, residuals: Floats) -> float:
    """The mean correlation between samples that share a label, or 0 if that is not clearly beyond chance."""
    residuals, rng = residuals[:_LABEL_SITES], np.random.default_rng(0)
    found = likeness(codes, residuals) if len(residuals) else None
    if found is None or np.minimum(found.ratio, 100).mean() < _ALIKE:
        return 0.0
    others = (likeness(rng.permutation(codes), residuals) for _ in range(_LABEL_SHUFFLES))
    chance = np.array([np.log1p(other.ratio).mean() for other in others if other])
    if len(chance) < 2 or np.log1p(found.ratio).mean() < chance.mean() + _BEYOND_SHUFFLES * chance.std():
        return 0.0
    return float(found.correlation.mean())
