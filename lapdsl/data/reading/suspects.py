"""Point out what was read as it stands, but is probably not what was meant."""

import math
import re
import unicodedata
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from lapdsl.arrays import Bools
from lapdsl.data.reading.log import Log
from lapdsl.data.reading.text.footer import COLUMNS_LOOKED_AT, agrees
from lapdsl.data.reading.words import MISSING_NUMBER, is_summary, is_total_or_average
from lapdsl.data.table import Column, Factor, Numeric, Table
from lapdsl.syntax.deparse import quote_name
from lapdsl.wording import counted, shown

_MOST_LEVELS = 20_000  # more are IDs, which no model can use
_SUBTOTAL = "(?i)sub-?total"
_CODES_FOR_MISSING = (-9999, -999, -99, 999, 9999)
_FAR = 5  # such a code is suspect if it is so many times the size of every other value
_SHOWN_ROUNDED = 1e11  # Excel shows a number of 12 digits or more as 2.05511E+11, and saves that to CSV
_DIGITS_SHOWN, _DIGITS_KEPT = 6, 15  # by Excel, in that form and in a workbook
_ROUNDED = r"\d([.,]\d{1,5})?E\+(1[1-9]|2\d)(?!\d)"
_ID_NAME = r"(?i:barcode|sentrix|chip|slide|serial|accession|(?<![a-z])id(?![a-z]))|[a-z]I[Dd]$"
_FEWEST_BLANKS = 4
_FOLLOWED = 0.8  # the share of the labels that must have an empty cell below them
_MAY_BE_TOTALS = "may be a row of totals; it was kept, so delete it or leave it out with `where` if it is one"


def point_out(table: Table, place: Callable[[int], str], log: Log) -> None:
    """Add a note to `log` for each doubtful value, label or row. `place` says where a row is in the file."""
    for name, column in table.columns.items():
        if isinstance(column, Numeric):
            _check_numbers(name, column, place, log)
        elif not column.fault and len(column.levels) <= _MOST_LEVELS and name != table.row_names:
            _check_levels(name, column, place, log)
            _check_group_summaries(name, column, table, place, log)
    _check_last_row(table, place, log)


def checked_for_fill(name: str, column: Column, log: Log) -> Column:
    """Point out a column whose values stand only in the first row of each group. As labels, it is then unfit for use.

    A fit would otherwise keep one row of each group. Numbers may well have been measured once, and get only the note.
    """
    missing = column.missing
    if missing[0] or np.count_nonzero(missing) < max(len(column) / 2, _FEWEST_BLANKS):
        return column
    rows = np.flatnonzero(~missing)
    given = (column.codes if isinstance(column, Factor) else column.values)[rows]
    followed = np.diff(rows, append=len(column)) > 1
    if len(rows) < 2 or followed.mean() < _FOLLOWED or np.any(given[1:] == given[:-1]):
        return column
    message = (
        f"`{name}` is missing in {len(column) - len(rows):,} of {len(column):,} rows, as if it was typed only in each "
        f"group's first row; to copy it down, say: fill {quote_name(name)}"
    )
    if isinstance(column, Factor) and not column.fault:
        message += f"; if those rows have none, say: factor {quote_name(name)}"
        column = replace(column, fault=message)
    log.note("suspect", message)
    return column


def _check_numbers(name: str, column: Numeric, place: Callable[[int], str], log: Log) -> None:
    values = column.values
    low, high = float(np.fmin.reduce(values)), float(np.fmax.reduce(values))
    if math.isinf(low) or math.isinf(high):
        rows = np.flatnonzero(np.isinf(values))
        log.note(
            "infinite",
            f"`{name}` has {counted(len(rows), 'infinite value')}, first on {place(rows[0])}; "
            "no model can use those rows, so correct them or leave them out with `where`",
        )
    for code in (low, high):
        if code not in _CODES_FOR_MISSING:
            continue
        others = np.abs(values[(values != code) & ~np.isnan(values)])
        if len(others) > 2 and others.max() < abs(code) / _FAR:
            log.note(
                "suspect",
                f"`{name}` has {code:g} on {place(int(np.argmax(values == code)))}, far from its other values; "
                f"if that means missing, load the data with na={code:g}",
            )
    if high >= _SHOWN_ROUNDED:
        _check_barcodes(name, column, place, log)


def _check_barcodes(name: str, column: Numeric, place: Callable[[int], str], log: Log) -> None:
    """Long whole numbers with no more digits than a spreadsheet leaves them, in a column that seems to hold IDs."""
    long = np.isfinite(column.values) & (column.values >= _SHOWN_ROUNDED)
    if not long.any():
        return
    values = np.unique(column.values[long])
    named = re.search(_ID_NAME, name) is not None
    alike = long.sum() == (~column.missing).sum() >= 2 * len(values) and values[-1] < 2 * values[0]
    if not (named or alike) or len(values) > _MOST_LEVELS:
        return
    rounded = [value for value in values.tolist() if float(f"{value:.{_DIGITS_SHOWN}g}") == value]
    if not rounded and values[0] >= 10.0**_DIGITS_KEPT:
        rounded = [value for value in values.tolist() if float(f"{value:.{_DIGITS_KEPT}g}") == value]
        rounded = rounded if named and len(rounded) == len(values) else []
    if rounded and (named or len(rounded) == len(values)):
        row = int(np.argmax(column.values == rounded[0]))
        _note_rounded(name, f"{rounded[0]:.15G}" if rounded[0] >= 1e15 else f"{rounded[0]:G}", place(row), log)


