"""The robust test, which holds whatever the errors' law. It takes no draws, and its work grows linearly with n."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple, TypeVar, cast
from weakref import WeakKeyDictionary

import numpy as np

from lapdsl.arrays import Floats
from lapdsl.errors import LapError
from lapdsl.inference.hypotheses import stacked_contrasts
from lapdsl.inference.nested import NestedFits
from lapdsl.inference.tests.asymptotic import explained, lr
from lapdsl.inference.tests.protocol import Assumes, Test, TestResult
from lapdsl.noise.law import Law
from lapdsl.noise.location import perfect_fit_size, working
from lapdsl.noise.measurements.normal import Normal
from lapdsl.noise.reference import Df
from lapdsl.solvers.design.matrix import Design, combine, least_squares
from lapdsl.solvers.design.structure import Structure
from lapdsl.solvers.simplex.quantile import fit_quantile
from lapdsl.solvers.smooth.reweighting import fit_soft, soft_terms

_UNLIKE = 1.15  # a ratio of the pooled factor to the sandwich that levels of one shape seldom pass
_NORMAL_RATIO = 1.27  # of the root mean square to the mean size: normal errors have 1.25, and Laplace errors 1.41
_STEEPNESS = 30  # how fast the loss turns from squares to absolute values as that ratio grows
_LEAST_WIDTH = 2.5  # over √df: enough residuals lie within it for the scores to be more than signs
_MOST_WIDTH = 50  # mean sizes, at which the loss is as good as least squares
_ALL_EXPLAINED = 1e-11  # a share of the scores' sum of squares that is only rounding

T = TypeVar("T")
_SHARED: WeakKeyDictionary[NestedFits, dict[object, object]] = WeakKeyDictionary()


def _once(fits: NestedFits, make: Callable[[NestedFits, Design], T], design: Design) -> T:
    """What the rows of one table share is worked out for the first that needs it."""
    known = _SHARED.setdefault(fits, {})
    if (make, design) not in known:
        known[make, design] = make(fits, design)
    return known[make, design]  # type: ignore[return-value]


def robust(fits: NestedFits, small: Design, large: Design) -> TestResult:
    """Test by scores that level off for far rows, in the form that suits the model's groups or unequal spread."""
    if large.df_residual < 1:
        raise LapError("the robust test needs more rows than coefficients")
    if any(grouping.levels < large.n for grouping in large.structure.groups):
        outcome, coef = _with_groups(fits, small, large)
    elif large.structure.spread is not None:
        outcome, coef = _with_spread(fits, small, large)
    else:
        outcome, coef = _plain(fits, _once(fits, _evened, small), _once(fits, _evened, large))
    return outcome._replace(sign=np.sign(coef @ large.beyond(small)[0])) if fits.signed else outcome


def _plain(fits: NestedFits, small: Design, large: Design) -> tuple[TestResult, Floats]:
    """R²/(1 - R²) d/q against F(q, d), where R² is the share of the scores' sum of squares that lies along the q
    tested columns, and d = n - m - ½. Scores that leave nothing unexplained give no P, as in any perfect fit.
    """
    scores, df = _once(fits, _adaptive_scores, small), large.df_residual - 0.5
    total = np.square(scores).sum(axis=1)
    share = explained(small, large, np.nan_to_num(scores), None) / np.where(total == 0, 1.0, total)
    chisq = df * share / np.where(1 - share > _ALL_EXPLAINED, 1 - share, np.nan)
    return TestResult.of(chisq, large.rank - small.rank, cast(Df, df)), least_squares(large.q, scores)


def _evened(fits: NestedFits, design: Design) -> Design:
    """Under `(1 | row)` the rows are independent, but their own effects do not shrink with their weights."""
    components = fits.dispersion.components
    if components is None or not components.groups:
        return design
    variance = np.zeros((len(fits.y), design.n))
    for grouping, covariance in zip(design.structure.groups, components.groups, strict=True):
        variance += (grouping.z @ covariance * grouping.z).sum(axis=2)
    weights = np.ones((1, design.n)) if design.row_scale is None else design.row_scale
    factor = np.nan_to_num(1 / np.sqrt(1 + variance * weights**2 / fits.dispersion.variance[:, None]), nan=1.0)
    factor /= factor.mean(axis=1, keepdims=True)
    return replace(design, q=design.q * factor[:, None], row_scale=weights * factor, orthonormal=False)


