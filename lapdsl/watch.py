"""How long computations tell the outside of their progress, without knowing who listens."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from threading import Lock
from time import monotonic

Listener = Callable[[str, int, int | None], None]

_SETTLING = 1.0  # seconds of work before its pace is believed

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


class Pace:
    """How long a piece of work has left, at its pace since its label was first heard."""

    def __init__(self) -> None:
        self._label, self._since, self._first, self._last = "", 0.0, 0, 0

    def time_left(self, label: str, done: int, total: int | None) -> str:
        """Words such as ", about 3 min left" to end a line of progress with, or "" if it is too soon to say."""
        if label != self._label or done < self._last:
            self._label, self._since, self._first = label, monotonic(), done
        self._last, spent = done, monotonic() - self._since
        if not total or spent < _SETTLING or not self._first < done < total:
            return ""
        left = spent * (total - done) / (done - self._first)
        unit, size = ("s", 1) if left < 90 else ("min", 60) if left < 5400 else ("h", 3600)
        return f", about {max(round(left / size), 1)} {unit} left"


@contextmanager
def unlabelled() -> Iterator[None]:
    """Within the block, a `tick` says only that time passes. That is for a short step of some longer work."""
    outer = _listener.get()
    with listening(outer and (lambda *_: outer("", 0, None))):
        yield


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
