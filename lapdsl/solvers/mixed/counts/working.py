"""The linear mixed model that stands for a fit of counts, with what REML and Satterthwaite need of it.

Its rows have the covariance V = D + ZGZ', where the diagonal D holds the inverses of the working weights. The
*variances* are the entries of G, and perhaps the size of an excess in D. V is linear in them, with the slopes Vᵢ, so
nothing vanishes where one of them is 0.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lapdsl.arrays import Bools, Floats
from lapdsl.solvers.design.matrix import ridged
from lapdsl.solvers.mixed.counts.effects import Effects
from lapdsl.solvers.mixed.normal.blocks import cross
from lapdsl.solvers.mixed.normal.equations import Equations
from lapdsl.solvers.mixed.normal.few_groups import FewGroups, even_inverse

# These are shares of the variance of one level's own estimate, which is the unit of G.
_RIDGE = 1e-7  # is added to G, so that its root can be divided by
_STEP = 1e-4  # for differences
_NONE = 1e-6  # a variance that counts as 0
_FREE = 1e8  # a variance that leaves the effects as free as coefficients

Solved = tuple[Floats, Floats]  # for series c (k, m, n): the errors D^(-1/2)(c - Au), and the effects u


@dataclass(frozen=True, eq=False)
class Working:
    """The model of k fits. The columns z are turned and scaled for each, and `axes` turns G back to the slots'."""

    effects: Effects
    q: Floats  # (1 or k, m, n)
    z: Floats  # (k, slots, n)
    axes: Floats  # (k, slots, slots)
    g: Floats  # (k, slots, slots)
    errors: Floats  # (k, n): D
    excess: Floats | None = None  # (k, n): the slope of D in the law's own parameter, if that is estimated

    @classmethod
    def of(cls, effects: Effects, q: Floats, theta: Floats, errors: Floats) -> Working:
        """G is made diagonal, in units of the variance that a level's own estimate would have by itself."""
        factor, z = effects.parameters.factor(theta), effects.parameters.z
        axes, sizes, levels = np.zeros_like(factor), np.empty(factor.shape[:2]), np.empty(len(z))
        for grouping, slots in zip(effects.groups, effects.slots, strict=True):
            axes[:, slots, slots], sizes[:, slots], _ = np.linalg.svd(factor[:, slots, slots])
            levels[slots] = grouping.levels
        z = axes.swapaxes(1, 2) @ z
        information = (z * z / errors[:, None]).sum(axis=2) / levels
        turned = cls(effects, q, z, axes, np.square(sizes)[:, None] * np.eye(len(levels)), errors)
        return turned._scaled(np.square(sizes) + 1 / np.where(information > 0, information, 1.0))

    def _scaled(self, units: Floats) -> Working:
        roots = np.sqrt(units)[:, None]
        g = self.g / roots / roots.swapaxes(1, 2)
        return replace(self, z=self.z * roots.swapaxes(1, 2), axes=self.axes * roots, g=g)

    def in_even_units(self) -> Working:
        """The same model, in units that allow for the other groupings too. Differences then keep their digits."""
        parameters, levels = self.effects.parameters, np.array([grouping.levels for grouping in self.effects.groups])
        diagonal = parameters.rows == parameters.columns
        units = np.empty(self.g.shape[:2])
        shares = self._traces[:, : len(diagonal)] / levels[self._owners]
        units[:, parameters.rows[diagonal]] = 1 / np.clip(shares[:, diagonal], 1e-9, 1.0)
        return self._scaled(units)

    def with_free_effects(self) -> Working:
        """The model in which each level has effects of its own, as if they were coefficients."""
        information = (self.z * self.z / self.errors[:, None]).mean(axis=2)
        sizes = _FREE / np.where(information > 0, information, 1.0)
        return replace(self, g=sizes[:, None] * np.eye(self.g.shape[1]))

    @cached_property
    def _root(self) -> Floats:
        return np.linalg.cholesky(self.g + _RIDGE * np.eye(self.g.shape[1]))

    @cached_property
    def _equations(self) -> Equations:
        return self.effects.equations(self._root.swapaxes(1, 2) @ self.z / np.sqrt(self.errors)[:, None])

    @cached_property
    def _inverse(self) -> Floats:
        return self._equations.inverse_by_row()

    def _solve(self, series: Floats) -> Solved:
        a, series = self._equations.a, series / np.sqrt(self.errors)[:, None]
        u = self._equations.solve_effects(self.effects.sums(a, series))
        return series - self.effects.by_row(a, u), u

    @cached_property
    def _columns(self) -> Solved:
        return self._solve(self.q)

    @cached_property
    def covariance(self) -> Floats:
        """Φ = (X'V⁻¹X)⁻¹, (k, m, m)."""
        return np.linalg.inv(ridged(_products(self._columns, self._columns)))

    @cached_property
    def _effects_leverage(self) -> Floats:
        return (np.einsum("kabn,kbn->kan", self._inverse, self._equations.a) * self._equations.a).sum(axis=1)

    @property
    def leverage(self) -> Floats:
        """Each row's (k, n), through the coefficients and the predicted effects."""
        return self._effects_leverage + (self.covariance @ self._columns[0] * self._columns[0]).sum(axis=1)

    def residuals(self, y: Floats) -> Floats:
        """Return what the coefficients and the predicted effects leave of y (k, n), over the errors' SDs."""
        solved = self._solve(y[:, None])
        return (solved[0] - _products(solved, self._columns) @ self.covariance @ self._columns[0])[:, 0]

    # Until they are returned, the variances are the sizes of vv' in G, where v is an axis or the sum of two. Each Vᵢ is
    # then RᵢRᵢ' for some Rᵢ, and a step along it leaves G positive definite.

    @cached_property
    def _directions(self) -> Floats:
        """Each v, (t, slots)."""
        parameters, axes = self.effects.parameters, np.eye(self.g.shape[1])
        return np.maximum(axes[parameters.rows], axes[parameters.columns])

    @cached_property
    def _owners(self) -> list[int]:
        """The grouping of each v."""
        slots = self.effects.parameters.slots
        return [next(j for j, own in enumerate(slots) if row in own) for row in self.effects.parameters.rows]

    @cached_property
    def _undone(self) -> list[Floats]:
        """Λ⁻¹v (k, d), within its grouping."""
        undone = np.linalg.inv(self._root) @ self._directions.T
        return [undone[:, self.effects.slots[j], i] for i, j in enumerate(self._owners)]

    def _loadings(self, solved: Solved) -> list[Floats]:
        """Each Rᵢ'V⁻¹c, (k, m, levels or n). For a grouping, Z'V⁻¹c is Λ⁻ᵀu, in which nothing cancels."""
        errors, u = solved
        pairs = zip(self._undone, self._owners, strict=True)
        found = [np.einsum("kd,kmdl->kml", undone, self.effects.by_level(j, u)) for undone, j in pairs]
        return found if self.excess is None else [*found, errors * np.sqrt(self.excess / self.errors)[:, None]]

    @cached_property
    def _traces(self) -> Floats:
        """Each tr(V⁻¹Vᵢ), (k, t). For a grouping, Z'V⁻¹Z is Λ⁻ᵀ(I - M⁻¹)Λ⁻¹."""
        found = []
        for undone, j in zip(self._undone, self._owners, strict=True):
            slots, rows = self.effects.slots[j], self.effects.rows[j]
            taken = np.eye(undone.shape[1])[:, :, None] - self._inverse[:, slots, slots].take(rows, axis=3)
            found.append(np.einsum("ka,kab,kb->k", undone, taken.sum(axis=3), undone))
        if self.excess is not None:
            found.append((self.excess / self.errors * (1 - self._effects_leverage)).sum(axis=1))
        return np.column_stack(found)

    @cached_property
    def _of_columns(self) -> Floats:
        """Each X'V⁻¹VᵢV⁻¹X, (k, t, m, m)."""
        return np.stack([cross(own, own) for own in self._loadings(self._columns)], axis=1)

    @cached_property
    def _restricted_traces(self) -> Floats:
        """Each tr(PVᵢ), with P as in REML."""
        return self._traces - np.einsum("ktij,kij->kt", self._of_columns, self.covariance)

    @cached_property
    def _information(self) -> Floats:
        """REML's expected information ½ tr(PVᵢPVⱼ), (k, t, t). It is minus half the slope of tr(PVᵢ) in variance j."""
        after = [replace(self, g=self.g + _STEP * np.outer(v, v))._restricted_traces for v in self._directions]
        if self.excess is not None:
            after.append(replace(self, errors=self.errors + _STEP * self.excess)._restricted_traces)
        slopes = self._restricted_traces[:, None] - np.stack(after, axis=1)
        return (slopes + slopes.swapaxes(1, 2)) / (4 * _STEP)

    @cached_property
    def _to_entries(self) -> Floats:
        """The matrix (t, t) that turns slopes along each vv' into slopes in the entries of G."""
        parameters = self.effects.parameters
        turn, diagonal = np.eye(parameters.count + (self.excess is not None)), parameters.rows == parameters.columns
        for i in np.flatnonzero(~diagonal):
            ends = diagonal & np.isin(parameters.rows, (parameters.rows[i], parameters.columns[i]))
            turn[i, np.flatnonzero(ends)] = -1.0
        return turn

    def score(self, residuals: Floats, restricted: bool) -> Floats:
        """Return the log-likelihood's slope (k, t) in each variance, for marginal residuals (k, n)."""
        squares = np.column_stack(
            [np.square(own).sum(axis=2) for own in self._loadings(self._solve(residuals[:, None]))]
        )
        return (squares - (self._restricted_traces if restricted else self._traces)) @ self._to_entries.T / 2

    def at_zero(self) -> Bools:
        """Mark the entries (k, t) of a diagonal G that lie among axes of no variance."""
        none, parameters = np.einsum("kii->ki", self.g) < _NONE, self.effects.parameters
        return none[:, parameters.rows] & none[:, parameters.columns]

    def stepped(self, score: Floats) -> Working:
        """Return the model after one step of Fisher's scoring. No variance falls below 0, nor does the excess fall."""
        parameters, turn = self.effects.parameters, self._to_entries
        rows, columns, t = parameters.rows, parameters.columns, parameters.count
        information, least = turn @ self._information @ turn.T, np.zeros_like(score)
        least[:, :t] = np.where(rows == columns, -self.g[:, rows, columns], -np.inf)
        held = np.zeros(score.shape, bool)
        for _ in range(min(len(turn), 3)):
            step = np.where(held, least, 0.0)
            inverse = even_inverse(information * ~held[:, None] * ~held[:, :, None])
            step += np.einsum("kij,kj->ki", inverse, ~held * (score - np.einsum("kij,kj->ki", information, step)))
            held |= step < least
        step, g = np.nan_to_num(np.maximum(step, least)), self.g.copy()
        g[:, rows, columns] = g[:, columns, rows] = g[:, rows, columns] + step[:, :t]
        for slots in self.effects.slots:
            values, vectors = np.linalg.eigh(g[:, slots, slots])
            g[:, slots, slots] = vectors * np.clip(values, 0.0, _FREE)[:, None] @ vectors.swapaxes(1, 2)
        return replace(
            self, g=g, errors=self.errors if self.excess is None else self.errors + step[:, t:] * self.excess
        )

    def covariances(self) -> tuple[Floats, ...]:
        """Return the covariance (k, d, d) of each grouping's effects, in the units of its own columns."""
        g, bases = self.axes @ self.g @ self.axes.swapaxes(1, 2), self.effects.parameters.bases
        return tuple(basis @ g[:, own, own] @ basis.T for basis, own in zip(bases, self.effects.slots, strict=True))

    def uncertainty(self, with_added: bool) -> FewGroups:
        """Return how Φ moves with the variances, and how well those are known; and, if asked, Kenward and Roger's Λ."""
        phi, uncertainty = self.covariance, even_inverse(self._information)
        added = phi @ self._added(uncertainty) @ phi if with_added else np.zeros_like(phi)
        return FewGroups(phi[:, None] @ self._of_columns @ phi[:, None], uncertainty, added)

    def _added(self, uncertainty: Floats) -> Floats:
        """Σ Uᵢⱼ X'V⁻¹VᵢPVⱼV⁻¹X, over the entries of G."""
        (k, m), t, along = self.covariance.shape[:2], len(self._owners), self._directions @ self.z
        series = [
            own.take(self.effects.groups[j].codes, axis=2) * along[:, [i]]
            for i, (own, j) in enumerate(zip(self._loadings(self._columns), self._owners, strict=False))
        ]
        solved, taken = self._solve(np.concatenate(series, axis=1)), self._of_columns[:, :t].reshape(k, t * m, m)
        products = _products(solved, solved) - taken @ self.covariance @ taken.swapaxes(1, 2)
        return np.einsum("kij,kiajb->kab", uncertainty[:, :t, :t], products.reshape(k, t, m, t, m))


def _products(left: Solved, right: Solved) -> Floats:
    """c'V⁻¹d, for two sets of series."""
    return cross(left[0], right[0]) + cross(left[1], right[1])
