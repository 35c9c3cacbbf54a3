"""A grid of characters to draw marks on. Lines are braille, with 2 × 4 dots a character, where that can be shown."""

import numpy as np

from lapdsl.arrays import Floats, Ints
from lapdsl.report.plots.picture import GREY, INK, Mark
from lapdsl.report.plots.scales import Limits, cells

_BITS = np.array([[0x01, 0x08], [0x02, 0x10], [0x04, 0x20], [0x40, 0x80]])
_SHADES = "·░▒▓█", ".:+*#"  # of cells, from the least
_CROWD = 400  # points of one series, beyond which each is a single dot

# Which of two things in one place is seen.
_SHADE, _FAINT, _LINE, _POINT, _ESTIMATE, _TEXT = range(1, 7)


def _pooled(values: Floats, edges: Floats, count: int) -> Floats:
    """From a row of values between each two edges, to one for each of `count` characters. NaN where none reaches."""
    starts = np.arange(count)[:, None]
    shares = np.maximum(np.minimum(edges[1:], starts + 1) - np.maximum(edges[:-1], starts), 0)
    covered = shares @ ~np.isnan(values)
    return (shares @ np.nan_to_num(values)) / np.where(covered >= 0.5, covered, np.nan)


class Canvas:
    def __init__(self, columns: int, rows: int, x: Limits, y: Limits, unicode: bool) -> None:
        self.columns, self.rows, self._x, self._y, self._unicode = columns, rows, x, y, unicode
        self._glyphs = np.full((rows, columns), " ", dtype=object)
        self._depth = np.zeros((rows, columns), int)
        self._dots = np.zeros((rows, columns), int)

    def lines(self) -> list[str]:
        for row, column in zip(*np.nonzero((self._dots > 0) & (self._depth <= _LINE)), strict=True):
            self._glyphs[row, column] = chr(0x2800 + self._dots[row, column])
        return ["".join(row) for row in self._glyphs]

    def column(self, x: float) -> int:
        return int(np.clip(self._across(np.array(x)) // 2, 0, self.columns - 1))

    def row(self, y: float) -> int:
        return int(np.clip(self._down(np.array(y)) // 4, 0, self.rows - 1))

    def draw(self, mark: Mark) -> None:
        x, y, low, high = self._across(mark.x), self._down(mark.y), self._down(mark.low), self._down(mark.high)
        match mark.kind:
            case "points" if self._dotted(mark):
                self._dot(x, y)
            case "points":
                self._put(x, y, self._symbol(mark), _FAINT if mark.colour == GREY else _POINT)
            case "line":
                self._line(*self._trace(x, y), mark)
            case "band":
                for edge in (low, high):
                    self._put(*self._trace(x, edge), self.key(mark)[0], _SHADE)
            case "rules":
                for at in x:
                    self._upright(at, 0, 4 * self.rows, self._pick("┊", ":"), _SHADE)
                for at in y:
                    self._put(np.arange(2.0 * self.columns), np.full(2 * self.columns, at), self.key(mark)[0], _SHADE)
            case "bars":
                middles = 2.0 * np.arange(self.columns) + 1
                tops = np.concatenate([[np.inf], y, [np.inf]])[np.searchsorted(x, middles)]
                floor = float(self._down(np.array(0.0)))
                for at, top in zip(middles, tops, strict=True):
                    if top < floor:
                        self._upright(at, min(top + 2, floor), floor, self.key(mark)[0], _SHADE)
            case "estimates":
                for at, bottom, top in zip(x, low, high, strict=False):
                    self._upright(at, top, bottom, self._pick("│", "|"), _ESTIMATE)
                for end, glyph in ((low, "┴"), (high, "┬")):
                    self._put(x[: len(end)], end, self._pick(glyph, "-"), _ESTIMATE)
                self._put(x, y, self.key(mark), _ESTIMATE)
            case "cells":  # each character shows the mean of the cells that it covers
                self._shade(_pooled(_pooled(mark.shades.T, x / 2, self.columns).T[::-1], y[::-1] / 4, self.rows))
            case "labels":
                for at, height, text in zip(mark.x, mark.y, mark.texts, strict=True):
                    self.write(at, height, text)

    def key(self, mark: Mark) -> str:
        """What stands for a mark in the legend."""
        match mark.kind:
            case "points":
                return "⠢" if self._dotted(mark) else self._symbol(mark)
            case "estimates":
                return self._symbol(mark) if mark.colour > 0 else self._pick("■", "#")
            case "line":
                keys = {"solid": ("⠒⠒⠒", "***"), "dashed": ("⠒ ⠒", "~~~"), "dotted": ("···", "...")}
                return self._pick(*keys[mark.dash])
            case "band":
                return self._pick("···", "...")
            case "bars":
                return self._pick("░░", "::")
            case "cells":
                return f"{mark.texts[0]} {self._pick(*_SHADES)} {mark.texts[-1]}"
            case "rules":
                return self._pick("╌╌╌", "---") if len(mark.y) else self._pick("┊", ":")
        return ""

    def write(self, x: float, y: float, text: str) -> None:
        """Put text beside a point, where it hides nothing that matters; or nowhere."""
        if not np.isfinite([x, y]).all():
            return
        column, row, letters = self.column(x), self.row(y), cells(text)
        for rise, shift in ((0, 2), (0, -len(letters) - 1), (1, 1), (1, -len(letters)), (-1, 1), (-1, -len(letters))):
            start, end = column + shift, column + shift + len(letters)
            inside = 0 <= row - rise < self.rows and start >= 0 and end <= self.columns
            if inside and self._depth[row - rise, max(start - 1, 0) : end + 1].max(initial=0) < _LINE:
                self._glyphs[row - rise, start:end], self._depth[row - rise, start:end] = letters, _TEXT
                return

    def _shade(self, shades: Floats) -> None:
        glyphs, known = np.array(list(self._pick(*_SHADES)), object), ~np.isnan(shades)
        self._glyphs[known] = glyphs[np.clip(shades[known] * len(glyphs), 0, len(glyphs) - 1).astype(int)]

    def _pick(self, fine: str, plain: str) -> str:
        return fine if self._unicode else plain

    def _dotted(self, mark: Mark) -> bool:
        return self._unicode and (mark.colour == GREY or (len(mark.x) > _CROWD and not mark.label))

    def _symbol(self, mark: Mark) -> str:
        if mark.colour in (INK, GREY):
            return self._pick("■", "#") if mark.colour == INK else "."
        return self._pick("•x+o▲vs=", "ox+@^vs=")[mark.colour]

    def _across(self, x: Floats) -> Floats:
        """In dots. Far-off values come near enough to compute with."""
        return np.clip((x - self._x[0]) / (self._x[1] - self._x[0]), -1e3, 1e3) * (2 * self.columns - 1e-9)

    def _down(self, y: Floats) -> Floats:
        return np.clip((self._y[1] - y) / (self._y[1] - self._y[0]), -1e3, 1e3) * (4 * self.rows - 1e-9)

    def _inside(self, x: Floats, y: Floats) -> tuple[Ints, Ints]:
        seen = (x >= 0) & (x < 2 * self.columns) & (y >= 0) & (y < 4 * self.rows)
        return x[seen].astype(int), y[seen].astype(int)

    def _put(self, x: Floats, y: Floats, glyph: str, depth: int) -> None:
        across, down = self._inside(x, y)
        hit = np.zeros(self._depth.shape, bool)
        hit[down // 4, across // 2] = True
        hit &= self._depth <= depth
        self._glyphs[hit], self._depth[hit] = glyph, depth

    def _dot(self, x: Floats, y: Floats) -> None:
        across, down = self._inside(x, y)
        np.bitwise_or.at(self._dots, (down // 4, across // 2), _BITS[down % 4, across % 2])
        self._put(x, y, " ", _LINE)

    def _upright(self, x: float, top: float, bottom: float, glyph: str, depth: int) -> None:
        if top < 4 * self.rows and bottom >= 0:
            y = np.linspace(max(top, -1), min(bottom, 4 * self.rows), 2 * self.rows)
            self._put(np.full(len(y), x), y, glyph, depth)

    def _trace(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        """Points along a line, close enough to leave no gap."""
        lengths = np.nan_to_num(np.maximum(np.abs(np.diff(x)), np.abs(np.diff(y))))
        counts = np.ceil(np.clip(lengths, 1, 2000)).astype(int)
        at = np.concatenate([*(i + np.arange(count) / count for i, count in enumerate(counts)), [len(counts)]])
        return (np.interp(at, np.arange(len(x)), x), np.interp(at, np.arange(len(x)), y)) if len(x) else (x, y)

    def _line(self, x: Floats, y: Floats, mark: Mark) -> None:
        if not self._unicode or mark.dash == "dotted":
            self._put(x, y, self.key(mark)[0], _LINE if mark.dash == "solid" else _FAINT)
        elif mark.dash == "dashed":
            self._dot(x[x // 2 % 2 == 0], y[x // 2 % 2 == 0])
        else:
            self._dot(x, y)
