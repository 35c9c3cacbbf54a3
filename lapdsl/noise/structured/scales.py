"""A scale for each level of a factor, under any law that adds its errors to the fit, other than the normal one."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lapdsl.arrays import Bools, Floats
from lapdsl.errors import LapError
from lapdsl.noise.calibration import Adjusted, Calibration, Reference
from lapdsl.noise.finding import Finding
from lapdsl.noise.law import Components, Dispersion, Law
from lapdsl.noise.location import log_weights, perfect_fit_size, working
from lapdsl.noise.reference import Df, fewer
from lapdsl.noise.structured.base import Structured
from lapdsl.solvers.design.matrix import Design, combine, gram, inner_products, least_squares
from lapdsl.solvers.design.structure import Structure
from lapdsl.solvers.least_squares.level_scales import (
    Levels,
    inverse_information,
    soft_scales,
    unclipped_share,
    variance_shares,
    welch_df,
)
from lapdsl.solvers.mixed.normal.identifiable import objection, too_many_scales
from lapdsl.solvers.simplex.quantile import fit_quantile
from lapdsl.solvers.solution import Solution

_LEAST_SHARE = 0.5  # of a level's smooth scale. A median fit can pass through all of a small level's rows


class _Evened(NamedTuple):
    """A batch whose rows are divided by their level's spread, so that the plain law can fit it."""

    design: Design  # each member's columns are made orthonormal again
    y: Floats
    root: Floats  # (1 or k, rank, rank): its coef are root' times the first design's
    taken: Floats

    @classmethod
    def of(cls, design: Design, y: Floats, spread: Floats) -> _Evened:
        widths, (z, taken), unit = _levels(design).rows(spread), working(design, y), np.eye(design.rank)
        information = gram(design.q, widths**-2)
        root = np.linalg.cholesky(information + 1e-14 * np.einsum("kii->k", information)[:, None, None] * unit)
        q = np.linalg.inv(root) @ (design.q / widths[:, None])
        return cls(Design(q, unit, np.arange(design.rank), orthonormal=False), z / widths, root, taken)

    def coordinates(self, coef: Floats) -> Floats:
        return combine(self.root, coef - self.taken)

    def restored(self, solution: Solution) -> Solution:
        return solution._replace(coef=self.taken + combine(np.linalg.inv(self.root), solution.coef))


class _OfEvened(Adjusted):
    """A plain law's calibration of the evened rows, in the first design's coef, and with at most Welch's df."""

    def __init__(self, own: Calibration, base: Law, evened: _Evened) -> None:
        super().__init__(own)
        solution = own.solution._replace(coef=evened.coordinates(own.solution.coef))
        plain = Calibration(base, evened.design, evened.y, solution, own.dispersion._replace(components=None))
        self._plain, self._back = base.calibration(plain), np.linalg.inv(evened.root)
        self.measured, self.words = self._plain.measured, self._plain.words

    @cached_property
    def covariance(self) -> Floats:
        return self._back.transpose(0, 2, 1) @ self._plain.covariance @ self._back

    def _evened(self, contrasts: Floats) -> Floats:
        return contrasts @ self._back.transpose(0, 2, 1)[:, None]

    def df(self, contrasts: Floats) -> Df:
        return fewer(self.before.df(contrasts), self._plain.df(self._evened(contrasts)))

    def _with_welch(self, of: Callable[[Floats | None], Reference], contrasts: Floats | None) -> Reference:
        assert contrasts is not None
        reference = of(self._evened(contrasts) if self._plain.directional else None)
        return reference._replace(df=fewer(self.before.large_sample(contrasts).df, reference.df))

    def reference(self, contrasts: Floats | None) -> Reference:
        return self._with_welch(self._plain.reference, contrasts)

    def large_sample(self, contrasts: Floats | None) -> Reference:
        return self._with_welch(self._plain.large_sample, contrasts)


