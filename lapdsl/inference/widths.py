"""How wide the noise is at each row, for new rows that are predicted or drawn from a fit whose spread is unequal.

Tests need no model of that spread, but a new row does. The width is linear in the model's columns and in a row's
distance from their centre, so in a one-way layout each group has its own, and errors may fan out in either direction.
"""

from typing import NamedTuple

import numpy as np

from lapdsl.arrays import Floats
from lapdsl.inference.fit import Fit
from lapdsl.noise.uneven import shows_unequal_spread

_NARROWEST = 0.05  # of the mean width
_WILD = 6.0  # widths, beyond which a residual counts for no more
_PASSES = 20
_ENOUGH_DF = 128  # behind a width, from which more would hardly shorten an interval


class Widths(NamedTuple):
    """The widths of a fit's rows, whose mean is 1, and what gives those of other rows."""

    fitted: Floats  # (n,)
    slopes: Floats  # of the width, on `_columns`
    covariance: Floats  # of the slopes
    evened: Fit  # of the residuals over their widths, and so of the noise at a width of 1

    def margin(self, inner: Floats, se: Floats, level: float) -> Floats:
        """Return half the width of the prediction interval at each row `inner` (t, rank), whose fit has this `se`.

        A width that rests on few rows is uncertain, and gets the df of as many absolute residuals, to a power of 2.
        """
        columns, noise = _columns(np.nan_to_num(inner)), self.evened.calibration.noise
        widths = np.maximum(columns @ self.slopes, self.fitted.min())
        doubt = (columns @ self.covariance * columns).sum(axis=1) / np.square(widths)
        dfs = np.exp2(np.round(-np.log2(np.clip(doubt, 1 / _ENOUGH_DF, 1 / 2))))
        margin = np.empty(len(se))
        for df in np.unique(dfs):
            own = dfs == df
            margin[own] = self.evened.law.prediction_margin(se[own] / widths[own], noise._replace(df=int(df)), level)
        return margin * widths


def widths_of(fit: Fit) -> Widths | None:
    """Measure the rows' widths. Return None if the residuals show one spread, or if the law is held to one."""
    design, law = fit.design, fit.law
    if law.trusted or not (law.any_spread and design.structure.plain):
        return None
    if not shows_unequal_spread(design, fit.solution.residuals)[0]:
        return None
    shown = design.leverage < 1 - 1e-9  # the other rows settle a coefficient alone, and have no residual
    columns = _columns((design.q[0] if design.row_scale is None else design.q[0] / design.row_scale).T)
    unit = np.linalg.norm(columns, axis=0)
    sizes = np.abs(fit.residuals[shown]) / np.sqrt(1 - design.leverage[shown])
    widths = np.full(design.n, np.quantile(sizes, 0.75) or sizes.mean())
    for _ in range(_PASSES):  # of a gamma regression with the identity link, halved so that they settle
        weighted = columns[shown] / unit / widths[shown, None]
        inverse = np.linalg.pinv(weighted.T @ weighted, 1e-10, hermitian=True)
        ratios = np.minimum(sizes / widths[shown], _WILD)
        slopes = inverse @ (ratios @ weighted) / unit
        fitted = np.maximum(columns @ slopes, _NARROWEST * widths.mean())
        widths = (widths + fitted) / 2
    mean = fitted.mean()
    fitted, covariance = fitted / mean, inverse / np.outer(unit, unit) * ratios.var() / mean / mean
    evened = Fit.of(law, law.prepare((design.q[0] / fitted).T), fit.residuals / fitted)
    return Widths(fitted, slopes / mean, covariance, evened) if np.isfinite(evened.deviance + evened.scale) else None


def _columns(inner: Floats) -> Floats:
    return np.column_stack([np.ones(len(inner)), inner, np.linalg.norm(inner, axis=1)])
