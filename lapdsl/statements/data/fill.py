"""The `fill` statement."""

from dataclasses import replace

import numpy as np

from lapdsl.data.selection import column_names
from lapdsl.data.table import Factor
from lapdsl.result import View, report
from lapdsl.runtime.call import Call
from lapdsl.runtime.declare import Outcome, statement
from lapdsl.statements.data.columns import effect_on_where
from lapdsl.wording import counted, listing


@statement(
    "fill",
    topic="data",
    usage="fill COLUMN, ...",
    example='data """group,y\nctl,5.3\n,5.9\nlow,4.6\n,4.1"""\nfill group',
    takes=("column",),
    count=(1, None),
)
def _fill(call: Call) -> Outcome:
    """Copy each value down into the missing cells below it, for a label that was typed only in its group's first row.

    Every row is filled, whatever `where` selects.
    """
    table, names, filled = call.table, column_names(call.arguments, call.table), 0
    for name in names:
        column = table.columns[name]
        copied = column.take(np.maximum.accumulate(np.where(column.missing, 0, np.arange(len(column)))))
        filled += int(column.missing.sum() - copied.missing.sum())
        table = table.with_column(name, replace(copied, fault=None) if isinstance(copied, Factor) else copied)
    view = View(above=(f"Filled {counted(filled, 'cell')} of {listing(names)}.",), headings=())
    result = report("fill", (), {"columns": names, "filled": filled}, effect_on_where(call, table), view)
    return replace(call.state, table=table), result
