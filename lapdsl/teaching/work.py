"""Run an exercise's data and solution, and a student's answer, keeping each result with what it rests on."""

import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

from lapdsl.errors import LapError, Span
from lapdsl.interpreter import Interpreter
from lapdsl.models.comparison import Comparison
from lapdsl.models.model import Model
from lapdsl.repl.lines import goes_on
from lapdsl.report.console import as_error
from lapdsl.result import Result, subject_of
from lapdsl.runtime.binding import bind
from lapdsl.runtime.expectation import model_behind
from lapdsl.runtime.state import State
from lapdsl.statements import declarations, find
from lapdsl.syntax import tree
from lapdsl.syntax.parser import parse
from lapdsl.syntax.values import text_of
from lapdsl.teaching.exercise import Exercise
from lapdsl.teaching.stamp import seed_of

MARKED = ("fit", "summary", "compare", "anova", "drop1", "means", "predict", "confint", "estimate", "check", "power",
          "scan", "noise from")  # fmt: skip
MOST_DRAWINGS = 50  # of a student's data, to find some that meet the `expect` lines of [data]


@dataclass(frozen=True, eq=False)
class Work:
    """A result that can be marked. `before` is the session as the statement found it."""

    node: tree.Statement
    statement: str
    options: dict[str, Any]
    result: Result
    model: Model | None
    before: State

    @property
    def tested(self) -> Comparison | None:
        return subject_of(self.result, Comparison)


def work_of(node: tree.Statement, result: Result | None, before: State) -> Work | None:
    _, declaration, options, _ = bind(node, find, declarations)
    if result is None or declaration.name not in MARKED:
        return None
    model = model_behind(result)
    if model is None and declaration.name not in ("compare", "scan", "noise from") and not options.get("means"):
        named = tree.ungrouped(node.arguments[0]) if node.arguments and "model" in declaration.takes else None
        model = before.models.get(options.get("model") or (named and text_of(named)) or "", before.current)
    return Work(node, declaration.name, options, result, model, before)


class Setup(NamedTuple):
    """An exercise as one student gets it."""

    start: State
    personal: bool  # whether the data depend on who that is
    solutions: list[list[Work]]  # for each part


def set_up(exercise: Exercise, student: str) -> Setup:
    for drawing in range(MOST_DRAWINGS):
        seed = seed_of(student, drawing)
        states, _, unmet = _run_section(exercise.data, State(seed=seed))
        made, personal = states[-1], any(state.streams and state.seed == seed for state in states)
        if unmet is None or not personal:
            break
    if unmet:
        tries = f", in each of {MOST_DRAWINGS} drawings of the data" * personal
        raise LapError(unmet.message + tries, unmet._span)
    if made.table is None:
        raise LapError('[data] loads no data; name a bundled set, or give `data """…"""`', _heading(exercise.data))
    # The law and the models that made the data are what the student is to find.
    start = state = State(made.table, made.where)
    solutions = []
    for part in exercise.parts:
        (*_, state), works, unmet = _run_section(part.solution, state)
        if unmet:
            raise unmet
        if not works or any(work.tested and not any(work.tested.outcomes) for work in works):
            fault = "compares a model with itself" if works else "has no result to mark, as from `fit` or `compare`"
            raise LapError(f"this solution {fault}", _heading(part.solution))
        solutions.append(works)
    return Setup(start, personal, solutions)


def _heading(body: Span) -> Span:
    return Span(body.source, body.start - body.column + 1, body.start)


def _run_section(body: Span, state: State) -> tuple[list[State], list[Work], LapError | None]:
    """The states that it passes through, its results, and the first `expect` that failed, as an error to raise."""
    interpreter = Interpreter(safe=True)
    interpreter.state = state
    states, works, unmet = [], [], []

    def emit(node: tree.Statement, result: Result | None) -> None:
        states.append(interpreter.state)
        if result and result.kind == "expect" and not result.rows[0]["passed"]:
            unmet.append(LapError(f"the exercise's own `expect` fails: {result.rows[0]['message']}", node.span))
        if work := work_of(node, result, interpreter.state):
            works.append(work)

    # Empty lines stand for what is above, so that errors cite the file's own lines.
    interpreter.execute("\n" * (body.line - 1) + body.text, emit, body.source.name)
    return [*states, interpreter.state], works, next(iter(unmet), None)


class _Timed(Interpreter):
    """Safe mode, with one deadline for all that it runs."""

    def __init__(self, state: State, seconds: float) -> None:
        super().__init__(safe=True)
        self.state, self.seconds, self.end = state, seconds, time.monotonic() + seconds

    @property
    def late(self) -> bool:
        return time.monotonic() > self.end

    def _tick(self, label: str, done: int, total: int | None) -> None:
        if self.late:
            raise LapError(f"the answer has used its {self.seconds:g} seconds, and the rest of it was not run")
        super()._tick(label, done, total)


def run_answer(text: str, start: State, seconds: float) -> tuple[list[Work], list[str]]:
    """An answer's results and errors. As at the prompt, a statement that fails is passed over."""
    interpreter = _Timed(start, seconds)
    works, errors = [], []

    def emit(node: tree.Statement, result: Result | None) -> None:
        if work := work_of(node, result, interpreter.state):
            works.append(work)

    for line, statement in _statements(text.replace("\r\n", "\n").replace("\r", "\n")):
        try:
            interpreter._tick("", 0, None)
            interpreter.execute(statement, emit)
        except Exception as raised:
            error = as_error(raised)
            errors.append(f"line {line + (error.line or 1) - 1}: {error.message}")
            if interpreter.late:
                break
        if interpreter.state.finished:
            break
    return works, errors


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
