"""A result's table as people read it: labels, rounded numbers and stars. Every renderer for people starts here."""

import math
from collections.abc import Callable, Mapping, Sequence
from itertools import zip_longest
from typing import Any, NamedTuple

from lapdsl.report.characters import visible
from lapdsl.result import Heading, Phrase, Result

LEGEND = "Signif. codes:  0 '***' 0.001 '**' 0.01 '*' 0.05 '.' 0.1 ' ' 1"
SCREEN_ROWS = 200  # how much of a table is shown on a screen; files get all of it

_STARS = ((0.001, "***"), (0.01, "**"), (0.05, "*"), (0.1, "."))
_MEASURES = ("n", "estimate", "fit")  # what stands before one of these says which row it is, numbers included
_MOST_DIGITS = 9
_EXACT_DIGITS = 15  # whole numbers of so many are shown in full, as they may be barcodes
_SMALLEST_P = 1e-300  # near the end of floats, where a tail loses its digits
_RESIDUE = 1e-9  # of its standard error, below which an estimate is a rounded 0


class Column(NamedTuple):
    label: str
    cells: list[str]
    numeric: bool = False
    clings: bool = False  # to the column before it where the table is split: stars to a P, or a P to its estimate
    names_rows: bool = False  # and so is repeated where the table is split
    values: Sequence[Any] = ()  # behind the cells, unrounded


class Grid(NamedTuple):
    """`footer` holds the legend of the stars, and says so when rows are left off."""

    columns: list[Column]
    footer: list[str]

    @property
    def rows(self) -> list[tuple[str, ...]]:
        return list(zip(*(column.cells for column in self.columns), strict=True))


def keys_of(result: Result) -> list[str]:
    """Every key of the rows, in the order of first appearance."""
    return list(dict.fromkeys(key for row in result.rows for key in row))


def grid_of(result: Result, most_rows: int | None = None) -> Grid:
    """A result's table as cells of text. `most_rows` is for a screen, which also leaves off the view's folds."""
    view, folds = result._view, () if most_rows is None else result._view.folds
    every: Sequence[Mapping[str, Any]] = view.layout or result.rows
    if view.cells:
        every = [{**row, **cells} for row, cells in zip(every, view.cells, strict=True)]
    if folds:
        every = [row for index, row in enumerate(every) if not any(index in fold.rows for fold in folds)]
    rows = [*every[:most_rows], *map(dict, view.totals)]
    headings = view.headings
    if headings is None:
        headings = tuple(Heading(key, key, "p" if key in ("p_value", "fdr") else "number") for key in keys_of(result))
    if not rows or not headings:
        return Grid([], [])
    columns: list[Column] = []
    footer = []
    keys = [heading.key for heading in headings]
    first_measure = next((i for i, key in enumerate(keys) if key in _MEASURES), None)
    for place, heading in enumerate(headings):
        values = [_value(row, heading.key) for row in rows]
        column = _column(heading, values)
        if first_measure is None:
            names_rows = not column.numeric and all(before.names_rows for before in columns)
        else:
            names_rows = place < first_measure
        clings = heading.style == "p" and any(isinstance(value, Phrase) for one in columns[-1:] for value in one.values)
        columns.append(column._replace(names_rows=names_rows or place == 0, clings=clings))
        if heading.style == "stars" and any(marks := [_stars(value) for value in values]):
            columns.append(Column("", marks, clings=True, values=marks))
            footer = [LEGEND]
    footer += [fold.line for fold in folds]
    if most_rows is not None and most_rows < len(every):
        footer.append(f'The first {most_rows:,} of {len(every):,} rows; `save "table.csv"` writes them all.')
    return Grid(columns, footer)


def split(columns: list[Column], size: Callable[[Column], float], room: float) -> list[list[Column]]:
    """The columns in blocks that fit the room, each led by those that name the rows."""
    labels = [column for column in columns if column.names_rows]
    widest = max((size(column) for column in columns if not column.names_rows), default=0)
    while len(labels) > 1 and sum(map(size, labels)) + widest > room:
        labels.pop()
    rest = columns[len(labels) :]
    blocks = [labels.copy()] if columns else []
    for column, following in zip_longest(rest, rest[1:]):
        needed = sum(map(size, [*blocks[-1], column, *([following] if following and following.clings else [])]))
        if needed > room and len(blocks[-1]) > len(labels) and not column.clings:
            blocks.append(labels.copy())
        blocks[-1].append(column)
    return blocks


