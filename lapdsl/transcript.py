"""The statements that succeeded, as a script that gives the same results."""

from __future__ import annotations

import os
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from lapdsl.errors import LapError, Source, Span
from lapdsl.syntax import tree

if TYPE_CHECKING:
    from lapdsl.data.table import Table
    from lapdsl.result import Result
    from lapdsl.runtime.state import State

_NOT_REPLAYED = ("save", "help", "quit")


@dataclass(frozen=True, eq=False, repr=False)
class Preloaded(tree.Statement):
    """Stands in the history for data that came from `-d` or `Session(data=...)`, which no statement loaded."""

    table: Table
    given: str | None  # the path or bundled name; None for a frame


def preloaded(state: State, data: Any) -> tuple[State, Result | None]:
    """`preload`, with a trace of it in the history."""
    from lapdsl.statements.data import bundled_instead, preload

    loaded, noted = preload(state, data)
    assert loaded.table is not None
    given = bundled_instead(data) or (os.fsdecode(data) if isinstance(data, str | os.PathLike) else None)
    text = (
        "data" if given is None else f'data "{given}"' if os.path.exists(os.path.expanduser(given)) else f"data {given}"
    )
    span = Span(Source("<data>", text), 0, len(text))
    node = Preloaded(span, None, tree.Name(span, "data"), None, (), (), loaded.table, given)
    return replace(loaded, history=(*state.history, (node, Path.cwd()))), noted


def replay_of(state: State, folder: Path) -> list[str]:
    """The history as statements to be saved in `folder`: paths lead from there, and nothing writes a file."""
    statements = []
    for node, origin in state.history:
        if isinstance(node, Preloaded) and node.given is None:
            from lapdsl.runtime.inline import statements_for

            statements += statements_for(node.table)
        elif isinstance(node, Preloaded):
            moved = _moved(node.given or "", origin, folder, state)
            statements.append(f"data {moved or node.given}")
        elif node.name.name not in _NOT_REPLAYED:
            text = node.span.source.text
            kept, at = [], node.span.start
            for start, end, new in _edits(node, origin, folder, state):
                kept += [text[at:start], new]
                at = end
            statements.append("".join([*kept, text[at : node.span.end]]))
    return statements


def quoted(text: str) -> str:
    """A string literal. The language has no escapes, so some texts have none."""
    for mark in "\"'":
        if not {mark, "\n", "\r"} & set(text):
            return mark + text + mark
    raise LapError(f"{text!r} holds a line break or both kinds of quote, so it cannot be written in a script")


def _edits(node: tree.Statement, origin: Path, folder: Path, state: State) -> Iterator[tuple[int, int, str]]:
    """The stretches of a statement to replace, from left to right."""
    from lapdsl.runtime.binding import bind
    from lapdsl.runtime.options import text_of

    declaration = bind(node).declaration
    for argument in node.arguments if "path" in declaration.takes else ():
        for part in argument.walk():
            named = isinstance(part, tree.String) and not part.triple
            if named and (moved := _moved(text_of(part) or "", origin, folder, state)):
                yield part.span.start, part.span.end, moved
    previous = (node.arguments or [node.name])[-1]
    for keyword in node.options:
        option = declaration.options.get(keyword.key.name)
        if option and option.kind == "path":
            # A path that was not read is an output. The statement stays, since it may draw random numbers.
            moved = None if option.name == "to" else _moved(text_of(keyword.value) or "", origin, folder, state)
            start = keyword.value.span.start if moved else previous.span.end
            yield start, keyword.span.end, moved or ""
        previous = keyword


def _moved(text: str, origin: Path, folder: Path, state: State) -> str | None:
    """The literal that leads from `folder` to the file that `text` named from `origin`; None if none was read."""
    typed = Path(os.path.expanduser(text))
    if (origin / typed).resolve() not in state.inputs:
        return None
    if typed.is_absolute():
        return quoted(text)
    # The file's own name is kept even if it is a link, since results cite it and its extension says how to read it.
    target = (origin / typed).parent.resolve() / typed.name
    try:
        relative = Path(os.path.relpath(target, folder.resolve())).as_posix()
    except ValueError:  # on another Windows drive
        return quoted(str(target))
    return quoted(f"./{relative}" if relative.startswith("~") else relative)
