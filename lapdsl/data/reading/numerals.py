"""Numbers as people write them: decimal commas, thousands separators, percent signs, typographic minus signs."""

import re
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from lapdsl.arrays import Floats
from lapdsl.data.reading.cells import END, Cells
from lapdsl.data.reading.words import is_unit

OTHER_MARK = {".": ",", ",": "."}

_PLAIN = str.maketrans("−–‐‑－＋．，％’\u00a0\u202f\u2009０１２３４５６７８９", "-----+.,%'   0123456789")
_CURRENCY = "$€£¥₹"
_END_TO_SPACE = bytes.maketrans(END.encode(), b" ")
_EXACT_DIGITS = 15  # a float holds every whole number of so many
_WORTH_NUMPY = 5_000  # bytes; `float` reads fewer sooner
_POWERS = np.array([float(10**power) for power in range(_EXACT_DIGITS + 1)])


class Numeral(NamedTuple):
    """A number, the sign or unit that came with it, and whether its digits were grouped in thousands."""

    value: float
    unit: str = ""
    grouped: bool = False


def plain_numbers(cells: Cells, mark: str, missing: Iterable[str], always: bool = False) -> Floats | None:
    """The column as numbers, if every cell is a plain one or missing. This is the fast path.

    `always` says that some of `missing` may themselves be numbers.
    """
    text = cells.text
    if "_" in text or not text.isascii() or (mark == "," and re.search(r"\.\d|\d\.", text)):
        return None
    blanks = {cell.replace(",", ".") if mark == "," else cell: "nan" for cell in missing}
    parts = []
    for piece in cells.pieces():
        piece = piece.replace(",", ".") if mark == "," else piece
        values = None if always else _short_decimals(piece)
        if values is None:
            typed = piece.split(END)
            values = None if always else _floats(typed, len(typed))
        if values is None:
            typed = list(map(str.strip, typed)) if " " in piece else typed
            values = _floats(map(blanks.get, typed, typed), len(typed))
        if values is None:
            return None
        parts.append(values)
    return np.concatenate(parts)


def _short_decimals(piece: str) -> Floats | None:
    """Cells such as -12.345, NA or nothing, several times faster than `float` reads them; None if there are others.

    With at most 15 digits, both 12345 and 10^3 are exact as floats, so their quotient is rounded just as `float` would.
    """
    raw = f"{END}{piece}{END}".encode()
    if len(raw) < _WORTH_NUMPY:
        return None
    if b"N" in raw:
        raw = raw.replace(b"\0NA\0", b"\0\0").replace(b"\0NA\0", b"\0\0")  # twice, since neighbours share an END
    if raw.translate(None, b"\0-.0123456789"):
        return None
    chars = np.frombuffer(raw, np.uint8)
    marks = np.flatnonzero((chars == 0) | (chars == ord(".")))
    is_point = chars[marks] != 0
    at_end = np.flatnonzero(~is_point)
    ends = marks[at_end]
    sizes, points = np.diff(ends) - 1, np.diff(at_end) - 1
    negative = chars[ends[:-1] + 1] == ord("-")
    digits, present = sizes - points - negative, sizes > 0
    malformed = points.max() > 1 or negative.sum() != raw.count(b"-") or (present & (digits == 0)).any()
    if malformed or digits.max() > _EXACT_DIGITS:
        return None
    values = np.full(len(sizes), np.nan)
    if present.any():
        values[present] = np.fromstring(raw.translate(_END_TO_SPACE, b"-."), np.int64, sep=" ")
    decimals = (ends[1:] - marks[at_end[1:] - 1] - 1) * points
    return values / _POWERS[decimals] * (1 - 2 * negative)


def _floats(cells: Iterable[str], many: int) -> Floats | None:
    try:
        return np.fromiter(map(float, cells), float, many)
    except ValueError:
        return None


def numeral_reader(mark: str) -> Callable[[str], Numeral | None]:
    """A function that reads one cell in any spelling with that decimal mark, and gives None if it is no number."""
    point, group = re.escape(mark), re.escape(OTHER_MARK[mark])
    pattern = re.compile(
        rf"([-+]?)([{_CURRENCY}]?) ?([-+]?)"
        rf"([1-9]\d{{0,2}}([{group}' ])\d{{3}}(?:\5\d{{3}})*|\d+|(?={point}\d))(?:{point}(\d*))?"
        r"(?:[eE]([-+]?\d{1,9}))? ?([^\d\s.,+-].{0,15})?"
    )

    def read(cell: str) -> Numeral | None:
        cell = cell if cell.isascii() else cell.translate(_PLAIN)
        if cell.lower().lstrip("+-") in ("inf", "infinity", "∞"):
            return Numeral(-np.inf if cell[0] == "-" else np.inf)
        found = pattern.fullmatch(cell) if len(cell) < 400 else None
        if found is None:
            return None
        sign, currency, late_sign, whole, grouping, fraction, exponent, unit = found.groups("")
        if (sign and late_sign) or (unit and (currency or not (unit in _CURRENCY or is_unit(unit)) or unit[0] in "([")):
            return None
        # Moving the exponent makes 45.79% the very number that 0.4579 is, which dividing by 100 would not.
        power = int(exponent or 0) - 2 * (unit == "%")
        digits = whole.replace(grouping, "") if grouping else whole
        return Numeral(float(f"{sign}{late_sign}{digits}.{fraction}e{power}"), currency or unit, bool(grouping))

    return read


def certain_mark(cells: Cells) -> str | None:
    """The decimal mark that most of the column's telling cells have. `0,125` and `1.234,5` tell; `1,234` does not."""
    for text in (cells.text[:20_000], cells.text):
        votes = {mark: len(re.findall(_telling(mark), text)) if "." in text or "," in text else 0 for mark in ".,"}
        if any(votes.values()):
            return max(votes, key=votes.__getitem__)
    return None


def doubtful_cell(cells: Cells, mark: str) -> str | None:
    """The first cell in which `mark` could be either the decimal mark or a thousands separator."""
    one_group = rf"{END} *([-+−]?[{_CURRENCY}]?[1-9]\d{{0,2}}[{mark}]\d{{3}})(?![\d.,])"
    found = mark in cells.text and re.search(one_group, cells.text)
    return found[1] if found else None


def _telling(mark: str) -> str:
    other = OTHER_MARK[mark]
    return (
        rf"{END} *[-+−]?[{_CURRENCY}]?(?:(?:0?|\d{{4,}}|\d{{1,3}}(?:[{other}'’ \u00a0\u202f]\d{{3}})+)[{mark}]\d+"
        rf"|\d{{1,3}}[{mark}](?:\d\d?|\d{{4,}}|\d+(?=[eE]))|\d{{1,3}}(?:[{other}]\d{{3}}){{2,}})(?![\d.,])"
    )
