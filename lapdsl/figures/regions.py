"""The plot of one region: every sample's values along the genome."""

import numpy as np

from lapdsl.arrays import Floats, Ints
from lapdsl.data.convert import as_labels
from lapdsl.data.table import Column, Numeric
from lapdsl.errors import LapError
from lapdsl.report.grid import format_p
from lapdsl.report.plots.picture import GREY, MAX_SERIES, Axis, Mark, Panel, Picture, Plot, rule
from lapdsl.result import Result, subject_of
from lapdsl.scan.output.results import Sites
from lapdsl.scan.regions.places import Genome
from lapdsl.scan.regions.viewing import Neighbourhood, neighbourhood
from lapdsl.wording import counted

_PARTS = 3  # that a number with many values is cut into


def region_plot(regions: Result, number: int, by: str | None) -> Plot:
    """Row `number` of the result, counted from 1. Colours go by the column `by`, or else by what the scan tested."""
    sites = subject_of(regions, Sites)
    assert sites is not None and sites.study is not None
    genome, (asked, plan, *_), row = Genome.of(sites), sites.study, regions.rows[number - 1]
    assert genome is not None
    names = [by] if by else list(asked.question.dropped[0].columns)
    columns = [asked.setting.table.column(name).take(asked.sites.rows) for name in names]
    labels, codes = _groups(columns, len(asked.sites.rows))
    if len(labels) > MAX_SERIES:
        raise LapError(
            f"`{':'.join(names)}` has {len(labels):,} values here, and there are colours for {MAX_SERIES}; choose "
            "another column with `by=`"
        )
    near = neighbourhood(sites, genome, row["chr"], row["start"], row["end"])
    origin = 1000 * int(near.position[0] // 1000)  # whole positions have too many digits for an axis
    x, marks = near.position - origin, [rule(x=[row["start"] - origin, row["end"] - origin], colour=GREY)]
    for colour, label in enumerate(labels):
        own = near.values[:, codes == colour]
        marks.append(Mark("points", np.repeat(x, own.shape[1]), own.ravel(), label=label, colour=colour))
    for colour, label in enumerate(labels):
        marks.append(Mark("line", *_means(x, near, np.flatnonzero(codes == colour)), label=label, colour=colour))
    are_shares = plan.mvalues or plan.models.law.link.highest == 1
    across = Axis(f"bases after {row['chr']}:{origin:,}" if origin else f"position on {row['chr']}")
    panel = Panel(across, Axis("proportion" if are_shares else "value"), marks, legend_title=":".join(names), wide=True)
    place = f"{row['chr']}:{row['start']:,}-{row['end']:,}"
    facts = f"{counted(row['sites'], 'site')}; delta {row['delta']:.3g}; FDR {format_p(row['fdr'])}"
    caption = "Each point is one sample at one site, the lines are the means, and the dashes are the region's ends."
    info = {"region": number, **{key: row[key] for key in ("chr", "start", "end")}, "n": len(codes)}
    return Plot(Picture(f"Region {number}: {place}", facts, [panel]), [caption], info)


def _groups(columns: list[Column], n: int) -> tuple[list[str], Ints]:
    """The labels of the groups that these columns make together, and each sample's index among them."""
    if not columns:
        return [""], np.zeros(n, np.intp)
    parts = [_levels(column) for column in columns]
    cells, codes = np.unique([own for _, own in parts], axis=1, return_inverse=True)
    labels = [", ".join(levels[code] for (levels, _), code in zip(parts, cell, strict=True)) for cell in cells.T]
    return labels, codes.ravel()


def _levels(column: Column) -> tuple[list[str], Ints]:
    """A column's levels, with a last one for the missing, and each sample's. A number with many values is cut up."""
    if isinstance(column, Numeric) and len(np.unique(known := column.values[~column.missing])) > _PARTS + 1:
        edges = np.unique(np.quantile(known, np.linspace(0, 1, _PARTS + 1)[1:-1]))
        codes = np.where(column.missing, len(edges) + 1, np.searchsorted(edges, column.values))
        ranges = (known[np.searchsorted(edges, known) == part] for part in range(len(edges) + 1))
        return [*(f"{own.min():.4g} to {own.max():.4g}" if len(own) else "" for own in ranges), "missing"], codes
    factor = as_labels(column)
    return [*factor.levels, "missing"], np.where(factor.missing, len(factor.levels), factor.codes)


def _means(x: Floats, near: Neighbourhood, samples: Ints) -> tuple[Floats, Floats]:
    """The sites at which any of these samples has a value, and their mean there. Counts are pooled."""
    values = near.values[:, samples]
    weights = np.where(np.isnan(values), 0.0, near.weights[:, samples])
    known = weights.sum(axis=1) > 0
    return x[known], np.nansum(values * weights, axis=1)[known] / weights.sum(axis=1)[known]
