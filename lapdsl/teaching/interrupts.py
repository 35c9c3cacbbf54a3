"""Lets an interrupt stop a cell's own work, and nothing else.

One that strikes while the kernel sends a message is lost or takes the reply with it, and the notebook then waits for
ever.
"""

from collections.abc import Iterator
from contextlib import contextmanager


class Interrupts:
    def __init__(self) -> None:
        self.heard = False
        self._allowed = False

    def hear(self, *_: object) -> None:
        """The handler of SIGINT."""
        self.heard = True
        self._raise_if_due()

    @contextmanager
    def allowed(self, allowed: bool = True) -> Iterator[None]:
        """An interrupt that comes while they are not allowed waits until they are."""
        before = self._allowed
        try:
            self._allowed = allowed
            self._raise_if_due()
            yield
        finally:
            self._allowed = before
        self._raise_if_due()

    def _raise_if_due(self) -> None:
        if self.heard and self._allowed:
            raise KeyboardInterrupt
