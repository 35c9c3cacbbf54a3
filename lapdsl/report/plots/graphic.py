"""A picture as a matplotlib Figure. `files` checks that matplotlib is there, and sets the style around these calls."""

import math
import textwrap
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from lapdsl.arrays import Floats, Ints
from lapdsl.report.characters import visible
from lapdsl.report.plots.picture import GREY, INK, Mark, Panel, Picture
from lapdsl.report.plots.scales import Limits, cells, placed, shortened, ticks

# Okabe and Ito's colours, which most colour-blind readers can tell apart; the shapes help in black and white.
_COLOURS = dict(enumerate(["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#6a3d9a", "#7f6a3a"]))
_COLOURS |= {INK: "#1d2530", GREY: "#8d96a3"}
_SHAPES = "o^sDvPXp"
_DASHES: dict[str, Any] = {"solid": "-", "dashed": (0, (4, 2.2)), "dotted": (0, (1, 1.6))}
_FEW = 150  # points of a panel, up to which they are drawn large
_CROWD = 2_000  # points of one mark, beyond which they are thinned and stored as pixels
_LETTER = 0.075  # inches: the width of an average character on an axis

STYLE = {
    "text.parse_math": False,
    "font.size": 10,
    "axes.titlesize": 10.5,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "#5b6675",
    "axes.axisbelow": True,
    "grid.color": "#e8ebef",
    "legend.fontsize": 9,
    "legend.title_fontsize": 9,
    "legend.edgecolor": "#d5dbe3",
    "legend.columnspacing": 1.4,
    **dict.fromkeys(("xtick.labelsize", "ytick.labelsize"), 9),
    **dict.fromkeys(("xtick.color", "ytick.color"), "#5b6675"),
    **dict.fromkeys(("text.color", "axes.labelcolor", "xtick.labelcolor", "ytick.labelcolor"), _COLOURS[INK]),
}


def figure_of(picture: Picture) -> Figure:
    count = sum(not panel.wide for panel in picture.panels)
    across = 1 if count < 2 else 2 if count in (2, 4) else 3
    rows = list(picture.rows(across))
    width = 9.0 if not count else {1: 6.6, 2: 9.0, 3: 10.2}[across]
    title, subtitle = _wrapped(picture.title, width * 9), _wrapped(picture.subtitle, width * 13)
    head = 0.16 + 0.23 * len(title) + 0.17 * len(subtitle)
    each = 3.9 if across == 1 else 3.5 if len(rows) == 1 else 2.9
    height = head + each * len(rows) + (0.3 if picture.shared else 0)
    figure = Figure(figsize=(width, height))
    figure.set_layout_engine("constrained", rect=(0, 0, 1, 1 - head / height), w_pad=0.12, h_pad=0.07)
    figure.text(0.14 / width, 1 - 0.12 / height, "\n".join(title), va="top", size=13)
    subtitle_top = 1 - (0.15 + 0.23 * len(title)) / height
    figure.text(0.14 / width, subtitle_top, "\n".join(subtitle), va="top", size=9, color="#5b6675")
    grid = figure.add_gridspec(len(rows), across)
    for i, row in enumerate(rows):
        for j, panel in enumerate(row):
            axes = figure.add_subplot(grid[i, :] if panel.wide else grid[i, j])
            _panel(axes, panel, (width if panel.wide else width / across) - 0.9, each - 0.8)
            if panel.legend and not picture.shared:
                _legend(axes, panel, loc="best")
    if shared := picture.shared:
        sizes = [0.6 + _LETTER * min(len(cells(label)), 48) for label in shared.legend]
        columns = len(sizes) if sum(sizes) <= width else max(int(width / max(sizes)), 1)
        _legend(figure, shared, frameon=False, loc="outside lower center", ncols=columns)
    return figure


def _wrapped(text: str, letters: float) -> list[str]:
    characters = int(letters * len(visible(text)) / max(len(cells(text)), 1))  # fewer, if they are wide ones
    return textwrap.wrap(shortened(text, int(2.7 * letters)), characters or 1)


def _panel(axes: Axes, panel: Panel, width: float, height: float) -> None:
    """`width` and `height` are a guess, in inches, at what the layout will leave for the axes."""
    panel, x, y = placed(panel)
    points = sum(len(mark.x) for mark in panel.marks if mark.kind == "points")
    for mark in panel.marks:
        if mark.kind == "labels":
            _labels(axes, mark, _fraction(mark.x, x) * width, _fraction(mark.y, y) * height, width)
        else:
            _draw(axes, _thinned(mark, x, y), points, bool(panel.legend_title))
    heights = ticks(panel.y, y, 7)
    axes.set_yticks(list(heights), [text.replace("-", "−") for text in heights.values()])
    _along(axes, panel, x, width)
    axes.set(xlim=x, ylim=y)
    axes.grid(axis="y")
    axes.set_title("\n".join(_wrapped(panel.title, width * 12)))
    axes.set_xlabel("\n".join(_wrapped(panel.x.label, width * 13)))
    axes.set_ylabel("\n".join(_wrapped(panel.y.label, height * 14)))


def _fraction(values: Floats, limits: Limits) -> Floats:
    return (values - limits[0]) / (limits[1] - limits[0])


