"""A picture in characters: panels with axes and a legend, without colour."""

import math
import textwrap
from itertools import zip_longest

import numpy as np

from lapdsl.report.characters import encodable, visible
from lapdsl.report.plots.canvas import Canvas
from lapdsl.report.plots.picture import INK, Panel, Picture
from lapdsl.report.plots.scales import Limits, cells, placed, round_step, shortened, ticks

NARROWEST = 20
_WIDEST = 80  # of a panel, but for a wide one
_SIDE_BY_SIDE = 76
_GAP = 3
_COLUMNS_AN_INCH, _ROWS_AN_INCH = 12, 4  # which make the usual file about as large as the usual drawing


def draw(picture: Picture, width: int, unicode: bool) -> str:
    """The picture as lines of at most `width` characters. Without `unicode`, they are plain ASCII."""
    if picture.width:
        width = min(width, round(_COLUMNS_AN_INCH * picture.width))
    width, many = max(width, NARROWEST), len(picture.panels) > 2
    roomy = picture.across == 1 or any(panel.room for panel in picture.panels)
    across = 2 if many and width >= _SIDE_BY_SIDE and not roomy else 1
    rows = 11 if many else 14 if len(picture.panels) == 2 else 17
    if picture.height:
        rows = max(round(_ROWS_AN_INCH * picture.height / len(list(picture.rows(across)))), 6)
    sheet = _Sheet(unicode, rows)
    blocks = [[*sheet.wrapped(picture.title, width), *sheet.wrapped(picture.subtitle, width)]]
    for row in picture.rows(across):
        each = width if row[0].wide else min((width + _GAP) // across - _GAP, _WIDEST)
        parts = [sheet.panel(panel, each) + ([] if picture.shared else sheet.legend(panel, each)) for panel in row]
        lines = zip_longest(*parts, fillvalue="")
        blocks.append(["".join(_padded(part, each + _GAP) for part in line) for line in lines])
    if picture.shared:
        blocks.append(sheet.legend(picture.shared, width))
    return "\n\n".join("\n".join(line.rstrip() for line in block) for block in blocks if block)


def _padded(text: str, width: int) -> str:
    return text + " " * (width - len(cells(text)))


class _Sheet:
    def __init__(self, unicode: bool, rows: int) -> None:
        self._unicode, self._rows = unicode, rows

    def fitted(self, text: str, most: int) -> str:
        return shortened(self._spelled(text), most, "…" if self._unicode else "..")

    def wrapped(self, text: str, width: int) -> list[str]:
        return [self.fitted(line, width) for line in textwrap.wrap(self._spelled(text), width)]

    def _spelled(self, text: str) -> str:
        return visible(text) if self._unicode else encodable(visible(text), "ascii")

    def panel(self, panel: Panel, width: int) -> list[str]:
        panel, x, y = placed(panel)
        rows, labels = self._rows, ticks(panel.y, y, self._rows // 2 - 1)
        if panel.y.names:  # a row for each
            y, rows = _snapped(y, 1, len(labels) * (2 if len(labels) < 8 else 1) + 1)
        elif not panel.y.log:
            y, rows = _snapped(y, round_step(y, self._rows // 2 - 1), rows)
        margin = min(max(map(len, labels.values()), default=0), width // 2)
        canvas = Canvas(width - margin - 2, rows, x, y, self._unicode)
        self._fill(canvas, panel)
        side, tick, corner, floor, foot = "│┤└─┬" if self._unicode else "|++-+"
        beside = {canvas.row(at): self.fitted(text, margin) for at, text in labels.items()}
        body = [
            f"{beside.get(row, ''):>{margin}} {tick if row in beside else side}{line}"
            for row, line in enumerate(canvas.lines())
        ]
        marked, under = self._along(panel, x, canvas, margin + 2)
        name = self.fitted(panel.x.label, canvas.columns)
        return [
            *self.wrapped(panel.title, width),
            *self.wrapped(panel.y.label, width),
            *body,
            " " * (margin + 1) + corner + "".join(foot if at in marked else floor for at in range(canvas.columns)),
            under,
            *([" " * (margin + 2 + (canvas.columns - len(cells(name))) // 2) + name] if name else []),
        ]

    def _fill(self, canvas: Canvas, panel: Panel) -> None:
        """Without colour several bands are a tangle, so they are left out, and each series' line is named."""
        several = sum(mark.kind == "band" for mark in panel.marks) > 1
        for mark in panel.marks:
            if mark.small and mark.kind == "points":  # there is only room for the summaries
                continue
            if mark.kind == "estimates" and not mark.small and any(other.kind == "points" for other in panel.marks):
                canvas.draw(mark._replace(colour=INK))  # in its series' symbol it would pass for one of the points
            elif not (several and mark.kind == "band"):
                canvas.draw(mark._replace(texts=[self.fitted(text, 20) for text in mark.texts]))
        for mark in panel.marks:
            known = np.flatnonzero(np.isfinite(mark.y))
            if panel.legend_title and mark.kind == "line" and len(known):
                canvas.write(mark.x[known[-1]], mark.y[known[-1]], self.fitted(mark.label, 14))

    def _along(self, panel: Panel, x: Limits, canvas: Canvas, indent: int) -> tuple[set[int], str]:
        """The columns that have a tick, and the line of their labels. One that would touch the last is left out."""
        labels = ticks(panel.x, x, max(canvas.columns // 9, 4))
        room = max(canvas.columns // max(len(labels), 1) - 1, 6) if panel.x.names else canvas.columns
        marked: set[int] = set()
        line: list[str] = []
        for at, text in labels.items():
            letters, column = cells(self.fitted(text, room)), canvas.column(at)
            start = max(min(indent + column - (len(letters) - 1) // 2, indent + canvas.columns - len(letters)), 0)
            if not line or start > len(line):
                line += [" "] * (start - len(line)) + letters
                marked.add(column)
        return marked, "".join(line)

    def legend(self, panel: Panel, width: int) -> list[str]:
        canvas = Canvas(1, 1, (0, 1), (0, 1), self._unicode)
        entries = [self.fitted(f"{panel.legend_title}:", width)] if panel.legend_title else []
        for label, marks in panel.legend.items():
            mark = min(marks, key=lambda mark: (mark.kind != "points", mark.kind != "estimates", mark.kind != "line"))
            entries.append(self.fitted(f"{canvas.key(mark)} {label}", width))
        lines: list[str] = []
        for entry in entries:
            if lines and len(cells(lines[-1] + entry)) + _GAP <= width:
                lines[-1] += " " * _GAP + entry
            else:
                lines.append(entry)
        return lines


def _snapped(limits: Limits, step: float, rows: int) -> tuple[Limits, int]:
    """Limits a little wider, and about `rows` rows, such that every multiple of `step` is in the middle of a row."""
    height = step / max(round(step * (rows - 1) / (limits[1] - limits[0])), 1)
    low, high = (math.floor(end / height + 0.5) for end in limits)
    return ((low - 0.5) * height, (high + 0.5) * height), high - low + 1
