"""Take a student through an exercise at the prompt."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable
from pathlib import Path
from textwrap import indent
from typing import TYPE_CHECKING

from lapdsl.errors import LapError
from lapdsl.extras import destination
from lapdsl.files import is_among, write_text
from lapdsl.report.console import Console
from lapdsl.report.text import BOLD, YELLOW
from lapdsl.teaching.exercises.file import course, load

if TYPE_CHECKING:
    from lapdsl.repl.loop import Command
    from lapdsl.teaching.exercises.attempt import Attempt, Message

GUIDE = (
    'Type statements as usual; the data are loaded. `submit` marks your work so far, and `submit "name.lap"` also '
    "saves it. `hint` gives a hint, and `task`, `solution` and `restart` do as they say. `explain` puts the last "
    "result into words."
)
_STYLES = {"title": BOLD, "verdict": BOLD, "warning": YELLOW}


def learn(exercise: int | str | os.PathLike[str] | None = None, student: str = "") -> bool:
    """Work on an exercise at the prompt, and return whether it was solved. Without one, list the course.

    `exercise` is a file, or a number or name from the course. Where it draws its data, `student` decides which.
    """
    console = Console()
    if exercise is None:
        console.show(f"{course_list()}\n\nBegin with `lapdsl learn 1`.")
        return False

    from lapdsl.repl.loop import Repl
    from lapdsl.teaching.exercises.attempt import Attempt

    attempt = Attempt(load(exercise), student, console.progress)

    def show(messages: Iterable[Message]) -> None:
        for text, tone in messages:
            console.show(indent(text, "  ") if tone == "code" else text, _STYLES.get(tone, ""))

    for warning in attempt.warnings:
        console.say(f"For the exercise's author. {warning}", YELLOW)
    onward, naming = "leave with Ctrl-D, and type `lapdsl learn {}`", 'start again with `--student "Your Name"`'
    commands = commands_for(attempt, show, onward, naming)
    commands["task"].run("")
    Repl(attempt.interpreter, console, "learn> ", f"{GUIDE} Ctrl-D leaves.", commands).run()
    return attempt.solved


def course_list() -> str:
    lines = [f"  {path.stem.partition('-')[0]}  {load(path).title}" for path in course()]
    return "\n".join(["The course:", "", *lines])


def commands_for(
    attempt: Attempt, show: Callable[[Iterable[Message]], None], onward: str, naming: str = "give your name first"
) -> dict[str, Command]:
    """The words that a prompt or a notebook adds.

    `onward` says how to open the exercise whose number fills its {}, and `naming` how to give one's name.
    """
    from lapdsl.repl.loop import Command
    from lapdsl.teaching.exercises.attempt import Message

    def task(_: str) -> None:
        show(attempt.task())
        if attempt.personal and not attempt.student:
            show([Message(f"For data of your own, {naming}.", "warning")])

    def submit(argument: str) -> None:
        if argument and attempt.personal and not attempt.student:
            raise LapError(f"each student has data of their own here; {naming}")
        if argument:
            show([Message(f'Saved your statements in "{_save(attempt, argument)}".'), *attempt.cautions()])
        feedback = attempt.submit()
        show(feedback.messages)
        if not feedback.marks and not argument:
            show([Message(f'To save your work for handing in, type `submit "{attempt.file_name}"`.')])
        if feedback.solved and attempt.exercise.path in (files := course())[:-1]:
            show([Message(f"Next: {onward.format(files.index(attempt.exercise.path) + 2)}.")])

    return {
        "task": Command("show the task again", task),
        "hint": Command("the next hint", lambda _: show(attempt.hint())),
        "submit": Command('mark your work; `submit "name.lap"` also saves it', submit),
        "solution": Command("show the model solution", lambda _: show(attempt.solution())),
        "restart": Command("forget your work, and load the exercise's data again", lambda _: show(attempt.restart())),
    }


def _save(attempt: Attempt, argument: str) -> Path:
    """Write the answer, and return its path as the student gave it."""
    path = Path(os.path.expanduser(argument.strip("\"'")))
    if path.suffix != ".lap" or "\0" in argument:
        raise LapError(f'an answer is saved as a script, as in `submit "{attempt.file_name}"`')
    if is_among(path, [attempt.exercise.path, *attempt.interpreter.state.inputs]):
        raise LapError(f'"{path}" is the exercise itself; choose another name')
    write_text(destination(path), attempt.answer_text().removesuffix("\n"))
    return path
