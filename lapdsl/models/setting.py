"""All that a model keeps besides its formula, and the arrays that the two make together."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lapdsl.arrays import Floats, Ints
from lapdsl.data.convert import as_numbers, drop_unused
from lapdsl.data.expressions.evaluate import Scope
from lapdsl.data.table import Factor, Table
from lapdsl.errors import LapError
from lapdsl.formula.group_terms import groupings, several_levels
from lapdsl.formula.matrix import ModelMatrix, build, complete_rows
from lapdsl.formula.terms import Formula
from lapdsl.formula.variables import cause
from lapdsl.inference.diagnostics.alike import sums_by
from lapdsl.noise.law import Law, RowError
from lapdsl.result import Note, note
from lapdsl.solvers.design.matrix import Design
from lapdsl.solvers.design.structure import Structure
from lapdsl.syntax import tree
from lapdsl.syntax.deparse import deparse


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
    spread: tuple[tree.Node, ...] = ()  # the factors whose cells have scales of their own
    restricted: bool = True  # variances by REML
    stepwise: bool = False  # the terms were chosen by a search on these data
    weights_node: tree.Node | None = None  # what the weights were worked out from

    def weighted(self, node: tree.Node) -> Setting:
        """Return this setting with the weights that an expression or a column's name gives."""
        named = tree.Name(node.span, node.value) if isinstance(node, tree.String) else node
        weights = _weights(named, self.table, self.selected)
        return self._replace(weights=weights, weights_text=deparse(node).strip('"'), weights_node=named)

    def for_response(self, formula: Formula) -> Setting:
        """Return this setting with the law that fits the response. The starting law takes two outcomes as binomial."""

        def read() -> Floats:
            alone = formula.with_terms(())
            rows = complete_rows([alone], self.table, self.selected)[0]
            return _values_of(build(alone, self.table, rows))[0] if len(rows) else np.empty(0)

        return self._replace(law=self.law.stated.for_response(read)) if formula.response else self

    def matrix(self, formula: Formula, rows: Ints) -> ModelMatrix:
        """Build a formula's model matrix on these rows, within safe mode's limit on columns."""
        matrix = build(formula, self.table, rows, self.contrasts, self.selected)
        if self.column_limit and (count := len(matrix.names)) > self.column_limit:
            raise LapError(f"safe mode allows at most {self.column_limit:,} model columns, and this needs {count:,}")
        return matrix

    def structure(self, matrix: ModelMatrix) -> Structure:
        """Work out how a model's rows are weighted, offset, grouped, matched and spread."""
        rows, sets = matrix.rows, [node for strata in matrix.formula.matched for node in strata.arguments]
        structure = Structure.of(None if self.weights is None else self.weights[rows], matrix.offset)
        if not (matrix.formula.groups or sets or self.spread):
            return structure
        return replace(
            structure,
            groups=groupings(matrix, self.matrix),
            spread=self._spread_codes(rows)[None] if self.spread else None,
            matched=several_levels(sets, self.table, rows).codes[None] if sets else None,
            restricted=self.restricted,
        )

    def _spread_codes(self, rows: Ints) -> Ints:
        """A scale that rests on one row can shrink to nothing, and then that row alone decides the fit."""
        factor = several_levels(self.spread, self.table, rows)
        if not len(lone := np.flatnonzero(factor.counts == 1)):
            return factor.codes
        cure = f"merge `{factor.levels[lone[0]]}` with another level, or leave its row out with `where`"
        if 2 * len(lone) > len(factor.levels):
            cure = "name a coarser factor, or group a covariate's values, as in `spread=cut(x, 3)`"
        raise LapError(
            f"`{self.spread_text}` has only one row in {len(lone):,} of its {len(factor.levels):,} levels, and a "
            f"spread cannot be estimated from one; {cure}",
            self.spread[0].span,
        )

    @property
    def spread_text(self) -> str:
        """The factors of `spread=` as they would be typed; empty if there are none."""
        return ":".join(map(deparse, self.spread))

    @property
    def heading(self) -> list[str]:
        """The lines that name the `where`, the weights and the spread, if there are any."""
        texts = {"Where": None if self.where is None else deparse(self.where), "Weights": self.weights_text}
        texts["Spread"] = f"a scale for each level of {self.spread_text}" if self.spread else None
        return [f"{name}: {text}" for name, text in texts.items() if text]


