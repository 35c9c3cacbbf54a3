"""All that a session remembers. A statement returns a new state, so one that fails has changed nothing."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from lapdsl.runtime.calls.known import Known
from lapdsl.syntax.tree import Node, Statement

if TYPE_CHECKING:
    from lapdsl.data.table import Table
    from lapdsl.models.model import Model
    from lapdsl.noise.law import Law
    from lapdsl.result import Result
    from lapdsl.runtime.declare import Declaration

DEFAULT_SEED = 2013


@dataclass(frozen=True, eq=False, repr=False)
class Preloaded(Statement):
    """Stands in the history for data that came from `-d` or `Session(data=...)`, which no statement loaded."""

    table: Table
    given: str | None  # the path or bundled name; None for a frame


class Step(NamedTuple):
    """A statement that succeeded."""

    node: Statement
    declaration: Declaration
    folder: Path  # where its relative paths start


class Analysis(NamedTuple):
    """A result that `methods` may be asked to describe."""

    result: Result
    step: int  # its statement's place in the history
    seed: int | None  # if that drew random numbers
    kind: str  # the result's
    fit: object  # of the model which the result is about, or of a table's largest; None if there is no model


@dataclass(frozen=True, eq=False)
class State:
    table: Table | None = None
    where: Node | None = None
    law: Law | None = None  # None until a `noise` statement; `Call.law` gives the default
    models: Mapping[str, Model] = field(default_factory=dict)
    current: Model | None = None
    last: Result | None = None
    scan: Result | None = None  # the last one, for `take`
    analyses: tuple[Analysis, ...] = ()  # see `analyses_with`
    seed: int = DEFAULT_SEED
    streams: int = 0  # how many statements have drawn random numbers since the seed was set
    said: frozenset[str] = frozenset()  # the notes so far, which plots and a formula's advice do not repeat
    inputs: frozenset[Path] = frozenset()  # files that were read, which nothing may overwrite
    history: tuple[Step, ...] = ()  # which holds a call of R's as the statements that it stood for
    # The last model that a call of R's fitted, perhaps on rows of its own, with the data and `where` that it left.
    called: tuple[Model | None, Table | None, Node | None] = (None, None, None)
    known: Known = field(default_factory=Known)
    questions: Mapping[str, tuple[str, ...]] | None = None  # of the open exercise, each with its choices if it has any
    finished: bool = False  # set by `quit`

    @property
    def fits_in_use(self) -> list[object]:
        """Those of the current model and of the named ones."""
        return [model.fit for model in (self.current, *self.models.values()) if model]

    def analyses_with(self, result: Result | None, seed: int | None) -> tuple[Analysis, ...]:
        """The analyses, once the next statement of the history has given this result."""
        if result is None or result._view.figure or (result._view.subject is None and "test" not in result.info):
            return self.analyses
        subject = result._view.subject
        fit = getattr(getattr(subject, "model", subject), "fit", None)
        return self.keeping(Analysis(result, len(self.history), seed, result.kind, fit))

    def keeping(self, new: Analysis) -> tuple[Analysis, ...]:
        """The analyses with one more.

        Results hold their data, so only the last of each kind is kept, and those of a model that is still in use.
        """
        return (*(one for one in self.analyses if one.kind != new.kind or one.fit in self.fits_in_use), new)
