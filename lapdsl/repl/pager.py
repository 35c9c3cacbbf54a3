"""Show long output a screen at a time. What has been shown stays in the terminal's scrollback."""

import os
import re
import sys
from collections.abc import Callable, Iterator

from prompt_toolkit import PromptSession
from prompt_toolkit.key_binding import KeyBindings, KeyPressEvent

from lapdsl.watch import clock

_PROMPT = "-- Space: more, a: all, q: skip --"
_FIRST_NOTE = re.compile(r"(\x1b\[\d+m)?Note \[")
_KEPT_CLEAR = 3  # lines of the screen, for the input above and the pager's prompt below


def paged(output: str) -> Iterator[str]:
    """The output in pieces, with a pause between them."""
    try:
        height = os.get_terminal_size(sys.stdout.fileno()).lines
    except (OSError, ValueError):
        height = 0
    return pieces(output, height - _KEPT_CLEAR, _ask) if height > 2 * _KEPT_CLEAR else iter([output])


def pieces(output: str, screen: int, ask: Callable[[], str]) -> Iterator[str]:
    """The output a screen at a time, as `ask` directs. The notes are never skipped, since they qualify the table."""
    lines = output.split("\n")
    notes = next((i for i, line in enumerate(lines) if _FIRST_NOTE.match(line)), len(lines))
    start, end = 0, screen
    while end < min(notes, len(lines) - _KEPT_CLEAR):
        yield "\n".join(lines[start:end])
        start, answer = end, ask()
        if answer == "q":
            yield "\n".join([f"({notes - start:,} lines skipped)", *lines[notes:]])
            return
        end += {"a": len(lines), "enter": 1}.get(answer, screen)
    yield "\n".join(lines[start:])


def _ask() -> str:
    keys = KeyBindings()

    @keys.add("<any>")
    def _(event: KeyPressEvent) -> None:
        event.app.exit(result=event.data.lower())

    @keys.add("enter")
    @keys.add("down")
    def _(event: KeyPressEvent) -> None:
        event.app.exit(result="enter")

    @keys.add("c-c")
    @keys.add("c-d")
    def _(event: KeyPressEvent) -> None:
        event.app.exit(result="q")

    session: PromptSession[str] = PromptSession(key_bindings=keys, erase_when_done=True)
    with clock.paused():
        return session.prompt([("reverse", _PROMPT)])
