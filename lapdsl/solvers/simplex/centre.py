"""One answer where many fits are optimal, the same whatever the order of the rows or the coding of the factors.

The rule: go midway between the optimal fits with the least and the greatest sum of fitted values, each chosen by
least squares if it is not alone. That gives every group of a one-way layout its usual median.

The optimal fits are those reached from an optimal vertex along its flat edges, by steps t >= 0, without any
residual changing sign.
"""

from __future__ import annotations

import math

import numpy as np

from lapdsl import special
from lapdsl.arrays import Bools, Floats
from lapdsl.solvers.design.matrix import combine, pick
from lapdsl.solvers.simplex.bounded import STEEP, with_walls
from lapdsl.solvers.simplex.exact import solve
from lapdsl.solvers.simplex.vertex import PIVOT, ROUNDING, SLOPE, Problem, Vertex


def centre(problem: Problem, vertex: Vertex, bound: float = math.inf) -> tuple[Floats, Bools]:
    """The central optimal coef (k, m) of each response, and whether it is the only optimal one (k,)."""
    n = problem.y.shape[1]
    coef, unique = vertex.coef.copy(), np.ones(len(vertex.coef), bool)
    feasible = np.isfinite(vertex.loss)
    # No optimal fit has a residual that costs more than the whole loss.
    walls = feasible & (vertex.loss >= bound * min(problem.up.min(), problem.down.min()))
    if (which := np.flatnonzero(feasible & ~walls)).size:
        coef[which], unique[which] = _centre(problem.members(which), vertex.members(which), n)
    if (which := np.flatnonzero(walls)).size:
        walled = with_walls(problem.members(which), bound)
        coef[which], unique[which] = _centre(walled, solve(walled, vertex.coef[which], vertex.basis[which]), n)
    return coef, unique


def opposite_vertices(problem: Problem, coef: Floats) -> tuple[Floats, Floats]:
    """The residuals (k, n) of the lowest and the highest optimal fit, on either side of the central `coef`.

    Height is Σ c fitted, with c = 1 + exp(-|r| / mean |r|) from the central residuals. The plain sum would leave
    many fits equally high in a balanced design, and the one between them is no vertex.
    """
    sizes = np.abs(problem.y - combine(problem.q, coef))
    cost = 1 + np.exp(-sizes / (sizes.mean(axis=1, keepdims=True) + 1e-300))
    vertex = solve(problem, coef)
    flat, n = _flat(problem, vertex), problem.y.shape[1]
    low, high = (_extreme(problem, vertex, flat, n, way * cost)[0] for way in (-1, 1))
    return problem.y - combine(problem.q, low), problem.y - combine(problem.q, high)


def _flat(problem: Problem, vertex: Vertex) -> Floats:
    """For each edge: 1 if it is flat forwards, -1 if backwards, else 0."""
    forwards, backwards = vertex.slack(problem)
    level = 10 * SLOPE * math.sqrt(problem.y.shape[1]) * np.linalg.norm(vertex.edges, axis=2)
    return np.where(forwards <= level, 1.0, np.where(backwards <= level, -1.0, 0.0))


def _centre(problem: Problem, vertex: Vertex, n: int) -> tuple[Floats, Bools]:
    """Only the first n rows are data; any others are walls."""
    flat = _flat(problem, vertex)
    count = np.count_nonzero(flat, axis=1)
    coef, unique = vertex.coef.copy(), np.ones(len(flat), bool)
    if (which := np.flatnonzero(count == 1)).size:
        coef[which], unique[which] = _on_edge(problem.members(which), vertex.members(which), flat[which], n)
    if (which := np.flatnonzero(count > 1)).size:
        part, start = problem.members(which), vertex.members(which)
        is_data = 1.0 * (np.arange(part.y.shape[1]) < n)
        high, high_alone = _extreme(part, start, flat[which], n, is_data)
        low, low_alone = _extreme(part, start, flat[which], n, -is_data)
        coef[which] = (low + high) / 2
        unique[which] = low_alone & high_alone & (np.abs(high - low).max(axis=1) <= _rounding(part, start, n))
    return coef, unique


