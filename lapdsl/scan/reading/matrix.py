"""The way in to a matrix in a file, whatever its format."""

from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Protocol

from lapdsl.data.reading.log import Log, Settings
from lapdsl.errors import LapError
from lapdsl.scan.reading.blocks import Pieces
from lapdsl.scan.reading.samples import Matched, Samples
from lapdsl.scan.reading.text import TextMatrix, TransposedText


class Matrix(Protocol):
    log: Log
    sites: int
    counted: bool  # or else `sites` is a guess

    @property
    def labels(self) -> Sequence[str]:
        """What could be its samples' names."""

    def match(self, samples: Samples) -> Matched: ...

    def pieces(self, columns: Sequence[int]) -> Pieces:
        """Every site, in order, on the samples with these indices. It can be called again."""


def open_matrix(path: Path, settings: Settings, transpose: bool, id_name: str | None, cleanup: ExitStack) -> Matrix:
    log = Log(path.name)
    try:
        if not path.is_file():
            raise LapError(f"{log.name} is a pipe or a device, and a matrix is read more than once; save it as a file")
        with path.open("rb") as file:
            is_parquet = file.read(5) == b"PAR1\x15"
    except OSError as error:
        raise LapError(f"cannot read {log.name}: {error.strerror}") from None
    if is_parquet:
        from lapdsl.scan.reading.parquet import ParquetMatrix, TransposedParquet

        return TransposedParquet(path, settings, log, id_name) if transpose else ParquetMatrix(path, settings, log)
    return TransposedText(path, settings, log, id_name, cleanup) if transpose else TextMatrix(path, settings, log)
