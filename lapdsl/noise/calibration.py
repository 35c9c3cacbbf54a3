"""How sure a fit is: the covariance of its coefficients, their degrees of freedom, and the reference for its deviance.

A law settles these together in `Law.calibration`, and a `Fit` keeps the answer. Every test, standard error and
interval reads that one object, and so they agree with one another.
"""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from lapdsl.arrays import Bools, Floats
from lapdsl.noise.reference import Df, deviance_tail, fewer

if TYPE_CHECKING:
    from lapdsl.noise.law import Dispersion, Law
    from lapdsl.solvers.design.matrix import Design
    from lapdsl.solvers.solution import Solution

# A stated scale is given up when residuals as wide would arise less often than this. The gate must be this wide: at
# 0.01, the scales that are too narrow but slip through take a 5 % test of ten rows to 13 %.
GATE = 0.2


def with_phrase(words: str | None, phrase: str | None) -> str | None:
    """Add a phrase to the words of a heading, unless they have it already."""
    if not words or not phrase:
        return words or phrase
    return words if phrase in words else f"{words}, {phrase}"


class Reference(NamedTuple):
    """What the fall in deviance is set against, for one hypothesis about each of k fits.

    D = factor × fall. If the hypothesis is true, D over the number of tested columns has an F distribution.
    """

    factor: Floats  # (k,)
    df: Df  # the second df of F; None or infinite for χ²
    first_df: Floats | None = None  # (k,), if that is not the number of tested columns
    correction: str | None = None  # names a small-sample correction in a table's heading, after "χ²," or "F,"
    profiled: Floats | None = None  # (k,): N, if each model has its own variance, so that the fall is N log(1 + x/N)

    def statistic(self, fall: Floats) -> Floats:
        """Return D for a fall in deviance (k,)."""
        if self.profiled is not None:
            fall = self.profiled * np.expm1(np.minimum(fall / self.profiled, 600.0))
        return self.factor * fall

    def over(self, bartlett: Floats | float, cause: str) -> Reference:
        """Divide D by Bartlett's factor, (k,) or one for all. The correction's words are those of the first fit."""
        words = f"with Bartlett's correction for {cause}" if np.ravel(bartlett)[0] > 1 else None
        return self._replace(factor=self.factor / bartlett, correction=with_phrase(self.correction, words))

    def p_value(self, fall: Floats, tested: int) -> Floats:
        """Return the P value (k,) of a fall in deviance that was gained by adding `tested` columns."""
        first = tested if self.first_df is None else self.first_df
        return deviance_tail(self.statistic(fall) * (first / tested), first, self.df)


class Calibration:
    """The law taken at its word, with its own ν, ζ and large-sample reference. Subclasses measure or correct those.

    Hypotheses come as `contrasts` (t, q, rank): each of the t says that q combinations of coef are zero. The members
    of a stack of designs may have their own, (k, t, q, rank).
    """

    measured = False  # whether the ν and ζ of D_gen are always read from the residuals, so that nothing is refuted
    refuted: Bools | None = None  # (k,): where the residuals are wider than a stated scale allows
    widening: Floats | None = None  # (k,): how many times the law's variance they have there
    uneven: Bools | None = None  # (k,): where the residuals refute a named law's one spread for all rows
    words: str | None = None  # for the heading of the first fit, where no note says what was done

    def __init__(self, law: Law, design: Design, y: Floats, solution: Solution, dispersion: Dispersion) -> None:
        self.law, self.design, self.y, self.solution, self.dispersion = law, design, y, solution, dispersion
        self.noise = dispersion  # of new rows, as they are drawn or predicted

    @property
    def parts(self) -> tuple[Design, Floats, Solution, Dispersion]:
        """The fit, as the methods of a law take it."""
        return self.design, self.y, self.solution, self.dispersion

    @property
    def directional(self) -> bool:
        """Whether the reference depends on what is tested. If not, `reference` is spared the contrasts."""
        return not self.design.structure.plain

    @cached_property
    def covariance(self) -> Floats:
        """The covariance of each fit's coef: (k, rank, rank)."""
        return self.law.covariance(*self.parts)

    def df(self, contrasts: Floats) -> Df:
        """Return the df of the t or F that goes with `covariance`: (k, t), or one for all. None stands for z or χ²."""
        return self.law.denominator_df(*self.parts, contrasts)

    def reference(self, contrasts: Floats | None) -> Reference:
        """Return the reference for the fall in deviance under one hypothesis (t = 1). It holds at this sample size."""
        return self.large_sample(contrasts)

    def large_sample(self, contrasts: Floats | None) -> Reference:
        """Return the reference without any correction for a small sample, which is what `test=lr` asks for."""
        df = self.dispersion.df if contrasts is None else self.df(contrasts)
        return Reference(self.dispersion.factor, df[:, 0] if isinstance(df, np.ndarray) else df)