class LevelScales(Structured):
    """The levels' errors have one shape, each stretched by its own spread. A spread is the level's Σ|r| over its
    residual df, scaled so that its mean square over the rows is 1. The plain law then fits the evened rows.

    Under a law whose own scale ignores far rows, so must the spreads: else one such row would squeeze the rest of its
    level, and with them the common scale.

    A Laplace-type law's zeta takes its peak on trust, and the smallest level can decide a test here. So zeta is
    measured too, and the smaller of the two is used.
    """

    def __init__(self, base: Law, structure: Structure) -> None:
        super().__init__(base, structure)
        if base.parameters().get(base.scale_name) is not None:
            raise LapError(
                f"`spread` estimates a scale for each level, but the law gives one `{base.scale_name}` for all rows; "
                f"leave `{base.scale_name}` out of the `noise` line, or leave out `spread`"
            )
        self.sign_scores, self.bound = base.sign_scores, base.bound
        self.any_spread = base.amendment is None
        if base.quantile not in (None, 0.5):
            self.lacks = {"robust": "it tests the centre, which moves apart from other quantiles when spreads differ"}

    @classmethod
    def suits(cls, base: Law, structure: Structure) -> bool:
        only_spread = structure.spread is not None and not structure.groups and structure.matched is None
        return only_spread and base.additive and not base.least_squares

    def describe(self, dispersion: Dispersion | None = None) -> str:
        line = super().describe(dispersion)
        return line if self.base.amendment is None else f"{line}, no more peaked than the residuals"

    def _spread(self, design: Design, y: Floats) -> tuple[Floats, Floats, Bools]:
        """Each level's spread and df (k, levels), and whether every level that has rows has a spread (k,)."""
        levels, z = _levels(design), working(design, y)[0]
        residuals = z - combine(design.q, least_squares(design.q, z))
        unit = np.abs(residuals).mean(axis=1, keepdims=True)
        varies = unit > perfect_fit_size(design, y, z)
        unit = np.where(varies, unit, np.inf)
        _, scales, df, measured = soft_scales(design.q, residuals / unit, levels)
        sizes = levels.sums(np.ones((1, design.n)))
        evened = _Evened.of(design, y, scales)
        distances = np.abs(fit_quantile(evened.design, evened.y / unit, central=True).residuals)
        if self.base.amendment is None:
            scales = scales * unclipped_share(distances, levels, df)
        else:  # the Laplace law's own estimate is from the residuals of a median fit
            scales = scales * np.maximum(levels.sums(distances) / np.where(df > 0, df, np.inf), _LEAST_SHARE)
        usable = (measured | (sizes == 0)).all(axis=1)
        if design.orthonormal and len(y) == 1 and varies.all() and not usable.all():
            raise LapError(
                "the rows at one level of the `spread` factor all lie on the fit, as when their values are equal, so "
                "that level has no scale; leave out `spread`, or leave that level out with `where`"
            )
        return _normalised(np.where(usable[:, None], scales, 1.0), sizes), df, usable

    def estimate(self, design: Design, y: Floats, central: bool = False) -> tuple[Solution, Dispersion]:
        if design.orthonormal and (why := too_many_scales(design, False) or objection(design, False)):
            raise LapError(why)
        spread, df, usable = self._spread(design, y)
        evened = _Evened.of(design, y, spread)
        peaked = self.base.amendment is not None  # its residuals are read below, and must not depend on row order
        solution, dispersion = self.base.estimate(evened.design, evened.y, central or peaked)
        scale, factor, variance = (np.where(usable, part, np.nan) for part in dispersion[:3])
        if peaked:
            errors = self.base.free_residuals(design, solution.residuals)
            flatter = np.fmax(_median_sd(errors) / np.sqrt(variance), 1.0)  # the law's zeta over the residuals'
            factor, variance = factor / flatter, variance * flatter**2
        components = Components(spread=spread, kept=df)
        return evened.restored(solution), Dispersion(
            scale, factor, variance, dispersion.df, components, dispersion.shape
        )

    def _held(self, design: Design, y: Floats) -> _Evened:
        assert self.components.spread is not None
        return _Evened.of(design, y, self.components.spread)

    def solve(
        self, design: Design, y: Floats, scale: Floats, start: Floats | None = None, central: bool = False
    ) -> Solution:
        evened = self._held(design, y)
        first = None if start is None else evened.coordinates(start)
        return evened.restored(self.base.solve(evened.design, evened.y, scale, first, central))

    def loglik(self, design: Design, y: Floats, solution: Solution) -> tuple[Floats, int]:
        """At this model's own spreads, with each level's rows in place of its df."""
        levels, (spread, df, _) = _levels(design), self._spread(design, y)
        sizes = levels.sums(np.ones((1, design.n)))
        spread = _normalised(spread * np.where(df > 0, df / np.maximum(sizes, 1), 1.0), sizes)
        evened = _Evened.of(design, y, spread)
        loglik, scales = self.base.loglik(evened.design, evened.y, self.base.estimate(evened.design, evened.y)[0])
        return loglik + log_weights(design) - (sizes * np.log(spread)).sum(axis=1), scales + levels.total - 1

    def covariance(self, design: Design, y: Floats, solution: Solution, dispersion: Dispersion) -> Floats:
        weights = _levels(design).rows(_components(dispersion)[0]) ** -2
        return dispersion.variance[:, None, None] * inverse_information(design.q, weights)

    def denominator_df(
        self, design: Design, y: Floats, solution: Solution, dispersion: Dispersion, contrasts: Floats
    ) -> Floats:
        spread, df = _components(dispersion)
        return welch_df(variance_shares(design.q, _levels(design), spread, contrasts), df)

    def calibration(self, own: Calibration) -> Calibration:
        """The plain law's, of the evened rows. A Laplace-type law's ζ has been measured already."""
        return own if self.base.amendment is not None else _OfEvened(own, self.base, self._held(own.design, own.y))

    def score_test(
        self, small: Design, large: Design, y: Floats, solution: Solution, dispersion: Dispersion
    ) -> tuple[Floats, Floats, Floats]:
        """The plain law's score test on the evened rows: χ², Welch's df, and the effect's sign."""
        inner, outer, tested = self._held(small, y), self._held(large, y), large.beyond(small)
        solution = solution._replace(coef=inner.coordinates(solution.coef))
        known = np.isfinite(solution.deviance + dispersion.scale)
        scores = np.nan_to_num(self.base.scores(inner.design, inner.y, solution, dispersion)[0])
        scores -= combine(inner.design.q, inner_products(inner.design.q, scores))
        along = inner_products(outer.design.q, scores)
        df = self.denominator_df(large, y, solution, dispersion, tested[None])[:, 0]
        sign = np.sign(combine(np.linalg.inv(outer.root), along) @ tested[0])
        return np.where(known, np.square(along).sum(axis=1), np.nan), df, sign

    def inspect(self, design: Design, y: Floats, solution: Solution, dispersion: Dispersion) -> Iterator[Finding]:
        return self.base.inspect(design, y, solution, dispersion)


