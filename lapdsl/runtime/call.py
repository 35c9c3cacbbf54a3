"""What a running statement is given."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from lapdsl.errors import LapError, Span
from lapdsl.extras import IN_BROWSER, destination
from lapdsl.files import is_among
from lapdsl.result import Note, note
from lapdsl.runtime.state import State
from lapdsl.syntax import tree
from lapdsl.syntax.values import text_of
from lapdsl.wording import listing, suggest

if TYPE_CHECKING:
    from numpy.random import Generator

    from lapdsl.data.table import Table
    from lapdsl.models.model import Model
    from lapdsl.noise.law import Law

SAFE_LIMITS = {"rows": 20_000, "draws": 20_000, "model columns": 200}
SAFE_SECONDS = 20.0


@dataclass(eq=False)
class Call:
    node: tree.Statement
    options: dict[str, Any]  # every declared option, read or at its default
    free: dict[str, tree.Keyword]  # options whose names are the user's
    state: State
    folder: Path  # where relative paths start
    safe: bool
    include: Callable[[str, Path], State]  # runs a script's text, read from that path, as part of this statement
    run_afresh: Callable[[str], State]  # runs a script's text in a new session, and shows nothing
    drew: bool = False
    inputs: set[Path] = field(default_factory=set)
    notes: list[Note] = field(default_factory=list)  # that lead the result's own

    @property
    def arguments(self) -> tuple[tree.Node, ...]:
        return self.node.arguments

    def given(self, option: str) -> bool:
        return any(word.key.name == option and word is not self.free.get(option) for word in self.node.options)

    def span(self, option: str) -> Span:
        """Where an option was typed; the whole statement if it was not."""
        return next((keyword.span for keyword in self.node.options if keyword.key.name == option), self.node.span)

    @property
    def table(self) -> Table:
        if self.state.table is None:
            raise LapError('there is no data yet; load some with `data "file.csv"`, or try `data sim1`')
        return self.state.table

    @property
    def law(self) -> Law:
        from lapdsl.noise import default_law

        return self.state.law or default_law()

    def model(self, node: tree.Node | None = None, *, task: str | None = None) -> Model:
        """The model that `node` names, else the one that `model=` names, else the current one.

        It must be able to serve the `task`, which is this statement if none is named.
        """
        node = None if node is None else tree.ungrouped(node)
        name = self.options.get("model") if node is None else text_of(node)
        if node is not None and name is None:
            raise LapError("expected a model's name; `m <- fit y ~ x` makes one", node.span)
        if name is None:
            return self.current_model(task)
        if name not in self.state.models:
            known = f"; the named ones are {listing(self.state.models)}" if self.state.models else ""
            hint = suggest(name, self.state.models) or known or f"; `{name} <- fit y ~ x` would make it"
            raise LapError(f"no model `{name}`{hint}", node.span if node else self.span("model"))
        self.state.models[name].require(task or self.node.name.name)
        return self.showing(self.state.models[name])

    def current_model(self, task: str | None = None, table: Table | None = None) -> Model:
        """The last one fitted. It seems to follow a later `noise`, so the result will say that it does not.

        A caller that wants only its settings, to fit other formulas by, gives the `table` that it will use them on.
        """
        model, law = self.state.current, self.state.law
        if model is None:
            raise LapError("there is no model yet; make one with `fit y ~ x`")
        model.require(task or self.node.name.name)
        if law is not None and law != model.law.stated and not self._last_law_was_a_calls():
            message = (
                f"The law is now `{law.describe()}`, but this is the current model, which was fitted under "
                f"`{model.law.describe()}`. Type `fit . ~ .` to fit it again."
            )
            self.notes.append(note("stale", message))
        return self.showing(model if table is None else replace(model, setting=model.setting._replace(table=table)))

    def _last_law_was_a_calls(self) -> bool:
        """Whether the latest `noise` was that of a call such as `lm`, so that the user has named no law since."""
        laws = (step.node for step in reversed(self.state.history) if step.node.name.name == "noise")
        return next(laws, self.node).span.source.origin is not None

    def showing(self, model: Model) -> Model:
        """The same model. If the data or `where` have changed since it was fitted, the result will say so."""
        from lapdsl.runtime.staleness import stale_notes

        called, table, where = self.state.called
        if not (called and called.fit is model.fit and table is self.table and where is self.state.where):
            self.notes += stale_notes(model, self.table, self.state.where)
        return model

    def first_model(self) -> Model:
        """For statements that take a model's name first, as in `summary full`."""
        return self.model(self.arguments[0] if self.arguments else None)

    def rng(self) -> Generator:
        """This statement's random numbers: from `seed=`, or else the session's next stream. Call it once."""
        from numpy.random import default_rng

        if self.options.get("seed") is not None:
            return default_rng([self.options["seed"], 0])
        self.drew = True
        return default_rng([self.state.seed, self.state.streams])

    def limit(self, what: str, count: int, span: Span | None = None) -> None:
        """In safe mode, refuse more rows, draws or model columns than it allows."""
        if self.safe and count > SAFE_LIMITS[what]:
            raise LapError(f"safe mode allows at most {SAFE_LIMITS[what]:,} {what}, and this needs {count:,}", span)

    def draws(self, default: int) -> int:
        draws: int = self.options["draws"] or default
        self.limit("draws", draws, self.span("draws"))
        return draws

    def path_to_read(self, text: str, span: Span) -> Path:
        """A file that the script names, known to exist. Every read goes through here."""
        path = self._path(text, span)
        try:
            if path.is_dir():
                raise LapError(f'"{text}" is a folder, not a file', span)
            if not path.exists():
                beside = [other.name for other in path.parent.iterdir()] if path.parent.is_dir() else []
                where = " among those that this page has opened" if IN_BROWSER else f" in {path.parent}"
                raise LapError(f'no file "{text}"{suggest(path.name, beside) or where}', span)
        except OSError as error:
            raise LapError(f'cannot open "{text}": {error.strerror}', span) from None
        self.inputs.add(path.resolve())
        return path

    def path_to_write(self, text: str, span: Span) -> Path:
        """A file that the script may write, with `lapdsl.files.replacing`. Every write goes through here."""
        try:
            path = destination(self._path(text, span))
            if path.is_dir():
                raise LapError(f'"{text}" is a folder; give a file\'s name', span)
            if not path.parent.is_dir():
                raise LapError(f'cannot write "{text}": there is no folder {path.parent}', span)
            if is_among(path, self.state.inputs | self.inputs) and not self._is_repeated():
                raise LapError(f'"{text}" is a file that this session has read; choose another name', span)
        except OSError as error:
            raise LapError(f'cannot write "{text}": {error.strerror}', span) from None
        return path

    def _is_repeated(self) -> bool:
        """Whether this statement has run before, as when a script is sourced twice. The file is then its own work."""
        here = self.node.span.text, self.folder.resolve()
        return any((step.node.span.text, step.folder.resolve()) == here for step in self.state.history)

    def _path(self, text: str, span: Span) -> Path:
        if self.safe:
            raise LapError("safe mode reads and writes no files", span)
        if not text or "\0" in text:
            raise LapError("this is not a file's name", span)
        try:
            return self.folder / Path(text).expanduser()
        except RuntimeError:  # "~name" where there is no such user
            return self.folder / text
