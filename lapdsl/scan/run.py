"""A whole scan: every block through an executor, and then what needs all the sites."""

import math
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lapdsl.arrays import Floats
from lapdsl.inference.batches import cores
from lapdsl.inference.fdr import benjamini_hochberg
from lapdsl.inference.tests.pooled import Null
from lapdsl.scan import executors
from lapdsl.scan.findings import Findings
from lapdsl.scan.reading.blocks import Piece, Pieces, in_parts
from lapdsl.scan.work import Plan, examine
from lapdsl.watch import listening, tick

SMALL = 8e6  # sites × fits × samples × columns: a job that is over before the compiled kernels would have loaded
MOST_THREADS = 16  # unless more are asked for: each holds a block, and one thread has to read for them all

_DRAWN = 50_000_000  # the measure of SMALL, for a block of sites under a Monte Carlo test


class Source(NamedTuple):
    """`pieces` gives every site, as often as it is called. `sites` is a guess unless `counted`."""

    pieces: Callable[[], Pieces]
    sites: int
    counted: bool = True


class Scanned(NamedTuple):
    found: Findings
    fdr: Floats
    null: Null | None


def scan(plan: Plan, source: Source, workers: int | None = None, cluster: str | None = None) -> Scanned:
    work = _work(plan, source.sites)
    plan = replace(plan, compiled=work > SMALL and _needs_simplex(plan))
    if plan.shuffler and plan.draws:
        plan = replace(plan, turns=range(math.ceil(1.03 * plan.draws.number / max(source.sites, 1))))
    # A small job that changed drivers on the way would, on several threads, differ from run to run in its last digits.
    width = 1 if work <= SMALL else workers or min(cores(), MOST_THREADS)
    with executors.cluster(cluster) if cluster else executors.threads(width) as executor:
        found = _pass(executor, plan, source, "sites" if source.counted else "sites (the total is a guess)")
        null = _null(executor, plan, source, found) if plan.shuffler and len(found.standing) else None
    if null:
        found.records["p_value"] = null.p_values(found.records["pivot"])
    return Scanned(found, benjamini_hochberg(found.records["p_value"]), null)


def _null(executor: executors.Executor, plan: Plan, source: Source, found: Findings) -> Null:
    """From as many shuffles of each tested site as make `plan.draws` in all.

    How many that takes was only guessed at the start. Turns too many are left out, and turns too few made up by a
    second pass, so that the guess changes no P value.
    """
    assert plan.draws is not None
    needed, draws = math.ceil(plan.draws.number / len(found.standing)), found.draws
    if needed > plan.turns.stop:
        rest, again = replace(plan, turns=range(plan.turns.stop, needed)), source._replace(sites=len(found.names))
        draws = draws + _pass(executor, rest, again, "sites shuffled again").draws
    return Null.fit(np.concatenate([pivots[turns < needed] for turns, pivots in draws]), *plan.models.complete.dfs)


def _work(plan: Plan, sites: int) -> float:
    pooled = max(sites, plan.draws.number) if plan.draws and plan.test.pools else 0
    return (sites * (2 + plan.test.simplex_fits + plan.draws_each) + pooled) * plan.models.x_large.size


def _needs_simplex(plan: Plan) -> bool:
    law, (_, _, small, large, _) = plan.models.law, plan.models.complete
    sorting_does = large.layout is not None and small.layout is not None and (small.rank == 1 or not plan.draws)
    return not sorting_does and (plan.test.simplex_fits > 0 or not law.smooth)


def _pass(executor: executors.Executor, plan: Plan, source: Source, label: str) -> Findings:
    def quietly(pieces: Iterator[Piece]) -> Iterator[Piece]:
        """The readers count bytes, and one line of progress cannot show two things."""
        while True:
            with listening(None):
                piece = next(pieces, None)
            if piece is None:
                return
            yield piece

    def with_progress(parts: Iterator[Findings]) -> Iterator[Findings]:
        done = 0
        for part in parts:
            done += len(part.names)
            tick(label, done, max(source.sites, done))
            yield part

    with closing(source.pieces()) as pieces:
        each = plan.draws_each or len(plan.turns)
        cut = in_parts(pieces, max(_DRAWN // (each * plan.models.x_large.size), 1)) if each > 20 else pieces
        return Findings.joined(with_progress(executors.in_order(executor, examine, plan, quietly(cut))))
