"""`show` and `describe`: statements that look at the data and change nothing."""

from typing import Any

import numpy as np

from lapdsl.arrays import Ints
from lapdsl.data.convert import as_factor, as_labels, labels_of, text_matters
from lapdsl.data.expressions.evaluate import columns_in, select_rows
from lapdsl.data.lineage import cite
from lapdsl.data.selection import column_names, expand_columns, unused_name
from lapdsl.data.table import Column, Dates, Factor, Numeric
from lapdsl.data.tidying import descriptives
from lapdsl.data.tidying.by_key import Groups
from lapdsl.errors import LapError
from lapdsl.explanation import tables
from lapdsl.result import Heading, Note, View, note, report
from lapdsl.runtime.call import Call
from lapdsl.runtime.declare import Outcome, statement
from lapdsl.runtime.options import Option
from lapdsl.runtime.scope import SessionScope, where_lines
from lapdsl.syntax import tree
from lapdsl.syntax.deparse import deparse
from lapdsl.syntax.values import number_of
from lapdsl.wording import counted, listing

_FIRST_ROWS = 10
_MOST_CELLS = 2_000_000  # of a result, each of which is a Python object
_MOST_LEVELS = 20  # a bare `describe` takes a factor with more for an ID

_LEVEL = Heading("level", "Level", "text")
_COUNTS = (Heading("n", "n", "count"), Heading("missing", "Missing", "count"))
_SHARE = Heading("share", "Share")
_FIGURES = tuple(
    Heading(key, key.upper() if key in ("sd", "mad") else key.capitalize()) for key in descriptives.STATISTICS[2:]
)


@statement(
    "show",
    topic="data",
    usage="show [ROWS] [, COLUMN, ...]",
    example="data penguins\nshow 3, species:bill_length_mm",
    takes=("column",),
    count=(0, None),
    explain=tables.show,
)
def _show(call: Call) -> Outcome:
    """Show the first rows that `where` keeps: ten, or as many as you say, or with `inf` all.

    List columns to see only those. A missing value is left blank.
    """
    table, nodes, most = call.table, list(call.arguments), float(_FIRST_ROWS)
    if nodes and not columns_in(nodes[0], table) and (number := number_of(nodes[0])) is not None:
        if not number >= 1 or (number != np.inf and number % 1):
            raise LapError("the number of rows is a whole number from 1, as in `show 20`", nodes[0].span)
        most, nodes = number, nodes[1:]
    names = column_names(nodes, table) or list(table.columns)
    selected = select_rows(call.state.where, table)
    rows = selected[: int(min(most, len(selected)))]
    if len(rows) * len(names) > _MOST_CELLS:
        raise LapError(f'`show` holds at most {_MOST_CELLS:,} cells; `save data "table.csv"` writes them all')
    cells = {name: _cells(table.columns[name], rows) for name in names}
    headings = tuple(Heading(name, name, "text" if _has_text(cells[name]) else "number") for name in names)
    extent = f"the first {len(rows):,} of {len(selected):,} rows" if len(rows) < len(selected) else None
    above = (f"{table.name}: {extent or counted(len(rows), 'row')}", *where_lines(call))
    info = {"name": table.name, "n": len(selected), "shown": len(rows), "where": _condition(call)}
    records = [dict(zip(names, row, strict=True)) for row in zip(*cells.values(), strict=True)]
    return call.state, report("show", records, info, view=View(above=above, headings=headings))


def _cells(column: Column, rows: Ints) -> list[Any]:
    """Numbers, unless they would hide an infinite value or what was typed."""
    column = column.take(rows)
    if isinstance(column, Factor):
        return labels_of(column)
    if text_matters(column) or np.isinf(column.values).any():
        return labels_of(as_labels(column))
    return list(column.values.tolist())


def _has_text(cells: list[Any]) -> bool:
    return any(isinstance(cell, str) for cell in cells)


def _condition(call: Call) -> str | None:
    return None if call.state.where is None else deparse(call.state.where)


