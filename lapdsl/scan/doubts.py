"""The notes on a scan's study as a whole: samples that are not exchangeable, and tests that cannot find anything."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from lapdsl.arrays import Floats, Ints
from lapdsl.inference.alike import Likeness
from lapdsl.inference.moderation.components import ComponentsForm
from lapdsl.inference.moderation.misfit import (
    estimates_are_skewed,
    pilot_residuals,
    shared_by_labels,
    spread_follows_tested,
)
from lapdsl.inference.tests.protocol import Assumes
from lapdsl.models.caveats import Caveat
from lapdsl.models.grouped import Labels, candidates, grouped_caveat
from lapdsl.result import Note, note
from lapdsl.scan.designs import Models
from lapdsl.scan.findings import FDR
from lapdsl.scan.moderation import linear_of
from lapdsl.scan.question import Question
from lapdsl.scan.run import Scanned
from lapdsl.solvers.design import Design

_SITES = 1_000  # of the pilot, that are looked at
_FEWEST_SITES = 20  # with fewer, `fit` and `check` at each say more
_BY_SHUFFLES_OR_RANKS = ("pooled", "permutation", "exact", "rank")
_FEW_SAMPLES = 24  # beyond which two groups have shuffles enough for any array
_MANY_ONES = 0.1


def sample_caveats(question: Question, scanned: Scanned, strata: str | None) -> Iterator[Caveat]:
    models, structure = scanned.plan.models, scanned.plan.models.structure
    if len(scanned.pilot.keys) < _FEWEST_SITES or structure.matched is not None:
        return
    linear, design = linear_of(models), models.complete.large
    values = scanned.pilot.take(slice(_SITES)).measurements(models.law)
    residuals = pilot_residuals(linear, values)
    and_test = "" if scanned.plan.moderated else ", with `test=moderated`"
    if models.law.additive and structure.spread is None and spread_follows_tested(linear, residuals):
        message = (
            "At many sites the spread differs between the samples that the test sets against each other, but the "
            "model gives all one spread, so many findings can be false. "
            f"Add `spread={_spread_term(question)}`{and_test}."
        )
        yield Caveat("spread", message, Assumes.EQUAL_SPREAD)
    if isinstance(form := scanned.plan.form, ComponentsForm):
        evened = form.layout.linear
        if estimates_are_skewed(evened, pilot_residuals(evened, values)):
            message = (
                "At many sites the errors are skewed, and the groups differ in size or spread, so the least P values "
                "are too small. Transform the values: `transform=mvalue` for proportions, or logs for amounts."
            )
            yield Caveat("shape", message)
    if structure.groups:
        return
    found = {
        labels.name: shared_by_labels(partial(_likeness, labels, design), labels.codes, residuals)
        for labels in candidates(question.matrix, design)
        if labels.name != strata
    }
    if any(found.values()):
        # A column that is constant within subjects shows them too. The first of the clearest is the likeliest ID.
        name = next(name for name in found if found[name] > 0.8 * max(found.values()))
        caveat = grouped_caveat(name, found[name])
        cure = and_test if models.law.additive else ", with `test=lr`"
        yield caveat._replace(message=f"{caveat.message.removesuffix('.')}{cure}.")


def _likeness(labels: Labels, design: Design, codes: Ints, residuals: Floats) -> Likeness | None:
    trend = None if labels.trend is None else labels.trend[np.unique(labels.codes, return_index=True)[1][codes]]
    return Labels(labels.name, codes, trend).likeness(design, residuals)


def _spread_term(question: Question) -> str:
    """The tested factor; or a tested number, cut in three if it has many values."""
    matrix, term = question.matrix, question.dropped[0]
    if factors := [text for text in term.variables if text in matrix.factors]:
        return ":".join(factors)
    text = term.variables[0]
    column = matrix.x[:, matrix.assign == matrix.formula.terms.index(term) + 1]
    if column.shape[1] == 1 and len(np.unique(column)) <= 3:
        return text
    return f"cut({term.columns[0]}, 3)"


def resolution_notes(scanned: Scanned) -> Iterator[Note]:
    plan, p = scanned.plan, scanned.found.records["p_value"][scanned.found.standing]
    if plan.moderated or len(p) < _FEWEST_SITES:
        return
    if plan.test.name in _BY_SHUFFLES_OR_RANKS and (floor := _least_p(plan.models)):
        # Under the pooled test a real effect comes back in that share of its own shuffles, however many sites have one.
        needed = np.inf if floor > FDR else 1 if plan.test.pools else int(np.ceil(floor * len(p) / FDR))
        cause = f"With so few samples, 1 shuffle in {1 / floor:,.0f} gives the very same groups"
        if needed > 1 and not (scanned.fdr <= FDR).any():
            effect = "cannot find anything" if needed == np.inf else f"cannot find fewer than about {needed:,} sites"
            message = f"{cause}, so this test {effect} at 5 % FDR, however large the effects. Use `test=moderated`."
            yield note("resolution", message)
    if (share := np.mean(p >= 1 - 1e-9)) > _MANY_ONES and share * len(p) >= 10:
        message = (
            f"{100 * share:.2g} % of the P values are exactly 1: with few samples or many ties, both models often fit "
            "equally well. So the inflation factor and the QQ plot say little. Use `test=moderated`."
        )
        yield note("resolution", message)


def _least_p(models: Models) -> float:
    """The share of shuffles that give back the tested columns, if the samples are few; or else 0."""
    large = models.complete.large
    if large.n > _FEW_SAMPLES or not models.structure.plain:
        return 0.0
    tested = models.tested_columns(models.complete)[0]
    orders = models.structure.shuffles(np.random.default_rng(0), 20_000, large.n)
    overlap = np.square(tested[:, orders].transpose(1, 0, 2) @ tested.T).sum(axis=(1, 2))
    return float(np.mean(overlap > len(tested) - 1e-6))
