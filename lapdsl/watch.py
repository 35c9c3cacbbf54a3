"""How long computations tell the outside of their progress, without knowing who listens."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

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
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)