def _along(axes: Axes, panel: Panel, x: Limits, width: float) -> None:
    """The ticks of x. Names that would touch are slanted; where even that is too tight, some are left out."""
    labels = ticks(panel.x, x, max(int(width / 0.6), 5))
    texts = [shortened(text, 22) if panel.x.names else text.replace("-", "−") for text in labels.values()]
    sizes, places = np.array([len(cells(text)) for text in texts]), np.array(list(labels)) / (x[1] - x[0]) * width
    slanted = sizes.max(initial=0) > 2 and bool(np.any(np.diff(places) < _LETTER * (sizes[1:] + sizes[:-1] + 1) / 2))
    kept, last = [], -math.inf
    for i, place in enumerate(places):
        if place - last >= 0.2:
            kept.append(i)
            last = place
    style: dict[str, Any] = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"} if slanted else {}
    axes.set_xticks(np.array(list(labels))[kept], [texts[i] for i in kept], **style)


def _thinned(mark: Mark, x: Limits, y: Limits) -> Mark:
    """A crowd of points without those that another hides: one is kept in each cell of a grid finer than a point."""
    if mark.kind != "points" or len(mark.x) <= _CROWD:
        return mark

    def cell(values: Floats, limits: Limits, count: int) -> Ints:
        return np.clip(np.nan_to_num(_fraction(values, limits) * count + 1), 0, count + 1).astype(int)

    owner = np.full((902, 402), -1)
    owner[cell(mark.x, x, 900), cell(mark.y, y, 400)] = np.arange(len(mark.x))
    kept = owner[owner >= 0]
    return mark._replace(x=mark.x[kept], y=mark.y[kept])


def _draw(axes: Axes, mark: Mark, points: int, shaped: bool) -> None:
    colour, dash = _COLOURS[mark.colour], _DASHES[mark.dash]
    match mark.kind:
        case "points":
            size = 5.5 if points <= _FEW else 4 if points <= _CROWD or len(mark.x) <= _FEW else 2.4
            look = _point(mark, shaped)
            look.update(markersize=size, alpha=0.65 if points <= _CROWD else 0.8)
            crowd = points > _CROWD and len(mark.x) > _FEW
            turns = 12 if crowd and shaped else 1  # series take turns, or the last would hide the others
            for turn in range(turns):
                axes.plot(mark.x[turn::turns], mark.y[turn::turns], **look, rasterized=crowd, zorder=2 + turn / 20)
        case "line":
            weight, layer = (1.0, 1.5) if mark.colour == GREY else (1.8 if dash == "-" else 1.4, 3)
            if points > _CROWD and mark.colour != GREY:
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
                axes.vlines(mark.x, mark.low, mark.high, color=_darker(colour), linewidth=1.6, zorder=4)
                for end in (mark.low, mark.high):
                    axes.plot(mark.x, end, "_", color=_darker(colour), markersize=7, markeredgewidth=1.4, zorder=4)
            axes.plot(mark.x, mark.y, **_point(mark, shaped), zorder=5)


def _darker(colour: str) -> tuple[float, float, float]:
    red, green, blue = to_rgb(colour)
    return 0.75 * red, 0.75 * green, 0.75 * blue


def _point(mark: Mark, shaped: bool) -> dict[str, Any]:
    look = {
        "linestyle": "none",
        "marker": _SHAPES[max(mark.colour, 0) if shaped else 0],
        "color": _COLOURS[mark.colour],
    }
    if mark.kind == "points":
        return look | {"markeredgewidth": 0}
    edge = {"markeredgecolor": "white", "markeredgewidth": 0.6}
    return look | edge | {"color": _darker(_COLOURS[mark.colour]), "markersize": 6.5}


def _labels(axes: Axes, mark: Mark, x: Floats, y: Floats, width: float) -> None:
    """Name points, in order, on whichever side has room; x and y are their places in inches."""
    taken: list[tuple[float, float, float]] = []
    for i, text in enumerate(shortened(text, 20) for text in mark.texts):
        size = 0.068 * len(cells(text))
        for side in (1, -1):
            start = x[i] + 0.05 if side > 0 else x[i] - 0.05 - size
            clear = all(abs(y[i] - at) > 0.125 or start > right or start + size < left for left, right, at in taken)
            covers = np.any((np.abs(y - y[i]) < 0.09) & (x > start) & (x < start + size))
            if clear and not covers and start >= 0 and start + size <= width:
                taken.append((start, start + size, y[i]))
                place: dict[str, Any] = {"ha": "left" if side > 0 else "right", "va": "center", "in_layout": False}
                place["bbox"] = {"facecolor": "white", "alpha": 0.75, "linewidth": 0, "pad": 0.5}
                point = mark.x[i], mark.y[i]
                axes.annotate(text, point, (4 * side, 0), textcoords="offset points", size=7.5, **place)
                break


def _legend(owner: Axes | Figure, panel: Panel, **place: Any) -> None:
    shaped = bool(panel.legend_title)

    def handle(mark: Mark) -> Patch | Line2D:
        if mark.kind in ("band", "bars"):
            return Patch(color=_COLOURS[mark.colour], alpha=0.18 if mark.kind == "band" else 0.4, linewidth=0)
        if mark.kind in ("line", "rules"):
            return Line2D([], [], color=_COLOURS[mark.colour], linestyle=_DASHES[mark.dash])
        return Line2D([], [], **_point(mark, shaped))

    handles: list[Any] = [tuple(map(handle, marks)) for marks in panel.legend.values()]
    # Labels are set afterwards, as matplotlib drops one that starts with an underscore.
    legend = owner.legend(handles, ["-"] * len(handles), title=shortened(panel.legend_title, 40) or None, **place)
    for text, label in zip(legend.get_texts(), panel.legend, strict=True):
        text.set_text(shortened(label, 48))
