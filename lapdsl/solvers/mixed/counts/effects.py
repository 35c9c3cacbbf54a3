"""The effects of all the levels of all groupings, laid out as one vector u; and a fit that has found them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from lapdsl.arrays import Bools, Floats, Ints
from lapdsl.solvers.design.grouping import Grouping, level_sums
from lapdsl.solvers.mixed.normal.coupling import Coupling
from lapdsl.solvers.mixed.normal.equations import Equations
from lapdsl.solvers.mixed.normal.parameters import Parameters

LARGEST_SD = 20.0  # on a logit or log scale this is as good as infinite, and no quadrature rule can follow further


class MixedFit(NamedTuple):
    """k fits. Each has variances of its own."""

    coef: Floats  # (k, m)
    theta: Floats  # (k, t), as in `Parameters`
    precision: Floats  # (k, 1): the law's own parameter, or 1 if it has none
    gain: Floats  # (k,): in log-likelihood, over the fit without groups
    modes: Floats  # (k, effects): the most likely u
    converged: Bools  # (k,)
    information: Floats  # (k, m, m): about coef, allowing for the variances; (k, 0, 0) if that would cost extra


class Effects:
    """The groupings of n rows, prepared for any columns and responses.

    The matrix A = ZΛ is given by `a` (k, slots, n): each row's multipliers of the effects of its own levels.
    """

    def __init__(self, groups: tuple[Grouping, ...]) -> None:
        n = len(groups[0].codes)
        self.groups, self.parameters = groups, Parameters(n, groups, None, None)
        (codes, levels, slots), *others = self.parameters.factors
        self._coupling = coupling = Coupling(self.parameters.factors[0], others) if others else None
        self.places = codes + levels * np.arange(len(slots))[:, None]  # (slots, n): in u, of each row's effects
        self.count = levels * len(slots)
        if coupling is not None:
            self.places = np.concatenate([self.places, self.count + coupling.places])
            self.count += coupling.blocks * coupling.width
        self.cells = n * len(self.places) + (coupling.work // 4 if coupling else 0)  # the work for one fit
        self.slots = [slice(own.start, own.stop) for own in self.parameters.slots]  # of each grouping
        self.rows: list[Ints] = []  # of each grouping: one row of each level
        for grouping in groups:
            self.rows.append(np.empty(grouping.levels, np.intp))
            self.rows[-1][grouping.codes] = np.arange(n)

    def multipliers(self, theta: Floats) -> Floats:
        """Return `a` at k values of θ."""
        return self.parameters.factor(theta).swapaxes(1, 2) @ self.parameters.z

    def equations(self, a: Floats, weights: Floats | None = None) -> Equations:
        """Factorise I + A'WA."""
        return Equations(self.parameters, self._coupling, a, weights)

    def sums(self, a: Floats, series: Floats) -> Floats:
        """Return A'c (k, m, effects) for series (k, m, n)."""
        terms = series[:, :, None] * a[:, None]
        return level_sums(terms.reshape(*terms.shape[:2], self.places.size), self.places.ravel(), self.count)

    def by_row(self, a: Floats, effects: Floats) -> Floats:
        """Return Au (k, m, n) for effects (k, m, effects)."""
        total = a[:, :1] * effects.take(self.places[0], axis=2)
        for slot in range(1, len(self.places)):
            total += a[:, slot, None] * effects.take(self.places[slot], axis=2)
        return total

    def by_level(self, j: int, effects: Floats) -> Floats:
        """Return grouping j's part (..., d, levels) of effects (..., effects)."""
        return effects.take(self.places[self.slots[j], self.rows[j]], axis=-1)

    def shift(self, fit: MixedFit) -> Floats:
        """Return what the most likely effects add to each row's linear predictor, (k, n)."""
        return self.by_row(self.multipliers(fit.theta), fit.modes[:, None])[:, 0]

    def predicted(self, fit: MixedFit) -> list[Floats]:
        """Return each grouping's most likely effects (levels, d) in the first fit, in the units of its own columns."""
        factor, bases = self.parameters.factor(fit.theta[:1])[0], self.parameters.bases
        return [
            (bases[j] @ factor[slots, slots] @ self.by_level(j, fit.modes[0])).T + 0.0  # no negative zeros
            for j, slots in enumerate(self.slots)
        ]
