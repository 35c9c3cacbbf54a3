"""A panel's marks as SVG elements. Coordinates are pixels from the top left corner of the plotting area."""

from collections.abc import Iterator, Sequence
from html import escape
from typing import Any, NamedTuple

import numpy as np

from lapdsl.arrays import Floats, Ints
from lapdsl.report.characters import visible
from lapdsl.report.plots.colours import COLOURS, NO_VALUE, blended, darker
from lapdsl.report.plots.picture import GREY, Mark, Panel
from lapdsl.report.plots.scales import Limits
from lapdsl.report.plots.style import CROWD, fraction, labels_with_room, point_size, thinned

INCH = 100  # pixels
_POINT = INCH / 72
_FAR = 1e5  # pixels; renderers drop a path that strays much further
_DASHES = {"solid": None, "dashed": "7 4", "dotted": "2 3"}
_LAYERS = ("cells", "band", "bars", "rules", "points", "line", "estimates", "labels")  # from the back
_TURNS = 12  # that crowded series take in being drawn, or the last would hide the others
_SHADES = 41  # that cells are rounded to, so that those of one shade make one path
_ARM = [(0.35, 0.35), (1.1, 0.35), (1.1, -0.35)]
_PLUS = np.array([turned for turn in (1, -1j, -1, 1j) for turned in np.array(_ARM) @ [1, 1j] * turn])
# The series' shapes after the first, a circle: their corners as x + iy, for a radius of 1.
_CORNERS = (
    -1.25j * np.exp(2j * np.pi * np.arange(3) / 3),
    0.9 * np.array([1 + 1j, 1 - 1j, -1 - 1j, -1 + 1j]),
    1.2 * np.array([1, 1j, -1, -1j]),
    1.25j * np.exp(2j * np.pi * np.arange(3) / 3),
    _PLUS,
    _PLUS * np.exp(0.25j * np.pi),
    -1.1j * np.exp(2j * np.pi * np.arange(5) / 5),
)


class Area(NamedTuple):
    x: Limits
    y: Limits
    width: float
    height: float

    def across(self, values: Floats) -> Floats:
        return _pixels(fraction(values, self.x), self.width)

    def down(self, values: Floats) -> Floats:
        return _pixels(1 - fraction(values, self.y), self.height)


def _pixels(shares: Floats, size: float) -> Floats:
    return np.where(np.isfinite(shares), np.clip(shares, -_FAR / size, _FAR / size) * size, np.nan)


def element(name: str, inside: str = "", **attributes: str | float | None) -> str:
    """An underscore in an attribute's name stands for a hyphen, and an attribute that is None is left out."""
    spelled = "".join(
        f' {key.replace("_", "-")}="{escape(value) if isinstance(value, str) else f"{round(value, 2):g}"}"'
        for key, value in attributes.items()
        if value is not None
    )
    return f"<{name}{spelled}>{inside}</{name}>" if inside else f"<{name}{spelled}/>"


def text(words: str, x: float, y: float, **attributes: str | float | None) -> str:
    """A <text> element, with the words escaped."""
    return element("text", escape(visible(words)), x=x, y=y, **attributes)


def drawn(panel: Panel, area: Area) -> str:
    """Every mark of a panel that `scales.placed` has put on its axes' scales."""
    points = sum(len(mark.x) for mark in panel.marks if mark.kind == "points")
    shaped, layers = bool(panel.legend_title), []
    for mark in panel.marks:
        mark = thinned(mark, area.x, area.y, int(area.width / 2), int(area.height / 2))
        turns = _TURNS if mark.kind == "points" and shaped and points > CROWD else 1
        for turn in range(turns):
            part = mark._replace(x=mark.x[turn::turns], y=mark.y[turn::turns])
            layers.append((_LAYERS.index(mark.kind), turn, _mark(part, area, points, shaped, panel.colours)))
    return "".join(layer[2] for layer in sorted(layers, key=lambda layer: layer[:2]))


