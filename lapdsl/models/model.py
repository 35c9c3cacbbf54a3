"""A model: a formula bound to data and a law, and fitted."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lapdsl.arrays import Floats, Ints
from lapdsl.data.convert import drop_unused
from lapdsl.data.expressions.evaluate import columns_in
from lapdsl.data.table import Factor, Numeric, Table
from lapdsl.errors import LapError
from lapdsl.formula.matrix import ModelMatrix
from lapdsl.formula.terms import Formula
from lapdsl.formula.variables import total_as_failures
from lapdsl.inference.fit import Fit
from lapdsl.inference.tests.protocol import Assumes, assumed_by
from lapdsl.models.diagnostics.caveats import SELECTED, Caveat, shown_under
from lapdsl.models.diagnostics.grouped import forgotten_caveats, subjects_as_factors
from lapdsl.models.diagnostics.misfit import scale_caveats, spread_caveats
from lapdsl.models.diagnostics.renumbered import renumbered_subjects
from lapdsl.models.diagnostics.slopes import forgotten_slopes
from lapdsl.models.diagnostics.symptoms import caveats_of, require_usable
from lapdsl.models.setting import Arrays, Setting, arrays_of, dropped_notes, usable_rows
from lapdsl.noise.law import Law
from lapdsl.result import Note, note
from lapdsl.wording import listing

_MANY_LOST = 0.1


@dataclass(frozen=True, eq=False)
class Model:
    setting: Setting
    matrix: ModelMatrix
    fit: Fit
    left_out: dict[str, int]  # rows, by the reason

    @property
    def formula(self) -> Formula:
        return self.matrix.formula

    @property
    def text(self) -> str:
        """The formula, with any `spread=`: what tells the models of one table apart."""
        return f"{self.formula.text} spread={self.setting.spread_text}" if self.setting.spread else self.formula.text

    @property
    def law(self) -> Law:
        return self.setting.law

    @property
    def rows(self) -> Ints:
        """The table's rows that were fitted."""
        return self.matrix.rows

    @property
    def beta(self) -> Floats:
        """The coefficients of the model matrix's columns, NaN where aliased."""
        return self.fit.beta

    @cached_property
    def notes(self) -> list[Note]:
        """Rows and columns that were left out, and a response that was probably not meant."""
        notes = dropped_notes(len(self.setting.selected), len(self.rows), self.left_out)
        if notes and self._would_gain_by_imputing():
            offer = "That can bias the rest; `missing=impute` on `fit` keeps them."
            notes = [note("dropped", f"{notes[0]['message']} {offer}")]
        if isinstance(counts := self.matrix.response, tuple):
            notes += total_as_failures(self.formula, *(half.values for half in counts))
        kept = set(self.fit.design.kept.tolist())
        aliased = [name for j, name in enumerate(self.matrix.names) if j not in kept]
        if self.formula.matched:
            aliased = [name for name in aliased if name != "(Intercept)"]
        if aliased:
            message = (
                f"{listing(aliased)} cannot be estimated and {'is' if len(aliased) == 1 else 'are'} left out (NA): "
                f"earlier columns{' or the matched sets' if self.formula.matched else ''} already hold the same "
                "information, as with an empty cell or a collinear covariate."
            )
            notes.append(note("aliased", message))
        return notes

    def _would_gain_by_imputing(self) -> bool:
        """Whether many rows go for a gap in a covariate. A row without a response has nothing to add."""
        lost, columns = np.setdiff1d(self.setting.selected, self.rows, assume_unique=True), self.setting.table.columns
        gaps = [columns[name].take(lost).missing for term in self.formula.terms for name in term.columns]
        for_covariates = int(np.count_nonzero(np.any(gaps, axis=0)))
        return self.fit.design.structure.plain and for_covariates >= max(_MANY_LOST * len(self.setting.selected), 5)

    def require(self, task: str) -> None:
        """Raise, with the reason, if this kind of model cannot serve a statement or be refitted. A plain one can."""

    def chose(self, formula: Formula) -> bool:
        """Whether this model's own search picked a formula's terms."""
        return self.setting.stepwise and set(self.formula.terms) == set(formula.terms)

    def caveats(self, assumed: Assumes | None = None) -> list[Note]:
        """What to know before trusting a result that assumes this, or else what the fit's own standard errors do."""
        return shown_under(self._caveats, assumed_by(self.fit.law) if assumed is None else assumed)

    def spread_notes(self, assumed: Assumes) -> list[Note]:
        """For a result that assumes this. The check takes time, so a bare fit does not run it."""
        caveats = spread_caveats(self.fit, self.matrix) if Assumes.EQUAL_SPREAD in assumed else []
        return [caveat.note for caveat in caveats]

    @cached_property
    def _caveats(self) -> list[Caveat]:
        factors = [caveat for _, caveat in self.subjects_as_factors]
        own = [*caveats_of(self.fit, tests=False), *scale_caveats(self.fit)]
        return [*self.selection, *own, *self.dependence, *factors]

    @property
    def selection(self) -> list[Caveat]:
        return [SELECTED] if self.setting.stepwise else []

    @cached_property
    def dependence(self) -> list[Caveat]:
        """The groups, and the slopes within groups, that the model leaves out."""
        groups = forgotten_caveats(self.fit, self.matrix, [self.setting.weights_text])
        slopes = forgotten_slopes(self.fit, self.matrix)
        return [*groups, *filter(None, [renumbered_subjects(self.fit, self.matrix), slopes and slopes.caveat])]

    @cached_property
    def subjects_as_factors(self) -> list[tuple[Ints, Caveat]]:
        return subjects_as_factors(self.fit, self.matrix)

    @cached_property
    def effects(self) -> list[Floats]:
        """For each grouping, its levels' predicted effects (levels, d)."""
        fit = self.fit
        return fit.law.effects(fit.design, fit.y, fit.solution, fit.dispersion)

    @property
    def fitted_values(self) -> Floats:
        """On the response's scale, with each row's predicted group effects."""
        if self.formula.matched:
            raise LapError("a conditional model leaves each set's own odds unknown, so it has no fitted values")
        linear = self.fit.linear
        for grouping, effects in zip(self.fit.design.structure.groups, self.effects, strict=False):
            linear = linear + (effects[grouping.codes] * grouping.z).sum(axis=1)
        return self.law.link.mean(linear)[0]

    @property
    def response_residuals(self) -> Floats:
        return self.fit.y[0] - self.fitted_values

    def describes(self, table: Table) -> bool:
        """Whether a table is the model's, perhaps with columns added or recoded since."""
        own, response = self.setting.table, self.formula.response
        assert response is not None
        return all(table.columns.get(name) is own.columns[name] for name in columns_in(response, own))

    @property
    def heading(self) -> tuple[str, ...]:
        """The lines that say what a table rests on."""
        law = filter(None, [self.fit.law.describe(self.fit.dispersion), self.fit.calibration.words])
        lines = [f"Noise: {'; '.join(law)}"]
        if isinstance(response := self.matrix.response, Factor) and not response.logical:
            failure, success = drop_unused(response).levels
            lines.append(f"Response: the probability of {success}, against {failure}")
        elif isinstance(response, Numeric) and self.law != self.law.stated and (response.values != self.fit.y[0]).any():
            lines.append(f"Response: the probability of {response.values.max():g}, against {response.values.min():g}")
        structure = self.fit.design.structure
        if counts := {grouping.name: grouping.levels for grouping in structure.groups}:
            how = "; by maximum likelihood" if self.law.least_squares else ""
            if self.fit.law.by_contrasts:
                how = "; each term is tested in its own error stratum" if self.fit.law.by_strata else "; by REML"
            lines.append(f"Groups: {', '.join(f'{name} ({count:,})' for name, count in counts.items())}{how}")
        if structure.matched is not None:
            lines.append(f"Conditional on the totals of {structure.matched.max() + 1:,} matched sets")
        return (*lines, *self.setting.heading)


def make_model(setting: Setting, formula: Formula) -> Model:
    rows, left_out = usable_rows([(setting, formula)])
    return fitted(setting, arrays_of(setting, formula, rows), left_out)


def fitted(setting: Setting, arrays: Arrays, left_out: dict[str, int]) -> Model:
    """Fit, and refuse a fit from which nothing can be inferred."""
    fit = Fit.of(setting.law, arrays.design, arrays.y)
    require_usable(fit)
    return Model(setting, arrays.matrix, fit, left_out)
