"""Statements that steer a session: `seed`, `print`, `source` and `quit`."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

from lapdsl.errors import LapError
from lapdsl.result import View, report
from lapdsl.runtime.declare import statement
from lapdsl.runtime.options import SEED
from lapdsl.syntax import tree
from lapdsl.syntax.decoding import read_script

if TYPE_CHECKING:
    from lapdsl.runtime.call import Call
    from lapdsl.runtime.declare import Outcome


def quoted_path(call: Call) -> tree.String:
    node = tree.ungrouped(call.arguments[0])
    if not isinstance(node, tree.String):
        raise LapError(f'a path goes in quotes: {call.node.name.name} "{node.span.text}"', node.span)
    return node


@statement("seed", topic="session", usage="seed NUMBER", example="seed 42", takes=("number",), count=(1, 1))
def seed(call: Call) -> Outcome:
    """Set the seed of all random draws that follow.

    A script without one uses a fixed seed, so it always prints the same. A statement's own `seed=` holds for that
    statement alone.
    """
    return replace(call.state, seed=SEED.read(tree.ungrouped(call.arguments[0])), streams=0), None


@statement(
    "print",
    topic="session",
    usage='print "text"',
    example='print "Table 1"',
    takes=("text",),
    count=(1, 1),
    keeps_last=True,
)
def print_(call: Call) -> Outcome:
    """Show a line of text among the results.

    Text in triple quotes may run over several lines.
    """
    node = tree.ungrouped(call.arguments[0])
    if isinstance(node, tree.Name) and node.name in call.state.models:
        raise LapError(f"`print` shows text; to see this model, type `summary {node.span.text}`", node.span)
    if not isinstance(node, tree.String):
        raise LapError('`print` takes text in quotes, as in `print "Table 1"`; `data` describes the columns', node.span)
    text = node.value.strip("\n")
    return call.state, report("print", info={"text": text}, view=View(above=(text,)))


@statement(
    "source",
    topic="session",
    usage='source "script.lap"',
    example='data sim1\nsave "setup.lap"\nsource "setup.lap"',
    takes=("path",),
    count=(1, 1),
)
def source(call: Call) -> Outcome:
    """Run another script in this session.

    Its paths start from its own folder. If one of its statements fails, all of them are undone.
    """
    node = quoted_path(call)
    path = call.path_to_read(node.value, node.span)
    return call.include(read_script(path), path), None


@statement("quit", topic="session", usage="quit", example="quit")
def quit_(call: Call) -> Outcome:
    """End the script, or leave the prompt, as Ctrl-D does."""
    return replace(call.state, finished=True), None
