"""The pooled test in a scan: each site is fitted under the law, and shuffles at all of them make one null."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from lapdsl import special
from lapdsl.arrays import Floats
from lapdsl.errors import LapError
from lapdsl.inference.nested import NestedFits
from lapdsl.inference.tests import TESTS, find_test
from lapdsl.inference.tests.asymptotic import lr
from lapdsl.inference.tests.protocol import Assumes
from lapdsl.noise.reference import critical_value, deviance_tail
from lapdsl.result import note
from lapdsl.scan.designs import Batch, Models
from lapdsl.scan.engine import FOR_NOTES, Load, Passes, Request, Scanned, ScanTest
from lapdsl.scan.moderated.allowances import unequal_spread
from lapdsl.scan.moderated.test import MODERATED
from lapdsl.scan.null import COUNTED, Null, z_of
from lapdsl.scan.pilot import SITES, Pilot
from lapdsl.scan.pooled.pivots import Pivots, error_factor
from lapdsl.scan.records import LEVEL, Records, Status
from lapdsl.scan.sitewise.test import EachSite, account_of, site_by_site, worth_compiling
from lapdsl.watch import tick

_FEWEST_DRAWS, _DRAWS = 1_000, 30_000
_DRAWS_A_SITE = 0.5  # at least, since the more sites there are, the further out their P values must hold
_HITS, _ALWAYS_COUNTED = 300, 0.01  # the draws are counted while so many are larger, and always down to this P
_SITES_A_TASK = 500


def _scan(passes: Passes, request: Request) -> Scanned:
    # The law's own standard errors are wanted, since the shuffles correct them.
    models, law = passes.plan.models, passes.plan.models.law
    each = EachSite(replace(models, law=law.trusting()), TESTS["lr"], worth_compiling(passes, POOLED), pool=_observe)
    records, pilot = passes.examine(each.examine, SITES)
    searched = not (request.named or law.trusted)
    if searched and (spread := unequal_spread(models, pilot, request.cells)):
        del records
        return _under_unequal_spread(passes, request, spread[0])
    account = account_of(models, POOLED, records)._replace(draws="in all", searched=searched)
    if len(records.standing):
        null = _null(passes, request, each, pilot, len(records.standing))
        _correct(records, null, 0.5 if law.smooth else 1.0)
        account = account._replace(info={"draws": len(null.scores)})
        if (top := null.at_least(null.scores[-1:])[0] / len(null.scores)) > _ALWAYS_COUNTED / 10:
            message = f"So few shuffles differ that the largest statistic comes up in {100 * top:.2g} % of them"
            few = note("small-sample", f"{message}, and no P value can be much less than that.")
            account = account._replace(notes=(*account.notes, few))
    return Scanned(POOLED, passes.plan, records, pilot.take(slice(FOR_NOTES)), account)


def _under_unequal_spread(passes: Passes, request: Request, terms: str) -> Scanned:
    """Shuffles cannot allow for it. The moderated test does; and for a quantile, so does each site's own test."""
    assert request.draws is not None
    law, structure = passes.plan.models.law, passes.plan.models.structure
    if not MODERATED.refusal(law, structure):
        return MODERATED.scan(passes, request._replace(draws=request.draws._replace(number=MODERATED.usual_draws)))
    scanned = site_by_site(find_test(None, law, structure)).scan(passes, request._replace(draws=None))
    line = f"Spread: found to differ by {terms}, so each site has a test of its own, and no shuffles"
    return scanned._replace(account=scanned.account._replace(lines=(*scanned.account.lines, line), searched=True))


def _observe(batch: Batch, fits: NestedFits, records: Records) -> None:
    """Record what a large-sample reference would say of each site's pivot. `_correct` mends that afterwards."""
    sites, pivots = batch.sites, Pivots.of(fits, batch.small, batch.large)
    records["statistic"][sites] = lr(fits, batch.small, batch.large).statistic
    records["p_value"][sites] = deviance_tail(pivots.observed(), *batch.dfs)
    records["se"][sites] *= error_factor(fits.fit(batch.large))
    records["margin"][sites] = records["se"][sites] * critical_value(LEVEL, batch.dfs[1])


def _correct(records: Records, null: Null, power: float) -> None:
    """Standard errors grow as this `power` of the factor by which the shuffles' pivots exceed their reference."""
    scores = z_of(records["p_value"])
    # Few samples, or many ties, make a null of lumps. No curve may promise much less than was counted.
    hits = null.at_least(scores)
    records["p_value"][:] = np.maximum(null.p_values(scores), (hits - 2 * np.sqrt(hits)) / len(null.scores))
    for key in ("se", "margin"):
        records[key][:] *= null.reach**power or np.nan


def _null(passes: Passes, request: Request, each: EachSite, pilot: Pilot, tested: int) -> Null:
    """From as many shuffles of each of the pilot's sites as make the number that was asked for."""
    assert request.draws is not None
    seed, sites = int(request.draws.rng.integers(2**63)), len(pilot.keys)
    turns = int(np.ceil(_number_of_draws(tested, request) / sites))
    tasks = ((pilot.take(slice(at, at + _SITES_A_TASK)), [seed, at]) for at in range(0, sites, _SITES_A_TASK))
    scores, sizes = np.concatenate(list(passes.share(_shuffled, (each, turns), tasks)), axis=1)
    return Null.fit(scores, sizes, float(np.clip(_HITS / len(scores), COUNTED, _ALWAYS_COUNTED)))


def _shuffled(job: tuple[EachSite, int], task: tuple[Pilot, list[int]]) -> Floats:
    """(2, draws): the normal score of each shuffle's pivot, and that pivot over its reference's 5 % point."""
    (each, turns), (pilot, seed), drawn = job, task, [np.empty((2, 0))]
    models, rng = each.models, np.random.default_rng(seed)

    def shuffle(batch: Batch, fits: NestedFits, records: Records) -> None:
        pivots, tested = Pivots.of(fits, batch.small, batch.large), models.tested_columns(batch)
        structure = models.structure if batch.rows is None else models.structure.with_rows(batch.rows)
        every = np.tile(np.flatnonzero(records["status"][batch.sites] == Status.OK), turns)
        point = batch.dfs[0] * special.fdtri(*batch.dfs, LEVEL)
        for which in np.array_split(every, -(-len(every) // models.batch_size)):
            tick()
            orders = structure.members(which).shuffles(rng, len(which), batch.large.n)
            shuffled = pivots.shuffled(which, tested, orders)
            drawn.append(np.array([z_of(deviance_tail(shuffled, *batch.dfs)), shuffled / point]))

    each._replace(pool=shuffle).examine(pilot.values, pilot.weights, Records.blank([""] * len(pilot.keys)))
    return np.concatenate(drawn, axis=1)


def _number_of_draws(sites: int, request: Request) -> float:
    assert request.draws is not None
    return max(request.draws.number, _DRAWS_A_SITE * sites * request.more_draws)


def _load(models: Models, sites: int, request: Request) -> Load:
    return Load(2 * sites + _number_of_draws(sites, request))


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
    usual_draws=_DRAWS,
    fewest_draws=_FEWEST_DRAWS,
    check=_check,
)
