"""The notes on a scan's sites, and on its P values as a whole."""

from typing import Any

import numpy as np

from lapdsl.inference.moderation import latent
from lapdsl.inference.moderation.learned import FEWEST_SITES
from lapdsl.inference.tests.moderated import MODERATED
from lapdsl.inference.tests.pooled import COUNTED
from lapdsl.inference.tests.protocol import Assumes
from lapdsl.models.caveats import Caveat
from lapdsl.result import Note, distinct, note
from lapdsl.scan.advice import best_test, better_test
from lapdsl.scan.findings import EXAMPLES, FDR, Findings, Status
from lapdsl.scan.heading import MANY
from lapdsl.scan.reading.sifting import repeated_in
from lapdsl.scan.run import Scanned
from lapdsl.scan.values import EDGE, MOVED
from lapdsl.scan.work import Plan
from lapdsl.wording import counted, shown, some

_ALARMS = 0.012  # the most that the scale check fails by chance
_INFLATED = 1.2
_VERBS = {Status.UNREADABLE: " has", Status.FAILED: ":"}  # between a site and its reason
_MEANINGS = {
    Status.EMPTY: "no value",
    Status.CONSTANT: "one value in every sample",
    Status.SPARSE: "no more values than coefficients",
    Status.ALIASED: "nothing to test in the samples that have a value",
    Status.PERFECT: "a perfect fit, which leaves no noise to estimate",
    Status.INFEASIBLE: "no fit with every residual within the law's bound; rescale, or give `B=inf`",
    Status.UNREADABLE: "a cell that is no number; correct it, or give `na=` or `decimal=`",
    Status.INVALID: "a value out of range",
    Status.FAILED: "the fit or its test gave no answer",
}


def status_notes(found: Findings, *statuses: Status) -> list[Note]:
    notes = []
    for status in statuses:
        if not (sites := np.flatnonzero(found.records["status"] == status)).size:
            continue
        reasons = found.reasons.get(status, {})
        names = some([shown(found.names[site]) for site in sites[:EXAMPLES]], len(sites))
        message = f"Status `{status.name.lower()}` ({_MEANINGS[status]}): {names}."
        if reasons:
            site, reason = min(reasons.items())
            message += f" {shown(found.names[site])}{_VERBS.get(status, '')} {reason}."
        notes.append(note("stray" if status == Status.UNREADABLE else "status", message))
    return notes


def site_notes(found: Findings, samples: int, unit: str = "site") -> list[Note]:
    notes = distinct(found.notes)
    if len(notes) > 2 * EXAMPLES:
        notes[2 * EXAMPLES :] = [note("skipped", f"The matrix has {len(notes) - 2 * EXAMPLES:,} more such faults.")]
    notes += status_notes(found, *_MEANINGS)
    if gapped := int(np.count_nonzero(found.records["n"][found.standing] < samples)):
        message = f"Values are missing at {counted(gapped, unit)}; each was tested on the `n` samples that it has."
        notes.append(note("dropped", message))
    if repeated := repeated_in(found.names):
        names = some([shown(name) for name in repeated[:EXAMPLES]], len(repeated))
        notes.append(note("suspect", f"Some sites share a name, and each was tested: {names}."))
    if moved := found.tallies[MOVED]:
        message = (
            f"0 and 1 have no M value, so {counted(moved, 'such value')} moved inwards by {EDGE:g}, or half-way to the "
            "site's next value if that is less. To leave them out instead, give `na=[0, 1]`."
        )
        notes.append(note("transform", message))
    return notes


def law_caveats(plan: Plan, found: Findings, info: dict[str, Any]) -> list[Caveat]:
    """Those that `compare` would have at some sites, and those about the law at all of them."""
    caveats, tested = [], info["tested"]
    for kind, (name, caveat) in found.caveats.items():
        where = f"At {counted(found.tallies[kind], 'site')}, such as {shown(name)}"
        caveats.append(caveat._replace(message=f"{where}: {caveat.message}"))
    if (share := info["scale_failed"]) and share > _ALARMS + 3 * np.sqrt(_ALARMS / tested):
        fact = f"At {100 * share:.3g} % of sites the residuals are far wider or narrower than the law allows"
        message = f"{fact}, so their P values are wrong.{better_test(plan)}"
        caveats.append(Caveat("scale", message, Assumes.SCALE))
    return caveats


def pointer_notes(plan: Plan, tested: int, from_file: bool) -> list[Note]:
    """For a scan that names no test. A short list of columns has too little for one to borrow from the others."""
    if MODERATED.refusal(plan.models.law, plan.models.structure) or not (from_file or tested >= FEWEST_SITES):
        return []
    return [note("method", "`test=moderated` usually finds more than this default test.")]


def test_notes(plan: Plan, scanned: Scanned, info: dict[str, Any]) -> list[Note]:
    law, structure = plan.models.law, plan.models.structure
    notes, tested, best = [], info["tested"], best_test(law, structure)
    if tested >= 10 * MANY and info["inflation"] > _INFLATED:
        doubt_law = Assumes.SHAPE in plan.test.assumes(law) and better_test(plan)
        cause = f"the noise law may be wrong (if so, use {best}); or " if doubt_law else ""
        message = (
            f"The inflation factor is {info['inflation']:.2f}, so P values run small all over: {cause}the effect is "
            "widespread, or the model lacks a term such as batch or cell type."
        )
        if law.discrete and law.link.highest > 1 and structure.offset is None:
            message += " Counts of reads need `+ offset(log(total))`, where `total` holds each sample's library size."
        elif plan.moderated and not plan.latent:
            message += " `latent=auto` adjusts for such terms where they were not measured."
        notes.append(note("inflation", message))
    if plan.latent and tested and not info["latent"] and (tested < latent.FEWEST_SITES or plan.latent != "auto"):
        message = f"Latent factors show only across {latent.FEWEST_SITES} sites or more, so none was adjusted for."
        notes.append(note("small-sample", message))
    if scanned.null and tested:
        draws = scanned.null.draws
        if (top := np.mean(draws >= draws[-1] * (1 - 1e-7))) > COUNTED / 10:
            message = f"So few shuffles differ that the largest statistic comes up in {100 * top:.2g} % of them"
            notes.append(note("small-sample", f"{message}. Smaller P values than that are not to be relied on."))
    elif plan.draws_each and tested / (plan.draws_each + 1) > FDR:
        message = (
            f"No P value can be below 1/{plan.draws_each + 1:,}, and that is too large for one site alone among "
            f"{tested:,} to be found at 5 % FDR. Raise `draws`, or use {best}."
        )
        notes.append(note("resolution", message))
    return notes
