"""The tests that draw their own reference. Each takes `NestedFits` of one response.

P is (1 + hits)/(draws + 1). A draw is a hit if it is as extreme as the data, within rounding, or if it has no
statistic at all, which errs on the side of a larger P.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from lapdsl.arrays import Floats
from lapdsl.errors import LapError
from lapdsl.inference.batches import in_batches
from lapdsl.inference.nested import NestedFits
from lapdsl.inference.tests.asymptotic import lr
from lapdsl.inference.tests.protocol import Assumes, Draws, Test, TestResult
from lapdsl.noise.law import Law
from lapdsl.solvers.design import Design
from lapdsl.solvers.structure import Structure

if TYPE_CHECKING:
    from numpy.random import Generator

_ROUNDING = 1e-10  # of the smaller model's deviance


def exact(fits: NestedFits, small: Design, large: Design, draws: Draws) -> TestResult:
    """Draw errors from the law around the smaller model, and refit."""
    linear, scale = small.linear(fits.solution(small).coef), fits.dispersion.scale
    return _refitting(fits, small, large, lambda g, k: fits.law.draw(g, small, linear, scale, k), draws)


def bootstrap(fits: NestedFits, small: Design, large: Design, draws: Draws) -> TestResult:
    """Draw errors from the smaller model's residuals, and refit."""
    solution, scale = fits.solution(small, central=True), fits.dispersion.scale
    return _refitting(fits, small, large, lambda g, k: fits.law.resample(g, small, solution, scale, k), draws)


def _refitting(
    fits: NestedFits, small: Design, large: Design, responses: Callable[[Generator, int], Floats], draws: Draws
) -> TestResult:
    def statistics(stream: Generator, count: int) -> Floats:
        return NestedFits.of(fits.law, fits.largest, responses(stream, count)).d_gen(small, large)

    if np.isnan(fits.dispersion.factor[0]):
        raise LapError("this fit gives no D_gen to set the draws against; use `test=score` or `test=permutation`")
    rounding = _ROUNDING * fits.dispersion.factor * np.abs(fits.solution(small).deviance)
    drawn = in_batches(statistics, draws.rng, draws.number, large.n * (small.rank + large.rank), "draws")
    return _count(fits, small, large, drawn < fits.d_gen(small, large) - rounding)


def permutation(fits: NestedFits, small: Design, large: Design, draws: Draws) -> TestResult:
    """Regress the tested columns on the smaller model's, shuffle those residuals, and refit the larger model.

    The smaller model's fit is the same in every draw, so only the larger one's deviance is compared, at a scale that
    the smaller one settles and that therefore does not depend on the shuffle.

    No shuffle changes a column's mean. So where the intercept is among what is tested, signs are drawn as well: one
    for each row, or for each stratum.
    """
    law, y = fits.law, fits.y
    tested = large.beyond(small) @ large.q[0]
    flip = draws_signs(small, large)
    if not flip:
        require_variation(small, large)
    null, dispersion = law.estimate(small, y)
    scale = dispersion.scale
    if not np.isfinite(scale[0]):
        null, scale = fits.solution(small), fits.dispersion.scale
    only_labels = shuffles_labels(small, large)

    def deviances(stream: Generator, count: int) -> Floats:
        rows = large.structure.shuffles(stream, count, large.n)
        if only_labels:
            return law.solve(large, y[0][rows], scale).deviance
        shuffled = tested[:, rows]
        if flip:
            shuffled *= large.structure.signs(stream, count, large.n)
        return law.solve(small.extended(shuffled.transpose(1, 0, 2)), np.repeat(y, count, axis=0), scale).deviance

    observed = np.minimum(law.solve(large, y, scale).deviance, null.deviance)
    drawn = np.minimum(in_batches(deviances, draws.rng, draws.number, large.n * large.rank, "shuffles"), null.deviance)
    return _count(fits, small, large, drawn > observed + _ROUNDING * np.abs(null.deviance))


