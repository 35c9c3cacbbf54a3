"""Match a matrix's samples with the rows of the data: by name, and never by position."""

import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

from lapdsl.data.convert import as_keys, labels_of, spelled_twice
from lapdsl.data.table import Numeric, Table
from lapdsl.errors import LapError, Span
from lapdsl.result import Note, note
from lapdsl.wording import counted, shown, some

_TRIED = 200  # columns, and labels, in the search for the column of IDs


class Matched(NamedTuple):
    places: dict[int, int]  # for a row of the data, its sample's index in the matrix
    notes: list[Note]


class Samples:
    """The IDs in one column of the data, of which only the rows `wanted` are looked for."""

    def __init__(self, table: Table, column: str, wanted: Sequence[int], span: Span | None = None) -> None:
        self.table, self.column, self.wanted, self.span = table, column, wanted, span
        ids = table.columns[column]
        self.ids = [label or "" for label in labels_of(as_keys(ids))]
        # A number finds its ID in any spelling, unless the spelling is what tells two IDs apart.
        self._by_number: dict[float, str] = {}
        if isinstance(ids, Numeric) and not spelled_twice(ids):
            self._by_number = dict(zip(ids.values.tolist(), self.ids, strict=True))
        self._known = set(self.ids) - {""}
        as_r = [(_r_name(name), name) for name in self._known]
        self._from_r = dict(as_r) if len(dict(as_r)) == len(as_r) else {}

    def id_of(self, label: str) -> str | None:
        """The ID that a matrix means by a label, if any."""
        label = unicodedata.normalize("NFC", label.strip())
        if label not in self._known and re.fullmatch(r"X?[-+]?\d+(\.\d*)?([eE][-+]?\d+)?", label):
            label = self._by_number.get(float(label.removeprefix("X")), label)
        return label if label in self._known else self._from_r.get(label)

    def match(self, labels: Sequence[str], file: str, hint: str = "") -> Matched:
        """An empty label stands for no sample. `hint` is offered if none matches."""
        rows: dict[str, int] = {}
        for row in self.wanted if any(map(self.id_of, labels)) else ():  # repeats in the wrong column are no fault
            if (name := self.ids[row]) and rows.setdefault(name, row) != row:
                both = f"{self.table.place(rows[name])} and {self.table.place(row)}"
                fault = f"the ID {shown(name)} is in `{self.column}` twice, in {both}"
                raise LapError(f"{fault}; each needs its own", self.span)
        places: dict[int, int] = {}
        unmatched, renamed = [], []
        for index, label in enumerate(labels):
            found = self.id_of(label)
            if found is None and label:
                unmatched.append(label)
            elif found is not None and found in rows:
                if places.setdefault(rows[found], index) != index:
                    raise LapError(f"{file} has the sample {shown(label)} twice; remove or rename one", self.span)
                if label != found and label == _r_name(found):
                    renamed.append((label, found))
        if not places:
            raise self._no_match([label for label in labels if label], file, hint)
        return Matched(places, self._notes(places, unmatched, renamed, file))

    def _notes(
        self, places: dict[int, int], unmatched: list[str], renamed: list[tuple[str, str]], file: str
    ) -> list[Note]:
        notes = []
        if absent := [self.ids[row] or f"(no ID in row {row + 1})" for row in self.wanted if row not in places]:
            message = f"Left out {counted(len(absent), 'sample')} of {self.table.name} that {file} lacks"
            notes.append(note("dropped", f"{message}: {_few(absent)}."))
        if unmatched:
            message = f"Left out {counted(len(unmatched), 'sample')} of {file} with no match in `{self.column}`"
            notes.append(note("dropped", f"{message}: {_few(unmatched)}."))
        if renamed:
            label, name = renamed[0]
            message = f"{file} spells {counted(len(renamed), 'ID')} as R's read.csv alters them"
            notes.append(note("header", f"{message}; {shown(label)} was matched with {shown(name)}, and so on."))
        return notes

    def _no_match(self, labels: list[str], file: str, hint: str) -> LapError:
        if not hint and (other := best_column(self.table, labels)) not in (None, self.column):
            hint = f"did you mean `id={other}`?"
        ours = [name for row in self.wanted if (name := self.ids[row])]
        return LapError(
            f"no sample of {file} matches an ID in `{self.column}`: it has {_few(labels) or 'none'}, and the rows in "
            f"use have {_few(ours) or 'none'}; {hint or 'samples are matched by name, never by position'}",
            self.span,
        )


def best_column(table: Table, labels: Sequence[str]) -> str | None:
    """The column of the data that holds most of these labels."""
    columns, labels = list(table.columns)[:_TRIED], labels[:_TRIED]
    counts = {name: sum(map(bool, map(Samples(table, name, ()).id_of, labels))) for name in columns}
    return max(counts, key=counts.__getitem__) if any(counts.values()) else None


def _r_name(name: str) -> str:
    """What R's `make.names` does to a header."""
    return re.sub(r"[^\w.]", ".", name if re.match(r"[^\W\d_]|\.(?!\d)", name) else f"X{name}")


def _few(names: Sequence[str]) -> str:
    return some([shown(name) for name in names[:3]], len(names))
