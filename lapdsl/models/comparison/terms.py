"""One test for each term of a model: the tables of `anova`, `drop1` and `add1`."""

import math
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from lapdsl.errors import LapError
from lapdsl.formula.matrix import ModelMatrix
from lapdsl.formula.terms import Term
from lapdsl.inference.tests.asymptotic import wald
from lapdsl.models.comparison.table import Comparison, Step, Testing
from lapdsl.models.model import Model
from lapdsl.models.setting import fitted_columns
from lapdsl.result import Heading, Note, Result, View, note, report
from lapdsl.solvers.design.matrix import Design
from lapdsl.wording import listing

_AIC = Heading("aic", "AIC")
TYPES = {
    1: "Each term is added to those above it (type 1)",
    2: "Each term is added to all others that do not contain it (type 2)",
    3: "Each term is added to all others, under sum coding (type 3)",
}


def anova_table(model: Model, kind: int, testing: Testing) -> Result:
    """Test every term of a model, after those others that an analysis of type `kind` (1, 2 or 3) adjusts it for."""
    matrix = model.matrix
    if kind == 3:
        matrix = model.setting._replace(contrasts="sum").matrix(model.formula, model.rows)
    terms, method = model.formula.terms, TYPES[kind]
    before = terms_before(terms, kind)
    if model.law.least_squares and model.formula.groups and not model.fit.law.by_strata:
        own = terms_before(terms, kind, _numbers(matrix))
        if own != before:
            before, method = own, f"{method}; as in lmerTest, where the numbers that it interacts with are 0"
    tested = Comparison(model, _steps(model, matrix, before), testing, sequential=kind == 1)
    return _table("anova", tested, method, {"type": kind})


def _numbers(matrix: ModelMatrix) -> set[str]:
    """The variables that are one column of numbers."""
    wide = {block.term.label for block in matrix.blocks if block.columns.stop - block.columns.start > 1}
    return set(matrix.formula.variables) - set(matrix.factors) - wide


def drop1_table(model: Model, testing: Testing) -> Result:
    """Test each term that no interaction contains, by dropping it from the whole model."""
    terms = model.formula.terms
    every = set(range(len(terms)))
    steps = _steps(model, model.matrix, {i: every - {i} for i in map(terms.index, droppable(terms))})
    return _table("drop1", Comparison(model, steps, testing), "Each term is dropped in turn", {})


def add1_table(model: Model, larger: Mapping[Term, Model], testing: Callable[[Model], Testing]) -> Result:
    """Test each term by adding it to the model. As in R, each test has the scale of its own larger model.

    `larger` has the model with each term added, on the same rows.
    """
    fit, rows, doubts = model.fit, [], {}
    for term, own in larger.items():
        step = Step(term.label, f"the model without `{term.label}`", fit.design, own.fit.design)
        tested = Comparison(own, [step], testing(own))
        facts = {"deviance": own.fit.deviance if tested.has_deviances else None, "aic": own.fit.likelihood[1]}
        rows.append({"term": term.label, "change": _change(tested, step)} | facts | tested.cells(0))
        doubts[term.label] = [entry for entry in (*own.notes, *tested.notes()) if entry not in model.notes]
    with_aic = tested.has_deviances and math.isfinite(fit.likelihood[1])
    test = tested.heading[len(own.heading) :]
    above = (*model.heading, *test, f"Model: {model.formula.text}", "Each term is added in turn, with its own scale")
    below = (f"The model's own AIC is {fit.likelihood[1]:.6g}",) if with_aic else ()
    view = View(tested.title, above, _headings(tested, [_AIC] if with_aic else []), below, subject=tested)
    info = tested.info | {"df_residual": fit.df_residual, "deviance": fit.deviance, "aic": fit.likelihood[1]}
    return report("add1", rows, info, [*model.notes, *_merged(doubts)], view)


def _merged(doubts: Mapping[str, list[Note]]) -> Iterator[Note]:
    """From each added term's notes, one of each kind. It names the terms, unless it is the same for all."""
    for code in dict.fromkeys(entry["code"] for notes in doubts.values() for entry in notes):
        messages = {
            term: entry["message"] for term, notes in doubts.items() for entry in notes if entry["code"] == code
        }
        first, *others = messages
        if len(messages) == len(doubts) and len(set(messages.values())) == 1:
            yield note(code, messages[first])
        else:
            likewise = f" (and likewise {listing(others)})" if others else ""
            yield note(code, f"With `{first}` added{likewise}: {messages[first]}")


def droppable(terms: Sequence[Term]) -> list[Term]:
    """List the terms that no other term contains, and that can therefore be dropped."""
    return [term for term in terms if not any(_within(term, other) for other in terms)]


def addable(terms: Sequence[Term], scope: Sequence[Term]) -> list[Term]:
    """List the terms of `scope` that the model lacks, and that contain no other term that it lacks."""
    absent = [term for term in scope if term not in terms]
    return [term for term in absent if not any(_within(other, term) for other in absent)]


