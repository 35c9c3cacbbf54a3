"""Huber's M-estimate with the MAD as its scale s: least squares for residuals within ks, absolute deviations beyond.

The deviance is 2 Σ rho(r), in the response's units squared: r² within ks, and 2ks|r| - (ks)² beyond.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from lapdsl.arrays import Floats, Generator
from lapdsl.noise.calibration import Calibration, Corrected
from lapdsl.noise.family import Family, Parameter, ParameterError
from lapdsl.noise.finding import Finding
from lapdsl.noise.law import Dispersion, Influence
from lapdsl.noise.location import Location
from lapdsl.noise.words import Words
from lapdsl.solvers.design.matrix import Design, combine, gram, least_squares
from lapdsl.solvers.solution import Solution

_ENOUGH_ROWS = 8  # for each coefficient, from which F holds
_EXCESS = 0.8  # below that, D_gen runs about 1 + 0.8 m/n times too high in simulations


class Huber(Location):
    """Huber's M-estimate, as in R's `rlm`. It has a loss but no density, and so no likelihood."""

    name = "huber"
    words = Words(
        criterion="squares small residuals and takes large ones as they are, so it is like a mean that far values "
        "pull less"
    )

    def __init__(self, k: float = 1.345) -> None:
        if not 0.01 <= k <= 100:
            raise ParameterError("k", "`k` must be from 0.01 to 100; the limits are `noise laplace` and `noise normal`")
        self.k = self.corner = k

    def parameters(self) -> dict[str, Any]:
        return {"k": self.k}

    def _solve(self, design: Design, z: Floats, scale: Floats, start: Floats | None, central: bool) -> Solution:
        from lapdsl.solvers.smooth.reweighting import fit_huber

        corner = np.broadcast_to(self.k * scale, len(z))
        coef = fit_huber(design.q, z, corner, least_squares(design.q, z) if start is None else start)
        return self._solution(design, z, coef, scale, central)

    def _solution(self, design: Design, z: Floats, coef: Floats, scale: Floats, central: bool) -> Solution:
        residuals, unique = z - combine(design.q, coef), None
        psi = self._psi(residuals, scale)
        if central:  # the loss is flat along any direction that moves no row within the corner
            within = np.abs(residuals) < (1 - 1e-9) * self.k * scale[:, None]
            unique = np.all(np.linalg.eigvalsh(gram(design.q, within * 1.0)) > 1e-13, axis=1)
        return Solution(coef, residuals, (psi * (2 * residuals - psi)).sum(axis=1), unique)

    def _psi(self, residuals: Floats, scale: Floats) -> Floats:
        corner = self.k * scale[:, None]
        return np.clip(residuals, -corner, corner)

    def _estimate(self, design: Design, z: Floats, rounding: Floats, central: bool) -> tuple[Solution, Dispersion]:
        """nu = Σ psi²/(n - m) and zeta = -mean(psi′)/K, with Huber's K = 1 + (m/n) var(psi′)/mean(psi′)²."""
        from lapdsl.solvers.smooth.reweighting import fit_huber_mad

        n, m = design.n, design.rank
        coef, scale = fit_huber_mad(design, z, self.k, 16 * rounding + (1e-100 if n > m else np.inf))
        solution = self._solution(design, z, coef, scale, central)
        psi = self._psi(solution.residuals, scale)
        within = (psi == solution.residuals).mean(axis=1)
        within[within == 0] = np.nan
        nu = (psi * psi).sum(axis=1) / max(n - m, 1)
        zeta = -within / (1 + m / max(n - 1, 1) * (1 - within) / within)
        return solution, Dispersion(scale, -zeta / nu, nu / zeta**2, n - m)

    def calibration_if_even(self, own: Calibration) -> Calibration:
        """With few rows for each coefficient the MAD is too small, so that ν is as well."""
        design = own.design
        if design.n >= _ENOUGH_ROWS * design.rank:
            return own
        factor = 1 + _EXCESS * design.rank / design.n
        return Corrected(own, factor, factor**2, None)

    def scores(self, design: Design, y: Floats, solution: Solution, dispersion: Dispersion) -> tuple[Floats, None]:
        root_nu = 1 / (dispersion.factor * np.sqrt(dispersion.variance))
        return self._psi(solution.residuals, dispersion.scale) / root_nu[:, None], None

    def influence(self, design: Design, y: Floats, solution: Solution, dispersion: Dispersion) -> Influence:
        psi = self._psi(solution.residuals, dispersion.scale)
        return Influence(psi, psi * psi, (psi == solution.residuals) * 1.0)

    def errors(self, rng: Generator, scale: float, size: tuple[int, ...]) -> Floats:
        """From the density exp(-rho), normal in the middle with Laplace tails, stretched to have this MAD."""
        from lapdsl.solvers.mixed.laplace.integral import Cornered
        from lapdsl.solvers.smooth.reweighting import MAD

        law = Cornered(min(self.k, 30.0))
        return law.tail_point(1 - rng.random(size), scale * MAD / law.median_size) * rng.choice((-1.0, 1.0), size)

    def inspect(self, design: Design, y: Floats, solution: Solution, dispersion: Dispersion) -> Iterator[Finding]:
        yield Finding("no MAD", np.isnan(dispersion.scale) & (design.df_residual > 0))
        yield from super().inspect(design, y, solution, dispersion)


_K = Parameter("k", "where the loss turns from squares to absolute values, in units of the scale; 1.345 if left out")
FAMILIES = (Family("huber", "Huber's M-estimate, with the MAD as its scale", (_K,), Huber),)
