"""One pass over a sample's file, which leaves its rows on disk in Arrow's batches, and an index of them in memory."""

from __future__ import annotations

import zlib
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow

from lapdsl.arrays import Bools, Ints
from lapdsl.errors import LapError
from lapdsl.scan.sequencing.formats import Layout, agrees_with_percent, cells_of
from lapdsl.scan.sequencing.parsing import BLANK, Rows, chunks, parse
from lapdsl.scan.spool import SharedSpool, Spool
from lapdsl.watch import tick
from lapdsl.wording import listing

BATCH = 8_192  # rows

# A run is the rows of one chromosome in one batch. A place is a chromosome's code times 2³², plus a key of `Rows`.
RUN = np.dtype([(name, np.int64) for name in ("first", "last", "offset", "size", "start", "stop")])

_BYTES_FOR_ALL = 100_000  # of a file in which every site is a landmark
_SPARSEST = 256  # sites to a landmark


class SampleFile(NamedTuple):
    path: Path
    name: str  # as the user's pattern spells it
    stamp: tuple[int, ...]
    layout: Layout


@dataclass(frozen=True, eq=False)
class Sample:
    """A file that has been read."""

    spool: Spool | SharedSpool
    chromosomes: list[str]  # by their codes in this sample's places
    runs: Ints  # of the type RUN: each one's first and last place, its batch in the spool, and its rows in that
    landmarks: Ints  # places
    spacing: int  # about one site in so many is a landmark
    digest: tuple[int, ...]  # of the counts, whatever the order and packing of the lines. The first is their number
    kinds: list[str]  # the contexts or modifications that the file has
    ends_whole: bool  # with a line end


def are_landmarks(places: Ints, spacing: int) -> Bools:
    """A fair sample of sites that depends on the base alone, so that all files agree on it without meeting."""
    mixed = (places.astype(np.uint32) >> np.uint32(1)) * np.uint32(0x9E3779B1)
    return (mixed ^ (mixed >> np.uint32(15))) * np.uint32(0x85EBCA6B) <= (2**32 - 1) // spacing


def spilled(file: SampleFile, spool: Spool | SharedSpool, report: Callable[[int], None] | None = None) -> Sample:
    """Read a file into the spool. `report` is told how many of its bytes have been read."""
    spacing = min(max(file.stamp[0] // _BYTES_FOR_ALL, 1), _SPARSEST)
    numbers, kinds, runs, landmarks = dict[str, int](), set[str](), [], []
    digest, line, text = np.zeros(4, np.int64), 1, b""
    with closing(chunks(file.path, file.name)) as parts:
        for text, done in parts:
            tick()
            rows = parse(text, file.layout, file.name, line)
            line += int(np.count_nonzero(np.frombuffer(text, np.uint8) == ord("\n")))
            kinds.update(rows.kinds)
            if len(rows.keys):
                places, methylated, reads = _in_order(rows, numbers)
                runs.append(_written(spool, places, methylated, reads))
                landmarks.append(places[are_landmarks(places, spacing)] & ~1)
                names = np.array([zlib.crc32(name.encode()) for name in numbers], np.int64)
                keys = (places & 0xFFFFFFFF) ^ names[places >> 32]
                digest += np.array([len(places), reads.sum(), keys @ methylated, keys @ reads])
            if report:
                report(done)
    ends_whole = text.endswith(b"\n") or not text.strip(BLANK)
    if not ends_whole and not agrees_with_percent(file.layout.format, cells_of(text.decode(), file.layout.separator)):
        raise LapError(f"{file.name} is cut short in line {line:,}; copy it or make it again")
    if not runs and kinds and file.layout.kind not in kinds:
        option = "modification" if file.layout.format.context is None else "context"
        raise LapError(
            f"{file.name} has no row for `{file.layout.kind}`; `{option}=` chooses {listing(sorted(kinds), 'or')}"
        )
    if not runs:
        raise LapError(f"{file.name} has no reads; make it again, or leave its sample out with `where`")
    index = np.concatenate(runs), np.concatenate(landmarks)
    return Sample(spool, list(numbers), *index, spacing, tuple(digest.tolist()), sorted(kinds), ends_whole)


def _in_order(rows: Rows, numbers: dict[str, int]) -> tuple[Ints, Ints, Ints]:
    """The places, methylated reads and reads, by place. A chromosome that is new gets the next of the `numbers`."""
    codes = np.array([numbers.setdefault(name, len(numbers)) for name in rows.chromosomes], np.int64)
    places = (codes << 32)[rows.codes] + rows.keys
    order = slice(None) if (places[1:] >= places[:-1]).all() else np.argsort(places, kind="stable")
    return places[order], rows.methylated[order].astype(np.int64), rows.reads[order].astype(np.int64)


def _written(spool: Spool | SharedSpool, places: Ints, methylated: Ints, reads: Ints) -> Ints:
    """Write rows that are in order, with counts of no more bytes than they need, and return their runs."""
    kind = np.min_scalar_type(int(reads.max()))
    columns = [_as_arrow(values) for values in (places.astype(np.uint32), methylated.astype(kind), reads.astype(kind))]
    whole, batches = pyarrow.RecordBatch.from_arrays(columns, ["key", "methylated", "reads"]), []
    for start in range(0, len(places), BATCH):
        with pyarrow.ipc.new_stream(sink := pyarrow.BufferOutputStream(), whole.schema) as writer:
            writer.write_batch(whole.slice(start, BATCH))
        batches.append(sink.getvalue())
    sizes = np.array([batch.size for batch in batches])
    offsets = spool.append(b"".join(batches)) + np.cumsum(sizes) - sizes

    starts = np.union1d(np.arange(0, len(places), BATCH), np.flatnonzero(np.diff(places >> 32)) + 1)
    stops, runs, batch = np.append(starts[1:], len(places)), np.empty(len(starts), RUN), starts // BATCH
    runs["first"], runs["last"] = places[starts], places[stops - 1]
    runs["offset"], runs["size"] = offsets[batch], sizes[batch]
    runs["start"], runs["stop"] = starts - batch * BATCH, stops - batch * BATCH
    return runs


def _as_arrow(values: Ints) -> object:
    """`pyarrow.array` would import pandas."""
    return pyarrow.Array.from_buffers(
        pyarrow.from_numpy_dtype(values.dtype), len(values), [None, pyarrow.py_buffer(values)]
    )


def read_batch(spool: Spool | SharedSpool, offset: int, size: int) -> list[Ints]:
    """Its keys, methylated reads and reads."""
    batch = pyarrow.ipc.open_stream(spool.read(offset, size)).read_next_batch()
    return [np.frombuffer(own.buffers()[1], f"u{own.type.byte_width}", len(own)) for own in batch.columns]
