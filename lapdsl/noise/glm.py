"""What the laws of counts share: a mean that is a function of the linear predictor eta, and a variance that is a
function of the mean, divided by the row's weight and multiplied by the dispersion.

The dispersion is 1, or else Pearson's estimate. Then nu = 1/dispersion = -zeta, so D_gen is the scaled deviance.
"""

from __future__ import annotations

from abc import abstractmethod
from typing import TYPE_CHECKING, Any

import numpy as np

from lapdsl import special
from lapdsl.arrays import Bools, Floats, Ints
from lapdsl.errors import LapError
from lapdsl.noise.law import Dispersion, Law, Parameter
from lapdsl.result import Note, note
from lapdsl.solvers.design import Design, combine, gram, least_squares, pick
from lapdsl.solvers.solution import Solution

if TYPE_CHECKING:
    from numpy.random import Generator

    from lapdsl.inference.fit import Fit
    from lapdsl.solvers.reweighting import Terms

DISPERSION = Parameter(
    "dispersion",
    "`estimate` gives the quasi form and F tests, for counts that vary more than the law allows; 1 if left out",
    "choice",
    ("1", "estimate"),
)


class Counts(Law):
    """`solution.residuals` are Pearson's. The abstract methods are all for rows of weight 1 and a dispersion of 1."""

    tests = ("lr", "wald", "score", "permutation", "bootstrap")
    scale_name = "dispersion"
    analysis_name = "deviance"

    def __init__(self, dispersion: str = "1") -> None:
        self.quasi = dispersion == "estimate"
        self.statistic_name = "D_gen" if self.quasi else "LRT"

    def parameters(self) -> dict[str, Any]:
        return {"dispersion": None if self.quasi else 1.0}

    def row_scale(self, weights: Floats) -> None:
        return None

    @abstractmethod
    def _terms(self, y: Floats, eta: Floats) -> tuple[Floats, Floats, Floats]:
        """Minus the log-likelihood, without what depends on y alone; minus its slope in eta; and its curvature."""

    @abstractmethod
    def _half_deviance(self, y: Floats, eta: Floats) -> Floats:
        """The first of `_terms`, less what it is where the mean is y itself."""

    @abstractmethod
    def _saturated(self, y: Floats, weights: Floats) -> Floats:
        """The whole log-likelihood (k,) of the model that fits every row exactly."""

    @abstractmethod
    def _first_guess(self, y: Floats, weights: Floats) -> Floats:
        """The eta of a mean that is near y but not on the edge of its range."""

    @abstractmethod
    def information(self, eta: Floats) -> Floats:
        """The expected curvature: the mean's slope squared, over the variance."""

    @abstractmethod
    def _pearson(self, y: Floats, eta: Floats) -> Floats: ...

    @abstractmethod
    def _on_edge(self, y: Floats) -> Bools:
        """The responses that no finite eta has as its mean."""

    @abstractmethod
    def _pearson_variance(self, y: Floats, eta: Floats, weights: Floats) -> tuple[Floats, Floats] | None:
        """The mean and the variance under the law of each row's squared Pearson residual, weight included; or None if
        such data cannot show overdispersion.
        """

    def solve(
        self, design: Design, y: Floats, scale: Floats, start: Floats | None = None, central: bool = False
    ) -> Solution:
        from lapdsl.solvers.reweighting import Terms, minimise

        weights, everyone = weights_of(design), np.arange(len(y))
        offset = np.zeros((1, 1)) if design.offset is None else design.offset

        def loss(which: Ints, fitted: Floats) -> Terms:
            parts = self._terms(y[which], fitted + pick(offset, which))
            return Terms(*(parts if design.weights is None else (part * pick(weights, which) for part in parts)))

        with np.errstate(all="ignore"):  # a response that is no count gives NaN
            guess = self._first_guess(y, weights)
            information = weights * self.information(guess)
            # The usual start can be wild at rows of little weight, so a level line competes with it.
            level = (information * (guess - offset)).sum(axis=1) / information.sum(axis=1)
            starts = [
                least_squares(design.q, guess - offset, information),
                level[:, None] * (np.zeros(design.rank) if design.constant is None else design.constant),
                *([] if start is None else [np.broadcast_to(start, (len(y), design.rank))]),
            ]
            losses = np.array([loss(everyone, combine(design.q, coef)).loss.sum(axis=1) for coef in starts])
            best = np.array(starts)[np.where(np.isnan(losses), np.inf, losses).argmin(axis=0), everyone]
            coef = minimise(design.q, loss, best, _tolerance(information))
            eta = design.linear(coef)
            deviance = 2 * (weights * self._half_deviance(y, eta)).sum(axis=1)
            return Solution(coef, np.sqrt(weights) * self._pearson(y, eta), deviance)

    def estimate(self, design: Design, y: Floats, central: bool = False) -> tuple[Solution, Dispersion]:
        phi, df = np.ones(len(y)), None
        solution = self.solve(design, y, phi)
        if self.quasi:
            df = design.df_residual
            with np.errstate(all="ignore"):
                squares, negligible = np.square(solution.residuals), self._negligible(design, y)
                # Rows on the edge are only ever approached; the others can be fitted to the last digits.
                misfit = (squares * np.where(self._on_edge(y), 1.0, 1e9)).sum(axis=1)
                phi = np.where((misfit > negligible) & (df > 0), squares.sum(axis=1) / max(df, 1), np.nan)
        phi[~np.isfinite(phi * solution.deviance)] = np.nan
        return solution, Dispersion(phi, 1 / phi, phi, df)

    def _negligible(self, design: Design, y: Floats) -> Floats:
        """A deviance so small that it may be only what the solver left of one that tends to 0."""
        weights = weights_of(design)
        return 100 * _tolerance(weights * self.information(self._first_guess(y, weights)))

    def loglik(self, design: Design, y: Floats, solution: Solution) -> tuple[Floats, int]:
        if self.quasi:
            return np.full(len(y), np.nan), 1
        return self._saturated(y, weights_of(design)) - solution.deviance / 2, 0

    def working_weights(self, design: Design, solution: Solution) -> Floats:
        """Each row's share (k, n) in the information about coef, at a dispersion of 1."""
        return weights_of(design) * self.information(design.linear(np.nan_to_num(solution.coef)))

    def covariance(
        self, design: Design, y: Floats, solution: Solution, dispersion: Dispersion, method: str | None = None
    ) -> Floats:
        values, vectors = np.linalg.eigh(gram(design.q, self.working_weights(design, solution)))
        # A direction without information must get a huge variance, where a pseudo-inverse would give it none.
        values = np.maximum(values, 1e-15 * values[:, -1:] + 1e-200)
        return dispersion.variance[:, None, None] * (vectors / values[:, None] @ vectors.transpose(0, 2, 1))

    def scores(self, design: Design, y: Floats, solution: Solution, dispersion: Dispersion) -> tuple[Floats, Floats]:
        """Rao's."""
        return solution.residuals / np.sqrt(dispersion.scale)[:, None], self.working_weights(design, solution)

    def resample(self, rng: Generator, design: Design, solution: Solution, scale: Floats, count: int) -> Floats:
        """From the law itself: one row's residual, added to another row's mean, would make no count."""
        return self.draw(rng, design, design.linear(solution.coef), scale, count)

    def prediction_margin(self, se: Floats, dispersion: Dispersion, level: float) -> Floats:
        raise LapError(
            f"a new row under the {self.name} law is a count, which no margin around the mean describes; use "
            "`interval=confidence`, or `simulate` to draw new rows"
        )

    def why_not(self, test: str) -> str:
        if test == "rank":
            return "ranks need errors that are alike in every row, but a count's spread depends on its mean"
        return "the statistic's distribution depends on the unknown coefficients (`bootstrap` draws from their fit)"

    def shortage(self, fit: Fit) -> str | None:
        """Large counts make up for few rows, so it is events that are counted: five for each coefficient will do."""
        events, rank = self._events(fit.y[0], weights_of(fit.design)[0]) / fit.scale, fit.design.rank
        return None if events >= 5 * rank else f"{events / rank:.2g} events for each coefficient"

    def _events(self, y: Floats, weights: Floats) -> float:
        return float(weights @ y)

    def inspect(self, fit: Fit) -> list[Note]:
        if np.isnan(fit.deviance):
            raise LapError("the fit did not converge; look for extreme values among the columns, weights and offsets")
        if fit.nested:  # it is separated only if the largest model is, and its misfit is what the table tests
            return []
        y, eta, weights = fit.y[0], fit.linear, weights_of(fit.design)[0]
        reached = self._on_edge(y) & (weights * self._half_deviance(y, eta) < self._negligible(fit.design, fit.y))
        lost = fit.design.rank - _rank(fit.design.q[0][:, ~reached]) if reached.any() else 0
        notes = [_separation(int(reached.sum()), len(y))] if lost else []
        if not self.quasi and (moments := self._pearson_variance(y[~reached], eta[~reached], weights[~reached])):
            df = moments[0].sum() - (fit.design.rank - lost)
            notes += self._overdispersion(np.square(fit.residuals[~reached]).sum(), df, *moments)
        return notes

    def _overdispersion(self, pearson: float, df: float, means: Floats, variances: Floats) -> list[Note]:
        """Pearson's statistic against the gamma law with its mean and variance, which for small counts exceeds χ²'s."""
        if df < 1:
            return []
        ratio, shape = pearson / df, df * means.sum() / max(variances.sum(), 2 * means.sum())
        if not (ratio > 1.2 and special.gammaincc(shape, shape * ratio) < 0.01):
            return []
        message = (
            f"The counts vary {ratio:.3g} times as much as the {self.name} law allows (Pearson's χ² is {pearson:.5g} "
            f"on {df:,.0f} degrees of freedom), so standard errors and P values are too small. Unless a term is "
            "missing, add `dispersion=estimate` to the `noise` line and fit again."
        )
        return [note("overdispersion", message)]


def weights_of(design: Design) -> Floats:
    return np.ones((1, design.n)) if design.weights is None else design.weights


def whole(values: Floats) -> Bools:
    return np.abs(values - np.round(values)) <= 1e-7 + 1e-14 * np.abs(values)


def _tolerance(information: Floats) -> Floats:
    total = information.sum(axis=1)
    return 1e-9 * np.minimum(total, 1.0) + 1e-15 * total


def _rank(q: Floats) -> int:
    return int(np.count_nonzero(np.linalg.svd(q, compute_uv=False) > 1e-10)) if q.size else 0


def _separation(count: int, n: int) -> Note:
    rows = "every row" if count == n else f"{count:,} of the {n:,} rows"
    message = (
        f"The model predicts {rows} with certainty, as when a group has no events, so some coefficients have no finite "
        "estimate: their values, standard errors and Wald tests mean nothing. Deviances hold, so test with `compare` "
        "or `drop1`, in a small sample with `test=permutation`; or merge levels."
    )
    return note("separation", message)
