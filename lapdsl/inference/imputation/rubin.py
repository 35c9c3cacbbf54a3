"""Rubin's rules: one estimate, or one test, from the fits of m imputed copies of the data."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lapdsl import special
from lapdsl.arrays import Floats
from lapdsl.errors import LapError
from lapdsl.inference.covariance import Covariance
from lapdsl.inference.fit import Fit
from lapdsl.noise.calibration import Adjusted, Calibration
from lapdsl.noise.finding import Finding

_TINY = 1e-12  # a relative increase in variance, where the copies agree


class CombinedTest(NamedTuple):
    statistic: float  # F
    df: float  # of its denominator
    p_value: float
    missing_share: float  # of the information


class Combination(NamedTuple):
    """The copies' estimates (m, r), and the mean of their covariances (r, r)."""

    estimates: Floats
    within: Floats
    complete_df: Callable[[Floats], Floats]  # (t,) for hypotheses (t, q, r), if the data had no gaps

    @property
    def between(self) -> Floats:
        """The covariance between the copies, with 1/m more for their being so few."""
        centred = self.estimates - self.estimates.mean(axis=0)
        m = len(centred)
        return (1 + 1 / m) * centred.T @ centred / (m - 1)

    def df_and_share(self, rows: Floats) -> tuple[Floats, Floats]:
        """Barnard and Rubin's df for each of t combinations (t, r), and the share of its information that is missing.

        With λ = B/(U + B), 1/df = λ²/(m - 1) + (ν + 3)/((ν + 1) ν (1 - λ)), and the share is λ + 2(1 - λ)/(df + 3).
        """
        rows = rows / np.abs(rows).max(axis=1, keepdims=True, initial=1e-300)
        within, between = ((rows @ matrix * rows).sum(axis=1) for matrix in (self.within, self.between))
        share = np.minimum(between / (within + between + 1e-300), 1 - _TINY)
        complete, known = np.full(len(rows), np.nan), np.isfinite(share)
        complete[known] = self.complete_df(rows[known, None])
        df = 1 / (share**2 / (len(self.estimates) - 1) + (complete + 3) / ((complete + 1) * complete * (1 - share)))
        return df, share + 2 * (1 - share) / (df + 3)

    def test(self, rows: Floats) -> CombinedTest:
        """The Wald test D1 that q combinations (q, r) are 0: F = θ′U⁻¹θ/(q(1 + r)), with r = tr(B U⁻¹)/q."""
        theta, increase, df = rows @ self.estimates.mean(axis=0), self._increase(rows), self.df(rows)
        statistic = float(theta @ self._precision(rows) @ theta) / (len(rows) * (1 + increase))
        return CombinedTest(statistic, df, float(special.fdtrc(len(rows), df, statistic)), _share(increase, df))

    def _precision(self, rows: Floats) -> Floats:
        return np.linalg.pinv(rows @ self.within @ rows.T, hermitian=True)

    def _increase(self, rows: Floats) -> float:
        return max(float(np.trace(rows @ self.between @ rows.T @ self._precision(rows))) / len(rows), _TINY)

    def df(self, rows: Floats) -> float:
        """Reiter's (2007) df. Where too few rows or copies leave it undefined, Barnard and Rubin's at the mean λ."""
        if (q := len(rows)) == 1:
            return float(self.df_and_share(rows)[0][0])
        increase = self._increase(rows)
        t, complete = q * (len(self.estimates) - 1), float(self.complete_df(rows[None])[0])
        observed = complete * (complete + 1) / (complete + 3)
        a = increase * t / max(t - 2, 1)
        two, four = observed - 2 * (1 + a), observed - 4 * (1 + a)
        if t <= 4 or four <= 2:
            return 1 / ((increase / (1 + increase)) ** 2 / t + (1 + increase) / observed)
        first = two / ((1 + a) ** 2 * four)
        second = 8 * two / ((1 + a) * four**2) + 4 / ((1 + a) * four)
        third = 4 / (four * two) + 16 * two / four**3 + 8 / four**2
        return 4 + 1 / (1 / four + a**2 * (first + second + third) / (t - 4))


