"""Least squares with no negative coefficient."""

import numpy as np

from lapdsl.arrays import Floats


def nnls(a: Floats, b: Floats, *, maxiter: int | None = None) -> tuple[Floats, float]:
    """The x >= 0 (m,) that minimises |a x - b| for a (n, m), and that minimum, by Lawson and Hanson's active set.

    The column that promises most joins the free ones. Their least-squares fit is then approached as far as keeps
    x >= 0, and any that reach 0 on the way are fixed there again.
    """
    columns = a.shape[1]
    x, free, refused = np.zeros(columns), np.zeros(columns, bool), np.zeros(columns, bool)
    lengths = np.linalg.norm(a, axis=0) + 1e-300
    rounding = 10 * np.finfo(float).eps * np.linalg.norm(b)

    def fitted() -> Floats:
        coef = np.zeros(columns)
        coef[free] = np.linalg.lstsq(a[:, free] / lengths[free], b)[0] / lengths[free]
        return coef

    for _ in range(maxiter or 10 * columns):
        promise = np.where(free | refused, 0.0, (b - a @ x) @ a / lengths)
        best = int(promise.argmax())
        if promise[best] <= rounding:
            return x, float(np.linalg.norm(a @ x - b))
        free[best] = True
        goal = fitted()
        if goal[best] <= 0:  # its promise was rounding
            free[best], refused[best] = False, True
            continue
        while (blocked := np.flatnonzero(goal < 0)).size:
            shares = x[blocked] / (x[blocked] - goal[blocked])
            x += shares.min() * (goal - x)
            free[blocked[shares.argmin()]] = False
            goal = fitted()
        x, refused[:] = goal, False
    raise RuntimeError("non-negative least squares did not converge")
