"""A picture as data: panels of marks, with nothing in it about characters or pixels."""

import textwrap
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np

from lapdsl.arrays import Floats
from lapdsl.report.characters import visible
from lapdsl.result import Note

INK, GREY = -1, -2  # colours besides those of the series, which count from 0
MAX_SERIES = 8
MAX_PANELS = 12

NOTHING: Floats = np.empty(0)


class Mark(NamedTuple):
    """One layer of a panel. Marks that share a label share an entry in the legend.

    `points`, `line` and `labels` stand at (x, y). A `band` runs from `low` to `high` along x, and `estimates` stand at
    (x, y) with such an interval each. `bars` of height y lie between the edges x. `rules` cross the whole panel, at
    each x and each y. What is not finite is left out, and breaks a line. `cells` lie between the edges x and y; each
    has one of `shades`, from 0 to 1, and `texts` are what evenly spaced shades stand for.
    """

    kind: Literal["points", "line", "band", "estimates", "bars", "rules", "labels", "cells"]
    x: Floats = NOTHING
    y: Floats = NOTHING
    low: Floats = NOTHING
    high: Floats = NOTHING
    label: str = ""
    colour: int = 0
    dash: Literal["solid", "dashed", "dotted"] = "solid"
    texts: Sequence[str] = ()
    shades: Floats = NOTHING  # (rows, columns), from the bottom left
    small: bool = False  # points and estimates are drawn finer where many stand side by side


class Axis(NamedTuple):
    """`names` replaces the numbers along it. Without `limits` it takes in every mark."""

    label: str
    names: Mapping[float, str] | None = None
    limits: tuple[float, float] | None = None
    log: bool = False


class Panel(NamedTuple):
    x: Axis
    y: Axis
    marks: Sequence[Mark]
    title: str = ""
    legend_title: str = ""
    wide: bool = False  # takes a whole row
    room: float = 0  # the inches of width that it would like. Panels that say so flow in rows, as words do
    colours: Sequence[str] = ()  # such as #0072b2: those of the first series, or those that cells' shades run through

    @property
    def legend(self) -> dict[str, list[Mark]]:
        labels = dict.fromkeys(mark.label for mark in self.marks if mark.label)
        return {label: [mark for mark in self.marks if mark.label == label] for label in labels}


@dataclass(frozen=True, eq=False)
class Picture:
    """What `View.figure` holds. The subtitle tells of the settings, so a file has it only if it is the user's own."""

    title: str
    subtitle: str
    panels: Sequence[Panel]
    width: float | None = field(default=None, kw_only=True)  # in inches; None leaves it to the back end
    height: float | None = field(default=None, kw_only=True)
    across: int | None = field(default=None, kw_only=True)  # panels in a row
    dpi: int | None = field(default=None, kw_only=True)
    own_subtitle: bool = field(default=False, kw_only=True)

    def rows(self, across: int) -> Iterator[list[Panel]]:
        """The panels, at most `across` to a row."""
        row: list[Panel] = []
        for panel in self.panels:
            if row and (panel.wide or row[0].wide or len(row) == across):
                yield row
                row = []
            row.append(panel)
        yield row

    @property
    def shared(self) -> Panel | None:
        """The panel whose legend serves for all, if there is one."""
        fullest = max(self.panels, key=lambda panel: len(panel.legend))
        title, labels = fullest.legend_title, set(fullest.legend)
        alike = all(panel.legend_title == title and set(panel.legend) <= labels for panel in self.panels)
        return fullest if alike and fullest.legend else None

    def text(self, width: int, unicode: bool) -> str:
        from lapdsl.report.plots.terminal import draw

        return draw(self, width, unicode)

    def svg(self, most_width: int | None = None) -> str:
        from lapdsl.report.plots.svg import draw

        return draw(self, most_width)

    def save(self, path: Path) -> None:
        from lapdsl.report.plots.files import encoded

        path.write_bytes(encoded(self, path.suffix.lower().removeprefix(".")))


@dataclass(frozen=True, eq=False)
class Saved(Picture):
    """A picture that went to a file. Pages still show it; a terminal is only told where it is."""

    where: str

    def text(self, width: int, unicode: bool) -> str:
        left_off = f"For its caption: {self.subtitle}." if self.subtitle and not self.own_subtitle else ""
        return "\n".join([f'Saved the plot to "{self.where}".', *textwrap.wrap(visible(left_off), width)])


class Plot(NamedTuple):
    """A picture, the sentences that go under it, and the numbers among them for programs."""

    picture: Picture
    caption: Sequence[str] = ()
    info: Mapping[str, Any] = {}
    notes: Sequence[Note] = ()


def rule(*, x: Sequence[float] = (), y: Sequence[float] = (), label: str = "", colour: int = GREY) -> Mark:
    """Dashed lines across the whole panel, at each x and each y."""
    return Mark("rules", np.array(x, float), np.array(y, float), label=label, colour=colour, dash="dashed")


def percent(level: float) -> str:
    """A confidence level as text, such as 95%."""
    return f"{100 * level:.10g}%"
