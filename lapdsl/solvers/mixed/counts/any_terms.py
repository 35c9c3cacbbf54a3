"""The most likely coef, variances and precision of a batch of models with any group terms, by Newton's method."""

from __future__ import annotations

import numpy as np

from lapdsl.arrays import Bools, Floats, Ints
from lapdsl.solvers.design.matrix import combine, pick
from lapdsl.solvers.design.padded import parts
from lapdsl.solvers.mixed.counts.approximation import Approximation
from lapdsl.solvers.mixed.counts.effects import LARGEST_SD, MixedFit
from lapdsl.solvers.newton import (
    LONGEST,
    Limits,
    Point,
    floored_inverse,
    information_by_differences,
    minimise,
    step_off_saddles,
)

_STEPS, _ROUGH_STEPS = 60, 10  # in all; and with the rough information about coef, which is nearly always enough
_SETTLED = 2e-9  # the gain in log-likelihood that a further step would bring
_NEAR_ENOUGH = 5e-4  # the gain that a search may leave, if rounding stops it
_FORWARD = 1e-4  # the step for differences of the score
_NEAR_ZERO = 1e-4  # θ or ψ below this is 0
_LEAST_START, _MOST_START = 0.1, 3.0  # of an SD
_MOST_PSI = 12.0  # where the precision is under a hundred-trillionth of the greatest
_CELLS = 2_000_000  # of the modes that are held at once for differences


def fit_any_terms(model: Approximation, coef: Floats, precision: Floats, start: MixedFit | None = None) -> MixedFit:
    """`coef` (k, m) and `precision` (k, 1) are the best without groups. They are the answer unless groups do better.

    `start` may be the fit of a like model to the same rows, or of one response for all.
    """
    everyone, m = np.arange(len(coef)), coef.shape[1]
    with np.errstate(all="ignore"):  # a trial step may overflow, and is then turned down
        rows = (model.y, combine(model.q, coef) + model.offset, model.weights, precision)
        losses = -model.joint(*rows).loglik if model.joint else model.terms(*rows)[0]
        rounding = _SETTLED + 2e-15 * np.abs(losses).sum(axis=1)
        best = model.at(everyone, _first_parameters(model, coef, precision, start))

        def at(which: Ints, trial: Floats) -> Point:
            return model.at(which, _bounded(model, trial), best.modes[which])

        def propose(which: Ints, here: Point, turn: int) -> tuple[Floats, Floats]:
            return _step(model, which, here, turn)

        promised = minimise(at, propose, best, everyone[np.isfinite(best.loss)], Limits(1e-6, 1e-7, rounding, _STEPS))
        parameters = _bounded(model, best.parameters)
        parameters[:, m:][np.abs(parameters[:, m:]) < _NEAR_ZERO] = 0.0
        best = model.at(everyone, parameters, best.modes)
        gain = losses.sum(axis=1) - best.loss
    inside, found = (gain > 20 * rounding)[:, None], model.split(everyone, parameters)
    return MixedFit(
        np.where(inside, found[0], coef),
        np.where(inside, found[1], 0.0),
        np.where(inside, found[2], precision),
        np.where(inside[:, 0] | np.isnan(gain), gain, 0.0),
        np.where(inside, best.modes[:, model.y.shape[1] :], 0.0),
        promised < _NEAR_ENOUGH + 20 * rounding,
        np.empty((len(coef), 0, 0)),
    )


def covariance_of(model: Approximation, fit: MixedFit) -> Floats:
    """Return the covariance of coef (k, m, m), from the observed information about all the parameters together."""
    m, parameters = fit.coef.shape[1], model.joined(fit.coef, fit.theta, fit.precision)
    with np.errstate(all="ignore"):
        eta = combine(model.q, fit.coef) + model.offset + model.effects.shift(fit)
        information = _whole_information(model, np.arange(len(eta)), parameters, eta)
    held = (parameters[:, m:] == 0) | (np.abs(parameters[:, m:]) >= _limits(model))
    return floored_inverse(information, held)[:, :m, :m]


def _limits(model: Approximation) -> Floats:
    """The greatest size of each parameter after coef."""
    return np.append(np.full(model.effects.parameters.count, np.arcsinh(LARGEST_SD)), [_MOST_PSI] * bool(model.joint))


def _bounded(model: Approximation, parameters: Floats) -> Floats:
    m, limits = model.q.shape[1], _limits(model)
    return np.column_stack([parameters[:, :m], np.clip(parameters[:, m:], -limits, limits)])


