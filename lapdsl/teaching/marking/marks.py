"""Mark a student's results against a solution's."""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from dataclasses import replace
from typing import NamedTuple

from lapdsl.teaching.exercises.file import Exercise, Part
from lapdsl.teaching.exercises.setup import Setup
from lapdsl.teaching.exercises.work import Work
from lapdsl.teaching.marking.mistakes import Fault, model_faults
from lapdsl.teaching.marking.questions import Key, answer_fault, keys_in
from lapdsl.teaching.marking.same_table import held_between, table_faults
from lapdsl.teaching.marking.same_test import step_faults

_MOST_FOLLOWED = 5  # of a student's attempts at one goal, the latest, since each costs a run of the solution


class Mark(NamedTuple):
    """One part's outcome."""

    part: Part
    name: str
    fault: Fault | None
    charged_to: str | None = None  # an earlier part that has already paid for the same fault
    awaits: str | None = None  # the label of a question that shares this part's points, and is not yet right

    @property
    def earned(self) -> bool:
        """Whether the work is right, or wrong only by a slip that is paid for."""
        return self.fault is None or bool(self.charged_to)

    @property
    def points(self) -> float:
        return self.part.points if self.earned and not self.awaits else 0

    @property
    def is_practice(self) -> bool:
        return not (self.part.points or self.part.shared)

    @property
    def blocks(self) -> bool:
        """Whether it keeps the exercise from being solved."""
        return self.fault is not None and not self.is_practice

    @property
    def needs_comment(self) -> bool:
        """Whether a gradebook gets its feedback. What is right, and practice that was left out, need none."""
        if self.fault is None:
            return self.awaits is not None
        return not (self.is_practice and self.fault.mistake == "missing")

    @property
    def feedback(self) -> str:
        words = [f"{self.name}:" if self.name else ""]
        if self.fault is None:
            words.append("Right.")
        else:
            words += [self.fault.message, self.part.advice.get(self.fault.mistake, "")]
        if self.fault and self.is_practice:
            words.append("It is for practice, and has no points.")
        elif self.charged_to:
            words.append(f"This follows from the slip in {self.charged_to}, and costs nothing more.")
        if self.earned and self.awaits:
            words.append(f"Its points also need the right answer to question `{self.awaits}`.")
        return " ".join(filter(None, words))


class _Goal(NamedTuple):
    """Something that the solution shows: a result, or with `step` one test in its table."""

    wanted: Work
    step: int | None = None

    def faults(self, work: Work) -> list[Fault] | None:
        """None if `work` is another kind of thing altogether."""
        return table_faults(self.wanted, work) if self.step is None else step_faults(self.wanted, self.step, work)


class _Tried:
    """A goal, and the faults of each result that might be meant for it."""

    def __init__(self, goal: _Goal, works: list[Work]) -> None:
        self.goal = goal
        self.faults: dict[Work, list[Fault]] = {}
        self.earner: Work | None = None
        for work in works:
            if (found := goal.faults(work)) is not None:
                self.faults[work] = found
                if not found:
                    self.earner = work
                    break
        self.met = self.earner is not None or (goal.step is None and held_between(goal.wanted, works))

    def claims(self, work: Work, faults: int) -> bool:
        """Whether a result that has so many faults for another goal was more likely meant for this one."""
        if self.met:
            return work is self.earner
        return work in self.faults and len(self.faults[work]) < faults

    def closest(self, others: list[_Tried]) -> list[Fault]:
        """The faults of the attempt that has fewest; of several such, the latest."""
        attempts = [
            found for work, found in self.faults.items() if not any(other.claims(work, len(found)) for other in others)
        ]
        if attempts:
            return min(reversed(attempts), key=len)
        goal = self.goal
        wanted = "test of one model against another" if goal.step is not None else f"`{goal.wanted.statement}`"
        return [Fault("missing", f"There is no {wanted} for this yet.")]


class _Slips:
    """The faults of a model that have cost a part its points. Work that is right but for them costs no more."""

    def __init__(self, setup: Setup, works: list[Work]) -> None:
        self.recorder, self.works = setup.recorder(), works
        self.charged: dict[Hashable, str] = {}  # each with the name of the part that paid

    def charge(self, faults: list[Fault], name: str) -> None:
        for fault in faults:
            if fault.slip is not None:
                self.charged.setdefault(fault.slip, name[:1].lower() + name.partition(" (")[0][1:])

    def excusing(self, tried: _Tried) -> Fault | None:
        """The slip that alone keeps some result from meeting a goal."""
        wanted, step = tried.goal
        for work, slips in self._slipped(wanted, list(tried.faults)):
            if tried.faults[work] == slips and (wanted.statement == "fit" or step is not None) and not _in_terms(slips):
                return slips[0]
            if (followed := self._followed(wanted, work)) and all(g.faults(work) == [] for g in _goals([followed])):
                return slips[0]
        return None

    def explaining(self, label: str, key: Key, given: Key) -> Fault | None:
        """The slip under which the solution would have given the student's answer."""
        for work, slips in self._slipped(key.source, self.works) if key.source else ():
            assert key.source is not None
            if followed := self._followed(key.source, work):
                state = replace(followed.before, last=followed.result, current=work.model)
                answer = self.recorder.again(key.work, state)
                if answer and keys_in([followed, answer])[label].accepts(given.value):
                    return slips[0]
        return None

    def _slipped(self, wanted: Work, works: list[Work]) -> list[tuple[Work, list[Fault]]]:
        """The results whose models have faults, all of which are paid for."""
        if not self.charged or wanted.model is None:
            return []
        found = [(work, model_faults(wanted.model, work)) for work in reversed(works) if work.model]
        paid = [(work, faults) for work, faults in found if faults and all(f.slip in self.charged for f in faults)]
        return paid[:_MOST_FOLLOWED]

    def _followed(self, wanted: Work, work: Work) -> Work | None:
        """What the solution's statement gives with the student's model in place of its own."""
        model, before = work.model, wanted.before
        assert model is not None
        if wanted.statement == "fit":
            return work if work.statement in ("fit", "summary") else None
        named = {name: model if one is wanted.model else one for name, one in before.models.items()}
        setting = model.setting
        state = replace(before, table=setting.table, where=setting.where, law=model.law, current=model, models=named)
        return self.recorder.again(wanted, state)


