"""A group's likelihood under an amended or bounded Laplace law, by quadrature between the knots.

K is as in `integral`, with rho(u) = |u| - log g(|u|/p) for |u| <= pB. The range of v is halved, at a knot
while it holds any, until on each panel the integrand is negligible, or smooth enough for Gauss-Legendre.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lapdsl.arrays import Floats, Ints
from lapdsl.solvers.amended.line import Shape
from lapdsl.solvers.mixed.laplace.integral import Block, Integrals

_NEGLIGIBLE = 27.0  # a fall of the log integrand, to 2e-12 of its peak
_STEEP, _BENT = 7.0, 0.5  # its change across a panel, and its sag in the middle, up to which 8 nodes give 10 digits
_REACH = 9.0  # SDs of the intercept, beyond its mean and all the knots
_HALVINGS = 200
_STEP = 1e-4  # of p, for the differences that give the constants' derivatives


class Amended(NamedTuple):
    """`moments` gives Q and the errors' variance for each p; `rule` is Gauss-Legendre's on [0, 1]."""

    shape: Shape
    moments: Callable[[Floats], tuple[Floats, Floats]]
    rule: tuple[Floats, Floats]
    precision: float = 1e-11

    def constants(self, p: Floats) -> Floats:
        near = np.outer([1 - _STEP, 1, 1 + _STEP], p)
        area, variance = (part.reshape(near.shape) for part in self.moments(near.ravel()))
        below, at, above = np.log([area, variance * near * near]).transpose(1, 0, 2)
        return np.stack([at, (above - below) / (2 * _STEP), (above - 2 * at + below) / _STEP**2], axis=1)

    def integrate(self, block: Block) -> Integrals:
        r, w, columns, sd, p, members = block
        count, every = len(sd), np.arange(len(sd))
        knots = np.sort(r / w, axis=0)
        limits = (r - p * self.shape.bound) / w, (r + p * self.shape.bound) / w
        low = np.maximum(np.minimum(knots[0], 0.0) - _REACH * sd, limits[0].max(axis=0))
        high = np.minimum(np.maximum(knots[-1], 0.0) + _REACH * sd, limits[1].min(axis=0))
        feasible = low < high
        group, start, end, top = self._panels(block, knots, low, np.where(feasible, high, low + sd))

        nodes = start[:, None] + (end - start)[:, None] * self.rule[0]
        log_height, scores, psi, bends = self._terms(block, group, nodes)
        share = np.exp(log_height - top[group, None]) * (end - start)[:, None] * self.rule[1]
        firsts = np.searchsorted(group, every)  # every group has a panel, and they are in order

        def expected(values: Floats) -> Floats:
            """(panels, nodes, j) to (N, j)."""
            return np.add.reduceat((share[:, None] @ values)[:, 0], firsts)

        total = np.add.reduceat(share.sum(axis=1), firsts)
        share /= total[group, None]
        log_total = top + np.log(total)
        gradient = expected(scores)
        scores -= gradient[group, None]
        hessian = np.add.reduceat((scores * share[:, :, None]).transpose(0, 2, 1) @ scores, firsts)

        # The mean second derivatives: the kink of each row that has a panel's end on its knot, and the smooth parts.
        own = (r / w).T
        kinks = np.zeros_like(own)
        reach = start[firsts, None], np.maximum.reduceat(end, firsts)[:, None]
        which, row = np.nonzero((own > reach[0]) & (own < reach[1]))
        kinks[which, row] = np.exp(self._log_height(block, which, own[which, row, None])[:, 0] - log_total[which])
        kinks *= 2 * (1 - self.shape.slope(np.zeros(1)) / p[:, None]) / w.T
        in_u, in_u_and_p, in_p = (expected(part) for part in bends)
        moves = columns.transpose(2, 0, 1)
        hessian[:, :-1, :-1] += (moves * (in_u - kinks)[:, None]) @ moves.transpose(0, 2, 1)
        cross = (moves @ in_u_and_p[:, :, None])[:, :, 0]
        hessian[:, -2, :-1] += cross
        hessian[:, :-1, -2] += cross
        hessian[:, -2, -2] += in_p.sum(axis=1)
        hessian[:, -1, -1] -= 2 * (gradient[:, -1] + 1)

        if math.isfinite(self.shape.bound):
            gradient = self._add_limits(block, limits, log_total, gradient, hessian)
        log_k = np.where(feasible, log_total - np.log(sd * math.sqrt(2 * math.pi)), -np.inf)
        gradient, hessian = (part.reshape(members, count // members, *part.shape[1:]) for part in (gradient, hessian))
        return Integrals(
            log_k, expected(nodes[:, :, None])[:, 0], expected(psi).T, gradient.sum(axis=1), hessian.sum(axis=1)
        )

    def _add_limits(
        self, block: Block, limits: tuple[Floats, Floats], log_total: Floats, gradient: Floats, hessian: Floats
    ) -> Floats:
        """The gradient with Leibniz's terms for the ends of v's range, each of which moves with the row that sets
        it. Theirs are added to the Hessian in place.
        """
        every, shift = np.arange(len(log_total)), np.zeros_like(gradient)
        for side, limit in zip((-1, 1), limits, strict=True):
            row = (side * limit).argmin(axis=0)
            v, move = limit[row, every], np.zeros_like(gradient)
            move[:, :-1] = block.columns[:, row, every].T
            move[:, -2] += side * block.p * self.shape.bound
            move /= block.w[row, every, None]
            log_height, scores, psi, _ = self._terms(block, every, v[:, None])
            flow = side * np.exp(log_height - log_total[:, None]) * move
            slope = (psi[:, 0] * block.w.T).sum(axis=1) - v / block.sd**2
            half = flow[:, :, None] * (scores[:, 0] - gradient + slope[:, None] * move / 2)[:, None]
            hessian += half + half.transpose(0, 2, 1)
            shift += flow
        hessian -= shift[:, :, None] * shift[:, None]
        return gradient + shift

    def _errors(self, block: Block, group: Ints, v: Floats) -> tuple[Floats, Floats]:
        """u and |u|/p, (panels, points, s), at some v (panels, points) in each of these groups."""
        u = block.residuals.T[group, None] - block.w.T[group, None] * v[:, :, None]
        return u, np.minimum(np.abs(u) / block.p[group, None, None], self.shape.bound)

    def _log_height(self, block: Block, group: Ints, v: Floats) -> Floats:
        u, size = self._errors(block, group, v)
        return (self.shape.log_g(size) - np.abs(u)).sum(axis=2) - np.square(v / block.sd[group, None]) / 2

    def _terms(self, block: Block, group: Ints, v: Floats) -> tuple[Floats, Floats, Floats, tuple[Floats, ...]]:
        """The log integrand; its gradient; each row's psi; and its second derivatives in u, in u and p, and in p."""
        u, size = self._errors(block, group, v)
        p, sign, square = block.p[group, None, None], np.sign(u), np.square(v / block.sd[group, None])
        slope, bend = self.shape.slope(size), self.shape.bend(size)
        psi = sign * (1 - slope / p)
        scores = np.concatenate([-psi @ block.columns.T[group], square[:, :, None] - 1], axis=2)
        scores[:, :, -2] -= (slope * size).sum(axis=2)
        both = slope + bend * size
        log_height = (self.shape.log_g(size) - np.abs(u)).sum(axis=2) - square / 2
        return log_height, scores, psi, (bend / (p * p), -sign * both / p, size * (slope + both))

    def _panels(self, block: Block, knots: Floats, low: Floats, high: Floats) -> tuple[Ints, Floats, Floats, Floats]:
        """Each panel's group, start and end, in order; and the highest log integrand that was met in each group."""
        group, ends = np.arange(len(low)), np.column_stack([low, high])
        heights = self._log_height(block, group, ends)
        held = np.column_stack([(knots <= low).sum(axis=0), (knots < high).sum(axis=0)])  # a range of the knots
        top, found = heights.max(axis=1), []
        for halving in range(_HALVINGS + 1):
            smooth, middle = held[:, 0] >= held[:, 1], held.sum(axis=1) // 2
            cut = np.where(smooth, ends.mean(axis=1), knots[np.minimum(middle, len(knots) - 1), group])
            height = self._log_height(block, group, cut[:, None])[:, 0]
            np.fmax.at(top, group, height)
            depth = top[group] - np.maximum(heights.max(axis=1), height)
            slack = 1 + np.maximum(depth, 0.0) / 8  # a low panel needs fewer digits
            rough = np.abs(heights[:, 1] - heights[:, 0]) > _STEEP * slack
            rough |= np.abs(height - heights.mean(axis=1)) > _BENT * slack
            matters = ~(depth > _NEGLIGIBLE)
            split = matters & (~smooth | (rough & (ends[:, 0] < cut) & (cut < ends[:, 1]))) & (halving < _HALVINGS)
            found.append((group[matters & ~split], ends[matters & ~split]))
            if not split.any():
                break
            ends, heights = _halves(ends[split], cut[split]), _halves(heights[split], height[split])
            held, group = _halves(held[split], middle[split]), np.tile(group[split], 2)
            held[len(held) // 2 :, 0] += 1
        group, ends = (np.concatenate(parts) for parts in zip(*found, strict=True))
        order = np.lexsort((ends[:, 0], group))
        return group[order], ends[order, 0], ends[order, 1], top


def _halves(pairs: Floats, middle: Floats) -> Floats:
    """The lower halves of these ranges (count, 2), and then the upper ones."""
    return np.concatenate([np.column_stack([pairs[:, 0], middle]), np.column_stack([middle, pairs[:, 1]])])
