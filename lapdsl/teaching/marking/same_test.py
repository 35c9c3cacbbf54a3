"""Whether a student's result makes one of a solution's tests, by whichever road."""

import math

from lapdsl.inference.tests.protocol import TestResult
from lapdsl.models.comparison.table import Comparison
from lapdsl.solvers.design.matrix import Design
from lapdsl.teaching.exercises.work import Work
from lapdsl.teaching.marking.mistakes import Fault, Pairing

_NO_EFFECT = 1e-9  # tied data give statistics of 0, of which rounding is all that is left
_ONE_TEST = 1e-5  # the relative error at which two P values are one test's, whatever the models
_SIDES = {"greater": 1, "less": -1}


def precision(work: Work) -> float:
    """Return the relative error that another coding of the model may bring; more, if a search finds its variances."""
    return 1e-6 if work.model is None or work.model.fit.design.structure.plain else 1e-3


def step_faults(wanted: Work, step: int, work: Work) -> list[Fault] | None:
    """Return how `work` falls short of one row of the solution's tests, or None if it is no attempt at that."""
    ours, theirs = wanted.tested, work.tested
    assert ours is not None
    if _by_another_layout(wanted, step, work):
        return []
    if theirs is None:
        return _wald_faults(wanted, step, work)
    goal, pairing = ours.steps[step], Pairing(ours.model, theirs.model)
    faults, terms = pairing.setting_faults(work), pairing.term_faults()
    groups_differ = any(fault.mistake == "groups" for fault in faults)

    def same(a: Design, b: Design) -> bool:
        return pairing.same_space(a, b) and (groups_differ or pairing.same_groups(a.structure, b.structure))

    larger = [i for i, own in enumerate(theirs.steps) if same(goal.large, own.large)]
    both = [i for i in larger if same(goal.small, theirs.steps[i].small)]
    if not both:
        if not larger:
            faults += terms
        if not terms or larger or not any(same(goal.small, other.small) for other in theirs.steps):
            own = theirs.steps[(larger or [-1])[0]]
            tested = f"You test `{own.label}` against {own.null}"
            faults.append(Fault("null", f"{tested}, which is not the null model that the question calls for."))
        return faults + _method_faults(wanted, work, pairing)
    verdict, found = ours.outcomes[step], theirs.outcomes[both[0]]
    assert verdict is not None
    if found is None:
        return [*faults, Fault("null", "Your two models are the same in these rows, so nothing is tested.")]
    if _same_statistic(verdict, found, precision(wanted)):
        if not found.draws and not verdict.draws and same_p(verdict.p_value[0], found.p_value[0], precision(wanted)):
            # Under normal noise several tests are the same test, and the numbers show it.
            return _that_matter(faults, pairing, verdict, same_p_value=True)
        faults = _that_matter(faults, pairing, verdict, same_p_value=False)
    method = _method_faults(wanted, work, pairing) or _side_faults(wanted, step, work, both[0])
    if faults or method:
        return faults + method
    if found.draws and (not terms or _same_statistic(verdict, found, precision(wanted))):
        return []
    return terms or [Fault("result", "The models and the test are right, but an option changes the P value.")]


def _by_another_layout(wanted: Work, step: int, work: Work) -> bool:
    """Under normal noise a balanced design gives one test from groups, fixed blocks, or each group's mean or change.

    A model that just leaves the groups out is not among these, even where their variance happens to be 0.
    """
    assert wanted.tested is not None
    ours, theirs, verdict = wanted.tested.model, work.model, wanted.tested.outcomes[step]
    if theirs is None or verdict is None or verdict.draws or not (ours.law.least_squares and ours.law == theirs.law):
        return False
    if not 0 < verdict.p_value[0] < 1 - _ONE_TEST:
        return False
    if not any(same_p(verdict.p_value[0], p, _ONE_TEST) for p in shown_p_values(work)):
        return False
    tables = ours.setting.table, theirs.setting.table
    reshaped = tables[0].name == tables[1].name and len(tables[0]) != len(tables[1])
    return reshaped or Pairing(ours, theirs).blocks_for_groups


def _that_matter(faults: list[Fault], pairing: Pairing, verdict: TestResult, same_p_value: bool) -> list[Fault]:
    """Of a test whose statistic is the solution's.

    Other units leave the statistic as it is, and so do another law and any rising transformation for a test of ranks,
    and taking a term of both models off the response. The reference may still depend on the law.
    A statistic of 0 shows nothing.
    """
    same_data = pairing.same_rows and (pairing.same_order or pairing.same_residuals)
    if abs(verdict.statistic[0]) <= _NO_EFFECT or not same_data:
        return faults
    harmless = ("response", "data", "law") if same_p_value else ("response", "data")
    return [fault for fault in faults if fault.mistake not in harmless]


