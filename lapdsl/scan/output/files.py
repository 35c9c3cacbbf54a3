"""Write given columns to a file."""

import os
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import groupby
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from lapdsl.arrays import Floats
from lapdsl.errors import LapError
from lapdsl.extras import optional, require
from lapdsl.files import replacing, require_replaceable
from lapdsl.inference.resampling.batches import cores
from lapdsl.report.csv import cell
from lapdsl.scan import executors
from lapdsl.watch import tick

Columns = dict[str, NDArray[Any]]  # text is of type object, with "" for missing

_SEPARATORS = {".csv": ",", ".tsv": "\t", ".txt": "\t"}
_PURPOSE = "writing Parquet files"
_DIGITS = 12  # beyond these, rounding differs between machines
_ROWS = 10_000  # turned into text at once
_WORTH_ARROW = 80_000  # rows, of which Python writes about so many while pyarrow loads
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
    if "df" in arrays:
        arrays["df"] = arrays["df"].cast("int32")
    parquet.write_table(arrow.table(arrays), file)


def _separator(path: Path) -> str | None:
    return _SEPARATORS.get(Path(path.name.lower().removesuffix(".gz")).suffix)


def _text(columns: Columns, separator: str) -> Iterator[bytes]:
    yield (separator.join(_texts(list(columns), separator)) + "\n").encode()
    total = len(next(iter(columns.values())))
    runs = ([values[start : start + _ROWS] for values in columns.values()] for start in range(0, total, _ROWS))
    by_arrow = total >= _WORTH_ARROW and optional("pyarrow.csv") is not None
    with executors.threads(min(cores(), _MOST_THREADS)) as executor:
        for done, lines in enumerate(executors.in_order(executor, _lines, (separator, by_arrow), runs)):
            tick("rows written", done * _ROWS, total)
            yield lines


def _lines(style: tuple[str, bool], columns: list[NDArray[Any]]) -> bytes:
    """Neighbouring columns of numbers are turned into text together."""
    (separator, by_arrow), cells = style, list[list[str]]()
    for is_text, run in groupby(columns, lambda values: values.dtype == object):
        if is_text:
            cells += [_texts(values.tolist(), separator) for values in run]
        else:
            cells.append((_numbers_by_arrow if by_arrow else _numbers)(np.array(list(run), float), separator))
    return "\n".join([*map(separator.join, zip(*cells, strict=True)), ""]).encode()


def _numbers(columns: Floats, separator: str) -> list[str]:
    """The text of each row of some columns (c, k). What is not finite has none."""
    lines = (separator.join([f"%.{_DIGITS}g"] * len(columns)) + "\n") * columns.shape[1]
    finite = np.where(np.isfinite(columns), columns, np.nan)
    return (lines % tuple(finite.T.ravel().tolist())).replace("nan", "").splitlines()


def _numbers_by_arrow(columns: Floats, separator: str) -> list[str]:
    """The same text, sooner, and mostly without the interpreter's lock.

    pyarrow writes a number's shortest digits, so it gets the numbers rounded. Rows in which that rounding is in doubt,
    or which need an exponent, are left to Python.
    """
    import pyarrow.csv

    ordinary = (np.abs(columns) >= 1e-4) & (np.abs(columns) < 1e9)
    values = np.where(ordinary, columns, 1.0)
    scales = 10 ** (_DIGITS - 1 - np.floor(np.log10(np.abs(values))).astype(np.int64))
    digits = np.rint(values * scales)
    ordinary &= np.abs(values * scales - digits) < 0.499
    # `pyarrow.array` would import pandas.
    buffers, sink = map(pyarrow.py_buffer, digits / scales), pyarrow.BufferOutputStream()
    arrays = [pyarrow.Array.from_buffers(pyarrow.float64(), columns.shape[1], [None, buffer]) for buffer in buffers]
    options = pyarrow.csv.WriteOptions(include_header=False, delimiter=separator)
    pyarrow.csv.write_csv(pyarrow.Table.from_arrays(arrays, [""] * len(arrays)), sink, options)
    lines, others = sink.getvalue().to_pybytes().decode().splitlines(), np.flatnonzero(~ordinary.all(axis=0))
    for row, line in zip(others.tolist(), _numbers(columns[:, others], separator), strict=True):
        lines[row] = line
    return lines


def _texts(texts: list[str], separator: str) -> list[str]:
    """Cells that no spreadsheet will run and no reader will split."""
    joined = "\n".join(["", *texts])
    if re.fullmatch(r"[\w.:/\n-]*", joined) and "\n-" not in joined and joined.count("\n") == len(texts):
        return texts
    return [
        '"' + text.replace('"', '""') + '"' if any(mark in text for mark in (separator, '"', "\n", ";")) else text
        for text in map(cell, texts)
    ]
