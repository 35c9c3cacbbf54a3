"""The step between two nested models, as a linear hypothesis about the coefficients of a model that holds both.

Satterthwaite's df for several rows at once depend on how those rows are written, and not just on their span. They
are written as lmerTest writes them, so that the df are its own.
"""

import numpy as np

from lapdsl.arrays import Floats
from lapdsl.solvers.design.matrix import Design

_ZERO = 1e-9  # of a coefficient's part in a hypothesis, once the columns have unit length


def hypothesis(small: Design, large: Design, largest: Design, sequential: bool = False) -> Floats:
    """Return the combinations (df, rank) of the largest design's coef that are 0 if the tested columns have no effect.

    Each row has a 1 for one tested coefficient, and 0 for those tested before it. Where the larger model is the
    largest, it has 0 for those after it too. Otherwise, or if `sequential` as in a type 1 table, or against a model
    with no terms, it has whatever leaves the rows' least-squares estimates uncorrelated.
    """
    columns = largest.q[0]
    if large is largest:
        rows = large.beyond(small)
    else:  # as in lmerTest, weights play no part in what a type 1 or 2 hypothesis is
        columns = unweighted_columns(largest)
        inner, outer = (Design.of(unweighted_columns(design).T) for design in (small, large))
        rows = outer.beyond(inner) @ outer.q[0] @ columns.T
    r = largest.r[:, largest.kept]
    rows = np.linalg.solve(rows @ r[:, _leading(rows @ r / np.linalg.norm(r, axis=0))], rows)
    no_terms = small.rank == (0 if small.constant is None else 1)
    if (sequential or no_terms or large is not largest) and len(rows) > 1:
        columns = unweighted_columns(largest)
        covariance = rows @ np.linalg.solve(columns @ columns.T, rows.T)
        upper = np.linalg.cholesky(covariance[::-1, ::-1])[::-1, ::-1]
        rows = np.linalg.solve(upper / np.diag(upper), rows)
    return rows


def stacked_contrasts(small: Design, large: Design, largest: Design | None = None) -> Floats:
    """Return the combinations (1 or k, df, rank) of the larger design's coef that are 0 under the smaller model.

    Each member of a stack has its own. With a `largest` design, they are written in terms of that one's coef.
    """
    if large.orthonormal and small.orthonormal:
        contrasts = large.beyond(small)[None]
    else:
        inside = np.linalg.pinv(large.q.transpose(0, 2, 1)) @ small.q.transpose(0, 2, 1)
        contrasts = np.linalg.svd(inside)[0][:, :, small.rank :].transpose(0, 2, 1)
    if largest is None or largest is large:
        return contrasts
    return contrasts @ np.linalg.pinv(large.q.transpose(0, 2, 1)) @ largest.q.transpose(0, 2, 1)


def unweighted_columns(design: Design) -> Floats:
    """Return the design's columns (rank, n) on the scale of the response, with any weighting undone."""
    return design.q[0] if design.row_scale is None else design.q[0] / design.row_scale


def _leading(rows: Floats) -> list[int]:
    """The first columns that together have the rows' rank."""
    rest = rows / np.abs(rows).max()
    leading: list[int] = []
    while len(leading) < len(rows):
        sizes = np.linalg.norm(rest, axis=0)
        leading.append(first := int(np.argmax(sizes > min(_ZERO, sizes.max() / 2))))
        direction = rest[:, first] / sizes[first]
        rest = rest - np.outer(direction, direction @ rest)
    return leading
