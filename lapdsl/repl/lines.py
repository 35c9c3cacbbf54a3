"""When an input is complete, and how to read one where there is no terminal to edit it in."""

import re
import sys
from collections.abc import Collection

from lapdsl.errors import LapError
from lapdsl.syntax.decoding import decode_script
from lapdsl.syntax.faults import Incomplete
from lapdsl.syntax.parser import parse
from lapdsl.syntax.tokens import scan


def command_in(text: str, commands: Collection[str]) -> tuple[str, str] | None:
    """The extra command that an input consists of, and its argument. `hint <- fit ...` names a model instead."""
    tokens = [token for token in scan(text) if token.role != "comment"]
    if [token.role for token in tokens if token.role in ("statement", "target")] != ["statement"]:
        return None
    found = re.fullmatch(r"(\w+)(?:\s*\((.*)\)|\s+(.*))?", "".join(t.text for t in tokens).strip("; \t\n"))
    return (found[1], (found[2] or found[3] or "").strip()) if found and found[1] in commands else None


def command_among(text: str, commands: Collection[str]) -> str | None:
    """An extra command that stands where a statement would."""
    return next((token.text for token in scan(text) if token.role == "statement" and token.text in commands), None)


def goes_on(text: str, commands: Collection[str] = ()) -> bool:
    """Whether Enter should ask for another line. An empty line gives up and shows the fault, except in a string."""
    if command_in(text, commands):
        return False
    try:
        parse(text)
    except Incomplete:
        *_, last = scan(text)
        return not last.closed or bool(text.rpartition("\n")[2].strip())
    except LapError:
        pass
    return False


def continuation(width: int) -> str:
    """The prompt for a statement's further lines, as wide as the first."""
    return "... ".rjust(width)[-width:] if width else ""


def read_plainly(prompt: str, commands: Collection[str]) -> str:
    """One input from a pipe or a dumb terminal. Prompts go to standard error, and only if someone is typing."""
    lines: list[str] = []
    while not lines or goes_on("\n".join(lines), commands):
        if sys.stdin.isatty():
            print(continuation(len(prompt)) if lines else prompt, end="", file=sys.stderr, flush=True)
        line = (
            decode_script(sys.stdin.buffer.readline(), "the input") if hasattr(sys.stdin, "buffer") else input() + "\n"
        )
        if not line:
            if not lines:
                raise EOFError
            break
        lines.append(line.rstrip("\r\n"))
    return "\n".join(lines)
