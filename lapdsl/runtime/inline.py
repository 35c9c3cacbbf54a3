"""Statements that rebuild a table from inline text, for data that came from Python and has no file."""

import io
from collections.abc import Callable

import numpy as np

from lapdsl.data.table import Factor, Numeric, Table, same_column
from lapdsl.data.writing import write_table
from lapdsl.errors import LapError
from lapdsl.runtime.state import State
from lapdsl.syntax.deparse import quote_name, quote_text


def statements_for(table: Table, run_afresh: Callable[[str], State]) -> list[str]:
    """Statements that were tried, and give back the very same table.

    Factors are written as their labels, or as numbered codes if labels such as `NA` would be read otherwise.
    """
    fault = "it reads back differently"
    for coded in (False, True):
        try:
            statements = _statements(table, coded)
            rebuilt = run_afresh("\n".join(statements)).table
            if rebuilt is not None and _same(rebuilt, table):
                return statements
        except LapError as error:
            fault = error.message
    raise LapError(f"the data came from Python and cannot be written into a script ({fault}); load it from a file")


def _statements(table: Table, coded: bool) -> list[str]:
    text = io.StringIO()
    factors = {name: column for name, column in table.columns.items() if isinstance(column, Factor)}
    codes = {
        name: Numeric(np.where(factor.missing, np.nan, factor.codes))
        for name, factor in factors.items()
        if coded or factor.logical
    }
    write_table(Table({**table.columns, **codes}), text, ",", guard=str)
    mark = "'''" if '"""' in text.getvalue() else '"""'
    loading = f'data {mark}\n{text.getvalue()}{mark} sep="," decimal="." skip=0'
    return [loading, *(_restoring(quote_name(name), factor, coded) for name, factor in factors.items())]


def _restoring(name: str, column: Factor, coded: bool) -> str:
    if column.logical:
        return f"let {name} = {name} == 1"
    labels = ", ".join(map(quote_text, column.levels))
    if coded:
        return f"let {name} = factor({name}, levels={list(range(len(column.levels)))}, labels=[{labels}])"
    return f"factor {name} levels=[{labels}]"


def _same(one: Table, other: Table) -> bool:
    ours, theirs = one.columns, other.columns
    return list(ours) == list(theirs) and all(map(same_column, ours.values(), theirs.values()))
