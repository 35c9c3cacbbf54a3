"""Decide what each column of text is: numbers, labels, TRUE and FALSE, or numbers spoiled by a few cells."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

import numpy as np

from lapdsl.arrays import Floats, Ints
from lapdsl.data.factors import factor_of
from lapdsl.data.reading.cells import END, Cells, Converted
from lapdsl.data.reading.log import Log, Settings
from lapdsl.data.reading.numerals import OTHER_MARK, Numeral, certain_mark, doubtful_cell, numeral_reader, plain_numbers
from lapdsl.data.reading.typed import typed_in
from lapdsl.data.reading.words import MISSING, MISSING_NUMBER, looks_numeric, stands_for_number
from lapdsl.data.table import Column, Factor, Numeric
from lapdsl.spreadsheets import unguarded
from lapdsl.syntax.deparse import quote_name
from lapdsl.wording import listing, shown, some

_MOST_DOSES = 12  # more different numbers than this are measurements rather than labels
_PROBED = 500  # about so many different cells are tried as numbers, before all are
_KINDS_SHOWN = 6  # stray cells that a message offers for `na=`
_LOGICAL = {"FALSE": 0, "False": 0, "false": 0, "TRUE": 1, "True": 1, "true": 1}


class ColumnReader:
    """Reads the columns of one table. `place` says where a row, counted from 0, is to be found."""

    def __init__(
        self,
        settings: Settings,
        log: Log,
        place: Callable[[int], str],
        sep: str = ",",
        columns: Iterable[Cells] = (),
        missing: Sequence[str] = MISSING,
    ) -> None:
        settings.check_decimal()
        self.settings, self.log, self.place, self.sep = settings, log, place, sep
        self.extra = [cell.strip() for cell in settings.na or ()]
        self.missing = {*missing, *self.extra}
        self.missing_numbers = {*self.missing, *MISSING, *MISSING_NUMBER}
        columns = list(columns)
        has_commas = settings.decimal is None and (sep == ";" or any("," in cells.text for cells in columns))
        marks = {certain_mark(cells) for cells in columns} - {None} if has_commas else set()
        self._file_mark = marks.pop() if len(marks) == 1 else None

    def read(self, name: str, cells: Cells) -> Column:
        if isinstance(cells, Converted):
            return cells.column
        if self._is_identifier(name, cells):
            return self.labels(name, cells)
        mark, doubt = self._decimal_mark(cells)
        values = plain_numbers(cells, mark, self.missing_numbers, always=bool(self.extra))
        column = self._read_distinct(name, cells, mark, quiet=bool(doubt)) if values is None else Numeric(values)
        if isinstance(column, Numeric):
            self._finish_numbers(name, cells, column.values, mark, doubt)
            return Numeric(column.values, typed_in(cells, column.values, mark))
        return column

    def labels(self, name: str, cells: Cells) -> Factor:
        typed, index = cells.distinct()
        return factor_of(self._cleaned(name, typed, index), index, self.missing)

    def numbers(self, cells: Cells) -> Floats:
        """Whatever numbers a column holds, with NaN for the rest, and nothing said."""
        mark = self._decimal_mark(cells)[0]
        values = plain_numbers(cells, mark, self.missing_numbers, always=True)
        if values is not None:
            return values
        typed, index = cells.distinct()
        numerals = map(numeral_reader(mark), map(str.strip, typed))
        return np.array([numeral.value if numeral else np.nan for numeral in numerals])[index]

    def _is_identifier(self, name: str, cells: Cells) -> bool:
        """Whether the column is all digits, and reading them as numbers would lose some."""
        text = cells.text
        first = (cell.strip() for cell in text[:200].split(END)[:-1])
        if not all(cell.isdigit() or cell in self.missing_numbers for cell in first):
            return False
        padded = next((found[1] for found in re.finditer(rf"{END} *(0\d+) *(?={END})", text)), "")
        long = (found[1] for found in re.finditer(rf"{END} *(\d{{16,}}) *(?={END})", text))
        lossy = next((c for c in long if len(c) > 300 or (len(c.rstrip("0")) > 15 and float(c) != int(c))), None)
        if not (padded or lossy):
            return False
        others = re.finditer(rf"{END}(?! *\d* *{END})([^{END}]+)", text)
        if not all(found[1].strip() in self.missing_numbers for found in others):
            return False
        cause = f"as a number {shown(lossy)} would lose digits" if lossy else f"{shown(padded)} starts with a zero"
        self.log.note("format", f"`{name}` was read as labels, because {cause}")
        return True

    def _decimal_mark(self, cells: Cells) -> tuple[str, str | None]:
        """The column's decimal mark, and the cell that makes it a guess, if it is one."""
        if self.settings.decimal:
            return self.settings.decimal, None
        if "," not in cells.text and self._file_mark != "," and self.sep != ";":
            return ".", None
        if mark := certain_mark(cells):
            return mark, None
        # A column of thousands tends to have some numbers below 1,000, while fixed decimals are on every number.
        has_whole = re.search(rf"{END} *-?[1-9]\d\d *{END}", cells.text) is not None
        if cell := doubtful_cell(cells, ","):
            if self._file_mark:
                return self._file_mark, cell if self._file_mark == "." else None
            return "," if self.sep == ";" or (self.sep != "," and not has_whole) else ".", cell
        if cell := doubtful_cell(cells, "."):
            doubtful = self._file_mark == "," or (has_whole and not self._file_mark)
            return self._file_mark or ".", cell if doubtful else None
        return ".", None

    def _finish_numbers(self, name: str, cells: Cells, values: Floats, mark: str, doubt: str | None) -> None:
        read = numeral_reader(mark) if self.extra or doubt else None
        if read and (codes := [numeral.value for numeral in map(read, self.extra) if numeral and not numeral.unit]):
            values[np.isin(values, codes)] = np.nan  # na=-999 means -999.0 too
        if read and doubt and (numeral := read(doubt)):
            self.log.note(
                "format",
                f"{shown(doubt)} in `{name}` could have a decimal mark or a thousands separator, and was read as "
                f'{numeral.value:g}; for the other, give decimal="{OTHER_MARK[mark]}"',
            )
        if mark == "," and "," in cells.text:
            self.log.say("decimal commas")
        if np.isnan(values).any():
            for word in MISSING_NUMBER:
                if all(char in cells.text for char in word) and f"{END}{word}{END}" in cells.text:
                    self.log.say(f"`{word}` as missing")

    def _cleaned(self, name: str, typed: list[str], index: Ints) -> list[str]:
        """Labels without spaces around them, and with accented letters in one form."""
        labels = [
            label.strip() if label.isascii() else unicodedata.normalize("NFC", label.replace("\u200b", "").strip())
            for label in typed
        ]
        if labels != typed:
            seen: dict[str, str] = {}
            for label, cell in zip(labels, typed, strict=True):
                other = seen.setdefault(label, cell)
                if label not in self.missing and other != cell and other.strip() == cell.strip():
                    row = int(np.argmax(index == typed.index(other if cell == label else cell)))
                    self.log.note(
                        "levels",
                        f"{shown(other)} and {shown(cell)} in `{name}` differ only by spaces "
                        f"({self.place(row)}), and were read as one level",
                    )
                    break
        return labels if self.log.unit == "item" else without_guards(labels, self.log)

    def _read_distinct(self, name: str, cells: Cells, mark: str, quiet: bool) -> Column:
        typed, index = cells.distinct()
        read = numeral_reader(mark)
        probed = typed[:: len(typed) // _PROBED + 1]
        has_numbers = 20 * sum(read(cell.strip()) is not None for cell in probed) >= len(probed)  # one in twenty
        if has_numbers or all(cell.strip() in self.missing_numbers for cell in typed):
            column = self._read_numerals(name, [cell.strip() for cell in typed], index, read, quiet)
            if column is not None:
                return column
        labels = self._cleaned(name, typed, index)
        if all(label in _LOGICAL or label in self.missing for label in labels):
            codes = np.array([_LOGICAL.get(label, -1) for label in labels])
            return Factor(codes[index], ("FALSE", "TRUE"), logical=True)
        return factor_of(labels, index, self.missing)

    def _read_numerals(
        self, name: str, labels: list[str], index: Ints, read: Callable[[str], Numeral | None], quiet: bool
    ) -> Column | None:
        """Numbers, or a factor with a fault; None if the column is labels, some of which happen to be numbers."""
        counts = np.bincount(index)
        present = np.array([label not in self.missing_numbers for label in labels])
        values = np.full(len(labels), np.nan)
        units: list[str | None] = [None] * len(labels)
        grouped = None
        for i in np.flatnonzero(present).tolist():
            if numeral := read(labels[i]):
                values[i], units[i] = numeral.value, numeral.unit
                if numeral.grouped and not grouped:
                    grouped = labels[i], numeral.value
        tally: Counter[str] = Counter()
        for found, count in zip(units, counts.tolist(), strict=True):
            if found is not None:
                tally[found] += count
        unit = max(tally, key=tally.__getitem__, default="")
        good = np.array([found == unit for found in units]) | ((values == 0) & bool(unit))
        stray = present & ~good
        if unit and unit not in "%$€£¥₹" and good.sum() <= _MOST_DOSES:
            return None  # doses such as `10 mg` are labels
        if stray.any():
            if not _is_spoiled(labels, counts, good, stray):
                return None
            fault = self._fault(name, labels, index, stray)
            self.log.note("stray", fault)
            return replace(factor_of(labels, index, self.missing), fault=fault)
        if unit:
            i = units.index(unit)
            example = f"{shown(labels[i])} is {values[i]:.15g}"
            self._note_read_as(name, f"numbers without the {shown(unit)}", example)
        elif grouped and not quiet:
            self._note_read_as(name, "numbers with thousands separators", f"{shown(grouped[0])} is {grouped[1]:.15g}")
        elif not all(map(str.isascii, labels)):
            self.log.say("typographic signs or digits")
        return Numeric(values[index])

    def _note_read_as(self, name: str, what: str, example: str) -> None:
        def message(names: list[str]) -> str:
            return f"{listing(names, most=6)} {'were' if names[1:] else 'was'} read as {what}: {example}"

        self.log.note_once("format", what, name, message)

    def _fault(self, name: str, labels: list[str], index: Ints, stray: Ints) -> str:
        rows = np.flatnonzero(stray[index])
        kinds = list(dict.fromkeys(labels[i] for i in np.flatnonzero(stray)))
        named = some([f"{shown(labels[index[row]])} ({self.place(row)})" for row in rows[:3]], len(rows))
        as_labels = f"if it is meant as labels, say: factor {quote_name(name)}"
        return f"`{name}` holds numbers, except for {named}; {self._cure(kinds)}; {as_labels}"

    def _cure(self, strays: list[str]) -> str:
        """`na=` is not offered for a number in another spelling, since that would throw a measurement away."""
        if any(map(looks_numeric, strays)):
            return "correct the data, so that all have one decimal mark and one unit"
        offered = strays[:_KINDS_SHOWN]
        if self.log.unit == "item" or not all(cell.isprintable() and len(cell) <= 40 for cell in offered):
            return "correct the data"
        quoted = [f"'{cell}'" if '"' in cell else f'"{cell}"' for cell in [*self.extra, *offered]]
        if len(strays) > len(offered):
            quoted.append("…")
        option = quoted[0] if len(quoted) == 1 else f"[{', '.join(quoted)}]"
        cure = f"correct the data, or load it with na={option} to read {'those' if strays[1:] else 'that'} as missing"
        if any(cell[0] in "<>≤≥" for cell in strays):
            cure += ", though leaving out the values beyond a limit biases a fit"
        return cure


def without_guards(texts: list[str], log: Log) -> list[str]:
    """Labels or names from a file, as they were before `save` guarded them against spreadsheets."""
    if "'" not in "".join(texts):  # which saves a pass over a million IDs
        return texts
    bare = unguarded(texts)
    example = next((pair for pair in zip(texts, bare, strict=True) if pair[0] != pair[1]), None)
    if example and not any(phrase.startswith("`'") for phrase in log.how):  # one example does for all columns
        log.say(f"{shown(example[0])} as {shown(example[1])}")
    return bare


def _is_spoiled(labels: list[str], counts: Ints, good: Ints, stray: Ints) -> bool:
    """Whether a mix of numbers and words is measurements with stray cells, rather than labels such as 1, 2, control."""
    numbers, different = counts[good].sum(), good.sum()
    if different == 0:
        return False
    if all(stands_for_number(labels[i]) and labels[i].lower() != "none" for i in np.flatnonzero(stray)):
        return True
    if numbers < counts[stray].sum():
        return bool(different > max(_MOST_DOSES, 2 * stray.sum()))
    groups = different <= _MOST_DOSES and numbers >= 2 * different
    return not (groups and counts[stray].min() >= max(2, numbers / different / 4))
