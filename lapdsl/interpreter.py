"""Runs statements one after another. Every way in (command line, REPL, Python) drives one of these."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from lapdsl import watch
from lapdsl.data import remarks
from lapdsl.errors import LapError, located
from lapdsl.extras import IN_BROWSER, beyond_browser
from lapdsl.files import keeping
from lapdsl.result import Result, View, distinct, report
from lapdsl.runtime.binding import Bound, bind
from lapdsl.runtime.call import SAFE_SECONDS, Call
from lapdsl.runtime.calls.known import Known
from lapdsl.runtime.calls.translation import OfCall, translate
from lapdsl.runtime.state import State, Step
from lapdsl.statements import declarations, find
from lapdsl.syntax.parser import parse
from lapdsl.syntax.paths import files_read
from lapdsl.syntax.tree import Bare, Statement

Emit = Callable[[Statement, Result | None], None]

MAX_SOURCE_DEPTH = 20


class Interpreter:
    def __init__(self, safe: bool = False, progress: watch.Listener | None = None) -> None:
        self.state = State()
        self.safe = safe
        self.progress = progress
        self._deadline: float | None = None

    def execute(self, text: str, emit: Emit, name: str = "<script>", folder: Path | None = None) -> None:
        """Check a whole script, then run it, calling `emit` after each statement, or for each result of a call of R's.

        A statement that fails or is interrupted leaves `state` as the one before it left it.
        """
        script, start = _checked(text, name, self.state.known), folder or Path.cwd()
        self._deadline = watch.clock.now() + SAFE_SECONDS if self.safe else None
        self.state = replace(self.state, finished=False)
        with watch.listening(self._tick), keeping(lambda: files_read(text, start, self._samples_files)):
            for node in script:
                self.state = self._perform(node, self.state, emit, start, 0)
                if self.state.finished:
                    break

    @contextmanager
    def all_or_nothing(self) -> Iterator[None]:
        """Undo all that was run within, if it fails or is interrupted. Files that were read stay safe from `save`."""
        before = self.state
        try:
            yield
        except BaseException:
            self.state = replace(before, inputs=self.state.inputs)
            raise

    def _samples_files(self, text: str) -> list[str]:
        """The files that a path such as "cov/{sample}.txt" names for the data's rows, whatever `where` selects."""
        if "{" not in text or self.state.table is None:
            return []
        from lapdsl.scan.sequencing.pattern import Pattern

        pattern, table = Pattern(text), self.state.table
        return pattern.paths(table) if table.columns.keys() >= set(pattern.columns) else []

    def _tick(self, label: str, done: int, total: int | None) -> None:
        if self._deadline is not None and watch.clock.now() > self._deadline:
            raise LapError(f"safe mode allows a script {SAFE_SECONDS:g} seconds, and this one has used them")
        if self.progress and label:
            self.progress(label, done, total)

    def _perform(self, node: Statement, before: State, emit: Emit, folder: Path, depth: int) -> State:
        """Run one line of a script, which is a statement or stands for some."""
        translation = translate(node, before.known, find, before.table, before.where)
        state = replace(before, known=translation.known)
        statements = [bind(statement, find, declarations) for statement in translation.statements]
        if not isinstance(translation, OfCall):
            return self._run(statements[0], state, emit, folder, depth)
        if heading := translation.heading():
            emit(node, heading)
        results: dict[Statement, Result | None] = {}
        for bound in statements:
            state = self._run(bound, state, results.__setitem__, folder, depth)
        for result in translation.shown(results) or [None]:
            emit(node, result)
        state = replace(state, **{name: getattr(before, name) for name in translation.borrows})
        if state.current is not before.current:
            state = replace(state, called=(state.current, state.table, state.where))
        return state

    def _run(self, bound: Bound, before: State, emit: Emit, folder: Path, depth: int) -> State:
        included = False

        def include(text: str, path: Path) -> State:
            nonlocal included
            if depth >= MAX_SOURCE_DEPTH:
                raise LapError(f"scripts source one another more than {MAX_SOURCE_DEPTH} deep; does one source itself?")
            included, state = True, replace(before, inputs=before.inputs | {path.resolve()})
            for inner in _checked(text, path.name, state.known):
                if not state.finished:
                    state = self._perform(inner, state, emit, path.parent, depth + 1)
            return state

        node = bound.node
        call = Call(node, dict(bound.options), bound.free, before, folder, self.safe, include, run_afresh)
        with located(node.span), remarks.gathered() as remarked:
            watch.tick()
            try:
                state, result = bound.declaration.run(call)
            except MemoryError:
                raise LapError("there is not enough memory for this; use fewer rows, columns or draws") from None
            except ModuleNotFoundError as error:
                if not IN_BROWSER:
                    raise
                raise beyond_browser("this", str(error.name).partition(".")[0]) from None
            finally:  # a file that could not be read is still the user's, and nothing may be saved over it
                self.state = replace(self.state, inputs=self.state.inputs | before.inputs | call.inputs)
        if result is None and remarked:
            result = report(bound.declaration.name, view=View(headings=()))
        if result is not None:
            notes = distinct([*call.notes, *result.notes, *remarked])
            result = replace(result, line=node.span.typed.line, notes=notes)
        emit(node, result)
        return replace(
            state,
            last=state.last if result is None or bound.declaration.keeps_last else result,
            analyses=state.analyses_with(result, state.seed if call.drew else call.options.get("seed")),
            streams=state.streams + call.drew,
            said=state.said.union(entry["message"] for entry in (result.notes if result else ())),
            inputs=state.inputs | call.inputs,
            history=state.history if included else (*state.history, Step(node, bound.declaration, folder)),
        )


def run_afresh(text: str) -> State:
    """The state that a script leaves in a session of its own. Its results are dropped."""
    interpreter = Interpreter()
    interpreter.execute(text, lambda *_: None)
    return interpreter.state


def _checked(text: str, name: str, known: Known) -> list[Statement]:
    """A script's lines, once each is known to translate and to bind, as far as that can be told without running it."""
    script, sourced = parse(text, name), False
    for node in script:
        if not (sourced and isinstance(node, Bare)):  # a call may use names that only the sourced file gives
            translation = translate(node, known, find)
            for statement in translation.statements:
                bind(statement, find, declarations)
            known = translation.known
        sourced |= node.name.name == "source"
    return script