def _mark(mark: Mark, area: Area, points: int, shaped: bool, colours: Sequence[str]) -> str:
    x, y, low, high = area.across(mark.x), area.down(mark.y), area.down(mark.low), area.down(mark.high)
    colour = (COLOURS | dict(enumerate(colours)))[mark.colour]
    shape = max(mark.colour, 0) if shaped else 0
    match mark.kind:
        case "points":
            size = point_size(mark, points)
            if mark.small:  # behind their summary, which has the shape
                return element("path", d="".join(_markers(x, y, 0, size)), fill=colour, fill_opacity=0.4)
            if points > CROWD and not shape:  # the round ends of a tiny stroke take a quarter of a circle's text
                specks = "".join(f"M{x[i]:.1f} {y[i]:.1f}h.1" for i in _known(x, y))
                return _stroke(specks, colour, size * _POINT, stroke_linecap="round")
            dots = _markers(x, y, shape, size)
            if points > CROWD:
                return element("path", d="".join(dots), fill=colour, fill_opacity=0.8)
            # Each is an element of its own, so that those that overlap look darker.
            return element("g", "".join(element("path", d=dot) for dot in dots), fill=colour, fill_opacity=0.65)
        case "line":
            path = "".join(_through(x[run], y[run]) for run in _runs(x, y))
            weight = 1.3 if mark.colour == GREY else 2.4 if mark.dash == "solid" else 1.9
            halo = _stroke(path, "#fff", weight + 3) if points > CROWD and mark.colour != GREY else ""
            return halo + _stroke(path, colour, weight, mark.dash)
        case "band":
            outlines = (
                _through(np.append(x[run], x[run][::-1]), np.append(low[run], high[run][::-1])) + "Z"
                for run in _runs(x, low, high)
            )
            return element("path", d="".join(outlines), fill=colour, fill_opacity=0.18)
        case "bars":
            floor = area.down(np.zeros(1))[0]
            bars = (f"M{x[i]:.1f} {floor:.1f}V{y[i]:.1f}H{x[i + 1]:.1f}V{floor:.1f}Z" for i in _known(np.diff(x), y))
            return element("path", d="".join(bars), fill=colour, fill_opacity=0.4, stroke="#fff")
        case "rules":
            upright = [f"M{x[i]:.1f} 0v{area.height:.1f}" for i in _known(x)]
            level = [f"M0 {y[i]:.1f}h{area.width:.1f}" for i in _known(y)]
            return _stroke("".join(upright + level), colour, 1.3, mark.dash)
        case "estimates" if mark.small:  # a box, with an open centre that hides little of it
            boxes = "".join(f"M{x[i]:.1f} {low[i]:.1f}V{high[i]:.1f}" for i in _known(x, low, high))
            centres = element("path", d="".join(_markers(x, y, shape, 3.1)), fill="#fff", stroke=darker(colour))
            return _stroke(boxes, darker(colour), 4.4) + centres
        case "estimates":
            whiskers = "".join(
                f"M{x[i]:.1f} {low[i]:.1f}m-5 0h10m-5 0V{high[i]:.1f}m-5 0h10"
                for i in (_known(x, low, high) if len(low) else ())
            )
            centres = element("path", d="".join(_markers(x, y, shape, 6.5)), fill=darker(colour), stroke="#fff")
            return _stroke(whiskers, darker(colour), 2) + centres
        case "cells":
            return _cells(mark.shades, x, y, colours)
        case "labels":
            return element("g", "".join(_labels(mark, x, y, area)), font_size=10.5, stroke="#fff", paint_order="stroke")


