"""`let`, `factor` and `where`: new columns, levels, and the rows that fits use."""

from dataclasses import replace

import numpy as np

from lapdsl.data import convert
from lapdsl.data.expressions.evaluate import columns_in, condition, select_rows, undefined_rows
from lapdsl.data.selection import check_new_name, column_names
from lapdsl.data.table import Column, Factor, Numeric, Table
from lapdsl.errors import LapError
from lapdsl.result import Heading, Note, View, note, report
from lapdsl.runtime.call import Call
from lapdsl.runtime.declare import Outcome, statement
from lapdsl.runtime.options import Option
from lapdsl.runtime.scope import SessionScope
from lapdsl.syntax import tree
from lapdsl.syntax.deparse import deparse
from lapdsl.wording import counted, listing

_LEVELS_SHOWN = 20


@statement(
    "let",
    topic="data",
    usage="let NAME = EXPRESSION",
    example="data sim1\nlet size = abs(y - median(y))\nfit size ~ treatment",
    takes=("expression",),
    count=(0, None),
    free="the new column's name, and its value",
)
def let(call: Call) -> Outcome:
    """Make a column from others, or replace one.

    Expressions follow R, and are worked out for every row, whatever `where` selects. Several can be given at once, as
    in `let a = log(y), b = a - mean(a)`. `residuals(m)` and `fitted(m)` give a model's, and are missing in
    rows that it did not fit. It reports only if some values come out undefined or infinite.
    """
    if call.arguments or not call.free:
        place = call.arguments[0].span if call.arguments else None
        raise LapError("`let` takes a name, `=` and a value, as in `let logy = log(y)`", place)
    table, notes = call.table, []
    for name, keyword in call.free.items():
        check_new_name(name, keyword.key.span)
        column = SessionScope(table, call=call).column(keyword.value)
        notes += _odd_values(name, keyword.value, column, table)
        table = table.with_column(name, column)
    notes += effect_on_where(call, table)
    result = report("let", info={"columns": list(call.free)}, notes=notes, view=View(headings=()))
    return replace(call.state, table=table), result if notes or call.notes else None


@statement(
    "factor",
    topic="data",
    usage="factor COLUMN, ...",
    example='data sim1\nfactor treatment ref="L"\nfit y ~ treatment',
    takes=("column",),
    count=(1, None),
    options=(
        Option("levels", "levels", "the levels, in order; any other value becomes missing, with a note"),
        Option("ref", "level", "the reference level, which goes first"),
    ),
)
def factor(call: Call) -> Outcome:
    """Treat a column as groups, and set the order of its levels.

    The first level is the reference, with which `fit` compares the others. This is also how to say that a column of
    numbers with a few words among them is meant as groups.
    """
    table, rows, notes = call.table, [], []
    for name in column_names(call.arguments, table):
        made, lost = _with_levels(call, name, table.columns[name])
        table = table.with_column(name, made)
        rows += [{"column": name, "level": level, "n": n} for level, n in zip(made.levels, made.counts, strict=True)]
        notes += lost
    notes += effect_on_where(call, table)
    headings = (Heading("column", "Factor", "text"), Heading("level", "Level", "text"), Heading("n", "Rows", "count"))
    view = View(headings=headings)
    if len(rows) > _LEVELS_SHOWN:
        view = View(above=(f"{len(rows):,} levels",), headings=())
    return replace(call.state, table=table), report("factor", rows, notes=notes, view=view)


@statement(
    "where",
    topic="data",
    usage="where [CONDITION]",
    example="data sim1\nwhere abs(y) < 0.5\nfit y ~ treatment",
    takes=("expression",),
    count=(0, None),
)
def where(call: Call) -> Outcome:
    """Choose the rows that later fits use.

    A new `where` replaces the one before, and a bare one brings back every row. Rows in which the condition is NA are
    left out. Models that are already fitted keep their rows.
    """
    if len(call.arguments) > 1:
        raise LapError("`where` takes one condition; join several with `&` (and) or `|` (or)", call.arguments[1].span)
    total = kept = len(call.table)
    node, unknown = next(iter(call.arguments), None), 0
    if node is not None:
        codes = condition(node, call.table).codes
        kept, unknown = int((codes == 1).sum()), int((codes < 0).sum())
        if not kept:
            raise LapError(f"this is true in none of the {total:,} rows, so nothing could be fitted", node.span)
    line = f"Later fits use {kept:,} of {total:,} rows." if node else f"Later fits use all {total:,} rows."
    message = f"the condition is NA in {counted(unknown, 'row')}; such rows are left out too"
    notes = [note("dropped", message)] if unknown else []
    info = {"condition": deparse(node) if node else None, "n": kept, "total": total, "missing": unknown}
    return replace(call.state, where=node), report("where", (), info, notes, View(above=(line,), headings=()))


def _with_levels(call: Call, name: str, column: Column) -> tuple[Factor, list[Note]]:
    made = before = replace(convert.as_factor(column), fault=None)

    def typed(labels: tuple[str, ...]) -> Factor:
        return Factor(np.arange(len(labels)), convert.respelled(labels, before.levels))

    if call.options["levels"]:
        levels = convert.listed_levels(made, typed(call.options["levels"]), name, call.span("levels"))
        made = convert.recode(made, levels)
    if call.options["ref"] is not None:
        made = convert.with_reference(made, typed((call.options["ref"],)), name, call.span("ref"))
    lost = before.take(np.flatnonzero(made.missing & ~before.missing))
    if not len(lost):
        return made, []
    left_out, rows = listing(convert.used_levels(lost)), counted(len(lost), "row")
    return made, [note("dropped", f"`levels` leaves out {left_out}, so `{name}` is now missing in {rows}")]


def _odd_values(name: str, node: tree.Node, column: Column, table: Table) -> list[Note]:
    def located(rows: np.ndarray) -> str:
        first = table.place(rows[0])
        return f"{len(rows):,} rows, first in {first}" if len(rows) > 1 else first

    notes = []
    if len(undefined := undefined_rows(node, table, np.flatnonzero(column.missing))):
        notes.append(note("dropped", f"`{name}` is undefined in {located(undefined)}; fits will leave such rows out"))
    if isinstance(column, Numeric) and len(infinite := np.flatnonzero(np.isinf(column.values))):
        cure = f"to fit it, leave such rows out with `where is.finite({name})`"
        notes.append(note("infinite", f"`{name}` is infinite in {located(infinite)}; {cure}"))
    return notes


def effect_on_where(call: Call, table: Table) -> list[Note]:
    """The standing condition is worked out afresh for each fit, so replacing a column can change what it keeps."""
    node = call.state.where
    if node is None or all(table.columns[name] is call.table.columns.get(name) for name in columns_in(node, table)):
        return []
    typed = f"`where {node.span.text}`"
    try:
        after = select_rows(node, table)
    except LapError as error:
        raise LapError(f"this would break {typed} ({error.message}); clear it with a bare `where`") from None
    if np.array_equal(after, select_rows(node, call.table)):
        return []
    return [note("dropped", f"{typed} now keeps other rows than before: {len(after):,} of {len(table):,}")]
