"""One student at work on one exercise. The terminal, the kernel and the browser differ only in their `Console`."""

import os
import re
from pathlib import Path
from textwrap import indent

from lapdsl.errors import LapError
from lapdsl.extras import destination
from lapdsl.files import write_text
from lapdsl.interpreter import run_afresh
from lapdsl.repl.loop import Command, Repl
from lapdsl.report.console import Console
from lapdsl.report.text import BOLD, YELLOW
from lapdsl.runtime.replay import replay_of
from lapdsl.teaching.exercises.file import VERSION, Exercise, course
from lapdsl.teaching.exercises.setup import set_up
from lapdsl.teaching.exercises.stamp import Stamp, name_key
from lapdsl.teaching.marking.marks import mark, warnings
from lapdsl.teaching.marking.questions import keys_in
from lapdsl.wording import listing

GUIDE = (
    'Type statements as usual; the data are loaded. `submit` marks your work so far, and `submit "name.lap"` also '
    "saves it. `hint` gives a hint, and `task`, `solution` and `restart` do as they say. `explain` puts the last "
    "result into words."
)


class Terminal(Console):
    """A console for an exercise, whose messages have the style "title", "right", "warning", "verdict" or "code"."""

    def show(self, message: str, style: str = "") -> None:
        colour = {"title": BOLD, "verdict": BOLD, "warning": YELLOW}.get(style, "")
        super().show(indent(message, "  ") if style == "code" else message, colour)


