"""Ridge and lasso paths of a smooth loss, by Newton's method on the coefficients that are not zero.

Each minimises Σ loss(coef z) + lasso Σ|coef| + ridge Σ coef² / 2. The first row of z (m, n) is the intercept's, and
is not penalised. While no sign changes, the lasso's penalty is linear, so a Newton step is one linear solve. A
coefficient that reaches zero on the way is pinned there, and the step bends. A zero is freed when the loss falls
along it faster than the penalty rises. From one lambda to the next few do either, so one Cholesky factor serves many.
"""

from collections.abc import Callable, Iterator

import numpy as np
from scipy.linalg import lapack

from lapdsl.arrays import Floats, Ints
from lapdsl.errors import LapError
from lapdsl.watch import tick

Loss = Callable[[Floats], tuple[Floats, Floats, Floats]]  # each row's loss, minus its slope, and its curvature

_DAMPING = 1e-10  # of the Hessian's diagonal, so that collinear columns can be factorised. It moves no optimum
_STALE = 0.25  # the relative change in a curvature at which the Hessian is made again
_MOST_PINNED = 24  # zeros that the factor carries along before it is made again without them
_MOST_FREED = 50  # in one step, since of many correlated columns few will stay
_SAFE = 0.05  # a change in the linear predictor over which the curvature holds, so that the loss must fall
_ROUNDING = 1e-13
_STEPS = 2_000


