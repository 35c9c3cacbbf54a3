"""The sites as each hypothesis of a panel reads them: once more, and perhaps on fewer samples."""

from contextlib import closing
from typing import NamedTuple

import numpy as np

from lapdsl.arrays import Ints
from lapdsl.scan.engine import Source
from lapdsl.scan.reading.blocks import Block, Piece, Pieces
from lapdsl.scan.sources import Origin

_HELD = 4_000_000  # the cells of a matrix that is parsed only once. A larger one is read again for each hypothesis


def is_small(sites: Origin) -> bool:
    """Whether all the values can be kept in memory."""
    return sites.source.sites * len(sites.rows) <= _HELD


def held(sites: Origin) -> Origin:
    """The same sites, which are kept in memory if they come from a small file."""
    if not sites.logs or sites.regions or not is_small(sites):
        return sites
    with closing(sites.source.pieces()) as pieces:
        blocks = [piece.load() for piece in pieces]
    source = Source(lambda: (block for block in blocks), sum(len(block.names) for block in blocks))
    return sites._replace(source=source)


def on_rows(sites: Origin, rows: Ints) -> Origin:
    """The same sites, and any regions of them, on only these rows of the data."""
    if len(rows) == len(sites.rows):
        return sites
    places = np.searchsorted(sites.rows, rows)

    def narrowed(source: Source) -> Source:
        def pieces() -> Pieces:
            with closing(source.pieces()) as whole:
                yield from (_Narrowed(piece, places) for piece in whole)

        return source._replace(pieces=pieces)

    ids = [sites.ids[place] for place in places.tolist()] if sites.ids else ()
    regions = narrowed(sites.regions) if sites.regions else None
    return sites._replace(source=narrowed(sites.source), regions=regions, rows=rows, ids=ids)


class _Narrowed(NamedTuple):
    """A piece that gives only some of its samples, wherever it is parsed."""

    piece: Piece
    places: Ints

    def load(self) -> Block:
        block = self.piece.load()
        trials, weights = (None if part is None else part[:, self.places] for part in (block.trials, block.weights))
        return block._replace(values=block.values[:, self.places], trials=trials, weights=weights)
