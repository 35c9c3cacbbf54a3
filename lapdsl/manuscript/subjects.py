"""Rows that belong to one subject, whom a table 1 must count once."""

from collections.abc import Iterable, Mapping

import numpy as np

from lapdsl.arrays import Ints
from lapdsl.data.convert import identities
from lapdsl.data.lineage import with_gap
from lapdsl.data.table import Column, Factor, Numeric, Table
from lapdsl.data.tidying.by_key import Groups, label_at
from lapdsl.errors import LapError
from lapdsl.formula.surprises import names_labels
from lapdsl.result import Note, note
from lapdsl.syntax.deparse import quote_name
from lapdsl.wording import shown

_FEWEST_REPEATED = 5  # subjects with several rows
_CHANCE = 1e-6  # of a column's being constant within subjects, below which that is no accident


def once_each(columns: Mapping[str, Column], name: str, ids: Column) -> dict[str, Column]:
    """The columns with a row for each subject. A value may be missing in some of a subject's rows, but not differ."""
    subjects, reduced = Groups.of([ids], len(ids)), {}
    for own, column in columns.items():
        known = _among_known(subjects, column)
        if (differs := known.departures(column)).any():
            cure = "keep one row of each with `where`"
            if isinstance(column, Numeric):
                cure += f", or `average` it by {quote_name(name)} first"
            subject = shown(label_at(ids, int(differs.argmax())))
            raise LapError(f"`{own}` differs between the rows of {name} {subject}, so it is not that subject's; {cure}")
        reduced[own] = with_gap(column).take(known.first)
    return reduced


def repeated_subjects(table: Table, rows: Ints, used: Mapping[str, Column]) -> list[Note]:
    """A note that offers `id=`, if some other column's levels each have several rows that agree in a column `used`.

    That column must be named as IDs are, or be text within which a measurement is repeated.
    """
    measured = [column for column in used.values() if isinstance(column, Numeric)]
    for name in sorted(table.columns, key=lambda name: not names_labels(name)):
        column = table.columns[name]
        if name in used or not (names_labels(name) or (isinstance(column, Factor) and measured)):
            continue
        subjects = Groups.of([column.take(rows)], len(rows))
        repeated = np.count_nonzero(subjects.sizes > 1) >= _FEWEST_REPEATED
        if repeated and _any_constant(subjects, used.values() if names_labels(name) else measured):
            message = (
                f"These {len(rows):,} rows have only {subjects.count:,} values of `{name}`, and rows that share one "
                f"agree. If each is one subject, n is too large and any P too small; `id={quote_name(name)}` counts "
                "each once."
            )
            return [note("grouped", message)]
    return []


def _among_known(subjects: Groups, column: Column) -> Groups:
    return Groups(np.where(column.missing, -1, subjects.index), subjects.count)


def _any_constant(subjects: Groups, columns: Iterable[Column]) -> bool:
    for column in columns:
        known = _among_known(subjects, column)
        counts = np.unique(identities(column)[known.index >= 0], return_counts=True)[1]
        agreement = np.square(counts / max(counts.sum(), 1)).sum()  # the chance that two rows agree
        repeats = counts.sum() - np.count_nonzero(known.sizes)
        if float(agreement) ** int(repeats) < _CHANCE and not known.departures(column).any():
            return True
    return False
