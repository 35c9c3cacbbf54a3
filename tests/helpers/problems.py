"""Seeded fitting problems, and answers to them that owe nothing to our solvers."""

from itertools import combinations

import numpy as np
from scipy.optimize import linprog, minimize, minimize_scalar


def dummies(codes):
    return (codes[:, None] == np.unique(codes)[1:]).astype(float)


def random_design(rng, n, most=6):
    """An intercept and a mix of covariates, small whole numbers and factors."""
    parts = [np.ones((n, 1))]
    for _ in range(rng.integers(0, most)):
        kind = rng.integers(3)
        if kind == 0:
            parts.append(rng.standard_t(3, (n, 1)))
        elif kind == 1:
            parts.append(rng.integers(0, 4, (n, 1)).astype(float))
        else:
            parts.append(dummies(rng.permutation(n) % rng.integers(2, 4)))
    return np.hstack(parts)[:, : max(1, min(most, n - 2))]


def plain_problem(seed):
    """(x, the same columns badly scaled, y, bound), with ties, duplicated rows and active bounds among them."""
    rng = np.random.default_rng(seed)
    n = int(rng.integers(4, 70))
    x = random_design(rng, n)
    y = x @ rng.integers(-2, 3, x.shape[1]) + rng.laplace(size=n)
    if seed % 3 == 0:
        y = y.round(rng.integers(0, 2))
    if seed % 4 == 0:
        rows = rng.integers(n, size=n + 5)
        x, y = x[rows], y[rows]
    scaled = x.copy()
    if seed % 5 == 0:
        x = (x * 64).round() / 64  # so that the shift below is exact
        scaled = x + rng.choice([0, 2000, 2**30], x.shape[1]) * (np.arange(x.shape[1]) > 0)
        scaled *= 2.0 ** rng.integers(-40, 40, x.shape[1])
    bound = np.inf
    if seed % 2 == 0:
        least = minimax(x, y)
        bound = max(least * rng.uniform(0.95, 1.4), 0.1)
    return x, scaled, y, bound


def minimax(x, y):
    ones = np.ones((len(y), 1))
    cost = np.append(np.zeros(x.shape[1]), 1)
    return linprog(cost, np.block([[x, -ones], [-x, -ones]]), np.append(y, -y), bounds=(None, None)).fun


def highs(x, y, bound=np.inf, tau=0.5, cost=None, budget=None):
    """The least of twice the check loss, or with `budget` on that the least of `cost @ beta`; inf if infeasible."""
    n, m = x.shape
    loss = np.concatenate([np.zeros(m), np.full(n, 2 * tau), np.full(n, 2 - 2 * tau)])
    limit = {} if budget is None else {"A_ub": loss[None], "b_ub": [budget]}
    found = linprog(
        loss if cost is None else np.append(cost, np.zeros(2 * n)),
        A_eq=np.hstack([x, np.eye(n), -np.eye(n)]),
        b_eq=y,
        bounds=[(None, None)] * m + [(0, bound)] * (2 * n),
        options={"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10},
        **limit,
    )
    return found.fun if found.status == 0 else np.inf


SHAPES = {
    "hermite": lambda u, q: 1 + q * (u**3 - 3 * u),
    "linear": lambda u, q: 1 - q * u,
    "gauss": lambda u, q: np.exp(-q * u * u),
}
LAWS = [
    ("hermite", 53.41, 0.0314),
    ("hermite", 5.254, 0.025),
    ("hermite", 75.53, 0.4999),
    ("hermite", 2, 0.1),
    ("hermite", 1, 0.3),
    ("linear", 3, 0.9),
    ("gauss", 2, 8.0),
]


def amended_problem(seed):
    """(x, y, (shape, p, q)) of a size that allows every vertex to be tried; B = 1."""
    rng = np.random.default_rng(seed)
    n = int(rng.integers(6, 15))
    x = random_design(rng, n, 4)
    while np.linalg.matrix_rank(x) < x.shape[1]:
        x = x[:, :-1]
    y = x @ rng.normal(0, 0.1, x.shape[1]) + np.clip(rng.laplace(0, rng.choice([0.03, 0.15, 0.4]), n), -0.97, 0.97)
    return x, y.round(2) if seed % 3 == 0 else y, LAWS[seed % len(LAWS)]


def amended_loss(x, y, law, beta):
    """The sum of rho, for one beta or a stack of them; inf outside the bound."""
    name, p, q = law
    u = np.abs(y - beta @ x.T)
    total = (p * u - np.log(SHAPES[name](np.minimum(u, 1), q))).sum(axis=-1)
    return np.where(u.max(axis=-1) <= 1 + 1e-12, total, np.inf)


def every_vertex(x, y, law):
    """The least loss over all fits with m residuals at 0 or the bound, polished along edges and by Nelder-Mead."""
    m = x.shape[1]
    rows = np.array(list(combinations(range(len(y)), m)))
    rows = rows[np.abs(np.linalg.det(x[rows])) > 1e-9]
    inverses = np.linalg.inv(x[rows])
    targets = np.array(np.meshgrid(*[[0, -1, 1]] * m)).reshape(m, -1).T
    betas = np.einsum("vij,vtj->vti", inverses, y[rows][:, None] + targets)
    losses = amended_loss(x, y, law, betas)
    best = losses.min()

    def loss(beta):
        return min(float(amended_loss(x, y, law, beta)), 1e9)

    for at in np.argsort(losses, axis=None)[:3]:
        vertex, target = np.unravel_index(at, losses.shape)
        start = betas[vertex, target]
        for edge in (*inverses[vertex].T, *-inverses[vertex].T):
            found = minimize_scalar(
                lambda t, s=start, e=edge: loss(s + t * e), bounds=(0, 0.5), options={"xatol": 1e-9}
            )
            best = min(best, found.fun)
        best = min(best, minimize(loss, start, method="Nelder-Mead", options={"xatol": 1e-8, "fatol": 1e-12}).fun)
    return best
