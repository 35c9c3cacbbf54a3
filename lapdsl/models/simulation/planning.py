"""Studies of any size on one pattern, for `power`."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lapdsl.arrays import Floats, Ints
from lapdsl.errors import LapError
from lapdsl.formula.terms import Formula
from lapdsl.inference.power import Study
from lapdsl.models.diagnostics.spread import crossed
from lapdsl.models.model import Model
from lapdsl.models.setting import arrays_of, fitted_columns, usable_rows
from lapdsl.models.simulation.scenario import Noise, model_noise
from lapdsl.models.structures import are_alike
from lapdsl.solvers.design.structure import INDEPENDENT, Structure


class Plan(NamedTuple):
    """A pattern of rows that studies of any size repeat: both models' columns there, and the true linear predictor."""

    noise: Noise
    description: str
    small: Floats
    large: Floats
    linear: Floats
    cells: list[Ints]  # each group's rows, or its subjects
    rank: int  # of `large`
    structure: Structure = INDEPENDENT
    small_structure: Structure = INDEPENDENT  # which may have another offset
    subjects: list[Ints] | None = None  # each one's rows, if rows come in groups
    side: str = "two.sided"

    @classmethod
    def of_model(cls, model: Model, null: Formula | None, resized: bool) -> Plan:
        """Plan studies whose truth is the model as fitted, tested against `null` or else against a constant.

        If studies are to be `resized`, n counts subjects, in each cell of the factors that differ only between them.
        """
        fit, matrix, setting = model.fit, model.matrix, model.setting
        null = null or replace(model.formula.with_terms(()), intercept=fit.design.constant is not None)
        complete = np.isin(model.rows, usable_rows([(setting, null)])[0]).all()
        small = arrays_of(setting, null, model.rows) if complete else None
        if not small or null.response_text != model.formula.response_text or not fit.design.contains(small.design):
            raise LapError(
                f"`{null.text}` is not nested in `{model.formula.text}`; fit the larger model and name the smaller"
            )
        if not are_alike(small.design.structure, fit.design.structure):
            raise LapError("`power` tests terms, and both models need the same groups; leave them out of the smaller")
        if small.design.rank == fit.design.rank:
            raise LapError(f"`{model.formula.text}` has nothing to test against `{null.text}`; fit a larger model")
        subjects = fit.design.structure.subjects if resized else None
        first = np.array([rows[0] for rows in subjects]) if subjects else np.arange(len(model.rows))
        factors = {
            name: factor.take(first)
            for name, factor in matrix.factors.items()
            if all(np.ptp(factor.codes[rows]) == 0 for rows in subjects or ())
        }
        # In order of their fitted values, so that evenly spaced rows span the covariates.
        codes = crossed(factors, len(first)).codes
        order = np.lexsort((*matrix.x[first].T, fit.linear[first], codes))
        cells = np.split(order, np.cumsum(np.bincount(codes))[:-1])
        description = f"Effects: as fitted by {model.formula.text}, tested against {null.text}"
        structure = fit.design.structure
        inner, outer = fitted_columns(small.matrix, structure), fitted_columns(matrix, structure)
        noise, rank = model_noise(model, "selected"), fit.design.rank
        return cls(
            noise, description, inner, outer, fit.linear, cells, rank, structure, small.design.structure, subjects
        )

    @property
    def least(self) -> int:
        """The least n that leaves more rows than coefficients, and two subjects in each cell."""
        rows = len(self.linear) / len(self.subjects or self.linear)
        return max(
            int(self.rank // (len(self.cells) * rows)) + 1, 2 if self.subjects or not self.structure.plain else 1
        )

    def rows(self, n: int | None) -> Ints:
        """Choose the pattern's rows for n rows or subjects in each cell, evenly spaced; or with None, take them all."""
        chosen = np.concatenate(
            [own if n is None else own[(2 * np.arange(n) + 1) * len(own) // (2 * n)] for own in self.cells]
        )
        return np.concatenate([self.subjects[i] for i in chosen.tolist()]) if self.subjects else chosen

    def size(self, n: int | None) -> int:
        """About how many rows a study has."""
        return (
            len(self.linear)
            if n is None
            else n * len(self.cells) * len(self.linear) // len(self.subjects or self.linear)
        )

    def study(self, n: int | None) -> Study:
        """Make the two designs, and the source of responses, for a study with n rows or subjects in each cell."""
        rows = self.rows(n)
        law, linear, structure = self.noise.law, self.linear[rows], self.structure.with_rows(rows)
        if not structure.complete_like(self.structure):
            raise LapError(f"with n = {n} some level of `spread` has no rows; use more, or make it a term")
        large = law.prepare(self.large[rows], structure)
        offset = self.small_structure.with_rows(rows).offset
        small = large.with_columns(self.small[rows]).with_structure(offset=offset)
        noise = self.noise.with_rows(rows)
        return Study(law, small, large, lambda rng, count: noise.draw(rng, large, linear, count), self.side)
