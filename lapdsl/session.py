"""The way in from Python."""

from collections.abc import Callable
from typing import Any

from lapdsl.result import Result


class Session:
    """Keeps data, law and models from one `run` to the next. Sessions share nothing.

    `data` is a path, a bundled set's name, a dict of columns, or a pandas or polars frame. With `safe=True` scripts
    read and write no files, and are limited in rows, draws and time.
    """

    def __init__(self, data: Any = None, *, safe: bool = False) -> None:
        from lapdsl.interpreter import Interpreter

        self._interpreter = Interpreter(safe=safe)
        self._pending = [] if data is None else self._load(data)  # which lead the next run's results

    def run(self, script: str) -> list[Result]:
        """Run a script and return what its statements report.

        A fault raises `LapError`, and leaves the session as it was before this call.
        """
        if not isinstance(script, str):
            raise TypeError(f"a script is text, not {type(script).__name__}; to run a file, pass 'source \"a.lap\"'")
        results: list[Result] = []
        self._stream(script, results.append)
        return results

    def _load(self, data: Any) -> list[Result]:
        """Returns the notes on the data, if there are any."""
        from lapdsl.statements.data.load import preload

        self._interpreter.state, noted = preload(self._interpreter.state, data)
        return [noted] if noted else []

    def _stream(self, script: str, take: Callable[[Result], object], data: Any = None) -> None:
        """Load `data`, if there is any, and run a script, handing over each result as it comes. All or nothing."""

        def emit(_: object, result: Result | None) -> None:
            if result is not None:
                take(result)

        with self._interpreter.all_or_nothing():
            for noted in self._pending if data is None else self._load(data):
                take(noted)
            self._interpreter.execute(script, emit)
        self._pending = []


def run(script: str, data: Any = None, *, safe: bool = False) -> list[Result]:
    """Run a script in a session of its own."""
    return Session(data, safe=safe).run(script)
