"""Rank scores of tied data that depend on neither the order of the rows, nor any unit, direction or coding.

Ties leave many sets of scores equally right, and a tiny perturbation of y picks one. To be the same however the data
are written, it is drawn from the rows' *classes*. Rows start in one class if their response and weight are equal, and
classes are split until the least-squares fit to any function of the class is itself one (colour refinement). With
y = 1, 1, 1, 2 and x = 0, 0, 5, 9:

    by y the classes are 0, 0, 0, 1; a line through their labels is not level, so they become 0, 0, 1, 2

Nothing tells the rows of one class apart, so they are perturbed alike and share their scores. The shared scores are
still right, and do not depend on how the simplex broke the ties inside a class. Numbering the classes from either end
of y, and adding or subtracting, gives four perturbations; the answer is their mean. A one-way layout gets midranks.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from lapdsl.arrays import Bools, Floats, Ints
from lapdsl.solvers.design.matrix import Design, combine, inner_products, least_squares
from lapdsl.solvers.simplex.vertex import jitter

_FINE = 1e-8  # a perturbation, relative to the residuals' size, that seldom reorders continuous data
_COARSE = 1e-6  # one for data with repeated values, which must outweigh the rounding of a change of units
_SAME_FIT = 1e-8  # fits to labels in (-1, 1) that differ by less are equal

# (design, y, gaps) -> the scores (k, n), and whether a row off the basis came within `gaps` (k,) of a fit
Scorer = Callable[[Design, Floats, Floats], tuple[Floats, Bools]]


def settled_scores(scorer: Scorer, design: Design, y: Floats) -> Floats:
    """The scores (k, n) of y, which is on the scale of `design.q`, with any ties settled."""
    step = _FINE * _residual_size(design, y)
    scores, tied = scorer(design, y + step * jitter(design.n, 1), 10 * step[:, 0])
    if (which := np.flatnonzero(tied)).size:
        scores[which] = tied_scores(scorer, design.members(which), y[which])
    return scores


def tied_scores(scorer: Scorer, design: Design, y: Floats) -> Floats:
    """The same, without first looking whether there are ties."""
    k, n = y.shape
    response = y if design.row_scale is None else y / design.row_scale
    last_digit = 1e-15 * np.abs(np.sort(response, axis=1)[:, 1:])  # which the division may have changed
    upwards = dense_ranks(response, rounding(response) + last_digit)
    highest = upwards.max(axis=1, keepdims=True)
    step = np.where(highest < n - 1, _COARSE, _FINE) * _residual_size(design, y)
    classes = [_classes(design, levels) for levels in (upwards, highest - upwards)]
    perturbed = np.vstack([y + sign * step * jitter(n, 1)[each] for each in classes for sign in (1, -1)])
    scores, _ = scorer(design.members(np.tile(np.arange(k), 4)), perturbed, np.zeros(4 * k))
    return _class_means(scores.reshape(4, k, n).mean(axis=0), classes[0])


def dense_ranks(values: Floats, tolerance: Floats | float, within: Ints | None = None) -> Ints:
    """Number the distinct values of each row of (k, n) from 0; or, given classes `within`, the distinct pairs."""
    order = np.argsort(values, axis=1) if within is None else np.lexsort([values, within], axis=1)
    rises = np.diff(np.take_along_axis(values, order, axis=1), axis=1) > tolerance
    if within is not None:
        rises |= np.diff(np.take_along_axis(within, order, axis=1), axis=1) > 0
    ranks = np.zeros(values.shape, np.intp)
    np.put_along_axis(ranks, order[:, 1:], np.cumsum(rises, axis=1), axis=1)
    return ranks


def rounding(y: Floats) -> Floats:
    """A difference (k, 1) between responses that is only rounding, as between 0.1 + 0.2 and 0.3."""
    return 1e-11 * _width(y)


def _width(y: Floats) -> Floats:
    """The upper quartile (k, 1) of the distances from the median, which no outlier changes."""
    distances = np.abs(y - np.median(y, axis=1, keepdims=True))
    return np.sort(distances, axis=1)[:, 3 * y.shape[1] // 4, None]


def _fitted(design: Design, values: Floats) -> Floats:
    coef = inner_products(design.q, values) if design.orthonormal else least_squares(design.q, values)
    return combine(design.q, coef)


def _residual_size(design: Design, y: Floats) -> Floats:
    """The mean least-squares residual (k, 1), capped against outliers and kept clear of the rounding of y."""
    scale = design.row_scale
    width = _width(y) if scale is None else _width(y / scale) * np.median(scale, axis=1, keepdims=True)
    mean = np.abs(y - _fitted(design, y)).mean(axis=1, keepdims=True)
    return np.minimum(mean, np.where(width > 0, width, np.inf)) + 1e-3 * width + 1e-290


def _classes(design: Design, levels: Ints) -> Ints:
    """Each row's class (k, n), from the dense ranks of the responses."""
    classes = levels
    if design.row_scale is not None:
        classes = dense_ranks(np.broadcast_to(np.log(design.row_scale), levels.shape), 1e-12, levels)
    while True:
        finer = dense_ranks(_fitted(design, jitter(design.n, 2)[classes]), _SAME_FIT, classes)
        if np.array_equal(finer, classes):
            return classes
        classes = finer


def _class_means(values: Floats, classes: Ints) -> Floats:
    k, n = values.shape
    cell = classes + n * np.arange(k)[:, None]
    return np.bincount(cell.ravel(), values.ravel())[cell] / np.bincount(cell.ravel())[cell]
