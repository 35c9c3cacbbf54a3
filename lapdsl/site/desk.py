"""The Python end of a page. `static/worker.js` hands it each request as JSON, and posts back its reply."""

from __future__ import annotations

import hashlib
import json
import os
import tempfile
from collections.abc import Callable
from time import monotonic
from typing import TYPE_CHECKING, Any

from lapdsl.repl.lines import goes_on
from lapdsl.repl.loop import Repl
from lapdsl.repl.status import status_of
from lapdsl.report.console import as_error
from lapdsl.runtime.state import State
from lapdsl.site import folder
from lapdsl.site.folder import Files
from lapdsl.site.output import Output
from lapdsl.site.resuming import Resuming
from lapdsl.syntax.deparse import quote_text
from lapdsl.watch import clock

if TYPE_CHECKING:
    from lapdsl.teaching.exercises.attempt import Attempt
    from lapdsl.teaching.exercises.work import Work

Reply = dict[str, Any]

_SLOWNESS = 3  # the allowance for Python being slower in a browser than where the answers are marked


class Desk:
    """One page's session. `report` shows progress, and `stopped` says whether the reader has pressed Stop."""

    def __init__(self, report: Callable[[str, float | None], None], stopped: Callable[[], bool]) -> None:
        clock.read = lambda: monotonic() / _SLOWNESS  # so that an exercise's time limit allows the same work
        self._output = Output(report, stopped)
        self._repl = Repl(Resuming(progress=self._output.progress), self._output)
        self._attempt: Attempt | None = None
        self._course = ""  # a digest of all that has made the session what it is
        self._outdated: list[Work] = []  # answers that were given for other data
        self._before_block = {0: State()}
        self.complete("fit ")  # which loads the grammar and the statements while the page still says "Starting"

    def reply(self, request: str) -> str:
        """Call the method below that `request` names, with its arguments. Return its reply and its output, as JSON."""
        method, arguments = json.loads(request)
        output = self._output
        output.begin(arguments.pop("width", None))
        more: Reply = {}
        try:
            more = getattr(self, method)(**arguments) or {}
        except KeyboardInterrupt:
            output.say("Interrupted; the session is as it was.")
        except Exception as error:
            output.error(as_error(error))
        shown = {"html": "\n".join(output.parts), "spoken": " ".join(output.spoken), "ok": not output.failed}
        return json.dumps({**shown, "status": status_of(self._repl.interpreter.state), **more})

    def open(self, files: Files, exercise: str = "", student: str = "", program: str = "") -> Reply:
        """Begin afresh, in a new folder that holds the page's files. `exercise` names one of them.

        `program` tells this build of lapdsl from any other. The reply has a fingerprint of the exercise's data.
        """
        os.chdir(tempfile.mkdtemp())
        folder.unpack(files)
        self._before_block, self._outdated = {0: State()}, []
        self._course = _digest(program, files)
        if not exercise:
            self._repl, self._attempt = Repl(Resuming(progress=self._output.progress), self._output), None
            return {}
        from lapdsl.teaching.exercises.attempt import Attempt
        from lapdsl.teaching.exercises.file import load

        self._attempt = Attempt(load(exercise), student, self._output)
        self._repl = self._attempt.prompt
        return {"data": self._attempt.stamp.fingerprint}

    def receive(self, files: Files) -> Reply:
        """Take in files that the reader has opened. They never replace the data that are being worked on.

        If there are no such data and one file, the reply has the `statement` that loads it.
        """
        interpreter = self._repl.interpreter
        replaced = folder.replaced_by(files, interpreter.state)
        interpreter.state = folder.with_earlier_kept(replaced, interpreter.state)
        folder.unpack(files)
        self._course = _digest(self._course, files)
        loaded = interpreter.state.table is not None
        if not loaded and len(files) == 1:
            return {"statement": f"data {quote_text(*files)}"}
        for name in files:
            quoted = quote_text(name)
            again = ", in place of the earlier file of that name" if name in replaced else ""
            joining = "" if again else f"; `join {quoted} by=…` adds its columns to them"
            self._output.show(f"Opened {quoted}{again}." + (f" Your data are as they were{joining}." if loaded else ""))
            self._output.suggest(f"data {quoted}", f"Work on {name}")
        return {}

    def run(self, text: str, memo: Reply | None = None, written: Files | None = None, redrawn: bool = False) -> Reply:
        """One input at the prompt.

        When it is run again after a reload, it comes with the `memo` of its last reply and the files that it has
        `written`. If all before it was the same too, its long statements are skipped, and the reply says `resumed` in
        place of any output. `redrawn` says that it was first run on other data.
        """
        if self._output.stopped():
            raise KeyboardInterrupt
        interpreter, course = self._repl.interpreter, _digest(self._course, text)
        more: Reply = {}
        if isinstance(interpreter, Resuming):
            interpreter.known = [*memo["effects"]] if memo and memo["course"] == course else []
            interpreter.noted = []
            more = {"resumed": any(interpreter.known), "memo": {"course": course, "effects": interpreter.noted}}
        if more.get("resumed"):
            folder.unpack(written or {})
        before, answers = folder.contents(), self._answers()
        self._repl.handle(text)
        if not self._output.failed:
            self._course = course
        if redrawn and (given := [work for work in self._answers() if work not in answers]):
            self._outdated += given
            self._output.show("You gave this answer for other data. Check it, and give it again.", "warning")
        for path, _ in sorted(folder.contents() - before):
            needs, packed = folder.complete_script(path, interpreter.state) if path.suffix == ".lap" else ("", None)
            if needs:
                self._output.show(needs)
            self._output.offer(*filter(None, (path, packed)))
        return more

    def put_back(self, written: Files) -> None:
        """Restore the files that an input wrote before it failed, since later inputs may read them."""
        folder.unpack(written)

    def run_block(self, text: str, index: int) -> None:
        """Run a page's block in the session that the one before it left, however often either has been run."""
        interpreter = self._repl.interpreter
        interpreter.state = self._before_block[index]
        try:
            self.run(text)
        finally:
            self._before_block[index + 1] = interpreter.state

    def complete(self, text: str) -> Reply:
        """What could follow `text`. Each choice comes with the characters that it replaces."""
        choices = self._repl.choices(text)
        return {"choices": [{"text": new, "typed": text[len(text) - n :], "about": about} for new, n, about in choices]}

    def goes_on(self, text: str) -> Reply:
        """Say whether `text` is `unfinished`, so that Enter should add a line."""
        return {"unfinished": goes_on(text, self._repl.commands)}

    def answer(self) -> Reply:
        """The file to hand in. The output says what the student may wrongly believe to be in it."""
        assert self._attempt is not None
        text = self._attempt.answer_text()
        self._attempt.show_cautions()
        latest = {row["label"]: work for work in self._answers() for row in work.result.rows}
        for label, work in latest.items():
            if work in self._outdated:
                self._output.show(f"Your answer to `{label}` was given for other data; give it again.", "warning")
        return {"name": self._attempt.file_name, "text": text}

    def _answers(self) -> list[Work]:
        works = self._attempt.interpreter.works if self._attempt else []
        return [work for work in works if work.result.kind == "answer"]


def _digest(*parts: object) -> str:
    return hashlib.sha256(json.dumps(parts).encode()).hexdigest()