class _Hessian:
    """R'R = z diag(curvature) z' + ridge I, for the rows `held` of z, in that order.

    R and the scaled rows are kept in arrays with room to spare, as copying them would cost more than all else.
    """

    def __init__(self, z: Floats) -> None:
        self.z, self.curvature, self.ridge = z, np.zeros(z.shape[1]), 0.0
        self.held: Ints = np.empty(0, np.intp)
        self.scaled, self.r = z[:0], np.empty((0, 0))

    def cover(self, free: Ints, curvature: Floats, ridge: float) -> None:
        """Make it hold these rows, at about this curvature."""
        new = np.setdiff1d(free, self.held, assume_unique=True)
        moved = np.abs(curvature - self.curvature) > _STALE * self.curvature + _DAMPING * curvature.mean()
        pinned = len(self.held) + len(new) - len(free)
        stale = moved.any() or abs(ridge - self.ridge) > _STALE * self.ridge or pinned > _MOST_PINNED
        if full := len(self.held) + len(new) > len(self.r):
            room = min(len(free) * 3 // 2 + _MOST_FREED, len(self.z))
            self.scaled, self.r = np.empty((room, self.z.shape[1])), np.zeros((room, room), order="F")
        if stale or full:
            self.curvature, self.ridge, self.held, new = curvature, ridge, free[:0], free
        if len(new):
            self._append(new)

    def _append(self, new: Ints) -> None:
        old, end = len(self.held), len(self.held) + len(new)
        scaled = np.multiply(self.z[new], np.sqrt(self.curvature), out=self.scaled[old:end])
        corner = scaled @ scaled.T
        corner[np.diag_indices(len(new))] += _DAMPING * corner.diagonal() + self.ridge * (new > 0) + 1e-100
        if old:
            border = self._solve((scaled @ self.scaled[:old].T).T, transposed=True)
            corner -= border.T @ border
            self.r[:old, old:end] = border
        self.r[old:end, old:end] = np.linalg.cholesky(corner).T
        self.held = np.append(self.held, new)

    def _solve(self, columns: Floats, transposed: bool = False) -> Floats:
        """Column by column, which wakes none of SciPy's threads. They and NumPy's would fight for the cores."""
        if columns.ndim > 1:
            return np.array([self._solve(column, transposed) for column in columns.T]).T
        return lapack.dtrtrs(self.r[:, : len(self.held)], columns, trans=transposed)[0]

    def step(self, coef: Floats, descent: Floats, signs: Floats, pinned: Ints) -> Floats:
        """Where Newton's step leads if no coefficient may pass zero against its sign. All are in the order `held`.

        With u = R'⁻¹ descent the step is R⁻¹ u, and pinning j projects R'⁻¹ e_j out of u.
        """
        places, u = np.arange(len(coef)), self._solve(descent, transposed=True)
        barred = 1.0 * (places == pinned[:, None])
        if len(pinned):
            barred = np.linalg.qr(self._solve(barred.T, transposed=True))[0].T
        while True:
            step = self._solve(u - barred @ u @ barred)
            step[pinned] = 0.0
            crossing = np.flatnonzero(signs * (coef + step) < 0)
            if not len(crossing):
                return coef + step
            shares = -coef[crossing] / step[crossing]
            first, share = crossing[shares.argmin()], shares.min()
            coef, u, pinned = coef + share * step, (1 - share) * u, np.append(pinned, first)
            coef[(places == first) | (signs * coef < 0)] = 0.0
            axis = self._solve(1.0 * (places == first), transposed=True)
            for _ in range(2):  # once leaves rounding, where columns are collinear
                axis -= barred @ axis @ barred
            barred = np.vstack([barred, axis / np.linalg.norm(axis)])


def _minimise(
    hessian: _Hessian, loss: Loss, start: Floats, working: Ints, lasso: float, ridge: float, tolerance: float
) -> tuple[Floats, Floats]:
    """The best coef (m,) that are zero outside `working`, and minus the loss's slope (n,) there."""
    z = hessian.z if len(working) == len(start) else hessian.z[working]
    coef, penalised, place = start[working], working > 0, np.full(len(start), -1)
    place[working] = np.arange(len(working))

    def objective(losses: Floats, coef: Floats) -> float:
        return float(losses.sum() + lasso * np.abs(coef[1:]).sum() + ridge * (coef[1:] @ coef[1:]) / 2)

    linear = coef @ z
    losses, slope, curvature = loss(linear)
    for _ in range(_STEPS):
        tick()
        descent = z @ slope - ridge * penalised * coef
        signs = np.sign(np.where(coef == 0, descent, coef)) * penalised * (lasso > 0)
        descent -= lasso * signs
        zero = (coef == 0) & penalised & (lasso > 0)
        gain = np.where(zero, descent * signs, np.abs(descent))
        if gain.max() <= tolerance:
            break
        # A zero that gains less than the others do would mostly be pinned again once they had moved.
        freed = np.flatnonzero(zero & (gain > max(tolerance, gain[~zero].max())))
        zero[freed[np.argsort(-gain[freed], kind="stable")[:_MOST_FREED]]] = False
        hessian.cover(working[~zero], curvature, ridge)
        at = place[hessian.held]
        free = (at >= 0) & ~zero[at]
        moved = hessian.step(coef[at] * free, descent[at] * free, signs[at] * free, np.flatnonzero(~free))
        step = np.zeros(len(coef))
        step[at[free]] = moved[free] - coef[at[free]]
        change, before = step @ z, objective(losses, coef)
        if np.abs(change).max() <= _ROUNDING * np.abs(linear).max() and np.abs(step).max() < _SAFE:
            break
        while True:
            losses, slope, curvature = loss(linear + change)
            if objective(losses, coef + step) < before or not np.abs(change).max() > _SAFE:
                break
            step, change = step / 2, change / 2
        coef, linear = coef + step, linear + change
    else:
        raise LapError("the fit did not reach its optimum; try a larger `lambda`, or look for extreme values")
    found = np.zeros(len(start))
    found[working] = coef
    return found, slope


def lasso_path(z: Floats, loss: Loss, lambdas: Floats, tolerances: Floats) -> Iterator[Floats]:
    """The coef (m,) at each of some falling lambdas, with no slope of the objective steeper than its tolerance.

    Only the columns whose slope is near lambda are worked on; one pass over all then shows whether any was missed.
    """
    hessian, coef = _Hessian(z), np.zeros(len(z))
    steepness = np.abs(z @ loss(np.zeros(z.shape[1]))[1])
    previous = steepness.max()
    for lasso, tolerance in zip(lambdas, tolerances, strict=True):
        working = (coef != 0) | (steepness > 2 * lasso - previous)
        working[0], previous = True, lasso
        while True:
            coef, slope = _minimise(hessian, loss, coef, np.flatnonzero(working), lasso, 0.0, tolerance)
            steepness = np.abs(z @ slope)
            missed = ~working & (steepness > lasso + tolerance)
            if not missed.any():
                break
            working |= missed
        yield coef


def ridge_path(z: Floats, loss: Loss, lambdas: Floats, tolerances: Floats) -> Iterator[Floats]:
    """As `lasso_path`."""
    hessian, coef = _Hessian(z), np.zeros(len(z))
    for ridge, tolerance in zip(lambdas, tolerances, strict=True):
        coef = _minimise(hessian, loss, coef, np.arange(len(z)), 0.0, ridge, tolerance)[0]
        yield coef
