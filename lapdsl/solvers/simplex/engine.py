"""Chooses between the NumPy driver of the simplex and the compiled one. They give the same answers."""

import os
from functools import cache
from types import ModuleType

from lapdsl import extras
from lapdsl.watch import clock

# In cells, responses × rows × columns: about what NumPy gets through while Numba loads its cache.
_WORTH_LOADING = 8e6
_spent = 0.0


def compiled(work: float) -> ModuleType | None:
    """The compiled driver, once enough work has been asked for to pay for loading it.

    Calling it with the size of a whole job beforehand makes the job's first chunk use it already. The environment
    variable LAPDSL_FAST overrides the choice: 0 for never, 1 for always.
    """
    global _spent
    _spent += work
    forced = os.environ.get("LAPDSL_FAST")
    return _load() if forced == "1" or (forced != "0" and _spent > _WORTH_LOADING) else None


@cache
@clock.paused()
def _load() -> ModuleType | None:
    if extras.optional("numba") is None:
        return None
    try:
        from lapdsl.solvers.simplex import kernels

        _pause_while_compiling()
    except (ImportError, RuntimeError):  # a Numba that lacks a part, or nowhere to keep its cache
        return None
    return kernels


def _pause_while_compiling() -> None:
    """Each kernel is compiled at its first call after an install, which can take longer than safe mode allows."""
    from numba.core import event

    class Pause(event.Listener):
        def on_start(self, _: object) -> None:
            clock.pause()

        def on_end(self, _: object) -> None:
            clock.resume()

    event.register("numba:compiler_lock", Pause())
