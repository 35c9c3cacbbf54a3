"""Any of `compare`'s tests in a scan: each site gets what `compare` and `summary` would give it alone."""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import fields, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from lapdsl.arrays import Floats, Ints
from lapdsl.errors import LapError
from lapdsl.inference.fit import Fit
from lapdsl.inference.nested import NestedFits
from lapdsl.inference.tests import run_test
from lapdsl.inference.tests.protocol import Assumes, Draws, Test
from lapdsl.models.diagnostics import CHECKS, note_of
from lapdsl.models.diagnostics.of_laws import about_one
from lapdsl.models.diagnostics.protocol import FATAL
from lapdsl.noise.reference import critical_value
from lapdsl.result import note
from lapdsl.scan.designs import Batch, Models
from lapdsl.scan.engine import SMALL, Account, Load, Passes, Request, Scanned, ScanTest
from lapdsl.scan.linear import largest
from lapdsl.scan.records import LEVEL, Records, Status
from lapdsl.scan.sitewise import least_squares
from lapdsl.scan.sitewise.separation import separated, with_half_events
from lapdsl.scan.work import Examiner
from lapdsl.solvers.simplex import engine
from lapdsl.watch import tick
from lapdsl.wording import counted, listing

_SEPARATED, _REFUTED, _CORRECTED = "separated", "refuted", "Reference, where a site needs it: "  # tallies


def site_by_site(test: Test) -> ScanTest:
    def load(models: Models, sites: int, request: Request) -> Load:
        return Load(sites * (2 + test.simplex_fits + (request.draws.number if request.draws else 0)))

    same = {field.name: getattr(test, field.name) for field in fields(Test)}
    return ScanTest(**same, scan=partial(_scan, test), load=load, strata_as_terms=not test.shuffles)


def _scan(test: Test, passes: Passes, request: Request) -> Scanned:
    models, draws = passes.plan.models, request.draws
    each = EachSite(models, test, worth_compiling(passes, test), draws and draws._replace(restart=True))
    examiner: Examiner = each.examine
    if least_squares.is_f_test(models, test):
        examiner = partial(least_squares.examine, models.linear, each.examine)
    if apart := request.apart:
        other = each._replace(models=replace(models, law=apart.law), test=apart.test)
        examiner = partial(_examine_apart, each, other, apart.names)
    records, pilot = passes.examine(examiner, draws=draws.number if draws else 0)

    law, account, tested = models.law, account_of(models, test, records), len(records.standing)
    lines = [f"Noise of {listing(apart.names, most=6)}: {apart.law.describe()}"] if apart else []
    lines += [key for key in records.tallies if key.startswith(_CORRECTED)]
    info: dict[str, float] = {"draws": draws.number} if draws else {}
    notes = list(account.notes)
    if tested and law.parameters().get(law.scale_name) is not None and not law.trusted:
        info["scale_failed"] = records.tallies[_REFUTED] / tested
    if records.tallies[_REFUTED] and Assumes.CALIBRATION in test.assumes(law):
        message = (
            f"At {counted(records.tallies[_REFUTED], 'site')} the residuals are wider than the law allows, so the "
            "standard error and P there rest on their own size."
        )
        notes.append(note("overdispersion" if law.discrete else "scale", message))
    account = account._replace(info=info, draws="at each site", lines=tuple(lines), notes=tuple(notes))
    return Scanned(test, passes.plan, records, pilot, account)


def _examine_apart(
    each: EachSite, other: EachSite, names: Collection[str], y: Floats, weights: Floats | None, records: Records
) -> None:
    """For a list of measurements, in which the responses with these `names` have two outcomes."""
    apart = np.isin(records.names, list(names))[:, None]
    each.examine(np.where(apart, np.nan, y), None, records)
    other.examine(np.where(apart, y, np.nan), weights, records)


def account_of(models: Models, test: Test, records: Records) -> Account:
    law, notes = models.law, []
    if count := records.tallies[_SEPARATED]:
        message = (
            f"At {counted(count, 'site')} a group has no events, or nothing else, so the best fit is infinite. The "
            "estimate and its interval there are for counts with half an event added; P is for the counts themselves."
        )
        notes.append(note("separation", message))
    return Account(law.describe(), test.heading(law, law.parameters().get(law.scale_name) is None), notes=tuple(notes))


def worth_compiling(passes: Passes, test: Test) -> bool:
    """Whether the job is large, and needs the simplex. Medians of groups are found by sorting."""
    law, (_, _, small, large, _, _) = passes.plan.models.law, passes.plan.models.complete
    sorting_does = large.layout is not None and small.layout is not None and (small.rank == 1 or not test.random)
    return passes.work > SMALL and not sorting_does and (test.simplex_fits > 0 or not law.smooth)


