"""The optimum of the amended loss, built on the simplex.

The loss is a sum of kinks, as in least absolute deviations, plus a smooth part that may bend either way.

1. Descend. Replace the smooth part by its tangent and let the simplex solve that. If its optimum is the present
   point, no direction leads down. Otherwise move towards it, and where that ends between vertices, take Newton steps
   inside the face: the optimum need not pass through m data points.
2. Look over the ridges. Where rho is concave, a neighbouring vertex can be a better optimum. Every edge that is
   level enough for that is searched from end to end.
3. Where the concavity is strong, start again from other places.

A one-way layout needs none of this: each group is one line, searched globally.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from lapdsl.arrays import Bools, Floats, Ints
from lapdsl.solvers.amended.line import Loss, Shape, best_step
from lapdsl.solvers.design.matrix import Design, combine, gram, inner_products, pick
from lapdsl.solvers.simplex.bounded import ON_BOUND, solve_within
from lapdsl.solvers.simplex.vertex import Problem, Vertex
from lapdsl.solvers.solution import Solution

_ROUGH = 1.5e-3  # the concavity, as a share of the kinks' average convexity, from which more starts are made
_STARTS = 12


class _Task(NamedTuple):
    q: Floats
    y: Floats
    loss: Loss

    def members(self, which: Ints) -> _Task:
        return _Task(pick(self.q, which), self.y[which], self.loss.members(which))


class _Point(NamedTuple):
    """Where each response's search stands; the arrays are changed in place."""

    coef: Floats
    r: Floats
    value: Floats

    def move(self, which: Ints, coef: Floats, r: Floats, value: Floats) -> None:
        self.coef[which], self.r[which], self.value[which] = coef, r, value


def fit_amended(design: Design, y: Floats, shape: Shape, p: Floats, start: Floats | None = None) -> Solution:
    """Minimise the sum of rho(|r|) subject to |r| <= B; the deviance is twice that. From a feasible `start`, if one
    is given, the result is no worse than it.
    """
    task = _Task(design.q, y, Loss(shape, np.reshape(p, (-1, 1))))
    if design.layout is not None:
        return _fit_groups(task, design.layout)
    asymmetry = 1e-7 * _perturbation(y, np.zeros(1))
    point, vertex = _first(task, 1 + asymmetry, 1 - asymmetry, start)
    k = len(y)
    unique, doubt = np.ones(k, bool), np.zeros(k)
    if design.rank:
        unique = _settle(task, point, vertex)
    if design.rank and start is None:
        spread = np.abs(point.r).mean(axis=1)
        low, high, concavity = shape.extremes(np.abs(point.r).max(axis=1) + spread)
        rough = np.flatnonzero((concavity * spread > _ROUGH * task.loss.p[:, 0]) & np.isfinite(point.value))
        if len(rough):
            strength = np.clip(2 * (high - low) / task.loss.p[:, 0], 0.05, 0.9)
            doubt[rough] = _restart(task, point, rough, strength[rough])
    return Solution(point.coef, point.r, 2 * point.value, unique, doubt)


