"""Read a few of a scan's sites again, as columns for the data."""

from collections import Counter
from collections.abc import Sequence
from contextlib import ExitStack, closing
from typing import NamedTuple

import numpy as np

from lapdsl.arrays import Floats
from lapdsl.data.table import Numeric, Table
from lapdsl.errors import LapError
from lapdsl.scan import executors
from lapdsl.scan.engine import Source
from lapdsl.scan.reading.blocks import Block, Piece
from lapdsl.scan.reading.samples import Samples
from lapdsl.scan.sources import Origin, from_matrices
from lapdsl.scan.values import to_mvalues
from lapdsl.wording import shown


class Site(NamedTuple):
    name: str
    earlier: int = 0  # how many sites of that name stand before it


class Taken(NamedTuple):
    """A value for each row of the data, NaN where the matrix has none."""

    values: Floats
    trials: Floats | None


def read_sites(origin: Origin, wanted: Sequence[Site], table: Table, mvalues: bool) -> list[Taken]:
    """Rows are matched by ID afresh, so they may have been filtered, reordered or repeated since the scan."""
    if origin.sequenced:
        ids = origin.sequenced.pattern.ids(table)
        if not origin.regions:
            return [_on_rows(_sequenced(origin, site, mvalues), origin.ids, ids) for site in wanted]
        blocks = _blocks(origin.regions, set(wanted))
        return [_on_rows(_region(blocks[site], True), origin.ids, ids) for site in wanted]
    if not (origin.files or origin.regions):
        return [_from_column(origin, site, table, mvalues) for site in wanted]
    column = origin.files[0].id_name if origin.files else None
    if column is None or column not in table.columns:
        raise LapError("the data has no column by which the scan matched its samples with a matrix; scan again")
    ids = Samples(table, column, ()).ids
    if origin.regions:
        blocks = _blocks(origin.regions, set(wanted))
        return [_on_rows(_region(blocks[site], origin.has_trials), origin.ids, ids) for site in wanted]
    if changed := next((file for file in origin.files if file.changed), None):
        raise LapError(f"{changed.path.name} has changed or gone since the scan; scan it again")
    one_row_each = np.array(sorted({name: row for row, name in enumerate(ids)}.values()))
    with ExitStack() as cleanup:
        sites = from_matrices([file.open(cleanup) for file in origin.files], table, column, one_row_each, None)
        blocks = _blocks(sites.source, set(wanted))
    taken = []
    for site, block in ((site, blocks[site].covered(origin.coverage)) for site in wanted):
        if block.faults:
            raise LapError(f"{shown(site.name)} has {block.faults[0]}; correct it, or scan with `na=`")
        values = _mvalues(block.values / origin.divisor, site.name) if mvalues else block.values
        taken.append(
            _on_rows(Taken(values[0], None) if block.trials is None else _counts(values, block.trials), sites.ids, ids)
        )
    return taken


def _sequenced(origin: Origin, site: Site, mvalues: bool) -> Taken:
    """Only the samples that the scan used have been read."""
    if mvalues:
        raise LapError("counts of reads have no M values; leave `transform` out")
    chromosome, _, base = site.name.rpartition(":")
    block = origin.pileup().between(chromosome, int(base), int(base)).load().covered(origin.coverage)
    assert block.trials is not None
    return _counts(block.values, block.trials)


def _counts(values: Floats, trials: Floats) -> Taken:
    """Of one site (1, n). A sample with no trials is missing."""
    return Taken(*np.where((trials == 0) & (values == 0), np.nan, [values, trials])[:, 0])


def _on_rows(taken: Taken, samples: Sequence[str], ids: Sequence[str]) -> Taken:
    """From a value for each of `samples` to one for each of `ids`."""
    place_of = {name: place for place, name in enumerate(samples)}
    places = [place_of.get(name, -1) for name in ids]
    trials = None if taken.trials is None else np.append(taken.trials, np.nan)[places]
    return Taken(np.append(taken.values, np.nan)[places], trials)


def _region(block: Block, has_trials: bool) -> Taken:
    """Counts were pooled as a mean and its weight."""
    if block.weights is None:
        return Taken(block.values[0], None)
    if not has_trials:
        raise LapError("a region of counts without `trials=` is no single column; scan its sites, and take those")
    return Taken(np.round(block.values[0] * block.weights[0], 6), block.weights[0])


def _from_column(origin: Origin, site: Site, table: Table, mvalues: bool) -> Taken:
    column = table.columns.get(site.name)
    if not isinstance(column, Numeric):
        raise LapError(f"the scan read no file, and {shown(site.name)} is no column of numbers; make it with `let`")
    return Taken(_mvalues(column.values[None] / origin.divisor, site.name)[0] if mvalues else column.values, None)


def _mvalues(beta: Floats, name: str) -> Floats:
    if ((beta < 0) | (beta > 1)).any():
        raise LapError(f"{shown(name)} has values that are no proportions; add `transform=none` to see them")
    return to_mvalues(beta, np.arange(1))[0]


def _blocks(source: Source, wanted: set[Site]) -> dict[Site, Block]:
    """A block of one site for each. The reading stops at the last."""
    found, seen, names = dict[Site, Block](), Counter[str](), {site.name for site in wanted}
    with executors.threads() as executor, closing(source.pieces()) as pieces:
        for block in executors.in_order(executor, _named, names, pieces):
            for place, name in enumerate(block.names):
                found[Site(name, seen[name])] = block.part(place, place + 1)
                seen[name] += 1
            if wanted <= found.keys():
                return found
    raise LapError(f"the matrix no longer has the site {shown(min(wanted - found.keys()).name)}; scan it again")


def _named(names: set[str], piece: Piece) -> Block:
    block = piece.load()
    return block.take(np.flatnonzero([name in names for name in block.names]))
