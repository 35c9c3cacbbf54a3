"""Rows whose levels each have a scale of their own: what each level knows of its scale, and Welch's df."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from lapdsl.arrays import Bools, Floats, Ints
from lapdsl.solvers.design.matrix import combine, gram, least_squares
from lapdsl.solvers.mixed.normal.satterthwaite import joint_df
from lapdsl.solvers.smooth.reweighting import fit_soft

_CLIP, _CLIPPINGS = 3.0, 20  # mean sizes, or 2.4 SDs of normal errors; and passes, each of which shrinks a far row
NARROWEST = 1e-5  # of the widest level's scale: what a level gets whose rows all lie on the fit
_NO_DF = 1e-6  # residual df that are only rounding
_ROUNDS = 3  # of estimating the scales and refitting; further ones move a P value little


class Levels(NamedTuple):
    """Each row's level, (1, n) or (k, n), from 0 to `total` - 1. A member of a stack may lack some."""

    codes: Ints
    total: int

    @classmethod
    def of(cls, codes: Ints) -> Levels:
        return cls(codes, int(codes.max()) + 1)

    def sums(self, values: Floats) -> Floats:
        """Within each level: (k, n) to (k, levels)."""
        k = max(len(values), len(self.codes))
        places = self.codes + self.total * np.arange(k)[:, None]
        values = np.broadcast_to(values, places.shape)
        return np.bincount(places.ravel(), values.ravel(), k * self.total).reshape(k, self.total)

    def rows(self, values: Floats) -> Floats:
        """Each row's value of its level: (k, levels) to (k, n)."""
        return np.take_along_axis(values, self.codes, axis=1)


def inverse_information(q: Floats, weights: Floats) -> Floats:
    """(q W q')⁻¹ for each member. A ridge at the level of rounding lets members that lost rank through."""
    information = gram(q, weights)
    ridge = 1e-15 * np.einsum("kii->ki", information) + 1e-300
    return np.linalg.inv(information + ridge[:, :, None] * np.eye(q.shape[1]))


def level_df(q: Floats, levels: Levels, weights: Floats) -> Floats:
    """nu = Σ (1 - h) over each level, (k, levels), where h is the leverage under these weights (1 or k, n)."""
    leverage = weights * (inverse_information(q, weights) @ q * q).sum(axis=1)
    df = levels.sums(1 - leverage)
    return np.where(df > _NO_DF, df, 0.0)


def level_scales(totals: Floats, df: Floats) -> tuple[Floats, Bools]:
    """totals/df, (k, levels), kept above zero; and which levels have a spread to measure.

    A level with no df gets the widest scale, and one whose rows all lie on the fit gets `NARROWEST` of that.
    """
    scales = np.divide(totals, df, out=np.zeros_like(totals), where=df > 0)
    widest = scales.max(axis=1, keepdims=True)
    widest = np.where(widest > 0, widest, 1.0)
    return np.where(df > 0, np.maximum(scales, NARROWEST * widest), widest), scales > NARROWEST * widest


def soft_scales(q: Floats, y: Floats, levels: Levels) -> tuple[Floats, Floats, Floats, Bools]:
    """From least squares, set s = Σ|r|/nu in each level and minimise Σ √(1 + (r/s)²), a few times over.

    Gives the coef (k, m), and for each level (k, levels) its s, its nu, and whether it has a spread to measure.
    """
    coef, weights = least_squares(q, y), np.ones((1, y.shape[1]))
    for _ in range(_ROUNDS):
        df = level_df(q, levels, weights)
        scales, measured = level_scales(levels.sums(np.abs(y - combine(q, coef))), df)
        widths = levels.rows(scales)
        coef, weights = fit_soft(q, y, widths, coef), widths**-2
    return coef, scales, np.broadcast_to(df, scales.shape), measured


def unclipped_share(distances: Floats, levels: Levels, df: Floats) -> Floats:
    """The share (k, levels) of Σ|r| that is left when each |r| is clipped at 3s, where s = Σ clipped |r|/df.

    `distances` (k, n) are the |r| of a median fit. A level with so many zeros that s would vanish keeps it all.
    """
    whole = totals = levels.sums(distances)
    df = np.maximum(df, _NO_DF)
    for _ in range(_CLIPPINGS):
        totals = levels.sums(np.minimum(distances, levels.rows(_CLIP * totals / df)))
    enough = _CLIP * levels.sums(1.0 * (distances > 1e-12 * levels.rows(whole))) > 1.5 * df
    return np.where(enough, totals / np.where(enough, whole, 1.0), 1.0)


def variance_shares(q: Floats, levels: Levels, scales: Floats, contrasts: Floats) -> Floats:
    """Each level's share (k, t, tested, levels) of the weighted least-squares variance of hypotheses (t, tested, m).

    The contrasts of a hypothesis are first made uncorrelated. A stack may have its own, (k, t, tested, m).
    """
    weights = levels.rows(scales / scales.max(axis=1, keepdims=True)) ** -2
    along = contrasts @ inverse_information(q, weights)[:, None]
    directions = np.linalg.eigh(along @ contrasts.swapaxes(-1, -2))[1].swapaxes(-1, -2) @ along
    parts = np.empty((*directions.shape[:3], levels.total))
    for t, j in np.ndindex(parts.shape[1:3]):
        parts[:, t, j] = levels.sums(weights * combine(q, directions[:, t, j]) ** 2)
    return parts / np.maximum(parts.sum(axis=3, keepdims=True), 1e-300)


def welch_df(shares: Floats, df: Floats) -> Floats:
    """The denominator df (k, t), from `variance_shares` a and the levels' df nu: 1/Σ (a²/nu) for each contrast."""
    return joint_df(1 / np.maximum((shares**2 / np.maximum(df, _NO_DF)[:, None, None]).sum(axis=3), 1e-300))
