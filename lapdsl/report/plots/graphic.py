"""A picture as a matplotlib Figure. `files` checks that matplotlib is there, and sets the style around these calls."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from lapdsl.arrays import Floats
from lapdsl.report.plots.picture import GREY, INK, Mark, Panel, Picture
from lapdsl.report.plots.scales import cells, placed, shortened, ticks
from lapdsl.report.plots.style import (
    COLOURS,
    CROWD,
    FEW,
    GRID,
    LETTER,
    SOFT,
    arrangement,
    darker,
    fraction,
    labels_with_room,
    point_size,
    thinned,
    ticks_along,
    wrapped,
)

_SHAPES = "o^sDvPXp"
_DASHES: dict[str, Any] = {"solid": "-", "dashed": (0, (4, 2.2)), "dotted": (0, (1, 1.6))}

STYLE = {
    "text.parse_math": False,
    "font.size": 10,
    "axes.titlesize": 10.5,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": SOFT,
    "axes.axisbelow": True,
    "grid.color": GRID,
    "legend.fontsize": 9,
    "legend.title_fontsize": 9,
    "legend.edgecolor": "#d5dbe3",
    "legend.columnspacing": 1.4,
    **dict.fromkeys(("xtick.labelsize", "ytick.labelsize"), 9),
    **dict.fromkeys(("xtick.color", "ytick.color"), SOFT),
    **dict.fromkeys(("text.color", "axes.labelcolor", "xtick.labelcolor", "ytick.labelcolor"), COLOURS[INK]),
}


def figure_of(picture: Picture) -> Figure:
    across, width = arrangement(picture)
    rows = list(picture.rows(across))
    title, subtitle = wrapped(picture.title, width * 9), wrapped(picture.subtitle, width * 13)
    head = 0.16 + 0.23 * len(title) + 0.17 * len(subtitle)
    each = 3.9 if across == 1 else 3.5 if len(rows) == 1 else 2.9
    if names := picture.panels[0].y.names:
        each = 1.2 + 0.24 * len(names)
    foot = 0.3 if picture.shared else 0
    height = picture.height or head + each * len(rows) + foot
    each = max((height - head - foot) / len(rows), 1.2)
    figure = Figure(figsize=(width, height))
    figure.set_layout_engine("constrained", rect=(0, 0, 1, max(1 - head / height, 0.4)), w_pad=0.12, h_pad=0.07)
    figure.text(0.14 / width, 1 - 0.12 / height, "\n".join(title), va="top", size=13)
    subtitle_top = 1 - (0.15 + 0.23 * len(title)) / height
    figure.text(0.14 / width, subtitle_top, "\n".join(subtitle), va="top", size=9, color=SOFT)
    grid = figure.add_gridspec(len(rows), across)
    for i, row in enumerate(rows):
        for j, panel in enumerate(row):
            axes = figure.add_subplot(grid[i, :] if panel.wide else grid[i, j])
            _panel(axes, panel, (width if panel.wide else width / across) - 0.9, each - 0.8)
            if panel.legend and not picture.shared:
                _legend(axes, panel, loc="best")
    if shared := picture.shared:
        sizes = [0.6 + LETTER * min(len(cells(label)), 48) for label in shared.legend]
        columns = len(sizes) if sum(sizes) <= width else max(int(width / max(sizes)), 1)
        _legend(figure, shared, frameon=False, loc="outside lower center", ncols=columns)
    return figure


def _panel(axes: Axes, panel: Panel, width: float, height: float) -> None:
    """`width` and `height` are a guess, in inches, at what the layout will leave for the axes."""
    panel, x, y = placed(panel)
    points = sum(len(mark.x) for mark in panel.marks if mark.kind == "points")
    for mark in panel.marks:
        if mark.kind == "labels":
            _labels(axes, mark, fraction(mark.x, x) * width, fraction(mark.y, y) * height, width)
        else:
            _draw(axes, thinned(mark, x, y), points, bool(panel.legend_title))
    heights = ticks(panel.y, y, 7)
    texts = [shortened(text, 36) if panel.y.names else text.replace("-", "−") for text in heights.values()]
    axes.set_yticks(list(heights), texts)
    along = ticks_along(panel.x, x, width)
    slant: dict[str, Any] = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"} if along.slanted else {}
    axes.set_xticks(list(along.labels), list(along.labels.values()), **slant)
    axes.set(xlim=x, ylim=y)
    axes.grid(axis="y")
    axes.set_title("\n".join(wrapped(panel.title, width * 12)))
    axes.set_xlabel("\n".join(wrapped(panel.x.label, width * 13)))
    axes.set_ylabel("\n".join(wrapped(panel.y.label, height * 14)))


def _draw(axes: Axes, mark: Mark, points: int, shaped: bool) -> None:
    colour, dash = COLOURS[mark.colour], _DASHES[mark.dash]
    match mark.kind:
        case "points":
            look = _point(mark, shaped)
            look.update(markersize=point_size(mark, points), alpha=0.65 if points <= CROWD else 0.8)
            crowd = points > CROWD and len(mark.x) > FEW
            turns = 12 if crowd and shaped else 1  # series take turns, or the last would hide the others
            for turn in range(turns):
                axes.plot(mark.x[turn::turns], mark.y[turn::turns], **look, rasterized=crowd, zorder=2 + turn / 20)
        case "line":
            weight, layer = (1.0, 1.5) if mark.colour == GREY else (1.8 if dash == "-" else 1.4, 3)
            if points > CROWD and mark.colour != GREY:
                axes.plot(mark.x, mark.y, color="white", linewidth=weight + 2, zorder=layer - 0.1)
            axes.plot(mark.x, mark.y, color=colour, linestyle=dash, linewidth=weight, zorder=layer)
        case "band":
            axes.fill_between(mark.x, mark.low, mark.high, color=colour, alpha=0.18, linewidth=0, zorder=1)
        case "bars":
            axes.bar(mark.x[:-1], mark.y, np.diff(mark.x), align="edge", color=colour, alpha=0.4, edgecolor="white")
        case "rules":
            for cross, places in ((axes.axvline, mark.x), (axes.axhline, mark.y)):
                for at in places[np.isfinite(places)]:
                    cross(at, color=colour, linestyle=dash, linewidth=1, zorder=1.5)
        case "estimates":
            if len(mark.low):
                axes.vlines(mark.x, mark.low, mark.high, color=darker(colour), linewidth=1.6, zorder=4)
                for end in (mark.low, mark.high):
                    axes.plot(mark.x, end, "_", color=darker(colour), markersize=7, markeredgewidth=1.4, zorder=4)
            axes.plot(mark.x, mark.y, **_point(mark, shaped), zorder=5)


def _point(mark: Mark, shaped: bool) -> dict[str, Any]:
    look = {
        "linestyle": "none",
        "marker": _SHAPES[max(mark.colour, 0) if shaped else 0],
        "color": COLOURS[mark.colour],
    }
    if mark.kind == "points":
        return look | {"markeredgewidth": 0}
    edge = {"markeredgecolor": "white", "markeredgewidth": 0.6}
    return look | edge | {"color": darker(COLOURS[mark.colour]), "markersize": 6.5}


def _labels(axes: Axes, mark: Mark, x: Floats, y: Floats, width: float) -> None:
    """x and y are the points' places in inches."""
    for i, text, side in labels_with_room(mark, x, y, width):
        place: dict[str, Any] = {"ha": "left" if side > 0 else "right", "va": "center", "in_layout": False}
        place["bbox"] = {"facecolor": "white", "alpha": 0.75, "linewidth": 0, "pad": 0.5}
        axes.annotate(text, (mark.x[i], mark.y[i]), (4 * side, 0), textcoords="offset points", size=7.5, **place)


def _legend(owner: Axes | Figure, panel: Panel, **place: Any) -> None:
    shaped = bool(panel.legend_title)

    def handle(mark: Mark) -> Patch | Line2D:
        if mark.kind in ("band", "bars"):
            return Patch(color=COLOURS[mark.colour], alpha=0.18 if mark.kind == "band" else 0.4, linewidth=0)
        if mark.kind in ("line", "rules"):
            return Line2D([], [], color=COLOURS[mark.colour], linestyle=_DASHES[mark.dash])
        return Line2D([], [], **_point(mark, shaped))

    handles: list[Any] = [tuple(map(handle, marks)) for marks in panel.legend.values()]
    # Labels are set afterwards, as matplotlib drops one that starts with an underscore.
    legend = owner.legend(handles, ["-"] * len(handles), title=shortened(panel.legend_title, 40) or None, **place)
    for text, label in zip(legend.get_texts(), panel.legend, strict=True):
        text.set_text(shortened(label, 48))
