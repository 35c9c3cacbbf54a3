"""The engine of a scan. It makes passes over the sites on an executor, for whichever `ScanTest` asks for them."""

from __future__ import annotations

from collections.abc import Callable, Generator, Iterable, Iterator, Mapping
from contextlib import closing
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from lapdsl.arrays import Floats, Ints
from lapdsl.inference.resampling.batches import cores
from lapdsl.inference.tests.protocol import Draws, Test
from lapdsl.noise.law import Law
from lapdsl.result import Note
from lapdsl.scan import executors
from lapdsl.scan.designs import Models
from lapdsl.scan.pilot import SITES, Pilot, Sampler
from lapdsl.scan.reading.blocks import Pieces, in_parts
from lapdsl.scan.records import Records
from lapdsl.scan.work import Examiner, Plan, Task, examine, survey
from lapdsl.solvers.design.grouping import Grouping
from lapdsl.watch import tick

SMALL = 8e6  # sites × fits × samples × columns: a job that is over before the compiled kernels would have loaded
FOR_NOTES = 2_000  # sites of a pilot that nothing is learned from

_DRAWN = 50_000_000  # the measure of SMALL, for a block of sites under a Monte Carlo test


class Source(NamedTuple):
    """`pieces` gives every site, as often as it is called. `sites` is a guess unless `counted`."""

    pieces: Callable[[], Pieces]
    sites: int
    counted: bool = True


class Apart(NamedTuple):
    """The responses of a list that have another law than the rest, and their test."""

    names: tuple[str, ...]
    law: Law
    test: Test


class Request(NamedTuple):
    """What a test is told, besides the plan."""

    draws: Draws | None = None
    more_draws: bool = False  # the test may make more than that
    draws_given: bool = False  # the user gave their number
    named: bool = False  # the user named the test, so that it may not hand the scan to another
    latent: int | Literal["auto"] = 0  # unmeasured factors to adjust for
    cells: Mapping[str, Ints] = {}  # the samples' levels (n,) in each tested term, as `spread=` would name them
    slopes: Mapping[str, Floats] = {}  # the columns (t, n) of each variable in the tested terms
    subjects: Grouping | None = None  # of `(1 | subject)` or `strata=`, between which those may differ
    apart: Apart | None = None


class Account(NamedTuple):
    """A test's own words on what it did."""

    noise: str
    statistic: str  # the heading of that column
    info: Mapping[str, Any] = {}
    draws: str = ""  # where they were made
    lines: tuple[str, ...] = ()  # for the heading, on what the test allowed for by itself
    notes: tuple[Note, ...] = ()
    searched: bool = False  # it has looked for unequal spread, and allowed for any
    slopes: bool = False  # it has given each subject an effect of its own


class Scanned(NamedTuple):
    test: Test
    plan: Plan  # with any latent factors
    records: Records
    pilot: Pilot
    account: Account


class Load(NamedTuple):
    fits: float  # in all
    most_threads: int | None = None  # that are of use


@dataclass(frozen=True, eq=False, kw_only=True)
class ScanTest(Test):
    """A test as a scan runs it. Its `run` is what it comes to at one site alone."""

    scan: Callable[[Passes, Request], Scanned]
    load: Callable[[Models, int, Request], Load]  # for so many sites
    usual_draws: int = 0  # in all, if they are pooled over the sites
    fewest_draws: int = 0
    strata_as_terms: bool = False  # `strata=` gives each a level of its own
    takes_latent: bool = False
    check: Callable[[Models, Request], None] | None = None  # refuses a study that the test cannot serve


class Passes(NamedTuple):
    """The passes over one source's sites."""

    executor: executors.Executor
    plan: Plan
    source: Source
    work: float  # of the whole scan, in the measure of SMALL

    def share(self, work: Callable[[Any, Any], Any], common: Any, parts: Iterable[Any]) -> Iterator[Any]:
        return executors.in_order(self.executor, work, common, parts)

    def pilot(self, size: int = SITES, head: bool = False) -> Pilot:
        """A fair sample of the sites, which takes a whole pass; or the `head` of them."""
        sampler, label = Sampler(self.plan.models.complete.large.n, size, head), "sites read for a first look"
        with closing(each_block(self.executor, survey, self.plan, self.source, label, sampler)) as parts:
            for _ in parts:
                if sampler.done:
                    break
        return sampler.pilot()

    def examine(self, examiner: Examiner, pilot_size: int = FOR_NOTES, draws: int = 0) -> tuple[Records, Pilot]:
        """Every site's record, and a fair sample of those that were tested. Each site takes so many `draws`."""
        models, source = self.plan.models, self.source
        sampler = Sampler(models.complete.large.n, pilot_size)
        label = "sites" if source.counted else "sites (the total is a guess)"
        most = max(_DRAWN // (draws * models.x_large.size), 1) if draws > 20 else None
        parts = each_block(self.executor, examine, (self.plan, examiner), source, label, sampler, most)
        return Records.joined(parts), sampler.pilot()


def scan(
    plan: Plan,
    source: Source,
    test: ScanTest,
    request: Request,
    workers: int | None = None,
    cluster: str | None = None,
    among: int = 1,
) -> Scanned:
    """Test every site. If this is one `among` several such scans, it is their work together that counts as large."""
    load = test.load(plan.models, source.sites, request)
    work = among * load.fits * plan.models.x_large.size
    # A small job that changed drivers on the way would, on several threads, differ from run to run in its last digits.
    if work <= SMALL:
        workers = 1
    elif load.most_threads:
        workers = workers or min(cores(), load.most_threads)
    with executors.cluster(cluster) if cluster else executors.threads(workers) as executor:
        return test.scan(Passes(executor, plan, source, work), request)


def each_block(
    executor: executors.Executor,
    work: Callable[[Any, Task], Records],
    common: Any,
    source: Source,
    label: str,
    sampler: Sampler | None = None,
    most: int | None = None,
) -> Generator[Records, None, None]:
    """One pass over the sites, in blocks of at `most` so many. What they send for the pilot goes to the sampler."""
    with closing(source.pieces()) as pieces:
        cut, done = in_parts(pieces, most) if most else pieces, 0
        tasks = (Task(piece, sampler.below if sampler else 0) for piece in executors.quietly(cut))
        for part in executors.in_order(executor, work, common, tasks):
            done += len(part.names)
            tick(label, done, max(source.sites, done))
            if sampler and part.pilot:
                sampler.add(part.pilot)
            part.pilot = None
            yield part
