"""The two sides of a comparison, where text meets numbers: `diet == "rich"`, `id == "3.10"`, `day > "2024-01-31"`."""

import re

import numpy as np

from lapdsl.arrays import Floats
from lapdsl.data import convert
from lapdsl.data.convert import as_numbers, is_text, level_values, per_level, spells_numbers
from lapdsl.data.remarks import remark
from lapdsl.data.table import Column, Dates, Factor, Numeric
from lapdsl.errors import LapError
from lapdsl.syntax import tree
from lapdsl.wording import listing

_FEW_VALUES = 20  # a longer list is a range of measurements, and not some IDs
_ISO_DATE = r"\d{4}-\d\d-\d\d"


def comparable(node: tree.Binary, left: Column, right: Column) -> tuple[Floats, Floats]:
    """Two arrays of numbers that compare as the operands do."""
    with_na = any(isinstance(side, tree.Name) and side.span.text == "NA" for side in node.children())
    if with_na and node.operator != "%in%":
        raise LapError("a comparison with NA is never true or false; use `is.na(x)` or `!is.na(x)`", node.span)
    if not (is_text(left) or is_text(right)):
        if node.operator in ("==", "!=", "%in%") and isinstance(left, Numeric) and _is_literal(node.right):
            _point_out_spellings(left, as_numbers(right, node.right.span), node.left.span.text)
        return as_numbers(left, node.left.span), as_numbers(right, node.right.span)
    constant_first = _is_literal(node.left) and not _is_literal(node.right) and not isinstance(left, Dates)
    if constant_first or isinstance(right, Dates):
        return _against(node, right, node.right, left, node.left)[::-1]
    return _against(node, left, node.left, right, node.right)


def _point_out_spellings(column: Numeric, wanted: Floats, owner: str) -> None:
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
        return subject.values, convert.iso_dates(other, other_node.span).values
    if isinstance(subject, Numeric) and not ordering and convert.text_matters(subject):
        assert isinstance(other, Factor)
        if convert.spelled_twice(subject) or not spells_numbers(other):
            subject = convert.as_labels(subject)  # `id == "3.10"` asks for that text, and not for 3.1; so does "1L"
    if isinstance(subject, Numeric):
        assert isinstance(other, Factor)
        if not spells_numbers(other):
            raise LapError(f"`{owner}` is numbers, and `{other_node.span.text}` is text", node.span)
        return subject.values, level_values(other)
    if ordering and isinstance(other, Numeric) and spells_numbers(subject):  # `where dose > 0` outlives `factor dose`
        return level_values(subject), other.values
    other = convert.spelled_like(untyped_if_missing(other), subject.levels)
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


def untyped_if_missing(column: Column) -> Column:
    """`NA` is a condition, and must not bring the levels FALSE and TRUE to a factor."""
    return Numeric(np.full(len(column), np.nan)) if column.missing.all() else column
