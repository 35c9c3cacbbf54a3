"""Cook's distances: how far the estimates move when a row, or a subject's rows, are left out."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from lapdsl.arrays import Bools, Floats, Ints
from lapdsl.errors import LapError
from lapdsl.inference.diagnostics import residuals
from lapdsl.inference.diagnostics.thorough import hat_values
from lapdsl.inference.fit import Fit
from lapdsl.inference.resampling.refits import refit
from lapdsl.solvers.design.structure import INDEPENDENT
from lapdsl.watch import tick

LIMIT = 1.0  # Cook's: the estimates move to about the edge of their 50 % confidence region

_CELLS = 3_000_000  # refits × rows × columns
_STACK_CELLS = 1_000_000  # of the designs that are fitted at once
_MOST_STRUCTURED = 100  # refits that estimate variances afresh, each of which takes some milliseconds
_FEWEST_REFITS = 3
_JUMP = 2.5  # mean residuals; with 20 ordinary rows a median-like fit moves further in under 5 % of simulations
_ALONE = 1 - 1e-9  # the hat value of a row that settles a coefficient alone


class Distances(NamedTuple):
    """Cook's distance for each unit. `units` (n,) numbers each row's subject, or else the rows themselves."""

    units: Ints
    values: Floats  # NaN where a unit was not tried, or the model cannot be fitted without it
    tried: Ints
    limit: float
    influential: Ints  # the worst first


def cooks_distances(fit: Fit, units: Ints | None = None) -> Distances:
    """Return D = (b - b₋)' V⁻¹ (b - b₋) / rank for each unit, where b₋ is the fit without it and V the covariance of b.

    Least squares and counts have R's formula. Anything else is refitted; if large, for its most suspect units alone.
    """
    design, law = fit.design, fit.law
    by_row = units is None
    units = np.arange(design.n) if units is None else units
    notable = np.ones(units.max() + 1, bool)
    if by_row and design.structure.plain and (law.least_squares or not law.additive):
        values, tried = _by_formula(fit), units
    else:
        tried = np.argsort(-np.bincount(units, suspicion(fit)), kind="stable")[: _affordable(fit)]
        values, shifts = np.full(len(notable), np.nan), shifts_without(fit, units, tried)
        values[tried] = distance(fit, shifts)
        if not law.smooth:
            notable[tried] = _more_than_a_jump(fit, units, tried, shifts)
    limit = LIMIT * _excess_variance(fit)
    found = np.flatnonzero((values > limit) & notable)
    return Distances(units, values, tried, limit, found[np.argsort(-values[found], kind="stable")])


def distance(fit: Fit, shifts: Floats) -> Floats:
    """Return Cook's distance for shifts (k, rank) in coef, by the law's own covariance unless ties leave it none."""
    own = fit.own_calibration.covariance[0]
    precision = np.linalg.pinv(own if np.isfinite(own).all() else fit.covariance.matrix[0], hermitian=True)
    return (shifts @ precision * shifts).sum(axis=1) / fit.design.rank


def _more_than_a_jump(fit: Fit, units: Ints, tried: Ints, shifts: Floats) -> Bools:
    """A median-like fit passes through some rows, and jumps to others by a standard error or so when any is left out.

    To stand out, a unit must have twice the mean leverage, and move the fit at its own rows by more than `_JUMP`.
    """
    design, leverage = fit.design, np.bincount(units, fit.design.leverage)
    moved = [np.abs(shift @ design.q[0][:, units == unit]).max() for unit, shift in zip(tried, shifts, strict=True)]
    typical = np.abs(fit.residuals).sum() / fit.df_residual
    return (leverage[tried] > 2 * leverage.mean()) & (np.array(moved) > _JUMP * typical)


def _by_formula(fit: Fit) -> Floats:
    """r² h / ((1 - h)² s² rank). For counts r is Pearson's, and s² the dispersion."""
    squares, hat = np.square(fit.residuals), hat_values(fit)
    variance = squares.sum() / fit.df_residual if fit.law.additive else fit.dispersion.variance[0]
    return squares * hat / (np.square(np.where(hat < _ALONE, 1 - hat, np.nan)) * variance * fit.design.rank)


def suspicion(fit: Fit) -> Floats:
    """A rough guess (n,) at each row's distance, to choose what to refit: h (1 + z²) / (1 - h)².

    z² adds up the squares of the row's residual and its groups' effects, each over their mean.
    """
    squares = np.square(fit.residuals)
    squares /= squares.mean() + 1e-300
    if fit.law.additive and not fit.law.under(INDEPENDENT).least_squares:
        squares = squares / (1 + squares)  # such a law heeds a far row little more than a near one
    effects = fit.law.effects(fit.design, fit.y, fit.solution, fit.dispersion)
    for grouping, own in zip(fit.design.structure.groups, effects, strict=False):
        squares += (np.square(own) / (np.square(own).mean(axis=0) + 1e-300)).sum(axis=1)[grouping.codes]
    hat = fit.design.leverage
    return (1 + squares) * hat / np.square(np.maximum(1 - hat, 1e-6))


def _affordable(fit: Fit) -> int:
    count = _CELLS // (fit.design.n * fit.design.rank)
    if not fit.design.structure.plain or fit.solution.doubt is not None:
        count = min(count // 10, _MOST_STRUCTURED)
    return max(count, _FEWEST_REFITS)


def shifts_without(fit: Fit, units: Ints, chosen: Ints) -> Floats:
    """Refit without each chosen unit, and return how coef moves (k, rank), or NaN. A plain model's units are rows."""
    design = fit.design
    size = max(_STACK_CELLS // (design.n * design.rank), 1) if design.structure.plain else 1
    coef = np.full((len(chosen), design.rank), np.nan)
    for start in range(0, len(chosen), size):
        tick("refits", start, len(chosen))
        rows = np.array([np.flatnonzero(units != unit) for unit in chosen[start : start + size]])
        stack = design.with_rows(rows)
        whole = np.flatnonzero(stack.full_rank())
        if len(whole) and stack.structure.complete_like(design.structure):
            with suppress(LapError):  # too few rows or groups are left; a time limit is raised again by the next tick
                found = refit(fit, stack.members(whole), fit.y[0][rows[whole]])
                coef[start + whole] = np.where(found.runaway[:, None], np.nan, found.coef)
    tick()
    return coef - fit.coef


def _excess_variance(fit: Fit) -> float:
    """By how much a given scale understates the noise, which makes every distance too large by as much."""
    law = fit.law
    if fit.dispersion.df is not None or not fit.design.structure.plain or law.least_squares:
        return 1.0
    if not law.additive:
        return max(float(np.square(fit.residuals).sum()) / fit.df_residual / fit.dispersion.variance[0], 1.0)
    found = law.density and residuals.scale(law.density, fit.design, fit.solution.residuals, fit.dispersion)
    return max(float(found.ratio[0]), 1.0) ** 2 if found else 1.0