class Adjusted(Calibration):
    """Another calibration, changed in some way. What a subclass does not override stays as it was."""

    def __init__(self, before: Calibration) -> None:
        super().__init__(before.law, *before.parts)
        self.before, self.measured, self.refuted = before, before.measured, before.refuted
        self.widening, self.uneven, self.words, self.noise = before.widening, before.uneven, before.words, before.noise

    @property
    def directional(self) -> bool:
        return self.before.directional

    @cached_property
    def covariance(self) -> Floats:
        return self.before.covariance

    def df(self, contrasts: Floats) -> Df:
        return self.before.df(contrasts)

    def reference(self, contrasts: Floats | None) -> Reference:
        return self.before.reference(contrasts)

    def large_sample(self, contrasts: Floats | None) -> Reference:
        return self.before.large_sample(contrasts)


class Rescaled(Adjusted):
    """The size of the noise as the residuals give it, on `df` degrees of freedom, in place of the law's.

    D_gen is divided by `shrinkage` (k,) and the covariance multiplied by `widening`. That is done in every fit, or
    only in those whose stated scale is `refuted`.
    """

    def __init__(
        self, before: Calibration, shrinkage: Floats, widening: Floats, df: Floats | float, refuted: Bools | None = None
    ) -> None:
        super().__init__(before)
        self.measured, self.refuted = refuted is None, refuted
        self._where = np.ones(len(self.y), bool) if refuted is None else refuted
        self._shrinkage, self._widening = (np.where(self._where, part, 1.0) for part in (shrinkage, widening))
        self._df, self.widening = df, self._widening

    @cached_property
    def covariance(self) -> Floats:
        return self.before.covariance * self._widening[:, None, None]

    def _fewer(self, df: Df, axes: int) -> Df:
        """The lesser of these df, which have one or two axes if they are an array, and those of the measured scale."""
        if self._where.all() and not isinstance(self._df, np.ndarray):
            return fewer(df, self._df)
        return fewer(df, np.where(self._where, self._df, np.inf).reshape(-1, *[1] * (axes - 1)))

    def df(self, contrasts: Floats) -> Df:
        df = self._fewer(self.before.df(contrasts), 2)
        return np.broadcast_to(df, (len(self.y), contrasts.shape[-3])) if isinstance(df, np.ndarray) else df

    def _rescaled(self, reference: Reference) -> Reference:
        return reference._replace(factor=reference.factor / self._shrinkage, df=self._fewer(reference.df, 1))

    def reference(self, contrasts: Floats | None) -> Reference:
        return self._rescaled(self.before.reference(contrasts))

    def large_sample(self, contrasts: Floats | None) -> Reference:
        return self._rescaled(self.before.large_sample(contrasts))


class Corrected(Adjusted):
    """For a sample too small for χ² or F: D_gen is divided by Bartlett's `factor`, which is its mean over its df.

    The covariance is multiplied by `widening`, and has at most `df` degrees of freedom.
    """

    def __init__(self, before: Calibration, factor: Floats | float, widening: Floats | float, df: int | None) -> None:
        super().__init__(before)
        self._factor, self._widening, self._df = factor, np.reshape(widening, (-1, 1, 1)), df
        if self._widening.flat[0] > 1:
            self.words = "corrected for so few rows"

    @cached_property
    def covariance(self) -> Floats:
        return self.before.covariance * self._widening

    def df(self, contrasts: Floats) -> Df:
        return fewer(self.before.df(contrasts), self._df)

    def reference(self, contrasts: Floats | None) -> Reference:
        return self.before.reference(contrasts).over(self._factor, "so few rows")


def if_refuted(
    own: Calibration,
    refuted: Bools,
    shrinkage: Floats,
    widening: Floats,
    df: Floats | float,
    scale: Floats | None = None,
) -> Calibration:
    """Believe a stated scale, except in the fits where it is `refuted`. A measured one is never the narrower.

    `scale` is the law's own parameter as the residuals would have it.
    """
    if not refuted.any():
        return own
    measured = Rescaled(own, np.fmax(shrinkage, 1.0), np.fmax(widening, 1.0), df, refuted)
    if scale is not None:
        measured.noise = own.noise._replace(scale=np.where(refuted, scale, own.noise.scale), df=own.design.df_residual)
    return measured
