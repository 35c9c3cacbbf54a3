"""`means`: estimated marginal means, and their differences."""

from collections.abc import Iterable, Iterator
from functools import partial

import numpy as np

from lapdsl.data.expressions.evaluate import columns_in
from lapdsl.data.table import Numeric
from lapdsl.errors import LapError, located
from lapdsl.explanation import estimates
from lapdsl.formula.grid import Grid, reference_grid
from lapdsl.formula.level_contrasts import LevelContrast, read_contrasts
from lapdsl.models.estimates.contrasts import Family, Plan, against, contrasts_table, every_pair
from lapdsl.models.estimates.means import Means, account, means_table
from lapdsl.models.model import Model
from lapdsl.models.scales import Scale, linear_scale, link_scale, response_scale
from lapdsl.result import note
from lapdsl.runtime.call import Call
from lapdsl.runtime.declare import Outcome, statement
from lapdsl.runtime.options import LEVEL, MODEL, Option
from lapdsl.runtime.requests import chosen_uncertainty
from lapdsl.runtime.values import ERRORS, typed_values
from lapdsl.syntax import tree
from lapdsl.syntax.deparse import deparse, quote_name
from lapdsl.wording import listing, suggest

_ADJUSTMENTS = {"pairs": "tukey", "versus": "dunnett", "contrast": "none"}  # each kind of comparison's own


@statement(
    "means",
    topic="models",
    usage="means [FACTOR, ...] [| FACTOR] [COLUMN=VALUES ...]",
    example='data penguins; fit body_mass_g ~ species * sex; means species pairs=true; means species versus="Adelie"',
    takes=("column",),
    count=(0, None),
    options=(
        Option("pairs", "flag", "compare each two means", False),
        Option("versus", "level", "compare each other level with this one"),
        Option(
            "contrast", "expression", 'a planned contrast, as `"(a + b)/2 - ctrl"` or as weights; or a list of them'
        ),
        Option(
            "adjust",
            "choice",
            "how to allow for the number of comparisons; `tukey` for `pairs`, `dunnett` for `versus`, else `none`",
            choices=("tukey", "dunnett", "holm", "bonferroni", "none"),
        ),
        Option("slope", "column", "estimate this covariate's slope in place of the mean"),
        Option(
            "scale",
            "choice",
            "`response` undoes a transformation such as `log(y)`; `link` undoes not even the law's link",
            choices=("response", "link"),
        ),
        LEVEL,
        *ERRORS,
        MODEL,
    ),
    free="a column of the model, and the value or values at which to estimate",
    explain=estimates.means,
)
def means(call: Call) -> Outcome:
    """Estimate the response at each level of one or more factors, and compare the levels, as emmeans does.

    Other factors are averaged over with equal weights, and covariates are held at their means unless given, as in
    `means a x=4`. `means a, b` gives every combination, `means a | b` compares the levels of `a` within each level of
    `b`, and bare `means` takes all the model's factors. A nested factor brings along those that it lies within.
    """
    kind, model, slope = _comparison(call), call.model(), call.options["slope"]
    grid = _grid(call, model)
    compared, within = _chosen(call, model, grid)
    within += [name for name in grid.chosen if len(grid.values(name)) > 1 and name not in (*compared, *within)]
    within = [name for name in grid.with_outer(within) if name not in compared]
    compared = [name for name in grid.with_outer(compared) if name not in within]
    wanted = [*compared, *within]
    margins = grid.slopes(wanted, slope) if slope else grid.margins(wanted)
    lines = account(model, grid, wanted, slope)
    asked = Means(
        model, margins, chosen_uncertainty(call, model), _scale(call, model), call.options["level"], lines, slope
    )
    if kind is None:
        return call.state, means_table(asked)
    with located(call.span(kind)):
        method = call.options["adjust"] or _ADJUSTMENTS[kind]
        return call.state, contrasts_table(asked, compared, _plan(call, kind, compared), method, kind)


