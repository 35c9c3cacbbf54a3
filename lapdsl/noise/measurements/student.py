"""Student's t: errors that are `scale` times a t variable, with a rounded peak and tails that fall as a power."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from lapdsl import special
from lapdsl.arrays import Bools, Floats, Generator, Ints
from lapdsl.noise.calibration import Calibration
from lapdsl.noise.family import Family, Parameter, ParameterError
from lapdsl.noise.finding import Finding
from lapdsl.noise.joint import Excess, JointLaw, nuisance_of
from lapdsl.noise.law import Dispersion
from lapdsl.noise.location import Distribution, Width, log_weights
from lapdsl.solvers.design.matrix import Design, combine, gram, least_squares
from lapdsl.solvers.smooth.joint import JointTerms, maximise
from lapdsl.solvers.solution import Solution

_DFS = (1.0, 1e5)  # from Cauchy's law to one that no data can tell from the normal
_USUAL_DF = 4.0  # where a search starts, and what is drawn before any fit
_HEAVY = 2.0  # in simulations a coefficient gains 1 + 2/df times as much as it does under the normal law
_POINTS = 400  # quantiles of the law, over which a mean is taken
_COLLAPSED = 1e-6  # of the typical residual: a scale this small is on its way to 0, where the likelihood is infinite


def _terms(residuals: Floats, logs: Floats) -> JointTerms:
    """log f = -log B(ν/2, ½) - ½ log ν - log s - ½ (ν + 1) log(1 + u²/ν) at u = r/s, for `logs` (k, 2) of s and ν."""
    s, df = np.exp(logs.T[..., None])
    u = residuals / s
    square, half = u * u, df / 2
    total, tail = df + square, np.log1p(square / df)
    weight, weight_slope = (df + 1) / total, df * (square - 1) / total**2  # the second in log ν
    constant = -special.betaln(half, 0.5) - np.log(df) / 2 - np.log(s)
    constant_slope = half * (special.digamma(half + 0.5) - special.digamma(half)) - 0.5
    constant_bend = half**2 * (special.polygamma(1, half + 0.5) - special.polygamma(1, half)) + 0.5
    shared, with_scale = constant_slope - half * tail, -2 * weight * u * df / total
    df_bend = shared + constant_bend + square * (df / total + weight_slope) / 2
    return JointTerms(
        constant - (half + 0.5) * tail,
        [weight * u / s, weight * square - 1, shared + weight * square / 2],
        [
            [weight * (square - df) / (total * s * s)],
            [with_scale / s, with_scale * u],
            [weight_slope * u / s, weight_slope * square, df_bend],
        ],
    )


class Student(Distribution, JointLaw):
    """Student's t errors. Their scale and df are fitted along with the coefficients, unless they are given."""

    name = "t"
    # With `spread` the deviance is that of the evened rows, and no longer -2 log-likelihood.
    words = JointLaw.words._replace(
        deviance="Deviance",
        criterion="makes the data as likely as it can, which gives a row less weight the further it lies from the fit",
        with_groups="`noise laplace` or `noise huber` can",
    )

    def __init__(self, df: float | None = None, scale: float | None = None) -> None:
        if df is not None and not _DFS[0] <= df <= _DFS[1]:
            advice = "leave it out to have it estimated, and for more use `noise normal`"
            raise ParameterError("df", f"`df` must be from {_DFS[0]:g} to {_DFS[1]:,.0f}; {advice}")
        if scale is not None and not 1e-100 < scale < 1e100:
            raise ParameterError("scale", "`scale` must be a positive number; leave it out to have it estimated")
        self.df, self.scale, self._shape = df, scale, df or _USUAL_DF

    def parameters(self) -> dict[str, Any]:
        return {"df": self.df, "scale": self.scale}

    def estimates(self, dispersion: Dispersion) -> dict[str, float]:
        return super().estimates(dispersion) | {"df": self.holding(dispersion)._shape}

    def _solve(self, design: Design, z: Floats, scale: Floats, start: Floats | None, central: bool) -> Solution:
        """The likelihood can have several peaks, so the search starts from both the median fit and least squares."""
        from lapdsl.solvers.simplex.quantile import fit_quantile

        median = fit_quantile(design, np.nan_to_num(z), central=central)
        sizes = np.sort(np.abs(median.residuals), axis=1)[:, min(design.rank, design.n - 1) :]
        unit = np.median(sizes, axis=1)
        unit = np.where(unit > 1e-9 * sizes.mean(axis=1), unit, sizes.mean(axis=1))
        unit = np.where(unit > 1e-150, unit, np.nan) if self.scale is None else np.maximum(unit, self.scale)
        best = self._climb(design, z, unit, median.coef, np.ones(len(z)), _USUAL_DF)
        for coef in (least_squares(design.q, z), *([] if start is None else [start + 0 * median.coef])):
            spread = np.sqrt(np.square((z - combine(design.q, coef)) / unit[:, None]).mean(axis=1))
            other = self._climb(design, z, unit, coef, spread + _COLLAPSED, 30.0)
            best = best._replace(deviance=np.nan_to_num(best.deviance, nan=np.inf, posinf=np.inf)).better_of(other)
        return best._replace(deviance=np.where(np.isinf(best.deviance), np.nan, best.deviance))

    def _climb(self, design: Design, z: Floats, unit: Floats, coef: Floats, scale: Floats, df: float) -> Solution:
        """From these coef, this df and a scale (k,) in `unit`s. The deviance is NaN if the scale collapses."""
        m, rest = design.rank, (z - combine(design.q, coef)) / unit[:, None]
        bounds = np.empty((2, len(z), 2))
        bounds[..., 0] = [[_COLLAPSED], [np.inf]] if self.scale is None else self.scale / unit
        bounds[..., 1] = self.df or np.array(_DFS)[:, None]
        low, high = np.log(bounds)

        def rows(which: Ints, fitted: Floats, logs: Floats) -> JointTerms:
            return _terms(rest[which] - fitted, logs)

        start = np.column_stack([np.zeros_like(coef), np.log(scale), np.full(len(z), math.log(df))])
        found = maximise(design.q, rows, start, low, high)
        coef = coef + np.nan_to_num(unit)[:, None] * found.parameters[:, :m]
        scale, dfs = np.exp(found.parameters[:, m:].T)
        loglik = log_weights(design) - found.loss - design.n * np.log(unit)
        deviance = np.where((scale > 2 * _COLLAPSED) | (self.scale is not None), -2 * loglik, np.nan)
        return Solution(coef, z - combine(design.q, coef), deviance, nuisance=np.column_stack([scale * unit, dfs]))

    def _estimate(self, design: Design, z: Floats, rounding: Floats, central: bool) -> tuple[Solution, Dispersion]:
        """The expected information of a row is (ν + 1)/((ν + 3) s²)."""
        solution = self._solve(design, z, rounding, None, central)
        scale, df = nuisance_of(solution).T
        noisy = (np.abs(solution.residuals).mean(axis=1) > rounding) & (design.df_residual > 0)
        one = np.where(np.isfinite(solution.deviance) & (noisy | (self.scale is not None)), 1.0, np.nan)
        return solution, Dispersion(one * scale, one, one * scale**2 * (df + 3) / (df + 1), shape=df)

    def calibration_if_even(self, own: Calibration) -> Calibration:
        return JointLaw.calibration(self, own)

    def _excess(self, own: Calibration) -> Excess:
        """The fit keeps the stated scale, so its ν and ζ are those of that loss under errors as wide as the residuals.

        ζ is found by parts, as the mean of the loss's score times the wider law's own.
        """
        assert self.scale is not None
        df, width = self._shape, self.width(own.design, own.solution.residuals, self.scale)
        t, ratio = self.tail_point((np.arange(_POINTS) + 0.5) / _POINTS, 1.0), width.ratio[:, None]
        score, wider = ((df + 1) * u / (df + u * u) for u in (ratio * t, t))
        nu, zeta = np.square(score).mean(axis=1), (score * wider / ratio).mean(axis=1)
        stated = np.einsum("kij,kji->k", own.covariance, gram(own.design.q)) / max(own.design.rank, 1)
        return Excess(width.wider, nu / zeta, nu * np.square(self.scale / zeta) / stated, width.suggested)

    def _corrections(self, own: Calibration, normal: float) -> tuple[Floats, Floats]:
        """The heavier the tails, the more rows a fit can pass close to while it leaves others far out.

        Such a fit can seem very sure. So if the df are estimated, it is held to be no surer than a median is.
        """
        assert own.dispersion.shape is not None
        factor = normal ** (1 + _HEAVY / own.dispersion.shape)
        if self.df is not None:
            return factor, factor
        size = np.abs(own.solution.residuals).sum(axis=1) / own.design.df_residual
        return factor, np.maximum(factor, 1.2 * size * size * own.design.rank / np.einsum("kii->k", own.covariance))

    def _terms_at(self, design: Design, y: Floats, solution: Solution) -> tuple[JointTerms, Bools]:
        own = nuisance_of(solution)
        on_bound = np.isclose(own[:, 1:], _DFS).any(axis=1)
        held = np.column_stack([np.full(len(y), self.scale is not None), on_bound | (self.df is not None)])
        return _terms(solution.residuals, np.log(own)), held

    def scores(self, design: Design, y: Floats, solution: Solution, dispersion: Dispersion) -> tuple[Floats, None]:
        scale, df = nuisance_of(solution).T[..., None]
        u = solution.residuals / scale
        return np.sqrt((df + 1) * (df + 3)) * u / (df + u * u), None

    def log_density(self, z: Floats, scale: float) -> Floats:
        return _terms(np.reshape(z, (1, -1)), np.log([[scale, self._shape]])).loglik.reshape(np.shape(z))

    def tail(self, u: Floats, scale: float) -> Floats:
        return 2 * special.stdtr(self._shape, -u / scale)

    def tail_point(self, probability: Floats, scale: float) -> Floats:
        # SciPy's inverse stops short of tails below this.
        return -scale * special.stdtrit(self._shape, np.maximum(probability / 2, 1e-50))

    def errors(self, rng: Generator, scale: float, size: tuple[int, ...]) -> Floats:
        return scale * rng.standard_t(self._shape, size)

    def width(self, design: Design, residuals: Floats, scale: float) -> Width:
        """The s at which Σ (ν + 1) r²/(ν s² + r²) is the residual df; its log has variance (ν + 3)/(2ν) over those."""
        df, rows, ratio = self._shape, max(design.df_residual, 1), np.ones((len(residuals), 1))
        squares = np.square(np.clip(residuals / scale, -1e100, 1e100))
        for _ in range(100):
            ratio = np.sqrt(((df + 1) * squares / (df + squares / ratio**2)).sum(axis=1, keepdims=True) / rows) + 1e-50
        z = np.log(ratio[:, 0]) / math.sqrt((df + 3) / (2 * df * rows))
        return Width(ratio[:, 0], special.ndtr(-z), special.ndtr(z), scale * ratio[:, 0])

    def inspect(self, design: Design, y: Floats, solution: Solution, dispersion: Dispersion) -> Iterator[Finding]:
        yield Finding("scale collapsed", np.isnan(solution.deviance))
        yield from super().inspect(design, y, solution, dispersion)


_DF = Parameter("df", "the degrees of freedom, from 1; the fewer, the heavier the tails. Estimated if left out")
_SCALE = Parameter("scale", "what multiplies the t variable, if it is known")
FAMILIES = (Family("t", "Student's t: a rounded peak with heavy tails", (_DF, _SCALE), Student),)
