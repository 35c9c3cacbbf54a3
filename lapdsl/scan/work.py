"""The work on one block of sites. It depends on nothing but the plan and the block, so it can run anywhere."""

from __future__ import annotations

import zlib
from copy import deepcopy
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from lapdsl.arrays import Bools, Floats, Ints
from lapdsl.errors import LapError
from lapdsl.inference import asymptotic, checks, montecarlo
from lapdsl.inference.fit import Fit
from lapdsl.inference.pooled import Pivots, Shuffler, as_if_complete
from lapdsl.inference.trial import Trial
from lapdsl.noise.law import Dispersion
from lapdsl.noise.location import Distribution, Location
from lapdsl.result import Note
from lapdsl.scan.designs import Batch, Models
from lapdsl.scan.findings import Findings, Status
from lapdsl.scan.reading.blocks import Piece
from lapdsl.scan.values import responses
from lapdsl.solvers import engine
from lapdsl.solvers.solution import Solution
from lapdsl.watch import tick

# The notes on a fit that do not bear on a test.
_MOOT: dict[str, tuple[str, ...]] = {
    **dict.fromkeys(("pooled", "permutation", "rank"), ("boundary", "overdispersion", "ties", "small-sample")),
    **dict.fromkeys(("exact", "bootstrap"), ("boundary",)),
}


@dataclass(frozen=True, eq=False)
class Plan:
    """What is done at every site."""

    models: Models
    test: str
    mvalues: bool = False
    checked: bool = False  # the law has already read the values
    draws: int = 0  # at each site; for the pooled test, the least in all
    rng: Generator | None = None  # of which each site gets a copy
    strata: Ints | None = None
    shuffler: Shuffler | None = None
    turns: range = range(1)  # which of each site's shuffles to make for the pooled null
    compiled: bool = False  # the job is worth the compiled kernels


def examine(plan: Plan, piece: Piece) -> Findings:
    block = piece.load()
    if plan.compiled:
        engine.compiled(np.inf)
    found = Findings.blank(block.names)
    found.notes += block.notes
    y, weights = responses(block, plan.models, plan.mvalues, plan.checked, found)
    present = ~np.isnan(y)
    found.records["n"] = present.sum(axis=1)
    for batch in plan.models.batches(found.standing, present, stacks=plan.test not in montecarlo.TESTS):
        _settle(plan, batch if weights is None else batch.weighted(batch.of(weights)), y, found)
    untested = found.records["status"] != Status.OK
    for key in ("estimate", "statistic", "p_value", "pivot"):
        found.records[key][untested] = np.nan
    return found


def _settle(plan: Plan, batch: Batch, y: Floats, found: Findings) -> None:
    """Test a batch; if a solver gives up, halve it until the site to blame stands alone."""
    tick()
    if batch.large.n == batch.large.rank:
        found.rule_out(batch.sites, Status.SPARSE)
    elif batch.large.rank == batch.small.rank:
        found.rule_out(batch.sites, Status.ALIASED)
    else:
        try:
            _test(plan, batch, batch.of(y), found)
        except LapError as error:
            if len(batch.sites) == 1:
                found.rule_out(batch.sites[0], Status.FAILED, error.message)
                return
            for half in np.array_split(np.arange(len(batch.sites)), 2):
                _settle(plan, batch.members(half), y, found)


def _test(plan: Plan, batch: Batch, y: Floats, found: Findings) -> None:
    law, records, (sites, _, small, large, effects) = plan.models.law, found.records, batch
    trial = Trial(law, large, y, law.estimate(large, y, central=True))
    found.rule_out(sites[np.isinf(trial.solution(large).deviance)], Status.INFEASIBLE)
    found.rule_out(sites[np.isnan(trial.dispersion.scale)], Status.PERFECT)
    if plan.test not in ("wald", "rank") or law.bound < np.inf:
        found.rule_out(sites[np.isinf(trial.solution(small).deviance)], Status.INFEASIBLE)
        with np.errstate(invalid="ignore"):
            trial.fall(small, large)  # settles both fits before any test reads one
    solution = trial.solution(large)
    caveats = _inspect(plan, trial, batch, found)

    good = np.flatnonzero(records["status"][sites] == Status.OK)
    if plan.test in montecarlo.TESTS:
        for i in good.tolist():
            _draw(plan, batch.members(np.array([i])), y[i : i + 1], found)
    elif len(good):
        with np.errstate(invalid="ignore"):
            verdict = asymptotic.TESTS.get(plan.test, asymptotic.lr)(trial, small, large)
        records["statistic"][sites], records["p_value"][sites] = verdict.statistic, verdict.p_value
        if plan.shuffler:
            _pool(plan, plan.shuffler, batch, trial, found)
        else:
            found.rule_out(sites[np.isnan(verdict.p_value)], Status.FAILED)

    records["df"][sites] = large.rank - small.rank
    if len(effects):
        estimates = solution.coef @ effects.T
        records["estimate"][sites] = estimates[np.arange(len(y)), np.abs(estimates).argmax(axis=1)]
    if isinstance(law, Distribution) and (check := checks.scale(law, large, solution.residuals, trial.dispersion)):
        records["misfit"][sites] = check.failed
    for site, entry in caveats:
        found.tallies[entry["code"]] += 1
        found.caveats.setdefault(entry["code"], (found.names[site], entry["message"]))


