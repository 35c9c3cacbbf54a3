"""The Laplace-type laws: f(z) = (p/Q) exp(-p|z|) g(|z|) for |z| <= B. The deviance is 2 Σ rho(|r|)."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from lapdsl import special
from lapdsl.arrays import Bools, Floats
from lapdsl.errors import LapError
from lapdsl.noise.calibration import GATE, Calibration, Corrected, Rescaled, if_refuted
from lapdsl.noise.family import Family, Parameter, ParameterError
from lapdsl.noise.finding import Finding
from lapdsl.noise.law import Dispersion, Influence
from lapdsl.noise.location import Distribution, Width, log_weights, median_errors, median_sparsity, working
from lapdsl.noise.measurements import shapes
from lapdsl.noise.words import Words
from lapdsl.solvers.amended.optimum import fit_amended, slopes_at
from lapdsl.solvers.design.matrix import Design
from lapdsl.solvers.simplex.bounded import ON_BOUND
from lapdsl.solvers.simplex.quantile import fit_quantile
from lapdsl.solvers.solution import Solution

_DOUBT = 0.02  # a difference in deviance between local optima that could move D_gen
_FLAT_Z = 2.0  # standard errors by which the residuals must lack the peak of a stated law
# With p stated, D_gen runs about 1 + 0.8 √(m/n) times too high in simulations, and the estimates' variance more so.
_ENOUGH_ROWS = 20  # for each coefficient, from which that is left uncorrected, as in the paper
_EXCESS, _WIDER = 0.8, 2.5


class Laplace(Distribution):
    """Laplace's law of sharpness p, with any amendment g and bound B. Its estimates behave like medians."""

    scale_name = "p"
    smooth = False

    def __init__(self, name: str, p: float | None, shape: shapes.Shape, form: dict[str, Any]) -> None:
        """`form` holds the shape's own parameters, for display."""
        if p is not None and not 1e-100 < p < 1e100:
            raise ParameterError("p", "the sharpness `p` must be a positive number; leave it out to have it estimated")
        if p is not None:
            shape.check(p)
        self.name, self.p, self.shape, self.form = name, p, shape, form
        self.amendment, self.bound = shape, shape.bound
        self.sign_scores = shape.plain
        nearly = "" if shape.plain else ", slightly reweighted by the law's shape"
        self.words = Words(
            f"minimises the sum of absolute residuals{nearly}, so it behaves like a median: far values pull it little",
            centre="median",
        )
        self._tables: dict[float, tuple[Floats, Floats]] = {}

    def identity(self) -> tuple[Any, ...]:
        return (self.p, self.bound) if self.shape.plain else super().identity()

    def parameters(self) -> dict[str, Any]:
        return {"p": self.p, **self.form, "B": self.bound}

    def constants(self) -> dict[str, float]:
        if self.p is None:
            return {}
        moments = self.shape.moments(np.array([self.p]))
        return {"Q": moments.q[0], "nu": moments.nu[0], "zeta": moments.zeta[0]}

    def _solve(self, design: Design, z: Floats, scale: Floats, start: Floats | None, central: bool) -> Solution:
        if not self.shape.plain:
            return fit_amended(design, z, self.shape, np.where(np.isfinite(scale), scale, 1.0), start)
        solution = fit_quantile(design, z, 0.5, self.bound, start, central)
        return solution._replace(deviance=2 * scale * solution.deviance)

    def _estimate(self, design: Design, z: Floats, rounding: Floats, central: bool) -> tuple[Solution, Dispersion]:
        df = None
        if self.p is not None:
            p = np.array([self.p])
            solution = self._solve(design, z, p, None, central)
        else:
            df = design.df_residual
            solution, p = self._most_likely(design, z, rounding, central)
            p *= df / design.n if df else np.nan
            if self.shape.plain:
                solution = solution._replace(
                    deviance=np.where(np.isinf(solution.deviance), np.inf, 2 * p * solution.deviance)
                )
            else:
                solution = self._solve(design, z, p, None, central)
        moments = self.shape.moments(p)
        parts = (p, -moments.zeta / moments.nu, moments.nu / moments.zeta / moments.zeta)
        scale, factor, variance = (np.broadcast_to(part, len(z)) for part in parts)
        return solution, Dispersion(scale, factor, variance, df)

    def _most_likely(self, design: Design, z: Floats, rounding: Floats, central: bool) -> tuple[Solution, Floats]:
        """The joint maximum over beta and p, by turns. Under the plain shape beta does not depend on p."""
        solution = fit_quantile(design, z, 0.5, self.bound, None, central and self.shape.plain)
        usable = (solution.deviance > design.n * rounding + 1e-100) & np.isfinite(solution.deviance)
        p = self.shape.sharpness(np.where(usable, solution.deviance / design.n, np.nan))
        for turn in range(0 if self.shape.plain else 50):
            solution = self._solve(design, z, p, solution.coef if turn else None, central)
            p, before = self.shape.sharpness(np.where(usable, np.abs(solution.residuals).mean(axis=1), np.nan)), p
            if not np.any(np.abs(p - before) > 1e-9 * p):
                break
        return solution, p

    def calibration_if_even(self, own: Calibration) -> Calibration:
        """ζ is the law's only if the errors are as peaked as it says. So it is measured, unless p is stated and the
        residuals are neither wider nor flatter than that allows.
        """
        design, residuals, df = own.design, own.solution.residuals, own.design.df_residual
        if self.p is None:
            measured = Rescaled(own, *self._against_residuals(own), df)
            measured.words = "ζ measured from the residuals"
            return measured
        width = self.width(design, residuals, self.p)
        refuted, believed = (width.wider < GATE) | self._too_flat(design, residuals, self.p), own
        if refuted.any():
            scale = np.minimum(width.suggested, self.p)
            believed = if_refuted(own, refuted, *self._against_residuals(own), df, scale)
        if design.n >= _ENOUGH_ROWS * design.rank:
            return believed
        factor = np.where(refuted, 1.0, 1 + _EXCESS * math.sqrt(design.rank / design.n))
        return Corrected(believed, factor, factor**_WIDER, None)

    def _too_flat(self, design: Design, residuals: Floats, p: float) -> Bools:
        """Whether far fewer residuals lie near zero than the third that the law puts there."""
        errors = np.abs(self.free_residuals(design, residuals))
        near, count = np.count_nonzero(errors <= self.tail_point(np.array(2 / 3), p), axis=1), errors.shape[1]
        return near + 0.5 < count / 3 - max(_FLAT_Z * math.sqrt(2 * count) / 3, count / 30)

    def _against_residuals(self, own: Calibration) -> tuple[Floats, Floats]:
        """The law's ζ/ν over the residuals', and their ν/ζ² over the law's.

        ψ steps by 2 ψ(0) at zero, so -ζ is that times the density there, less the mean of (log g)″.
        """
        errors, p = median_errors(self, own.design, own.solution.residuals), own.dispersion.scale
        u = np.minimum(np.abs(errors), self.bound)
        with np.errstate(all="ignore"):
            step = 2 * np.abs(p - self.shape.slope(np.zeros(1))) / median_sparsity(self, own.design, own.solution, 0.5)
            zeta = np.maximum(step - self.shape.bend(u).mean(axis=1), step / 2)
            nu = np.square(p[:, None] - self.shape.slope(u)).mean(axis=1)
            return own.dispersion.factor * nu / zeta, nu / zeta / zeta / own.dispersion.variance

    def loglik(self, design: Design, y: Floats, solution: Solution) -> tuple[Floats, int]:
        """Return n log(p/Q) - Σ rho(|r|), at the stated p or at this model's own most likely one."""
        if self.p is not None:
            p = np.array([self.p])
        elif self.shape.plain:
            p = self.shape.sharpness(np.maximum(np.abs(solution.residuals).mean(axis=1), 1e-100))
        else:
            solution, p = self._most_likely(design, working(design, y)[0], np.zeros(1), False)
        u = np.minimum(np.abs(solution.residuals), self.bound)
        rho = p * u.sum(axis=1) - self.shape.log_g(u).sum(axis=1)
        return design.n * np.log(p / self.shape.moments(p).q) - rho + log_weights(design), int(self.p is None)

    def scores(self, design: Design, y: Floats, solution: Solution, dispersion: Dispersion) -> tuple[Floats, None]:
        """psi(|r|) sign(r) / √nu. The rows on the fit share what makes the smaller model's own score zero."""
        p = dispersion.scale
        if self.shape.plain and np.abs(solution.residuals).max() < self.bound * (1 - ON_BOUND):
            from lapdsl.solvers.simplex.ranks import quantile_scores

            return 2 * quantile_scores(design, working(design, y)[0], 0.5), None
        slopes = slopes_at(design, solution.residuals, self.shape, p)
        return slopes / np.sqrt(self.shape.moments(p).nu)[:, None], None

    def influence(self, design: Design, y: Floats, solution: Solution, dispersion: Dispersion) -> Influence:
        """The score psi(|r|) sign(r) steps by 2 psi(0) at zero, and elsewhere has the slope -(log g)″."""
        from lapdsl.noise.measurements.powell import densities, signs

        r, p = solution.residuals, dispersion.scale[:, None]
        u = np.minimum(np.abs(r), self.bound)
        psi, step = p - self.shape.slope(u), 2 * (p - self.shape.slope(np.zeros(1)))
        return Influence(psi * signs(r), psi * psi, step * densities(r) - self.shape.bend(u))

    def log_density(self, z: Floats, scale: float) -> Floats:
        u = np.minimum(np.abs(z), self.bound)
        inside = math.log(scale / self.shape.moments(np.array([scale])).q[0]) - scale * u + self.shape.log_g(u)
        return np.where(np.abs(z) <= self.bound * (1 + ON_BOUND), inside, -np.inf)

    def tail(self, u: Floats, scale: float) -> Floats:
        if self.shape.plain:
            u = np.minimum(u, self.bound)
            return np.exp(-scale * u) * np.expm1(-scale * (self.bound - u)) / math.expm1(-scale * self.bound)
        ends, minus_log_tail = self._table(scale)
        return np.exp(-np.interp(u, ends, minus_log_tail, right=np.inf))

    def tail_point(self, probability: Floats, scale: float) -> Floats:
        if self.shape.plain:
            beyond = math.exp(-scale * self.bound)
            return -np.log(beyond + probability * (1 - beyond)) / scale
        ends, minus_log_tail = self._table(scale)
        return np.interp(-np.log(probability), minus_log_tail, ends)

    def _table(self, p: float) -> tuple[Floats, Floats]:
        """Minus the log of the tail at close points, between which it is as good as linear."""
        if (table := self._tables.get(p)) is None:
            panels = self.shape.panels
            ends = np.interp(np.arange(0, len(panels) - 1 + 1e-9, 1 / 64), np.arange(len(panels)), panels)
            u, weights = shapes.gauss_legendre(ends, 4)
            tails = np.cumsum((weights * np.exp(self.shape.log_g(u) - p * u)).sum(axis=1)[::-1])[::-1]
            alive = np.flatnonzero(tails > 1e-290 * tails[0])
            table = ends[alive], -np.log(tails[alive] / tails[0])
            self._tables = {p: table}
        return table

    def width(self, design: Design, residuals: Floats, scale: float) -> Width:
        """Σ|r| against the gamma law with its mean and variance. Fitting m coefficients takes from that sum
        m/2 errors' worth in large samples, as D_gen's mean shows, rising to all of them when m = n.
        """
        moments, total = self.shape.moments(np.array([scale])), np.abs(residuals).sum(axis=1)
        errors = design.n - design.rank * (0.5 + 0.5 * design.rank / design.n)
        ratio = total / (max(errors, 0.5) * moments.mean)
        shape = max(errors, 0.5) * moments.mean**2 / moments.variance
        suggested = design.n / np.maximum(total, 1e-100)  # as if the law were plain and unbounded
        return Width(ratio, special.gammaincc(shape, shape * ratio), special.gammainc(shape, shape * ratio), suggested)

    def inspect(self, design: Design, y: Floats, solution: Solution, dispersion: Dispersion) -> Iterator[Finding]:
        sizes, feasible = np.abs(solution.residuals), ~np.isinf(solution.deviance)
        yield Finding("infeasible", ~feasible, {"B": self.bound, "low": y.min(axis=1), "high": y.max(axis=1)})
        if self.p is None:
            yield Finding("flat", feasible & (dispersion.scale * sizes.mean(axis=1) < 2 * shapes.FLAT))
        on_bound = np.count_nonzero(sizes >= self.bound * (1 - ON_BOUND), axis=1)
        yield Finding("on the bound", on_bound > 0, {"B": self.bound, "count": on_bound})
        if solution.doubt is not None:
            yield Finding("several peaks", solution.doubt > _DOUBT, {"gap": solution.doubt})
        yield from super().inspect(design, y, solution, dispersion)


