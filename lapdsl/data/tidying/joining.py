"""Add another table's columns to the rows whose keys match. No row is lost or repeated."""

import math
import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from lapdsl.arrays import Ints
from lapdsl.data.convert import as_keys, concatenate, recode
from lapdsl.data.levels import label_value
from lapdsl.data.lineage import cite, traces_of, widened, with_gap
from lapdsl.data.selection import unused_name
from lapdsl.data.spelling import plain_text
from lapdsl.data.table import Column, Factor, Numeric, Table
from lapdsl.data.tidying.by_key import Groups, differences, is_plain_whole, key_text, keys_in
from lapdsl.errors import LapError
from lapdsl.result import Note, note
from lapdsl.syntax.deparse import quote_name
from lapdsl.wording import counted, listing, some

Keys = Mapping[str, Column]

_MOST_SHOWN = 3
_MOST_SEARCHED = 50_000  # unmatched rows among which near misses are looked for; a few examples are all it needs
_LEADING_ZEROS = re.compile(r"(?<![\d.])0+(?=\d)")
_ZERO_DECIMALS = re.compile(r"(-?\d+)\.0+")
_RESPELLINGS: dict[str, Callable[[str], str]] = {"toupper": str.upper, "tolower": str.lower, "trimws": str.strip}


class Joined(NamedTuple):
    table: Table
    added: list[str]
    matched: int  # of our rows
    unused: int  # of their rows
    notes: list[Note]


def join(table: Table, other: Table, by: Sequence[str], their: Sequence[str]) -> Joined:
    """The table with the other's columns added. Keys match by their labels, and a missing key matches nothing."""
    ours, theirs = keys_in(table, by), keys_in(other, their)
    for our_name, their_name in zip(by, their, strict=True):
        if not (is_plain_whole(ours[our_name]) and is_plain_whole(theirs[their_name])):
            ours[our_name], theirs[their_name] = _spelled_alike(as_keys(ours[our_name]), as_keys(theirs[their_name]))
    _require_unique(other, theirs)
    partner = _partners(ours, theirs)
    unmatched = np.flatnonzero(partner < 0)
    unused = np.flatnonzero(np.bincount(partner + 1, minlength=len(other) + 1)[1:] == 0)
    near = _near_misses(table, other, ours, theirs, unmatched) if len(unmatched) else None
    if len(unmatched) == len(table):
        firsts = f"The data start with {key_text(ours, 0)}, and {other.name} with {key_text(theirs, 0)}."
        raise LapError(f"no row has a match in {other.name}. {near or f'{firsts} Do `by` and `their` name the keys?'}")

    notes = []
    if len(unmatched):
        found = f"{len(unmatched):,} of {len(table):,} rows found no match in {other.name}"
        examples = _examples(table, ours, unmatched)
        notes.append(note("unmatched", f"{found}: {examples}. Such rows stay, with the new columns missing."))
    if len(unused):
        found = f"{len(unused):,} of the {len(other):,} rows of {other.name} matched nothing here"
        notes.append(note("unmatched", f"{found}: {_examples(other, theirs, unused)}. Such rows are not added."))
    if near:
        notes.append(note("unmatched", near))
    columns, clashes = _new_columns(table, other, their, partner)
    matched = np.flatnonzero(partner >= 0)
    (trace,) = traces_of(other)
    joined = widened(table, columns, [trace._replace(rows=matched, cited=trace.cited[partner[matched]])])
    return Joined(joined, list(columns), len(matched), len(unused), notes + clashes)


def _spelled_alike(ours: Factor, theirs: Factor) -> tuple[Factor, Factor]:
    """Keys in which `101.0`, as pandas saves a whole number, is `101`; unless one of the tables has both."""
    bare = [tuple(map(_without_zero_decimals, key.levels)) for key in (ours, theirs)]
    if any(len(set(levels)) < len(levels) for levels in bare):
        return ours, theirs
    return Factor(ours.codes, bare[0]), Factor(theirs.codes, bare[1])


def _without_zero_decimals(label: str) -> str:
    return found[1] if "." in label and (found := _ZERO_DECIMALS.fullmatch(label)) else label


def _require_unique(other: Table, keys: Keys) -> None:
    groups = Groups.of(list(keys.values()), len(other))
    repeated = np.flatnonzero(groups.sizes > 1)
    if not len(repeated):
        return
    rows = groups.rows_of(repeated[groups.first[repeated].argmin()])
    more = f", and repeats {counted(len(repeated) - 1, 'other key')}" if len(repeated) > 1 else ""
    raise LapError(
        f"{other.name} holds {key_text(keys, rows[0])} in {len(rows):,} rows ({cite(other, rows)}){more}, so joining "
        "would multiply rows. Add the column that tells them apart to `by`, or correct the file; if they are "
        "replicates, load that file with `data`, `average` it, and join the other"
    )


