"""The tests that need no random draws. Each takes a batch: `NestedFits`, a model and a larger one."""

from collections.abc import Callable
from functools import partial

import numpy as np

from lapdsl.arrays import Floats
from lapdsl.errors import LapError
from lapdsl.inference.hypotheses import stacked_contrasts
from lapdsl.inference.nested import NestedFits
from lapdsl.inference.tests.protocol import Assumes, Test, TestResult, assumed_by, chisq_heading, tested_column
from lapdsl.noise.law import Law
from lapdsl.noise.location import working
from lapdsl.noise.reference import Df, deviance_tail
from lapdsl.solvers.design.matrix import Design, combine, inner_products, least_squares
from lapdsl.solvers.design.structure import Structure

_COARSE = 0.25  # a step of the root of a score statistic, from which χ² is too smooth a reference for it
_CONTINUITY = 0.25  # of a step. Yates's half would halve the level too


def lr(fits: NestedFits, small: Design, large: Design, corrected: bool = False) -> TestResult:
    """Test D_gen against χ², or D_gen/df against F if the scale was estimated or measured.

    If `corrected`, the reference allows for a sample too small for those. The statistic is the law's own, unless its ν
    and ζ are always measured. Least squares shows it as F.
    """
    if fits.law.by_contrasts:
        return wald(fits, small, large)
    fall, tested = fits.deviance_drop(small, large), large.rank - small.rank
    reference = fits.reference(small, large, corrected)
    d_gen = fall * (reference.factor if fits.largest_fit.calibration.measured else fits.dispersion.factor)
    as_f = fits.law.least_squares and reference.df is not None and fits.largest_fit.calibration.refuted is None
    statistic = d_gen / tested if as_f else d_gen
    outcome = TestResult(statistic, reference.p_value(fall, tested), reference.df)
    return outcome._replace(correction=reference.correction, first_df=reference.first_df)


def wald(fits: NestedFits, small: Design, large: Design) -> TestResult:
    """Test how far the tested coefficients lie from zero, as measured by their covariance."""
    if fits.law.by_contrasts or fits.covariance:
        fit, contrasts = fits.fit(fits.largest), fits.hypothesis(small, large)[None]
    elif large is not fits.largest and fits.largest_fit.calibration is not fits.largest_fit.own_calibration:
        fit, contrasts = fits.fit(fits.largest, central=True), fits.contrasts(small, large)
        contrasts = contrasts.reshape(-1, *contrasts.shape[-2:])
    else:
        fit, contrasts = fits.fit(large, central=True), stacked_contrasts(small, large)
    origin = fit.design.coordinates(small.linear(np.zeros((1, small.rank))))  # not zero if the offsets differ
    contrasts = contrasts / np.linalg.norm(contrasts, axis=2, keepdims=True)
    distance = ((fit.solution.coef - origin)[:, None] @ contrasts.transpose(0, 2, 1))[:, 0]
    covariance = contrasts @ (fits.covariance or fit.covariance).matrix @ contrasts.transpose(0, 2, 1)
    known = np.isfinite(covariance).all(axis=(1, 2)) & np.isfinite(fit.solution.deviance)
    inverse = np.linalg.pinv(np.where(known[:, None, None], covariance, 0.0), hermitian=True)
    chisq = np.where(known, np.einsum("ki,kij,kj->k", distance, inverse, distance), np.nan)
    return TestResult.of(chisq, large.rank - small.rank, fits.denominator_df(small, large))


def score(fits: NestedFits, small: Design, large: Design) -> TestResult:
    """Test the slope of the law's own log-likelihood at the smaller model's fit, towards the larger model."""
    solution = fits.solution(small, central=fits.law.bound < np.inf)  # on a bound, optima differ in their scores
    if own := _own_score_test(fits.law):
        chisq, df, sign = own(small, large, fits.y, solution, fits.dispersion)
        return TestResult.of(chisq, large.rank - small.rank, df)._replace(sign=sign)
    scores, weights = fits.law.scores(small, fits.y, solution, fits.dispersion)
    known = np.isfinite(solution.deviance + fits.dispersion.scale) & np.isfinite(scores).all(axis=1)
    df = fits.dispersion.df
    if not fits.law.sign_scores and fits.largest_fit.calibration.refuted is not None:
        factor, df, *_ = fits.reference(small, large, corrected=False)
        scores = scores * np.sqrt(factor / fits.dispersion.factor)[:, None]
    outcome = of_scores(fits, small, large, np.where(known[:, None], scores, 0.0), df, weights)
    statistic, p_value = np.where(known, [outcome.statistic, outcome.p_value], np.nan)
    return outcome._replace(statistic=statistic, p_value=p_value)


def corrected_score(fits: NestedFits, small: Design, large: Design) -> TestResult:
    """Make a quantile's default test: the score test, or Wald's where the rows refute its one spread for all."""
    outcome = score(fits, small, large)
    if fits.law.quantile is None or fits.law.trusted or not large.structure.plain:
        return outcome
    outcome, uneven = _smoothed(outcome, fits.law.quantile, small, large), fits.largest_fit.calibration.uneven
    if uneven is None:
        return outcome
    other = wald(fits, small, large)
    statistic, p_value = np.where(uneven, other[:2], outcome[:2])
    df = np.where(uneven, np.asarray(other.df), np.asarray(outcome.df))
    if outcome.sign is not None:
        outcome = outcome._replace(
            sign=np.where(uneven, fits.sign(small, large, tested_column(small, large)), outcome.sign)
        )
    words = "by Wald's test, allowing for unequal spread" if uneven[0] else outcome.correction
    return outcome._replace(statistic=statistic, p_value=p_value, df=df, correction=words)


