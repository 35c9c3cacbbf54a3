"""The robust test, which holds whatever the errors' law. It takes no draws, and its work grows linearly with n."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple, TypeVar, cast
from weakref import WeakKeyDictionary

import numpy as np

from lapdsl.arrays import Floats
from lapdsl.errors import LapError
from lapdsl.inference.nested import NestedFits
from lapdsl.inference.tests.asymptotic import _contrasts, explained
from lapdsl.inference.tests.protocol import Assumes, Test, TestResult
from lapdsl.noise.law import Law
from lapdsl.noise.location import working
from lapdsl.noise.reference import Df
from lapdsl.solvers.design import Design, combine, least_squares
from lapdsl.solvers.quantile import fit_quantile
from lapdsl.solvers.structure import Structure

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
    if large.df_residual < 1:
        raise LapError("the robust test needs more rows than coefficients")
    if large.structure.spread is not None:
        return _with_spread(fits, small, large)
    return _plain(fits, small, large)


def _plain(fits: NestedFits, small: Design, large: Design) -> TestResult:
    """R²/(1 - R²) d/q against F(q, d), where R² is the share of the scores' sum of squares that lies along the q
    tested columns, and d = n - m - ½. Scores that leave nothing unexplained give no P, as in any perfect fit.
    """
    scores, df = _once(fits, _adaptive_scores, small), large.df_residual - 0.5
    total = np.square(scores).sum(axis=1)
    share = explained(small, large, np.nan_to_num(scores), None) / np.where(total == 0, 1.0, total)
    chisq = df * share / np.where(1 - share > _ALL_EXPLAINED, 1 - share, np.nan)
    return TestResult.of(chisq, large.rank - small.rank, cast(Df, df))


def _adaptive_scores(fits: NestedFits, design: Design) -> Floats:
    """r/√(c² + r²), (k, n), at the fit that minimises Σ √(c² + r²); zeros if the fit is perfect.

    With L the least Σ|r|, v = n - m, and G the least-squares residuals' root mean square over L/n,

        c = min(2.5/√v + exp(30 (1.27 - G)), 50) L/v.

    So the scores are nearly signs if the errors have long tails, and nearly the residuals themselves if not.
    """
    from lapdsl.solvers.reweighting import fit_soft

    q, n, df = design.q, design.n, design.df_residual
    residuals = _median_residuals(fits, design)
    total = np.abs(residuals).sum(axis=1, keepdims=True)
    varies = total > n * _rounding(design, fits.y)
    residuals = np.where(varies, residuals, 0.0) * (df / np.where(varies, total, 1.0))  # in units of L/v
    to_mean = least_squares(q, residuals)
    ratio = np.sqrt(np.square(residuals - combine(q, to_mean)).sum(axis=1, keepdims=True) * n) / df
    width = np.minimum(_LEAST_WIDTH / math.sqrt(df) + np.exp(_STEEPNESS * (_NORMAL_RATIO - ratio)), _MOST_WIDTH)
    residuals -= combine(q, fit_soft(q, residuals, width, np.where(width > 1, to_mean, 0.0)))
    return np.where(np.isfinite(total), residuals / np.sqrt(width * width + residuals * residuals), np.nan)


def _median_residuals(fits: NestedFits, design: Design) -> Floats:
    """Of least absolute deviations. Under the plain Laplace law the table has that fit already."""
    shape = fits.law.amendment
    if shape is not None and shape.plain and math.isinf(shape.bound):
        return fits.solution(design).residuals
    z = working(design, fits.y)[0]
    known = np.isfinite(z.sum(axis=1, keepdims=True))
    return np.where(known, fit_quantile(design, np.where(known, z, 0.0)).residuals, np.nan)


def _rounding(design: Design, y: Floats) -> Floats:
    """The mean size (k, 1) of the residuals of a perfect fit."""
    sizes = np.abs(y if design.row_scale is None else y * design.row_scale).mean(axis=1, keepdims=True)
    return 4e-16 * sizes + 1e-13 * np.abs(working(design, y)[0]).mean(axis=1, keepdims=True) + 1e-150


class _Scales(NamedTuple):
    """What the largest model of a table settles, with unequal spread."""

    unit: Floats  # (k, 1): of the response, so that the scales are near 1
    scales: Floats  # (k, levels)
    df: Floats  # (k, levels)
    factor: Floats  # (k,): mean(rho″) / (Σ rho′²/(n - m)); NaN for a perfect fit


def _with_spread(fits: NestedFits, small: Design, large: Design) -> TestResult:
    """D = 2 factor Δ Σ √(1 + (r/s)²), with each level's s held at the largest model's; D/q against F on Welch's df."""
    from lapdsl.solvers.spread import Levels, welch_df

    largest = fits.largest
    assert largest.structure.spread is not None
    held = _once(fits, _level_scales, largest)
    drop = _once(fits, _soft_fit, small)[1] - _once(fits, _soft_fit, large)[1]
    contrasts = fits.hypothesis(small, large)[None] if largest.orthonormal else _contrasts(small, large)
    df = welch_df(largest.q, Levels.of(largest.structure.spread), held.scales, held.df, contrasts)
    return TestResult.of(2 * held.factor * np.maximum(drop, 0.0), large.rank - small.rank, df)


def _level_scales(fits: NestedFits, design: Design) -> _Scales:
    from lapdsl.solvers.spread import Levels, soft_scales

    assert design.structure.spread is not None
    levels, q = Levels.of(design.structure.spread), design.q
    z = working(design, fits.y)[0]
    z = z - combine(q, least_squares(q, z))
    unit = np.abs(z).mean(axis=1, keepdims=True)
    varies = unit > _rounding(design, fits.y)
    unit = np.where(varies, unit, 1.0)
    z = np.where(varies, z / unit, 0.0)
    coef, scales, df, measured = soft_scales(q, z, levels)
    # A level whose rows all lie on the fit says nothing of the errors' shape.
    u, counted = (z - combine(q, coef)) / levels.rows(scales), levels.rows(measured)
    with np.errstate(invalid="ignore"):
        curvature = (counted * (1 + u * u) ** -1.5).sum(axis=1) / counted.sum(axis=1)
        variance = (counted * u * u / (1 + u * u)).sum(axis=1) / (measured * df).sum(axis=1)
    return _Scales(unit, scales, df, curvature / variance)


def _soft_fit(fits: NestedFits, design: Design) -> tuple[Floats, Floats]:
    """The coef (k, m) and the least Σ √(1 + (r/s)²), (k,), with the largest model's scales."""
    from lapdsl.solvers.reweighting import fit_soft, soft_terms
    from lapdsl.solvers.spread import Levels

    assert design.structure.spread is not None
    held, q = _once(fits, _level_scales, fits.largest), design.q
    widths = Levels.of(design.structure.spread).rows(held.scales)
    z, taken = working(design, fits.y)
    z = np.nan_to_num(z / held.unit)
    coef = fit_soft(q, z, widths, least_squares(q, z, widths**-2))
    return taken + held.unit * coef, soft_terms(z - combine(q, coef), widths).loss.sum(axis=1)


def _objection(law: Law, structure: Structure) -> str | None:
    if not law.additive:
        return "it needs errors that are added to the fit, but a count's spread depends on its mean"
    if structure.groups:
        return "it takes the rows as independent"
    return None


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
