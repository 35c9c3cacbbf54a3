"""Where a scan's sites come from: a matrix in a file, a file for each sample, or columns of the data."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import ExitStack, closing
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from lapdsl.arrays import Floats, Ints
from lapdsl.data.reading.log import Log
from lapdsl.data.table import Table
from lapdsl.errors import LapError, Span
from lapdsl.errors import Source as Script
from lapdsl.formula.terms import read_formula
from lapdsl.models.setting import Setting, arrays_of, usable_rows
from lapdsl.noise.law import Law
from lapdsl.result import Note, note
from lapdsl.scan.engine import Source
from lapdsl.scan.executors import quietly
from lapdsl.scan.reading.blocks import Block, Pieces, in_parts, sites_per_block, with_trials
from lapdsl.scan.reading.filters import are_percentages, with_filters, without_totals
from lapdsl.scan.reading.matrix import Matrix, MatrixFile
from lapdsl.scan.reading.naming import UNNAMED
from lapdsl.scan.reading.samples import Samples, best_column
from lapdsl.syntax import tree
from lapdsl.syntax.deparse import deparse, quote_name
from lapdsl.wording import counted

if TYPE_CHECKING:
    from lapdsl.scan.sequencing.files import SampleFiles
    from lapdsl.scan.sequencing.windows import Pileup

_PERCENT_SITES = 1000  # that are looked at, to tell percentages from proportions


class Origin(NamedTuple):
    """Where a scan's sites come from, and which of the data's `rows` they have. Only files have `logs`."""

    name: str
    source: Source
    rows: Ints
    notes: Sequence[Note] = ()
    logs: Sequence[Log] = ()
    files: Sequence[MatrixFile] = ()  # the values, and perhaps their trials
    divisor: float = 1.0  # 100 if the values were percentages
    excluded: str | None = None  # the file that lists sites to leave out
    listed: frozenset[str] = frozenset()  # the names that were read from it
    mvalues: bool = False
    ids: Sequence[str] = ()  # of the `rows`, for a file
    regions: Source | None = None  # their means, if those were tested instead
    laws: Mapping[str, Law] = {}  # of each response in a list
    sequenced: SampleFiles | None = None  # in place of `files`, if each sample has one of its own
    coverage: int = 1  # the fewest trials of a count that is not taken as missing

    @property
    def has_trials(self) -> bool:
        return len(self.files) > 1 or self.sequenced is not None

    def pileup(self) -> Pileup:
        """The sequenced samples' rows once more. A hypothesis of a panel may have had only some of the samples."""
        assert self.sequenced is not None
        return self.sequenced.pileup()._replace(wanted=np.flatnonzero(np.isin(self.sequenced.ids, self.ids)))

    def filtering(self, source: Source) -> Source:
        return source._replace(pieces=with_filters(source.pieces, self.listed, self.divisor, self.coverage))


def from_pileup(pileup: Pileup) -> Source:
    """The sites of sequenced samples. Their number is only known once the samples are joined."""
    guess = max(len(pileup.all_landmarks()) * pileup.spacing, 1)
    return Source(pileup.pieces, guess, counted=pileup.spacing == 1)


def from_matrices(matrices: list[Matrix], table: Table, column: str | None, rows: Ints, span: Span | None) -> Origin:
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

    readers = [
        without_totals(partial(matrix.pieces, [match.places[row] for row in shared]), matrix.log)
        for matrix, match in zip(matrices, matches, strict=True)
    ]

    def pieces() -> Pieces:
        with ExitStack() as stack:
            each = [stack.enter_context(closing(read())) for read in readers]
            yield from with_trials(each[0], each[1], (first.log.name, others[0].log.name)) if others else each[0]

    notes = [entry for match in matches for entry in match.notes]
    if others and UNNAMED in first.log.how:
        message = f"{first.log.name} does not name its sites, so each was paired with the trials in the same row."
        notes.append(note("suspect", message))
    source = Source(pieces, first.sites, first.counted)
    logs, ids = [matrix.log for matrix in matrices], [samples.ids[row] for row in shared]
    return Origin(first.log.name, source, np.array(shared), notes, logs, ids=ids)


