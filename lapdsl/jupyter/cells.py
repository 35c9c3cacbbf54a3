"""A notebook's session: what its cells do and show. The kernel only carries this to Jupyter."""

import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

from lapdsl import watch
from lapdsl.errors import LapError
from lapdsl.interpreter import Interpreter
from lapdsl.repl.lines import command_among, command_in
from lapdsl.repl.loop import Command, Repl
from lapdsl.report import html
from lapdsl.report.characters import visible_lines
from lapdsl.report.console import Console
from lapdsl.report.text import PROSE_WIDTH
from lapdsl.result import Result
from lapdsl.runtime import manual
from lapdsl.statements import declarations
from lapdsl.syntax.tokens import scan
from lapdsl.teaching.exercises.attempt import GUIDE, Attempt
from lapdsl.teaching.exercises.file import course_list, load

Display = Callable[[dict[str, str], dict[str, Any]], None]  # takes one output by media type, and its metadata

_LEARN = 'open an exercise, as in `learn 1` or `learn "week3.exercise" student="Ada Lovelace"`'
_NAMING = 'open it again with `student="Your Name"` after its name'
_VALUE = r"""("[^"]*"|'[^']*'|[^\s"',]+)"""
_OPENING = re.compile(rf"{_VALUE}(?:[\s,]+(?:student\s*=\s*|--student[\s=]+){_VALUE})?")
_STYLES = {
    "title": "font-weight:bold;font-size:1.2em",
    "verdict": "font-weight:bold",
    "right": "border-left:3px solid #1c7346;padding-left:.6em",
    "warning": "border-left:3px solid #d99a00;padding-left:.6em",
}


class Cells(Console):
    """The console of a `prompt` whose inputs are cells. It displays results, and raises errors for the kernel."""

    def __init__(self, display: Display, progress: watch.Listener) -> None:
        super().__init__()
        self._display, self._progress = display, progress
        self.prompt = Repl(Interpreter(progress=progress), self, commands={"learn": Command(_LEARN, self._learn)})

    def run(self, cell: str) -> None:
        """Run a cell. Statements that fail are undone as far back as its start, or the last command in it."""
        for text in self._inputs(cell):
            stray = command_among(text, ("task", "hint", "submit", "solution"))
            if stray and stray not in self.prompt.commands:
                raise LapError(f"`{stray}` is for an exercise; first {_LEARN}")
            self.prompt.handle(text)

    def help_at(self, cell: str, cursor: int) -> str | None:
        """Return the help on the statement that the cursor is in, or None if it is in none."""
        tokens = [token for token in scan(cell) if token.role != "space"]
        begun = [at for at, token in enumerate(tokens) if token.role == "statement" and token.start <= cursor]
        if not begun:
            return None
        words = [token.text for token in tokens[begun[-1] : begun[-1] + 2]]
        name = " ".join(words) if " ".join(words) in declarations() else words[0]
        if name in self.prompt.commands:
            return f"{name}: {self.prompt.commands[name].help}."
        if name not in declarations() and not manual.call_article(name):
            return None
        pages: list[Result | None] = []
        Interpreter().execute(f"help {name}", lambda _, page: pages.append(page))
        return repr(pages[0])

    def _inputs(self, cell: str) -> Iterator[str]:
        """Each line that is a command, and the statements between those, which keep their line numbers."""
        start = 0
        for token in scan(cell):
            if token.role != "statement" or token.start < start:
                continue
            begin, end = cell.rfind("\n", 0, token.start) + 1, (cell + "\n").index("\n", token.start)
            if command_in(cell[begin:end], self.prompt.commands):
                yield from ("\n" * cell.count("\n", 0, start) + cell[start:begin], cell[begin:end])
                start = end
        yield "\n" * cell.count("\n", 0, start) + cell[start:]

    def _learn(self, argument: str) -> None:
        if not argument:
            self.show(f"{course_list()}\n\nBegin with `learn 1`.")
            return
        if not (opening := _OPENING.fullmatch(argument)):
            raise LapError(f"{_LEARN}; a name with spaces needs its quotes")
        exercise, student = (text[1:-1] if text[:1] in "\"'" else text for text in opening.groups(""))
        attempt = Attempt(load(exercise), student, self, _NAMING, "`learn {}`")
        self.prompt = replace(attempt.prompt, commands={**self.prompt.commands, **attempt.prompt.commands})
        attempt.introduce()
        # The notebook keeps the stamp with this output, and so can be handed in as it is.
        self.show(GUIDE, metadata={"lapdsl": attempt.stamp._asdict()})

    def emit(self, _statement: object, result: Result | None) -> None:
        """Display a result. A plot is a picture of its own, since some viewers strip drawings from HTML."""
        if result is None:
            return
        view = result._view
        if view.figure:
            self._display({"image/svg+xml": view.figure.svg(), "text/plain": view.figure.text(PROSE_WIDTH, True)}, {})
            result = replace(result, _view=replace(view, figure=None))
        if text := repr(result):
            self._display({"text/plain": text, "text/html": html.render(result)}, {})

    def show(self, message: str, style: str = "", metadata: dict[str, Any] | None = None) -> None:
        body = f"<pre>{html.preformatted(message)}</pre>" if style == "code" else html.prose([message])
        look = f"white-space:pre-wrap;{_STYLES.get(style, '')}"
        page = f'<div class="tex2jax_ignore mathjax_ignore" style="{look}">{body}</div>'
        self._display({"text/plain": "\n".join(visible_lines(message)), "text/html": page}, metadata or {})

    def error(self, error: LapError) -> None:
        raise error

    def say(self, message: str, style: str = "") -> None:
        """Since errors are raised, all that is left for the prompt to say is that it was interrupted."""
        raise KeyboardInterrupt

    def progress(self, label: str, done: int, total: int | None) -> None:
        self._progress(label, done, total)
