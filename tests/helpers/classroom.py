"""Marking without a second process, for tests."""

from lapdsl.report.console import Console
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


class Listener(Console):
    """Keeps an exercise's messages in place of showing them."""

    def __init__(self):
        super().__init__()
        self.heard = []

    def show(self, message, style=""):
        self.heard.append(message)


def said(attempt, command):
    """What an attempt whose console is a `Listener` says to a command such as `hint`."""
    attempt.prompt.console.heard.clear()
    attempt.prompt.handle(command)
    return "\n".join(attempt.prompt.console.heard)


def enter(attempt, text):
    """One input, as at the prompt. Returns its results."""
    results = []
    with attempt.interpreter.all_or_nothing():
        attempt.interpreter.execute(text, lambda _, result: results.append(result))
    return results
