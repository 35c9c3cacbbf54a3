"""Marking without a second process, for tests."""

from lapdsl.teaching.exercises.file import read
from lapdsl.teaching.exercises.setup import set_up
from lapdsl.teaching.exercises.work import run_answer
from lapdsl.teaching.marking.marks import mark


def exercise_text(data, solution, more=""):
    return f"lapdsl exercise 3\n[title: T]\n[task]\nDo it.\n[data]\n{data}\n[solution]\n{solution}\n{more}"


def exercise_of(data, solution, more=""):
    return read(exercise_text(data, solution, more), "t.exercise")


def marks_of(exercise, answer, student="ada"):
    setup = set_up(exercise, student)
    works, errors, _ = run_answer(answer, setup.recorder(), 20)
    assert not errors
    return mark(exercise, setup, works)


def enter(attempt, text):
    """One input, as at the prompt. Returns its results."""
    results = []
    with attempt.interpreter.all_or_nothing():
        attempt.interpreter.execute(text, lambda _, result: results.append(result))
    return results