def _smoothed(outcome: TestResult, tau: float, small: Design, large: Design) -> TestResult:
    """A quantile's score counts the rows above it, and so moves in steps. Where those are coarse, a part of one step
    is taken off the root of the statistic: a continuity correction.
    """
    from lapdsl.noise.sandwich import Rows

    tested, leverage = large.rank - small.rank, Rows(large).leverage - Rows(small).leverage
    step = 2 * np.sqrt(np.square(leverage).sum(axis=1) / tested**2 / (tau * (1 - tau)))
    if (step < _COARSE).all():
        return outcome
    root = np.maximum(np.sqrt(outcome.statistic * tested) - _CONTINUITY * step * (step >= _COARSE), 0.0)
    p_value = deviance_tail(root * root, tested, outcome.df)
    return outcome._replace(p_value=p_value, correction="with a continuity correction for so few rows")


def _own_score_test(law: Law) -> Callable[..., tuple[Floats, Df, Floats]] | None:
    """What a law for structured rows may have in place of `scores`: it gives χ², the df and the effect's sign."""
    return getattr(law, "score_test", None)


def rank(fits: NestedFits, small: Design, large: Design) -> TestResult:
    """Test the smaller model's Wilcoxon regression rank scores against F. This takes nothing from the law."""
    from lapdsl.solvers.simplex.ranks import wilcoxon_scores

    if not large.df_residual:
        raise LapError("the rank test needs more rows than coefficients")
    scores = wilcoxon_scores(small, working(small, fits.y)[0])
    return of_scores(fits, small, large, np.sqrt(12) * scores, large.df_residual)


def of_scores(
    fits: NestedFits, small: Design, large: Design, scores: Floats, df: Df, weights: Floats | None = None
) -> TestResult:
    """The test of scores (k, n) with variance 1: their sum of squares along the tested columns."""
    part = _tested_part(small, large, scores, weights)
    outcome = TestResult.of(np.square(part).sum(axis=1), large.rank - small.rank, df)
    if not fits.signed:
        return outcome
    column = tested_column(small, large) * (1.0 if weights is None else np.sqrt(weights))
    return outcome._replace(sign=np.sign((part * column).sum(axis=1)))


def explained(small: Design, large: Design, scores: Floats, weights: Floats | None) -> Floats:
    """The scores' sum of squares along the tested columns, after regressing those on the smaller model's."""
    return np.square(_tested_part(small, large, scores, weights)).sum(axis=1)


def _tested_part(small: Design, large: Design, scores: Floats, weights: Floats | None) -> Floats:
    def along(design: Design) -> Floats:
        if weights is None and design.orthonormal:
            return combine(design.q, inner_products(design.q, scores))
        q = design.q if weights is None else design.q * np.sqrt(weights)[:, None]
        return combine(q, least_squares(q, scores))

    return along(large) - along(small)


def _lr_assumes(law: Law) -> Assumes:
    return (assumed_by(law) | Assumes.LARGE_N) & ~Assumes.ONE_OPTIMUM


def _score_assumes(law: Law) -> Assumes:
    own = (_lr_assumes(law) | Assumes.EQUAL_SPREAD) & ~Assumes.COMMON_SCALE
    if law.sign_scores:  # only a law's own score test is calibrated
        return own & ~Assumes.LAW if _own_score_test(law) else own & ~(Assumes.LAW | Assumes.CALIBRATION)
    return own


def _score_objection(law: Law, structure: Structure) -> str | None:
    return None if structure.plain or _own_score_test(law) else "it takes the rows as independent, and alike in spread"


def _rank_objection(law: Law, structure: Structure) -> str | None:
    why = "ranks need errors that are alike in every row, but here the spread depends on the mean"
    return None if law.additive else why


TESTS = (
    Test("lr", None, lr, _lr_assumes, structured=True, corrected=partial(lr, corrected=True)),
    Test(
        "wald",
        "Wald",
        wald,
        assumed_by,
        chisq_heading,
        "The Wald test looks only at the larger model. It measures how far the tested coefficients lie from zero, "
        "in units of their standard errors, and squares that: {value}.",
        structured=True,
        uses_covariance=True,
        fits_smaller=False,
    ),
    Test(
        "score",
        "Score",
        score,
        _score_assumes,
        chisq_heading,
        "The score test starts from the smaller model's fit. It measures how steeply the deviance would fall if "
        "the tested coefficients were let go from zero, against how steep chance makes it: {value}.",
        objection=_score_objection,
        corrected=corrected_score,
        structured=True,
    ),
    Test(
        "rank",
        "Wilcoxon rank score",
        rank,
        lambda law: Assumes.EXCHANGEABLE,
        lambda law, estimated: "F",
        "The rank test replaces each row by its Wilcoxon rank score under the smaller model, in effect the rank of "
        "its residual, and measures how much of those scores the tested columns account for: {value}. No single "
        "value can weigh much, and so the statistic has a ceiling, however large the effect.",
        objection=_rank_objection,
        fits_smaller=False,
        simplex_fits=10,
    ),
)
