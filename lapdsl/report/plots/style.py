"""A picture's colours, and what there is room for. Lengths are in inches."""

import math
import textwrap
from collections.abc import Iterator

import numpy as np

from lapdsl.arrays import Floats, Ints
from lapdsl.report.characters import visible
from lapdsl.report.plots.picture import GREY, INK, Axis, Mark, Picture
from lapdsl.report.plots.scales import Limits, cells, shortened, ticks

# Okabe and Ito's colours, which most colour-blind readers can tell apart; the shapes help in black and white.
COLOURS = dict(enumerate(["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#6a3d9a", "#7f6a3a"]))
COLOURS |= {INK: "#1d2530", GREY: "#8d96a3"}
SOFT, GRID = "#5b6675", "#e8ebef"
_FEW = 150  # points of a panel, up to which they are drawn large
CROWD = 2_000  # points of one mark, beyond which they are thinned
_LETTER = 0.075  # the width of an average character on an axis
_NARROWEST = 2.2  # of a panel with its axes


def arrangement(picture: Picture) -> tuple[int, float]:
    """How many panels stand in a row, and the picture's width."""
    count = sum(not panel.wide for panel in picture.panels)
    across = 1 if count < 2 else 2 if count in (2, 4) else 3
    if picture.width:
        return max(min(across, int(picture.width / _NARROWEST)), 1), picture.width
    return across, {1: 6.6, 2: 9.0, 3: 10.2}[across] if count else 9.0


def darker(colour: str) -> str:
    """A colour such as #0072b2, made a quarter darker."""
    return "#" + bytes(round(0.75 * part) for part in bytes.fromhex(colour[1:])).hex()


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
        if place - last >= 0.2:
            kept[at], last = text, place
    return kept, slanted


def point_size(mark: Mark, points: int) -> float:
    """The diameter, in printer's points, where the whole panel has this many."""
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
