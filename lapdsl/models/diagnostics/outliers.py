"""The checks for rows that lie far from the fit, or on the law's bound."""

import math
from collections.abc import Iterator

import numpy as np

from lapdsl.inference.diagnostics import thorough
from lapdsl.models.diagnostics.protocol import NO_REFITS, NO_RESIDUALS, Case, Check, Shown
from lapdsl.noise.finding import Finding
from lapdsl.solvers.simplex.bounded import ON_BOUND


def _bound(case: Case) -> Iterator[Finding]:
    model, bound = case.model, case.model.law.bound
    if math.isfinite(bound) and not case.why_no_claim:
        sizes = np.abs(model.fit.residuals) / bound
        on = np.flatnonzero(sizes >= 1 - ON_BOUND)
        facts = {"B": bound, "places": case.places(on)}
        yield Finding("bound", len(on) > 0, facts, "largest residual over B", sizes.max(), rows=model.rows[on].tolist())


def _outliers(case: Case) -> Iterator[Finding]:
    model, law, design = case.model, case.model.law, case.model.fit.design
    if not design.structure.plain and not case.has_own_errors:
        return
    if why := (NO_RESIDUALS if case.is_perfect else "") if law.additive else ("" if case.draws else NO_REFITS):
        yield Finding("outliers", left_out=why)
        return
    if law.additive:
        found, words = thorough.outliers(model.fit), "largest residual over the typical one"
        limited = "if the data are right, `noise auto` limits the pull of such rows"
        cure = limited if law.least_squares else "the estimates resist such rows"
    else:
        found, words = case.refitted_counts[1], "largest residual over the others' spread"
        cure = "if the data are right, a term may be missing"
    facts = {"places": case.places(found.rows), "them": "it" if len(found.rows) == 1 else "them", "cure": cure}
    rows = model.rows[found.rows].tolist()
    yield Finding("outliers", bool(rows), facts, words, found.statistic, found.p_value, rows)


CHECKS = (
    Check(
        "bound",
        code="boundary",
        sentence="The bound B = {B:g} holds the fit at {places}, so the usual standard errors and P values fail. Give "
        "the law a "
        "wider bound.",
        look=_bound,
        shown=Shown.ON_REQUEST,
    ),
    Check(
        "outliers",
        code="outliers",
        sentence="Far from the fit, beyond what noise explains: {places}. Look for a mistake in {them}; {cure}.",
        look=_outliers,
        shown=Shown.ON_REQUEST,
    ),
)