@statement(
    "describe",
    topic="data",
    usage="describe [COLUMN, ...] [by=[COLUMN, ...]]",
    example="data sim1\ndescribe y by=treatment",
    takes=("column", "expression"),
    count=(0, None),
    options=(Option("by", "columns", "describe each combination of these columns' labels by itself"),),
    explain=tables.describe,
)
def _describe(call: Call) -> Outcome:
    """Give the count, mean, SD, median, MAD, quartiles and range of numbers, and the counts and shares of levels.

    It takes columns, ranges such as `CpG1:CpG9` or expressions, and alone it takes every column. It uses the rows that
    `where` keeps. The MAD and the quartiles are R's.
    """
    table = call.table
    selected = select_rows(call.state.where, table)
    by = column_names(call.options["by"] or (), table)
    keys = {name: as_factor(table.columns[name].take(selected)) for name in by}
    groups = Groups.of(list(keys.values()), len(selected))
    if not groups.count:
        raise LapError(f"every row lacks {listing(by, 'or')}, so there are no groups", call.span("by"))
    variables, passed_over = _variables(call, SessionScope(table, selected, call=call), by)
    size = groups.count * sum(len(each.levels) if isinstance(each, Factor) else 1 for each in variables.values())
    call.limit("rows", size)
    if size * len(descriptives.STATISTICS) > _MOST_CELLS:
        raise LapError(f"this table would have {size:,} rows; is one of its columns an ID? `average` takes any number")

    reserved = ["variable", "level", "share", *descriptives.STATISTICS]
    by_keys = {name: unused_name(name, [*reserved, *by]) if name in reserved else name for name in by}
    labels = {by_keys[name]: labels_of(key.take(groups.first)) for name, key in keys.items()}
    rows: list[dict[str, Any]] = []
    for name, column in variables.items():
        if isinstance(column, Numeric):
            described = descriptives.of_numbers(column.values, groups)
        else:
            described = descriptives.of_levels(column, groups)
        for group, figures in described:
            rows.append({"variable": name, **{key: each[group] for key, each in labels.items()}, **figures})

    headings = [Heading("variable", "Variable", "text"), *(Heading(key, name, "text") for name, key in by_keys.items())]
    headings += [heading for heading in (_LEVEL, *_COUNTS, _SHARE, *_FIGURES) if any(heading.key in r for r in rows)]
    below: tuple[str, ...] = (f"Not described, for their many labels: {listing(passed_over)}.",) if passed_over else ()
    if dates := [name for name, column in variables.items() if isinstance(column, Dates)]:
        below += (f"In days since 1970-01-01: {listing(dates)}.",)
    view = View(above=where_lines(call), headings=tuple(headings), below=below)
    info = {"n": int(groups.sizes.sum()), "by": by, "groups": groups.count, "where": _condition(call)}
    return call.state, report("describe", rows, info, _notes(call, selected, groups, by, variables), view)


def _variables(call: Call, scope: SessionScope, by: list[str]) -> tuple[dict[str, Column], list[str]]:
    """What to describe, by name, and the columns that a bare `describe` passes over."""
    if call.arguments:
        nodes = expand_columns(call.arguments, call.table)
        for node in nodes:
            if isinstance(node, tree.Tilde):
                wanted = f"describe {deparse(node.left)}" if node.left else "describe"
                groups = ", ".join(deparse(part) for part in node.right.walk() if isinstance(part, tree.Name))
                raise LapError(f"the groups go in an option: `{wanted} by=[{groups}]`", node.span)
        return {node.name if isinstance(node, tree.Name) else deparse(node): scope.column(node) for node in nodes}, []
    columns = {name: column for name, column in call.table.columns.items() if name not in by}
    many = [name for name, each in columns.items() if isinstance(each, Factor) and len(each.levels) > _MOST_LEVELS]
    rows = np.arange(len(call.table)) if scope.rows is None else scope.rows
    variables = {name: column.take(rows) for name, column in columns.items() if name not in many}
    if not variables:
        raise LapError("name the columns to describe, as in `describe y by=g`")
    return variables, many


def _notes(call: Call, selected: Ints, groups: Groups, by: list[str], variables: dict[str, Column]) -> list[Note]:
    notes = []
    if len(lost := selected[groups.index < 0]):
        lacking = listing((name for name in by if call.table.columns[name].missing[lost].any()), "or")
        found = f"{len(lost):,} of {len(selected):,} rows were left out for want of {lacking}"
        notes.append(note("dropped", f"{found}: {cite(call.table, lost)}."))
    for name, column in variables.items():
        if isinstance(column, Numeric) and len(rows := selected[np.isinf(column.values)]):
            found = f"`{name}` is infinite in {counted(len(rows), 'row')} ({cite(call.table, rows)})"
            cure = f"leave such rows out with `where is.finite({name})`"
            notes.append(note("infinite", f"{found}, so some figures are blank; {cure}."))
        if isinstance(column, Factor) and column.fault:
            notes.append(note("stray", column.fault))
    return notes
