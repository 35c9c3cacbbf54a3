"""V for any groupings and any spread, by penalised least squares on the rows."""

import numpy as np

from lapdsl.arrays import Floats, Ints
from lapdsl.solvers.design.grouping import level_sums
from lapdsl.solvers.mixed.normal.blocks import Forms, cross, times
from lapdsl.solvers.mixed.normal.coupling import Coupling
from lapdsl.solvers.mixed.normal.equations import Equations
from lapdsl.solvers.mixed.normal.parameters import Parameters

# With unequal spread, each row of a y of size 1 is taken to be blurred by this variance. That keeps the likelihood
# bounded where a level's rows are all the same, and the other levels then get the variances that Welch gives them.
LEAST_VARIANCE = 1e-13
_LARGE = 0.1  # a diagonal of Λ by which it is safe to divide


class Penalised(Equations):
    """The equations Mu = A'c at k values of θ, where A = D^(-1/2) ZΛ and M = I + A'A."""

    def __init__(self, parameters: Parameters, coupling: Coupling | None, theta: Floats) -> None:
        self.unit, of_errors = np.ones((1, 1, 1)), np.zeros(1)  # D^(-1/2), (k, 1, n) if the spread is unequal; log|D|
        if parameters.spread is not None:
            variances = parameters.variances(theta)
            self.unit = (variances**-0.5)[:, None].take(parameters.spread, axis=2)
            of_errors = np.log(variances) @ parameters.sizes
        super().__init__(parameters, coupling, parameters.factor(theta).transpose(0, 2, 1) @ parameters.z * self.unit)
        self.logdet += of_errors

    def _solve_first(self, series: Floats) -> tuple[Floats, Floats]:
        effects = times(self._inverse, self._first_sums(series)).take(self._codes, axis=3)
        return series - np.einsum("kan,kamn->kmn", self._a1, effects), effects

    def solve(self, series: Floats) -> tuple[Floats, list[Floats]]:
        """For series (k, m, n): the residuals e = c - Au, where c = D^(-1/2) series; and for each slot, the u
        (k, m, n) of each row's level.
        """
        series = series * self.unit
        if not self._grouped:
            return series, []
        others = []
        if (coupling := self._coupling) is not None:
            left, size = self._solve_first(series)[0], coupling.blocks * coupling.width
            sums = sum(level_sums(left * self._a2[:, [s]], places, size) for s, places in enumerate(coupling.places))
            effects = self._solve_others(np.asarray(sums))
            for s, places in enumerate(coupling.places):
                others.append(effects.take(places, axis=2))
                series = series - self._a2[:, [s]] * others[-1]
        residuals, first = self._solve_first(series)
        return residuals, [*first.swapaxes(0, 1), *others]


class AnyFactors:
    """With the e and u of `Penalised`,  log|V| = log|D| + log|M|  and  C'V⁻¹C = e'e + u'u."""

    def __init__(self, parameters: Parameters, coupling: Coupling | None, columns: Floats) -> None:
        """`columns` is C for each of k fits: (k, m, n)."""
        self._parameters, self._coupling, self._columns = parameters, coupling, columns
        self.cells = columns[0].size * (1 + len(parameters.z)) + (coupling.work if coupling else 0)
        self.cells += parameters.count * columns.shape[1] ** 2
        self._level_rows = [np.flatnonzero(parameters.spread == level) for level in range(len(parameters.sizes))]
        self._terms = []  # each grouping's slots, its codes, and one row of each of its levels
        for slots in parameters.slots:
            codes, levels, _ = next(factor for factor in parameters.factors if slots.start in factor.slots)
            rows = np.empty(levels, np.intp)
            rows[codes] = np.arange(len(codes))
            self._terms.append((slice(slots.start, slots.stop), codes, rows))

    def forms(self, theta: Floats, which: Ints) -> Forms:
        """For the fits `which`, each at its own θ.

        With s = Z'V⁻¹C, the derivative of C'V⁻¹C by Λ's entry (a, b) is -(sₐ'u_b + u_b'sₐ), and that of log|V| is
        the entry (a, b) of 2 Z'D^(-1/2)AM⁻¹, summed over the levels. Where Λ is large, both are small differences of
        large sums, and are found instead from s = Λ⁻ᵀu and from 2 Λ⁻ᵀ(I - M⁻¹).
        """
        parameters = self._parameters
        system = Penalised(parameters, self._coupling, theta)
        residuals, effects_by_row = system.solve(self._columns[which])
        inverse, z, factor = system.inverse_by_row(), parameters.z * system.unit, parameters.factor(theta)
        solved = np.einsum("kabn,kbn->kan", inverse, system.a)
        products, d_logdet, d_products = cross(residuals, residuals), [], []
        for slots, codes, rows in self._terms:
            effects = np.stack([own.take(rows, axis=2) for own in effects_by_row[slots]], axis=1)
            products += cross(effects, effects).sum(axis=1)
            own, size = factor[:, slots, slots], effects.shape[1]
            large = np.abs(np.diagonal(own, axis1=1, axis2=2)).min(axis=1) > _LARGE
            undo = np.linalg.inv(np.where(large[:, None, None], own, np.eye(size))).swapaxes(1, 2)
            scores = np.einsum("kab,kbml->kaml", undo, effects)
            slopes = undo @ (len(rows) * np.eye(size) - inverse[:, slots, slots].take(rows, axis=3).sum(axis=3))
            if not large.all():
                scores[~large] = level_sums(residuals[:, None] * z[:, slots, None], codes, len(rows))[~large]
                slopes[~large] = cross(z[:, slots], solved[:, slots])[~large]
            for b, a in zip(*np.triu_indices(size), strict=True):
                half = cross(scores[:, a], effects[:, b])
                d_logdet.append(2 * slopes[:, a, b])
                d_products.append(-half - half.swapaxes(1, 2))
        leverage = np.einsum("kan,kan->kn", system.a, solved)
        for rows in self._level_rows:
            own = residuals.take(rows, axis=2)
            d_logdet.append(len(rows) - leverage[:, rows].sum(axis=1))
            d_products.append(-cross(own, own))
            blur = LEAST_VARIANCE * np.square(system.unit[:, 0, rows]).sum(axis=1)
            products[:, -1, -1] += blur
            d_products[-1][:, -1, -1] -= blur
        return Forms(system.logdet, products, np.stack(d_logdet, axis=1), np.stack(d_products, axis=1))
