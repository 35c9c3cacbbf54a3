"""How one result differs in meaning from another. Models are the same if their numbers and column spaces are."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from lapdsl.arrays import Floats, Ints
from lapdsl.data.expressions.evaluate import columns_in
from lapdsl.formula.terms import Term, read_formula
from lapdsl.models.model import Model
from lapdsl.solvers.design import Design
from lapdsl.solvers.structure import Structure
from lapdsl.syntax import tree
from lapdsl.teaching.work import Work
from lapdsl.wording import listing

_FIXED_KEYS = ("estimate", "n", "df", "test", "check", "response")  # of a row, those that random draws do not move
_FREE_OPTIONS = ("seed", "draws", "model", "workers", "top")


class Fault(NamedTuple):
    """`message` describes what the student did, and does not give the solution away."""

    mistake: str
    message: str


def model_faults(wanted: Model, work: Work) -> list[Fault]:
    assert work.model is not None
    return list(_setting_faults(wanted, work)) + _term_faults(wanted, work.model)


def step_faults(wanted: Work, step: int, work: Work) -> list[Fault]:
    """The faults of the row of `work` that comes closest to one row of the solution's table of tests."""
    ours, theirs = wanted.tested, work.tested
    assert ours is not None and theirs is not None
    goal, verdict = ours.steps[step], ours.outcomes[step]
    assert verdict is not None
    same = _SameSpace(ours.model, theirs.model)
    larger = [i for i, own in enumerate(theirs.steps) if same(goal.large, own.large)]
    both = [i for i in larger if same(goal.small, theirs.steps[i].small)]
    faults = list(_setting_faults(ours.model, work))
    terms = _term_faults(ours.model, theirs.model)
    if not both:
        faults += [] if larger else terms
        own = theirs.steps[(larger or [-1])[0]]
        if not terms or larger or not any(same(goal.small, other.small) for other in theirs.steps):
            tested = f"You test `{own.label}` against {own.null}"
            faults.append(Fault("null", f"{tested}, which is not the null model that the question calls for."))
    found = theirs.outcomes[both[0]] if both else None
    if found and not found.draws and not verdict.draws:
        # Under normal noise several tests are the same test, and the numbers show it.
        if all(_close(key, getattr(found, key)[0], getattr(verdict, key)[0]) for key in ("p_value", "statistic")):
            return faults
        if ours.test == theirs.test and not faults:
            return terms or [Fault("result", "The models and the test are right, but an option changes the P value.")]
    if ours.test != theirs.test:
        return [*faults, Fault("test", f"You use the `{theirs.test.name}` test, and the task asks for another.")]
    if wanted.options.get("strata") != work.options.get("strata"):
        faults.append(Fault("test", "Your shuffles do not keep to the strata that the task calls for."))
    return faults + _draw_faults(wanted, work)


def result_faults(wanted: Work, work: Work) -> list[Fault]:
    """For any other result: the same model, and each of the solution's rows among the student's."""
    faults = model_faults(wanted.model, work) if wanted.model and work.model else []
    if wanted.statement == "fit":
        return faults
    random = bool(wanted.result.info.get("draws")) or any("mc_error" in row for row in wanted.result.rows)
    if not wanted.model and wanted.statement in ("power", "scan") and wanted.before.law != work.before.law:
        faults.append(Fault("law", "The noise law is not the one that the task asks for."))
    if wanted.statement == "summary":  # whose rows depend on how factors are coded
        agrees = wanted.options.get("se") == work.options.get("se")
    else:
        rows = wanted.result.rows
        if wanted.options.get("target"):  # the sizes that the search finds are random too
            rows = [{"test": row["test"]} for row in rows]
        agrees = all(any(_same_row(row, own, random) for own in work.result.rows) for row in rows)
        agrees &= not random or _settings(wanted) == _settings(work)
    if wanted.statement == "power" and not faults and _null_terms(wanted) != _null_terms(work):
        faults.append(Fault("null", "Your `power` is for another null model than the question calls for."))
    if not faults and not agrees:
        message = f"Your `{work.statement}` does not give what the task asks for; look at its arguments and options."
        faults.append(Fault("result", message))
    return faults + _draw_faults(wanted, work)


def _null_terms(work: Work) -> set[Term]:
    """Of the smaller formula that `power` is given."""
    formulas = [node for node in work.node.walk() if isinstance(node, tree.Tilde)]
    if not formulas or work.model is None:
        return set()
    return set(read_formula(formulas[0], work.model.setting.table, work.model.formula).terms)


def _settings(work: Work) -> dict[str, Any]:
    """The options as the statement settled them, so that a default is the same whether typed or not."""
    settled = {name: work.result.info.get(name, value) for name, value in work.options.items()}
    free = (*_FREE_OPTIONS, *(key for row in work.result.rows[:1] for key in row if key in _FIXED_KEYS))
    return {name: value for name, value in settled.items() if name not in free and not isinstance(value, tree.Node)}


def _same_row(wanted: dict[str, Any], row: dict[str, Any], random: bool) -> bool:
    for key, value in wanted.items():
        if key in _FIXED_KEYS or (isinstance(value, float) and not random):
            own = row.get(key)
            numbers = isinstance(own, float) and isinstance(value, float)
            if not (_close(key, own, value, wanted.get("se")) if numbers else own == value):
                return False
    return True