def _first_parameters(model: Approximation, coef: Floats, precision: Floats, start: MixedFit | None) -> Floats:
    """Unless there is a start, the effects are uncorrelated, and as large as each level's own would be by itself."""
    effects, parameters = model.effects, model.effects.parameters
    diagonal = np.flatnonzero(parameters.rows == parameters.columns)
    theta = np.zeros((len(coef), parameters.count))
    if start is None:
        _, slope, curvature = model.terms(model.y, combine(model.q, coef) + model.offset, model.weights, precision)
        z = parameters.z[None]
        own = effects.sums(z, slope[:, None]) / (effects.sums(z * z, np.abs(curvature)[:, None]) + 0.5)
        sizes = np.empty((len(coef), len(parameters.z)))
        for j, slots in enumerate(effects.slots):
            sizes[:, slots] = np.sqrt(np.square(effects.by_level(j, own[:, 0])).mean(axis=2))
        theta[:, diagonal] = np.arcsinh(np.minimum(sizes, _MOST_START))[:, parameters.rows[diagonal]]
        precision = 2 * precision
    else:
        theta[:], precision = np.nan_to_num(start.theta), np.where(start.precision > 0, start.precision, precision)
    first = model.joined(coef, theta, precision)
    lifted = coef.shape[1] + np.append(diagonal, np.arange(parameters.count, len(_limits(model))))
    first[:, lifted] = np.copysign(np.maximum(np.abs(first[:, lifted]), _LEAST_START), first[:, lifted])
    return first


def _whole_information(model: Approximation, which: Ints, parameters: Floats, modes: Floats) -> Floats:
    """By central differences of the score."""

    def nearby(members: Ints, trial: Floats) -> Point:
        return _nearby(model, which, modes, members, trial)

    return information_by_differences(nearby, np.arange(len(which)), parameters)


def _nearby(model: Approximation, which: Ints, modes: Floats, members: Ints, trial: Floats) -> Point:
    """The score close to the points of `which`, whose places among those are `members`."""
    found = [
        model.at(which[members[part]], trial[part], modes[members[part]], nearby=True)
        for part in parts(len(members), modes.shape[1], _CELLS)
    ]
    return Point(trial, np.concatenate([one.loss for one in found]), np.concatenate([one.score for one in found]))


def _rough_information(model: Approximation, which: Ints, here: Point) -> Floats:
    """By forward differences in the parameters after coef, so that the cost hardly grows with the coefficients."""
    (k, size), m = here.parameters.shape, model.q.shape[1]
    trial = (here.parameters[:, None] + _FORWARD * np.eye(size)[m:]).reshape(-1, size)
    near = _nearby(model, which, here.modes, np.repeat(np.arange(k), size - m), trial).score.reshape(k, -1, size)
    slopes = np.nan_to_num((here.score[:, None] - near) / _FORWARD, posinf=0.0, neginf=0.0)
    information = np.empty((k, size, size))
    information[:, :m, :m], information[:, m:], information[:, :, m:] = here.information, slopes, slopes.swapaxes(1, 2)
    information[:, m:, m:] = (slopes[:, :, m:] + information[:, m:, m:]) / 2
    return information


def _step(model: Approximation, which: Ints, here: Point, turn: int) -> tuple[Floats, Floats]:
    """The coef are eliminated, and the other parameters go downhill whichever way the loss curves in them."""
    m, score = model.q.shape[1], here.score
    if turn < _ROUGH_STEPS:
        information = _rough_information(model, which, here)
    else:
        information = _whole_information(model, which, here.parameters, here.modes)
    others = here.parameters[:, m:]
    free: Bools = (np.abs(others) < _limits(model)) | (score[:, m:] * others < 0)
    inverse, cross = floored_inverse(information[:, :m, :m]), information[:, :m, m:]
    alone, following = np.einsum("kij,kj->ki", inverse, score[:, :m]), inverse @ cross
    reduced = (information[:, m:, m:] - cross.swapaxes(1, 2) @ following) * free[:, None] * free[:, :, None]
    slopes = (score[:, m:] - np.einsum("kij,ki->kj", cross, alone)) * free
    change, promise = step_off_saddles(np.nan_to_num(reduced, posinf=0.0, neginf=0.0), slopes)
    step = np.column_stack([alone - np.einsum("kij,kj->ki", following, change), change])
    moved = np.abs(combine(pick(model.q, which), step[:, :m])).max(axis=1) / (LONGEST * (turn + 1))
    return step / np.maximum(moved, 1.0)[:, None], promise + (alone * score[:, :m]).sum(axis=1) / 2