def _fit_groups(task: _Task, groups: list[Ints]) -> Solution:
    fitted, value, unique = np.empty_like(task.y), np.zeros(len(task.y)), np.ones(len(task.y), bool)
    for rows in groups:
        y = task.y[:, rows]
        middle = np.sort(y, axis=1)[:, [len(rows) // 2]]
        step, least, tied = best_step(task.loss, y - middle, np.ones_like(y))
        fitted[:, rows] = middle + step[:, None]
        value, unique = value + least, unique & ~tied
    return Solution(inner_products(task.q, fitted), task.y - fitted, 2 * value, unique)


def _perturbation(y: Floats, turn: Ints) -> Floats:
    """Numbers in (-1, 1) by which to perturb each row's slopes: for each `turn` another erratic function of y.

    Even the faintest one makes a median fit unique, and so the search independent of row order and factor coding.
    """
    spread = np.ptp(y, axis=1, keepdims=True)
    spread[spread < 1e-200] = 1.0
    wave = y * ((997.3 + 131.7 * turn[:, None]) / spread) + 0.618
    return 0.4 * np.cos(2.4 * turn[:, None]) + 1.2 * (wave - np.rint(wave))


def _first(task: _Task, up: Floats, down: Floats, start: Floats | None = None) -> tuple[_Point, Vertex]:
    """A first point: `start`, or else the best fit for these slopes."""
    vertex = solve_within(Problem(task.q, task.y, up, down), task.loss.shape.bound, start)
    coef = (vertex.coef if start is None else start).copy()
    r = vertex.residuals.copy() if start is None else task.y - combine(task.q, coef)
    return _Point(coef, r, np.where(np.isfinite(vertex.loss), task.loss.total(r), np.inf)), vertex


def _restart(task: _Task, point: _Point, rough: Ints, strength: Floats) -> Floats:
    """Search again from other starts and keep the best. Gives the deviance by which the worst ended above it.

    Most starts perturb the slopes by `strength`, about as much as psi varies. Every third does so hard and gives up
    on one of the worst-fitted rows, as a concave loss may.
    """
    repeated = task.members(np.repeat(rough, _STARTS))
    turn = np.tile(np.arange(1, _STARTS + 1), len(rough))
    asymmetry = _perturbation(repeated.y, turn) * np.where(turn % 3, np.repeat(strength, _STARTS), 0.9)[:, None]
    sizes = np.repeat(np.abs(point.r[rough]), _STARTS, axis=0)
    given_up = np.sort(sizes, axis=1)[np.arange(len(turn)), -np.minimum(turn // 3, sizes.shape[1])]
    weights = np.where((turn % 3 == 0)[:, None] & np.isclose(sizes, given_up[:, None], 1e-9, 0), 0.01, 1.0)
    other, vertex = _first(repeated, weights * (1 + asymmetry), weights * (1 - asymmetry))
    _settle(repeated, other, vertex)
    values = other.value.reshape(-1, _STARTS)
    doubt = 2 * np.ptp(np.column_stack([values, point.value[rough]]), axis=1)
    best = np.arange(len(rough)) * _STARTS + values.argmin(axis=1)
    wins = other.value[best] < point.value[rough] - task.loss.members(rough).rounding(point.r[rough])
    point.move(rough[wins], *(part[best[wins]] for part in other))
    return doubt


def _tangent(task: _Task, r: Floats) -> tuple[Problem, Floats, Bools]:
    """The piecewise-linear loss with the amended one's slopes at r, and the unit in which those are given.

    Where a custom density rises away from zero, psi is negative and the tangent might have no minimum. Those slopes
    are set to zero, and the third value says for which responses that makes it no true tangent.
    """
    psi = task.loss.psi(r)
    unit = np.maximum(np.abs(psi).mean(axis=1, keepdims=True), task.loss.p)
    own = np.maximum(psi, 0.0) / unit
    other = np.maximum(own, 1e-3)  # matters only once a residual has changed its sign
    problem = Problem(task.q, task.y, np.where(r >= 0, own, other), np.where(r <= 0, own, other))
    return problem, unit[:, 0], psi.min(axis=1) < 0


def _settle(task: _Task, point: _Point, vertex: Vertex) -> Bools:
    """Steps 1 and 2, until neither helps. Says where no other point was seen to be as good."""
    unique = np.ones(len(task.y), bool)
    live = np.flatnonzero(np.isfinite(point.value))
    for _ in range(100 + 2 * vertex.coef.shape[1]):
        if not len(live):
            break
        part, r = task.members(live), point.r[live]
        tangent, unit, untrue = _tangent(part, r)
        best = solve_within(tangent, task.loss.shape.bound, vertex.coef[live], vertex.basis[live])
        vertex.put(live, best)
        gain = unit * (tangent.loss(r) - best.loss)
        rounding = part.loss.rounding(r)
        before = point.value[live]

        if (down := np.flatnonzero(gain > 0.1 * rounding)).size:
            value = part.loss.members(down).total(best.residuals[down])
            jumps = before[down] - value > 0.7 * gain[down]
            point.move(live[down[jumps]], best.coef[down[jumps]], best.residuals[down[jumps]], value[jumps])
            if (rest := down[~jumps]).size:
                _slide(task, point, live[rest], best.coef[rest] - point.coef[live[rest]])
                _newton(task, point, live[rest])
        if untrue.any():
            _newton(task, point, live[untrue])

        if (level := np.flatnonzero(point.value[live] >= before - 0.01 * rounding)).size:
            slack = np.minimum(*best.members(level).slack(tangent.members(level))) * unit[level, None]
            slack[(best.basis[level] < 0) | untrue[level, None]] = 0.0
            unique[live[level]] = _cross_ridges(task, point, live[level], best.edges[level], slack)
        live = live[point.value[live] < before - 0.01 * rounding]
    return unique


def _slide(task: _Task, point: _Point, which: Ints, direction: Floats) -> Bools:
    """Go to the best point on each line; says where that was any distance."""
    part, r = task.members(which), point.r[which]
    d = combine(part.q, direction)
    step, value, _ = best_step(part.loss, r, d)
    moved = r - step[:, None] * d
    moved[np.abs(moved) <= 1e-12 * np.abs(r).mean(axis=1, keepdims=True)] = 0.0
    good = value <= point.value[which] + 0.01 * part.loss.rounding(r)
    point.move(which[good], (point.coef[which] + step[:, None] * direction)[good], moved[good], value[good])
    return good & (np.abs(moved - r).max(axis=1) > 1e-10 * np.abs(r).mean(axis=1))


def _newton(task: _Task, point: _Point, which: Ints) -> None:
    """Minimise inside the face on which each point lies, keeping the rows that are at zero or at the bound there."""
    shape, m = task.loss.shape, task.q.shape[1]
    for _ in range(10 + m):
        part, r = task.members(which), point.r[which]
        u = part.loss.size(r)
        sizes, axes = np.linalg.eigh(gram(part.q, _held(u, shape.bound)))
        free = axes * (sizes <= 1e-12 * sizes[:, -1:])[:, None, :]
        downhill = inner_products(part.q, part.loss.psi(r) * np.sign(r))[:, None] @ free
        sloping = np.linalg.norm(downhill[:, 0], axis=1) > 1e-13 * part.loss.p[:, 0] * np.sqrt(r.shape[1])
        if not sloping.any():
            return
        bends, axes = np.linalg.eigh(free.transpose(0, 2, 1) @ gram(part.q, -shape.bend(u)) @ free)
        bends = np.abs(bends) + 1e-9 * np.abs(bends).max(axis=1, keepdims=True) + 1e-100  # downhill even if concave
        direction = ((downhill @ axes / bends[:, None]) @ (free @ axes).transpose(0, 2, 1))[sloping, 0]
        which = which[sloping]
        which = which[_slide(task, point, which, direction / np.linalg.norm(direction, axis=1, keepdims=True))]
        if not len(which):
            return


def _cross_ridges(task: _Task, point: _Point, which: Ints, edges: Floats, slack: Floats) -> Bools:
    """Search the edges along which concavity could outweigh the slope before the kinks take over.

    Along an edge of unit length the loss is at least slack × t - concavity × t²/2, and the kinks rule from about
    the distance `reach` at which a few more rows than the basis holds have been passed.
    """
    part, r = task.members(which), point.r[which]
    (k, n), m = r.shape, edges.shape[1]
    u = np.sort(np.abs(r), axis=1)
    near = u[np.arange(k), np.minimum(np.count_nonzero(u <= 1e-11 * u[:, -1:], axis=1) + m + 3, n - 1)]
    concavity = task.loss.shape.extremes(u[:, -1] + near)[2]
    reach = near * np.sqrt(n)
    member, place = np.nonzero(slack < (concavity * reach)[:, None] * np.linalg.norm(edges, axis=2))
    unique = np.ones(k, bool)
    if not len(member):
        return unique
    lines = part.members(member)
    direction = edges[member, place]
    step, value, tied = best_step(lines.loss, r[member], combine(lines.q, direction))
    unique[member[tied]] = False
    order = np.lexsort((value, member))
    best = order[np.flatnonzero(np.diff(member[order], prepend=-1))]
    best = best[value[best] < (point.value[which] - part.loss.rounding(r))[member[best]]]
    coef = point.coef[which[member[best]]] + step[best, None] * direction[best]
    if len(best):
        moved = lines.members(best)
        point.move(which[member[best]], coef, moved.y - combine(moved.q, coef), value[best])
    return unique


def slopes_at(design: Design, r: Floats, shape: Shape, p: Floats) -> Floats:
    """rho′ at each residual of an optimum, (k, n).

    At zero or on the bound rho has no one slope. Those rows get the least values that make the slopes orthogonal
    to the design, as they are at a smooth optimum.
    """
    u = np.abs(r)
    held = _held(u, shape.bound)
    slopes = Loss(shape, np.reshape(p, (-1, 1))).psi(r) * np.sign(r) * ~held
    shares = np.linalg.pinv(gram(design.q, held), 1e-11, hermitian=True) @ inner_products(design.q, slopes)[:, :, None]
    return slopes - held * combine(design.q, shares[:, :, 0])


def _held(u: Floats, bound: float) -> Bools:
    return (u <= 1e-11 * u.mean(axis=1, keepdims=True)) | (u >= bound * (1 - ON_BOUND))
