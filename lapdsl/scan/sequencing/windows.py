"""The samples side by side: the genome is cut into windows, and each window's rows are joined into a block."""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from lapdsl.arrays import Ints
from lapdsl.errors import LapError
from lapdsl.scan.reading.blocks import Block, Pieces, sites_per_block
from lapdsl.scan.reading.positions import LAST_BASE, Positions, chromosome_order
from lapdsl.scan.sequencing.spill import Sample, are_landmarks, read_batch
from lapdsl.scan.spool import SharedSpool, Spool

_FEWEST_LANDMARKS = 8  # in a window, so that no window is by chance many times the usual size


class Track(NamedTuple):
    """Where one sample's rows are. The places of its runs have the codes of the whole study."""

    file: str
    spool: Spool | SharedSpool
    runs: Ints

    def within(self, low: int, high: int) -> Track:
        return self._replace(runs=self.runs[(self.runs["last"] >= low) & (self.runs["first"] < high)])

    def rows(self, low: int, high: int) -> list[Ints]:
        """The places from `low` up to `high`, in order, with their methylated reads and reads."""
        parts, loaded = [(np.empty(0, np.int64), np.empty(0, np.uint8), np.empty(0, np.uint8))], -1
        for first, _, offset, size, start, stop in self.runs.tolist():
            if offset != loaded:
                loaded, (keys, methylated, reads) = offset, read_batch(self.spool, offset, size)
            places = keys[start:stop] + np.int64(first >> 32 << 32)
            begin, end = np.searchsorted(places, (low, high)).tolist()
            parts.append(
                (places[begin:end], methylated[start + begin : start + end], reads[start + begin : start + end])
            )
        columns = [np.concatenate(column) for column in zip(*parts, strict=True)]
        if (columns[0][1:] > columns[0][:-1]).all():
            return columns
        order = np.argsort(columns[0], kind="stable")
        return [column[order] for column in columns]


class Window(NamedTuple):
    """The places from `low` up to `high`. It is small until it is loaded, so any worker can be sent it."""

    low: int
    high: int
    chromosomes: Sequence[str]  # from that of `low` on
    tracks: list[Track]
    wanted: Ints | slice  # the samples that its block has

    def load(self) -> Block:
        """Every site at which any sample has a read. The rows of one site on the two strands are added up."""
        each = [track.rows(self.low, self.high) for track in self.tracks]
        for track, (places, _, _) in zip(self.tracks, each, strict=True):
            if len(again := places[1:][places[1:] == places[:-1]]):
                site = self._positions(again >> 1)[0]
                raise LapError(f"{track.file} lists {site} more than once; it may be two files that were joined")
        places, methylated, reads = (np.concatenate(column) for column in zip(*each, strict=True))
        sites, cells = _distinct(places >> 1)
        shape = len(each), len(sites)
        cells += np.repeat(np.arange(shape[0]) * shape[1], [len(own[0]) for own in each])
        values, trials = (
            np.bincount(cells, own, np.prod(shape)).reshape(shape)[self.wanted].T for own in (methylated, reads)
        )
        return Block(self._positions(sites), values, {}, trials=trials, counted=True)

    def _positions(self, sites: Ints) -> Positions:
        return Positions(self.chromosomes, (sites >> 31) - (self.low >> 32), sites & LAST_BASE)


def _distinct(values: Ints) -> tuple[Ints, Ints]:
    """As `np.unique` with its inverse, but by the stable sort, which only has to merge runs that are in order."""
    order = np.argsort(values, kind="stable")
    ordered = values[order]
    is_new, inverse = np.diff(ordered, prepend=-1) != 0, np.empty_like(order)
    inverse[order] = np.cumsum(is_new) - 1
    return ordered[is_new], inverse


class Pileup(NamedTuple):
    """All the samples of a study."""

    samples: Sequence[Sample]
    chromosomes: list[str]  # in their usual order, whichever the files have
    tracks: list[Track]
    spacing: int
    landmarks: list[Ints]  # of each sample
    wanted: Ints | slice = np.s_[:]  # the samples that its blocks have. The sites are those of all the samples

    @classmethod
    def of(cls, files: Sequence[str], samples: Sequence[Sample]) -> Pileup:
        chromosomes = sorted({name for sample in samples for name in sample.chromosomes}, key=chromosome_order)
        numbers, spacing = {name: code for code, name in enumerate(chromosomes)}, max(own.spacing for own in samples)
        tracks, landmarks = [], []
        for file, sample in zip(files, samples, strict=True):
            shifts = np.array([numbers[name] - code for code, name in enumerate(sample.chromosomes)], np.int64) << 32
            runs, marks = sample.runs.copy(), sample.landmarks[are_landmarks(sample.landmarks, spacing)]
            for places in (runs["first"], runs["last"], marks):
                places += shifts[places >> 32]
            tracks.append(Track(file, sample.spool, runs))
            landmarks.append(marks)
        return cls(samples, chromosomes, tracks, spacing, landmarks)

    def all_landmarks(self) -> Ints:
        return reduce(lambda some, more: _distinct(np.append(some, more))[0], self.landmarks, np.empty(0, np.int64))

    def pieces(self) -> Pieces:
        """Windows of about equally many sites, which cover the genome."""
        step = max(sites_per_block(len(self.tracks)) // self.spacing, _FEWEST_LANDMARKS)
        for low, high in pairwise([0, *self.all_landmarks()[step::step].tolist(), len(self.chromosomes) << 32]):
            yield self._window(low, high)

    def between(self, chromosome: str, start: int, end: int) -> Window:
        """The sites of one chromosome, from the base `start` to the base `end`."""
        origin = self.chromosomes.index(chromosome) << 32
        return self._window(origin + 2 * start, origin + 2 * (end + 1))

    def _window(self, low: int, high: int) -> Window:
        tracks = [track.within(low, high) for track in self.tracks]
        return Window(low, high, self.chromosomes[low >> 32 : (high >> 32) + 1], tracks, self.wanted)