def _adaptive_scores(fits: NestedFits, design: Design) -> Floats:
    """r/√(c² + r²), (k, n), at the fit that minimises Σ √(c² + r²); zeros if the fit is perfect.

    With L the least Σ|r|, v = n - m, and G the least-squares residuals' root mean square over L/n,

        c = min(2.5/√v + exp(30 (1.27 - G)), 50) L/v.

    So the scores are nearly signs if the errors have long tails, and nearly the residuals themselves if not.
    """
    q, n, df = design.q, design.n, design.df_residual
    residuals = _median_residuals(fits, design)
    total = np.abs(residuals).sum(axis=1, keepdims=True)
    varies = total > n * perfect_fit_size(design, fits.y, working(design, fits.y)[0])
    residuals = np.where(varies, residuals, 0.0) * (df / np.where(varies, total, 1.0))  # in units of L/v
    to_mean = least_squares(q, residuals)
    ratio = np.sqrt(np.square(residuals - combine(q, to_mean)).sum(axis=1, keepdims=True) * n) / df
    width = np.minimum(_LEAST_WIDTH / math.sqrt(df) + np.exp(_STEEPNESS * (_NORMAL_RATIO - ratio)), _MOST_WIDTH)
    residuals -= combine(q, fit_soft(q, residuals, width, np.where(width > 1, to_mean, 0.0)))
    return np.where(np.isfinite(total), residuals / np.sqrt(width * width + residuals * residuals), np.nan)


def _median_residuals(fits: NestedFits, design: Design) -> Floats:
    """Of least absolute deviations. Under the plain Laplace law the table has that fit already."""
    shape = fits.law.amendment
    if design.structure.plain and shape is not None and shape.plain and math.isinf(shape.bound):
        return fits.solution(design).residuals
    z = working(design, fits.y)[0]
    known = np.isfinite(z.sum(axis=1, keepdims=True))
    return np.where(known, fit_quantile(design, np.where(known, z, 0.0)).residuals, np.nan)


class _Scales(NamedTuple):
    """What the largest model of a table settles, with unequal spread."""

    unit: Floats  # (k, 1): of the response, so that the scales are near 1
    scales: Floats  # (k, levels)
    df: Floats  # (k, levels)
    rows: Floats  # (k, levels); 0 where they all lie on the fit, and so say nothing of the errors' shape
    curvature: Floats  # (k, levels): Σ rho″
    squares: Floats  # (k, levels): Σ rho′²

    def factor(self, shares: Floats) -> Floats:
        """mean(rho″)/(Σ rho′²/(n - m)), (k,); NaN for a perfect fit.

        That takes all levels to have one shape. A far row widens its level's s and shrinks the other scores there, so
        the factor is kept below a multiple of the sandwich Σ(a/c)/Σ(a v/c²), where each level has its share a
        (k, levels) of the tested variance, c = mean(rho″) and v = Σ rho′²/df.
        """
        counted = self.rows > 0
        with np.errstate(invalid="ignore", divide="ignore"):
            pooled = self.curvature.sum(axis=1) / self.rows.sum(axis=1)
            pooled /= self.squares.sum(axis=1) / (counted * self.df).sum(axis=1)
            c, v = self.curvature / self.rows, self.squares / self.df
            own = np.sum(shares / c, axis=1, where=counted) / np.sum(shares * v / c**2, axis=1, where=counted)
        return np.fmin(pooled, _UNLIKE * own)


def _with_spread(fits: NestedFits, small: Design, large: Design) -> tuple[TestResult, Floats]:
    """D = 2 factor Δ Σ √(1 + (r/s)²), with each level's s held at the largest model's; D/q against F on Welch's df."""
    from lapdsl.solvers.least_squares.level_scales import Levels, variance_shares, welch_df

    largest = fits.largest
    assert largest.structure.spread is not None
    held = _once(fits, _level_scales, largest)
    (inner, before), (outer, after) = (_once(fits, _soft_fit, design) for design in (small, large))
    contrasts = fits.hypothesis(small, large)[None] if largest.orthonormal else stacked_contrasts(small, large)[:, None]
    shares = variance_shares(largest.q, Levels.of(largest.structure.spread), held.scales, contrasts)
    factor, df = held.factor(shares[:, 0].mean(axis=1)), welch_df(shares, held.df)[:, 0]
    outcome = TestResult.of(2 * factor * np.maximum(before - after, 0.0), large.rank - small.rank, df)
    return outcome, outer - large.coordinates(small.linear(inner))


