"""`fit` and `summary`."""

from dataclasses import replace

from lapdsl.errors import LapError
from lapdsl.explanation import estimates
from lapdsl.formula.terms import is_update, read_formula
from lapdsl.models.coefficients import coefficient_table
from lapdsl.models.model import make_model
from lapdsl.runtime.call import Call
from lapdsl.runtime.declare import Outcome, statement
from lapdsl.runtime.options import Option
from lapdsl.runtime.requests import (
    ALTERNATIVE,
    CONTRASTS,
    RESAMPLING,
    SE,
    SPREAD,
    WEIGHTS,
    chosen_setting,
    chosen_uncertainty,
    follows_a_search,
)
from lapdsl.statements.model_plots import MODEL_PLOTS
from lapdsl.syntax import tree

_METHOD = Option(
    "method",
    "choice",
    "for groups or spread under `noise normal`: lmerTest's F tests, or lme4's χ²",
    "reml",
    ("reml", "ml"),
)


@statement(
    "fit",
    topic="models",
    usage="[NAME <-] fit FORMULA",
    example="data sim1; noise p=53.41 q=0.0314; full <- fit y ~ treatment",
    takes=("formula",),
    count=(1, 1),
    options=(CONTRASTS, WEIGHTS, SPREAD, _METHOD),
    names_model=True,
    explain=estimates.coefficients,
    plots=MODEL_PLOTS,
)
def _fit(call: Call) -> Outcome:
    """Fit a model under the current law; it becomes the current model.

    `fit . ~ . + x` builds on the current model's formula. Rows with a missing value are left out, with a note.
    A term such as `(1 | subject)` says that rows come in groups, as in lme4; `strata(pair)` makes a binomial model
    conditional on matched sets.
    """
    node, state = tree.ungrouped(call.arguments[0]), call.state
    if not isinstance(node, tree.Tilde):
        raise LapError("`fit` takes a formula, such as `y ~ treatment`", node.span)
    setting = chosen_setting(call)
    previous = state.current.formula if state.current else None
    if state.current and is_update(node):
        own = state.current.setting
        setting = setting._replace(
            spread=setting.spread or own.spread,
            restricted=setting.restricted if call.given("method") else own.restricted,
        )
    formula = read_formula(node, setting.table, previous)
    setting = setting._replace(stepwise=follows_a_search(call, node, formula))
    if call.given("method") and not (setting.law.least_squares and (formula.groups or setting.spread)):
        raise LapError("`method` is for groups or `spread` under `noise normal`; leave it out", call.span("method"))
    model = make_model(setting._replace(restricted=setting.restricted or not setting.law.least_squares), formula)
    advice = [entry for entry in model.matrix.notes if entry["message"] not in state.said]
    named = {call.node.target.name: model} if call.node.target else {}
    state = replace(
        state,
        current=model,
        models={**state.models, **named},
        said=state.said | {entry["message"] for entry in advice},
    )
    return state, coefficient_table("fit", model, advice)


@statement(
    "summary",
    topic="models",
    usage="summary [MODEL]",
    example="data stackloss; fit stack.loss ~ .; summary",
    takes=("model",),
    count=(0, 1),
    options=(SE, *RESAMPLING, ALTERNATIVE),
    explain=estimates.coefficients,
)
def _summary(call: Call) -> Outcome:
    """Show a model's coefficients with their Wald tests, and how well it fits.

    R1 is the share of the intercept-only model's deviance that the fit removes; under `noise normal` it is R².
    Its adjusted form allows for the number of coefficients, as adjusted R² does.
    """
    model = call.first_model()
    return call.state, coefficient_table(
        "summary", model, [], chosen_uncertainty(call, model), call.options["alternative"]
    )