def combined_p_values(p_values: Floats, q: int) -> CombinedTest:
    """The test D2 of Li, Meng, Raghunathan and Rubin (1991), for any test on q df. Each P is first made a χ²."""
    m, squares = len(p_values), special.chdtri(q, np.clip(p_values, 1e-300, 1.0))
    increase = max((1 + 1 / m) * float(np.sqrt(squares).var(ddof=1)), _TINY)
    statistic = max(float(squares.mean()) / q - (m + 1) / (m - 1) * increase, 0.0) / (1 + increase)
    df = min(q ** (-3 / m) * (m - 1) * (1 + 1 / increase) ** 2, 1e7)
    return CombinedTest(statistic, df, float(special.fdtrc(q, df, statistic)), _share(increase, df))


def _share(increase: float, df: float) -> float:
    return (increase + 2 / (df + 3)) / (1 + increase)


def combination_of(copies: Sequence[Fit], se: str = "model") -> Combination:
    """In the terms of the first copy's `coef`. All must have the same columns, with the same meaning."""
    first = copies[0].design
    if any(not np.array_equal(copy.design.kept, first.kept) for copy in copies):
        raise LapError("some coefficient rests on imputed values alone; merge rare levels, or use fewer terms")
    own = first.coefficient_rows()[first.kept]
    maps = [np.linalg.solve(own, copy.design.coefficient_rows()[first.kept]) for copy in copies]
    estimates = np.array([into @ copy.coef for into, copy in zip(maps, copies, strict=True)])
    within = [into @ copy.covariance_by(se).matrix[0] @ into.T for into, copy in zip(maps, copies, strict=True)]

    def complete_df(contrasts: Floats) -> Floats:
        """The harmonic mean of those of the copies' calibrations. As in mice, they are at most the residual df."""
        total = np.zeros(len(contrasts))
        for into, copy in zip(maps, copies, strict=True):
            own = copy.calibration.df(contrasts @ into) if len(contrasts) else None
            total += 1 / np.ravel(np.fmin(np.inf if own is None else own, max(first.df_residual, 1)))
        return len(copies) / total

    return Combination(estimates, np.mean(within, axis=0), complete_df)


class _Combined(Adjusted):
    """The combined covariance and df. What was measured or refuted is told of the copy in which it is middling."""

    def __init__(self, copies: Sequence[Fit], se: str = "model") -> None:
        own = [copy.calibration for copy in copies]
        own.sort(key=lambda one: 0.0 if one.widening is None else one.widening[0])
        super().__init__(own[len(own) // 2])
        self.combination = combination_of(copies, se)

    @cached_property
    def covariance(self) -> Floats:
        return (self.combination.within + self.combination.between)[None]

    def df(self, contrasts: Floats) -> Floats:
        if contrasts.shape[1] == 1:
            return self.combination.df_and_share(contrasts[:, 0])[0][None]
        return np.array([[self.combination.df(rows) for rows in contrasts]])


@dataclass(frozen=True, eq=False)
class CombinedFit(Fit):
    """The first copy's design and residuals, with the combined coefficients and covariance."""

    copies: tuple[Fit, ...] = ()
    imputed = True

    @classmethod
    def from_copies(cls, copies: Sequence[Fit]) -> CombinedFit:
        first = copies[0]
        solution = first.solution._replace(coef=combination_of(copies).estimates.mean(axis=0)[None], unique=None)
        scale = np.mean([copy.dispersion.scale for copy in copies], axis=0)
        return cls(first.law, first.design, first.y, solution, first.dispersion._replace(scale=scale), tuple(copies))

    @cached_property
    def calibration(self) -> Calibration:
        return _Combined(self.copies)

    def covariance_by(self, se: str) -> Covariance:
        combined = self.calibration if se == "model" else _Combined(self.copies, se)
        return Covariance(combined.covariance, combined.df, se)

    @cached_property
    def findings(self) -> list[Finding]:
        """What is amiss in any copy."""
        return list({finding.check: finding for copy in self.copies for finding in copy.findings}.values())

    @property
    def deviance(self) -> float:
        return np.nan

    @property
    def likelihood(self) -> tuple[float, float]:
        """Each copy has one, and their combination has none."""
        return np.nan, np.nan
