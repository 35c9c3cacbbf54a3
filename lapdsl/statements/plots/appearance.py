"""The options that every plot takes, and what they do to its picture."""

import math
from collections.abc import Sequence
from dataclasses import replace
from string import ascii_uppercase

import numpy as np

from lapdsl.arrays import Bools
from lapdsl.errors import LapError, located
from lapdsl.report.plots.colours import blended, colour_named
from lapdsl.report.plots.picture import Axis, Mark, Panel, Plot
from lapdsl.report.plots.scales import placed
from lapdsl.runtime.call import Call
from lapdsl.runtime.options import Option
from lapdsl.wording import counted, listing

DPI = Option("dpi", "count", "pixels to the inch; if left out, 200 in PNG and 300 in TIFF", low=30, high=2400)
APPEARANCE = (
    Option("title", "text", 'a title of your own; "" for none'),
    Option("subtitle", "text", "a line under the title; a file has none without this"),
    Option("xlab", "text", "a label of your own for the x axis"),
    Option("ylab", "text", "a label of your own for the y axis"),
    Option("xlim", "numbers", "the ends of the x axis, as in [0, 10]; `inf` leaves one as it is", infinite=True),
    Option("ylim", "numbers", "the ends of the y axis", infinite=True),
    Option("colors", "texts", 'a colour for each series, as in [navy, "#d55e00"]; or `grey`, for shades of it'),
    Option("width", "number", "the width in inches", low=2),
    Option("height", "number", "the height in inches", low=1.5),
    Option("ncol", "count", "the number of panels in a row", low=1, high=8),
    Option("letters", "flag", "mark the panels A, B, C, …", False),
    DPI,
)
_LARGEST = 30  # inches


def check_size(call: Call) -> None:
    """Journals give sizes in millimetres, so one that is too large is most likely in those."""
    for side in ("width", "height"):
        if (size := call.options[side] or 0) >= _LARGEST:
            message = f"`{side}` is in inches, and must be below {_LARGEST}; {size:g} mm is {size / 25.4:.2f}"
            raise LapError(message, call.span(side))


def as_asked(call: Call, plot: Plot) -> Plot:
    """The plot with the user's words, limits, colours and size. Its caption says what the limits hide."""
    options, picture = call.options, plot.picture
    panels = list(picture.panels)
    for side in "xy":
        if call.given(f"{side}lab"):
            panels = [
                _with_axis(panel, side, _axis(panel, side)._replace(label=options[f"{side}lab"])) for panel in panels
            ]
        if call.given(f"{side}lim"):
            with located(call.span(f"{side}lim")):
                panels = _limited(panels, side, options[f"{side}lim"])
    hidden = _count_outside(panels) - _count_outside(picture.panels) if options["xlim"] or options["ylim"] else 0
    if call.given("colors"):
        with located(call.span("colors")):
            colours = _colours(panels, options["colors"])
        panels = [panel._replace(colours=colours) for panel in panels]
    if call.given("title") and len(panels) == 1:  # whose own would be a second title
        panels = [panels[0]._replace(title="")]
    if options["letters"]:
        panels = [panel._replace(title=f"{_letter(i)}\u00a0\u00a0{panel.title}") for i, panel in enumerate(panels)]
    words = {name: options[name] for name in ("title", "subtitle") if call.given(name)}
    sizes = {name: options[name] for name in ("width", "height", "dpi")}
    picture = replace(
        picture, panels=panels, across=options["ncol"], own_subtitle="subtitle" in words, **words, **sizes
    )
    beyond = [f"The limits hide {counted(hidden, 'point')}; no estimate leaves them out."] if hidden > 0 else []
    return plot._replace(picture=picture, caption=[*plot.caption, *beyond])


def _letter(place: int) -> str:
    return ascii_uppercase[place % 26] * (place // 26 + 1)


def _axis(panel: Panel, side: str) -> Axis:
    return panel.x if side == "x" else panel.y


def _with_axis(panel: Panel, side: str, axis: Axis) -> Panel:
    return panel._replace(x=axis) if side == "x" else panel._replace(y=axis)


def _limited(panels: Sequence[Panel], side: str, ends: Sequence[float]) -> list[Panel]:
    """The limits go to every panel that has numbers along that side."""
    if len(ends) != 2 or not ends[0] < ends[1]:
        raise LapError(f"`{side}lim` takes two numbers, the lesser first, as in `{side}lim=[0, 1]`")
    if all(_axis(panel, side).names is not None for panel in panels):
        raise LapError(f"the {side} axis has names along it, and no numbers; choose among them with `where`")

    def limited(panel: Panel) -> Panel:
        axis, present = _axis(panel, side), np.array(placed(panel)[1 if side == "x" else 2])
        if axis.names is not None:
            return panel
        low, high = np.where(np.isinf(ends), 10**present if axis.log else present, ends).tolist()
        if axis.log and low <= 0:
            raise LapError(f"the {side} axis is logarithmic, so its ends must be above 0")
        if not low < high or math.isinf(high - low):
            raise LapError(f"nothing is drawn within this `{side}lim`; give both its ends")
        panel = _with_axis(panel, side, axis._replace(limits=(low, high)))
        return panel._replace(marks=[_without_hidden_labels(panel, mark) for mark in panel.marks])

    return [limited(panel) for panel in panels]


def _outside(panel: Panel, mark: Mark) -> Bools:
    outside = np.zeros(len(mark.x), bool)
    for axis, values in ((panel.x, mark.x), (panel.y, mark.y)):
        if axis.limits:
            outside |= (values < axis.limits[0]) | (values > axis.limits[1])
    return outside


def _without_hidden_labels(panel: Panel, mark: Mark) -> Mark:
    return mark._replace(y=np.where(_outside(panel, mark), np.nan, mark.y)) if mark.kind == "labels" else mark


def _count_outside(panels: Sequence[Panel]) -> int:
    marks = ((panel, mark) for panel in panels for mark in panel.marks if mark.kind in ("points", "estimates"))
    return sum(int(_outside(panel, mark).sum()) for panel, mark in marks)


def _colours(panels: Sequence[Panel], names: Sequence[str]) -> list[str]:
    marks = [mark for panel in panels for mark in panel.marks]
    is_scale = any(mark.kind == "cells" for mark in marks)
    count = 2 if is_scale else max(mark.colour for mark in marks) + 1
    if len(names) == 1 and names[0].lower() in ("grey", "gray"):
        return ["#f4f4f4", "#000000"] if is_scale else blended(["#303030", "#a8a8a8"], np.linspace(0, 1, max(count, 1)))
    colours = [colour_named(name) for name in names]
    if len(colours) < count:
        series = dict.fromkeys(mark.label for mark in marks if mark.label and mark.colour >= 0)
        what = "the ends of its scale" if is_scale else listing(series) if len(series) == count else "its series"
        raise LapError(f"this plot needs {count} colours, for {what}; or write `colors=grey`")
    return colours
