"""The sparse equations that give the effects of any groupings, for measurements and for counts alike."""

import numpy as np

from lapdsl.arrays import Floats
from lapdsl.solvers.design.grouping import level_sums
from lapdsl.solvers.mixed.normal.blocks import invert_dense_plus_identity, invert_plus_identity
from lapdsl.solvers.mixed.normal.coupling import Coupling
from lapdsl.solvers.mixed.normal.parameters import Parameters


class Equations:
    """M = I + A'WA for k fits, factorised. A row of A has the entries `a` (k, slots, n), at its own levels' effects.

    M₁₁, the part of the largest factor, has one small block for each level. It is eliminated first, which leaves
    N⁻¹ = M₂₂ - F'H for the other factors, where F = M₁₂ and H = M₁₁⁻¹F.

    W is 1, or else `weights` (k, n). Those may be negative, and `logdet` is NaN where M is not positive definite.
    """

    def __init__(
        self, parameters: Parameters, coupling: Coupling | None, a: Floats, weights: Floats | None = None
    ) -> None:
        self.a, self._coupling, self.logdet = a, coupling, np.zeros(len(a))
        self._grouped = bool(parameters.factors)
        if not self._grouped:
            return
        self._codes, self._levels, slots = parameters.factors[0]
        self._a1, self._a2 = a[:, : len(slots)], a[:, len(slots) :]
        weighted, signed = (a, False) if weights is None else (a * weights[:, None], True)
        self._inverse, logdets = invert_plus_identity(self._first_sums(weighted[:, : len(slots)]), signed)
        self.logdet += logdets.sum(axis=1)
        if coupling is not None:
            self._eliminate(coupling, weighted[:, len(slots) :], signed)

    def _first_sums(self, series: Floats) -> Floats:
        """A₁'c, (k, d, m, levels)."""
        return level_sums(self._a1[:, :, None] * series[:, None], self._codes, self._levels)

    def _eliminate(self, coupling: Coupling, weighted: Floats, signed: bool) -> None:
        (k, d, _), width = self._a1.shape, coupling.width
        terms = (self._a1[:, :, None] * weighted[:, None]).reshape(k, d, -1)
        f = level_sums(terms, coupling.entries.ravel(), len(coupling.level))
        self._h = np.einsum("kabe,kbe->kae", self._inverse.take(coupling.level, axis=3), f)
        products = (self._a2[:, :, None] * weighted[:, None]).reshape(k, -1)
        rest = level_sums(products, coupling.cells.ravel(), coupling.blocks * width**2) - coupling.gram(f, self._h)
        if signed:
            failed = ~np.isfinite(rest.sum(axis=1))
            rest[failed], self.logdet[failed] = 0.0, np.nan
        self._n, logdets = invert_dense_plus_identity(rest.reshape(k, coupling.blocks, width, width), signed)
        self.logdet += logdets.sum(axis=1)

    def _solve_others(self, right: Floats) -> Floats:
        """N times vectors (k, m, places)."""
        by_block = right.reshape(*right.shape[:2], *self._n.shape[1:3]).swapaxes(1, 2)
        return (by_block @ self._n).swapaxes(1, 2).reshape(right.shape)

    def solve_effects(self, right: Floats) -> Floats:
        """M⁻¹ times vectors (k, m, effects): the largest factor's effects slot by slot, and then the others' places."""
        (k, m, _), d = right.shape, self._a1.shape[1]
        size = d * self._levels
        own = right[:, :, :size].reshape(k, m, d, self._levels)
        first = np.einsum("kabl,kmbl->kmal", self._inverse, own)
        if (coupling := self._coupling) is None:
            return first.reshape(right.shape)
        passed = np.einsum("kae,kmae->kme", self._h, own.take(coupling.level, axis=3))
        others = self._solve_others(right[:, :, size:] - level_sums(passed, coupling.place, right.shape[2] - size))
        back = self._h[:, None] * others.take(coupling.place, axis=2)[:, :, None]
        first -= level_sums(back, coupling.level, self._levels)
        return np.concatenate([first.reshape(k, m, size), others], axis=2)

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
