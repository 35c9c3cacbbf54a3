"""The pooled test's statistic, as observed and under shuffles.

Sites can share a null only through a statistic that does not depend on their own spread. That is the *pivot*

    T = (drop in deviance) / (deviance of the larger model / its residual df),

doubled for median-like laws. Under plain Laplace noise with p estimated it is D_gen itself.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from lapdsl.arrays import Floats, Ints
from lapdsl.inference.fit import Fit
from lapdsl.inference.nested import NestedFits
from lapdsl.inference.resampling.shuffling import shuffles_labels
from lapdsl.noise.law import Law
from lapdsl.solvers.design.matrix import Design

_ROUNDING = 1e-9


class Pivots(NamedTuple):
    """A batch of sites, with what stays the same in all their shuffles."""

    law: Law
    small: Design
    large: Design
    y: Floats
    scale: Floats
    before: Floats  # the smaller model's deviance
    after: Floats

    @classmethod
    def of(cls, fits: NestedFits, small: Design, large: Design) -> Pivots:
        law, y = fits.law, fits.y
        if fits.dispersion.df is not None and law.additive and not (law.least_squares or law.sign_scores):
            # A scale from the larger model would suit the observed order better than any shuffle.
            null, dispersion = law.estimate(small, y)
            scale = np.where(np.isfinite(dispersion.scale), dispersion.scale, 1.0)
            return cls(law, small, large, y, scale, null.deviance, law.solve(large, y, scale).deviance)
        before, after = fits.solution(small).deviance, fits.solution(large).deviance
        return cls(law, small, large, y, fits.dispersion.scale, before, after)

    def observed(self) -> Floats:
        return self._pivot(self.before, self.after)

    def shuffled(self, which: Ints, tested: Floats, orders: Ints) -> Floats:
        """The pivot of the sites `which`, with their tested columns (1 or k, df, n) in these orders."""
        small, large, y = self.small.members(which), self.large.members(which), self.y[which]
        if shuffles_labels(small, large):
            y = np.take_along_axis(y, orders, axis=1)
        elif len(tested) == 1:
            large = small.extended(tested[0][:, orders].transpose(1, 0, 2))
        else:
            large = small.extended(np.take_along_axis(tested[which], orders[:, None], axis=2))
        return self._pivot(self.before[which], self.law.solve(large, y, self.scale[which]).deviance)

    def _pivot(self, before: Floats, after: Floats) -> Floats:
        with np.errstate(invalid="ignore", divide="ignore"):
            drop = np.where(before - after > _ROUNDING * np.abs(before), before - after, 0.0)
            if self.law.own_scales:  # a likelihood ratio already allows for the site's scale
                return np.where(np.isfinite(after), drop, 0.0)
            spread = after / (self.large.n - self.large.rank)
            # Counts are not taken to vary less than their law allows, nor a perfect fit to be infinitely good.
            least = _ROUNDING * np.abs(before) if self.law.additive else 1.0
            return np.where(np.isfinite(after), (1 if self.law.smooth else 2) * drop / np.maximum(spread, least), 0.0)


def error_factor(fit: Fit) -> Floats:
    """What the law's standard errors (k,) are multiplied by, so as not to rest on the law.

    If D_gen runs at c times χ², the true variance is c times the law's; or c² times, for a median-like law. And c is
    D_gen over the pivot, which this allows for, times the pivot over χ², which the shuffles show later.
    """
    law, spread = fit.law, fit.solution.deviance / fit.df_residual
    if law.own_scales:  # the pivot is D_gen itself
        return fit.dispersion.factor
    ratio = fit.dispersion.factor * (spread if law.additive else np.maximum(spread, 1.0))
    return np.sqrt(ratio) if law.smooth else ratio / 2
