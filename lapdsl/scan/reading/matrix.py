"""The way in to a matrix in a file, whatever its format."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import NamedTuple, Protocol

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


class MatrixFile(NamedTuple):
    """A file and how to read it. `stamp` tells whether it is still the file that it was."""

    path: Path
    settings: Settings
    transpose: bool
    id_name: str | None
    measure: str | None
    stamp: tuple[int, ...]

    def open(self, cleanup: ExitStack) -> Matrix:
        """A change to the file before `cleanup` closes is an error then, and explains any other error."""
        cleanup.enter_context(self._unchanged())
        return _open(self, cleanup)

    @property
    def changed(self) -> bool:
        return stamp_of(self.path) != self.stamp

    @contextmanager
    def _unchanged(self) -> Iterator[None]:
        try:
            yield
        except LapError:
            if not self.changed:
                raise
        if self.changed:
            raise LapError(f"{self.path.name} changed while it was being read; try again once nothing is writing to it")


def stamp_of(path: Path) -> tuple[int, ...]:
    try:
        status = path.stat()
    except OSError:
        return ()
    return (status.st_size, status.st_mtime_ns, status.st_ino) if path.is_file() else ()


def _open(source: MatrixFile, cleanup: ExitStack) -> Matrix:
    path, settings, transpose, id_name, measure, _ = source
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

        if transpose:
            return TransposedParquet(path, settings, log, id_name)
        return ParquetMatrix(path, settings, log, measure)
    if transpose:
        return TransposedText(path, settings, log, id_name, cleanup)
    return TextMatrix(path, settings, log, measure)
