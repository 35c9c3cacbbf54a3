"""Where a matrix's table lies in its file: under GEO's description, in one of GenomeStudio's sections, or all over it.

The lines stay bytes, since decoding a gigabyte of digits would take longer than testing them.
"""

import codecs
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from itertools import chain
from pathlib import Path
from typing import NamedTuple

from lapdsl.data.reading.log import Log, Settings
from lapdsl.data.reading.reader import open_text
from lapdsl.data.reading.text.stream import MAX_LINE, byte_blocks, text_blocks
from lapdsl.errors import LapError
from lapdsl.wording import shown

GEO = "GEO series matrix"

_GEO_BEGIN, _GEO_END = "!series_matrix_table_begin", "!series_matrix_table_end"
_SECTION = re.compile(rb'^"?(\[[A-Za-z][\w ]*\])"?[\t,; ]*\r?\n', re.MULTILINE)


class Framed(NamedTuple):
    """A table's lines from `line` on, in blocks of whole lines. `titles` are the other names that GEO gives samples."""

    blocks: Iterator[bytes]
    line: int = 1
    titles: Sequence[str] = ()


@contextmanager
def framed(path: Path, settings: Settings, log: Log) -> Iterator[Framed]:
    with _lines(path, settings, log) as blocks:
        top = next(blocks, b"")
        blocks = chain([top], blocks)
        if log.unit == "line" and re.match(rb"\s*!(Series_|Sample_|series_matrix)", top):
            yield _series(blocks, log)
        elif re.match(rb'\s*"?\[Header\]', top):
            yield _report(top, blocks, settings, log)
        else:
            yield Framed(blocks)


def decoded(block: bytes, log: Log) -> str:
    return "".join(text_blocks([block], log))


@contextmanager
def _lines(path: Path, settings: Settings, log: Log) -> Iterator[Iterator[bytes]]:
    """The file's own bytes if a digit is a byte and lines end in a line feed; otherwise its text in UTF-8."""
    with closing(byte_blocks(path, log, None)) as blocks:
        first = next(blocks, b"")
        is_plain = b"\0" not in first and b"\n" in first and not re.search(rb"\r[^\n]", first)
        if is_plain and settings.encoding is None and settings.sheet is None:
            yield _whole_lines(chain([first.removeprefix(codecs.BOM_UTF8)], blocks), log)
            return
    with open_text(path, log, settings, None) as texts:
        yield (text.encode(errors="replace") for text in texts)


def _whole_lines(blocks: Iterable[bytes], log: Log) -> Iterator[bytes]:
    held = b""
    for block in blocks:
        if end := block.rfind(b"\n") + 1:
            yield held + memoryview(block)[:end]
            held = b""
        held += block[end:]
        if len(held) > MAX_LINE:
            raise LapError(f"{log.name} has a line of more than {MAX_LINE:,} characters, the limit; is it a table?")
    if held:
        yield held + b"\n"


def _series(blocks: Iterator[bytes], log: Log) -> Framed:
    """The table of a GEO series matrix, which stands between two marks below the study's description."""

    def table(rest: bytes) -> Iterator[bytes]:
        for block in chain([rest], blocks):
            if b"!" in block and _GEO_END.encode() in block:
                yield block[: block.index(_GEO_END.encode())]
                return
            yield block
        raise LapError(f"{log.name} is a {GEO} that is cut short, before `{_GEO_END}`; download it again")

    line, titles = 1, list[str]()
    for block in blocks:
        above, begin, rest = block.partition(_GEO_BEGIN.encode())
        if found := re.search(rb"^!Sample_title\t[^\r\n]*", above, re.MULTILINE):
            titles = [title.strip('"\n') for title in decoded(found[0], log).split("\t")]
        line += above.count(b"\n")
        if begin:
            log.say(GEO)
            return Framed(table(rest.partition(b"\n")[2]), line + 1, titles)
    raise LapError(f"{log.name} starts as a {GEO} does, but has no line `{_GEO_BEGIN}`")


def _report(top: bytes, blocks: Iterator[bytes], settings: Settings, log: Log) -> Framed:
    """GenomeStudio's report has sections, such as `[Header]`. The matrix is the next, or the one that `skip=` is in."""

    def table(rest: bytes) -> Iterator[bytes]:
        for block in chain([rest], blocks):
            if b"[" in block and (section := _SECTION.search(block)):
                yield block[: section.start()]
                message = f"left out the rest of {log.name}, from its section {shown(section[1].decode())} on"
                if all(entry["message"] != message for entry in log.notes):
                    log.note("skipped", message)
                return
            yield block

    if settings.skip is not None:
        skipped = bytearray()
        while skipped.count(b"\n") < settings.skip and (block := next(blocks, None)) is not None:
            skipped += block
        *above, rest = bytes(skipped).split(b"\n", settings.skip)
        return Framed(chain([b"\n" * len(above)], table(rest)))
    sections = list(_SECTION.finditer(top))
    if len(sections) < 2:
        return Framed(blocks)
    next(blocks)
    log.say(f"section {sections[1][1].decode()}")
    return Framed(table(top[sections[1].end() :]), top.count(b"\n", 0, sections[1].end()) + 1)
