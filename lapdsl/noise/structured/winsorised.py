"""Slopes, nested or crossed groups, or groups with unequal spread, under a Laplace-type law or Huber's.

These have no likelihood that can be computed. The estimates are Huber's: far rows are pulled in towards their own
groups' fit, and the normal mixed model is fitted to the result, until that no longer changes.
"""

from __future__ import annotations

from functools import partial
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from lapdsl.arrays import Bools, Floats, Ints
from lapdsl.noise.calibration import Calibration
from lapdsl.noise.law import Dispersion, Law
from lapdsl.noise.measurements.huber import Huber
from lapdsl.noise.measurements.normal import Normal
from lapdsl.noise.structured.base import ENOUGH_GROUPS
from lapdsl.noise.structured.calibrations import PulledIn
from lapdsl.noise.structured.peaked import Peaked, evening, one_intercept
from lapdsl.noise.structured.taming import Residuals, tamed
from lapdsl.noise.structured.uneven_groups import allowing_for_uneven_groups
from lapdsl.solvers.design.matrix import Design, gram
from lapdsl.solvers.design.structure import Structure
from lapdsl.solvers.mixed.laplace.integral import Cornered
from lapdsl.solvers.mixed.normal.any_factors import Penalised
from lapdsl.solvers.mixed.normal.few_groups import FewGroups
from lapdsl.solvers.smooth.reweighting import MAD
from lapdsl.solvers.solution import Solution

_ROUNDS, _PASSES = 8, 30  # of estimating the variances; and of pulling rows in, with those held
_SETTLED = 0.01  # root mean square change of the responses, in errors' SDs
_MOSTLY = 0.75  # the share of rows at one value, such as a floor, beyond which no quantile gives a scale
_NO_LIKELIHOOD = "only a single `(1 | group)`, with no `spread`, has a likelihood under this law"


class _Kept(NamedTuple):
    """The normal fit that stands behind this one."""

    responses: Floats
    solution: Solution
    dispersion: Dispersion


