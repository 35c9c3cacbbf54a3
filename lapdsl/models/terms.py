"""One test for each term of a model: the tables of `anova` and `drop1`."""

from collections.abc import Callable, Iterable
from functools import cache

import numpy as np

from lapdsl.errors import LapError
from lapdsl.formula.matrix import ModelMatrix
from lapdsl.models.comparison import Comparison, Step, Testing
from lapdsl.models.model import Model
from lapdsl.result import Heading, Result, View, report
from lapdsl.solvers.design import Design

_TYPES = {
    1: "Each term is added to those above it (type 1)",
    2: "Each term is added to all others that do not contain it (type 2)",
    3: "Each term is added to all others, under sum coding (type 3)",
}


def anova_table(model: Model, kind: int, testing: Testing) -> Result:
    matrix, count = model.matrix, len(model.formula.terms)
    if kind == 3:
        matrix = model.setting._replace(contrasts="sum").matrix(model.formula, model.rows)
    others: dict[int, Callable[[int], Iterable[int]]] = {
        1: range,
        2: lambda i: set(range(count)) - _containing(model, i),
        3: lambda i: set(range(count)) - {i},
    }
    steps = _steps(model, matrix, {i: others[kind](i) for i in range(count)})
    return _table("anova", Comparison(model, steps, testing), _TYPES[kind], {"type": kind})


def drop1_table(model: Model, testing: Testing) -> Result:
    every = set(range(len(model.formula.terms)))
    steps = _steps(model, model.matrix, {i: every - {i} for i in sorted(every) if _containing(model, i) == {i}})
    return _table("drop1", Comparison(model, steps, testing), "Each term is dropped in turn", {})


def _containing(model: Model, index: int) -> set[int]:
    """The terms that contain this one, itself included."""
    terms = model.formula.terms
    return {i for i, term in enumerate(terms) if set(terms[index].variables) <= set(term.variables)}


def _steps(model: Model, matrix: ModelMatrix, before: dict[int, Iterable[int]]) -> list[Step]:
    """For each term in `before`, the step from those terms to the same with this one."""
    terms, whole = model.formula.terms, model.fit.design
    if not terms:
        raise LapError(f"`{model.formula.text}` has no terms to test")

    @cache
    def design(kept: frozenset[int]) -> Design:
        if len(kept) == len(terms):
            return whole
        x = matrix.x[:, np.isin(matrix.assign, [0, *(i + 1 for i in kept)])]
        return whole.with_columns(x)

    steps = []
    for i, others in before.items():
        kept, label = frozenset(others), terms[i].label
        steps.append(Step(label, f"the model without `{label}`", design(kept), design(kept | {i})))
    return steps


def _table(kind: str, tested: Comparison, method: str, facts: dict[str, int]) -> Result:
    model, law, fit = tested.model, tested.model.law, tested.model.fit
    rows = []
    for i, step in enumerate(tested.steps):
        row = {"term": step.label, "change": tested.fits.deviance_drop(step.small, step.large)[0]}
        if kind == "drop1":
            without = tested.fits.fit(step.small)
            row |= {"deviance": without.deviance, "aic": without.likelihood[1]}
        rows.append(row | tested.cells(i))
    headings = [Heading("term", "", "text"), Heading("df", "Df", "count"), Heading("change", law.change_name)]
    below = f"Residual: {law.deviance_name} {fit.deviance:.6g} on {fit.df_residual:,} degrees of freedom"
    if kind == "drop1" and np.isfinite(fit.likelihood[1]):
        headings.append(Heading("aic", "AIC"))
        below += f"; the whole model's AIC is {fit.likelihood[1]:.6g}"
    above = (*tested.heading, f"Model: {model.formula.text}", method)
    view = View(tested.title, above, (*headings, *tested.headings), (below,), subject=tested)
    info = tested.info | {"df_residual": fit.df_residual, "deviance": fit.deviance}
    return report(kind, rows, info | facts, [*model.notes, *tested.notes()], view)
