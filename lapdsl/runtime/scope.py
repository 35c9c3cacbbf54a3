"""Expressions that may ask a model for its residuals and fitted values."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from lapdsl.arrays import Floats
from lapdsl.data.expressions.arguments import Arguments
from lapdsl.data.expressions.evaluate import Scope
from lapdsl.data.expressions.functions import OF_MODELS
from lapdsl.data.expressions.summaries import choice
from lapdsl.data.lineage import same_rows
from lapdsl.data.table import Column, Numeric
from lapdsl.errors import LapError
from lapdsl.models.model import Model
from lapdsl.result import note
from lapdsl.runtime.call import Call
from lapdsl.syntax import tree
from lapdsl.syntax.deparse import deparse


@dataclass(eq=False, kw_only=True)
class SessionScope(Scope):
    """Adds `residuals(m)` and `fitted(m)`, which are missing in the rows that were not fitted."""

    call: Call

    def _value(self, node: tree.Node) -> Column:
        if not (isinstance(node, tree.Apply) and node.function.name in OF_MODELS):
            return super()._value(node)
        is_fitted = node.function.name == "fitted"
        given = Arguments.match(node, self, "object?" if is_fitted else "object?, type?")
        model = self.call.model(given.named.get("object"))
        if not same_rows(model.setting.table, self.table):
            message = f"`{model.formula.text}` was fitted before the data were loaded or reshaped; fit it again first"
            raise LapError(message, node.span)
        values = np.full(len(self.table), np.nan)
        values[model.rows] = model.fitted_values if is_fitted else self._residuals(model, given)
        return Numeric(values if self.rows is None else values[self.rows])

    def _residuals(self, model: Model, given: Arguments) -> Floats:
        """Observed minus fitted, on the response's scale."""
        choice(given, "type", ("response",))
        if not model.law.additive and "type" not in given.named:
            message = (
                "These residuals are observed minus fitted, where R's default under this law is the deviance residual. "
                'Add `type="response"` if they are what you want; `check` judges the fit itself.'
            )
            self.call.notes.append(note("residuals", message))
        return model.response_residuals


def where_lines(call: Call) -> tuple[str, ...]:
    """The line that names the standing condition above a result, if there is one."""
    return () if call.state.where is None else (f"Where: {deparse(call.state.where)}",)
