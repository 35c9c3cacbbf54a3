"""Where a scan's sites come from: a matrix in a file, or columns of the data."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import ExitStack, closing
from typing import NamedTuple

import numpy as np

from lapdsl.arrays import Ints
from lapdsl.data.reading.log import Log, Settings
from lapdsl.errors import LapError, Span, located
from lapdsl.errors import Source as Script
from lapdsl.formula.terms import read_formula
from lapdsl.models.model import Setting, bind, usable_rows
from lapdsl.noise.location import Location
from lapdsl.result import Note
from lapdsl.runtime.call import Call
from lapdsl.scan.reading.blocks import Block, Pieces, in_parts, sites_per_block, with_trials
from lapdsl.scan.reading.matrix import Matrix, open_matrix
from lapdsl.scan.reading.samples import Samples, best_column
from lapdsl.scan.run import Source
from lapdsl.syntax import tree
from lapdsl.syntax.deparse import deparse, quote_name
from lapdsl.wording import listing, suggest


class Found(NamedTuple):
    """Sites, on the data's `rows`. Only files have `logs`."""

    name: str
    source: Source
    rows: Ints
    notes: Sequence[Note] = ()
    logs: Sequence[Log] = ()


def id_column(call: Call) -> str | None:
    return call.options["id"] or ("id" if "id" in call.table.columns else call.table.row_names)


def from_file(call: Call, node: tree.String, rows: Ints, cleanup: ExitStack) -> Found:
    table, options, column = call.table, call.options, id_column(call)
    if column is not None and column not in table.columns:
        hint = suggest(column, table.columns) or f"; the columns are {listing(table.columns)}"
        raise LapError(f"no column `{column}`{hint}", call.span("id"))
    settings = Settings(**{name: options[name] for name in Settings._fields})
    files = [(node.value, node.span)] + [(options["trials"], call.span("trials"))] * bool(options["trials"])
    matrices: list[Matrix] = []
    for text, span in files:
        with located(span):
            matrices.append(open_matrix(call.path_to_read(text, span), settings, options["transpose"], column, cleanup))
    first, *others = matrices
    if column is None:
        guess = best_column(table, first.labels)
        cure = (
            f"add `id={quote_name(guess)}`" if guess else "add `id=` with the column of the data that holds their names"
        )
        raise LapError(f"the samples of {first.log.name} are matched with the data by name; {cure}")

    samples = Samples(table, column, rows.tolist(), call.span("id"))
    matches = [matrix.match(samples) for matrix in matrices]
    shared = [row for row in rows.tolist() if all(row in match.places for match in matches)]
    if not shared:
        raise LapError(f"{first.log.name} and {others[0].log.name} have no sample in common", call.span("trials"))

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


def from_columns(call: Call, setting: Setting, node: tree.Tilde, rows: Ints) -> Found:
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
            bound, places = bind(call, setting, formula, own), np.searchsorted(rows, own)
            values[site, places] = bound.y
            weights[site, places] = 1.0 if bound.design.weights is None else bound.design.weights[0]
    shared = isinstance(setting.law, Location) or (setting.weights is None and (weights == 1).all())
    block = Block(names, values, {}, weights=None if shared else weights)
    return Found(table.name, Source(lambda: in_parts([block], sites_per_block(len(rows))), len(names)), rows)
