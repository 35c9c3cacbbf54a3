"""Tell the header from the titles above it and the data below.

The lower half of the sample is taken to be data, and shows which columns are numbers. A header has words in those
columns. The first such row is the header unless a later one, still above the data, has a better claim:

    Exported by,Ana        words where numbers belong: the first candidate
    Plate,3
                           an empty line sets off what follows
    treatment,y            the header
    ,mg/L                  units, never a header
    L,<0.01                data, because `L` comes again and `<0.01` stands for a number
    L,0.42
"""

import re
from collections import Counter
from itertools import pairwise

from lapdsl.data.reading.text.records import SPACES, Record, filled
from lapdsl.data.reading.text.tiers import coded_header, joined_names, replicate_names
from lapdsl.data.reading.words import is_missing, is_rule, is_unit, looks_numeric, pattern_of, stands_for_number

_LOOKED_AT = 40  # columns, and rows of data
_RUN = 5  # so many rows of numbers together are the table, not a preamble


def is_comment(row: Record) -> bool:
    """Whether a row starts with a # that is not part of a value, as it is in `#3` and `#N/A`."""
    return row.cells[0].startswith("#") and not re.match(r"#(\s?\d|N/A|.*[!?]$)", row.cells[0])


def usual_width(rows: list[Record]) -> int:
    """The number of cells in a row that accounts for most cells."""
    widths = Counter(len(row.cells) for row in [row for row in rows if not is_comment(row)] or rows)
    # A width that only one row has counts for little, and so do rows of one cell, which are titles as a rule.
    return max(widths, key=lambda width: (widths[width] - 0.9) * (width if width > 1 else 0.5), default=1)


def _after_settings(rows: list[Record]) -> int:
    """Where the table starts if an instrument has listed its settings, which may outnumber the rows; else 0.

    Settings are no wider than the table, and an empty line sets them off. Unlike data, each has a name of its own,
    and many have no number.
    """
    widest = worded = found = 0
    keys: set[str] = set()
    set_off = False
    for i, (row, below) in enumerate(pairwise(rows)):
        count, has_number = filled(row.cells), any(map(looks_numeric, row.cells[:_LOOKED_AT]))
        numbers_below = any(map(looks_numeric, below.cells[:_LOOKED_AT]))
        heads = not has_number and numbers_below and 1 < count == filled(below.cells)
        outweighs = count > widest or (count == widest and 2 * i < len(rows))
        settings = i > _RUN and worded > max(2, i / 5) and len(keys) >= 0.8 * i
        if set_off and heads and outweighs and settings:
            found = i
        widest, worded = max(widest, count), worded + (not has_number)
        keys.add(pattern_of(row.cells[0]))
        set_off = below.line > row.line + 1 or (set_off and count == 1)  # a heading such as [Results] may follow
        if i - len(keys) > _LOOKED_AT:
            break
    return found


