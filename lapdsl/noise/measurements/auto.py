"""The starting law: Laplace's tails, with a peak that is as round as the residuals say.

The loss is ρ(r) = √(c² + r²) - c, that of the hyperbolic law, and the deviance is 2 Σ ρ(r). It is Laplace's as c → 0,
and the normal law's as c grows. Tests and intervals do not rest on that law: `noise.sandwich` measures their ν and ζ.
"""

import math
from collections.abc import Callable, Iterator
from functools import cache
from typing import Any

import numpy as np

from lapdsl.arrays import Floats, Generator
from lapdsl.noise.calibration import Calibration
from lapdsl.noise.counts.binomial import Binomial
from lapdsl.noise.counts.glm import whole
from lapdsl.noise.family import Family
from lapdsl.noise.finding import Finding
from lapdsl.noise.law import Dispersion, Influence, Law
from lapdsl.noise.location import Distribution, log_weights
from lapdsl.noise.measurements.huber import Huber
from lapdsl.noise.sampled import Sampled
from lapdsl.noise.words import Words
from lapdsl.solvers.design.matrix import Design, combine, least_squares
from lapdsl.solvers.design.structure import Structure
from lapdsl.solvers.solution import Solution

_NARROWEST = 4.3  # typical residuals, over the root of the rows behind a fitted value: enough of them lie within c
_WIDEST = 10.0  # typical residuals, at which the fit is as good as least squares
_NORMAL_RATIO = 1.27  # of the SD to the mean size: normal errors have 1.25, and Laplace errors 1.41
_STEEPNESS = 10.0  # how fast the peak narrows as that ratio grows
_WILD = 6.0  # upper quartiles of the residuals' sizes, beyond which one counts for no more
_WILD_WIDTHS = 8.0  # the same, in units of c
_WILD_DECILES = 10.0  # the same for the law's tails, in top deciles; Laplace's errors pass it once in 10¹⁰
_POINTS = 2_000  # of the quadrature over t, where r = c sinh t


class Auto(Distribution):
    """The hyperbolic law, whose density is proportional to exp(-a ρ(r)/c). A fit's `scale` is c, and its `shape` a."""

    name = "auto"
    scale_name = "c"
    words = Words(
        criterion="squares small residuals and takes large ones nearly as they are, so it is like a mean where the "
        "residuals look normal, and more like a median the longer their tails are"
    )

    def parameters(self) -> dict[str, Any]:
        return {}

    def for_response(self, read: Callable[[], Floats]) -> Law:
        values = read()
        if values.ndim > 1:
            return _TwoOutcomes().trusting(self.trusted)
        others = values[values != values[:1]]
        duplicates = len(values) == 2 and not np.isin(values, (0, 1)).all()  # any two measurements have two values
        return _TwoValues().trusting(self.trusted) if others.size and not np.ptp(others) and not duplicates else self

    def under(self, structure: Structure) -> Law:
        return _InGroups().trusting(self.trusted).under(structure) if structure.groups else super().under(structure)

    def _solve(self, design: Design, z: Floats, scale: Floats, start: Floats | None, central: bool) -> Solution:
        """A response with no c, such as one that is fitted perfectly, gets least squares and no deviance."""
        from lapdsl.solvers.smooth.reweighting import fit_soft

        c = np.broadcast_to(scale, len(z))[:, None]
        coef = least_squares(design.q, z) if start is None else start + np.zeros((len(z), 1))
        usable = np.isfinite(c) & np.isfinite(coef).all(axis=1, keepdims=True)
        if usable.all():
            coef = c * fit_soft(design.q, z / c, np.ones_like(c), coef / c)
        else:
            scaled = (np.where(usable, part / c, 0.0) for part in (z, coef))
            coef = np.where(usable, c * fit_soft(design.q, next(scaled), np.ones_like(c), next(scaled)), coef)
        residuals = z - combine(design.q, coef)
        return Solution(coef, residuals, 2 * (c * _loss(residuals / c)).sum(axis=1), nuisance=c)

    def _estimate(self, design: Design, z: Floats, rounding: Floats, central: bool) -> tuple[Solution, Dispersion]:
        """The law's own ν and ζ are the means of ρ′² and ρ″ over all rows."""
        c, start = _peak_width(design, z, rounding)
        solution = self._solve(design, z, c, start, central)
        _, squares, slopes = _derivatives(solution)
        nu, zeta = squares.sum(axis=1) / max(design.df_residual, 1), slopes.mean(axis=1)
        shape = _shape_with(_tamed_loss(solution.residuals / c[:, None]) / max(design.df_residual, 1))
        return solution, Dispersion(c, zeta / nu, nu / zeta / zeta, design.df_residual, shape=shape)

    def calibration(self, own: Calibration) -> Calibration:
        from lapdsl.noise.sandwich import Sandwich

        limit = _WILD_WIDTHS * own.dispersion.scale[:, None]
        return Sandwich(own, *_derivatives(own.solution)[1:], np.clip(own.solution.residuals, -limit, limit))

    def loglik(self, design: Design, y: Floats, solution: Solution) -> tuple[Floats, int]:
        """Return the log-likelihood at this fit's c and the most likely a. Both count as parameters."""
        assert solution.nuisance is not None
        c = solution.nuisance[:, 0]
        loss = solution.deviance / (2 * c)
        shape = _shape_with(loss / design.n)
        return -shape * loss - design.n * np.log(c * _moments(shape)[0]) + log_weights(design), 2

    def scores(self, design: Design, y: Floats, solution: Solution, dispersion: Dispersion) -> tuple[Floats, None]:
        return _derivatives(solution)[0] * (dispersion.factor * np.sqrt(dispersion.variance))[:, None], None

    def influence(self, design: Design, y: Floats, solution: Solution, dispersion: Dispersion) -> Influence:
        return Influence(*_derivatives(solution))

    def log_density(self, z: Floats, scale: float) -> Floats:
        return -self._shape * _loss(z / scale) - math.log(scale * _moments(np.array([self._shape]))[0][0])

    def tail(self, u: Floats, scale: float) -> Floats:
        return np.exp(-np.interp(u / scale, *_tails(self._shape), right=np.inf))

    def tail_point(self, probability: Floats, scale: float) -> Floats:
        return scale * np.interp(-np.log(probability), *_tails(self._shape)[::-1])


