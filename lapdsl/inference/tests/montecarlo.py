"""The tests that draw their own reference. Each takes `NestedFits` of one response.

P is (1 + hits)/(draws + 1). A draw is a hit if it is as extreme as the data, within rounding, or if it has no
statistic at all, which errs on the side of a larger P.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from lapdsl.arrays import Floats, Generator
from lapdsl.errors import LapError
from lapdsl.inference.fit import Fit
from lapdsl.inference.nested import NestedFits
from lapdsl.inference.resampling.batches import in_batches
from lapdsl.inference.resampling.shuffling import draws_signs, shuffled_columns, shuffles_labels
from lapdsl.inference.tests.asymptotic import lr
from lapdsl.inference.tests.protocol import Assumes, Draws, Test, TestResult, tested_column
from lapdsl.noise.law import Law
from lapdsl.solvers.design.matrix import Design
from lapdsl.solvers.design.structure import Structure
from lapdsl.wording import listing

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
    """Set the data's D_gen against that of each of `responses(stream, count)` (count, n), with its own scale."""

    def d_gen(own: NestedFits) -> Floats:
        return own.d_gen(small, large) * (own.sign(small, large, tested_column(small, large)) if fits.signed else 1)

    def statistics(stream: Generator, count: int) -> Floats:
        return d_gen(NestedFits.of(fits.law, fits.largest, responses(stream, count)))

    if np.isnan(fits.dispersion.factor[0]):
        raise LapError("this fit gives no D_gen to set the draws against; use `test=score`")
    rounding = _ROUNDING * fits.dispersion.factor * np.abs(fits.solution(small).deviance)
    drawn = in_batches(statistics, draws.rng, draws.number, large.n * (small.rank + large.rank), "draws")
    return _count(fits, small, large, draws.side, drawn - d_gen(fits), rounding)


def permutation(fits: NestedFits, small: Design, large: Design, draws: Draws) -> TestResult:
    """Regress the tested columns on the smaller model's, shuffle those residuals, and refit the larger model.

    The smaller model's fit is the same in every draw, so only the larger one's deviance is compared, at a scale that
    the smaller one settles and that therefore does not depend on the shuffle.
    """
    y, columns, null = fits.y, shuffled_columns(small, large), Fit.of(fits.law, small, fits.y, central=False)
    if not np.isfinite(null.scale):
        null = fits.fit(small)
    only_labels = shuffles_labels(small, large) and not fits.signed

    def gain(design: Design, responses: Floats) -> Floats:
        """The drop in deviance; if a side is asked for, with the sign of the last coefficient."""
        solution = null.law.solve(design, responses, null.dispersion.scale)
        drop = np.maximum(null.deviance - solution.deviance, 0.0)
        return drop * np.sign(solution.coef[:, -1]) if fits.signed else drop

    def gains(stream: Generator, count: int) -> Floats:
        if only_labels:
            return gain(large, y[0][large.structure.shuffles(stream, count, large.n)])
        return gain(small.extended(columns(stream, count)), np.repeat(y, count, axis=0))

    observed = gain(small.extended(tested_column(small, large)[None, None]) if fits.signed else large, y)
    drawn = in_batches(gains, draws.rng, draws.number, large.n * large.rank, "shuffles")
    return _count(fits, small, large, draws.side, drawn - observed, _ROUNDING * abs(null.deviance))


def _count(
    fits: NestedFits, small: Design, large: Design, side: str, excess: Floats, rounding: Floats | float
) -> TestResult:
    """`excess` is each draw's statistic less the observed one."""
    upper, lower = ((1 + np.count_nonzero(~(way * excess < -rounding))) / (len(excess) + 1) for way in (1, -1))
    p_value = {"less": lower, "doubled": min(2 * min(lower, upper), 1.0)}.get(side, upper)
    statistic = fits.deviance_drop(small, large) if "lr" in fits.law.lacks else lr(fits, small, large).statistic
    return TestResult(statistic, np.array([p_value]), draws=len(excess))


def _permutation_objection(law: Law, structure: Structure) -> str | None:
    if structure.spread is not None:
        return "shuffling rows of unequal spread gives P values that are too small"
    if not all(grouping.intercept_only for grouping in structure.groups):
        return "shuffling would break up each group's own slope"
    if structure.crossed:
        return f"{listing(structure.crossed)} are crossed, so there are no whole subjects to move"
    return None


def _draws_from_law(law: Law) -> bool:
    return law.parametric_bootstrap or not law.additive


def _exact_objection(law: Law, structure: Structure) -> str | None:
    if not law.additive:
        return "the statistic's distribution depends on the unknown coefficients (`bootstrap` draws from their fit)"
    return (
        None if law.density else "it assumes no density to draw errors from (`bootstrap` draws them from the residuals)"
    )


def _refitting_words(law: Law, small: Design, large: Design, draws: int, exactly: bool = False) -> str:
    source = "noise drawn from the law" if exactly or _draws_from_law(law) else "errors drawn from its residuals"
    return f"{draws:,} data sets were made from the smaller model's fit, with {source}, and both models refitted"


def _permutation_words(law: Law, small: Design, large: Design, draws: int) -> str:
    among = (
        "among whole subjects, or within each" if large.structure.nesting else "among the rows (within any `strata`)"
    )
    signs = " and given random signs" if draws_signs(small, large) else ""
    return (
        f"The tested columns, less what the smaller model's columns predict of them, were shuffled {draws:,} times "
        f"{among}{signs}, which breaks any real link with the response, and the larger "
        "model was refitted"
    )


_REFITTING = Assumes.EXCHANGEABLE | Assumes.LOCAL_DENSITY | Assumes.COMMON_SCALE

TESTS = (
    Test(
        "exact",
        "Exact (Monte Carlo)",
        exact,
        lambda law: _REFITTING | Assumes.LAW,
        draw_words=partial(_refitting_words, exactly=True),
        objection=_exact_objection,
        random=True,
    ),
    Test(
        "permutation",
        "Permutation",
        permutation,
        lambda law: Assumes.EXCHANGEABLE,
        draw_words=_permutation_words,
        objection=_permutation_objection,
        structured=True,
        random=True,
        shuffles=True,
    ),
    Test(
        "bootstrap",
        "Bootstrap",
        bootstrap,
        lambda law: _REFITTING | Assumes.LAW if _draws_from_law(law) else _REFITTING,
        draw_words=_refitting_words,
        structured=True,
        random=True,
    ),
)
