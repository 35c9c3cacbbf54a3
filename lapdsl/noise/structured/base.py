"""What the laws for structured rows share: each stands on a plain law, and answers for it."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterator, Mapping
from copy import copy
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import numpy as np

from lapdsl.arrays import Floats
from lapdsl.errors import LapError
from lapdsl.noise.finding import Finding
from lapdsl.noise.law import Components, Dispersion, Law
from lapdsl.solvers.design.matrix import Design
from lapdsl.solvers.design.structure import Structure
from lapdsl.solvers.solution import Solution

if TYPE_CHECKING:
    from numpy.random import Generator

_TRAITS = ("trusted", "name", "link", "additive", "discrete", "smooth", "default_test", "scale_name", "own_scales")
FEWEST_GROUPS = 6  # the least with which the tests' levels have been measured to hold
ENOUGH_GROUPS = 30  # groups, for a reference that ignores how poorly their variance or correlation is known
SINGULAR = 1e-4  # lme4's: an SD this small beside the errors' is on the boundary


class Structured(Law):
    """A subclass gives `estimate`, `solve`, `covariance`, `denominator_df`, `loglik` and `effects`.

    - `estimate` returns the variances as `Dispersion.components`, and a `Fit` keeps the law that is `holding` them.
    - `solve` then fits other columns, offsets or responses with those held: one set for all responses, or one each.
      D_gen is `Dispersion.factor` times the drop in its deviance. A law whose tables are plain likelihood ratios
      estimates the variances afresh instead, and its deviance is -2 log-likelihood.
    - A design may be a stack, or not orthonormal, but its members share their groups.
    - `Solution.residuals` are conditional: each row's predicted group effects are taken off, and its spread too.
    - `loglik` counts the variances and correlations among its further parameters.
    """

    components = Components()
    parametric_bootstrap = True
    own_words: Mapping[str, str] = MappingProxyType({})  # where its `words` are not those of the plain law

    def __init__(self, base: Law, structure: Structure) -> None:
        """A subclass refuses here, with the reason, what it `suits` but cannot fit."""
        self.base, self.words = base, base.words._replace(**self.own_words)
        for trait in _TRAITS:
            if getattr(type(self), trait, None) is getattr(Law, trait, None):  # unless the subclass has its own
                setattr(self, trait, getattr(base, trait))

    @classmethod
    @abstractmethod
    def suits(cls, base: Law, structure: Structure) -> bool: ...

    def residual_sd(self, dispersion: Dispersion) -> Floats | None:
        density, shares = self.base.density, (np.arange(20_000) + 0.5) / 20_000
        if density is None:
            return None
        # E e² is the mean of the squared tail points; squaring the shares puts more of them in the tail.
        squares = [np.square(density.tail_point(shares**2, scale)) @ shares for scale in dispersion.scale.tolist()]
        return np.sqrt(np.array(squares) / shares.sum())

    def under(self, structure: Structure) -> Law:
        return self.base.under(structure)

    def holding(self, dispersion: Dispersion) -> Law:
        held = copy(self)
        held.base = self.base.holding(dispersion)
        held.components = dispersion.components or Components()
        return held

    @property
    def generative(self) -> bool:
        return self.base.generative

    def identity(self) -> tuple[Any, ...]:
        return self.base.identity()

    def parameters(self) -> dict[str, Any]:
        return self.base.parameters()

    def estimates(self, dispersion: Dispersion) -> dict[str, float]:
        return self.base.estimates(dispersion)

    def row_scale(self, weights: Floats) -> Floats | None:
        return self.base.row_scale(weights)

    def scores(self, design: Design, y: Floats, solution: Solution, dispersion: Dispersion) -> tuple[Floats, Any]:
        raise LapError("this method takes the rows as independent and alike, and this model's are not")

    def prediction_margin(self, se: Floats, dispersion: Dispersion, level: float) -> Floats:
        """`se` must hold the new group's variance, and be on the scale of a level whose spread is 1."""
        return self.base.prediction_margin(se, dispersion, level)

    def group_effects(self, rng: Generator, design: Design, count: int) -> Floats:
        """What new groups add to each row's linear predictor, (count, n)."""
        total = np.zeros((count, design.n))
        for grouping, covariance in zip(design.structure.groups, self.components.groups, strict=True):
            values, vectors = np.linalg.eigh(covariance[0])
            effects = rng.normal(size=(count, grouping.levels, len(values))) * np.sqrt(np.maximum(values, 0.0))
            total += np.einsum("knd,nd->kn", (effects @ vectors.T)[:, grouping.codes], grouping.z)
        return total

    def draw(self, rng: Generator, design: Design, linear: Floats, scale: Floats, count: int) -> Floats:
        """With new groups."""
        linear = linear + self.group_effects(rng, design, count)
        y, spread = self.base.draw(rng, design, linear, scale, count), self.components.spread
        return y if spread is None else linear + (y - linear) * spread[0][design.structure.spread]

    def inspect(self, design: Design, y: Floats, solution: Solution, dispersion: Dispersion) -> Iterator[Finding]:
        components, groups = dispersion.components or Components(), design.structure.groups
        if components.converged is not None:
            yield Finding("variances unsettled", ~components.converged)
        if coarsest := min(groups, key=lambda grouping: grouping.levels, default=None):
            numbers = {"group": coarsest.name, "count": coarsest.levels}
            few, by_ml = coarsest.levels < FEWEST_GROUPS, self.additive and not design.structure.restricted
            yield Finding("too few groups", np.full(len(y), few), numbers)
            rough = by_ml and not few and coarsest.levels < ENOUGH_GROUPS
            yield Finding("few groups", np.full(len(y), rough), numbers)
        unit = 1 / np.sqrt(dispersion.variance) if self.additive else np.ones(len(y))
        for grouping, covariance in zip(groups, components.groups, strict=False):
            sizes = np.sqrt(np.mean(np.square(grouping.z), axis=0)) * unit[:, None]
            least = np.linalg.eigvalsh(np.nan_to_num(covariance * sizes[:, None] * sizes[:, :, None]))[:, 0]
            kind = "no variance" if len(grouping.columns) == 1 else "singular"
            yield Finding(kind, least < SINGULAR**2, {"group": grouping.name, "term": grouping.columns[-1]})
