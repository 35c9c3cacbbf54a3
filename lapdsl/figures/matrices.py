"""The plots of a matrix's samples: principal components, distributions, level and spread, and nearest neighbours."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lapdsl.arrays import Bools, Floats
from lapdsl.data.convert import as_labels, labels_of
from lapdsl.data.table import Factor
from lapdsl.errors import LapError
from lapdsl.report.plots.picture import GREY, INK, MAX_SERIES, Axis, Mark, Panel, Picture, Plot
from lapdsl.result import Result, subject_of
from lapdsl.scan.quality.table import CheckedSamples

_BINS = 50
_BINS_OF_READS = 11  # finer ones would show only that a few reads often give 1/2, 1/3 or 2/3
_MOST_CURVES = 200  # besides those of the samples that stand out
_NAMED = 8


class _Series(NamedTuple):
    label: str
    colour: int
    members: Bools


def samples_plot(check: Result, kind: str, by: str | None) -> Plot:
    """One plot of a matrix's samples, or for "samples" all. Colours go by `by`, or by what a component follows."""
    checked = subject_of(check, CheckedSamples)
    assert checked is not None
    by = by or next((name for name in checked.follows[:2] if name and _has_few_levels(checked, name)), None)
    quality, series = checked.quality, _series(checked, by)
    odd = np.any(list(quality.faults.values()), axis=0)

    def scatter(x: Floats, y: Floats, across: Axis, up: Axis, title: str, marked: Bools = odd) -> Panel:
        marks = [Mark("points", x[own], y[own], label=label, colour=colour) for label, colour, own in series]
        named = np.flatnonzero(marked & np.isfinite(x + y))[:_NAMED]
        marks.append(Mark("labels", x[named], y[named], texts=[checked.names[i] for i in named]))
        return Panel(across, up, marks, title, by or "")

    def components() -> Panel:
        axes = [Axis(f"PC{j + 1} ({100 * quality.shares[j]:.0f}%)") for j in range(2)]
        return scatter(quality.scores[:, 0], quality.scores[:, 1], axes[0], axes[1], "Principal components")

    def level() -> Panel:
        if quality.coverage is None:
            return scatter(quality.level, quality.spread, Axis("level"), Axis("spread"), "Level and spread")
        return scatter(quality.coverage, quality.level, Axis("reads at a site"), Axis("level"), "Coverage and level")

    if kind == "pca" and len(quality.shares) < 2:
        raise LapError("the samples differ in fewer than two directions, so there are no components to draw")
    order = np.arange(1.0, len(odd) + 1)
    apart = Axis("distance", limits=(0.0, 1.1 * float(np.nanmax([*quality.distance, 1e-12]))))
    makers: dict[str, Callable[[], Panel]] = {
        **({"pca": components} if len(quality.shares) > 1 else {}),
        "values": lambda: _distributions(checked, series, odd, by),
        "level": level,
        "nearest": lambda: scatter(
            order, quality.distance, Axis("sample"), apart, "Distance to the nearest", odd | quality.repeats.any(axis=1)
        ),
    }
    panels = [make() for name, make in makers.items() if kind in (name, "samples")]
    picture = Picture(check._view.title, f"{check.info['sites']:,} sites; {len(odd):,} samples", panels)
    return Plot(picture, (), {"by": by}, [entry for entry in check.notes if entry["code"] in ("outliers", "grouped")])


def _has_few_levels(checked: CheckedSamples, name: str) -> bool:
    column = checked.table.columns[name]
    return isinstance(column, Factor) and len(np.unique(column.codes[checked.rows])) <= MAX_SERIES


def _series(checked: CheckedSamples, by: str | None) -> list[_Series]:
    if by is None:
        return [_Series("", 0, np.ones(len(checked.rows), bool))]
    column = as_labels(checked.table.column(by))
    labels = np.array([label or "" for label in labels_of(column)], object)[checked.rows]
    levels = [level for level in column.levels if level in labels]
    if len(levels) > MAX_SERIES:
        raise LapError(f"`{by}` has {len(levels):,} values here, and there are colours for {MAX_SERIES}")
    series = [_Series(level, colour, labels == level) for colour, level in enumerate(levels)]
    return [*series, _Series("missing", GREY, labels == "")] if "" in labels else series


def _distributions(checked: CheckedSamples, series: list[_Series], odd: Bools, by: str | None) -> Panel:
    """One line for each sample. Those that stand out are drawn last, and dashed."""
    values = checked.quality.pilot
    low, high = np.nanquantile(values[:: len(values) // 1000 + 1], [0.001, 0.999])
    bins = int(np.clip(np.sqrt(len(values)), 5, _BINS if checked.quality.coverage is None else _BINS_OF_READS))
    edges = np.linspace(low, high, bins + 1) if high > low else np.linspace(low - 0.5, low + 0.5, bins + 1)
    x = np.append((edges[1:] + edges[:-1]) / 2, np.nan)

    def curves(members: Bools) -> tuple[Floats, Floats]:
        heights = [np.empty(0)]
        for own in values.T[members]:
            count = max(np.count_nonzero(~np.isnan(own)), 1)
            heights.append(np.append(np.histogram(own, edges)[0] / (count * (edges[1] - edges[0])), np.nan))
        return np.tile(x, len(heights) - 1), np.concatenate(heights)

    drawn = ~odd & (np.arange(len(odd)) % (len(odd) // _MOST_CURVES + 1) == 0)
    marks = [Mark("line", *curves(drawn & own), label=label, colour=colour) for label, colour, own in series]
    if odd.any():
        marks.append(Mark("line", *curves(odd), label="stands out", colour=INK, dash="dashed"))
    return Panel(
        Axis("M value" if checked.origin.mvalues else "value"), Axis("density"), marks, "Distributions", by or ""
    )
