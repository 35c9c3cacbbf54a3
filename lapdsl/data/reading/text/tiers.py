"""Headers of several rows.

    Q1,cond                                      ,,Pos. 1,,Pos. 2,
    How tired are you?,Condition                 Well,Sample,Meth,Quality,Meth,Quality
    {"ImportId":"QID4"},{"ImportId":"cond"}

On the left a row of field codes or types ends the header, and the names are above it. On the right a name needs both
rows: `Pos. 1 Meth`.
"""

import re
from collections import Counter
from itertools import pairwise, zip_longest

from lapdsl.data.reading.text.records import Record
from lapdsl.data.reading.words import is_missing, looks_numeric

_SEARCHED = 40  # rows, and cells of each
_CODE = re.compile(r"\{\W{0,3}ImportId\b.*|CDE_ID:\d*")  # of Qualtrics, and of TCGA's clinical tables
_NUMBER_TYPE = re.compile(r"<?(numeric|number|num|continuous|real|double|dbl|float\d*|integer|int\d*|[fi](32|64))>?")
_OTHER_TYPE = re.compile(
    r"<?(categorical|category|discrete|nominal|ordinal|factor|fct|string|str|text|character|chr|object|date|datetime"
    r"|dttm|time|logical|lgl|boolean|bool)>?"
)


def coded_header(rows: list[Record]) -> tuple[int, int] | None:
    """If a row of field codes or types follows the names: the index of the names' row, and of that one."""
    for i in range(1, min(len(rows), _SEARCHED)):
        cells = list(filter(None, rows[i].cells))[:_SEARCHED]
        if not cells:
            continue
        has_codes = 2 * sum(_CODE.fullmatch(cell) is not None for cell in cells) > len(cells)
        has_types = cells[0].lower() == "#q2:types" or (i + 1 < len(rows) and _gives_types(rows[i], rows[i + 1]))
        if not (has_codes or has_types):
            continue
        if above := [k for k in (i - 2, i - 1) if k >= 0 and _could_be_names(rows[k], rows[i])]:
            tersest = min(reversed(above), key=lambda k: "".join(rows[k].cells).count(" "))  # names are terse
            return above[0] if has_codes else tersest, i
    return None


def joined_names(upper: list[str], lower: list[str]) -> list[str] | None:
    """Names from both rows, if the lower repeats itself and the upper tells the repeats apart.

    An upper cell reaches over the empty ones to its right, as a merged cell does.
    """
    counts = Counter(filter(None, lower))
    names, group = [], ""
    for own, name in zip_longest(upper, lower, fillvalue=""):
        group = own or group
        names.append(f"{group} {name}" if counts[name] > 1 and group else name or own)
    given = list(filter(None, names))
    return names if max(counts.values(), default=0) > 1 and len(set(given)) == len(given) else None


def replicate_names(header: list[str], numbers: list[bool]) -> list[str] | None:
    """Names for a header such as Prism's `Dose,Control,,,Treated,,`, which has a group's name over its first replicate.

    They are `Control_1`, `Control_2` and so on. `numbers` says which columns hold numbers.
    """
    names = [*header, *[""] * (len(numbers) - len(header))]
    spans = pairwise([*(j for j in range(len(numbers)) if names[j]), len(numbers)])
    runs = [[j for j in range(start, stop) if numbers[j]] for start, stop in spans if numbers[start]]
    groups = [(names[run[0]], run) for run in runs if len(run) > 1]
    for name, run in groups:
        for count, j in enumerate(run, 1):
            names[j] = f"{name}_{count}"
    return names if len(groups) > 1 else None


def _could_be_names(row: Record, codes: Record) -> bool:
    cells = [cell for cell in row.cells if cell]
    fits = len(cells) >= sum(map(bool, codes.cells)) - (not row.cells[0])
    return fits and 2 * sum(map(looks_numeric, cells)) < len(cells) and not row.cells[0].startswith("# ")


def _gives_types(row: Record, below: Record) -> bool:
    """Whether every cell names a type, and the types of numbers stand over numbers."""
    given = map(str.lower, filter(None, row.cells))
    if not all(_NUMBER_TYPE.fullmatch(cell) or _OTHER_TYPE.fullmatch(cell) for cell in given):
        return False
    types = [cell.lower() for cell in row.cells]
    under = [cell for kind, cell in zip(types, below.cells, strict=False) if _NUMBER_TYPE.fullmatch(kind)]
    numbers = any(map(looks_numeric, under)) and all(looks_numeric(cell) or is_missing(cell) for cell in under)
    return numbers and sum(map(bool, types)) > 1
