"""`means`: estimated marginal means, and their differences."""

from __future__ import annotations

from typing import TYPE_CHECKING

from lapdsl.errors import LapError
from lapdsl.result import Note, View, note, report
from lapdsl.runtime.declare import statement
from lapdsl.runtime.options import LEVEL, MODEL, Option
from lapdsl.syntax import tree
from lapdsl.wording import listing, suggest

if TYPE_CHECKING:
    from collections.abc import Iterable

    from lapdsl.arrays import Floats
    from lapdsl.data.table import Column
    from lapdsl.formula.grid import Grid, Margins
    from lapdsl.models.model import Model
    from lapdsl.result import Result
    from lapdsl.runtime.call import Call
    from lapdsl.runtime.declare import Outcome

MAX_PAIRS = 5_000

_METHODS = {
    "tukey": "Tukey's method",
    "holm": "Holm's method (intervals by Bonferroni's)",
    "bonferroni": "Bonferroni's method",
}
_RATIOS = {"log": "Ratios", "logit": "Odds ratios"}  # what exp(difference) is, by the link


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
)
def means(call: Call) -> Outcome:
    """Estimate the response at each level of one or more factors, as emmeans does.

    Other factors are averaged over with equal weights, and covariates are held at their means. `means a, b` gives
    every combination, `means a | b` compares the levels of `a` within each level of `b`, and bare `means` takes all
    the model's factors.
    """
    from lapdsl.formula.grid import reference_grid

    if call.given("adjust") and not call.options["pairs"]:
        raise LapError("`adjust` is for comparisons; add `pairs=true`", call.span("adjust"))
    model = call.model()
    grid = reference_grid(model.matrix, model.fit.design.rank < len(model.matrix.names))
    compared, within = _chosen(call, model, grid)
    margins = grid.margins([*compared, *within])
    lines = _account(model, grid, [*compared, *within])
    if call.options["pairs"]:
        return call.state, _pairs(call, model, margins, compared, lines)
    return call.state, _means(call, model, margins, lines)


def _means(call: Call, model: Model, margins: Margins, lines: list[str]) -> Result:
    from lapdsl.inference.reference import critical_value
    from lapdsl.models.estimates import linear_estimates, tabulated, transformed

    level, offset = call.options["level"], model.matrix.offset
    found = linear_estimates(model.fit, margins.x, None if offset is None else offset.mean())
    gaps = _gaps(found.estimate, _labels(margins, list(margins.cells)), "mean")
    numbers = transformed(found, critical_value(level, found.df) * found.se, model.law.mean)
    rows, headings = tabulated(margins.cells, numbers, level)
    view = View(f"Marginal means: {model.formula.text}", model.heading, headings, tuple(lines), detail=model)
    return report("means", rows, {"level": level, "df": found.df}, [*gaps, *model.caveats], view)