class EachSite(NamedTuple):
    """Fits both models at each site, and tests them."""

    models: Models
    test: Test
    compiled: bool = False
    draws: Draws | None = None  # at each site
    pool: Callable[[Batch, NestedFits, Records], None] | None = None  # takes over, for P values that are pooled

    def examine(self, y: Floats, weights: Floats | None, records: Records) -> None:
        if self.compiled:
            engine.compiled(np.inf)
        present, sites = ~np.isnan(y), records.standing
        for batch in self.models.batches(sites[present[sites].any(axis=1)], present, stacks=not self.draws):
            self._settle(batch if weights is None else batch.weighted(batch.of(weights)), y, records)

    def _settle(self, batch: Batch, y: Floats, records: Records) -> None:
        """Test a batch; if a solver gives up, halve it until the site to blame stands alone."""
        tick()
        if batch.large.n == batch.large.rank:
            records.rule_out(batch.sites, Status.SPARSE)
        elif batch.large.rank == batch.small.rank:
            records.rule_out(batch.sites, Status.ALIASED)
        else:
            try:
                self._test(batch, batch.of(y), records)
            except LapError as error:
                if len(batch.sites) == 1:
                    records.rule_out(batch.sites[0], Status.FAILED, error.message)
                    return
                for half in np.array_split(np.arange(len(batch.sites)), 2):
                    self._settle(batch.members(half), y, records)

    def _test(self, batch: Batch, y: Floats, records: Records) -> None:
        law, (sites, _, small, large, effects, _) = self.models.law, batch
        fits = NestedFits(Fit.of(law, large, y))
        records.rule_out(sites[np.isinf(fits.solution(large).deviance)], Status.INFEASIBLE)
        records.rule_out(sites[np.isnan(fits.dispersion.scale)], Status.PERFECT)
        with np.errstate(invalid="ignore", divide="ignore"):
            if self.test.fits_smaller or law.bound < np.inf:
                records.rule_out(sites[np.isinf(fits.settled(small, large)[0].deviance)], Status.INFEASIBLE)
            fit = fits.fit(large)
            for finding in (finding for finding in fit.findings if CHECKS[finding.check].code == FATAL):
                for i in np.flatnonzero(finding.failed & (records["status"][sites] == Status.OK)).tolist():
                    records.rule_out(int(sites[i]), Status.FAILED, note_of(about_one(fit, finding, i))["message"])
            if not (records["status"][sites] == Status.OK).any():
                return
            records["df"][sites] = large.rank - small.rank
            if len(effects):
                self._estimate(batch, fit, records)
            if self.pool:
                self.pool(batch, fits, records)
            else:
                outcome = run_test(self.test, fits, small, large, self.draws)
                records["statistic"][sites], records["p_value"][sites] = outcome.statistic, outcome.p_value
                records.rule_out(sites[np.isnan(outcome.p_value)], Status.FAILED)
                if outcome.correction:
                    records.tallies[_CORRECTED + outcome.correction] += 1
                if (refuted := fit.calibration.refuted) is not None:
                    records.tallies[_REFUTED] += int((refuted & (records["status"][sites] == Status.OK)).sum())
        _tally(fit, sites, records)

    def _estimate(self, batch: Batch, fit: Fit, records: Records) -> None:
        """Where the best fit to counts is infinite, the estimate is that of counts moved in from the edge."""
        self._record(batch, fit, records)
        if self.models.law.discrete:
            standing = records["status"][batch.sites] == Status.OK
            if len(which := np.flatnonzero(separated(fit, batch.effects) & standing)):
                some = batch.members(which)
                self._record(some, Fit.of(self.models.law, *with_half_events(fit, which)), records)
                records.tallies[_SEPARATED] += len(which)

    def _record(self, batch: Batch, fit: Fit, records: Records) -> None:
        """The largest tested coefficient, with the standard error and interval that `summary` would give it."""
        term, records["estimate"][batch.sites] = largest(fit.solution.coef @ batch.effects.T)
        records["term"][batch.sites], each = batch.terms[term], np.arange(len(term))
        se, df = fit.covariance.errors(batch.effects[None])[each, term], fit.covariance.df(batch.effects[:, None])
        records["se"][batch.sites] = se
        df = df[each, term] if isinstance(df, np.ndarray) else df
        records["margin"][batch.sites] = se * critical_value(LEVEL, df)


def _tally(fit: Fit, sites: Ints, records: Records) -> None:
    """Count the tested sites that fail each of the law's checks, and keep the first one's finding."""
    for finding in fit.findings:
        if finding.check == "separation" or CHECKS[finding.check].threatens is Assumes.CALIBRATION:
            continue  # the scan has its own words for those
        if len(which := np.flatnonzero(finding.failed & (records["status"][sites] == Status.OK))):
            records.tallies[finding.check] += len(which)
            if finding.check not in records.failures:
                records.failures[finding.check] = records.names[sites[which[0]]], about_one(fit, finding, which[0])