def _peak_width(design: Design, z: Floats, rounding: Floats) -> tuple[Floats, Floats]:
    """c (k,), NaN for a perfect fit; and the coef of least squares or of the median fit, whichever is nearer.

    c = u min(4.3 √h̄ + exp(10 (1.27 - G)), 10). Here u is the typical size of the median fit's residuals, G is the SD of
    the least-squares residuals over their size, and h̄ is a mean of the leverages in which the high ones count most.
    On a coarse scale, c is at least one step.
    """
    from lapdsl.noise.sandwich import Rows
    from lapdsl.solvers.simplex.quantile import fit_quantile

    n, m, df, h = design.n, design.rank, max(design.df_residual, 1), Rows(design).leverage
    finite = np.isfinite(z.sum(axis=1))
    z = np.where(finite[:, None], z, 0.0)
    median, mean = fit_quantile(design, z, central=True), least_squares(design.q, z)
    sizes = np.abs(median.residuals)
    total = sizes.sum(axis=1)
    total = np.where(finite & (total > n * rounding + 1e-100) & (design.df_residual > 0), total, np.nan)
    spread = np.square((z - combine(design.q, mean)) / total[:, None]).sum(axis=1)
    ratio = np.sqrt(spread / df) * (n - 0.8 * m)
    place = min(m + math.ceil(0.75 * (df - 1)), n - 1)
    quartile = np.partition(sizes, place, axis=1)[:, [place]]
    sizes = np.where(quartile > 1e-9 * total[:, None] / n, np.minimum(sizes, _WILD * quartile), sizes)
    weights = h * h * (h < 1 - 1e-6)  # so that a small, wide group counts
    by_leverage = (sizes * weights / (1 - h)).sum(axis=1) / np.maximum(weights.sum(axis=1), 1e-300)
    narrowest = _NARROWEST * (np.square(h * h).sum(axis=1) / max(m, 1)) ** (1 / 6) if m else _NARROWEST / math.sqrt(n)
    widths = np.minimum(narrowest + np.exp(_STEEPNESS * (_NORMAL_RATIO - ratio)), _WIDEST)
    start = np.where((ratio < 1.3)[:, None], mean, median.coef)
    c = np.maximum(sizes.sum(axis=1) / df, by_leverage) * widths
    return np.maximum(c, _coarse_step(z, rounding)), np.where(finite[:, None], start, np.nan)


def _coarse_step(z: Floats, rounding: Floats) -> Floats:
    """The least gap (k,) between two values, if at least half of the rows repeat another's; otherwise 0.

    Such ties come from a coarse scale, as scores from 1 to 5 do. A narrower c would hold each estimate on its group's
    commonest value, with far too small an error.
    """
    gaps = np.diff(np.sort(z, axis=1), axis=1)
    apart = gaps > 16 * np.reshape(rounding, (-1, 1))
    coarse = apart.any(axis=1) & (2 * (np.count_nonzero(apart, axis=1) + 1) <= z.shape[1])
    return np.where(coarse, np.min(gaps, axis=1, where=apart, initial=np.inf), 0.0)


def _loss(u: Floats) -> Floats:
    """√(1 + u²) - 1, in a form that keeps its digits."""
    return u * (u / (1 + np.sqrt(1 + u * u)))


