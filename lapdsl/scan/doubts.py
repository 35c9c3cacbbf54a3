"""The doubts that a scan's samples are exchangeable: spread, subjects and slopes that its model leaves out."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from lapdsl.arrays import Floats, Ints
from lapdsl.inference.alike import Likeness, shared_level, shared_slope, sums_by
from lapdsl.inference.moderation.components import ComponentsForm
from lapdsl.inference.moderation.misfit import (
    estimates_are_skewed,
    pilot_residuals,
    shared_by_labels,
    spread_between,
    spread_follows_tested,
)
from lapdsl.inference.tests.protocol import Assumes
from lapdsl.models.caveats import Caveat
from lapdsl.models.grouped import FEWEST_LEVELS, Labels, candidates, grouped_caveat
from lapdsl.models.misfit import crossed
from lapdsl.scan.advice import best_test, keeping_counts
from lapdsl.scan.heading import Description
from lapdsl.scan.moderation import CountsForm, linear_of
from lapdsl.scan.pilot import Pilot
from lapdsl.scan.question import Question
from lapdsl.scan.run import Scanned
from lapdsl.scan.work import Plan
from lapdsl.solvers.design import Design
from lapdsl.solvers.groups import Grouping
from lapdsl.solvers.structure import Structure
from lapdsl.syntax.deparse import quote_name

FEWEST_SITES = 20  # with fewer, `fit` and `check` at each say more

_SITES = 1_000  # of the pilot, that are looked at
_CUTS = 3  # the levels of spread that a number with more values is cut into
_NEARLY_CLEAREST = 0.8  # of the largest correlation


class _Evidence(NamedTuple):
    """The pilot, its values (k, n) as measurements, and their least-squares residuals on the scale of the design."""

    asked: Description
    plan: Plan
    pilot: Pilot
    values: Floats
    residuals: Floats

    @property
    def design(self) -> Design:
        return self.plan.models.complete.large

    @property
    def unweighted(self) -> Floats:
        """The residuals on the scale of the values, where a subject's effect is the same in all its samples."""
        return self.residuals if self.design.row_scale is None else self.residuals / self.design.row_scale

    def ending(self, structure: Structure) -> str:
        """For a sentence that advises this structure: the test that goes with it, unless that is in use."""
        test = best_test(self.plan.models.law, structure)
        return "." if test == f"`test={self.plan.test.name}`" else f", with {test}."


def sample_caveats(asked: Description, scanned: Scanned) -> Iterator[Caveat]:
    models = scanned.plan.models
    if len(scanned.pilot.keys) < FEWEST_SITES or models.structure.matched is not None:
        return
    pilot = scanned.pilot.take(slice(_SITES))
    values = pilot.measurements(models.law)
    evidence = _Evidence(asked, scanned.plan, pilot, values, pilot_residuals(linear_of(models), values))
    for check in (_spread, _skew, _subjects, _slopes):
        if caveat := check(evidence):
            yield caveat


def _spread(evidence: _Evidence) -> Caveat | None:
    asked, plan, pilot, values, residuals = evidence
    structure, linear = plan.models.structure, linear_of(plan.models)
    if structure.spread is not None and isinstance(plan.form, ComponentsForm):
        linear = plan.form.layout.linear
        residuals = pilot_residuals(linear, values)
    elif isinstance(plan.form, CountsForm):
        residuals = plan.form.residual_sizes(pilot.values, pilot.weights)
    elif structure.spread is not None or not plan.models.law.additive:
        return None
    if not spread_follows_tested(linear, residuals):
        return None
    cells = _tested_cells(asked.question)
    term = max(cells, key=lambda term: spread_between(linear, residuals, cells[term]))
    if structure.spread is None:
        cure = f"Add `spread={term}`"
    elif Grouping.of(term, cells[term]).contains(structure.spread[0]):
        return None
    else:
        cure = f"Write `spread={asked.setting.spread_text}:{term}`"
    message = (
        "At many sites the spread differs between the samples that the test sets against each other, but the model "
        f"gives them one spread, so many findings can be false. {cure}"
    )
    ending = evidence.ending(replace(structure, spread=cells[term][None]))
    return Caveat("spread", message + ending, Assumes.EQUAL_SPREAD)


