"""Laws of the form y = X beta + noise, for which weights only rescale rows and an offset only shifts them."""

from __future__ import annotations

from abc import abstractmethod
from copy import copy
from typing import NamedTuple

import numpy as np

from lapdsl.arrays import Floats, Generator
from lapdsl.noise.calibration import Calibration
from lapdsl.noise.law import Dispersion, Law
from lapdsl.solvers.design.matrix import Design
from lapdsl.solvers.solution import Solution


def working(design: Design, y: Floats) -> tuple[Floats, Floats]:
    """y on the scale of `design.q`, and the coef (k, rank) of what was taken off it.

    Data far from zero are moved next to it first. That is exact, and saves the digits of the residuals.
    """
    z = y if design.offset is None else y - design.offset
    taken = np.zeros((len(z), design.rank))
    if design.constant is not None:
        shift = np.clip(0.0, z.min(axis=1), z.max(axis=1))[:, None]
        z, taken = z - shift, shift * design.constant
    return (z if design.row_scale is None else z * design.row_scale), taken


def perfect_fit_size(design: Design, y: Floats, z: Floats) -> Floats:
    """The mean size (k, 1) that rounding gives the residuals of a perfect fit to y, whose `working` values are z."""
    sizes = np.abs(y if design.row_scale is None else y * design.row_scale).mean(axis=1, keepdims=True)
    return 4e-16 * sizes + 1e-13 * np.abs(z).mean(axis=1, keepdims=True) + 1e-150


class Location(Law):
    """A law whose errors are added to the fit. A subclass fits rows from which weights and offsets are taken out."""

    additive = any_spread = True

    def calibration(self, own: Calibration) -> Calibration:
        from lapdsl.noise.uneven import allowing_for_spread

        return allowing_for_spread(self.calibration_if_even(own)) if own.design.df_residual else own

    def calibration_if_even(self, own: Calibration) -> Calibration:
        """Calibrate fits as if all rows had one spread. They have at least one residual degree of freedom."""
        return own

    def solve(
        self, design: Design, y: Floats, scale: Floats, start: Floats | None = None, central: bool = False
    ) -> Solution:
        z, taken = working(design, y)
        solution = self._solve(design, z, scale, None if start is None else start - taken, central)
        return solution._replace(coef=solution.coef + taken)

    def estimate(self, design: Design, y: Floats, central: bool = False) -> tuple[Solution, Dispersion]:
        z, taken = working(design, y)
        solution, dispersion = self._estimate(design, z, perfect_fit_size(design, y, z)[:, 0], central)
        return solution._replace(coef=solution.coef + taken), dispersion

    @abstractmethod
    def _solve(self, design: Design, z: Floats, scale: Floats, start: Floats | None, central: bool) -> Solution:
        """`solve`, for responses on the scale of `design.q`."""

    @abstractmethod
    def _estimate(self, design: Design, z: Floats, rounding: Floats, central: bool) -> tuple[Solution, Dispersion]:
        """`estimate`, likewise. Residuals no larger on average than `rounding` are those of a perfect fit."""

    @abstractmethod
    def errors(self, rng: Generator, scale: float, size: tuple[int, ...]) -> Floats:
        """Draw an array of random errors, for rows of weight 1."""

    def draw(self, rng: Generator, design: Design, linear: Floats, scale: Floats, count: int) -> Floats:
        return _add(design, linear, self.errors(rng, float(scale[0]), (count, design.n)))

    def resample(self, rng: Generator, design: Design, solution: Solution, scale: Floats, count: int) -> Floats:
        pool = np.sort(self.free_residuals(design, solution.residuals)[0])
        if not design.absorbs_shift:  # the fit has left the residuals off centre, and errors are not
            pool = self.solve(Design.of(np.ones((len(pool), 1))), pool[None], scale, central=True).residuals[0]
        return _add(design, design.linear(solution.coef), design.structure.redrawn(rng, pool, count, design.n))


def median_errors(law: Law, design: Design, residuals: Floats) -> Floats:
    """Return a median-like fit's free residuals, scaled to have the Σ|r| of all the residuals.

    That sum is the same at every optimum, whereas a central fit shares a gap between two rows that a vertex would give
    to one.
    """
    errors = law.free_residuals(design, residuals)
    kept = np.abs(errors).sum(axis=1, keepdims=True)
    return errors * (np.abs(residuals).sum(axis=1, keepdims=True) / np.where(kept > 0, kept, 1.0))


def median_sparsity(law: Law, design: Design, solution: Solution, tau: float) -> Floats:
    """Measure one over the errors' density at the quantile tau, (k,), from a median-like fit.

    A central fit has pairs of residuals that are equal but for their signs, and only one of a pair may be left out.
    Rounding must not choose which, so the answer is then the mean over both choices.
    """
    from lapdsl.solvers.simplex.sparsity import measured_sparsity

    r, alone = solution.residuals, solution.unique is None or solution.unique.all()
    choices = [r] if alone else [r * (1 + nudge * np.sign(r)) for nudge in (-1e-7, 1e-7)]
    return np.mean([measured_sparsity(median_errors(law, design, own), design.rank, tau) for own in choices], axis=0)


class Width(NamedTuple):
    """How the size of each fit's residuals compares with that of errors of a stated scale."""

    ratio: Floats  # of the residuals' size to what the law leads one to expect
    wider: Floats  # the chance under the law of residuals at least this wide
    narrower: Floats
    suggested: Floats  # the scale that they would give


class Distribution(Location):
    """A location law that is a whole, symmetric distribution, and so can be checked against residuals and drawn."""

    _shape = 1.0  # a second parameter, such as the t law's df, if the law has one

    @property
    def density(self) -> Distribution:
        return self

    def holding(self, dispersion: Dispersion) -> Distribution:
        """The same law, whose density and draws have the second parameter that the first fit estimated."""
        if dispersion.shape is None or not np.isfinite(dispersion.shape[:1]).any():
            return self
        held = copy(self)
        held._shape = float(dispersion.shape[0])
        return held

    @abstractmethod
    def log_density(self, z: Floats, scale: float) -> Floats:
        """Return the log of the errors' density at z."""

    @abstractmethod
    def tail(self, u: Floats, scale: float) -> Floats:
        """Return the chance that an error is larger than u in size."""

    @abstractmethod
    def tail_point(self, probability: Floats, scale: float) -> Floats:
        """Return the size that errors exceed with this probability, which is the inverse of `tail`."""

    def width(self, design: Design, residuals: Floats, scale: float) -> Width | None:
        """How the residuals (k, n) of a fit compare in size with errors of this scale; None if none can be stated."""
        return None

    def errors(self, rng: Generator, scale: float, size: tuple[int, ...]) -> Floats:
        uniform = rng.uniform(-1, 1, size)
        return np.copysign(self.tail_point(np.maximum(np.abs(uniform), 1e-17), scale), uniform)

    def prediction_margin(self, se: Floats, dispersion: Dispersion, level: float) -> Floats:
        from lapdsl.noise.prediction import convolved_margin

        return convolved_margin(self.holding(dispersion), se, dispersion, level)


def log_weights(design: Design) -> Floats | float:
    """What rescaling the rows adds to the log-likelihood."""
    return 0.0 if design.row_scale is None else np.log(design.row_scale).sum(axis=1)


def _add(design: Design, linear: Floats, errors: Floats) -> Floats:
    return linear + (errors if design.row_scale is None else errors / design.row_scale)
