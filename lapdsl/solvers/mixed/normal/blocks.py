"""Arithmetic on one small matrix for each level. The level is the last axis, so that NumPy's loops are long."""

from typing import NamedTuple

import numpy as np

from lapdsl.arrays import Floats

_NARROW = 48  # a triangle that is not worth halving


class Forms(NamedTuple):
    """What the likelihood needs of V, for k fits with m columns C = [X y].

    The t derivatives are by the free entries of Λ, and then by the log variance of each level of the spread.
    """

    logdet: Floats  # (k,): log|V|
    products: Floats  # (k, m, m): C'V⁻¹C
    d_logdet: Floats  # (k, t)
    d_products: Floats  # (k, t, m, m)


def invert_plus_identity(blocks: Floats, signed: bool = False) -> tuple[Floats, Floats]:
    """(I + B)⁻¹ and log|I + B| (k, levels) for blocks B (k, d, d, levels), by Gauss-Jordan steps.

    The blocks are semidefinite unless they are `signed`, and then the log is NaN where I + B is not positive definite.
    """
    size = blocks.shape[1]
    a = blocks + np.eye(size)[:, :, None]
    logdet = np.zeros((len(a), a.shape[3]))
    for j in range(size):
        # Only rounding takes a semidefinite block's pivot below 1.
        pivot = np.where(a[:, j, j] > 0, a[:, j, j], np.nan) if signed else np.maximum(a[:, j, j], 1.0)
        logdet += np.log(pivot)
        a[:, j, j] = 1.0
        a[:, j] /= pivot[:, None]
        for i in range(size):
            if i != j:
                multiple = a[:, i, j].copy()
                a[:, i, j] = 0.0
                a[:, i] -= multiple[:, None] * a[:, j]
    return a, logdet


def invert_dense_plus_identity(blocks: Floats, signed: bool = False) -> tuple[Floats, Floats]:
    """The same for blocks (k, count, width, width) of any width, which are overwritten."""
    diagonal = np.arange(blocks.shape[2])
    blocks[:, :, diagonal, diagonal] += 1.0
    try:
        lower = np.linalg.cholesky(blocks)
    except np.linalg.LinAlgError:  # if not signed, rounding has swamped the identity on the way to a perfect fit
        logdet = np.log(np.linalg.eigvalsh(blocks)).sum(axis=2) if signed else np.linalg.slogdet(blocks)[1]
        return np.linalg.pinv(blocks, hermitian=True), logdet
    logdet = 2 * np.log(lower[:, :, diagonal, diagonal]).sum(axis=2)
    _invert_triangle(lower)
    return lower.swapaxes(2, 3) @ lower, logdet


def _invert_triangle(lower: Floats) -> None:
    """In place, by halves: [A 0; B C]⁻¹ = [A⁻¹ 0; -C⁻¹BA⁻¹ C⁻¹]. NumPy's own inverse takes four times the work."""
    if lower.shape[-1] <= _NARROW:
        lower[...] = np.linalg.inv(lower)
        return
    half = lower.shape[-1] // 2
    a, b, c = lower[..., :half, :half], lower[..., half:, :half], lower[..., half:, half:]
    _invert_triangle(a)
    _invert_triangle(c)
    b[...] = -c @ b @ a


def times(blocks: Floats, vectors: Floats) -> Floats:
    """Each level's block (k, d, d, levels) times its vectors (k, d, m, levels)."""
    return np.einsum("kabl,kbml->kaml", blocks, vectors)


def cross(left: Floats, right: Floats) -> Floats:
    """The sums of products (..., m, m) of two sets of series (..., m, n)."""
    return left @ right.swapaxes(-1, -2)
