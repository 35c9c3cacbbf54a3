"""What both back ends need to place things: limits, ticks, and labels of a bearable length."""

import math
import unicodedata
from collections.abc import Iterable

import numpy as np

from lapdsl.arrays import Floats
from lapdsl.report.characters import visible
from lapdsl.report.plots.picture import Axis, Panel

Limits = tuple[float, float]


def extent(parts: Iterable[Floats], margin: float = 0.04) -> Limits:
    """Limits that take in every finite value. Values that differ only by rounding count as one."""
    values = np.concatenate([np.empty(0), *parts])
    values = values[np.abs(values) < 1e300]
    low, high = (float(values.min()), float(values.max())) if len(values) else (0.0, 1.0)
    if high - low <= 1e-13 * abs(high) + 1e-290:
        room = abs(high) / 10 if abs(high) > 1e-280 else 1.0
        return low - room, high + room
    return low - margin * (high - low), high + margin * (high - low)


def placed(panel: Panel) -> tuple[Panel, Limits, Limits]:
    """The panel with logarithms taken where an axis asks for them, and the limits of x and y on that scale."""

    def on(axis: Axis, values: Floats) -> Floats:
        return np.log10(np.where(values > 0, values, np.nan)) if axis.log else values

    def limits(axis: Axis, parts: Iterable[Floats]) -> Limits:
        return extent([on(axis, np.array(axis.limits))], 0.0) if axis.limits else extent(parts)

    x, y = panel.x, panel.y
    marks = [m._replace(x=on(x, m.x), y=on(y, m.y), low=on(y, m.low), high=on(y, m.high)) for m in panel.marks]
    heights = (part for mark in marks for part in (mark.y, mark.low, mark.high))
    return panel._replace(marks=marks), limits(x, (mark.x for mark in marks)), limits(y, heights)


def round_step(limits: Limits, most: int) -> float:
    """The least of 1, 2 or 5 times a power of ten that cuts the limits into no more than `most` parts."""
    rough = (limits[1] - limits[0]) / most
    power = 10.0 ** math.floor(math.log10(rough))
    return next(power * factor for factor in (1, 2, 5, 10) if power * factor >= rough * (1 - 1e-9))


def ticks(axis: Axis, limits: Limits, most: int) -> dict[float, str]:
    """Labels by their place. Names are all given, however many; numbers are at most about `most`."""
    low, high = limits
    if axis.names is not None:
        return {math.log10(at) if axis.log else at: name for at, name in axis.names.items()}
    if not axis.log:
        return _numbers(limits, most)
    if high - low < 1:
        return {math.log10(at): text for at, text in _numbers((10**low, 10**high), most).items() if at > 0}
    stride = math.ceil((high - low) / most)
    factors = (1, 2, 5) if 3 * (high - low) <= most + 2 else (1, 3) if 2 * (high - low) <= most else (1,)
    powers = [power for power in range(math.floor(low), math.ceil(high) + 1) if power % stride == 0]
    values = [factor * 10.0**power for power in powers for factor in factors]
    return {math.log10(value): _short(f"{value:g}") for value in values if low <= math.log10(value) <= high}


def _numbers(limits: Limits, most: int) -> dict[float, str]:
    step = round_step(limits, most)
    values = [k * step for k in range(math.ceil(limits[0] / step - 1e-9), math.floor(limits[1] / step + 1e-9) + 1)]
    if len(values) < 2:
        return _numbers(limits, most + 1)
    last, first = math.floor(math.log10(step) + 1e-9), math.floor(math.log10(max(map(abs, values))) + 1e-9)
    if -5 < first < 7 or (first > 0 and last < 4):
        return {value: f"{value:.{max(-last, 0)}f}" for value in values}
    return {value: _short(f"{value:.{first - last + 1}g}") for value in values}


def _short(number: str) -> str:
    return number.replace("e+0", "e").replace("e+", "e").replace("e-0", "e-")


def cells(text: str) -> list[str]:
    """What stands in each column of a terminal: a wide character leaves the next empty, and an accent takes none."""
    columns: list[str] = []
    for character in visible(text):
        if columns and unicodedata.category(character) in ("Mn", "Me", "Cf"):
            columns[-1] += character
        else:
            columns += [character, ""] if unicodedata.east_asian_width(character) in "WF" else [character]
    return columns


def shortened(text: str, most: int, gap: str = "…") -> str:
    """At most `most` columns. The middle is what goes, as long names tend to differ at their ends."""
    columns = cells(text)
    if len(columns) <= most:
        return "".join(columns)
    tail = (most - len(gap)) // 3
    head = max(most - len(gap) - tail, 0)
    if head > 0 and columns[head] == "":  # the second half of a wide character
        head -= 1
    return "".join([*columns[:head], gap[:most], *columns[len(columns) - tail :]])
