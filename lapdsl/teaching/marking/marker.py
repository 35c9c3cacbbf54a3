"""Run and mark one answer after another, each on its student's data."""

from collections.abc import Callable
from typing import Any, NamedTuple

from lapdsl.errors import LapError
from lapdsl.teaching.exercises.file import Exercise, earlier_edition
from lapdsl.teaching.exercises.setup import Setup, set_up
from lapdsl.teaching.exercises.work import Run, run_answer
from lapdsl.teaching.marking.marks import Mark, mark

_ERRORS_SHOWN = 5


class _Verdict(NamedTuple):
    marks: list[Mark]
    run: Run
    same_data: bool | None

    @property
    def points(self) -> float:
        return sum(one.points for one in self.marks)

    @property
    def out_of(self) -> float:
        return sum(one.part.points for one in self.marks)

    @property
    def share(self) -> float:
        return self.points / self.out_of

    def cells(self, corrected: str = "") -> dict[str, Any]:
        mistakes = [one.fault.mistake for one in self.marks if one.fault and one.blocks]
        errors = [error[:300] for error in self.run.errors]
        if len(errors) > _ERRORS_SHOWN:  # the last one says if time ran out
            errors[_ERRORS_SHOWN - 1 : -1] = [f"{len(errors) - _ERRORS_SHOWN:,} more"]
        cells = {
            "status": "stopped",
            "out_of": self.out_of,
            "mistakes": " ".join(dict.fromkeys(mistakes)),
            "feedback": " | ".join(" ".join(one.feedback.split()) for one in self.marks if one.needs_comment),
            "errors": " | ".join(errors),
            "same_data": self.same_data,
            "corrected": corrected,
        }
        if self.run.out_of_time and mistakes:  # what was cut short may have been right, so there is no mark
            return cells
        return cells | {"status": "marked", "points": self.points, "passed": not mistakes}


class Marker:
    """Each answer has `seconds` to run, and `before_each` is called before each of its statements."""

    def __init__(self, exercise: Exercise, seconds: float, before_each: Callable[[], None]) -> None:
        self.exercise, self.seconds, self.before_each = exercise, seconds, before_each
        self._setups: dict[bool, Setup] = {}  # by `as_before`, if all students have the same data

    def mark(self, student: str, text: str, signed_data: str, may_be_old: bool) -> dict[str, Any]:
        """Return the cells of an answer's row in the table of marks. `signed_data` is the fingerprint that it carries.

        If it loses points and `may_be_old`, it is marked again with the numbers of the release that saved it. Where
        that gives more, the cell `corrected` names the parts that today's numbers would have cost.
        """
        answer = self.exercise, student, text, signed_data
        if may_be_old and (edition := earlier_edition(self.exercise)) is not self.exercise:
            before = self._verdict(edition, student, text, signed_data, as_before=True)
            # Without a fingerprint it may as well have been typed today, under a comment that gives the title.
            if not signed_data and (today := self._verdict(*answer, as_before=False)).share >= before.share:
                return today.cells()
            return before.cells("the earlier edition of the course")
        today = self._verdict(*answer, as_before=False)
        if not (may_be_old and any(one.blocks for one in today.marks)):
            return today.cells()
        try:
            before = self._verdict(*answer, as_before=True)
        except LapError:  # an exercise that was written for today's defaults need not run under the old ones
            return today.cells()
        pairs = zip(today.marks, before.marks, strict=True)
        saved = [now.name or "the solution" for now, then in pairs if then.earned and not now.earned]
        names = ", ".join(name[0].lower() + name[1:].replace("`", "") for name in saved)
        return before.cells(names) if before.points > today.points else today.cells()

    def _verdict(self, exercise: Exercise, student: str, text: str, signed_data: str, as_before: bool) -> _Verdict:
        setup = self._setups.get(as_before) or set_up(exercise, student, signed_data, as_before)
        if not setup.personal:
            self._setups[as_before] = setup
        run = run_answer(text, setup.recorder(), self.seconds, self.before_each)
        same_data = signed_data == setup.fingerprint if signed_data else None
        return _Verdict(mark(exercise, setup, run.works), run, same_data)
