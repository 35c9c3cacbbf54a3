"""Whether one more column, such as a covariate's square, takes up a bend that the model leaves in its residuals."""

import math
from typing import NamedTuple

import numpy as np

from lapdsl.arrays import Floats
from lapdsl.inference.fit import Fit
from lapdsl.inference.nested import NestedFits
from lapdsl.inference.tests import TESTS, find_test, run_test
from lapdsl.noise.reference import deviance_tail
from lapdsl.solvers.design.matrix import Design
from lapdsl.solvers.design.structure import INDEPENDENT

_MATTERS = 0.01  # χ² for each row: a bend of a tenth of the noise
_HIGHEST_POWER = 4
_FEWEST_FOR_SIGNS = 20  # residual df; with fewer, even a perfect parabola may not reach P = 0.01 by its signs


class Bend(NamedTuple):
    """The test of one further column, and whether the bend that it takes up is large enough to matter."""

    statistic: float  # F or χ², on 1 df
    p_value: float
    matters: bool


def next_power(design: Design, x: Floats, values: Floats) -> tuple[int, Design] | None:
    """Find the least power of `values` (n,), from 2, that the model matrix x lacks, and the design that adds it."""
    if design.constant is not None or design.structure.matched is not None:
        values = values - values.mean()  # or the square of a year would be lost in rounding
    values = values / (np.abs(values).max() + 1e-300)
    for power in range(2, min(_HIGHEST_POWER + 1, len(np.unique(values)))):
        larger = design.with_columns(np.column_stack([x, values**power]))
        if larger.rank > design.rank:
            return (power, larger) if larger.df_residual >= 2 else None
    return None


def bend(own: NestedFits, larger: Design) -> Bend:
    """Test a model, the largest of `own`, against one with a further column, by a test that trusts no given scale.

    That is least squares' F, the robust test under the other laws for errors, a quantile's score test, and for counts
    the deviance over any overdispersion.
    """
    law, design, fits = own.law.under(INDEPENDENT), own.largest, own
    plain = design.structure.plain
    test = find_test(None, law, design.structure)
    by_signs = law.quantile is not None and design.df_residual >= _FEWEST_FOR_SIGNS
    if law.additive and not law.least_squares and not by_signs:
        test = TESTS["robust"]
    if plain and law.least_squares:
        return _by_least_squares(own.fit(design), larger)
    if by_signs or not (plain and law.additive):  # the robust test needs only the smaller model's fit
        fits = NestedFits.of(law, larger, own.y)
    found = run_test(test, fits, design, larger)
    statistic, p_value, df = float(found.statistic[0]), float(found.p_value[0]), found.denominator
    if not law.additive and fits.dispersion.df is None and plain and not np.isin(own.y, (0, 1)).all():
        pearson = float(np.square(fits.solution(larger).residuals).sum()) / larger.df_residual
        if pearson > 1:
            statistic, df = statistic / pearson, larger.df_residual
            p_value = max(p_value, float(deviance_tail(np.array([statistic]), 1, df)[0]))
    if math.isnan(p_value) and law.additive and plain:  # as when the square leaves nothing to measure it against
        return _by_least_squares(own.fit(design), larger)
    return Bend(statistic, p_value, statistic > _MATTERS * min(df or design.n, design.n))


def _by_least_squares(fit: Fit, larger: Design) -> Bend:
    """F = (RSS₀ - RSS₁) / (RSS₁ / df). An RSS₁ of zero counts as rounding, so that an exact parabola has a P."""
    design, df = fit.design, larger.df_residual
    before, after = (fit.residuals - (each.q[0] @ fit.residuals) @ each.q[0] for each in (design, larger))
    total, rest = float(before @ before), float(after @ after)
    statistic = max(total - rest, 0.0) * df / max(rest, 1e-15 * total, 1e-300)
    return Bend(statistic, float(deviance_tail(np.array([statistic]), 1, df)[0]), statistic > _MATTERS * df)
