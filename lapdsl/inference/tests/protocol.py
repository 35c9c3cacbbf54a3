"""What a test of nested models is. All the rest of the program knows a test only through this."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import Flag, auto
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from lapdsl.arrays import Floats, Generator
from lapdsl.noise.law import Law
from lapdsl.noise.reference import Df, deviance_tail
from lapdsl.solvers.design.matrix import Design
from lapdsl.solvers.design.structure import Structure

ALTERNATIVES = ("two.sided", "less", "greater", "doubled")


class Assumes(Flag):
    """What a P value rests on. A note names the one that it threatens."""

    INDEPENDENCE = auto()  # of the rows
    EQUAL_SPREAD = auto()
    SCALE = auto()  # that the law's, if it was given, is right
    SHAPE = auto()  # that the law's is right
    LARGE_N = auto()  # that χ² or F is near enough to the statistic's distribution
    LOCAL_DENSITY = auto()  # that enough distinct residuals lie on both sides of the fit
    COMMON_SCALE = auto()  # that the largest model's scale suits the smaller ones of its table
    ONE_OPTIMUM = auto()
    CALIBRATION = auto()  # the fit's own, with whatever was measured or corrected in it

    EXCHANGEABLE = INDEPENDENCE | EQUAL_SPREAD
    LAW = SCALE | SHAPE


def assumed_by(law: Law) -> Assumes:
    """What a fit's calibration rests on, and so its default test and its standard errors."""
    if law.trusted:
        return ~Assumes(0)
    assumed = Assumes.INDEPENDENCE | Assumes.ONE_OPTIMUM | Assumes.CALIBRATION
    if not law.any_spread:
        assumed |= Assumes.EQUAL_SPREAD
    if law.least_squares or law.own_scales:
        assumed |= Assumes.SHAPE
    return assumed | Assumes.LARGE_N if law.least_squares else assumed


class TestResult(NamedTuple):
    """A test's outcome for each response. `df` is an F reference's second df; `draws` is set for a Monte Carlo P."""

    statistic: Floats
    p_value: Floats
    df: Df = None
    draws: int | None = None
    sign: Floats | None = None  # of an effect on 1 df along `tested_column`, where `NestedFits.signed` asks for it
    correction: str | None = None  # the words for a reference that was corrected for a small sample
    first_df: Floats | None = None  # of an F reference, if they are not the number of tested columns

    @classmethod
    def of(cls, chisq: Floats, tested: int, df: Df) -> TestResult:
        """Make the outcome of a statistic on the χ² scale. It is shown as F if that is its reference."""
        statistic = chisq if df is None else chisq / np.where(np.isinf(df), 1, tested)
        return cls(statistic, deviance_tail(chisq, tested, df), df)

    @property
    def reference(self) -> str:
        """The name of the distribution that P comes from: `chisq`, `F` or `monte-carlo`."""
        if self.draws:
            return "monte-carlo"
        return "chisq" if self.df is None else "F"

    @property
    def denominator(self) -> float | None:
        """The second df of the first response's F reference; None if the reference is χ²."""
        return float(self.df[0]) if isinstance(self.df, np.ndarray) else self.df

    @property
    def mc_error(self) -> Floats:
        """The standard error of a P value that was found by random draws; NaN for any other."""
        return np.sqrt(self.p_value * (1 - self.p_value) / (self.draws or np.nan))


class Draws(NamedTuple):
    """What a random test gets. With `restart`, each response of a batch sees the same random numbers."""

    rng: Generator
    number: int
    restart: bool = False
    side: str = "two.sided"  # of ALTERNATIVES, along `tested_column`


def tested_column(small: Design, large: Design) -> Floats:
    """Return the column (n,) that a step of 1 df adds, less its fit by the smaller model. Its sign is arbitrary."""
    return large.beyond(small)[0] @ large.q[0]


def one_sided(p_value: Floats, sign: Floats, side: str) -> Floats:
    """Turn the two-sided P values of a symmetric reference into those for `side`, given each effect's sign."""
    if side in ("two.sided", "doubled"):
        return p_value
    return np.where(sign == (1 if side == "greater" else -1), p_value / 2, 1 - p_value / 2)


def deviance_heading(law: Law, estimated: bool) -> str:
    """Name the column of a statistic that is made from the deviance, by whether the scale was `estimated`."""
    return "F" if law.least_squares and estimated else law.words.statistic


def chisq_heading(law: Law, estimated: bool) -> str:
    """Name the column of a statistic that follows χ², or F if the scale was `estimated`."""
    return "F" if estimated else "Chisq"


def _once_corrected(assumes: Callable[[Law], Assumes], law: Law) -> Assumes:
    """A default test needs many rows, or one spread for them, only if the fit's own calibration does."""
    return assumes(law) & (assumed_by(law) | ~(Assumes.LARGE_N | Assumes.EQUAL_SPREAD))


@dataclass(frozen=True, eq=False)
class Test:
    """One way to test nested models: how it runs, what it assumes, which models it suits, and its words.

    `run(fits, small, large)` tests a batch. A random test's also takes `Draws`, and gets one response at a time.
    """

    name: str
    title: str | None  # in a table's heading; None for the law's own statistic and reference
    run: Callable[..., TestResult]
    assumes: Callable[[Law], Assumes]
    heading: Callable[[Law, bool], str] = deviance_heading  # of the statistic, by whether the scale is estimated
    statistic_words: str | None = None  # for `explain`, with {value} in it; None if the statistic is D_gen
    draw_words: Callable[[Law, Design, Design, int], str] | None = None  # how a random test makes its draws
    objection: Callable[[Law, Structure], str | None] | None = None  # why it cannot be used, if so
    structured: bool = False  # it allows for groups, matched sets and unequal spread, unless it objects
    uses_covariance: bool = False  # of the larger model's coefficients, so that `se=` and Rubin's rules apply
    random: bool = False
    shuffles: bool = False  # rows, and so takes strata
    fits_smaller: bool = True  # whether it needs the smaller model's fit
    corrected: Callable[..., TestResult] | None = None  # what runs in place of `run` when no test is named
    simplex_fits: int = 0  # the work that it takes under any law, in median fits

    @cached_property
    def as_default(self) -> Test:
        """The form in which it runs when no test is named: against a reference that holds in small samples too."""
        if self.corrected is None:
            return self
        return replace(self, run=self.corrected, corrected=None, assumes=partial(_once_corrected, self.assumes))

    def refusal(self, law: Law, structure: Structure) -> str | None:
        """Say why this test does not suit a model, if it does not. `law` is the one `under` that structure."""
        if not (structure.plain or self.structured):
            return "it takes the rows as independent, and alike in spread"
        if self.name in law.lacks:
            return law.lacks[self.name]
        return self.objection(law, structure) if self.objection else None
