"""The orthonormal factorisation of a model matrix, which leaves out aliased columns as R does."""

import numpy as np

from lapdsl.arrays import Floats, Ints
from lapdsl.solvers.design.disjoint import MANY, Disjoint, find_disjoint
from lapdsl.watch import tick

ALIAS_TOLERANCE = 1e-7  # R's
SPANNED = 1e-11  # a remainder below this share of its column is only rounding
_CLEAR = 1e-5  # one above this share is so far from R's tolerance that the columns' order cannot matter
_WELL_APART = 0.02  # and above this, squaring the condition number costs no digit that a second pass cannot restore
_ORTHONORMAL = 2e-15  # q q' is no nearer than this to the identity after a second pass either
_NARROW, _FAR = 0.05, 1e-5  # a column's range as a share of its size: worth shifting, and enough to make it far
_AT_ONCE = 20_000_000  # cells of x, beyond which whole-matrix steps take too much memory and are deaf to Ctrl-C

Factors = tuple[Floats, Floats, Ints, float]  # `Design`'s q (rank, n), r (rank, columns), kept and tolerance


def norm(values: Floats) -> float:
    return float(np.sqrt(values @ values))


def project(q: Floats, values: Floats) -> tuple[Floats, Floats]:
    """Coordinates in the orthonormal rows `q`, and what is left. The second pass removes the first one's rounding."""
    first = q @ values
    rest = values - q.T @ first
    second = q @ rest
    return first + second, rest - q.T @ second


def factorise(x: Floats, scale: Floats | None) -> Factors:
    """`scale * x = q' r`, for x (n, columns) and scale (n,). The quick ways decline wherever aliasing is in doubt."""
    factor = find_disjoint(x)
    quick = None if factor is None else _absorbing(x, scale, factor)
    return quick or _cholesky(x, scale) or _gram_schmidt(x, scale)


def _cholesky(x: Floats, scale: Floats | None) -> Factors | None:
    """For columns that stand well apart: x'x = L L', q = L⁻¹x' and r = L', and the same again on q if need be."""
    if not 0 < x.size <= _AT_ONCE or len(x) < x.shape[1]:
        return None
    with np.errstate(all="ignore"):
        rows = x.T if scale is None else x.T * scale
        products = rows @ rows.T
    squares = products.diagonal()
    if not 1e-200 < squares.min() <= squares.max() < 1e200:  # they may have underflowed or overflowed
        return None
    try:
        first = np.linalg.cholesky(products)
    except np.linalg.LinAlgError:
        return None
    inverse = np.linalg.inv(first.T).T  # an upper triangle is inverted without pivoting, so its zeros stay exact
    if np.abs(inverse * np.sqrt(squares)).max() > 1 / _WELL_APART:
        return None
    tick()
    q = inverse @ rows
    products = q @ q.T
    if np.abs(products - np.eye(len(q))).max() >= _ORTHONORMAL:
        second = np.linalg.cholesky(products)
        q, first = np.linalg.inv(second) @ q, first @ second
    return q, first.T, np.arange(len(q)), ALIAS_TOLERANCE


def _absorbing(x: Floats, scale: Floats | None, factor: Disjoint) -> Factors | None:
    """A large factor's columns are orthogonal already. They become the first rows of q, which so stay sparse, and
    only what they leave of the other columns is factorised. Then r is not triangular.
    """
    levels, level, others = len(factor.columns), factor.level, factor.others
    scale = np.ones(len(x)) if scale is None else scale
    value, rest = factor.value * scale, x.T[others] * scale
    lengths = np.zeros(x.shape[1])
    np.hypot.at(lengths, factor.columns[level], value)
    lengths[others] = np.hypot.reduce(rest, axis=1)
    if not lengths[factor.columns].all():
        return None
    lengths[lengths == 0] = 1.0
    factor = factor._replace(value=value / lengths[factor.columns][level])
    rest /= lengths[others, None]
    shared = np.zeros((levels, len(others)))
    for column, coef in zip(rest, shared.T, strict=True):
        for _ in range(2):
            step = factor.products(column)
            column -= factor.value * step[level]
            coef += step
        if norm(column) <= SPANNED:
            column[:] = 0.0
    inner_q, inner_r, inner_kept, _ = factorise(rest.T, None)
    inverse, aliased = invert(inner_r[:, inner_kept]), np.setdiff1d(np.arange(len(others)), inner_kept)
    left = np.linalg.norm(rest[aliased] - inner_r[:, aliased].T @ inner_q, axis=1)
    if np.abs(inverse).max(initial=0.0) > 1 / _CLEAR or left.max(initial=0.0) > SPANNED:
        return None

    q, r = np.zeros((levels + len(inner_q), len(x))), np.zeros((levels + len(inner_q), x.shape[1]))
    q[level, np.arange(len(x))], q[levels:] = factor.value, inner_q
    r[np.arange(levels), factor.columns] = lengths[factor.columns]
    r[:, others] = np.vstack([shared, inner_r]) * lengths[others]
    null = np.zeros((len(aliased), x.shape[1]))
    null[np.arange(len(aliased)), others[aliased]] = 1.0
    null[:, others[inner_kept]] = -(inverse @ inner_r[:, aliased]).T
    null[:, factor.columns] = -null[:, others] @ shared.T
    return q, r, _kept_in_order(null), ALIAS_TOLERANCE


def _kept_in_order(null: Floats) -> Ints:
    """The columns that R keeps, given the combinations (aliased, columns) that vanish: each loses its last column."""
    kept = np.ones(null.shape[1], bool)
    for j in np.flatnonzero(null.any(axis=0))[::-1]:
        sizes = np.abs(null[:, j])
        if sizes.max() > ALIAS_TOLERANCE:
            rows, best = np.flatnonzero(sizes), null[sizes.argmax()]
            null[rows] -= np.outer(null[rows, j] / best[j], best)
            kept[j] = False
    return np.flatnonzero(kept)


def invert(r: Floats) -> Floats:
    """The inverse of a square r. Where many columns have one entry, as a large factor's do, they form a diagonal
    block: [D B; 0 C]⁻¹ = [D⁻¹ -D⁻¹BC⁻¹; 0 C⁻¹].
    """
    nonzero = r != 0
    single = nonzero.sum(axis=0, dtype=np.int32) == 1
    if np.count_nonzero(single) < MANY:
        return np.linalg.inv(r)
    columns, others = np.flatnonzero(single), np.flatnonzero(~single)
    rows = nonzero.argmax(axis=0)[columns]
    rest = np.setdiff1d(np.arange(len(r)), rows)
    diagonal, corner = r[rows, columns], np.linalg.inv(r[np.ix_(rest, others)])
    inverse = np.zeros(r.shape)
    inverse[columns, rows], inverse[np.ix_(others, rest)] = 1 / diagonal, corner
    inverse[np.ix_(columns, rest)] = -r[np.ix_(rows, others)] @ corner / diagonal[:, None]
    return inverse


def _gram_schmidt(x: Floats, scale: Floats | None) -> Factors:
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
        if 1e-14 * top < top - low < _NARROW * top:
            far |= top - low < _FAR * top
            pattern = np.sign(values)
            scaled = pattern if scale is None else pattern * scale
            coef, rest = project(q[:rank], scaled)
            if norm(rest) <= SPANNED * norm(scaled):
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