def _rounding(problem: Problem, vertex: Vertex, n: int) -> Floats:
    """A change of coef that is only rounding."""
    return 100 * ROUNDING * (np.linalg.norm(vertex.coef, axis=1) + np.median(np.abs(problem.y[:, :n]), axis=1))


def _on_edge(problem: Problem, vertex: Vertex, flat: Floats, n: int) -> tuple[Floats, Bools]:
    """The rule where the optimal fits form one segment."""
    edge = (flat[:, None] @ vertex.edges)[:, 0]
    edge /= np.linalg.norm(edge, axis=1, keepdims=True)
    d = combine(problem.q, edge)
    speed = d * vertex.side
    steps = np.divide(vertex.residuals * vertex.side, speed, out=np.full_like(d, np.inf), where=speed > PIVOT)
    length = np.maximum(steps.min(axis=1), 0.0)
    length[np.isinf(length)] = 0.0  # no row ends the edge, as in a resample that lost rank
    d, r = d[:, :n], vertex.residuals[:, :n]
    nearest = np.clip((r * d).sum(axis=1) / (d * d).sum(axis=1), 0.0, length)
    step = np.where(np.abs(d.sum(axis=1)) > 10 * SLOPE * math.sqrt(n), length / 2, nearest)
    return vertex.coef + step[:, None] * edge, length <= _rounding(problem, vertex, n)


def _extreme(problem: Problem, vertex: Vertex, flat: Floats, n: int, cost: Floats) -> tuple[Floats, Bools]:
    """The optimal fit with the least Σ cost × residual, and whether it is the only such."""
    allowed = vertex.side.astype(float)
    member, place = np.nonzero(flat)
    allowed[member, vertex.basis[member, place]] = -flat[member, place]
    face = problem._replace(up=np.where(allowed > 0, cost, STEEP), down=np.where(allowed < 0, -cost, STEEP))
    end = solve(face, vertex.coef, vertex.basis)
    still_flat = _flat(face, end)
    count = np.count_nonzero(still_flat, axis=1)
    coef, alone = end.coef.copy(), np.ones(len(flat), bool)
    if (which := np.flatnonzero(count == 1)).size:
        coef[which], alone[which] = _on_edge(face.members(which), end.members(which), still_flat[which], n)
    rounding = _rounding(problem, vertex, n)
    for i in np.flatnonzero(count > 1):
        edges = (still_flat[i][:, None] * end.edges[i])[still_flat[i] != 0]
        d = edges @ pick(problem.q, slice(i, i + 1))[0]
        steps, alone[i] = _least_squares(d, end.residuals[i], end.side[i], n, rounding[i])
        coef[i] += steps @ edges
    return coef, alone


def _least_squares(d: Floats, r: Floats, side: Floats, n: int, rounding: float) -> tuple[Floats, bool]:
    """Minimise |r - t d| over the steps t >= 0 that change no sign; and whether t = 0 is the only such step.

    With d' = QR this is the point of a polytope nearest to a given one, whose dual is a non-negative least-squares
    problem (Lawson and Hanson's least distance programming).
    """
    basis, upper = np.linalg.qr(d[:, :n].T)
    inverse = np.linalg.inv(upper)
    speeds = (d * side).T
    blocking = speeds.max(axis=1) > PIVOT * np.abs(d).max()
    normals = np.vstack([-speeds[blocking], np.eye(len(d))]) @ inverse
    room = np.append(np.maximum(r * side, 0.0)[blocking], np.zeros(len(d))) + 1e-3 * rounding
    unit = float(np.abs(r[:n]).mean()) or 1.0

    def nearest(target: Floats) -> Floats:
        system = np.vstack([normals.T, -(room + normals @ target) / unit])
        wanted = np.append(np.zeros(len(d)), 1.0)
        rest = system @ special.nnls(system, wanted, maxiter=50 * len(room))[0] - wanted
        return target - unit * rest[:-1] / rest[-1]

    outwards = inverse.sum(axis=0)  # the direction in which the sum of the steps grows
    alone = np.linalg.norm(nearest(unit * outwards / np.linalg.norm(outwards))) <= rounding + 1e-10 * unit
    return (np.zeros(len(d)) if alone else inverse @ nearest(basis.T @ r[:n])), bool(alone)
