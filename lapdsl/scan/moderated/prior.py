"""How variances differ between sites: σ² = d₀s₀²/χ²(d₀), fitted by the moments of log s² (Smyth 2004)."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from lapdsl import special
from lapdsl.arrays import Floats

KNOTS = 8
SITES_FOR_TREND = 400
WORTH_A_TREND = 0.1  # the share of the variance between sites that it must remove

_FLOOR = 1e-5  # of the median variance, as in limma: a perfect fit has no log
_NEWTON_STEPS = 50


class Prior(NamedTuple):
    """d₀, and s₀² at some values of a site's mean; between those its log is linear, and beyond them level."""

    df: float
    variances: Floats
    knots: Floats = np.zeros(1)

    @classmethod
    def fit(cls, variances: Floats, df: Floats, means: Floats | None = None, most_df: float = np.inf) -> Prior:
        """From each site's s² on its own df. With their `means`, s₀² follows those if that is worth it.

        e = log s² - ψ(d/2) + log(d/2) has the mean log s₀² - ψ(d₀/2) + log(d₀/2), and the variance ψ′(d/2) + ψ′(d₀/2).
        """
        known = np.isfinite(variances) & (df > 0)
        variances, df = variances[known], df[known]
        if len(variances) < 2 or not variances.any():
            return cls(0.0, np.array([variances.sum()]))
        variances = np.maximum(variances, _FLOOR * (np.median(variances) or np.median(variances[variances > 0])))
        halves, which = np.unique(df / 2, return_inverse=True)
        logs = np.log(variances) - (special.digamma(halves) - np.log(halves))[which]
        sampling = special.polygamma(1, halves)[which].mean()
        knots, levels, between = np.zeros(1), logs.mean(keepdims=True), logs.var(ddof=1) - sampling
        if means is not None and len(logs) >= SITES_FOR_TREND and between > 0:
            curve = _trend(means[known], logs)
            if curve.scatter - sampling < (1 - WORTH_A_TREND) * between:
                knots, levels, between = curve.knots, curve.levels, curve.scatter - sampling
        prior_df = min(2 * _inverse_trigamma(between) if between > 0 else np.inf, most_df)
        if prior_df < np.inf:
            return cls(prior_df, np.exp(levels + special.digamma(prior_df / 2) - np.log(prior_df / 2)), knots)
        return cls(prior_df, np.exp(levels) if len(knots) > 1 else variances.mean(keepdims=True), knots)

    @property
    def trended(self) -> bool:
        return len(self.knots) > 1

    def at(self, means: Floats) -> Floats:
        """s₀² for sites with these means."""
        if not self.trended:
            return np.full(len(means), self.variances[0])
        return np.exp(np.interp(means, self.knots, np.log(self.variances)))

    def moderated(self, variances: Floats, df: Floats, means: Floats) -> Floats:
        """(d s² + d₀s₀²)/(d + d₀); NaN where that is nothing, or rests on nothing."""
        if self.df == np.inf:
            return self.at(means)
        squares = np.where(df > 0, df * variances, 0.0) + self.df * self.at(means)
        return np.where(squares > 0, squares, np.nan) / np.where(df + self.df > 0, df + self.df, 1.0)


class _Trend(NamedTuple):
    knots: Floats
    levels: Floats
    scatter: float  # the variance about it


def _trend(x: Floats, y: Floats) -> _Trend:
    """The least-squares broken line, with knots at quantiles of x."""
    knots = np.unique(np.quantile(x, np.linspace(0, 1, KNOTS), method="nearest"))
    tents = np.array([np.interp(x, knots, unit) for unit in np.eye(len(knots))])
    levels = np.linalg.solve(tents @ tents.T, tents @ y)
    return _Trend(knots, levels, float(np.square(y - levels @ tents).sum() / (len(y) - len(knots))))


def _inverse_trigamma(target: float) -> float:
    """The x with ψ′(x) = target. 1/ψ′ is convex and near x - ½, so Newton's steps on it close in from above."""
    x = 0.5 + 1 / target
    for _ in range(_NEWTON_STEPS):
        value = float(special.polygamma(1, x))
        step = value * (1 - value / target) / float(special.polygamma(2, x))
        x += step
        if abs(step) < 1e-12 * x:
            break
    return x
