"""Notes that arise deep in an expression or a conversion, and belong to whichever statement is running."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from lapdsl.result import Note, note

_GATHERED: ContextVar[list[Note] | None] = ContextVar("remarks", default=None)


def remark(code: str, message: str) -> None:
    """Add a note, once, however often the expression is worked out."""
    notes = _GATHERED.get()
    if notes is not None and note(code, message) not in notes:
        notes.append(note(code, message))


@contextmanager
def gathered() -> Iterator[list[Note]]:
    """A list that fills with the remarks made inside the block."""
    notes: list[Note] = []
    token = _GATHERED.set(notes)
    try:
        yield notes
    finally:
        _GATHERED.reset(token)
