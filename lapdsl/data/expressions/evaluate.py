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
from lapdsl.data import convert, days
from lapdsl.data.convert import as_numbers, is_text, level_values, logical, per_level, spells_numbers
from lapdsl.data.levels import label_value
from lapdsl.data.remarks import remark
from lapdsl.data.selection import expand_columns
from lapdsl.data.table import Column, Dates, Factor, Numeric, Table
from lapdsl.errors import LapError, Span
from lapdsl.syntax import tree
from lapdsl.wording import listing

MAX_SEQUENCE = 1_000_000
ALONG_ROWS = ("rowMeans", "rowSums", "pmin", "pmax")  # whose arguments may be ranges of columns

_TRUTHS = {"TRUE": 1, "true": 1, "T": 1, "FALSE": 0, "false": 0, "F": 0, "NA": -1}
_NUMBERS = {"pi": np.pi, "Inf": np.inf, "inf": np.inf, "NaN": np.nan}
_ARITHMETIC: dict[str, Callable[[Floats, Floats], Floats]] = {
    "+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power,
    "%%": np.mod, "%/%": np.floor_divide,
}  # fmt: skip
_COMPARISONS: dict[str, Callable[[Floats, Floats], Floats]] = {
    "==": np.equal, "!=": np.not_equal, "<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal,
}  # fmt: skip
_FEW_VALUES = 20  # a longer list is a range of measurements, and not some IDs
_ISO_DATE = r"\d{4}-\d\d-\d\d"


def evaluate(node: tree.Node, table: Table) -> Column:
    """The expression's value in every row."""
    return Scope(table).column(node)


def select_rows(where: tree.Node | None, table: Table) -> Ints:
    """The rows in which a condition is true, and so not those in which it is NA."""
    return np.arange(len(table)) if where is None else np.flatnonzero(condition(where, table).codes == 1)


def condition(node: tree.Node, table: Table) -> Factor:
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
            if name in _TRUTHS:
                return logical(np.array([_TRUTHS[name] == 1]), np.array([_TRUTHS[name] < 0]))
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
        return merge(items, np.concatenate, node.span)


def merge(columns: Sequence[Column], pick: Callable[[list[Floats]], Floats], span: Span) -> Column:
    """A column that `pick` makes of others' values: text if any is text, a condition if all are, and else numbers."""
    if any(map(is_text, columns)):
        codes, levels = convert.shared_codes([_untyped_if_missing(column) for column in columns])
        picked = pick(codes)
        return Factor(np.where(np.isnan(picked), -1, picked).astype(np.int32), levels)
    values = pick([as_numbers(column, span) for column in columns])
    return logical(values == 1, np.isnan(values)) if all(isinstance(c, Factor) for c in columns) else Numeric(values)


def _untyped_if_missing(column: Column) -> Column:
    """`NA` is a condition, and must not bring the levels FALSE and TRUE to a factor."""
    return Numeric(np.full(len(column), np.nan)) if column.missing.all() else column


def check_lengths(values: Sequence[Column | Floats], span: Span) -> None:
    lengths = sorted({len(value) for value in values} - {1})
    if len(lengths) > 1:
        cure = "to test for any of several values, use `%in%`"
        raise LapError(f"this pairs {lengths[0]:,} values with {lengths[-1]:,}; {cure}", span)


def sequence(start: float, stop: float, step: float, span: Span) -> Numeric:
    steps = (stop - start) / step if step else np.nan
    if not steps >= 0:
        raise LapError(f"steps of {step:g} do not lead from {start:g} to {stop:g}", span)
    _check_sequence(steps + 1, span)
    return Numeric(start + step * np.arange(int(steps + 1e-10) + 1))


def _check_sequence(length: float, span: Span) -> None:
    if length > MAX_SEQUENCE:
        raise LapError(f"this list has more than {MAX_SEQUENCE:,} values, the limit", span)


