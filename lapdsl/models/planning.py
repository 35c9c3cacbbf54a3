"""Studies of any size on one pattern, for `power`."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lapdsl.arrays import Floats, Ints
from lapdsl.errors import LapError
from lapdsl.formula.terms import Formula
from lapdsl.inference.power import Study
from lapdsl.inference.tests import sure_test
from lapdsl.inference.tests.protocol import Assumes, Test
from lapdsl.models.misfit import crossed
from lapdsl.models.model import Model, arrays_of, usable_rows
from lapdsl.models.scenario import Noise, fitted_noise
from lapdsl.result import Note, note
from lapdsl.solvers.structure import INDEPENDENT, Structure

_ENOUGH_DF = 16  # residual degrees of freedom, below which D_gen's level is above alpha


class Plan(NamedTuple):
    """A pattern of rows that studies of any size repeat: both models' columns there, and the true linear predictor."""

    noise: Noise
    description: str
    small: Floats
    large: Floats
    linear: Floats
    cells: list[Ints]  # each group's rows
    rank: int  # of `large`
    structure: Structure = INDEPENDENT
    small_structure: Structure = INDEPENDENT  # which may have another offset

    @classmethod
    def of_model(cls, model: Model, null: Formula | None) -> Plan:
        """The model as fitted, tested against `null` or else against one level for all rows."""
        fit, matrix, setting = model.fit, model.matrix, model.setting
        null = null or replace(model.formula.with_terms(()), intercept=fit.design.constant is not None)
        complete = np.isin(model.rows, usable_rows([(setting, null)])[0]).all()
        small = arrays_of(setting, null, model.rows) if complete else None
        if not small or null.response_text != model.formula.response_text or not fit.design.contains(small.design):
            raise LapError(
                f"`{null.text}` is not nested in `{model.formula.text}`; fit the larger model and name the smaller"
            )
        if small.design.rank == fit.design.rank:
            raise LapError(f"`{model.formula.text}` has nothing to test against `{null.text}`; fit a larger model")
        # In order of their fitted values, so that evenly spaced rows span the covariates.
        codes = crossed(matrix.factors, len(model.rows)).codes
        cells = np.split(np.lexsort((*matrix.x.T, fit.linear, codes)), np.cumsum(np.bincount(codes))[:-1])
        description = f"Effects: as fitted by {model.formula.text}, tested against {null.text}"
        structures = fit.design.structure, small.design.structure
        return cls(
            fitted_noise(fit), description, small.matrix.x, matrix.x, fit.linear, cells, fit.design.rank, *structures
        )

    def study(self, n: int | None) -> Study:
        """With n rows in each cell, evenly spaced among its own; or with the rows as they are."""
        rows = np.concatenate(
            [own if n is None else own[(2 * np.arange(n) + 1) * len(own) // (2 * n)] for own in self.cells]
        )
        law, linear = self.noise.law, self.linear[rows]
        small = law.prepare(self.small[rows], self.small_structure.with_rows(rows))
        large = law.prepare(self.large[rows], self.structure.with_rows(rows))
        return Study(law, small, large, lambda rng, count: self.noise.draw(rng, large, linear, count))

    def cautions(self, test: Test, total: int) -> list[Note]:
        """A test that rejects true nulls too often, with this many rows, has power that it has not earned."""
        law = self.noise.law
        if law.least_squares or total - self.rank >= _ENOUGH_DF or Assumes.LARGE_N not in test.assumes(law):
            return []
        message = (
            f"With so few rows `{test.name}` can reject true nulls more often than `alpha`, which flatters its power. "
            f"`test={sure_test(law, self.structure)}` gives a fair figure."
        )
        return [note("small-sample", message)]
