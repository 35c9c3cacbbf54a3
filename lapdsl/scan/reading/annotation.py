"""Genes and positions from a manifest, joined by site."""

import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lapdsl.arrays import Floats, Ints
from lapdsl.data.reading.cells import END, by_column
from lapdsl.data.reading.log import Log, Settings
from lapdsl.data.reading.reader import open_rows, open_text, unique_names
from lapdsl.data.reading.words import MISSING
from lapdsl.errors import LapError
from lapdsl.result import Note, note
from lapdsl.scan.reading.naming import CHROMOSOMES, KEYS, POSITIONS, plain
from lapdsl.scan.reading.numbers import Spelling
from lapdsl.scan.reading.positions import Chromosomes, Positions
from lapdsl.scan.reading.probes import stem
from lapdsl.wording import counted, listing, shown

NARROW = 10  # a manifest of no more columns than this is joined whole

# Headers as `plain` spells them; the first that is found wins.
_GENES = ("gene", "ucscrefgenename", "genesymbol", "symbol", "genename", "genes", "genesuniq", "genehgnc")
_OTHERS = ("ucscrefgenegroup", "relationtoucsccpgisland", "relationtoisland")
_PLACE = re.compile(r"((?i:chr)(?:\d+|[XYZWM]|MT)(?=[._-]\d+(?!\w))|[\w.]+(?=:))[:._-](\d{1,15})(?!\w)")
_FIRST_SITES = 100


class Annotation(NamedTuple):
    """For each site of a scan. A column is text, "" where unknown, except that positions are numbers."""

    columns: dict[str, NDArray[Any]]
    shown: list[str]  # those that the printed table has room for
    chromosome: Any  # an array of names, the `Chromosomes` that stand for one, or None
    position: Floats | None
    notes: list[Note]


class Manifest(NamedTuple):
    """The columns that may be needed, each in runs of cells joined by END: a string for every cell would be large."""

    name: str
    runs: dict[str, list[str]]
    keys: list[str]  # that may hold the sites' names

    def join(self, sites: Sequence[str]) -> Annotation:
        matches = {key: _rows_of(sites, self._cells(key)) for key in self.keys}
        key = max(matches, key=lambda key: np.count_nonzero(matches[key][0] >= 0))
        source, repeats = matches[key]
        if not isinstance(sites, Positions) and len(absent := np.flatnonzero(source < 0)):  # by EPIC v2's suffixes
            stems = [stem(sites[site]) for site in absent.tolist()]
            loose = {other: _rows_of(stems, map(stem, self._cells(other)))[0] for other in self.keys}
            best = max([key, *loose], key=lambda other: np.count_nonzero(loose[other] >= 0))
            source[absent], key = loose[best], key if len(absent) < len(sites) else best
        notes = self._notes(sites, key, source, repeats)

        names = [name for name in self.runs if name != key and plain(name) not in KEYS[:2]]
        columns = {name: self._column(name, source) for name in names}
        chromosome, position, gene = (_first(names, known) for known in (CHROMOSOMES, POSITIONS, _GENES))
        if position:
            numbers, strays = Spelling(".").read(END.join(columns[position]))
            if strays:
                cell = shown(next(iter(strays.values())))
                message = f"`{position}` in {self.name} holds {cell}, which is no position"
                notes.append(note("annotation", f"{message}; {counted(len(strays), 'site')} got none."))
            columns[position] = numbers
        printed = list(filter(None, (gene, chromosome, position))) or names[:2]
        if isinstance(sites, Positions) or not (chromosome and position):
            return named_places(sites)._replace(columns=columns, shown=printed, notes=notes)
        return Annotation(columns, printed, _chromosomes(columns[chromosome].tolist()), columns[position], notes)

    def _cells(self, name: str) -> Iterator[str]:
        return (cell.strip() for run in self.runs[name] for cell in run.split(END))

    def _column(self, name: str, source: NDArray[Any]) -> NDArray[Any]:
        shared = dict.fromkeys(MISSING, "")  # one string for all the sites of a gene
        cells = [shared.setdefault(cell, cell) for cell in self._cells(name)]
        return np.array([*cells, ""], dtype=object)[source]

    def _notes(self, sites: Sequence[str], key: str, source: NDArray[Any], repeats: int) -> list[Note]:
        notes = []
        if (absent := np.flatnonzero(source < 0)).size:
            message = f"{self.name} lacks {counted(len(absent), 'site')}, such as {shown(sites[absent[0]])}"
            if len(absent) == len(sites):
                message += f"; its column `{key}` starts with {shown(next(self._cells(key)))}"
            notes.append(note("annotation", f"{message}."))
        if repeats:
            message = f"{self.name} has {counted(repeats, 'more row')} for sites that it has already listed"
            notes.append(note("annotation", f"{message}; each site's first was used."))
        return notes


