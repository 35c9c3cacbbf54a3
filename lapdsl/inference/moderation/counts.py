"""The moderated test for counts: a quasi-likelihood F whose dispersion is moderated across sites."""

import numpy as np

from lapdsl.arrays import Floats
from lapdsl.inference.moderation.form import MEASURES, Conclusion, record_largest
from lapdsl.inference.moderation.normal import moderated_f
from lapdsl.noise.law import Law
from lapdsl.solvers.design import Design, inverse_gram
from lapdsl.solvers.solution import Solution

_EVEN = 1e-6  # counts whose sizes differ by less than this share need no weights
_CERTAIN = 1e-6  # of a site's mean information: a row with less is fitted exactly, and shows no dispersion
_TELLING = 0.5  # information, about a mean count, below which the size of a residual follows the mean


def _evened_fits(law: Law, designs: list[Design], y: Floats) -> tuple[Floats, list[Solution]]:
    """The weights that give each site's rows one dispersion, and the fits with them of nested designs, least first."""
    small, large, ones = designs[0], designs[-1], np.ones(len(y))
    fits = [law.solve(design, y, ones) for design in designs]
    weights = np.ones((1, large.n)) if large.weights is None else large.weights
    sizes = weights - 1 if law.link.highest == 1 else weights * law.information(small.linear(fits[0].coef))
    if large.n > large.rank and np.any(np.ptp(sizes, axis=1) > _EVEN * sizes.mean(axis=1)):
        weights = weights * _evening(sizes, np.square(fits[-1].residuals).sum(axis=1) / (large.n - large.rank))
        fits = [law.solve(design.with_structure(weights=weights), y, ones) for design in designs]
    return weights, fits


def even_residuals(law: Law, design: Design, y: Floats) -> Floats:
    """Pearson's residuals (k, n), which should have one spread. A site with too few counts to show it has NaN."""
    weights, (fit,) = _evened_fits(law, [design], y)
    with np.errstate(all="ignore"):
        information = weights * law.information(design.linear(fit.coef))
    return np.where(np.quantile(information, 0.1, axis=1, keepdims=True) > _TELLING, fit.residuals, np.nan)


def measure_counts(law: Law, small: Design, large: Design, effects: Floats, y: Floats) -> Floats:
    """MEASURES of y (k, n): the drop in deviance, and Pearson's dispersion, whose prior may follow the information."""
    measures = np.zeros(len(y), MEASURES)
    weights, (before, after) = _evened_fits(law, [small, large], y)
    with np.errstate(all="ignore"):
        information = weights * law.information(large.linear(after.coef))
        typical = (weights * law.information(small.linear(before.coef))).mean(axis=1)
        certain = np.count_nonzero(information < _CERTAIN * typical[:, None], axis=1)
        df = np.maximum(large.n - large.rank - np.maximum(certain - 1, 0), 0)
        measures["variance"] = np.square(after.residuals).sum(axis=1) / np.where(df > 0, df, np.nan)
        measures["mean"] = np.log(np.nan_to_num(typical) + _CERTAIN)
        errors = np.sqrt((effects @ inverse_gram(large.q, information) * effects).sum(axis=2))
    measures["tested"], measures["df"] = large.rank - small.rank, df
    measures["drop"] = np.maximum(before.deviance - after.deviance, 0.0)
    measures["estimate"] = measures["unit_error"] = np.nan
    if len(effects):
        record_largest(measures, after.coef @ effects.T, np.where(np.isnan(errors), np.inf, errors))
    return measures


def _evening(sizes: Floats, dispersion: Floats) -> Floats:
    """Factors (k, n) on the weights that give a site's rows one dispersion, though their counts differ in size.

    What varies between samples makes a row's dispersion 1 + a × size: the size is its trials less 1, or its mean count
    (Williams 1982). Without this, the deepest samples would have too much weight.
    """
    excess = np.maximum(np.nan_to_num(dispersion) - 1, 0.0)[:, None]
    sizes = np.maximum(np.nan_to_num(sizes), 0.0)
    return (1 + excess) / (1 + excess * sizes / np.maximum(sizes.mean(axis=1, keepdims=True), 1e-300))


def conclude_counts(law: Law, measures: Floats) -> Conclusion:
    """Counts are not taken to vary less than their law allows, unless its dispersion was to be estimated."""
    return moderated_f(measures, may_trend=True, least_variance=law.parameters()[law.scale_name] or 0.0)
