"""The work on one block of sites. It depends on nothing but the plan and the block, so it can run anywhere."""

import zlib
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from lapdsl.arrays import Floats, Ints
from lapdsl.errors import LapError
from lapdsl.inference import checks
from lapdsl.inference.fit import Fit
from lapdsl.inference.moderation.form import LEVEL, Form, largest
from lapdsl.inference.nested import NestedFits
from lapdsl.inference.tests import run_test
from lapdsl.inference.tests.pooled import Pivots, Shuffler, as_if_complete, error_factor
from lapdsl.inference.tests.protocol import Draws, Test
from lapdsl.models.symptoms import FATAL, KINDS, caveat_for
from lapdsl.noise.reference import critical_value
from lapdsl.scan.delta import Anchors
from lapdsl.scan.designs import Batch, Models
from lapdsl.scan.findings import Findings, Status
from lapdsl.scan.pilot import Pilot
from lapdsl.scan.reading.blocks import Piece
from lapdsl.scan.values import responses
from lapdsl.solvers import engine
from lapdsl.watch import tick


@dataclass(frozen=True, eq=False)
class Plan:
    """What is done at every site."""

    models: Models
    test: Test
    mvalues: bool = False
    checked: bool = False  # the law has already read the values
    draws: Draws | None = None  # at each site; for the pooled test, the least in all
    more_draws: bool = False  # the moderated test may make more than that
    shuffler: Shuffler | None = None
    turns: range = range(1)  # which of each site's shuffles to make for the pooled null
    compiled: bool = False  # the job is worth the compiled kernels
    form: Form | None = None  # of the moderated test, once that is known
    latent: int | Literal["auto"] = 0  # unmeasured factors to adjust for
    anchors: Anchors | None = None  # for `delta`, if the values are M values

    @property
    def moderated(self) -> bool:
        return self.test.name == "moderated"

    @property
    def draws_each(self) -> int:
        """The draws that a site's own random test makes."""
        return self.draws.number if self.draws and not self.test.pools else 0


class Task(NamedTuple):
    piece: Piece
    pilot_below: int  # the sites with lesser keys are sent back whole


def survey(plan: Plan, task: Task) -> Findings:
    """Only rule out what cannot be tested, and draw for the pilot."""
    return prepared(plan, task)[0]


def prepared(plan: Plan, task: Task) -> tuple[Findings, Floats, Floats | None]:
    """A block's findings so far, its responses (k, n), and their own weights if they have such."""
    block = task.piece.load()
    found = Findings.blank(block.names)
    found.notes += block.notes
    y, weights = responses(block, plan.models, plan.mvalues, plan.checked, found)
    found.pilot = Pilot.drawn(found.names, found.standing, y, weights, task.pilot_below)
    return found, y, weights


def examine(plan: Plan, task: Task) -> Findings:
    found, y, weights = prepared(plan, task)
    records, present = found.records, ~np.isnan(y)
    records["n"] = np.count_nonzero(present, axis=1) if not present.all() else y.shape[1]
    if plan.form:
        _measure(plan.form, y, weights, found)
    else:
        if plan.compiled:
            engine.compiled(np.inf)
        for batch in plan.models.batches(found.standing, present, stacks=not plan.draws_each):
            _settle(plan, batch if weights is None else batch.weighted(batch.of(weights)), y, found)
    found.blank_untested()
    if plan.anchors:
        records["delta"] = plan.anchors.delta(y, present, records["term"], records["estimate"])
    return found


