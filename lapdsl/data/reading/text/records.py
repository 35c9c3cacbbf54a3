"""Split blocks of lines into cells."""

import csv
import re
from itertools import repeat
from typing import NamedTuple

from lapdsl.data.reading.cells import END

SPACES = " "  # as a separator, any run of spaces and tabs
ONE_COLUMN = "\x1f"  # a separator that text does not hold


class Record(NamedTuple):
    line: int
    cells: list[str]


class Split(NamedTuple):
    """The records of a block. If a quote spoils one, `rest` is the text from there on, which starts at `line`.

    With `open_quote`, more text may yet close it.
    """

    records: list[Record]
    rest: str
    line: int
    open_quote: bool = False


def split(block: str, sep: str, line: int) -> Split:
    """The records of a block that starts at `line`, as far as its quotes can be read."""
    block = _squeezed(block, sep)
    if '"' not in block:
        rows = [Record(number, text.split(sep)) for number, text in enumerate(block.split("\n")[:-1], line)]
        return Split(rows, "", line + len(rows))
    if sep != SPACES and '" ' in block:
        block = re.sub(f'" +(?=[{re.escape(sep)}\n])', '"', block)
    done = _split_quoted(block, sep, line)
    if done.rest and '\\"' in block:  # R's write.table escapes quotes with a backslash
        return max(done, _split_quoted(block.replace('\\"', '""'), sep, line), key=lambda attempt: attempt.line)
    return done


def split_regular(block: str, sep: str, width: int) -> str | None:
    """All cells of a block joined by END, if every line is a plain row of `width` cells. This is the fast path."""
    block = "\n" + _squeezed(block, sep)
    if '"' in block:
        quoted = block.split('"')[1::2]
        inside = "".join(quoted)
        opening, closing = block.count(sep + '"') + block.count('\n"'), block.count('"' + sep) + block.count('"\n')
        if sep in inside or "\n" in inside or not opening == closing == len(quoted):
            return None
        block = block.replace('"', "")
    if has_idle_line(block, sep):
        return None
    block = block[1:-1]
    if set(map(str.count, block.split("\n"), repeat(sep))) != {width - 1}:
        return None
    return block.replace("\n", END).replace(sep, END)


def has_idle_line(text: str, sep: str) -> bool:
    """Whether a line after the first is empty, or may be a comment or a rule drawn across the table."""
    return re.search(f"\n(?:[ \t]*#|[-=_ \t{re.escape(sep)}]*\n)", text) is not None


def filled(cells: list[str]) -> int:
    """How many cells there are, up to the last that holds something."""
    count = len(cells)
    while count and not cells[count - 1].strip():
        count -= 1
    return count


def _squeezed(block: str, sep: str) -> str:
    if sep != SPACES:
        return block
    if "\t" in block or "  " in block:
        if '"' in block:
            block = re.sub('("[^"\n]*")|[ \t]+', lambda found: found[1] or " ", block)
        else:
            block = re.sub("[ \t]+", " ", block)
    return block.replace("\n ", "\n").replace(" \n", "\n").removeprefix(" ")


def _split_quoted(block: str, sep: str, line: int) -> Split:
    lines = [text + "\n" for text in block.split("\n")[:-1]]
    reader = csv.reader(lines, delimiter=sep, strict=True, skipinitialspace=f'{sep} "' in block or ' "' in block[:2000])
    records, done = [], 0
    try:
        for cells in reader:
            records.append(Record(line + done, cells or [""]))
            done = reader.line_num
    except csv.Error as error:
        return Split(records, "".join(lines[done:]), line + done, "end of data" in str(error))
    return Split(records, "", line + done)
