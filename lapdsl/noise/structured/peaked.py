"""What the mixed models share whose errors follow a Laplace-type law or Huber's."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from lapdsl.arrays import Floats
from lapdsl.noise.law import Dispersion, Law
from lapdsl.noise.prediction import convolved_margin
from lapdsl.noise.structured.base import Structured
from lapdsl.solvers.design.matrix import Design
from lapdsl.solvers.design.structure import Structure
from lapdsl.solvers.mixed.laplace.integral import Cornered
from lapdsl.solvers.smooth.reweighting import MAD

if TYPE_CHECKING:
    from numpy.random import Generator


def one_intercept(structure: Structure) -> bool:
    only_groups = structure.spread is None and structure.matched is None
    return only_groups and len(structure.groups) == 1 and structure.groups[0].intercept_only


class Peaked(Structured):
    """Huber's errors have the density exp(-rho(e/scale)) here, so that new rows can be drawn and predicted."""

    @classmethod
    def suits(cls, base: Law, structure: Structure) -> bool:
        """The loss of these laws grows as a far row's distance does."""
        peaked = base.amendment is not None or base.corner is not None
        return peaked and bool(structure.groups) and structure.matched is None

    @property
    def generative(self) -> bool:
        return True

    def draw(self, rng: Generator, design: Design, linear: Floats, scale: Floats, count: int) -> Floats:
        if self.base.corner:  # Huber's own scale is the MAD
            scale = scale * Cornered(self.base.corner).median_size / MAD
        return super().draw(rng, design, linear, scale, count)

    def prediction_margin(self, se: Floats, dispersion: Dispersion, level: float) -> Floats:
        if self.base.corner:
            return convolved_margin(Cornered(self.base.corner), se, dispersion, level)
        return super().prediction_margin(se, dispersion, level)


def evening(design: Design, dispersion: Dispersion) -> Floats | float:
    """What each row is multiplied by to give all the same noise."""
    weights = 1.0 if design.row_scale is None else design.row_scale
    components, levels = dispersion.components, design.structure.spread
    if components is None or components.spread is None or levels is None:
        return weights
    return weights / components.spread[:, levels[0]]


def variance_ratio(dispersion: Dispersion) -> Floats:
    """The first grouping's intercepts' variance over the errors', (k,); 0 where there is no fit."""
    assert dispersion.components is not None
    return np.nan_to_num(dispersion.components.groups[0][:, 0, 0] / dispersion.variance)
