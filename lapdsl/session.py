"""The way in from Python."""

from __future__ import annotations

from typing import Any

from lapdsl.result import Result


class Session:
    """Keeps data, law and models from one `run` to the next.

    `data` is a path, a bundled set's name, a dict of columns, or a pandas or polars frame. With `safe=True` scripts
    read and write no files, and are limited in rows, draws and time.
    """

    def __init__(self, data: Any = None, *, safe: bool = False) -> None:
        from lapdsl.interpreter import Interpreter

        self._interpreter = Interpreter(safe=safe)
        self._pending: list[Result] = []
        if data is not None:
            from lapdsl.statements.data import preload

            self._interpreter.state, noted = preload(self._interpreter.state, data)
            self._pending = [noted] if noted else []

    def run(self, script: str) -> list[Result]:
        """Run a script and return what its statements report. A fault raises `LapError`."""
        results = list(self._pending)
        self._interpreter.execute(script, lambda _, result: results.append(result) if result else None)
        self._pending = []
        return results


def run(script: str, data: Any = None, *, safe: bool = False) -> list[Result]:
    """Run a script in a session of its own."""
    return Session(data, safe=safe).run(script)
