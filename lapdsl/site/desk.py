"""The Python end of a page. `static/worker.js` hands it each request as JSON, and posts back its reply."""

from __future__ import annotations

import base64
import json
import os
import tempfile
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from time import monotonic
from typing import TYPE_CHECKING, Any

from lapdsl.errors import LapError
from lapdsl.interpreter import Interpreter
from lapdsl.repl.completion import complete
from lapdsl.repl.lines import goes_on
from lapdsl.repl.loop import Repl
from lapdsl.repl.status import status_of
from lapdsl.report.console import as_error
from lapdsl.runtime.state import State
from lapdsl.site.output import Output

if TYPE_CHECKING:
    from lapdsl.teaching.attempt import Attempt, Message

Reply = dict[str, Any]

_POLL_SECONDS = 0.1  # asking whether Stop was pressed takes about a millisecond


class Desk:
    """One page's session. `report` shows progress, and `stopped` says whether the reader has pressed Stop.

    Files come as a mapping from their names to their contents in base 64.
    """

    def __init__(self, report: Callable[[str, float | None], None], stopped: Callable[[], bool]) -> None:
        self._report, self._stopped = report, stopped
        self._next_poll = 0.0
        self._output = Output()
        self._repl = Repl(Interpreter(progress=self._progress))
        self._attempt: Attempt | None = None
        self._before_block = {0: State()}
        complete("fit ", State())  # which loads the grammar and the statements while the page still says "Starting"

    def reply(self, request: str) -> str:
        """`request` holds the name of a public method below, and its arguments."""
        method, arguments = json.loads(request)
        self._output = self._repl.console = output = Output(arguments.pop("width", None))
        more: Reply = {}
        try:
            more = getattr(self, method)(**arguments) or {}
        except KeyboardInterrupt:
            output.say("Interrupted; the session is as it was.")
        except Exception as error:
            output.error(as_error(error))
        shown = {"html": "\n".join(output.parts), "spoken": " ".join(output.spoken), "ok": not output.failed}
        return json.dumps({**shown, "status": status_of(self._repl.interpreter.state), **more})

    def open(self, files: Mapping[str, str], exercise: str = "", student: str = "") -> None:
        """Begin afresh, in a new folder that holds the page's files. `exercise` names one of them."""
        os.chdir(tempfile.mkdtemp())
        _unpack(files)
        self._before_block = {0: State()}
        if not exercise:
            self._repl = Repl(Interpreter(progress=self._progress))
            return
        from lapdsl.teaching.attempt import Attempt
        from lapdsl.teaching.exercise import load
        from lapdsl.teaching.learning import commands_for

        self._attempt = attempt = Attempt(load(exercise), student, self._progress)
        self._repl = Repl(attempt.interpreter, commands=commands_for(attempt, self._show, ""))

    def run(self, text: str, files: Mapping[str, str] = {}) -> None:
        """One input at the prompt, with any files that the reader has opened for it."""
        _unpack(files)
        if self._stopped():
            raise KeyboardInterrupt
        before = _written()
        self._repl.handle(text)
        for path, _ in sorted(_written() - before):
            self._output.offer(path)

    def run_block(self, text: str, index: int) -> None:
        """A page's block, in the session that the one before it left, however often either has been run."""
        interpreter = self._repl.interpreter
        interpreter.state = self._before_block[index]
        try:
            self.run(text)
        finally:
            self._before_block[index + 1] = interpreter.state

    def complete(self, text: str) -> Reply:
        """What could follow `text`. Each choice comes with the characters that it replaces."""
        interpreter = self._repl.interpreter
        commands = {name: command.help for name, command in self._repl.commands.items()}
        choices = complete(text, interpreter.state, commands, files=not interpreter.safe)
        return {"choices": [{"text": new, "typed": text[len(text) - n :], "about": about} for new, n, about in choices]}

    def goes_on(self, text: str) -> Reply:
        return {"unfinished": goes_on(text, self._repl.commands)}

    def answer(self) -> Reply:
        """The file to hand in."""
        assert self._attempt is not None
        return {"name": self._attempt.file_name, "text": self._attempt.answer_text()}

    def _show(self, messages: Iterable[Message]) -> None:
        for text, tone in messages:
            self._output.show(text, tone)

    def _progress(self, label: str, done: int, total: int | None) -> None:
        if monotonic() < self._next_poll:
            return
        self._next_poll = monotonic() + _POLL_SECONDS
        if self._stopped():
            raise KeyboardInterrupt
        words = f"{label[:1].upper()}{label[1:]}: {done:,}"
        self._report(f"{words} of {total:,}" if total else words, done / total if total else None)


def _unpack(files: Mapping[str, str]) -> None:
    for name, content in files.items():
        path = Path(name)
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(base64.b64decode(content))
        except OSError as error:
            raise LapError(f'cannot open "{name}": {error.strerror}; rename the file') from None


def _written() -> set[tuple[Path, int]]:
    """The folder's files. One that is written again gets a new inode, since it is moved into place."""
    return {(path, path.stat().st_ino) for path in Path().rglob("*") if path.is_file()}
