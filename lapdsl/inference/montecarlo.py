"""The tests that draw their own reference. Each takes a `Trial` of one response.

P is (1 + hits)/(draws + 1). A draw is a hit if it is as extreme as the data, within rounding, or if it has no
statistic at all, which errs on the side of a larger P.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from lapdsl.arrays import Floats, Ints
from lapdsl.errors import LapError
from lapdsl.inference.asymptotic import Verdict, lr
from lapdsl.inference.batches import in_batches
from lapdsl.inference.trial import Trial
from lapdsl.solvers.design import Design

_ROUNDING = 1e-10  # of the smaller model's deviance


def exact(trial: Trial, small: Design, large: Design, rng: Generator, draws: int) -> Verdict:
    """Draw errors from the law around the smaller model, and refit."""
    linear, scale = small.linear(trial.solution(small).coef), trial.dispersion.scale
    return _refitting(trial, small, large, lambda g, k: trial.law.draw(g, small, linear, scale, k), rng, draws)


def bootstrap(trial: Trial, small: Design, large: Design, rng: Generator, draws: int) -> Verdict:
    """Draw errors from the smaller model's residuals, and refit."""
    solution, scale = trial.solution(small, central=True), trial.dispersion.scale
    return _refitting(trial, small, large, lambda g, k: trial.law.resample(g, small, solution, scale, k), rng, draws)


def _refitting(
    trial: Trial,
    small: Design,
    large: Design,
    responses: Callable[[Generator, int], Floats],
    rng: Generator,
    draws: int,
) -> Verdict:
    def statistics(stream: Generator, count: int) -> Floats:
        return Trial(trial.law, trial.largest, responses(stream, count)).d_gen(small, large)

    if np.isnan(trial.dispersion.factor[0]):
        raise LapError("this fit gives no D_gen to set the draws against; use `test=score` or `test=permutation`")
    rounding = _ROUNDING * trial.dispersion.factor * np.abs(trial.solution(small).deviance)
    drawn = in_batches(statistics, rng, draws, large.n * (small.rank + large.rank), "draws")
    return _count(trial, small, large, drawn < trial.d_gen(small, large) - rounding)


def permutation(
    trial: Trial, small: Design, large: Design, rng: Generator, draws: int, strata: Ints | None = None
) -> Verdict:
    """Regress the tested columns on the smaller model's, shuffle those residuals, and refit the larger model.

    The smaller model's fit is the same in every draw, so only the larger one's deviance is compared, at a scale that
    the smaller one settles and that therefore does not depend on the shuffle.

    No shuffle changes a column's mean. So where the intercept is among what is tested, signs are drawn as well: one
    for each row, or for each stratum.
    """
    law, y = trial.law, trial.y
    tested = large.beyond(small) @ large.q[0]
    flip = draws_signs(small, large)
    if strata is not None and not flip:
        require_variation(tested, strata)
    null, dispersion = law.estimate(small, y)
    scale = dispersion.scale
    if not np.isfinite(scale[0]):
        null, scale = trial.solution(small), trial.dispersion.scale
    only_labels = shuffles_labels(small, large)

    def deviances(stream: Generator, count: int) -> Floats:
        rows = shuffles(stream, count, large.n, strata)
        if only_labels:
            return law.solve(large, y[0][rows], scale).deviance
        shuffled = tested[:, rows]
        if flip:
            shuffled *= stream.choice((-1.0, 1.0), rows.shape)[:, slice(None) if strata is None else strata]
        return law.solve(small.extended(shuffled.transpose(1, 0, 2)), np.repeat(y, count, axis=0), scale).deviance

    observed = np.minimum(law.solve(large, y, scale).deviance, null.deviance)
    drawn = np.minimum(in_batches(deviances, rng, draws, large.n * large.rank, "shuffles"), null.deviance)
    return _count(trial, small, large, drawn > observed + _ROUNDING * np.abs(null.deviance))


def draws_signs(small: Design, large: Design) -> bool:
    """Whether the intercept is among what is tested."""
    return large.absorbs_shift and not small.absorbs_shift


def shuffles_labels(small: Design, large: Design) -> bool:
    """Whether shuffling y is the same as shuffling the tested columns, which leaves one design for a whole batch."""
    return small.rank == 1 and small.layout is not None and large.weights is large.offset is small.offset is None


def require_variation(tested: Floats, strata: Ints) -> None:
    """Refuse strata within which the tested columns (df, n) are constant."""
    order = np.argsort(strata, kind="stable")
    if np.abs(np.diff(tested[:, order]))[:, np.diff(strata[order]) == 0].max(initial=0.0) < 1e-10:
        raise LapError("what is tested does not vary within the strata, so shuffling inside them changes nothing")


def shuffles(rng: Generator, count: int, n: int, strata: Ints | None = None) -> Ints:
    """`count` random orders of n rows, in which each row stays within its stratum."""
    if strata is None:
        return np.argsort(rng.random((count, n)), axis=1)
    rows = np.empty((count, n), np.intp)
    rows[:, np.argsort(strata, kind="stable")] = np.argsort(strata + rng.random((count, n)) / 2, axis=1)
    return rows


def _count(trial: Trial, small: Design, large: Design, misses: Floats) -> Verdict:
    p_value = (1 + np.count_nonzero(~misses)) / (len(misses) + 1)
    return Verdict(lr(trial, small, large).statistic, np.array([p_value]), draws=len(misses))


TESTS: dict[str, Callable[..., Verdict]] = {"exact": exact, "permutation": permutation, "bootstrap": bootstrap}
