"""Find the totals and footnotes that people put under a table."""

import re

import numpy as np

from lapdsl.arrays import Bools, Floats, Ints
from lapdsl.data.reading import words
from lapdsl.data.reading.cells import END, Cells
from lapdsl.data.reading.columns import ColumnReader
from lapdsl.data.reading.log import Log, shown_row

COLUMNS_LOOKED_AT = 40
LONGEST_FOOTER = 12  # rows
_FOOTNOTE = r"(?i)(source|notes?|n\.?b\.?|legend)\s?:|[*†]+\s?\w+ |(generated|exported|printed|created) "


def trim_footer(columns: list[Cells], lines: Ints, reader: ColumnReader, log: Log) -> Ints:
    """Take footnotes, and summaries that agree with the rows above them, off the columns. Returns the lines left."""
    tail = _tail(columns)
    kinds: list[str] = []
    while len(kinds) < min(len(tail), len(lines) - 1) and (kind := _kind(tail[-1 - len(kinds)], tail, columns)):
        kinds.append(kind)
    if not kinds:
        return lines
    # `Max` and `SD` may be a person and a state, so they go only beside a total or an average.
    central = np.array([any(map(words.is_total_or_average, row)) for row in tail[-len(kinds) :]])
    if "summary" in kinds and not agrees([reader.numbers(cells) for cells in columns[:COLUMNS_LOOKED_AT]], central):
        kinds = kinds[: kinds.index("summary")]
    for kind, what in (("summary", "totals or other summaries"), ("text", "text below the table")):
        if found := [i for i in range(len(kinds), 0, -1) if kinds[i - 1] == kind]:
            log.note("skipped", f"left out {log.at(*(lines[-i] for i in found))}, {what}: {shown_row(tail[-found[0]])}")
    for cells in columns:
        cells.drop_last(len(kinds))
    return lines[: len(lines) - len(kinds)]


def ends_in_footer(columns: list[Cells]) -> bool:
    """Whether the last row looks like a total or a footnote."""
    tail = _tail(columns)
    return _kind(tail[-1], tail, columns) is not None


def _tail(columns: list[Cells]) -> list[list[str]]:
    ends = [cells.last(LONGEST_FOOTER) for cells in columns[:COLUMNS_LOOKED_AT]]
    return [[cell.strip() for cell in row] for row in zip(*ends, strict=True)]


def _kind(row: list[str], tail: list[list[str]], columns: list[Cells]) -> str | None:
    labels = [(j, cell) for j, cell in enumerate(row) if not (words.is_missing(cell) or words.looks_numeric(cell))]
    if not labels:
        return None
    j, label = labels[0]
    if columns[j].text.count(f"{END}{label}{END}") > 1:
        return None
    if words.is_rule(row):
        return "text"
    if sum(words.pattern_of(other[j]) == words.pattern_of(label) for other in tail) > 1:
        return None
    if words.is_summary(label) and any(map(words.looks_numeric, row)):
        return "summary"
    alone = len(row) > 1 and sum(map(bool, row)) == 1 and not words.stands_for_number(label)
    footnote = re.match(_FOOTNOTE, label)
    return "text" if j == 0 and (footnote or (alone and re.search(r"\S \S+ \S|: |^(?i:end)\b", label))) else None


def agrees(columns: list[Floats], chosen: Bools) -> bool:
    """Whether one `chosen` among the last rows is, to rounding, the sum, mean or median of the rest in most columns."""
    many = len(chosen)
    hits, tried = np.zeros(many), np.zeros(many)
    for values in columns:
        above, below = values[:-many], values[-many:]
        above = above[np.isfinite(above)]
        if len(above) >= 2:
            tried += np.isfinite(below)
            with np.errstate(all="ignore"):
                summaries = np.array([above.sum(), above.mean(), np.median(above)])
                hits += [np.any(np.abs(summaries - value) <= _rounding(value)) for value in below]
    return bool(np.any(chosen & (hits > 0) & (2 * hits >= tried)))


def _rounding(value: float) -> float:
    """How far from the truth a figure may be, given the decimals that it shows."""
    decimals = len(f"{value:.9f}".rstrip("0").partition(".")[2])
    return max(min(10.0**-decimals, 0.05 * abs(value)), 1e-4 * abs(value))