def _median_sd(errors: Floats) -> Floats:
    """1/(2 f(0)), (k,), which is √n times a median's SD, from errors (k, n).

    f is a normal kernel's estimate, of width mean|e|/∛n; a wider one blunts a true peak, and costs power. A median
    in a gap between two clusters has no density around it, but still errs by no more than about mean|e|.
    """
    n, size = errors.shape[1], np.abs(errors).mean(axis=1)
    size = np.where(size > 0, size, np.nan)
    width = size / np.cbrt(n)
    peak = np.exp(-0.5 * np.square(errors / width[:, None])).mean(axis=1) / (width * np.sqrt(2 * np.pi))
    return 1 / np.maximum(2 * peak, 1 / (size * np.sqrt(n)))


def _levels(design: Design) -> Levels:
    assert design.structure.spread is not None
    return Levels.of(design.structure.spread)


def _normalised(scales: Floats, sizes: Floats) -> Floats:
    return scales / np.sqrt((scales * scales * sizes).sum(axis=1) / sizes.sum(axis=1))[:, None]


def _components(dispersion: Dispersion) -> tuple[Floats, Floats]:
    """Each level's spread and df."""
    components = dispersion.components
    assert components is not None and components.spread is not None
    return components.spread, components.kept


LAWS = (LevelScales,)
