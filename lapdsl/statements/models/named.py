"""The `models` statement."""

from contextlib import suppress

from lapdsl.errors import LapError
from lapdsl.explanation import manuscripts
from lapdsl.formula.terms import find_term
from lapdsl.manuscript.side_by_side import Beside, side_by_side
from lapdsl.models.estimates.coefficients import coefficient_table
from lapdsl.models.estimates.interval_tables import confint_table
from lapdsl.models.estimates.intervals import by_profile, by_wald
from lapdsl.models.estimates.uncertainty import uncertainty_of
from lapdsl.models.model import Model
from lapdsl.models.penalised.model import Penalised
from lapdsl.result import Heading, Result, View, report
from lapdsl.runtime.call import Call
from lapdsl.runtime.declare import Outcome, statement
from lapdsl.runtime.options import LEVEL, Option
from lapdsl.syntax import tree
from lapdsl.syntax.deparse import deparse
from lapdsl.syntax.values import text_of
from lapdsl.wording import listing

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
    usage="models [MODEL, ...]",
    example="data sim1\nnull <- fit y ~ 1\nfull <- fit y ~ treatment\nmodels\nmodels null, full",
    takes=("model",),
    count=(0, None),
    options=(
        Option("terms", "expression", "the term to show, or a list of them; all if left out"),
        Option("test", "flag", "add each coefficient's P", False),
        Option("exp", "flag", "give the exponentials, such as odds ratios", False),
        LEVEL,
        Option("labels", "texts", 'a heading for each model, such as "Adjusted"'),
        Option("digits", "count", "the decimals of every estimate and interval", low=0, high=12),
    ),
    explain=manuscripts.models,
)
def _models(call: Call) -> Outcome:
    """List the named models, or set some side by side.

    Alone, it lists each with its formula, law and rows, and the current model too, even if that has no name.
    `models m1, m2` gives each a column, with the estimates and intervals of `confint`, and its n.
    """
    if call.arguments:
        return call.state, _side_by_side(call)
    if call.node.options:
        option = call.node.options[0].key.name
        raise LapError(f"`{option}` is for models side by side; name them, as in `models m1, m2`", call.span(option))
    return call.state, _listed(call)


def _side_by_side(call: Call) -> Result:
    options = call.options
    nodes = [node for part in call.arguments for node in (part.items if isinstance(part, tree.Vector) else [part])]
    models = [call.model(node, task="confint") for node in nodes]
    names = options["labels"] or [text_of(tree.ungrouped(node)) for node in nodes]
    if not models or len(set(names)) != len(models) or len(names) != len(models):
        place = call.span("labels")
        raise LapError(
            "each model needs a heading of its own: list each once, with one of any `labels` for each", place
        )
    columns = []
    for name, model in zip(names, models, strict=True):
        level, by_likelihood = options["level"], not (model.law.additive or model.fit.imputed)
        found = by_profile(model, level) if by_likelihood else by_wald(model, level, uncertainty_of(model))
        intervals = confint_table(model, level, found, options["exp"])
        columns.append(Beside(str(name), model, intervals, coefficient_table("fit", model, [])))
    return side_by_side(columns, _terms(options["terms"], models), options["test"], options["digits"])


def _terms(node: tree.Node | None, models: list[Model]) -> set[str] | None:
    """The labels that the models give to the terms listed. Each must be in at least one of them."""
    if node is None:
        return None
    labels = set[str]()
    for item in (node.items if isinstance(node, tree.Vector) else ()) or [node]:
        found = set()
        for model in models:
            with suppress(LapError):
                found.add(find_term(model.formula, item).label)
        if not found:
            known = listing(dict.fromkeys(term.label for model in models for term in model.formula.terms))
            raise LapError(f"no model here has the term `{item.span.text}`; they have {known or 'none'}", item.span)
        labels |= found
    return labels


def _listed(call: Call) -> Result:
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
    return report("models", rows, {"named": len(state.models)}, view=View(above=above, headings=headings))
