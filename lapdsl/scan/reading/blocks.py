"""Sites travel from a reader to a worker in blocks, each a few megabytes."""

from __future__ import annotations

from collections.abc import Generator, Iterable, Mapping, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from lapdsl.arrays import Floats, Ints
from lapdsl.errors import LapError
from lapdsl.result import Note
from lapdsl.scan.reading.positions import Positions

CELLS = 250_000  # of a block


class Block(NamedTuple):
    """k sites on the n samples of the model, NaN where missing."""

    names: Sequence[str]
    values: Floats
    faults: Mapping[int, str]  # by site: its first cell that is no number, and where that is
    notes: Sequence[Note] = ()
    trials: Floats | None = None
    weights: Floats | None = None  # each site's own, once the law has read the values
    excluded: int = 0  # how many more sites there were, which `exclude=` lists
    divisor: float = 1.0  # what the file's values were divided by
    counted: bool = False  # the values are known to be whole counts out of their trials, and both are 0 where missing

    def load(self) -> Block:
        return self

    def part(self, start: int, stop: int) -> Block:
        part = self.take(np.arange(start, min(stop, len(self.names))))
        return part._replace(notes=(), excluded=0) if start else part

    def take(self, sites: Ints) -> Block:
        """These sites, which are in order."""
        if len(sites) == len(self.names):
            return self
        trials, weights = (None if extra is None else extra[sites] for extra in (self.trials, self.weights))
        faults = {
            new: self.faults[old] for new, old in enumerate(sites.tolist() if self.faults else ()) if old in self.faults
        }
        names = self.names[sites] if isinstance(self.names, Positions) else [self.names[i] for i in sites.tolist()]
        return self._replace(names=names, values=self.values[sites], faults=faults, trials=trials, weights=weights)

    def covered(self, least: int) -> Block:
        """Without the counts that have fewer trials than this."""
        if self.trials is None or least <= 1:
            return self
        enough = ~(self.trials < least)
        return self._replace(values=np.where(enough, self.values, 0.0), trials=np.where(enough, self.trials, 0.0))


class Piece(Protocol):
    """A block, or the text of one that the worker will parse."""

    def load(self) -> Block: ...


Pieces = Generator[Piece, None, None]  # closing it closes the file


def sites_per_block(samples: int) -> int:
    return max(CELLS // max(samples, 1), 1)


def in_parts(pieces: Iterable[Piece], size: int) -> Generator[Block, None, None]:
    """The same sites in blocks of at most `size`."""
    for piece in pieces:
        block = piece.load()
        yield from (block.part(start, start + size) for start in range(0, max(len(block.names), 1), size))


def with_trials(counts: Iterable[Piece], trials: Iterable[Piece], files: tuple[str, str]) -> Pieces:
    """Pair the sites of two matrices, which must be the same and in the same order. Only their names can show that."""
    sources = [(block for block in in_parts(side, CELLS) if block.names) for side in (counts, trials)]
    first, second = (next(source, None) for source in sources)
    done, seen = 0, set[str]()
    while first and second:
        size = min(len(first.names), len(second.names))
        ours, theirs = first.part(0, size), second.part(0, size)
        for site, (name, other) in enumerate(zip(ours.names, theirs.names, strict=True), done + 1):
            if name != other:
                raise LapError(
                    f"site {site:,} is `{name}` in {files[0]} but `{other}` in {files[1]}; "
                    "the two must list the same sites in the same order"
                )
            if name in seen:
                raise LapError(
                    f"{files[0]} has more than one site called `{name}`, so nothing shows that {files[1]} has them in "
                    "the same order; give each site a name of its own, or the columns `chr` and `pos`"
                )
            seen.add(name)
        faults, notes = {**theirs.faults, **ours.faults}, [*ours.notes, *theirs.notes]
        yield Block(ours.names, ours.values, faults, notes, theirs.values)
        done += size
        first, second = (
            block.part(size, len(block.names)) if size < len(block.names) else next(source, None)
            for block, source in zip((first, second), sources, strict=True)
        )
    if first or second:
        short, long = files[::-1] if first else files
        raise LapError(f"{short} ends after {done:,} sites, and {long} has more; the two must list the same sites")


def without_codes(values: Floats, codes: Sequence[float]) -> Floats:
    """With NaN for the numbers that stand for a missing value, such as -999."""
    if not codes:
        return values
    with np.errstate(over="ignore"):  # in 32 bits, -9.99 is another number than in 64
        return np.where(np.isin(values, np.array(codes, values.dtype)), np.nan, values)
