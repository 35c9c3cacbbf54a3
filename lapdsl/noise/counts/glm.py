"""What the laws of counts share: a mean that is a function of the linear predictor eta, and a variance that is a
function of the mean, divided by the row's weight and multiplied by the dispersion.

The dispersion is 1, or else Pearson's estimate. Then nu = 1/dispersion = -zeta, so D_gen is the scaled deviance.
"""

from abc import abstractmethod
from collections.abc import Iterator
from typing import Any

import numpy as np

from lapdsl import special
from lapdsl.arrays import Bools, Floats, Ints
from lapdsl.noise.calibration import GATE, Calibration, if_refuted
from lapdsl.noise.counts.events import few_events
from lapdsl.noise.family import Parameter
from lapdsl.noise.finding import Finding
from lapdsl.noise.law import Dispersion, Law
from lapdsl.noise.words import Words
from lapdsl.solvers.design.matrix import Design, combine, gram, least_squares, pick
from lapdsl.solvers.solution import Solution

EVENTS = 5  # for each coefficient, that the large-sample tests need

DISPERSION = Parameter(
    "dispersion",
    "`estimate` gives the quasi form and F tests, for counts that vary more than the law allows; 1 if left out",
    "choice",
    ("1", "estimate"),
)


class Counts(Law):
    """A generalized linear model for counts. Its residuals are Pearson's.

    The abstract methods are all for rows of weight 1 and a dispersion of 1.
    """

    discrete = True
    scale_name = "dispersion"
    words = Words(analysis="deviance")

    def __init__(self, dispersion: str = "1") -> None:
        self.quasi = dispersion == "estimate"
        self.words = self.words._replace(statistic="D_gen" if self.quasi else "LRT")

    def parameters(self) -> dict[str, Any]:
        return {"dispersion": None if self.quasi else 1.0}

    def single_trials(self, weights: Floats | None) -> bool:
        """Whether each row is one yes or no, whose variance follows from its mean under any law."""
        return False

    def row_terms(self, y: Floats, eta: Floats, weights: Floats) -> tuple[Floats, Floats, Floats]:
        """Return each row's loss, minus its slope in eta, and its curvature, from arrays that broadcast."""
        loss, slope, curvature = self._terms(y, eta)
        return loss * weights, slope * weights, curvature * weights

    def pearson_residuals(self, y: Floats, eta: Floats, weights: Floats) -> Floats:
        """Return each response less its mean, over its SD at a dispersion of 1."""
        return np.sqrt(weights) * self._pearson(y, eta)

    def variance(self, linear: Floats, scale: float) -> Floats:
        """The variance of a row of weight 1 at this linear predictor and dispersion."""
        return scale * np.square(self.link.mean(linear)[1]) / np.maximum(self.information(linear), 1e-300)

    @abstractmethod
    def information(self, eta: Floats) -> Floats:
        """A row's Fisher information about eta: the mean's slope squared, over the variance."""

    @abstractmethod
    def _terms(self, y: Floats, eta: Floats) -> tuple[Floats, Floats, Floats]:
        """Minus the log-likelihood, without what depends on y alone; minus its slope in eta; and its curvature."""

    @abstractmethod
    def half_deviance(self, y: Floats, eta: Floats) -> Floats:
        """Return each row's log-likelihood where the mean is y itself, less that at eta."""

    @abstractmethod
    def _saturated(self, y: Floats, weights: Floats) -> Floats:
        """The whole log-likelihood (k,) of the model that fits every row exactly."""

    @abstractmethod
    def _first_guess(self, y: Floats, weights: Floats) -> Floats:
        """The eta of a mean that is near y but not on the edge of its range."""

    @abstractmethod
    def _pearson(self, y: Floats, eta: Floats) -> Floats: ...

    @abstractmethod
    def _on_edge(self, y: Floats) -> Bools:
        """The responses that no finite eta has as its mean."""

    @abstractmethod
    def _pearson_variance(self, y: Floats, eta: Floats, weights: Floats) -> tuple[Floats, Floats]:
        """The mean and the variance under the law of each row's squared Pearson residual, weight included; with means
        of 0 where such data cannot show overdispersion.
        """

    def solve(
        self, design: Design, y: Floats, scale: Floats, start: Floats | None = None, central: bool = False
    ) -> Solution:
        from lapdsl.solvers.smooth.reweighting import Terms, minimise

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
            deviance = 2 * (weights * self.half_deviance(y, eta)).sum(axis=1)
            return Solution(coef, self.pearson_residuals(y, eta, weights), deviance)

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

    def calibration(self, own: Calibration) -> Calibration:
        """A dispersion of 1 is believed unless Pearson's χ² refutes it. Then the fit is reported in its quasi form."""
        from lapdsl.noise.uneven import allowing_for_dispersion

        believed = own
        if not self.quasi:
            found = self.overdispersion(*own.parts[:3])
            ratio, chance, df = (found.facts[name] for name in ("ratio", "chance", "df"))
            df = float(df[0]) if len(df) == 1 else np.maximum(df, 1.0)
            believed = if_refuted(own, chance < GATE, ratio, ratio, df, ratio)
        information = self.working_weights(own.design, own.solution)
        measured = np.full(len(own.y), self.quasi) if believed.refuted is None else believed.refuted
        return few_events(allowing_for_dispersion(believed, information, measured), information, weights_of(own.design))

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

    def covariance(self, design: Design, y: Floats, solution: Solution, dispersion: Dispersion) -> Floats:
        return fisher_covariance(design, self.working_weights(design, solution), dispersion)

    def scores(self, design: Design, y: Floats, solution: Solution, dispersion: Dispersion) -> tuple[Floats, Floats]:
        """Return Rao's scores, which are Pearson's residuals at this dispersion, and the working weights."""
        return solution.residuals / np.sqrt(dispersion.scale)[:, None], self.working_weights(design, solution)

    def _events(self, y: Floats, weights: Floats) -> Floats:
        return (weights * y).sum(axis=1)

    def inspect(self, design: Design, y: Floats, solution: Solution, dispersion: Dispersion) -> Iterator[Finding]:
        """Large counts make up for few rows, so it is events that can be too few."""
        yield Finding("no convergence", np.isnan(solution.deviance))
        certain, estimable = self._certain(design, y, solution)
        yield Finding("separation", estimable < design.rank, {"count": certain.sum(axis=1), "n": design.n})
        if not self.quasi:
            yield self.overdispersion(design, y, solution)
        with np.errstate(all="ignore"):
            events = self._events(y, weights_of(design)) / dispersion.scale / design.rank
        yield Finding("few events", events < EVENTS, {"count": events})

    def _certain(self, design: Design, y: Floats, solution: Solution) -> tuple[Bools, Ints]:
        """The rows (k, n) that are predicted with certainty, and how many coefficients the others can estimate."""
        with np.errstate(all="ignore"):
            misfit = weights_of(design) * self.half_deviance(y, design.linear(np.nan_to_num(solution.coef)))
            certain = self._on_edge(y) & (misfit < self._negligible(design, y)[:, None])
        estimable = np.full(len(y), design.rank)
        for i in np.flatnonzero(certain.any(axis=1)):
            estimable[i] = _rank(design.q[i % len(design.q)][:, ~certain[i]])
        return certain, estimable

    def overdispersion(self, design: Design, y: Floats, solution: Solution, absorbed: Floats | float = 0.0) -> Finding:
        """Test Pearson's χ² against the gamma law with its mean and variance, which for small counts exceeds χ²'s.

        `absorbed` are the df that were spent on the design's offset, as on groups' predicted effects.
        """
        eta = design.linear(np.nan_to_num(solution.coef))
        certain, estimable = self._certain(design, y, solution)
        with np.errstate(all="ignore"):
            moments = self._pearson_variance(y, eta, weights_of(design))
            means, variances = (np.where(certain, 0.0, part).sum(axis=1) for part in moments)
            pearson = np.where(certain, 0.0, np.square(solution.residuals)).sum(axis=1)
            df = means - estimable - absorbed
            ratio, shape = pearson / df, df * means / np.maximum(variances, 2 * means)
            chance = np.where((df >= 1) & (ratio > 1), special.gammaincc(shape, shape * ratio), 1.0)
        numbers = {"ratio": ratio, "pearson": pearson, "df": df, "chance": chance}
        return Finding("overdispersion", (ratio > 1.2) & (chance < 0.01), numbers)


def weights_of(design: Design) -> Floats:
    """Return the rows' weights (1 or k, n), which are all 1 if the design has none."""
    return np.ones((1, design.n)) if design.weights is None else design.weights


def fisher_covariance(design: Design, weights: Floats, dispersion: Dispersion) -> Floats:
    """Return the covariance of coef (k, rank, rank) from the rows' working weights, as R's `glm` has it."""
    values, vectors = np.linalg.eigh(gram(design.q, weights))
    # A direction without information must get a huge variance, where a pseudo-inverse would give it none.
    values = np.maximum(values, 1e-15 * values[:, -1:] + 1e-200)
    return dispersion.variance[:, None, None] * (vectors / values[:, None] @ vectors.transpose(0, 2, 1))


def whole(values: Floats) -> Bools:
    """Mark the values that are whole numbers, but for rounding."""
    return np.abs(values - np.round(values)) <= 1e-7 + 1e-14 * np.abs(values)


def _tolerance(information: Floats) -> Floats:
    total = information.sum(axis=1)
    return 1e-9 * np.minimum(total, 1.0) + 1e-15 * total


def _rank(q: Floats) -> int:
    return int(np.count_nonzero(np.linalg.svd(q, compute_uv=False) > 1e-10)) if q.size else 0