def first_values(source: Source, count: int) -> Floats:
    """The values (k, n) of the first `count` sites that have any, or of all if there are fewer."""
    parts: list[Floats] = []
    with closing(source.pieces()) as pieces:
        while sum(map(len, parts)) < count and (piece := next(quietly(pieces), None)):
            values = piece.load().values
            parts.append(values[~np.isnan(values).all(axis=1)])
    return np.concatenate(parts)[:count] if parts else np.empty((0, 0))


def filtered(sites: Origin, mvalues: bool, excluded: frozenset[str] = frozenset()) -> Origin:
    """Without the sites `excluded`, and as proportions if M values are wanted of percentages."""
    divisor, notes = 1.0, list(sites.notes)
    if mvalues and are_percentages(first_values(sites.source, _PERCENT_SITES)):
        divisor = 100.0
        message = "The values lie between 0 and 100, so all were taken as percentages for `transform=mvalue`."
        notes.append(note("format", message))
    if divisor == 1 and not sites.logs:
        return sites._replace(mvalues=mvalues)
    sites = sites._replace(notes=notes, divisor=divisor, mvalues=mvalues, listed=excluded)
    return sites._replace(source=sites.filtering(sites.source))


def read_again(origin: Origin, table: Table, cleanup: ExitStack) -> Source:
    """The sites of a scan that is over, in the same order and on the same samples. `table` is the data that it had."""
    if origin.sequenced:
        return origin.filtering(from_pileup(origin.pileup()))
    if not origin.files:
        return origin.source
    if changed := next((file for file in origin.files if file.changed), None):
        raise LapError(f"{changed.path.name} has changed or gone since the scan; scan it again")
    matrices = [file.open(cleanup) for file in origin.files]
    return origin.filtering(from_matrices(matrices, table, origin.files[0].id_name, origin.rows, None).source)


def exclusion_notes(sites: Origin, count: int) -> list[Note]:
    if sites.excluded is None:
        return []
    if not count:
        return [note("suspect", f"{sites.excluded} lists none of the sites of {sites.name}, so none was left out.")]
    read = f", of the {len(sites.listed):,} names read from it" if len(sites.listed) > count else ""
    return [note("skipped", f"Left out {counted(count, 'site')} that {sites.excluded} lists{read}.")]


def from_columns(setting: Setting, node: tree.Tilde, rows: Ints, own_laws: bool) -> Origin:
    """Each response is read as `fit` would read it; with `own_laws`, under the law that `fit` would choose for it."""
    left, table = node.left, setting.table
    assert left is not None
    items = left.items if isinstance(left, tree.Vector) else (left,)
    if not items:
        raise LapError("name at least one response, as in `scan [a, b] ~ age`", left.span)
    if isinstance(left, tree.Name) and left.name not in table.columns and "." in left.name:
        raise LapError(f'no column `{left.name}`; a path goes in quotes: scan "{left.name}" ~ …', left.span)
    values, weights = np.full((len(items), len(rows)), np.nan), np.ones((len(items), len(rows)))
    level, names = tree.Number(Span(Script("", "1"), 0, 1), 1.0), []
    laws: dict[str, Law] = {}
    terms = {deparse(part) for part in node.right.walk() if isinstance(part, tree.Name)}
    for site, item in enumerate(items):
        if isinstance(item, tree.String) and item.value in table.columns:
            item = tree.Name(item.span, item.value, quoted=True)
        if deparse(item) in terms:
            read_formula(tree.Tilde(node.span, item, node.right), table)  # refuses a response that is a term too
        names.append(item.name if isinstance(item, tree.Name) else deparse(item))
        formula = read_formula(tree.Tilde(node.span, item, level), table)
        its = setting.for_response(formula) if own_laws else setting
        laws[names[-1]], own = its.law, np.intersect1d(rows, usable_rows([(its, formula)])[0], assume_unique=True)
        if len(own):
            arrays, places = arrays_of(its, formula, own), np.searchsorted(rows, own)
            values[site, places] = arrays.y
            weights[site, places] = 1.0 if arrays.design.weights is None else arrays.design.weights[0]
    shared = all(law.additive for law in laws.values()) or (setting.weights is None and (weights == 1).all())
    block = Block(names, values, {}, weights=None if shared else weights)
    source = Source(lambda: in_parts([block], sites_per_block(len(rows))), len(names))
    return Origin(table.name, source, rows, laws=laws)
