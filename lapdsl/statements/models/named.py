"""The `models` statement."""

from lapdsl.explanation import tables
from lapdsl.models.model import Model
from lapdsl.models.penalised.model import Penalised
from lapdsl.result import Heading, View, report
from lapdsl.runtime.call import Call
from lapdsl.runtime.declare import Outcome, statement
from lapdsl.syntax.deparse import deparse

_HEADINGS = (
    Heading("name", "Model", "text"),
    Heading("formula", "Formula", "text"),
    Heading("noise", "Noise", "text"),
    Heading("n", "Rows", "count"),
    Heading("where", "Where", "text"),
    Heading("weights", "Weights", "text"),
    Heading("spread", "Spread", "text"),
    Heading("penalty", "Penalty", "text"),
    Heading("current", "Current", "text"),
)


@statement(
    "models",
    topic="models",
    usage="models",
    example="data sim1\nnull <- fit y ~ 1\nfull <- fit y ~ treatment\nmodels",
    explain=tables.models,
)
def _models(call: Call) -> Outcome:
    """List the named models, each with its formula, law and rows.

    The current model is listed too, even if it has no name.
    """
    state = call.state
    listed: list[tuple[str | None, Model]] = list(state.models.items())
    if state.current is not None and all(model is not state.current for _, model in listed):
        listed.append((None, state.current))
    rows = [
        {
            "name": name,
            "formula": model.formula.text,
            "noise": model.law.describe(),
            "n": len(model.rows),
            "where": model.setting.where and deparse(model.setting.where),
            "weights": model.setting.weights_text,
            "spread": model.setting.spread_text or None,
            "penalty": f"{model.penalty}, lambda = {model.strength:.4g}" if isinstance(model, Penalised) else None,
            "current": model is state.current,
        }
        for name, model in listed
    ]
    if state.current:
        call.showing(state.current)
    headings = tuple(each for each in _HEADINGS if any(row[each.key] is not None for row in rows))
    above = () if state.models else ("No model has a name yet; `m <- fit y ~ x` gives it one.",)
    return state, report("models", rows, {"named": len(state.models)}, view=View(above=above, headings=headings))
