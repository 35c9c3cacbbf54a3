"""A model: a formula bound to data and a law, and fitted."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lapdsl.arrays import Floats, Ints
from lapdsl.data.convert import as_numbers, drop_unused
from lapdsl.data.expressions.evaluate import Scope, columns_in
from lapdsl.data.table import Factor, Table
from lapdsl.errors import LapError
from lapdsl.formula.matrix import ModelMatrix, build, complete_rows
from lapdsl.formula.terms import Formula
from lapdsl.formula.variables import cause
from lapdsl.inference.fit import Fit
from lapdsl.inference.tests.protocol import Assumes
from lapdsl.models.caveats import Caveat, shown_under
from lapdsl.models.misfit import scale_caveats
from lapdsl.models.symptoms import caveats_of, require_usable
from lapdsl.noise.law import Law, RowError
from lapdsl.result import Note, note
from lapdsl.solvers.design import Design
from lapdsl.solvers.structure import Structure
from lapdsl.syntax import tree
from lapdsl.syntax.deparse import deparse
from lapdsl.wording import listing

_EVERYTHING = ~Assumes(0)


class Setting(NamedTuple):
    """All that a model keeps besides its formula."""

    table: Table
    where: tree.Node | None
    selected: Ints  # the rows that `where` keeps
    law: Law
    weights: Floats | None = None  # for every row of the table
    weights_text: str | None = None
    contrasts: str = "treatment"
    column_limit: int | None = None  # of a model matrix, in safe mode

    def weighted(self, node: tree.Node) -> Setting:
        weights = _weights(node, self.table, self.selected)
        return self._replace(weights=weights, weights_text=deparse(node).strip('"'))

    def matrix(self, formula: Formula, rows: Ints) -> ModelMatrix:
        matrix = build(formula, self.table, rows, self.contrasts, self.selected)
        if self.column_limit and (count := len(matrix.names)) > self.column_limit:
            raise LapError(f"safe mode allows at most {self.column_limit:,} model columns, and this needs {count:,}")
        return matrix

    def structure(self, matrix: ModelMatrix) -> Structure:
        return Structure.of(None if self.weights is None else self.weights[matrix.rows], matrix.offset)

    @property
    def heading(self) -> list[str]:
        """The lines that name the `where` and the weights, if there are any."""
        texts = {"Where": None if self.where is None else deparse(self.where), "Weights": self.weights_text}
        return [f"{name}: {text}" for name, text in texts.items() if text]


class Arrays(NamedTuple):
    """A formula as arrays, on some rows."""

    matrix: ModelMatrix
    design: Design
    y: Floats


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
    def law(self) -> Law:
        return self.setting.law

    @property
    def rows(self) -> Ints:
        """The table's rows that were fitted."""
        return self.matrix.rows

    @cached_property
    def notes(self) -> list[Note]:
        """Rows and columns that were left out."""
        notes = dropped_notes(len(self.setting.selected), len(self.rows), self.left_out)
        kept = set(self.fit.design.kept.tolist())
        if aliased := [name for j, name in enumerate(self.matrix.names) if j not in kept]:
            message = (
                f"{listing(aliased)} cannot be estimated and {'is' if len(aliased) == 1 else 'are'} left out (NA): "
                "earlier columns already hold the same information, as with an empty cell or a collinear covariate."
            )
            notes.append(note("aliased", message))
        return notes

    def caveats(self, assumed: Assumes = _EVERYTHING) -> list[Note]:
        """What to know before trusting estimates and standard errors that assume this."""
        return shown_under(self._caveats, assumed)

    @cached_property
    def _caveats(self) -> list[Caveat]:
        return [*caveats_of(self.fit, tests=False), *scale_caveats(self.fit)]

    def describes(self, table: Table) -> bool:
        """Whether a table is the model's, perhaps with columns added or recoded since."""
        own, response = self.setting.table, self.formula.response
        assert response is not None
        return all(table.columns.get(name) is own.columns[name] for name in columns_in(response, own))

    @property
    def heading(self) -> tuple[str, ...]:
        """The lines that say what a table rests on."""
        lines = [f"Noise: {self.law.describe(self.fit.dispersion)}"]
        if isinstance(response := self.matrix.response, Factor) and not response.logical:
            failure, success = drop_unused(response).levels
            lines.append(f"Response: the probability of {success}, against {failure}")
        return (*lines, *self.setting.heading)