def _within(inner: Term, outer: Term) -> bool:
    return set(inner.variables) < set(outer.variables)


def terms_before(terms: Sequence[Term], kind: int, numbers: Collection[str] = ()) -> dict[int, set[int]]:
    """Map each term's place to the places of the terms that a test of this type adds it to.

    In type 2, a term's product with one of the `numbers` does not count as containing it. That is lmerTest's rule.
    """

    def contains(j: int, i: int) -> bool:
        further = set(terms[j].variables) - set(terms[i].variables)
        return _within(terms[i], terms[j]) and further.isdisjoint(numbers)

    def comes_before(j: int, i: int) -> bool:
        return j < i if kind == 1 else j != i and (kind == 3 or not contains(j, i))

    places = range(len(terms))
    return {i: {j for j in places if comes_before(j, i)} for i in places}


def _steps(model: Model, matrix: ModelMatrix, before: Mapping[int, Iterable[int]]) -> list[Step]:
    """For each term in `before`, the step from those terms to the same with this one."""
    terms, whole = model.formula.terms, model.fit.design
    if not terms:
        raise LapError(f"`{model.formula.text}` has no terms to test")

    x = fitted_columns(matrix, whole.structure)

    @cache
    def design(kept: frozenset[int]) -> Design:
        if len(kept) == len(terms):
            return whole
        return whole.with_columns(x[:, np.isin(matrix.assign, [0, *(i + 1 for i in kept)])])

    steps = []
    for i, others in before.items():
        kept, label = frozenset(others), terms[i].label
        steps.append(Step(label, f"the model without `{label}`", design(kept), design(kept | {i})))
    return steps


def _table(kind: str, tested: Comparison, method: str, facts: dict[str, int]) -> Result:
    model, law, fit = tested.model, tested.fits.law, tested.model.fit
    rows, with_aic = [], kind == "drop1" and tested.has_deviances and np.isfinite(fit.likelihood[1])
    for i, step in enumerate(tested.steps):
        row: dict[str, Any] = {"term": step.label, "change": _change(tested, step)}
        if kind == "drop1":
            without = tested.fits.fit(step.small) if tested.has_deviances else None
            row |= {"deviance": without and without.deviance, "aic": without and without.likelihood[1]}
        rows.append(row | tested.cells(i))
    below = f"Residual: {law.words.deviance} {fit.deviance:.6g} on {fit.df_residual:,} degrees of freedom"
    if with_aic:
        below += f"; the whole model's AIC is {fit.likelihood[1]:.6g}"
    above = (*tested.heading, f"Model: {model.formula.text}", method)
    lines = (below,) if fit.design.structure.plain else ()
    view = View(tested.title, above, _headings(tested, [_AIC] if with_aic else []), lines, subject=tested)
    if kind == "anova" and model.law.least_squares and (fit.design.structure.plain or law.by_contrasts):
        view = _as_in_textbooks(view, tested, rows)
    info = tested.info | {"df_residual": fit.df_residual, "deviance": fit.deviance}
    return report(kind, rows, info | facts, [*model.notes, *tested.notes()], view)


def _headings(tested: Comparison, further: list[Heading]) -> tuple[Heading, ...]:
    law = tested.fits.law
    change = [] if "lr" in law.lacks else [Heading("change", law.words.change)]
    return (Heading("term", "", "text"), Heading("df", "Df", "count"), *change, *further, *tested.headings)


def _as_in_textbooks(view: View, tested: Comparison, rows: list[dict[str, Any]]) -> View:
    """With mean squares; and with a line for the residuals, where every term is measured against them."""
    fit = tested.model.fit

    def mean_square(squares: float | None, df: int) -> dict[str, Any]:
        return {"mean_square": squares / df if squares is not None and df else None}

    residuals = {"term": "Residuals", "df": fit.df_residual, "change": fit.deviance}
    return replace(
        view,
        headings=_headings(tested, [Heading("mean_square", "Mean Sq")]),
        below=(),
        cells=tuple(mean_square(row["change"], row["df"]) for row in rows),
        totals=(residuals | mean_square(fit.deviance, fit.df_residual),) if fit.design.structure.plain else (),
    )


def _change(tested: Comparison, step: Step) -> float | None:
    """The drop in deviance. A table of contrasts has lmerTest's sum of squares instead, F × df × σ², or aov's."""
    fits = tested.fits
    if tested.has_deviances:
        return float(fits.deviance_drop(step.small, step.large)[0])
    if fits.law.by_strata and step.df:
        return float(np.square(step.large.beyond(step.small) @ step.large.coordinates(fits.y)[0]).sum())
    if "lr" in fits.law.lacks or not step.df:
        return None
    outcome = wald(fits, step.small, step.large)
    return float(outcome.statistic[0] * (1 if outcome.df is None else step.df) * fits.dispersion.variance[0])
