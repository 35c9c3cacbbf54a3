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
from lapdsl.report.csv import cell
from lapdsl.watch import tick

Columns = dict[str, NDArray[Any]]  # text is of type object, with "" for missing

_SEPARATORS = {".csv": ",", ".tsv": "\t", ".txt": "\t"}
_PURPOSE = "writing Parquet files"
_ROWS = 20_000  # written at once
_DIGITS = "%.12g"  # beyond these, rounding differs between machines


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
    with replacing(path) as draft, draft.open("wb") as file:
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
    for start in range(0, total, _ROWS):
        tick("rows written", start, total)
        formats, lists = zip(
            *(_cells(values[start : start + _ROWS], separator) for values in columns.values()), strict=True
        )
        yield "".join(map((separator.join(formats) + "\n").__mod__, zip(*lists, strict=True))).encode()


def _cells(values: NDArray[Any], separator: str) -> tuple[str, list[Any]]:
    """A format, and what to give it."""
    if values.dtype == object:
        return "%s", _texts(values.tolist(), separator)
    if values.dtype.kind == "i":
        return "%d", values.tolist()
    if np.isfinite(values).all():
        return _DIGITS, values.tolist()
    return "%s", [
        _DIGITS % value if known else "" for value, known in zip(values.tolist(), np.isfinite(values), strict=True)
    ]


def _texts(texts: list[str], separator: str) -> list[str]:
    """Cells that no spreadsheet will run and no reader will split."""
    joined = "\n".join(["", *texts])
    if re.fullmatch(r"[\w.:/\n-]*", joined) and "\n-" not in joined and joined.count("\n") == len(texts):
        return texts
    return [
        '"' + text.replace('"', '""') + '"' if any(mark in text for mark in (separator, '"', "\n", ";")) else text
        for text in map(cell, texts)
    ]