def _comparison(call: Call) -> str | None:
    """The option that asks for comparisons, if one does."""
    kinds = [kind for kind in _ADJUSTMENTS if call.options[kind] not in (None, False)]
    if len(kinds) > 1:
        raise LapError(f"{listing(kinds)} each ask for a table of their own; give one", call.span(kinds[1]))
    if call.given("adjust") and not kinds:
        raise LapError("`adjust` is for comparisons; add `pairs=true`, `versus=` or `contrast=`", call.span("adjust"))
    if call.options["adjust"] == "tukey" and kinds != ["pairs"]:
        raise LapError("Tukey's method is for all pairs; here use `adjust=dunnett` or `holm`", call.span("adjust"))
    return kinds[0] if kinds else None


def _plan(call: Call, kind: str, compared: list[str]) -> Plan:
    def planned(family: Family) -> Iterator[LevelContrast]:
        yield from read_contrasts(call.options["contrast"], ":".join(compared), family.levels)

    if kind == "versus":
        return partial(against, call.options["versus"])
    return every_pair if kind == "pairs" else planned


def _grid(call: Call, model: Model) -> Grid:
    """The reference grid, at the values that were typed."""
    grid, slope = reference_grid(model.matrix), call.options["slope"]
    for name, column in typed_values(call, model, ERRORS).items():
        with located(call.free[name].span):
            if column.missing.any() or (isinstance(column, Numeric) and np.isinf(column.values).any()):
                raise LapError(f"`{name}` needs a value that is not missing or infinite")
            grid = grid.at({name: column})
    if slope is None:
        return grid
    covariates = [name for name in (*grid.held, *grid.groups, *grid.chosen) if not grid.has_levels(name)]
    if slope not in covariates:
        known = f"; its covariates are {listing(dict.fromkeys(covariates))}" if covariates else ""
        raise LapError(f"`{model.formula.text}` has no covariate `{slope}`{known}", call.span("slope"))
    return grid.as_covariate(slope)


def _scale(call: Call, model: Model) -> Scale:
    asked, span = call.options["scale"], call.span("scale")
    if call.options["slope"] and asked == "response":
        raise LapError("a slope is on the model's own scale, and cannot be transformed back; leave out `scale`", span)
    if call.options["slope"] or asked == "link":
        return linear_scale(model)
    scale = link_scale(model) if asked is None else response_scale(model)
    text = model.formula.response_text
    if scale is None:
        raise LapError(
            f"`{text}` cannot be transformed back, as `log`, `log2`, `logit` or `sqrt` can; leave out `scale`", span
        )
    if asked and scale.name == "identity":
        message = (
            f"`{text}` is fitted as it stands, so nothing was transformed back. If it is a logarithm, fit with the "
            "function in the formula, as in `fit log(y) ~ a`."
        )
        call.notes.append(note("formula", message))
    return scale


def _chosen(call: Call, model: Model, grid: Grid) -> tuple[list[str], list[str]]:
    """The columns whose levels are compared, and those after `|`, within which they are."""
    if not call.arguments:
        return [name for name in grid.groups if name not in grid.chosen or len(grid.values(name)) > 1], []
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
    if name in (*grid.groups, *grid.chosen):
        return name
    if name in grid.held:
        typed = quote_name(name)
        cure = (
            f"add `{typed}=[…]` for chosen values, or write `means slope={typed}` for its slope. "
            f"`factor({typed})` in the formula makes groups"
        )
        raise LapError(f"`{name}` is a covariate, not a factor; {cure}", node.span)
    if name in call.state.models:
        raise LapError(f"`{name}` is a model; write `model={name}` after the factors", node.span)
    known = f"; its factors are {listing(grid.groups)}" if grid.groups else ""
    raise LapError(f"`{model.formula.text}` has no factor `{name}`{suggest(name, grid.groups) or known}", node.span)
