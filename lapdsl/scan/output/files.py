"""Write given columns to a file."""

import os
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import chain
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from lapdsl.errors import LapError
from lapdsl.extras import require
from lapdsl.files import replacing, require_replaceable
from lapdsl.inference.resampling.batches import cores
from lapdsl.scan import executors
from lapdsl.scan.output.lines import lines
from lapdsl.watch import tick

# Text is of type object, with "" for missing. A genome's columns only stand for arrays, and give one for a slice.
Columns = dict[str, Any]

_SEPARATORS = {".csv": ",", ".tsv": "\t", ".txt": "\t"}
_PURPOSE = "writing Parquet files"
_ROWS = 10_000  # turned into text at once
_ROWS_IN_GROUP = 250_000  # of a Parquet file
_MOST_THREADS = 4  # more would only wait for the interpreter's lock


def checked(path: Path, others: Sequence[str] = ()) -> Path:
    """Refuse now what `write` would refuse after the whole scan. The caller itself writes the `others` endings."""
    if path.suffix.lower() == ".parquet":
        require("pyarrow.parquet", "parquet", _PURPOSE)
    elif _separator(path) is None:
        unpacked = " or ".join([".parquet", *others])
        raise LapError(f'"{path.name}" must end in .csv, .tsv or .txt, with or without .gz, or in {unpacked}')
    require_replaceable(path)
    if not os.access(path.resolve().parent, os.W_OK):
        raise LapError(f'cannot write "{path}": its folder may not be written to')
    return path


def write(path: Path, columns: Columns) -> None:
    separator = _separator(path)
    with replacing(path, costly=True) as draft, draft.open("wb") as file:
        if separator is None:
            _write_parquet(file, columns)
        else:
            file.writelines(_text(columns, separator, path.suffix.lower() == ".gz"))


def _write_parquet(file: BinaryIO, columns: Columns) -> None:
    arrow, parquet = (require(module, "parquet", _PURPOSE) for module in ("pyarrow", "pyarrow.parquet"))
    with suppress(Exception):  # the first array makes pyarrow try pandas, which is not needed and may fail to load
        arrow.array(np.zeros(1))

    def as_arrow(key: str, values: NDArray[Any]) -> Any:
        if values.dtype == object:
            return arrow.array(values, "string", mask=values == "")
        numbers = arrow.array(values, from_pandas=True)
        return numbers.cast("int32") if key == "df" else numbers

    def table(start: int, stop: int) -> Any:
        return arrow.table({key: as_arrow(key, np.asarray(values[start:stop])) for key, values in columns.items()})

    total = len(next(iter(columns.values())))
    with parquet.ParquetWriter(file, table(0, 0).schema) as writer:
        for start in range(0, total, _ROWS_IN_GROUP):
            tick("rows written", start, total)
            writer.write_table(table(start, start + _ROWS_IN_GROUP))


def _separator(path: Path) -> str | None:
    return _SEPARATORS.get(Path(path.name.lower().removesuffix(".gz")).suffix)


def _text(columns: Columns, separator: str, packed: bool) -> Iterator[bytes]:
    """The header, and then the rows in runs. A gzip file may have many parts, so threads pack the runs."""
    total = len(next(iter(columns.values())))
    header = [np.array([key], object) for key in columns]
    runs = ([values[start : start + _ROWS] for values in columns.values()] for start in range(0, total, _ROWS))
    with executors.threads(min(cores(), _MOST_THREADS)) as executor:
        texts = executors.in_order(executor, _packed_lines if packed else lines, separator, chain([header], runs))
        for done, text in enumerate(texts):
            tick("rows written", min(done * _ROWS, total), total)
            yield text


def _packed_lines(separator: str, columns: list[NDArray[Any]]) -> bytes:
    import gzip

    return gzip.compress(lines(separator, columns), 3, mtime=0)  # with no time, so that runs give equal bytes
