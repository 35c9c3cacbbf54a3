"""The work on one block of sites. It depends on nothing but the plan and the block, so it can run anywhere."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lapdsl.arrays import Floats
from lapdsl.scan.delta import Anchors, count_differences
from lapdsl.scan.designs import Models
from lapdsl.scan.pilot import Pilot
from lapdsl.scan.reading.blocks import Piece
from lapdsl.scan.records import Records
from lapdsl.scan.values import responses

# A test's part of the work. From responses (k, n), and their own weights if they have such, it fills in the records.
Examiner = Callable[[Floats, Floats | None, Records], None]


class Plan(NamedTuple):
    """The models of a scan, and how its values are read."""

    models: Models
    mvalues: bool = False
    checked: bool = False  # the law has already read the values
    anchors: Anchors | None = None  # for `delta`, if the values are M values

    @property
    def has_delta(self) -> bool:
        return self.anchors is not None or self.models.law.discrete


class Task(NamedTuple):
    piece: Piece
    pilot_below: int  # the sites with lesser keys are sent back whole


def survey(plan: Plan, task: Task) -> Records:
    """Only rule out what cannot be tested, and draw for the pilot."""
    records, y, weights = prepared(plan, task)
    records.pilot = Pilot.drawn(records.names, records.standing, y, weights, task.pilot_below)
    return records


def prepared(plan: Plan, task: Task) -> tuple[Records, Floats, Floats | None]:
    """A block's records so far, its responses (k, n), and their own weights if they have such."""
    block = task.piece.load()
    records = Records.blank(block.names)
    records.notes += block.notes
    y, weights = responses(block, plan.models, plan.mvalues, plan.checked, records)
    return records, y, weights


def examine(job: tuple[Plan, Examiner], task: Task) -> Records:
    plan, examiner = job
    records, y, weights = prepared(plan, task)
    present = ~np.isnan(y)
    records["n"][:] = np.count_nonzero(present, axis=1) if not present.all() else y.shape[1]
    examiner(y, weights, records)
    records.blank_untested()
    records.pilot = Pilot.drawn(records.names, records.standing, y, weights, task.pilot_below)
    if plan.anchors:
        records["delta"][:] = plan.anchors.delta(y, present, records["term"], records["estimate"])
    elif plan.has_delta and len(sites := np.flatnonzero(~np.isnan(records["estimate"]))):
        own = None if weights is None else weights[sites]
        records["delta"][sites] = count_differences(plan.models, y[sites], own, records["term"][sites])
    return records
