"""The pooled test in a scan: each site is fitted under the law, and shuffles at all of them make one null."""

from __future__ import annotations

import math
import zlib
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lapdsl.errors import LapError
from lapdsl.inference.nested import NestedFits
from lapdsl.inference.tests import TESTS
from lapdsl.inference.tests.asymptotic import lr
from lapdsl.inference.tests.protocol import Assumes
from lapdsl.noise.reference import critical_value
from lapdsl.result import note
from lapdsl.scan.designs import Batch, Models
from lapdsl.scan.engine import Load, Passes, Request, Scanned, ScanTest
from lapdsl.scan.moderated.allowances import unequal_spread
from lapdsl.scan.moderated.form import LEVEL
from lapdsl.scan.moderated.test import MODERATED
from lapdsl.scan.pooled import null as pooled
from lapdsl.scan.pooled.null import Null, Pivots, Shuffler, as_if_complete, error_factor
from lapdsl.scan.reading.filters import distinguished, repeated_in
from lapdsl.scan.records import Records, Status
from lapdsl.scan.sitewise.test import EachSite, account_of, worth_compiling
from lapdsl.watch import tick


class _Shuffles(NamedTuple):
    """Each site's pivot, and its shuffles for the null. They follow from its name, and so not from its neighbours."""

    models: Models
    shuffler: Shuffler
    turns: range  # which of each site's shuffles to make

    def make(self, batch: Batch, fits: NestedFits, records: Records) -> None:
        (models, shuffler, turns), sites = self, batch.sites
        good = np.flatnonzero(records["status"][sites] == Status.OK)
        keys = np.array([zlib.crc32(records.names[site].encode()) for site in sites.tolist()])
        own, complete = batch.dfs, models.complete.dfs
        pivots, tested, draws = Pivots.of(fits, batch.small, batch.large), models.tested_columns(batch), []
        records["statistic"][sites] = lr(fits, batch.small, batch.large).statistic
        records["pivot"][sites] = as_if_complete(pivots.observed(), own, complete)
        records["se"][sites] *= error_factor(fits.fit(batch.large))
        records["margin"][sites] = records["se"][sites] * critical_value(LEVEL, own[1])
        for start in range(0, len(good) * len(turns), models.batch_size):
            tick()
            places = np.arange(start, min(start + models.batch_size, len(good) * len(turns)))
            turn, which = turns.start + places // len(good), good[places % len(good)]
            rows = batch.rows if batch.rows is None or len(batch.rows) == 1 else batch.rows[which]
            shuffled = pivots.shuffled(which, tested, shuffler.orders(keys[which], turn, rows))
            draws.append((turn, as_if_complete(shuffled, own, complete)))
        records.draws += draws


def _scan(passes: Passes, request: Request) -> Scanned:
    """Shuffles cannot allow for unequal spread. So unless this test was named, such a study goes to the moderated."""
    assert request.draws is not None
    models, number = passes.plan.models, request.draws.number
    shuffler = Shuffler(int(request.draws.rng.integers(2**63)), models.complete.large.n, models.structure)
    shuffles = _Shuffles(models, shuffler, range(math.ceil(1.03 * number / max(passes.source.sites, 1))))
    # The law's own standard errors are wanted, since the shuffles correct them.
    trusting = replace(models, law=models.law.trusting())
    each = EachSite(trusting, TESTS["lr"], worth_compiling(passes, POOLED), pool=shuffles.make)
    records, pilot = passes.examine(each.examine, draws=len(shuffles.turns))
    may_hand_over = not (request.named or models.law.trusted or MODERATED.refusal(models.law, models.structure))
    if may_hand_over and unequal_spread(models, pilot, request.cells):
        del records
        return MODERATED.scan(passes, request._replace(draws=request.draws._replace(number=MODERATED.usual_draws)))
    account = account_of(models, POOLED, records)
    account = account._replace(info={"draws": number}, draws="in all", searched=may_hand_over)
    if len(records.standing):
        null = _null(passes, each, shuffles, number, records)
        records["p_value"][:] = null.p_values(records["pivot"])
        for key in ("se", "margin"):
            records[key][:] *= null.error_factor(models.law)
        account = account._replace(info={"draws": len(null.draws)})
        if (top := np.mean(null.draws >= null.draws[-1] * (1 - 1e-7))) > pooled.COUNTED / 10:
            message = f"So few shuffles differ that the largest statistic comes up in {100 * top:.2g} % of them"
            few = note("small-sample", f"{message}, and no P value can be much less than that.")
            account = account._replace(notes=(*account.notes, few))
    return Scanned(POOLED, passes.plan, records, pilot, account)


def _null(passes: Passes, each: EachSite, shuffles: _Shuffles, number: int, records: Records) -> Null:
    """From as many shuffles of each tested site as make `number` in all.

    How many that takes was only guessed at the start. Turns too many are left out, and turns too few made up by a
    second pass, so that the guess changes no P value.
    """
    needed, draws = math.ceil(number / len(records.standing)), records.draws
    first, source = shuffles.turns.stop, passes.source._replace(sites=len(records.names), counted=True)
    if repeated := repeated_in(records.names):  # a site's shuffles follow from its name, so these had the same ones
        first, draws, source = 0, [], source._replace(pieces=distinguished(source.pieces, repeated))
    if needed > first:
        rest = each._replace(pool=shuffles._replace(turns=range(first, needed)).make)
        draws = draws + passes._replace(source=source).examine(rest.examine, draws=needed - first)[0].draws
    return Null.fit(np.concatenate([pivots[turns < needed] for turns, pivots in draws]), *shuffles.models.complete.dfs)


def _load(models: Models, sites: int, request: Request) -> Load:
    return Load(2 * sites + max(sites, request.draws.number if request.draws else 0))


def _check(models: Models, request: Request) -> None:
    small, large = models.complete.small, models.complete.large
    if large.constant is not None and small.constant is None:
        raise LapError(
            "the smaller model has no intercept, and the pooled test's shuffles cannot test one; leave `0` or `- 1` "
            "out of the formula, or use `test=permutation`"
        )


POOLED = ScanTest(
    "pooled",
    "Pooled",
    lr,
    lambda law: Assumes.EXCHANGEABLE,
    random=True,
    shuffles=True,
    scan=_scan,
    load=_load,
    usual_draws=pooled.DRAWS,
    fewest_draws=pooled.FEWEST,
    check=_check,
)
