"""The covariance of the rows, as a function of parameters that have no bounds."""

from typing import NamedTuple

import numpy as np

from lapdsl.arrays import Floats, Ints
from lapdsl.solvers.design.grouping import Grouping

_COLLINEAR = 1e-9  # of a column of z, what the columns before it leave


class Factor(NamedTuple):
    """The groupings that share their codes, as `(x || g)`'s do."""

    codes: Ints
    levels: int
    slots: range  # its rows in `Parameters.z`


class Parameters:
    """θ (k, count) holds asinh of the lower triangle of each grouping's Λ, and then the spread's log variance ratios.

    The deviance is even in a column of Λ, so a variance of 0 is an ordinary minimum and needs no bound. It is nearly
    quadratic in asinh, both about 0 and where the groups differ far more than the rows. Each grouping's columns are
    made orthonormal first, so that their units and origins do not matter.
    """

    def __init__(self, n: int, groups: tuple[Grouping, ...], spread: Ints | None, row_scale: Floats | None) -> None:
        self.n, self.spread = n, spread
        self.sizes = np.zeros(0, np.intp) if spread is None else np.bincount(spread)
        self.factors: list[Factor] = []  # the one with most effects comes first
        self.slots = [range(0)] * len(groups)
        self.bases = [np.eye(0)] * len(groups)  # a grouping's effects are its basis times those of its slots
        z: list[Floats] = []
        for members in _by_factor(groups):
            first = len(z)
            for j in members:
                columns = groups[j].z if row_scale is None else groups[j].z * row_scale[:, None]
                self.bases[j] = _orthonormalising(columns)
                self.slots[j] = range(len(z), len(z) + columns.shape[1])
                z.extend(self.bases[j].T @ columns.T)
            self.factors.append(Factor(groups[j].codes, groups[j].levels, range(first, len(z))))
        self.z = np.array(z).reshape(len(z), n)
        free = [(a, b) for slots in self.slots for b in slots for a in slots if a >= b]
        self.rows, self.columns = np.array(free, np.intp).reshape(-1, 2).T
        self.entries = len(free)
        self.count = self.entries + max(len(self.sizes) - 1, 0)

    def factor(self, theta: Floats) -> Floats:
        """Λ for one level of every factor: (k, slots, slots), lower triangular."""
        factor = np.zeros((len(theta), len(self.z), len(self.z)))
        factor[:, self.rows, self.columns] = np.sinh(theta[:, : self.entries])
        return factor

    def variances(self, theta: Floats) -> Floats:
        """Of the errors at each level of the spread, (k, levels). Their mean over the rows is 1."""
        logs = np.pad(theta[:, self.entries :], ((0, 0), (1, 0)))
        ratios = np.exp(logs - logs.max(axis=1, keepdims=True))
        return ratios / (ratios @ self.sizes / self.n)[:, None]

    def chain(self, theta: Floats) -> Floats:
        """The matrix (k, count, t) that turns the derivatives in `Forms` into derivatives by θ."""
        chain = np.zeros((len(theta), self.count, self.entries + len(self.sizes)))
        own = np.arange(self.entries)
        chain[:, own, own] = np.cosh(theta[:, own])
        if self.spread is not None:
            shares = self.variances(theta) * self.sizes / self.n
            chain[:, self.entries :, self.entries :] = (np.eye(len(self.sizes)) - shares[:, :, None])[:, 1:]
        return chain

    def covariances(self, theta: Floats) -> list[Floats]:
        """Of each grouping's effects, (k, d, d), as a multiple of σ²."""
        factor = self.factor(theta)
        roots = (basis @ factor[:, slots][:, :, slots] for basis, slots in zip(self.bases, self.slots, strict=True))
        return [root @ root.transpose(0, 2, 1) for root in roots]


def _by_factor(groups: tuple[Grouping, ...]) -> list[list[int]]:
    factors: list[list[int]] = []
    for j, grouping in enumerate(groups):
        same = [members for members in factors if np.array_equal(groups[members[0]].codes, grouping.codes)]
        if same:
            same[0].append(j)
        else:
            factors.append([j])
    return sorted(factors, key=lambda members: -sum(groups[j].levels * groups[j].z.shape[1] for j in members))


def _orthonormalising(z: Floats) -> Floats:
    """The triangle T (d, d) for which the columns of zT are orthogonal with mean square 1; 0 for a collinear one."""
    basis = np.eye(z.shape[1])
    done: list[Floats] = []
    for j, column in enumerate(z.T):
        rest = column
        for i, unit in enumerate(done):
            along = unit @ rest / len(z)
            rest = rest - along * unit
            basis[:, j] -= along * basis[:, i]
        size = np.sqrt(rest @ rest / len(z))
        scale = 1 / size if size > _COLLINEAR * np.abs(column).max() else 0.0
        basis[:, j] *= scale
        done.append(rest * scale)
    return basis
