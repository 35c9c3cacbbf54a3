"""Regression quantiles. The deviance is twice the check loss: Σ 2 tau r above the fit and 2 (tau - 1) r below it.

No density is assumed. nu = tau (1 - tau), and zeta = -1/s, where the sparsity s, which is one over the errors' density
at the quantile, is estimated from the residuals.
"""

import math
from collections.abc import Iterator
from operator import attrgetter
from typing import Any

import numpy as np

from lapdsl.arrays import Floats, Generator
from lapdsl.errors import LapError
from lapdsl.noise.calibration import Calibration
from lapdsl.noise.family import Family, Parameter, ParameterError
from lapdsl.noise.finding import Finding
from lapdsl.noise.law import Dispersion, Influence
from lapdsl.noise.location import Location, log_weights, median_sparsity, working
from lapdsl.noise.words import Words
from lapdsl.solvers.design.matrix import Design, gram, inverse_gram
from lapdsl.solvers.simplex.quantile import fit_quantile
from lapdsl.solvers.solution import Solution

_FEW = 10  # rows expected beyond the quantile


class Quantile(Location):
    """The regression quantile at `tau`, as in R's `rq`. Its scale is the sparsity."""

    name = "quantile"
    default_test = "score"
    scale_name = "sparsity"
    smooth = False
    sign_scores = True

    def __init__(self, tau: float = 0.5) -> None:
        if not 1e-6 <= tau <= 1 - 1e-6:
            hint = f"; for that percentile type `tau={tau / 100:g}`" if 1 < tau < 100 else ""
            raise ParameterError("tau", f"`tau` must lie between 0 and 1, at least 1e-6 from either{hint}")
        self.tau = self.quantile = tau
        self.nu = tau * (1 - tau)
        self.standard_errors = {"iid": attrgetter("covariance"), "nid": self._by_densities}
        self.words = Words(
            f"leaves about {100 * tau:.3g} % of the rows below it, and assumes no shape for the errors",
            centre="median" if tau == 0.5 else f"{tau:g} quantile",
        )

    def parameters(self) -> dict[str, Any]:
        return {"tau": self.tau}

    def constants(self) -> dict[str, float]:
        return {"nu": self.nu}

    def _solve(self, design: Design, z: Floats, scale: Floats, start: Floats | None, central: bool) -> Solution:
        known = np.isfinite(z.sum(axis=1, keepdims=True))
        solution = fit_quantile(design, np.where(known, z, 0.0), self.tau, start=start, central=central)
        return solution._replace(deviance=np.where(known[:, 0], solution.deviance, np.nan))

    def _estimate(self, design: Design, z: Floats, rounding: Floats, central: bool) -> tuple[Solution, Dispersion]:
        """A sparsity of 0, which ties can give, is kept as the scale but gives no D_gen and no variance."""
        from lapdsl.solvers.simplex.sparsity import fit_sparsity

        solution = self._solve(design, z, rounding, None, True)  # only a central fit says whether it is unique
        df, zero = design.df_residual, 16 * rounding + 1e-100
        informative = (np.abs(solution.residuals).max(axis=1) > zero) & (df > 0)
        informative &= z.any(axis=1)  # zeros have no rounding by which to dismiss the simplex's own
        scale = np.where(informative, fit_sparsity(design, z, solution, self.tau, zero), np.nan)
        s = np.where(scale > 0, scale, np.nan)
        return solution, Dispersion(scale, 1 / (self.nu * s), self.nu * s * s, df)

    def calibration_if_even(self, own: Calibration) -> Calibration:
        """R's sparsity is so noisy in small samples that its intervals run short, so a steadier one is reported.

        The sparsity of a tail is known only as well as the rows beyond it tell, and has about their number as df.
        """
        s, left = median_sparsity(self, own.design, own.solution, self.tau), own.design.df_residual
        s = np.where(np.isfinite(own.dispersion.scale + s) & (s > 0), s, np.nan)
        df = max(round((2 * min(self.tau, 1 - self.tau)) ** 1.4 * left), min(left, 2))
        steadier = Calibration(self, *own.parts[:3], Dispersion(s, 1 / (self.nu * s), self.nu * s * s, df))
        steadier.measured = True
        return steadier

    def loglik(self, design: Design, y: Floats, solution: Solution) -> tuple[Floats, int]:
        """Of the asymmetric Laplace law, under which this fit is the most likely one."""
        spread = np.maximum(solution.deviance / (2 * design.n), 1e-100)
        return design.n * (np.log(self.nu / spread) - 1) + log_weights(design), 1

    def _by_densities(self, own: Calibration) -> Floats:
        """R's `nid`: the sandwich nu H⁻¹ X'X H⁻¹, where H = X' f X gives each row a density f of its own."""
        from lapdsl.solvers.simplex.sparsity import densities

        z = np.nan_to_num(working(own.design, own.y)[0], posinf=0.0, neginf=0.0)
        bread = inverse_gram(own.design.q, densities(own.design, z, self.tau))
        return self.nu * bread @ gram(own.design.q) @ bread

    def scores(self, design: Design, y: Floats, solution: Solution, dispersion: Dispersion) -> tuple[Floats, None]:
        """The regression rank scores at tau, which need no sparsity."""
        from lapdsl.solvers.simplex.ranks import quantile_scores

        z = np.where(np.isfinite(solution.deviance)[:, None], working(design, y)[0], 0.0)
        return quantile_scores(design, z, self.tau) / math.sqrt(self.nu), None

    def influence(self, design: Design, y: Floats, solution: Solution, dispersion: Dispersion) -> Influence:
        """This makes the sandwich Powell's."""
        from lapdsl.noise.measurements.powell import densities, signs

        r, side = solution.residuals, signs(solution.residuals)
        score = np.abs(side) * (self.tau - (side < 0))
        return Influence(score, np.full_like(r, self.nu), densities(r, self.tau))

    def errors(self, rng: Generator, scale: float, size: tuple[int, ...]) -> Floats:
        """From the asymmetric Laplace law that has this sparsity, and its quantile tau at 0."""
        if not scale > 0:
            raise LapError("ties make this fit's sparsity 0, so there is no noise to draw; use `noise laplace`")
        return scale * ((1 - self.tau) * rng.exponential(size=size) - self.tau * rng.exponential(size=size))

    def prediction_margin(self, se: Floats, dispersion: Dispersion, level: float) -> Floats:
        low = (1 - level) / 2
        raise LapError(
            "the quantile law describes one quantile and assumes no density, so it cannot say where a new row will "
            f"fall; use `interval=confidence`, or predict from fits with `tau={low:g}` and `tau={1 - low:g}`"
        )

    def inspect(self, design: Design, y: Floats, solution: Solution, dispersion: Dispersion) -> Iterator[Finding]:
        sizes, n = np.abs(solution.residuals), design.n
        on_fit = np.count_nonzero(sizes <= 1e-11 * sizes.mean(axis=1, keepdims=True), axis=1)
        tied = on_fit >= design.rank + max(5, n / 10)
        yield Finding("no sparsity" if design.df_residual > 2 else "no residuals near", dispersion.scale == 0)
        yield Finding("ties on the fit", tied & (dispersion.scale != 0), {"count": on_fit, "n": n})
        beyond = n * min(self.tau, 1 - self.tau)
        few = self.tau != 0.5 and beyond < max(_FEW, design.rank)
        yield Finding("few beyond", np.full(len(y), few), {"count": beyond, "n": n})
        yield from super().inspect(design, y, solution, dispersion)


_TAU = Parameter("tau", "the quantile, between 0 and 1; 0.5 if left out")
FAMILIES = (Family("quantile", "a regression quantile, which assumes no law", (_TAU,), Quantile),)
