"""The statements that succeeded, as a script that gives the same results."""

from __future__ import annotations

from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from lapdsl.errors import Source, Span
from lapdsl.syntax import tree

if TYPE_CHECKING:
    from lapdsl.data.table import Table
    from lapdsl.result import Result
    from lapdsl.statements.state import State


@dataclass(frozen=True, eq=False, repr=False)
class Preloaded(tree.Statement):
    """Stands in the history for data that came from `-d` or `Session(data=...)`, which no statement loaded."""

    table: Table
    given: str | None  # the path or bundled name; None for a frame


def preloaded(state: State, data: Any) -> tuple[State, Result | None]:
    """`preload`, with a trace of it in the history."""
    from lapdsl.statements.data import preload

    loaded, noted = preload(state, data)
    assert loaded.table is not None
    given = str(data) if isinstance(data, str | Path) else None
    text = f'data "{given}"' if given else "data"
    span = Span(Source("<data>", text), 0, len(text))
    node = Preloaded(span, None, tree.Name(span, "data"), None, (), (), loaded.table, given)
    return replace(loaded, history=(*state.history, (node, Path.cwd()))), noted