def _cells(shades: Floats, x: Floats, y: Floats, colours: Sequence[str]) -> str:
    fills = [*blended(colours, np.linspace(0, 1, _SHADES)), NO_VALUE]
    steps = np.where(np.isnan(shades), _SHADES, np.round(np.clip(shades, 0, 1) * (_SHADES - 1))).astype(int)
    across, down = ([f"{edge:.1f}" for edge in edges] for edges in (x, y))
    paths = []
    for step in np.unique(steps):
        own = np.argwhere(steps == step).tolist()
        boxes = (f"M{across[j]} {down[i]}H{across[j + 1]}V{down[i + 1]}H{across[j]}Z" for i, j in own)
        paths.append(element("path", d="".join(boxes), fill=fills[step]))
    return element("g", "".join(paths), shape_rendering="crispEdges")


def colour_bar(mark: Mark, colours: Sequence[str], width: float) -> str:
    """The key to cells: their scale, 10 pixels high, with what its shades stand for below it."""
    bar = _cells(np.linspace(0, 1, _SHADES)[None], np.linspace(0, width, _SHADES + 1), np.array([1.0, 11]), colours)
    places = np.linspace(0, width, len(mark.texts))
    return bar + "".join(
        text(words, at, 25, text_anchor="middle") for words, at in zip(mark.texts, places, strict=True)
    )


def _labels(mark: Mark, x: Floats, y: Floats, area: Area) -> Iterator[str]:
    for i, words, side in labels_with_room(mark, x / INCH, y / INCH, area.width / INCH):
        if np.isfinite(y[i]):
            yield text(words, x[i] + 6 * side, y[i] + 3.5, text_anchor="start" if side > 0 else "end", stroke_width=3)


def swatch(mark: Mark, shaped: bool, colours: Sequence[str]) -> str:
    """A sample of a mark for the legend, 24 pixels wide and 12 high."""
    ends, middle = np.array([0.0, 1.0]), np.array([0.5])
    sample = mark._replace(x=middle, y=middle, low=middle[:0], high=middle[:0])
    if mark.kind in ("line", "rules"):
        sample = sample._replace(kind="line", x=ends, y=middle.repeat(2))
    elif mark.small:
        sample = sample._replace(low=ends[:1] - 0.1, high=ends[1:] + 0.1)
    elif mark.kind == "band":
        sample = sample._replace(x=ends, low=np.zeros(2), high=np.ones(2))
    elif mark.kind == "bars":
        sample = sample._replace(x=ends, y=np.ones(1))
    return "" if mark.kind == "labels" else _mark(sample, Area((0, 1), (0, 1), 24, 12), 1, shaped, colours)


def _known(*coordinates: Floats) -> Ints:
    return np.flatnonzero(np.isfinite(coordinates).all(axis=0))


def _runs(*coordinates: Floats) -> list[Ints]:
    """The stretches of indices between missing values."""
    known = _known(*coordinates)
    return [run for run in np.split(known, np.flatnonzero(np.diff(known) > 1) + 1) if len(run)]


def _through(x: Floats, y: Floats) -> str:
    return "M" + "L".join(f"{a:.1f} {b:.1f}" for a, b in zip(x.tolist(), y.tolist(), strict=True))


def _stroke(path: str, colour: str, weight: float, dash: str = "solid", **more: str) -> str:
    look: dict[str, Any] = {"stroke": colour, "stroke_width": weight, "stroke_dasharray": _DASHES[dash]}
    return element("path", d=path, fill="none", **look, **more)


def _markers(x: Floats, y: Floats, shape: int, size: float) -> list[str]:
    """A path for each point, which starts at its centre."""
    r = round(size * _POINT / 2, 1)
    outline = f"m{-r} 0a{r} {r} 0 1 0 {2 * r} 0a{r} {r} 0 1 0 {-2 * r} 0"
    if shape:
        steps = np.diff(r * _CORNERS[shape - 1], prepend=0)
        outline = "m" + " ".join(f"{step.real:z.1f} {step.imag:z.1f}" for step in steps)
    known = _known(x, y)
    return [f"M{a:.1f} {b:.1f}{outline}z" for a, b in zip(x[known].tolist(), y[known].tolist(), strict=True)]
