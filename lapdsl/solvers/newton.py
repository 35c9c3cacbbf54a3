"""Newton's method for a batch of small smooth problems, each of which stops in its own time.

`minimise` is the loop. A model gives it two functions: one that evaluates a `Point`, and one that proposes a step from
there. The rest of this module makes such steps, from an exact information matrix or from differences of the score.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lapdsl.arrays import Bools, Floats, Ints
from lapdsl.watch import tick

FLAT = 1e-8  # lmerTest's: a curvature below this is none
LONGEST = 2.0  # step of a parameter on a log scale: a sevenfold change
_RETREATS = 20
_FORWARD, _CENTRAL = 1e-6, 2e-5  # steps for differences of the score, which balance rounding against curvature
_OFF_A_SADDLE = 0.1  # the least step along a direction that curves down
_NONE = np.empty((1, 0, 0))  # stands for a part of a `Point` that a model does without


class Point(NamedTuple):
    """Where k searches of t parameters stand."""

    parameters: Floats  # (k, t)
    loss: Floats  # (k,)
    score: Floats  # (k, t): minus the loss's gradient
    information: Floats = _NONE  # (k, t, t): its Hessian, if that comes with the score
    modes: Floats = _NONE  # (k, effects): what an inner search found, for the next one to start from

    def members(self, which: Ints | Bools) -> Point:
        return Point(*(part if part is _NONE else part[which] for part in self))

    def put(self, which: Ints, new: Point) -> None:
        for whole, part in zip(self, new, strict=True):
            if whole is not _NONE:
                whole[which] = part


# Both are told which members of the batch they are given.
Evaluate = Callable[[Ints, Floats], Point]  # at their parameters
Propose = Callable[[Ints, Point, int], tuple[Floats, Floats]]  # at some turn: each one's step, and its promised fall


class Limits(NamedTuple):
    """When a search stops. The first three are set against the fall in the loss that a step promises."""

    rounding: float  # of the loss. A step that promises less cannot be judged, and need only do no harm
    worth_retrying: float = 0.0  # a step that failed is shortened, and tried again, while it promises more than this
    settled: Floats | float = 2e-11  # a step that promises less is the last, and is taken without a look at the loss
    steps: int = 200


def minimise(at: Evaluate, propose: Propose, best: Point, live: Ints, limits: Limits) -> Floats:
    """Move the members `live` of `best` downhill, in place. Return the fall (k,) that each one's last step promised.

    A member stops when it has settled, when no part of its step lowers the loss, or when its promise is NaN.
    """
    promised, settled = np.full(len(best.loss), np.inf), np.broadcast_to(limits.settled, len(best.loss))
    with np.errstate(all="ignore"):  # a trial step may overflow, and is then turned down
        for turn in range(limits.steps):
            if not len(live):
                break
            tick()
            here = best.members(live)
            step, promise = propose(live, here, turn)
            promised[live], last = promise, np.abs(promise) <= settled[live]
            best.parameters[live[last]] += step[last]
            rounding = limits.rounding + settled[live]
            ceiling = here.loss + rounding * (promise < rounding)
            moved, trying = np.zeros(len(live), bool), np.flatnonzero(promise > settled[live])
            for retreat in range(_RETREATS):
                if not len(trying):
                    break
                there = at(live[trying], here.parameters[trying] + step[trying] / 3**retreat)
                usable = np.isfinite(there.score.sum(axis=1) + there.information.sum(axis=(1, 2)))
                moved[trying] = lower = usable & (there.loss < ceiling[trying])
                best.put(live[trying[lower]], there.members(lower))
                trying = trying[~lower & (promise[trying] / 3**retreat > limits.worth_retrying)]
            live = live[moved]
    return promised


def floored_inverse(information: Floats, held: Bools | None = None) -> Floats:
    """Invert the information (k, m + d, m + d) about m coef and d other parameters, with those `held` (k, d) as known.

    Eigenvalues count by their size, so that Newton's step goes downhill. A direction without information gets a huge
    variance, where a pseudo-inverse would give it none.
    """
    held = np.zeros((1, 0), bool) if held is None else held
    m = information.shape[1] - held.shape[1]
    information = np.where(np.isfinite(information), information, 0.0)
    sizes = np.abs(np.einsum("kii->ki", information))
    sizes[:, :m] = sizes[:, :m].max(axis=1, keepdims=True, initial=0.0)  # coef share their units
    units = 1 / np.sqrt(sizes + 1e-100)
    units[:, m:] *= ~held
    scaling = units[:, None] * units[:, :, None]
    values, vectors = np.linalg.eigh(information * scaling)
    return vectors / np.maximum(np.abs(values), 1e-14)[:, None] @ vectors.transpose(0, 2, 1) * scaling


def information_by_differences(at: Evaluate, which: Ints, parameters: Floats, score: Floats | None = None) -> Floats:
    """(k, t, t), by central differences of the score; or by forward ones, at half the cost, if it is given."""
    k, t = parameters.shape
    steps = _CENTRAL * np.concatenate([np.eye(t), -np.eye(t)]) if score is None else _FORWARD * np.eye(t)
    near = at(np.repeat(which, len(steps)), (parameters[:, None] + steps).reshape(-1, t)).score.reshape(k, -1, t)
    slopes = (near[:, t:] - near[:, :t]) / (2 * _CENTRAL) if score is None else (score[:, None] - near) / _FORWARD
    return np.nan_to_num(slopes + slopes.transpose(0, 2, 1), posinf=0.0, neginf=0.0) / 2


def step_by_differences(at: Evaluate, which: Ints, here: Point) -> tuple[Floats, Floats]:
    """Propose a step where only the score is known, as for variances."""
    return step_off_saddles(information_by_differences(at, which, here.parameters, here.score), here.score)


def step_off_saddles(information: Floats, score: Floats) -> tuple[Floats, Floats]:
    """Return Newton's step and the fall that it promises. It leaves a saddle, such as an SD of 0 can be."""
    values, vectors = np.linalg.eigh(information)
    slopes = np.einsum("kij,ki->kj", vectors, score)
    lengths = np.abs(slopes) / np.maximum(np.abs(values), FLAT)
    saddle = values < -1e-5 * np.abs(values).max(axis=1, keepdims=True) - 1e-5  # beyond the error of the differences
    lengths = np.minimum(np.where(saddle, np.maximum(lengths, _OFF_A_SADDLE), lengths), LONGEST)
    promise = (lengths * np.abs(slopes) - np.where(saddle, values, 0.0) * lengths**2).sum(axis=1) / 2
    return np.einsum("kij,kj->ki", vectors, np.copysign(lengths, slopes)), promise
