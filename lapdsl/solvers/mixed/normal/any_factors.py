"""V for any groupings and any spread, by penalised least squares on the rows."""

import numpy as np

from lapdsl.arrays import Floats, Ints
from lapdsl.solvers.design.grouping import level_sums
from lapdsl.solvers.mixed.normal.blocks import Forms, cross, invert_dense_plus_identity, invert_plus_identity, times
from lapdsl.solvers.mixed.normal.coupling import Coupling
from lapdsl.solvers.mixed.normal.parameters import Parameters

# With unequal spread, each row of a y of size 1 is taken to be blurred by this variance. That keeps the likelihood
# bounded where a level's rows are all the same, and the other levels then get the variances that Welch gives them.
LEAST_VARIANCE = 1e-13
_LARGE = 0.1  # a diagonal of Λ by which it is safe to divide


class Penalised:
    """The equations Mu = A'c at k values of θ, where A = D^(-1/2) ZΛ and M = I + A'A.

    M₁₁, the part of the largest factor, has one small block for each level. It is eliminated first, which leaves
    N⁻¹ = M₂₂ - F'H for the other factors, where F = M₁₂ and H = M₁₁⁻¹F.
    """

    def __init__(self, parameters: Parameters, coupling: Coupling | None, theta: Floats) -> None:
        self._coupling, self.logdet = coupling, np.zeros(len(theta))
        self.unit = np.ones((1, 1, 1))  # D^(-1/2): (k, 1, n) if the spread is unequal
        if parameters.spread is not None:
            variances = parameters.variances(theta)
            self.unit = (variances**-0.5)[:, None].take(parameters.spread, axis=2)
            self.logdet += np.log(variances) @ parameters.sizes
        self.a = parameters.factor(theta).transpose(0, 2, 1) @ parameters.z * self.unit  # (k, slots, n)
        self._grouped = bool(parameters.factors)
        if not self._grouped:
            return
        self._codes, self._levels, slots = parameters.factors[0]
        self._a1, self._a2 = self.a[:, : len(slots)], self.a[:, len(slots) :]
        self._inverse, logdets = invert_plus_identity(self._first_sums(self._a1))
        self.logdet += logdets.sum(axis=1)
        if coupling is not None:
            self._eliminate(coupling)

    def _first_sums(self, series: Floats) -> Floats:
        """A₁'c, (k, d, m, levels)."""
        return level_sums(self._a1[:, :, None] * series[:, None], self._codes, self._levels)

    def _eliminate(self, coupling: Coupling) -> None:
        (k, d, _), a2, width = self._a1.shape, self._a2, coupling.width
        terms = (self._a1[:, :, None] * a2[:, None]).reshape(k, d, -1)
        f = level_sums(terms, coupling.entries.ravel(), len(coupling.level))
        self._h = np.einsum("kabe,kbe->kae", self._inverse.take(coupling.level, axis=3), f)
        terms = (a2[:, :, None] * a2[:, None]).reshape(k, -1)
        rest = level_sums(terms, coupling.cells.ravel(), coupling.blocks * width**2) - coupling.gram(f, self._h)
        rest = rest.reshape(k, coupling.blocks, width, width)
        self._n, logdets = invert_dense_plus_identity(rest)
        self.logdet += logdets.sum(axis=1)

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
            by_block = np.reshape(sums, (*series.shape[:2], coupling.blocks, coupling.width)).swapaxes(1, 2)
            effects = (by_block @ self._n).swapaxes(1, 2).reshape(*series.shape[:2], size)
            for s, places in enumerate(coupling.places):
                others.append(effects.take(places, axis=2))
                series = series - self._a2[:, [s]] * others[-1]
        residuals, first = self._solve_first(series)
        return residuals, [*first.swapaxes(0, 1), *others]

    def inverse_by_row(self) -> Floats:
        """The part of M⁻¹ that each row's own effects span: (k, slots, slots, n).

        M⁻¹ has the blocks M₁₁⁻¹ + HNH', -HN and N, and only their entries where M is not zero are needed.
        """
        k, slots, n = self.a.shape
        if not self._grouped:
            return np.zeros((k, 0, 0, n))
        if (coupling := self._coupling) is None:
            return self._inverse.take(self._codes, axis=3)
        cells, d = self._n.reshape(k, -1), self._a1.shape[1]
        hn = coupling.product(self._h, cells)
        corner = self._inverse + level_sums(hn[:, :, None] * self._h[:, None], coupling.level, self._levels)
        inverse = np.empty((k, slots, slots, n))
        inverse[:, :d, :d] = corner.take(self._codes, axis=3)
        inverse[:, :d, d:] = -hn.take(coupling.entries, axis=2)
        inverse[:, d:, :d] = inverse[:, :d, d:].swapaxes(1, 2)
        inverse[:, d:, d:] = cells.take(coupling.cells, axis=1)
        return inverse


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
