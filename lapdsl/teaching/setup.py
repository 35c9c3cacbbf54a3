"""Run an exercise's data and solutions for one student, and find what its author should know."""

from __future__ import annotations

import os
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from lapdsl.errors import LapError, Span
from lapdsl.result import Result
from lapdsl.runtime.state import State
from lapdsl.statements import find
from lapdsl.syntax import tree
from lapdsl.syntax.parser import parse
from lapdsl.teaching.exercise import Exercise
from lapdsl.teaching.questions import Key, keys_in
from lapdsl.teaching.stamp import fingerprint, seed_of
from lapdsl.teaching.work import Recorder, Work, paths_in

MOST_DRAWINGS = 50  # of a student's data, to find some that meet the `expect` lines of [data]


class Setup(NamedTuple):
    """An exercise as one student gets it."""

    start: State
    personal: bool  # whether the data depend on who that is
    solutions: list[list[Work]]  # for each part
    keys: dict[str, Key]  # for each question
    folder: Path | None
    files: tuple[str, ...]  # the data files in that folder, which students may read too
    unmarked: list[tree.Statement]  # those of the solutions that no mark depends on

    @property
    def fingerprint(self) -> str:
        assert self.start.table is not None
        return fingerprint(self.start.table)

    def recorder(self) -> Recorder:
        return Recorder(self.start, self.folder, self.files)


def data_files(exercise: Exercise) -> tuple[str, ...]:
    """The files that the exercise reads, as it names them. They lie in its folder, and are handed out with it."""
    places = {span.text: span for span in exercise.files}
    for body in (exercise.data, *(part.solution for part in exercise.parts)):
        for node in parse(_in_place(body), body.source.name):
            if declaration := find(node.name.name):
                places |= {path.value: path.span for path in paths_in(node, declaration)}
    for name, place in places.items():
        _check_beside(name, place, exercise.path)
    return tuple(places)


def lies_in(folder: Path, name: str) -> bool:
    """Whether a file's name leads from a folder to somewhere inside it, links included."""
    path = PurePosixPath(name.replace("\\", "/"))
    if path.is_absolute() or ".." in path.parts or name.startswith("~") or "\0" in name:
        return False
    return (folder / name).resolve().is_relative_to(folder.resolve())


def _check_beside(name: str, place: Span, exercise: Path | None) -> None:
    """An exercise may come from anyone, so it reads nothing outside its own folder."""
    if exercise is None:
        raise LapError("an exercise that is not a file itself reads no files; give the data inline", place)
    folder = exercise.absolute().parent
    if not lies_in(folder, name):
        raise LapError("an exercise reads only files in its own folder; put this one there, and name it", place)
    if not os.path.isfile(folder / name):
        raise LapError(f'the exercise needs the file "{name}" beside it, in {folder}', place)


def set_up(exercise: Exercise, student: str) -> Setup:
    folder, files = exercise.path and exercise.path.absolute().parent, data_files(exercise)
    for drawing in range(MOST_DRAWINGS):
        seed = seed_of(student, drawing)
        making = Recorder(State(seed=seed), folder, files)
        states, unmet = _run_section(exercise.data, making)
        personal = any(state.streams and state.seed == seed for state in states)
        if unmet is None or not personal:
            break
    if unmet:
        tries = f", in each of {MOST_DRAWINGS} drawings of the data" if personal else ""
        raise LapError(unmet.message + tries, unmet._span)
    made = making.state
    if made.table is None:
        raise LapError('[data] loads no data; name a bundled set, or give `data """…"""`', _heading(exercise.data))
    # The law and the models that made the data are what the student is to find.
    questions = {question.label: question.choices for question in exercise.questions}
    start = State(made.table, made.where, inputs=made.inputs, questions=questions)
    solving = Recorder(start, folder, files)
    solutions = [_solve(part.solution, solving, bool(part.question)) for part in exercise.parts]
    keys = keys_in(solving.works)
    for question in exercise.questions if exercise.parts else ():
        if question.label not in keys:
            cure = f"add `answer {question.label} …` to the solution that finds it, as in `answer p p_value`"
            raise LapError(f"this question has no right value; {cure}", question.heading)
    return Setup(start, personal, solutions, keys, folder, files, list(_unmarked(solving)))


def _solve(body: Span, solving: Recorder, of_question: bool) -> list[Work]:
    """The results that a part is marked by."""
    count = len(solving.works)
    _, unmet = _run_section(body, solving)
    if unmet:
        raise unmet
    works = [work for work in solving.works[count:] if work.result.kind != "answer"]
    if not works and not of_question:
        raise LapError("this solution has no result to mark, as from `fit` or `compare`", _heading(body))
    if any(work.tested and not any(work.tested.outcomes) for work in works):
        raise LapError("this solution compares a model with itself", _heading(body))
    return works


def _unmarked(solving: Recorder) -> Iterator[tree.Statement]:
    """Statements that only show something, such as `plot`; and any that prepare for a result that never comes."""
    marked = {id(work.node) for work in solving.works}
    history = solving.state.history
    last = max((index for index, step in enumerate(history) if id(step.node) in marked), default=-1)
    for index, (node, declaration, _) in enumerate(history):
        draws = declaration.topic == "checks" and "model" not in declaration.takes
        describes = declaration.topic in ("data", "noise") and not node.children() and declaration.name != "where"
        only_shows = declaration.keeps_last or draws or describes
        if id(node) not in marked and declaration.name != "expect" and (only_shows or index > last):
            yield node


def _heading(body: Span) -> Span:
    return Span(body.source, body.start - body.column + 1, body.start)


def _in_place(body: Span) -> str:
    """Empty lines stand for what is above, so that errors cite the file's own lines."""
    return "\n" * (body.line - 1) + body.text


def _run_section(body: Span, recorder: Recorder) -> tuple[list[State], LapError | None]:
    """The states that it passes through, and the first `expect` that failed, as an error to raise."""
    states, unmet = [], []

    def emit(node: tree.Statement, result: Result | None) -> None:
        states.append(recorder.state)
        if result and result.kind == "expect" and not result.rows[0]["passed"]:
            unmet.append(LapError(f"the exercise's own `expect` fails: {result.rows[0]['message']}", node.span))

    recorder.execute(_in_place(body), emit, body.source.name)
    return [*states, recorder.state], next(iter(unmet), None)
