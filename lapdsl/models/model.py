"""A model: a formula bound to data and a law, and fitted."""

from collections.abc import Sequence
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
from lapdsl.models.diagnostics import CHECKS, bearing_on, note_of
from lapdsl.models.diagnostics.of_laws import law_findings, require_usable
from lapdsl.models.diagnostics.protocol import Case, Shown
from lapdsl.models.setting import Arrays, Setting, arrays_of, dropped_notes, usable_rows
from lapdsl.noise.finding import Finding
from lapdsl.noise.law import Law
from lapdsl.result import Note, note
from lapdsl.wording import listing

_MANY_LOST = 0.1


@dataclass(frozen=True, eq=False)
class Model:
    """A formula that has been fitted, with the data, law and options that it was fitted under. It never changes."""

    setting: Setting
    matrix: ModelMatrix
    fit: Fit
    left_out: dict[str, int]  # rows, by the reason

    @property
    def formula(self) -> Formula:
        """The formula, with any `.` written out."""
        return self.matrix.formula

    @property
    def text(self) -> str:
        """The formula, with any `spread=`: what tells the models of one table apart."""
        return f"{self.formula.text} spread={self.setting.spread_text}" if self.setting.spread else self.formula.text

    @property
    def law(self) -> Law:
        """The law for independent rows. `fit.law` is the one that also allows for any groups or spread."""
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

    def caveats(self, assumed: Assumes | None = None, occasion: Shown = Shown.WITH_FIT) -> list[Note]:
        """The notes for a result that assumes this; or else for one that assumes what the fit's own errors do."""
        return [
            note_of(found)
            for found in self.findings(assumed_by(self.fit.law) if assumed is None else assumed, occasion)
        ]

    def findings(
        self, assumed: Assumes, occasion: Shown = Shown.WITH_FIT, smaller: Sequence[Fit] = (), strata: str | None = None
    ) -> list[Finding]:
        """Make the checks that bear on a result which assumes this, and return those that fail.

        A table of tests also gives the fits of its `smaller` models, and the column of any `strata` that it shuffles
        within.
        """
        if Assumes.CALIBRATION in assumed and self.allows_for_uneven_groups:
            assumed &= ~Assumes.EQUAL_SPREAD
        due = [check.name for check in CHECKS.values() if check.shown <= occasion and check.bears_on(assumed)]
        return bearing_on([*law_findings(occasion, self.fit, *smaller), *self.fails(*due, strata=strata)], assumed)

    @property
    def allows_for_uneven_groups(self) -> bool:
        """Whether its groups were found to differ in spread, so that its calibration no longer assumes one for all."""
        return bool(self.fit.design.structure.groups) and self.fit.calibration.uneven is not None

    def fails(self, *checks: str, strata: str | None = None) -> list[Finding]:
        """The failures that the checks with these names find. Each check looks at a model only once."""
        for name in checks:
            if (name, strata) not in self._looked:
                look = CHECKS[name].look
                self._looked[name, strata] = list(look(Case(self, strata))) if look else []
        return [found for name in checks for found in self._looked[name, strata] if found.failed]

    @cached_property
    def _looked(self) -> dict[tuple[str, str | None], list[Finding]]:
        return {}

    @cached_property
    def effects(self) -> list[Floats]:
        """For each grouping, its levels' predicted effects (levels, d)."""
        fit = self.fit
        return fit.law.effects(fit.design, fit.y, fit.solution, fit.dispersion)

    @property
    def fitted_values(self) -> Floats:
        """The fitted values on the response's scale, with each row's predicted group effects."""
        if self.formula.matched:
            raise LapError("a conditional model leaves each set's own odds unknown, so it has no fitted values")
        linear = self.fit.linear
        for grouping, effects in zip(self.fit.design.structure.groups, self.effects, strict=False):
            linear = linear + (effects[grouping.codes] * grouping.z).sum(axis=1)
        return self.law.link.mean(linear)[0]

    @property
    def response_residuals(self) -> Floats:
        """The response less the fitted values, in the response's own units and without weights."""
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
        setting = self.setting
        if setting.weights is not None and (taken := self.law.weights_are(setting.weights[self.rows])):
            setting = setting._replace(weights_text=f"{setting.weights_text}, {taken}")
        return (*lines, *setting.heading)


def make_model(setting: Setting, formula: Formula) -> Model:
    """Fit a formula to all the selected rows that it can use."""
    rows, left_out = usable_rows([(setting, formula)])
    return fitted(setting, arrays_of(setting, formula, rows), left_out)


def fitted(setting: Setting, arrays: Arrays, left_out: dict[str, int]) -> Model:
    """Fit, and refuse a fit from which nothing can be inferred."""
    fit = Fit.of(setting.law, arrays.design, arrays.y)
    require_usable(fit)
    return Model(setting, arrays.matrix, fit, left_out)
