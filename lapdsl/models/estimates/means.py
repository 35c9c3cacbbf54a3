"""Estimated marginal means and slopes, as a table."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from lapdsl.arrays import Floats
from lapdsl.data.convert import as_factor, labels_of, spells_numbers
from lapdsl.errors import LapError
from lapdsl.formula.grid import Grid, Margins
from lapdsl.inference.covariance import Estimates
from lapdsl.inference.separation import Runaways
from lapdsl.inference.wald import linear_estimates
from lapdsl.models.estimates.table import tabulated, transformed, typical_group
from lapdsl.models.estimates.uncertainty import Uncertainty
from lapdsl.models.model import Model
from lapdsl.models.scales import Scale
from lapdsl.noise.link import IDENTITY
from lapdsl.result import Note, Result, View, note, report
from lapdsl.wording import listing


class Means(NamedTuple):
    """What is estimated in each cell, and how it is to be reported."""

    model: Model
    margins: Margins
    uncertainty: Uncertainty
    scale: Scale
    level: float
    lines: list[str]  # for below the table
    slope: str | None = None  # the covariate, if these are slopes and not means

    @property
    def noun(self) -> str:
        """What a title calls these estimates: marginal means, or slopes."""
        return f"slopes of {self.slope}" if self.slope else "marginal means"

    def result(
        self, rows: list[dict[str, Any]], view: View, found: Estimates, back: bool, notes: list[Note], **facts: str
    ) -> Result:
        """Report a table of these means or their contrasts. `back` says whether it was transformed back."""
        scale = "response" if back or self.scale.name == IDENTITY.name else "link"
        slope = {"slope": self.slope} if self.slope else {}
        info = {"level": self.level, "df": found.shared_df, "scale": scale, **slope, **self.uncertainty.info, **facts}
        title, above = f"{view.title}: {self.model.formula.text}", (*self.model.heading, *self.uncertainty.heading)
        view = replace(view, title=title, above=above, subject=self.model)
        return report("means", rows, info, [*notes, *self.uncertainty.notes], view)

    def labels(self, names: list[str], prefixed: bool = True) -> list[str]:
        """Label each mean by its levels. If `prefixed`, a number follows its factor's name as in emmeans: `dose5`."""

        def spelled(name: str) -> list[str]:
            factor = as_factor(self.margins.cells[name])
            prefix = name if prefixed and spells_numbers(factor) else ""
            return ["NA" if label is None else prefix + label for label in labels_of(factor)]

        return [" ".join(parts) for parts in zip(*map(spelled, names), strict=True)]


def means_table(means: Means) -> Result:
    """Make the table of marginal means or slopes, with their intervals."""
    model, margins, scale, lines = means.model, means.margins, means.scale, list(means.lines)
    found = linear_estimates(model.fit, margins.x, margins.offset, means.uncertainty.covariance)
    notes = gaps(found.estimate, means.labels(list(margins.cells)), "slope" if means.slope else "mean")
    infinite = Runaways.of_rows(model.fit, margins.x, margins.offset, means.uncertainty.covariance)
    numbers = transformed(found, found.margin(means.level), scale.back, infinite) | {"df": found.dfs}
    if means.slope:
        statistic = np.where(infinite.which, np.nan, found.statistic)
        numbers |= {"statistic": statistic, "p_value": infinite.tested(found).p_value}
    rows, headings = tabulated(margins.cells, numbers, means.level)
    transformed_back = scale.back is not IDENTITY.mean
    if scale.original:
        lines.append(f"Averaged on the {scale.name} scale, and transformed back to `{scale.original}`")
    elif not transformed_back and scale.name != IDENTITY.name:
        lines.append(f"Estimates are on the {scale.name} scale")
    if means.slope:
        lines.append("Each P value tests one slope against 0" + ("; `pairs=true` compares them" if rows[1:] else ""))
    view = View(f"{means.noun[0].upper()}{means.noun[1:]}", headings=headings, below=tuple(lines))
    return means.result(rows, view, found, transformed_back, notes)


def account(model: Model, grid: Grid, chosen: list[str], slope: str | None = None) -> list[str]:
    """Return the lines that say at which values, or over which levels, the columns outside the table were taken."""

    def brief(parts: Iterable[str]) -> str:
        return listing(parts).replace("`", "")

    lines = typical_group(model)
    given = {name: labels_of(as_factor(grid.values(name))) for name in grid.chosen if name not in chosen}
    if others := [name for name in grid.groups if name not in (*chosen, *given)]:
        parts = (f"{name} (within {', '.join(grid.nested[name])})" if name in grid.nested else name for name in others)
        lines.append(f"Averaged equally over the levels of {brief(parts)}")
    if grid.held:
        lines.append(f"At the mean of {brief(f'{name} ({mean:.6g})' for name, mean in grid.held.items())}")
    if given:
        lines.append(f"At {brief(f'{name} = {values[0]}' for name, values in given.items())}")
    if model.matrix.offset is not None and not grid.sets_offset and not slope:
        lines.append(f"At the mean of the offset ({model.matrix.offset.mean():.6g})")
    hidden = [
        term.label
        for term in model.formula.terms
        if (slope in term.columns if slope else set(chosen) & set(term.columns))
        and set(term.columns) - {*chosen, *grid.nested, *given, slope}
    ]
    if hidden:
        lines.append(f"The model has {brief(hidden)}, so differences here need not hold throughout")
    return lines


def gaps(estimates: Floats, labels: list[str], what: str) -> list[Note]:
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
