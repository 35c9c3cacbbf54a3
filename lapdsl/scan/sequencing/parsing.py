"""From a sample's file to rows of numbers, a few megabytes at a time. pyarrow unpacks and parses."""

from __future__ import annotations

import os
import re
from collections.abc import Generator
from contextlib import closing
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow
from pyarrow import csv

from lapdsl.arrays import Bools, Floats, Ints
from lapdsl.errors import LapError
from lapdsl.scan.reading.positions import LAST_BASE
from lapdsl.scan.sequencing.formats import KNOWN, Layout, cells_of
from lapdsl.wording import shown

CHUNK = 1 << 21  # bytes of text
BLANK = b" \t\r\n,;"  # all that a line without a site may hold

_PACKINGS = {b"\x1f\x8b": "gzip", b"BZh": "bz2", b"\x28\xb5\x2f\xfd": "zstd"}
_BGZIP_END = bytes.fromhex("1f8b08040000000000ff0600424302001b0003000000000000000000")  # the SAM specification's
_LABELS = pyarrow.dictionary(pyarrow.int32(), pyarrow.string())
_POOL = pyarrow.system_memory_pool()  # pyarrow's own would keep what is freed
_MOST_READS = 10**9


class Rows(NamedTuple):
    """The rows of some lines that have any reads, in the file's order."""

    chromosomes: list[str]
    codes: Ints
    keys: Ints  # twice the site's base, counted from 1; and 1 more for the reverse strand
    methylated: Ints
    reads: Ints
    kinds: list[str]  # the contexts or modifications of all the lines


def chunks(path: Path, file: str, size: int | None = None) -> Generator[tuple[bytes, int], None, None]:
    """A file's text in whole lines, each chunk with how many of the file's own bytes have been read.

    Only the last can lack its line end. Messages call the file `file`.
    """
    size, rest = size or CHUNK, b""
    try:
        packing = _packing(path, file)
        raw = pyarrow.OSFile(os.fspath(path), memory_pool=_POOL)
    except OSError as error:
        raise LapError(f"cannot read {file}: {os.strerror(error.errno) if error.errno else error}") from None
    with raw, pyarrow.CompressedInputStream(raw, packing) if packing else raw as stream:
        try:
            while block := stream.read(size):
                if end := block.rfind(b"\n") + 1:
                    yield rest + memoryview(block)[:end], raw.tell()
                    rest = block[end:]
                elif len(rest := rest + block) > 2 * size:
                    raise LapError(f"{file} is not text with a line for each site. Known are {KNOWN}")
        except OSError:
            raise _cut_short(file) from None
        if rest:
            yield rest, raw.tell()


def _packing(path: Path, file: str) -> str | None:
    """bgzip packs in blocks, so a file that lacks some would unpack without a fault. But it marks its end."""
    with path.open("rb") as opened:
        start = opened.read(len(_BGZIP_END))
        if start[:4] == _BGZIP_END[:4] and start[12:16] == _BGZIP_END[12:16]:
            opened.seek(max(path.stat().st_size - len(_BGZIP_END), 0))
            if opened.read() != _BGZIP_END:
                raise _cut_short(file)
    return next((packing for mark, packing in _PACKINGS.items() if start.startswith(mark)), None)


def _cut_short(file: str) -> LapError:
    return LapError(f"{file} is damaged or cut short; copy it or make it again")


def head_of(path: Path, file: str, size: int) -> str:
    """The whole lines in about the first `size` bytes of text."""
    with closing(chunks(path, file, size)) as parts:
        text = next(parts, (b"", 0))[0]
    if b"\0" in text:
        raise LapError(f"{file} is not plain text, nor packed by gzip, bzip2 or zstd. Known are {KNOWN}")
    return text.decode("utf-8-sig", "replace")


def parse(text: bytes, layout: Layout, file: str, first_line: int) -> Rows:
    """The rows of some lines, of which the first has this number in its file."""
    form, skipped = layout.format, max(layout.skipped - first_line + 1, 0)
    if skipped:
        text = b"".join(text.split(b"\n", skipped)[skipped:])
    text = _without_blank_end(text)
    try:
        columns = _columns(text, layout)
    except pyarrow.ArrowInvalid as error:
        raise _fault(text, layout, file, first_line + skipped) or LapError(f"cannot read {file}: {error}") from None

    def numbers(place: int | None) -> Floats:
        return _numbers(columns[place])

    if form.methylated is None:
        reads, percent = numbers(form.reads), numbers(form.percent)
        methylated = np.where(reads == 0, 0.0, np.rint(reads * percent / 100))
    else:
        methylated = numbers(form.methylated)
        reads = methylated + numbers(form.unmethylated) if form.reads is None else numbers(form.reads)
    start = numbers(form.position)
    sound = (methylated >= 0) & (methylated <= reads) & (reads <= _MOST_READS)
    sound &= (start >= form.first_base) & (start < LAST_BASE + form.first_base)
    for values in (start, methylated, reads):
        if values.dtype.kind == "f":
            sound &= values == np.rint(values)
    if not sound.all():
        raise _unsound(text, int(sound.argmin()), layout, file, first_line + skipped)

    keys, kept, kinds = 2 * (start.astype(np.int64) + 1 - form.first_base), reads > 0, list[str]()
    if form.strand is not None:  # the reverse strand's C lies opposite the G, one base further on
        keys += _are_among(columns[form.strand], ("-", "R")) * (-1 if layout.adds_strands else 1)
    if layout.kind is not None:
        column = columns[form.modification if form.context is None else form.context]
        kept, kinds = kept & _are_among(column, (layout.kind,)), column.dictionary.to_pylist()
    chromosomes, which = columns[form.chromosome], slice(None) if kept.all() else np.flatnonzero(kept)
    codes = _numbers(chromosomes.indices)
    return Rows(chromosomes.dictionary.to_pylist(), codes[which], keys[which], methylated[which], reads[which], kinds)


