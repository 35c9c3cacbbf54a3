"""The likelihood of rows that share a normal intercept, by adaptive Gauss–Hermite quadrature.

A group's likelihood is L = ∫ φ(u) exp(-Σ loss(eta + sd u)) du. The nodes are centred on the integrand's mode, and
spaced by its curvature there. The slope of log L is the mean of the integrand's log slope, given the group's rows.
Its information is their mean curvature less the variance of that slope (Louis, 1982).
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from lapdsl.arrays import Floats, Ints
from lapdsl.solvers.design.matrix import combine, pick
from lapdsl.solvers.design.padded import Block, parts
from lapdsl.solvers.newton import Point

# From responses, linear predictors and weights that broadcast: each row's loss, minus its slope, and its curvature.
RowTerms = Callable[[Floats, Floats, Floats], tuple[Floats, Floats, Floats]]

_CELLS = 15_000  # rows × nodes × responses at a time, which fit in the cache
_MODE_STEPS = 100
_MODE_TOLERANCE = 1e-3  # of the integrand's width; Newton's last step then leaves the square of this
_LONGEST = 3.0  # first step towards a mode, on the linear predictor's scale, where exp() would overshoot


@dataclass(frozen=True, eq=False)
class GroupedRows:
    """A batch of responses y (k, n). Each other array has a leading axis of 1 or k, as in a `Design`."""

    terms: RowTerms
    blocks: list[Block]
    q: Floats
    y: Floats
    weights: Floats
    offset: Floats

    def marginal(self, which: Ints, parameters: Floats, modes: Floats, nodes: int) -> Point:
        """The loss -Σ log L of the members `which`, at m coef and then the sd. Each u is sought from `modes`."""
        k, size = parameters.shape
        q, y, weights = pick(self.q, which), self.y[which], pick(self.weights, which)
        eta, sd = combine(q, parameters[:, :-1]) + pick(self.offset, which), parameters[:, -1, None]
        totals, modes = (np.zeros(k), np.zeros((k, size)), np.zeros((k, size, size))), modes.copy()
        for groups, rows, present in self.blocks:
            x = q[:, :, rows].transpose(0, 2, 1, 3)
            block = _Rows(self.terms, y[:, rows], eta[:, rows], weights[:, rows] * present, sd)
            mode, curvature = block.modes(modes[:, groups])
            modes[:, groups] = mode
            for part in parts(k, rows.size * nodes, _CELLS):
                sums = block.members(part).integrate(pick(x, part), mode[part], curvature[part], nodes)
                for whole, own in zip(totals, sums, strict=True):
                    whole[part] += own
        return Point(parameters, *totals, modes)


@cache
def _rule(nodes: int) -> tuple[Floats, Floats]:
    """Points z and log weights w for which ∫ f(z) dz / √(2π) is about Σ exp(w) f(z), if f is bell-shaped."""
    z, weights = np.polynomial.hermite_e.hermegauss(nodes)
    return z, np.log(weights / weights.sum()) + z * z / 2


class _Rows(NamedTuple):
    """One block: (k, g, size) each, and sd (k, 1)."""

    terms: RowTerms
    y: Floats
    eta: Floats
    weights: Floats
    sd: Floats

    def members(self, which: Ints | slice) -> _Rows:
        return _Rows(self.terms, self.y[which], self.eta[which], pick(self.weights, which), self.sd[which])

    def modes(self, start: Floats) -> tuple[Floats, Floats]:
        """Each group's mode (k, g), by Newton's method within a bracket; and its rows' curvatures there."""
        modes, curvatures, live = start.copy(), np.empty_like(self.eta), np.arange(len(start))
        low, high = np.full_like(start, -np.inf), np.full_like(start, np.inf)
        for turn in range(_MODE_STEPS):
            own, u = self.members(live), modes[live]
            _, slope, curvature = self.terms(own.y, own.eta + (own.sd * u)[..., None], own.weights)
            curvatures[live] = curvature = np.maximum(curvature, 0.0)
            rise, precision = own.sd * slope.sum(axis=2) - u, 1 + own.sd**2 * curvature.sum(axis=2)
            low, high = np.where(rise > 0, u, low), np.where(rise < 0, u, high)
            longest = _LONGEST * (turn + 1) / own.sd
            step = np.clip(rise / precision, -longest, longest)
            far = np.abs(rise) > _MODE_TOLERANCE * np.sqrt(precision)
            modes[live] = np.where(far & (np.abs(step) > 0.75 * (high - low)), (low + high) / 2, u + step)
            going = far.any(axis=1)
            live, low, high = live[going], low[going], high[going]
            if not len(live):
                break
        return modes, curvatures

    def integrate(self, x: Floats, mode: Floats, at_mode: Floats, nodes: int) -> tuple[Floats, Floats, Floats]:
        """The block's loss, score and information, for columns x (1 or k, g, m, size).

        No shift of u changes the integral, so the derivatives are taken with the nodes following the mode, at the
        rate `drift`. That centres the columns within groups. Otherwise the information of large counts would be the
        small difference of two vast numbers.
        """
        z, log_weights = _rule(nodes)
        sd, total = self.sd[..., None], at_mode.sum(axis=2, keepdims=True)
        precision = 1 + sd**2 * total
        u = mode[..., None] + z / np.sqrt(precision)  # (k, g, nodes)
        eta = self.eta[..., None] + (sd * u)[:, :, None]
        loss, slope, curvature = self.terms(self.y[..., None], eta, self.weights[..., None])

        logs = log_weights - loss.sum(axis=2) - u * u / 2
        top = logs.max(axis=2, keepdims=True)
        posterior = np.exp(logs - top)
        mass = posterior.sum(axis=2, keepdims=True)
        posterior /= mass
        log_likelihood = (top + np.log(mass) - np.log(precision) / 2).sum(axis=(1, 2))

        drift = -sd / precision * np.concatenate([(x @ at_mode[..., None])[..., 0], total * mode[..., None]], axis=2)
        x = x + (sd * drift[..., :-1])[..., None]  # the slope of eta in coef
        along_sd = u + sd * drift[..., -1:]  # and in sd
        slopes = slope.sum(axis=2)
        scores = np.concatenate([x @ slope, (slopes * along_sd)[:, :, None]], axis=2) - drift[..., None] * u[:, :, None]
        score = scores @ posterior[..., None]
        scattered = (scores - score) * np.sqrt(posterior)[:, :, None]

        means = curvature @ np.stack([posterior, posterior * along_sd, posterior * along_sd**2], axis=3)
        cross = (posterior * slopes).sum(axis=2, keepdims=True) * drift
        information = drift.transpose(0, 2, 1) @ drift - _products(scattered, scattered)
        information[:, :-1, :-1] += _products(x * means[:, :, None, :, 0], x)
        mixed = (x @ means[..., 1:2]).sum(axis=1)[..., 0] - cross[..., :-1].sum(axis=1)
        information[:, :-1, -1] += mixed
        information[:, -1, :-1] += mixed
        information[:, -1, -1] += means[..., 2].sum(axis=(1, 2)) - 2 * cross[..., -1].sum(axis=1)
        return -log_likelihood, score.sum(axis=1)[..., 0], information


def _products(a: Floats, b: Floats) -> Floats:
    """Σ over groups of a b', from (k, g, m, j) to (k, m, m)."""
    k, g, m, j = a.shape
    return a.transpose(0, 2, 1, 3).reshape(k, m, g * j) @ b.transpose(0, 1, 3, 2).reshape(k, g * j, m)
