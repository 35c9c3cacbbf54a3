"""What every noise law can do. All the rest of the program knows a law only through this.

Methods take a batch: responses `y` of shape (k, n) on the data's own scale, and a `Design` that they share or a
stack with one member each. One response is a batch of one.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from copy import copy
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from lapdsl.arrays import Bools, Floats, Generator
from lapdsl.errors import LapError
from lapdsl.noise.calibration import Calibration
from lapdsl.noise.finding import Finding
from lapdsl.noise.link import IDENTITY, Link
from lapdsl.noise.words import Words
from lapdsl.solvers.design.matrix import Design
from lapdsl.solvers.design.structure import INDEPENDENT, Structure
from lapdsl.solvers.solution import Solution

if TYPE_CHECKING:
    from lapdsl.noise.location import Distribution
    from lapdsl.noise.measurements.shapes import Shape

_ENOUGH_DF = 16  # residual degrees of freedom, from which χ² is a fair reference for D_gen


class RowError(LapError):
    """A fault in one row of a response, so that a caller who knows where that row came from can say so."""

    def __init__(self, row: int, fault: str, cure: str) -> None:
        super().__init__(f"{fault}; {cure}")
        self.row, self.fault, self.cure = row, fault, cure


def refuse_rows(bad: Bools, values: Floats, rule: str, cure: str) -> None:
    """For `Law.response`: raise for the first row that breaks a rule, if any does."""
    if bad.any():
        row = int(bad.argmax())
        raise RowError(row, f"{rule}, but has {values[row]:.10g}", cure)


class Components(NamedTuple):
    """The variances of a batch of k fits to rows that have groups or unequal spread."""

    groups: tuple[Floats, ...] = ()  # for each grouping, its effects' covariance (k, d, d), on the linear scale
    spread: Floats | None = None  # (k, levels): how wide each level's errors are, as a multiple of the law's scale
    converged: Bools | None = None  # (k,); None if that is always so
    kept: Any = None  # whatever else the law that made them keeps, such as factorisations


class Dispersion(NamedTuple):
    """The size of the noise, settled under the largest model of a table and held for all its rows.

    Each array has one value a response, NaN where a perfect fit leaves nothing to estimate it from.
    """

    scale: Floats  # the law's own parameter: p, sd, ...
    factor: Floats  # -zeta/nu: D_gen is this times the fall in deviance
    variance: Floats  # nu/zeta²: the covariance is this times (X'X)⁻¹
    df: int | None = None  # of the estimate; None makes the references χ² and normal, as for a scale that was given
    components: Components | None = None
    shape: Floats | None = None  # a second parameter of the law's, if it has one that a fit can estimate


class Influence(NamedTuple):
    """Each row's part (k, n) in the equations Σ score x = 0 that a fit solves. All may share any one factor."""

    score: Floats
    variance: Floats  # of the score: its square, unless the law knows better
    slope: Floats  # how fast the score falls as the fitted value rises


