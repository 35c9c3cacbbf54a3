"""Counts whose best fit is infinite, as when one group has no events, and the finite fit that stands in for it."""

import numpy as np

from lapdsl.arrays import Bools, Floats, Ints
from lapdsl.inference.diagnostics.alike import sums_by
from lapdsl.inference.fit import Fit
from lapdsl.noise.counts.glm import weights_of
from lapdsl.solvers.design.matrix import Design, inverse_gram

_CERTAIN = 1e-5  # a row that has less information than this has been fitted as certain
_UNBOUNDED = 1e4  # times the variance of an effect if each row had an information of 1


def separated(fit: Fit, effects: Floats) -> Bools:
    """Which fits (k,) can estimate some of the `effects` (t, rank) only from rows that they take as certain."""
    design = fit.design
    if design.structure.matched is not None:
        return (
            sum((finding.failed for finding in fit.findings if finding.check == "separation"), np.zeros(len(fit.y))) > 0
        )
    mean, link = fit.law.link.mean(design.linear(np.nan_to_num(fit.solution.coef)))[0], fit.law.link
    certain = weights_of(design) * np.minimum(mean - link.lowest, link.highest - mean) < _CERTAIN
    if not certain.any():
        return np.zeros(len(fit.y), bool)
    variances = (effects @ inverse_gram(design.q, np.where(certain, 1e-10, 1.0)) * effects).sum(axis=2)
    return (variances > _UNBOUNDED * np.square(effects).sum(axis=1)).any(axis=1)


def with_half_events(fit: Fit, which: Ints) -> tuple[Design, Floats]:
    """The design and responses of some fits, with half an event and half a failure more for each coefficient.

    Each row gains its leverage's share of those, so in a one-way layout each group gains a half, as in Firth's method.
    A matched set keeps its total, and its responses move towards their mean.
    """
    design, y = fit.design.members(which), fit.y[which]
    if design.structure.matched is not None:
        sets = design.structure.matched[0]
        means = (sums_by(sets, y) / np.bincount(sets))[:, sets]
        return design, y + (means - y) * design.rank / (design.rank + sets.max() + 1)
    weights = np.broadcast_to(weights_of(design), y.shape)
    leverage = weights * (inverse_gram(design.q, weights) @ design.q * design.q).sum(axis=1)
    total = weights + leverage * (fit.law.link.highest == 1)
    return design.with_structure(weights=total), (weights * y + leverage / 2) / total