def _same_statistic(ours: TestResult, theirs: TestResult, share: float) -> bool:
    a, b = abs(float(ours.statistic[0])), abs(float(theirs.statistic[0]))
    return math.isclose(a, b, rel_tol=share, abs_tol=_NO_EFFECT * share / 1e-6) or (math.isnan(a) and math.isnan(b))


def same_p(a: float, b: float, share: float) -> bool:
    """Whether two P values agree, if their statistics may differ by the relative error `share`.

    Near 1 a P value moves with the square root of its statistic, and near 0 its logarithm moves with it.
    """
    if not (a > 0 and b > 0):
        return a == b or (math.isnan(a) and math.isnan(b))
    return abs(math.log(a / b)) <= max(1e-4, 10 * share) + share * abs(math.log(a))


def _method_faults(wanted: Work, work: Work, pairing: Pairing) -> list[Fault]:
    ours, theirs = wanted.tested, work.tested
    assert ours is not None and theirs is not None
    if ours.test != theirs.test:
        if (wanted.options.get("test"), work.options.get("test")) == (None, None):
            return []  # each has its own model's default, and the model's fault is the one to name
        return [Fault("test", f"You use the `{theirs.test.name}` test, and the task asks for another.")]
    faults = []
    if not pairing.same_partition(*(one.fits.largest.structure.strata for one in (ours, theirs))):
        faults.append(Fault("test", "Your shuffles do not keep to the strata that the task calls for."))
    return faults + draw_faults(wanted, work)


def _side_faults(wanted: Work, step: int, work: Work, own_step: int) -> list[Fault]:
    """With another reference level `less` asks what `greater` did, so each is read against its own estimate."""
    ours, theirs = (one.options.get("alternative") or "two.sided" for one in (wanted, work))
    assert wanted.tested is not None and work.tested is not None
    if ours in _SIDES and theirs in _SIDES:
        agreements = _SIDES[ours] * _sign(wanted.tested, step), _SIDES[theirs] * _sign(work.tested, own_step)
        if agreements[0] == agreements[1] and (agreements[0] or ours == theirs):
            return []
        message = f"With your reference level, `alternative={theirs}` looks for an effect in the other direction."
        return [Fault("alternative", message)]
    if ours != theirs:
        return [Fault("alternative", f"Your test has `alternative={theirs}`, and the task asks for another.")]
    return []


def _sign(table: Comparison, step: int) -> int:
    """Of the one coefficient that a step tests."""
    small, large = table.steps[step].small, table.steps[step].large
    tested = float(large.beyond(small)[0] @ table.fits.solution(large).coef[0])
    return (tested > 0) - (tested < 0)


def draw_faults(wanted: Work, work: Work) -> list[Fault]:
    """Return a fault if the student made fewer random draws than the solution."""
    least, draws = wanted.result.info.get("draws"), work.result.info.get("draws")
    if least and draws and draws < least:
        return [Fault("draws", f"{draws:,} draws are too few; use at least {least:,}.")]
    return []


def shown_p_values(work: Work) -> list[float]:
    """Return the P values of effects that the student saw, and that no random draws moved. `fit` shows none."""
    headings = work.result._view.headings or ()
    if work.random or not any(heading.key == "p_value" for heading in headings):
        return []
    rows = work.result.rows if work.tested else [row for row in work.result.rows if "estimate" in row]
    return [row["p_value"] for row in rows if row.get("p_value") is not None]


def _wald_faults(wanted: Work, step: int, work: Work) -> list[Fault] | None:
    """A row of `summary`, or a difference of means, is a test on 1 df too. It is the same one if its P value is."""
    assert wanted.tested is not None
    goal, verdict, shown = wanted.tested.steps[step], wanted.tested.outcomes[step], shown_p_values(work)
    if work.model is None or verdict is None or goal.df != 1 or not shown:
        return None
    pairing = Pairing(wanted.tested.model, work.model)
    if pairing.term_faults() and not pairing.same_space(goal.large, work.model.fit.design):
        return None
    faults = pairing.setting_faults(work)
    # One of many P values may come close by chance, so only a tight match outweighs a fault.
    share = min(precision(wanted), _ONE_TEST) if faults else precision(wanted)
    if not verdict.draws and any(same_p(verdict.p_value[0], p, share) for p in shown):
        return _that_matter(faults, pairing, verdict, same_p_value=True)
    message = f"`{work.statement}` gives Wald tests, and here none of them is the test that the task asks for."
    return None if faults else [Fault("test", message)]
