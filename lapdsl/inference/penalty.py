"""Ridge and lasso fits on glmnet's scale, and the choice of lambda by cross-validation.

With columns of weighted mean 0 and variance 1, and weights that sum to 1, a fit minimises

    Σ w loss + lambda Σ|b|   (lasso)        Σ w loss + lambda Σ b² / 2   (ridge)

The loss is r²/2, |r|, or minus a count's log-likelihood. Under `auto` it is c√(c² + r²) - c², which is r²/2 while r is
small beside c. As in glmnet, the ridge of either kind of squares divides lambda by the response's SD.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lapdsl.arrays import Bools, Floats, Ints
from lapdsl.inference.fit import Fit
from lapdsl.noise.counts.glm import Counts
from lapdsl.noise.law import Law
from lapdsl.noise.measurements.auto import Auto
from lapdsl.solvers.design.structure import Structure
from lapdsl.solvers.penalised import absolute
from lapdsl.watch import tick

_LAMBDAS = 100
_FEW_LAMBDAS = 25  # for the ridge of absolute residuals, where no fit can start from the last
_RIDGE_TOP = 1_000  # times the lasso's largest lambda: as in glmnet, a ridge that leaves next to nothing
_ROUGH, _FINE = 1e-5, 1e-11  # the precision along a path, and of the fit that is reported
_SATURATED = 0.999  # the share of the deviance removed, at which a path ends
_WORST_GUESS = -2 * np.log(1e-5)  # as in cv.glmnet, one confident miss of a yes or no counts for no more
_QUICK_COLUMNS = 100  # that a wide Laplace lasso's path may take in, however few the rows
_PILOT_COLUMNS = 50  # at most, in the fit whose residuals give the c of `auto`
_CONSTANT = 1e-13  # an SD below this share of the mean is rounding


def can_penalise(law: Law) -> bool:
    plain_laplace = law.amendment is not None and law.amendment.plain and law.bound == np.inf
    return law.least_squares or plain_laplace or isinstance(law, Auto | Counts)


class Path(NamedTuple):
    lambdas: Floats  # (k,), falling
    beta: Floats  # (k, columns), in the columns' own units


class Validation(NamedTuple):
    """For each lambda of a path, the mean deviance of rows that were held out, and its standard error over folds."""

    error: Floats
    se: Floats
    folds: int

    @property
    def best(self) -> int:
        return int(np.nanargmin(self.error))

    @property
    def simplest(self) -> int:
        """The largest lambda whose error is within one standard error of the least."""
        return int(np.argmax(self.error <= self.error[self.best] + self.se[self.best]))


@dataclass(frozen=True, eq=False)
class Shrinkage:
    """One penalised problem. The first column of x (n, columns) is the intercept's; the other arrays are (n,)."""

    law: Law
    penalty: str
    x: Floats
    y: Floats
    weights: Floats
    offset: Floats
    width: float | None = None  # the c of `auto`, for a row of weight 1

    @classmethod
    def of(cls, law: Law, penalty: str, x: Floats, y: Floats, weights: Floats, offset: Floats) -> Shrinkage:
        """Under `auto`, c is settled before any lambda is tried. It is that of the ordinary fit; or, where there are
        too many columns for one, that of a fit to those which a lasso takes first.
        """
        problem = cls(law, penalty, x, y, weights, offset)
        if not isinstance(law, Auto) or not problem.varies:
            return problem

        def width(columns: Ints) -> float:
            return Fit.of(law, law.prepare(x[:, columns], Structure.of(weights, offset)), y).scale

        rough, columns = width(np.arange(1)), np.arange(x.shape[1])
        if len(columns) > (most := min(len(y) // 3, _PILOT_COLUMNS)):
            pilot, columns = replace(problem, penalty="lasso", width=rough), np.arange(1)
            for beta in pilot.fits(pilot.grid()[::4]):
                if np.count_nonzero(beta) > most // 2:
                    break
                columns = np.union1d(0, np.flatnonzero(beta))
        return replace(problem, width=float(np.fmax(width(columns), _ROUGH * rough)))

    def with_rows(self, rows: Bools) -> Shrinkage:
        x = np.compress(rows, self.x.T, axis=1).T
        return replace(self, x=x, y=self.y[rows], weights=self.weights[rows], offset=self.offset[rows])

    def _rounded(self, residuals: Floats) -> tuple[Floats, Floats, Floats]:
        """Each row's loss under `auto`, with its slope and curvature in the residual. A weight narrows the peak."""
        root = np.hypot(1.0, residuals * np.sqrt(self.weights) / self.width)
        return np.square(residuals) / (1 + root), residuals / root, root**-3

    def deviances(self, linear: Floats) -> Floats:
        """Of each row, for linear predictors (..., n) without the offset: r², |r|, or twice any other loss."""
        if isinstance(self.law, Counts):
            deviances = 2 * self.law.half_deviance(self.y, linear + self.offset)
            return np.minimum(deviances, _WORST_GUESS) if self.law.link.highest == 1 else deviances
        residuals = self.y - self.offset - linear
        if self.width:
            return 2 * self._rounded(residuals)[0]
        return np.square(residuals) if self.law.least_squares else np.abs(residuals)

    def mean_deviance(self, beta: Floats) -> Floats:
        """For coefficients (..., columns)."""
        used = np.flatnonzero(np.atleast_2d(beta).any(axis=0))
        linear = beta[..., used] @ self.x.T[used] if 4 * len(used) < beta.shape[-1] else beta @ self.x.T
        return self.deviances(linear) @ self._w

    @cached_property
    def _w(self) -> Floats:
        return self.weights / self.weights.sum()

    @cached_property
    def _standardised(self) -> tuple[Floats, Floats, Floats]:
        """The columns as rows z, their means and their SDs. A constant column becomes 0, with an infinite SD."""
        means = self._w @ self.x
        z = np.subtract(self.x.T, means[:, None], order="C")
        sds = np.sqrt(np.einsum("mn,mn,n->m", z, z, self._w))
        sds[sds <= _CONSTANT * np.abs(means)] = np.inf
        z /= sds[:, None]
        z[0], means[0], sds[0] = 1.0, 0.0, 1.0
        return z, means, sds

    @property
    def sds(self) -> Floats:
        """Of the columns; 0 for the intercept and for any other that is constant."""
        return np.append(0.0, np.nan_to_num(self._standardised[2][1:], posinf=0.0))

    @cached_property
    def _null(self) -> tuple[float, Floats]:
        """The intercept that fits best alone, and minus the slope (n,) of each row's weighted loss there."""
        law, rest = self.law, self.y - self.offset
        if isinstance(law, Counts):
            design = law.prepare(self.x[:, :1], Structure.of(self.weights, self.offset))
            level = float(design.beta(law.solve(design, self.y[None], np.ones(1)).coef)[0, 0])
            return level, law.row_terms(self.y, level + self.offset, self._w)[1]
        if self.width:
            design = law.prepare(self.x[:, :1], Structure.of(self.weights))
            level = float(design.beta(law.solve(design, rest[None], np.array([self.width])).coef)[0, 0])
            return level, self._w * self._rounded(rest - level)[1]
        if law.least_squares:
            return float(self._w @ rest), self._w * (rest - self._w @ rest)
        return absolute.median_slopes(rest, self._w)

    @cached_property
    def null_deviance(self) -> float:
        return float(self.deviances(np.full(len(self.y), self._null[0])) @ self._w)

    @property
    def varies(self) -> bool:
        """Whether the intercept and the offset leave anything to explain."""
        if isinstance(self.law, Counts):
            at_edge = any((self.y == edge).all() for edge in (self.law.link.lowest, self.law.link.highest))
            return not at_edge and self.null_deviance > _CONSTANT * self.y.max()
        return bool(np.ptp(self.y - self.offset) > _CONSTANT * np.abs(self.y).max() + 1e-100)

    def grid(self) -> Floats:
        """Lambdas that fall from where all coefficients are zero, or nearly. The lasso's are glmnet's."""
        z = self._standardised[0]
        top = max(np.abs(z[1:] @ self._null[1]).max(), _FINE * self._slope_size)
        span = 1e-2 if z.shape[1] < len(z) - 1 else 1e-4
        if self.penalty == "lasso":
            return np.geomspace(top, top * span, _LAMBDAS)
        # glmnet's ridge path often ends before the best lambda, so this one goes a hundred times further.
        top *= _RIDGE_TOP if self.law.smooth else _RIDGE_TOP / self.null_deviance
        return np.geomspace(top, top * span / 100, _LAMBDAS if self.law.smooth else _FEW_LAMBDAS)

    @cached_property
    def _slope_size(self) -> float:
        return float(np.sqrt(np.square(self._null[1]) @ (1 / self._w)))

    def path(self) -> Path:
        """Along the grid, until next to nothing is left to explain."""
        grid, (n, most) = self.grid(), self.x.shape
        found: list[Floats] = []
        if self.penalty == "lasso" and not self.law.smooth and most > n:
            most = max(n // 2, _QUICK_COLUMNS)  # a fit through half of the rows hardly predicts, and is slow to find
        for beta in self.fits(grid):
            tick("lambdas", len(found), len(grid))
            found.append(beta)
            if self.mean_deviance(beta) < (1 - _SATURATED) * self.null_deviance:
                break
            if np.count_nonzero(beta) > most:
                break
        return Path(grid[: len(found)], np.array(found))

    def at(self, strength: float) -> Floats:
        """The coefficients (columns,) at one lambda. The lasso gets there by way of larger ones."""
        grid = self.grid()[::4] if self.penalty == "lasso" else np.empty(0)
        *_, beta = self.fits(np.append(grid[grid > strength], strength), _FINE)
        return beta

    def fits(self, lambdas: Floats, last: float = _ROUGH) -> Iterator[Floats]:
        """The coefficients (columns,) at each of some falling lambdas. `last` is the precision at the last."""
        z, means, sds = self._standardised
        precisions = np.append(np.full(len(lambdas) - 1, _ROUGH), last)
        if self.penalty == "lasso":
            path = self._solve(z, lambdas, precisions)
        else:
            scores, axes = _principal(z[1:], self._w)
            rotated = np.array(list(self._solve(np.vstack([z[:1], scores]), lambdas, precisions)))
            path = iter(np.column_stack([rotated[:, 0], rotated[:, 1:] @ axes]))
        for coef in path:
            beta = coef / sds
            beta[0] += self._null[0] - beta @ means
            yield beta

    def _solve(self, z: Floats, lambdas: Floats, precisions: Floats) -> Iterator[Floats]:
        """Coef of z, with the intercept counted from the null model's."""
        from lapdsl.solvers.penalised import smooth

        law, w, (level, slopes), lasso = self.law, self._w, self._null, self.penalty == "lasso"
        rest = self.y - self.offset - level
        if not self.varies:  # as in a fold whose response is constant
            return iter(np.zeros((len(lambdas), len(z))))
        if not law.smooth:
            unit = self.null_deviance
            if lasso:
                return (unit * coef for coef in absolute.lasso_path(z, rest / unit, w, lambdas))
            return (unit * coef for coef in absolute.ridge_path(z, rest / unit, w, lambdas * unit, precisions))
        if law.least_squares and not lasso:  # the principal components are uncorrelated
            products, variances = z @ slopes, np.square(z) @ w
            return (products / (variances + ridge / self._slope_size) for ridge in lambdas)

        # The solver judges a step by its size in the linear predictor, so that is measured in the narrowest row's c.
        unit = self.width / np.sqrt(self.weights.max()) if self.width else 1.0

        def loss(linear: Floats) -> tuple[Floats, Floats, Floats]:
            if isinstance(law, Counts):
                return law.row_terms(self.y, linear + level + self.offset, w)
            if self.width:
                losses, slope, curvature = self._rounded(rest - unit * linear)
                return w * losses / unit**2, w * slope / unit, w * curvature
            return w * np.square(rest - linear) / 2, w * (rest - linear), w

        tolerances = precisions * np.clip(100 * lambdas, 1e-3 * self._slope_size, self._slope_size) / unit
        strengths = lambdas / (self._slope_size if self.width and not lasso else unit)
        path = (smooth.lasso_path if lasso else smooth.ridge_path)(z, loss, strengths, tolerances)
        return (unit * coef for coef in path)

    def validate(self, lambdas: Floats, folds: Ints) -> Validation:
        """Hold out each fold in turn; `folds` (n,) counts from 0. Each fit standardises its own rows."""
        count, errors = int(folds.max()) + 1, []
        for fold in range(count):
            tick("cross-validating", fold, count)
            beta = np.array(list(self.with_rows(folds != fold).fits(lambdas)))
            errors.append(self.with_rows(folds == fold).mean_deviance(beta))
        shares = np.bincount(folds, self._w)
        with np.errstate(all="ignore"):  # a wild prediction of a count
            error = shares @ errors
            return Validation(error, np.sqrt(shares @ np.square(errors - error) / (count - 1)), count)


def _principal(z: Floats, w: Floats) -> tuple[Floats, Floats]:
    """Scores (r, n), uncorrelated under the weights, and orthonormal axes (r, m), with z = axes' scores.

    A ridge is the same along any orthonormal axes, and r is at most n however many columns there are.
    """
    scaled, wide = z * np.sqrt(w), len(z) > z.shape[1]
    values, vectors = np.linalg.eigh(scaled.T @ scaled if wide else scaled @ scaled.T)
    kept = values > _CONSTANT * values[-1]
    values, vectors = values[kept, None], vectors.T[kept]
    if wide:
        return vectors * np.sqrt(values / w), vectors / np.sqrt(values) @ scaled.T
    return vectors @ z, vectors
