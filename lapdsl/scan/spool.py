"""Temporary files for what a large scan should not keep in memory."""

import tempfile
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from threading import Lock
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from lapdsl.errors import LapError


class Spool:
    """A file without a name, so that nothing is left of it however the program ends. Threads may share one."""

    def __init__(self) -> None:
        with _with_room():
            self._file = tempfile.TemporaryFile()  # noqa: SIM115 (it is open for as long as this object lives)
        self._lock, self._size = Lock(), 0
        weakref.finalize(self, self._file.close)

    def append(self, data: bytes) -> int:
        """Add these bytes, and return where they start."""
        with self._lock, _with_room():
            start = self._file.seek(self._size)
            self._size += self._file.write(data)
            self._file.flush()
        return start

    def read(self, start: int, size: int) -> bytes:
        with self._lock:
            self._file.seek(start)
            return self._file.read(size)

    def mapped(self, kind: DTypeLike) -> NDArray[Any]:
        """The whole file as an array that can be written to. Only the part that is used takes memory, and only until
        the array is dropped.
        """
        import mmap

        return np.frombuffer(mmap.mmap(self._file.fileno(), self._size), kind)


class SharedSpool:
    """A file that one worker of a cluster fills, and all of them read.

    The client makes it and removes it, and no worker ever creates it. So a worker that outlives an interrupted scan
    leaves nothing behind, and one that takes over from a dead worker writes the same bytes in the same places.
    """

    def __init__(self, path: Path) -> None:
        self.path, self._size = path, 0

    def append(self, data: bytes) -> int:
        with self._shared(), self.path.open("r+b") as file:
            start = file.seek(self._size)
            self._size += file.write(data)
        return start

    def read(self, start: int, size: int) -> bytes:
        with self._shared(), self.path.open("rb") as file:
            file.seek(start)
            return file.read(size)

    @contextmanager
    def _shared(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise LapError(
                f"a worker cannot use a temporary file in {self.path.parent} ({error.strerror}); every machine of the "
                "cluster needs that folder under the same path, with leave and room to write in it"
            ) from None


@contextmanager
def _with_room() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        fault = f"cannot write a temporary file in {tempfile.gettempdir()}: {error.strerror}"
        raise LapError(f"{fault}; set TMPDIR to a folder with room") from None
