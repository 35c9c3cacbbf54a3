"""Where a scan's sites come from: a matrix in a file, or columns of the data."""

from collections.abc import Sequence
from contextlib import ExitStack, closing
from typing import NamedTuple

import numpy as np

from lapdsl.arrays import Ints
from lapdsl.data.reading.log import Log
from lapdsl.data.table import Table
from lapdsl.errors import LapError, Span
from lapdsl.errors import Source as Script
from lapdsl.formula.terms import read_formula
from lapdsl.models.setting import Setting, arrays_of, usable_rows
from lapdsl.result import Note
from lapdsl.scan.reading.blocks import Block, Pieces, in_parts, sites_per_block, with_trials
from lapdsl.scan.reading.matrix import Matrix
from lapdsl.scan.reading.samples import Samples, best_column
from lapdsl.scan.run import Source
from lapdsl.syntax import tree
from lapdsl.syntax.deparse import deparse, quote_name


class Found(NamedTuple):
    """Sites, on the data's `rows`. Only files have `logs`."""

    name: str
    source: Source
    rows: Ints
    notes: Sequence[Note] = ()
    logs: Sequence[Log] = ()


def from_matrices(matrices: list[Matrix], table: Table, column: str | None, rows: Ints, span: Span) -> Found:
    """The values, and perhaps their trials. `column` holds the samples' names, and `span` is where that was typed."""
    first, *others = matrices
    if column is None:
        guess = best_column(table, first.labels)
        cure = (
            f"add `id={quote_name(guess)}`" if guess else "add `id=` with the column of the data that holds their names"
        )
        raise LapError(f"the samples of {first.log.name} are matched with the data by name; {cure}")

    samples = Samples(table, column, rows.tolist(), span)
    matches = [matrix.match(samples) for matrix in matrices]
    shared = [row for row in rows.tolist() if all(row in match.places for match in matches)]
    if not shared:
        raise LapError(f"{first.log.name} and {others[0].log.name} have no sample in common")

    def pieces() -> Pieces:
        with ExitStack() as stack:
            each = [
                stack.enter_context(closing(matrix.pieces([match.places[row] for row in shared])))
                for matrix, match in zip(matrices, matches, strict=True)
            ]
            yield from with_trials(each[0], each[1], (first.log.name, others[0].log.name)) if others else each[0]

    notes = [entry for match in matches for entry in match.notes]
    source = Source(pieces, first.sites, first.counted)
    return Found(first.log.name, source, np.array(shared), notes, [matrix.log for matrix in matrices])


def from_columns(setting: Setting, node: tree.Tilde, rows: Ints) -> Found:
    """Each response is read as `fit` would read it."""
    left, table = node.left, setting.table
    assert left is not None
    items = left.items if isinstance(left, tree.Vector) else (left,)
    if not items:
        raise LapError("name at least one response, as in `scan [a, b] ~ age`", left.span)
    if isinstance(left, tree.Name) and left.name not in table.columns and "." in left.name:
        raise LapError(f'no column `{left.name}`; a path goes in quotes: scan "{left.name}" ~ …', left.span)
    values, weights = np.full((len(items), len(rows)), np.nan), np.ones((len(items), len(rows)))
    level, names = tree.Number(Span(Script("", "1"), 0, 1), 1.0), []
    terms = {deparse(part) for part in node.right.walk() if isinstance(part, tree.Name)}
    for site, item in enumerate(items):
        if isinstance(item, tree.String) and item.value in table.columns:
            item = tree.Name(item.span, item.value, quoted=True)
        if deparse(item) in terms:
            read_formula(tree.Tilde(node.span, item, node.right), table)  # refuses a response that is a term too
        names.append(item.name if isinstance(item, tree.Name) else deparse(item))
        formula = read_formula(tree.Tilde(node.span, item, level), table)
        own = np.intersect1d(rows, usable_rows([(setting, formula)])[0], assume_unique=True)
        if len(own):
            arrays, places = arrays_of(setting, formula, own), np.searchsorted(rows, own)
            values[site, places] = arrays.y
            weights[site, places] = 1.0 if arrays.design.weights is None else arrays.design.weights[0]
    shared = setting.law.additive or (setting.weights is None and (weights == 1).all())
    block = Block(names, values, {}, weights=None if shared else weights)
    return Found(table.name, Source(lambda: in_parts([block], sites_per_block(len(rows))), len(names)), rows)