def _pairs(call: Call, model: Model, margins: Margins, compared: list[str], lines: list[str]) -> Result:
    import numpy as np

    from lapdsl.inference.pairs import adjusted
    from lapdsl.inference.wald import Estimates
    from lapdsl.models.estimates import linear_estimates, tabulated, transformed

    level, method = call.options["level"], call.options["adjust"]
    within = [name for name in margins.cells if name not in compared]
    family = margins.families(within)
    if (count := sum(size * (size - 1) // 2 for size in np.bincount(family).tolist())) > MAX_PAIRS:
        raise LapError(f"this is {count:,} pairs, and the limit is {MAX_PAIRS:,}; compare within groups: `means a | b`")
    if not count:
        raise LapError("there is only one mean here, and so no pair; name a factor, as in `means a pairs=true`")
    first, second = np.nonzero(np.triu(family[:, None] == family, 1))
    found = linear_estimates(model.fit, margins.x[first] - margins.x[second], None)
    link, ratio = model.law.link, _RATIOS.get(model.law.link)
    names = [f"({name})" if set(name) & set("+-*/") else name for name in _labels(margins, compared)]
    contrasts = [f"{names[i]} {'/' if ratio else '-'} {names[j]}" for i, j in zip(first, second, strict=True)]
    gaps = _gaps(found.estimate, contrasts, "difference")
    p, margin = np.empty(count), np.empty(count)
    for number in np.unique(family[first]):
        own = family[first] == number
        p[own], multiple = adjusted(Estimates(found.estimate[own], found.se[own], found.df), method, level)
        margin[own] = multiple * found.se[own]
    numbers = transformed(found, margin, lambda x: (np.exp(x), np.exp(x)) if ratio else (x, np.ones_like(x)))
    groups = {name: margins.cells[name].take(first) for name in within}
    rows, headings = tabulated(groups, {**numbers, "p_value": p}, level, {"contrast": contrasts})
    if not ratio and link != "identity":
        lines = [*lines, f"Differences are on the {link} scale"]
    if method != "none" and np.bincount(family[first]).max() > 1:
        lines = [
            *lines,
            f"Adjusted by {_METHODS[method]}" + (f", within each level of {', '.join(within)}" if within else ""),
        ]
    title = f"{ratio or 'Differences'} between marginal means: {model.formula.text}"
    view = View(title, model.heading, headings, tuple(lines), detail=model)
    return report("means", rows, {"level": level, "df": found.df, "adjust": method}, [*gaps, *model.caveats], view)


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
    from lapdsl.data.expressions.evaluate import columns_in
    from lapdsl.syntax.deparse import deparse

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
    from lapdsl.syntax.deparse import quote_name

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


def _account(model: Model, grid: Grid, chosen: list[str]) -> list[str]:
    """What was done with the columns that the table does not show."""

    def brief(parts: Iterable[str]) -> str:
        return listing(parts).replace("`", "")

    lines = []
    if others := [name for name in grid.groups if name not in chosen]:
        parts = (f"{name} (within {', '.join(grid.nested[name])})" if name in grid.nested else name for name in others)
        lines.append(f"Averaged equally over the levels of {brief(parts)}")
    if grid.held:
        lines.append(f"At the mean of {brief(f'{name} ({mean:.6g})' for name, mean in grid.held.items())}")
    if model.matrix.offset is not None:
        lines.append(f"At the mean of the offset ({model.matrix.offset.mean():.6g})")
    hidden = [
        term.label
        for term in model.formula.terms
        if set(chosen) & set(term.columns) and set(term.columns) - {*chosen, *grid.nested}
    ]
    if hidden:
        lines.append(f"The model has {brief(hidden)}, so differences here need not hold throughout")
    return lines


def _labels(margins: Margins, names: list[str]) -> list[str]:
    """Each mean's levels, as emmeans writes them: a number follows its factor's name, as in `dose5`."""
    from lapdsl.data.convert import as_factor, labels_of, spells_numbers

    def spelled(name: str, column: Column) -> list[str]:
        factor = as_factor(column)
        prefix = name if spells_numbers(factor) else ""
        return ["NA" if label is None else prefix + label for label in labels_of(factor)]

    return [" ".join(parts) for parts in zip(*(spelled(name, margins.cells[name]) for name in names), strict=True)]


def _gaps(estimates: Floats, labels: list[str], what: str) -> list[Note]:
    """A note on the rows that have no estimate; an error if none has."""
    import numpy as np

    unknown = np.flatnonzero(np.isnan(estimates))
    cause = (
        "some combination of levels has no data, or factors are confounded. Name more factors to see which "
        "(`means a, b`), or fit a model without their interaction."
    )
    if len(unknown) == len(estimates):
        raise LapError(f"no {what} here can be estimated: {cause.rstrip('.')}")
    if not len(unknown):
        return []
    shown = listing(dict.fromkeys(labels[i] for i in unknown), most=6)
    return [note("aliased", f"The {what} cannot be estimated (NA) for {shown}: {cause}")]
