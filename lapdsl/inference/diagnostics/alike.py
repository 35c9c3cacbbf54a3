"""Tests of whether rows that share a label are more alike than a model allows. They take residuals (k, n)."""

from typing import NamedTuple

import numpy as np

from lapdsl import special
from lapdsl.arrays import Floats, Ints

_CLIP = 2.5  # mean absolute residuals, beyond which a row counts for no more, so that outliers decide nothing
_WILD = 8.0  # top deciles of the residuals' sizes, which Laplace's errors pass once in 10⁸


class Likeness(NamedTuple):
    """The F test of whether rows that share a label are alike, for each of k responses."""

    p_value: Floats
    ratio: Floats  # F, of the mean squares between and within the labels
    correlation: Floats  # between two rows that share a label


def _without_wild(residuals: Floats) -> Floats:
    """Pull in a mistyped value, which would otherwise set the mean size, and so hide all the other rows."""
    sizes, place = np.abs(residuals), 9 * (residuals.shape[1] - 1) // 10
    decile = np.partition(sizes, place, axis=1)[:, [place]]
    limit = np.where(decile > 1e-9 * sizes.mean(axis=1, keepdims=True), _WILD * decile, np.inf)
    return np.clip(residuals, -limit, limit)


def _clipped(residuals: Floats) -> Floats:
    residuals = _without_wild(residuals)
    centred = residuals - np.median(residuals, axis=1, keepdims=True)
    size = np.abs(centred).mean(axis=1, keepdims=True) + 1e-300
    return np.clip(centred / size, -_CLIP, _CLIP)


def sums_by(codes: Ints, values: Floats) -> Floats:
    """Add up values (k, n) within each level of `codes` (n,), and return the sums (k, levels)."""
    return np.array([np.bincount(codes, row) for row in values]).reshape(len(values), codes.max() + 1)


def _likeness(between: Floats, within: Floats, df: float, df_within: float, rows: float) -> Likeness | None:
    if min(df, df_within) < 2:
        return None
    ratio = (between / df) / (np.maximum(within, 0.0) / df_within + 1e-12)
    return Likeness(special.fdtrc(df, df_within, ratio), ratio, np.maximum(ratio - 1, 0) / (ratio - 1 + rows))


def shared_level(q: Floats, residuals: Floats, codes: Ints) -> Likeness | None:
    """Test by a one-way F whether clipped residuals share a level within labels; None if there are too few df.

    The model's orthonormal columns q (m, n) are first taken out of the residuals.

    The labels' df are their number, less what the model has already fitted of them: G - Σ_g |Σ_(i in g) q_i|²/n_g.
    """
    scores, sizes = _clipped(residuals), np.bincount(codes)
    scores = scores - scores @ q.T @ q
    between = (np.square(sums_by(codes, scores)) / sizes).sum(axis=1)
    df = len(sizes) - float((np.square(sums_by(codes, q)) / sizes).sum())
    return _likeness(between, np.square(scores).sum(axis=1) - between, df, len(codes) - len(q) - df, sizes.mean())


def shared_cells(residuals: Floats, codes: Ints, cells: Ints, fitted: int) -> tuple[Likeness, Likeness] | None:
    """Test labels that are split into `cells` by a factor of `fitted` df; None if there are too few df.

    It returns the F of the cells within labels against the rows within cells, and that of the labels against their
    cells.
    """
    scores, sizes, cell_sizes = _clipped(residuals), np.bincount(codes), np.bincount(cells)
    scores = scores - scores.mean(axis=1, keepdims=True)
    of_labels = (np.square(sums_by(codes, scores)) / sizes).sum(axis=1)
    of_cells = (np.square(sums_by(cells, scores)) / cell_sizes).sum(axis=1)
    df, within = len(cell_sizes) - len(sizes) - fitted, np.square(scores).sum(axis=1) - of_cells
    inner = _likeness(of_cells - of_labels, within, df, len(cells) - len(cell_sizes), cell_sizes.mean())
    outer = _likeness(of_labels, of_cells - of_labels, len(sizes) - 1, df, len(cell_sizes) / len(sizes))
    return (inner, outer) if inner and outer else None


def shared_slope(column: Floats, rank: int, residuals: Floats, codes: Ints) -> Likeness | None:
    """The F test of a slope along `column` (n,) for each group against one for all, within the groups."""
    sizes = np.bincount(codes)

    def within(values: Floats) -> Floats:
        return values - (sums_by(codes, values) / sizes)[:, codes]

    x, scores = within(column[None]), within(_clipped(within(_without_wild(residuals))))
    lengths, products = sums_by(codes, x * x)[0], sums_by(codes, scores * x)
    varies = lengths > 1e-12 * (column @ column)
    if varies.sum() < 3:
        return None
    own = (np.square(products[:, varies]) / lengths[varies]).sum(axis=1)
    between = own - np.square(products.sum(axis=1)) / lengths.sum()
    df_within = len(codes) - len(sizes) - varies.sum() - max(rank - 2, 0)
    return _likeness(between, np.square(scores).sum(axis=1) - own, varies.sum() - 1, df_within, sizes.mean())
