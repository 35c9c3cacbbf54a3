"""From a file's bytes to blocks of whole lines. Nothing here holds more than a block, so files of any size pass."""

import codecs
import io
import os
import re
from collections.abc import Generator, Iterable, Iterator
from itertools import chain
from pathlib import Path

from lapdsl.data.reading.log import Log
from lapdsl.encoding import decode
from lapdsl.errors import LapError
from lapdsl.watch import tick
from lapdsl.wording import shown

MAX_BYTES = 1_000_000_000  # unpacked
MAX_LINE = 50_000_000  # characters
BLOCK = 1 << 18
FEWER_COLUMNS = "save only the columns that you need"


def byte_blocks(path: Path, log: Log, limit: int | None = MAX_BYTES) -> Generator[bytes, None, None]:
    """A file's bytes, unpacked if they are gzipped, and at most `limit` of them. A pipe will do as the file."""
    try:
        with path.open("rb") as file:
            size = os.fstat(file.fileno()).st_size
            if file.peek(2)[:2] == b"\x1f\x8b":
                log.say("gzip")
                blocks = _unpacked(file, size, log, limit)
            else:
                check_size(size, log, limit)
                blocks = _limited(file, log, limit)
            for count, block in enumerate(blocks):
                tick(f"reading {log.name}" if count and size else "", file.tell() if size else 0, size)
                yield block
    except OSError as error:
        raise LapError(f"cannot read {log.name}: {error.strerror or error}") from None


def check_size(size: int, log: Log, limit: int | None = MAX_BYTES) -> None:
    """Refuse a file that unpacks to more than `limit` bytes."""
    if limit is not None and size > limit:
        raise LapError(f"{log.name} holds more than {limit / 1e6:,g} MB, the limit; {FEWER_COLUMNS}")


def _limited(file: io.BufferedIOBase, log: Log, limit: int | None) -> Iterator[bytes]:
    size = 0
    while block := file.read(BLOCK) + file.readline(MAX_LINE):  # so that no block ends inside a UTF-8 character
        size += len(block)
        check_size(size, log, limit)
        yield block


def _unpacked(file: io.BufferedReader, size: int, log: Log, limit: int | None) -> Iterator[bytes]:
    import gzip
    import zlib

    try:
        if limit is not None and size > 4:
            # The last four bytes state the unpacked size, unless the file is cut short. Check before keeping any.
            file.seek(-4, os.SEEK_END)
            stated = int.from_bytes(file.read(4), "little")
            file.seek(0)
            if stated > limit:
                for _ in _limited(gzip.GzipFile(fileobj=file), log, limit):
                    tick()
                file.seek(0)
        yield from _limited(gzip.GzipFile(fileobj=file), log, limit)
    except (EOFError, zlib.error, gzip.BadGzipFile):
        raise LapError(f"{log.name} is a gzip file that is damaged or cut short; copy or download it again") from None


def text_blocks(blocks: Iterable[bytes], log: Log, encoding: str | None = None) -> Iterator[str]:
    """Decoded blocks of whole lines, each line ending in a line feed whatever the file has."""
    if encoding:
        log.say(encoding)
    return whole_lines(_decoded(iter(blocks), encoding, log), log)


def whole_lines(texts: Iterable[str], log: Log) -> Iterator[str]:
    """The same text, cut only at line ends."""
    newlines = io.IncrementalNewlineDecoder(None, translate=True)
    held: list[str] = []
    for text in texts:
        if "\0" in text or len(re.findall("[\x01-\x08\x0e-\x19]", text[:2000])) > 20:
            raise LapError(f"{log.name} holds binary data, not a table in text; save it as CSV, or give `encoding=`")
        # Files that were joined keep their byte-order marks, and DOS programs end theirs with Ctrl-Z.
        text = newlines.decode(text.replace("\x1a", "") if "\x1a" in text else text).replace("\ufeff", "")
        if end := text.rfind("\n") + 1:
            yield "".join(held) + text[:end]
            held = []
        held.append(text[end:])
        if sum(map(len, held)) > MAX_LINE:
            raise LapError(f"{log.name} has a line of more than {MAX_LINE:,} characters, the limit; is it a table?")
    if any(held):
        yield "".join([*held, "\n"])


def peek(blocks: Iterator[str], lines: int = 30) -> tuple[str, Iterator[str]]:
    """A sample from the start, of at least a block and so many lines if there are, and all the blocks again."""
    taken, size = [], 0
    for block in blocks:
        taken.append(block)
        lines -= block.count("\n")
        size += len(block)
        if (lines <= 0 and size >= BLOCK // 2) or size > MAX_LINE:
            break
    return "".join(taken), chain(taken, blocks)


def _decoded(blocks: Iterator[bytes], encoding: str | None, log: Log) -> Iterator[str]:
    """Unless the encoding is given, the first block that is not ASCII settles it."""
    while encoding is None and (block := next(blocks, None)) is not None:
        if block.isascii():
            yield block.decode("ascii")
        else:
            encoding, blocks = _encoding_of(block, log), chain([block], blocks)
    try:
        "\n".encode(encoding or "ascii")  # refuses the codecs that are not for text
    except (LookupError, ValueError):
        raise LapError(f'no encoding "{encoding}"; common ones are "utf-8", "utf-16", "cp1252" and "cp1250"') from None
    try:
        yield from codecs.iterdecode(blocks, encoding or "ascii")
    except UnicodeError:
        cure = "name its encoding with `encoding=`, or save it as UTF-8"
        raise LapError(f"{log.name} is not valid {encoding}; {cure}") from None


def _encoding_of(block: bytes, log: Log) -> str:
    try:
        text, encoding = decode(block + b" " * (len(block) % 2), log.name)  # UTF-16 comes in pairs of bytes
    except LapError as error:
        raise LapError(f"{error.message}, or give `encoding=`") from None
    if encoding == "utf_16":
        log.say("UTF-16")
    elif encoding == "cp1252" and "Windows-1252" not in log.how:
        word = re.findall(r"\w{0,20}[^\0-\x7f]\w*", text)[0]
        log.say("Windows-1252")
        log.note(
            "encoding",
            f"{log.name} is not UTF-8, and was read as Windows-1252, which gives {shown(word)}; "
            'if that is wrong, name the encoding, as in encoding="cp1250"',
        )
    return encoding.replace("_", "-")
