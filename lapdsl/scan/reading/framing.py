"""Where a matrix's table lies in its file: under GEO's description, in a section of GenomeStudio's, or all over it."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from typing import NamedTuple

from lapdsl.data.reading.log import Log, Settings
from lapdsl.data.reading.reader import open_text
from lapdsl.errors import LapError
from lapdsl.wording import shown

GEO = "GEO series matrix"

_GEO_BEGIN, _GEO_END = "!series_matrix_table_begin", "!series_matrix_table_end"
_SECTION = re.compile(r'^"?(\[[A-Za-z][\w ]*\])"?[\t,; ]*\n', re.MULTILINE)


class Framed(NamedTuple):
    """A table's lines from `line` on, in blocks of whole lines. `titles` are the other names that GEO gives samples."""

    blocks: Iterator[str]
    line: int = 1
    titles: Sequence[str] = ()


@contextmanager
def framed(path: Path, settings: Settings, log: Log) -> Iterator[Framed]:
    with open_text(path, log, settings, None) as blocks:
        top = next(blocks, "")
        blocks = chain([top], blocks)
        if log.unit == "line" and re.match(r"\s*!(Series_|Sample_|series_matrix)", top):
            yield _series(blocks, log)
        elif re.match(r'\s*"?\[Header\]', top):
            yield _report(top, blocks, settings, log)
        else:
            yield Framed(blocks)


def _series(blocks: Iterator[str], log: Log) -> Framed:
    """The table of a GEO series matrix, which stands between two marks below the study's description."""

    def table(rest: str) -> Iterator[str]:
        for block in chain([rest], blocks):
            if "!" in block and _GEO_END in block:
                yield block[: block.index(_GEO_END)]
                return
            yield block
        raise LapError(f"{log.name} is a {GEO} that is cut short, before `{_GEO_END}`; download it again")

    line, titles = 1, list[str]()
    for block in blocks:
        above, begin, rest = block.partition(_GEO_BEGIN)
        if found := re.search(r"^!Sample_title\t.*", above, re.MULTILINE):
            titles = [title.strip('"') for title in found[0].split("\t")]
        line += above.count("\n")
        if begin:
            log.say(GEO)
            return Framed(table(rest.partition("\n")[2]), line + 1, titles)
    raise LapError(f"{log.name} starts as a {GEO} does, but has no line `{_GEO_BEGIN}`")


def _report(top: str, blocks: Iterator[str], settings: Settings, log: Log) -> Framed:
    """GenomeStudio's report has sections, such as `[Header]`. The matrix is the next, or the one that `skip=` is in."""

    def table(rest: str) -> Iterator[str]:
        for block in chain([rest], blocks):
            if "[" in block and (section := _SECTION.search(block)):
                yield block[: section.start()]
                message = f"left out the rest of {log.name}, from its section {shown(section[1])} on"
                if all(entry["message"] != message for entry in log.notes):
                    log.note("skipped", message)
                return
            yield block

    if settings.skip is not None:
        skipped = ""
        while skipped.count("\n") < settings.skip and (block := next(blocks, None)) is not None:
            skipped += block
        *above, rest = skipped.split("\n", settings.skip)
        return Framed(chain(["\n" * len(above)], table(rest)))
    sections = list(_SECTION.finditer(top))
    if len(sections) < 2:
        return Framed(blocks)
    next(blocks)
    log.say(f"section {sections[1][1]}")
    return Framed(table(top[sections[1].end() :]), top.count("\n", 0, sections[1].end()) + 1)
