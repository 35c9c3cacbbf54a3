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


def part_name(exercise: Exercise, index: int) -> str:
    label = exercise.parts[index].label
    return f"Part {index + 1}" + f" ({label})" * bool(label) if len(exercise.parts) > 1 else ""


def mark(exercise: Exercise, setup: Setup, works: list[Work]) -> list[Mark]:
    """A part is right if all that its solution shows is somewhere among the student's results."""
    goals = [list(_goals(solution)) for solution in setup.solutions]
    tried = [
        [[(work, faults) for work in works if (faults := goal.faults(work)) is not None] for goal in own]
        for own in goals
    ]
    earned = [[next((work for work, faults in tries if not faults), None) for tries in own] for own in tried]
    marks = []
    for index, part in enumerate(exercise.parts):
        # What earned another part is no attempt at this one.
        spent = {work for other, own in enumerate(earned) if other != index for work in own}
        unmet = (
            _closest(goal, [faults for work, faults in tries if work not in spent])
            for goal, tries, earner in zip(goals[index], tried[index], earned[index], strict=True)
            if earner is None
        )
        marks.append(Mark(part, part_name(exercise, index), next(unmet, None)))
    return marks


def _goals(solution: list[Work]) -> Iterator[_Goal]:
    for index, work in enumerate(solution):
        if tested := work.tested:
            yield from (_Goal(work, step) for step, verdict in enumerate(tested.verdicts) if verdict)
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


def _closest(goal: _Goal, attempts: list[list[Fault]]) -> Fault:
    """The first fault of the attempt that has fewest; of several such, the latest."""
    if attempts:
        return min(reversed(attempts), key=len)[0]
    wanted = "test of one model against another" if goal.step is not None else f"`{goal.wanted.statement}`"
    return Fault("missing", f"There is no {wanted} for this yet.")
