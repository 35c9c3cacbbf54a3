"""Evaluate expressions over a table's columns, with R's rules for missing values.

A constant is a column of one value, which is recycled. No other length is: `x == c(1, 2)` is a mistake in R too,
only a silent one.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from lapdsl import watch
from lapdsl.arrays import Floats, Ints
from lapdsl.data import convert
from lapdsl.data.convert import as_numbers, is_text, logical
from lapdsl.data.days import moved_dates
from lapdsl.data.expressions.comparisons import comparable, untyped_if_missing
from lapdsl.data.levels import label_value
from lapdsl.data.selection import expand_columns
from lapdsl.data.table import Column, Dates, Factor, Numeric, Table
from lapdsl.errors import LapError, Span
from lapdsl.syntax import tree

MAX_SEQUENCE = 1_000_000
ALONG_ROWS = ("rowMeans", "rowSums", "pmin", "pmax")  # whose arguments may be ranges of columns

TRUTHS = {"TRUE": 1, "true": 1, "T": 1, "FALSE": 0, "false": 0, "F": 0, "NA": -1}
_NUMBERS = {"pi": np.pi, "Inf": np.inf, "inf": np.inf, "NaN": np.nan}
_BARE_DATE = re.compile(r"\d{4}([-/])\d\d?\1\d\d?\b|\d\d?([-/])\d\d?\2\d{4}\b")
_ARITHMETIC: dict[str, Callable[[Floats, Floats], Floats]] = {
    "+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power,
    "%%": np.mod, "%/%": np.floor_divide,
}  # fmt: skip
_COMPARISONS: dict[str, Callable[[Floats, Floats], Floats]] = {
    "==": np.equal, "!=": np.not_equal, "<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal,
}  # fmt: skip


def evaluate(node: tree.Node, table: Table) -> Column:
    """The expression's value in every row."""
    return Scope(table).column(node)


def select_rows(where: tree.Node | None, table: Table) -> Ints:
    """The rows in which a condition is true, and so not those in which it is NA."""
    return np.arange(len(table)) if where is None else np.flatnonzero(condition(where, table).codes == 1)


def condition(node: tree.Node, table: Table) -> Factor:
    """The expression's value in every row, which must be TRUE, FALSE or NA."""
    value = evaluate(node, table)
    if not (isinstance(value, Factor) and value.logical):
        example = f'== "{value.levels[0]}"' if isinstance(value, Factor) and value.levels else "> 0"
        raise LapError(f"this is not true or false; compare it, as in `{node.span.text} {example}`", node.span)
    return value


def columns_in(node: tree.Node, table: Table) -> list[str]:
    """The table's columns that an expression names, each once, with those inside a range."""
    names: list[str] = []
    for part in node.walk():
        if isinstance(part, tree.Name):
            names.append(part.name)
        elif isinstance(part, tree.Apply) and part.function.name in ALONG_ROWS:
            with suppress(LapError):  # evaluating it will say what is wrong
                listed = expand_columns(row_arguments(part), table)
                names += [each.name for each in listed if isinstance(each, tree.Name)]
    return [name for name in dict.fromkeys(names) if name in table.columns]


def row_arguments(node: tree.Apply) -> list[tree.Node]:
    """The arguments of a function in `ALONG_ROWS`, without the `cbind` that R would need around them."""
    arguments: list[tree.Node] = []
    for part in node.arguments:
        is_bound = isinstance(part, tree.Apply) and part.function.name == "cbind" and bool(part.arguments)
        arguments += part.children() if is_bound else [part]
    return arguments


def undefined_rows(node: tree.Node, table: Table, rows: Ints) -> Ints:
    """Of `rows`, in which the expression is missing, those that owe this to a function and not to the data."""
    if any(isinstance(part, tree.Name) and part.name == "NA" for part in node.walk()):
        return rows[:0]
    for name in columns_in(node, table):
        rows = rows[~table.columns[name].take(rows).missing]
    return rows


def check_names(node: tree.Node, table: Table) -> None:
    """Refuse a name that is neither a column nor a constant, without evaluating anything."""
    for part in node.walk():
        if isinstance(part, tree.Name) and part.name not in table.columns:
            Scope(table).value(part)


