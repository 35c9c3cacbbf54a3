"""One test for each term of a model: the tables of `anova` and `drop1`."""

from collections.abc import Callable, Iterable
from functools import cache
from typing import Any

import numpy as np

from lapdsl.errors import LapError
from lapdsl.formula.matrix import ModelMatrix
from lapdsl.inference.tests.asymptotic import wald
from lapdsl.models.comparison import Comparison, Step, Testing
from lapdsl.models.model import Model
from lapdsl.models.setting import fitted_columns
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
    return _table("anova", Comparison(model, steps, testing, sequential=kind == 1), _TYPES[kind], {"type": kind})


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
        rows.append(row | tested.cells(i) | {"robust_p_value": tested.second_opinion(i)})
    headings = [Heading("term", "", "text"), Heading("df", "Df", "count")]
    if "lr" not in law.lacks:
        headings.append(Heading("change", law.change_name))
    below = f"Residual: {law.deviance_name} {fit.deviance:.6g} on {fit.df_residual:,} degrees of freedom"
    if with_aic:
        headings.append(Heading("aic", "AIC"))
        below += f"; the whole model's AIC is {fit.likelihood[1]:.6g}"
    *tests, p_value = tested.headings
    opinion = [Heading("robust_p_value", "Robust P", "p")] if law.second_opinion not in (None, tested.test.name) else []
    above = (*tested.heading, f"Model: {model.formula.text}", method)
    lines = (below,) if fit.design.structure.plain else ()
    view = View(tested.title, above, (*headings, *tests, *opinion, p_value), lines, subject=tested)
    info = tested.info | {"df_residual": fit.df_residual, "deviance": fit.deviance}
    return report(kind, rows, info | facts, [*model.notes, *tested.notes()], view)


def _change(tested: Comparison, step: Step) -> float | None:
    """The drop in deviance. A table of contrasts has lmerTest's sum of squares instead: F × df × σ²."""
    fits = tested.fits
    if tested.has_deviances:
        return float(fits.deviance_drop(step.small, step.large)[0])
    if "lr" in fits.law.lacks or not step.df:
        return None
    outcome = wald(fits, step.small, step.large)
    return float(outcome.statistic[0] * (1 if outcome.df is None else step.df) * fits.dispersion.variance[0])
