"""The notes on a scan's sites, and on its P values as a whole."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from lapdsl.inference.tests.protocol import Assumes
from lapdsl.models.diagnostics import notes_of
from lapdsl.result import Note, distinct, note
from lapdsl.scan.designs import Models
from lapdsl.scan.output.heading import MANY
from lapdsl.scan.reading.positions import Positions
from lapdsl.scan.records import EXAMPLES, Records, Status
from lapdsl.scan.values import EDGE, MOVED
from lapdsl.wording import counted, shown, some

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


def status_notes(records: Records, *statuses: Status) -> list[Note]:
    notes = []
    for status in statuses:
        if not (sites := np.flatnonzero(records["status"] == status)).size:
            continue
        reasons = records.reasons.get(status, {})
        names = some([shown(records.names[site]) for site in sites[:EXAMPLES]], len(sites))
        message = f"Status `{status.name.lower()}` ({_MEANINGS[status]}): {names}."
        if reasons:
            site, reason = min(reasons.items())
            message += f" {shown(records.names[site])}{_VERBS.get(status, '')} {reason}."
        notes.append(note("stray" if status == Status.UNREADABLE else "status", message))
    return notes


def site_notes(records: Records, samples: int, unit: str = "site") -> list[Note]:
    notes = distinct(records.notes)
    if len(notes) > 2 * EXAMPLES:
        notes[2 * EXAMPLES :] = [note("skipped", f"The matrix has {len(notes) - 2 * EXAMPLES:,} more such faults.")]
    notes += status_notes(records, *_MEANINGS)
    if gapped := int(np.count_nonzero((records["n"] < samples) & (records["status"] == Status.OK))):
        message = f"Values are missing at {counted(gapped, unit)}; each was tested on the `n` samples that it has."
        notes.append(note("dropped", message))
    if repeated := _repeated(records.names):
        names = some([shown(name) for name in repeated[:EXAMPLES]], len(repeated))
        notes.append(note("suspect", f"Some sites share a name, and each was tested: {names}."))
    if moved := records.tallies[MOVED]:
        message = (
            f"0 and 1 have no M value, so {counted(moved, 'such value')} moved inwards by {EDGE:g}, or half-way to the "
            "site's next value if that is less. To leave them out instead, give `na=[0, 1]`."
        )
        notes.append(note("transform", message))
    return notes


def _repeated(names: Sequence[str]) -> list[str]:
    """The names that come more than once. Their hashes are looked at first, which takes far less memory than a set."""
    if isinstance(names, Positions) or np.diff(np.sort(np.fromiter(map(hash, names), np.int64, len(names)))).all():
        return []
    return [name for name, count in Counter(names).items() if count > 1]


def law_notes(records: Records, assumed: Assumes) -> list[Note]:
    """The notes that `compare` would give at some sites, under a test that assumes this."""
    return [
        note(own["code"], f"At {counted(records.tallies[check], 'site')}, such as {shown(name)}: {own['message']}")
        for check, (name, finding) in records.failures.items()
        for own in notes_of([finding], assumed)
    ]


def inflation_notes(models: Models, info: dict[str, Any]) -> list[Note]:
    """Only the user can know whether an effect at most sites is to be believed."""
    if info["tested"] < 10 * MANY or info["inflation"] <= _INFLATED:
        return []
    law = models.law
    message = (
        f"The inflation factor is {info['inflation']:.2f}: either the effect is widespread, or the model lacks a term "
        "such as batch or cell type."
    )
    if law.discrete and law.link.highest > 1 and models.structure.offset is None:
        message += " Counts of reads need `+ offset(log(total))`, where `total` holds each sample's library size."
    elif "shape" in info and "latent" not in info:  # which only a test that learns from the sites has
        message += " `latent=auto` adjusts for such terms where they were not measured."
    return [note("inflation", message)]
