"""Whether the session's data have changed under a model. `Call` asks this of every model that it hands out."""

import numpy as np

from lapdsl.data.expressions.evaluate import columns_in, select_rows
from lapdsl.data.table import Table, same_column
from lapdsl.models.model import Model
from lapdsl.result import Note, note
from lapdsl.syntax import tree


def stale_notes(model: Model, table: Table, where: tree.Node | None) -> list[Note]:
    """A note if fitting the model now would use other values or other rows. A new column changes nothing."""
    own = model.setting
    if own.table is table and own.where is where:
        return []
    if not all(same_column(own.table.columns[name], table.columns.get(name)) for name in _columns_used(model)):
        changed = "The data have changed"
    elif not np.array_equal(own.selected, select_rows(where, table)):
        changed = "The rows in use have changed"
    else:
        return []
    old = f"the {len(model.rows):,} rows of {own.table.name} as they were then"
    return [note("stale", f"{changed} since the model was fitted, and this result is of {old}. Fit it again first.")]


def _columns_used(model: Model) -> set[str]:
    formula, setting = model.formula, model.setting
    nodes = filter(None, [formula.response, *formula.group_nodes, *setting.spread, setting.weights_node])
    names = {*formula.columns, *(name for node in nodes for name in columns_in(node, setting.table))}
    return names & setting.table.columns.keys()
