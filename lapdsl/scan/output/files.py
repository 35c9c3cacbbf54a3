"""Write given columns to a file."""

import os
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from lapdsl.errors import LapError
from lapdsl.extras import require
from lapdsl.files import replacing, require_replaceable
from lapdsl.inference.resampling.batches import cores
from lapdsl.report.csv import cell
from lapdsl.scan import executors
from lapdsl.scan.output.numerals import WORDS, Words, padded, spell
from lapdsl.watch import tick

Columns = dict[str, NDArray[Any]]  # text is of type object, with "" for missing

_SEPARATORS = {".csv": ",", ".tsv": "\t", ".txt": "\t"}
_PURPOSE = "writing Parquet files"
_ROWS = 10_000  # spelled at once
_MOST_BYTES = 2_000_000  # of the slots of one column of text
_MOST_THREADS = 4  # more would only wait for the interpreter's lock


def checked(path: Path) -> Path:
    """Refuse now what `write` would refuse after the whole scan."""
    if path.suffix.lower() == ".parquet":
        require("pyarrow.parquet", "parquet", _PURPOSE)
    elif _separator(path) is None:
        raise LapError(f'"{path.name}" must end in .csv, .tsv or .txt, with or without .gz, or in .parquet')
    require_replaceable(path)
    if not os.access(path.resolve().parent, os.W_OK):
        raise LapError(f'cannot write "{path}": its folder may not be written to')
    return path


def write(path: Path, columns: Columns) -> None:
    separator = _separator(path)
    with replacing(path, costly=True) as draft, draft.open("wb") as file:
        if separator is None:
            _write_parquet(file, columns)
        elif path.suffix.lower() == ".gz":
            import gzip

            with gzip.GzipFile("", "wb", 3, file, mtime=0) as packed:  # no name or time, so that runs give equal bytes
                packed.writelines(_text(columns, separator))
        else:
            file.writelines(_text(columns, separator))


def _write_parquet(file: BinaryIO, columns: Columns) -> None:
    arrow, parquet = (require(module, "parquet", _PURPOSE) for module in ("pyarrow", "pyarrow.parquet"))
    with suppress(Exception):  # the first array makes pyarrow try pandas, which is not needed and may fail to load
        arrow.array(np.zeros(1))
    arrays = {
        key: arrow.array(values, "string", mask=values == "")
        if values.dtype == object
        else arrow.array(values, from_pandas=True)
        for key, values in columns.items()
    }
    arrays["df"] = arrays["df"].cast("int32")
    parquet.write_table(arrow.table(arrays), file)


def _separator(path: Path) -> str | None:
    return _SEPARATORS.get(Path(path.name.lower().removesuffix(".gz")).suffix)


def _text(columns: Columns, separator: str) -> Iterator[bytes]:
    yield (separator.join(_texts(list(columns), separator)) + "\n").encode()
    total = len(columns["response"])
    runs = ([values[start : start + _ROWS] for values in columns.values()] for start in range(0, total, _ROWS))
    with executors.threads(min(cores(), _MOST_THREADS)) as executor:
        for done, lines in enumerate(executors.in_order(executor, _lines, separator, runs)):
            tick("rows written", done * _ROWS, total)
            yield lines


def _lines(separator: str, columns: list[NDArray[Any]]) -> bytes:
    """Cells are laid out in slots of one size, and then the zero bytes that fill those are deleted."""
    longest = max(max(map(len, values.tolist())) for values in columns if values.dtype == object)
    if longest * len(columns[0]) > _MOST_BYTES and len(columns[0]) > 1:
        halves = zip(*(np.array_split(values, 2) for values in columns), strict=True)
        return b"".join(_lines(separator, list(half)) for half in halves)
    slots = [_slots(values, separator) for values in columns]
    for slot, end in zip(slots, [separator] * (len(slots) - 1) + ["\n"], strict=True):
        slot[-1] |= np.frombuffer(end.encode().rjust(8, b"\0"), np.uint64)
    words = np.concatenate(slots)
    return words[words.any(axis=1)].T.tobytes().translate(None, b"\0")


def _slots(values: NDArray[Any], separator: str) -> Words:
    """(words, k), with each cell's last byte free."""
    if len(values) > 1 and (values == values[0]).all():
        return np.repeat(_slots(values[:1], separator), len(values), axis=1)
    if values.dtype == object:
        texts = "\0".join(_texts(values.tolist(), separator)).encode().split(b"\0")
        return padded(texts, max(map(len, texts)) // 8 + 1).T
    slots = np.empty((WORDS, len(values)), np.uint64)
    spell(values.astype(float), slots)
    return slots if slots[-1].any() else slots[:-1]  # no point follows the last digit, so that byte is free too


def _texts(texts: list[str], separator: str) -> list[str]:
    """Cells that no spreadsheet will run and no reader will split."""
    joined = "\n".join(["", *texts])
    if re.fullmatch(r"[\w.:/\n-]*", joined) and "\n-" not in joined and joined.count("\n") == len(texts):
        return texts
    return [
        '"' + text.replace('"', '""') + '"' if any(mark in text for mark in (separator, '"', "\n", ";")) else text
        for text in map(cell, texts)
    ]
