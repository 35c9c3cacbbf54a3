"""V for one grouping factor and equal spread, from sufficient statistics: no step of the search looks at a row."""

import numpy as np

from lapdsl.arrays import Floats, Ints
from lapdsl.solvers.design.grouping import level_sums
from lapdsl.solvers.mixed.normal.blocks import Forms, cross, invert_plus_identity, times
from lapdsl.solvers.mixed.normal.parameters import Parameters

_SPANNED = 1e-11  # of a column of z within a level, what the columns before it leave
_WORTH_MERGING = 32  # levels that are alike, beyond those that must stand for them


class OneFactor:
    """Write level i's columns as Zᵢ = QᵢRᵢ, and Bᵢ = Qᵢ'Cᵢ. With Mᵢ = I + RᵢΛΛ'Rᵢ',

        log|V| = Σ log|Mᵢ|,    C'V⁻¹C = W + Σ Bᵢ'Mᵢ⁻¹Bᵢ,

    where W holds the products of what the Qᵢ leave of C. Nothing is subtracted, so no digits are lost.
    """

    def __init__(self, parameters: Parameters, columns: Floats) -> None:
        """`columns` is C for each of k fits: (k, m, n)."""
        self._parameters = parameters
        codes, levels, _ = parameters.factors[0]
        q, r = _factorise_levels(parameters.z, codes, levels)
        between = np.empty((len(columns), len(q), columns.shape[1], levels))
        for a, unit in enumerate(q):
            between[:, a] = level_sums(columns * unit, codes, levels)
            columns = columns - between[:, a].take(codes, axis=2) * unit
        self._within = cross(columns, columns)
        self._r, self._between, self._counts = _merge_alike(r, between)
        self.cells = self._between[0].size + self._within[0].size * parameters.count  # the work for one fit

    def forms(self, theta: Floats, which: Ints) -> Forms:
        """For the fits `which`, each at its own θ."""
        rows, columns = self._parameters.rows, self._parameters.columns
        factor, between = self._parameters.factor(theta), self._between[which]
        scaled = np.einsum("abl,kbc->kacl", self._r, factor)
        inverse, logdet = invert_plus_identity(np.einsum("kacl,kbcl->kabl", scaled, scaled))
        solved = times(inverse, between)
        products = self._within[which] + cross(between, solved).sum(axis=1)
        d_logdet = 2 * cross((self._r * self._counts)[None], times(inverse, scaled)).sum(axis=1)
        scores = np.einsum("bal,kbml->kaml", self._r, solved)  # Z'V⁻¹C
        effects = np.einsum("kba,kbml->kaml", factor, scores)
        half = np.stack([cross(scores[:, a], effects[:, b]) for a, b in zip(rows, columns, strict=True)], axis=1)
        return Forms(logdet @ self._counts, products, d_logdet[:, rows, columns], -half - half.swapaxes(2, 3))


def _factorise_levels(z: Floats, codes: Ints, levels: int) -> tuple[Floats, Floats]:
    """Gram-Schmidt on z (d, n) within every level at once: Q (d, n) and R (d, d, levels)."""
    q, r = z.copy(), np.zeros((len(z), len(z), levels))
    for b in range(len(z)):
        for a in 2 * list(range(b)):  # the second pass takes off what rounding left
            along = np.bincount(codes, q[a] * q[b], levels)
            r[a, b] += along
            q[b] -= along[codes] * q[a]
        size = np.sqrt(np.bincount(codes, q[b] * q[b], levels))
        new = size > _SPANNED * np.abs(r[:, b]).sum(axis=0)
        r[b, b] = np.where(new, size, 0.0)
        q[b] *= np.divide(1.0, size, out=np.zeros(levels), where=new)[codes]
    return q, r


def _merge_alike(r: Floats, between: Floats) -> tuple[Floats, Floats, Floats]:
    """Levels with the same R count only through the sums of products of their B, which d·m made-up levels can match.

    So 20,000 subjects of 3 to 7 rows shrink to a few dozen. The third array is how many levels each stands for.
    """
    k, d, m, levels = between.shape
    key = np.cos(np.arange(d * d)) @ r.reshape(d * d, levels)
    order = np.argsort(key)
    starts = np.flatnonzero(np.diff(key[order], prepend=-np.inf) > 0)
    sizes = np.diff(starts, append=levels)
    many = sizes > d * m + _WORTH_MERGING
    single = np.ones(levels, bool)
    parts = []
    for start, size in zip(starts[many], sizes[many], strict=True):
        alike = order[start : start + size]
        if np.allclose(r[:, :, alike], r[:, :, alike[:1]], rtol=0, atol=1e-14 * np.abs(r[:, :, alike[0]]).max()):
            single[alike] = False
            root = np.linalg.qr(between[..., alike].reshape(k, d * m, size).transpose(0, 2, 1), mode="r")
            merged = np.asarray(root).transpose(0, 2, 1).reshape(k, d, m, d * m)
            parts.append((r[:, :, alike[: d * m]], merged, np.full(d * m, size / (d * m))))
    parts.append((r[:, :, single], between[..., single], np.ones(np.count_nonzero(single))))
    r, between, counts = (np.ascontiguousarray(np.concatenate(part, axis=-1)) for part in zip(*parts, strict=True))
    return r, between, counts
