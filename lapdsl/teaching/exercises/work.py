"""Run statements as an exercise does, keeping each result that can be marked with what it rests on."""

from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

from lapdsl.data.bundled import CREDITS
from lapdsl.errors import LapError
from lapdsl.interpreter import Emit, Interpreter
from lapdsl.models.comparison.table import Comparison
from lapdsl.models.model import Model
from lapdsl.repl.lines import goes_on
from lapdsl.report.console import as_error
from lapdsl.result import Result, subject_of
from lapdsl.runtime.binding import Bound
from lapdsl.runtime.call import SAFE_LIMITS, SAFE_SECONDS
from lapdsl.runtime.declare import Declaration
from lapdsl.runtime.expectation import model_behind
from lapdsl.runtime.state import State
from lapdsl.syntax import tree
from lapdsl.syntax.parser import parse
from lapdsl.syntax.values import text_of
from lapdsl.watch import clock

_ABOUT_DATA = {"formula", "model", "column", "expression"}  # a statement that takes one of these finds something out

Adapter = Callable[["Recorder", Bound, State], State]


@dataclass(frozen=True, eq=False)
class Work:
    """A result that can be marked. `before` is the session as the statement found it."""

    bound: Bound
    result: Result
    model: Model | None
    before: State

    @property
    def node(self) -> tree.Statement:
        return self.bound.node

    @property
    def statement(self) -> str:
        return self.bound.declaration.name

    @property
    def options(self) -> dict[str, Any]:
        return self.bound.options

    @property
    def tested(self) -> Comparison | None:
        return subject_of(self.result, Comparison)

    @property
    def random(self) -> bool:
        return bool(self.result.info.get("draws")) or any("mc_error" in row for row in self.result.rows[:1])


def _is_finding(bound: Bound, result: Result, before: State, after: State) -> bool:
    """Whether a result is a table about the data or a model, from a statement that leaves the data as they were."""
    declaration = bound.declaration
    about_data = bool(_ABOUT_DATA & set(declaration.takes)) or model_behind(result) is not None
    shows_table = bool(result.rows) and result._view.headings != ()
    return about_data and shows_table and after.table is before.table and not declaration.keeps_last


def _model_of(bound: Bound, result: Result, before: State) -> Model | None:
    """The result's subject; or for one without, such as `power`, the model that the statement was pointed at."""
    node, declaration, options, _ = bound
    if model := model_behind(result):
        return model
    if "model" not in declaration.takes or declaration.name == "compare" or options.get("means"):
        return None
    named = tree.ungrouped(node.arguments[0]) if node.arguments else None
    return before.models.get(options.get("model") or (named and text_of(named)) or "", before.current)


def paths_in(node: tree.Statement, declaration: Declaration) -> list[tree.String]:
    """Return the names of the files from which a statement such as `data` reads a table."""
    if declaration.topic != "data" or "path" not in declaration.takes or declaration.keeps_last:
        return []
    strings = [argument for argument in node.arguments if isinstance(argument, tree.String)]
    return [string for string in strings if not string.triple and string.value not in CREDITS]


class Recorder(Interpreter):
    """A session in safe mode that keeps its results in `works`. It may read the exercise's `files`, from `folder`.

    `adapt` changes the state before each statement, for the exercises and answers of an earlier release.
    """

    def __init__(
        self, state: State, folder: Path | None = None, files: Collection[str] = (), adapt: Adapter | None = None
    ) -> None:
        super().__init__(safe=True)
        self.state, self.folder, self.files, self.adapt = state, folder, files, adapt
        self.works: list[Work] = []

    def execute(self, text: str, emit: Emit, name: str = "<script>", folder: Path | None = None) -> None:
        super().execute(text, emit, name, self.folder)

    @contextmanager
    def all_or_nothing(self) -> Iterator[None]:
        count = len(self.works)
        try:
            with super().all_or_nothing():
                yield
        except BaseException:
            del self.works[count:]
            raise

    def again(self, work: Work, state: State) -> Work | None:
        """Run the statement of `work` in another state. Return its result there, or None if it fails."""
        count = len(self.works)
        try:
            self._run(work.bound, state, lambda *_: None, self.folder or Path(), 0)
        except LapError:
            return None
        return self.works.pop() if len(self.works) > count else None

    def _run(self, bound: Bound, before: State, emit: Emit, folder: Path, depth: int) -> State:
        results: list[Result | None] = []
        before = self.adapt(self, bound, before) if self.adapt else before
        paths = paths_in(bound.node, bound.declaration)
        self.safe = not (paths and all(path.value in self.files for path in paths))
        try:
            after = super()._run(bound, before, lambda _, result: results.append(result), folder, depth)
        finally:
            self.safe = True
        if paths and after.table is not None and len(after.table) > SAFE_LIMITS["rows"]:
            message = f"safe mode allows at most {SAFE_LIMITS['rows']:,} rows, and this has {len(after.table):,}"
            raise LapError(message, bound.node.span)
        (result,) = results
        if result is not None and (result.kind == "answer" or _is_finding(bound, result, before, after)):
            self.works.append(Work(bound, result, _model_of(bound, result, before), before))
        emit(bound.node, result)
        return after


class Run(NamedTuple):
    """What an answer did. `out_of_time` says that a time limit stopped at least one of its statements."""

    works: list[Work]
    errors: list[str]
    out_of_time: bool


def run_answer(text: str, recorder: Recorder, seconds: float, before_each: Callable[[], None] = lambda: None) -> Run:
    """Run an answer's statements, and return their results and errors. As at the prompt, one that fails is passed over.

    Each statement has the time that it had at the prompt, and none is begun once `seconds` have been used.
    """
    start, end = recorder.state, clock.now() + seconds
    errors: list[str] = []
    cut_short = False
    for line, statement in _statements(text):
        before_each()
        if (begun := clock.now()) > end:
            errors.append(f"line {line}: the answer has used its {seconds:g} seconds, and the rest of it was not run")
            return Run(recorder.works, errors, out_of_time=True)
        try:
            if statement == "restart":  # from a paste or a notebook; results before it do no harm, and stay
                recorder.state = replace(start, inputs=recorder.state.inputs)
            else:
                recorder.execute(statement, lambda *_: None)
        except Exception as raised:
            error = as_error(raised)
            errors.append(f"line {line + (error.line or 1) - 1}: {error.message}")
            cut_short |= clock.now() - begun > SAFE_SECONDS
        if recorder.state.finished:
            break
    return Run(recorder.works, errors, cut_short)


def _statements(text: str) -> Iterator[tuple[int, str]]:
    """Each statement with its line. Text that does not parse is cut where the prompt would cut it."""
    try:
        yield from ((node.span.line, node.span.text) for node in parse(text))
    except LapError:
        lines = text.split("\n")
        first = 0
        while first < len(lines):
            end = first + 1
            while end < len(lines) and goes_on("\n".join(lines[first:end])):
                end += 1
            try:
                nodes = parse("\n".join(lines[first:end]))
            except LapError:  # an open bracket must not take the lines after it down too
                end = first + 1
                yield end, lines[first]
            else:
                yield from ((first + node.span.line, node.span.text) for node in nodes)
            first = end
