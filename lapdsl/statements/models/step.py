"""`add1` and `step`: the terms that a model might gain, and a search among them."""

from dataclasses import replace

from lapdsl.errors import LapError
from lapdsl.explanation import selection
from lapdsl.formula.terms import Term, find_term, read_formula
from lapdsl.models.comparison.stepwise import DIRECTIONS, Search, step_table
from lapdsl.models.comparison.terms import add1_table, addable
from lapdsl.models.model import Model, fitted
from lapdsl.models.setting import arrays_of, usable_rows
from lapdsl.runtime.call import Call
from lapdsl.runtime.declare import Outcome, statement
from lapdsl.runtime.options import Option
from lapdsl.runtime.requests import TEST, TEST_OPTIONS, chosen_testing
from lapdsl.syntax import tree


@statement(
    "add1",
    topic="models",
    usage="add1 [MODEL,] ~ . + TERM + ...",
    example="data stackloss; fit stack.loss ~ Air.Flow; add1 ~ . + Water.Temp + Acid.Conc.",
    takes=("model", "formula"),
    count=(1, 2),
    options=(TEST, *TEST_OPTIONS),
    explain=selection.additions,
)
def _add1(call: Call) -> Outcome:
    """Test each term that could be added to a model, one at a time.

    An interaction is tried only once the model has the terms that it contains; `add1 ~ .^2` tries every pair. Each
    row is what `compare` gives for the model with and without that term, on the rows that have all the terms.
    """
    model, scope = _model_and_scope(call)
    if scope is None:
        raise LapError("`add1` needs the terms to try, as in `add1 ~ . + a + b`")
    setting, formula = model.setting, model.formula
    terms = addable(formula.terms, scope)
    if not terms:
        raise LapError(f"`{formula.text}` has all these terms already; name others, as in `add1 ~ . + a + b`")
    formulas = [formula.with_terms([*formula.terms, term]) for term in terms]
    rows, left_out = usable_rows([(setting, one) for one in (formula, *formulas)])
    smaller, *larger = (fitted(setting, arrays_of(setting, one, rows), left_out) for one in (formula, *formulas))
    return call.state, add1_table(smaller, dict(zip(terms, larger, strict=True)), lambda m: chosen_testing(call, m))


@statement(
    "step",
    topic="models",
    usage="[NAME <-] step [MODEL,] [~ . + TERM + ...]",
    example="data stackloss; noise normal; fit stack.loss ~ .; step",
    takes=("model", "formula"),
    count=(0, 2),
    options=(
        Option("direction", "choice", "`backward` if left out, or with a formula `both`", choices=DIRECTIONS),
        Option("keep", "expression", "terms that are never dropped, as in `keep=[treatment, sex]`"),
        Option("criterion", "choice", "what is minimised", "aic", ("aic", "bic")),
        Option("k", "number", "AIC's charge for each parameter", 2.0, low=0),
    ),
    names_model=True,
    explain=selection.steps,
)
def _step(call: Call) -> Outcome:
    """Drop or add one term at a time for as long as the AIC falls; the result becomes the current model.

    The formula names the terms that may be added. Groups, spread and offsets always stay. The data have then chosen
    the model, so its P values are too small and its intervals too short, and every later table of it says so.
    """
    model, scope = _model_and_scope(call)
    direction = call.options["direction"] or ("backward" if scope is None else "both")
    if direction == "forward" and scope is None:
        raise LapError("a forward search needs the terms to try, as in `step ~ . + a + b`", call.span("direction"))
    by_bic = call.options["criterion"] == "bic"
    if by_bic and call.given("k"):
        raise LapError("BIC sets its own `k`, the logarithm of n; leave out one of the two", call.span("k"))
    upper = model.formula.terms if scope is None or direction == "backward" else scope
    search = Search(upper, _kept(call, model), direction, None if by_bic else call.options["k"])
    chosen, result = step_table(model, search)
    named = {call.node.target.name: chosen} if call.node.target else {}
    return replace(call.state, current=chosen, models={**call.state.models, **named}), result


def _model_and_scope(call: Call) -> tuple[Model, tuple[Term, ...] | None]:
    """The model, on the newest data that still hold its response; and the terms of the formula, if there is one."""
    nodes = [tree.ungrouped(node) for node in call.arguments]
    scope = nodes.pop() if nodes and isinstance(nodes[-1], tree.Tilde) else None
    table, name = call.table, call.node.name.name
    if len(nodes) > 1 or any(set(_names(node)) & set(table.columns) - set(call.state.models) for node in nodes):
        raise LapError(f"the terms to try go in a formula, as in `{name} ~ . + a + b`", nodes[-1].span)
    model = call.model(nodes[0] if nodes else None)
    if not isinstance(scope, tree.Tilde):
        return model, None
    own, formula = model.setting.table, model.formula
    if model.describes(table) and all(table.columns.get(column) is own.columns[column] for column in formula.columns):
        model = replace(model, setting=model.setting._replace(table=table))
    wider = read_formula(scope, model.setting.table, formula)
    if wider.response_text != formula.response_text:
        raise LapError(f"the model's response is `{formula.response_text}`; leave out the left side", scope.span)
    if set(wider.group_labels) - set(formula.group_labels) or len(wider.offsets) > len(formula.offsets):
        raise LapError(f"`{name}` adds no groups and no offsets; put them in with `fit . ~ . + …` first", scope.span)
    return model, wider.terms


def _names(node: tree.Node) -> list[str]:
    return [part.name for part in node.walk() if isinstance(part, tree.Name)]


def _kept(call: Call, model: Model) -> tuple[Term, ...]:
    def parts(node: tree.Node) -> list[tree.Node]:
        node = tree.ungrouped(node)
        if isinstance(node, tree.Vector | tree.Tilde) or (isinstance(node, tree.Binary) and node.operator == "+"):
            return [part for child in node.children() for part in parts(child)]
        return [node]

    keep = call.options["keep"]
    return tuple(find_term(model.formula, node) for node in parts(keep)) if keep else ()
