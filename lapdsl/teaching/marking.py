"""Mark a student's results against a solution's."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from lapdsl.teaching.exercise import Exercise, Part
from lapdsl.teaching.meaning import Fault, model_faults, result_faults, step_faults
from lapdsl.teaching.work import Setup, Work


class Mark(NamedTuple):
    """One part's outcome. `name` is empty where the exercise has only the one part."""

    part: Part
    name: str
    fault: Fault | None

    @property
    def points(self) -> float:
        return 0 if self.fault else self.part.points

    @property
    def feedback(self) -> str:
        words = [self.fault.message, self.part.advice.get(self.fault.mistake, "")] if self.fault else ["Right."]
        return " ".join(filter(None, [f"{self.name}:" * bool(self.name), *words]))


class _Goal(NamedTuple):
    """Something that the solution shows: a result, or with `step` one test in its table."""

    wanted: Work
    step: int | None = None

    def faults(self, work: Work) -> list[Fault] | None:
        """None if `work` is another kind of thing altogether."""
        wanted = self.wanted
        if self.step is not None:
            return step_faults(wanted, self.step, work) if work.tested else None
        kinds = ("fit", "summary") if wanted.statement == "fit" else (wanted.statement,)
        return result_faults(wanted, work) if work.statement in kinds and not work.tested else None


class _Tried(NamedTuple):
    """A goal, the faults of each result that might be meant for it, and the first result that has none."""

    goal: _Goal
    faults: dict[Work, list[Fault]]
    earner: Work | None

    @classmethod
    def of(cls, goal: _Goal, works: list[Work]) -> _Tried:
        faults = {work: found for work in works if (found := goal.faults(work)) is not None}
        return cls(goal, faults, next((work for work, found in faults.items() if not found), None))

    def claims(self, work: Work, faults: int) -> bool:
        """Whether a result that has so many faults for another goal was more likely meant for this one."""
        if self.earner:
            return work is self.earner
        return work in self.faults and len(self.faults[work]) < faults

    def closest(self, others: list[_Tried]) -> Fault:
        """The first fault of the attempt that has fewest; of several such, the latest."""
        attempts = [
            found for work, found in self.faults.items() if not any(other.claims(work, len(found)) for other in others)
        ]
        if attempts:
            return min(reversed(attempts), key=len)[0]
        goal = self.goal
        wanted = "test of one model against another" if goal.step is not None else f"`{goal.wanted.statement}`"
        return Fault("missing", f"There is no {wanted} for this yet.")


def part_name(exercise: Exercise, index: int) -> str:
    label = exercise.parts[index].label
    return f"Part {index + 1}" + f" ({label})" * bool(label) if len(exercise.parts) > 1 else ""


def mark(exercise: Exercise, setup: Setup, works: list[Work]) -> list[Mark]:
    """A part is right if all that its solution shows is somewhere among the student's results."""
    parts = [[_Tried.of(goal, works) for goal in _goals(solution)] for solution in setup.solutions]
    marks = []
    for index, own in enumerate(parts):
        others = [tried for other in parts if other is not own for tried in other]
        fault = next((tried.closest(others) for tried in own if tried.earner is None), None)
        marks.append(Mark(exercise.parts[index], part_name(exercise, index), fault))
    return marks


def _goals(solution: list[Work]) -> Iterator[_Goal]:
    for index, work in enumerate(solution):
        if tested := work.tested:
            yield from (_Goal(work, step) for step, verdict in enumerate(tested.outcomes) if verdict)
        elif work.statement != "fit" or not any(_builds_on(later, work) for later in solution[index + 1 :]):
            yield _Goal(work)


def _builds_on(later: Work, fit: Work) -> bool:
    """Whether a fit is only a means to a later result, which a student may reach without it."""
    assert fit.model is not None
    if later.statement == "compare":
        return any(row.get("model") == fit.model.formula.text for row in later.result.rows) and (
            later.model is None or later.model.law == fit.model.law
        )
    return later.statement != "fit" and later.model is not None and not model_faults(fit.model, later)
