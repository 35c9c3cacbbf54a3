"""Keeps a mistyped value from setting a mixed model's scale, which would make Huber's loss least squares for the rest.

That loss is linear far out, so pulling such a row nearer to the fit changes only the variances.
"""

from collections.abc import Callable

import numpy as np

from lapdsl.arrays import Floats, Ints

Residuals = tuple[Floats, Floats | float]  # (k, n), evened so that all have one noise; and what evened them

# These are multiples of the top decile of the residuals' sizes.
_WILD = 8.0  # which Laplace's errors pass once in 10⁸
_PULLED_TO = 2.0
_SETTLED = 2.5
_VANISHED = 1e-8  # of the response's range: a top decile so small that the solvers are about to lose their digits
_PULLS = 15  # each brings a wild row several times nearer


def tamed(y: Floats, first: Residuals, refit: Callable[[Ints, Floats], Residuals]) -> tuple[Ints, Floats]:
    """Return the places in the batch of the responses that have wild rows, and those responses with them pulled in.

    `refit` fits some of the batch afresh, and gives NaN for a perfect fit.
    If the other rows' residuals never stop shrinking, most rows are tied and the
    far ones are the noise, so that response is left out.
    """
    (residuals, evening), live = first, np.arange(len(y))
    pulled, wild = y.copy(), np.zeros(y.shape, bool)
    for _ in range(_PULLS):
        sizes, place = np.abs(residuals), 9 * (y.shape[1] - 1) // 10
        decile = np.partition(sizes, place, axis=1)[:, [place]]
        tied = (decile / evening).max(axis=1) < _VANISHED * np.ptp(pulled[live], axis=1)
        wild[live] = (wild[live] | (sizes > _WILD * decile)) & ~tied[:, None]
        far = wild[live] & (sizes > _SETTLED * decile)
        pulled[live] += np.where(far, (_PULLED_TO * decile * np.sign(residuals) - residuals) / evening, 0.0)
        if not len(live := live[far.any(axis=1)]):
            break
        residuals, evening = refit(live, pulled[live])
        wild[live[np.isnan(residuals).any(axis=1)]] = False
    wild[live] = False
    which = np.flatnonzero(wild.any(axis=1))
    return which, pulled[which]