class Arrays(NamedTuple):
    """A formula as arrays, on some rows."""

    matrix: ModelMatrix
    design: Design
    y: Floats


def dropped_notes(before: int, after: int, reasons: dict[str, int]) -> list[Note]:
    """Return the note that says how many rows were left out and why, if any were."""
    if before == after:
        return []
    shown = [f"{count:,} with {reason}" for reason, count in reasons.items()]
    why = ", ".join(shown[:8]) + (", and others" if len(shown) > 8 else "")
    return [note("dropped", f"{before - after:,} of {before:,} rows were left out: {why}.")]


def usable_rows(models: Sequence[tuple[Setting, Formula]]) -> tuple[Ints, dict[str, int]]:
    """The selected rows that every one of these models can use, and how many each fault costs."""
    rows, reasons = models[0][0].selected, Counter[str]()
    for setting, formula in models:
        own, missing = complete_rows([formula], setting.table, setting.selected, setting.spread)
        reasons |= Counter({_reason(text): count for text, count in missing.items()})
        if setting.weights is not None:
            weights = setting.weights[own]
            reasons |= Counter({"no weight": int(np.isnan(weights).sum()), "a weight of 0": int((weights == 0).sum())})
            own = own[weights > 0]
        if len(own) and isinstance(formula.response, tree.Apply) and formula.response.function.name == "cbind":
            trials = response_of(setting, build(formula.with_terms(()), setting.table, own))[1]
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
    """Turn a formula into its model matrix, design and response on these rows. Refuse more coefficients than rows."""
    if formula.response is None:
        raise LapError(f"the formula needs a response on its left, as in `y {formula.text}`")
    matrix = setting.matrix(formula, rows)
    y, weights = response_of(setting, matrix)
    structure = replace(setting.structure(matrix), weights=None if weights is None else weights[None])
    design = setting.law.prepare(fitted_columns(matrix, structure), structure)
    if len(matrix.names) > len(rows) == design.rank:
        largest = max(matrix.factors, key=lambda text: len(matrix.factors[text].levels), default=None)
        levels = len(matrix.factors[largest].levels) if largest else 0
        cure = f"`{largest}` has {levels} levels: is it an ID?" if 2 * levels > len(rows) > 4 else "use fewer terms"
        raise LapError(f"`{formula.text}` has fewer rows ({len(rows)}) than coefficients ({len(matrix.names)}); {cure}")
    return Arrays(matrix, design, y)


def fitted_columns(matrix: ModelMatrix, structure: Structure) -> Floats:
    """The model matrix. It is centred in each matched set, so that what a set shares shows as aliased."""
    if structure.matched is None:
        return matrix.x
    codes = structure.matched[0]
    x = matrix.x - matrix.x[np.unique(codes, return_index=True)[1][codes]]
    return x - (sums_by(codes, x.T) / np.bincount(codes)).T[codes]


def _values_of(matrix: ModelMatrix) -> tuple[Floats, tuple[str, ...] | None]:
    """The response as (n,), or (n, 2) for `cbind`; and the levels, if those are a factor's codes."""
    response = matrix.response
    assert response is not None
    if isinstance(response, tuple):
        return np.column_stack([part.values for part in response]), None
    if isinstance(response, Factor):
        factor = response if response.logical else drop_unused(response)
        return factor.codes.astype(float), factor.levels
    return response.values, None


def response_of(setting: Setting, matrix: ModelMatrix) -> tuple[Floats, Floats | None]:
    """The response (n,) and the weights, as the law reads them."""
    node, (values, levels) = matrix.formula.response, _values_of(matrix)
    assert node is not None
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
    weights = np.full(len(table), np.nan)
    weights[selected] = as_numbers(Scope(table, selected).column(node), node.span)
    if (bad := np.flatnonzero((weights < 0) | (weights > 1e50) | ((weights > 0) & (weights < 1e-50)))).size:
        found = f"{table.place(bad[0])} has {weights[bad[0]]:g}"
        raise LapError(f"a weight must be 0 or a positive number of ordinary size, but {found}", node.span)
    return weights
