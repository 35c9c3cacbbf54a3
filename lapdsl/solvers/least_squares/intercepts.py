"""One random intercept, as least squares sees it.

Rows have been multiplied by w so that their errors have variance 1, and V = I + ratio Z Z', where Z's column for a
group is w in its rows. V is 1 across each group's w, and d = 1 + ratio Σw² along it. So all that is needed of the
columns is their part along each group's w, and the Gram matrix of the rest.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from lapdsl.arrays import Floats, Ints
from lapdsl.solvers.design.grouping import level_sums
from lapdsl.solvers.design.matrix import combine, gram, inner_products, pick
from lapdsl.solvers.mixed.normal.satterthwaite import MOST_DF, joint_df

_NO_PART = 1e-11  # of the longest column's sum of squares: a part within groups that is only rounding
_LAWSON = 100  # steps, which bring the largest residual within about 1 % of its least


class Intercepts(NamedTuple):
    """Each array but the first has a leading axis of 1, or of k for a stack."""

    codes: Ints  # (n,)
    q: Floats  # (m, n)
    w: Floats  # (n,)
    sizes: Floats  # (groups,): Σw²
    between: Floats  # (m, groups): Σ w q / √Σw²
    within: Floats  # (m, m)

    @classmethod
    def of(cls, q: Floats, w: Floats | None, codes: Ints) -> Intercepts:
        w = np.ones((1, len(codes))) if w is None else w
        sizes = level_sums(w * w, codes)
        rows = cls(codes, q, w, sizes, level_sums(q * w[:, None], codes) / np.sqrt(sizes)[:, None], np.empty(0))
        return rows._replace(within=gram(rows.q_within))

    @property
    def groups(self) -> int:
        return self.sizes.shape[1]

    def members(self, which: Ints) -> Intercepts:
        return Intercepts(self.codes, *(pick(part, which) for part in self[1:]))

    def residual_dfs(self) -> tuple[Ints, Ints]:
        """Between the groups and within them."""
        varying = (np.linalg.eigvalsh(self.within) > self._no_part()).sum(axis=1)
        rank = (np.linalg.eigvalsh(self.within + gram(self.between)) > self._no_part()).sum(axis=1)
        return self.groups - rank + varying, self.q.shape[2] - self.groups - varying

    def split(self, y: Floats) -> tuple[Floats, Floats]:
        """Each group's weighted mean (k, groups), and what those leave of y (k, n)."""
        means = level_sums(y * self.w, self.codes, self.groups) / self.sizes
        return means, y - self.w * means[:, self.codes]

    @property
    def q_within(self) -> Floats:
        """The columns, less their parts along each group's w."""
        return self.q - (self.between / np.sqrt(self.sizes)[:, None])[:, :, self.codes] * self.w[:, None]

    def within_axes(self) -> Floats:
        """Combinations of the columns (m, m) whose parts within groups are orthonormal; 0 for those with none."""
        values, vectors = np.linalg.eigh(self.within)
        return vectors / np.sqrt(np.where(values > self._no_part(), values, np.inf))[:, None]

    def constant_within(self) -> Floats:
        """An orthonormal basis (r, groups) of the columns that differ only between groups. Where some members of a
        stack have fewer, they are padded with zeros.
        """
        values, vectors = np.linalg.eigh(self.within)
        constant = values <= self._no_part()
        axes = (vectors * constant[:, None])[:, :, : constant.sum(axis=1).max()]
        _, sizes, basis = np.linalg.svd(axes.transpose(0, 2, 1) @ (self.between / np.sqrt(self.sizes)[:, None]), False)
        return basis * (sizes > 1e-6 * sizes[:, :1])[:, :, None]

    def _no_part(self) -> Floats:
        return _NO_PART * np.einsum("kmn,kmn->km", self.q, self.q).max(axis=1, keepdims=True, initial=0.0)

    def fit_within(self, y: Floats) -> tuple[Floats, Floats]:
        """The coef and the residuals of least squares with a free intercept for each group."""
        axes, rest = self.within_axes(), self.split(y)[1]
        coef = combine(axes @ axes.transpose(0, 2, 1), inner_products(self.q, rest))
        return coef, self.split(rest - combine(self.q, coef))[1]

    def narrowest(self, y: Floats) -> Floats:
        """Nearly the coef whose largest residual is least, with free intercepts, by Lawson's reweighting."""
        roots = np.ones_like(y)
        for _ in range(_LAWSON):
            reweighted = Intercepts.of(self.q * roots[:, None], self.w * roots, self.codes)
            coef, residuals = reweighted.fit_within(y * roots)
            roots = np.sqrt(roots * np.abs(residuals)) + 1e-100
            roots = np.maximum(roots / roots.max(axis=1, keepdims=True), 1e-4)
        return coef

    def _along(self, ratio: Floats) -> Floats:
        return 1 + ratio[:, None] * self.sizes

    def information(self, ratio: Floats, precision: Floats | None = None) -> Floats:
        """X'V⁻¹X, (k, m, m). A ridge at the level of rounding lets members that lost rank through.

        `precision` (k,) is that of the contrasts within groups, if it is not 1.
        """
        within = self.within if precision is None else self.within * precision[:, None, None]
        information = within + gram(self.between, 1 / self._along(ratio))
        return information + (1e-15 * np.einsum("kii->ki", information) + 1e-100)[:, :, None] * np.eye(self.q.shape[1])

    def least_squares(self, y: Floats, ratio: Floats) -> Floats:
        """The generalised least-squares coef (k, m)."""
        means, rest = self.split(y)
        right = inner_products(self.q, rest)
        right += inner_products(self.between, means * np.sqrt(self.sizes) / self._along(ratio))
        return np.linalg.solve(self.information(ratio), right[:, :, None])[:, :, 0]

    def restriction(self, ratio: Floats) -> tuple[Floats, Floats, Floats]:
        """REML's term -½ log|X'V⁻¹X|, and its first two derivatives in log ratio: (k,) each."""
        information, along = self.information(ratio), self._along(ratio)
        inverse, share = np.linalg.inv(information), 1 - 1 / along
        first, second = (inverse @ gram(self.between, share**power / along) for power in (1, 2))
        slope = _trace(first) / 2
        return -np.linalg.slogdet(information)[1] / 2, slope, slope + _trace(first @ first) / 2 - _trace(second)

    def satterthwaite(self, ratio: Floats, contrasts: Floats, scale_given: bool) -> Floats:
        """The df (k, t) of hypotheses (t, q, m): 2v²/(g' I⁻¹ g) for a contrast of variance v.

        g is v's gradient in the errors' variance and the groups', and I is REML's expected information about those,
        ½ tr(P Vᵢ P Vⱼ). It does not vanish at ratio 0, so a contrast between groups keeps its few df there.
        """
        along, inverse = self._along(ratio), np.linalg.inv(self.information(ratio))
        # Each variance's Vᵢ/V: across the groups' w, and along them. The groups' is scaled to be at most 1.
        own = self.sizes / along
        parts = [(0.0, own / own.max(axis=1, keepdims=True))] + ([] if scale_given else [(1.0, 1 / along)])

        def projected(across: float, shares: Floats) -> Floats:
            return inverse @ (across * self.within + gram(self.between, shares / along))

        slopes = [projected(*part) for part in parts]
        information = np.empty((len(along), len(parts), len(parts)))
        for i, j in np.ndindex(len(parts), len(parts)):
            across, shares = parts[i][0] * parts[j][0], parts[i][1] * parts[j][1]
            whole = across * (self.q.shape[2] - self.groups) + shares.sum(axis=1)
            information[:, i, j] = whole / 2 - _trace(projected(across, shares)) + _trace(slopes[i] @ slopes[j]) / 2
        variances, turn = np.linalg.eigh(contrasts @ inverse[:, None] @ contrasts.transpose(0, 2, 1))
        rows = turn.transpose(0, 1, 3, 2) @ contrasts
        gradient = np.stack([(rows @ (slope @ inverse)[:, None] * rows).sum(axis=3) for slope in slopes], axis=3)
        gradient /= np.maximum(variances, 1e-300)[..., None]
        spread = (gradient @ np.linalg.pinv(information, hermitian=True)[:, None] * gradient).sum(axis=3)
        return joint_df(2 / np.maximum(spread, 2 / MOST_DF))


def _trace(matrices: Floats) -> Floats:
    return np.einsum("kii->k", matrices)
