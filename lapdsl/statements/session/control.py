"""Statements that steer a session: `seed`, `source` and `quit`."""

from dataclasses import replace

from lapdsl.errors import LapError
from lapdsl.runtime.call import Call
from lapdsl.runtime.declare import Outcome, statement
from lapdsl.runtime.options import SEED
from lapdsl.syntax import tree
from lapdsl.syntax.decoding import read_script


def quoted_path(call: Call) -> tree.String:
    """A call's first argument, which must be a path in quotes."""
    node = tree.ungrouped(call.arguments[0])
    if not isinstance(node, tree.String):
        words = call.node.name.span.to((call.node.word or call.node.name).span).text
        raise LapError(f'a path goes in quotes: {words} "{node.span.text}"', node.span)
    return node


@statement("seed", topic="session", usage="seed NUMBER", example="seed 42", takes=("number",), count=(1, 1))
def seed(call: Call) -> Outcome:
    """Set the seed of all random draws that follow.

    A script without one uses a fixed seed, so it always prints the same. A statement's own `seed=` holds for that
    statement alone.
    """
    return replace(call.state, seed=SEED.read(tree.ungrouped(call.arguments[0])), streams=0), None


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