def _in_terms(faults: list[Fault]) -> bool:
    """With other terms, a table's rows cannot be paired with the solution's."""
    return any(fault.mistake in ("factor", "interaction", "terms") for fault in faults)


def mark(exercise: Exercise, setup: Setup, works: list[Work]) -> list[Mark]:
    """Return a mark for each part. A part is right if all that its solution shows is among the student's results."""
    given, works = keys_in(works), [work for work in works if work.result.kind != "answer"]
    tries = [[_Tried(goal, works) for goal in _goals(solution)] for solution in setup.solutions]
    slips = _Slips(setup, works)
    marks: dict[int, Mark] = {}
    for index, part in enumerate(exercise.parts):
        if not part.question:
            others = [tried for other in tries if other is not tries[index] for tried in other]
            marks[index] = _mark_part(part, exercise.name_of(part), tries[index], others, slips)
    for index, part in enumerate(exercise.parts):
        if part.question:
            key, answer = setup.keys[part.label], given.get(part.label)
            fault = answer_fault(part.question, key, answer)
            slip = slips.explaining(part.label, key, answer) if fault and answer else None
            charged_to = slips.charged[slip.slip] if slip else None
            marks[index] = Mark(part, exercise.name_of(part), fault, charged_to)
            if part.shared and not marks[index].earned:
                above = max(at for at in range(index) if not exercise.parts[at].question)
                marks[above] = marks[above]._replace(awaits=part.label)
    return [marks[index] for index in sorted(marks)]


def _mark_part(part: Part, name: str, own: list[_Tried], others: list[_Tried], slips: _Slips) -> Mark:
    excuses = []
    for tried in own:
        if tried.met:
            continue
        if excuse := slips.excusing(tried):
            excuses.append(excuse)
            continue
        faults = tried.closest(others)
        if part.points:
            slips.charge(faults, name)
        return Mark(part, name, faults[0])
    return Mark(part, name, excuses[0], slips.charged[excuses[0].slip]) if excuses else Mark(part, name, None)


def _goals(solution: list[Work]) -> Iterator[_Goal]:
    for index, work in enumerate(solution):
        if tested := work.tested:
            yield from (_Goal(work, step) for step, outcome in enumerate(tested.outcomes) if outcome)
        elif work.statement != "fit" or not any(_builds_on(later, work) for later in solution[index + 1 :]):
            yield _Goal(work)


def _builds_on(later: Work, fit: Work) -> bool:
    """Whether a fit is only a means to a later result, which a student may reach without it."""
    assert fit.model is not None
    if later.statement == "compare":
        listed = any(row.get("model") == fit.model.formula.text for row in later.result.rows)
        if listed or later.model is None:
            return listed and (later.model is None or later.model.law == fit.model.law)
    return later.statement != "fit" and later.model is not None and not model_faults(fit.model, later)


def warnings(exercise: Exercise, setup: Setup) -> list[str]:
    """Return sentences for the exercise's author, on what they may expect to be marked and is not."""
    found = [
        f"Line {node.span.line}: `{node.name.name}` is not marked, so an answer without it loses nothing."
        for node in setup.unmarked
    ]
    found += [
        f"Line {error.line}: {error.message}. It may rest on a number or a note that lapdsl has since corrected."
        for error in setup.outdated
    ]
    earlier: list[Work] = []
    for part, solution in zip(exercise.parts, setup.solutions, strict=True):
        if solution and earlier and all(_Tried(goal, earlier).met for goal in _goals(solution)):
            found.append(f"{exercise.name_of(part)} is earned by the solutions before it, so it marks nothing new.")
        earlier += solution
    for label, key in setup.keys.items():
        by_chance = key.source and key.source.random and isinstance(key.value, float) and not key.value.is_integer()
        if by_chance and key.tolerance is None:
            line = key.work.node.span.line
            found.append(f"Line {line}: `{label}` may depend on random draws, which differ in each answer; add `tol=`.")
    return found