def _without_blank_end(text: bytes) -> bytes:
    """An editor may leave lines of spaces at a file's end, and a spreadsheet rows of empty cells."""
    filled = len(text.rstrip(BLANK))
    return text[: text.find(b"\n", filled) + 1 or None] if filled else b""


def _number_columns(layout: Layout) -> list[int]:
    form = layout.format
    places = form.position, form.percent if form.methylated is None else form.methylated, form.unmethylated, form.reads
    return [place for place in places if place is not None]


def _columns(text: bytes, layout: Layout) -> dict[int | None, Any]:
    """Those that are needed. Whole numbers are quicker to parse as such, but R writes 100000 as 1e+05."""
    form, separator = layout.format, layout.separator
    if separator == " ":
        text, separator = text.replace(b" ", b"\t"), "\t"
    labels = [place for place in (form.chromosome, form.strand, form.context, form.modification) if place is not None]

    def read(whole: Any) -> dict[int | None, Any]:
        types = {place: pyarrow.float64() if place == form.percent else whole for place in _number_columns(layout)}
        named = {str(place): kind for place, kind in (types | dict.fromkeys(labels, _LABELS)).items()}
        table = csv.read_csv(
            pyarrow.BufferReader(text or b"\n"),
            csv.ReadOptions(use_threads=False, block_size=len(text) + 1, column_names=[*map(str, range(layout.width))]),
            csv.ParseOptions(delimiter=separator, quote_char='"' if b'"' in text else False),
            csv.ConvertOptions(column_types=named, include_columns=list(named), null_values=_MISSING[whole]),
            _POOL,
        )
        return {int(name): table[name].combine_chunks(_POOL) for name in named}

    try:
        return read(pyarrow.int64())
    except pyarrow.ArrowInvalid:
        return read(pyarrow.float64())


_MISSING = {pyarrow.int64(): [], pyarrow.float64(): ["", "NA", "N/A"]}  # as the percentage of no reads may be


def _numbers(array: Any) -> Floats:
    """With NaN where missing. pyarrow's `to_numpy` would import pandas."""
    if not len(array):
        return np.empty(0, np.int64)
    valid, data = array.buffers()
    values = np.frombuffer(data, str(array.type), len(array))
    if not array.null_count:
        return values
    return np.where(np.unpackbits(np.frombuffer(valid, np.uint8), count=len(array), bitorder="little"), values, np.nan)


def _are_among(labels: Any, wanted: tuple[str, ...]) -> Bools:
    return np.array([label in wanted for label in labels.dictionary.to_pylist()], bool)[_numbers(labels.indices)]


def _lines(text: bytes, first_line: int) -> list[tuple[int, str]]:
    """Those that are not empty, with their numbers."""
    return [
        (number, line.decode(errors="replace")) for number, line in enumerate(text.splitlines(), first_line) if line
    ]


def _fault(text: bytes, layout: Layout, file: str, first_line: int) -> LapError | None:
    """The error for the first line that pyarrow would not take."""
    for number, line in _lines(text, first_line):
        cells, where = cells_of(line, layout.separator), f"line {number:,} of {file} is {shown(line, 60)}"
        if len(cells) != layout.width:
            cut = "" if text.endswith(b"\n") else "; the file is cut short, so copy it or make it again"
            return LapError(f"{where}, and the first site has {layout.width} columns{cut}")
        for cell in (cells[place] for place in _number_columns(layout)):
            if not re.fullmatch(r"(?i)[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)(e[-+]?[0-9]+)?|-?nan|n/?a|", cell):
                return LapError(f"{where}, which has {shown(cell)} in place of a number")
    return None


def _unsound(text: bytes, row: int, layout: Layout, file: str, first_line: int) -> LapError:
    (number, line), form = _lines(text, first_line)[row], layout.format
    if not text.endswith(b"\n"):
        return _cut_short(file)
    return LapError(
        f"line {number:,} of {file} is {shown(line, 60)}; {form.name} has a position from {form.first_base} to "
        f"{LAST_BASE:,}, and whole numbers of reads, of which at most all are methylated"
    )
