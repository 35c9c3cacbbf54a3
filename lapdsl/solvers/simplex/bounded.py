"""The constraints |r| <= B, as an exact penalty.

Each row gains two copies, shifted by B and -B, whose loss is zero inside the bound and very steep outside. Once the
steepness exceeds the constraints' multipliers, the penalised optimum is the constrained one.
"""

from __future__ import annotations

import math

import numpy as np

from lapdsl.arrays import Floats, Ints
from lapdsl.solvers.design.matrix import combine
from lapdsl.solvers.simplex.exact import solve
from lapdsl.solvers.simplex.vertex import FREE, Problem, Vertex

STEEP = 1e8
ON_BOUND = 1e-9  # relative to B


def with_walls(problem: Problem, bound: float, steep: float = STEEP) -> Problem:
    """The problem with 3n rows: its own, those that keep r <= B, and those that keep r >= -B."""
    q, y, up, down = problem
    return Problem(
        np.concatenate([q, q, q], axis=2),
        np.hstack([y, y - bound, y + bound]),
        np.hstack([up, np.full_like(up, steep), np.zeros_like(up)]),
        np.hstack([down, np.zeros_like(down), np.full_like(down, steep)]),
    )


def outside(residuals: Floats, bound: float, y: Floats) -> Ints:
    """The members with a residual past the bound by more than rounding."""
    if math.isinf(bound):
        return np.empty(0, np.intp)
    excess = np.abs(residuals).max(axis=1) - bound
    suspects = np.flatnonzero(excess > 1e-11 * bound)
    return suspects[excess[suspects] > 1e-13 * np.abs(y[suspects]).max(axis=1)]


def solve_within(problem: Problem, bound: float, coef: Floats | None = None, basis: Ints | None = None) -> Vertex:
    """`solve` under the bound. The loss is infinite where no fit meets it.

    A row held at the bound appears in the basis as FREE, with an edge that leads away from or through the bound.
    """
    vertex = solve(problem, coef, basis)
    n = problem.y.shape[1]
    todo = outside(vertex.residuals, bound, problem.y)
    for steep in (1e4, STEEP):  # the gentler one nearly always does, and loses fewer digits
        if not len(todo):
            break
        part = problem.members(todo)
        walled = solve(with_walls(part, bound, steep), vertex.coef[todo], vertex.basis[todo])
        residuals = part.y - combine(part.q, walled.coef)
        held = np.where(walled.basis >= n, FREE, walled.basis)
        vertex.put(
            todo, walled._replace(residuals=residuals, loss=part.loss(residuals), basis=held, side=walled.side[:, :n])
        )
        todo = todo[outside(residuals, bound, part.y)]
    vertex.loss[todo] = np.inf
    return vertex
