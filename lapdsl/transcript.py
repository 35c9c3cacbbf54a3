"""Data that is loaded before any script, entered in the history as if a statement had loaded it."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

from lapdsl.errors import Source, Span
from lapdsl.result import Result
from lapdsl.runtime.declare import DECLARED
from lapdsl.runtime.replay import Preloaded
from lapdsl.runtime.state import State, Step
from lapdsl.statements.data.load import bundled_instead, preload
from lapdsl.syntax import tree


def preloaded(state: State, data: Any) -> tuple[State, Result | None]:
    """`preload`, with a trace of it in the history."""
    loaded, noted = preload(state, data)
    assert loaded.table is not None
    given, text = None, "data"
    if isinstance(data, str | os.PathLike):
        given = bundled_instead(data) or os.fsdecode(data)
        text = f'data "{given}"' if os.path.exists(os.path.expanduser(given)) else f"data {given}"
    span = Span(Source("<data>", text), 0, len(text))
    node = Preloaded(span, None, tree.Name(span, "data"), None, (), (), loaded.table, given)
    return replace(loaded, history=(*state.history, Step(node, DECLARED["data"], Path.cwd()))), noted
