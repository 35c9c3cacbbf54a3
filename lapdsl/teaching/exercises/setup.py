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
from lapdsl.teaching.exercises import earlier
from lapdsl.teaching.exercises.file import Exercise, Part
from lapdsl.teaching.exercises.stamp import fingerprint, seed_of
from lapdsl.teaching.exercises.work import Adapter, Recorder, Work, paths_in
from lapdsl.teaching.marking.questions import Key, keys_in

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
    outdated: list[LapError]  # of an old exercise, the `expect` lines that fail now, and are passed over
    adapt: Adapter | None

    @property
    def fingerprint(self) -> str:
        assert self.start.table is not None
        return fingerprint(self.start.table)

    def recorder(self) -> Recorder:
        """Return a fresh session that holds the student's data."""
        return Recorder(self.start, self.folder, self.files, self.adapt)


def data_files(exercise: Exercise) -> tuple[str, ...]:
    """Return the names of the files that the exercise reads. They lie in its folder, and are handed out with it."""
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


def set_up(exercise: Exercise, student: str, signed_data: str = "", as_before: bool = False) -> Setup:
    """Draw a student's data and run the solutions on them. Return all that it takes to mark that student.

    `signed_data` is the fingerprint in the student's answer, and `as_before` asks for an earlier release's numbers.
    """
    folder, files = exercise.path and exercise.path.absolute().parent, data_files(exercise)
    made, personal, outdated = _make_data(exercise, student, signed_data, folder, files)
    if made.table is None:
        raise LapError('[data] loads no data; name a bundled set, or give `data """…"""`', _heading(exercise.data))
    # The law and the models that made the data are what the student is to find.
    questions = {question.label: question.choices for question in exercise.questions}
    old = exercise.is_old or as_before
    start = State(
        made.table, made.where, earlier.starting_law() if old else None, inputs=made.inputs, questions=questions
    )
    adapt = earlier.with_their_numbers if as_before else earlier.with_second_opinions if old else None
    solving = Recorder(start, folder, files, adapt)
    solutions = [_solve(part, solving, outdated) for part in exercise.parts]
    keys = keys_in(solving.works)
    for question in exercise.questions if exercise.parts else ():
        if question.label not in keys:
            cure = f"add `answer {question.label} …` to the solution that finds it, as in `answer p p_value`"
            raise LapError(f"this question has no right value; {cure}", question.heading)
    return Setup(start, personal, solutions, keys, folder, files, list(_unmarked(solving)), outdated, adapt)


def _make_data(
    exercise: Exercise, student: str, signed_data: str, folder: Path | None, files: tuple[str, ...]
) -> tuple[State, bool, list[LapError]]:
    """The first drawing that meets the `expect` lines, whether it is the student's own, and any lines that it fails.

    An old exercise is drawn with the numbers that it was written for, so that each student keeps their data. Where a
    line judges otherwise all the same, the fingerprint shows which drawing the student had.
    """
    law, adapt = (earlier.starting_law(), earlier.with_their_numbers) if exercise.is_old else (None, None)
    tried: list[tuple[State, list[LapError]]] = []
    for drawing in range(MOST_DRAWINGS):
        seed = seed_of(student, drawing)
        states, unmet = _run_section(exercise.data, Recorder(State(law=law, seed=seed), folder, files, adapt))
        made, personal = states[-1], any(state.streams and state.seed == seed for state in states)
        tried.append((made, unmet))
        found = made.table and fingerprint(made.table) == signed_data if exercise.is_old and signed_data else not unmet
        if found or not personal:
            break
    else:
        made, unmet = min(tried, key=lambda one: len(one[1]))
    if unmet and not exercise.is_old:
        tries = f", in each of {MOST_DRAWINGS} drawings of the data" if personal else ""
        raise LapError(unmet[0].message + tries, unmet[0]._span)
    return made, personal, unmet


def _solve(part: Part, solving: Recorder, outdated: list[LapError]) -> list[Work]:
    """The results that a part is marked by. An `expect` that fails in an old exercise is added to `outdated`."""
    count, body = len(solving.works), part.solution
    _, unmet = _run_section(body, solving)
    if unmet and not solving.adapt:
        raise unmet[0]
    outdated += unmet
    works = [work for work in solving.works[count:] if work.result.kind != "answer"]
    # A call such as `t.test` asks for its test, and not for the interval that it shows on the way.
    tests = [work.node.span.source for work in works if work.tested and work.node.span.source.origin]
    works = [work for work in works if work.tested or work.node.span.source not in tests]
    if not works and not part.question:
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


def _run_section(body: Span, recorder: Recorder) -> tuple[list[State], list[LapError]]:
    """The states that it passes through, and each `expect` that failed, as an error to raise."""
    states, unmet = [], []

    def emit(node: tree.Statement, result: Result | None) -> None:
        states.append(recorder.state)
        if result and result.kind == "expect" and not result.rows[0]["passed"]:
            unmet.append(LapError(f"the exercise's own `expect` fails: {result.rows[0]['message']}", node.span))

    if not recorder.adapt:
        recorder.execute(_in_place(body), emit, body.source.name)
    for node in parse(earlier.without_deleted_notes(_in_place(body)), body.source.name) if recorder.adapt else ():
        try:
            recorder.execute(_in_place(node.span), emit, body.source.name)
        except LapError as error:
            if node.name.name != "expect":  # which, in an old exercise, may ask for what is no longer there
                raise
            unmet.append(error)
    return [*states, recorder.state], unmet