def _operate(node: tree.Binary, left: Column, right: Column) -> Column:
    operator = node.operator
    if operator == "~=":
        raise LapError("`~=` is for `expect`; write `==` for equal, or `!=` for not equal", node.span)
    if operator in ("&", "|") and isinstance(node.right, tree.Number | tree.String):
        cure = "for any of several values, write `x %in% c(1, 2)`"
        raise LapError(f"`{node.right.span.text}` alone is no condition; {cure}", node.right.span)
    if operator == "%in%":
        a, b = _comparable(node, left, right)
        return logical(np.where(np.isnan(a), np.isnan(b).any(), np.isin(a, b)))
    check_lengths([left, right], node.span)
    if operator in _COMPARISONS:
        a, b = _comparable(node, left, right)
        return logical(_COMPARISONS[operator](a, b), np.isnan(a) | np.isnan(b))
    if operator == ":" and (len(left) != 1 or len(right) != 1 or is_text(left)):
        cures = "to cross factors, use `interaction(a, b)`, and for several columns `rowMeans(a:b)`"
        raise LapError(f"`:` here makes a range, as in `1:5`; {cures}", node.span)
    a, b = as_numbers(left, node.left.span), as_numbers(right, node.right.span)
    if operator == ":":
        return sequence(a[0], b[0], 1.0 if b[0] >= a[0] else -1.0, node.span)
    if operator in _ARITHMETIC:
        return Numeric(_ARITHMETIC[operator](a, b))
    unknown = np.isnan(a) | np.isnan(b)
    if operator == "&":  # FALSE & NA is FALSE, and TRUE | NA is TRUE
        false = (a == 0) | (b == 0)
        return logical(~false, unknown & ~false)
    true = (np.abs(a) > 0) | (np.abs(b) > 0)
    return logical(true, unknown & ~true)


def _comparable(node: tree.Binary, left: Column, right: Column) -> tuple[Floats, Floats]:
    """Two arrays of numbers that compare as the operands do."""
    with_na = any(isinstance(side, tree.Name) and side.span.text == "NA" for side in node.children())
    if with_na and node.operator != "%in%":
        raise LapError("a comparison with NA is never true or false; use `is.na(x)` or `!is.na(x)`", node.span)
    if not (is_text(left) or is_text(right)):
        if node.operator in ("==", "!=", "%in%") and isinstance(left, Numeric) and _is_literal(node.right):
            _point_out_twins(left, as_numbers(right, node.right.span), node.left.span.text)
        return as_numbers(left, node.left.span), as_numbers(right, node.right.span)
    if _is_literal(node.left) and not _is_literal(node.right):
        return _against(node, right, node.right, left, node.left)[::-1]
    return _against(node, left, node.left, right, node.right)


def _point_out_twins(column: Numeric, wanted: Floats, owner: str) -> None:
    """A number finds every spelling of itself, which is wrong where `3.1` and `3.10` are two animals."""
    if column.typed is None or len(wanted) > _FEW_VALUES:
        return
    for value in wanted:
        rows = np.flatnonzero(column.values == value)
        texts = convert.as_labels(column.take(rows)).levels if len(rows) > 1 else ()
        if len(texts) > 1:
            remark(
                "levels", f'`{owner}` holds {listing(texts)}, which are all {value:g}; for one, quote it: "{texts[-1]}"'
            )


def _against(
    node: tree.Binary, subject: Column, subject_node: tree.Node, other: Column, other_node: tree.Node
) -> tuple[Floats, Floats]:
    owner = subject_node.span.text
    ordering = node.operator in ("<", "<=", ">", ">=")
    if isinstance(subject, Dates) and isinstance(other, Factor):
        by_level = days.days_of(other.levels, days.ISO)
        if np.isnan(by_level).any():
            raise LapError(f'`{owner}` is dates; compare it with one written as "2024-01-31"', other_node.span)
        return subject.values, per_level(other, by_level)
    if isinstance(subject, Numeric) and not ordering and convert.spelled_twice(subject):
        subject = convert.as_labels(subject)  # `id == "3.10"` asks for that text, and not for 3.1
    if isinstance(subject, Numeric):
        assert isinstance(other, Factor)
        if not spells_numbers(other):
            raise LapError(f"`{owner}` is numbers, and `{other_node.span.text}` is text", node.span)
        return subject.values, level_values(other)
    if ordering and isinstance(other, Numeric) and spells_numbers(subject):  # `where dose > 0` outlives `factor dose`
        return level_values(subject), other.values
    other = convert.spelled_like(_untyped_if_missing(other), subject.levels)
    if ordering:
        if not all(re.fullmatch(_ISO_DATE, level) for level in (*subject.levels, *other.levels)):
            raise LapError(f"`{owner}` is a factor, whose levels have no size; use `==`, `!=` or `%in%`", node.span)
    elif _is_literal(other_node) and not _is_literal(subject_node):
        known = set(subject.levels)
        if unknown := [level for level in other.levels if level not in known]:
            raise convert.no_level(unknown[0], owner, subject.levels, other_node.span)
    labels = dict.fromkeys([*subject.levels, *other.levels])
    rank = {label: index for index, label in enumerate(sorted(labels) if ordering else labels)}
    return per_level(subject, [rank[x] for x in subject.levels]), per_level(other, [rank[x] for x in other.levels])


def _is_literal(node: tree.Node) -> bool:
    """Whether this is a constant or a list of them, as opposed to something computed from columns."""
    return all(part.span.text in ("NA", "TRUE", "FALSE") for part in node.walk() if isinstance(part, tree.Name))
