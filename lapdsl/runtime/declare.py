"""A statement is declared once. Option checking, help, completion, `explain`, `plot` and the reference read this."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

from lapdsl.result import Result
from lapdsl.runtime.call import Call
from lapdsl.runtime.options import Option
from lapdsl.runtime.state import State

if TYPE_CHECKING:
    from lapdsl.report.plots.picture import Plot

Outcome = tuple[State, Result | None]
Runner = Callable[[Call], Outcome]
Topic = Literal["data", "noise", "models", "checks", "session"]
Argument = Literal["formula", "model", "column", "expression", "path", "dataset", "topic", "text", "number"]


class PlotKind(NamedTuple):
    """A word after `plot`. `draw` gets that call, and the result of the statement that declares the plot.

    Bare `plot` takes the first that the last result's statement declares.
    """

    name: str
    help: str
    draw: Callable[[Call, Any], Plot]
    words: str  # how to read it, for `explain`
    options: tuple[Option, ...] = ()
    suits: Callable[[Result], bool] = lambda result: True  # where a statement has results of several sorts


@dataclass(frozen=True, kw_only=True)
class Declaration:
    name: str  # two words, such as "noise from", make a statement of their own
    run: Runner  # returns the new state and its result, and changes nothing
    help: str  # its first line is the summary
    topic: Topic
    usage: str
    example: str  # a script that runs on its own
    takes: tuple[Argument, ...] = ()  # what the arguments can be, for completion
    words: Collection[str] = ()  # the fixed arguments, as in `plot qq`
    count: tuple[int, int | None] = (0, 0)  # the least and greatest number of arguments
    options: dict[str, Option] = field(default_factory=dict)
    free: str | None = None  # describes options whose names are the user's, as in `let z = ...`
    names_model: bool = False  # allows `m <- ...`
    keeps_last: bool = False  # its result does not become the last result
    reports: tuple[str, ...] = ()  # kinds of result besides its own name
    explain: Callable[[Result, Any], Iterable[str]] | None = None  # paragraphs, from a result and its subject
    plots: tuple[PlotKind, ...] = ()


DECLARED: dict[str, Declaration] = {}


def statement(name: str, *, options: Iterable[Option] = (), **fields: Any) -> Callable[[Runner], Runner]:
    """Declare the decorated function as a statement, with its docstring as the help. See `Declaration`."""

    def declare(run: Runner) -> Runner:
        text = "\n".join(line.removeprefix("    ") for line in (run.__doc__ or "").strip().splitlines())
        DECLARED[name] = Declaration(
            name=name, run=run, help=text, options={one.name: one for one in options}, **fields
        )
        return run

    return declare


def maker_of(result: Result) -> Declaration | None:
    """The statement that gives results of this kind."""
    return DECLARED.get(result.kind) or next((one for one in DECLARED.values() if result.kind in one.reports), None)