class Sample:
    """The first rows of a file, split at `sep`. With `at_header`, the user has said that they start with the header.

    `rows` have `width` cells, of which the first `used` ever hold something. An instrument's `settings` precede them.
    `under_header` has further rows of the header, down to one of field codes or types; they are not among `rows`.
    """

    def __init__(self, rows: list[Record], sep: str, at_header: bool = False) -> None:
        start = 0 if at_header else _after_settings(rows)
        self.settings, rows = rows[:start], rows[start:]
        coded = coded_header(rows)
        self.under_header: list[Record] = []
        if coded and not (at_header and coded[0] and coded[1] > 2):
            top = 0 if at_header else coded[0]
            self.under_header, rows = rows[top + 1 : coded[1] + 1], rows[: top + 1] + rows[coded[1] + 1 :]
        self.rows, self.sep = rows, sep
        self.width = usual_width(rows)
        plain = [row for row in rows if not is_comment(row) and not is_rule(row.cells)] or rows
        self.lower_rows = plain[len(plain) // 2 :]
        regular = [row for row in plain if len(row.cells) == self.width]
        self._data = regular[len(regular) // 2 :][-_LOOKED_AT:]
        self.used = max((filled(row.cells) for row in self._data), default=self.width)
        held = {j: [row.cells[j] for row in self._data if row.cells[j]] for j in range(min(self.used, _LOOKED_AT))}
        self._held = [j for j in held if held[j]]
        self._numeric = [j for j in self._held if _mostly_numbers(held[j])]
        self._text = [j for j in self._held if j not in self._numeric]
        self.first_full = next((i for i, row in enumerate(rows) if self._is_full(row) and not is_comment(row)), 0)
        self.header: Record | None = None
        if self.under_header:
            self.header = rows[top]
        elif rows:
            self.header = self._uncommented(rows[0]) if at_header else self._find_header()

    def tiers(self) -> tuple[Record, Record, list[str]] | None:
        """The header and a row next to it, upper first, with their names, if it takes both to name the columns."""
        for upper, lower in pairwise(self.rows):
            if self.header not in (upper, lower) or lower.line != upper.line + 1 or self.under_header:
                continue
            if is_comment(upper) or sum(map(bool, upper.cells)) < 2 or self._is_complete(upper):
                continue
            is_data = self.holds_numbers(lower) or self._could_be_data(lower)
            if lower != self.header and (is_data or self.is_units(lower)):
                continue
            if self._numeric and (names := joined_names(upper.cells, lower.cells)):
                return upper, lower, names
        return None

    def replicates(self) -> Record | None:
        """The header with a name for each replicate, if it names only the groups. So sparse a row is like a title."""
        row = self.header or (self.rows[self.first_full - 1] if self.first_full else None)
        if row is None or all(row.cells[1 : self.used]) or is_comment(row):
            return None
        numbers = [any(looks_numeric(data.cells[j]) for data in self._data) for j in range(self.used)]
        names = replicate_names(row.cells, numbers)
        return Record(row.line, names) if names and (self.header or not self.holds_numbers(row)) else None

    def holds_numbers(self, row: Record) -> bool:
        return any(looks_numeric(cell) for cell in _cells(row, self._numeric))

    def is_units(self, row: Record) -> bool:
        cells = [cell for cell in _cells(row, self._numeric) if cell.strip("-–")]
        if not cells:
            is_level = any(row.cells[j : j + 1] == [data.cells[j]] != [""] for j in self._text for data in self._data)
            return bool(self._numeric) and not "".join(row.cells).strip("-–") and not is_level
        if self.holds_numbers(row) or self._recurs(row) or any(is_missing(c) or stands_for_number(c) for c in cells):
            return False
        return 2 * sum(map(is_unit, cells)) >= len(cells)

    def is_description(self, row: Record) -> bool:
        """Whether a row under the header is a second one, with words of its own for every column."""
        if not self._numeric or self.holds_numbers(row) or not self._is_complete(row) or self._could_be_data(row):
            return False
        return len(self._numeric) > 1 or self._has_groups()

    def _find_header(self) -> Record | None:
        best: Record | None = None
        best_was_comment = False
        run = 0
        for i, row in enumerate(self.rows):
            comment, row = is_comment(row), self._uncommented(row)
            if is_rule(row.cells) or not self._is_full(row):
                continue
            if not self._has_names(row):
                run += not comment
            elif best is None:
                if self._recurs(row) and i > self.first_full and run:
                    break
                best, best_was_comment, run = row, comment, 0
            elif self._could_be_data(row) or row.cells == best.cells:
                run += not comment
            elif best_was_comment or (not comment and self._displaces(i, best)):
                best, best_was_comment, run = row, comment, 0
            if run >= _RUN or (not self._numeric and i > self.first_full):
                break
        first = self.rows[self.first_full]
        if best and best.line > first.line and not self._has_names(first) and self._could_be_data(best):
            best = None  # words in a row of a file that has no header
        if best and best_was_comment and filled(best.cells) != self.used:
            best = None
        named = not self._numeric or self._heads_row_numbers(first) or self._has_numbers_for_names(first)
        return best or (first if named else None)

    def _is_full(self, row: Record) -> bool:
        """Whether a row has more cells than a title would. R's row names have no header."""
        count = sum(map(bool, row.cells[: _LOOKED_AT + 1]))
        short = len(row.cells) < self.used or not row.cells[0]
        if count == 1 and len(self._held) == 2 and short:
            one_word = row is self.rows[0] and " " not in row.cells[0] and len(self.rows) > 1
            return not row.cells[0] or (one_word and self.holds_numbers(self.rows[1]))
        return count >= min(2, len(self._held)) and 2 * count >= len(self._held)

    def _has_names(self, row: Record) -> bool:
        cells = self._aligned(row)
        words = [c for c in cells if not (looks_numeric(c) or c in ("", "NA", "NaN") or re.match(r"[<>≤≥]\s?[\d.]", c))]
        return not self._numeric or bool(words)

    def _aligned(self, row: Record) -> list[str]:
        """A row's cells in the numeric columns, were it the header."""
        return _cells(Record(row.line, ["", *row.cells]) if len(row.cells) == self.used - 1 else row, self._numeric)

    def _recurs(self, row: Record) -> bool:
        """Whether a label in the row is like one further down its column."""
        below = [other for other in self.rows if other.line > row.line and other.cells != row.cells][:100]
        return any(
            pattern_of(row.cells[j]) in {pattern_of(other.cells[j]) for other in below if j < len(other.cells)}
            for j in self._text
            if j < len(row.cells) and row.cells[j].strip("-–")
        )

    def _could_be_data(self, row: Record) -> bool:
        cells = [cell for cell in self._aligned(row) if cell]
        doubtful = sum(stands_for_number(cell) or is_missing(cell) or cell[0].isdigit() for cell in cells)
        return 2 * doubtful >= max(1, len(cells)) or self._recurs(row)

    def _displaces(self, i: int, earlier: Record) -> bool:
        """Whether row `i` is a better header than an earlier candidate."""
        row = self.rows[i]
        if self.is_units(row) and not (self.rows[i - 1].line < row.line - 1 and self._is_complete(row)):
            return False
        if not self._is_complete(row):
            return not self._is_complete(earlier) and sum(map(bool, row.cells)) > sum(map(bool, earlier.cells))
        if not self._is_complete(earlier) or earlier.cells[0].endswith(":"):
            return True
        set_off = self.rows[i - 1].line < row.line - 1 and not any("\n" in cell for cell in self.rows[i - 1].cells)
        # Titles and descriptions are wordier than names.
        wordier = "".join(earlier.cells).count(" ") - "".join(row.cells).count(" ")
        if set_off or (self._has_groups() and (i > 1 or wordier >= 0)):
            return bool(self._numeric)
        return len(self._numeric) > 1 and (i > 1 or wordier > 0 or not earlier.cells[0])

    def _has_groups(self) -> bool:
        """Whether some column of labels repeats itself, so that a label seen only once there is hardly data."""
        return any(len({row.cells[j] for row in self._data}) <= len(self._data) / 2 for j in self._text)

    def _is_complete(self, row: Record) -> bool:
        """Whether a row gives every column, but for row names, a name of its own."""
        names = _cells(row, [j for j in self._held if j or row.cells[0]])
        fits = self.used <= len(row.cells) and filled(row.cells) <= self.width
        return fits and all(names) and len(set(names)) == len(names)

    def _heads_row_numbers(self, row: Record) -> bool:
        """Whether the only numbers are those of the rows, which R and pandas give no header."""
        return self._numeric == [0] and self._aligned(row) == [""] and all(r.cells[0].isdigit() for r in self._data)

    def _has_numbers_for_names(self, row: Record) -> bool:
        """Whether a row is a header such as `gene,0,6,24`."""
        cells = self._aligned(row) if len(row.cells) >= self.used - 1 else []
        all_numbers = all(re.fullmatch(r"(\d+(\.\d+)?)?", cell) for cell in cells)
        if len(self.rows) < 2 or not cells or not all_numbers or self._recurs(row):
            return False
        values = [float(cell) for cell in cells if cell]
        rising = len(values) > 1 and all(a < b for a, b in pairwise(values))
        whole = all(cell.isdigit() for cell in cells if cell)
        fractions = all(any(not data.cells[j].isdigit() for data in self._data) for j in self._numeric[-len(values) :])
        corner = not row.cells[0] or len(row.cells) < self.used
        return rising and (corner or (whole and (fractions or (bool(self._text) and len(values) > 2))))

    def _uncommented(self, row: Record) -> Record:
        """The header in a comment, as in NumPy's `# x y`."""
        first = row.cells[0]
        if first == "#" and self.sep == SPACES and len(row.cells) > max(1, self.used):
            return Record(row.line, row.cells[1:])
        if first.startswith("# ") and not first.startswith("# of "):
            return Record(row.line, [first[2:].strip(), *row.cells[1:]])
        return row


def _cells(row: Record, columns: list[int]) -> list[str]:
    return [row.cells[j] if j < len(row.cells) else "" for j in columns]


def _mostly_numbers(cells: list[str]) -> bool:
    numbers = sum(map(looks_numeric, cells))
    if numbers in (0, len(cells)):
        return numbers > 0
    return 2 * numbers >= sum(not (is_missing(cell) or stands_for_number(cell)) for cell in cells)