def _amended(name: str, shape: Callable[[float, float], shapes.Shape], **given: float) -> Laplace:
    q, bound = given.get("q", 0.0), given.get("B", 1.0)
    return Laplace(name, given.get("p"), shape(bound, q) if q else shapes.Plain(bound), {"q": q})


def _suited(name: str, shape: Callable[[float, float], shapes.Shape], residuals: Floats) -> tuple[Laplace, int]:
    from lapdsl.noise.measurements.law_estimate import estimate_law
    from lapdsl.noise.measurements.law_likelihood import Sample

    if (largest := np.abs(residuals).max()) >= 1:
        raise LapError(f"the residuals reach {largest:.4g}, beyond the bound B = 1")
    if largest < 1e-12:
        raise LapError("the residuals are too small to estimate `q` from")
    return _amended(name, shape, q=estimate_law(Sample.of(residuals), name).q.estimate), 1


def _family(name: str, text: str, shape: Callable[[float, float], shapes.Shape]) -> Family:
    return Family(name, text, (_P, _Q, _B), partial(_amended, name, shape), partial(_suited, name, shape))


def _plain(**given: float) -> Laplace:
    return Laplace("laplace", given.get("p"), shapes.Plain(given.get("B", math.inf)), {})


def _custom(**given: Any) -> Laplace:
    if "g" not in given:
        raise ParameterError("g", 'the custom law needs its shape, as in `noise custom g="1 + u^2" p=20 B=1`')
    text, function = given["g"]
    return Laplace("custom", given.get("p"), shapes.Custom(given.get("B", 1.0), function), {"g": text})


_P = Parameter("p", "the sharpness; estimated with each fit if left out")
_Q = Parameter("q", "the strength of the amendment; 0 if left out")
_B = Parameter("B", "the bound on the errors; `inf` for laplace and 1 for the others if left out")
_G = Parameter("g", "the shape, an expression in u = |error|", "function")

FAMILIES = (
    _family("hermite", "g = 1 + q(u^3 - 3u), the paper's law", shapes.Hermite),
    Family("laplace", "g = 1: least absolute deviations", (_P, _B), _plain),
    _family("linear", "g = 1 - qu", shapes.Linear),
    _family("gauss", "g = exp(-qu^2)", shapes.Gauss),
    Family("custom", "any smooth, positive g", (_G, _P, _B), _custom),
)