def _inspect(plan: Plan, trial: Trial, batch: Batch, found: Findings) -> list[tuple[int, Note]]:
    """The notes that `fit` would give, with their sites. Only fits that look suspect are worth asking."""
    law, solution, caveats = trial.law, trial.solution(batch.large), []
    moot = _MOOT.get(plan.test, ())
    for i in np.flatnonzero(
        _suspect(trial, solution, moot) & (found.records["status"][batch.sites] == Status.OK)
    ).tolist():
        one, site = slice(i, i + 1), int(batch.sites[i])
        own = Solution(*(None if part is None else part[one] for part in solution))  # type: ignore[arg-type]
        dispersion = Dispersion(*(part[one] if isinstance(part, np.ndarray) else part for part in trial.dispersion))  # type: ignore[arg-type]
        try:
            notes = law.inspect(Fit(law, batch.large.members(np.array([i])), trial.y[one], own, dispersion))
        except LapError as error:
            found.rule_out(site, Status.FAILED, error.message)
        else:
            caveats += [(site, entry) for entry in notes if entry["code"] not in moot]
    return caveats


def _suspect(trial: Trial, solution: Solution, moot: tuple[str, ...]) -> Bools:
    suspect = np.isnan(solution.deviance) | (trial.dispersion.scale == 0)
    if solution.doubt is not None:
        suspect |= solution.doubt > 1e-3
    if not isinstance(trial.law, Location):  # too much spread, or fitted means at the edge of their range
        if trial.dispersion.df is None and "overdispersion" not in moot:
            suspect |= np.square(solution.residuals).sum(axis=1) > trial.largest.n - trial.largest.rank
        slopes = trial.law.mean(trial.largest.linear(np.nan_to_num(solution.coef)))[1]
        return suspect | (slopes.min(axis=1) < 1e-5)
    if (bound := trial.law.bound) < np.inf:  # residuals on the bound, or too flat for the law
        sizes = np.abs(solution.residuals)
        suspect |= sizes.max(axis=1) > 0.999 * bound
        if trial.dispersion.df is not None:
            suspect |= trial.dispersion.scale * sizes.mean(axis=1) < 0.1
    return suspect


def _draw(plan: Plan, batch: Batch, y: Floats, found: Findings) -> None:
    """One site's Monte Carlo test, on the very draws that `compare` would make."""
    law, (site,), rows = plan.models.law, batch.sites, slice(None) if batch.rows is None else batch.rows[0]
    strata = () if plan.strata is None else (plan.strata[rows],)
    tick()
    try:
        trial = Trial(law, batch.large, y, law.estimate(batch.large, y, central=True))
        trial.fall(batch.small, batch.large)
        rng = deepcopy(plan.rng)
        verdict = montecarlo.TESTS[plan.test](trial, batch.small, batch.large, rng, plan.draws, *strata)
    except LapError as error:
        found.rule_out(site, Status.FAILED, error.message)
    else:
        found.records["statistic"][site], found.records["p_value"][site] = verdict.statistic[0], verdict.p_value[0]


def _pool(plan: Plan, shuffler: Shuffler, batch: Batch, trial: Trial, found: Findings) -> None:
    """Each site's pivot, and its shuffles for the null. They follow from its name, and so not from its neighbours."""
    models, turns = plan.models, plan.turns
    good = np.flatnonzero(found.records["status"][batch.sites] == Status.OK)
    keys = np.array([zlib.crc32(found.names[site].encode()) for site in batch.sites.tolist()])
    own, complete = batch.dfs, models.complete.dfs
    pivots, tested, draws = Pivots.of(trial, batch.small, batch.large), models.tested_columns(batch), []
    found.records["pivot"][batch.sites] = as_if_complete(pivots.observed(), own, complete)
    for start in range(0, len(good) * len(turns), models.batch_size):
        tick()
        turn, index = np.divmod(np.arange(start, min(start + models.batch_size, len(good) * len(turns))), len(good))
        which = good[index]
        rows = batch.rows if batch.rows is None or len(batch.rows) == 1 else batch.rows[which]
        orders = shuffler.orders(keys[which], turns.start + turn, rows)
        draws.append((turns.start + turn, as_if_complete(pivots.shuffled(which, tested, orders), own, complete)))
    found.draws += draws
