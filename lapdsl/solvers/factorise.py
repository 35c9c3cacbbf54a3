"""The orthonormal factorisation of a model matrix, which leaves out aliased columns as R does."""

import numpy as np

from lapdsl.arrays import Floats, Ints
from lapdsl.watch import tick

ALIAS_TOLERANCE = 1e-7  # R's


def norm(values: Floats) -> float:
    return float(np.sqrt(values @ values))


def project(q: Floats, values: Floats) -> tuple[Floats, Floats]:
    """Coordinates in the orthonormal rows `q`, and what is left. The second pass removes the first one's rounding."""
    first = q @ values
    rest = values - q.T @ first
    second = q @ rest
    return first + second, rest - q.T @ second


def factorise(x: Floats, scale: Floats | None) -> tuple[Floats, Floats, Ints, float]:
    """Gram-Schmidt from left to right. As in R, a column that adds nothing to those before it is aliased.

    A column such as 1e9 + (0, 1, 2), or its product with a group's indicator, is a large multiple of its own pattern
    of signs plus a small remainder. When earlier columns span the pattern, that multiple is subtracted first, which
    is exact; so the remainder keeps its digits and is not taken for rounding error.

    Such a far column's product with a covariate, or an intercept that comes after it, has no exact remainder, and R's
    rule would drop it. So once there is a far column, any remainder that stands well clear of rounding is kept.
    """
    n, columns = x.shape
    q = np.empty((min(n, columns), n))
    r = np.zeros((len(q), columns))
    kept: list[int] = []
    far, tolerance = False, ALIAS_TOLERANCE
    for j in range(columns):
        tick()
        rank, values = len(kept), x[:, j]
        sizes = np.abs(values)
        top = sizes.max(initial=0.0)
        if top == 0:
            continue
        low = sizes.min(where=sizes > 0, initial=top)
        if 1e-14 * top < top - low < 0.05 * top:
            far |= top - low < 1e-5 * top
            pattern = np.sign(values)
            scaled = pattern if scale is None else pattern * scale
            coef, rest = project(q[:rank], scaled)
            if norm(rest) <= 1e-11 * norm(scaled):
                values, r[:rank, j], top = values - low * pattern, low * coef, top - low
        unit = 2.0 ** np.floor(np.log2(top))  # keeps squares from overflowing, and changes no digit
        values = values / unit if scale is None else values / unit * scale
        coef, rest = project(q[:rank], values)
        r[:rank, j] += coef * unit
        size = norm(rest)
        if rank == n or size * unit <= 5e-16 * np.abs(r[:rank, j]).max(initial=0.0):  # below the last digit of x
            continue
        if size <= ALIAS_TOLERANCE * norm(values):
            if not far or (rounding := _rounding(r[:rank, kept], r[:rank, j])) >= 1e-4 * size * unit:
                continue
            tolerance = max(tolerance, rounding / (size * unit))
        q[rank], r[rank, j] = rest / size, size * unit
        kept.append(j)
    return q[: len(kept)], r[: len(kept)], np.array(kept, dtype=np.intp), tolerance


def _rounding(earlier: Floats, column: Floats) -> float:
    """What rounding can leave of a column that is a combination of earlier ones, all given as parts of r."""
    return 1e-15 * float(np.abs(earlier).max(axis=0) @ np.abs(np.linalg.solve(earlier, column)))
