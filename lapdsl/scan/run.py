"""A whole scan: every block through an executor, and then what needs all the sites."""

import math
from collections.abc import Callable, Generator
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from lapdsl.arrays import Floats
from lapdsl.inference.batches import cores
from lapdsl.inference.fdr import benjamini_hochberg
from lapdsl.inference.moderation.learned import LearnedForm
from lapdsl.inference.moderation.null import ample_draws
from lapdsl.inference.moderation.prior import Prior
from lapdsl.inference.tests.pooled import Null
from lapdsl.scan import executors
from lapdsl.scan.findings import Findings
from lapdsl.scan.moderation import alike, conclude, learned_form, settled_form, traits, with_latent
from lapdsl.scan.pilot import SITES, Pilot, Sampler
from lapdsl.scan.reading.blocks import Pieces, in_parts
from lapdsl.scan.reading.sifting import distinguished, repeated_in
from lapdsl.scan.work import Plan, Task, examine, survey
from lapdsl.watch import tick

SMALL = 8e6  # sites × fits × samples × columns: a job that is over before the compiled kernels would have loaded
WORTH_KERNEL = 3e8  # the same, for the moderated test

# A moderated scan of a small model is mostly reading and writing, so more threads would cost memory and gain little.
_LIGHT_THREADS, _LIGHT_COLUMNS = 4, 10
_FOR_NOTES = 2_000  # sites of a pilot that only the notes look at
_DRAWN = 50_000_000  # the measure of SMALL, for a block of sites under a Monte Carlo test


class Source(NamedTuple):
    """`pieces` gives every site, as often as it is called. `sites` is a guess unless `counted`."""

    pieces: Callable[[], Pieces]
    sites: int
    counted: bool = True


class Scanned(NamedTuple):
    plan: Plan  # with what was learned on the way
    found: Findings
    fdr: Floats
    pilot: Pilot
    null: Null | None = None  # of the pooled test
    prior: Prior | None = None  # of the moderated test


def scan(plan: Plan, source: Source, workers: int | None = None, cluster: str | None = None) -> Scanned:
    work = _work(plan, source.sites)
    plan = replace(plan, compiled=work > WORTH_KERNEL if plan.moderated else work > SMALL and _needs_simplex(plan))
    if plan.shuffler and plan.draws:
        plan = replace(plan, turns=range(math.ceil(1.03 * plan.draws.number / max(source.sites, 1))))
    # A small job that changed drivers on the way would, on several threads, differ from run to run in its last digits.
    if work <= SMALL:
        workers = 1
    elif plan.moderated and plan.models.x_large.shape[1] <= _LIGHT_COLUMNS:
        workers = workers or min(cores(), _LIGHT_THREADS)
    with executors.cluster(cluster) if cluster else executors.threads(workers) as executor:
        pilot = None
        if plan.latent:
            pilot = _pilot(executor, plan, source)
            plan = replace(plan, models=with_latent(plan.models, pilot, None if plan.latent == "auto" else plan.latent))
        if plan.moderated:
            return _moderated(executor, plan, source, pilot)
        found, pilot = _tested(executor, plan, source, _FOR_NOTES)
        null = _null(executor, plan, source, found) if plan.shuffler and len(found.standing) else None
    if null:
        found.records["p_value"] = null.p_values(found.records["pivot"])
        for key in ("se", "margin"):
            found.records[key] *= null.error_factor(plan.models.law)
    return Scanned(plan, found, benjamini_hochberg(found.records["p_value"]), pilot, null)