def format_p(p: float) -> str:
    """A P value, which is never shown as 0."""
    if p < _SMALLEST_P:
        return f"< {_SMALLEST_P:g}"
    return f"{p:.4f}" if p >= 0.001 else f"{p:.2e}"


def phrase(form: str, numbers: Sequence[float | None], decimals: int | None) -> Phrase:
    """The numbers in a form such as "{} ({})", with so many decimals, or as powers of ten for None."""
    texts = ["NA" if number is None else _fixed(number, decimals, keep_small=False) for number in numbers]
    return Phrase(form.format(*texts), tuple(numbers))


def decimals_for(size: float, digits: int) -> int | None:
    """The decimals that give a number of this size so many significant digits; None if powers of ten read better."""
    top = math.floor(math.log10(size)) + 1 if size else digits
    return max(digits - top, 0) if -5 < top <= 9 else None


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def _value(row: Mapping[str, Any], key: str) -> Any:
    """An estimate that is nothing beside its own standard error is the rounding residue of a 0, and shown as 0."""
    value, se = row.get(key), row.get("se")
    if key == "estimate" and isinstance(value, float) and isinstance(se, float) and abs(value) < _RESIDUE * se:
        return 0.0
    return value


def _stars(p: Any) -> str:
    return next((mark for level, mark in _STARS if p <= level), "") if _is_number(p) else ""


def _column(heading: Heading, values: list[Any]) -> Column:
    numbers = [value for value in values if _is_number(value)]
    decimals = _decimals(numbers, heading)

    def cell(value: Any) -> str:
        if value is None:
            return "NA" if heading.key == "estimate" else ""
        if isinstance(value, Phrase):
            return value.text
        if not _is_number(value) or heading.style == "text":
            return _plain(value)
        if heading.style in ("p", "stars"):
            return format_p(value)
        return _fixed(value, decimals, keep_small=heading.key != "statistic")

    numeric = bool(numbers) or all(value is None or isinstance(value, Phrase) for value in values)
    cells = [cell(value) for value in values]
    return Column(visible(heading.label), cells, numeric and heading.style != "text", values=values)


def _plain(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, list):
        return ", ".join(_plain(item) for item in value)
    return f"{value:.7g}" if isinstance(value, float) else visible(str(value))


def _decimals(numbers: list[float], heading: Heading) -> int | None:
    """One number of decimals for a whole column; None where powers of ten read better.

    The largest value gets four significant digits, or three decimals while that makes no more than seven digits, and
    the smallest gets three if there is room. A test statistic's small values need no digits of their own.
    """
    sizes = [abs(number) for number in numbers if number and math.isfinite(number)]
    if heading.key == "statistic" and max(sizes, default=0) < 1e9:
        return 3
    if not sizes:
        return 0
    largest = max(sizes)
    top = math.floor(math.log10(largest)) + 1
    if top <= _EXACT_DIGITS and all(size % 1 == 0 for size in sizes):
        return 0
    if not -4 < top <= 12:
        return None
    sizes = [size for size in sizes if size >= largest * 1e-7]  # the rest get powers of ten
    wanted = max(4 - top, min(3, 7 - top), 2 - math.floor(math.log10(min(sizes))))
    decimals = max(0, min(wanted, 2 if heading.style == "count" else _MOST_DIGITS - max(top, 1)))
    exact = (fewer for fewer in range(decimals) if all(math.isclose(round(size, fewer), size) for size in sizes))
    return next(exact, decimals)


def round_half_up(number: float, decimals: int) -> float:
    """Halves go away from 0, as a spreadsheet shows them, so that 31.25 is 31.3 in every format."""
    return round(number * (1 + 1e-15) if abs(number) * 10**decimals < 1e12 else number, decimals)


def _fixed(number: float, decimals: int | None, keep_small: bool) -> str:
    if decimals is None:
        return f"{number:.3e}" if number else "0"
    rounded = round_half_up(number, decimals)
    if keep_small and abs(number) < 10 ** (1 - decimals) and not math.isclose(rounded, number):
        return f"{number:.2e}"  # the column's decimals would leave it one digit, or none
    return f"{rounded:z.{decimals}f}"  # z: no minus sign on a zero