def _rows_of(sites: Sequence[str], cells: Iterable[str]) -> tuple[Ints, int]:
    """For each site the first row whose cell names it, or -1; and how many further rows name a site again."""
    last_of_name: Any  # for each site, the last of those that have its name
    if isinstance(sites, Positions):
        places, last_of_name = sites.find(cells), np.s_[:]
    else:
        index = {name: place for place, name in enumerate(sites)}
        places, last_of_name = np.array([index.get(cell, -1) for cell in cells], np.intp), [*map(index.get, sites)]
    rows = np.flatnonzero(places >= 0)[::-1]  # backwards, so that the first of a site's rows wins
    source = np.full(len(sites), -1)
    source[places[rows]] = rows
    return source[last_of_name], len(rows) - int(np.count_nonzero(source >= 0))


def named_places(sites: Sequence[str] | NDArray[Any]) -> Annotation:
    """Just the chromosomes and positions in names such as chr1:10100, chr1_10100 or chr1:10100-10600."""
    if isinstance(sites, Positions):
        return Annotation({}, [], Chromosomes(np.array(sites.chromosomes, object), sites.codes), sites.bases, [])
    if not any(map(_PLACE.match, sites[:_FIRST_SITES])):
        return Annotation({}, [], None, None, [])
    found = list(map(_PLACE.match, sites))
    positions = np.array([float(place[2]) if place else np.nan for place in found])
    return Annotation({}, [], _chromosomes([place[1] if place else "" for place in found]), positions, [])


def _chromosomes(cells: list[str]) -> NDArray[Any]:
    """One string for all the sites of each. EPIC v2 puts the probes that it cannot place on `chr0`, which is none."""
    shared = {cell: "" if plain(cell) in ("", "0", "chr0") else cell for cell in set(cells)}
    return np.array([shared[cell] for cell in cells], object)


def read_manifest(path: Path) -> Manifest:
    log = Log(path.name)
    with open_rows(path, log, Settings(skip=_above_assays(path)), None) as (layout, batches):
        names = unique_names([name or f"V{j}" for j, name in enumerate(layout.names, 1)], log)
        named = [name for j, name in enumerate(names) if layout.names[j] or not j]
        wanted = keys = named
        if len(named) > NARROW:
            keys = [name for name in named if name == names[0] or plain(name) in KEYS]
            facts = [_first(named, known) for known in (_GENES, CHROMOSOMES, POSITIONS, *zip(_OTHERS))]
            wanted = [name for name in named if name in keys or name in facts]
        if len(wanted) < 2 or (len(named) > NARROW and wanted == keys):
            raise LapError(
                f"{log.name} has no column of genes or positions that is known by its name, only {listing(named)}; "
                f"call them `gene`, `chr` and `pos`, or keep from 2 to {NARROW} columns to have them all joined"
            )
        runs: dict[str, list[str]] = {name: [] for name in wanted}
        for batch in batches:
            texts = by_column(batch.text, len(names))
            for name, run in runs.items():
                run.append(texts[names.index(name)])
    if not runs[wanted[0]]:
        raise LapError(f"{log.name} has a header but no rows under it")
    return Manifest(log.name, runs, keys)


def _above_assays(path: Path) -> int | None:
    """Illumina's manifests have their header under a line `[Assay]`."""
    if not path.is_file():  # a pipe can be read only once
        return None
    with open_text(path, Log(path.name), Settings(), None) as blocks:
        top = next(blocks, "")[:4000]
    found = re.search(r'^"?\[Assay\]', top, re.MULTILINE)
    return top.count("\n", 0, found.start()) + 1 if found else None


def _first(names: Sequence[str], known: Sequence[str]) -> str | None:
    return next((name for word in known for name in names if plain(name) == word), None)
