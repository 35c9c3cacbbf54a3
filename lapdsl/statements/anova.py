"""`anova` and `drop1`: one test for each term of a model."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import cache
from typing import TYPE_CHECKING

import numpy as np

from lapdsl.errors import LapError
from lapdsl.formula.matrix import ModelMatrix, build
from lapdsl.inference.fit import likelihood
from lapdsl.models.comparison import RANDOM_OPTIONS, TEST, Step, run_tests
from lapdsl.models.model import Model
from lapdsl.result import Heading, Result, View, report
from lapdsl.runtime.declare import statement
from lapdsl.runtime.options import Option
from lapdsl.solvers.design import Design

if TYPE_CHECKING:
    from lapdsl.runtime.call import Call
    from lapdsl.runtime.declare import Outcome

_TYPES = {
    1: "Each term is added to those above it (type 1)",
    2: "Each term is added to all others that do not contain it (type 2)",
    3: "Each term is added to all others, under sum coding (type 3)",
}


@statement(
    "anova",
    topic="models",
    usage="anova [MODEL]",
    example="data penguins; fit body_mass_g ~ species * sex; anova type=2",
    takes=("model",),
    count=(0, None),
    options=(
        Option("type", "count", "which other terms each one is added to", 1, low=1, high=3),
        TEST,
        *RANDOM_OPTIONS,
    ),
)
def _anova(call: Call) -> Outcome:
    """Test each term of a model.

    Type 1 adds the terms in R's order, so the order typed matters. Type 2 tests each after all others that do not
    contain it. Type 3 tests each after all others, under sum coding whatever the fit used. Every row uses the whole
    model's rows and its scale.
    """
    if len(call.arguments) > 1:
        names = ", ".join(node.span.text for node in call.arguments)
        raise LapError(f"`anova` takes one model; to test several against each other type `compare {names}`")
    model, kind = call.first_model(), call.options["type"]
    matrix, count = model.matrix, len(model.formula.terms)
    if kind == 3:
        if len(model.fit.design.kept) < len(matrix.names):
            raise LapError(
                "type 3 tests are not defined with aliased columns, as from an empty cell; use `type=2`",
                call.span("type"),
            )
        matrix = build(model.formula, model.setting.table, model.rows, "sum", model.setting.selected)
    others: dict[int, Callable[[int], Iterable[int]]] = {
        1: range,
        2: lambda i: set(range(count)) - _containing(model, i),
        3: lambda i: set(range(count)) - {i},
    }
    steps = _steps(model, matrix, {i: others[kind](i) for i in range(count)})
    return call.state, _table("anova", call, model, steps, _TYPES[kind])


@statement(
    "drop1",
    topic="models",
    usage="drop1 [MODEL]",
    example="data stackloss; fit stack.loss ~ .; drop1",
    takes=("model",),
    count=(0, 1),
    options=(TEST, *RANDOM_OPTIONS),
)
def _drop1(call: Call) -> Outcome:
    """Test each term that can be dropped: one that no interaction in the model contains."""
    model = call.first_model()
    every = set(range(len(model.formula.terms)))
    steps = _steps(model, model.matrix, {i: every - {i} for i in sorted(every) if _containing(model, i) == {i}})
    return call.state, _table("drop1", call, model, steps, "Each term is dropped in turn")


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


def _table(kind: str, call: Call, model: Model, steps: list[Step], method: str) -> Result:
    tested, law, fit = run_tests(call, model, steps), model.law, model.fit
    rows = []
    for i, step in enumerate(steps):
        row = {"term": step.label, "change": tested.trial.fall(step.small, step.large)[0]}
        if kind == "drop1":
            without = tested.trial.solution(step.small)
            row |= {"deviance": without.deviance[0], "aic": likelihood(law, step.small, fit.y, without)[1]}
        rows.append(row | tested.cells(i))
    headings = [Heading("term", "", "text"), Heading("df", "Df", "count"), Heading("change", law.change_name)]
    below = f"Residual: {law.deviance_name} {fit.deviance:.6g} on {fit.df_residual:,} degrees of freedom"
    if kind == "drop1" and np.isfinite(fit.likelihood[1]):
        headings.append(Heading("aic", "AIC"))
        below += f"; the whole model's AIC is {fit.likelihood[1]:.6g}"
    opinions = {i: tested.second_opinion(i) for i in range(len(steps)) if tested.rejects(i)}
    above = (*tested.heading, f"Model: {model.formula.text}", method)
    view = View(tested.title, above, (*headings, *tested.headings), (below,), detail=tested)
    info = tested.info | {"df_residual": fit.df_residual, "deviance": fit.deviance}
    return report(
        kind, rows, info | ({"type": call.options["type"]} if kind == "anova" else {}), tested.notes(opinions), view
    )
