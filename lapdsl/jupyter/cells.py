"""A notebook's session: what its cells do and show. The kernel only carries this to Jupyter."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from textwrap import indent
from typing import Any

from lapdsl import watch
from lapdsl.errors import LapError
from lapdsl.interpreter import Interpreter
from lapdsl.repl.completion import Choice, complete
from lapdsl.repl.lines import command_among, command_in
from lapdsl.repl.loop import Command
from lapdsl.report import html
from lapdsl.report.characters import visible_lines
from lapdsl.report.text import PROSE_WIDTH
from lapdsl.result import Result
from lapdsl.statements import declarations
from lapdsl.syntax.tokens import scan
from lapdsl.teaching.exercises.attempt import Attempt, Message
from lapdsl.teaching.exercises.file import load
from lapdsl.teaching.exercises.learning import GUIDE, commands_for, course_list
from lapdsl.teaching.exercises.stamp import opening_of

Display = Callable[[dict[str, str], dict[str, Any]], None]  # takes one output by media type, and its metadata

_LEARN = 'open an exercise, as in `learn 1` or `learn "week3.exercise" student="Ada Lovelace"`'
_NAMING = 'open it again with `student="Your Name"` after its name'
_ASKING = re.compile(r"\A\s*\?(?=[\w ]*\s*\Z)")
_STYLES = {
    "title": "font-weight:bold;font-size:1.2em",
    "verdict": "font-weight:bold",
    "right": "border-left:3px solid #1c7346;padding-left:.6em",
    "warning": "border-left:3px solid #d99a00;padding-left:.6em",
}


class Cells:
    """Statements that fail are undone as far back as the cell's start, or the last command in it."""

    def __init__(self, display: Display, progress: watch.Listener) -> None:
        self._display, self._progress = display, progress
        self._interpreter = Interpreter(progress=progress)
        self._in_exercise = False
        self.commands = {"learn": Command(_LEARN, self._learn)}

    def run(self, cell: str) -> None:
        for statements, command in self._stretches(_ASKING.sub("help ", cell)):
            words = statements.split()
            if len(words) == 2 and words[0] == "help" and words[1] in self.commands:
                self._say([Message(self._about(words[1]))])
            elif words:
                self._execute(statements)
            if command:
                self.commands[command[0]].run(command[1])

    def choices(self, before_cursor: str) -> list[Choice]:
        commands = {name: command.help for name, command in self.commands.items()}
        return complete(before_cursor, self._interpreter.state, commands, files=not self._in_exercise)

    def help_at(self, cell: str, cursor: int) -> str | None:
        """On the statement that the cursor is in."""
        tokens = [token for token in scan(cell) if token.role != "space"]
        begun = [at for at, token in enumerate(tokens) if token.role == "statement" and token.start <= cursor]
        if not begun:
            return None
        words = [token.text for token in tokens[begun[-1] : begun[-1] + 2]]
        name = " ".join(words) if " ".join(words) in declarations() else words[0]
        if name in self.commands:
            return self._about(name)
        if name not in declarations():
            return None
        pages: list[Result | None] = []
        Interpreter().execute(f"help {name}", lambda _, page: pages.append(page))
        return repr(pages[0])

    def _about(self, command: str) -> str:
        return f"{command}: {self.commands[command].help}."

    def _stretches(self, cell: str) -> Iterator[tuple[str, tuple[str, str] | None]]:
        """The statements up to each line that is a command, keeping their line numbers; and that command."""
        start = 0
        for token in scan(cell):
            if token.role != "statement" or token.start < start:
                continue
            begin, end = cell.rfind("\n", 0, token.start) + 1, (cell + "\n").index("\n", token.start)
            if command := command_in(cell[begin:end], self.commands):
                yield "\n" * cell.count("\n", 0, start) + cell[start:begin], command
                start = end
        yield "\n" * cell.count("\n", 0, start) + cell[start:], None

    def _execute(self, statements: str) -> None:
        if stray := command_among(statements, self.commands):
            raise LapError(f"`{stray}` needs a line of its own")
        if not self._in_exercise and (stray := command_among(statements, ("task", "hint", "submit", "solution"))):
            raise LapError(f"`{stray}` is for an exercise; first {_LEARN}")
        with self._interpreter.all_or_nothing():
            self._interpreter.execute(statements, self._show, "<cell>")

    def _learn(self, argument: str) -> None:
        if not argument:
            self._say([Message(f"{course_list()}\n\nBegin with `learn 1`.")])
            return
        opening = opening_of(argument)
        if opening is None:
            raise LapError(f"{_LEARN}; a name with spaces needs its quotes")
        attempt = Attempt(load(opening.exercise), opening.student, self._progress)
        self._interpreter, self._in_exercise = attempt.interpreter, True
        self.commands = {"learn": self.commands["learn"]} | commands_for(attempt, self._say, "`learn {}`", _NAMING)
        self._say([Message(f"For the exercise's author. {warning}", "warning") for warning in attempt.warnings])
        self.commands["task"].run("")
        # The notebook keeps this with the output, and so can be handed in as it is.
        self._say([Message(GUIDE)], {"lapdsl": attempt.stamp._asdict()})

    def _show(self, _: object, result: Result | None) -> None:
        """A plot is a picture of its own, which viewers show even where they strip drawings from HTML."""
        if result is None:
            return
        view = result._view
        if view.figure:
            self._display({"image/svg+xml": view.figure.svg(), "text/plain": view.figure.text(PROSE_WIDTH, True)}, {})
            result = replace(result, _view=replace(view, figure=None))
        if text := repr(result):
            self._display({"text/plain": text, "text/html": html.render(result)}, {})

    def _say(self, messages: Iterable[Message], metadata: dict[str, Any] | None = None) -> None:
        texts, paragraphs = [], []
        for text, tone in messages:
            texts.append("\n".join(visible_lines(indent(text, "  ") if tone == "code" else text)))
            if tone == "code":
                paragraphs.append(f"<pre>{html.preformatted(text)}</pre>")
            else:
                paragraphs.append(f'<p style="white-space:pre-wrap;{_STYLES.get(tone, "")}">{html.prose([text])}</p>')
        if texts:
            page = f'<div class="tex2jax_ignore mathjax_ignore">{"".join(paragraphs)}</div>'
            self._display({"text/plain": "\n\n".join(texts), "text/html": page}, metadata or {})