class Law(ABC):
    """How responses scatter about a model, and so how it is fitted. Ask a law for its traits, never for its class."""

    name: str
    trusted: bool = False  # the user takes it at its word, so that nothing in it is measured or corrected
    link: Link = IDENTITY
    additive: bool = False  # y = fit + error, so that weights only rescale rows
    discrete: bool = False  # the response is a count
    smooth: bool = True  # False where estimates behave like medians
    least_squares: bool = False  # so that F and t are exact
    parametric_bootstrap: bool = False  # though additive, it resamples from the law and not from residuals
    sign_scores: bool = False  # the scores are the residuals' signs, whatever the scale and shape
    own_scales: bool = False  # each model of a table estimates its own, so that the deviance is -2 log-likelihood
    any_spread: bool = False  # unless it is trusted, its calibration allows for a spread that differs between rows
    bound: float = math.inf  # on the size of an error
    amendment: Shape | None = None  # the g of a Laplace-type law
    corner: float | None = None  # in scales, where a loss such as Huber's turns from squares to absolute values
    quantile: float | None = None  # that is fitted, if the law says nothing else about the errors

    default_test: str = "lr"  # a key of `inference.tests.TESTS`
    by_contrasts: bool = False  # its tables are Wald tests in the largest model, and fit no other
    by_strata: bool = False  # and those tests are aov's, each in its own error stratum
    lacks: Mapping[str, str] = MappingProxyType({})  # the tests that it cannot serve, each with the reason
    # By the word after `se=`, the further ways that it has to find the covariance of coef (k, rank, rank).
    standard_errors: Mapping[str, Callable[[Calibration], Floats]] = MappingProxyType({})

    scale_name: str = "scale"
    words: Words = Words()

    @property
    def density(self) -> Distribution | None:
        """The errors' whole distribution, if the law assumes one."""
        return None

    @property
    def generative(self) -> bool:
        """Whether the law says how responses are distributed, and not only how to fit them."""
        return self.density is not None or not self.additive

    def has_likelihood(self, y: Floats, weights: Floats | None) -> bool:
        """Whether this law gives a likelihood to a response exactly as it stands, with no value moved."""
        return True

    @property
    def stated(self) -> Law:
        """The law that the user named: this one, unless the starting law chose it."""
        return self

    def for_response(self, read: Callable[[], Floats]) -> Law:
        """The law that fits a response, which `read` gives as (n,) or (n, 2). Only the starting law looks at it."""
        return self

    def under(self, structure: Structure) -> Law:
        """The law that fits rows with this structure: this one if they are plain. An error if there is none."""
        if structure.plain:
            return self
        from lapdsl.noise.structured import structured_law

        return structured_law(self, structure)

    def holding(self, dispersion: Dispersion) -> Law:
        """The same law, whose `solve` and `draw` hold the components of this dispersion as they hold its scale."""
        return self

    def trusting(self, trusted: bool = True) -> Law:
        """The same law, taken at its word or not."""
        law = copy(self)
        law.trusted = trusted
        return law

    def calibration(self, own: Calibration) -> Calibration:
        """What to report for a batch of fits, given the law's `own` calibration of them. That is returned as it is if
        it holds; otherwise it is measured or corrected here. A trusted law is not asked.
        """
        return own

    def __eq__(self, other: object) -> bool:
        if self is other:
            return True
        return isinstance(other, Law) and (self.identity(), self.trusted) == (other.identity(), other.trusted)

    def __hash__(self) -> int:
        return hash(self.identity())

    def identity(self) -> tuple[Any, ...]:
        """What two laws must share to be the same."""
        return (self.name, *self.parameters().items())

    @abstractmethod
    def parameters(self) -> dict[str, Any]:
        """Return the law's parameters by name, with None for one that each fit estimates."""

    def constants(self) -> dict[str, float]:
        """Numbers that follow from the parameters, such as nu and zeta."""
        return {}

    def estimates(self, dispersion: Dispersion) -> dict[str, float]:
        """Return the parameters that a fit can estimate, by name, as they are in the first fit of a batch."""
        return {self.scale_name: float(dispersion.scale[0])}

    def estimated_scale(self, dispersion: Dispersion) -> bool:
        """Whether the scale of this dispersion was estimated from the residuals, and not stated."""
        return dispersion.df is not None or self.parameters().get(self.scale_name, 1.0) is None

    def describe(self, dispersion: Dispersion | None = None) -> str:
        """One line, such as "laplace, p = 36.2 (estimated)"."""
        parts, found = [self.name], {} if dispersion is None else self.estimates(dispersion)
        for name, value in self.parameters().items():
            if value is None:
                parts.append(f"{name} = {found[name]:.4g} (estimated)" if name in found else f"{name} estimated")
            elif isinstance(value, str) or np.isfinite(value):
                parts.append(f"{name} = {value}" if isinstance(value, str) else f"{name} = {value:.6g}")
        if dispersion is not None and dispersion.df is not None and self.scale_name not in self.parameters():
            parts.append(f"{self.scale_name} = {dispersion.scale[0]:.4g} (estimated)")
        return ", ".join([*parts, "trusted"] if self.trusted else parts)

    def response(
        self, values: Floats, weights: Floats | None, levels: tuple[str, ...] | None = None
    ) -> tuple[Floats, Floats | None]:
        """Check a response, and give y (n,) and the weights. `values` is (n, 2) for `cbind`; a factor comes as codes.

        The error's message goes on from the response's name. Rows whose weight is 0 are then left out.
        """
        if levels is not None and levels != ("FALSE", "TRUE"):
            raise LapError(f"is text, and the {self.name} law needs numbers; for two levels try `noise binomial`")
        if values.ndim > 1:
            raise LapError("has two columns, which only `noise binomial` and `noise betabinomial` take")
        return values, weights

    def prepare(self, x: Floats, structure: Structure = INDEPENDENT) -> Design:
        """The design of a model matrix (n, columns) under this law."""
        return Design.of(x, structure, None if structure.weights is None else self.row_scale(structure.weights))

    def weights_are(self, weights: Floats) -> str | None:
        """Say for a heading how these weights were taken, if that depends on them and not on the law alone."""
        return None

    def row_scale(self, weights: Floats) -> Floats | None:
        """What to multiply rows of these weights by so that all have the same noise; None for counts and proportions.

        A weight divides its row's variance, as in R's `lm`; or under a median-like law its scale, as in `rq`.
        """
        if not self.additive:
            return None
        return np.sqrt(weights) if self.smooth else weights

    @abstractmethod
    def solve(
        self, design: Design, y: Floats, scale: Floats, start: Floats | None = None, central: bool = False
    ) -> Solution:
        """The best fits with the scale held; from coef `start`, if given, and then no worse than those.

        Where many fits are best, `central` asks for the one that does not depend on row order, and for `unique`.
        """

    @abstractmethod
    def estimate(self, design: Design, y: Floats, central: bool = False) -> tuple[Solution, Dispersion]:
        """Fit the largest model of a table, and settle the scale."""

    def loglik(self, design: Design, y: Floats, solution: Solution) -> tuple[Floats, int]:
        """The log-likelihood (k,), and how many of the law's own parameters were estimated; NaN if there is none.

        An estimated scale is this model's own maximum-likelihood one, and not that of a table's largest model.
        """
        return np.full(len(y), np.nan), 1

    def restricted_loglik(self, design: Design, y: Floats, solution: Solution) -> Floats | None:
        """The REML log-likelihood, as lme4 has it; None if the law has no such thing."""
        return None

    def denominator_df(
        self, design: Design, y: Floats, solution: Solution, dispersion: Dispersion, contrasts: Floats
    ) -> Floats | int | None:
        """Return the second df of F for t hypotheses that `contrasts` (t, q, rank) @ coef = 0: (k, t), or one for all.

        None stands for a χ² reference. With q = 1 they are the df of t intervals.
        """
        return dispersion.df

    def effects(self, design: Design, y: Floats, solution: Solution, dispersion: Dispersion) -> list[Floats]:
        """Return each grouping's predicted effects (levels, d), in the first fit of the batch."""
        return []

    def residual_sd(self, dispersion: Dispersion) -> Floats | None:
        """The SD (k,) of the errors in a row of weight 1, for a law with groups or spread; None if it is unknown."""
        return None

    def covariance(self, design: Design, y: Floats, solution: Solution, dispersion: Dispersion) -> Floats:
        """The covariance of coef (k, rank, rank), if the law is taken at its word."""
        shape = np.eye(design.rank) if design.orthonormal else np.linalg.pinv(design.q @ design.q.transpose(0, 2, 1))
        return dispersion.variance[:, None, None] * shape

    @abstractmethod
    def scores(self, design: Design, y: Floats, solution: Solution, dispersion: Dispersion) -> tuple[Floats, Any]:
        """Return each row's score (k, n), scaled to a variance of 1, for the score test of further terms.

        With it come the weights (k, n) with which columns enter the information, or None if those are equal.
        """

    def influence(self, design: Design, y: Floats, solution: Solution, dispersion: Dispersion) -> Influence:
        """Return each row's part in the estimating equations, for sandwich standard errors and BCa intervals.

        This default is right where a score's slope is its weight in the information, as in least squares and with a
        canonical link.
        """
        scores, weights = self.scores(design, y, solution, dispersion)
        slope = np.ones_like(scores) if weights is None else weights
        score = scores * np.sqrt(slope * dispersion.variance[:, None])
        return Influence(score, score * score, slope)

    @abstractmethod
    def draw(self, rng: Generator, design: Design, linear: Floats, scale: Floats, count: int) -> Floats:
        """Draw `count` responses from the law around the linear predictor (1, n)."""

    def resample(self, rng: Generator, design: Design, solution: Solution, scale: Floats, count: int) -> Floats:
        """Draw `count` bootstrap responses around one fit: from the law itself, unless residuals can stand for errors.

        They cannot for counts, whose spread follows from the mean, or where groups' effects have shrunk them.
        """
        return self.draw(rng, design, design.linear(solution.coef), scale, count)

    def free_residuals(self, design: Design, residuals: Floats) -> Floats:
        """Residuals that can stand for errors. A median-like fit forces `rank` of them to zero, so those are left
        out; a smooth one shrinks them all, so they are widened again.
        """
        n, m = design.n, min(design.rank, design.n - 1)
        if self.smooth:
            return residuals * np.sqrt(n / (n - m))
        ordered = np.sort(residuals, axis=1)  # settles ties in size, and leaves the next sort just two runs to merge
        return np.take_along_axis(ordered, np.argsort(np.abs(ordered), axis=1, kind="stable")[:, m:], axis=1)

    def prediction_ends(
        self, linear: Floats, se: Floats, weights: Floats, dispersion: Dispersion, level: float
    ) -> tuple[Floats, Floats] | None:
        """Return the ends of intervals for new rows; None if they are the fit ± `prediction_margin`."""
        return None

    def prediction_margin(self, se: Floats, dispersion: Dispersion, level: float) -> Floats:
        """Half the width of an interval for a new row of weight 1, whose fitted value has this standard error."""
        if self.discrete:
            raise LapError(
                f"a new row under the {self.name} law is a count, which no margin around the mean describes; use "
                "`interval=confidence`, or `simulate` to draw new rows"
            )
        raise LapError(
            f"the {self.name} law assumes no density for the errors, so it cannot say where a new row will fall; use "
            "`interval=confidence`, or fit under `noise laplace` or `noise normal`"
        )

    def inspect(self, design: Design, y: Floats, solution: Solution, dispersion: Dispersion) -> Iterator[Finding]:
        """Yield what may be amiss in a batch of fits. By default that is too few rows for the large-sample tests.

        Each finding names a check of `models.diagnostics.of_laws`, which has its sentence.
        """
        enough = _ENOUGH_DF if dispersion.df is None else _ENOUGH_DF // 2  # an F reference allows for some of it
        few = design.df_residual < enough and not self.least_squares
        yield Finding("few rows", np.full(len(y), few), {"df": design.df_residual})
