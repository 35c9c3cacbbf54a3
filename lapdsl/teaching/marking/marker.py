"""Run and mark one answer after another, each on its student's data."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from lapdsl.errors import LapError
from lapdsl.teaching.exercises.file import Exercise, earlier_edition
from lapdsl.teaching.exercises.setup import Setup, set_up
from lapdsl.teaching.exercises.work import run_answer
from lapdsl.teaching.marking.marks import mark

Verdict = dict[str, Any]


class Marker:
    """Each answer has `seconds` to run, and `before_each` is called before each of its statements."""

    def __init__(self, exercise: Exercise, seconds: float, before_each: Callable[[], None] = lambda: None) -> None:
        self.exercise, self.seconds, self.before_each = exercise, seconds, before_each
        self._setups: dict[bool, Setup] = {}  # by `as_before`, if all students have the same data

    def verdict(self, student: str, text: str, signed_data: str = "", may_be_old: bool = False) -> Verdict:
        """Mark an answer. If it loses points and `may_be_old`, mark it again as the release that saved it would have.

        Where that verdict is the one to keep, its `corrected` says what today's numbers would have cost.
        """
        edition = earlier_edition(self.exercise) if may_be_old else self.exercise
        if edition is not self.exercise:
            before = self._verdict(edition, student, text, signed_data, as_before=True)
            return before | {"corrected": ["the earlier edition of the course"]}
        today = self._verdict(edition, student, text, signed_data, as_before=False)
        if not (may_be_old and today["mistakes"]):
            return today
        try:
            before = self._verdict(edition, student, text, signed_data, as_before=True)
        except LapError:  # an exercise that was written for today's defaults need not run under the old ones
            return today
        saved = [name or "the solution" for name in today["wrong"] if name not in before["wrong"]]
        return before | {"corrected": saved} if before["points"] > today["points"] else today

    def _verdict(self, exercise: Exercise, student: str, text: str, signed_data: str, as_before: bool) -> Verdict:
        setup = self._setups.get(as_before) or set_up(exercise, student, signed_data, as_before)
        if not setup.personal:
            self._setups[as_before] = setup
        works, errors, out_of_time = run_answer(text, setup.recorder(), self.seconds, self.before_each)
        marks = mark(exercise, setup, works)
        return {
            "points": sum(one.points for one in marks),
            "out_of": exercise.points,
            "mistakes": [one.fault.mistake for one in marks if one.fault and one.blocks],
            "wrong": [one.name[:1].lower() + one.name[1:].replace("`", "") for one in marks if not one.earned],
            "feedback": [one.feedback for one in marks if one.needs_comment],
            "errors": errors,
            "out_of_time": out_of_time,
            "fingerprint": setup.fingerprint,
            "corrected": [],
        }
