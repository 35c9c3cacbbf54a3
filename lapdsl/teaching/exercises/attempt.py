"""One student at work on one exercise. The prompt, the kernel and the browser only show what this returns."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Literal, NamedTuple

from lapdsl import watch
from lapdsl.errors import LapError
from lapdsl.interpreter import run_afresh
from lapdsl.runtime.replay import replay_of
from lapdsl.teaching.exercises.file import VERSION, Exercise
from lapdsl.teaching.exercises.setup import set_up
from lapdsl.teaching.exercises.stamp import Stamp, name_key
from lapdsl.teaching.marking.marks import Mark, mark, warnings
from lapdsl.teaching.marking.questions import keys_in
from lapdsl.wording import listing


class Message(NamedTuple):
    """Plain text for the student, with `backticks` round code. Its tone says how to show it."""

    text: str
    tone: Literal["plain", "title", "right", "warning", "verdict", "code"] = "plain"


class Feedback(NamedTuple):
    """What `submit` finds. `messages` say all of it, and end with the lesson once the exercise is solved."""

    marks: list[Mark]
    points: float
    out_of: float
    solved: bool
    messages: list[Message]


class Attempt:
    """The exercise's data are loaded, and `interpreter` is in safe mode, so that what works here works in `grade`.

    Raises `LapError` if the exercise itself is at fault.
    """

    def __init__(self, exercise: Exercise, student: str = "", progress: watch.Listener | None = None) -> None:
        self.exercise, self.student = exercise, student
        self._setup = set_up(exercise, student)
        self.interpreter = self._setup.recorder()
        self.interpreter.progress = progress
        self.solved = False  # at any `submit` so far
        self._hinted: list[str] = []
        self._dropped: list[str] = []  # the statements whose results `restart` has forgotten

    @property
    def personal(self) -> bool:
        """Whether the data are drawn from the student's name, so that an answer needs one."""
        return self._setup.personal

    @property
    def warnings(self) -> list[str]:
        """For the exercise's author."""
        return warnings(self.exercise, self._setup)

    def task(self) -> list[Message]:
        messages = [Message(self.exercise.title, "title"), Message(self.exercise.task)]
        if self.personal and self.student:
            messages.append(Message(f"These data were drawn for {self.student}."))
        return messages

    def hint(self) -> list[Message]:
        """The next hint for the first part that is not yet right."""
        unsolved = next((one for one in self._marks() if one.fault), None)
        if unsolved is None and self.exercise.parts:
            return [Message("You need none: type `submit`.")]
        hints = [*self.exercise.hints, *(unsolved.part.hints if unsolved else ())]
        if fresh := next((hint for hint in hints if hint not in self._hinted), None):
            self._hinted.append(fresh)
            about = f" for {unsolved.name[:1].lower()}{unsolved.name[1:]}" if unsolved and unsolved.name else ""
            return [Message(f"Hint {hints.index(fresh) + 1} of {len(hints)}{about}: {fresh}")]
        ending = "There are no more hints." if hints else "There are no hints."
        if unsolved:
            ending += " `submit` says what is amiss, and `solution` shows one way."
        return [*map(Message, hints), Message(ending)]

    def submit(self) -> Feedback:
        """Mark everything done so far."""
        marks = self._marks()
        if not marks:
            return Feedback([], 0, 0, False, [Message("This copy of the exercise has no solution to mark by.")])
        points, out_of = sum(one.points for one in marks), self.exercise.points
        solved = not any(one.blocks for one in marks)
        self.solved |= solved
        messages = [Message(one.feedback, "warning" if one.fault else "right") for one in marks]
        messages.append(Message(f"{'Solved' if solved else 'Not yet'}: {points:g} of {out_of:g}.", "verdict"))
        if solved and self.exercise.lesson:
            messages.append(Message(self.exercise.lesson))
        return Feedback(marks, points, out_of, solved, messages)

    def solution(self) -> list[Message]:
        messages = []
        for part in self.exercise.parts:
            name = self.exercise.name_of(part)
            if statements := part.solution.text.strip():
                messages.append(Message(f"# {name}\n{statements}" if name else statements, "code"))
        return messages or [Message("This copy of the exercise has no solution.")]

    def restart(self) -> list[Message]:
        self._dropped += [work.node.span.text for work in self.interpreter.works]
        self.interpreter.state, self.interpreter.works = self._setup.start, []
        return [Message("The exercise's data are loaded again, and your laws and models are forgotten.")]

    @property
    def stamp(self) -> Stamp:
        return Stamp(self.student, self._setup.fingerprint, str(VERSION))

    @property
    def file_name(self) -> str:
        """A name for the answer's file that any system allows."""
        return (re.sub(r"\W+", "_", self.student).strip("_")[:60] or "answer") + ".lap"

    def answer_text(self) -> str:
        """The file to hand in: the student's name, the data's fingerprint and the statements that succeeded."""
        if self.personal and not name_key(self.student):
            raise LapError("each student has data of their own here, so an answer needs your name; start again with it")
        statements = replay_of(self.interpreter.state, self._setup.folder or Path(), run_afresh)
        if not statements:
            raise LapError("there is nothing to save yet")
        return "\n".join([f"# {self.exercise.title}", *self.stamp.lines, *statements, ""])

    def cautions(self) -> list[Message]:
        """What a student may wrongly believe to be in the answer. None of it needs the solutions."""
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
        return [Message(text, "warning") for text in dict.fromkeys(found)]

    def _offers(self, source: str) -> bool:
        """Whether the exercise means these data to be loaded. Those that a student's own are drawn from are not."""
        name = source.strip("\"'")
        if self.personal and name in self.exercise.data.text:
            return False
        return name in self._setup.files or name in self.exercise.source.text

    def _marks(self) -> list[Mark]:
        return mark(self.exercise, self._setup, self.interpreter.works)