def _close(key: str, a: Any, b: float, se: float | None = None) -> bool:
    """Equal but for rounding. Tied data give estimates and statistics of 0, of which rounding is all that is left."""
    floor = 1e-9 if key == "statistic" else 1e-9 * (se or 0) if key in ("estimate", "lower", "upper") else 0.0
    share = 1e-4 if key == "p_value" else 1e-6  # near 1, a P value moves with the square root of its statistic
    return math.isclose(a, b, rel_tol=share, abs_tol=floor) or (math.isnan(a) and math.isnan(b))


def _draw_faults(wanted: Work, work: Work) -> list[Fault]:
    least, draws = wanted.result.info.get("draws"), work.result.info.get("draws")
    if least and draws and draws < least:
        return [Fault("draws", f"{draws:,} draws are too few; use at least {least:,}.")]
    return []


def _setting_faults(wanted: Model, work: Work) -> Iterator[Fault]:
    """All that is not the right side of the formula."""
    model = work.model
    assert model is not None
    ours, theirs = wanted.setting, model.setting
    mine, own = _shared_rows(wanted, model)
    same_rows = np.array_equal(wanted.rows, model.rows)
    same_response = _alike(wanted.fit.y[0][mine], model.fit.y[0][own])
    other_table = (len(ours.table), ours.table.name) != (len(theirs.table), theirs.table.name)
    if other_table and not (same_rows and same_response):
        yield Fault("data", f"Your model is fitted to {theirs.table.name}, not to the exercise's own data.")
    elif not same_response and model.formula.response_text != wanted.formula.response_text:
        yield Fault("response", f"Your response is `{model.formula.response_text}`, and the task asks about another.")
    elif not same_response:
        message = (
            f"Your `{model.formula.response_text}` does not hold the exercise's values; it was changed or reloaded."
        )
        yield Fault("data", message)
    elif not same_rows and (not np.array_equal(ours.selected, theirs.selected) or not _term_faults(wanted, model)):
        yield Fault("rows", f"Your model uses {len(model.rows):,} rows, which are not those that the task asks about.")
    if model.law != wanted.law:
        message = f"Your model's noise law is {model.law.describe()}, which is not the one that the task asks for."
        stale = work.before.law == wanted.law and work.statement != "fit"
        yield Fault("law", message + " A model keeps the law it was fitted with: fit again after `noise`." * stale)
    if not _alike(_weights(wanted)[mine], _weights(model)[own]):
        yield Fault("weights", "Your rows do not have the weights that the task asks for.")


def _term_faults(wanted: Model, model: Model) -> list[Fault]:
    if _SameSpace(wanted, model)(wanted.fit.design, model.fit.design):
        return []
    text = f"`{model.formula.text}`"
    shared = set(wanted.formula.columns) & set(model.formula.columns)
    if flat := sorted(shared & _grouping(wanted) - _grouping(model)):
        message = f"{text} takes {listing(flat)} as a number and fits a straight line through it, but it names groups."
        return [Fault("factor", message)]
    if cut := sorted(shared & _grouping(model) - _grouping(wanted)):
        return [Fault("terms", f"{text} takes {listing(cut)} as groups, but the task means it as a number.")]
    ours, theirs = ({frozenset(term.columns) for term in one.formula.terms} for one in (wanted, model))
    if ours - theirs and all(len(term) > 1 and term <= shared for term in ours - theirs):
        return [Fault("interaction", f"{text} lacks an interaction: one effect may depend on another variable.")]
    if extra := [term.label for term in model.formula.terms if frozenset(term.columns) not in ours]:
        return [Fault("terms", f"{text} has {listing(extra)}, which the task does not ask for.")]
    return [
        Fault("terms", f"{text} {'lacks a term' if ours - theirs else 'is not the model'} that the task calls for.")
    ]


def _grouping(model: Model) -> set[str]:
    """The data columns that enter as factors."""
    nodes = [node for text, node in model.formula.variables.items() if text in model.matrix.factors]
    return {name for node in nodes for name in columns_in(node, model.setting.table)}


def _weights(model: Model) -> Floats:
    weights = model.fit.design.weights
    return np.ones(len(model.rows)) if weights is None else weights[0]


def _alike(a: Floats, b: Floats) -> bool:
    """Equal but for rounding, which is measured against the spread so that an offset of 1e9 hides nothing."""
    return not len(a) or bool(np.abs(a - b).max() <= 1e-9 * np.ptp(a) + 1e-14 * np.abs(a).max())


def _shared_rows(a: Model, b: Model) -> tuple[Ints, Ints]:
    _, in_a, in_b = np.intersect1d(a.rows, b.rows, assume_unique=True, return_indices=True)
    return in_a, in_b


class _SameSpace:
    """Whether a design on one model's rows and a design on another's allow the same fits, in the rows of both."""

    def __init__(self, first: Model, second: Model) -> None:
        self.rows = _shared_rows(first, second)

    def __call__(self, first: Design, second: Design) -> bool:
        if not len(self.rows[0]):
            return first.rank == second.rank
        a, b = map(_unweighted, (first, second), self.rows)
        return a.rank == b.rank and a.contains(b)


def _unweighted(design: Design, rows: Ints) -> Design:
    if len(rows) == design.n and design.row_scale is None:
        return design
    x = (design.q[0] if design.row_scale is None else design.q[0] / design.row_scale)[:, rows].T
    # Columns that vanish on these rows leave rounding error behind, which must not pass for a direction.
    directions, sizes, _ = np.linalg.svd(x, full_matrices=False)
    offset = None if design.offset is None else design.offset[0][rows]
    return Design.of(directions[:, sizes > 1e-9 * sizes.max(initial=0.0)], Structure.of(offset=offset))
