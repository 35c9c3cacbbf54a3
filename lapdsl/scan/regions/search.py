"""The search for regions after a scan, and their FDR.

The candidates are the runs of high z. The same search under each relabelling shows how many runs of each score chance
makes, with neighbours as alike as they truly are. A score's FDR is the relabellings' mean count at or above it, over
the data's count.

The sites are read once more, in blocks. All that is kept of each is one byte for each labelling.
"""

from __future__ import annotations

from contextlib import closing
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from lapdsl.arrays import Bools, Floats, Ints
from lapdsl.errors import LapError
from lapdsl.scan import executors
from lapdsl.scan.engine import Source
from lapdsl.scan.output.results import Sites, Study
from lapdsl.scan.reading.blocks import Piece
from lapdsl.scan.regions.background import match_backgrounds
from lapdsl.scan.regions.chance import Chance
from lapdsl.scan.regions.places import Genome, Stretch
from lapdsl.scan.regions.relabelling import Layout
from lapdsl.scan.regions.runs import Runs, in_steps, maximal_runs
from lapdsl.scan.regions.scores import Scorer
from lapdsl.scan.work import Plan, Task, prepared
from lapdsl.watch import tick

if TYPE_CHECKING:
    from numpy.random import Generator

# Many sites make many runs to pool, and so need few relabellings.
_SCORES, _FEWEST_RELABELLINGS, _MOST_RELABELLINGS = 1_000_000, 9, 400


class Rule(NamedTuple):
    """What counts as a region."""

    sites: int  # the fewest, at different positions
    gap: int  # the most bases between neighbours
    delta: float  # the least size of its mean difference


class Search(NamedTuple):
    """The candidates, from the highest score down, as columns; and what the search came across."""

    regions: dict[str, np.ndarray]
    relabellings: int
    layout: Layout
    signed: bool
    searched: int  # sites
    unplaced: int  # tested sites with no place
    sparse: int  # tested sites with too few samples to relabel
    unbeaten: bool  # the best candidate scores higher than any run of chance


def search(
    sites: Sites, genome: Genome, source: Source, slopes: bool, rule: Rule, rng: Generator, workers: int | None
) -> Search:
    """`source` gives the scan's sites again. `slopes` says that it found the effect to differ between subjects."""
    study, total = sites.study, len(sites.p_value)
    assert study is not None
    models = study.plan.models
    layout = Layout.of(models, study.asked.strata, slopes)
    most = int(np.clip(_SCORES // total, _FEWEST_RELABELLINGS, _MOST_RELABELLINGS))
    scorer = Scorer.learn(models, layout, _cells(study), study.pilot, most, rng)
    steps, usable = _scored(study.plan, scorer, source, total, workers)
    tested = np.isfinite(sites.p_value)
    usable &= tested
    match_backgrounds(steps, usable, len(scorer.scale) - len(scorer.directions.q), scorer.signed)

    found, chance, searched = [np.empty((6, 0))], Chance(len(scorer.relabelled)), 0
    for stretch in genome.stretches(usable):
        apart = (np.diff(stretch.position, prepend=-np.inf) > rule.gap) | (np.diff(stretch.codes, prepend=-1) != 0)
        clusters, distinct = np.cumsum(apart), np.cumsum(np.diff(stretch.position, prepend=-np.inf) != 0)
        for labelling, own in enumerate(steps):
            tick("sites searched for regions", searched, total)
            runs = maximal_runs(own[stretch.sites], clusters, scorer.signed)
            long = distinct[runs.last] - distinct[runs.first] + 1 >= rule.sites
            if labelling:
                chance.add(runs.score, long)
            else:
                found.append(_described(Runs(*(part[long] for part in runs)), stretch, study.delta, scorer.signed))
        searched += len(stretch.sites)

    table = np.concatenate(found, axis=1)
    table = table[:, ~(np.abs(table[4]) < rule.delta)]
    codes, start, end, count, delta, scores = table[:, np.argsort(-table[5], kind="stable")]
    p_value, fdr = chance.error_rates(scores)
    regions = {
        "chr": np.array(genome.names, object)[codes.astype(np.intp)],
        **{key: values.astype(np.int64) for key, values in (("start", start), ("end", end), ("sites", count))},
        "delta": delta,
        "p_value": p_value,
        "fdr": fdr,
    }
    kept, unbeaten = int(usable.sum()), bool(scores.max(initial=0) > chance.highest.max(initial=0))
    left_out = kept - searched, int(tested.sum()) - kept
    return Search(regions, len(scorer.relabelled), layout, scorer.signed, searched, *left_out, unbeaten)


def _cells(study: Study) -> Ints:
    """The samples that are at the same level of every tested term, and of any `spread`, share a code."""
    spread = study.plan.models.structure.spread
    levels = [*study.asked.question.cells.values(), *(() if spread is None else spread)]
    return np.unique(np.array(levels), axis=1, return_inverse=True)[1].ravel()


def _scored(plan: Plan, scorer: Scorer, source: Source, total: int, workers: int | None) -> tuple[Ints, Bools]:
    """Every site's z (labellings, total) in steps, and whether it has one."""
    steps, usable, done = np.zeros((1 + len(scorer.relabelled), total), np.int8), np.zeros(total, bool), 0
    with executors.threads(workers) as executor, closing(source.pieces()) as pieces:
        for own, has in executors.in_order(executor, _score_block, (plan, scorer), executors.quietly(pieces)):
            start, done = done, done + len(has)
            if done <= total:
                steps[:, start:done], usable[start:done] = own, has
            tick("sites scored for regions", done, total)
    if done != total:
        raise LapError(f"the scan read {total:,} sites, and there are now {done:,}; scan again")
    return steps, usable


def _score_block(job: tuple[Plan, Scorer], piece: Piece) -> tuple[Ints, Bools]:
    plan, scorer = job
    records, y, weights = prepared(plan, Task(piece, 0))
    sound = records.standing
    steps, usable = np.zeros((1 + len(scorer.relabelled), len(y)), np.int8), np.zeros(len(y), bool)
    z, usable[sound] = scorer.scores(y[sound], None if weights is None else weights[sound])
    steps[:, sound] = in_steps(z)
    return steps, usable


def _described(runs: Runs, stretch: Stretch, delta: Floats, signed: bool) -> Floats:
    """(6, runs): the chromosome's code, the start, the end, the number of sites, their mean delta, and the score."""
    own = delta[stretch.sites] if signed else np.abs(delta[stretch.sites])
    known = np.isfinite(own)
    sums, counts = (np.append(0, np.cumsum(part)) for part in (np.where(known, own, 0.0), known))
    first, last = runs.first, runs.last
    means = (sums[last + 1] - sums[first]) / np.maximum(counts[last + 1] - counts[first], 1)
    place = stretch.codes[first], stretch.position[first], stretch.position[last]
    return np.array([*place, last - first + 1, means, runs.score])
