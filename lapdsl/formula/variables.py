"""The values of a formula's variables, in the rows that are fitted or in new ones."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from lapdsl.arrays import Floats, Ints
from lapdsl.data.convert import as_numbers, is_text, iso_dates, recode, spelled_like, used_levels
from lapdsl.data.days import look_like_dates
from lapdsl.data.expressions.evaluate import Scope, undefined_rows
from lapdsl.data.table import Column, Dates, Factor, Numeric, Table
from lapdsl.errors import LapError
from lapdsl.formula.terms import Formula, each_row
from lapdsl.result import Note, note
from lapdsl.syntax import tree
from lapdsl.syntax.deparse import deparse, quote_name
from lapdsl.wording import listing, suggest

Variable = Factor | np.ndarray[Any, Any]  # numbers have a row for each row, and several columns from `poly` and splines

_TOTAL = r"(?i)total|^n$|^(n_?)?reads$|(?<![a-z])(n?tot|n?trials|cov|coverage|depth|size|all|tested)(?![a-z])"


def variable(node: tree.Node, scope: Scope) -> Variable:
    """A variable's values in the scope's rows: a factor, or numbers (n, columns)."""
    if isinstance(node, tree.Apply) and node.function.name == "poly":
        from lapdsl.data.expressions.functions import poly_columns

        return poly_columns(node, scope)
    if isinstance(node, tree.Apply) and node.function.name in ("ns", "bs"):
        from lapdsl.data.expressions.splines import spline_columns

        return spline_columns(node, scope)
    column = scope.column(node)
    return column.values[:, None] if isinstance(column, Numeric) else column


def response_parts(formula: Formula) -> tuple[tree.Node, ...]:
    """The response, or the two halves of `cbind(successes, failures)`."""
    node = formula.response
    if not (isinstance(node, tree.Apply) and node.function.name == "cbind"):
        return (node,) if node else ()
    parts = (*node.arguments, *(keyword.value for keyword in node.keywords))
    if len(parts) != 2:
        raise LapError("`cbind` takes successes and failures; to fit many responses, use `scan`", node.span)
    return parts


def total_as_failures(formula: Formula, first: Floats, second: Floats) -> list[Note]:
    """A note if the second half of a `cbind` is named like a total, and is never below the first."""
    hits, total = response_parts(formula)
    if not (isinstance(total, tree.Name) and re.search(_TOTAL, total.name) and np.all(second >= first)):
        return []
    minus = deparse(hits) if isinstance(hits, tree.Name | tree.Apply) else f"({deparse(hits)})"
    right = f"cbind({deparse(hits)}, {deparse(total)} - {minus})"
    message = f"`{total.name}` is taken as the failures. If it counts all the trials, write `{right}`."
    return [note("suspect", message)]


def offset_of(formula: Formula, scope: Scope) -> Floats | None:
    """The sum of a formula's offsets in the scope's rows; None if it has none."""
    parts = [as_numbers(scope.column(node), node.span) for node in formula.offsets]
    with np.errstate(all="ignore"):
        return np.sum(parts, axis=0) if parts else None


def cause(key: str) -> tuple[str, str]:
    """For a key of the counts that `complete_rows` gives: the variable, and "missing" or "undefined"."""
    name = key.removesuffix(" (undefined)")
    return name.strip("`"), "missing" if name == key else "undefined"


def complete_rows(
    formulas: Sequence[Formula], table: Table, rows: Ints, further: Sequence[tree.Node] = ()
) -> tuple[Ints, dict[str, int]]:
    """Those of `rows` that have every formula's variables and the `further` ones, and how many each lacks.

    Rows in which a variable has no value although its columns do, as with log(-1), are counted under
    "log(x) (undefined)". An infinite value in a row that would be kept is an error.
    """
    nodes = {deparse(node): node for node in further}
    for formula in formulas:
        nodes |= {deparse(node): node for node in (*response_parts(formula), *formula.offsets)} | formula.variables
        nodes |= {deparse(node): node for node in formula.group_nodes if not each_row(node, table)}
    scope = Scope(table, rows)
    lost = np.zeros(len(rows), dtype=bool)
    counts: dict[str, int] = {}
    endless: list[tuple[tree.Node, Ints]] = []
    for text, node in nodes.items():
        value = variable(node, scope)
        if isinstance(value, Factor):
            missing = value.missing
        elif np.isfinite(value).all():
            continue
        else:
            missing = np.isnan(value).sum(axis=1) > 0
            endless.append((node, np.flatnonzero(np.isinf(value).any(axis=1))))
        if missing.any():
            undefined = len(undefined_rows(node, table, rows[missing]))
            counts |= {text: int(missing.sum()) - undefined, f"{text} (undefined)": undefined}
            lost |= missing
    for node, places in endless:
        if len(kept := places[~lost[places]]):
            from lapdsl.data.expressions.arguments import infinite

            raise infinite(node, scope, kept[0])
    return rows[~lost] if counts else rows, {text: count for text, count in counts.items() if count}


def conformed(new: Table, name: str, model: Column, seen: Sequence[str]) -> Column:
    """A column of new data, made the same kind as the one that was fitted, whose rows showed the levels `seen`."""
    if name not in new.columns:
        raise LapError(f"the model needs `{name}`, which {new.name} lacks; it has {listing(new.columns)}")
    if new.columns[name].missing.all():
        blank = Numeric(np.full(len(new), np.nan))
        return blank if isinstance(model, Numeric) else Factor(np.full(len(new), -1), model.levels, model.logical)
    if isinstance(model, Factor) and is_text(new.columns[name]) and look_like_dates(model.levels):
        return new.columns[name]  # a trend takes new days; a term that needs levels checks them itself
    if isinstance(model, Factor):
        factor = under_levels(new.columns[name], quote_name(name), seen)
        return Factor(recode(factor, model.levels).codes, model.levels, model.logical)
    column = new.column(name)
    if isinstance(column, Factor) and isinstance(model, Dates):
        return iso_dates(column)
    if isinstance(column, Factor):
        raise LapError(f"`{name}` is numbers in the model, and here it is text ({listing(column.levels, most=4)})")
    return column


def under_levels(column: Column, text: str, levels: Sequence[str]) -> Factor:
    """New values of the factor `text`, coded by the levels that were fitted."""
    factor, known = spelled_like(column, levels), set(levels)
    if unseen := [label for label in used_levels(factor) if label not in known]:
        hint = suggest(unseen[0], levels) or f"; it was fitted to {listing(levels)}"
        raise LapError(f"the model has not seen the level `{unseen[0]}` of `{text.strip('`')}`{hint}")
    return recode(factor, levels)