def _measure(form: Form, y: Floats, weights: Floats | None, found: Findings) -> None:
    tick()
    if len(sites := found.standing) < len(y):
        y, weights = y[sites], None if weights is None else weights[sites]
    with np.errstate(invalid="ignore", divide="ignore"):
        found.measures = form.measure(y, weights)
    for key, measure in (("df", "tested"), ("term", "term"), ("estimate", "estimate")):
        found.records[key][sites] = found.measures[measure]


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
    law, records, (sites, _, small, large, effects, _) = plan.models.law, found.records, batch
    fits = NestedFits(Fit.of(law, large, y))
    found.rule_out(sites[np.isinf(fits.solution(large).deviance)], Status.INFEASIBLE)
    found.rule_out(sites[np.isnan(fits.dispersion.scale)], Status.PERFECT)
    with np.errstate(invalid="ignore"):
        if plan.test.fits_smaller or law.bound < np.inf:
            found.rule_out(sites[np.isinf(fits.settled(small, large)[0].deviance)], Status.INFEASIBLE)
        fit = fits.fit(large)
        for symptom in (symptom for symptom in fit.symptoms if KINDS[symptom.kind].code == FATAL):
            for i in np.flatnonzero(symptom.found & (records["status"][sites] == Status.OK)).tolist():
                found.rule_out(int(sites[i]), Status.FAILED, caveat_for(fit, symptom, i).message)
        if (records["status"][sites] == Status.OK).any():
            outcome = run_test(plan.test, fits, small, large, plan.draws)
            records["statistic"][sites], records["p_value"][sites] = outcome.statistic, outcome.p_value
            if plan.shuffler:
                _pool(plan, plan.shuffler, batch, fits, found)
            else:
                found.rule_out(sites[np.isnan(outcome.p_value)], Status.FAILED)

    records["df"][sites] = large.rank - small.rank
    if len(effects):
        _estimate(plan, batch, fit, records)
    if (
        law.density
        and large.structure.plain
        and (check := checks.scale(law.density, large, fit.solution.residuals, fit.dispersion))
    ):
        records["misfit"][sites] = check.failed
    _tally(fit, sites, found)


def _estimate(plan: Plan, batch: Batch, fit: Fit, records: Floats) -> None:
    """The largest tested coefficient, with the standard error and interval that `summary` would give it."""
    term, records["estimate"][batch.sites] = largest(fit.solution.coef @ batch.effects.T)
    records["term"][batch.sites], each = batch.terms[term], np.arange(len(term))
    with np.errstate(invalid="ignore", divide="ignore"):
        se = fit.covariance.errors(batch.effects[None])[each, term]
        df = fit.denominator_df(batch.effects[:, None])
        if plan.shuffler:
            se, df = se * error_factor(fit), batch.dfs[1]
    records["se"][batch.sites] = se
    records["margin"][batch.sites] = se * critical_value(LEVEL, df[each, term] if isinstance(df, np.ndarray) else df)


def _tally(fit: Fit, sites: Ints, found: Findings) -> None:
    """Count the tested sites that have each symptom, and keep the first one's caveat."""
    for symptom in fit.symptoms:
        if len(which := np.flatnonzero(symptom.found & (found.records["status"][sites] == Status.OK))):
            found.tallies[symptom.kind] += len(which)
            if symptom.kind not in found.caveats:
                found.caveats[symptom.kind] = found.names[sites[which[0]]], caveat_for(fit, symptom, which[0])


def _pool(plan: Plan, shuffler: Shuffler, batch: Batch, fits: NestedFits, found: Findings) -> None:
    """Each site's pivot, and its shuffles for the null. They follow from its name, and so not from its neighbours."""
    models, turns = plan.models, plan.turns
    good = np.flatnonzero(found.records["status"][batch.sites] == Status.OK)
    keys = np.array([zlib.crc32(found.names[site].encode()) for site in batch.sites.tolist()])
    own, complete = batch.dfs, models.complete.dfs
    pivots, tested, draws = Pivots.of(fits, batch.small, batch.large), models.tested_columns(batch), []
    found.records["pivot"][batch.sites] = as_if_complete(pivots.observed(), own, complete)
    for start in range(0, len(good) * len(turns), models.batch_size):
        tick()
        turn, index = np.divmod(np.arange(start, min(start + models.batch_size, len(good) * len(turns))), len(good))
        which = good[index]
        rows = batch.rows if batch.rows is None or len(batch.rows) == 1 else batch.rows[which]
        orders = shuffler.orders(keys[which], turns.start + turn, rows)
        draws.append((turns.start + turn, as_if_complete(pivots.shuffled(which, tested, orders), own, complete)))
    found.draws += draws