def draws_signs(small: Design, large: Design) -> bool:
    """Whether the intercept is among what is tested."""
    return large.absorbs_shift and not small.absorbs_shift


def shuffles_labels(small: Design, large: Design) -> bool:
    """Whether shuffling y is the same as shuffling the tested columns, which leaves one design for a whole batch."""
    return small.rank == 1 and small.layout is not None and large.weights is large.offset is small.offset is None


def require_variation(small: Design, large: Design) -> None:
    """Refuse to shuffle within strata what differs only between them.

    Once the smaller model's columns are taken out of it, such a column does vary within strata, by the covariates'
    part. So the dimensions that vary are counted in each model's own columns, without the weights.
    """
    if large.structure.strata is None:
        return
    strata, df = large.structure.strata[0], large.rank - small.rank
    order = np.argsort(strata, kind="stable")

    def varying(columns: Floats) -> int:
        steps = np.diff(columns[:, order])[:, np.diff(strata[order]) == 0]
        return int(np.linalg.matrix_rank(steps, tol=1e-8 * np.abs(columns).max())) if steps.size else 0

    weights = 1.0 if large.row_scale is None else large.row_scale
    within = varying(large.q[0] / weights) - varying(small.q[0] / weights)
    if within <= 0:
        raise LapError(
            "what is tested does not vary within the strata, so shuffling inside them cannot test it; give each "
            "stratum one row, and leave out `strata`"
        )
    if within < min(df, varying(large.beyond(small) @ large.q[0])):
        raise LapError(
            "part of what is tested does not vary within the strata, so shuffling inside them cannot test it; "
            "put that part in both models"
        )


def _count(fits: NestedFits, small: Design, large: Design, misses: Floats) -> TestResult:
    p_value = (1 + np.count_nonzero(~misses)) / (len(misses) + 1)
    return TestResult(lr(fits, small, large).statistic, np.array([p_value]), draws=len(misses))


def _exact_objection(law: Law, structure: Structure) -> str | None:
    if not law.additive:
        return "the statistic's distribution depends on the unknown coefficients (`bootstrap` draws from their fit)"
    return (
        None if law.density else "it assumes no density to draw errors from (`bootstrap` draws them from the residuals)"
    )


def _refitting_words(source: str, draws: int) -> str:
    return f"{draws:,} data sets were made from the smaller model's fit, with {source}, and both models refitted"


def _exact_words(law: Law, small: Design, large: Design, draws: int) -> str:
    return _refitting_words("noise drawn from the law", draws)


def _bootstrap_words(law: Law, small: Design, large: Design, draws: int) -> str:
    return _refitting_words("errors drawn from its residuals" if law.additive else "noise drawn from the law", draws)


def _permutation_words(law: Law, small: Design, large: Design, draws: int) -> str:
    signs = " and given random signs" if draws_signs(small, large) else ""
    return (
        f"The tested columns, less what the smaller model's columns predict of them, were shuffled {draws:,} times "
        f"among the rows (within any `strata`){signs}, which breaks any real link with the response, and the larger "
        "model was refitted"
    )


_REFITTING = Assumes.EXCHANGEABLE | Assumes.LOCAL_DENSITY | Assumes.COMMON_SCALE

TESTS = (
    Test(
        "exact",
        "Exact (Monte Carlo)",
        exact,
        lambda law: _REFITTING | Assumes.LAW,
        draw_words=_exact_words,
        objection=_exact_objection,
        random=True,
    ),
    Test(
        "permutation",
        "Permutation",
        permutation,
        lambda law: Assumes.EXCHANGEABLE,
        draw_words=_permutation_words,
        random=True,
        shuffles=True,
    ),
    Test(
        "bootstrap",
        "Bootstrap",
        bootstrap,
        lambda law: _REFITTING if law.additive else _REFITTING | Assumes.LAW,
        draw_words=_bootstrap_words,
        random=True,
    ),
)
