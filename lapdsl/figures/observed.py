"""The data themselves, with no fit: `plot y ~ x`, `plot pairs` and `plot sites`."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lapdsl.arrays import Floats, Ints
from lapdsl.data.convert import as_factor, drop_unused
from lapdsl.data.days import iso_text
from lapdsl.data.table import Column, Dates, Factor, Numeric
from lapdsl.errors import LapError
from lapdsl.figures.genes import MOST_GENES, are_nested, site_panels
from lapdsl.figures.strips import QUARTILES, Slot, quartiles
from lapdsl.inference.smoothing.curves import histogram
from lapdsl.report.plots.picture import GREY, INK, MAX_PANELS, MAX_SERIES, Axis, Mark, Panel, Picture, Plot
from lapdsl.report.plots.scales import extent, ticks
from lapdsl.report.plots.style import PAGE
from lapdsl.result import note
from lapdsl.wording import counted, listing

_MOST_ALONG = 100  # levels along x
_MOST_SUBJECTS = 2_000
_FEW_STRIPS = 12  # of sites and groups, up to which each is drawn large, beside its summary


class Shown(NamedTuple):
    """A column, and what an axis or a legend calls it."""

    name: str
    column: Column


class Sight(NamedTuple):
    """What goes up, along, into colours and into panels; and whose rows are joined by a line."""

    y: Shown
    x: Shown | None = None
    by: Shown | None = None
    panels: Shown | None = None
    subject: Shown | None = None


def observed_plot(
    sight: Sight, title: str, subtitle: Sequence[str], of_sites: bool = False, width: float | None = None
) -> Plot:
    """The rows that have every column of the sight.

    If the levels along x are sites, a few get a line through each colour's medians, and many are laid out in `width`.
    """
    usable = np.ones(len(sight.y.column), bool)
    lacking = []
    for name, column in filter(None, sight):
        known = np.isfinite(column.values) if isinstance(column, Numeric) else ~column.missing
        lacking += [] if known.all() else [name]
        usable &= known
    rows, notes = np.flatnonzero(usable), []
    if not len(rows):
        cause = f"every one lacks {listing(lacking, 'or')}" if lacking else "`where` keeps none"
        raise LapError(f"there are no rows to draw: {cause}")
    if lacking:
        left_out = f"{len(usable) - len(rows):,} of {len(usable):,} points are not drawn"
        of_what = "" if lacking == ["value"] else f" of {listing(lacking, 'or')}"
        notes.append(note("dropped", f"{left_out}, for want of a finite value{of_what}."))
    sight = Sight._make(part and Shown(part.name, part.column.take(rows)) for part in sight)
    fine = _site_panels(sight, width or PAGE) if of_sites else []
    panels, caption = (fine, []) if fine else _panels(sight, of_sites)
    if sight.by and sight.x and isinstance(sight.x.column, Factor) and not sight.subject:
        subtitle = [*subtitle, f"Each group's rows, and its {QUARTILES}"]  # which the legend has no room to say
    return Plot(Picture(title, "; ".join(subtitle), panels), caption, {"n": len(rows)}, notes)


def _levels(shown: Shown | None, rows: int, most: int, what: str) -> Factor:
    if shown is None:
        return Factor(np.zeros(rows, np.intp), ("",))
    factor = drop_unused(as_factor(shown.column))
    if len(factor.levels) > most:
        cure = "group its values with `cut`" if isinstance(shown.column, Numeric) else "choose some with `where`"
        raise LapError(f"`{shown.name}` has {len(factor.levels):,} values, and {most:,} {what} fit; {cure}")
    return factor


def _site_panels(sight: Sight, width: float) -> list[Panel]:
    """Empty if the sites are so few that the plain panels serve."""
    assert sight.x and isinstance(sight.y.column, Numeric)
    y, n = sight.y.column.values, len(sight.y.column)
    sites, by = _levels(sight.x, n, _MOST_ALONG, "sites"), _levels(sight.by, n, MAX_SERIES, "colours")
    split = _levels(sight.panels, n, MOST_GENES, "panels")
    nested = are_nested(sites, split)
    if not nested and len(sites.levels) * len(by.levels) <= _FEW_STRIPS:
        return []
    titles = [f"{sight.panels.name} = {level}" if sight.panels and not nested else level for level in split.levels]
    panels = site_panels(sites, y, by, split, titles, (sight.x.name, sight.y.name), width)
    return [panel._replace(legend_title=sight.by.name if sight.by else "") for panel in panels]


def _panels(sight: Sight, joined: bool) -> tuple[list[Panel], list[str]]:
    assert isinstance(sight.y.column, Numeric)
    y, n = sight.y.column.values, len(sight.y.column)
    if sight.x is None:
        edges, heights = histogram(y, y.min(), y.max()) if np.ptp(y) else (y[:1] + np.array([-0.5, 0.5]), np.ones(1))
        return [Panel(_axis(sight.y), Axis("rows"), [Mark("bars", edges, heights * np.diff(edges) * n)])], []
    by, split = _levels(sight.by, n, MAX_SERIES, "colours"), _levels(sight.panels, n, MAX_PANELS, "panels")
    subjects = sight.subject and _levels(sight.subject, n, _MOST_SUBJECTS, "lines")
    if isinstance(sight.x.column, Numeric):
        x, across = sight.x.column.values, _axis(sight.x)
    else:
        along = _levels(sight.x, n, _MOST_ALONG, "groups")
        x = along.codes.astype(float)
        across = Axis(sight.x.name, dict(enumerate(along.levels)), (-0.6, len(along.levels) - 0.4))
    panels, merged, longest = [], 0, 0
    for code, level in enumerate(split.levels):
        marks: list[Mark] = []
        for colour, label in enumerate(by.levels):
            if not len(own := np.flatnonzero((split.codes == code) & (by.codes == colour))):
                continue
            if subjects:
                drawn = _lines(x[own], y[own], subjects.codes[own])
                merged += len(own) - len(drawn[1].x)
                longest = max(longest, len(drawn[1].x) - len(np.unique(subjects.codes[own])))
            elif isinstance(sight.x.column, Factor):
                drawn = _strips(x[own], y[own], Slot(colour, len(by.levels)), joined)
            else:
                drawn = [Mark("points", x[own], y[own])]
            if sight.by:  # the terminal would write a label beside every line
                drawn = [mark._replace(label="" if mark.kind == "line" else label, colour=colour) for mark in drawn]
            marks += drawn
        title = f"{sight.panels.name} = {level}" if sight.panels else ""
        panels.append(Panel(across, _axis(sight.y), marks, title, sight.by.name if sight.by else ""))
    if sight.subject and not longest:
        raise LapError(
            f"no `{sight.subject.name}` has rows at two values of `{sight.x.name}`"
            f"{f' within one `{sight.by.name}`' if sight.by else ''}, so there are no lines; put along the axis a "
            "column that varies within subjects"
        )
    return panels, _caption(sight, merged)


def _caption(sight: Sight, merged: int) -> list[str]:
    assert sight.x is not None
    if not sight.subject:
        return []
    lines = [f"Each line is one level of `{sight.subject.name}`."]
    if merged:
        lines.append(f"Its rows at one `{sight.x.name}` are averaged, which makes {counted(merged, 'point')} fewer.")
    return lines


def _axis(shown: Shown) -> Axis:
    """With limits of its own, so that panels share them."""
    assert isinstance(shown.column, Numeric)
    axis = Axis(shown.name, limits=extent([shown.column.values]))
    if not isinstance(shown.column, Dates):
        return axis
    first, last = np.floor([shown.column.values.min(), shown.column.values.max()])
    days = [first + day for day in ticks(axis, (0, max(last - first, 1)), 4) if day % 1 == 0 and first + day <= last]
    return axis._replace(names={day: iso_text(day) for day in days}, limits=extent([np.array([first, last + 1])]))


def _strips(x: Floats, y: Floats, slot: Slot, joined: bool) -> list[Mark]:
    at, medians, low, high = quartiles(x, y)
    at = slot.beside(at)
    marks = [
        Mark("points", slot.scattered(x, y), y, label="data"),
        Mark("estimates", at, medians, low, high, QUARTILES, INK),
    ]
    return [*marks, Mark("line", at, medians, colour=INK, dash="dashed")] if joined else marks


def _lines(x: Floats, y: Floats, subjects: Ints) -> list[Mark]:
    """One line, broken between subjects, through the mean of each subject's rows at each x; and those points."""
    places, codes = np.unique(x, return_inverse=True)
    cells, index = np.unique(subjects.astype(np.int64) * len(places) + codes, return_inverse=True)
    x, y = places[cells % len(places)], np.bincount(index, y) / np.bincount(index)
    breaks = np.flatnonzero(np.diff(cells // len(places))) + 1
    line = Mark("line", np.insert(x, breaks, np.nan), np.insert(y, breaks, np.nan), colour=GREY)
    return [line, Mark("points", x, y)]
