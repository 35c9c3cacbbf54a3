"""How long computations tell the outside of their progress, without knowing who listens."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from threading import Lock
from time import monotonic

Listener = Callable[[str, int, int | None], None]

_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)


def tick(label: str = "", done: int = 0, total: int | None = None) -> None:
    """Report that `done` of `total` units of the work `label` are finished; with no label, just that time passes.

    The listener may raise, which is how a time limit stops the work.
    """
    if listener := _listener.get():
        listener(label, done, total)


@contextmanager
def listening(listener: Listener | None) -> Iterator[None]:
    """Within the block, every `tick` goes to this listener."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


class Clock:
    """Seconds for time limits. It leaves out waits that are not the script's doing: for Numba, or for the reader."""

    def __init__(self) -> None:
        self.read: Callable[[], float] = monotonic  # the process that marks answers puts processor time here
        self._pauses = 0  # they may nest, or overlap in threads
        self._lock = Lock()
        self._paused_at = self._left_out = 0.0

    def now(self) -> float:
        with self._lock:
            return (self._paused_at if self._pauses else self.read()) - self._left_out

    def pause(self) -> None:
        with self._lock:
            self._pauses += 1
            if self._pauses == 1:
                self._paused_at = self.read()

    def resume(self) -> None:
        with self._lock:
            self._pauses -= 1
            if self._pauses == 0:
                self._left_out += self.read() - self._paused_at

    @contextmanager
    def paused(self) -> Iterator[None]:
        self.pause()
        try:
            yield
        finally:
            self.resume()


clock = Clock()
