"""A picture as SVG, with no library: its titles, axes and legends. With no ids or style sheet, it can share a page."""

import math
from typing import NamedTuple

import numpy as np

from lapdsl.report.characters import visible
from lapdsl.report.plots.colours import COLOURS, GRID, SOFT
from lapdsl.report.plots.picture import INK, Mark, Panel, Picture
from lapdsl.report.plots.scales import cells, placed, shortened, ticks
from lapdsl.report.plots.style import arrangement, flowing, flows, ticks_along, wrapped
from lapdsl.report.plots.svg_marks import INCH, Area, colour_bar, drawn, element, swatch, text

_MARGIN = 12  # all lengths are pixels
_NARROWEST = 270  # of a panel with its axes
_LOWEST = 60  # of a plotting area
_LETTER = 0.58  # an average character's width over the font's size, erring on the wide side
_BOLD = 1.08  # how much wider bold text is
_LEADING = 1.3
_SMALL, _NORMAL, _LARGE = 12, 13, 16  # font sizes
_SLANT = 40  # degrees
_BAR = 130  # the length of the key to cells

_Row = list[tuple[Panel, float]]  # panels, each with its width


class _Box(NamedTuple):
    """Elements drawn from the origin, and how far down they reach."""

    content: str
    height: float


def draw(picture: Picture, most_width: int | None = None) -> str:
    """An <svg> element. In a narrow space the panels are stacked, so that the text keeps its size."""
    across, inches = arrangement(picture)
    width = max(min(round(inches * INCH), most_width or math.inf), _NARROWEST + 2 * _MARGIN)
    inner = width - 2 * _MARGIN
    across = min(across, int(inner // (_NARROWEST / 2 if picture.across else _NARROWEST)))
    if flows(picture):
        rows = [[(panel, INCH * own) for panel, own in row] for row in flowing(picture, inner / INCH)]
        height = float(np.clip(450 / len(rows), 90, 260))
    else:
        rows = [[(panel, inner if panel.wide else inner / across) for panel in row] for row in picture.rows(across)]
        height = float(np.clip(0.6 * inner / across, 140 if picture.across else 200, 310 if len(rows) == 1 else 230))
    whole = _body(picture, rows, inner, height)
    if picture.height:  # the titles, axes and legends keep their size, and the plotting areas take the rest
        height += (picture.height * INCH - 2 * _MARGIN - whole.height) / len(rows)
        whole = _body(picture, rows, inner, max(height, _LOWEST))
    total = math.ceil(whole.height + 2 * _MARGIN)
    return element(
        "svg",
        element("rect", width=width, height=total, fill="#fff") + _moved(whole.content, _MARGIN, _MARGIN),
        xmlns="http://www.w3.org/2000/svg",
        role="img",
        aria_label=_description(picture),
        width=width,
        height=total,
        viewBox=f"0 0 {width} {total}",
        style="max-width:100%;height:auto",
        font_family="system-ui, Helvetica, Arial, sans-serif",
        font_size=_SMALL,
        fill=COLOURS[INK],
        stroke_linejoin="round",
    )


def _body(picture: Picture, rows: list[_Row], width: float, height: float) -> _Box:
    boxes = [_lines(picture.title, width, _LARGE, font_weight=600), _lines(picture.subtitle, width, _SMALL, fill=SOFT)]
    boxes += [_row(row, height, not picture.shared) for row in rows]
    if picture.shared:
        boxes.append(_legend(picture.shared, width))
    return _stacked(boxes)


def _description(picture: Picture) -> str:
    """For those who cannot see it."""
    axes = dict.fromkeys(" against ".join(filter(None, (panel.y.label, panel.x.label))) for panel in picture.panels)
    return visible(". ".join(filter(None, (picture.title, picture.subtitle, *axes))))


def _moved(content: str, x: float, y: float, turn: float = 0) -> str:
    rotation = f" rotate({turn})" if turn else ""
    return element("g", content, transform=f"translate({x:.1f} {y:.1f}){rotation}") if content else ""


def _stacked(boxes: list[_Box]) -> _Box:
    parts, top = [], 0.0
    for box in boxes:
        parts.append(_moved(box.content, 0, top))
        top += box.height
    return _Box("".join(parts), top)


def _length(words: str, size: float = _SMALL) -> float:
    return len(cells(words)) * _LETTER * size


def _lines(words: str, width: float, size: float, x: float = 0, **attributes: str | float) -> _Box:
    lines = wrapped(words, width / (_LETTER * size * (_BOLD if "font_weight" in attributes else 1)))
    texts = (text(line, x, size * (1 + _LEADING * i), font_size=size, **attributes) for i, line in enumerate(lines))
    return _Box("".join(texts), _LEADING * size * len(lines))


def _row(row: _Row, height: float, with_legends: bool) -> _Box:
    titles = [_lines(panel.title, width - _MARGIN, _NORMAL, font_weight=600) for panel, width in row]
    head = max(title.height for title in titles)
    columns: list[_Box] = []
    for (panel, width), title in zip(row, titles, strict=True):
        if columns and panel.room:  # the first of the row says it for all
            panel = panel._replace(y=panel.y._replace(label=""))
        legend = [_legend(panel, width - _MARGIN)] if with_legends and panel.legend else []
        columns.append(_stacked([_Box("", 10), title._replace(height=head + 8), _axes(panel, width, height), *legend]))
    lefts = np.cumsum([0, *(width for _, width in row)])
    content = "".join(_moved(column.content, left, 0) for left, column in zip(lefts, columns, strict=False))
    return _Box(content, max(column.height for column in columns))


def _axes(panel: Panel, width: float, height: float) -> _Box:
    """A plotting area of this height, with its ticks and labels, in this width."""
    panel, x, y = placed(panel)
    heights = {
        at: shortened(words, int(max(width / 20, min(width / 14, 30)))) if panel.y.names else words.replace("-", "−")
        for at, words in ticks(panel.y, y, int(np.clip(height / 22, 3, 7))).items()
    }
    if panel.y.names:
        height = max(height, _LEADING * _SMALL * len(heights))
    y_label = _lines(panel.y.label, max(height, 2 * _LOWEST), _NORMAL, text_anchor="middle")
    left = y_label.height + max(map(_length, heights.values()), default=0) + 12
    area = Area(x, y, width - left - _MARGIN, height)
    levels = area.down(np.array(list(heights), float))
    below = _x_axis(panel, area, left)
    parts = [
        element("path", d="".join(f"M0 {at:.1f}h{area.width:.1f}" for at in levels), stroke=GRID),
        element("svg", drawn(panel, area), width=area.width, height=height),  # which clips them
        element("path", d=f"M0 0V{height:.1f}H{area.width:.1f}", stroke=SOFT, fill="none"),
        element("path", d="".join(f"M0 {at:.1f}h-4" for at in levels), stroke=SOFT),
        *(text(words, -7, at + 4, text_anchor="end") for at, words in zip(levels, heights.values(), strict=True)),
        _moved(below.content, 0, height),
    ]
    return _Box(_moved(y_label.content, -2, height / 2, -90) + _moved("".join(parts), left, 0), height + below.height)


def _x_axis(panel: Panel, area: Area, left: float) -> _Box:
    labels, slanted = ticks_along(panel.x, area.x, area.width / INCH)
    places = area.across(np.array(list(labels), float))
    parts, depth = [element("path", d="".join(f"M{at:.1f} 0v4" for at in places), stroke=SOFT)], 22.0
    for at, words in zip(places, labels.values(), strict=True):
        if not slanted:
            parts.append(text(words, at, 17, text_anchor="middle"))
            continue
        if panel.x.names:  # one near the left end must not run off the picture
            words = shortened(words, max(int((left + at) / math.cos(math.radians(_SLANT)) / _length("x")), 4))
        parts.append(_moved(text(words, 0, 0, text_anchor="end"), at + 3, 14, -_SLANT))
        depth = max(depth, 18 + _length(words) * math.sin(math.radians(_SLANT)))
    spare = left if _length(panel.x.label, _NORMAL) > area.width else 0  # a long one also takes the room under y's
    label = _lines(panel.x.label, area.width + spare, _NORMAL, (area.width - spare) / 2, text_anchor="middle")
    return _stacked([_Box("".join(parts), depth), label])


def _legend(panel: Panel, width: float) -> _Box:
    """Its title and entries flow from left to right, as words do."""
    most, line = min(int((width - 30) / _length("x")), 48), 20
    if key := next((mark for mark in panel.marks if mark.kind == "cells"), None):
        return _key(key, panel, width)
    entries = []
    if title := shortened(panel.legend_title, most):
        entries.append((text(title, 0, 10, font_weight=600), _length(title)))
    for label, marks in panel.legend.items():
        words = shortened(label, most)
        samples = "".join(swatch(mark, bool(title), panel.colours) for mark in marks)
        entries.append((samples + text(words, 30, 10), 30 + _length(words)))
    parts, x, y = [], 0.0, 8
    for content, length in entries:
        if x and x + length > width:
            x, y = 0, y + line
        parts.append(_moved(content, x, y))
        x += length + 14
    return _Box("".join(parts), y + 14)


def _key(cells: Mark, panel: Panel, width: float) -> _Box:
    """The scale of cells' colours, and beside it what they measure."""
    left = _length(cells.texts[0]) / 2
    label = _lines(cells.label, width - 2 * left - _BAR - 14, _SMALL)
    content = _moved(colour_bar(cells, panel.colours, _BAR), left, 10) + _moved(label.content, 2 * left + _BAR + 14, 8)
    return _Box(content, max(38, label.height + 8))