@dataclass(eq=False)
class Scope:
    """The rows over which expressions are evaluated: all of `table`, or its `rows`.

    Calls such as `mean(x)` and `poly(x, 2)` learn something from whole columns. They learn it from `training`, if
    there is one, and leave it in `memory`, so that it is the same for whatever rows come later.
    """

    table: Table
    rows: Ints | None = None
    training: Scope | None = None
    memory: dict[tree.Node, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.rows is not None and np.array_equal(self.rows, np.arange(len(self.table))):
            self.rows = None  # which spares a copy of every column

    def __len__(self) -> int:
        return len(self.table if self.rows is None else self.rows)

    def over(self, table: Table, rows: Ints | None = None) -> Scope:
        """Other rows, for which this scope is the training."""
        return Scope(table, rows, self, self.memory)

    def place(self, index: int) -> str:
        return self.table.place(int(index if self.rows is None else self.rows[index]))

    def column(self, node: tree.Node) -> Column:
        """A value for each row."""
        value = self.value(node)
        if len(value) not in (1, len(self)):
            raise LapError(f"this has {len(value):,} values, and there are {len(self):,} rows", node.span)
        return value if len(value) == len(self) else value.take(np.zeros(len(self), dtype=np.intp))

    def value(self, node: tree.Node) -> Column:
        """A value for each row, or a constant, or a list."""
        watch.tick()
        with np.errstate(all="ignore"):
            return self._value(node)

    def _value(self, node: tree.Node) -> Column:
        match node:
            case tree.Name():
                return self._name(node)
            case tree.Number():
                if label_value(node.span.text) == node.value:
                    return convert.typed_number(node.value, node.span.text)
                return Numeric(np.array([node.value]))
            case tree.String():
                return Factor(np.zeros(1, dtype=np.int32), (node.value,))
            case tree.Group():
                return self._value(node.inner)
            case tree.Vector():
                return self._list(node)
            case tree.Unary():
                values = as_numbers(self._value(node.operand), node.operand.span)
                if node.operator == "!":
                    return logical(values == 0, np.isnan(values))
                return Numeric(-values if node.operator == "-" else values)
            case tree.Binary():
                first, steps = node.chain()
                value = self._value(first)
                for step in steps:
                    value = _operate(step, value, self.value(step.right))
                return value
            case tree.Apply():
                from lapdsl.data.expressions.functions import call

                return call(node, self)
        raise LapError("a formula has no value; `~` belongs in `fit` and `compare`", node.span)

    def _name(self, node: tree.Name) -> Column:
        name = node.name
        if name not in self.table.columns and not node.quoted:
            if name in TRUTHS:
                return logical(np.array([TRUTHS[name] == 1]), np.array([TRUTHS[name] < 0]))
            if name in _NUMBERS:
                return Numeric(np.array([_NUMBERS[name]]))
            if any(isinstance(other, Factor) and name in other.levels for other in self.table.columns.values()):
                raise LapError(f'no column `{name}`; a level goes in quotes, as in "{name}"', node.span)
            if not self.table.columns:
                raise LapError(f"`{name}` has no value here; type the numbers themselves, or text in quotes", node.span)
        column = self.table.column(name, node.span)
        return column if self.rows is None else column.take(self.rows)

    def _list(self, node: tree.Vector) -> Column:
        if not node.items:
            raise LapError("this list is empty", node.span)
        items = [self._value(item) for item in node.items]
        _check_sequence(sum(map(len, items)), node.span)
        if all(isinstance(item, Numeric) for item in items):
            return convert.concatenate(items)  # which keeps `3.10` as it was typed
        return merge(items, np.concatenate, node.span)


def merge(columns: Sequence[Column], pick: Callable[[list[Floats]], Floats], span: Span) -> Column:
    """A column that `pick` makes of others' values: text if any is text, a condition if all are, and else numbers."""
    if any(map(is_text, columns)):
        codes, levels = convert.shared_codes([untyped_if_missing(column) for column in columns])
        picked = pick(codes)
        return Factor(np.where(np.isnan(picked), -1, picked).astype(np.int32), levels)
    if any(isinstance(column, Numeric) and convert.text_matters(column) for column in columns):
        return _picked_as_typed(columns, pick, span)
    values = pick([as_numbers(column, span) for column in columns])
    return logical(values == 1, np.isnan(values)) if all(isinstance(c, Factor) for c in columns) else Numeric(values)


def _picked_as_typed(columns: Sequence[Column], pick: Callable[[list[Floats]], Floats], span: Span) -> Column:
    """`pick` chooses among the cells' positions, so that each keeps its text."""
    gap = type(next(column for column in columns if isinstance(column, Numeric) and convert.text_matters(column)))
    parts = [
        gap(np.full(len(column), np.nan)) if column.missing.all() else _numeric(column, span) for column in columns
    ]
    ends = np.cumsum([len(part) for part in parts])
    positions = pick([np.arange(end - len(part), end, dtype=float) for part, end in zip(parts, ends, strict=True)])
    cells = convert.concatenate([*parts, gap(np.array([np.nan]))])
    return cells.take(np.where(np.isnan(positions), ends[-1], positions).astype(np.intp))


def _numeric(column: Column, span: Span) -> Numeric:
    return column if isinstance(column, Numeric) else Numeric(as_numbers(column, span))


def check_lengths(values: Sequence[Column | Floats], span: Span) -> None:
    """Refuse operands of different lengths. A constant goes with any."""
    lengths = sorted({len(value) for value in values} - {1})
    if len(lengths) > 1:
        cure = "to test for any of several values, use `%in%`"
        raise LapError(f"this pairs {lengths[0]:,} values with {lengths[-1]:,}; {cure}", span)


def sequence(start: float, stop: float, step: float, span: Span) -> Numeric:
    """The numbers from `start` in equal steps, as far as `stop`."""
    steps = (stop - start) / step if step else np.nan
    if not steps >= 0:
        raise LapError(f"steps of {step:g} do not lead from {start:g} to {stop:g}", span)
    _check_sequence(steps + 1, span)
    return Numeric(start + step * np.arange(int(steps + 1e-10) + 1))


def _check_sequence(length: float, span: Span) -> None:
    if length > MAX_SEQUENCE:
        raise LapError(f"this list has more than {MAX_SEQUENCE:,} values, the limit", span)


def _refuse_bare_date(operand: tree.Node) -> None:
    """Without quotes 2024-01-31 is the number 1992, and every recent date is larger.

    The script is searched, and not the operand, which in `day - 2024-01-31` is only the year.
    """
    source, start, _ = operand.span
    if found := _BARE_DATE.match(source.text, start):
        cure = 'write a date with the year first and in quotes, as in `as.Date("2024-01-31")`'
        raise LapError(f"`{found[0]}` would be worked out as arithmetic; {cure}", Span(source, start, found.end()))


def _operate(node: tree.Binary, left: Column, right: Column) -> Column:
    operator = node.operator
    if operator == "~=":
        raise LapError("`~=` is for `expect`; write `==` for equal, or `!=` for not equal", node.span)
    if operator in ("&", "|") and isinstance(node.right, tree.Number | tree.String):
        cure = "for any of several values, write `x %in% c(1, 2)`"
        raise LapError(f"`{node.right.span.text}` alone is no condition; {cure}", node.right.span)
    if isinstance(left, Dates) or isinstance(right, Dates):
        _refuse_bare_date(node.right if isinstance(left, Dates) else node.left)
    if operator == "%in%":
        a, b = comparable(node, left, right)
        return logical(np.where(np.isnan(a), np.isnan(b).any(), np.isin(a, b)))
    check_lengths([left, right], node.span)
    if operator in _COMPARISONS:
        a, b = comparable(node, left, right)
        return logical(_COMPARISONS[operator](a, b), np.isnan(a) | np.isnan(b))
    if operator == ":" and (len(left) != 1 or len(right) != 1 or is_text(left)):
        cures = "to cross factors, use `interaction(a, b)`, and for several columns `rowMeans(a:b)`"
        raise LapError(f"`:` here makes a range, as in `1:5`; {cures}", node.span)
    a, b = as_numbers(left, node.left.span), as_numbers(right, node.right.span)
    if operator == ":":
        return sequence(a[0], b[0], 1.0 if b[0] >= a[0] else -1.0, node.span)
    if operator in _ARITHMETIC:
        dated = isinstance(left, Dates), isinstance(right, Dates)
        moves_a_date = dated == (True, False) if operator == "-" else operator == "+" and sum(dated) == 1
        return (moved_dates if moves_a_date else Numeric)(_ARITHMETIC[operator](a, b))
    unknown = np.isnan(a) | np.isnan(b)
    if operator == "&":  # FALSE & NA is FALSE, and TRUE | NA is TRUE
        false = (a == 0) | (b == 0)
        return logical(~false, unknown & ~false)
    true = (np.abs(a) > 0) | (np.abs(b) > 0)
    return logical(true, unknown & ~true)