def _partners(ours: Keys, theirs: Keys) -> Ints:
    """For each of our rows, a row of theirs with the same labels, or -1."""
    both = [_end_to_end(their, our) for our, their in zip(ours.values(), theirs.values(), strict=True)]
    their_rows = len(next(iter(theirs.values())))
    groups = Groups.of(both, len(both[0]))
    first = np.append(groups.first, -1)[groups.index[their_rows:]]
    return np.where(first < their_rows, first, -1)


def _end_to_end(theirs: Column, ours: Column) -> Column:
    """Their key and then ours, in which a label that they lack is missing."""
    if isinstance(theirs, Factor) and isinstance(ours, Factor):
        return Factor(np.concatenate([theirs.codes, recode(ours, theirs.levels).codes]), theirs.levels)
    return concatenate([theirs, ours])


def _examples(table: Table, keys: Keys, rows: Ints) -> str:
    """The first few different keys among these rows, each with its place."""
    groups = Groups.of([key.take(rows) for key in keys.values()], len(rows))
    firsts = rows[np.sort(np.append(groups.first, np.flatnonzero(groups.index < 0)))]
    return some([f"{key_text(keys, row)} ({cite(table, [row])})" for row in firsts[:_MOST_SHOWN]], len(firsts))


def _near_misses(table: Table, other: Table, ours: Keys, theirs: Keys, unmatched: Ints) -> str | None:
    """Says which keys would match but for their spelling. They are never matched: `3.1` and `3.10` may be two."""
    if all(isinstance(key, Numeric) for key in ours.values()):
        return None
    rows = unmatched[:_MOST_SEARCHED]
    loose_ours = {name: _respelled(key.take(rows), _loosely) for name, key in ours.items()}
    near = _partners(loose_ours, {name: _respelled(key, _loosely) for name, key in theirs.items()})
    found = np.flatnonzero(near >= 0)
    if not len(found):
        return None
    row, their_row = rows[found[0]], near[found[0]]
    return (
        f"A key nearly matches in {'at least ' if len(rows) < len(unmatched) else ''}{counted(len(found), 'row')}, but "
        f"for case, spaces or zeros: {key_text(ours, row)} ({cite(table, [row])}) and {key_text(theirs, their_row)} "
        f"({cite(other, [their_row])}). If they are the same, {_cure(ours, theirs, len(unmatched) - len(found))}."
    )


def _cure(ours: Keys, theirs: Keys, hopeless: int) -> str:
    """A `let` is offered only if it leaves no more than the `hopeless` rows unmatched."""
    for name, key in ours.items():
        for function, respell in _RESPELLINGS.items():
            if (_partners({**ours, name: _respelled(key, respell)}, theirs) < 0).sum() <= hopeless:
                return f"type `let {quote_name(name)} = {function}({quote_name(name)})` before the join"
    return "spell them alike in the two files"


def _respelled(key: Column, respell: Callable[[str], str]) -> Column:
    if isinstance(key, Numeric):  # whole numbers on both sides, which have one spelling
        return key
    used = np.flatnonzero(key.counts).tolist()
    levels: dict[str, int] = {}
    codes = np.full(len(key.levels) + 1, -1)
    codes[used] = [levels.setdefault(respell(key.levels[code]), len(levels)) for code in used]
    return Factor(codes[key.codes], tuple(levels))


def _loosely(label: str) -> str:
    """A label without its case, its spaces and the zeros that do not change a number."""
    bare = "".join(unicodedata.normalize("NFKC", label).casefold().split())
    is_decimal = "." in bare and not math.isnan(label_value(bare))
    return plain_text(label_value(bare)) if is_decimal else _LEADING_ZEROS.sub("", bare)


def _new_columns(
    table: Table, other: Table, their: Sequence[str], partner: Ints
) -> tuple[dict[str, Column], list[Note]]:
    """Their columns in our rows. One that we have already is added under another name, unless the two agree."""
    columns: dict[str, Column] = {}
    notes, agreeing = [], []
    for name in (name for name in other.columns if name not in their):
        column = with_gap(other.columns[name]).take(partner)
        if name not in table.columns:
            columns[name] = column
        elif len(rows := np.flatnonzero(differences(table.columns[name], column) & (partner >= 0))):
            renamed = unused_name(f"{name}.y", [*table.columns, *other.columns, *columns])
            columns[renamed] = column
            message = (
                f"Both tables have `{name}`, and they differ in {counted(len(rows), 'row')}, first in "
                f"{cite(table, rows[:1])} against {cite(other, partner[rows[:1]])}. The new one is called `{renamed}`; "
                "if it is part of the key, add it to `by`."
            )
            notes.append(note("header", message))
        else:
            agreeing.append(name)
    if agreeing:
        notes.append(note("header", f"Both tables have {listing(agreeing)}, and agree in every matched row."))
    return columns, notes
