"""The line editor: highlighting, completion, history and the toolbar, on prompt_toolkit."""

import os
import sys
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import suppress

from prompt_toolkit import PromptSession
from prompt_toolkit.auto_suggest import AutoSuggestFromHistory
from prompt_toolkit.completion import CompleteEvent, Completer, Completion
from prompt_toolkit.document import Document
from prompt_toolkit.filters import is_searching
from prompt_toolkit.formatted_text import StyleAndTextTuples
from prompt_toolkit.history import FileHistory, History, InMemoryHistory
from prompt_toolkit.key_binding import KeyBindings, KeyPressEvent
from prompt_toolkit.layout.processors import TabsProcessor
from prompt_toolkit.lexers import Lexer
from prompt_toolkit.output import ColorDepth
from prompt_toolkit.styles import Style

from lapdsl.repl.colours import coloured
from lapdsl.repl.completion import Choice
from lapdsl.repl.lines import continuation, goes_on
from lapdsl.repl.status import fitted_to
from lapdsl.report.characters import encodable

# The terminal's own sixteen colours, so that light and dark themes both stay readable.
_STYLE = Style.from_dict(
    {
        "prompt": "bold",
        "statement": "ansiblue bold",
        "word": "ansiblue bold",
        "function": "ansiblue",
        "target": "bold",
        "option": "ansimagenta",
        "string": "ansigreen",
        "number": "ansicyan",
        "comment": "ansibrightblack italic",
        "unknown": "ansired",
    }
)
_HISTORY_LENGTH = 5000


class Editor:
    """Reads one input at a time. The callables are asked anew at each key, so they may follow the session."""

    def __init__(
        self,
        choices: Callable[[str], list[Choice]],
        status: Callable[[], list[str]],
        commands: Collection[str],
        keep_history: bool,
    ) -> None:
        self._status = status
        self._plain = bool(os.environ.get("NO_COLOR"))
        self._session: PromptSession[str] = PromptSession(
            multiline=True,
            lexer=None if self._plain else Highlighter(commands),
            input_processors=[TabsProcessor(char1=" ", char2=" ")],  # a pasted tab would show as ^I
            completer=_Completer(choices),
            history=_history() if keep_history else InMemoryHistory(),
            auto_suggest=AutoSuggestFromHistory(),
            bottom_toolbar=self._toolbar,
            key_bindings=_keys(commands),
            style=_STYLE,
            color_depth=ColorDepth.DEPTH_1_BIT if self._plain else None,
            enable_suspend=True,
        )

    def read(self, prompt: str) -> str:
        return self._session.prompt(prompt, prompt_continuation=lambda width, *_: continuation(width))

    def _toolbar(self) -> str:
        parts = [encodable(part, sys.stdout.encoding or "utf-8") for part in self._status()]
        return " " + fitted_to(parts, self._session.output.get_size().columns - 2)


class Highlighter(Lexer):
    """Gives each token the style of its role."""

    def __init__(self, commands: Collection[str] = ()) -> None:
        self._commands = commands

    def lex_document(self, document: Document) -> Callable[[int], StyleAndTextTuples]:
        lines: list[StyleAndTextTuples] = [[]]
        for token in coloured(document.text, self._commands):
            for number, piece in enumerate(token.text.split("\n")):
                if number:
                    lines.append([])
                lines[-1].append((f"class:{token.role}", piece))
        return lambda number: lines[number] if number < len(lines) else []


class _Completer(Completer):
    def __init__(self, choices: Callable[[str], list[Choice]]) -> None:
        self._choices = choices

    def get_completions(self, document: Document, complete_event: CompleteEvent) -> Iterator[Completion]:
        before, after = document.text_before_cursor, document.text_after_cursor
        if not (complete_event.completion_requested or document.current_line_before_cursor.strip()):
            return
        for choice in self._choices(before):
            # When the closing quote is there already, a second one would open a new string.
            text = choice.text[:-1] if after[:1] in ('"', "'", "`") and choice.text.endswith(after[0]) else choice.text
            yield Completion(text, -choice.replaces, display=choice.text, display_meta=choice.about)


def _keys(commands: Collection[str]) -> KeyBindings:
    keys = KeyBindings()

    @keys.add("enter", filter=~is_searching)
    def _(event: KeyPressEvent) -> None:
        buffer = event.current_buffer
        if buffer.complete_state and buffer.complete_state.current_completion:
            buffer.complete_state = None  # Enter takes the highlighted choice, and a second one runs
        elif goes_on(buffer.text, commands):
            buffer.cursor_position = len(buffer.text)
            buffer.insert_text("\n")
        else:
            buffer.validate_and_handle()

    @keys.add("escape", "enter", filter=~is_searching)
    def _(event: KeyPressEvent) -> None:
        event.current_buffer.insert_text("\n")

    return keys


class _History(FileHistory):
    """A history file that may be missing, read-only or full without harm to the session."""

    def load_history_strings(self) -> Iterable[str]:
        with suppress(OSError):
            return list(super().load_history_strings())[:_HISTORY_LENGTH]
        return []

    def store_string(self, string: str) -> None:
        with suppress(OSError, UnicodeError):
            os.close(os.open(self.filename, os.O_CREAT | os.O_APPEND | os.O_WRONLY, 0o600))  # pasted data is private
            super().store_string(string)


def _history() -> History:
    path = os.environ.get("LAPDSL_HISTORY", "~/.lapdsl_history")
    return _History(os.path.expanduser(path)) if path else InMemoryHistory()