class Attempt:
    """An exercise's `prompt`, which has its data loaded and is in safe mode, so that what works here works in `grade`.

    `naming` tells the student how to give their name, and `onward` how to open the exercise whose number fills its {}.
    Raises `LapError` if the exercise itself is at fault.
    """

    def __init__(
        self,
        exercise: Exercise,
        student: str = "",
        console: Console | None = None,
        naming: str = "give your name first",
        onward: str = "",
    ) -> None:
        self.exercise, self.student, self._naming, self._onward = exercise, student, naming, onward
        self.setup = set_up(exercise, student)
        self.stamp = Stamp(student, self.setup.fingerprint, str(VERSION))
        self.file_name = (re.sub(r"\W+", "_", student).strip("_")[:60] or "answer") + ".lap"  # which any system allows
        self.solved = False  # at any `submit` so far
        self._hinted: list[str] = []
        self._dropped: list[str] = []  # the statements whose results `restart` has forgotten
        console = console or Terminal()
        self._show = console.show
        self.interpreter = self.setup.recorder()
        self.interpreter.progress = console.progress
        commands = {
            "task": Command("show the task again", self._task),
            "hint": Command("the next hint", self._hint),
            "submit": Command('mark your work; `submit "name.lap"` also saves it', self._submit),
            "solution": Command("show the model solution", self._solution),
            "restart": Command("forget your work, and load the exercise's data again", self._restart),
        }
        self.prompt = Repl(self.interpreter, console, "learn> ", f"{GUIDE} Ctrl-D leaves.", commands)

    def introduce(self) -> None:
        """Show the task, below anything that the exercise's author should know."""
        for warning in warnings(self.exercise, self.setup):
            self._show(f"For the exercise's author. {warning}", "warning")
        self._task("")

    def answer_text(self) -> str:
        """Return the file to hand in: the student's name, the data's fingerprint and the statements that succeeded."""
        if self.setup.personal and not name_key(self.student):
            raise LapError(f"each student has data of their own here, so an answer needs your name; {self._naming}")
        statements = replay_of(self.interpreter.state, self.setup.folder or Path(), run_afresh)
        if not statements:
            raise LapError("there is nothing to save yet")
        return "\n".join([f"# {self.exercise.title}", *self.stamp.lines, *statements, ""])

    def show_cautions(self) -> None:
        """Say what a student may wrongly believe to be in the answer. None of it needs the solutions."""
        works, found = self.interpreter.works, []
        for question in self.exercise.questions:
            if question.label not in keys_in(works):
                found.append(f"Question `{question.label}` has no answer yet; type {question.how}.")
        done = {work.node.span.text for work in works}
        if dropped := [text for text in dict.fromkeys(self._dropped) if text not in done]:
            found.append(f"What you ran before `restart` is not in the answer: {listing(dropped, most=4)}.")
        for node, declaration, _ in self.interpreter.state.history:
            if declaration.name == "data" and node.arguments and not self._offers(node.arguments[0].span.text):
                found.append(f"`{node.span.text[:60]}` replaced the exercise's data; `restart` brings them back.")
        for caution in dict.fromkeys(found):
            self._show(caution, "warning")

    def _offers(self, source: str) -> bool:
        """Whether the exercise means these data to be loaded. Those that a student's own are drawn from are not."""
        name = source.strip("\"'")
        if self.setup.personal and name in self.exercise.data.text:
            return False
        return name in self.setup.files or name in self.exercise.source.text

    def _task(self, _: str) -> None:
        self._show(self.exercise.title, "title")
        self._show(self.exercise.task)
        if self.setup.personal and self.student:
            self._show(f"These data were drawn for {self.student}.")
        elif self.setup.personal:
            self._show(f"For data of your own, {self._naming}.", "warning")

    def _hint(self, _: str) -> None:
        """Show the next hint for the first part that is not yet right."""
        unsolved = next((one for one in mark(self.exercise, self.setup, self.interpreter.works) if one.fault), None)
        hints = [*self.exercise.hints, *(unsolved.part.hints if unsolved else ())]
        if unsolved is None and self.exercise.parts:
            self._show("You need none: type `submit`.")
        elif fresh := next((hint for hint in hints if hint not in self._hinted), None):
            self._hinted.append(fresh)
            about = f" for {unsolved.name[:1].lower()}{unsolved.name[1:]}" if unsolved and unsolved.name else ""
            self._show(f"Hint {hints.index(fresh) + 1} of {len(hints)}{about}: {fresh}")
        else:
            cure = " `submit` says what is amiss, and `solution` shows one way." if unsolved else ""
            self._show("\n\n".join([*hints, f"There are no {'more ' if hints else ''}hints.{cure}"]))

    def _submit(self, file: str) -> None:
        """Mark everything done so far, and save it if the student names a file."""
        if file:
            self._save(Path(os.path.expanduser(file.strip("\"'"))))
        marks = mark(self.exercise, self.setup, self.interpreter.works)
        if not marks:
            saving = "" if file else f' To save your work for handing in, type `submit "{self.file_name}"`.'
            self._show(f"This copy of the exercise has no solution to mark by.{saving}")
            return
        for one in marks:
            self._show(one.feedback, "warning" if one.fault else "right")
        solved, points = not any(one.blocks for one in marks), sum(one.points for one in marks)
        self.solved |= solved
        self._show(f"{'Solved' if solved else 'Not yet'}: {points:g} of {self.exercise.points:g}.", "verdict")
        if solved and self.exercise.lesson:
            self._show(self.exercise.lesson)
        if solved and self.exercise.path in (files := course())[:-1]:
            self._show(f"Next: {self._onward.format(files.index(self.exercise.path) + 2)}.")

    def _save(self, path: Path) -> None:
        if path.suffix != ".lap" or "\0" in str(path):
            raise LapError(f'an answer is saved as a script, as in `submit "{self.file_name}"`')
        write_text(destination(path), self.answer_text().removesuffix("\n"))
        self._show(f'Saved your statements in "{path}".')
        self.show_cautions()

    def _solution(self, _: str) -> None:
        if not self.exercise.parts:
            self._show("This copy of the exercise has no solution.")
        for part in self.exercise.parts:
            name = self.exercise.name_of(part)
            if statements := part.solution.text.strip():
                self._show(f"# {name}\n{statements}" if name else statements, "code")

    def _restart(self, _: str) -> None:
        self._dropped += [work.node.span.text for work in self.interpreter.works]
        self.interpreter.state, self.interpreter.works = self.setup.start, []
        self._show("The exercise's data are loaded again, and your laws and models are forgotten.")
