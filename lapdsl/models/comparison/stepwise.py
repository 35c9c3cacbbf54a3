"""Choose a model's terms by AIC, adding or dropping one at a time."""

import math
from collections.abc import Callable, Iterator
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from lapdsl import watch
from lapdsl.arrays import Ints
from lapdsl.errors import LapError
from lapdsl.formula.terms import Formula, Term
from lapdsl.inference.fit import Fit, information_criterion
from lapdsl.inference.nested import NestedFits
from lapdsl.models.comparison.terms import addable, droppable
from lapdsl.models.model import Model, make_model
from lapdsl.models.setting import Setting, arrays_of, dropped_notes, usable_rows
from lapdsl.result import Heading, Note, Result, View, note, report
from lapdsl.solvers.design.matrix import Design

DIRECTIONS = ("both", "backward", "forward")
_GAIN = 1e-7  # a fall in the criterion below this is rounding

Terms = tuple[Term, ...]


class Search(NamedTuple):
    """Where a search may go."""

    upper: Terms
    kept: Terms
    direction: str
    penalty: float | None  # for each parameter; None for BIC's log n


class Candidate(NamedTuple):
    """One model that a search has fitted, with the value of its criterion."""

    terms: Terms
    rank: int
    deviance: float
    criterion: float  # infinite where there is no fit


def step_table(model: Model, search: Search) -> tuple[Model, Result]:
    """Search, and return the chosen model and the table of steps. All candidates use the rows that the largest can."""
    setting, start = model.setting, model.formula
    widest = start.with_terms([*start.terms, *search.upper])
    rows, left_out = usable_rows([(setting, widest)])
    penalty = math.log(max(len(rows), 1)) if search.penalty is None else search.penalty

    held = None if math.isfinite(model.fit.likelihood[1]) else _largest(setting, widest, rows)

    @cache
    def candidate(terms: Terms) -> Candidate:
        watch.tick()
        formula = start.with_terms(terms)
        _, design, y = arrays_of(setting, formula, rows)
        if held and held.law.by_contrasts:
            fit = held.largest_fit
            criterion = _wald_distance(fit, design) + penalty * design.rank
        elif held:
            fit = held.fit(design)
            criterion = float(fit.dispersion.factor[0]) * fit.deviance + penalty * design.rank
        else:
            fit = Fit.of(setting.law, design, y, central=False)
            criterion = information_criterion(*fit.likelihood, penalty) if math.isfinite(fit.scale) else math.nan
        return Candidate(formula.terms, design.rank, fit.deviance, criterion if math.isfinite(criterion) else math.inf)

    if math.isinf(candidate(start.terms).criterion):
        raise _no_criterion(setting)
    path = [candidate(start.terms), *_steps(candidate(start.terms), search, candidate)]
    chosen = make_model(setting._replace(stepwise=True), start.with_terms(path[-1].terms))
    notes = dropped_notes(len(setting.selected), len(rows), left_out)
    if len(chosen.rows) != len(rows):
        message = (
            f"The search used the {len(rows):,} rows that have every candidate term. The chosen model is then fitted "
            f"to the {len(chosen.rows):,} that have its own."
        )
        notes.append(note("dropped", message))
    return chosen, _table(chosen, path, search, penalty, len(rows), notes)


def _largest(setting: Setting, formula: Formula, rows: Ints) -> NestedFits:
    """For a law with no likelihood. The deviance on D_gen's scale stands in for it, with this model's scale held."""
    _, design, y = arrays_of(setting, formula, rows)
    fits = NestedFits.of(setting.law, design, y)
    if "lr" in fits.law.lacks and not fits.law.by_contrasts:
        raise _no_criterion(setting)
    return fits


def _wald_distance(largest: Fit, design: Design) -> float:
    """Wald's χ² for all that a design leaves out of the largest model, for a law that has no deviance either."""
    left_out = largest.design.beyond(design)
    distance, covariance = left_out @ largest.coef, left_out @ largest.covariance.matrix[0] @ left_out.T
    return float(distance @ np.linalg.solve(covariance, distance))


def _no_criterion(setting: Setting) -> LapError:
    return LapError(
        f"this model has no likelihood under `{setting.law.describe()}`, and so no AIC to choose by; "
        "`drop1` and `add1` test its terms"
    )


def _steps(here: Candidate, search: Search, candidate: Callable[[Terms], Candidate]) -> Iterator[Candidate]:
    """Each move is to the best neighbour. A term that adds no column goes first, as it changes no fit."""
    while True:
        dropping = [] if search.direction == "forward" else droppable(here.terms)
        smaller = [candidate(tuple(t for t in here.terms if t != term)) for term in dropping if term not in search.kept]
        if idle := [one for one in smaller if one.rank == here.rank]:
            yield (here := idle[-1])
            continue
        adding = [] if search.direction == "backward" else addable(here.terms, search.upper)
        larger = [candidate((*here.terms, term)) for term in adding]
        neighbours = [*smaller, *(one for one in larger if one.rank > here.rank)]
        best = min(neighbours, key=lambda one: one.criterion, default=here)
        if not best.criterion < here.criterion - _GAIN:
            return
        yield (here := best)


def _table(chosen: Model, path: list[Candidate], search: Search, penalty: float, n: int, notes: list[Note]) -> Result:
    rows: list[dict[str, Any]] = []
    for before, after in zip([None, *path], path, strict=False):
        move: dict[str, Any] = {"action": "start", "term": None, "df": None}
        if before:
            (term,) = set(before.terms) ^ set(after.terms)
            action = "add" if term in after.terms else "drop"
            move = {"action": action, "term": term.label, "df": abs(after.rank - before.rank)}
        facts = {"df_residual": n - after.rank, "deviance": after.deviance, "aic": after.criterion}
        rows.append(move | facts | {"model": chosen.formula.with_terms(after.terms).text})
    name = "BIC" if search.penalty is None else "AIC"
    headings = [Heading("action", "Step", "text"), Heading("term", "Term", "text"), Heading("df", "Df", "count")]
    if chosen.law.least_squares and chosen.fit.design.structure.plain:
        headings.append(Heading("deviance", chosen.law.words.deviance))
    how = f"Direction: {search.direction}; {name} charges {penalty:.4g} for each parameter"
    if not math.isfinite(chosen.fit.likelihood[1]):
        instead = "Wald's χ²" if chosen.fit.law.by_contrasts else "the deviance"
        how += f". The law has no likelihood, so {instead} stands in for it, at the largest model's scale"
    elif chosen.fit.law.by_contrasts:
        how += ", and is by maximum likelihood"
    view = View(
        f"Stepwise choice by {name}",
        (*chosen.heading, f"Start: {rows[0]['model']}", how),
        (*headings, Heading("aic", name)),
        (f"Chosen, and now the current model: {chosen.formula.text}",),
        subject=chosen,
    )
    info = {"formula": chosen.formula.text, "aic": path[-1].criterion, "direction": search.direction, "k": penalty}
    return report("step", rows, info | {"n": n}, [*notes, *chosen.caveats()], view)