class Winsorised(Peaked):
    """The covariance and the df are the normal model's for Huber's pseudo-responses, fit + psi(r)/mean psi′."""

    by_contrasts = True
    lacks = MappingProxyType(dict.fromkeys(("lr", "exact", "bootstrap", "permutation"), _NO_LIKELIHOOD))

    def __init__(self, base: Law, structure: Structure) -> None:
        super().__init__(base, structure)
        self._corner, self._unit_sd = base.corner or Huber().k, Cornered(base.corner or 0.0).variance ** 0.5
        self.default_test = "robust" if base.trusted else "wald"
        self._normal = Normal().under(Structure(groups=structure.groups, spread=structure.spread))
        self.smooth = True
        self.words = self.words._replace(
            criterion="pulls far rows in towards their own groups' fit, as Huber's estimate does, and is then the "
            "normal mixed model's; the law's own likelihood cannot be computed for such groups",
            centre="centre",
            analysis="variance",
        )

    @classmethod
    def suits(cls, base: Law, structure: Structure) -> bool:
        return super().suits(base, structure) and not one_intercept(structure)

    def describe(self, dispersion: Dispersion | None = None) -> str:
        return f"{self.name}, by Huber's estimates for such groups"

    def estimate(self, design: Design, y: Floats, central: bool = False) -> tuple[Solution, Dispersion]:
        solution, dispersion = self._estimate(design, y)
        if self.trusted:
            return solution, dispersion
        which, pulled = tamed(y, _evened(design, solution, dispersion), partial(self._refit, design))
        if not len(which):
            return solution, dispersion
        near = y.copy()
        near[which] = pulled
        solution, dispersion = self._estimate(design, near)
        return solution._replace(residuals=_residuals(design, y, near, solution, dispersion)), dispersion

    def _refit(self, design: Design, which: Ints, y: Floats) -> Residuals:
        own = design.members(which)
        return _evened(own, *self._estimate(own, y))

    def _estimate(self, design: Design, y: Floats) -> tuple[Solution, Dispersion]:
        """The scale is that of the errors themselves, and not of the pseudo-responses', whose tails are cut."""
        solution, dispersion = self._normal.estimate(design, y)
        scale, responses, live = self._scale(dispersion.scale), y.copy(), np.arange(len(y))
        for _ in range(_ROUNDS):
            part = design.members(live)
            pulled = self._settled(part, y[live], responses[live], solution, dispersion)
            if not (moving := _moved(part, responses[live], pulled, dispersion) > 5 * _SETTLED).any():
                break
            live = live[moving]
            responses[live] = pulled[moving]
            solution, dispersion = self._normal.estimate(design.members(live), responses[live])
        if len(live) < len(y):
            solution, dispersion = self._normal.estimate(design, responses)
        components = dispersion.components
        assert components is not None
        components = components._replace(kept=_Kept(responses, solution, dispersion))
        own = dispersion._replace(scale=np.where(np.isnan(dispersion.scale), np.nan, scale), components=components)
        return solution._replace(residuals=_residuals(design, y, responses, solution, dispersion)), own

    def _scale(self, sd: Floats) -> Floats:
        """The law's scale parameter for errors of this SD."""
        return sd / self._unit_sd if self.base.corner else self._unit_sd / sd

    def residual_sd(self, dispersion: Dispersion) -> Floats:
        return self._unit_sd * (dispersion.scale if self.base.corner else 1 / dispersion.scale)

    def _settled(
        self, design: Design, y: Floats, responses: Floats, solution: Solution, dispersion: Dispersion
    ) -> Floats:
        """The pseudo-responses that their own fit, with these variances, leads back to."""
        held, moving, tied = self._normal.holding(dispersion), np.ones(len(y), bool), _mostly_tied(y)
        for _ in range(_PASSES):
            residuals = _residuals(design, y, responses, solution, dispersion)
            pulled = y + (self._pulled_in(residuals, tied)[0] - residuals) / evening(design, dispersion)
            before, responses = responses, np.where(moving[:, None], pulled, responses)
            moving &= _moved(design, before, responses, dispersion) > _SETTLED
            if not moving.any():
                break
            solution = held.solve(design, responses, dispersion.scale)
        return responses

    def _pulled_in(self, residuals: Floats, tied: Bools) -> tuple[Floats, Floats]:
        """psi(r)/mean psi′, and that mean (k,). The scale is the MAD; where ties shrink that, a higher quantile.

        In a response that is mostly `tied`, that too would shrink to 0, and the mean size serves.
        """
        sizes = np.abs(residuals)
        scale = np.maximum(np.median(sizes, axis=1), np.quantile(sizes, 0.8, axis=1) / 4) / MAD
        scale = np.where(tied, np.maximum(scale, sizes.mean(axis=1)), scale)
        corner = np.maximum(self._corner * scale, np.median(sizes, axis=1))[:, None]
        inside = (sizes <= corner).mean(axis=1)
        return np.clip(residuals, -corner, corner) / inside[:, None], inside

    def solve(
        self, design: Design, y: Floats, scale: Floats, start: Floats | None = None, central: bool = False
    ) -> Solution:
        kept: _Kept = self.components.kept
        held = self._normal.holding(kept.dispersion)
        solution = held.solve(design, y, kept.dispersion.scale)
        responses = self._settled(design, y, y, solution, kept.dispersion)
        solution = held.solve(design, responses, kept.dispersion.scale)
        return solution._replace(residuals=_residuals(design, y, responses, solution, kept.dispersion))

    def covariance(self, design: Design, y: Floats, solution: Solution, dispersion: Dispersion) -> Floats:
        return self._normal.covariance(design, *_kept(dispersion))

    def denominator_df(
        self, design: Design, y: Floats, solution: Solution, dispersion: Dispersion, contrasts: Floats
    ) -> Floats | int | None:
        return self._normal.denominator_df(design, *_kept(dispersion), contrasts)

    def effects(self, design: Design, y: Floats, solution: Solution, dispersion: Dispersion) -> list[Floats]:
        return self._normal.effects(design, *_kept(dispersion))

    def calibration(self, own: Calibration) -> Calibration:
        """As in `rlm`, the errors' part of the covariance is multiplied by K², where K = 1 + h var(psi′)/mean(psi′)².

        The mean leverage h counts the groups' effects, and so stays large however many groups there are.
        """
        (_, solution, dispersion), q = _kept(own.dispersion), own.design.q
        assert dispersion.components is not None
        normal = dispersion.components.kept
        model, fitted = normal.model, normal.fitted
        if own.design.rank != fitted.coef.shape[1]:
            return own
        leverage = 1 - np.square(solution.residuals).mean(axis=1) / dispersion.variance
        inside = self._pulled_in(own.solution.residuals, _mostly_tied(own.y))[1]
        excess = np.square(1 + np.fmax(leverage * (1 - inside) / inside, 0.0)) - 1
        system = Penalised(model.parameters, model.coupling, fitted.theta)
        weights = fitted.unscaled @ system.solve(np.broadcast_to(q, (len(own.y), *q.shape[1:])))[0]  # of each error
        few = [one for one in model.parameters.factors if one.levels < ENOUGH_GROUPS and normal.strata is None]
        factors = [FewGroups.of(model, one, fitted, q) for one in few]
        return allowing_for_uneven_groups(
            PulledIn(own, fitted.unscaled, excess[:, None, None] * gram(weights), factors)
        )


def _mostly_tied(y: Floats) -> Bools:
    return (y == np.median(y, axis=1, keepdims=True)).mean(axis=1) > _MOSTLY


def _kept(dispersion: Dispersion) -> _Kept:
    assert dispersion.components is not None
    return dispersion.components.kept


def _evened(design: Design, solution: Solution, dispersion: Dispersion) -> Residuals:
    return np.where(np.isfinite(dispersion.scale)[:, None], solution.residuals, np.nan), evening(design, dispersion)


def _residuals(design: Design, y: Floats, responses: Floats, solution: Solution, dispersion: Dispersion) -> Floats:
    """Of y, from the fit to the pseudo-responses."""
    return solution.residuals + (y - responses) * evening(design, dispersion)


def _moved(design: Design, before: Floats, after: Floats, dispersion: Dispersion) -> Floats:
    change = (after - before) * evening(design, dispersion) / dispersion.scale[:, None]
    return np.sqrt(np.square(change).mean(axis=1))


LAWS = (Winsorised,)
