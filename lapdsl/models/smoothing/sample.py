"""The rows of a column, or of a column and one covariate, for statements that fit no linear model."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from lapdsl.arrays import Floats
from lapdsl.errors import LapError
from lapdsl.formula.matrix import ModelMatrix
from lapdsl.formula.terms import read_formula
from lapdsl.inference.fit import Fit
from lapdsl.models.diagnostics.grouped import forgotten_groups
from lapdsl.models.setting import Setting, arrays_of, dropped_notes, usable_rows
from lapdsl.noise.measurements.normal import Normal
from lapdsl.result import Note, note
from lapdsl.syntax import tree
from lapdsl.syntax.deparse import quote_name


class Sample(NamedTuple):
    setting: Setting
    matrix: ModelMatrix
    y: Floats
    left_out: dict[str, int]  # rows, by the reason

    @classmethod
    def of(cls, setting: Setting, node: tree.Node, fewest: int) -> Sample:
        """`node` is `y` or `y ~ x`."""
        node = tree.ungrouped(node)
        node = tree.Name(node.span, node.value, quoted=True) if isinstance(node, tree.String) else node
        typed = node if isinstance(node, tree.Tilde) else tree.Tilde(node.span, node, tree.Number(node.span, 1.0))
        formula, setting = read_formula(typed, setting.table), setting._replace(law=Normal())
        if formula.group_labels or formula.offsets:
            raise LapError(f"this takes independent rows, with no groups or offset; {_cure('subject')}", node.span)
        rows, left_out = usable_rows([(setting, formula)])
        matrix, _, y = arrays_of(setting, formula, rows)
        if len(y) < fewest:
            raise LapError(f"this needs at least {fewest:,} rows, and there are {len(y):,}", node.span)
        if np.ptp(y) <= max(1e-12 * np.abs(y).max(), 1e-100):
            raise LapError(f"`{formula.response_text}` is the same in every row", node.span)
        return cls(setting, matrix, y, left_out)

    @property
    def notes(self) -> list[Note]:
        return dropped_notes(len(self.setting.selected), len(self.y), self.left_out)

    @property
    def name(self) -> str:
        return self.matrix.formula.response_text

    def dependence_notes(self, residuals: Floats) -> list[Note]:
        design = Normal().prepare(np.ones((len(residuals), 1)))
        if not (found := forgotten_groups(Fit.of(Normal(), design, residuals), self.matrix)):
            return []
        message = (
            f"Rows that share a value of `{found[0].name}` are alike, but are taken as independent, so this result "
            f"looks surer and more detailed than it is. If they are repeats of one subject, {_cure(found[0].name)}."
        )
        return [note("grouped", message)]


def _cure(group: str) -> str:
    name = quote_name(group)
    return f"`average` them with `by={name}` first, or for a curve `fit y ~ ns(x, df=4) + (1 | {name})`"