def _level_scales(fits: NestedFits, design: Design) -> _Scales:
    """Fit the levels' scales s with the model, and sum the derivatives of rho = √(1 + (r/s)²) in each level."""
    from lapdsl.solvers.least_squares.level_scales import Levels, soft_scales

    assert design.structure.spread is not None
    levels, q = Levels.of(design.structure.spread), design.q
    whole = working(design, fits.y)[0]
    z = whole - combine(q, least_squares(q, whole))
    unit = np.abs(z).mean(axis=1, keepdims=True)
    varies = unit > perfect_fit_size(design, fits.y, whole)
    unit = np.where(varies, unit, 1.0)
    z = np.where(varies, z / unit, 0.0)
    coef, scales, df, measured = soft_scales(q, z, levels)
    squares = np.square((z - combine(q, coef)) / levels.rows(scales))
    terms = np.ones_like(z), (1 + squares) ** -1.5, squares / (1 + squares)
    return _Scales(unit, scales, df, *(measured * levels.sums(term) for term in terms))


def _soft_fit(fits: NestedFits, design: Design) -> tuple[Floats, Floats]:
    """The coef (k, m) and the least Σ √(1 + (r/s)²), (k,), with the largest model's scales."""
    from lapdsl.solvers.least_squares.level_scales import Levels

    assert design.structure.spread is not None
    held, q = _once(fits, _level_scales, fits.largest), design.q
    widths = Levels.of(design.structure.spread).rows(held.scales)
    z, taken = working(design, fits.y)
    z = np.nan_to_num(z / held.unit)
    coef = fit_soft(q, z, widths, least_squares(q, z, widths**-2))
    return taken + held.unit * coef, soft_terms(z - combine(q, coef), widths).loss.sum(axis=1)


def _with_groups(fits: NestedFits, small: Design, large: Design) -> tuple[TestResult, Floats]:
    """The normal law's test, with all the model's groups and spread, of responses whose far rows are pulled in."""
    groups = tuple(grouping for grouping in large.structure.groups if grouping.levels < large.n)
    responses = _once(fits, _pulled_in, small)
    small, large = (design.with_structure(offset=None, groups=groups, restricted=True) for design in (small, large))
    normal = NestedFits.of(Normal(), large, responses)
    return lr(normal, small, large), normal.solution(large).coef


def _pulled_in(fits: NestedFits, design: Design) -> Floats:
    """The `huber_responses` (k, n) of a model with an intercept for each of the finest groups."""
    from lapdsl.solvers.least_squares.intercepts import Intercepts
    from lapdsl.solvers.mixed.laplace.fitting import huber_responses

    structure, components = design.structure, fits.dispersion.components
    finest = max(structure.groups, key=lambda grouping: grouping.levels % design.n)
    widths, z = np.ones((1, design.n)), working(design, fits.y)[0]
    if structure.spread is not None and components is not None and components.spread is not None:
        widths = components.spread[:, structure.spread[0]]
    weights = (1.0 if design.row_scale is None else design.row_scale) / widths
    rows = Intercepts.of(design.q / widths[:, None], weights, finest.codes)
    return huber_responses(rows, z / widths, perfect_fit_size(design, fits.y, z)[:, 0]) / weights


def _objection(law: Law, structure: Structure) -> str | None:
    why = "it needs errors that are added to the fit, but here the spread depends on the mean"
    return None if law.additive else why


TESTS = (
    Test(
        "robust",
        "Robust",
        robust,
        lambda law: Assumes.EXCHANGEABLE,
        lambda law, estimated: "F",
        "The robust test takes nothing from the law. It gives each row a score, which follows its residual while "
        "that is small and levels off when it is large, and measures how much the tested columns account for, "
        "allowing for any groups or unequal spread: {value}.",
        objection=_objection,
        structured=True,
        fits_smaller=False,
        simplex_fits=2,
    ),
)
