"""`table1`: a paper's table of who was studied."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from lapdsl.arrays import Generator, Ints
from lapdsl.data.convert import as_factor, drop_unused, labels_of
from lapdsl.data.expressions.evaluate import select_rows
from lapdsl.data.lineage import cite
from lapdsl.data.selection import column_names, expand_columns
from lapdsl.data.table import Column, Dates, Factor, Numeric
from lapdsl.data.tidying.by_key import Groups
from lapdsl.errors import LapError, located
from lapdsl.explanation import manuscripts
from lapdsl.formula.surprises import names_labels
from lapdsl.manuscript.characteristics import Characteristic, Summary, difference_in, is_skewed
from lapdsl.manuscript.subjects import once_each, repeated_subjects
from lapdsl.manuscript.table1 import Table1, table1
from lapdsl.result import note
from lapdsl.runtime.call import Call
from lapdsl.runtime.declare import Outcome, statement
from lapdsl.runtime.options import SEED, Option
from lapdsl.runtime.scope import SessionScope
from lapdsl.syntax import tree
from lapdsl.syntax.deparse import deparse, quote_name
from lapdsl.wording import listing

_MOST_GROUPS, _MOST_LEVELS = 20, 100
_LEVELS_OF_AN_ID = 20  # from which a bare `table1` passes over a column of text
_LARGEST = 1e100


@statement(
    "table1",
    topic="data",
    usage="table1 [COLUMN, ...] [by=COLUMN]",
    example="data penguins\ntable1 body_mass_g, sex by=species test=true",
    takes=("column", "expression"),
    count=(0, None),
    options=(
        Option("by", "columns", "the column, or columns, whose labels make the groups"),
        Option("test", "flag", "add the P that the groups are alike in each", False),
        Option("overall", "flag", "add a column for all the groups together", False),
        Option("id", "column", "count each of these subjects once, however many rows it has"),
        Option("mean", "columns", "the columns to give as mean (SD), whatever their shape"),
        Option("median", "columns", "the columns to give as median [quartiles]"),
        Option("labels", "texts", 'a name for each column listed, such as "Age (years)"'),
        Option("digits", "count", "the decimals of every number but counts and percentages", low=0, high=12),
        SEED,
    ),
    explain=manuscripts.table1,
)
def _table1(call: Call) -> Outcome:
    """Describe the groups as a paper's first table does, with a column for each.

    Numbers get "mean (SD)", or "median [quartiles]" if they are skewed and the law is not `normal`. Labels, and numbers
    of two values, get "n (%)"; `factor(stage)` counts any others. Gaps are counted on a line of their own. P is from
    the test of `table` for counts, and from Welch's test for means, or on the ranks for medians. In small groups that
    is checked by permutation, except for means under `noise normal`.
    """
    options, table = call.options, call.table
    by = column_names(options["by"] or (), table)
    if not by and (asked := next((option for option in ("test", "overall") if options[option]), None)):
        raise LapError(f"`{asked}` needs groups; add `by=` and their column", call.span(asked))
    rows, left_out = _rows(call, by)
    variables = _variables(call, rows, by)
    columns = variables | {name: table.columns[name].take(rows) for name in by}
    if unit := options["id"]:
        with located(call.span("id")):
            columns = once_each(columns, unit, table.columns[unit].take(rows))
    else:
        call.notes += repeated_subjects(table, rows, columns)
    keys = [as_factor(columns[name]) for name in by]
    groups = Groups.of(keys, len(next(iter(columns.values()))))
    if groups.count > _MOST_GROUPS:
        message = f"that makes {groups.count:,} groups, and the limit is {_MOST_GROUPS}; try `let g = cut(x, 3)`"
        raise LapError(message, call.span("by"))
    names = [
        ", ".join(map(str, labels)) for labels in zip(*(labels_of(key.take(groups.first)) for key in keys), strict=True)
    ]

    labels, chosen = options["labels"] or list(variables), _chosen_summaries(call, variables)
    if len(labels) != len(variables):
        raise LapError(f"`labels` needs a name for each of the {len(variables):,} columns", call.span("labels"))
    characteristics = [
        _characteristic(call, name, label, columns[name], groups, chosen.get(name))
        for name, label in zip(variables, labels, strict=True)
    ]
    rng = cache(call.rng)
    tests = [_tested(call, one, groups, rng) for one in characteristics] if options["test"] else []
    where = None if call.state.where is None else deparse(call.state.where)
    described = Table1(characteristics, groups, names, by, tests, options["overall"], unit, where, left_out)
    return call.state, table1(described, options["digits"])


def _rows(call: Call, by: list[str]) -> tuple[Ints, int]:
    """Those that `where` keeps and that have a group and any subject, and the number that have not."""
    table, selected = call.table, select_rows(call.state.where, call.table)
    if (unit := call.options["id"]) and unit not in table.columns:
        table.column(unit, call.span("id"))  # raises, with the nearest name
    gaps = {name: table.columns[name].missing[selected] for name in filter(None, [*by, unit])}
    lost = np.any([np.zeros(len(selected), dtype=bool), *gaps.values()], axis=0)
    lacking = listing((name for name in gaps if gaps[name].any()), "or")
    if lost.all():
        raise LapError(f"every row lacks {lacking}" if lacking else "`where` keeps no rows; a bare `where` clears it")
    if lost.any():
        found = f"{np.count_nonzero(lost):,} of {len(selected):,} rows were left out for want of {lacking}"
        call.notes.append(note("dropped", f"{found}: {cite(table, selected[lost])}."))
    return selected[~lost], int(lost.sum())


def _variables(call: Call, rows: Ints, by: list[str]) -> dict[str, Column]:
    """What to describe, by name. With none listed, every column that is no ID and no date."""
    table, variables = call.table, {}
    for node in expand_columns(call.arguments, table):
        if isinstance(node, tree.Tilde):
            raise LapError("list the columns, and put the groups in an option: `table1 age, sex by=group`", node.span)
        name = _name_of(node)
        if name in variables or name in by:
            raise LapError(f"`{name}` is {'in `by` too' if name in by else 'listed twice'}; name it once", node.span)
        variables[name] = column = SessionScope(table, rows, call=call).column(node)
        if why := _objection(name, column, _MOST_LEVELS):
            raise LapError(f"`{name}` {why}", node.span)
    if call.arguments:
        return variables
    others = {name: table.columns[name].take(rows) for name in table.columns if name not in (*by, call.options["id"])}
    unfit = [name for name, one in others.items() if names_labels(name) or _objection(name, one, _LEVELS_OF_AN_ID)]
    if len(unfit) == len(others):
        raise LapError("name the columns to describe, as in `table1 age, sex by=group`")
    if unfit:
        call.notes.append(note("skipped", f"Passed over {listing(unfit)}, as IDs, dates or faulty; list any you want."))
    return {name: column for name, column in others.items() if name not in unfit}


def _name_of(node: tree.Node) -> str:
    if isinstance(node, tree.Apply) and node.function.name == "factor" and node.arguments:
        node = node.arguments[0]
    return node.name if isinstance(node, tree.Name) else deparse(node)


def _objection(name: str, column: Column, most_levels: int) -> str | None:
    """Why a column has no place in such a table."""
    if isinstance(column, Factor):
        levels = np.count_nonzero(column.counts)
        return column.fault or (
            f"has {levels:,} labels, too many to list; is it an ID?" if levels > most_levels else None
        )
    if isinstance(column, Dates):
        return "holds dates; describe a span of time, such as one date less another"
    if np.any(np.abs(column.values) > _LARGEST):
        return f"is infinite or too large in some rows; leave those out with `where abs({quote_name(name)}) < 1e100`"
    return None


def _chosen_summaries(call: Call, variables: dict[str, Column]) -> dict[str, Summary]:
    chosen: dict[str, Summary] = {}
    summaries: tuple[Summary, ...] = ("mean", "median")
    for summary in summaries:
        for name in map(_name_of, expand_columns(call.options[summary] or (), call.table)):
            if not isinstance(variables.get(name), Numeric):
                raise LapError(f"`{name}` is not among this table's columns of numbers", call.span(summary))
            if chosen.setdefault(name, summary) != summary:
                raise LapError(f"`{name}` is in both `mean` and `median`; choose one", call.span(summary))
    return chosen


def _characteristic(
    call: Call, name: str, label: str, column: Column, groups: Groups, summary: Summary | None
) -> Characteristic:
    if isinstance(column, Factor) or (not summary and len(np.unique(column.values[~column.missing])) == 2):
        return Characteristic(name, label, drop_unused(as_factor(column)), "count")
    summary = summary or ("median" if not call.law.least_squares and is_skewed(column.values, groups) else "mean")
    return Characteristic(name, label, column, summary)


def _tested(call: Call, one: Characteristic, groups: Groups, rng: Callable[[], Generator]) -> dict[str, Any]:
    found = difference_in(one, groups, rng, normal=call.law.least_squares)
    by_f = found["test"] == "welch" and "draws" not in found
    if by_f and isinstance(one.column, Numeric) and is_skewed(one.column.values, groups):
        message = f"`{one.name}` is skewed, so Welch's P can be too small; list it in `median=` for one that holds."
        call.notes.append(note("shape", message))
    return found
