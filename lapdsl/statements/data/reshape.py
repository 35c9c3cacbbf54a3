"""`stack`, `unstack` and `average`: statements that change what a row is."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from lapdsl.data.convert import as_numbers
from lapdsl.data.expressions.evaluate import columns_in, condition, select_rows
from lapdsl.data.lineage import subset
from lapdsl.data.selection import check_new_name, column_names
from lapdsl.data.table import Factor, Table
from lapdsl.data.tidying import reshaping
from lapdsl.data.tidying.reshaping import Reshaped
from lapdsl.errors import LapError
from lapdsl.explanation import tables
from lapdsl.result import View, note, report
from lapdsl.runtime.call import SAFE_LIMITS, Call
from lapdsl.runtime.declare import Outcome, statement
from lapdsl.runtime.options import Option
from lapdsl.wording import counted, listing

Reshape = Callable[[Table], Reshaped]

_WIDE = 'data """bird,CpG1,CpG2\na,0.41,0.52\nb,0.38,0.47"""\n'
_STACK = "stack CpG1:CpG2 names=cpg values=meth"


@statement(
    "stack",
    topic="data",
    usage="stack FIRST:LAST names=NAME values=NAME",
    example=_WIDE + _STACK,
    takes=("column",),
    count=(1, None),
    options=(
        Option("names", "text", "the new column that says which column a value came from", "name"),
        Option("values", "text", "the new column of values", "value"),
    ),
    explain=tables.stack,
)
def _stack(call: Call) -> Outcome:
    """Put several columns under one another: wide to long.

    Each row becomes one row for each listed column, missing values included, and the other columns are repeated.
    `CpG1:CpG9` lists those two and all between.
    """
    stacked, names, values = column_names(call.arguments, call.table), call.options["names"], call.options["values"]
    for option in ("names", "values"):
        name = call.options[option]
        check_new_name(name, call.span(option))
        if (name in call.table.columns and name not in stacked) or names == values:
            message = f"there would be two columns called `{name}`; choose another name with `{option}=`"
            raise LapError(message, call.span(option))

    def reshape(table: Table) -> Reshaped:
        call.limit("rows", len(table) * len(stacked))
        return reshaping.stack(table, stacked, names, values)

    return _outcome(
        call, stacked, reshape, lambda _: f"Stacked {counted(len(stacked), 'column')} into `{names}` and `{values}`"
    )


@statement(
    "unstack",
    topic="data",
    usage="unstack COLUMN, ... names=COLUMN by=[COLUMN, ...]",
    example=f"{_WIDE}{_STACK}\nunstack meth names=cpg by=bird",
    takes=("column",),
    count=(1, None),
    options=(
        Option("names", "column", "the column whose labels name the new columns"),
        Option("by", "columns", "the columns that say which new row a value goes in"),
        Option("prefix", "text", "what the new columns' names start with", ""),
    ),
    explain=tables.unstack,
)
def _unstack(call: Call) -> Outcome:
    """Spread a column over one column for each label of another: long to wide.

    Two values for one cell are an error. Columns that are constant within each new row come along, and a note names
    the rest. With several columns to spread, the new ones are named like `meth.CpG1`.
    """
    values, names = column_names(call.arguments, call.table), call.options["names"]
    if names is None:
        raise LapError("`unstack` needs the column that names the new ones, as in `unstack meth names=cpg by=id`")
    by = _keys(call, values, "unstack meth names=cpg by=id")
    if names not in call.table.columns:
        call.table.column(names, call.span("names"))  # raises, with the nearest name
    if names in (*values, *by):
        raise LapError(f"`{names}` names the new columns, so list it nowhere else", call.span("names"))
    most = SAFE_LIMITS["model columns"] if call.safe else None

    def reshape(table: Table) -> Reshaped:
        return reshaping.unstack(table, values, names, by, call.options["prefix"], most)

    return _outcome(
        call,
        [*values, names],
        reshape,
        lambda done: f"Spread {listing(values)} over {listing(done.facts['made'], most=6)}",
    )


@statement(
    "average",
    topic="data",
    usage="average COLUMN, ... by=[COLUMN, ...]",
    example=f"{_WIDE}{_STACK}\naverage meth by=bird",
    takes=("column",),
    count=(1, None),
    options=(
        Option("by", "columns", "the columns whose labels make a group"),
        Option("using", "choice", "which average", "mean", tuple(reshaping.CENTRES)),
        Option("count", "text", "a new column for the number of values behind each average"),
    ),
    explain=tables.average,
)
def _average(call: Call) -> Outcome:
    """Make one row of each group, such as a sample's duplicates, with the mean of the listed columns.

    Missing values are passed over, with a note. Columns that are constant within each group come along, and a note
    names the rest. To see group means and keep the rows, use `describe`.
    """
    names, centre = column_names(call.arguments, call.table), call.options["using"]
    by = _keys(call, names, "average meth by=id")
    for name in names:
        column = call.table.column(name)
        if isinstance(column, Factor) and not column.logical:
            raise LapError(f"`{name}` is text, which has no {centre}; leave it out, and it comes along if constant")
    if (count := call.options["count"]) is not None:
        check_new_name(count, call.span("count"))
        if count in names:
            raise LapError(f"there would be two columns called `{count}`; choose another name", call.span("count"))

    def reshape(table: Table) -> Reshaped:
        values = {name: as_numbers(table.columns[name], call.node.span) for name in names}
        return reshaping.average(table, values, by, centre, count)

    def summary(done: Reshaped) -> str:
        fewest, most = done.facts["fewest"], done.facts["most"]
        sizes = counted(most, "row") if fewest == most else f"{fewest:,} to {most:,} rows"
        return f"Took the {centre} of {listing(names, most=6)} in groups of {sizes}"

    return _outcome(call, names, reshape, summary)


def _keys(call: Call, values: Sequence[str], example: str) -> list[str]:
    if call.options["by"] is None:
        raise LapError(f"`{call.node.name.name}` needs the columns that make a row, as in `{example}`")
    by = column_names(call.options["by"], call.table)
    if both := [name for name in by if name in values]:
        raise LapError(f"`{both[0]}` is among the values, so it cannot be in `by` too", call.span("by"))
    return by


def _outcome(call: Call, changed: Sequence[str], reshape: Reshape, summary: Callable[[Reshaped], str]) -> Outcome:
    """Reshape the rows that `where` keeps. The others stay too, if it can go on telling them apart.

    It cannot if it uses one of the `changed` columns.
    """
    table, where = call.table, call.state.where
    selected = select_rows(where, table)
    if not len(selected):
        raise LapError("`where` keeps no rows; clear it with a bare `where`")
    partial = len(selected) < len(table)
    done = reshape(subset(table, selected) if partial else table)
    before, notes = len(table), []
    may_stay = where is not None and not set(changed) & set(columns_in(where, table))
    if may_stay and (whole := _with_where_intact(call, reshape, done, partial)):
        done = whole
    elif where is not None:
        fate = (
            f"That took {counted(len(table) - len(selected), 'row')} out of the data" if partial else "It kept all rows"
        )
        message = f"`where {where.span.text}` would not mean the same in the new rows, so it was applied first."
        notes.append(note("where", f"{message} {fate}, and `where` is now cleared."))
        before, where = len(selected), None
    after, columns = len(done.table), len(done.table.columns)
    lines = [f"{summary(done)}: {counted(before, 'row')} became {after:,}, with {counted(columns, 'column')}."]
    if where is not None:
        lines.append(f"`where {where.span.text}` still holds, and keeps {len(select_rows(where, done.table)):,}.")
    info = {**done.facts, "before": before, "n": after, "columns": columns, "where": where and where.span.text}
    result = report(call.node.name.name, (), info, [*notes, *done.notes], View(above=tuple(lines), headings=()))
    return replace(call.state, table=done.table, where=where), result


def _with_where_intact(call: Call, reshape: Reshape, part: Reshaped, partial: bool) -> Reshaped | None:
    """All rows reshaped, if `where` then keeps just the rows and columns of `part`."""
    where = call.state.where
    assert where is not None
    try:
        whole = reshape(call.table) if partial else part
        kept_after = condition(where, whole.table).codes == 1
    except LapError:  # the rows that it leaves out cannot be reshaped, or a column that it needs is gone
        return None
    kept_before = condition(where, call.table).codes == 1
    same_rows = np.array_equal(kept_before[whole.old], kept_after[whole.new])
    return whole if same_rows and list(whole.table.columns) == list(part.table.columns) else None
