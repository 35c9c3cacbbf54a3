"""Take a student through an exercise at the prompt."""

from __future__ import annotations

import os
from pathlib import Path
from typing import TYPE_CHECKING

from lapdsl.errors import LapError
from lapdsl.files import is_among, write_text
from lapdsl.report.console import Console
from lapdsl.report.text import BOLD, YELLOW
from lapdsl.teaching.exercise import Exercise, course, load

if TYPE_CHECKING:
    from lapdsl.result import Result
    from lapdsl.syntax.tree import Statement
    from lapdsl.teaching.marking import Mark
    from lapdsl.teaching.work import Work

_GUIDE = (
    'Type statements as usual; the data are loaded. `submit` marks your work so far, and `submit "name.lap"` also '
    "saves it. `hint` gives a hint, and `task`, `solution` and `restart` do as they say. `explain` puts the last "
    "result into words. Ctrl-D leaves."
)


def learn(exercise: int | str | os.PathLike[str] | None = None, student: str = "") -> bool:
    """Work on an exercise at the prompt, and return whether it was solved. Without one, list the course.

    `exercise` is a file, or a number or name from the course. Where it draws its data, `student` decides which.
    """
    console = Console()
    if exercise is not None:
        return _Lesson(load(exercise), student, console).run()
    lines = [f"  {path.stem.partition('-')[0]}  {load(path).title}" for path in course()]
    console.show("\n".join(["The course:", "", *lines, "", "Begin with `lapdsl learn 1`."]))
    return False


class _Lesson:
    def __init__(self, exercise: Exercise, student: str, console: Console) -> None:
        from lapdsl.interpreter import Interpreter
        from lapdsl.teaching.work import set_up

        self.exercise, self.student, self.console = exercise, student, console
        self.setup = set_up(exercise, student)
        # Safe, as under `grade`, so that what works here works there.
        self.interpreter = Interpreter(safe=True, progress=console.progress)
        self.interpreter.state = self.setup.start
        self.works: list[Work] = []
        self.kept = 0  # how many of them come from inputs that succeeded
        self.hinted: list[str] = []
        self.solved = False

    def run(self) -> bool:
        from lapdsl.repl.loop import Command, Repl

        commands = {
            "task": Command("show the task again", self._task),
            "hint": Command("the next hint", self._hint),
            "submit": Command('mark your work; `submit "name.lap"` also saves it', self._submit),
            "solution": Command("show the model solution", self._solution),
            "restart": Command("forget your work, and load the exercise's data again", self._restart),
        }
        self._task("")
        Repl(self.interpreter, self.console, "learn> ", _GUIDE, commands, self._after, emit=self._emit).run()
        return self.solved

    def _emit(self, node: Statement, result: Result | None) -> None:
        from lapdsl.teaching.work import work_of

        self.console.emit(node, result)
        if work := work_of(node, result, self.interpreter.state):
            self.works.append(work)

    def _after(self, undone: bool) -> None:
        if undone:
            del self.works[self.kept :]
        self.kept = len(self.works)

    def _marks(self) -> list[Mark]:
        from lapdsl.teaching.marking import mark

        return mark(self.exercise, self.setup, self.works)

    def _task(self, _: str) -> None:
        self.console.show(self.exercise.title, BOLD)
        self.console.show(self.exercise.task)
        if self.setup.personal and self.student:
            self.console.show(f"These data were drawn for {self.student}.")
        elif self.setup.personal:
            self.console.show('For data of your own, start again with `--student "Your Name"`.', YELLOW)

    def _hint(self, _: str) -> None:
        unsolved = next((one for one in self._marks() if one.fault), None)
        if unsolved is None and self.exercise.parts:
            self.console.show("You need none: type `submit`.")
            return
        hints = [*self.exercise.hints, *(unsolved.part.hints if unsolved else ())]
        if fresh := next((hint for hint in hints if hint not in self.hinted), None):
            self.hinted.append(fresh)
            about = f" for {unsolved.name.lower()[:1]}{unsolved.name[1:]}" if unsolved and unsolved.name else ""
            self.console.show(f"Hint {hints.index(fresh) + 1} of {len(hints)}{about}: {fresh}")
        else:
            further = " `submit` says what is amiss, and `solution` shows one way." * bool(unsolved)
            self.console.show("\n\n".join([*hints, f"There are no {'more ' * bool(hints)}hints.{further}"]))

    def _submit(self, argument: str) -> None:
        if argument:
            self._save(argument)
        marks = self._marks()
        if not marks:
            how = "" if argument else ' To save your work for handing in, type `submit "your_name.lap"`.'
            self.console.show(f"This copy of the exercise has no solution to mark by.{how}")
            return
        for one in marks:
            self.console.show(one.feedback, YELLOW if one.fault else "")
        points = sum(one.part.points for one in marks if not one.fault)
        solved = not any(one.fault for one in marks)
        self.solved |= solved
        self.console.show(f"{'Solved' if solved else 'Not yet'}: {points:g} of {self.exercise.points:g}.", BOLD)
        if solved:
            self.console.show(self.exercise.lesson)
            if self.exercise.path in (files := course())[:-1]:
                following = files.index(self.exercise.path) + 2
                self.console.show(f"Next: leave with Ctrl-D, and type `lapdsl learn {following}`.")

    def _save(self, argument: str) -> None:
        from lapdsl.interpreter import run_afresh
        from lapdsl.runtime.replay import replay_of
        from lapdsl.teaching.work import name_key

        path = Path(os.path.expanduser(argument.strip("\"'")))
        if path.suffix != ".lap" or "\0" in argument:
            raise LapError('an answer is saved as a script, as in `submit "your_name.lap"`')
        if self.setup.personal and name_key(path.stem) != name_key(self.student):
            cure = f'call it "{self.student}.lap"' if self.student else f'start again with --student "{path.stem}"'
            raise LapError(f"an answer is marked on the data that its file's name gives, and yours differ; {cure}")
        if is_among(path, [self.exercise.path]):
            raise LapError(f'"{path}" is the exercise itself; choose another name')
        statements = replay_of(self.interpreter.state, path.parent, run_afresh)
        if not statements:
            raise LapError("there is nothing to save yet")
        write_text(path, "\n".join([f"# {self.exercise.title}", *statements]))
        self.console.show(f'Saved your statements in "{path}".')

    def _solution(self, _: str) -> None:
        from lapdsl.teaching.marking import part_name

        for index, part in enumerate(self.exercise.parts):
            name = part_name(self.exercise, index)
            lines = [f"# {name}"] * bool(name) + part.solution.text.strip().split("\n")
            self.console.show("\n".join(f"  {line}" for line in lines))
        if not self.exercise.parts:
            self.console.show("This copy of the exercise has no solution.")

    def _restart(self, _: str) -> None:
        self.interpreter.state, self.works, self.kept = self.setup.start, [], 0
        self.console.show("The exercise's data are loaded again, and your laws and models are forgotten.")
