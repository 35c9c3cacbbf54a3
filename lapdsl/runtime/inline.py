"""Statements that rebuild a table from inline text, for data that came from Python and has no file."""

import csv
import io
from collections.abc import Callable

import numpy as np

from lapdsl.data.convert import labels_of
from lapdsl.data.table import Column, Factor, Numeric, Table
from lapdsl.errors import LapError
from lapdsl.runtime.state import State
from lapdsl.syntax.deparse import quote_name, quote_text


def statements_for(table: Table, run_afresh: Callable[[str], State]) -> list[str]:
    """Factors are written as their labels, or as numbered codes if labels such as `NA` would be read otherwise.

    Either way the statements are tried, and returned only if they give back the very same table.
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
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(table.columns)
    writer.writerows(zip(*(_cells(column, coded) for column in table.columns.values()), strict=True))
    mark = "'''" if '"""' in text.getvalue() else '"""'
    statements = [f'data {mark}\n{text.getvalue()}{mark} sep="," decimal="." skip=0']
    for name, column in table.columns.items():
        if isinstance(column, Factor):
            statements.append(_restoring(quote_name(name), column, coded))
    return statements


def _cells(column: Column, coded: bool) -> list[str]:
    if isinstance(column, Numeric):
        spellings = {"nan": "NA", "inf": "Inf", "-inf": "-Inf"}
        return [spellings.get(cell, cell.removesuffix(".0")) for cell in map(repr, column.values.tolist())]
    if coded or column.logical:
        return ["NA" if code < 0 else str(code) for code in column.codes.tolist()]
    return ["NA" if label is None else label for label in labels_of(column)]


def _restoring(name: str, column: Factor, coded: bool) -> str:
    if column.logical:
        return f"let {name} = {name} == 1"
    labels = ", ".join(map(quote_text, column.levels))
    if coded:
        return f"let {name} = factor({name}, levels={list(range(len(column.levels)))}, labels=[{labels}])"
    return f"factor {name} levels=[{labels}]"


def _same(one: Table, other: Table) -> bool:
    return list(one.columns) == list(other.columns) and all(map(_equal, one.columns.values(), other.columns.values()))


def _equal(one: Column, other: Column) -> bool:
    if isinstance(one, Numeric) and isinstance(other, Numeric):
        return np.array_equal(one.values, other.values, equal_nan=True)
    if isinstance(one, Factor) and isinstance(other, Factor):
        return (one.levels, one.logical) == (other.levels, other.logical) and np.array_equal(one.codes, other.codes)
    return False
