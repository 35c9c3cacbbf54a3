"""Between a reader and the tests: leave out totals and excluded sites, and turn percentages into proportions."""

import re
from collections.abc import Callable, Iterable, Sequence
from contextlib import closing
from typing import NamedTuple

import numpy as np

from lapdsl.arrays import Floats
from lapdsl.data.reading.log import Log
from lapdsl.data.reading.words import is_summary, is_total_or_average
from lapdsl.result import note
from lapdsl.scan.reading.blocks import Block, Piece, Pieces
from lapdsl.scan.reading.probes import are_listed
from lapdsl.wording import listing

_WORDS = ("total", "totals", "grand total", "sum", "mean", "average")
_TOTALS = frozenset(
    [spell(word) for word in _WORDS for spell in (str.lower, str.title, str.upper)]
    + ["__no_feature", "__ambiguous", "__too_low_aQual", "__not_aligned", "__alignment_not_unique"]  # HTSeq's
    + ["N_unmapped", "N_multimapping", "N_noFeature", "N_ambiguous"]  # STAR's
)
_NAMELESS = re.compile(r"(line|row) \d+")  # what the readers call a site that lacks its name
_FOOTER = 12  # rows, at most
_AGREEMENT = 0.01  # of a typed total with the true one, which allows for rounding
_PERCENT_SHARE = 0.1  # of the sites, that must pass 1.5 in percentages; a few stray values or rounding would not
_FEW_SITES = 20  # of fewer, most must pass it: they may be columns of different kinds


class _Filtered(NamedTuple):
    """A piece without the sites `excluded`, and with its values over `divisor`. Counts need `coverage` trials."""

    piece: Piece
    excluded: frozenset[str]
    divisor: float
    coverage: int

    def load(self) -> Block:
        block = self.piece.load().covered(self.coverage)
        if self.excluded and (listed := are_listed(block.names, self.excluded)).any():
            kept = block.take(np.flatnonzero(~listed))
            block = kept._replace(excluded=len(block.names) - len(kept.names))
        if not block.counted and not _TOTALS.isdisjoint(block.names):
            totals = listing(name for name in block.names if name in _TOTALS)
            message = f"Kept {totals} among the sites. To leave out a summary row, list it in a file for `exclude=`."
            block = block._replace(notes=[*block.notes, note("suspect", message)])
        return block if self.divisor == 1 else block._replace(values=block.values / self.divisor, divisor=self.divisor)


def with_filters(
    pieces: Callable[[], Pieces], excluded: frozenset[str], divisor: float, coverage: int
) -> Callable[[], Pieces]:
    def again() -> Pieces:
        with closing(pieces()) as opened:
            yield from (_Filtered(piece, excluded, divisor, coverage) for piece in opened)

    return again


def without_totals(pieces: Callable[[], Pieces], log: Log) -> Callable[[], Pieces]:
    """Less the last rows, if they are called totals or averages and do add up. Only then is the file read twice."""
    verdicts: list[bool] = []

    def again() -> Pieces:
        before = last = None
        with closing(pieces()) as opened:
            for piece in opened:
                if last is not None:
                    yield last
                before, last = last, piece
        if last is None:
            return
        block = last.load()
        named = any(not all(map(_NAMELESS.fullmatch, piece.load().names)) for piece in (block, before) if piece)
        end = _footer_start(block.names, named)
        if end < len(block.names) and not verdicts:
            with closing(pieces()) as opened:
                verdicts.append(_adds_up(opened, block.part(end, len(block.names))))
            if verdicts[0]:
                rows = listing(block.names[end:])
                log.note("skipped", f"left out {rows} at the end of {log.name}, as a summary of the other sites")
        yield block.part(0, end) if any(verdicts) else block

    return again


def _footer_start(names: Sequence[str], named: bool) -> int:
    """Where the summaries start. The first must be a total or an average, since MAX is also a gene.

    A row that lacks a name, where the others are `named`, may be a total whose label stands in another column.
    """
    start = len(names)
    for place in reversed(range(max(len(names) - _FOOTER, 0), len(names))):
        label = names[place].partition(":")[0]  # in a matrix of positions, it has their sum behind it
        nameless = named and _NAMELESS.fullmatch(label)
        if not (nameless or is_summary(label)):
            break
        if nameless or is_total_or_average(label):
            start = place
    return start


def _adds_up(pieces: Iterable[Piece], footer: Block) -> bool:
    """Whether a row of the footer is the sum or the mean of the other sites, in most samples."""
    sums, counts = -np.nansum(footer.values, axis=0), -np.sum(~np.isnan(footer.values), axis=0)
    with np.errstate(all="ignore"):
        for block in (piece.load() for piece in pieces):
            sums, counts = sums + np.nansum(block.values, axis=0), counts + np.sum(~np.isnan(block.values), axis=0)
        shares = [np.isclose(footer.values, truth, _AGREEMENT).mean(axis=1) for truth in (sums, sums / counts)]
    return bool(counts.max() >= 2 and np.max(shares) > 0.5)


def are_percentages(values: Floats) -> bool:
    """Whether some sites (k, n) lie from 0 to 100, and not from 0 to 1. One site alone could be either."""
    low, high = (extreme.reduce(values, axis=1, initial=np.nan) for extreme in (np.fmin, np.fmax))
    outside = (low < 0) | (high > 100)
    above = np.count_nonzero((high > 1.5) & ~outside)
    share = _PERCENT_SHARE if len(high) >= _FEW_SITES else 0.5
    return bool(above > share * len(high) and above > 2 * outside.sum())