def _tamed_loss(u: Floats) -> Floats:
    """Σ ρ/c, (k,), for residuals u (k, n) in units of c. One mistyped value must not set the width of all new rows."""
    sizes, place = np.abs(u), 9 * (u.shape[1] - 1) // 10
    decile = np.partition(sizes, place, axis=1)[:, [place]]
    return _loss(np.minimum(sizes, np.maximum(_WILD_DECILES * decile, _WILD_WIDTHS))).sum(axis=1)


def _derivatives(solution: Solution) -> tuple[Floats, Floats, Floats]:
    """ρ′, ρ′² and ρ″ at each residual."""
    c = solution.nuisance
    assert c is not None
    u = solution.residuals / c
    inverse = 1 / np.sqrt(1 + u * u)
    score = u * inverse
    return score, score * score, inverse * inverse * inverse / c


def _nodes(shapes: Floats, points: int, reach: float) -> tuple[Floats, Floats]:
    """For each a, evenly spaced t (k, points) until the density has fallen by exp(-reach); and the density in t."""
    t = np.arccosh(1 + reach / shapes)[:, None] * np.linspace(0, 1, points)
    return t, np.exp(-2 * shapes[:, None] * np.sinh(t / 2) ** 2) * np.cosh(t)


def _moments(shapes: Floats) -> tuple[Floats, Floats]:
    """For each a, with c = 1: the area under exp(-a ρ), and the mean of ρ. The trapezium rule is exact here."""
    t, density = _nodes(shapes, 100, 45.0)
    area = density.sum(axis=1) - 0.5
    return 2 * t[:, 1] * area, (2 * np.sinh(t / 2) ** 2 * density).sum(axis=1) / area


@cache
def _mean_losses() -> tuple[Floats, Floats]:
    log_shapes = np.linspace(9, -13, 221)
    return np.log(_moments(np.exp(log_shapes))[1]), log_shapes


def _shape_with(mean_loss: Floats) -> Floats:
    """The a (k,) under which ρ/c has this mean, which is also the most likely one. Far out, the mean is near 1/a."""
    losses, log_shapes = _mean_losses()
    logs = np.log(np.maximum(mean_loss, 1e-300))
    return np.exp(np.interp(logs, losses, log_shapes + losses) - logs)


def _tails(shape: float) -> tuple[Floats, Floats]:
    """Close points r/c, and minus the log of P(|error| > r) at each. Between them that is as good as linear."""
    (t,), (density,) = _nodes(np.array([shape]), _POINTS, 200.0)
    tails = np.cumsum((density[1:] + density[:-1])[::-1])[::-1]
    return np.sinh(t[:-1]), -np.log(tails / tails[0])


class _TwoOutcomes(Binomial):
    """What `auto` is for a response of successes and failures."""

    @property
    def stated(self) -> Law:
        return Auto().trusting(self.trusted)

    def describe(self, dispersion: Dispersion | None = None) -> str:
        return f"{super().describe(dispersion)} (as the response has two outcomes)"


class _TwoValues(_TwoOutcomes):
    """What `auto` is for a response of two values, of which the greater is success.

    Whole weights count cases, as in a table of frequencies. Others, such as a survey's, cannot. They are scaled to add
    up to Kish's effective number of rows, so that only their ratios matter.
    """

    def response(
        self, values: Floats, weights: Floats | None, levels: tuple[str, ...] | None = None
    ) -> tuple[Floats, Floats | None]:
        if levels is None and not np.isin(values, (0, 1)).all():
            values = 1.0 * (values == values.max())
        if weights is not None and not whole(weights).all():
            weights = weights * (weights.sum() / np.square(weights).sum())
        return super().response(values, weights, levels)

    def calibration(self, own: Calibration) -> Calibration:
        calibration, weights = super().calibration(own), own.design.weights
        if weights is None or whole(weights).all():
            return calibration
        return Sampled(calibration, self.working_weights(own.design, own.solution), weights)

    def weights_are(self, weights: Floats) -> str | None:
        return (
            "as numbers of cases" if whole(weights).all() else "of which only the ratios count, as they are not whole"
        )

    def draw(self, rng: Generator, design: Design, linear: Floats, scale: Floats, count: int) -> Floats:
        if design.weights is not None and not whole(design.weights).all():
            design = design.with_structure(weights=None)
        return super().draw(rng, design, linear, scale, count)

    def inspect(self, design: Design, y: Floats, solution: Solution, dispersion: Dispersion) -> Iterator[Finding]:
        found = super().inspect(design, y, solution, dispersion)
        return (finding for finding in found if finding.check != "fractional counts")


class _InGroups(Huber):
    """What `auto` is for rows in groups: Huber's errors, whose mixed models have a likelihood in closed form."""

    name = "auto"

    def parameters(self) -> dict[str, Any]:
        return {}

    def under(self, structure: Structure) -> Law:
        return super().under(structure) if structure.groups else Auto().trusting(self.trusted).under(structure)


FAMILIES = (Family("auto", "Laplace's tails, with a peak as round as the residuals say; the starting law", (), Auto),)
