"""The moderated F of least squares: limma's `lmFit` and `eBayes`."""

from typing import NamedTuple

import numpy as np

from lapdsl.arrays import Floats
from lapdsl.scan.linear import MEASURES, Linear, record_largest
from lapdsl.scan.moderated.form import Conclusion, f_tail, t_point
from lapdsl.scan.moderated.prior import Prior
from lapdsl.solvers.least_squares.gapped import batches


class NormalForm(NamedTuple):
    linear: Linear
    may_trend: bool = False  # the prior may follow the sites' means
    compiled: bool = False

    @property
    def shape(self) -> str:
        return "normal"

    def measure(self, y: Floats, weights: Floats | None = None) -> Floats:
        linear, measures = self.linear, np.empty(len(y), MEASURES)
        for sites, basis, values in batches(linear.q, linear.working(y), compiled=self.compiled):
            own, coef, _ = linear.least_squares(basis, values)
            record_largest(own, coef @ linear.effects.T, basis.unit_errors(linear.effects))
            measures[sites] = own
        return measures

    def conclude(self, measures: Floats) -> Conclusion:
        return moderated_f(measures, self.may_trend)


def moderated_f(measures: Floats, may_trend: bool) -> Conclusion:
    """F = drop/(q s̃²) on q and d + d₀ df, where s̃² is the moderated variance.

    As in limma, a single coefficient's df are at most those of all the sites together.
    """
    df, tested = measures["df"], measures["tested"]
    prior = Prior.fit(measures["variance"], df, measures["mean"] if may_trend else None)
    variance = prior.moderated(measures["variance"], df, measures["mean"])
    f = measures["drop"] / np.maximum(tested, 1) / variance
    t_df = np.minimum(df + prior.df, df.sum())
    se = measures["unit_error"] * np.sqrt(variance)
    return Conclusion(f, f_tail(f, tested, np.where(tested > 1, df + prior.df, t_df)), se, se * t_point(t_df), prior)
