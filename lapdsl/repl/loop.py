"""Read, run, print, repeat."""

import os
import re
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from lapdsl.errors import LapError
from lapdsl.interpreter import Emit, Interpreter
from lapdsl.repl.completion import Choice, complete
from lapdsl.repl.lines import command_among, command_in, read_plainly
from lapdsl.repl.status import status_of
from lapdsl.report.characters import visible
from lapdsl.report.console import Console, as_error
from lapdsl.report.text import YELLOW
from lapdsl.result import Result
from lapdsl.syntax.tree import Statement
from lapdsl.version import __version__

GREETING = f"""\
lapdsl {__version__}. `help` lists the statements, Tab completes, Ctrl-D leaves.
To begin: `data sim1; fit y ~ treatment; compare y ~ 1`"""

_LEAVING = re.compile(r"\s*(exit|(q|quit|exit)\(\))\s*")
_ASKING = re.compile(r"^\s*\?")


class Command(NamedTuple):
    """A first word that the prompt handles itself. `run` is given the rest of the input, and may raise `LapError`."""

    help: str
    run: Callable[[str], None]


@dataclass
class Repl:
    """The prompt. `lapdsl learn` sets its words and adds `commands`, which may change `interpreter.state`.

    `emit` stands in for `console.emit`, and `after` is told of each input of statements whether it was undone. The
    interpreter's `progress` is the caller's to set.
    """

    interpreter: Interpreter
    console: Console = field(default_factory=Console)
    prompt: str = "lap> "
    greeting: str = GREETING
    commands: Mapping[str, Command] = field(default_factory=dict)
    after: Callable[[bool], None] | None = None
    emit: Emit | None = None

    def run(self) -> None:
        """Take inputs until `quit` or Ctrl-D."""
        read = self._reader()
        self.console.end_block()
        if sys.stdin.isatty() or self.greeting != GREETING:
            self.console.show(self.greeting)
        while not self.interpreter.state.finished:
            self.console.end_block()
            try:
                self.handle(read(self.prompt))
            except KeyboardInterrupt:
                continue
            except EOFError:
                return
            except LapError as error:
                self.console.error(error)

    def handle(self, text: str) -> None:
        """Act on one input."""
        text = "quit" if _LEAVING.fullmatch(text) else _ASKING.sub("help ", text)
        match text.split():
            case []:
                pass
            case ["help", name] if name in self.commands:
                self.console.show(f"{name}: {self.commands[name].help}.")
            case _ if command := command_in(text, self.commands):
                self.commands[command[0]].run(command[1])
            case _ if stray := command_among(text, self.commands):
                raise LapError(f"`{stray}` is typed by itself, so none of this has run; leave it out, and type it next")
            case _:
                succeeded = self._execute(text)
                if self.after:
                    self.after(not succeeded)

    def _execute(self, text: str) -> bool:
        done: list[Statement] = []

        def emit(node: Statement, result: Result | None) -> None:
            (self.emit or self.console.emit)(node, result)
            if node not in done[-1:]:  # a call of R's may give several results
                done.append(node)

        self.console.restart_clock()
        try:
            with self.interpreter.all_or_nothing():
                self.interpreter.execute(text, emit, "<input>")
            return True
        except BrokenPipeError:
            raise
        except Exception as raised:
            self.console.error(as_error(raised))
        except KeyboardInterrupt:
            self.console.say("\nInterrupted; the session is as it was.", YELLOW)
        if done:
            self.console.say(_undone(done), YELLOW)
        return False

    def _reader(self) -> Callable[[str], str]:
        if not (sys.stdin.isatty() and sys.stdout.isatty()) or os.environ.get("TERM") in ("dumb", "unknown"):
            return lambda prompt: read_plainly(visible(prompt), self.commands)
        from lapdsl.repl.editor import Editor
        from lapdsl.repl.pager import paged

        if os.environ.get("LAPDSL_PAGER") != "0":
            self.console.pager = paged
        safe = self.interpreter.safe
        editor = Editor(self.choices, lambda: status_of(self.interpreter.state), self.commands, not safe)
        return editor.read

    def choices(self, text: str) -> list[Choice]:
        """Return the words that could complete `text`."""
        commands = {name: command.help for name, command in self.commands.items()}
        return complete(text, self.interpreter.state, commands, files=not self.interpreter.safe)


def _undone(done: list[Statement]) -> str:
    count = "The statement before it was" if len(done) == 1 else f"The {len(done)} statements before it were"
    wrote = any(node.name.name == "save" or any(key.key.name == "to" for key in node.options) for node in done)
    files = ", though files written remain" if wrote else ""
    return f"{count} undone too{files}. The Up arrow brings the input back."