def _tested_cells(question: Question) -> dict[str, Ints]:
    """For each tested term, what `spread=` would say, and the samples' levels: its factors, or its number cut up."""
    matrix, cells = question.matrix, {}
    for block in (block for block in matrix.blocks if block.term in question.dropped):
        term, column = block.term, matrix.x[:, block.columns.start]
        distinct, codes = np.unique(column, return_inverse=True)
        if factors := {text: matrix.factors[text] for text in term.variables if text in matrix.factors}:
            cells[":".join(factors)] = crossed(factors, len(column)).codes.astype(np.intp)
        elif len(distinct) <= _CUTS:
            cells[":".join(term.variables)] = codes
        else:
            edges = np.linspace(distinct[0], distinct[-1], _CUTS + 1)[1:-1]
            cells[f"cut({term.columns[0]}, {_CUTS})"] = np.searchsorted(edges, column)
    return cells


def _skew(evidence: _Evidence) -> Caveat | None:
    if not isinstance(form := evidence.plan.form, ComponentsForm):
        return None
    evened = form.layout.linear
    if not estimates_are_skewed(evened, pilot_residuals(evened, evidence.values)):
        return None
    message = (
        "At many sites the errors are skewed, and the groups differ in size or spread, so the least P values are too "
        "small."
    )
    if evidence.plan.anchors is None:  # or else the values are M values already
        message += " Use `transform=mvalue` for proportions, or scan the logs of amounts."
    return Caveat("shape", message)


def _subjects(evidence: _Evidence) -> Caveat | None:
    asked, design, structure = evidence.asked, evidence.design, evidence.plan.models.structure
    labelled = [labels for labels in candidates(asked.question.matrix, design) if labels.name != asked.strata]
    correlations = [_correlation(evidence, labels) for labels in labelled]
    if not any(correlations):
        return None
    # A column that is constant within subjects shows them too. The first of the clearest is the likeliest ID.
    first = int(np.argmax(np.array(correlations) > _NEARLY_CLEAREST * max(correlations)))
    name, codes, _ = labelled[first]
    caveat = grouped_caveat(name, correlations[first])
    ending = evidence.ending(replace(structure, groups=(*structure.groups, Grouping.of(name, codes))))
    message = caveat.message.removesuffix(".") + ending
    if not structure.groups:
        message += keeping_counts(evidence.plan.models, Grouping.of(name, codes))
    return caveat._replace(message=message)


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
    x, means = evidence.plan.models.x_large, sums_by(subjects.codes, evidence.unweighted) / subjects.sizes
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


def _slopes(evidence: _Evidence) -> Caveat | None:
    """A tested effect that differs between subjects, whether those are groups or strata."""
    asked, structure = evidence.asked, evidence.plan.models.structure
    if asked.strata and structure.strata is not None:
        subjects, written = Grouping.of(quote_name(asked.strata), structure.strata[0]), "strata={}"
    elif len(structure.groups) == 1 and structure.groups[0].intercept_only:
        subjects, written = structure.groups[0], "(1 | {})"
    else:
        return None
    if subjects.levels < FEWEST_LEVELS or not (term := _varying_effect(evidence, subjects)):
        return None
    message = (
        f"At many sites the effect of `{term}` differs between the levels of `{subjects.name}`, but the model gives "
        f"all the same one, so many findings can be false. Write `({term} | {subjects.name})` in place of "
        f"`{written.format(subjects.name)}`"
    )
    sloped = replace(subjects, columns=(*subjects.columns, term))
    return Caveat("slopes", message + evidence.ending(replace(structure, groups=(sloped,))), Assumes.INDEPENDENCE)


def _varying_effect(evidence: _Evidence, subjects: Grouping) -> str | None:
    """The first variable of the tested terms that clearly has a slope for each subject, and samples to show it."""
    matrix = evidence.asked.question.matrix
    rank = len(matrix.names)  # without the levels of any strata, which the test takes out itself
    tested = {text for term in evidence.asked.question.dropped for text in term.variables}
    for block in matrix.blocks:
        columns = matrix.x[:, block.columns].T
        if len(block.term.variables) > 1 or block.term.variables[0] not in tested:
            continue
        if len(columns) + 1 >= subjects.sizes.mean():
            continue
        for column in columns:
            if shared_by_labels(partial(_slope_likeness, column, rank), subjects.codes, evidence.unweighted):
                return block.term.label
    return None


def _slope_likeness(column: Floats, rank: int, codes: Ints, residuals: Floats) -> Likeness | None:
    return shared_slope(column, rank, residuals, codes)
