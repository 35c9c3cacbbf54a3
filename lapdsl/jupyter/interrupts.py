"""Lets an interrupt stop a cell's own work, and nothing else.

One that strikes while the kernel sends a message is lost or takes the reply with it, and the notebook then waits for
ever.
"""

from collections.abc import Callable


class Interrupts:
    def __init__(self) -> None:
        self.heard = False
        self._allowed = False

    def hear(self, *_: object) -> None:
        """The handler of SIGINT."""
        self.heard = True
        self.raise_if_due()

    def during(self, work: Callable[[], object], *, allowed: bool) -> None:
        """Do some work. An interrupt that comes while they are not allowed waits until they are.

        This is no context manager, since an interrupt could strike between its `__enter__` and the block.
        """
        before = self._allowed
        try:
            self._allowed = allowed
            self.raise_if_due()
            work()
        finally:
            self._allowed = before
        self.raise_if_due()

    def raise_if_due(self, *_: object) -> None:
        """Long work calls this too, since Python drops an interrupt that strikes in a callback or a finalizer."""
        if self.heard and self._allowed:
            raise KeyboardInterrupt