def dropped_notes(before: int, after: int, reasons: dict[str, int]) -> list[Note]:
    if before == after:
        return []
    shown = [f"{count:,} with {reason}" for reason, count in reasons.items()]
    why = ", ".join(shown[:8]) + (", and others" if len(shown) > 8 else "")
    return [note("dropped", f"{before - after:,} of {before:,} rows were left out: {why}.")]


def usable_rows(models: Sequence[tuple[Setting, Formula]]) -> tuple[Ints, dict[str, int]]:
    """The selected rows that every one of these models can use, and how many each fault costs."""
    rows, reasons = models[0][0].selected, Counter[str]()
    for setting, formula in models:
        own, missing = complete_rows([formula], setting.table, setting.selected)
        reasons |= Counter({_reason(text): count for text, count in missing.items()})
        if setting.weights is not None:
            weights = setting.weights[own]
            reasons |= Counter({"no weight": int(np.isnan(weights).sum()), "a weight of 0": int((weights == 0).sum())})
            own = own[weights > 0]
        if len(own) and isinstance(formula.response, tree.Apply) and formula.response.function.name == "cbind":
            trials = _response(setting, build(formula.with_terms(()), setting.table, own))[1]
            if trials is not None:
                reasons |= Counter({"no trials": int((trials == 0).sum())})
                own = own[trials > 0]
        if len(own) < len(setting.selected):
            rows = np.intersect1d(rows, own, assume_unique=True)
    return rows, dict(reasons)


def _reason(text: str) -> str:
    name, fault = cause(text)
    return f"`{name}` {fault}"


def arrays_of(setting: Setting, formula: Formula, rows: Ints) -> Arrays:
    if formula.response is None:
        raise LapError(f"the formula needs a response on its left, as in `y {formula.text}`")
    matrix = setting.matrix(formula, rows)
    y, weights = _response(setting, matrix)
    structure = replace(setting.structure(matrix), weights=None if weights is None else weights[None])
    design = setting.law.prepare(matrix.x, structure)
    if len(matrix.names) > len(rows) == design.rank:
        largest = max(matrix.factors, key=lambda text: len(matrix.factors[text].levels), default=None)
        levels = len(matrix.factors[largest].levels) if largest else 0
        cure = f"`{largest}` has {levels} levels: is it an ID?" if 2 * levels > len(rows) > 4 else "use fewer terms"
        raise LapError(f"`{formula.text}` has fewer rows ({len(rows)}) than coefficients ({len(matrix.names)}); {cure}")
    return Arrays(matrix, design, y)


def make_model(setting: Setting, formula: Formula) -> Model:
    rows, left_out = usable_rows([(setting, formula)])
    return fitted(setting, arrays_of(setting, formula, rows), left_out)


def fitted(setting: Setting, arrays: Arrays, left_out: dict[str, int]) -> Model:
    """Fit, and refuse a fit from which nothing can be inferred."""
    fit = Fit.of(setting.law, arrays.design, arrays.y)
    require_usable(fit)
    return Model(setting, arrays.matrix, fit, left_out)


def _response(setting: Setting, matrix: ModelMatrix) -> tuple[Floats, Floats | None]:
    node, response, levels = matrix.formula.response, matrix.response, None
    assert node is not None and response is not None
    if isinstance(response, tuple):
        values = np.column_stack([part.values for part in response])
    elif isinstance(response, Factor):
        factor = response if response.logical else drop_unused(response)
        values, levels = factor.codes.astype(float), factor.levels
    else:
        values = response.values
    try:
        if np.abs(values).max() > 1e100:
            raise LapError("is too large to compute with; rescale it with `let`")
        return setting.law.response(values, None if setting.weights is None else setting.weights[matrix.rows], levels)
    except LapError as error:
        message = error.message
        if isinstance(error, RowError):
            message = f"{error.fault} in {setting.table.place(matrix.rows[error.row])}; {error.cure}"
        raise LapError(f"the response `{matrix.formula.response_text}` {message}", node.span) from None


def _weights(node: tree.Node, table: Table, selected: Ints) -> Floats:
    named = tree.Name(node.span, node.value) if isinstance(node, tree.String) else node
    weights = np.full(len(table), np.nan)
    weights[selected] = as_numbers(Scope(table, selected).column(named), node.span)
    if (bad := np.flatnonzero((weights < 0) | (weights > 1e50) | ((weights > 0) & (weights < 1e-50)))).size:
        found = f"{table.place(bad[0])} has {weights[bad[0]]:g}"
        raise LapError(f"a weight must be 0 or a positive number of ordinary size, but {found}", node.span)
    return weights
