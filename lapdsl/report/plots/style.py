"""What a picture has room for. Lengths are in inches."""

import math
import textwrap
from collections.abc import Iterator

import numpy as np

from lapdsl.arrays import Floats, Ints
from lapdsl.report.characters import visible
from lapdsl.report.plots.picture import Axis, Mark, Panel, Picture
from lapdsl.report.plots.scales import Limits, cells, shortened, ticks

_FEW = 150  # points of a panel, up to which they are drawn large
CROWD = 2_000  # points of one mark, beyond which they are thinned
_LETTER = 0.075  # the width of an average character on an axis
_NARROWEST = 2.2  # of a panel with its axes
_SQUEEZED, _STRETCHED = 1.15, 1.8  # how far panels that flow give way, so as to fill a row
PAGE = 6.6  # the usual width, that of a page's text


def arrangement(picture: Picture) -> tuple[int, float]:
    """How many panels stand in a row, and the picture's width."""
    count = sum(not panel.wide for panel in picture.panels)
    across = min(picture.across or (2 if count in (2, 4) else 3), max(count, 1))
    if picture.width:
        return across if picture.across else max(min(across, int(picture.width / _NARROWEST)), 1), picture.width
    if flows(picture):
        return across, PAGE
    return across, {1: PAGE, 2: 9.0}.get(across, 3.4 * across) if count else 9.0


def flows(picture: Picture) -> bool:
    """Whether the panels take the room that each would like, instead of standing in a grid."""
    return not picture.across and all(panel.room for panel in picture.panels)


def flowing(picture: Picture, width: float) -> list[list[tuple[Panel, float]]]:
    """Rows of panels, each with its width. A row is stretched to fill `width`, unless it is nearly empty."""
    rows: list[list[Panel]] = []
    for panel in picture.panels:
        if not rows or sum(each.room for each in rows[-1]) + panel.room > _SQUEEZED * width:
            rows.append([])
        rows[-1].append(panel)
    stretches = [width / sum(panel.room for panel in row) for row in rows]
    most = max(_STRETCHED, min(stretches))
    return [[(panel, panel.room * min(by, most)) for panel in row] for row, by in zip(rows, stretches, strict=True)]


def wrapped(text: str, letters: float) -> list[str]:
    """The text in lines of about so many letters, shortened if it would take more than three."""
    characters = int(letters * len(visible(text)) / max(len(cells(text)), 1))  # fewer, if they are wide ones
    return textwrap.wrap(shortened(text, int(2.7 * letters)), characters or 1)


def fraction(values: Floats, limits: Limits) -> Floats:
    """Where the values lie between the limits, from 0 to 1."""
    return (values - limits[0]) / (limits[1] - limits[0])


def ticks_along(axis: Axis, limits: Limits, width: float) -> tuple[dict[float, str], bool]:
    """The labels of x by their place, and whether they are slanted so as not to touch. Some may be left out."""
    labels = ticks(axis, limits, max(int(width / 0.6), 5))
    texts = [shortened(text, 22) if axis.names else text.replace("-", "−") for text in labels.values()]
    sizes, places = np.array([len(cells(text)) for text in texts]), fraction(np.array(list(labels)), limits) * width
    slanted = sizes.max(initial=0) > 2 and bool(np.any(np.diff(places) < _LETTER * (sizes[1:] + sizes[:-1] + 1) / 2))
    kept, last = {}, -math.inf
    for at, text, place in zip(labels, texts, places, strict=True):
        if place - last >= 0.18:
            kept[at], last = text, place
    return kept, slanted


def point_size(mark: Mark, points: int) -> float:
    """The diameter, in printer's points, where the whole panel has this many."""
    if mark.small:
        return 2.2
    return 5.5 if points <= _FEW else 4 if points <= CROWD or len(mark.x) <= _FEW else 2.4


def thinned(mark: Mark, x: Limits, y: Limits, across: int, up: int) -> Mark:
    """A crowd of points without those that another hides: one is kept in each cell of a grid finer than a point."""
    if mark.kind != "points" or len(mark.x) <= CROWD:
        return mark

    def cell(values: Floats, limits: Limits, count: int) -> Ints:
        return np.clip(np.nan_to_num(fraction(values, limits) * count + 1), 0, count + 1).astype(int)

    owner = np.full((across + 2, up + 2), -1)
    owner[cell(mark.x, x, across), cell(mark.y, y, up)] = np.arange(len(mark.x))
    kept = owner[owner >= 0]
    return mark._replace(x=mark.x[kept], y=mark.y[kept])


def labels_with_room(mark: Mark, x: Floats, y: Floats, width: float) -> Iterator[tuple[int, str, int]]:
    """Each point at (x, y) that can be named, in order: its index, its text, and its side, 1 for right or -1."""
    taken: list[tuple[float, float, float]] = []
    for i, text in enumerate(shortened(text, 20) for text in mark.texts):
        size = 0.068 * len(cells(text))
        for side in (1, -1):
            start = x[i] + 0.05 if side > 0 else x[i] - 0.05 - size
            clear = all(abs(y[i] - at) > 0.125 or start > right or start + size < left for left, right, at in taken)
            covers = np.any((np.abs(y - y[i]) < 0.09) & (x > start) & (x < start + size))
            if clear and not covers and start >= 0 and start + size <= width:
                taken.append((start, start + size, y[i]))
                yield i, text, side
                break