def _moderated(executor: executors.Executor, plan: Plan, source: Source, pilot: Pilot | None) -> Scanned:
    """A form that learns needs a pilot before it can measure, and a fair pilot takes a pass over all the sites.

    But a learned shape bears only on the power, since the shuffles keep the level. So it is taken from the first sites,
    and the pass that measures also draws the fair pilot. Only if the two differ is the pass made again.
    """
    models, share = plan.models, partial(executors.in_order, executor)
    form = settled_form(models, compiled=source.sites * models.x_large.size > WORTH_KERNEL)
    learns_shape = form is None and models.structure.plain
    size, head_traits, head_sites = SITES if learns_shape else _FOR_NOTES, None, 0
    if learns_shape and pilot is None:
        pilot = _pilot(executor, plan, source, head=True)
        head_traits, head_sites = traits(models, pilot), len(pilot.keys)
    form = form or learned_form(models, pilot or _pilot(executor, plan, source), plan.compiled, share)
    del pilot  # the next pass needs the memory
    found, pilot = _tested(executor, replace(plan, form=form), source, size)
    if head_traits is not None and len(found.standing) > head_sites and not alike(head_traits, traits(models, pilot)):
        del found
        form = learned_form(models, pilot, plan.compiled, share)
        found, pilot = _tested(executor, replace(plan, form=form), source, size)
    if isinstance(form, LearnedForm):
        assert plan.draws is not None
        draws = ample_draws(*pilot.values.shape) if plan.more_draws else plan.draws.number
        form = form.with_null(pilot.values, int(plan.draws.rng.integers(2**63)), draws, share)
    prior = conclude(form, found).prior if len(found.standing) else None
    return Scanned(replace(plan, form=form), found, benjamini_hochberg(found.records["p_value"]), pilot, prior=prior)


def _pilot(executor: executors.Executor, plan: Plan, source: Source, head: bool = False) -> Pilot:
    sampler = Sampler(plan.models.complete.large.n, SITES, head)
    with closing(each_block(executor, survey, plan, source, "sites read for a first look", sampler)) as parts:
        for _ in parts:
            if sampler.done:
                break
    return sampler.pilot()


def _tested(executor: executors.Executor, plan: Plan, source: Source, pilot_size: int) -> tuple[Findings, Pilot]:
    sampler = Sampler(plan.models.complete.large.n, pilot_size)
    label = "sites" if source.counted else "sites (the total is a guess)"
    return Findings.joined(each_block(executor, examine, plan, source, label, sampler)), sampler.pilot()


def _null(executor: executors.Executor, plan: Plan, source: Source, found: Findings) -> Null:
    """From as many shuffles of each tested site as make `plan.draws` in all.

    How many that takes was only guessed at the start. Turns too many are left out, and turns too few made up by a
    second pass, so that the guess changes no P value.
    """
    assert plan.draws is not None
    needed, draws = math.ceil(plan.draws.number / len(found.standing)), found.draws
    first, again = plan.turns.stop, source._replace(sites=len(found.names))
    if repeated := repeated_in(found.names):  # a site's shuffles follow from its name, so these had the same ones
        first, draws, again = 0, [], again._replace(pieces=distinguished(source.pieces, repeated))
    if needed > first:
        rest = replace(plan, turns=range(first, needed))
        draws = draws + Findings.joined(each_block(executor, examine, rest, again, "sites shuffled again")).draws
    return Null.fit(np.concatenate([pivots[turns < needed] for turns, pivots in draws]), *plan.models.complete.dfs)


def _work(plan: Plan, sites: int) -> float:
    pooled = max(sites, plan.draws.number) if plan.draws and plan.test.pools else 0
    return (sites * (2 + plan.test.simplex_fits + plan.draws_each) + pooled) * plan.models.x_large.size


def _needs_simplex(plan: Plan) -> bool:
    law, small, large = plan.models.law, plan.models.complete.small, plan.models.complete.large
    sorting_does = large.layout is not None and small.layout is not None and (small.rank == 1 or not plan.draws)
    return not sorting_does and (plan.test.simplex_fits > 0 or not law.smooth)


def each_block(
    executor: executors.Executor,
    work: Callable[[Plan, Task], Findings],
    plan: Plan,
    source: Source,
    label: str,
    sampler: Sampler | None = None,
) -> Generator[Findings, None, None]:
    """One pass over the sites. What the blocks send for the pilot goes to the sampler."""

    with closing(source.pieces()) as pieces:
        each, done = plan.draws_each or len(plan.turns), 0
        cut = in_parts(pieces, max(_DRAWN // (each * plan.models.x_large.size), 1)) if each > 20 else pieces
        tasks = (Task(piece, sampler.below if sampler else 0) for piece in executors.quietly(cut))
        for part in executors.in_order(executor, work, plan, tasks):
            done += len(part.names)
            tick(label, done, max(source.sites, done))
            if sampler and part.pilot:
                sampler.add(part.pilot)
            part.pilot = None
            yield part
