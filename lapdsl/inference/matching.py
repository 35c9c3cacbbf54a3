"""Predictive mean matching: a gap takes the value of a row whose predicted value is nearly its own."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from lapdsl.arrays import Floats, Ints

if TYPE_CHECKING:
    from numpy.random import Generator

_DONORS = 5
_DIGITS = 7  # of a prediction, beside the range of the values, so that ties are the same on every machine
_RIDGE = 1e-5  # of each column's own sum of squares, so that collinear predictors do no harm


def matched_values(rng: Generator, x: Floats, values: Floats, wanted: Floats) -> Floats:
    """A value for each row of `wanted` (g, m), from rows with predictors x (n, m) and these values (n,).

    The rows are first resampled, so that copies differ by the doubt about the regression and about the donors too.
    """
    rows = rng.integers(len(values), size=len(values))
    centre = x[rows].mean(axis=0)
    own = x[rows] - centre
    products = own.T @ own
    scale = np.sqrt(np.diag(products))
    scale[scale <= 1e-9 * np.abs(centre)] = np.inf  # a column that is constant predicts nothing
    standard = products / np.outer(scale, scale) + _RIDGE * np.eye(len(scale))
    slopes = np.linalg.solve(standard, own.T @ (values[rows] - values[rows].mean()) / scale) / scale
    slopes /= np.ptp(values) or 1.0
    offered, sought = (np.round(centred @ slopes, _DIGITS) for centred in (own, wanted - centre))
    return values[rows[_donors(rng, offered, sought)]]


def matched_levels(rng: Generator, x: Floats, codes: Ints, wanted: Floats) -> Ints:
    """The same for a factor: each level in turn, against those that remain."""
    levels = np.unique(codes)
    found, open_rows = np.full(len(wanted), levels[-1]), np.arange(len(wanted))
    for level in levels[:-1]:
        rows = codes >= level
        chosen = matched_values(rng, x[rows], (codes[rows] == level).astype(float), wanted[open_rows]) > 0
        found[open_rows[chosen]] = level
        open_rows = open_rows[~chosen]
    return found


def _donors(rng: Generator, offered: Floats, wanted: Floats) -> Ints:
    """For each wanted prediction, one of the nearest on offer; or any of those that tie with it, as in one cell."""
    order = np.argsort(offered, kind="stable")
    offered, count = offered[order], min(_DONORS, len(offered))
    width = min(2 * count, len(offered))
    window = np.clip(np.searchsorted(offered, wanted) - count, 0, len(offered) - width)[:, None] + np.arange(width)
    nearest = np.argsort(np.abs(offered[window] - wanted[:, None]), axis=1, kind="stable")
    every = np.arange(len(wanted))
    chosen = offered[window[every, nearest[every, rng.integers(count, size=len(wanted))]]]
    return order[rng.integers(np.searchsorted(offered, chosen), np.searchsorted(offered, chosen, "right"))]
