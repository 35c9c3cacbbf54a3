"""Small tables and trees for tests of expressions and formulas."""

import numpy as np

from lapdsl.data.convert import logical
from lapdsl.data.levels import sort_levels
from lapdsl.data.table import Factor, Numeric, Table
from lapdsl.formula.matrix import build, complete_rows
from lapdsl.formula.terms import read_formula
from lapdsl.syntax.parser import parse_expression


def table_of(columns):
    """Lists of numbers, text or booleans, with None where missing."""

    def made(values):
        if any(isinstance(value, str) for value in values):
            levels = sort_levels(value for value in values if value is not None)
            position = {level: index for index, level in enumerate(levels)}
            return Factor(np.array([position.get(value, -1) for value in values]), tuple(levels))
        return logical(np.array(values)) if isinstance(values[0], bool) else Numeric(np.array(values, dtype=float))

    return Table({name: made(values) for name, values in columns.items()})


def formula_of(text, table, previous=None):
    return read_formula(parse_expression(text), table, previous and formula_of(previous, table))


def matrix_of(text, table, contrasts="treatment", previous=None):
    formula, every = formula_of(text, table, previous), np.arange(len(table))
    return build(formula, table, complete_rows([formula], table, every)[0], contrasts, every)
