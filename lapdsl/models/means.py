"""Estimated marginal means and their differences, as tables."""

from collections.abc import Iterable

import numpy as np

from lapdsl.arrays import Floats
from lapdsl.data.convert import as_factor, labels_of, spells_numbers
from lapdsl.data.table import Column
from lapdsl.errors import LapError
from lapdsl.formula.grid import Grid, Margins
from lapdsl.inference.pairs import adjusted
from lapdsl.models.estimates import linear_estimates, tabulated, transformed, typical_group
from lapdsl.models.model import Model
from lapdsl.noise.link import IDENTITY, LOG
from lapdsl.result import Note, Result, View, note, report
from lapdsl.wording import listing

MAX_PAIRS = 5_000

_METHODS = {
    "tukey": "Tukey's method",
    "holm": "Holm's method (intervals by Bonferroni's)",
    "bonferroni": "Bonferroni's method",
}
_RATIOS = {"log": "Ratios", "logit": "Odds ratios"}  # what exp(difference) is, by the link


def means_table(model: Model, margins: Margins, lines: list[str], level: float) -> Result:
    offset = model.matrix.offset
    found = linear_estimates(model.fit, margins.x, None if offset is None else offset.mean())
    gaps = _gaps(found.estimate, _labels(margins, list(margins.cells)), "mean")
    numbers = transformed(found, found.margin(level), model.law.link.mean)
    rows, headings = tabulated(margins.cells, {**numbers, "df": found.dfs}, level)
    view = View(f"Marginal means: {model.formula.text}", model.heading, headings, tuple(lines), subject=model)
    return report("means", rows, {"level": level, "df": found.shared_df}, [*gaps, *model.caveats()], view)


def pairs_table(
    model: Model, margins: Margins, compared: list[str], lines: list[str], level: float, method: str
) -> Result:
    within = [name for name in margins.cells if name not in compared]
    family = margins.families(within)
    if (count := sum(size * (size - 1) // 2 for size in np.bincount(family).tolist())) > MAX_PAIRS:
        raise LapError(f"this is {count:,} pairs, and the limit is {MAX_PAIRS:,}; compare within groups: `means a | b`")
    if not count:
        raise LapError("there is only one mean here, and so no pair; name a factor, as in `means a pairs=true`")
    first, second = np.nonzero(np.triu(family[:, None] == family, 1))
    found = linear_estimates(model.fit, margins.x[first] - margins.x[second], None)
    link, ratio = model.law.link.name, _RATIOS.get(model.law.link.name)
    names = [f"({name})" if set(name) & set("+-*/") else name for name in _labels(margins, compared)]
    contrasts = [f"{names[i]} {'/' if ratio else '-'} {names[j]}" for i, j in zip(first, second, strict=True)]
    gaps = _gaps(found.estimate, contrasts, "difference")
    p, margin = np.empty(count), np.empty(count)
    for number in np.unique(family[first]):
        own = family[first] == number
        p[own], multiple = adjusted(found.take(own), method, level)
        margin[own] = multiple * found.se[own]
    numbers = transformed(found, margin, (LOG if ratio else IDENTITY).mean)
    groups = {name: margins.cells[name].take(first) for name in within}
    rows, headings = tabulated(groups, {**numbers, "p_value": p, "df": found.dfs}, level, {"contrast": contrasts})
    if not ratio and link != "identity":
        lines = [*lines, f"Differences are on the {link} scale"]
    if method != "none" and np.bincount(family[first]).max() > 1:
        lines = [
            *lines,
            f"Adjusted by {_METHODS[method]}" + (f", within each level of {', '.join(within)}" if within else ""),
        ]
    title = f"{ratio or 'Differences'} between marginal means: {model.formula.text}"
    view = View(title, model.heading, headings, tuple(lines), subject=model)
    return report(
        "means", rows, {"level": level, "df": found.shared_df, "adjust": method}, [*gaps, *model.caveats()], view
    )


def account(model: Model, grid: Grid, chosen: list[str]) -> list[str]:
    """What was done with the columns that the table does not show."""

    def brief(parts: Iterable[str]) -> str:
        return listing(parts).replace("`", "")

    lines = typical_group(model)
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

    def spelled(name: str, column: Column) -> list[str]:
        factor = as_factor(column)
        prefix = name if spells_numbers(factor) else ""
        return ["NA" if label is None else prefix + label for label in labels_of(factor)]

    return [" ".join(parts) for parts in zip(*(spelled(name, margins.cells[name]) for name in names), strict=True)]


def _gaps(estimates: Floats, labels: list[str], what: str) -> list[Note]:
    """A note on the rows that have no estimate; an error if none has."""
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
