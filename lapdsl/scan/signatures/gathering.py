"""The values of a few listed sites, gathered in one pass over a matrix."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import closing
from typing import NamedTuple

import numpy as np

from lapdsl.arrays import Bools, Floats, Ints
from lapdsl.errors import LapError
from lapdsl.result import Note, note
from lapdsl.scan import executors
from lapdsl.scan.reading.blocks import Block, Piece
from lapdsl.scan.reading.positions import Positions, without_prefix
from lapdsl.scan.reading.probes import are_listed, stem
from lapdsl.scan.sources import Origin, exclusion_notes
from lapdsl.watch import tick
from lapdsl.wording import counted, shown

_PLACE = re.compile(r"(?i)(?:chr(\w+?)[:._-]|([\w.]+):)(\d{1,15})(?:-(\d{1,15}))?")


class Gathered(NamedTuple):
    values: Floats  # (listed sites, samples), NaN where missing. Counts out of trials are proportions
    trials: Floats | None
    notes: list[Note]

    @property
    def found(self) -> Bools:
        """The listed sites at which any sample has a value."""
        return np.count_nonzero(~np.isnan(self.values), axis=1) > 0


def gather(origin: Origin, sites: Sequence[str], file: str) -> Gathered:
    """Those `sites`, which `file` lists. Several rows of the matrix for one site, as on EPIC v2, are averaged.

    A stretch such as chr1:10100-10600 has all the reads within it, if the samples were sequenced. A matrix may itself
    be one of stretches, so there it is the row that starts at the same base.
    """
    spellings, shape = _Spellings.of(sites), (len(sites), len(origin.rows))
    sums, totals, rows = np.zeros(shape), np.zeros(shape), np.zeros(len(sites), np.intp)
    has_trials, notes, excluded, done, example = False, list[Note](), 0, 0, ""
    with executors.threads() as executor, closing(origin.source.pieces()) as pieces:
        for part in executors.in_order(executor, _listed_part, spellings, executors.quietly(pieces)):
            block, has_trials = part.block, has_trials or part.block.trials is not None
            weights = _weights(block, origin.name)[part.rows]
            own = block.values[part.rows]
            np.add.at(sums, part.sites, np.where(weights > 0, own, 0.0))
            np.add.at(totals, part.sites, weights)
            np.add.at(rows, part.sites, 1)
            notes, excluded, example = [*notes, *block.notes], excluded + block.excluded, example or part.example
            tick("sites read", done := done + part.size, max(origin.source.sites, done))
    if not totals.any():
        theirs = f", and {origin.name} such as {shown(example)}" if example else ""
        raise LapError(
            f"{origin.name} has a value at no site of {file}, which has names such as {shown(sites[0])}{theirs}"
        )
    if spellings.stretches:
        given = "the reads of all its sites" if origin.sequenced else f"the row of {origin.name} that starts with it"
        notes.append(note("format", f"{file} lists stretches of the genome; each was given {given}."))
    if not origin.sequenced and (several := np.flatnonzero(rows > 1)).size:
        message = (
            f"{origin.name} has several rows for {counted(len(several), 'site')}, such as {shown(sites[several[0]])}"
        )
        notes.append(note("format", f"{message}; each site's were {'added up' if has_trials else 'averaged'}."))
    notes = [*origin.notes, *(entry for log in origin.logs for entry in log.notes), *notes]
    values = sums / np.where(totals > 0, totals, np.nan)
    return Gathered(values, totals if has_trials else None, notes + exclusion_notes(origin, excluded))


class _Spellings(NamedTuple):
    """The names that a matrix may have for the listed sites, each with the places of those in the list."""

    whole: dict[str, list[int]]
    stems: dict[str, list[int]]  # the listed names that have no suffix of EPIC v2, and so stand for all their probes
    names: frozenset[str]  # those of `whole`, by which a genome's sites are sifted without spelling each one out
    stretches: dict[str, list[tuple[int, int, int]]]  # by chromosome: each one's place in the list, start and end

    @classmethod
    def of(cls, sites: Sequence[str]) -> "_Spellings":
        whole, stretches = defaultdict[str, list[int]](list), defaultdict[str, list[tuple[int, int, int]]](list)
        for place, site in enumerate(sites):
            names = {site, stem(site)}
            if found := _PLACE.fullmatch(site):
                chromosome, position = found[1] or found[2], found[3]
                names |= {f"{chromosome}:{position}", *(f"chr{chromosome}{mark}{position}" for mark in ":_.-")}
                if found[4]:
                    stretches[without_prefix(chromosome)].append((place, int(position), int(found[4])))
            for name in names:
                whole[name].append(place)
        stems = {site: [place] for place, site in enumerate(sites) if stem(site) == site}
        return cls(dict(whole), stems, frozenset(whole), dict(stretches))

    def places(self, name: str) -> list[int] | None:
        """A suffix counts only if the list and the matrix both give one."""
        return self.whole.get(name) or self.stems.get(stem(name))

    def within(self, sites: Positions) -> Iterator[tuple[int, int]]:
        """Each of these sites that lies in a listed stretch, with that stretch's place in the list."""
        for code in np.unique(sites.codes):
            first, last = np.searchsorted(sites.codes, code), np.searchsorted(sites.codes, code, "right")
            listed = np.array(self.stretches.get(without_prefix(sites.chromosomes[code]), ()), np.int64).reshape(-1, 3)
            bounds = first + np.searchsorted(sites.bases[first:last], listed[:, 1:] + [0, 1])
            met = bounds[:, 0] < bounds[:, 1]
            for place, (start, stop) in zip(listed[met, 0].tolist(), bounds[met].tolist(), strict=True):
                yield from ((row, place) for row in range(start, stop))


class _Part(NamedTuple):
    """What one piece of a matrix has of the list. Row `rows[i]` of the block is the listed site `sites[i]`."""

    block: Block
    rows: Ints
    sites: Ints
    size: int  # of the whole piece
    example: str  # of its names


def _listed_part(spellings: _Spellings, piece: Piece) -> _Part:
    block = piece.load()
    rows = (
        np.flatnonzero(are_listed(block.names, spellings.names)).tolist() if block.counted else range(len(block.names))
    )
    found = {(row, place) for row in rows for place in spellings.places(block.names[row]) or ()}
    if spellings.stretches and isinstance(block.names, Positions):
        found.update(spellings.within(block.names))
    pairs = np.array(sorted(found), np.intp).reshape(-1, 2)
    kept, own = np.unique(pairs[:, 0], return_inverse=True)
    return _Part(block.take(kept), own, pairs[:, 1], len(block.names), block.names[0] if len(block.names) else "")


def _weights(block: Block, file: str) -> Floats:
    """Each value's trials, or else 1; and 0 where it is missing. A cell that cannot be used is an error."""
    for row, fault in block.faults.items():
        raise LapError(f"{shown(block.names[row])} has {fault}; correct it, or name it in `na=`")
    weights = np.where(np.isnan(block.values), 0.0, 1.0 if block.trials is None else np.nan_to_num(block.trials))
    odd = np.isinf(block.values) | (
        False if block.trials is None else (block.values < 0) | (block.values > block.trials)
    )
    if odd.any():
        row, sample = np.argwhere(odd)[0]
        out_of = "" if block.trials is None else f" in {block.trials[row, sample]:g} trials"
        raise LapError(f"{shown(block.names[row])} in {file} holds {block.values[row, sample]:g}{out_of}; correct it")
    return weights
