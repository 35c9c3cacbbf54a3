"""Every sample's values in and around one region, read again for a plot."""

from contextlib import ExitStack, closing
from typing import NamedTuple

import numpy as np

from lapdsl.arrays import Floats, Ints
from lapdsl.errors import LapError
from lapdsl.scan import executors
from lapdsl.scan.output.results import Sites
from lapdsl.scan.reading.blocks import Block, Piece
from lapdsl.scan.reading.probes import are_listed
from lapdsl.scan.regions.places import Genome
from lapdsl.scan.sources import read_again
from lapdsl.scan.work import Plan, Task, prepared
from lapdsl.watch import tick

_LEAST_FLANK = 200  # bases on either side, or half the region's width if that is more


class Neighbourhood(NamedTuple):
    position: Floats  # (k,), in order
    values: Floats  # (k, n), NaN where missing. M values are proportions again, and so are counts out of trials
    weights: Floats  # (k, n): the trials of such counts, and otherwise 1


def neighbourhood(sites: Sites, genome: Genome, chromosome: str, start: int, end: int) -> Neighbourhood:
    """The tested sites of a region and its flanks. The reading stops at the last of them."""
    study, flank = sites.study, max((end - start) / 2, _LEAST_FLANK)
    assert study is not None
    near = genome.between(chromosome, start - flank, end + flank)
    tested = np.isfinite(sites.p_value[near.sites])
    wanted, plan = near.sites[tested], study.plan._replace(mvalues=False)
    values = np.full((len(wanted), len(plan.models.x_large)), np.nan)
    weights, done, origin = np.ones_like(values), 0, study.asked.sites
    if origin.sequenced:  # whose index leads straight to them
        names = sites.response[wanted]
        window = origin.pileup().between(names[0].rpartition(":")[0], *map(int, near.position[[0, -1]]))
        block = window.load().covered(origin.coverage)
        values[:], weights[:] = _read(plan, block, np.flatnonzero(are_listed(block.names, frozenset(names))))
        return Neighbourhood(near.position[tested], values, weights)
    with ExitStack() as cleanup:
        source = read_again(origin, study.asked.setting.table, cleanup)
        pieces, executor = cleanup.enter_context(closing(source.pieces())), cleanup.enter_context(executors.threads())
        for block in executors.in_order(executor, _loaded, None, executors.quietly(pieces)):
            inside = np.flatnonzero((done <= wanted) & (wanted < done + len(block.values)))
            if len(inside):
                values[inside], weights[inside] = _read(plan, block, wanted[inside] - done)
            done += len(block.values)
            tick("sites read for the plot", done, max(int(wanted.max()) + 1, done))
            if done > wanted.max():
                return Neighbourhood(near.position[tested], values, weights)
    raise LapError("the matrix no longer has the sites of this region; scan it again")


def _loaded(_: None, piece: Piece) -> Block:
    return piece.load()


def _read(plan: Plan, block: Block, places: Ints) -> tuple[Floats, Floats | float]:
    _, y, weights = prepared(plan, Task(block, 0))
    return y[places], 1.0 if weights is None else weights[places]
