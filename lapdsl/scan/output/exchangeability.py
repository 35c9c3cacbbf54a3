"""What a scan's model leaves out, as its pilot shows: subjects, and any spread or slopes that its test ignores."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from lapdsl.arrays import Floats, Ints
from lapdsl.inference.diagnostics.alike import Likeness, shared_level, sums_by
from lapdsl.inference.tests.protocol import Assumes
from lapdsl.models.diagnostics import note_of
from lapdsl.models.diagnostics.grouped import Labels, candidates, grouped_finding
from lapdsl.result import Note, note
from lapdsl.scan.designs import Models
from lapdsl.scan.engine import Scanned
from lapdsl.scan.moderated.allowances import FEWEST_SITES, LOOKED_AT, unequal_spread, varying_effect
from lapdsl.scan.moderated.residuals import pilot_residuals, shared_by_labels
from lapdsl.scan.output.heading import Description
from lapdsl.solvers.design.grouping import Grouping
from lapdsl.solvers.design.matrix import Design

_NEARLY_CLEAREST = 0.8  # of the largest correlation


class _Evidence(NamedTuple):
    """A pilot's least-squares residuals (k, n), on the scale of the design."""

    models: Models
    residuals: Floats

    @property
    def design(self) -> Design:
        return self.models.complete.large

    @property
    def unweighted(self) -> Floats:
        """The residuals on the scale of the values, where a subject's effect is the same in all its samples."""
        return self.residuals if self.design.row_scale is None else self.residuals / self.design.row_scale


def sample_notes(asked: Description, scanned: Scanned, subjects: bool) -> Iterator[Note]:
    """`subjects` says whether to look for those too. They are the same for all the hypotheses of a panel."""
    models, pilot, request = scanned.plan.models, scanned.pilot.take(slice(LOOKED_AT)), asked.request
    if len(pilot.keys) < FEWEST_SITES or models.structure.matched is not None:
        return
    ignores_spread = Assumes.EQUAL_SPREAD in scanned.test.assumes(models.law) and not scanned.account.searched
    if ignores_spread and (spread := unequal_spread(models, pilot, request.cells)):
        message = f"At many sites the spread differs by `{spread[0]}`, which this test was not told to allow for."
        yield note("spread", message)
    if subjects:
        evidence = _Evidence(models, pilot_residuals(models.linear, pilot.measurements(models.law)))
        yield from filter(None, [_subjects(asked, evidence)])
    if request.subjects and not scanned.account.slopes and (term := varying_effect(models, pilot, request)):
        name = request.subjects.name
        message = (
            f"At many sites the effect of `{term}` differs between the levels of `{name}`. To generalise beyond these, "
            f"write `({term} | {name})` in place of `{f'strata={name}' if asked.strata else f'(1 | {name})'}`."
        )
        yield note("slopes", message)


def _subjects(asked: Description, evidence: _Evidence) -> Note | None:
    labelled = [labels for labels in candidates(asked.question.matrix, evidence.design) if labels.name != asked.strata]
    correlations = [_correlation(evidence, labels) for labels in labelled]
    if not any(correlations):
        return None
    # A column that is constant within subjects shows them too. The first of the clearest is the likeliest ID.
    first = int(np.argmax(np.array(correlations) > _NEARLY_CLEAREST * max(correlations)))
    return note_of(grouped_finding(labelled[first].name, correlations[first]))


def _correlation(evidence: _Evidence, labels: Labels) -> float:
    """Between samples that share a label; 0 unless it is clear.

    In a model that has subjects, labels that hold whole subjects, such as families, are judged by the subjects' means.
    Those that cut across them, such as plates, are judged by what is left within subjects.
    """
    design = evidence.design
    if not design.structure.groups:
        return shared_by_labels(partial(_likeness, labels, design), labels.codes, evidence.residuals)
    subjects = min(design.structure.groups, key=lambda grouping: grouping.levels)
    if labels.trend is not None:
        return 0.0
    x, means = evidence.models.x_large, sums_by(subjects.codes, evidence.unweighted) / subjects.sizes
    if not Grouping.of(labels.name, labels.codes).contains(subjects.codes):
        indicators = [np.eye(grouping.levels)[grouping.codes] for grouping in design.structure.groups]
        q, within = Design.of(np.hstack([*indicators, x])).q[0], evidence.unweighted - means[:, subjects.codes]
        return shared_by_labels(lambda codes, residuals: shared_level(q, residuals, codes), labels.codes, within)
    columns = Design.of((sums_by(subjects.codes, x.T) / subjects.sizes).T).q[0]
    outer = labels.codes[np.unique(subjects.codes, return_index=True)[1]]
    return shared_by_labels(lambda codes, residuals: shared_level(columns, residuals, codes), outer, means)


def _likeness(labels: Labels, design: Design, codes: Ints, residuals: Floats) -> Likeness | None:
    trend = None if labels.trend is None else labels.trend[np.unique(labels.codes, return_index=True)[1][codes]]
    return Labels(labels.name, codes, trend).likeness(design, residuals)
