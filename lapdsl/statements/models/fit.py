"""`fit` and `summary`."""

from dataclasses import replace

from lapdsl.data.selection import column_names
from lapdsl.errors import LapError, located
from lapdsl.explanation import estimates
from lapdsl.formula.algebra import is_dot
from lapdsl.formula.terms import Formula, is_update, read_formula
from lapdsl.models.estimates.coefficients import coefficient_table
from lapdsl.models.imputation.copies import COPIES, Imputed, gaps_in, impute
from lapdsl.models.imputation.tables import with_missing_shares
from lapdsl.models.model import Model, make_model
from lapdsl.models.penalised import tables
from lapdsl.models.penalised.model import Penalised, penalise, without_labels
from lapdsl.models.setting import Setting
from lapdsl.result import Note, note
from lapdsl.runtime.call import Call
from lapdsl.runtime.declare import Outcome, statement
from lapdsl.runtime.options import DRAWS, SEED, Option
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
    refuse_options,
)
from lapdsl.syntax import tree
from lapdsl.wording import listing

_METHOD = Option(
    "method",
    "choice",
    "for groups or spread under `noise normal`: lmerTest's F tests, or lme4's χ²",
    "reml",
    ("reml", "ml"),
)
_IMPUTING = (
    Option("missing", "choice", "whether rows with gaps are left out or imputed", "drop", ("drop", "impute")),
    Option("using", "columns", "further columns that help to impute"),
    DRAWS._replace(help=f"the number of imputed copies; {COPIES[0]} to {COPIES[1]} if left out", low=2, high=1_000),
    SEED,
)
_PENALISING = (
    Option("penalty", "choice", "shrinks the coefficients, to predict from many columns", choices=("ridge", "lasso")),
    Option("lambda", "number", "the penalty's strength, as in glmnet; cross-validated if left out", low=0, high=1e100),
)


@statement(
    "fit",
    topic="models",
    usage="[NAME <-] fit FORMULA",
    example="data sim1; noise p=53.41 q=0.0314; full <- fit y ~ treatment",
    takes=("formula",),
    count=(1, 1),
    options=(CONTRASTS, WEIGHTS, SPREAD, _METHOD, *_PENALISING, *_IMPUTING),
    names_model=True,
    explain=estimates.coefficients,
)
def _fit(call: Call) -> Outcome:
    """Fit a model under the current law; it becomes the current model.

    `fit . ~ . + x` builds on the current model's formula. Rows with a missing value are left out, with a note.
    A term such as `(1 | subject)` says that rows come in groups, as in lme4; `strata(pair)` makes a binomial model
    conditional on matched sets. Under a `penalty`, a group term only keeps each group's rows in one fold.
    """
    node, state = tree.ungrouped(call.arguments[0]), call.state
    if not isinstance(node, tree.Tilde):
        raise LapError("`fit` takes a formula, such as `y ~ treatment`", node.span)
    setting = chosen_setting(call)
    previous = state.current.formula if state.current else None
    if state.current and is_update(node):
        call.notes += _not_kept(call, state.current)
        own = state.current.setting
        setting = setting._replace(
            spread=setting.spread or own.spread,
            restricted=setting.restricted if call.given("method") else own.restricted,
        )
    formula = read_formula(node, setting.table, previous, wide=call.given("penalty") and not call.safe)
    if call.given("penalty") and any(map(is_dot, node.right.walk())):
        formula, left_out = without_labels(formula, setting)
        call.notes += left_out
    setting = setting.for_response(formula)._replace(stepwise=follows_a_search(call, node, formula))
    if call.given("method") and not (setting.law.least_squares and (formula.groups or setting.spread)):
        raise LapError("`method` is for groups or `spread` under `noise normal`; leave it out", call.span("method"))
    model = _made(call, setting._replace(restricted=setting.restricted or not setting.law.least_squares), formula)
    advice = [entry for entry in model.matrix.notes if entry["message"] not in state.said]
    named = {call.node.target.name: model} if call.node.target else {}
    state = replace(state, current=model, models={**state.models, **named})
    if isinstance(model, Penalised):
        return state, tables.coefficient_table("fit", model, advice)
    return state, with_missing_shares(coefficient_table("fit", model, advice), model)


def _not_kept(call: Call, previous: Model) -> list[Note]:
    """R's `update` keeps every option, and `fit . ~ .` only the groups, `spread` and `method`."""
    had = {
        "weights": previous.setting.weights_text,
        "contrasts": None if previous.setting.contrasts == CONTRASTS.default else previous.setting.contrasts,
        "penalty": previous.penalty if isinstance(previous, Penalised) else None,
        "missing": "impute" if isinstance(previous, Imputed) else None,
    }
    lost = [f"{option}={value}" for option, value in had.items() if value and not call.given(option)]
    message = f"The model that this builds on had {listing(lost)}, and this one has not. To keep that, type it again."
    return [note("formula", message)] if lost else []


def _made(call: Call, setting: Setting, formula: Formula) -> Model:
    if call.given("lambda") and not call.given("penalty"):
        raise LapError(
            "`lambda` is the strength of a penalty; add `penalty=lasso` or `penalty=ridge`", call.span("lambda")
        )
    if call.given("penalty") and (call.given("method") or call.options["missing"] == "impute"):
        raise LapError(
            "a `penalty` goes with neither `method` nor `missing=impute`; leave one out", call.span("penalty")
        )
    if call.options["missing"] == "impute":
        return _imputed(call, setting, formula)
    for option in ("using", "draws"):
        if call.given(option):
            raise LapError(f"`{option}` is for `missing=impute`; leave it out", call.span(option))
    if call.given("penalty"):
        with located(call.span("penalty")):
            return penalise(setting, formula, call.options["penalty"], call.options["lambda"], call.rng)
    return make_model(setting, formula)


def _imputed(call: Call, setting: Setting, formula: Formula) -> Model:
    using = column_names(call.options["using"] or (), setting.table)
    if not gaps_in(setting, formula, using):
        message = (
            "There are no gaps to impute, so this is an ordinary fit. A row without a response adds nothing, unless "
            "columns in `using=` predict it."
        )
        call.notes.append(note("imputed", message))
        return make_model(setting, formula)
    with located(call.span("missing")):
        return impute(setting, formula, using, call.rng(), call.draws(COPIES[0]) if call.given("draws") else None)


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
    if isinstance(model, Penalised):
        refuse_options(call, model)
        return call.state, tables.coefficient_table("summary", model, [])
    table = coefficient_table("summary", model, [], chosen_uncertainty(call, model), call.options["alternative"])
    return call.state, with_missing_shares(table, model)
