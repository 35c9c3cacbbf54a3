"""V for any groupings and any spread, by penalised least squares on the rows."""

import numpy as np

from lapdsl.arrays import Floats, Ints
from lapdsl.solvers.mixed.blocks import Forms, cross, invert_plus_identity, level_sums, times
from lapdsl.solvers.mixed.coupling import Coupling
from lapdsl.solvers.mixed.parameters import Parameters

# With unequal spread, each row of a y of size 1 is taken to be blurred by this variance. That keeps the likelihood
# bounded where a level's rows are all the same, and the other levels then get the variances that Welch gives them.
LEAST_VARIANCE = 1e-13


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
        self._n, logdets = _invert_rest(rest)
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

    def solved_rows(self) -> Floats:
        """M⁻¹a for each row a of A, at that row's own effects: (k, slots, n).

        M⁻¹ has the blocks M₁₁⁻¹ + HNH', -HN and N, and only their entries where M is not zero are needed.
        """
        if not self._grouped:
            return self.a
        if (coupling := self._coupling) is None:
            return np.einsum("kabn,kbn->kan", self._inverse.take(self._codes, axis=3), self._a1)
        n = self._n.reshape(len(self._n), -1)
        hn = coupling.product(self._h, n)
        corner = self._inverse + level_sums(hn[:, :, None] * self._h[:, None], coupling.level, self._levels)
        edge = hn.take(coupling.entries, axis=2)
        first = np.einsum("kabn,kbn->kan", corner.take(self._codes, axis=3), self._a1)
        first -= np.einsum("kasn,ksn->kan", edge, self._a2)
        others = np.einsum("kstn,ktn->ksn", n.take(coupling.cells, axis=1), self._a2)
        others -= np.einsum("kasn,kan->ksn", edge, self._a1)
        return np.concatenate([first, others], axis=1)


def _invert_rest(rest: Floats) -> tuple[Floats, Floats]:
    """(I + B)⁻¹ and log|I + B| for dense blocks B (k, blocks, width, width), which are overwritten."""
    diagonal = np.arange(rest.shape[2])
    rest[:, :, diagonal, diagonal] += 1.0
    return np.linalg.inv(rest), np.linalg.slogdet(rest)[1]


class AnyFactors:
    """With the e and u of `Penalised`,  log|V| = log|D| + log|M|  and  C'V⁻¹C = e'e + u'u."""

    def __init__(self, parameters: Parameters, coupling: Coupling | None, columns: Floats) -> None:
        """`columns` is C for each of k fits: (k, m, n)."""
        self._parameters, self._coupling, self._columns = parameters, coupling, columns
        self.cells = columns[0].size * (1 + len(parameters.z)) + (coupling.work if coupling else 0)
        self.cells += parameters.count * columns.shape[1] ** 2
        self._level_rows = [np.flatnonzero(parameters.spread == level) for level in range(len(parameters.sizes))]
        self._one_row: dict[int, Ints] = {}  # of each level, by slot
        for codes, levels, slots in parameters.factors:
            row = np.empty(levels, np.intp)
            row[codes] = np.arange(len(codes))
            self._one_row.update(dict.fromkeys(slots, row))

    def forms(self, theta: Floats, which: Ints) -> Forms:
        """For the fits `which`, each at its own θ."""
        parameters = self._parameters
        system = Penalised(parameters, self._coupling, theta)
        residuals, effects = system.solve(self._columns[which])
        solved, z = system.solved_rows(), parameters.z * system.unit
        products = cross(residuals, residuals)
        scores, by_level = {}, {}  # Z'V⁻¹C and u
        for codes, levels, slots in parameters.factors:
            for a in slots:
                scores[a] = level_sums(residuals * z[:, [a]], codes, levels)
                by_level[a] = effects[a].take(self._one_row[a], axis=2)
                products += cross(by_level[a], by_level[a])
        d_logdet, d_products = [], []
        for a, b in zip(parameters.rows, parameters.columns, strict=True):
            half = cross(scores[a], by_level[b])
            d_logdet.append(2 * (z[:, a] * solved[:, b]).sum(axis=1))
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
