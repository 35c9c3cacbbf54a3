"""A model: a formula bound to data and a law, and fitted."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from lapdsl.arrays import Floats, Ints
from lapdsl.data.convert import as_numbers, drop_unused
from lapdsl.data.expressions.evaluate import Scope, select_rows
from lapdsl.data.table import Factor, Table
from lapdsl.errors import LapError
from lapdsl.formula.matrix import ModelMatrix, build, complete_rows
from lapdsl.formula.terms import Formula
from lapdsl.formula.variables import cause
from lapdsl.inference.fit import Fit, fit_model
from lapdsl.models.caveats import scale_notes
from lapdsl.noise.law import Law, RowError
from lapdsl.result import Note, note
from lapdsl.solvers.design import Design
from lapdsl.solvers.structure import Structure
from lapdsl.syntax import tree
from lapdsl.syntax.deparse import deparse
from lapdsl.wording import listing

if TYPE_CHECKING:
    from lapdsl.runtime.call import Call


class Setting(NamedTuple):
    """All that a model keeps besides its formula."""

    table: Table
    where: tree.Node | None
    selected: Ints  # the rows that `where` keeps
    law: Law
    weights: Floats | None = None  # for every row of the table
    weights_text: str | None = None
    contrasts: str = "treatment"

    @classmethod
    def of(cls, call: Call, weights: tree.Node | None = None, contrasts: str = "treatment") -> Setting:
        """The session's data, `where` and law."""
        table, where = call.table, call.state.where
        selected = select_rows(where, table)
        call.limit("rows", len(selected))
        setting = cls(table, where, selected, call.law, contrasts=contrasts)
        if weights is None:
            return setting
        return setting._replace(weights=_weights(weights, table, selected), weights_text=deparse(weights).strip('"'))

    @property
    def heading(self) -> list[str]:
        """The lines that name the `where` and the weights, if there are any."""
        texts = {"Where": None if self.where is None else deparse(self.where), "Weights": self.weights_text}
        return [f"{name}: {text}" for name, text in texts.items() if text]


class Bound(NamedTuple):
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

    @cached_property
    def caveats(self) -> list[Note]:
        """What to know before trusting any estimate or standard error of this model."""
        return [*self.fit.notes, *scale_notes(self.fit)]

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


def bind(call: Call, setting: Setting, formula: Formula, rows: Ints) -> Bound:
    if formula.response is None:
        raise LapError(f"the formula needs a response on its left, as in `y {formula.text}`")
    matrix = build(formula, setting.table, rows, setting.contrasts, setting.selected)
    call.limit("model columns", len(matrix.names))
    y, weights = _response(setting, matrix)
    design = setting.law.prepare(matrix.x, Structure.of(weights, matrix.offset))
    if len(matrix.names) > len(rows) == design.rank:
        largest = max(matrix.factors, key=lambda text: len(matrix.factors[text].levels), default=None)
        levels = len(matrix.factors[largest].levels) if largest else 0
        cure = f"`{largest}` has {levels} levels: is it an ID?" if 2 * levels > len(rows) > 4 else "use fewer terms"
        raise LapError(f"`{formula.text}` has fewer rows ({len(rows)}) than coefficients ({len(matrix.names)}); {cure}")
    return Bound(matrix, design, y)


def make_model(call: Call, setting: Setting, formula: Formula) -> Model:
    rows, left_out = usable_rows([(setting, formula)])
    return fitted(setting, bind(call, setting, formula, rows), left_out)


def fitted(setting: Setting, bound: Bound, left_out: dict[str, int]) -> Model:
    return Model(setting, bound.matrix, fit_model(setting.law, bound.design, bound.y), left_out)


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
