"""A statement is declared once. Option checking, help, completion and the reference page all read this."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Literal, NamedTuple

from lapdsl.runtime.options import Option

if TYPE_CHECKING:
    from lapdsl.result import Result
    from lapdsl.runtime.call import Call
    from lapdsl.runtime.state import State

    Outcome = tuple[State, Result | None]
    Runner = Callable[[Call], Outcome]

Topic = Literal["data", "noise", "models", "checks", "session"]
Argument = Literal["formula", "model", "column", "expression", "path", "dataset", "topic", "text", "number"]


class Declaration(NamedTuple):
    name: str
    run: Runner
    topic: Topic
    usage: str
    help: str
    example: str
    takes: tuple[Argument, ...]
    words: tuple[str, ...]
    count: tuple[int, int | None]  # type: ignore[assignment]  # hides a method of tuples that nothing uses
    options: dict[str, Option]
    free: str | None
    names_model: bool
    keeps_last: bool


DECLARED: dict[str, Declaration] = {}


def statement(
    name: str,
    *,
    topic: Topic,
    usage: str,
    example: str,
    takes: tuple[Argument, ...] = (),
    words: tuple[str, ...] = (),
    count: tuple[int, int | None] = (0, 0),
    options: tuple[Option, ...] = (),
    free: str | None = None,
    names_model: bool = False,
    keeps_last: bool = False,
) -> Callable[[Runner], Runner]:
    """Declare the decorated function as a statement. Its docstring is the help, and the first line the summary.

    `example` is a script that runs on its own. `takes` says what the arguments can be and `words` lists the fixed
    ones (`plot qq`), both for completion; `count` is their least and greatest number. A name of two words, such as
    "noise from", is a statement of its own. `free` describes options whose names are the user's (`let z = ...`),
    where there are such. `names_model` allows `m <- ...`, and with `keeps_last` the result does not become the last
    result. The function returns the new state and its result, and changes nothing.
    """

    def declare(run: Runner) -> Runner:
        text = "\n".join(line.removeprefix("    ") for line in (run.__doc__ or "").strip().splitlines())
        by_name = {option.name: option for option in options}
        DECLARED[name] = Declaration(
            name, run, topic, usage, text, example, takes, words, count, by_name, free, names_model, keeps_last
        )
        return run

    return declare
