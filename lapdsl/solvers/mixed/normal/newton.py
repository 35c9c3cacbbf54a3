"""Newton's method for a batch of small smooth problems that have exact gradients."""

from collections.abc import Callable

import numpy as np

from lapdsl.arrays import Bools, Floats, Ints

Objective = Callable[[Floats, Ints], tuple[Floats, Floats]]  # (θ, which problems) -> values and gradients

FLAT = 1e-8  # lmerTest's: a curvature below this is none
_FORWARD, _CENTRAL = 1e-6, 2e-5  # steps for differences of gradients, which balance rounding against curvature
_SETTLED = 1e-11  # a promised fall in deviance below which one more step gives about ten digits of θ
_NEAR_ENOUGH = 1e-5  # the same, where rounding stops the search first
_LONGEST = 2.0  # step in any direction: a sevenfold change in an SD
_OFF_A_SADDLE = 0.1  # the least step along a direction that curves down
_STEPS, _RETREATS = 40, 14


def hessian(objective: Objective, theta: Floats, which: Ints, gradient: Floats | None = None) -> Floats:
    """(k, t, t), by central differences of the gradient; or by forward ones, at half the cost, if it is given."""
    k, t = theta.shape
    steps = _CENTRAL * np.concatenate([np.eye(t), -np.eye(t)]) if gradient is None else _FORWARD * np.eye(t)
    near = objective((theta[:, None] + steps).reshape(-1, t), np.repeat(which, len(steps)))[1].reshape(k, -1, t)
    slopes = (near[:, :t] - near[:, t:]) / (2 * _CENTRAL) if gradient is None else (near - gradient[:, None]) / _FORWARD
    return np.nan_to_num(slopes + slopes.transpose(0, 2, 1), posinf=0.0, neginf=0.0) / 2


def minimise(objective: Objective, start: Floats, which: Ints, rounding: float, limit: Floats) -> tuple[Floats, Bools]:
    """The minima (k, t) of the problems `which`, and whether each was reached.

    `rounding` is that of the objective's values. A search ends, unsettled, once some |θ| passes its `limit` (t,).
    """
    theta, converged = start.copy(), np.zeros(len(start), bool)
    value, gradient = objective(theta, which)
    live = np.flatnonzero(np.isfinite(value + gradient.sum(axis=1)))
    for _ in range(_STEPS):
        if not len(live):
            break
        step, promised = _step(hessian(objective, theta[live], which[live], gradient[live]), gradient[live])
        converged[live] = promised < _NEAR_ENOUGH
        last = promised < _SETTLED
        theta[live[last]] += step[last]
        live, step, promised = live[~last], step[~last], promised[~last]
        before, trying = value[live], np.arange(len(live))
        for _ in range(_RETREATS):
            if not len(trying):
                break
            own = live[trying]
            trial = theta[own] + step[trying]
            found, slopes = objective(trial, which[own])
            better = (found <= value[own] + rounding) & np.isfinite(slopes).all(axis=1)
            moved = own[better]
            theta[moved], value[moved], gradient[moved] = trial[better], found[better], slopes[better]
            trying = trying[~better]
            step[trying] /= 3
        stalled = (value[live] >= before) & (promised > rounding)
        stalled[trying] = True
        live = live[~stalled & (np.abs(theta[live]) < limit).all(axis=1)]
    return theta, converged


def _step(curvature: Floats, gradient: Floats) -> tuple[Floats, Floats]:
    """Newton's step with every curvature taken as positive, so that it goes downhill; and the fall that it promises."""
    values, vectors = np.linalg.eigh(curvature)
    slopes = np.einsum("kij,ki->kj", vectors, gradient)
    lengths = np.abs(slopes) / np.maximum(np.abs(values), FLAT)
    saddle = values < -1e-5 * np.abs(values).max(axis=1, keepdims=True) - 1e-5  # beyond the error of the differences
    lengths = np.minimum(np.where(saddle, np.maximum(lengths, _OFF_A_SADDLE), lengths), _LONGEST)
    promised = (lengths * np.abs(slopes) - np.where(saddle, values, 0.0) * lengths**2).sum(axis=1) / 2
    return np.einsum("kij,kj->ki", vectors, -np.copysign(lengths, slopes)), promised
