"""`means`: estimated marginal means, and their differences."""

from collections.abc import Iterable

from lapdsl.data.expressions.evaluate import columns_in
from lapdsl.errors import LapError
from lapdsl.explanation import estimates
from lapdsl.formula.grid import Grid, reference_grid
from lapdsl.models.means import account, means_table, pairs_table
from lapdsl.models.model import Model
from lapdsl.runtime.call import Call
from lapdsl.runtime.declare import Outcome, statement
from lapdsl.runtime.options import LEVEL, MODEL, Option
from lapdsl.syntax import tree
from lapdsl.syntax.deparse import deparse, quote_name
from lapdsl.wording import listing, suggest


@statement(
    "means",
    topic="models",
    usage="means [FACTOR, ...] [| FACTOR]",
    example="data penguins; fit body_mass_g ~ species * sex; means species pairs=true",
    takes=("column",),
    count=(0, None),
    options=(
        Option("pairs", "flag", "compare each two means", False),
        Option(
            "adjust", "choice", "how `pairs` allows for their number", "tukey", ("tukey", "holm", "bonferroni", "none")
        ),
        LEVEL,
        MODEL,
    ),
    explain=estimates.means,
)
def means(call: Call) -> Outcome:
    """Estimate the response at each level of one or more factors, as emmeans does.

    Other factors are averaged over with equal weights, and covariates are held at their means. `means a, b` gives
    every combination, `means a | b` compares the levels of `a` within each level of `b`, and bare `means` takes all
    the model's factors. A nested factor brings along those that it lies within.
    """
    if call.given("adjust") and not call.options["pairs"]:
        raise LapError("`adjust` is for comparisons; add `pairs=true`", call.span("adjust"))
    model = call.model()
    grid, level = reference_grid(model.matrix), call.options["level"]
    compared, within = _chosen(call, model, grid)
    within = [name for name in grid.with_outer(within) if name not in compared]
    compared = [name for name in grid.with_outer(compared) if name not in within]
    margins, lines = grid.margins([*compared, *within]), account(model, grid, [*compared, *within])
    if call.options["pairs"]:
        return call.state, pairs_table(model, margins, compared, lines, level, call.options["adjust"])
    return call.state, means_table(model, margins, lines, level)


def _chosen(call: Call, model: Model, grid: Grid) -> tuple[list[str], list[str]]:
    """The columns whose levels are compared, and those after `|`, within which they are."""
    if not call.arguments:
        return list(grid.groups), []
    sides: tuple[list[str], list[str]] = ([], [])
    side = 0
    for argument in call.arguments:
        node = argument
        if isinstance(node, tree.Tilde):
            if node.left is not None:
                raise LapError("leave out the left side; for comparisons, write `means a pairs=true`", node.left.span)
            node = node.right
        if isinstance(node, tree.Binary) and node.operator == "|" and not side:
            sides[0].extend(_factors(node.left, call, model, grid))
            node, side = node.right, 1
        sides[side].extend(_factors(node, call, model, grid))
    within = list(dict.fromkeys(sides[1]))
    return [name for name in dict.fromkeys(sides[0]) if name not in within], within


def _factors(node: tree.Node, call: Call, model: Model, grid: Grid) -> Iterable[str]:
    stack = [node]
    while stack:
        part = stack.pop()
        if isinstance(part, tree.Group) or (isinstance(part, tree.Binary) and part.operator in ("+", "*", ":")):
            stack.extend(reversed(part.children()))
        elif isinstance(part, tree.Name | tree.String):
            yield _group(part.name if isinstance(part, tree.Name) else part.value, part, call, model, grid)
        elif deparse(part) in model.matrix.factors:  # the term as it was fitted, such as factor(dose)
            names = columns_in(part, model.setting.table)
            if not grid.matches(deparse(part), names):
                cure = f"make it a column with `let g = {part.span.text}`, and fit with `g`"
                raise LapError(f"`means` works on columns, and this term merges their values; {cure}", part.span)
            yield from names
        elif not (isinstance(part, tree.Number) and part.value == 1):
            raise LapError("`means` takes factors' names, as in `means a`, `means a, b` or `means a | b`", part.span)


def _group(name: str, node: tree.Node, call: Call, model: Model, grid: Grid) -> str:
    if name in grid.groups:
        return name
    if name in grid.held:
        typed = quote_name(name)
        cure = f"`predict {typed}=[…]` takes chosen values, and `factor({typed})` in the formula makes groups"
        raise LapError(f"`{name}` is a covariate, not a factor; {cure}", node.span)
    if name in call.state.models:
        raise LapError(f"`{name}` is a model; write `model={name}` after the factors", node.span)
    known = f"; its factors are {listing(grid.groups)}" if grid.groups else ""
    raise LapError(f"`{model.formula.text}` has no factor `{name}`{suggest(name, grid.groups) or known}", node.span)