def _note_rounded(name: str, cell: str, place: str, log: Log) -> None:
    log.note(
        "suspect",
        f"`{name}` has {shown(cell)} on {place}, which looks like a barcode that a spreadsheet has rounded, so that "
        "different ones may now be the same; the digits are lost, so take the column from the original file, as text",
    )


def _check_levels(name: str, column: Factor, place: Callable[[int], str], log: Log) -> None:
    counts = column.counts

    def first(code: int) -> str:
        return place(int(np.argmax(column.codes == code)))

    rounded = (code for code, level in enumerate(column.levels) if "E+" in level and re.match(_ROUNDED, level))
    if (code := next(rounded, None)) is not None:
        _note_rounded(name, column.levels[code], first(code), log)
    seen: dict[str, int] = {}
    for code, level in enumerate(column.levels):
        if not counts[code]:
            continue
        if (other := seen.setdefault(_folded(level), code)) != code:
            usual, rare = (other, code) if counts[other] >= counts[code] else (code, other)
            log.note(
                "levels",
                f"{shown(column.levels[usual])} and {shown(column.levels[rare])} ({first(rare)}) in `{name}` differ "
                "only by case, spaces or a stray mark, and count as two levels; if they are one, correct the data",
            )
        elif level in MISSING_NUMBER and level != "na":
            log.note(
                "levels",
                f"{shown(level)} ({first(code)}) counts as a level of `{name}`; "
                f'if it means missing, load the data with na="{level}"',
            )
        elif (counts[code] == 1 or re.search(_SUBTOTAL, level)) and len(column) > 3 and is_summary(level):
            log.note("suspect", f"{first(code)} has {shown(level)} in `{name}` and {_MAY_BE_TOTALS}")


def _folded(level: str) -> str:
    """A label without what typing varies: case, spaces, a last full stop, and wide or look-alike forms of letters."""
    return "".join(unicodedata.normalize("NFKC", level).casefold().split()).rstrip(".,;")


def _check_group_summaries(name: str, column: Factor, table: Table, place: Callable[[int], str], log: Log) -> None:
    """A label such as `Mean` that comes again and again is a level like any other, unless the figures bear it out."""
    codes = [i for i, level in enumerate(column.levels) if is_total_or_average(level)]
    for code in codes[:5]:
        level, rows = column.levels[code], np.flatnonzero(column.codes == code)
        if len(rows) < 2 or re.search(_SUBTOTAL, level):  # `_check_levels` points those out
            continue
        summary = np.array([*map(is_summary, column.levels), False])[column.codes]
        if all(_sums_up_its_group(row, summary, table) for row in rows[:2]):
            log.note(
                "suspect",
                f"{counted(len(rows), 'row')} with {shown(level)} in `{name}`, the first on {place(rows[0])}, hold "
                "totals or averages of the rows above them; they were kept, so delete them or leave them out with "
                "`where`",
            )
            return


def _sums_up_its_group(row: int, summary: Bools, table: Table) -> bool:
    """The group is the last run of other rows before this one."""
    stop = int(np.flatnonzero(~summary[:row]).max(initial=-1)) + 1
    start = int(np.flatnonzero(summary[:stop]).max(initial=-1)) + 1
    numbers = [c.values for c in table.columns.values() if isinstance(c, Numeric)][:COLUMNS_LOOKED_AT]
    varying = [np.append(v[start:stop], v[row]) for v in numbers if np.any(v[start:stop] != v[row])]
    return agrees(varying, np.array([True]))


def _check_last_row(table: Table, place: Callable[[int], str], log: Log) -> None:
    """Totals with no label."""
    if len(table) < 5 or any(note["code"] == "suspect" and "totals" in note["message"] for note in log.notes):
        return
    columns = [c.values for c in table.columns.values() if isinstance(c, Numeric) and np.isfinite(c.values[-1])]
    with np.errstate(all="ignore"):
        sums = [
            abs(np.sum(v[:-1], where=~np.isnan(v[:-1])) - v[-1]) < 1e-6 * abs(v[-1])
            and np.count_nonzero(np.nan_to_num(v[:-1])) > 3
            for v in columns[:COLUMNS_LOOKED_AT]
        ]
    if sums and 2 * sum(sums) > len(sums):
        log.note("suspect", f"{place(len(table) - 1)} holds the sums of the rows above and {_MAY_BE_TOTALS}")
