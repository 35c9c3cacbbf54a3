"""What a permutation test moves: rows, rows within their blocks or subjects, or whole subjects."""

from collections.abc import Callable

import numpy as np

from lapdsl.arrays import Floats, Generator, Ints
from lapdsl.errors import LapError
from lapdsl.inference.hypotheses import unweighted_columns
from lapdsl.solvers.design.matrix import Design
from lapdsl.solvers.design.structure import Structure

_CONSTANT = 1e-8  # of a column's size: it varies by less only through rounding


def draws_signs(small: Design, large: Design) -> bool:
    """Whether a permutation test must draw signs too, as it must if the intercept is among what is tested."""
    return large.absorbs_shift and not small.absorbs_shift


def shuffles_labels(small: Design, large: Design) -> bool:
    """Whether shuffling y is the same as shuffling the tested columns, which leaves one design for a whole batch."""
    return (
        large.structure.plain
        and small.rank == 1
        and small.layout is not None
        and large.weights is large.offset is small.offset is None
    )


def _steps(columns: Floats, codes: Ints) -> Floats:
    """The changes in each of the columns (m, n) from row to row within a level, beside the largest value."""
    order = np.argsort(codes, kind="stable")
    return np.diff(columns[:, order])[:, np.diff(codes[order]) == 0] / np.abs(columns).max(initial=1e-300)


def _varying(columns: Floats, codes: Ints) -> int:
    steps = _steps(columns, codes)
    return int(np.linalg.matrix_rank(steps, tol=_CONSTANT)) if steps.size else 0


def df_within(small: Design, large: Design, codes: Ints) -> int:
    """How many of the tested dimensions vary within these levels.

    Once the smaller model's columns are taken out of it, even a column that is constant within levels varies there,
    by the covariates' part. So the dimensions are counted in each model's own columns.
    """
    return max(_varying(unweighted_columns(large), codes) - _varying(unweighted_columns(small), codes), 0)


def require_variation(small: Design, large: Design, strata: Ints | None = None) -> None:
    """Refuse to shuffle within strata, the design's own if none are given, what differs only between them."""
    if strata is None and large.structure.strata is not None:
        strata = large.structure.strata[0]
    if strata is None:
        return
    if not (within := df_within(small, large, strata)):
        raise LapError(
            "what is tested does not vary within the strata, so shuffling inside them cannot test it. If they are "
            "subjects, leave out `strata` and add a term such as `(1 | subject)`; to test another term, keep this "
            "one in both models and use `compare`"
        )
    if within < min(large.rank - small.rank, _varying(large.beyond(small) @ large.q[0], strata)):
        raise LapError(
            "part of what is tested does not vary within the strata or subjects, so shuffling inside them cannot "
            "test it; put that part in both models"
        )


def shuffled_columns(small: Design, large: Design) -> Callable[[Generator, int], Floats]:
    """A source of the tested columns, less the smaller model's and shuffled: (count, df, n), on the scale of `q`.

    With groups, what is moved is the coarsest unit that the tested columns are constant in, within the next coarser.
    No shuffle changes a column's mean, so where the intercept is among what is tested, signs are drawn as well.
    """
    structure, flip = large.structure, draws_signs(small, large)
    units, blocks = np.arange(large.n), None
    for codes in structure.nesting:
        if df_within(small, large, codes):
            blocks = codes
            break
        units = codes
    if not flip:
        require_variation(small, large, blocks)
    if whole := units.max() + 1 < large.n:
        first = np.unique(units, return_index=True)[1]
        tested, blocks = _between(small, large, units, first), None if blocks is None else blocks[first]
    else:
        tested, units = large.beyond(small) @ large.q[0], np.arange(large.n)
    order = structure if blocks is None else Structure.of(strata=blocks)

    def draw(rng: Generator, count: int) -> Floats:
        shuffled = tested[:, order.shuffles(rng, count, tested.shape[1])]
        if whole:
            shuffled = shuffled[:, :, units] * (1.0 if large.row_scale is None else large.row_scale)
        if flip:
            shuffled *= structure.signs(rng, count, large.n)
        return shuffled.transpose(1, 0, 2)

    return draw


def _between(small: Design, large: Design, units: Ints, first: Ints) -> Floats:
    """The tested columns with one value a unit, less those of the smaller model's that are constant in units too."""

    def constant(design: Design) -> Design:
        columns = unweighted_columns(design)
        steps = _steps(columns, units)
        directions = np.linalg.eigh(steps @ steps.T)[1][:, : design.rank - _varying(columns, units)]
        return Design.of(columns[:, first].T @ directions)

    inner, outer = constant(small), constant(large)
    return outer.beyond(inner) @ outer.q[0] * np.sqrt(len(first) / len(units))
